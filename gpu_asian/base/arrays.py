"""Array types, and ragged tables: flat arrays with the offset at which each row starts."""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import iadd
from struct import Struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Complexes = NDArray[Any]  # NumPy's stubs take a product of real and complex arrays to be real
Days = NDArray[np.datetime64]
Objects = NDArray[np.object_]


def offsets_of(counts: Sequence[int] | Ints | Flags) -> Ints:
    """Where each row starts, and after them where the last one ends."""
    offsets = np.zeros(len(counts) + 1, dtype=np.int64)
    offsets[1:] = counts
    return np.add.accumulate(offsets)


def counts_of(offsets: Ints) -> Ints:
    """How many entries each row has."""
    return offsets[1:] - offsets[:-1]


def rows_of(offsets: Ints) -> Ints:
    """The row of each entry."""
    return np.arange(len(offsets) - 1, dtype=np.int64).repeat(counts_of(offsets))


def entries_of(offsets: Ints, rows: Ints) -> Ints:
    """The entries of these rows of a ragged table, in turn. A row may repeat."""
    counts = counts_of(offsets)[rows]
    starts = offsets_of(counts)
    entries: Ints = (offsets[rows] - starts[:-1]).repeat(counts) + np.arange(starts[-1])
    return entries


def entries_in(rows: Ints, wanted: Ints) -> Ints:
    """The places of the wanted rows' entries. `rows` gives each entry's, and never falls."""
    firsts = rows.searchsorted(wanted)
    offsets = offsets_of(counts := rows.searchsorted(wanted, "right") - firsts)
    places: Ints = np.arange(offsets[-1]) + (firsts - offsets[:-1]).repeat(counts)
    return places


def row_totals(rows: Ints, values: Floats, count: int) -> Floats:
    """Each row's sum, added in order, so that it does not depend on the other rows."""
    return np.bincount(rows, values, count).astype(np.float64, copy=False)


def distinct(rows: Ints) -> Ints:
    """The rows that have an entry, in order."""
    return np.bincount(rows).nonzero()[0]


def row_any(rows: Ints, flags: Flags, count: int) -> Flags:
    """Whether each row has a flagged entry."""
    return np.bincount(rows[flags], minlength=count) > 0


# On a few thousand entries, NumPy's own `any`, `all` and `flatnonzero` spend most of their time setting up.


def any_of(values: Flags | Floats | Ints) -> bool:
    """Whether some entry is true, or not zero."""
    return 1 in values.astype(bool, copy=False).tobytes()


def all_of(values: Flags | Floats | Ints) -> bool:
    """Whether no entry is false or zero."""
    return 0 not in values.astype(bool, copy=False).tobytes()


def any_in_row(flags: Flags) -> Flags:
    """(rows,) whether each line of a matrix has a flagged entry."""
    any_flagged: Flags = np.logical_or.reduce(flags, axis=1)
    return any_flagged


def places_of(flags: Flags) -> Ints:
    """Where the flagged entries are."""
    return flags.nonzero()[0]


def joined_floats(lists: Iterable[Sequence[float]]) -> Floats:
    """The numbers of several lists, end to end. Packing them takes a third of the time that NumPy would."""
    numbers = reduce(iadd, lists, list[float]())
    return np.frombuffer(bytearray(Struct(f"{len(numbers)}d").pack(*numbers)))


def objects_of(items: Sequence[object]) -> Objects:
    """An array with an entry for each item, even if the items are themselves sequences."""
    return np.fromiter(items, np.object_, len(items))


def listed(values: Floats) -> list[Any]:
    """As nested lists, with None for NaN."""
    missing = np.isnan(values)
    found: list[Any] = (np.where(missing, np.array(None), values) if missing.any() else values).tolist()
    return found
