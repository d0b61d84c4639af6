"""The gradient of some values with respect to the market, as a law's pull-back leaves it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Days, Flags, Floats, Ints
from gpu_asian.market.quotes import Quotes


class Entries(NamedTuple):
    """A sparse matrix with a line for each cell, in which entries in one column add up.

    Both are (cells, any), but `columns` has just one line if that serves every cell.
    """

    columns: Ints
    values: Floats


class CurveReads(NamedTuple):
    """Derivatives by some prices that were read off one forward curve.

    Attributes:
        contracts, times: (reads,) a future's month; or NaT, and the time at which F(0, t) is read.
        entries: Their columns are the reads.
    """

    contracts: Days
    times: Floats
    entries: Entries


class DriverGradient(NamedTuple):
    """Derivatives by one underlying's Gaussian driver, for `Dynamics.pull_back`.

    Attributes:
        months, log_moneyness: (cells, groups) as in `DriverTerms`. A group is a term, or those that read one
            smile at one place.
        by_log_deviation: (cells, groups) for a factor on the volatility of a group's terms, at all times.
        times, by_log_covariance: (cells, terms) and (cells, terms, terms), if they are known and no other
            driver is in the sum. The latter is each covariance times the derivative by it.
    """

    months: Ints
    log_moneyness: Floats
    by_log_deviation: Floats
    times: Floats | None = None
    by_log_covariance: Floats | None = None


class ModelGradient(ABC):
    """How some cells depend on the market through one underlying's model. Each part is found on request.

    Attributes:
        reaches_vols: If not, it gives only `by_forward`, and the volatilities are left to differences.
    """

    reaches_vols = True

    def by_log_moneyness(self) -> Floats:
        """(cells, groups) as a `DriverGradient` has them. Only a driver that has `smiles` is asked."""
        raise NotImplementedError

    def by_forward(self, quotes: Quotes) -> CurveReads | None:
        """Through forwards that the model itself reads, as a smile does to place its strikes."""
        return None

    @abstractmethod
    def along(self, quotes: Quotes, direction: Floats) -> Entries:
        """As the flat vector of volatilities moves this way, split by the model's `vol_quotes`."""

    @abstractmethod
    def by_quote(self, quotes: Quotes) -> Entries:
        """By each entry of the flat vector of volatilities."""


@dataclass(frozen=True)
class LinearGradient(ModelGradient):
    """For a model each of whose `vol_quotes` is one number. The columns are their places."""

    entries: Entries

    def along(self, quotes: Quotes, direction: Floats) -> Entries:
        return Entries(self.entries.columns, self.entries.values * direction[self.entries.columns])

    def by_quote(self, quotes: Quotes) -> Entries:
        return self.entries


def by_one_vol(gradient: DriverGradient, vol: float) -> ModelGradient | None:
    """For a model with one quote, to which every deviation is in proportion."""
    if not vol:
        return None
    by_vol = gradient.by_log_deviation.cumsum(axis=1)[:, -1:] / vol
    return LinearGradient(Entries(np.zeros(by_vol.shape, dtype=np.int64), by_vol))


@dataclass(frozen=True, slots=True, kw_only=True)
class Gradient:
    """Of undiscounted values. Each array has a line for each of `cells`.

    Attributes:
        cells: Among the payoffs. One that comes more than once, here or in several of these, has the total.
        estimates: Of a simulation, which of its cell's `ESTIMATES` each line is. Every part then has them.
        found: Where this is false the line means nothing, and the cell is left to differences.
        by_price: The columns are terms of the sums. A published price takes no part, whatever its entry.
        by_rate: Likewise for each term's exchange rate, under a daily conversion.
        models: For each underlying or exchange rate whose model matters, parts that add up. None leaves its
            volatilities to differences.
        by_correlation: For each pair of those that matters, with the names in order. None leaves them all.
        blur: An error in each quote's vega that the estimates do not show, as a share of its smile's.
        weights: What each line is multiplied by, if it is.
    """

    cells: Ints
    estimates: Ints | None = None
    found: Flags
    by_price: Entries
    by_rate: Entries | None = None
    models: Mapping[str, Sequence[ModelGradient] | None] = field(default_factory=dict)
    by_correlation: Mapping[tuple[str, str], Floats] | None = None
    blur: float = 0.0
    weights: Floats | None = None
