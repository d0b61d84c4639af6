"""gpu-asian price, compare and distribution: the commands that take a list of trades."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from gpu_asian.cli.options import BackendOption, FormatOption, OutOption, read_request
from gpu_asian.cli.output import choose_format, emit, require_writable
from gpu_asian.cli.terminal import progress_bar, say
from gpu_asian.errors import InputError
from gpu_asian.files.plots import IMAGE_TYPES, image_of
from gpu_asian.files.text import write_file
from gpu_asian.pricing import comparisons, distributions, trades
from gpu_asian.pricing.results import Comparison, OfTrade

_Request = Annotated[
    Path, typer.Argument(metavar="REQUEST.json", help="A price request, or - for standard input.")
]


def _report(results: Sequence[OfTrade]) -> None:
    for number, trade in enumerate(results):
        name = trade.id or f"trades[{number}]"
        parts = trade.methods if isinstance(trade, Comparison) else [trade]
        for warning in dict.fromkeys(warning for part in parts for warning in part.warnings):
            say("warning", f"{name}: {warning}")
        if trade.failure:
            say(
                "failed",
                trade.failure.message
                if trade.failure.field.startswith(name)
                else f"{name}: {trade.failure.message}",
            )
    if any(trade.failure for trade in results):
        raise typer.Exit(1)


def price(
    request: _Request, backend: BackendOption = None, form: FormatOption = None, out: OutOption = None
) -> None:
    """Price the trades of a request. Exits 1 if any of them fails."""
    form = choose_format(form, out)
    with progress_bar() as progress:
        result = trades.price(read_request(request), backend, progress=progress)
    emit(result, form, out)
    _report(result.results)


def compare(
    request: _Request, backend: BackendOption = None, form: FormatOption = None, out: OutOption = None
) -> None:
    """Price each trade by every method that applies, with its error and its time."""
    form = choose_format(form, out)
    with progress_bar() as progress:
        result = comparisons.compare(read_request(request), backend, progress=progress)
    emit(result, form, out)
    _report(result.results)


def distribution(
    request: _Request,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw it to a .png, .svg or .pdf file.")
    ] = None,
    backend: BackendOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Show the moments, density and distribution function of each trade's average."""
    form = choose_format(form, out)
    if plot:
        require_writable("--plot", plot)
        if plot.suffix[1:].lower() not in IMAGE_TYPES:
            raise InputError(
                "--plot", f"the name {plot.name} gives no format", "End it in .png, .svg or .pdf."
            )
    with progress_bar() as progress:
        result = distributions.distribution(read_request(request), backend, progress=progress)
    emit(result, form, out)
    if plot and not all(each.failure for each in result.results):
        write_file(plot, image_of(result, plot.suffix[1:].lower()))
    _report(result.results)
