"""Hands a job's requests to the workers, a few tasks ahead, and stores what comes back."""

import logging
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple

from gpu_asian import __version__
from gpu_asian.backends.interface import Progress
from gpu_asian.batch.output import Output
from gpu_asian.batch.work import Item, Job, Part, Pool, Task, WorkerLostError
from gpu_asian.errors import BackendError

# A task becomes one file. It lasts a tenth of the time so far, within these bounds in seconds, so that
# a kill costs little and a long job makes few files.
_SHORTEST, _LONGEST = 0.5, 30.0
_MOST_ITEMS = 4096
_MOST_TEXT = 2**22
_GROWTH = 16  # one request's time says little about the next thousand's
_TASKS_A_WORKER = 2  # the second is ready when the first ends
_TRIES = 3
_MOST_ABANDONED = 5
_TICK = 0.2

_log = logging.getLogger("gpu_asian")


class _Span(NamedTuple):
    """Consecutive items, and how many workers have been lost on them."""

    items: list[Item]
    losses: int = 0


class _Backlog:
    """The items that no worker has: those that came back, and then the job's, which are read on demand."""

    def __init__(self, items: Iterator[Item], count: int) -> None:
        self._items, self._next, self._returned = items, next(items, None), deque[_Span]()
        self.count = count

    def put_back(self, items: list[Item], losses: int = 0) -> None:
        if items:
            self._returned.appendleft(_Span(items, losses))
            self.count += len(items)

    def take(self, most: int) -> _Span:
        if self._returned:
            items, losses = self._returned.popleft()
            self.count -= len(items)
            self.put_back(items[most:], losses)
            return _Span(items[:most], losses)
        items, text = [], 0
        while (item := self._next) and len(items) < most and text < _MOST_TEXT:
            if items and item.number != items[-1].number + 1:
                break
            items.append(item)
            text += len(item.request) if isinstance(item.request, str) else 0
            self._next = next(self._items, None)
        self.count -= len(items)
        return _Span(items)


class _Pace:
    """Sizes each task from how long the last one's requests took."""

    def __init__(self) -> None:
        self._began, self._each, self._most = time.monotonic(), _LONGEST, 1

    def seconds(self) -> float:
        return min(max((time.monotonic() - self._began) / 10, _SHORTEST), _LONGEST)

    def size(self, share: float) -> int:
        """Towards the end tasks shrink to a `share` of what is left, so that the workers finish together."""
        even = max(share, _SHORTEST / 4 / self._each)
        return max(int(min(0.8 * self.seconds() / self._each, even, self._most)), 1)

    def observe(self, part: Part, given: int) -> None:
        self._each = max(part.seconds / part.done, 1e-6)
        whole = max(self._most, part.done * _GROWTH)
        self._most = min(whole if part.done == given else part.done, _MOST_ITEMS)


def _retry(span: _Span, backlog: _Backlog) -> bool:
    """Puts back a lost task, unless it is hopeless. Halving it finds the request that is to blame."""
    items, losses = span.items, span.losses + 1
    if losses > 1 and (half := len(items) // 2):
        backlog.put_back(items[half:], 1)
        backlog.put_back(items[:half], 1)
    elif losses < _TRIES:
        backlog.put_back(items, losses)
    return len(items) > 1 or losses < _TRIES


def drive(job: Job, output: Output, pool: Pool, backend: str | None, progress: Progress) -> None:
    """Prices whatever the output lacks.

    Raises:
        BackendError: Workers died again and again on some requests. Those get no row, so that the next run
            tries them afresh.
    """
    backlog, pace = _Backlog(job.items(output.lacked), job.length - output.done), _Pace()
    running: dict[Future[Part], _Span] = {}
    abandoned: list[int] = []
    while (backlog.count or running) and len(abandoned) < _MOST_ABANDONED:
        window = _TASKS_A_WORKER * pool.capacity()
        while backlog.count and len(running) < window:
            span = backlog.take(pace.size(backlog.count / window))
            task = Task(span.items, pace.seconds(), backend, job.digest, __version__, job.wide)
            running[pool.submit(task)] = span
        for future in wait(running, _TICK, FIRST_COMPLETED).done:
            span = running.pop(future)
            try:
                part = pool.collect(future)
            except WorkerLostError as error:
                _log.warning("A worker was lost at request %d: %s.", span.items[0].number, error)
                abandoned += [] if _retry(span, backlog) else [span.items[0].number]
                continue
            output.add(part.data)
            backlog.put_back(span.items[part.done :])
            pace.observe(part, len(span.items))
        progress(output.done / job.length)
    if abandoned:
        raise BackendError(
            f"workers: they were lost again and again on request {', '.join(map(str, sorted(abandoned)))}. "
            f"{output.done:,} of the {job.length:,} requests are stored. Check the workers' memory, then run "
            "the job again."
        )
