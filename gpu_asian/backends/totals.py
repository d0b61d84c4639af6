"""The fixed-point totals of a simulation, laid out as in kernels/tally.h.

Integers add exactly, so the totals do not depend on the order in which tiles finish.
"""

import numpy as np

from gpu_asian.arrays import Floats, Ints

SLOTS = 8
_DIGIT = 2.0**40


def empty_totals(cells: int) -> Ints:
    """Totals of no samples."""
    return np.zeros((cells, SLOTS), dtype=np.int64)


def encode_tiles(sums: Floats, squares: Floats, hits: Floats) -> Ints:
    """(cells, 8) totals from (cells, tiles) sums, sums of squares and counts in the money."""
    fits = squares < _DIGIT
    totals = empty_totals(len(sums))
    rest = np.where(fits, [sums, squares], 0.0)
    for place in range(3):
        digit = np.trunc(rest)
        totals[:, [place, 3 + place]] = digit.astype(np.int64).sum(axis=-1).T
        rest = (rest - digit) * _DIGIT
    totals[:, 6] = hits.sum(axis=-1)
    totals[:, 7] = (~fits).sum(axis=-1)
    return totals


def decode(totals: Ints) -> tuple[Floats, Floats, Floats]:
    """Each cell's sum, sum of squares and count in the money. A sum that overflowed is NaN."""
    digits = totals.astype(np.float64)
    sums, squares = (digits[:, i] + (digits[:, i + 1] + digits[:, i + 2] / _DIGIT) / _DIGIT for i in (0, 3))
    return np.where(totals[:, 7] == 0, sums, np.nan), squares, digits[:, 6]
