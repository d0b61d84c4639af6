"""Files as text: read in whatever encoding they were saved, and written whole or not at all."""

import codecs
import os
import shutil
from pathlib import Path

from gpu_asian.base.system import replace
from gpu_asian.errors import InputError

MOST_BYTES = 256 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(data: bytes) -> str:
    """Which of Unicode's encodings a file that starts with these bytes is in."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:200]
    if start.count(0) * 3 > len(start):  # UTF-16 with no mark: Latin text has a zero in every pair
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def is_unicode(data: bytes) -> bool:
    """Whether the bytes are text in one of Unicode's encodings."""
    try:
        data.decode(encoding_of(data))
    except UnicodeDecodeError:
        return False
    return True


def decode(data: bytes, name: str, *, legacy: bool = False) -> str:
    """Unicode text. With `legacy`, other bytes are read as Windows-1252, which suits a file of figures."""
    if len(data) > MOST_BYTES:
        raise InputError(name, f"larger than {MOST_BYTES >> 20} MB", "Split it into smaller ones.")
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        if not legacy:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{name}, line {line}", "not UTF-8 text", "Save it as UTF-8.") from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(
            name, "not a text file", "Save a table as CSV, Excel or Parquet, and a request as JSON."
        )
    return text


def read_bytes(path: Path, most: int = MOST_BYTES) -> bytes:
    """The contents of a file, unless it is too large."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size or most  # a pipe states none
            if size <= most and len(data := file.read(size + 1)) <= size:
                return data
            if size < most:
                raise InputError(str(path), "is still being written", "Try again when it is complete.")
    except OSError as error:
        raise InputError(str(path), f"cannot be read ({error.strerror})", "Check the path.") from None
    raise InputError(str(path), f"larger than {most >> 20} MB", "Split it into smaller ones.")


def read_text(path: Path) -> str:
    """The text of a file in Unicode."""
    return decode(read_bytes(path), str(path))


def write_file(path: Path, data: bytes) -> None:
    """Replaces the file in one step, so that a failure leaves the old one as it was."""
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_bytes(data)
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}.part")
        try:
            draft.write_bytes(data)
            if target.exists():
                shutil.copymode(target, draft)
            replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            str(path),
            f"cannot be written ({error.strerror})",
            "Check the folder, its permissions and its space, and close the file if a program has it open.",
        ) from None
