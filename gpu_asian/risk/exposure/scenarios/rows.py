"""One weighted sum of fixings, worked out from its prices on many paths."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, any_of, places_of
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.quotes import Quotes


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Row:
    """A row of some `Sums`. A price that is still to fix is its forward + exposure * (X - 1).

    Attributes:
        terms: Its place in the sums. `prices`, `weights` and `legs` have an entry for each.
        ahead: (ahead,) those still to fix, counted within the row. The arrays after it are of these.
        names: Each one's underlying.
    """

    fixings: Fixings
    number: int
    terms: slice
    prices: Floats
    weights: Floats
    legs: Ints
    ahead: Ints
    times: Floats
    maturities: Floats
    months: Ints
    exposures: Floats
    names: list[str]

    @classmethod
    def all_of(cls, fixings: Fixings, quotes: Quotes, numbers: list[int]) -> list[Self]:
        """These rows of the fixings' sums."""
        sums = fixings.sums
        exposures = _exposures(fixings, quotes)
        months = sums.vol_months()
        rows = []
        for number in numbers:
            terms = slice(*sums.offsets[number : number + 2].tolist())
            ahead = places_of(sums.ahead[terms])
            live = terms.start + ahead
            owners = sums.leg_underlyings[sums.schedule.rows[live]]
            row = cls(
                fixings=fixings,
                number=number,
                terms=terms,
                prices=fixings.prices[terms],
                weights=sums.weights[terms],
                legs=sums.schedule.rows[terms],
                ahead=ahead,
                times=sums.times[live],
                maturities=sums.maturities[live],
                months=months[live],
                exposures=exposures[live],
                names=[sums.underlyings[owner] for owner in owners.tolist()],
            )
            rows.append(row)
        return rows

    @property
    def end(self) -> float:
        """When its last price fixes, or 0 if all have."""
        return float(self.times.max(initial=0.0))

    @property
    def exchange_rate(self) -> str | None:
        """The name of the rate that it is converted by, or that it is a quanto against."""
        return self.fixings.sums.exchange_rate

    @property
    def underlyings(self) -> list[str]:
        """Those that it still depends on, with any exchange rate last."""
        names = list(dict.fromkeys(self.names))
        return [*names, self.exchange_rate] if names and self.exchange_rate else names

    @property
    def geometric(self) -> bool:
        """Whether a leg is a geometric mean, so that its total at the forwards is not its mean."""
        powers = self.fixings.sums.powers
        return powers is not None and any_of(powers[self.terms] > 0)

    @property
    def linear(self) -> bool:
        """Whether it is a constant plus `amounts` times X."""
        return not (self.geometric or self.exchange_rate)

    @property
    def amounts(self) -> Floats:
        """(ahead,) how far each X moves an arithmetic row in its own currency."""
        amounts: Floats = self.weights[self.ahead] * self.exposures
        return amounts

    def rate_shares(self) -> Floats:
        """(ahead, ahead) the share that each day's rate has in what converts each price."""
        sums = self.fixings.sums
        count = len(self.ahead)
        if not sums.rate_averaged:
            return np.eye(count) if sums.converted_daily else np.zeros((count, count))
        legs = self.legs[self.ahead]
        shares = self.fixings.averaged_rates()[1][self.terms][self.ahead]
        return np.where(legs[:, None] == legs, shares, 0.0)

    def converted_prices(self, levels: Floats, rate_levels: Floats | None) -> Floats:
        """(terms, paths) from (ahead, paths) the X of each price, and of its day's rate."""
        prices = self.prices[:, None].repeat(levels.shape[1], axis=1)
        prices[self.ahead] += self.exposures[:, None] * (levels - 1)
        if self.fixings.rates is None or rate_levels is None:
            return prices
        rates = self.fixings.rates[self.terms, None].repeat(levels.shape[1], axis=1)
        rates[self.ahead] *= rate_levels
        if self.fixings.sums.rate_averaged:
            schedule = self.fixings.sums.schedule
            day_weights = np.where(schedule.terminal[self.terms], 0.0, schedule.weights[self.terms])
            for leg in np.unique(self.legs).tolist():
                own = self.legs == leg
                rates[own] = day_weights[own] @ rates[own] / day_weights[own].sum()
        prices *= rates
        return prices

    def total(self, converted_prices: Floats) -> Floats:
        """(paths,) the sum, from (terms, paths) prices. One of zero or less makes a geometric mean zero."""
        sums = self.fixings.sums
        totals: Floats = sums.accrued[self.number] + self.weights @ converted_prices
        for leg in sums.legs_of(self.number):
            product: Floats | float = 1.0
            if sums.powers is not None:
                powers = sums.powers[self.terms]
                own = (self.legs == leg) & (powers > 0)
                product = np.exp(powers[own] @ np.log(np.maximum(converted_prices[own], 1e-300)))
            totals = totals + sums.leg_constants[leg] * product
        return totals

    def at_forwards(self) -> float:
        """The total where every X is 1."""
        ones = np.ones((len(self.ahead), 1))
        return float(self.total(self.converted_prices(ones, ones))[0])


def _exposures(fixings: Fixings, quotes: Quotes) -> Floats:
    """(terms,) in the prices' own currency."""
    sums = fixings.sums
    exposures = fixings.prices.copy()
    for number, name in enumerate(sums.underlyings):
        driver = dynamics_of(quotes, name).any_driver()
        if driver and (driver.spot or driver.process == "normal"):
            own = sums.terms_on(number)
            exposures[own] = driver.exposures(fixings)[own]
    return exposures
