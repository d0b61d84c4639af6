"""gpu-asian var"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from gpu_asian.base.values import parse
from gpu_asian.cli.commands.trades import report_trades, run_on_trades
from gpu_asian.cli.faults import in_flags
from gpu_asian.cli.flags import MarketFlags, MethodFlags, flag, with_groups
from gpu_asian.cli.greeks import StickyOption
from gpu_asian.cli.jobs import JobFlags
from gpu_asian.cli.options import BackendOption, FormatOption, OutOption, read_request
from gpu_asian.cli.output import choose_format, emit
from gpu_asian.cli.sources import source_of
from gpu_asian.errors import InputError, at
from gpu_asian.files.readers.curve_history import read_history
from gpu_asian.market.snapshot import Market, listing_for
from gpu_asian.risk.pnl.totals import naming_failures
from gpu_asian.risk.value_at_risk.simulation import value_at_risk

_Trades = Annotated[
    str,
    typer.Argument(
        metavar="TRADES",
        help="Trades in CSV, text, Excel or Parquet; or a request in JSON, - for standard input.",
    ),
]


def _flag(metavar: str, text: str) -> Any:
    return flag(metavar, text, "The moves")


def _histories(files: Sequence[str], given: object, span: dict[str, str], warnings: list[str]) -> Any:
    """The request's `history`. A file is of the underlying that its flag names, or that has its product."""
    try:
        market = parse(Market, given)
    except InputError as error:
        raise at(error, f"market.{error.field}") from None
    listings = {name: listing_for(market, name) for name in market.underlyings}
    products = {name: listing.name for name, listing in listings.items() if listing}
    histories = {}
    for text in files:
        source = source_of(text)
        product = products.get(source.name or "")
        reading = source.read(read_history, {}, product=product, products=market.products)
        warnings += reading.warnings
        names = (
            [source.name] if source.name else [name for name in products if products[name] == reading.product]
        )
        if not (names or reading.product or len(files) > 1):
            return reading.value | span
        if not names:
            problem = f"{source.path} is of {reading.product or 'no product'}, which the market does not have"
            raise InputError("--history", problem, f"Name its underlying: --history NAME={source.path}.")
        for name in names:
            if name in histories:
                raise InputError("--history", f"two are of {name}", "Give one for each underlying.")
            histories[name] = reading.value | span
    return histories


@with_groups
def run(
    file: _Trades,
    *,
    history: Annotated[
        list[str] | None, _flag("[NAME=]FILE", "Daily prices, by nearby or by contract. Repeatable.")
    ] = None,
    moves: Annotated[Path | None, _flag("FILE.json", "In place of a history: a list of moves.")] = None,
    confidence: Annotated[float | None, _flag("X", "Default: 0.99.")] = None,
    returns: Annotated[str | None, _flag("KIND", "relative (the default) or absolute.")] = None,
    horizon: Annotated[int | None, _flag("N", "The pricing days in each past move. Default: 1.")] = None,
    window: Annotated[int | None, _flag("N", "Take only the latest N moves. Default: all.")] = None,
    start: Annotated[str | None, _flag("YYYY-MM-DD", "The history's first day to use.")] = None,
    end: Annotated[str | None, _flag("YYYY-MM-DD", "Its last. Default: the valuation date.")] = None,
    days: Annotated[int | None, _flag("N", "Calendar days that pass after each. Default: 0.")] = None,
    sticky: StickyOption = None,
    market: MarketFlags,
    method: MethodFlags,
    job: JobFlags,
    backend: BackendOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Find a book's value at risk and expected shortfall, by full revaluation. Exits 1 if any trade fails."""
    form = choose_format(form, out)
    span = {name: day for name, day in (("start", start), ("end", end)) if day is not None}
    if span and not history:
        raise InputError(
            "--history", "missing, and --start and --end are of its days", "Give it, or remove them."
        )
    listed_moves = read_request(moves) if moves else None
    if isinstance(listed_moves, Mapping):
        listed_moves = listed_moves.get("moves", [listed_moves])
    settings: dict[str, Any] = {
        "moves": listed_moves,
        "confidence": confidence,
        "returns": returns,
        "horizon": horizon,
        "window": window,
        "days": days,
        "sticky": sticky,
    }
    settings = {name: value for name, value in settings.items() if value is not None}
    calculate = job.work("value_at_risk", value_at_risk)
    file_warnings: list[str] = []

    def work(request: Any, *more: Any, **named: Any) -> Any:
        if isinstance(request, Mapping) and "market" in request:
            if history:
                request = {**request, "history": _histories(history, request["market"], span, file_warnings)}
            elif not request.keys() & {"history", "moves"}:
                raise InputError("--history", "missing, and so is --moves", "Give one of the two.")
        return calculate(request, *more, **named)

    try:
        result: Any = run_on_trades(work, file, market, method, backend, **settings)
    except InputError as error:
        origins = {name: f"--{name}" for name in settings.keys() - {"moves"}}
        if history:
            origins["history"] = "--history"
        if error.field.partition(".")[0] not in origins:
            raise
        raise in_flags(error, origins, None) from None
    result = naming_failures(result).model_copy(update={"warnings": file_warnings + result.warnings})
    emit(result, form, out)
    report_trades(result.results, result.warnings)
