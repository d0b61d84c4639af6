"""Prices a list of trades."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from gpu_asian.backends.interface import Backend, Progress, no_progress, part_of
from gpu_asian.backends.selection import select_backend
from gpu_asian.contracts.schedule import Payoff
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError
from gpu_asian.pricing.book import Cells, open_book
from gpu_asian.pricing.fixings import Fixings
from gpu_asian.pricing.intake import checked_payment, failed, parse_trades, payoff_of
from gpu_asian.pricing.requests import PriceRequest
from gpu_asian.pricing.results import Fixing, PriceResult, TradeResult
from gpu_asian.pricing.valuation import discounted, value_cells

_UNRESOLVED = "method.paths: too few paths end in the money to tell this price from zero. Raise paths."


def price(
    request: PriceRequest | Mapping[str, Any], backend: str | None = None, *, progress: Progress | None = None
) -> PriceResult:
    """Prices each trade of a request. A trade that cannot be priced gets a `failure`, and stops no other.

    Args:
        request: A `PriceRequest`, or the same as a plain dict.
        backend: `auto`, `cuda`, `native` or `numpy`. The default is `GPU_ASIAN_BACKEND`, or else `auto`.
        progress: Called now and then with the share of the work done. If it raises, the work stops.

    Raises:
        InputError: The request is malformed.
        BackendError: The backend that was named cannot run here.
    """
    parsed, trades, results = parse_trades(PriceRequest, request)
    engine = select_backend(backend)
    results |= price_trades(parsed, trades, engine, progress or no_progress)
    return PriceResult(backend=engine.name, results=[results[number] for number in sorted(results)])


def price_trades(
    request: PriceRequest, trades: dict[int, Trade], backend: Backend, progress: Progress
) -> dict[int, TradeResult]:
    """Prices these of the request's trades, which are keyed by their places in it."""
    books: dict[str, dict[int, Trade]] = defaultdict(dict)
    for number, trade in trades.items():
        books[trade.underlying][number] = trade
    results: dict[int, TradeResult] = {}
    for i, (name, book) in enumerate(books.items()):
        with np.errstate(all="ignore"):  # what overflows is caught by its value
            results |= _price_book(
                request, name, book, backend, part_of(progress, i / len(books), 1 / len(books))
            )
    return results


def _price_book(
    request: PriceRequest, name: str, trades: dict[int, Trade], backend: Backend, progress: Progress
) -> dict[int, TradeResult]:
    """Prices the trades on one underlying. Those with the same payoff share a row."""
    payoffs: dict[Payoff, int] = {}
    row_of = {number: payoffs.setdefault(payoff_of(each), len(payoffs)) for number, each in trades.items()}
    try:
        book = open_book(request.market, name, list(payoffs))
    except InputError as fault:
        return {number: failed(number, trade.id, fault) for number, trade in trades.items()}

    results: dict[int, TradeResult] = {}
    sound: list[tuple[int, int, date | float, float]] = []
    for number, trade in trades.items():
        try:
            sound.append((row_of[number], number, *checked_payment(trade, book, row_of[number])))
        except InputError as fault:
            results[number] = failed(number, trade.id, fault.with_traceback(None))
    if not sound:
        return results

    rows, numbers, moments, times = zip(*sorted(sound), strict=True)
    cells = Cells(
        rows=np.array(rows),
        strikes=np.array([trades[number].strike for number in numbers]),
        calls=np.array([trades[number].option == "call" for number in numbers]),
    )
    found = value_cells(book, cells, request.method, backend, progress, whole_rows=False)
    found = discounted(found, request.market, np.array(times))
    found.warn(_UNRESOLVED, np.flatnonzero((found.paths > 0) & (found.values < found.errors)))
    notes: dict[int, list[str]] = defaultdict(list)
    for text, about in found.warnings.items():
        for cell in about.tolist():
            notes[cell].append(text)
    methods = {cell: method for method, about in found.methods.items() for cell in about.tolist()}

    offsets = book.fixings.schedule.offsets.tolist()
    for cell, (row, number, moment) in enumerate(zip(rows, numbers, moments, strict=True)):
        trade, span = trades[number], slice(offsets[row], offsets[row + 1])
        warnings = book.fixings.warnings(span) + notes[cell]
        if cell in found.faults:
            results[number] = failed(number, trade.id, found.faults[cell], warnings)
            continue
        results[number] = TradeResult(
            id=trade.id,
            price=found.values[cell],
            value=found.values[cell] * trade.quantity,
            forward=found.forwards[cell],
            method=methods[cell],
            error_estimate=None if np.isnan(found.errors[cell]) else found.errors[cell],
            paths=int(found.paths[cell]) or None,
            warnings=warnings,
            fixings=_explain(book.fixings, row) if request.explain else None,
            payment=moment if request.explain else None,
        )
    return results


def _explain(fixings: Fixings, row: int) -> list[Fixing]:
    """A continuous average has no fixings to list."""
    schedule = fixings.schedule
    shown = np.arange(*schedule.offsets[row : row + 2])
    shown = shown[schedule.terminal[shown] | ~schedule.continuous[row]]
    days, contracts = schedule.days[shown], fixings.contracts[shown]
    if fixings.product and (dated := ~np.isnat(days)).any():
        contracts[dated] = fixings.product.first_nearby(days[dated])
    return [
        Fixing(
            date=day,
            time=time,
            contract=None if month == "NaT" else month,
            weight=weight,
            price=price,
            known=known,
        )
        for day, time, month, weight, price, known in zip(
            days.tolist(),
            schedule.times[shown].tolist(),
            contracts.astype(str).tolist(),
            (schedule.weights[shown] * schedule.signs(shown)).tolist(),
            fixings.prices[shown].tolist(),
            fixings.known[shown].tolist(),
            strict=True,
        )
    ]
