"""Runs the recursion on each sum's grids, and puts the passes together.

The first pass has the whole law, up to a frequency of one over its spacing. Beyond that frequency only the
centre has anything left, so each further pass takes the next two octaves on a short grid about the centre.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_asian.backends.fourier import FOURIER_STEP, ZOOM_SIZE, FourierJob
from gpu_asian.backends.interface import Backend, Progress
from gpu_asian.base.arrays import Floats, Ints, counts_of, entries_of, offsets_of, places_of, rows_of
from gpu_asian.methods.fourier_recursion.grids import (
    PROBE_SCALE,
    RUNGS_A_ZOOM,
    RUNGS_AN_OCTAVE,
    spacings_of,
)
from gpu_asian.methods.fourier_recursion.sums import CentredSums, Exponent

_ZOOM_REACH = 140  # points from the centre, beyond which a zoom adds nothing to a strike
_USUAL_RISE = 64  # points, by which a large return raises its own share of the sum


class Passes(NamedTuple):
    """Every first pass, and then every first zoom, and so on. None is without a strike.

    Attributes:
        sums, zooms: (passes,) a first pass has a zoom of 0.
        row_cells: (passes + 1,) offsets into `cells`.
        cells: The strikes that each adds to.
    """

    sums: Ints
    zooms: Ints
    row_cells: Ints
    cells: Ints


def passes_for(grids: NDArray[np.void], sum_of_cell: Ints, log_strikes: Floats) -> Passes:
    """A strike beyond the first pass's grid has no time value, and no pass. `sum_of_cell` never falls."""
    own = grids[sum_of_cell]
    points = log_strikes / spacings_of(own["rung"])
    inside = (
        (own["size"] > 0) & (own["last_first"] < points) & (points < own["last_first"] + own["last_size"])
    )
    covering = np.floor(np.log2(_ZOOM_REACH / (abs(points) + 1e-30)) * RUNGS_AN_OCTAVE / RUNGS_A_ZOOM)
    deepest = np.where(inside, np.clip(covering, 0, own["zooms"]), -1)
    zooms, cells = np.nonzero(np.arange(deepest.max() + 1)[:, None] <= deepest)
    starts = places_of(np.diff(zooms * len(grids) + sum_of_cell[cells], prepend=-1) != 0)
    return Passes(sum_of_cell[cells[starts]], zooms[starts], np.append(starts, len(cells)), cells)


def _exponent_tables(exponent: Exponent, period_rungs: Ints, sizes: Ints) -> tuple[Floats, Ints]:
    """A table for each distinct period, and (steps,) where each step's starts."""
    lowest = int(period_rungs.min())
    modes = np.zeros(int(period_rungs.max()) - lowest + 1, dtype=np.int64)
    np.maximum.at(modes, period_rungs - lowest, sizes // 2)
    starts = offsets_of(modes)
    table_of_mode = rows_of(starts)
    periods = spacings_of(lowest + np.arange(len(modes)))
    frequencies = (np.arange(starts[-1]) - starts[table_of_mode] + 0.5) * (2 * np.pi / periods)[table_of_mode]
    cumulants = exponent.cumulant(0.5 - 1j * frequencies)
    return cumulants.view(np.float64).reshape(-1, 2), starts[period_rungs - lowest]


def job_of(sums: CentredSums, grids: NDArray[np.void], passes: Passes, log_strikes: Floats) -> FourierJob:
    """A row for each pass."""
    row_steps = offsets_of(counts_of(sums.offsets)[passes.sums])
    pass_of_step = rows_of(row_steps)
    fixings = entries_of(sums.offsets, passes.sums[::-1])[::-1]
    own = grids[passes.sums]
    rungs = own["rung"][pass_of_step]
    sizes = own["size"][pass_of_step]
    firsts = own["first"][pass_of_step]
    sizes[row_steps[1:] - 1] = own["last_size"]
    firsts[row_steps[1:] - 1] = own["last_first"]
    remaining = sums.remaining[fixings]

    # A return that moves a small share of the sum can be large, and still leave the sum near its centre.
    zoomed = slice(row_steps[np.searchsorted(passes.zooms, 1)], None)
    zoom_rungs = rungs[zoomed] - RUNGS_A_ZOOM * passes.zooms[pass_of_step[zoomed]]
    shares = np.minimum(remaining[zoomed] + _USUAL_RISE * spacings_of(zoom_rungs), 1.0)
    rungs[zoomed] = zoom_rungs + np.floor(-RUNGS_AN_OCTAVE * np.log2(shares)).astype(np.int64)
    sizes[zoomed] = ZOOM_SIZE
    firsts[zoomed] = -ZOOM_SIZE // 2

    period_rungs = rungs + RUNGS_AN_OCTAVE * np.rint(np.log2(sizes)).astype(np.int64)
    exponents, starts = _exponent_tables(sums.exponent, period_rungs, sizes)
    steps = np.zeros(len(fixings), FOURIER_STEP)
    steps["own_share"] = sums.shares[fixings] / remaining
    steps["later_share"][1:] = remaining[:-1] / remaining[1:]
    steps["later_share"][row_steps[:-1]] = 0.0
    steps["length"] = sums.lengths[fixings]
    steps["spacing"] = spacings_of(rungs)
    steps["first"] = firsts
    steps["size"] = sizes
    steps["exponents"] = starts
    steps["tapered"][zoomed] = 1.0
    return FourierJob(
        steps=steps,
        row_steps=row_steps,
        exponents=exponents,
        log_strikes=log_strikes[passes.cells],
        row_cells=passes.row_cells,
    )


def time_values_on(
    sums: CentredSums,
    grids: NDArray[np.void],
    sum_of_cell: Ints,
    strikes: Floats,
    backend: Backend,
    progress: Progress,
) -> tuple[Floats, Floats]:
    """(cells,) the options that are out of the money, and the errors that the grids' spacings leave.

    The error of a strike is its last pass's upper probe, which measures what lies beyond that pass's
    frequencies. To that is added, for each zoom, how far it and the pass before disagree where they meet.
    """
    count = len(strikes)
    centres = sums.centres[sum_of_cell]
    log_strikes = np.log(strikes / centres)
    own = grids[sum_of_cell]
    passes = passes_for(grids, sum_of_cell, log_strikes)
    errors = np.where(own["size"] > 0, 0.0, np.nan)
    if not passes.cells.size:
        return errors.copy(), errors
    results = backend.recurse_fourier(job_of(sums, grids, passes, log_strikes), progress)

    upper_probes = np.zeros(count, dtype=complex)
    zoom_of_entry = passes.zooms.repeat(counts_of(passes.row_cells))
    for zoom in range(int(passes.zooms[-1]) + 1):
        entries = slice(*zoom_of_entry.searchsorted([zoom, zoom + 1]))
        cells = passes.cells[entries]
        if zoom:
            errors[cells] += abs(results[3, entries] + 1j * results[4, entries] - upper_probes[cells])
        upper_probes[cells] = results[1, entries] + 1j * results[2, entries]
    scales = np.sqrt(strikes * centres)
    errors = scales * (PROBE_SCALE * (errors + abs(upper_probes)) + own["ripple"])

    # The integral is E[min(sum, strike)]. Its midpoint rule adds the same at strikes whole periods away.
    means = sums.means[sum_of_cell]
    aliased = (means + strikes) / (1 + np.exp(own["last_size"] * spacings_of(own["rung"]) / 2))
    least = scales * np.bincount(passes.cells, results[0], count) + aliased
    inside = np.bincount(passes.cells, minlength=count) > 0
    return np.where(inside, np.minimum(means, strikes) - least, 0 * errors), errors
