"""gpu-asian read"""

import json
from pathlib import Path
from typing import Annotated

import typer

from gpu_asian.cli.options import DateOption, parse_date
from gpu_asian.cli.terminal import say
from gpu_asian.files.curve_file import read_curve

app = typer.Typer(help="Show what is understood from a market file.", no_args_is_help=True)


@app.command()
def curve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV file of futures settlements.")],
    product: Annotated[
        str | None, typer.Option(metavar="ROOT", help="Which, if the file holds several.")
    ] = None,
    date: DateOption = None,
) -> None:
    """Print a futures curve as the `forward` of a request."""
    found = read_curve(file, product, parse_date(date))
    print(json.dumps({"contracts": found.contracts}, indent=2))
    if found.date:
        say("note", f"the valuation date is {found.date}.")
    for warning in found.warnings:
        say("warning", warning)
