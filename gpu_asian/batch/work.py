"""What passes between a job, the driver and the workers. None of it is a path, so they share no disk."""

from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from gpu_asian.errors import InputError

if TYPE_CHECKING:
    from gpu_asian.risk.shifts import Shift


class RiskRequest(NamedTuple):
    """The name of a calculation of risk, and its request as JSON."""

    name: str
    text: str


class Item(NamedTuple):
    """One request of a job.

    Attributes:
        number: From 1, with no gaps.
        request: A line of JSON, which may be blank; the fields themselves; or why there are none.
            In a job of risk it is the whole job's, and the number is that of a piece.
        day: With `underlying` and `scenario`, where it lies among a job file's requests.
        warnings: From the files that it was built of.
    """

    number: int
    request: str | Mapping[str, Any] | InputError | RiskRequest
    day: date | None = None
    underlying: str | None = None
    scenario: str | None = None
    shifts: tuple["Shift", ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Job:
    """Requests that can be listed again, in the same order.

    Attributes:
        digest: Of all that decides the requests.
        length: The last item's number.
        items: Yields, in order, those whose numbers pass the test.
        risk: If it is one calculation of risk, and its items are that calculation's pieces.
        wide: Whether its rows have the columns of `WIDE_SCHEMA`.
    """

    digest: str
    length: int
    items: Callable[[Callable[[int], bool]], Iterator[Item]]
    warnings: tuple[str, ...] = ()
    risk: RiskRequest | None = None
    wide: bool = False


class Task(NamedTuple):
    """Consecutive items for one worker, which starts no more of them once `seconds` have passed."""

    items: list[Item]
    seconds: float
    backend: str | None
    digest: str
    version: str
    wide: bool = False


class Part(NamedTuple):
    """A task's first `done` items as a Parquet file, and the time that they took."""

    done: int
    data: bytes
    seconds: float


class WorkerLostError(Exception):
    """A task's worker died or ran out of memory. The task may yet succeed on another."""


class Pool(Protocol):
    """Workers. A future fails with `WorkerLostError`, or with an error that stops the job."""

    def capacity(self) -> int:
        """How many tasks can run at once, just now."""

    def submit(self, task: Task) -> Future[Part]: ...

    def collect(self, future: Future[Part]) -> Part:
        """The result of a future that is done."""
