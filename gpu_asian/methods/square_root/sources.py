"""Turns mean reversion and jumps into sources, as kernels/transform.h and docs/methods.md describe them.

Over an interval that ends at e, a unit of price at time t grows to g(t) and is spread by half a
variance of c(t). Each quadrature node gives a source for the inflow there, and another for the jumps.
Everything is returned in units of F(e).
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import (
    Flags,
    Floats,
    Ints,
    any_of,
    counts_of,
    offsets_of,
    places_of,
    row_totals,
    rows_of,
)
from gpu_asian.base.pauses import pause
from gpu_asian.models.square_root import AffineSpot

_SHORTEST_PIECE = 2.0**-36  # years
_FORGOTTEN = 36.0  # beta times the age at which nothing is left of an inflow
_QUIET_LENGTH = 0.012  # years: a long weekend
_QUIET_REVERSION = 0.02  # beta times the length

# An interval with this many knots shares the nodes of its older part with other intervals.
_MANY_KNOTS = 128
_SHARED_AGE = 0.25  # years before the interval's end
_LONGEST_SHARED = 0.02  # years: a week, which is short enough at that age to be quiet


@dataclass(frozen=True, slots=True, kw_only=True)
class Rule:
    """A quadrature rule.

    Attributes:
        order: Gauss nodes to a piece.
        split: Each piece is cut into this many.
        finest: Pieces halve towards an interval's end, where c vanishes, until they hold this much of it.
        longest: The most years in a piece.
        reversion: The most that beta times a piece's length may be. It grows as the piece is forgotten.
        spared: How many fewer nodes a quiet interval has: a few days that make one piece.
    """

    order: int
    split: int = 1
    finest: float = np.inf
    longest: float = 0.125
    reversion: float = 0.4
    spared: int = 0


@dataclass(frozen=True, slots=True, kw_only=True)
class Sources:
    """The nodes of some intervals, in the intervals' order.

    Attributes:
        c, growth: (intervals,) from each interval's start.
        intervals: (nodes,) which one each node is in.
        table: (nodes, 4) the four properties below, which are two sources side by side.
    """

    c: Floats
    growth: Floats
    intervals: Ints
    table: Floats

    @property
    def spreads(self) -> Floats:
        """(nodes,) c there."""
        return self.table[:, 0]

    @property
    def inflows(self) -> Floats:
        """(nodes,) the mass that flows in."""
        return self.table[:, 1]

    @property
    def jump_sizes(self) -> Floats:
        """(nodes,) the mean size, with c added."""
        return self.table[:, 2]

    @property
    def jumps(self) -> Floats:
        """(nodes,) the mass that jumps in."""
        return self.table[:, 3]

    def offsets(self) -> Ints:
        """(intervals + 1,) into the nodes."""
        return self.intervals.searchsorted(np.arange(len(self.c) + 1))

    def totals(self, values: Floats) -> Floats:
        """(intervals,) the sum over each one's nodes."""
        return row_totals(self.intervals, values, len(self.c))


class _Pieces(NamedTuple):
    """(pieces,) the interval, the start and the end of each, in order. Each is free of knots."""

    owners: Ints
    lefts: Floats
    rights: Floats


class _Gauss(NamedTuple):
    """Gauss's rule on [0, 1].

    Attributes:
        points: (order + 2, 1) 0, the nodes and 1.
        weights: (order, 1)
        to_end: From a function at the nodes, to its integrals up to 1 from 0 and from each node. This is
            Gauss collocation, so an integral of a function of them keeps the rule's full order.
        by_parts: From H at the nodes and at 1, less H at 0, to each node's share of an integral in dH.
            It integrates each Lagrange polynomial by parts, so that no curve need be differentiated.
    """

    points: Floats
    weights: Floats
    to_end: Floats
    by_parts: Floats


@cache
def _gauss(order: int) -> _Gauss:
    legendre = np.polynomial.legendre
    nodes, weights = legendre.leggauss(order)
    points, basis = np.r_[-1.0, nodes, 1.0], np.linalg.inv(legendre.legvander(nodes, order - 1))
    slopes = legendre.legval(nodes, legendre.legder(basis))
    return _Gauss(
        points=(points[:, None] + 1) / 2,
        weights=weights[:, None] / 2,
        to_end=-legendre.legval(points[:-1], legendre.legint(basis, lbnd=1)).T / 2,
        by_parts=np.column_stack([-slopes * weights, legendre.legval(1.0, basis)]),
    )


