"""Each kind of result as one flat table."""

from math import isnan

import numpy as np

from gpu_asian.base.arrays import listed
from gpu_asian.errors import InputError
from gpu_asian.files.flat.cells import Rows, Tags, notes_of
from gpu_asian.files.flat.greeks import Columns, greek_table, grid_columns
from gpu_asian.pricing.results import GridResult, PriceResult, parts_within
from gpu_asian.risk.reports import Report
from gpu_asian.risk.results import CompareResult, DistributionResult, Result

TEXT_COLUMNS = frozenset(
    {"id", "label", "month", "method", "inversion", "underlying", "contract", "warnings", "failure"}
    | {"kind", "currency", "option", "dropped", "reason", "name", "status"}
    | {"greek", "against", "conversion", "left_out", "book", "counterparty", "period", "terms"}
)
"""The others hold numbers, but for a file's own columns and a fixing's `date` and `known`."""

_OPTIONAL_COLUMNS = "strike", "cash_flow", "knock_out"


def _grid(result: GridResult) -> Rows:
    columns = {"strike": result.strikes, "price": result.prices, "error_estimate": result.error_estimates}
    columns |= grid_columns(result)
    yield ["label", "forward", *columns]
    for row, (label, forward) in enumerate(zip(result.labels, result.forwards.tolist(), strict=True)):
        for figures in zip(*(listed(each[row]) for each in columns.values()), strict=True):
            yield [label, forward, *figures]


def _trades(result: PriceResult) -> Rows:
    """Months and a structure's trades follow it. Their values have their own column, so `value` adds up."""
    greeks, tags = Columns(trade.greeks for trade in result.results), Tags(result.results)
    parts = [part for trade in result.results for _, part in parts_within(trade)]
    optional = [name for name in _OPTIONAL_COLUMNS if any(getattr(part, name) is not None for part in parts)]
    headings = "id", "price", "value", "forward", "method", "error_estimate", "warnings", "failure", "month"
    yield tags.after(*headings, "month_value", *greeks.headings(), *optional)
    for trade in result.results:
        for names, part in parts_within(trade):
            last = [*(getattr(part, name) for name in optional), *tags.cells(trade)]
            value, month = (None, [", ".join(names), part.value]) if names else (part.value, [None, None])
            figures = part.price, value, part.forward, part.method, part.error_estimate
            notes = notes_of(part.warnings, part.failure)
            yield [trade.id, *figures, *notes, *month, *greeks.cells(part.greeks), *last]


def has_fixings(result: Result | Report) -> bool:
    """Whether it was priced with `explain`."""
    trades = result.results if isinstance(result, PriceResult) else []
    return any(part.fixings for trade in trades for _, part in parts_within(trade))


def fixings_table(result: Result | Report) -> Rows:
    """The headings, and then a row for each fixing of each trade."""
    if not (
        isinstance(result, PriceResult)
        and (has_fixings(result) or all(each.failure for each in result.results))
    ):
        raise InputError("fixings", "this result has none", "Price the trades with explain.")
    fields = "underlying", "date", "time", "contract", "weight", "price", "fx", "known"
    yield ["id", "month", *fields]
    for trade in result.results:
        for names, part in parts_within(trade):
            for each in part.fixings or ():
                yield [
                    trade.id,
                    ", ".join(names) or None,
                    *(getattr(each, name) for name in fields),
                ]


def _comparisons(result: CompareResult) -> Rows:
    tags = Tags(result.results)
    yield tags.after(
        "id", "method", "inversion", "price", "distance", "error_estimate", "seconds", "warnings", "failure"
    )
    for trade in result.results:
        if not trade.methods:
            yield [trade.id, *[None] * 6, *notes_of(trade.warnings, trade.failure), *tags.cells(trade)]
        for each in trade.methods:
            figures = each.price, each.distance, each.error_estimate, each.seconds
            notes = notes_of(trade.warnings + each.warnings, each.failure)
            yield [trade.id, each.method, each.inversion, *figures, *notes, *tags.cells(trade)]


def _distributions(result: DistributionResult) -> Rows:
    moments, tags = ("mean", "variance", "skewness", "excess_kurtosis"), Tags(result.results)
    yield tags.after("id", "level", "density", "cdf", "density_error", "cdf_error", *moments, "failure")
    for law in result.results:
        if law.failure:
            yield [law.id, *[None] * 9, law.failure.message, *tags.cells(law)]
            continue
        columns = np.array([law.levels, law.density, law.cdf, law.density_errors, law.cdf_errors])
        last = [*(getattr(law, name) for name in moments), None, *tags.cells(law)]
        for row in columns.T.tolist():
            yield [law.id, *(None if isnan(x) else x for x in row), *last]


def report_tables(report: Report) -> dict[str, Rows]:
    """By the names of their sheets."""
    from gpu_asian.files.flat.reports import tables_of  # a plain price never loads it

    return tables_of(report)


def flat_table(result: Result | Report) -> Rows:
    """The headings, and then the rows."""
    if isinstance(result, Report):
        return next(iter(report_tables(result).values()))
    if isinstance(result, GridResult):
        return _grid(result)
    if isinstance(result, PriceResult):
        return _trades(result)
    return _comparisons(result) if isinstance(result, CompareResult) else _distributions(result)


def chosen_table(result: Result | Report, *, fixings: bool, part: str | None) -> Rows:
    """The result's own table, its fixings, or a part of its Greeks."""
    if part is None:
        return fixings_table(result) if fixings else flat_table(result)
    if fixings:
        raise InputError("part", "the fixings are a table of their own", "Ask for one of the two at a time.")
    return greek_table(result, part)
