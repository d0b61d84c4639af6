"""Implied volatilities, calibrations, P&L and scenarios as tables for a person to read."""

from collections.abc import Sequence

import numpy as np
from rich.console import RenderableType
from rich.text import Text

from gpu_asian.calibration.results import CalibrationResult
from gpu_asian.cli.tables.exposure import of_exposure
from gpu_asian.cli.tables.grid import HELD, decimals
from gpu_asian.cli.tables.layout import ShownTags, error_text, money_format, new_table, trade_name
from gpu_asian.cli.tables.value_at_risk import risk_parts
from gpu_asian.cli.terminal import printable
from gpu_asian.contracts.strikes import relative_headings
from gpu_asian.files.flat.reports import left_out_of
from gpu_asian.risk.exposure.results import ExposureResult
from gpu_asian.risk.implied.results import ImpliedGridResult, ImpliedVolResult
from gpu_asian.risk.pnl.results import (
    PnlResult,
    PnlTotal,
    ScenarioResult,
    ScenarioTotal,
    TradePnl,
    TradeScenarios,
)
from gpu_asian.risk.reports import Report
from gpu_asian.risk.value_at_risk.results import ValueAtRiskResult

_Parts = list[RenderableType]

_STRIKES_SHOWN = 7
_FAILED = Text("failed", style="red")
_MARK = {"value": "Value", "unrealised": "Unrealised", "realised": "Realised", "pnl": "P&L"}
_CAUSES = {
    "change": "Change",
    "time": "Time",
    "fixings": "Fixings",
    "curve": "Curve",
    "volatility": "Vol",
    "rates": "Rates",
    "fx": "FX",
    "new_trades": "New",
    "remainder": "Remainder",
}
_PARTS = {
    "curve_delta": "Delta",
    "curve_gamma": "Gamma",
    "curve_other": "Other curve",
    "volatility_level": "Level",
    "volatility_skew": "Skew",
    "volatility_curvature": "Curvature",
    "volatility_other": "Other vol",
}


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None or value != value else format(value, f"z{form}")


def _note(text: str) -> Text:
    return Text(printable(text), style="dim")


def _title(text: str) -> Text:
    return Text(printable(text), style="bold")


def _implied(result: ImpliedVolResult) -> _Parts:
    tags = ShownTags(result.results)
    texts = "Trade", *tags.headings, "Average"
    table = new_table(*texts, "Strike", "Forward", "Premium", "Volatility", "Error", left=len(texts))
    for number, each in enumerate(result.results):
        prices = [_figure(x, f".{decimals(each.forward or 1.0)}f") for x in (each.forward, each.premium)]
        found: list[Text | str] = (
            [_FAILED] if each.failure else [f"{each.vol:.6f}", error_text(each.error_estimate)]
        )
        name = Text(trade_name(number, each.id))
        table.add_row(name, *tags.cells(each), each.label, _figure(each.strike, ".10g"), *prices, *found)
    return [table, _note(f"In the {result.convention} convention.")]


