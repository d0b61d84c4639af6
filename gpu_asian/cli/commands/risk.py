"""gpu-asian implied-vol, pnl and scenarios: the commands that take trades or a grid."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from gpu_asian.base.frames import Use
from gpu_asian.base.values import parse
from gpu_asian.cli.commands.grid import GridFlags, grid_from_flags
from gpu_asian.cli.commands.trades import report_trades, run_on_trades
from gpu_asian.cli.faults import in_flags
from gpu_asian.cli.flags import MarketFlags, MethodFlags, as_kind, flag, given, with_groups
from gpu_asian.cli.greeks import StickyOption
from gpu_asian.cli.options import BackendOption, FormatOption, OutOption, read_request
from gpu_asian.cli.output import Format, choose_format, emit, require_writable
from gpu_asian.cli.terminal import say
from gpu_asian.errors import InputError
from gpu_asian.files.text import write_file
from gpu_asian.files.writers.market_file import market_json
from gpu_asian.market.snapshot import Market, plain_market
from gpu_asian.risk.implied import vols
from gpu_asian.risk.pnl import ladders, marking
from gpu_asian.risk.pnl.results import PnlResult, ScenarioResult
from gpu_asian.risk.pnl.totals import naming_failures

_Subject = Annotated[
    str | None,
    typer.Argument(
        metavar="[TRADES]",
        help="Trades in CSV, text, Excel or Parquet; or a request in JSON for trades or a grid, "
        "- for standard input. With none, the grid of --product.",
    ),
]


@dataclass(frozen=True, slots=True)
class _Inputs:
    file: str | None
    terms: GridFlags
    market: MarketFlags
    method: MethodFlags
    backend: str | None
    use: Use = "price"

    def run(self, work: Callable[..., Any], origins: Mapping[str, str], **more: Any) -> Any:
        """`more` is fields of the request, and `origins` has the flag behind each."""
        more = {name: value for name, value in more.items() if value is not None}
        try:
            if self.file is None:
                if self.terms.product is None:
                    raise InputError(
                        "TRADES", "missing", "Give trades or a request, or --product for a grid."
                    )
                return grid_from_flags(
                    work,
                    self.terms,
                    self.market,
                    self.method,
                    self.backend,
                    of_one_day=self.use == "pnl",
                    **more,
                )
            for name in given(self.terms):
                raise InputError(f"--{name}", "this is for a grid from files", "Remove it, or else the file.")
            return run_on_trades(
                work, self.file, self.market, self.method, self.backend, use=self.use, **more
            )
        except InputError as error:
            if error.field.partition(".")[0].partition("[")[0] not in more:
                raise
            raise in_flags(error, origins, None) from None


def _finish(result: Any, form: Format, out: Path | None) -> None:
    gridded = getattr(result, "totals", []) is None
    if isinstance(result, PnlResult | ScenarioResult):
        result = naming_failures(result)
    emit(result, form, out)
    for warning in getattr(result, "warnings", ()):
        say("warning", warning)
    results = getattr(result, "results", [])
    if gridded:  # a row's options share their warnings and failures
        for warning in dict.fromkeys(text for each in results for text in each.warnings):
            say("warning", warning)
        firsts = {(x.id, x.failure.code): x for x in reversed(results) if x.failure}
        results = [x.model_copy(update={"warnings": []}) for x in reversed(firsts.values())]
    report_trades(results)


@with_groups
def implied_vol(
    file: _Subject = None,
    *,
    convention: Annotated[
        str | None, flag("NAME", "turnbull-wakeman (the default), black or bachelier.")
    ] = None,
    terms: GridFlags,
    market: MarketFlags,
    method: MethodFlags,
    backend: BackendOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Find the volatility of each trade's premium; or with no premiums, the smile of the market's model."""
    form = choose_format(form, out)
    inputs, kind = _Inputs(file, terms, market, method, backend, "quotes"), convention and as_kind(convention)
    _finish(inputs.run(vols.implied_vol, {"convention": "--convention"}, convention=kind), form, out)


