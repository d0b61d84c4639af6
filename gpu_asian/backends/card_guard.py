"""Watches the calls to a card: for want of memory, for a lost device and for one that does not answer."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpu_asian.errors import BackendError

_OUT_OF_MEMORY = 2  # cudaErrorMemoryAllocation, and the driver's CUDA_ERROR_OUT_OF_MEMORY
FORKED = (
    "this process was forked after CUDA had started, which CUDA does not survive; use spawn in place of fork"
)


class CardMemoryError(BackendError):
    """The card has no room for a job. Unlike its other faults, this one may pass."""


class CardGuard:
    """Stands between a backend and its cards.

    Attributes:
        fault: Why the card is lost. CUDA's errors stay with a process, so it is never used again.
    """

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._process = os.getpid()
        self._calls: dict[int, float] = {}  # when each thread's began
        self.fault: str | None = None

    def lose(self, why: str) -> BackendError:
        """Gives the card up, and returns the error to raise."""
        self.fault = self.fault or f"backend: the card is lost ({why}). Check nvidia-smi, then restart."
        return BackendError(self.fault)

    def longest_wait(self) -> float:
        """The seconds since the oldest call that is still under way began."""
        now = time.monotonic()
        return now - min(self._calls.copy().values(), default=now)

    @contextmanager
    def call(self, device: int, *, watched: bool = True) -> Iterator[None]:
        """Surrounds work on the card. If `watched`, nothing in it may wait for anything but the card."""
        if os.getpid() != self._process:
            raise BackendError(f"backend: {FORKED}.")
        if self.fault:
            raise BackendError(self.fault)
        cuda = self._cupy.cuda
        thread = threading.get_ident()
        was_watched = self._calls.pop(thread, None) is not None  # a kernel may be compiled within a call
        if watched:
            self._calls[thread] = time.monotonic()
        try:
            with cuda.Device(device):  # the current device belongs to the thread
                yield
        except (MemoryError, cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            if isinstance(error, MemoryError) or error.status == _OUT_OF_MEMORY:
                raise CardMemoryError(
                    "backend: the card is out of memory. Free some, or use the native backend."
                ) from None
            raise self.lose(str(error)) from error
        finally:
            self._calls.pop(thread, None)
            if was_watched:
                self._calls[thread] = time.monotonic()
        if self.fault:  # another thread has lost it meanwhile, so this one's numbers are in doubt
            raise BackendError(self.fault)
