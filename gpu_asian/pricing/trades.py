"""Prices a list of trades."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.backends.interface import Backend, Progress, no_progress, part_of
from gpu_asian.backends.selection import select_backend
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError
from gpu_asian.pricing.explanation import explain
from gpu_asian.pricing.intake import checked_payment, failed, parse_trades
from gpu_asian.pricing.requests import PriceRequest
from gpu_asian.pricing.resolution.book import Cells
from gpu_asian.pricing.resolution.books import AnyBook, open_books, row_warnings
from gpu_asian.pricing.resolution.payment import When
from gpu_asian.pricing.resolution.positions import Position, lot_of, position_of
from gpu_asian.pricing.results import PriceResult, TradeResult
from gpu_asian.pricing.valuation.cells import discounted, value_cells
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
    parsed, trades, results = parse_trades(PriceRequest, request)
    engine = select_backend(backend)
    results |= price_trades(parsed, trades, engine, progress or no_progress)
    return PriceResult(backend=engine.name, results=[results[number] for number in sorted(results)])


class _Ticket(NamedTuple):
    """One option: a trade, or a month of a strip."""

    number: int
    trade: Trade
    quantity: float
    month: str | None


def _tickets(
    request: PriceRequest, trades: dict[int, Trade], failures: dict[int, TradeResult]
) -> dict[Position, list[_Ticket]]:
    """Trades on the same terms share their positions, which are worked out once."""
    tickets: dict[Position, list[_Ticket]] = defaultdict(list)
    seen: dict[object, list[tuple[str | None, list[_Ticket]]]] = {}
    lots: dict[object, float] = {}
    for number, trade in trades.items():
        what = trade.underlying, trade.legs
        terms = what, trade.average, trade.style, trade.expiry, trade.fx
        try:
            if (months := seen.get(terms)) is None:
                averages = [(each.period, each) for each in trade.average.months()] or [(None, trade.average)]
                months = seen[terms] = [
                    (month, tickets[position_of(request.market, trade, each)]) for month, each in averages
                ]
            if trade.lots is not None and what not in lots:
                lots[what] = lot_of(request.market, trade)
        except InputError as fault:
            failures[number] = failed(number, trade.id, fault)
            continue
        quantity = trade.quantity if trade.lots is None else trade.lots * lots[what]
        for month, sharing in months:
            sharing.append(_Ticket(number, trade, quantity, month))
    return {position: sharing for position, sharing in tickets.items() if sharing}


def price_trades(
    request: PriceRequest, trades: dict[int, Trade], backend: Backend, progress: Progress
) -> dict[int, TradeResult]:
    """Prices these of the request's trades, which are keyed by their places in it."""
    results: dict[int, TradeResult] = {}
    strips: dict[int, list[TradeResult]] = defaultdict(list)
    tickets, done = _tickets(request, trades, results), 0.0
    by_place = list(tickets.values())
    with np.errstate(all="ignore"):  # what overflows is caught by its value
        for places, book in open_books(request.market, list(tickets)):
            rows, share = [by_place[place] for place in places], len(places) / len(by_place)
            for ticket, result in _price_book(request, book, rows, backend, part_of(progress, done, share)):
                if ticket.month:
                    strips[ticket.number].append(result)
                else:
                    results[ticket.number] = result
            done += share
    return results | {number: _strip(trades[number], months) for number, months in strips.items()}


def _price_book(
    request: PriceRequest,
    book: AnyBook | InputError,
    rows: list[list[_Ticket]],
    backend: Backend,
    progress: Progress,
) -> Iterator[tuple[_Ticket, TradeResult]]:
    if isinstance(book, InputError):
        yield from (
            (each, failed(each.number, each.month or each.trade.id, book)) for row in rows for each in row
        )
        return
    payment = cache(lambda row, expiry, paid: checked_payment(book, row, expiry, paid))
    sound: list[tuple[int, _Ticket, When, float]] = []
    for row, tickets in enumerate(rows):
        for ticket in tickets:
            try:
                sound.append((row, ticket, *payment(row, ticket.trade.expiry, ticket.trade.payment)))
            except InputError as fault:
                yield (
                    ticket,
                    failed(ticket.number, ticket.month or ticket.trade.id, fault.with_traceback(None)),
                )
    if not sound:
        return

    places, priced, moments, times = zip(*sound, strict=True)
    cells = Cells(
        rows=np.array(places),
        strikes=np.array([each.trade.strike for each in priced]),
        calls=np.array([each.trade.option == "call" for each in priced]),
    )
    found = value_cells(book, cells, request.method, backend, progress, whole_rows=False)
    found = discounted(found, request.market, np.array(times))
    found.warn(_UNRESOLVED, np.flatnonzero((found.paths > 0) & (found.values < found.errors)))
    assumed = {row: row_warnings(book, [row]) for row in set(places)}
    notes = [assumed[row].copy() for row in places]
    for text, about in found.warnings.items():
        for cell in about.tolist():
            notes[cell].append(text)
    methods = {cell: method for method, about in found.methods.items() for cell in about.tolist()}

    figures = zip(
        *(each.tolist() for each in (found.values, found.forwards, found.errors, found.paths)), strict=True
    )
    for cell, (ticket, (value, forward, error, paths)) in enumerate(zip(priced, figures, strict=True)):
        name = ticket.month or ticket.trade.id
        if cell in found.faults:
            yield ticket, failed(ticket.number, name, found.faults[cell], notes[cell])
            continue
        fields = {
            "id": name,
            "price": value,
            "value": value * ticket.quantity,
            "forward": forward,
            "method": methods[cell],
            "error_estimate": error if error == error else None,
            "paths": paths or None,
            "warnings": notes[cell],
            "fixings": explain(book, places[cell]) if request.explain else None,
            "payment": moments[cell] if request.explain else None,
        }
        yield ticket, parse(TradeResult, fields)


def _joined(warnings: Iterable[str]) -> list[str]:
    """Each once. Those that differ only in the months or days that they list become one."""
    lists: dict[tuple[str, str], set[str]] = defaultdict(set)
    for text in warnings:
        found = re.fullmatch(r"(.* for )([0-9, -]+)(; .*)", text)
        lists[(found[1], found[3]) if found else (text, "")].update(found[2].split(", ") if found else ())
    return [start + ", ".join(sorted(listed)) + end for (start, end), listed in lists.items()]


def _strip(trade: Trade, months: list[TradeResult]) -> TradeResult:
    """Months that have paid are left out. Errors are added, since the months share their random numbers."""
    months.sort(key=lambda each: each.id or "")
    live = [each for each in months if not (each.failure and each.failure.code == "expired")] or months[-1:]
    warnings = _joined(text for each in live for text in each.warnings)
    if failure := next((each.failure for each in live if each.failure), None):
        return TradeResult(id=trade.id, failure=failure, warnings=warnings, months=live)
    if paid := len(months) - len(live):
        warnings.append(
            f"average.period: {paid} of its months have paid; the price is the mean of the other {len(live)}."
        )
    errors = [each.error_estimate for each in live if each.error_estimate is not None]
    return TradeResult(
        id=trade.id,
        price=fmean(each.price or 0.0 for each in live),
        value=sum(each.value or 0.0 for each in live),
        forward=fmean(each.forward or 0.0 for each in live),
        method=max(
            live, key=lambda each: np.inf if each.error_estimate is None else each.error_estimate
        ).method,
        error_estimate=fmean(errors) if len(errors) == len(live) else None,
        paths=max(each.paths or 0 for each in live) or None,
        warnings=warnings,
        months=live,
    )
