"""Rows whose prices have any covariance, as the methods for several factors take them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, offsets_of, places_of
from gpu_asian.base.pauses import pause
from gpu_asian.methods.markov.terms import TermMaps
from gpu_asian.methods.options import Options
from gpu_asian.methods.simulation.path_tables import AffineSteps
from gpu_asian.methods.terms import Terms

STACK_ENTRIES = 500_000  # of the covariance matrices that are built at once, unless one row has more


@dataclass(frozen=True, slots=True, kw_only=True)
class StackRows:
    """`Terms` for many rows. Each array has a first axis of rows, and is padded to the longest row.

    Attributes:
        counts, scales: (rows,)
        amounts, weights, times, tracks, normal: (rows, width) an amount is zero beyond the row's count.
        groups: (rows, width) the column of `Stack.vols` that each term takes.
        covariances: (rows, width, width)
        roots: For each row; or none at all, if no row has a square-root track.
        maps: If some terms are rising maps of their drivers.
        places: (rows, columns) the term that each column given to `reduced` went into, which is beyond the
            row's count if it was dropped. None if each kept its place.
    """

    counts: Ints
    scales: Floats
    amounts: Floats
    weights: Floats
    times: Floats
    tracks: Ints
    normal: Flags
    groups: Ints
    covariances: Floats
    roots: Sequence[dict[int, AffineSteps]] = ()
    maps: TermMaps | None = None
    places: Ints | None = None

    def select(self, rows: Ints) -> "StackRows":
        """These rows alone, which are in increasing order."""
        if len(rows) == len(self.counts):
            return self
        arrays = {name: getattr(self, name)[rows] for name in self.__slots__[:-3]}
        roots = [self.roots[row] for row in rows.tolist()] if self.roots else ()
        maps = self.maps.select(rows) if self.maps else None
        places = None if self.places is None else self.places[rows]
        return StackRows(**arrays, roots=roots, maps=maps, places=places)


@dataclass(frozen=True, slots=True, kw_only=True)
class Stack:
    """Options on some rows, each of which has at least one.

    Attributes:
        row_cells: (rows + 1,) offsets into the cells.
        strikes, calls: (cells,)
        vols: (cells, groups) what each cell's smile multiplies a term's deviation by. It may have no columns.
    """

    rows: StackRows
    row_cells: Ints
    strikes: Floats
    calls: Flags
    vols: Floats = field(repr=False)

    @classmethod
    def on(
        cls, rows: StackRows, cell_rows: Ints, strikes: Floats, calls: Flags, vols: Floats | None
    ) -> "Stack":
        """Cells on some of these rows, in the rows' order."""
        counts = np.bincount(cell_rows)
        used = places_of(counts > 0)
        vols = np.empty((len(strikes), 0)) if vols is None else vols
        return cls(
            rows=rows.select(used),
            row_cells=offsets_of(counts[used]),
            strikes=strikes,
            calls=calls,
            vols=vols,
        )

    @classmethod
    def of_options(cls, options: Options, cell_rows: Ints, strikes: Floats, calls: Flags) -> "Stack":
        """Cells on arithmetic lognormal rows, in which two logs have the covariance of the earlier."""
        used, renumbered = np.unique(cell_rows, return_inverse=True)
        terms, real = padded_terms(options.offsets, used)
        variances = options.variances[terms]
        rows = StackRows(
            counts=real.sum(axis=1),
            scales=options.scales[used],
            amounts=options.shares[terms] * real,
            weights=options.weights[terms],
            times=options.times[terms],
            tracks=np.zeros_like(terms),
            normal=np.zeros_like(real),
            groups=np.zeros_like(terms),
            covariances=np.minimum(variances[:, :, None], variances[:, None]),
        )
        return cls.on(rows, renumbered, strikes, calls, None)

    def terms(self) -> Iterator[Terms]:
        """One row at a time, for a stack that has no `vols`."""
        rows = self.rows
        for row, count in enumerate(rows.counts.tolist()):
            pause()
            cells = slice(self.row_cells[row], self.row_cells[row + 1])
            yield Terms(
                amounts=rows.amounts[row, :count],
                weights=rows.weights[row, :count],
                times=rows.times[row, :count],
                covariance=rows.covariances[row, :count, :count],
                tracks=rows.tracks[row, :count],
                normal=rows.normal[row, :count],
                roots=rows.roots[row] if rows.roots else {},
                maps=rows.maps.row(row, count) if rows.maps else None,
                scale=float(rows.scales[row]),
                strikes=self.strikes[cells],
                calls=self.calls[cells],
            )


def stackable(rows: Ints, sizes: Ints) -> list[Ints]:
    """Splits rows of these sizes into stacks that are bounded, and mostly not padding. Each is in order."""
    widest = int(sizes.max())
    if widest <= 2 * sizes.min() + 8 and len(rows) * widest**2 <= STACK_ENTRIES:
        return [rows]
    order = sizes.argsort(kind="stable")
    rows, sizes = rows[order], sizes[order]
    stacks, first = [], 0
    while first < len(rows):
        last = int(sizes.searchsorted(1.5 * sizes[first] + 8, "right"))
        last = min(last, first + max(STACK_ENTRIES // int(sizes[last - 1]) ** 2, 1))
        stacks.append(np.sort(rows[first:last]))
        first = last
    return stacks


def padded_terms(offsets: Ints, rows: Ints) -> tuple[Ints, Flags]:
    """(rows, width) the entries of some rows of a ragged table, and which are real. The last is repeated."""
    firsts, lasts = offsets[rows, None], offsets[rows + 1, None] - 1
    entries = firsts + np.arange((lasts - firsts).max() + 1)
    return np.minimum(entries, lasts), entries <= lasts
