"""Messages and the progress bar, both on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from gpu_asian.backends.interface import Progress

_QUIET_SECONDS = 0.4  # a run shorter than this shows no bar


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that it cannot drive the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(kind: str, message: str) -> None:
    """One line on standard error."""
    print(f"{kind}: {printable(message)}", file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """A callback that draws a bar once a run has gone on a while, if a person is watching."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, began = bar.add_task("Pricing", total=1.0), time.monotonic()

    def advance(done: float) -> None:
        bar.update(task, completed=done)
        if time.monotonic() - began > _QUIET_SECONDS:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
