"""Prices a grid of averages by strikes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_asian.arrays import Floats
from gpu_asian.backends.interface import Progress, no_progress
from gpu_asian.backends.selection import select_backend
from gpu_asian.contracts.average import Average, label_of
from gpu_asian.contracts.schedule import Payoff
from gpu_asian.errors import InputError, at
from gpu_asian.pricing.book import Book, Cells, open_book
from gpu_asian.pricing.payment import already_paid
from gpu_asian.pricing.requests import GridRequest
from gpu_asian.pricing.results import GridResult
from gpu_asian.pricing.valuation import discounted, value_cells
from gpu_asian.values import LAST_YEAR, parse, valuation_date_needed


def grid(
    request: GridRequest | Mapping[str, Any], backend: str | None = None, *, progress: Progress | None = None
) -> GridResult:
    """Prices every strike of every row. A grid has no holes: it is returned whole, or not at all.

    Args:
        request: A `GridRequest`, or the same as a plain dict.
        backend: `auto`, `cuda`, `native` or `numpy`. The default is `GPU_ASIAN_BACKEND`, or else `auto`.
        progress: Called now and then with the share of the work done. If it raises, the work stops.

    Raises:
        InputError: The request is malformed, or a row cannot be priced.
        BackendError: The backend that was named cannot run here.
    """
    parsed = parse(GridRequest, request)
    engine, market = select_backend(backend), parsed.market
    averages = parsed.averages or _months(parsed)
    labels = [label_of(average) for average in averages]
    with np.errstate(all="ignore"):  # what overflows is caught by its value
        book = open_book(market, parsed.underlying, [Payoff(average) for average in averages])
        _require_every_row(parsed, book)
        strikes = _strikes(parsed, book)
        rows, columns = strikes.shape
        cells = Cells(
            rows=np.repeat(np.arange(rows), columns),
            strikes=strikes.ravel(),
            calls=np.full(strikes.size, parsed.option == "call"),
        )
        found = value_cells(book, cells, parsed.method, engine, progress or no_progress, whole_rows=True)
        found = discounted(found, market, book.fixings.schedule.end_times[cells.rows])
    if found.faults:
        cell, fault = min(found.faults.items())
        strike = "" if fault.code == "method_not_applicable" else f" at strike {cells.strikes[cell]:g}"
        cure = " ".join([fault.cure, *found.warnings]) if fault.code == "outside_model" else fault.cure
        raise InputError(
            fault.field, f"{fault.problem}, for {labels[cell // columns]}{strike}", cure, fault.code
        )
    methods = [method for method, about in found.methods.items() if about.size]
    return GridResult(
        backend=engine.name,
        method=methods[0] if len(methods) == 1 else "mixed",
        labels=labels,
        forwards=found.forwards[::columns],
        strikes=strikes,
        prices=found.values.reshape(strikes.shape),
        error_estimates=found.errors.reshape(strikes.shape),
        warnings=[
            *book.fixings.warnings(slice(None)),
            *(
                f"{text} ({len(about):,} of {strikes.size:,} prices)"
                for text, about in found.warnings.items()
            ),
        ],
    )


def _months(request: GridRequest) -> Sequence[Average]:
    today = request.market.valuation_date
    if today is None:
        raise valuation_date_needed("months are counted from it")
    first = today.year * 12 + today.month
    months = range(first, first + (request.months or 0))
    if months[-1] // 12 > LAST_YEAR:
        raise InputError("months", f"the grid runs past {LAST_YEAR}", "Ask for fewer months.")
    return [Average(period=f"{month // 12}-{month % 12 + 1:02}") for month in months]


def _require_every_row(request: GridRequest, book: Book) -> None:
    schedule, faults = book.fixings.schedule, dict(book.sums.faults)
    for row in np.flatnonzero(schedule.end_times < 0).tolist():
        faults[row] = already_paid("average", schedule.end_of(row), "Remove this row.")
    if not faults:
        return
    row, fault = min(faults.items())
    if fault.field.partition(".")[0] == "average":
        raise at(
            fault, "months" if request.months else f"averages[{row}]{fault.field.removeprefix('average')}"
        )
    if fault.code == "missing_contract" and request.months and row:
        cure = f"Set months to {row}, which is all that this curve covers, or add later contracts."
        raise InputError("months", fault.problem, cure, fault.code)
    raise fault


def _strikes(request: GridRequest, book: Book) -> Floats:
    if request.strikes:
        return np.tile(request.strikes, (len(book.payoffs), 1))
    if book.fixings.product is None:
        raise InputError(
            "strikes",
            "missing, and the underlying has no listed ladder",
            "List the strikes, or give the underlying a product.",
        )
    return book.fixings.product.strikes(book.sums.forwards)
