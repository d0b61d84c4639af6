"""The recursion's gradient, by tiny moves on each cell's own grids. Every pass serves all of a row's strikes.

One pass gives vega and the slope in the strike. The value is homogeneous in the amounts and the strike, so
that gives the last group of amounts too. A month on two contracts therefore takes two passes.
"""

from dataclasses import replace

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, any_of, counts_of, places_of, row_totals, rows_of
from gpu_asian.methods.fourier_recursion.valuing import FourierGrids, value_by_fourier
from gpu_asian.methods.gradients import OptionsGradient, ReturnMoves
from gpu_asian.methods.interface import Run
from gpu_asian.methods.options import Options
from gpu_asian.tables.values import Setup

_STEP = 1e-7
_MOST_GROUPS = 200


def _out_of_the_money(options: Options, calls: Flags, run: Run, setup: FourierGrids) -> Floats:
    """These calls and puts, which were out of the money before the move. NaN where there is no value."""
    estimates = value_by_fourier(options, run, setup)
    gains = np.where(calls, -1.0, 1.0) * options.moneyness()
    values: Floats = estimates.time_values + np.maximum(gains, 0.0)
    values[list(estimates.faults)] = np.nan
    return values


def fourier_gradient(
    options: Options, run: Run, setup: Setup | None, moves: ReturnMoves
) -> OptionsGradient | None:
    """Of options with a fixed strike. `by_share` has each group's total on its first fixing."""
    if not isinstance(setup, FourierGrids) or options.signed or moves.groups.max() >= _MOST_GROUPS:
        return None
    count = len(options.strikes)
    row_count = len(options.scales)
    row_of_cell = rows_of(options.row_cells)
    row_of_fixing = rows_of(options.offsets)
    calls = options.moneyness() >= 0
    base = setup.time_values

    twice = np.arange(count).repeat(2)
    strikes = (options.strikes[:, None] * np.array([1.0, 1 + _STEP])).ravel()
    paired = replace(
        options, levy=moves.model, row_cells=2 * options.row_cells, strikes=strikes, calls=calls[twice]
    )
    moved, further = _out_of_the_money(paired, calls[twice], run, setup.select(twice)).reshape(-1, 2).T
    by_log_strike = (further - moved) / _STEP
    parity = options.calls.astype(np.float64) - calls

    by_share = np.zeros((count, counts_of(options.offsets).max()))
    unexplained = base - by_log_strike
    last_groups = moves.groups[options.offsets[1:] - 1]
    in_proportion = np.logical_and.reduceat(moves.directions == options.shares, options.offsets[:-1])
    for group in range(int(last_groups.max()) + 1):
        members = moves.groups == group
        directions = np.where(members, moves.directions, 0.0)
        sizes = row_totals(row_of_fixing, directions, row_count)
        slopes = unexplained.copy()
        measured = ((group < last_groups) | ((group == last_groups) & ~in_proportion))[row_of_cell]
        if any_of(measured):
            shifted = replace(
                options, shares=options.shares + _STEP * directions, centres=options.centres + _STEP * sizes
            )
            values = _out_of_the_money(
                shifted.select(measured), calls[measured], run, setup.select(places_of(measured))
            )
            slopes[measured] = (values - base[measured]) / _STEP
        unexplained -= slopes
        cells = places_of(group <= last_groups[row_of_cell])
        rows = row_of_cell[cells]
        firsts = np.add.reduceat(moves.groups < group, options.offsets[:-1], dtype=np.int64)[rows]
        by_share[cells, firsts] = slopes[cells] + parity[cells] * sizes[rows]
    by_vol = (moved - base) / moves.step
    found = np.isfinite(by_share.sum(axis=1) + by_vol + by_log_strike)
    return OptionsGradient(found, parity - by_log_strike / options.strikes, by_share, by_vol[:, None])
