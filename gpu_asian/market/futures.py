"""Reads the price of any contract off a list of futures prices."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Days, Flags, Floats, Ints, any_of
from gpu_asian.base.values import DAYS_A_YEAR
from gpu_asian.contracts.listing import Listing, Months
from gpu_asian.curves.interpolation import TimeFunction, constant, interpolate
from gpu_asian.market.forwards import Contracts


@dataclass(frozen=True, slots=True)
class FuturesCurve:
    """The listed contracts that have not expired.

    Attributes:
        months: In order.
        spot: F(0, t), which passes through each contract at its expiry and is linear between them.
        first_gain: How far the first of `prices` moves with its quote. An index's has days that are fixed.
        anchored: Whether the first knot of `spot` is today's cash price, and no contract.
    """

    listing: Listing
    today: np.datetime64
    months: Months
    prices: Floats
    spot: TimeFunction
    first_gain: float = 1.0
    anchored: bool = False

    def quote(self, wanted: Months) -> tuple[Floats, Flags]:
        """Each contract's price, NaN outside the listed range, and whether it is interpolated."""
        if not self.months.size:
            return np.full(len(wanted), np.nan), np.zeros(len(wanted), dtype=bool)
        months, numbers = self.months.view(np.int64), wanted.view(np.int64)  # far quicker to compare
        nearest = np.minimum(months.searchsorted(numbers), len(months) - 1)
        prices = self.prices[nearest]
        unlisted = months[nearest] != numbers
        if not any_of(unlisted):
            return prices, unlisted
        prices[unlisted] = np.nan
        between = unlisted & (months[0] < numbers) & (numbers < months[-1])
        if any_of(between):
            prices[between] = self.spot.at(self.expiries(wanted[between]))
        return prices, between

    def sources(self, wanted: Months, times: Floats) -> list[tuple[Ints, Floats]]:
        """Places in `months`, with their weights in each of some prices. It takes one pair or two.

        Args:
            wanted, times: Each price's contract; or NaT, and the time at which `spot` is read.
        """
        last = len(self.months) - 1
        places = np.minimum(self.months.view(np.int64).searchsorted(wanted.view(np.int64)), last)
        weights = np.where(places == 0, self.first_gain, 1.0)
        unlisted = self.months.view(np.int64)[places] != wanted.view(np.int64)
        if not any_of(unlisted):
            return [(places, weights)]
        times, between = times[unlisted], ~np.isnat(wanted[unlisted])
        if any_of(between):
            times[between] = self.expiries(wanted[unlisted][between])
        knots = self.spot.knots if self.spot.knots.size else np.zeros(1)
        positions = np.interp(times, knots, np.arange(len(knots)))
        earlier = positions.astype(np.int64)
        later_places, later_weights = places.copy(), np.zeros(len(places))
        later_weights[unlisted] = positions - earlier
        weights[unlisted] = np.where(self.anchored & (earlier == 0), 0.0, 1 - later_weights[unlisted])
        earlier += len(self.months) - len(knots)  # the last knot is the last contract
        places[unlisted] = np.maximum(earlier, 0)
        later_places[unlisted] = np.minimum(earlier + 1, last)
        return [(places, weights), (later_places, later_weights)]

    def expiries(self, months: Months) -> Floats:
        """Each contract's last trading day, in years from today."""
        return years_from(self.today, self.listing.last_trading_days(months))

    def rolls(self) -> Floats:
        """Every time at which the contract that is fixed changes, up to the last one listed."""
        first = self.today.astype("datetime64[M]")
        months = np.arange(first, self.months.max(initial=first) + 1)
        if self.listing.terms.averages == "index":
            return years_from(self.today, (months + 1).astype("datetime64[D]") - 1)
        return self.expiries(months) - (self.listing.terms.roll == "next") / DAYS_A_YEAR


class ForwardCurve(NamedTuple):
    """An underlying's F(0, t), and its prices by contract if it was given so."""

    spot: TimeFunction
    futures: FuturesCurve | None = None


def years_from(today: np.datetime64, days: Days) -> Floats:
    """ACT/365F."""
    return (days - today).astype(np.float64) / DAYS_A_YEAR


def _rest_of_the_month(
    listing: Listing, today: np.datetime64, price: float, fixings: Mapping[date, float]
) -> tuple[float, float]:
    """The forward of the days still to come, and how far that moves with the price.

    A future on an index's monthly mean includes the days already published. It is NaN if one is missing.
    """
    month = today.astype("datetime64[M]")
    days = listing.calendar.days(month.astype("datetime64[D]"), (month + 1).astype("datetime64[D]") - 1)
    past = [fixings.get(day, np.nan) for day in days[days < today].tolist()]
    past += [fixings[day] for day in days[days == today].tolist() if day in fixings]
    to_come = len(days) - len(past)
    return ((price * len(days) - sum(past)) / to_come, len(days) / to_come) if to_come > 0 else (price, 1.0)


@lru_cache(maxsize=256)
def live_contracts(
    listing: Listing, valuation_date: date, quoted: frozenset[str]
) -> tuple[np.datetime64, list[str], Months, Floats]:
    """Today, the contracts that have not expired, their months, and the time of each one's knot."""
    today = np.datetime64(valuation_date, "D")
    names = sorted(quoted)
    months = np.array(names, dtype="datetime64[M]")
    expiries = years_from(today, listing.last_trading_days(months))
    live = expiries >= 0
    months, knots = months[live], np.maximum.accumulate(expiries[live])
    months.flags.writeable = knots.flags.writeable = False
    return today, list(compress(names, live.tolist())), months, knots


def futures_curve(
    forward: Contracts, listing: Listing, valuation_date: date, fixings: Mapping[date, float]
) -> FuturesCurve:
    """The curve on the valuation date. An expired contract's stale price takes no part in it."""
    today, names, months, knots = live_contracts(listing, valuation_date, frozenset(forward.contracts))
    prices = np.array([forward.contracts[name] for name in names])
    levels, first_gain = prices.copy(), 1.0
    if listing.terms.averages == "index" and months.size and months[0] == today.astype("datetime64[M]"):
        prices[0], first_gain = _rest_of_the_month(listing, today, prices[0], fixings)
    anchored = listing.terms.averages == "cash" and valuation_date in fixings
    if anchored:  # today's price anchors the near end
        [cash] = years_from(today, listing.calendar.after(np.array([today]), listing.terms.delivery_lag))
        knots, levels = (
            np.append(cash, knots[knots > cash]),
            np.append(fixings[valuation_date], levels[knots > cash]),
        )
    spot = interpolate(knots, levels, "linear", False) if knots.size else constant(np.nan)
    return FuturesCurve(listing, today, months, prices, spot, first_gain, anchored)
