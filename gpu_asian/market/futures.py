"""Reads the price of any contract off a list of futures prices."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from gpu_asian.arrays import Days, Flags, Floats
from gpu_asian.contracts.products import Months, Product
from gpu_asian.curves.interpolation import TimeFunction, constant, interpolate
from gpu_asian.market.forwards import Contracts
from gpu_asian.values import DAYS_A_YEAR


@dataclass(frozen=True, slots=True)
class FuturesCurve:
    """The listed contracts that have not expired.

    Attributes:
        months: In order.
        spot: F(0, t), which passes through each contract at its expiry and is linear between them.
    """

    product: Product
    today: np.datetime64
    months: Months
    prices: Floats
    spot: TimeFunction

    def quote(self, wanted: Months) -> tuple[Floats, Flags]:
        """Each contract's price, NaN outside the listed range, and whether it is interpolated."""
        if not (self.months.size and wanted.size):
            return np.full(len(wanted), np.nan), np.zeros(len(wanted), dtype=bool)
        place = np.minimum(np.searchsorted(self.months, wanted), len(self.months) - 1)
        listed = self.months[place] == wanted
        between = ~listed & (self.months[0] < wanted) & (wanted < self.months[-1])
        prices = np.where(listed, self.prices[place], np.nan)
        if between.any():
            prices[between] = self.spot.at(self.expiries(wanted[between]))
        return prices, between

    def expiries(self, months: Months) -> Floats:
        """Each contract's last trading day, in years from today."""
        return _years(self.product.last_trading_days(months), self.today)

    def rolls(self) -> Floats:
        """The expiry of every contract from this month's to the last, listed or not."""
        first = self.today.astype("datetime64[M]")
        return self.expiries(np.arange(first, self.months.max(initial=first) + 1))


def _years(days: Days, today: np.datetime64) -> Floats:
    return (days - today).astype(np.float64) / DAYS_A_YEAR


def futures_curve(forward: Contracts, product: Product, valuation_date: date) -> FuturesCurve:
    """The curve on the valuation date. An expired contract's stale price takes no part in it."""
    names = sorted(forward.contracts)
    months = np.array(names, dtype="datetime64[M]")
    prices = np.array([forward.contracts[name] for name in names])
    today = np.datetime64(valuation_date, "D")
    expiries = _years(product.last_trading_days(months), today)
    live = expiries >= 0
    spot = interpolate(expiries[live], prices[live], "linear", False) if live.any() else constant(np.nan)
    return FuturesCurve(product, today, months[live], prices[live], spot)
