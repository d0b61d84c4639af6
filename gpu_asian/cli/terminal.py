"""Messages and the progress bar, both on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

_QUIET_SECONDS = 0.4  # a run shorter than this shows no bar
_VIRTUAL_TERMINAL_PROCESSING = 0x4
_Result = TypeVar("_Result")


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that it cannot drive the terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def enable_styles() -> None:
    """Windows's older console shows the codes for bold and colour as text, until it is told to obey them."""
    if sys.platform == "win32" and sys.stdout.isatty():
        import ctypes
        import msvcrt

        console = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdout.fileno()))
        mode = ctypes.c_uint32()
        if ctypes.windll.kernel32.GetConsoleMode(console, ctypes.byref(mode)):
            ctypes.windll.kernel32.SetConsoleMode(console, mode.value | _VIRTUAL_TERMINAL_PROCESSING)


def say(kind: str, message: str) -> None:
    """One line on standard error."""
    print(f"{kind}: {printable(message)}", file=sys.stderr)


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None] | None]:
    """A callback that draws a bar once a run has gone on a while, if a person is watching."""
    if not sys.stderr.isatty():
        yield None
        return
    began = time.monotonic()
    with ExitStack() as stack:

        @cache
        def started() -> Callable[[float], None]:
            from rich.console import Console  # slow to import
            from rich.progress import Progress

            bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
            task = bar.add_task("Pricing", total=1.0)
            stack.callback(bar.stop)
            bar.start()
            return lambda done: bar.update(task, completed=done)

        def advance(done: float) -> None:
            if time.monotonic() - began > _QUIET_SECONDS:
                started()(done)

        yield advance


def with_progress(work: Callable[..., _Result], *given: Any, **named: Any) -> _Result:
    """Makes a call of the library under a progress bar."""
    with _progress_bar() as progress:
        return work(*given, **named, progress=progress)