def _implied_grid(result: ImpliedGridResult) -> _Parts:
    strikes, count = result.strikes, result.strikes.shape[1]
    shown = np.linspace(0, count - 1, min(count, _STRIKES_SHOWN)).round().astype(int).tolist()
    shared, middle = bool((strikes == strikes[0]).all()), strikes[:, count // 2]
    names = [f"{k:.10g}" if shared else f"K{k - middle[0]:+g}".removesuffix("+0") for k in strikes[0, shown]]
    relative = relative_headings(strikes, result.forwards)
    if relative:
        names, shared = [relative[column] for column in shown], True
    table = new_table("Average", "Forward", *["K"] * (not shared), *names)
    for label, forward, strike, vols in zip(result.labels, result.forwards, middle, result.vols, strict=True):
        lead = [f"{forward:.{decimals(forward) - 2}f}"] + [f"{strike:.2f}"] * (not shared)
        table.add_row(label, *lead, *(_figure(vol, ".4f") for vol in vols[shown]))
    some = f" Showing {len(shown)} of {count} strikes; --format csv gives them all." * (len(shown) < count)
    return [table, _note(f"Volatilities in the {result.convention} convention.{some}")]


def _calibration(result: CalibrationResult) -> _Parts:
    table, notes = new_table("Parameter", "Status", "Value", "Uncertainty", left=2), []
    for each in result.parameters:
        figures = _figure(each.value, ".4f"), _figure(each.uncertainty, ".4f")
        table.add_row(each.name, each.status.replace("_", " "), *figures)
    if fit := result.fit:
        dropped = ", ".join(f"{count:,} {why.replace('_', ' ')}" for why, count in fit.dropped.items())
        notes += [
            f"Used {fit.quotes:,} of {len(result.quotes):,} quotes."
            + f" Dropped: {dropped}." * bool(dropped),
            f"Error: {100 * fit.vol_error:.2f} points of volatility; {fit.price_error:.4f} in price, "
            f"and {fit.largest_price_error:.4f} at most.",
        ]
    if history := result.history:
        notes.append(f"History: {history.returns:,} returns from {history.start} to {history.end}.")
    return [_title(f"{result.underlying}: {result.model}"), table, *map(Text, notes)]


def _line_name(number: int, each: TradePnl | TradeScenarios, *, gridded: bool) -> str:
    return trade_name(number, each.id) + (f" at {each.strike:g}" if gridded else "")


def _is_grid(result: PnlResult | ScenarioResult) -> bool:
    return result.totals is None


def _total_name(total: PnlTotal | ScenarioTotal) -> str:
    return printable(f"Total, {total.currency}" if total.currency else "Total")


def _pnl_table(result: PnlResult, headings: dict[str, str], *, prices: bool) -> _Parts:
    lines = [*result.results, *(result.totals or ())]
    names = [name for name in headings if any(getattr(each, name) for each in lines)] or list(headings)[:1]
    form, gridded = money_format([getattr(each, name) for each in lines for name in names]), _is_grid(result)
    terms = [
        name for name in ("premium", "price") if prices and any(getattr(x, name) for x in result.results)
    ]
    tags = ShownTags(result.results if prices else ())
    texts = "Trade", *tags.headings
    table = new_table(*texts, *map(str.title, terms), *(headings[name] for name in names), left=len(texts))
    for number, each in enumerate(result.results):
        figures = [_figure(getattr(each, x), ".4f" if x in terms else form) for x in terms + names]
        label = Text(_line_name(number, each, gridded=gridded))
        table.add_row(label, *tags.cells(each), *([_FAILED] if each.failure else figures))
    for total in result.totals or ():
        blank = [""] * (len(tags.headings) + len(terms))
        table.add_row(
            Text(_total_name(total)), *blank, *(_figure(getattr(total, x), form) for x in names), style="bold"
        )
        if any(float(format(total.error_estimates.get(x) or 0.0, form.lstrip(","))) for x in names):
            table.add_row(
                "  error", *blank, *(_figure(total.error_estimates.get(x), form) for x in names), style="dim"
            )
    return [table]


def _pnl_by_owner(owner: str, totals: Sequence[PnlTotal] | None) -> _Parts:
    if not totals:
        return []
    headings = _MARK | {"change": "Change", "curve": "Curve", "volatility": "Vol"}
    names = [name for name in headings if any(getattr(total, name) for total in totals)]
    form = money_format([getattr(total, name) for total in totals for name in names])
    table = new_table(owner.title(), *(headings[name] for name in names))
    for total in totals:
        label = ", ".join(filter(None, [getattr(total, owner) or "(none)", total.currency]))
        table.add_row(Text(printable(label)), *(_figure(getattr(total, name), form) for name in names))
    return ["", _title(f"By {owner}"), table]


def _pnl(result: PnlResult) -> _Parts:
    parts = _pnl_table(result, _MARK, prices=True)
    if any(each.change is not None for each in result.results):
        parts += ["", _title("Since the previous market"), *_pnl_table(result, _CAUSES, prices=False)]
    if any(trade.curve or trade.volatility for trade in result.results):
        parts += [
            "",
            _title("Within the curve and the volatility"),
            *_pnl_table(result, _PARTS, prices=False),
        ]
        parts += [_note(HELD[result.sticky])] if result.sticky else []
    parts += _pnl_by_owner("book", result.by_book) + _pnl_by_owner("counterparty", result.by_counterparty)
    return parts + [
        _note(f"{_total_name(each)}: {text}") for each in result.totals or () for text in left_out_of(each)
    ]


def _ladder(result: ScenarioResult, name: str, each: TradeScenarios | ScenarioTotal) -> _Parts:
    form = money_format([each.value, *(change for row in each.changes for change in row)])
    vols = [f"vol x{1 + x:g}" if result.relative_vol else f"vol {x:+g}" for x in result.vol_shifts]
    table = new_table("Price", *vols)
    for shift, changes in zip(result.price_shifts, each.changes, strict=True):
        table.add_row(
            f"{100 * shift:+g}%" if result.relative_price else f"{shift:+g}",
            *(_figure(x, form) for x in changes),
        )
    error = max((x for row in each.error_estimates for x in row if x), default=0.0)
    notes = [f"Largest error: {error:{form}}."] * bool(float(format(error, form.lstrip(","))))
    notes += left_out_of(each) if isinstance(each, ScenarioTotal) else []
    return [
        _title(f"{name}: changes from a value of {_figure(each.value, form)}"),
        table,
        *map(_note, notes),
        "",
    ]


def _scenarios(result: ScenarioResult) -> _Parts:
    if _is_grid(result):
        named = [(_line_name(number, each, gridded=True), each) for number, each in enumerate(result.results)]
        return [part for name, each in named for part in _ladder(result, name, each)]
    parts = [part for each in result.totals or () for part in _ladder(result, _total_name(each), each)]
    return [
        *parts,
        _note(f"Shifted: {', '.join(result.underlyings)}. --format csv gives each trade's ladder."),
        *([_note(HELD[result.sticky])] if result.sticky else []),
    ]


def parts_of(report: Report) -> _Parts:
    """What to print, in order."""
    if isinstance(report, ImpliedVolResult):
        return _implied(report)
    if isinstance(report, ImpliedGridResult):
        return _implied_grid(report)
    if isinstance(report, CalibrationResult):
        return _calibration(report)
    if isinstance(report, ExposureResult):
        return of_exposure(report)
    if isinstance(report, PnlResult):
        return _pnl(report)
    if isinstance(report, ValueAtRiskResult):
        return risk_parts(report)
    assert isinstance(report, ScenarioResult)
    return _scenarios(report)
