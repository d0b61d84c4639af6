"""Takes moves from histories of curves. Each return is of one contract, so a roll is never taken for a move.

Today's n-th nearby takes the return of the contract that was the n-th nearby when the past move ended.
"""

from collections.abc import Mapping
from datetime import date
from functools import reduce
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Days, Flags, Floats, Ints, places_of
from gpu_asian.base.budgets import Cost, charge
from gpu_asian.base.pauses import pause
from gpu_asian.base.values import valuation_date_needed
from gpu_asian.contracts.calendars import WEEKDAYS
from gpu_asian.curves.curve import Curve, knots_of
from gpu_asian.errors import InputError, at
from gpu_asian.market.forwards import Contracts
from gpu_asian.market.futures import years_from
from gpu_asian.market.history import History, front_contracts, is_spot, settlements_of
from gpu_asian.market.moves import Moves, QuoteMoves, UnderlyingMoves
from gpu_asian.market.snapshot import Market, listing_for
from gpu_asian.risk.moves import require_underlying
from gpu_asian.risk.reports import listed
from gpu_asian.risk.value_at_risk.requests import ValueAtRiskRequest

_LONGEST_GAP = 5  # pricing days between one day of the histories and the next
_MOST_NEARBYS = 240
_YEARS_OF_NEARBYS = np.timedelta64(20 * 366, "D")


class HistoricalMoves(NamedTuple):
    """`dates` has the day on which each move ended."""

    moves: Moves
    dates: list[date]
    warnings: list[str]


def _named(days: Days) -> str:
    return listed(days.astype(str).tolist())


class _Curves:
    """One underlying's history, as a table by day and nearby.

    Attributes:
        days: Those that have a price, in order.
        open_days: Every pricing day from the first of them to the last.
    """

    def __init__(self, market: Market, name: str, history: History, field: str, warnings: list[str]) -> None:
        self._market = market
        self._name = name
        self._field = field
        self._warnings = warnings
        listing = listing_for(market, name)
        try:
            self._listing = None if is_spot(history, listing) else listing
        except InputError as error:
            raise at(error, field) from None
        days, series, prices = settlements_of(history, market.valuation_date)
        if not days.size:
            raise InputError(field, "it has no prices up to the valuation date", "Check its start and end.")
        self.open_days = (listing.calendar if listing else WEEKDAYS).days(days.min(), days.max())
        is_open = np.isin(days, self.open_days)
        if not is_open.any():
            raise InputError(field, "none of its days is a pricing day", "Check its dates.")
        if not is_open.all():
            closed = _named(np.unique(days[~is_open]))
            warnings.append(f"{field}: left out days that are not pricing days: {closed}.")
        self.days, day_ids = np.unique(days[is_open], return_inverse=True)
        self._fronts = np.zeros(len(self.days), dtype=np.int64)
        if self._listing:
            self._fronts = front_contracts(self._listing, self.days)
        nearbys = series[is_open] if history.nearbys else series[is_open] - self._fronts[day_ids] + 1
        live = (nearbys >= 1) & (nearbys <= _MOST_NEARBYS)
        # The first column and the last have no price.
        width = int(nearbys[live].max(initial=0)) + 2
        charge(Cost(), kept_bytes=16 * len(self.days) * width)  # with its returns
        self._prices = np.full((len(self.days), width), np.nan)
        self._prices[day_ids[live], nearbys[live]] = prices[is_open][live]

    def returns(self, starts: Days, ends: Days, *, relative: bool) -> Floats:
        """(moves, nearbys + 2) by each contract's place on the curve at the end; NaN where there is none."""
        start_ids = self.days.searchsorted(starts)
        end_ids = self.days.searchsorted(ends)
        rolls = self._fronts[end_ids] - self._fronts[start_ids]
        width = self._prices.shape[1]
        before: Floats = self._prices[
            start_ids[:, None], np.minimum(np.arange(width) + rolls[:, None], width - 1)
        ]
        after: Floats = self._prices[end_ids]
        if not relative:
            return after - before
        return np.where(np.minimum(before, after) > 0, after / before - 1, np.nan)

    def warn_of_negative_prices(self, starts: Days, ends: Days) -> None:
        """On any of these days."""
        days = self.days[(self._prices <= 0).any(axis=1) & np.isin(self.days, np.append(starts, ends))]
        if days.size:
            self._warnings.append(
                f"{self._field}: a price is not above zero on {_named(days)}. That contract has no relative "
                "return to or from then, and takes that of the nearest which has. Absolute returns keep it."
            )

    def _todays_nearbys(self) -> Floats:
        """The place on today's curve of each of the forward's quotes."""
        forward = self._market.underlyings[self._name].forward
        today = self._market.valuation_date
        if self._listing is None:
            return np.ones(1)
        if not isinstance(forward, Contracts | Curve):
            self._warnings.append(
                f"{self._field}: the forward is one price, so it takes the first nearby's moves."
            )
            return np.ones(1)
        if today is None:
            raise valuation_date_needed("a history's futures are matched to the curve by their expiries")
        day = np.datetime64(today, "D")
        [front] = front_contracts(self._listing, np.array([day]))
        if isinstance(forward, Contracts):
            months: Ints = np.array(list(forward.contracts), dtype="datetime64[M]").view(np.int64)
        else:
            contracts = self._listing.months_around(day, day + _YEARS_OF_NEARBYS)
            expiries = np.maximum.accumulate(years_from(day, self._listing.last_trading_days(contracts)))
            months = contracts[expiries[:-1].searchsorted(knots_of(forward, today))].view(np.int64)
        nearbys: Floats = months - front + 1.0
        return nearbys

    def along_todays_curve(self, returns: Floats) -> Floats:
        """(moves, quotes) linear between the nearbys that have a return, and flat beyond them."""
        nearbys = self._todays_nearbys()
        charge(Cost(), kept_bytes=8 * len(returns) * len(nearbys))
        table = np.empty((len(returns), len(nearbys)))
        for move_id, own in enumerate(returns):
            known = places_of(~np.isnan(own))
            table[move_id] = np.interp(nearbys, known, own[known])
        return table