def _product(matrix: Floats, lines: Floats) -> Floats:
    """A matrix product in which no column's rounding depends on the other columns."""
    total: Floats = matrix[:, :1] * lines[0]
    for i in range(1, len(lines)):
        total += matrix[:, i : i + 1] * lines[i]
    return total


def numbered(counts: Ints) -> tuple[Ints, Ints]:
    """For `counts[i]` entries in row i, each entry's row and its number within it."""
    offsets = offsets_of(counts)
    rows = rows_of(offsets)
    return rows, np.arange(len(rows)) - offsets[rows]


def _ages(beta: float, rule: Rule, oldest: float) -> Floats:
    """How long before an interval's end it may be cut. They double, as far as the rule lets a piece grow."""
    ages = [age := _SHORTEST_PIECE]
    while age < oldest and beta * age < _FORGOTTEN:
        age += min(age, rule.longest, rule.reversion * (1 + beta * age / 4) / beta)
        ages.append(age)
    return np.array(ages)


def _pieces(spot: AffineSpot, some: Ints, starts: Floats, ends: Floats, rule: Rule) -> _Pieces:
    """Cuts some of the intervals."""
    starts, ends, beta = starts[some], ends[some], spot.beta or 1e-9
    lengths = ends - starts
    ages = _ages(beta, rule, lengths.max())
    last = np.minimum(lengths, min(rule.longest, rule.reversion / beta))
    rates = np.maximum(spot.variance_rate(ends - last), spot.variance_rate(ends - last / 4))
    last = np.fmin(last, 2 * rule.finest / np.maximum(rates, 1e-100))
    youngest = np.maximum(ages.searchsorted(last, "right") - 1, 0)
    counts = np.where(last < lengths, np.maximum(ages.searchsorted(lengths) - youngest, 0), 0)
    aged, age = numbered(counts)
    first = spot.knots.searchsorted(starts, "right")
    knotted, knot = numbered(np.maximum(spot.knots.searchsorted(ends) - first, 0))

    owners = np.concatenate([some, some[aged], some[knotted], some])
    by_age = np.maximum(ends[aged] - ages[youngest[aged] + age], starts[aged])
    cuts = np.concatenate([starts, by_age, spot.knots[first[knotted] + knot], ends])
    order = np.lexsort((cuts, owners))
    owners, cuts = owners[order], cuts[order]
    real = places_of((owners[1:] == owners[:-1]) & (cuts[1:] > cuts[:-1]))
    if rule.split == 1:
        return _Pieces(owners[real], cuts[real], cuts[real + 1])
    edges = np.linspace(cuts[real], cuts[real + 1], rule.split + 1, axis=1)
    return _Pieces(owners[real].repeat(rule.split), edges[:, :-1].ravel(), edges[:, 1:].ravel())


def _quiet(spot: AffineSpot, starts: Floats, ends: Floats, rule: Rule) -> Flags:
    """(intervals,) whether so little happens in each that it needs no cutting, and fewer nodes."""
    lengths = ends - starts
    longest = min(_QUIET_LENGTH, _QUIET_REVERSION / (spot.beta or 1e-9)) if rule.spared else -1.0
    quiet: Flags = (lengths <= longest) & (spot.variance_rate(ends - lengths / 2) * lengths <= rule.finest)
    if spot.knots.size:
        quiet &= spot.knots.searchsorted(ends) <= spot.knots.searchsorted(starts, "right")
    return quiet


def _to_interval_end(owners: Ints, parts: Floats) -> Floats:
    """The sum of the parts that come after each one in its own interval."""
    later, reach = np.zeros(len(parts)), 1
    # The sums double their reach at each pass, so that no interval's rounding depends on another's.
    while any_of(same := owners[reach:] == owners[:-reach]):
        if reach == 1:
            later[:-1] = np.where(same, parts[1:], 0.0)
        later[:-reach] += np.where(same, later[reach:], 0.0)
        reach *= 2
    return later


