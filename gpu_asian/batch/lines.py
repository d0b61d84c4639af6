"""A job that is a file of requests, one a line. It is read twice, and never held whole."""

import io
import os
from collections.abc import Callable, Iterator
from hashlib import sha256
from itertools import islice
from typing import IO

from gpu_asian.batch.layout import is_wide
from gpu_asian.batch.work import Item, Job
from gpu_asian.errors import InputError
from gpu_asian.files.text import MOST_BYTES, encoding_of

_PIECE = 2**20
_CURE = "Give one price or grid request a line, in JSON; or a job file, whose name ends in .toml or .json."


def _texts(file: IO[bytes], name: str) -> Iterator[str | None]:
    """Each line, stripped; None for one that is too long. Bytes that are not UTF-8 become lone surrogates."""
    with open(file.fileno(), "rb", closefd=False) as raw:
        raw.seek(0)
        text = io.TextIOWrapper(raw, encoding_of(raw.peek(200)), errors="surrogateescape")
        try:
            while line := text.readline(MOST_BYTES):
                if len(line) < MOST_BYTES:
                    yield line.strip(" \t\n\ufeff\x1a")  # files that were joined keep their marks
                    continue
                while line and not line.endswith("\n"):
                    line = text.readline(_PIECE)
                yield None
        except UnicodeError:
            raise InputError(name, "is cut short, or is not Unicode text", "Save it as UTF-8.") from None


def _state(file: IO[bytes]) -> tuple[int, int]:
    found = os.fstat(file.fileno())
    return found.st_size, found.st_mtime_ns


def job_of_lines(file: IO[bytes], name: str) -> Job:
    """The job in an open file. Its digest does not depend on the encoding or the line endings."""
    digest, length, state = sha256(b"lines"), 0, _state(file)
    wide = False
    for number, text in enumerate(_texts(file, name), 1):
        if number == 1 and "\0" in (text or ""):
            raise InputError(name, "not a text file", _CURE)
        if text != "":
            digest.update(f"{number}:{text}\n".encode(errors="surrogatepass"))
            length = number
            wide = wide or is_wide(text or "")
    if not length:
        raise InputError(name, "holds no request", _CURE)

    def require_unchanged() -> None:
        if _state(file) != state:
            cure = "Restore it and run the job again, or run the new job into a new folder."
            raise InputError(name, "changed while the job ran", cure)

    def items(wanted: Callable[[int], bool]) -> Iterator[Item]:
        for number, text in enumerate(islice(_texts(file, name), length), 1):
            if wanted(number):
                require_unchanged()
                yield Item(number, _too_long(number) if text is None else text)
        require_unchanged()

    return Job(digest=digest.hexdigest(), length=length, items=items, wide=wide)


def _too_long(number: int) -> InputError:
    return InputError(f"line {number}", f"longer than {MOST_BYTES >> 20} MB", "Split the request.")
