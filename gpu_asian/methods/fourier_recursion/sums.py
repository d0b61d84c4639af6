"""Sums of positive amounts, in the form that the recursion takes."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gpu_asian.base.arrays import (
    Complexes,
    Floats,
    Ints,
    counts_of,
    distinct,
    entries_of,
    offsets_of,
    places_of,
    rows_of,
)
from gpu_asian.models.levy import Levy

_TIME_UNIT = 2.0**-44  # lengths are rounded to it, so that equal days share their factors


class Exponent(NamedTuple):
    """A model's kappa, or if `backward` that of the returns back in time, in units of the last price."""

    model: Levy
    backward: bool = False

    def cumulant(self, z: Complexes) -> Complexes:
        """As in `Levy`."""
        if self.backward:
            return self.model.cumulant(1 - z) - self.model.real_cumulant(1.0)
        return self.model.cumulant(z)

    def decay_bound(self, frequencies: Floats) -> Floats:
        """As in `Levy`, where Re z = 1/2."""
        bounds = self.model.decay_bound(0.5 + 1j * frequencies)
        return bounds - self.model.real_cumulant(1.0) if self.backward else bounds

    def growth(self) -> float:
        """kappa(1)."""
        growth = self.model.real_cumulant(1.0)
        return -growth if self.backward else growth

    def tail_rates(self) -> tuple[float, float]:
        """How far below 1/2 and above it the moments are finite."""
        lowest, highest = self.model.moment_bounds()
        return (highest - 0.5, 0.5 - lowest) if self.backward else (0.5 - lowest, highest - 0.5)


def running_totals(values: Floats, offsets: Ints, *, backward: bool = False) -> Floats:
    """Within each row of a ragged table. No row's rounding depends on another."""
    counts = counts_of(offsets)
    totals = np.empty(len(values))
    for count in distinct(counts).tolist():
        entries = offsets[places_of(counts == count), None] + np.arange(count)[:: -1 if backward else 1]
        totals[entries] = values[entries].cumsum(axis=1)
    return totals


@dataclass(frozen=True, slots=True, kw_only=True)
class CentredSums:
    """Each is its centre times the sum of share * exp(L(time)), where the shares add up to 1.

    The centre is its value on the path along which L stays at 0. Any atom or spike of its law is there.

    Attributes:
        offsets: (sums + 1,) into the fixings.
        lengths: (fixings,) the time since the fixing before, or since today.
        shares, remaining: (fixings,) its own, and the total of its own and those after it.
        centres, means: (sums,)
    """

    exponent: Exponent
    offsets: Ints
    lengths: Floats
    shares: Floats
    remaining: Floats
    centres: Floats
    means: Floats

    @classmethod
    def of(cls, exponent: Exponent, offsets: Ints, amounts: Floats, lengths: Floats) -> Self:
        """From the mean of each fixing."""
        lengths = np.where(lengths > 1e-4, np.rint(lengths / _TIME_UNIT) * _TIME_UNIT, lengths)
        at_rest = amounts * np.exp(-exponent.growth() * running_totals(lengths, offsets))
        remaining = running_totals(at_rest, offsets, backward=True)
        centres = remaining[offsets[:-1]]
        by_fixing = centres[rows_of(offsets)]
        return cls(
            exponent=exponent,
            offsets=offsets,
            lengths=lengths,
            shares=at_rest / by_fixing,
            remaining=remaining / by_fixing,
            centres=centres,
            means=np.add.reduceat(amounts, offsets[:-1]),
        )

    def select(self, sums: Ints) -> Self:
        """These alone, which may repeat."""
        fixings = entries_of(self.offsets, sums)
        return type(self)(
            exponent=self.exponent,
            offsets=offsets_of(counts_of(self.offsets)[sums]),
            lengths=self.lengths[fixings],
            shares=self.shares[fixings],
            remaining=self.remaining[fixings],
            centres=self.centres[sums],
            means=self.means[sums],
        )
