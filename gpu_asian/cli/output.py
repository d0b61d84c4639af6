"""Sends a result where it is wanted, in the form that suits."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path

from gpu_asian.errors import InputError
from gpu_asian.files.csv_output import Cell, to_csv
from gpu_asian.files.text import write_text
from gpu_asian.pricing.results import GridResult, PriceResult

_GRID_HEADINGS = ("label", "forward", "strike", "price", "error_estimate")
_TRADE_HEADINGS = ("id", "price", "value", "forward", "method", "error_estimate", "warnings", "failure")


class Format(StrEnum):
    """The values of --format."""

    table = "table"
    csv = "csv"
    json = "json"


def choose_format(asked: Format | None, out: Path | None) -> Format:
    """The format to use. It checks --out too, before a long run rather than after it."""
    if out is None:
        return asked or (Format.table if sys.stdout.isatty() else Format.csv)
    if out.is_dir() or not out.parent.is_dir():
        raise InputError("--out", f"{out} is not a file in an existing folder", "Give a file's path.")
    by_name = {".csv": Format.csv, ".json": Format.json}.get(out.suffix.lower())
    if chosen := asked or by_name:
        return chosen
    raise InputError(
        "--out", f"the name {out.name} gives no format", "End it in .csv or .json, or give --format."
    )


def _grid_rows(result: GridResult) -> Iterator[list[Cell]]:
    columns = result.strikes.tolist(), result.prices.tolist(), result.error_estimates.tolist()
    for label, forward, *row in zip(result.labels, result.forwards.tolist(), *columns, strict=True):
        for cell in zip(*row, strict=True):
            yield [label, forward, *cell]


def _trade_rows(result: PriceResult) -> Iterator[list[Cell]]:
    for each in result.results:
        notes = " ".join(each.warnings), each.failure.message if each.failure else None
        yield [each.id, each.price, each.value, each.forward, each.method, each.error_estimate, *notes]


def emit(result: GridResult | PriceResult, form: Format, out: Path | None) -> None:
    """Writes the result to `out`, or else to standard output."""
    if form is Format.table:
        from gpu_asian.cli.tables import draw  # Rich is slow to import

        text = draw(result, plain=out is not None)
    elif form is Format.json:
        text = result.model_dump_json() + "\n"
    elif isinstance(result, GridResult):
        text = to_csv(_GRID_HEADINGS, _grid_rows(result))
    else:
        text = to_csv(_TRADE_HEADINGS, _trade_rows(result))
    if out is not None:
        write_text(out, text)
        return
    sys.stdout.buffer.write(text.encode((sys.stdout.isatty() and sys.stdout.encoding) or "utf-8", "replace"))
    sys.stdout.buffer.flush()
