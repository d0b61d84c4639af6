"""gpu-asian price"""

from pathlib import Path
from typing import Annotated

import typer

from gpu_asian.cli.options import BackendOption, FormatOption, OutOption, read_request
from gpu_asian.cli.output import choose_format, emit
from gpu_asian.cli.terminal import progress_bar, say
from gpu_asian.pricing.trades import price


def run(
    request: Annotated[
        Path, typer.Argument(metavar="REQUEST.json", help="A price request, or - for standard input.")
    ],
    backend: BackendOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Price the trades of a request. Exits 1 if any of them fails."""
    form = choose_format(form, out)
    with progress_bar() as progress:
        result = price(read_request(request), backend, progress=progress)
    emit(result, form, out)
    for number, trade in enumerate(result.results):
        name = trade.id or f"trades[{number}]"
        for warning in trade.warnings:
            say("warning", f"{name}: {warning}")
        if trade.failure:
            say("failed", f"{name}: {trade.failure.message}")
    if any(trade.failure for trade in result.results):
        raise typer.Exit(1)