def _nodes(spot: AffineSpot, pieces: _Pieces, ends: Floats, order: int) -> tuple[Floats, Ints, Floats]:
    """The pieces' part of each interval's c, and the interval and the line in the table of each node."""
    gauss, (owners, lefts, rights) = _gauss(order), pieces
    final, widths = ends[owners], rights - lefts
    times = lefts + widths * gauss.points
    times[-1] = np.nextafter(rights, -np.inf) if spot.knots.size else rights
    inside, levels = times[1:-1], spot.forward(times)
    # What a unit of price grows to by the end, and so what is left then of a unit of X.
    grown = 1 / levels if spot.beta is None else np.exp(spot.beta * (times - final)) / spot.forward(final)
    kept = np.ones(times.shape) if spot.beta is None else levels * grown

    to_piece_end = _product(gauss.to_end, spot.variance_rate(inside) * kept[1:-1]) * (widths / 2)
    later = _to_interval_end(owners, to_piece_end[0])
    spreads, sizes = to_piece_end[1:] + later, spot.jump_mean * grown[1:-1]
    jumps = sizes * spot.intensity(inside) * (gauss.weights * widths)
    inflows = _product(gauss.by_parts, kept[1:] - kept[0]) - jumps
    table, intervals = np.empty((len(owners) * order, 4)), owners.repeat(order)
    for column, values in enumerate((spreads, inflows, spreads + sizes, jumps)):
        table.reshape(-1, order, 4)[:, :, column] = values.T
    c = row_totals(owners, to_piece_end[0], len(ends))

    if spot.knots.size and spot.beta is not None:  # where the forward curve steps, that mass arrives at once
        steps = (spot.forward(rights) - levels[-1]) * grown[-1]
        if (at := places_of(~(abs(steps) < 1e-12))).size:
            lines = np.column_stack([later[at], steps[at], np.zeros((len(at), 2))])
            return c, np.concatenate([intervals, owners[at]]), np.concatenate([table, lines])
    return c, intervals, table


def _growth(spot: AffineSpot, starts: Floats, ends: Floats) -> Floats:
    """What is left at each end of a unit of X at its start."""
    if spot.beta is None:
        return np.ones(len(starts))
    return spot.forward(starts) / spot.forward(ends) * np.exp(spot.beta * (starts - ends))


def _joined(
    spot: AffineSpot, starts: Floats, ends: Floats, parts: list[tuple[Floats, Ints, Floats]]
) -> Sources:
    """From the `_nodes` of pieces that cover the intervals."""
    empty = np.zeros(len(ends)), np.empty(0, dtype=np.int64), np.empty((0, 4))
    c, owners, tables = zip(empty, *parts, strict=True)
    intervals = np.concatenate(owners)
    order = intervals.argsort(kind="stable")
    return Sources(
        c=np.add.reduce(c),
        growth=_growth(spot, starts, ends),
        intervals=intervals[order],
        table=np.concatenate(tables).take(order, axis=0),
    )


def _own_sources(spot: AffineSpot, starts: Floats, ends: Floats, rule: Rule) -> Sources:
    """With nodes that are laid for each interval alone."""
    quiet = _quiet(spot, starts, ends, rule)
    whole = places_of(quiet)
    cut = places_of(~quiet)
    parts = []
    if whole.size:
        parts.append(_nodes(spot, _Pieces(whole, starts[whole], ends[whole]), ends, rule.order - rule.spared))
    if cut.size:
        parts.append(_nodes(spot, _pieces(spot, cut, starts, ends, rule), ends, rule.order))
    return _joined(spot, starts, ends, parts)


def _old_knots(spot: AffineSpot, starts: Floats, ends: Floats) -> tuple[Ints, Ints]:
    """(intervals,) the first knot in each, and the last that is old enough to share."""
    return spot.knots.searchsorted(starts), spot.knots.searchsorted(ends - _SHARED_AGE) - 1


def _shared_edges(knots: Floats, rule: Rule) -> tuple[Floats, Ints]:
    """Times that cut the gaps between knots evenly into short pieces, and where each knot is among them."""
    gaps = np.diff(knots)
    counts = np.ceil(gaps / _LONGEST_SHARED).astype(np.int64) * rule.split
    gap_ids, numbers = numbered(counts)
    return np.append(knots[gap_ids] + (gaps / counts)[gap_ids] * numbers, knots[-1]), offsets_of(counts)


def _carry(table: Floats, growth: Floats | float, later_c: Floats | float, out: Floats) -> None:
    """Restates nodes at a later time, given the growth until then and the c that accrues meanwhile."""
    np.multiply(table.T, growth, out=out.T)
    out[:, 0] += later_c
    out[:, 2] += later_c


