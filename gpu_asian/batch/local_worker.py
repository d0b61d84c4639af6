"""A local worker's process: tasks come pickled on standard input, and parts leave on standard output."""

import logging
import os
import pickle
import sys
import threading
from queue import SimpleQueue

from gpu_asian.batch.tasks import run_task
from gpu_asian.batch.work import Part, Task, WorkerLostError
from gpu_asian.errors import BackendError, InputError


def _listen(descriptor: int, tasks: SimpleQueue[Task]) -> None:
    """The pipe closes however the driver ends, and then this process ends, even in the midst of a task."""
    try:
        with open(descriptor, "rb", closefd=False) as pipe:
            while True:
                tasks.put(pickle.load(pipe))
    finally:
        os._exit(0)


def main() -> None:
    """Answers tasks for as long as the driver lives."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that nothing which a library prints gets among the answers
    # On Windows, a library that looks at standard input as it loads waits for a read there to end.
    requests = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    level = logging.ERROR if "--quiet" in sys.argv else logging.WARNING
    logging.basicConfig(format="note: %(message)s", level=level)
    tasks = SimpleQueue[Task]()
    threading.Thread(target=_listen, args=[requests, tasks], daemon=True).start()
    while True:
        answer: Part | Exception
        try:
            answer = run_task(tasks.get())
        except (BackendError, InputError, WorkerLostError) as error:
            answer = error
        try:
            pickle.dump(answer, answers)
            answers.flush()
        except OSError:  # the driver has gone
            os._exit(0)


if __name__ == "__main__":
    main()
