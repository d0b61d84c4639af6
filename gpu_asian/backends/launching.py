"""Runs any kernel's job on cards, as short launches whose copies overlap the work of their neighbours."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from gpu_asian.backends.card import Card, Stream
from gpu_asian.backends.card_guard import CardMemoryError
from gpu_asian.backends.interface import Backend, Progress
from gpu_asian.backends.rates import Load, Rates

Job = TypeVar("Job")
Result = TypeVar("Result")

Launches = Generator[float, None, Result]
"""Queues work and yields the share that was done before it. When resumed, it waits for that work."""

_STREAMS_PER_CARD = 2  # one computes while the other copies
_LONGEST_LAUNCH = 2**0.5  # halving then leaves launches either side of the aim
_URGENT_SECONDS = 0.005


class Halves(NamedTuple, Generic[Job, Result]):
    """Two jobs, or none if there can be no cut, and how their results make that of the whole."""

    jobs: list[Job]
    join: Callable[[list[Result]], Result]


class CardKernel(ABC, Generic[Job, Result]):
    """All that a card needs to know of one kind of job. Routing, cutting and sharing out follow from it."""

    @abstractmethod
    def load(self, job: Job) -> Load:
        """Its cost."""

    @abstractmethod
    def halves(self, job: Job) -> Halves[Job, Result]:
        """Each takes about half as long."""

    def smaller_halves(self, job: Job) -> Halves[Job, Result]:
        """Each needs less memory."""
        return self.halves(job)

    @abstractmethod
    def launches(self, stream: Stream, job: Job, rates: Rates) -> Launches[Result]:
        """Runs a job that is short enough."""

    @abstractmethod
    def check(self, backend: Backend, job: Job) -> None:
        """Raises unless the compiled code that this job would run reproduces a known answer."""

    def variant(self, job: Job) -> Hashable:
        """Jobs of one variant share one check."""
        return None


@dataclass(frozen=True, slots=True)
class _Part:
    job: Any
    share: float
    deliver: Callable[[Any], None]

    def cut(self, halves: Halves[Any, Any]) -> list["_Part"]:
        """The last comes first. Results are joined as soon as both are in, so few are ever held."""
        results: dict[int, Any] = {}

        def deliver(half: int, result: Any) -> None:
            results[half] = result
            if len(results) == 2:
                self.deliver(halves.join([results[0], results[1]]))

        return [_Part(halves.jobs[half], self.share / 2, partial(deliver, half)) for half in (1, 0)]


@dataclass(slots=True)
class _Flight:
    """A part that is on a stream, and the share of it that is done."""

    part: _Part
    stream: Stream
    launches: Launches[Any]
    done: float = 0.0


class Pipeline(Generic[Job, Result]):
    """One job's way through some cards, all driven by the caller's thread.

    Args:
        launch_work: Of one launch, in place of what the rates give.
    """

    def __init__(
        self, kernel: CardKernel[Job, Result], cards: Sequence[Card], rates: Rates, launch_work: float | None
    ) -> None:
        self._kernel = kernel
        self._rates = rates
        self._launch_work = launch_work
        self._free_cards = deque([*cards] * _STREAMS_PER_CARD)
        self._waiting: list[_Part] = []
        self._flights: deque[_Flight] = deque()
        self._finished = 0.0

    def run(self, job: Job, progress: Progress) -> Result:
        """Raises `CardMemoryError` only if a single cell does not fit."""
        results: list[Result] = []
        self._waiting.append(_Part(job, 1.0, results.append))
        urgent = self._rates.card_seconds(self._kernel.load(job)) < _URGENT_SECONDS
        try:
            while not results:
                if self._waiting and self._free_cards:
                    part = self._next_part()
                    stream = self._free_cards.popleft().take_stream(urgent=urgent)
                    self._advance(_Flight(part, stream, self._kernel.launches(stream, part.job, self._rates)))
                else:
                    self._advance(self._flights.popleft())
                    progress(
                        self._finished + sum(flight.done * flight.part.share for flight in self._flights)
                    )
        finally:
            for flight in self._flights:
                self._land(flight)
        return results[0]

    def _next_part(self) -> _Part:
        while True:
            part = self._waiting.pop()
            load = self._kernel.load(part.job)
            launch_work = self._launch_work or self._rates.launch_work(load)
            if load.units < 2 or load.work <= _LONGEST_LAUNCH * launch_work:
                return part
            halves = self._kernel.halves(part.job)
            if not halves.jobs:
                return part
            self._waiting += part.cut(halves)

    def _advance(self, flight: _Flight) -> None:
        """Resumes a part, until it has queued more work or has its result."""
        results = []
        try:
            with flight.stream.current():
                try:
                    flight.done = next(flight.launches)
                except StopIteration as stop:
                    results.append(stop.value)
        except CardMemoryError:
            self._land(flight)
            halves = self._kernel.smaller_halves(flight.part.job)
            if halves.jobs:
                self._waiting += flight.part.cut(halves)
            elif self._flights:  # it may fit once they have ended, with one stream fewer
                self._waiting.append(flight.part)
                self._free_cards.pop()
            else:
                raise
            return
        except BaseException:
            self._land(flight)
            raise
        if results:
            self._land(flight)
            self._finished += flight.part.share
            flight.part.deliver(results[0])
        else:
            self._flights.append(flight)

    def _land(self, flight: _Flight) -> None:
        """Frees its arrays. Only later work on the same stream can reuse them, so a launch may still run."""
        flight.launches.close()
        flight.stream.card.give_back(flight.stream)
        self._free_cards.append(flight.stream.card)
