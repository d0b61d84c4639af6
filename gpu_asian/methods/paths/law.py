"""A trade's fixings in the order of time, and how a model moves those that are ahead."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, places_of, row_totals
from gpu_asian.methods.options import Process
from gpu_asian.methods.simulation.path_tables import Stepping
from gpu_asian.models.heston import Heston
from gpu_asian.models.levy import Levy
from gpu_asian.models.square_root import AffineSpot


@dataclass(frozen=True, slots=True, kw_only=True)
class Timeline:
    """Each array has an entry for each price that fixes, exchange rate that moves, or short step of a leg.

    Attributes:
        terms: Among the sums. A rate or a short step has that of the price after it.
        prices: Published or forward, and converted.
        exposures: How far the price moves with its X, which has a mean of 1.
        weights, shares: In the period's sum, and in the day's price.
        days: A number that one day's entries share, and that rises with time.
        day_weights: On a day's last entry, the day's weight in its period. It is 0 if a leg does not fix.
        sets_rate, rate_weights: As in `Fixing`, in kernels/observed_paths.h.
    """

    terms: Ints
    times: Floats
    periods: Ints
    days: Ints
    prices: Floats
    exposures: Floats
    weights: Floats
    shares: Floats
    day_weights: Floats
    sets_rate: Flags
    rate_weights: Floats

    def __len__(self) -> int:
        return len(self.times)

    def select(self, entries: Ints | slice) -> "Timeline":
        """These entries, which may be repeated."""
        return Timeline(**{column.name: getattr(self, column.name)[entries] for column in fields(self)})

    def day_prices(self) -> Floats:
        """(entries,) that of each one's day, at the forwards."""
        if not len(self):
            return np.empty(0)
        return row_totals(self.days, self.shares * self.prices, int(self.days[-1]) + 1)[self.days]


class Clock(NamedTuple):
    """Every price follows one multiplier X. The fields are as in `Options`."""

    process: Process
    variances: Floats
    spot: AffineSpot | None
    heston: Heston | None
    levy: Levy | None = None

    def felt_variances(self, times: Floats) -> Floats:
        """Less what mean reversion has undone."""
        return self.variances * self.spot.remembered(times) if self.spot else self.variances


class RootLeg(NamedTuple):
    """An underlying under the square-root model, in a spread. Each of its short steps is an entry."""

    entries: Ints
    spot: AffineSpot
    stepping: Stepping


class Drivers(NamedTuple):
    """Each entry has a Gaussian driver. `map_ids`, `units` and `drifts` are (entries,).

    Attributes:
        map_weights, map_ids, units: As `weights`, `ids` and `units` in `TermMaps`.
        drifts: What a conversion adds to each driver.
        roots: Their drivers are Brownian motions, scaled at each time to the variance of the price.
    """

    covariance: Floats
    map_weights: Floats
    map_ids: Ints
    units: Floats
    drifts: Floats
    roots: Sequence[RootLeg]


@dataclass(frozen=True, slots=True, kw_only=True)
class PathLaw:
    """The periods of one trade, which are numbered from 0.

    Attributes:
        known, ahead: The entries before the first day that is still random, and the rest.
        motion: Of those ahead.
        sums: (periods,) each one's value where every X is 1.
        accrued: (periods,) the part of that which is given as a total, with no prices.
        scale: The size of a price, or of the larger side of a spread.
        skips_days: Whether there is a day on which some legs fix, and others do not.
        by_day: Whether each sum, less its `accrued`, is that of its days' prices by their weights.
        rate_averaged: Whether a period is converted at its average rate, so that a day has no price.
    """

    known: Timeline
    ahead: Timeline
    motion: Clock | Drivers
    sums: Floats
    accrued: Floats
    scale: float
    skips_days: bool
    by_day: bool
    rate_averaged: bool

    @property
    def first_open(self) -> int:
        """The first period that is still random, or their number if none is."""
        return int(self.ahead.periods[0]) if len(self.ahead) else len(self.sums)

    @property
    def plain_bells(self) -> bool:
        """Whether every price is normal or lognormal, so that its density has no feature of its own."""
        if isinstance(self.motion, Drivers):
            return not (self.motion.roots or self.motion.map_weights.size)
        return self.motion.process in ("normal", "lognormal")

    def _deviations(self, coefficients: Floats, groups: Ints) -> Floats:
        """For each run of entries in one group, that of their sum to first order."""
        amounts = coefficients * self.ahead.exposures
        starts = places_of(np.diff(groups, prepend=-1) != 0)
        if isinstance(self.motion, Drivers):
            blocks = map(slice, starts.tolist(), [*starts[1:].tolist(), None])
            covariance = self.motion.covariance
            variances = np.array([amounts[run] @ covariance[run, run] @ amounts[run] for run in blocks])
        else:
            totals = np.add.reduceat(amounts, starts)
            later = (totals.cumsum()[groups - groups[0]] - amounts.cumsum()).clip(0)
            clock = self.motion.felt_variances(self.ahead.times)
            variances = np.add.reduceat(clock * amounts * (amounts + 2 * later), starts)
        deviations: Floats = np.sqrt(np.maximum(variances, 0.0))
        return deviations

    def period_deviations(self) -> Floats:
        """Of each open period's sum."""
        return self._deviations(self.ahead.weights, self.ahead.periods)

    def running_deviations(self, slopes: Floats) -> Floats:
        """Of the open periods' sums, each times its slope, added up to the end of each in turn."""
        ahead, motion = self.ahead, self.motion
        amounts = ahead.weights * ahead.exposures * slopes[ahead.periods - self.first_open]
        if isinstance(motion, Drivers):
            own, with_earlier = motion.covariance.diagonal(), np.tril(motion.covariance, -1) @ amounts
        elif motion.spot:  # mean reversion parts the periods, so they are taken as independent
            return np.sqrt(np.cumsum((slopes * self.period_deviations()) ** 2))
        else:
            own = motion.variances
            with_earlier = np.cumsum(own * amounts) - own * amounts
        variances = np.cumsum(amounts * (amounts * own + 2 * with_earlier))
        deviations: Floats = np.sqrt(variances[np.diff(ahead.periods, append=-1) != 0].clip(0))
        return deviations

    def watched_days(self) -> tuple[Floats, Floats]:
        """The forward and the deviation of each day's price that an observer is still to see."""
        ahead = self.ahead
        ends = places_of(ahead.day_weights != 0)
        deviations = self._deviations(ahead.shares, ahead.days)
        return ahead.day_prices()[ends], deviations[ahead.days[ends] - ahead.days[0]]
