"""gpu-asian price, compare and distribution: the commands that take a list of trades."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from gpu_asian.base.frames import Use
from gpu_asian.cli.faults import in_flags
from gpu_asian.cli.flags import MarketFlags, MethodFlags, flag, given, refuse_with_a_request, with_groups
from gpu_asian.cli.greeks import GreeksOption, PartOption, StickyOption, greeks_of
from gpu_asian.cli.market.building import MarketBuilder
from gpu_asian.cli.options import BackendOption, FormatOption, OutOption, is_request, read_request
from gpu_asian.cli.output import Format, choose_format, emit, image_type_of, require_writable
from gpu_asian.cli.pictures import PlotOption, Plotter
from gpu_asian.cli.sources import Source, source_of
from gpu_asian.cli.terminal import say, with_progress
from gpu_asian.errors import InputError
from gpu_asian.files.book import BookResult, run_book
from gpu_asian.files.flat.greeks import greek_tables
from gpu_asian.files.flat.results import has_fixings
from gpu_asian.files.flat.warnings import of_trades, told_once, trade_names
from gpu_asian.files.plots.drawing import image_of
from gpu_asian.files.readers.trades import raise_faults, read_entries
from gpu_asian.files.text import write_file
from gpu_asian.files.writers.writing import format_of, write
from gpu_asian.pricing import trades
from gpu_asian.risk import comparisons, distributions
from gpu_asian.risk.results import OfTrade

TradesArgument = Annotated[
    str,
    typer.Argument(
        metavar="TRADES",
        help="Trades in CSV, text, Excel or Parquet; or a request in JSON, - for standard input.",
    ),
]


def report_trades(results: Sequence[OfTrade], general: Sequence[str] = ()) -> None:
    """Says each warning once, with the trades that it is about, and then each failure. Exits 1 if any."""
    names = trade_names(results)
    for warning in [*general, *told_once(of_trades(results))]:
        say("warning", warning)
    for name, trade in zip(names, results, strict=True):
        if trade.failure:
            placed = not trade.id and (
                trade.failure.field.startswith(name) or ", line " in trade.failure.field
            )
            say("failed", trade.failure.message if placed else f"{name}: {trade.failure.message}")
    if any(trade.failure for trade in results):
        raise typer.Exit(1)


def _from_files(
    source: Source,
    market: MarketFlags,
    method: MethodFlags,
    more: dict[str, Any],
    run: Callable[[Any], BookResult],
    use: Use,
) -> BookResult:
    builder = MarketBuilder(market, of_one_day=use == "pnl")
    book = source.read(
        read_entries, builder.documents, products=builder.products, names=builder.names(), use=use
    )
    builder.warnings += book.warnings
    entries = [
        x if x.fields else x._replace(trade=source.with_syntax(cast(InputError, x.trade))) for x in book.value
    ]
    sound = [entry.fields for entry in entries if entry.fields]
    if use == "quotes" and not (market.vol or market.vols) and any("premium" in trade for trade in sound):
        builder.flags = replace(market, vol=["0"])  # a premium's implied volatility needs no model
    with builder.saying_warnings_on_failure():
        if not sound:
            raise_faults(entries)
        traded = [leg["underlying"] for trade in sound for leg in trade.get("legs") or [trade]]
        request = {"market": builder.build(traded), "method": method.settings(), **more}
        builder.say_notes()
        try:
            return run_book(entries, request, run, builder.warnings)
        except InputError as error:
            raise in_flags(error, builder.origins, method.method) from None


def run_on_trades(
    work: Callable[..., BookResult],
    file: str,
    market: MarketFlags,
    method: MethodFlags,
    backend: str | None,
    *,
    use: Use = "price",
    **more: Any,
) -> BookResult:
    """Does the work on a request, or on a list of trades in the market of the flags."""

    def run(request: Any) -> BookResult:
        return with_progress(work, request, backend)

    if not is_request(Path((source := source_of(file, named=False)).path)):
        return _from_files(source, market, method, more, run, use)
    refuse_with_a_request(given(market) | given(method), "give the trades as a table")
    request = read_request(Path(file))
    return run({**request, **more} if isinstance(request, Mapping) else request)


@with_groups
def price(
    file: TradesArgument,
    *,
    market: MarketFlags,
    method: MethodFlags,
    explain: Annotated[
        bool, typer.Option("--explain", help="Show each trade's fixings and payment.")
    ] = False,
    explain_out: Annotated[Path | None, flag("FILE", "Write the fixings here, a row for each.")] = None,
    greeks: GreeksOption = None,
    sticky: StickyOption = None,
    part: PartOption = None,
    plot: PlotOption = None,
    backend: BackendOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Price a list of trades, or a request. Exits 1 if any trade fails."""
    form = choose_format(form, out)
    if explain_out:
        require_writable("--explain-out", explain_out)
        format_of("--explain-out", explain_out)
    more: dict[str, Any] = greeks_of(greeks, sticky) | ({"explain": True} if explain or explain_out else {})
    plotter = Plotter(plot, backend)
    result = run_on_trades(plotter.watching(trades.price), file, market, method, backend, **more)
    emit(result, form, out, part)
    if not part and result.totals and form in (Format.csv, Format.parquet):
        say("note", f"this format has room for one table. --part gives {' or '.join(greek_tables(result))}.")
    if explain_out:
        write(result, explain_out, fixings=True)
    elif explain and has_fixings(result) and form in (Format.csv, Format.parquet):
        say(
            "note",
            "this format has no room for the fixings. Use --explain-out FILE, or --format table or json.",
        )
    plotter.draw()
    report_trades(result.results, result.warnings)


@with_groups
def compare(
    file: TradesArgument,
    *,
    market: MarketFlags,
    method: MethodFlags,
    backend: BackendOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Price each trade by every method that applies, with its error and its time."""
    form = choose_format(form, out)
    result = run_on_trades(comparisons.compare, file, market, method, backend)
    emit(result, form, out)
    report_trades(result.results, result.warnings)


@with_groups
def distribution(
    file: TradesArgument,
    *,
    plot: Annotated[Path | None, flag("FILE", "Draw it to a .png, .svg or .pdf file.")] = None,
    market: MarketFlags,
    method: MethodFlags,
    backend: BackendOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Show the moments, density and distribution function of each trade's average."""
    form = choose_format(form, out)
    image = plot and image_type_of(plot)
    result = run_on_trades(distributions.distribution, file, market, method, backend)
    emit(result, form, out)
    if plot and image and not all(each.failure for each in result.results):
        write_file(plot, image_of(result, image))
    report_trades(result.results, result.warnings)
