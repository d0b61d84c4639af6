"""Arguments that several subcommands share."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from gpu_asian.cli.output import Format
from gpu_asian.errors import InputError
from gpu_asian.files.json_input import parse_json
from gpu_asian.files.text import MOST_BYTES, decode, read_text
from gpu_asian.validation import shown

BackendOption = Annotated[
    str | None,
    typer.Option(
        "--backend", metavar="NAME", help="auto, cuda, native or numpy. Default: GPU_ASIAN_BACKEND, or auto."
    ),
]
FormatOption = Annotated[
    Format | None,
    typer.Option("--format", help="Default: a table on a terminal, CSV in a pipe, or as --out's name ends."),
]
OutOption = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Write the result here.")]
DateOption = Annotated[
    str | None,
    typer.Option("--date", metavar="YYYY-MM-DD", help="The valuation date. Default: the file's own."),
]


def parse_date(text: str | None) -> date | None:
    """The value of --date."""
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError("--date", f"{shown(text)} is not a date", "Write it as YYYY-MM-DD.") from None


def read_request(path: Path) -> Any:
    """A JSON request from a file, or from standard input for `-`."""
    if str(path) == "-":
        return parse_json(decode(sys.stdin.buffer.read(MOST_BYTES + 1), "standard input"), "standard input")
    return parse_json(read_text(path), str(path))
