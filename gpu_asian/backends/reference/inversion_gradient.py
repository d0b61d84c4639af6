"""The gradient of square-root puts in NumPy. kernels/transform_gradient.h explains the steps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_asian.backends.interface import Progress
from gpu_asian.backends.inversion_gradient import PUT_COLUMN, STRIKE_COLUMN, InversionGradientJob
from gpu_asian.backends.reference.inversion import HYPERBOLA_END, hyperbola, range_of
from gpu_asian.backends.reference.laws import laws_of
from gpu_asian.base.arrays import Floats

_SMALL_TERM = -34 * np.log(2)
_NODES_AT_ONCE = 64


def _slopes(job: InversionGradientJob, row: int, z: NDArray[Any]) -> NDArray[Any]:
    """(columns, nodes) minus the exponent's derivatives."""
    intervals = range(*job.row_intervals[row : row + 2].tolist())
    slopes = np.zeros((job.column_count + 1, len(z)), dtype=np.complex128)  # the last takes those with none
    slopes[PUT_COLUMN], slopes[STRIKE_COLUMN] = 1.0, z
    a, recursion = np.zeros_like(z), []
    for weight, c, growth in job.intervals[intervals][::-1].tolist():
        recursion.append(a + z * weight)
        a = growth * recursion[-1] / (1 + recursion[-1] * c)
    by_a = np.ones_like(z)
    for interval, a in zip(intervals, reversed(recursion), strict=True):
        # The interval is one more source, whose part of the exponent passes through the earlier intervals.
        sources = slice(*job.interval_sources[interval : interval + 2])
        c, masses = np.vstack([job.intervals[interval, 1:], job.sources[sources]]).T
        moves = np.concatenate([job.interval_moves[interval, None], job.source_moves[sources]])
        dampings = 1 / (1 + a * c[:, None])
        once = np.vstack([dampings[0] * by_a, dampings[1:]])
        twice = once * dampings * masses[:, None]
        by_a = twice.sum(axis=0)
        slopes[job.columns[interval, 0]] -= z * by_a
        np.add.at(
            slopes, job.columns[interval, 1:], a * (a * (moves[..., 0].T @ twice) - moves[..., 1].T @ once)
        )
    return slopes[:-1]


def _differentiate_row(job: InversionGradientJob, row: int, strikes: Floats, lines: Floats) -> None:
    laws = laws_of(job, row, row + 1)
    [low], [high], _, [mean] = range_of(laws)
    period = 4 * (high - low)
    unsettled = (low < strikes) & (strikes < high)
    shares = np.where(unsettled, 0.5, strikes >= high)
    weight_columns = job.columns[slice(*job.row_intervals[row : row + 2]), 0]
    lines[PUT_COLUMN] = shares * (strikes - mean) + unsettled * period / 4
    lines[STRIKE_COLUMN] = shares
    lines[weight_columns[weight_columns >= 0]] = -shares
    for first in range(0, int(np.ceil(HYPERBOLA_END / job.step)), _NODES_AT_ONCE):
        if not unsettled.any():
            break
        z, z_slopes = hyperbola(
            job.step,
            job.bend,
            2 * np.pi / period,
            np.arange(first + 0.5, first + _NODES_AT_ONCE, dtype=np.float64),
        )
        origins = np.log(z_slopes / (np.pi * z**2)) - laws.exponent(np.zeros(1, dtype=np.int64), z[None])[0]
        logs = origins[:, None] + z[:, None] * strikes
        going = np.logical_and.accumulate(~(logs.real <= _SMALL_TERM)) & unsettled
        nodes = going.any(axis=1)
        lines[:-1] += (_slopes(job, row, z[nodes]) @ np.where(going, np.exp(logs), 0.0)[nodes]).imag
        unsettled = going[-1]
    lines[-1] = unsettled


@np.errstate(all="ignore")  # probes pass poles, and nodes past a sum's end may overflow
def invert_gradient(job: InversionGradientJob, progress: Progress) -> Floats:
    """As `Backend.invert_gradient`."""
    lines = np.zeros(job.shape)
    for row in range(len(job.row_cells) - 1):
        cells = slice(*job.row_cells[row : row + 2])
        _differentiate_row(job, row, job.strikes[cells], lines[:, cells])
        progress(cells.stop / len(job.strikes))
    return lines
