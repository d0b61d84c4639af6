"""Turns mean reversion and jumps into sources, as kernels/transform.h and docs/methods.md describe them.

Over an interval that ends at e, a unit of price at time t grows to g(t) and is spread by half a
variance of c(t). Each quadrature node gives a source for the inflow there, and another for the jumps.
Everything is returned in units of F(e).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gpu_asian.arrays import Floats, Ints, offsets_of, row_totals, rows_of
from gpu_asian.models.square_root import AffineSpot

_LONGEST_PIECE = 0.125  # years
_MOST_REVERSION = 0.4  # beta times the length of a piece
_FORGOTTEN = 36.0  # beta times the age at which nothing is left of an inflow


@dataclass(frozen=True, slots=True, kw_only=True)
class Rule:
    """A quadrature rule.

    Attributes:
        order: Gauss nodes to a piece.
        split: Each piece is cut into this many.
        finest: Pieces halve towards an interval's end, where c vanishes, until they hold this much of it.
    """

    order: int
    split: int = 1
    finest: float = np.inf


@dataclass(frozen=True, slots=True, kw_only=True)
class Sources:
    """The nodes of some intervals, in the intervals' order.

    Attributes:
        c, growth: (intervals,) from each interval's start.
        intervals: (nodes,) which one each node is in.
        spreads, inflows: (nodes,) c there, and the mass that flows in.
        jump_sizes, jumps: (nodes,) the mean size with c added, and the mass that jumps in.
    """

    c: Floats
    growth: Floats
    intervals: Ints
    spreads: Floats
    inflows: Floats
    jump_sizes: Floats
    jumps: Floats

    def totals(self, values: Floats) -> Floats:
        """(intervals,) the sum over each one's nodes."""
        return row_totals(self.intervals, values, len(self.c))


@cache
def _gauss(order: int) -> tuple[Floats, Floats, Floats]:
    """Nodes and weights on [0, 1], and the matrix that gives each node its share of an integral in dH.

    The matrix acts on H at 0, at the nodes and at 1: it integrates each Lagrange polynomial by parts,
    so that no curve need be differentiated.
    """
    points, weights = np.polynomial.legendre.leggauss(order)
    basis = np.linalg.inv(np.polynomial.legendre.legvander(points, order - 1))
    ends = np.polynomial.legendre.legval([-1.0, 1.0], basis)
    slopes = np.polynomial.legendre.legval(points, np.polynomial.legendre.legder(basis))
    return (points + 1) / 2, weights / 2, np.column_stack([-ends[:, 0], -slopes * weights, ends[:, 1]])


def _numbered(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts[i]` entries in row i, each entry's row and its number within it."""
    offsets = offsets_of(counts)
    rows = rows_of(offsets)
    return rows, np.arange(len(rows)) - offsets[rows]


def _pieces(spot: AffineSpot, starts: Floats, ends: Floats, rule: Rule) -> tuple[Ints, Floats, Floats]:
    """The interval, the start and the end of each piece, in order. Each is free of knots."""
    every, lengths, beta = np.arange(len(ends)), ends - starts, spot.beta or 1e-9
    remembered = np.minimum(lengths, _FORGOTTEN / beta)
    counts = np.maximum(np.ceil(remembered / min(_LONGEST_PIECE, _MOST_REVERSION / beta)), 1).astype(np.int64)
    even, number = _numbered(counts + 1)
    last = remembered / counts
    last_c = np.maximum(spot.variance_rate(ends - last), spot.variance_rate(ends - last / 4)) * last / 2
    graded, halvings = _numbered(np.ceil(np.log2(np.maximum(last_c / rule.finest, 1.0))).astype(np.int64))
    first = np.searchsorted(spot.knots, starts, side="right")
    knotted, knot = _numbered(np.maximum(np.searchsorted(spot.knots, ends) - first, 0))

    owners = np.concatenate([every, even, graded, knotted])
    by_steps = np.concatenate([number * last[even], last[graded] / 2.0 ** (halvings + 1)])
    stepped = np.concatenate([even, graded])
    cuts = np.concatenate(
        [starts, np.maximum(ends[stepped] - by_steps, starts[stepped]), spot.knots[first[knotted] + knot]]
    )
    order = np.lexsort((cuts, owners))
    owners, cuts = owners[order], cuts[order]
    real = (owners[1:] == owners[:-1]) & (cuts[1:] > cuts[:-1])
    edges = np.linspace(cuts[:-1][real], cuts[1:][real], rule.split + 1, axis=1)
    return np.repeat(owners[1:][real], rule.split), edges[:, :-1].ravel(), edges[:, 1:].ravel()


def _to_interval_end(owners: Ints, parts: Floats) -> Floats:
    """The sum of the parts that come after each one in its own interval."""
    later, last = np.zeros(len(parts)), np.flatnonzero(np.diff(owners, append=-1))
    # One pass for each place from the end, so that no interval's rounding depends on another's.
    while (last := last[(last > 0) & (owners[last - 1] == owners[last])]).size:
        later[last - 1] = later[last] + parts[last]
        last = last - 1
    return later


def sources_of(spot: AffineSpot, starts: Floats, ends: Floats, rule: Rule) -> Sources:
    """The sources of each interval from `starts` to `ends`."""
    points, weights, by_parts = _gauss(rule.order)
    owners, lefts, rights = _pieces(spot, starts, ends, rule)
    final, levels, widths = ends[owners], spot.forward(ends)[owners], rights - lefts

    def kept(times: Floats) -> Floats:
        """F g / F(e): what is left at the end of a unit of X."""
        if spot.beta is None:
            return np.ones(times.shape)
        return spot.forward(times) / levels * np.exp(spot.beta * (times - final))

    def c_to_piece_end(begins: Floats) -> Floats:
        terms = (
            weight * spot.variance_rate(at := begins + (rights - begins) * point) * kept(at)
            for point, weight in zip(points, weights, strict=True)
        )
        return sum(terms, np.zeros(begins.shape)) * (rights - begins) / 2

    times, whole = lefts + widths * points[:, None], c_to_piece_end(lefts)
    later = _to_interval_end(owners, whole)
    spreads = later + c_to_piece_end(times)

    heights = kept(np.vstack([lefts, times, np.nextafter(rights, -np.inf)]))
    inflows = (by_parts[:, :, None] * (heights - heights[0])).cumsum(axis=1)[:, -1]
    sizes = spot.jump_mean * heights[1:-1] / spot.forward(times)
    jumps = sizes * spot.intensity(times) * weights[:, None] * widths
    steps = kept(rights) - heights[-1]  # where the forward curve steps, that mass arrives at once
    steps[abs(steps) < 1e-12] = 0.0

    def nodes(at_points: Floats, at_ends: Floats | float) -> Floats:
        return np.vstack([at_points, np.broadcast_to(at_ends, len(owners))]).T.ravel()

    growth = np.ones(len(ends))
    if spot.beta is not None:
        growth = spot.forward(starts) / spot.forward(ends) * np.exp(spot.beta * (starts - ends))
    return Sources(
        c=row_totals(owners, whole, len(ends)),
        growth=growth,
        intervals=np.repeat(owners, rule.order + 1),
        spreads=nodes(spreads, later),
        inflows=nodes(inflows - jumps, steps),
        jump_sizes=nodes(spreads + sizes, 0.0),
        jumps=nodes(jumps, 0.0),
    )