def _without_gaps(curves: Mapping[str, _Curves], days: Days, horizon: int) -> Flags:
    """(moves,) whether every step from one day to the next within each is short."""
    is_long = np.zeros(len(days) - 1, dtype=bool)
    for own in curves.values():
        is_long |= np.diff(own.open_days.searchsorted(days)) > _LONGEST_GAP
    long_steps = np.append(0, is_long.cumsum())
    unbroken: Flags = long_steps[horizon:] == long_steps[:-horizon]
    return unbroken


def historical_moves(request: ValueAtRiskRequest, histories: Mapping[str, History]) -> HistoricalMoves:
    """Between the days that every history has, so that a holiday of one is spanned by the moves of all."""
    market = request.market
    relative = request.returns == "relative"
    warnings: list[str] = []
    curves = {}
    for name, history in histories.items():
        pause()
        require_underlying(market, "history", name)
        field = "history" if isinstance(request.history, History) else f"history.{name}"
        curves[name] = _Curves(market, name, history, field, warnings)
    days = reduce(np.intersect1d, (own.days for own in curves.values()))
    cure = "Give more days, or a shorter horizon."
    if len(days) <= request.horizon:
        problem = (
            f"a move needs {request.horizon + 1} days with every underlying's price, and it has {len(days)}"
        )
        raise InputError("history", problem, cure)
    starts = days[: -request.horizon]
    ends = days[request.horizon :]
    returns = {name: own.returns(starts, ends, relative=relative) for name, own in curves.items()}
    usable = _without_gaps(curves, days, request.horizon)
    for table in returns.values():
        usable &= ~np.isnan(table).all(axis=1)
    if not usable.any():
        raise InputError("history", "no contract has a price at both ends of any move", cure)
    kept = places_of(usable)[-(request.window or len(usable)) :]
    if request.window and len(kept) < request.window:
        warnings.append(f"window: the history has only {len(kept):,} moves.")
    skipped = ends[kept[0] :][~usable[kept[0] :]]
    if skipped.size:
        warnings.append(
            f"history: left out the moves to {_named(skipped)}, which span a gap of over {_LONGEST_GAP} "
            "pricing days, or in which no contract has a return."
        )
    by_underlying = {}
    none = QuoteMoves.none(len(kept))
    for name, own in curves.items():
        if relative:
            own.warn_of_negative_prices(starts[kept[0] :], ends[kept[0] :])
        table = own.along_todays_curve(returns[name][kept])
        prices = none._replace(relative=table) if relative else none._replace(absolute=table)
        by_underlying[name] = UnderlyingMoves(prices, none)
    return HistoricalMoves(
        Moves(by_underlying, np.full(len(kept), request.days)), ends[kept].tolist(), warnings
    )
