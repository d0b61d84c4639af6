"""Prices a list of trades."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from gpu_asian.backends.interface import Backend, Progress, no_progress, part_of
from gpu_asian.backends.selection import select_backend
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError, at
from gpu_asian.pricing.fixings import Fixings, resolve_fixings
from gpu_asian.pricing.payment import payment_of
from gpu_asian.pricing.requests import PriceRequest
from gpu_asian.pricing.results import Failure, Fixing, PriceResult, TradeResult
from gpu_asian.pricing.sums import reduce_to_sums
from gpu_asian.pricing.valuation import Cells, choose_method, discount_factors, value_cells
from gpu_asian.validation import SHAPE_FAULTS
from gpu_asian.values import parse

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
    parsed, numbers, results = _parse_book(request)
    engine = select_backend(backend)
    books: dict[str, dict[int, Trade]] = defaultdict(dict)
    for number, trade in zip(numbers, parsed.trades, strict=True):
        books[trade.underlying][number] = trade
    for i, (name, book) in enumerate(books.items()):
        watch = part_of(progress or no_progress, i / len(books), 1 / len(books))
        with np.errstate(all="ignore"):  # what overflows is caught by its value
            results |= _price_book(parsed, name, book, engine, watch)
    return PriceResult(backend=engine.name, results=[results[number] for number in sorted(results)])


def _failed(number: int, trade_id: str | None, fault: InputError) -> TradeResult:
    if not fault.field.startswith(("market.", "method", "trades[")):
        fault = at(fault, f"trades[{number}].{fault.field}")
    return TradeResult(
        id=trade_id, failure=Failure(code=fault.code, field=fault.field, message=fault.message)
    )


def _parse_book(request: object) -> tuple[PriceRequest, Sequence[int], dict[int, TradeResult]]:
    """The request less the trades that hold a bad value, the others' numbers, and those trades' failures.

    A fault outside the trades, or in the shape of one, spoils the request. So does having no trade left.
    """
    try:
        parsed = parse(PriceRequest, request)
    except InputError as error:
        if not isinstance(request, Mapping) or not isinstance(trades := request.get("trades"), Sequence):
            raise
        failures: dict[int, TradeResult] = {}
        for fault in (error, *error.others):
            found = re.match(r"trades\[(\d+)\]\.", fault.field)
            if not found or fault.code in SHAPE_FAULTS:
                raise
            number = int(found[1])
            failures.setdefault(number, _failed(number, trades[number].get("id"), fault))
        numbers = [number for number in range(len(trades)) if number not in failures]
        if not numbers:
            raise
        return parse(PriceRequest, {**request, "trades": [trades[i] for i in numbers]}), numbers, failures
    return parsed, range(len(parsed.trades)), {}


def _price_book(
    request: PriceRequest, name: str, book: dict[int, Trade], backend: Backend, progress: Progress
) -> dict[int, TradeResult]:
    """Prices the trades on one underlying. Those with the same average share a row."""
    market = request.market
    averages = {average: row for row, average in enumerate(dict.fromkeys(t.average for t in book.values()))}
    try:
        fixings = resolve_fixings(market, name, list(averages))
        method = choose_method(request.method, fixings.underlying.model.kind)
    except InputError as fault:
        return {number: _failed(number, trade.id, fault) for number, trade in book.items()}
    sums = reduce_to_sums(fixings, market.valuation_date)

    results: dict[int, TradeResult] = {}
    sound: list[tuple[int, int, date | float, float]] = []
    for number, trade in book.items():
        row = averages[trade.average]
        try:
            if row in fixings.schedule.faults:
                raise sums.faults[row]
            # An option that has paid needs no fixings, so that is said first.
            payment = payment_of(trade, fixings.schedule, row, market.valuation_date)
            if row in sums.faults:
                raise sums.faults[row]
            sound.append((row, number, *payment))
        except InputError as fault:
            results[number] = _failed(number, trade.id, fault.with_traceback(None))
    if not sound:
        return results

    rows, numbers, moments, times = zip(*sorted(sound), strict=True)
    cells = Cells(
        rows=np.array(rows),
        strikes=np.array([book[number].strike for number in numbers]),
        calls=np.array([book[number].option == "call" for number in numbers]),
        discounts=discount_factors(market, np.array(times)),
    )
    found = value_cells(sums, cells, method, backend, progress, whole_rows=False)
    notes: dict[int, list[str]] = defaultdict(list)
    unresolved = np.flatnonzero((found.paths > 0) & (found.prices < found.errors))
    for text, about in (*found.warnings.items(), (_UNRESOLVED, unresolved)):
        for cell in about.tolist():
            notes[cell].append(text)

    forwards, offsets = sums.forwards.tolist(), fixings.schedule.offsets.tolist()
    for cell, (row, number, moment) in enumerate(zip(rows, numbers, moments, strict=True)):
        trade, span = book[number], slice(offsets[row], offsets[row + 1])
        if cell in found.faults:
            results[number] = _failed(number, trade.id, found.faults[cell])
            continue
        results[number] = TradeResult(
            id=trade.id,
            price=found.prices[cell],
            value=found.prices[cell] * trade.quantity,
            forward=forwards[row],
            method=method.kind,
            error_estimate=found.errors[cell],
            paths=int(found.paths[cell]) or None,
            warnings=fixings.warnings(span) + notes[cell],
            fixings=_explain(fixings, span) if request.explain else None,
            payment=moment if request.explain else None,
        )
    return results


def _explain(fixings: Fixings, span: slice) -> list[Fixing]:
    days, contracts = fixings.schedule.days[span], fixings.contracts[span]
    if fixings.product and not np.isnat(days[0]):
        contracts = fixings.product.first_nearby(days)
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
            fixings.schedule.times[span].tolist(),
            contracts.astype(str).tolist(),
            fixings.schedule.weights[span].tolist(),
            fixings.prices[span].tolist(),
            fixings.known[span].tolist(),
            strict=True,
        )
    ]
