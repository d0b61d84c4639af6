"""Prices a grid of averages by strikes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.arrays import Floats, row_totals
from gpu_asian.backends.interface import Progress, no_progress, part_of
from gpu_asian.backends.selection import select_backend
from gpu_asian.contracts.average import Average, label_of, month_average
from gpu_asian.errors import InputError, at
from gpu_asian.market.snapshot import listing_for
from gpu_asian.pricing.intake import checked_payment
from gpu_asian.pricing.requests import GridRequest
from gpu_asian.pricing.resolution.book import Book, Cells
from gpu_asian.pricing.resolution.books import AnyBook, open_books, row_warnings
from gpu_asian.pricing.resolution.payment import default_payments
from gpu_asian.pricing.resolution.positions import position_of
from gpu_asian.pricing.results import GridResult
from gpu_asian.pricing.valuation.cells import discounted, value_cells
from gpu_asian.pricing.valuation.outcome import Outcome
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
    engine, averages = select_backend(backend), parsed.averages or _months(parsed)
    labels = [label_of(average) for average in averages]
    # A strip is a row for each month, and then their mean.
    listed = [(row, month) for row, each in enumerate(averages) for month in each.months() or [each]]
    with np.errstate(all="ignore"):  # what overflows is caught by its value
        parts = _parts(parsed, listed)
        owners = np.array([listed[place][0] for part in parts for place in part.places])
        shares = 1 / np.bincount(owners)[owners]
        forwards = np.concatenate([part.book.forwards[part.rows] for part in parts])
        strikes = _strikes(parsed, row_totals(owners, forwards * shares, len(labels)))
        found, done = Outcome.blank(len(owners) * (columns := strikes.shape[1])), 0
        for book, rows, _, payments in parts:
            cells = Cells(
                rows=np.repeat(rows, columns),
                strikes=strikes[owners[done : done + len(rows)]].ravel(),
                calls=np.full(len(rows) * columns, parsed.option == "call"),
            )
            watch = part_of(progress or no_progress, done / len(owners), len(rows) / len(owners))
            part = value_cells(book, cells, parsed.method, engine, watch, whole_rows=True)
            found.put(
                done * columns + np.arange(len(cells.rows)),
                discounted(part, parsed.market, np.repeat(payments, columns)),
            )
            found.methods.update({method: about for method, about in part.methods.items() if about.size})
            done += len(rows)
    if found.faults:
        cell, fault = min(found.faults.items())
        row, column = owners[cell // columns], cell % columns
        strike = "" if fault.code == "method_not_applicable" else f" at strike {strikes[row, column]:g}"
        cure = " ".join([fault.cure, *found.warnings]) if fault.code == "outside_model" else fault.cure
        raise InputError(fault.field, f"{fault.problem}, for {labels[row]}{strike}", cure, fault.code)

    def means(values: Floats) -> Floats:
        if np.array_equal(owners, np.arange(len(labels))):
            return values.reshape(strikes.shape)
        totals = np.zeros(strikes.shape)
        np.add.at(totals, owners, values.reshape(-1, columns) * shares[:, None])
        return totals

    warnings = [text for part in parts for text in row_warnings(part.book, part.rows)]
    if len(owners) < len(listed):
        warnings.append("averages: months that have paid are left out of their strips.")
    warnings += [
        f"{text} ({len(about):,} of {len(found.values):,} prices)" for text, about in found.warnings.items()
    ]
    return GridResult(
        backend=engine.name,
        method=next(iter(found.methods)) if len(found.methods) == 1 else "mixed",
        labels=labels,
        forwards=means(found.forwards)[:, columns // 2],
        strikes=strikes,
        prices=means(found.values),
        error_estimates=means(found.errors),
        warnings=warnings,
    )


def _months(request: GridRequest) -> Sequence[Average]:
    today = request.market.valuation_date
    if today is None:
        raise valuation_date_needed("months are counted from it")
    first = today.year * 12 + today.month
    months = range(first, first + (request.months or 0))
    if months[-1] // 12 > LAST_YEAR:
        raise InputError("months", f"the grid runs past {LAST_YEAR}", "Ask for fewer months.")
    return [month_average(f"{month // 12}-{month % 12 + 1:02}") for month in months]


class _Part(NamedTuple):
    """A book's rows that are still to pay: their places among all the months, and when each pays."""

    book: AnyBook
    rows: list[int]
    places: list[int]
    payments: list[float]


def _parts(request: GridRequest, listed: list[tuple[int, Average]]) -> list[_Part]:
    """Every row that is still to pay. The first that cannot be priced spoils the grid."""
    positions = [position_of(request.market, request, average) for _, average in listed]
    parts, faults = [], dict[int, InputError]()
    for places, book in open_books(request.market, positions):
        if isinstance(book, InputError):
            raise book
        if (
            isinstance(book, Book)
            and not book.faults
            and (times := default_payments(book.fixings)).min() >= 0
        ):
            parts.append(_Part(book, list(range(len(places))), places, times.tolist()))
            continue
        parts.append(part := _Part(book, [], [], []))
        for row, place in enumerate(places):
            try:
                part.payments.append(checked_payment(book, row, None, None)[1])
            except InputError as fault:
                owner = listed[place][0]
                if not (fault.code == "expired" and listed[place + 1 :] and listed[place + 1][0] == owner):
                    faults.setdefault(owner, fault)
                continue
            part.rows.append(row)
            part.places.append(place)
    if faults:
        raise _named(request, *min(faults.items()))
    return [part for part in parts if part.rows]


def _named(request: GridRequest, row: int, fault: InputError) -> InputError:
    if fault.field.partition(".")[0] == "average":
        return at(
            fault, "months" if request.months else f"averages[{row}]{fault.field.removeprefix('average')}"
        )
    if fault.code == "missing_contract" and request.months and row:
        cure = f"Set months to {row}, which is all that this curve covers, or add later contracts."
        return InputError("months", fault.problem, cure, fault.code)
    return fault


def _strikes(request: GridRequest, forwards: Floats) -> Floats:
    if request.strikes:
        return np.tile(request.strikes, (len(forwards), 1))
    listing = (
        listing_for(request.market, request.underlying) if request.underlying and not request.fx else None
    )
    if not (listing and listing.terms.ladder):
        cure = "List the strikes. Or, if it is one underlying in its own currency, give it a product."
        raise InputError("strikes", "missing, and there is no listed ladder for this", cure)
    return listing.strikes(forwards)