def _sources_across_knots(
    spot: AffineSpot, starts: Floats, ends: Floats, rule: Rule, long_ids: Ints
) -> Sources:
    """A long interval is a head up to its first knot, pieces that all such intervals share, and a tail."""
    first_knots, last_knots = _old_knots(spot, starts[long_ids], ends[long_ids])
    lowest = first_knots.min()
    edges, edge_of_knot = _shared_edges(spot.knots[lowest : last_knots.max() + 1], rule)
    pieces = _Pieces(np.arange(len(edges) - 1), edges[:-1], edges[1:])
    shared = _joined(spot, edges[:-1], edges[1:], [_nodes(spot, pieces, edges[1:], rule.order - rule.spared)])
    heads = _own_sources(spot, starts[long_ids], spot.knots[first_knots], rule)
    tail_starts = starts.copy()
    tail_starts[long_ids] = spot.knots[last_knots]
    tails = _own_sources(spot, tail_starts, ends, rule)

    first_edges = edge_of_knot[first_knots - lowest]
    last_edges = edge_of_knot[last_knots - lowest]
    shared_offsets, head_offsets, tail_offsets = (part.offsets() for part in (shared, heads, tails))
    older_counts = np.zeros(len(ends), dtype=np.int64)
    older_counts[long_ids] = (
        counts_of(head_offsets) + shared_offsets[last_edges] - shared_offsets[first_edges]
    )
    offsets = offsets_of(older_counts + counts_of(tail_offsets))
    table = np.empty((offsets[-1], 4))
    table[np.arange(len(tails.table)) + older_counts.cumsum()[tails.intervals]] = tails.table

    c = tails.c.copy()
    forwards = spot.forward(edges)
    end_forwards = spot.forward(ends)
    spans = zip(long_ids.tolist(), first_edges.tolist(), last_edges.tolist(), strict=True)
    for head, (interval, first, last) in enumerate(spans):
        pause()
        # From each edge to the interval's end: the growth, and the c that accrues.
        growth = np.ones(last + 1 - first)
        if spot.beta is not None:
            growth = np.exp(spot.beta * (edges[first : last + 1] - ends[interval]))
            growth *= forwards[first : last + 1] / end_forwards[interval]
        later_c = np.append(shared.c[first:last] * growth[1:], c[interval])[::-1].cumsum()[::-1]
        c[interval] = later_c[0] + heads.c[head] * growth[0]

        head_table = heads.table[head_offsets[head] : head_offsets[head + 1]]
        older = table[offsets[interval] : offsets[interval] + older_counts[interval]]
        _carry(head_table, growth[0], later_c[0], older[: len(head_table)])
        nodes = slice(shared_offsets[first], shared_offsets[last])
        right_edges = shared.intervals[nodes] + (1 - first)
        _carry(shared.table[nodes], growth[right_edges], later_c[right_edges], older[len(head_table) :])
    return Sources(c=c, growth=_growth(spot, starts, ends), intervals=rows_of(offsets), table=table)


def sources_of(spot: AffineSpot, starts: Floats, ends: Floats, rule: Rule) -> Sources:
    """The sources of each interval from `starts` to `ends`."""
    if len(spot.knots) > _MANY_KNOTS:
        first_knots, last_knots = _old_knots(spot, starts, ends)
        long_ids = places_of(last_knots - first_knots >= _MANY_KNOTS)
        if long_ids.size:
            return _sources_across_knots(spot, starts, ends, rule, long_ids)
    return _own_sources(spot, starts, ends, rule)


def expected_nodes(
    spot: AffineSpot, starts: Floats, ends: Floats, variances: Floats, rule: Rule
) -> tuple[Floats, Floats]:
    """(intervals,) about how many nodes `sources_of` lays for each alone, and how many it shares."""
    lengths = ends - starts
    halvings = np.log2(
        np.fmax(variances / rule.finest + lengths * ((spot.beta or 0.0) / rule.reversion), 1.0)
    )
    pieces = 1 + halvings + lengths / rule.longest
    shared_pieces = np.zeros(len(ends))
    if spot.knots.size:
        first_knots, last_knots = _old_knots(spot, starts, ends)
        shared_gaps = np.where(last_knots - first_knots >= _MANY_KNOTS, last_knots - first_knots, 0)
        shared_pieces = np.where(shared_gaps > 0, np.maximum(shared_gaps, lengths / _LONGEST_SHARED), 0.0)
        pieces += spot.knots.searchsorted(ends) - first_knots - shared_gaps
    return pieces * (rule.order * rule.split), shared_pieces * ((rule.order - rule.spared) * rule.split)
