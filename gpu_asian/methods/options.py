"""What a method is given, and what it returns."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from gpu_asian.arrays import Flags, Floats, Ints, offsets_of, rows_of
from gpu_asian.backends.interface import Dynamics
from gpu_asian.errors import InputError


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    """Options on sums of one driftless multiplier X, scaled so that each sum has a mean of 1.

    A row is the sum over its fixings of share * X(v), and a cell is one option on a row.

    Attributes:
        offsets: (rows + 1,) into the fixings.
        shares: (fixings,) positive; a row's add up to 1.
        variances: (fixings,) the model's clock v; positive and rising along a row.
        means: (rows,) what the row was divided by, in price units.
        row_cells: (rows + 1,) offsets into the cells.
        strikes: (cells,) positive.
        calls: (cells,) false for a put.
    """

    dynamics: Dynamics
    offsets: Ints
    shares: Floats
    variances: Floats
    means: Floats
    row_cells: Ints
    strikes: Floats
    calls: Flags

    def increments(self) -> Floats:
        """(fixings,) the variance since the row's previous fixing, or since today."""
        before = np.roll(self.variances, 1)
        before[self.offsets[:-1]] = 0.0
        return np.maximum(self.variances - before, 0.0)

    def last_variances(self) -> Floats:
        """(rows,) the clock at each row's last fixing."""
        return self.variances[self.offsets[1:] - 1]

    def select(self, cells: Flags) -> Self:
        """These cells alone, without the rows that they leave empty."""
        counts = np.bincount(rows_of(self.row_cells)[cells], minlength=len(self.means))
        rows = counts > 0
        fixings = np.repeat(rows, np.diff(self.offsets))
        return replace(
            self,
            offsets=offsets_of(np.diff(self.offsets)[rows]),
            shares=self.shares[fixings],
            variances=self.variances[fixings],
            means=self.means[rows],
            row_cells=offsets_of(counts[rows]),
            strikes=self.strikes[cells],
            calls=self.calls[cells],
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Estimates:
    """A value for each cell, undiscounted and in the row's scale.

    Attributes:
        time_values: The price less the payoff at the mean, which a call and a put share.
        errors: Their error estimates.
        paths: How many were simulated for each; 0 if none.
        faults: Why a cell has no value.
        warnings: Each message, and which cells it is about.
    """

    time_values: Floats
    errors: Floats
    paths: Ints
    faults: dict[int, InputError] = field(default_factory=dict)
    warnings: dict[str, Flags] = field(default_factory=dict)
