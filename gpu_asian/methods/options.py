"""What a method is given, and what it returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal, Self

import numpy as np

from gpu_asian.base.arrays import (
    Flags,
    Floats,
    Ints,
    all_of,
    any_of,
    counts_of,
    offsets_of,
    places_of,
    rows_of,
)
from gpu_asian.base.pauses import pause
from gpu_asian.errors import InputError
from gpu_asian.models.heston import Heston
from gpu_asian.models.levy import Levy
from gpu_asian.models.square_root import AffineSpot
from gpu_asian.tables.notes import Note
from gpu_asian.tables.values import Setup

Process = Literal[
    "lognormal", "normal", "square_root", "stochastic_variance", "independent_returns", "mapped", "mixed"
]


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    """Options on sums of one multiplier X, scaled to a size of about 1.

    A cell is one option on a row, and a row is

        sum of share * X  +  gain * product of (1 + slope * (X - 1)) ** weight.

    An arithmetic row has no gain. With a fixed strike its shares are positive and add up to 1; with
    a floating strike all but the last are negative. A method is given rows of one kind.

    Attributes:
        process: That of X.
        spot: The square-root model, if it has an inflow.
        heston: That model, whose clock is the variance that it expects.
        levy: The model of independent returns, whose clock is its equivalent variance.
        offsets: (rows + 1,) into the fixings.
        shares, slopes, times: (fixings,)
        weights: (fixings,) in the average; 0 for a price at expiry.
        variances: (fixings,) the model's clock v; positive, and never falling along a row.
        gains: (rows,)
        centres: (rows,) the row's value where every X is 1, which is the mean of an arithmetic row.
        scales: (rows,) what the row was divided by, in price units.
        row_cells: (rows + 1,) offsets into the cells.
        strikes, calls: (cells,)
        windows: (rows, 2) of continuous lognormal rows, the total carry and variance if both accrue evenly.
    """

    process: Process
    spot: AffineSpot | None
    heston: Heston | None = None
    levy: Levy | None = None
    offsets: Ints
    shares: Floats
    weights: Floats
    slopes: Floats
    times: Floats
    variances: Floats
    gains: Floats
    centres: Floats
    scales: Floats
    row_cells: Ints
    strikes: Floats
    calls: Flags
    windows: Floats | None = None

    @property
    def geometric(self) -> bool:
        """Whether the rows have a geometric mean."""
        return any_of(self.gains)

    @property
    def signed(self) -> bool:
        """Whether any row subtracts a fixing."""
        return any_of(self.shares < 0)

    def before(self, values: Floats) -> Floats:
        """(fixings,) the value at the row's previous fixing, or 0 at its first."""
        earlier = np.empty(len(values))
        earlier[1:] = values[:-1]
        earlier[self.offsets[self.offsets < len(values)]] = 0.0
        return earlier

    def increments(self) -> Floats:
        """(fixings,) the variance since the row's previous fixing, or since today."""
        return np.maximum(self.variances - self.before(self.variances), 0.0)

    def last_variances(self) -> Floats:
        """(rows,) the clock at each row's last fixing, less what mean reversion has undone."""
        last = self.offsets[1:] - 1
        return self.variances[last] * (self.spot.remembered(self.times[last]) if self.spot else 1.0)

    def moneyness(self) -> Floats:
        """(cells,) the strike less the centre."""
        return self.strikes - self.centres.repeat(counts_of(self.row_cells))

    def spans(self) -> Iterator[tuple[slice, slice]]:
        """Each row's fixings and cells."""
        for fixings, cells in zip(
            pairwise(self.offsets.tolist()), pairwise(self.row_cells.tolist()), strict=True
        ):
            pause()
            yield slice(*fixings), slice(*cells)

    def select(self, cells: Flags) -> Self:
        """These cells alone, without the rows that they leave empty."""
        if all_of(cells) and all_of(counts_of(self.row_cells)):
            return self
        counts = np.bincount(rows_of(self.row_cells)[cells], minlength=len(self.scales))
        rows, sizes = counts > 0, counts_of(self.offsets)
        fixings = rows.repeat(sizes)
        return replace(
            self,
            offsets=offsets_of(sizes[rows]),
            shares=self.shares[fixings],
            weights=self.weights[fixings],
            slopes=self.slopes[fixings],
            times=self.times[fixings],
            variances=self.variances[fixings],
            gains=self.gains[rows],
            centres=self.centres[rows],
            scales=self.scales[rows],
            row_cells=offsets_of(counts[rows]),
            strikes=self.strikes[cells],
            calls=self.calls[cells],
            windows=None if self.windows is None else self.windows[rows],
        )


def europeans(variances: Floats, row_cells: Ints, strikes: Floats) -> Options:
    """Puts on X itself, under the square-root model with no inflow, for a row at each variance."""
    ones = dict.fromkeys(
        ("shares", "weights", "slopes", "times", "centres", "scales"), np.ones(len(variances))
    )
    return Options(
        process="square_root",
        spot=None,
        heston=None,
        levy=None,
        offsets=np.arange(len(variances) + 1),
        variances=variances,
        gains=np.zeros(len(variances)),
        row_cells=row_cells,
        strikes=strikes,
        calls=np.zeros(len(strikes), dtype=bool),
        **ones,
    )


@dataclass(frozen=True, slots=True, kw_only=True)
class Estimates:
    """A value for each cell, undiscounted and in the row's scale.

    Attributes:
        time_values: The price less the payoff at the centre. In an arithmetic row a call and a put share it.
        errors: Their error estimates; None for an approximation that has none.
        paths: How many were simulated for each, if any were.
        drifts: The mean of the cell's row less its centre, if they differ.
        noise: As in `Values`.
        faults: Why a cell has no value.
        notes: Each warning, and which cells it is about.
    """

    time_values: Floats
    errors: Floats | None
    paths: Ints | None = None
    drifts: Floats | None = None
    noise: Floats | None = None
    setup: Setup | None = None
    faults: dict[int, InputError] = field(default_factory=dict)
    notes: dict[Note, Flags] = field(default_factory=dict)

    def select(self, cells: Ints) -> Self:
        """These cells alone."""
        arrays = {name: getattr(self, name) for name in ("time_values", "errors", "paths", "drifts", "noise")}
        return replace(
            self,
            **{name: array[cells] for name, array in arrays.items() if array is not None},
            setup=self.setup and self.setup.select(cells),
            faults={i: self.faults[cell] for i, cell in enumerate(cells.tolist()) if cell in self.faults},
            notes={note: about[cells] for note, about in self.notes.items()},
        )


def not_converged(cells: Flags, problem: str, cure: str, where: str = "method") -> dict[int, InputError]:
    """The same fault for each of these cells."""
    if not any_of(cells):
        return {}
    return dict.fromkeys(places_of(cells).tolist(), InputError(where, problem, cure, "not_converged"))


def from_here_on(values: Floats) -> Floats:
    """The sum of each entry and those after it."""
    return np.cumsum(values[::-1])[::-1]