@with_groups
def pnl(
    file: _Subject = None,
    *,
    previous: Annotated[Path | None, flag("FILE.json", "Explain the change since this market.")] = None,
    save_market: Annotated[
        Path | None, flag("FILE.json", "Write today's market here, for the next --previous.")
    ] = None,
    sticky: StickyOption = None,
    terms: GridFlags,
    market: MarketFlags,
    method: MethodFlags,
    backend: BackendOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Mark trades against their premiums, and explain the change since a previous market."""
    form, used = choose_format(form, out), []
    if save_market:
        require_writable("--save-market", save_market)
        if previous and save_market.resolve() == previous.resolve():
            raise InputError(
                "--save-market", "this would overwrite --previous", "Give each day its own file."
            )
    before = previous and read_request(previous)
    if isinstance(before, Mapping) and "market" in before:
        before = before["market"]
    if file is None and terms.product and previous is None:
        raise InputError(
            "--previous", "missing, and a grid has no premiums to mark", "Give the earlier market."
        )

    def work(request: Any, *more: Any, **named: Any) -> PnlResult:
        result = marking.pnl(request, *more, **named)
        used.append(request["market"])
        return result

    result = _Inputs(file, terms, market, method, backend, "pnl").run(
        work, {}, previous_market=before, sticky=sticky
    )
    if save_market:
        write_file(save_market, market_json(plain_market(parse(Market, used[-1]))))
    _finish(result, form, out)


def _shifts(name: str, text: str | None) -> dict[str, list[float]]:
    """The request's field for a flag."""
    if text is None:
        return {}
    items, option = [each.strip() for each in text.split(",")], f"--{name.replace('_', '-')}"
    try:
        numbers = [float(each.removesuffix("%")) for each in items]
    except ValueError:
        raise InputError(option, "not a list of numbers", "Write them like -5,0,5 or -10%,0,10%.") from None
    shares = {each.endswith("%") for each, number in zip(items, numbers, strict=True) if number}
    if len(shares) > 1:
        raise InputError(option, "only some are percentages", "Put % after all of them, or after none.")
    return {f"relative_{name}": [x / 100 for x in numbers]} if True in shares else {name: numbers}


@with_groups
def scenarios(
    file: _Subject = None,
    *,
    price_shifts: Annotated[
        str | None, flag("X,X,...", "In price units, or with % relative. Default: 0, 5%, 10%, 20% each way.")
    ] = None,
    vol_shifts: Annotated[
        str | None, flag("X,X,...", "0.05 adds five points; 10% takes 0.30 to 0.33. Default: -0.05,0,0.05.")
    ] = None,
    shift: Annotated[
        list[str] | None, flag("NAME", "An underlying to move. Default: all that are averaged. Repeatable.")
    ] = None,
    contracts: Annotated[
        str | None, flag("YYYY-MM,...", "Move only these contracts. Default: the whole curve.")
    ] = None,
    sticky: StickyOption = None,
    terms: GridFlags,
    market: MarketFlags,
    method: MethodFlags,
    backend: BackendOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Show how values change as prices and volatilities are shifted."""
    form, rungs = (
        choose_format(form, out),
        _shifts("price_shifts", price_shifts) | _shifts("vol_shifts", vol_shifts),
    )
    origins = {name: f"--{name.removeprefix('relative_').replace('_', '-')}" for name in rungs}
    inputs = _Inputs(file, terms, market, method, backend)
    _finish(
        inputs.run(
            ladders.scenarios,
            origins | {"shifted": "--shift", "contracts": "--contracts"},
            **rungs,
            contracts=None if contracts is None else contracts.replace(" ", "").split(","),
            shifted=shift or None,
            sticky=sticky,
        ),
        form,
        out,
    )
