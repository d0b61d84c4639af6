"""Starts each backend at most once in a process, and chooses among them."""

import logging
import os
import threading
import time
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, cast

from gpu_asian.backends import driver
from gpu_asian.backends.interface import Backend, BackendName, UnavailableError
from gpu_asian.backends.self_check import quick_check, self_check
from gpu_asian.backends.slices import thread_count
from gpu_asian.errors import BackendError, InputError, suggest

if TYPE_CHECKING:  # a machine with no card never imports these
    from gpu_asian.backends.cuda import CudaBackend
    from gpu_asian.backends.routing import Machine

NAMES: tuple[BackendName, ...] = ("cuda", "native", "numpy")  # in order of preference

_log = logging.getLogger("gpu_asian")
_starting = threading.RLock()
_statuses: "dict[BackendName, Status]" = {}
_inherited: list[Backend] = []  # across a fork, and kept because freeing them would call the driver


@dataclass(frozen=True, slots=True, kw_only=True)
class Status:
    """How a backend's start went.

    Attributes:
        backend: None unless it passed its self-check.
        reason: Why it is unavailable.
        faulty: It is present, yet does not work.
        check_seconds: How long the self-check took, if it ran to its end.
    """

    name: BackendName
    backend: Backend | None = None
    reason: str | None = None
    faulty: bool = False
    check_seconds: float | None = None


def _open_card() -> "CudaBackend":
    """Its other kernels are compiled and checked as jobs need them."""
    began = time.perf_counter()
    cupy = driver.import_cupy()
    from gpu_asian.backends.cuda import CudaBackend

    card = CudaBackend(cupy)
    card.rates = replace(card.rates, start_seconds=time.perf_counter() - began)
    return card


def _find_rates(card: "CudaBackend") -> None:
    from gpu_asian.backends.measuring import measure_rates, store_rates, stored_rates

    processor = processor_backend()
    rates = stored_rates(processor)
    if rates is None or (rates.card, rates.processors) != (card.detail, card.rates.processors):
        rates = measure_rates(card.unchecked(), processor, card.rates)
        store_rates(rates, processor)
    card.rates = rates


def _create(name: BackendName) -> Backend:
    if name == "cuda":
        return _open_card()
    if name == "native":
        from gpu_asian.backends.native import NativeBackend

        return NativeBackend()
    from gpu_asian.backends.reference.backend import NumpyBackend

    return NumpyBackend()


def _start(name: BackendName) -> Status:
    backend = None
    try:
        backend = _create(name)
        began = time.perf_counter()
        if name == "cuda":
            card = cast("CudaBackend", backend)
            quick_check(card.unchecked())
            _find_rates(card)
        else:
            self_check(backend)
    except UnavailableError as error:
        return Status(name=name, reason=str(error), faulty=backend is not None)
    except Exception as error:  # a driver or a compiler can fail in any way at all
        return Status(name=name, reason=f"it failed to start: {type(error).__name__}: {error}", faulty=True)
    return Status(name=name, backend=backend, check_seconds=time.perf_counter() - began)


def status_of(name: BackendName) -> Status:
    """Starts the backend and checks it, the first time that it is asked about."""
    thread_count()  # a bad setting is the user's fault, not the backend's
    if name not in _statuses:
        with _starting:
            if name not in _statuses:
                _statuses[name] = _start(name)
    return _statuses[name]


def started_card() -> "CudaBackend | None":
    """The CUDA backend, if it is running in this process."""
    return cast("CudaBackend | None", _statuses["cuda"].backend) if "cuda" in _statuses else None


def _processor() -> tuple[Backend, list[Status]]:
    """The best backend that needs no card, and those that were passed over for it."""
    passed_over: list[Status] = []
    for name in NAMES[1:]:
        status = status_of(name)
        if status.backend:
            return status.backend, passed_over
        passed_over.append(status)
    reasons = " ".join(f"{status.name}: {status.reason}." for status in passed_over)
    raise BackendError(f"backend: none works. {reasons}")


def processor_backend() -> Backend:
    """The best that needs no card."""
    return _processor()[0]


def _announce(processor: Backend, passed_over: list[Status]) -> None:
    """Having no card is ordinary. Having no kernels, or a backend that misbehaves, is news."""
    news = any(status.faulty or status.name == "native" for status in passed_over)
    why = "".join(f" {status.name} is unavailable: {status.reason}." for status in passed_over)
    _log.log(logging.WARNING if news else logging.INFO, "Running on the %s backend.%s", processor.name, why)


def _start_card() -> "CudaBackend | None":
    status = status_of("cuda")
    if status.backend is None:
        _announce(processor_backend(), [status])
    return started_card()


@cache
def _automatic() -> "tuple[Backend, Machine | None]":
    """The processor, and the machine if it may have a card as well."""
    processor, passed_over = _processor()
    try:
        driver.require_driver()
    except UnavailableError as error:
        _announce(processor, [Status(name="cuda", reason=str(error)), *passed_over])
        return processor, None
    from gpu_asian.backends.routing import Machine

    if passed_over:
        _announce(processor, passed_over)
    return processor, Machine(processor, _start_card)


def _named(field: str, name: BackendName) -> Backend:
    status = status_of(name)
    if status.backend is None:
        raise BackendError(f"{field}: {name} is unavailable: {status.reason}. Mend that, or use auto.")
    return status.backend


def _wanted(name: str | None) -> tuple[str, str]:
    field = "backend" if name is not None else "GPU_ASIAN_BACKEND"
    return field, str(name if name is not None else os.environ.get(field, "")).strip().lower() or "auto"


def select_backend(name: str | None = None) -> Backend:
    """The backend named here or in `GPU_ASIAN_BACKEND`. One asked for by name never falls back."""
    field, wanted = _wanted(name)
    if wanted == "auto":
        processor, machine = _automatic()
        if machine is None or not machine.has_card:
            return processor
        from gpu_asian.backends.routing import Router

        if started_card():  # perhaps by name
            machine.started_card()
        return Router(machine)
    for known in NAMES:
        if wanted == known:
            return _named(field, known)
    raise InputError(field, f"{wanted!r} is not a backend", suggest(wanted, ("auto", *NAMES)))


def strongest_backend(name: str | None = None) -> Backend:
    """The one that the largest jobs would run on. Under `auto`, this starts any card."""
    backend = select_backend(name)
    if _wanted(name)[1] != "auto":
        return backend
    processor, machine = _automatic()
    card = machine.started_card() if machine else None
    return card or processor


def _after_fork() -> None:
    """A child cannot use its parent's CUDA, so under `auto` it goes on with the processor."""
    global _starting
    _starting = threading.RLock()  # another of the parent's threads may have held it
    card = started_card()
    if card:
        from gpu_asian.backends.card_guard import FORKED

        _inherited.append(card)
        _statuses["cuda"] = Status(name="cuda", reason=FORKED, faulty=True)
        _automatic.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
