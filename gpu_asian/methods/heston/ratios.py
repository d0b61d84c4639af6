"""A geometric mean G under Heston's model: its transform and the moments of Y / G under the weight G^s.

Y is the arithmetic mean with the same shares. A power of Y / G is a sum of products of prices, and the
transform of each is exp(level + slope v). They are all near that of G^s, so each is followed as its
difference from that. A step is then linear, and a product needs one logarithm in all, near 1.

Arrays are (fixings, rows, exponents), or broadcast to it. A row is padded with fixings of no length or share.
"""

from dataclasses import dataclass
from math import comb
from typing import NamedTuple, Self

import numpy as np

from gpu_asian.base.arrays import Complexes, Floats
from gpu_asian.base.pauses import pause
from gpu_asian.methods.heston.transform import Passage, log_ratio, passage_of
from gpu_asian.models.heston import Heston


class _Products(NamedTuple):
    """(products, rows, exponents) with a divisor of 1 - vol_of_vol^2 `spread` / 2.

    The slope is `numerator` over that, and the level holds its logarithm.
    """

    mass: Complexes
    numerator: Complexes
    spread: Complexes


class _Step(NamedTuple):
    """A `Passage` for the differences, with the exponential of its level."""

    growth: Complexes
    slope: Complexes
    memory: Complexes
    span: Complexes


def _with_fixing(later: list[_Products], share: Floats, count: int) -> _Products:
    """The products of `count` prices that hold this fixing's, from those of fewer prices after it."""
    fewer = later[:count]
    masses = [comb(count, held) * share ** (count - held) * part.mass for held, part in enumerate(fewer)]
    return _Products(
        np.concatenate(masses),
        np.concatenate([part.numerator for part in fewer]),
        np.concatenate([part.spread for part in fewer]),
    )


@dataclass(frozen=True, slots=True)
class GeometricPass:
    """The transform of G, from the last fixing back to today.

    Attributes:
        exponents: (rows, exponents) the values of s. The first of each row is all but real.
        levels: What each interval adds.
        slopes: (fixings + 1, rows, exponents) today, and after each fixing.
    """

    model: Heston
    lengths: Floats
    shares: Floats
    loadings: Floats
    exponents: Complexes
    levels: Complexes
    slopes: Complexes

    @classmethod
    def of(cls, model: Heston, lengths: Floats, shares: Floats, exponents: Complexes) -> Self:
        """`lengths` and `shares` are (fixings, rows)."""
        lengths = lengths[:, :, None]
        shares = shares[:, :, None]
        loadings = shares[::-1].cumsum(axis=0)[::-1]
        passages = passage_of(model, lengths, loadings * exponents)
        slopes = np.zeros((len(lengths) + 1, *exponents.shape), np.complex128)
        reach = model.vol_of_vol**2 / 2 * passages.span
        for fixing in reversed(range(len(lengths))):
            after = slopes[fixing + 1]
            slopes[fixing] = passages.slope[fixing] + passages.memory[fixing] * after / (
                1 - reach[fixing] * after
            )
        levels, _ = passages.before(model, slopes[1:])
        return cls(model, lengths, shares, loadings, exponents, levels, slopes)

    def log_transform(self) -> Complexes:
        """(rows, exponents) log E[G^s]."""
        logs: Complexes = self.levels.sum(axis=0) + self.model.v0 * self.slopes[0]
        return logs

    def _steps(self, order: int, count: int) -> _Step:
        """For a product of `order` prices, of which `count` are still to fix. NaN where it has exploded."""
        pause()
        after = self.slopes[1:]
        passages: Passage = passage_of(
            self.model, self.lengths, self.loadings * (self.exponents - order) + count
        )
        levels, slopes = passages.before(self.model, after)
        gain = 1 / (1 - self.model.vol_of_vol**2 / 2 * passages.span * after)
        growth = np.exp(levels - self.levels)
        exploded = (passages.span[..., 0].real < 0) | (gain[..., 0].real < 0)
        if count < order:
            exploded[0] = False  # all the prices are still to fix in the first interval
        growth[exploded] = np.nan
        return _Step(growth, slopes - self.slopes[:-1], passages.memory * gain * gain, passages.span * gain)

    def _entering(self, order: int) -> list[_Products]:
        """For each fixing, the products in which it is the first, with what follows it taken out."""
        half_square = self.model.vol_of_vol**2 / 2
        steps = [self._steps(order, count) for count in range(order)]
        zeros = np.zeros((1, *self.exponents.shape), np.complex128)
        later = [_Products(zeros + 1, zeros, zeros)] + [_Products(zeros[:0], zeros[:0], zeros[:0])] * (
            order - 1
        )
        entering = []
        for fixing in reversed(range(len(self.lengths))):
            share = self.shares[fixing]
            entering.append(_with_fixing(later, share, order))
            if not fixing:
                break
            for count in reversed(range(order)):
                mass, numerator, spread = later[count]
                if count:
                    new = _with_fixing(later, share, count)
                    mass, numerator, spread = map(np.concatenate, zip(later[count], new, strict=True))
                growth, slope, memory, span = (column[fixing] for column in steps[count])
                spread = spread + span * numerator
                numerator = slope * (1 - half_square * spread) + memory * numerator
                later[count] = _Products(mass * growth, numerator, spread)
        return entering[::-1]

    def ratio_moment(self, order: int) -> Complexes:
        """(rows, exponents) E[G^s (Y / G)^order] / E[G^s], or NaN if it does not exist.

        The work grows as the fixings to the power of the order.
        """
        model = self.model
        half_square = model.vol_of_vol**2 / 2
        # The map from a fixing back to today: what the divisor and the numerator there give to each.
        total, spread_by_divisor, spread_by_numerator, by_divisor = np.zeros(
            (4, *self.exponents.shape), complex
        )
        by_numerator = np.ones_like(total)
        mass = np.ones_like(total)
        steps = zip(*self._steps(order, order), strict=True)
        for (growth, slope, memory, span), products in zip(steps, self._entering(order), strict=True):
            pause()
            drain = half_square * span
            kept = memory - slope * drain
            spread_by_divisor, spread_by_numerator = (
                spread_by_divisor + spread_by_numerator * slope,
                span - spread_by_divisor * drain + spread_by_numerator * kept,
            )
            by_divisor, by_numerator = (
                by_divisor + by_numerator * slope,
                by_numerator * kept - by_divisor * drain,
            )
            mass = mass * growth

            divisor = 1 - half_square * products.spread
            spread = products.spread + spread_by_divisor * divisor + spread_by_numerator * products.numerator
            numerator = by_divisor * divisor + by_numerator * products.numerator
            change = -half_square * spread
            logs = model.kappa * model.theta * spread * log_ratio(change) + model.v0 * numerator / (
                1 + change
            )
            logs[change.real <= -1] = np.nan
            total += mass * (products.mass * np.exp(logs)).sum(axis=0)
        moments: Complexes = total
        return moments

    def central_moments(self, highest: int) -> list[Complexes]:
        """Of Y / G over its mean, from the second to the `highest`."""
        mean = self.ratio_moment(1)
        excess = {order: self.ratio_moment(order) / mean**order - 1 for order in range(2, highest + 1)}
        return [
            np.sum([(-1) ** (order - k) * comb(order, k) * excess[k] for k in range(2, order + 1)], axis=0)
            for order in excess
        ]
