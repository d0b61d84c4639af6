"""Transform inversion in NumPy. kernels/transform.h explains the constants and the steps."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gpu_asian.arrays import Flags, Floats, Ints, offsets_of, rows_of
from gpu_asian.backends.interface import TAPER_PADDING, EulerRule, InversionJob, Progress

Complexes = NDArray[np.complex128]

_TAIL = 26.0
_NEGLIGIBLE = 1e-13
_CONTOUR_END = 44.0
_UPPER_PROBES = 2.0 ** np.arange(-7, 9)
_LOWER_PROBES = 2.0 ** np.arange(-3, 45)
_MOST_EULER_TERMS = 20_000

_NODES_AT_ONCE = 12
_TERMS_AT_ONCE = 16_384
_BATCH = 50_000


@dataclass(frozen=True, slots=True)
class _Batch:
    """Some rows, padded to one length with empty intervals, and their cells.

    Attributes:
        weights, c: (fixings, rows, 1), the last fixing first.
        low, high, deviation: (rows,) as `Range` in the kernels.
        strikes, rows: (cells,)
    """

    weights: Floats
    c: Floats
    low: Floats
    high: Floats
    deviation: Floats
    strikes: Floats
    rows: Ints

    def inside(self) -> Flags:
        return (self.low[self.rows] < self.strikes) & (self.strikes < self.high[self.rows])

    def puts_outside(self) -> Floats:
        return np.where(self.strikes >= self.high[self.rows], self.strikes - 1, 0.0)

    def exponent(self, rows: Ints | int, z: Complexes) -> Complexes:
        """-log E[exp(-z X)], by the recursion of Fusai, Marena and Roncoroni (2008)."""
        a = np.zeros_like(z)
        for weight, c in zip(self.weights[:, rows], self.c[:, rows], strict=True):
            a += z * weight
            a /= 1 + a * c
        return a


def _range(weights: Floats, c: Floats) -> tuple[Floats, Floats, Floats]:
    deviation = np.sqrt(np.cumsum(2 * np.cumsum(weights, axis=0) ** 2 * c, axis=0)[-1])
    s = np.concatenate([-_UPPER_PROBES, _LOWER_PROBES]) / deviation
    a, valid = np.zeros_like(s), np.ones(s.shape, dtype=bool)
    for weight, half_variance in zip(weights, c, strict=True):
        a += s * weight
        below = 1 + a * half_variance
        valid &= below > 0
        a /= below
    upper, lower = np.split(np.where(valid, (_TAIL - a) / abs(s), 1e300), [len(_UPPER_PROBES)], axis=1)
    return np.maximum(-lower.min(axis=1), 0.0), upper.min(axis=1), deviation[:, 0]


def _batches(job: InversionJob) -> Iterator[tuple[slice, _Batch]]:
    """Runs of rows whose padded table and cells stay within bounds."""
    fixings = np.diff(job.row_intervals)
    edges, longest = [0], 0
    for row, count in enumerate(fixings.tolist()):
        longest = max(longest, count)
        size = max(longest, 64) * (row + 1 - edges[-1]) + job.row_cells[row + 1] - job.row_cells[edges[-1]]
        if size > _BATCH and row > edges[-1]:
            edges.append(row)
            longest = count
    for first, last in pairwise([*edges, len(fixings)]):
        counts = fixings[first:last]
        padded = np.zeros((last - first, counts.max(), 2))
        padded[np.arange(counts.max()) < counts[:, None]] = job.intervals[
            job.row_intervals[first] : job.row_intervals[last]
        ]
        weights, c = padded.T[:, ::-1, :, None]
        cells = slice(job.row_cells[first], job.row_cells[last])
        rows = rows_of(job.row_cells[first : last + 1])
        yield cells, _Batch(weights, c, *_range(weights, c), job.strikes[cells], rows)


def _sum_contour(batch: _Batch, step: float, bend: float) -> Floats:
    period = 4.0 * (batch.high - batch.low)
    inside = batch.inside()
    puts = np.where(inside, (batch.strikes - 1) / 2 + period[batch.rows] / 4, batch.puts_outside())
    cells = np.flatnonzero(inside)
    for first in range(0, int(_CONTOUR_END / step) + 1, _NODES_AT_ONCE):
        if not cells.size:
            break
        rows, place = np.unique(batch.rows[cells], return_inverse=True)
        u = (first + np.arange(_NODES_AT_ONCE) + 0.5) * step
        radius = 2 * np.pi / (period[rows, None] * step)
        z = radius * (1j * np.sinh(u) - bend * (np.cosh(u) - 1))
        weight = radius * (1j * np.cosh(u) - bend * np.sinh(u)) * (step / np.pi) / z**2
        terms = np.exp(z[place] * batch.strikes[cells, None] - batch.exponent(rows, z)[place]) * weight[place]
        closed = np.logical_or.accumulate(abs(terms.real) + abs(terms.imag) < _NEGLIGIBLE, axis=1)
        puts[cells] += np.where(closed, 0.0, terms.imag).sum(axis=1)
        cells = cells[~closed[:, -1]]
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
        terms = (np.exp(z * strike - batch.exponent(batch.rows[cells[0]], z)) / z**2).real * share / strike
        puts[cells] = np.add.reduceat(terms, starts[:-1])
    return puts


def invert(job: InversionJob, progress: Progress) -> Floats:
    """The job's puts, a line for each sum."""
    puts = np.empty(job.shape)
    with np.errstate(all="ignore"):  # probes pass poles, and nodes past a sum's end may overflow
        for cells, batch in _batches(job):
            for line, (step, bend) in enumerate(job.contours):
                puts[line, cells] = _sum_contour(batch, step, bend)
            if job.euler:
                puts[-1, cells] = _sum_eulers(batch, job.euler)
            progress(cells.stop / len(job.strikes))
    return puts
