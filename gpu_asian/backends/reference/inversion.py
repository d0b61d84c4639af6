"""Transform inversion in NumPy. kernels/transform.h and contours.h explain the constants and the steps."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_asian.backends.interface import TAPER_PADDING, Contour, EulerRule, InversionJob, Progress
from gpu_asian.backends.reference.laws import Laws, laws_of
from gpu_asian.base.arrays import Flags, Floats, Ints, offsets_of, rows_of

_TAIL = 26.0
_NEGLIGIBLE = -43 * np.log(2)
HYPERBOLA_END, _PARABOLA_END = 44.0, 768
_PROBES = 2.0 ** np.arange(-12, 36)
_MOST_EULER_TERMS = 20_000

_NODES_AT_ONCE = 12
_TERMS_AT_ONCE = 16_384
_BATCH = 50_000


@dataclass(frozen=True, slots=True)
class _Batch:
    """Some rows and their cells.

    Attributes:
        low, high, deviation, mean: (rows,) as `Range` in the kernels.
        strikes, rows: (cells,)
    """

    laws: Laws
    low: Floats
    high: Floats
    deviation: Floats
    mean: Floats
    strikes: Floats
    rows: Ints

    def inside(self) -> Flags:
        return (self.low[self.rows] < self.strikes) & (self.strikes < self.high[self.rows])

    def puts_outside(self) -> Floats:
        return np.where(self.strikes >= self.high[self.rows], self.strikes - self.mean[self.rows], 0.0)


def range_of(laws: Laws) -> tuple[Floats, Floats, Floats, Floats]:
    """(rows,) the fields of `Range` in the kernels."""
    mean, variance = laws.mean_and_variance()
    s = np.concatenate([-_PROBES, _PROBES]) / np.sqrt(variance)[:, None]
    least = np.ones_like(s)
    exponent = laws.exponent(np.arange(len(s)), s, least)
    upper, lower = np.split(np.where(least > 0.02, (_TAIL - exponent) / abs(s), 1e300), 2, axis=1)
    floor = np.where(laws.weights[..., 0].min(axis=0) < 0, -1e300, 0.0)
    return np.maximum(-lower.min(axis=1), floor), upper.min(axis=1), np.sqrt(variance), mean


def _batches(job: InversionJob) -> Iterator[tuple[slice, _Batch]]:
    """Runs of rows whose padded table and cells stay within bounds. A row with sources goes alone."""
    edges, longest = [0], 0
    for row, count in enumerate(np.diff(job.row_intervals).tolist()):
        longest = max(longest, count)
        size = max(longest, 64) * (row + 1 - edges[-1]) + job.row_cells[row + 1] - job.row_cells[edges[-1]]
        if (size > _BATCH or job.sources.size) and row > edges[-1]:
            edges.append(row)
            longest = count
    for first, last in pairwise([*edges, len(job.row_cells) - 1]):
        laws, cells = laws_of(job, first, last), slice(job.row_cells[first], job.row_cells[last])
        yield (
            cells,
            _Batch(laws, *range_of(laws), job.strikes[cells], rows_of(job.row_cells[first : last + 1])),
        )


def _nodes(
    batch: _Batch, contour: Contour, shape: Floats, rows: Ints, period: Floats, t: Floats
) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """(rows, nodes) z, and its slope in t."""
    (step, bend), w = shape, 2 * np.pi / period[rows, None]
    if contour == "parabola":
        bends = (bend * batch.mean / (batch.mean + 25 * batch.low))[rows, None]
        return w * (1j * t - bends * t * t), w * (1j - 2 * bends * t)
    return hyperbola(step, bend, w, t)


def hyperbola(step: float, bend: float, w: Floats | float, t: Floats) -> tuple[NDArray[Any], NDArray[Any]]:
    """Its points z, and their slopes in t. `w` is 2 pi over the period."""
    sinh, cosh = np.sinh(t * step), np.cosh(t * step)
    return w / step * (1j * sinh - bend * (cosh - 1)), w * (1j * cosh - bend * sinh)


def _sum_contour(batch: _Batch, contour: Contour, shape: Floats) -> Floats:
    span, end = (shape[0], _PARABOLA_END) if contour == "parabola" else (4, HYPERBOLA_END / shape[0])
    period = span * (batch.high - batch.low)
    inside = batch.inside()
    puts = np.where(
        inside, (batch.strikes - batch.mean[batch.rows]) / 2 + period[batch.rows] / 4, batch.puts_outside()
    )
    cells = np.flatnonzero(inside)
    for first in range(0, int(np.ceil(end)), _NODES_AT_ONCE):
        if not cells.size:
            break
        rows, place = np.unique(batch.rows[cells], return_inverse=True)
        z, slope = _nodes(
            batch,
            contour,
            shape,
            rows,
            period,
            np.arange(first + 0.5, first + _NODES_AT_ONCE, dtype=np.float64),
        )
        start, strikes = np.log(slope / (np.pi * z**2)) - batch.laws.exponent(rows, z), batch.strikes[cells]
        going, total = np.ones(len(cells), dtype=bool), puts[cells]
        for rate, origin in zip(z.T, start.T, strict=True):
            sizes = rate.real[place] * strikes + origin.real[place]
            going &= ~(sizes < _NEGLIGIBLE)
            # NumPy has a vectorised tangent in float64, but no sine.
            tangents = np.tan(rate.imag[place] / 2 * strikes + origin.imag[place] / 2)
            total += np.where(going, 2 * np.exp(sizes) * tangents / (1 + tangents * tangents), 0.0)
        puts[cells] = total
        cells = cells[going]
    puts[cells] = np.nan
    return puts


def _sum_eulers(batch: _Batch, rule: EulerRule) -> Floats:
    puts, taper = batch.puts_outside(), rule.taper()
    needed = np.flatnonzero(batch.inside() | (rule.slope == 0))
    if not needed.size:
        return puts
    wanted = rule.base + rule.slope * batch.strikes / batch.deviation[batch.rows]
    whole = np.ceil(np.minimum(wanted, _MOST_EULER_TERMS)).astype(np.int64)
    counts = whole + rule.averaged + 1
    # The terms of a run of one row's strikes lie end to end in one array.
    run = np.cumsum(counts[needed]) // _TERMS_AT_ONCE + batch.rows[needed]
    for cells in np.split(needed, np.flatnonzero(np.diff(run)) + 1):
        starts = offsets_of(counts[cells])
        place = rows_of(starts)
        number, strike = np.arange(starts[-1]) - starts[place], batch.strikes[cells][place]
        share = taper[TAPER_PADDING + np.maximum(number - whole[cells][place], -1)]
        share[starts[:-1]] /= 2
        z = np.asarray((rule.a / 2 + 1j * np.pi * number) / strike, dtype=np.complex128)
        terms = (
            (np.exp(z * strike - batch.laws.exponent(batch.rows[cells[:1]], z[None])[0]) / z**2).real
            * share
            / strike
        )
        puts[cells] = np.add.reduceat(terms, starts[:-1])
    return puts


def invert(job: InversionJob, progress: Progress) -> Floats:
    """The job's puts, a line for each sum."""
    puts = np.empty(job.shape)
    with np.errstate(all="ignore"):  # probes pass poles, and nodes past a sum's end may overflow
        for cells, batch in _batches(job):
            for line, shape in enumerate(job.contours):
                puts[line, cells] = _sum_contour(batch, job.contour, shape)
            if job.euler:
                puts[-1, cells] = _sum_eulers(batch, job.euler)
            progress(cells.stop / len(job.strikes))
    return puts
