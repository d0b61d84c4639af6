"""Values each cell on finer grids until it meets its aim, or says that it cannot."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_asian.backends.fourier import ZOOM_SIZE
from gpu_asian.backends.interface import Backend, Progress, part_of
from gpu_asian.base.arrays import Floats, Ints, any_of, counts_of, offsets_of, places_of, rows_of
from gpu_asian.base.budgets import Cost
from gpu_asian.methods.black.lattices import floating_rows, positive_sums
from gpu_asian.methods.fourier_recursion.grids import GRID, TAIL_SHARE, choose_grids
from gpu_asian.methods.fourier_recursion.passes import time_values_on
from gpu_asian.methods.fourier_recursion.sums import CentredSums, Exponent
from gpu_asian.methods.interface import Run
from gpu_asian.methods.options import Estimates, Options, not_converged
from gpu_asian.tables.notes import Note
from gpu_asian.tables.values import Setup

PROMISED_ERROR = 1e-7  # of the forward

# An aim is rounded down to one of these, so that rows of slightly different sizes are valued alike.
_AIMS = np.array([2.0**power for power in range(-36, -17)])
_DEFAULT_AIM = 2.0**-25
_WORST_ERROR = 2e-5  # beyond it a simulation does as well
_HALVINGS = 0, 1, 3, 5
_LARGE_GRID = 2**14  # if one larger is no finer than the last, it has reached its limit
_ROUNDING = 2e-13  # a step
_FIXINGS_AT_ONCE = 30_000
_SUMS_AT_ONCE = 500
_ROUGH = Note(
    "tolerance_unmet",
    "method",
    "the law is too jagged here for the recursion's usual accuracy. The error estimate says what it reached.",
)

# Measured with the native kernels: nanoseconds, and bytes.
_CALL_WORK = 1e6
_SUM_WORK = 30_000
_POINT_WORK = 10.0  # in one step
_PAYMENT_WORK = 0.2  # of a strike, for each point
_POINT_BYTES = 400
_FIXING_BYTES = 120
_SUM_BYTES = 15_000


@dataclass(frozen=True, slots=True)
class FourierGrids(Setup):
    """(cells,) each one's `GRID`, and its value on that, from which a gradient starts."""

    grids: NDArray[np.void]
    time_values: Floats


class _Part(NamedTuple):
    """Some cells, as options on positive sums. The arrays are (cells,), and `sum_of_cell` never falls."""

    sums: CentredSums
    sum_of_cell: Ints
    strikes: Floats
    cell_ids: Ints


def _in_years(options: Options) -> Options:
    """With time for the clock, and without the fixings that have no weight."""
    kept = options.shares != 0
    offsets = offsets_of(np.add.reduceat(kept, options.offsets[:-1], dtype=np.int64))
    by_fixing = {name: getattr(options, name)[kept] for name in ("shares", "weights", "slopes", "times")}
    return replace(options, offsets=offsets, variances=options.times[kept], **by_fixing)


