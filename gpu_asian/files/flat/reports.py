"""Implied volatilities, calibrations, P&L and scenarios as flat tables."""

from collections.abc import Iterable, Sequence
from math import isnan

from gpu_asian.calibration.results import CalibrationResult
from gpu_asian.files.flat.cells import Cell, Rows, Tags, notes_of
from gpu_asian.files.flat.exposure import exposure_tables
from gpu_asian.files.flat.value_at_risk import risk_tables
from gpu_asian.files.flat.warnings import warning_tables
from gpu_asian.risk.exposure.results import ExposureResult
from gpu_asian.risk.implied.results import ImpliedGridResult, ImpliedVolResult
from gpu_asian.risk.pnl.results import (
    FIGURES,
    PART_NAMES,
    PnlResult,
    PnlTotal,
    ScenarioResult,
    ScenarioTotal,
    TradePnl,
    TradeScenarios,
)
from gpu_asian.risk.reports import Report
from gpu_asian.risk.value_at_risk.results import ValueAtRiskResult


def _records(values: Iterable[object], fields: Sequence[str]) -> Rows:
    yield list(fields)
    yield from ([getattr(each, name) for name in fields] for each in values)


def _implied(result: ImpliedVolResult) -> Rows:
    fields = (
        "id",
        "label",
        "strike",
        "vol",
        "error_estimate",
        "premium",
        "forward",
        "lower_bound",
        "upper_bound",
    )
    tags = Tags(result.results)
    yield tags.after(*fields, "warnings", "failure")
    for each in result.results:
        yield [
            *(getattr(each, name) for name in fields),
            *notes_of(each.warnings, each.failure),
            *tags.cells(each),
        ]


def _implied_grid(result: ImpliedGridResult) -> Rows:
    yield ["label", "forward", "strike", "premium", "vol", "error_estimate", "failure"]
    columns = (
        each.tolist() for each in (result.strikes, result.premiums, result.vols, result.error_estimates)
    )
    for label, forward, *row in zip(
        result.labels, result.forwards.tolist(), result.failures, *columns, strict=True
    ):
        for failure, *figures in zip(*row, strict=True):
            yield [label, forward, *(None if isnan(x) else x for x in figures), failure and failure.message]


def _calibration(result: CalibrationResult) -> dict[str, Rows]:
    figures = "price", "model_price", "error", "early_exercise", "vol", "model_vol"
    quotes = _records(result.quotes, ["id", "label", "option", "strike", *figures, "dropped", "reason"])
    parameters = _records(result.parameters, ["name", "value", "uncertainty", "status"])
    return ({"Quotes": quotes} if result.quotes else {}) | {"Parameters": parameters}


def left_out_of(total: PnlTotal | ScenarioTotal) -> list[str]:
    """A sentence, if the total leaves any trade out."""
    return [f"Leaves out what failed: {', '.join(total.left_out)}."] * bool(total.left_out)


def _given(result: PnlResult, names: Sequence[str]) -> list[str]:
    return [name for name in names if any(getattr(trade, name) is not None for trade in result.results)]


def _pnl(result: PnlResult) -> Rows:
    """A total follows the trades, and has `total` for its `kind`. Each figure's error has a column."""
    figures = _given(result, FIGURES)
    errors = [f"{name}_error" for name in figures]
    parts = _given(result, PART_NAMES)
    tags = Tags(result.results)
    yield tags.after(
        "kind",
        "id",
        "currency",
        "strike",
        "premium",
        "price",
        *figures,
        *errors,
        "warnings",
        "failure",
        *parts,
    )
    lines: list[TradePnl | PnlTotal] = [*result.results, *(result.totals or ())]
    for each in lines:
        cells = [*(getattr(each, name) for name in figures), *map(each.error_estimates.get, figures)]
        last = [*(getattr(each, name) for name in parts), *tags.cells(each)]
        if isinstance(each, PnlTotal):
            yield [
                "total",
                None,
                each.currency,
                None,
                None,
                None,
                *cells,
                *notes_of(left_out_of(each), None),
                *last,
            ]
        else:
            terms = each.id, each.currency, each.strike, each.premium, each.price
            yield ["trade", *terms, *cells, *notes_of(each.warnings, each.failure), *last]


def _pnl_by_owner(result: PnlResult) -> dict[str, Rows]:
    def table(owner: str, totals: Sequence[PnlTotal]) -> Rows:
        fields = [owner, "currency", "trades", *_given(result, FIGURES), *_given(result, PART_NAMES)]
        yield [*fields, "left_out"]
        for total in totals:
            yield [*(getattr(total, name) for name in fields), ", ".join(total.left_out)]

    sheets = {"Books": ("book", result.by_book), "Counterparties": ("counterparty", result.by_counterparty)}
    return {title: table(owner, totals) for title, (owner, totals) in sheets.items() if totals}


def _scenarios(result: ScenarioResult) -> Rows:
    shifts = (
        "relative_" * result.relative_price + "price_shift",
        "relative_" * result.relative_vol + "vol_shift",
    )
    tags = Tags(result.results)
    yield tags.after(
        "kind",
        "id",
        "currency",
        "strike",
        "value",
        *shifts,
        "change",
        "error_estimate",
        "warnings",
        "failure",
    )
    lines: list[TradeScenarios | ScenarioTotal] = [*result.results, *(result.totals or ())]
    for each in lines:
        start: list[Cell]
        if isinstance(each, ScenarioTotal):
            start, end = ["total", None, each.currency, None, each.value], notes_of(left_out_of(each), None)
        else:
            start = ["trade", each.id, each.currency, each.strike, each.value]
            end = notes_of(each.warnings, each.failure)
        end += tags.cells(each)
        if not each.changes:
            yield [*start, *[None] * 4, *end]
        for price, changes, errors in zip(
            result.price_shifts, each.changes, each.error_estimates, strict=False
        ):
            for figures in zip(result.vol_shifts, changes, errors, strict=True):
                yield [*start, price, *figures, *end]


def tables_of(report: Report) -> dict[str, Rows]:
    """By the names of their sheets. A format that has room for one takes the first."""
    if isinstance(report, ImpliedVolResult):
        return {"Results": _implied(report)} | warning_tables(report)
    if isinstance(report, ImpliedGridResult):
        return {"Results": _implied_grid(report)} | warning_tables(report)
    if isinstance(report, CalibrationResult):
        return _calibration(report) | warning_tables(report)
    if isinstance(report, ExposureResult):
        return exposure_tables(report)
    if isinstance(report, PnlResult):
        return {"Results": _pnl(report)} | _pnl_by_owner(report) | warning_tables(report)
    if isinstance(report, ValueAtRiskResult):
        return risk_tables(report) | warning_tables(report)
    assert isinstance(report, ScenarioResult)
    return {"Results": _scenarios(report)} | warning_tables(report)
