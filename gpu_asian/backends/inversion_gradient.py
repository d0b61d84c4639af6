"""The job that gives the gradient of square-root puts."""

from dataclasses import dataclass

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, counts_of, offsets_of

INVERSION_MOVES = 4  # kMoves in transform_gradient.h
PUT_COLUMN, STRIKE_COLUMN = 0, 1
CELLS_AT_ONCE = 8  # the lanes of the widest vector


@dataclass(frozen=True, slots=True, kw_only=True)
class InversionGradientJob:
    """Differentiate puts by the strike, by each fixing's weight, and along some moves of the model.

    A move changes every interval at once, and each interval says which column its own change is added to.
    It must keep the mean of each fixing at 1.

    Attributes:
        intervals, row_intervals, sources, interval_sources, strikes: As in `InversionJob`.
        row_cells: Likewise. Each is a multiple of `CELLS_AT_ONCE`.
        interval_moves: (intervals, INVERSION_MOVES, 2) the derivatives of each one's c and growth.
        source_moves: (sources, INVERSION_MOVES, 2) of each one's c and mass.
        columns: (intervals, 1 + INVERSION_MOVES) for its weight and for each move, or -1 for none.
        column_count: With `PUT_COLUMN` and `STRIKE_COLUMN`.
        step, bend: Of the hyperbola.
    """

    intervals: Floats
    row_intervals: Ints
    sources: Floats
    interval_sources: Ints
    strikes: Floats
    row_cells: Ints
    interval_moves: Floats
    source_moves: Floats
    columns: Ints
    column_count: int
    step: float
    bend: float

    @property
    def shape(self) -> tuple[int, int]:
        """Of the result: a line for each column, and one that is 1 where the sums did not converge."""
        return self.column_count + 1, len(self.strikes)

    def tables(self) -> list[Floats | Ints]:
        """The arrays, in the order of `InversionGradientJob` in transform_gradient.h."""
        return [getattr(self, name) for name in self.__slots__[:-3]]

    def space(self) -> int:
        """How many numbers a worker needs: a warp's `NodeTables`, and room to align them."""
        return 8 + 64 * (34 + self.column_count + int(counts_of(self.row_intervals).max()))

    def work(self) -> Ints:
        """(rows + 1,) roughly the cost of the rows before each, in float32 Black steps."""
        steps = np.diff(self.row_intervals + self.interval_sources[self.row_intervals])
        return offsets_of(400 * steps + 10 * self.column_count * counts_of(self.row_cells))
