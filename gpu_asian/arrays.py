"""Array types, and ragged tables: flat arrays with the offset at which each row starts."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Days = NDArray[np.datetime64]


def offsets_of(counts: Sequence[int] | Ints) -> Ints:
    """Where each row starts, and after them where the last one ends."""
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def rows_of(offsets: Ints) -> Ints:
    """The row of each entry."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int64), np.diff(offsets))


def row_totals(rows: Ints, values: Floats, count: int) -> Floats:
    """Each row's sum, added in order, so that it does not depend on the other rows."""
    return np.bincount(rows, weights=values, minlength=count).astype(np.float64)


def distinct(rows: Ints) -> Ints:
    """The rows that have an entry, in order."""
    return np.flatnonzero(np.bincount(rows))


def row_any(rows: Ints, flags: Flags, count: int) -> Flags:
    """Whether each row has a flagged entry."""
    return np.bincount(rows[flags], minlength=count) > 0
