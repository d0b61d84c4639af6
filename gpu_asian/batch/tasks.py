"""What a worker does, on this machine or on a cluster: it turns requests into a Parquet file's bytes."""

import re
import socket
import time
from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

from gpu_asian import __version__
from gpu_asian.backends.interface import no_progress
from gpu_asian.backends.selection import select_backend, started_card
from gpu_asian.backends.self_check import self_check
from gpu_asian.base.validation import WRONG_TYPE, shown
from gpu_asian.base.values import parse
from gpu_asian.batch.layout import encode
from gpu_asian.batch.risk_jobs import PieceRows
from gpu_asian.batch.rows import Rows
from gpu_asian.batch.work import Item, Part, RiskRequest, Task, WorkerLostError
from gpu_asian.errors import BackendError, InputError, at
from gpu_asian.files.json_input import parse_json
from gpu_asian.market.snapshot import Market
from gpu_asian.pricing.grids import PreparedGrid, grid
from gpu_asian.pricing.results import GridResult, PriceResult
from gpu_asian.pricing.trades import PreparedTrades, price
from gpu_asian.risk.shifts import shifted

_MOST_ROWS = 2**16  # a task takes no further request once it has these
_OF_GRIDS = frozenset({"underlying", "legs", "strikes", "averages", "months"})


def _fields_of(item: Item) -> Mapping[str, Any]:
    if isinstance(given := item.request, InputError):
        raise given
    assert not isinstance(given, RiskRequest)
    if not isinstance(given, str):
        return given
    line = f"line {item.number}"
    if not given.isascii() and re.search("[\ud800-\udfff]", given):
        raise InputError(line, "not UTF-8 text", "Save the job as UTF-8.")
    try:
        found = parse_json(given, line)
    except InputError as error:
        raise at(error, error.field.replace(", line 1,", ",")) from None
    if not isinstance(found, dict):
        raise InputError(line, f"{shown(found)} is not a request", "Give one JSON object a line.", WRONG_TYPE)
    return found


def _in_scenario(request: Mapping[str, Any], item: Item) -> Mapping[str, Any]:
    if not item.shifts:
        return request
    try:
        market = parse(Market, request["market"])
    except InputError as error:
        raise at(error, f"market.{error.field}") from None
    sticky = request.get("sticky")  # a job file's has been checked
    return {**request, "market": reduce(partial(shifted, sticky=sticky), item.shifts, market)}


def _has_unset_strike(given: object) -> bool:
    """Of a strike, a trade, or a list of either."""
    if isinstance(given, Mapping):
        return isinstance(given.get("strike"), str) or _has_unset_strike(given.get("trades"))
    return any(map(_has_unset_strike, given)) if isinstance(given, list | tuple) else isinstance(given, str)


def _sets_strikes_first(request: Mapping[str, Any], item: Item) -> bool:
    """A strike is set or solved for before any shift, so that every scenario prices the same option."""
    return bool(item.shifts) and _has_unset_strike(request.get("trades", request.get("strikes")))


def _grid_result(request: Mapping[str, Any], item: Item, backend: str | None) -> GridResult:
    scenario = _in_scenario(request, item)
    if not _sets_strikes_first(request, item):
        return grid(scenario, backend)
    prepared = PreparedGrid.parsed(request).in_scenario(scenario["market"])
    return prepared.result(select_backend(backend), no_progress)


def _price_result(request: Mapping[str, Any], item: Item, backend: str | None) -> PriceResult:
    scenario = _in_scenario(request, item)
    if not _sets_strikes_first(request, item):
        return price(scenario, backend)
    engine = select_backend(backend)
    prepared = PreparedTrades.parsed(request).solved(engine, no_progress).in_scenario(scenario["market"])
    return prepared.result(engine, no_progress)


def _require_sound(backend: str | None, *, thoroughly: bool) -> None:
    """Checks any card that has priced, and if `thoroughly`, every kernel of the backend."""
    card = started_card()
    try:
        if card and card.has_priced:
            card.vouch()
            if thoroughly:
                card.prepare()
        if thoroughly and backend != "cuda":
            self_check(select_backend(backend))
    except Exception as error:
        raise BackendError(f"backend: it no longer passes its self-check ({error}).") from None


def _add(rows: Rows, item: Item, backend: str | None) -> None:
    """A fault of the request is stored for good, so a fault of the machine must never pass for one."""
    request: Mapping[str, Any] = {}
    try:
        request = _fields_of(item)
        if "trades" not in request and request.keys() & _OF_GRIDS:
            rows.add_grid(item, request, _grid_result(request, item, backend))
        else:
            rows.add_trades(item, request, _price_result(request, item, backend))
    except InputError as error:
        rows.add_failure(item, request, error)
    except (BackendError, MemoryError):
        raise
    except (ImportError, OSError) as error:
        raise BackendError(f"worker: {type(error).__name__}: {error}.") from None
    except Exception as error:
        _require_sound(backend, thoroughly=True)
        problem, cure = f"gpu_asian failed on it ({type(error).__name__}: {error})", "Please report this."
        rows.add_failure(item, request, InputError("request", problem, cure, "internal_error"))


def _priced(task: Task) -> Part:
    if task.version != __version__:
        raise BackendError(
            f"worker: it has gpu-asian {__version__}, and the job was started by {task.version}."
        )
    select_backend(task.backend)  # to refuse one that cannot run, before any request is blamed
    rows = PieceRows() if isinstance(task.items[0].request, RiskRequest) else Rows(wide=task.wide)
    began, count = time.monotonic(), 0
    for item in task.items:
        if isinstance(rows, PieceRows):
            assert isinstance(item.request, RiskRequest)
            rows.add(item.number, item.request, task.backend)
        elif item.request != "":
            _add(rows, item, task.backend)
        count += 1
        if rows.count >= _MOST_ROWS or time.monotonic() - began >= task.seconds:
            break
    _require_sound(task.backend, thoroughly=False)
    first = task.items[0].number
    return Part(count, encode(rows.table(), task.digest, first, first + count - 1), time.monotonic() - began)


def run_task(task: Task) -> Part:
    """Prices at least the first of the task's requests.

    Raises:
        WorkerLostError: There was not the memory.
        BackendError: This worker cannot price.
    """
    try:
        return _priced(task)
    except MemoryError:
        raise WorkerLostError("it ran out of memory") from None
    except BackendError as error:
        after = "Mend that and run the job again: what is finished is kept."
        raise BackendError(f"{error} That is on {socket.gethostname()}. {after}") from None
