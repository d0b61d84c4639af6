"""Sorts a list of trades into options, by the position that each is on."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, row_totals
from gpu_asian.contracts.average import Average
from gpu_asian.contracts.periods import is_balance
from gpu_asian.contracts.trade import Trade
from gpu_asian.contracts.volumes import Volume
from gpu_asian.errors import InputError
from gpu_asian.market.snapshot import Market
from gpu_asian.plan.layouts import Claims, PlannerOf
from gpu_asian.plan.payments import Settlement
from gpu_asian.plan.positions import Position, positions_of
from gpu_asian.plan.strips import strip_of, volume_in
from gpu_asian.tables.notes import Note, Notes

if TYPE_CHECKING:
    from gpu_asian.contracts.kinds import AnyTrade
    from gpu_asian.plan.bookings import Booking, Bookings

_terms_of = itemgetter("underlying", "legs", "style", "expiry", "fx", "quantity_per")


@dataclass(frozen=True, slots=True, kw_only=True)
class OptionTable:
    """The options in some trades, in their order: a trade is one, and a strip has one for each month.

    A contract that has a `kind` has one for each period of each of its parts, whatever those pay.
    They are held in columns. In a large book, an object for each would keep the garbage collector busy.

    Attributes:
        positions: Each once.
        position_ids: (options,) among the positions.
        trade_ids: (options,) the trade's place in the request.
        labels: (options,) the trade's own id, or the month of a strip.
        strikes: (options,) a relative one is NaN until a market sets it.
        weights: (options,) in proportion to the quantities of a strip's months, even if those are zero.
            In a structure they have the signs of its ratios.
        strips: The options of each `Trade` that is a strip.
        settlements: Of each option whose trade gives an expiry or a payment.
        relative: The strike and the `trade_date` of each `Trade` whose strike is relative.
        premiums: (options,) NaN where the trade gives none. None if no trade does.
        notes: By option, how its trade's terms were read.
        faults: Why a trade has no options, or no strike.
        bookings: Of each trade that has a `kind`.
        unsolved: The trades that have a strike of "solve" which is not yet found.
        claims: None if every option is a plain call or put.
        bases: (options,) the weights that a trade's price is over, if any trade is a structure.
    """

    positions: list[Position]
    position_ids: Ints
    trade_ids: Ints
    labels: list[str | None]
    strikes: Floats
    calls: Flags
    quantities: Floats
    weights: Floats
    strips: dict[int, range]
    settlements: dict[int, Settlement]
    relative: dict[int, tuple[str, date | None]]
    premiums: Floats | None
    notes: Notes
    faults: dict[int, InputError]
    bookings: dict[int, Booking] = field(default_factory=dict)
    unsolved: tuple[int, ...] = ()
    claims: Claims | None = None
    bases: Floats | None = None

    def totals(self, figures: Floats, trade_count: int) -> Floats:
        """(trades,) from a figure for each option."""
        return row_totals(self.trade_ids, figures, trade_count)

    def basis_shares(self) -> Floats:
        """(options,) how much of each one's quantity is among the units that its trade's price is for."""
        if self.bases is None:
            return np.ones(len(self.weights))
        shares: Floats = np.divide(
            self.bases, self.weights, out=np.zeros(len(self.weights)), where=self.weights != 0
        )
        return shares

    def divisors(self, counted: Flags, trade_count: int) -> Floats:
        """(trades,) the weight that the price of each one's counted options is for; 0 if it has none."""
        if self.bases is None:
            return self.totals(self.weights * counted, trade_count)
        divisors = self.totals(self.bases * counted, trade_count)
        outlived = (divisors == 0) & (self.totals(abs(self.weights) * counted, trade_count) > 0)
        return np.where(outlived, self.totals(self.bases, trade_count), divisors)

    def means(
        self, figures: Floats, counted: Flags, trade_count: int, weights: Floats | None = None
    ) -> Floats:
        """(trades,) over the counted options, by their weights or by these. NaN for a trade that has none."""
        weighted = figures * (self.weights if weights is None else weights)
        totals = self.totals(np.where(counted, weighted, 0.0), trade_count)
        divisors = self.divisors(counted, trade_count)
        means: Floats = np.divide(totals, divisors, out=np.full(trade_count, np.nan), where=divisors > 0)
        return means

    def strike_of(self, trade_id: int) -> float | None:
        """A trade's, or for a structure the one that was solved for. None if it has no number."""
        booking = self.bookings.get(trade_id)
        if trade_id in self.faults:
            return None
        if booking is None:
            return float(self.strikes[self.trade_ids.searchsorted(trade_id)])
        leaf = booking.solved_leaf() if booking.parts else booking
        return float(self.strikes[leaf.options.start]) if leaf else None

    def located(self, option: int, fault: InputError) -> InputError:
        """An option's fault, under the name that its field has in its trade."""
        booking = self.bookings.get(int(self.trade_ids[option]))
        return booking.located(option, fault) if booking else fault


class _Layout(NamedTuple):
    """The options of every trade on the same terms, whatever its strike, side and size.

    Attributes:
        months: None if it is not a strip.
        volume: None if the size is a plain quantity.
    """

    position_ids: list[int]
    months: list[str | None] | None
    volume: Volume | None
    notes: tuple[Note, ...]


