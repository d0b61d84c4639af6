"""Workers in processes of this machine.

Each is a new interpreter, since a CUDA context does not survive `fork`. They are not `multiprocessing`'s,
which would import the caller's script again, and would outlive a driver that was killed.
"""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import LifoQueue

from gpu_asian.batch.work import Part, Task, WorkerLostError


class _Worker:
    """A process that starts when it is first needed, and again after it has died."""

    def __init__(self, settings: dict[str, str], *, quiet: bool) -> None:
        self._environment = os.environ | settings | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        self._command = [sys.executable, "-P", "-m", "gpu_asian.batch.local_worker", *["--quiet"] * quiet]
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._closed = threading.Lock(), False

    def _started(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise WorkerLostError("the job has stopped")
            # In a session of its own, or on Windows a group, it leaves Ctrl-C to the driver.
            self._process = self._process or subprocess.Popen(
                self._command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=self._environment,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
            return self._process

    def run(self, task: Task) -> Part:
        process = self._started()
        assert process.stdin
        assert process.stdout
        try:
            pickle.dump(task, process.stdin)
            process.stdin.flush()
            answer: Part | Exception = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            code = self.reap()
            raise WorkerLostError(f"it ended with {'signal' if code < 0 else 'code'} {abs(code)}") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def kill(self) -> None:
        with self._lock:
            self._closed = True
            if self._process:
                self._process.kill()

    def reap(self) -> int:
        with self._lock:
            process, self._process = self._process, None
        if process is None:
            return 0
        with suppress(OSError), process:
            process.kill()
        return process.wait()


class LocalPool:
    """A worker for each of these settings of the environment."""

    def __init__(self, slots: list[dict[str, str]]) -> None:
        # Workers on the processor all choose the same backend, so only one need say so.
        self._workers = [
            _Worker(each, quiet=i > 0 and "CUDA_VISIBLE_DEVICES" not in each) for i, each in enumerate(slots)
        ]
        self._idle = LifoQueue[_Worker]()
        for worker in reversed(self._workers):
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(len(slots))

    def capacity(self) -> int:
        return len(self._workers)

    def submit(self, task: Task) -> Future[Part]:
        return self._threads.submit(self._run, task)

    def collect(self, future: Future[Part]) -> Part:
        return future.result()

    def _run(self, task: Task) -> Part:
        worker = self._idle.get()
        try:
            return worker.run(task)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        """Ends the workers at once. They hold nothing that is not theirs to lose."""
        for worker in self._workers:
            worker.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.reap()
