"""Takes in a list of trades, so that one that cannot be priced stops no other."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import TypeVar

from gpu_asian.contracts.schedule import Payoff
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError, at
from gpu_asian.pricing.book import Book
from gpu_asian.pricing.payment import payment_of
from gpu_asian.pricing.requests import PriceRequest
from gpu_asian.pricing.results import Failure, TradeResult
from gpu_asian.validation import SHAPE_FAULTS
from gpu_asian.values import parse

RequestT = TypeVar("RequestT", bound=PriceRequest)


def failed(number: int, trade_id: str | None, fault: InputError, warnings: Sequence[str] = ()) -> TradeResult:
    """The result of a trade that has no price."""
    if not fault.field.startswith(("market.", "method", "trades[")):
        fault = at(fault, f"trades[{number}].{fault.field}")
    failure = Failure(code=fault.code, field=fault.field, message=fault.message)
    return TradeResult(id=trade_id, failure=failure, warnings=list(warnings))


def parse_trades(
    kind: type[RequestT], request: object
) -> tuple[RequestT, dict[int, Trade], dict[int, TradeResult]]:
    """The request, its sound trades by their numbers, and the failures of those that hold a bad value.

    A fault outside the trades, or in the shape of one, spoils the request. So does having no trade left.
    """
    if isinstance(request, PriceRequest) and not isinstance(request, kind):
        request = dict(request)
    try:
        parsed = parse(kind, request)
    except InputError as error:
        if not isinstance(request, Mapping) or not isinstance(trades := request.get("trades"), Sequence):
            raise
        failures: dict[int, TradeResult] = {}
        for fault in (error, *error.others):
            found = re.match(r"trades\[(\d+)\]\.", fault.field)
            if not found or fault.code in SHAPE_FAULTS:
                raise
            number = int(found[1])
            failures.setdefault(number, failed(number, trades[number].get("id"), fault))
        numbers = [number for number in range(len(trades)) if number not in failures]
        if not numbers:
            raise
        parsed = parse(kind, {**request, "trades": [trades[i] for i in numbers]})
        return parsed, dict(zip(numbers, parsed.trades, strict=True)), failures
    return parsed, dict(enumerate(parsed.trades)), {}


def payoff_of(trade: Trade) -> Payoff:
    """What the trade is an option on. Only a floating strike's depends on the expiry."""
    floating = trade.style == "average_strike"
    return Payoff(trade.average, floating, trade.expiry if floating else None)


def checked_payment(trade: Trade, book: Book, row: int) -> tuple[date | float, float]:
    """The trade's payment, as `payment_of` gives it, or else the fault that stops its row."""
    if row in book.fixings.schedule.faults:
        raise book.sums.faults[row]
    # An option that has paid needs no fixings, so that is said first.
    payment = payment_of(trade, book.fixings.schedule, row, book.market.valuation_date)
    if row in book.sums.faults:
        raise book.sums.faults[row]
    return payment
