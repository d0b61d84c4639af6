"""Under `auto`, gives each job to the card or to the processor, whichever will finish it first."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gpu_asian.backends.card_guard import CardMemoryError
from gpu_asian.backends.card_kernels import CARD_KERNELS
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.dispatch import Dispatcher
from gpu_asian.backends.interface import Backend, BackendName, Progress
from gpu_asian.backends.measuring import stored_rates
from gpu_asian.backends.rates import ASSUMED_RATES, Load, Rates
from gpu_asian.backends.slices import thread_count
from gpu_asian.errors import BackendError

_CARD_MARGIN = 1.5  # its time is the less certain, so a close call goes to the processor
_NUMPY_SLOWNESS = 20  # beside the native kernels, until it has been measured

_log = logging.getLogger("gpu_asian")


class Machine:
    """A processor, and a card that starts only once the time that it would have saved pays for its start.

    Args:
        start: Gives the card, or None if it turns out that there is none that works.

    Attributes:
        card: Once it has started.
        has_card: Until that is known to be false.
        forgone_seconds: What the card would have saved so far, had it been started.
    """

    def __init__(self, processor: Backend, start: Callable[[], CudaBackend | None]) -> None:
        self.processor = processor
        self.card: CudaBackend | None = None
        self.has_card = True
        self.forgone_seconds = 0.0
        self._start = start
        core = ASSUMED_RATES.core if processor.name == "native" else ASSUMED_RATES.core / _NUMPY_SLOWNESS
        self._rates_before = stored_rates(processor) or replace(ASSUMED_RATES, core=core)

    @property
    def rates(self) -> Rates:
        """The best that are known."""
        return self.card.rates if self.card else self._rates_before

    def started_card(self) -> CudaBackend | None:
        """Starts it if need be."""
        if self.has_card and not self.card:
            self.card = self._start()
            self.has_card = self.card is not None
        return self.card

    def saving(self, load: Load, rates: Rates) -> float:
        """The seconds by which a card that has started beats the processor."""
        threads = thread_count() if self.processor.name == "native" else 1
        return rates.processor_seconds(load, threads) - _CARD_MARGIN * rates.card_seconds(load)


class Router(Dispatcher):
    """Serves one request, and takes the name of the card only if the card did any of it.

    What a start would cost is fixed when the request begins. So like jobs of one request go to the same
    side, and a Greek is never a difference between the two sides' rounding.
    """

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._used: Backend = machine.processor
        self._rates = machine.rates
        unpaid = max(self._rates.start_seconds - machine.forgone_seconds, 0.0)
        self._start_seconds = 0.0 if machine.card else unpaid

    @property
    def name(self) -> BackendName:
        return self._used.name

    @property
    def detail(self) -> str:
        return self._used.detail

    def run(self, method: str, job: Any, progress: Progress) -> Any:
        card = self._card_for(method, job)
        if card:
            try:
                result = card.run(method, job, progress)
            except CardMemoryError:
                pass
            else:
                self._used = card
                return result
        if method == "random_words":
            return self._machine.processor.random_words(*job)
        return getattr(self._machine.processor, method)(job, progress)

    def _card_for(self, method: str, job: Any) -> CudaBackend | None:
        machine = self._machine
        load = CARD_KERNELS[method].load(job)
        if not (machine.has_card and load.suits_card):
            return None
        saving = machine.saving(load, self._rates)
        if saving <= self._start_seconds:
            machine.forgone_seconds += max(saving, 0.0)
            return None
        card = machine.started_card()
        if card is None or machine.saving(load, card.rates) <= 0:  # it may only now have been measured
            return None
        try:
            card.check(method, job)
        except CardMemoryError:
            return None
        except BackendError as error:
            if (
                card.has_priced and card.guard.fault
            ):  # what it has priced is in doubt, so the caller must know
                raise
            machine.has_card = False
            _log.warning("Running on the %s backend, not the card. %s", machine.processor.name, error)
            return None
        return card
