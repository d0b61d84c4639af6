"""The CUDA backend: the kernel headers compiled by NVRTC for the cards present, launched through CuPy."""

import logging
import threading
from collections.abc import Sequence
from typing import Any

from gpu_asian.backends import cuda_source
from gpu_asian.backends.card import Card, describe_card
from gpu_asian.backends.card_guard import CardGuard
from gpu_asian.backends.card_kernels import CARD_KERNELS
from gpu_asian.backends.dispatch import Dispatcher
from gpu_asian.backends.interface import (
    CARD_MOST_TERMS,
    BackendName,
    Conditioned,
    ConditioningJob,
    Progress,
    UnavailableError,
    no_progress,
    part_of,
)
from gpu_asian.backends.launching import Pipeline
from gpu_asian.backends.rates import LAUNCH_SECONDS, Rates, assumed_rates
from gpu_asian.backends.reference.backend import NumpyBackend
from gpu_asian.backends.self_check import quick_check, self_check
from gpu_asian.base.arrays import rows_of
from gpu_asian.errors import BackendError

_log = logging.getLogger("gpu_asian")


class UncheckedCards(Dispatcher):
    """Runs jobs on some cards, whether or not their kernels have been checked. It is for the checks."""

    name: BackendName = "cuda"

    def __init__(self, cards: Sequence[Card], detail: str, rates: Rates, launch_work: float | None) -> None:
        self.detail = detail
        self._cards = cards
        self._rates = rates
        self._launch_work = launch_work

    def run(self, method: str, job: Any, progress: Progress) -> Any:
        return Pipeline(CARD_KERNELS[method], self._cards, self._rates, self._launch_work).run(job, progress)


class CudaBackend(Dispatcher):
    """Runs the kernels on the current device, and shares a long job with the others of its model.

    A kernel is compiled, and must reproduce its known answer on a card, when a job first needs it there.

    Args:
        block: The usual number of threads in a block.
        launch_work: Of one launch, in place of what the rates give.

    Attributes:
        rates: Those assumed, until measured ones are put here.
        has_priced: Whether any job has been given to a card.
    """

    name: BackendName = "cuda"

    def __init__(self, cupy: Any, *, block: int = 128, launch_work: float | None = None) -> None:
        device = cupy.cuda.Device().id
        self.detail = describe_card(cupy, device)
        self.guard = CardGuard(cupy)
        self.has_priced = False
        self._cupy = cupy
        self._launch_work = launch_work
        self._cards = [Card(cupy, self.guard, device, block)]
        self.rates = assumed_rates(self._cards[0].processors)
        others = (other for other in range(cupy.cuda.runtime.getDeviceCount()) if other != device)
        self._unopened = [other for other in others if describe_card(cupy, other) == self.detail]
        self._opening = threading.Lock()

    @property
    def card_count(self) -> int:
        """How many can share a job."""
        return len(self._cards) + len(self._unopened)

    def unchecked(self, cards: Sequence[Card] | None = None) -> UncheckedCards:
        """Of these cards, or else of the first."""
        return UncheckedCards(cards or self._cards[:1], self.detail, self.rates, self._launch_work)

    def vouch(self) -> None:
        """Raises `UnavailableError` unless every card in use still works. One that fails may not say so."""
        for card in self._cards[:]:
            quick_check(self.unchecked([card]))

    def prepare(self) -> None:
        """Compiles and checks every kernel now. Raises `UnavailableError` at a wrong answer."""
        self._cards[0].compile(cuda_source.KERNELS)
        self_check(self.unchecked())

    def check(self, method: str, job: Any, card: Card | None = None) -> None:
        """Raises `BackendError` unless the job's kernel has reproduced its known answer on the card."""
        card = card or self._cards[0]
        kernel = CARD_KERNELS[method]
        variant = method, kernel.variant(job)
        if variant in card.checked:
            return
        try:
            kernel.check(self.unchecked([card]), job)
        except UnavailableError as error:
            raise self.guard.lose(str(error)) from None
        except self._cupy.cuda.compiler.CompileException as error:
            raise BackendError(
                f"backend: a kernel does not compile ({error}). Use the native backend."
            ) from None
        card.checked.add(variant)

    def run(self, method: str, job: Any, progress: Progress) -> Any:
        """A job that does not suit a card is left to NumPy."""
        load = CARD_KERNELS[method].load(job)
        if not load.suits_card:
            return getattr(NumpyBackend(), method)(job, progress)
        seconds = self.rates.card_seconds(load)
        if self._unopened and seconds > 2 * self.rates.start_seconds:
            self.open_all()
        is_long = load.work > self._launch_work if self._launch_work else seconds > LAUNCH_SECONDS
        cards = self._cards[:] if is_long else self._cards[:1]
        for card in cards:
            self.check(method, job, card)
        self.has_priced = True
        return self.unchecked(cards).run(method, job, progress)

    def open_all(self) -> None:
        """Opens the other cards. One that is full, or that another process has to itself, is left out."""
        with self._opening:
            while self._unopened:
                device = self._unopened.pop(0)
                try:
                    card = Card(self._cupy, CardGuard(self._cupy), device, self._cards[0].block)
                except BackendError as error:
                    _log.warning("Card %d is left out: %s", device, error)
                    continue
                card.guard = self.guard
                self._cards.append(card)

    def condition(self, job: ConditioningJob, progress: Progress = no_progress) -> Conditioned:
        """Only the rows of more than `CARD_MOST_TERMS` are left to NumPy."""
        wide = job.counts > CARD_MOST_TERMS
        if wide.all() or not wide.any():
            return super().condition(job, progress)
        on_card = self.condition(job.select(~wide), part_of(progress, 0.0, 0.1))
        on_processor = NumpyBackend().condition(job.select(wide), part_of(progress, 0.1, 0.9))
        positions = wide[rows_of(job.row_cells)].argsort(kind="stable").argsort()
        time_values, errors, rules = Conditioned.join([on_card, on_processor])
        return Conditioned(time_values[positions], errors[positions], rules[positions])
