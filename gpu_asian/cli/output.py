"""Sends a result where it is wanted, in the form that suits."""

import sys
from enum import StrEnum
from pathlib import Path

from gpu_asian.errors import InputError
from gpu_asian.files.csv_output import to_csv
from gpu_asian.files.flat import flat_table
from gpu_asian.files.text import write_file
from gpu_asian.pricing.results import Result


class Format(StrEnum):
    """The values of --format."""

    table = "table"
    csv = "csv"
    json = "json"


def require_writable(flag: str, path: Path) -> None:
    """Refuses a path that plainly cannot be written."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(flag, f"{path} is not a file in an existing folder", "Give a file's path.")


def choose_format(asked: Format | None, out: Path | None) -> Format:
    """The format to use. It checks --out too, before a long run rather than after it."""
    if out is None:
        return asked or (Format.table if sys.stdout.isatty() else Format.csv)
    require_writable("--out", out)
    by_name = {".csv": Format.csv, ".json": Format.json}.get(out.suffix.lower())
    if chosen := asked or by_name:
        return chosen
    raise InputError(
        "--out", f"the name {out.name} gives no format", "End it in .csv or .json, or give --format."
    )


def emit(result: Result, form: Format, out: Path | None) -> None:
    """Writes the result to `out`, or else to standard output."""
    if form is Format.table:
        from gpu_asian.cli.tables import draw  # Rich is slow to import

        text = draw(result, plain=out is not None)
    elif form is Format.json:
        text = result.model_dump_json() + "\n"
    else:
        text = to_csv(flat_table(result))
    if out is not None:
        write_file(out, text.encode())
        return
    sys.stdout.buffer.write(text.encode((sys.stdout.isatty() and sys.stdout.encoding) or "utf-8", "replace"))
    sys.stdout.buffer.flush()
