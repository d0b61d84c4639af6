"""Adds up a book's Greeks, as far as they are in the same units."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gpu_asian.base.arrays import Floats
from gpu_asian.base.values import unchecked
from gpu_asian.market.snapshot import Market
from gpu_asian.plan.positions import legs_of
from gpu_asian.pricing.greeks.reports import joined_buckets, weighted_sum
from gpu_asian.pricing.greeks.terms import further_terms, period_of
from gpu_asian.pricing.requests import PriceRequest
from gpu_asian.pricing.results import (
    Greeks,
    Hedge,
    LeftOut,
    Total,
    Totals,
    TradePosition,
    TradeResult,
)

if TYPE_CHECKING:
    from gpu_asian.contracts.kinds import AnyTrade
    from gpu_asian.plan.bookings import Booking


def _subject(market: Market, trade: AnyTrade) -> str:
    """What a trade is on, by the market's own names. Any number of legs on one underlying are on that."""
    legs = sorted(legs_of(market, trade), key=lambda leg: (leg[1] < 0, leg[0]))
    if len({name for name, _ in legs}) == 1:
        return legs[0][0]
    terms = []
    for name, weight in legs:
        multiple = name if abs(weight) == 1 else f"{abs(weight):g} {name}"
        terms += ["-" if weight < 0 else "+", multiple]
    return " ".join(terms).removeprefix("+ ")


def _reason(result: TradeResult, wanted: Sequence[str], *, converted: bool) -> str | None:
    if result.failure:
        return result.failure.message
    lacking = [x for x in wanted if getattr(result.greeks, x) is None and (converted or x != "fx_delta")]
    return f"greeks: it has no {', '.join(lacking)}. See its warnings." if lacking else None


def _parts(
    booking: Booking, result: TradeResult, units: Floats
) -> Iterator[tuple[AnyTrade, TradeResult, float]]:
    """Each contract within it that is still to pay, with its result and its units."""
    if result.trades is None:
        if not result.failure:
            yield booking.contract, result, float(units[booking.options].sum())
        return
    for part, part_result in zip(booking.parts, result.trades, strict=True):
        yield from _parts(part, part_result, units)


class _Member(NamedTuple):
    """A trade, or one within a structure, in a total. `number` is the whole trade's place."""

    number: int
    underlying: str
    fx: str | None
    units: float
    value: float
    greeks: Greeks


def _groups(members: Sequence[_Member], **owner: Any) -> list[Total]:
    groups: dict[tuple[str, str | None], list[_Member]] = defaultdict(list)
    for member in members:
        groups[member.underlying, member.fx].append(member)
    return [
        Total(
            underlying=underlying,
            fx=fx,
            trades=len({member.number for member in own}),
            value=sum(member.value for member in own),
            greeks=weighted_sum([member.greeks for member in own], [member.units for member in own]),
            **owner,
        )
        for (underlying, fx), own in groups.items()
    ]


def _by_owner(members: Sequence[_Member], trades: Mapping[int, AnyTrade], field: str) -> list[Total] | None:
    """In the order of their names, with the trades that have none last."""
    by_owner: dict[str | None, list[_Member]] = defaultdict(list)
    for member in members:
        by_owner[getattr(trades[member.number], field)].append(member)
    if by_owner.keys() <= {None}:
        return None
    owners = sorted(by_owner, key=lambda owner: (owner is None, owner or ""))
    return [total for owner in owners for total in _groups(by_owner[owner], **{field: owner})]


def _position(
    number: int, trade: AnyTrade, subject: str | None, result: TradeResult, units: float
) -> TradePosition:
    fields = vars(trade)
    strike = fields.get("strike") if result.strike is None else result.strike
    position = {
        "trade": number,
        "book": trade.book,
        "counterparty": trade.counterparty,
        "kind": fields.get("kind", "option"),
        "underlying": subject,
        "fx": trade.fx.underlying if trade.fx else None,
        "option": fields.get("option"),
        "strike": strike if isinstance(strike, float) else None,
        "period": period_of(fields),
        "terms": further_terms(fields),
        "trade_date": trade.trade_date,
        "premium": trade.premium,
        "quantity": units if units == units else None,
    }
    return unchecked(TradePosition, position)


def totals_of(
    request: PriceRequest,
    trades: Mapping[int, AnyTrade],
    results: Sequence[TradeResult],
    units: Sequence[float],
    bookings: Mapping[int, Booking],
    option_units: Floats,
) -> Totals:
    """Of every trade's result. A structure's trades each go to the group of their own underlying.

    Args:
        trades: The sound ones, by their places.
        units, option_units: Those still to pay: that each trade's price is for, and of each option.
    """
    subjects: dict[object, str] = {}

    def subject_of(trade: AnyTrade) -> str:
        key = trade.underlying, trade.legs
        if key not in subjects:
            subjects[key] = _subject(request.market, trade)
        return subjects[key]

    members, left_out, positions = [], [], []
    for number, result in enumerate(results):
        trade = trades.get(number)
        if trade:
            subject = subject_of(trade) if trade.legs and not result.failure else trade.underlying
            positions.append(_position(number, trade, subject, result, units[number]))
        reason = _reason(result, request.greeks, converted=bool(trade and trade.fx))
        if reason:
            left_out.append(LeftOut(trade=number, id=result.id, reason=reason))
            continue
        assert trade is not None
        whole = [(trade, result, units[number])]
        for part, own, size in _parts(bookings[number], result, option_units) if result.trades else whole:
            assert own.greeks is not None
            fx = part.fx.underlying if part.fx else None
            members.append(_Member(number, subject_of(part), fx, size, own.value or 0.0, own.greeks))

    groups, hedges = _groups(members), None
    if "delta_by_contract" in request.greeks:
        netted = joined_buckets((0.0, group.greeks.delta_by_contract or ()) for group in groups)
        in_lots = [(bucket, bucket.lots) for bucket in netted if bucket.lots is not None]
        hedges = [Hedge(underlying=x.underlying, contract=x.contract, lots=size) for x, size in in_lots]
    return Totals(
        groups=groups,
        hedges=hedges,
        left_out=left_out,
        by_book=_by_owner(members, trades, "book"),
        by_counterparty=_by_owner(members, trades, "counterparty"),
        positions=positions,
    )
