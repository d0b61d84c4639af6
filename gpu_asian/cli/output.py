"""Sends a result where it is wanted, in the form that suits."""

import errno
import os
import sys
from enum import StrEnum
from pathlib import Path

from gpu_asian.cli.tables.grid import draw_grid
from gpu_asian.errors import InputError
from gpu_asian.files.flat.greeks import Part, greek_table
from gpu_asian.files.text import write_file
from gpu_asian.files.writers.writing import encoded, format_of
from gpu_asian.pricing.results import GridResult
from gpu_asian.risk.reports import Report
from gpu_asian.risk.results import Result


class Format(StrEnum):
    """The values of --format."""

    table = "table"
    csv = "csv"
    json = "json"
    xlsx = "xlsx"
    parquet = "parquet"


def require_writable(flag: str, path: Path) -> None:
    """Refuses a path that plainly cannot be written."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(flag, f"{path} is not a file in an existing folder", "Give a file's path.")


def image_type_of(path: Path) -> str:
    """The kind of picture that --plot asks for. It checks the path too."""
    from gpu_asian.files.plots.drawing import IMAGE_TYPES

    require_writable("--plot", path)
    if (kind := path.suffix[1:].lower()) not in IMAGE_TYPES:
        raise InputError("--plot", f"the name {path.name} gives no format", "End it in .png, .svg or .pdf.")
    return kind


def choose_format(asked: Format | None, out: Path | None) -> Format:
    """The format to use. It checks --out too, before a long run rather than after it."""
    if out is not None:
        require_writable("--out", out)
        return asked or Format(format_of("--out", out))
    if asked in (Format.xlsx, Format.parquet):
        raise InputError("--out", f"missing, and {asked} needs a file", "Give its path.")
    return asked or (Format.table if sys.stdout.isatty() else Format.csv)


def _table(result: Result | Report, part: Part | None, *, plain: bool) -> str:
    if isinstance(result, GridResult) and not part:
        return draw_grid(result, plain=plain)
    from gpu_asian.cli.tables.drawing import draw  # Rich is slow to import

    return draw(result, part, plain=plain)


def emit(result: Result | Report, form: Format, out: Path | None, part: Part | None = None) -> None:
    """Writes the result, or a part of its Greeks, to `out`, or else to standard output."""
    if part:
        greek_table(result, part, "--part")  # to refuse it by the flag's name
    if form is Format.table:
        data = _table(result, part, plain=out is not None).encode(errors="replace")
    else:
        data = encoded(result, form, part=part)
    if out is not None:
        write_file(out, data)
        return
    if sys.stdout.isatty():
        data = data.decode().encode(sys.stdout.encoding or "utf-8", "replace")
    try:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:  # its word for a reader that has left
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
        raise
