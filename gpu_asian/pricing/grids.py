"""Prices a grid of averages by strikes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_asian.arrays import Floats
from gpu_asian.backends.interface import Progress, no_progress
from gpu_asian.backends.selection import select_backend
from gpu_asian.contracts.average import Average, label_of
from gpu_asian.errors import InputError, at
from gpu_asian.pricing.fixings import Fixings, resolve_fixings
from gpu_asian.pricing.payment import already_paid
from gpu_asian.pricing.requests import GridRequest
from gpu_asian.pricing.results import GridResult
from gpu_asian.pricing.sums import Sums, reduce_to_sums
from gpu_asian.pricing.valuation import Cells, choose_method, discount_factors, value_cells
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
        fixings = resolve_fixings(market, parsed.underlying, averages)
        method = choose_method(parsed.method, fixings.underlying.model.kind)
        sums = reduce_to_sums(fixings, market.valuation_date)
        _require_every_row(parsed, fixings, sums)

        strikes = _strikes(parsed, fixings, sums)
        rows, columns = strikes.shape
        payments = fixings.schedule.times[fixings.schedule.offsets[1:] - 1]
        cells = Cells(
            rows=np.repeat(np.arange(rows), columns),
            strikes=strikes.ravel(),
            calls=np.full(strikes.size, parsed.option == "call"),
            discounts=np.repeat(discount_factors(market, payments), columns),
        )
        found = value_cells(sums, cells, method, engine, progress or no_progress, whole_rows=True)
    if found.faults:
        cell, fault = min(found.faults.items())
        where = f"{fault.problem} for {labels[cell // columns]} at strike {cells.strikes[cell]:g}"
        raise InputError(fault.field, where, fault.cure, fault.code)
    return GridResult(
        backend=engine.name,
        method=method.kind,
        labels=labels,
        forwards=sums.forwards,
        strikes=strikes,
        prices=found.prices.reshape(strikes.shape),
        error_estimates=found.errors.reshape(strikes.shape),
        warnings=[
            *fixings.warnings(slice(None)),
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


def _require_every_row(request: GridRequest, fixings: Fixings, sums: Sums) -> None:
    schedule, faults = fixings.schedule, dict(sums.faults)
    filled = np.flatnonzero(np.diff(schedule.offsets))
    for row in filled[schedule.times[schedule.offsets[filled + 1] - 1] < 0].tolist():
        faults[row] = already_paid(
            "average", schedule.days[schedule.offsets[row + 1] - 1], "Remove this row."
        )
    if not faults:
        return
    row, fault = min(faults.items())
    if fault.field == "average":
        raise at(fault, "months" if request.months else f"averages[{row}]")
    if fault.code == "missing_contract" and request.months and row:
        cure = f"Set months to {row}, which is all that this curve covers, or add later contracts."
        raise InputError("months", fault.problem, cure, fault.code)
    raise fault


def _strikes(request: GridRequest, fixings: Fixings, sums: Sums) -> Floats:
    if request.strikes:
        return np.tile(request.strikes, (len(sums.means), 1))
    if fixings.product is None:
        raise InputError(
            "strikes",
            "missing, and the underlying has no listed ladder",
            "List the strikes, or give the underlying a product.",
        )
    return fixings.product.strikes(sums.forwards)
