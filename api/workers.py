"""What several worker processes share: a folder, in which each claims a place and reports a fault."""

import os
import time
from pathlib import Path
from typing import Self

from prometheus_client.multiprocess import mark_process_dead

from .settings import Settings

FOLDER_VARIABLE = "_GPU_ASIAN_WORKERS_FOLDER"  # how the workers are told of it


class Place:
    """A worker's number, which decides its card. The system frees it when the worker ends, for the next."""

    def __init__(self, folder: Path, places: int) -> None:
        self._folder, self._places = folder, places
        self.number = self._claim()
        self._fault = folder / f"{self.number}.fault"
        self.report("it is starting.")

    @classmethod
    def take(cls, settings: Settings) -> Self | None:
        """None for a worker that is alone. Either way, CUDA will see only this worker's card."""
        folder = os.environ.get(FOLDER_VARIABLE)
        place = cls(Path(folder), settings.processes) if folder else None
        if place or settings.cards:
            number = place.number if place else 0
            _show_only(settings.cards[number] if settings.cards else number)
        return place

    def _claim(self) -> int:
        import fcntl  # not on Windows, which has one worker

        while True:
            for number in range(self._places):
                lock = os.open(self._folder / f"{number}.place", os.O_RDWR | os.O_CREAT)
                try:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    os.close(lock)
                    continue
                if earlier := os.read(lock, 20):
                    mark_process_dead(int(earlier))  # type: ignore[no-untyped-call]
                os.pwrite(lock, b"%20d" % os.getpid(), 0)
                return number
            time.sleep(0.1)  # the worker that this one replaces is still finishing

    def report(self, reason: str | None) -> None:
        """Tells the others why this worker is not ready, or that it is."""
        draft = self._fault.with_suffix(".draft")
        draft.write_text(f"worker {self.number}: {reason}" if reason else "", encoding="utf-8")
        draft.replace(self._fault)

    def any_reason(self) -> str | None:
        """Why some worker is not ready. They share one socket, so a client cannot avoid that one."""
        for number in range(self._places):
            try:
                if reason := (self._folder / f"{number}.fault").read_text(encoding="utf-8"):
                    return reason
            except FileNotFoundError:
                return f"worker {number}: it is starting."
        return None


def _show_only(card: int) -> None:
    """`card` counts among those that are visible. If there are not so many, none is left."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    own = [str(card)] if visible is None else visible.split(",")[card : card + 1]
    os.environ["CUDA_VISIBLE_DEVICES"] = "".join(own).strip()
