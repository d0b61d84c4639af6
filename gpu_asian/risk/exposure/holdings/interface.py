"""What the simulation asks of anything that a netting set holds."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, Ints
from gpu_asian.risk.exposure.scenarios.simulation import Paths

FOLDS = 8  # each is some of the independent replicates that samples take in turn
# A value comes with what would be added to it by a rougher approximation, at the far end of its bounds,
# and by a regression that leaves out each fold of its paths in turn.
VALUE, ROUGHER, DOUBT, FIRST_FOLD = range(4)
CHANNELS = FIRST_FOLD + FOLDS


@dataclass(frozen=True, slots=True, kw_only=True)
class Cells:
    """Payments that some netting sets hold. Those that are alike have been netted.

    Attributes:
        sets: (sets,) their numbers in the group.
        rows, strikes, signs, payments: (cells,) a sign is 1 for a call and -1 for a put.
        quantities: (sets, cells)
        factors: (horizons, cells) the discount factor from each horizon, or 0 once it has paid.
        leeway: (horizons, cells) the share by which early exercise leaves that in doubt.
    """

    sets: Ints
    rows: Ints
    strikes: Floats
    signs: Floats
    payments: Floats
    quantities: Floats
    factors: Floats
    leeway: Floats

    def weights(self, horizon: int) -> Floats:
        """(sets, cells) what one unit paid is worth at a horizon."""
        weights: Floats = self.quantities * self.factors[horizon]
        return weights

    def doubts(self, row_doubts: Floats) -> Floats:
        """(horizons, sets) from `Simulation.doubts`."""
        doubts: Floats = (self.factors * row_doubts[self.rows]) @ abs(self.quantities).T
        return doubts

    def payoffs(self, levels: Floats) -> Floats:
        """(cells, paths) of calls and puts, if their rows end at these levels."""
        return np.maximum(self.signs[:, None] * (levels - self.strikes[:, None]), 0.0)


class Calendar(NamedTuple):
    """The horizons, in years, and today's discount factor for any times."""

    horizons: list[float]
    discount: Callable[[Floats], Floats]


class Holding:
    """Cells that are valued together."""

    def __init__(self, cells: Cells, calendar: Calendar) -> None:
        self.cells = cells
        self.calendar = calendar

    def live_horizons(self) -> Iterable[tuple[int, float]]:
        """The number and the time of each by which something has still to pay."""
        live = np.count_nonzero(self.cells.factors, axis=1)
        return [(number, time) for number, time in enumerate(self.calendar.horizons) if live[number]]

    def doubts(self, row_doubts: Floats) -> Floats:
        """As `Cells.doubts`."""
        return self.cells.doubts(row_doubts)

    def add(self, paths: Paths, values: Floats) -> None:
        """Adds its worth to (horizons, channels, sets, paths) values."""
        raise NotImplementedError


class Forwards(Holding):
    """Swaps and futures on rows whose means are known exactly."""

    def add(self, paths: Paths, values: Floats) -> None:
        cells = self.cells
        rows, row_of_cell = np.unique(cells.rows, return_inverse=True)
        for horizon, time in self.live_horizons():
            weights = cells.weights(horizon)
            by_row = np.zeros((len(rows), len(cells.sets)))
            np.add.at(by_row, row_of_cell, weights.T)
            held = by_row.any(axis=1)
            means = np.array([paths.mean(time, row) for row in rows[held].tolist()]).reshape(-1, paths.count)
            values[horizon, VALUE, cells.sets] += by_row[held].T @ means - (weights @ cells.strikes)[:, None]