def _parts(options: Options) -> Iterator[_Part]:
    """A bounded number of fixings at a time. A floating strike below zero is in none."""
    assert options.levy is not None
    model = options.levy
    options = _in_years(options)
    row_of_cell = rows_of(options.row_cells)
    floating = floating_rows(options)[row_of_cell]
    # The cells of a row share its fixings, but for a floating strike, where each has its own copy.
    starts_sum = floating | (np.diff(row_of_cell, prepend=-1) > 0)
    sizes = np.maximum(counts_of(options.offsets), _FIXINGS_AT_ONCE // _SUMS_AT_ONCE)
    runs = np.cumsum(np.where(starts_sum, sizes[row_of_cell], 0)) // _FIXINGS_AT_ONCE
    part_of_cell = np.where(floating & (options.strikes < 0), -1, 2 * runs + floating)
    for part in np.unique(part_of_cell[part_of_cell >= 0]).tolist():
        chosen = part_of_cell == part
        positive = positive_sums(options.select(chosen), split=False)
        exponent = Exponent(model, backward=bool(part % 2))
        sums = CentredSums.of(exponent, offsets_of(positive.fixing_counts), positive.amounts, positive.steps)
        sum_of_cell = rows_of(offsets_of(positive.cell_counts))
        yield _Part(sums, sum_of_cell, positive.strikes, places_of(chosen)[positive.cell_ids])


def _aims(options: Options, tolerance: float | None) -> Floats:
    """(cells,) in the row's scale."""
    if tolerance is None:
        return np.full(len(options.strikes), _DEFAULT_AIM)
    aims = _AIMS[_AIMS[1:].searchsorted(tolerance / options.scales, "right")]
    return aims.repeat(counts_of(options.row_cells))


def refined_time_values(
    sums: CentredSums, sum_of_cell: Ints, strikes: Floats, aims: Floats, backend: Backend, progress: Progress
) -> tuple[Floats, Floats, NDArray[np.void]]:
    """(cells,) the options that are out of the money, their errors and their grids. Each stops for itself.

    Args:
        aims: (cells,) the same throughout a sum. A strike above the mean is allowed more, by its square root.
    """
    values = np.full(len(strikes), np.nan)
    errors = np.full(len(strikes), np.inf)
    grids = np.zeros(len(strikes), GRID)
    means = sums.means[sum_of_cell]
    sizes = np.sqrt(means * np.maximum(means, strikes))
    floors = sizes * (4 * TAIL_SHARE * aims + _ROUNDING * counts_of(sums.offsets)[sum_of_cell])
    rough = np.arange(len(strikes))
    for attempt, halvings in enumerate(_HALVINGS):
        sum_ids, first_cells, renumbered = np.unique(
            sum_of_cell[rough], return_index=True, return_inverse=True
        )
        own_sums = sums.select(sum_ids) if attempt else sums
        own_grids = choose_grids(own_sums, aims[rough[first_cells]], halvings)
        watch = part_of(progress, 1 - 0.2**attempt, 0.8 * 0.2**attempt)
        own_values, own_errors = time_values_on(
            own_sums, own_grids, renumbered, strikes[rough], backend, watch
        )
        better = own_errors < errors[rough]
        values[rough[better]] = own_values[better]
        errors[rough[better]] = own_errors[better]
        sizes_tried = own_grids["size"][renumbered]
        stuck = (own_grids["rung"][renumbered] >= grids["rung"][rough]) & (sizes_tried > _LARGE_GRID)
        grids[rough[better]] = own_grids[renumbered[better]]
        rough = rough[~stuck & (sizes_tried > 0) & (errors[rough] > aims[rough] * sizes[rough])]
        if not rough.size:
            break
    return values, errors + floors, grids


def _repeated(
    part: _Part, grids: NDArray[np.void], backend: Backend, progress: Progress
) -> tuple[Floats, Floats]:
    """On the grids that each cell had before."""
    order = np.lexsort((grids["rung"], part.sum_of_cell))
    sum_of_cell = part.sum_of_cell[order]
    grids = grids[order]
    starts = np.append(True, (sum_of_cell[1:] != sum_of_cell[:-1]) | (grids[1:] != grids[:-1]))
    sums = part.sums.select(sum_of_cell[starts])
    values, errors = np.empty((2, len(order)))
    values[order], errors[order] = time_values_on(
        sums, grids[starts], starts.cumsum() - 1, part.strikes[order], backend, progress
    )
    return values, errors


def value_by_fourier(options: Options, run: Run, setup: Setup | None) -> Estimates:
    """Values each cell, or says that it cannot."""
    assert setup is None or isinstance(setup, FourierGrids)
    count = len(options.strikes)
    values, errors = np.full((2, count), np.nan)
    grids = np.zeros(count, GRID) if setup is None else setup.grids
    aims = _aims(options, run.tolerance)
    done = 0.0
    for part in _parts(options):
        cells = part.cell_ids
        watch = part_of(run.progress, done, len(cells) / count)
        if setup is None:
            values[cells], errors[cells], grids[cells] = refined_time_values(
                part.sums, part.sum_of_cell, part.strikes, aims[cells], run.backend, watch
            )
        else:
            values[cells], errors[cells] = _repeated(part, grids[cells], run.backend, watch)
        done += len(cells) / count
    run.progress(1.0)

    values = np.maximum(values, 0.0)
    relative_errors = errors / np.sqrt(np.maximum(abs(options.strikes), 1.0))
    unsound = ~(np.isfinite(values) & (relative_errors <= (_WORST_ERROR if setup is None else np.inf)))
    problem = "the Fourier recursion does not suit this law, or a negative floating strike"
    rough = ~unsound & (relative_errors > np.maximum(2 * aims, PROMISED_ERROR))
    return Estimates(
        time_values=values,
        errors=errors,
        setup=FourierGrids(grids, values),
        faults=not_converged(unsound, problem, "Use auto or monte_carlo."),
        notes={_ROUGH: rough} if setup is None and any_of(rough) else {},
    )


def fourier_cost(options: Options, tolerance: float | None) -> Cost:
    """Of `value_by_fourier`, if a cell is refined only where the model's narrow peaks call for it."""
    cell_counts = counts_of(options.row_cells)
    floating = floating_rows(options)
    row_count = len(cell_counts)
    one_strike_a_row = replace(
        options,
        row_cells=np.arange(row_count + 1),
        strikes=np.ones(row_count),
        calls=np.ones(row_count, bool),
    )
    aims = _aims(one_strike_a_row, tolerance)
    work = _CALL_WORK
    memory = 0.0
    for sums, _, _, rows in _parts(one_strike_a_row):
        grids = choose_grids(sums, aims[rows])
        zoom_points = ZOOM_SIZE * grids["zooms"] / 2  # few strikes are near enough to the centre for all
        points = (
            (grids["size"] + zoom_points) * (counts_of(sums.offsets) - 1) + grids["last_size"] + zoom_points
        )
        sum_counts = np.where(floating[rows], cell_counts[rows], 1)
        work += float((_SUM_WORK + _POINT_WORK * points) @ sum_counts)
        work += _PAYMENT_WORK * float(grids["last_size"] @ cell_counts[rows])
        fixings = min(int(counts_of(sums.offsets) * (1 + grids["zooms"]) @ sum_counts), 8 * _FIXINGS_AT_ONCE)
        tables = _POINT_BYTES * int(grids["last_size"].max()) + _SUM_BYTES * min(
            sum_counts.sum(), _SUMS_AT_ONCE
        )
        memory = max(memory, tables + _FIXING_BYTES * fixings)
    return Cost(work, memory)