class _Layouts:
    """Numbers the positions that trades are on. Trades on the same terms are worked out once."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self.position_ids: dict[Position, int] = {}
        self._by_terms: dict[object, _Layout] = {}
        # An average is slow to hash, and a book's are mostly the same few objects, so they are numbered too.
        self._average_ids: dict[Average, int] = {}
        self._average_ids_by_identity: dict[int, int] = {}
        self._balance_ids: set[int] = set()

    def of(self, trade: Trade) -> _Layout:
        average = trade.average
        average_id = self._average_ids_by_identity.get(id(average))
        if average_id is None:
            average_id = self._average_ids.setdefault(average, len(self._average_ids))
            self._average_ids_by_identity[id(average)] = average_id
            if is_balance(average.period or ""):
                self._balance_ids.add(average_id)
        dealt = trade.trade_date if average_id in self._balance_ids else None
        terms = _terms_of(trade.__dict__), average_id, trade.lots is None, dealt
        layout = self._by_terms.get(terms)
        if layout is None:
            layout = self._laid_out(trade)
            self._by_terms[terms] = layout
        return layout

    def _laid_out(self, trade: Trade) -> _Layout:
        strip = strip_of(self._market, trade, trade.average)
        positions = positions_of(self._market, trade, strip.averages)
        in_units = trade.lots is None and trade.quantity_per is None
        return _Layout(
            position_ids=[self.position_ids.setdefault(x, len(self.position_ids)) for x in positions],
            months=[month.period for month in strip.averages] if trade.average.is_strip() else None,
            volume=None if in_units else volume_in(self._market, trade, strip),
            notes=strip.notes,
        )


def _new_bookings(market: Market, planner_of: PlannerOf, position_ids: dict[Position, int]) -> Bookings:
    from gpu_asian.plan.bookings import Bookings  # a plain trade need not wait for the other kinds

    return Bookings(market, planner_of, position_ids)


def _fields_of(trade: AnyTrade) -> Mapping[str, Any]:
    """A trade's, or what holds the place of a contract's."""
    if isinstance(trade, Trade):
        return trade.__dict__
    return {"strike": np.nan, "option": "call", "premium": trade.premium if trade.has_bought_price else None}


def options_of(market: Market, trades: Mapping[int, AnyTrade], planner_of: PlannerOf) -> OptionTable:
    """The options in these trades, which are keyed by their places in the request."""
    layouts = _Layouts(market)
    bookings: Bookings | None = None
    position_ids, labels, quantities = list[int](), list[str | None](), list[float]()
    strips, strip_weights, settlements, faults = {}, [], {}, {}
    notes = defaultdict[Note, list[int]](list)
    for trade_id, trade in trades.items():
        try:
            if not isinstance(trade, Trade):
                bookings = bookings or _new_bookings(market, planner_of, layouts.position_ids)
                own_position_ids = bookings.add(trade_id, trade, len(position_ids))
                position_ids += own_position_ids
                labels += [None] * len(own_position_ids)
                quantities += [0.0] * len(own_position_ids)
                continue
            own_position_ids, months, volume, own_notes = layouts.of(trade)
        except InputError as fault:
            faults[trade_id] = fault.with_traceback(None)
            continue
        if months is None:
            if trade.expiry is not None or trade.payment is not None:
                settlements[len(position_ids)] = Settlement(trade.expiry, trade.payment)
            labels.append(trade.id)
            quantities.append(trade.quantity if volume is None else volume.units(trade)[0])
        else:
            strips[trade_id] = range(len(position_ids), len(position_ids) + len(months))
            labels += months
            quantities += [trade.quantity] * len(months) if volume is None else volume.units(trade)
            if volume is not None:
                strip_weights.append((strips[trade_id], volume.lengths))
            for note in own_notes:
                notes[note] += strips[trade_id]
        position_ids += own_position_ids

    weights = np.ones(len(position_ids))
    for options, lengths in strip_weights:
        weights[options.start : options.stop] = lengths
    if faults:
        trades = {trade_id: trade for trade_id, trade in trades.items() if trade_id not in faults}
    counts: Ints | int = 1
    booked = bookings.by_trade if bookings else {}
    spans = strips | {trade_id: booking.options for trade_id, booking in booked.items()}
    if spans:
        counts = np.array([len(spans[trade_id]) if trade_id in spans else 1 for trade_id in trades])
    read_fields = _fields_of if booked else vars  # quicker to read than attributes
    fields = list(map(read_fields, trades.values()))
    strikes = [own["strike"] for own in fields]
    premiums = [own["premium"] for own in fields]
    relative = {}
    if str in map(type, strikes):
        struck = zip(trades.items(), strikes, strict=True)
        relative = {i: (text, trade.trade_date) for (i, trade), text in struck if isinstance(text, str)}
        strikes = [np.nan if isinstance(strike, str) else strike for strike in strikes]
    table = OptionTable(
        positions=list(layouts.position_ids),
        position_ids=np.array(position_ids, dtype=np.int64),
        trade_ids=np.fromiter(trades, np.int64).repeat(counts),
        labels=labels,
        strikes=np.array(strikes).repeat(counts),
        calls=np.array([own["option"] == "call" for own in fields], dtype=bool).repeat(counts),
        quantities=np.array(quantities),
        weights=weights,
        strips=strips,
        settlements=settlements,
        relative=relative,
        premiums=np.array(premiums, dtype=np.float64).repeat(counts) if any(premiums) else None,
        notes={note: np.array(options) for note, options in notes.items()},
        faults=faults,
    )
    return bookings.filled_in(table) if bookings and booked else table
