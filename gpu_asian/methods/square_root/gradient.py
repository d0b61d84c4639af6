"""The gradient of square-root prices, by their shares and by each knot of the model's curves.

Each row's time is cut at the knots. An interval's numbers then depend on just the two knots beside it, so
one move of all the even knots and one of all the odd ones give its derivatives by both.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_asian.backends.interface import Backend, Progress
from gpu_asian.backends.inversion_gradient import (
    CELLS_AT_ONCE,
    INVERSION_MOVES,
    PUT_COLUMN,
    STRIKE_COLUMN,
    InversionGradientJob,
)
from gpu_asian.base.arrays import Floats, Ints, any_of, counts_of, entries_of, offsets_of, places_of, rows_of
from gpu_asian.methods.gradients import KnotMoves, OptionsGradient
from gpu_asian.methods.options import Options
from gpu_asian.methods.square_root.sources import numbered, sources_of
from gpu_asian.methods.square_root.work import FIRST_RULE, runs_of_rows
from gpu_asian.models.square_root import AffineSpot

_STEP, _BEND = 0.1, 0.3  # of the hyperbola
_RULE = replace(FIRST_RULE, order=3, spared=1)
_SAME_VALUE, _ROUNDING = 1e-5, 2e-9  # of the time value, and of the forward
_FIRST_SHARE = STRIKE_COLUMN + 1


def _cut_at_knots(options: Options, knots: Floats) -> tuple[Ints, Floats, Floats, Ints]:
    """The rows' offsets into the intervals, and each one's start, its end, and its fixing or -1."""
    rows = rows_of(options.offsets)
    knot_rows, knot_ids = numbered(knots.searchsorted(options.times[options.offsets[1:] - 1]))
    rows, ends = np.concatenate([rows, knot_rows]), np.concatenate([options.times, knots[knot_ids]])
    fixings = np.concatenate([np.arange(len(options.times)), np.full(len(knot_ids), -1)])
    order = np.lexsort((ends, rows))
    rows, ends, fixings = rows[order], ends[order], fixings[order]
    starts = np.where(np.diff(rows, prepend=-1) > 0, 0.0, np.roll(ends, 1))
    kept = (starts < ends) | (fixings >= 0)
    return rows[kept].searchsorted(np.arange(len(options.offsets))), starts[kept], ends[kept], fixings[kept]


def _tables(spot: AffineSpot, starts: Floats, ends: Floats) -> tuple[Floats, Floats, Ints]:
    """Each interval's c and growth, each source's c and mass, and the interval of each source."""
    nodes = sources_of(spot, starts, ends, _RULE)
    per_node = spot.has_inflow + (spot.jump_mean > 0)
    sources = nodes.table[:, : 2 * per_node].reshape(-1, 2)
    return np.column_stack([nodes.c, nodes.growth]), sources, nodes.intervals.repeat(per_node)


def _job(options: Options, spot: AffineSpot, curves: Sequence[KnotMoves]) -> InversionGradientJob | None:
    """None if a move changes the nodes, as it can where one is about to be added."""
    row_intervals, starts, ends, fixings = _cut_at_knots(
        options, np.unique(np.concatenate([curve.knots for curve in curves]))
    )
    spans, span_ids = np.unique(starts + 1j * ends, return_inverse=True)  # rows share most of theirs
    intervals, sources, owners = _tables(spot, spans.real, spans.imag)
    interval_moves = np.zeros((len(intervals), INVERSION_MOVES, 2))
    source_moves = np.zeros((len(sources), INVERSION_MOVES, 2))
    columns = np.full((len(ends), 1 + INVERSION_MOVES), -1)
    places = fixings - options.offsets[rows_of(row_intervals)]
    columns[:, 0] = np.where(fixings >= 0, _FIRST_SHARE + places, -1)
    column_count, move = _FIRST_SHARE + int(places.max()) + 1, 0
    for knots, spots, step in curves:
        before = knots.searchsorted(starts, "right") - 1
        for parity, moved in enumerate(spots):
            moved_intervals, moved_sources, moved_owners = _tables(moved, spans.real, spans.imag)
            if not np.array_equal(moved_owners, owners):
                return None
            interval_moves[:, move] = (moved_intervals - intervals) / step
            source_moves[:, move] = (moved_sources - sources) / step
            moved_knots = before + (before + parity) % 2
            columns[:, 1 + move] = np.where(moved_knots < len(knots), column_count + moved_knots, -1)
            move += 1
        column_count += len(knots)

    span_sources = owners.searchsorted(np.arange(len(spans) + 1))
    source_counts = counts_of(span_sources)[span_ids]
    source_ids = entries_of(span_sources, span_ids)
    cell_counts = counts_of(options.row_cells)
    padded_counts = -(-cell_counts // CELLS_AT_ONCE) * CELLS_AT_ONCE
    rows, numbers = numbered(padded_counts)
    return InversionGradientJob(
        intervals=np.column_stack(
            [np.where(fixings >= 0, options.shares[fixings], 0.0), intervals[span_ids]]
        ),
        row_intervals=row_intervals,
        sources=sources.take(source_ids, axis=0),
        interval_sources=offsets_of(source_counts),
        strikes=options.strikes[options.row_cells[rows] + np.minimum(numbers, cell_counts[rows] - 1)],
        row_cells=offsets_of(padded_counts),
        interval_moves=interval_moves.take(span_ids, axis=0),
        source_moves=source_moves.take(source_ids, axis=0),
        columns=columns,
        column_count=column_count,
        step=_STEP,
        bend=_BEND,
    )


def gradient_by_transform(
    options: Options,
    spot: AffineSpot,
    curves: Sequence[KnotMoves],
    time_values: Floats,
    backend: Backend,
    progress: Progress,
) -> OptionsGradient:
    """It takes one contour and few nodes in time, and is found where those give the time values back.

    Args:
        curves: At most two.
    """
    count, knot_count = len(options.strikes), sum(len(curve.knots) for curve in curves)
    found, by_floor = np.zeros(count, dtype=bool), np.zeros(count)
    by_share = np.zeros((count, counts_of(options.offsets).max()))
    by_knot = np.zeros((count, knot_count))
    below = options.strikes < 0
    for signed_cells, sign in ((~below, 1.0), (below, -1.0)):
        if not any_of(signed_cells):
            continue
        # The contour suits strikes of zero or more. A put on the negated sum is the call on the sum.
        signed = options.select(signed_cells)
        signed = replace(
            signed, shares=sign * signed.shares, centres=sign * signed.centres, strikes=abs(signed.strikes)
        )
        for run in runs_of_rows(replace(signed, spot=spot), _RULE):
            own, cells = signed.select(run), places_of(signed_cells)[run]
            job = _job(own, spot, curves)
            if job is None:
                continue
            rows, numbers = numbered(counts_of(own.row_cells))
            lines = backend.invert_gradient(job, progress).take(job.row_cells[rows] + numbers, axis=1)
            gaps = lines[PUT_COLUMN] - np.maximum(own.moneyness(), 0.0) - time_values[cells]
            found[cells] = (abs(gaps) <= _SAME_VALUE * time_values[cells] + _ROUNDING) & (lines[-1] == 0)
            found[cells] &= np.isfinite(lines.sum(axis=0))
            parity = own.calls - float(sign < 0)  # a call less a put is the sum less the strike
            shares = lines[_FIRST_SHARE : -1 - knot_count]
            by_floor[cells] = parity - sign * lines[STRIKE_COLUMN]
            by_share[cells, : len(shares)] = (parity + sign * shares).T
            by_knot[cells] = lines[-1 - knot_count : -1].T
    return OptionsGradient(found, by_floor, by_share, by_knot)
