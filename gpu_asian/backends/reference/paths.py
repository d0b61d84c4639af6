"""Simulation in NumPy. kernels/paths.h and kernels/tally.h explain the schemes and the tables."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_asian.arrays import Ints
from gpu_asian.backends.interface import TILE, PathJob, Words
from gpu_asian.backends.reference.philox import Reals, draw, exponential, half_normals, half_turn
from gpu_asian.backends.totals import empty_totals, encode_tiles

Samples = NDArray[np.uint64]

# Small enough to stay in the processor's cache, large enough to hide the cost of a NumPy call.
_CHUNK = 8 * TILE
_STRIKES_AT_ONCE = 4


def _black(steps: Reals, samples: Samples, mirror: Reals, seed: int) -> tuple[Reals, Reals]:
    real = steps.dtype
    walk, log_control = np.zeros((2, len(samples)), real)
    average = np.full((len(mirror), len(samples)), -1, real)
    for block, four in enumerate(steps.reshape(-1, 4, 4)):
        normals = half_normals(draw(samples, block, seed), real)
        for (scale, weight, loading, _), normal in zip(four, normals, strict=True):
            walk += scale * normal
            log_control += loading * walk
            average += weight * np.exp2(mirror * walk)
    return average, np.exp2(mirror * log_control + steps[0, 3]) - 1


class _Shock(NamedTuple):
    drain: Reals
    squares: Reals
    normal: Reals


def _shock(c: np.floating, arrival: Words, radius: Words, angle: Words) -> _Shock:
    squares = c * exponential(radius, c.dtype)
    normal = np.sqrt(squares) * np.sin(half_turn(angle, c.dtype))
    return _Shock(c * exponential(arrival, c.dtype), squares, normal)


def _advance(x: Reals, shock: _Shock, mirror: Reals) -> Reals:
    left = x - shock.drain
    move = np.sqrt(np.maximum(left, 0)) * (2 * mirror * shock.normal) + (shock.squares - shock.drain)
    moved: Reals = (x + move) * (left > 0)
    return moved


def _square_root(steps: Reals, samples: Samples, mirror: Reals, seed: int) -> tuple[Reals, Reals]:
    start = np.ones(len(samples), steps.dtype)
    x = at_first_fixing = _advance(start, _shock(steps[0, 0], *draw(samples, 0, seed)[:3]), mirror)
    average = steps[0, 1] * (x - 1)
    normal = np.zeros_like(start)
    for group, four in enumerate(steps[2:].reshape(-1, 4, 4)):
        blocks = [draw(samples, 2 + 3 * group + i, seed) for i in range(3)]
        for (c, weight, loading, _), *words in zip(four, *blocks, strict=True):
            shock = _shock(c, *words)
            normal += loading * shock.normal
            x = _advance(x, shock, mirror)
            average += weight * (x - 1)
    fresh = _shock(steps[1, 0], *draw(samples, 1, seed)[:3])
    end = _Shock(fresh.drain, normal**2 + fresh.normal**2, normal)
    return average, _advance(at_first_fixing, end, mirror) - 1


def _tally(average: Reals, control: Reals | None, payoffs: Reals) -> Ints:
    sign, shift, floor = payoffs.T[:, :, None, None]
    paid = np.maximum(sign * average + shift, floor)  # (strikes, twins, samples)
    hits = (paid > floor).any(axis=1)
    if control is not None:
        paid -= np.maximum(sign * control + shift, floor)
    value = paid.sum(axis=1)
    tiles = np.arange(0, value.shape[1], TILE)
    return encode_tiles(
        np.add.reduceat(value, tiles, axis=1).astype(np.float64),
        np.add.reduceat(value * value, tiles, axis=1).astype(np.float64),
        np.add.reduceat(hits, tiles, axis=1, dtype=np.float64),
    )


def simulate_row(job: PathJob, row: int, first: int, last: int) -> Ints:
    """The totals of one row's cells over samples `first` to `last`."""
    steps = job.steps[job.row_steps[row] : job.row_steps[row + 1]]
    payoffs = job.payoffs[job.row_cells[row] : job.row_cells[row + 1]]
    mirror = np.array([[1], [-1]] if job.antithetic else [[1]], steps.dtype)
    sample = _black if job.dynamics == "black" else _square_root
    totals = empty_totals(len(payoffs))
    with np.errstate(over="ignore", invalid="ignore"):  # the totals count what overflows
        for start in range(first, last, _CHUNK):
            samples = np.arange(start, min(start + _CHUNK, last), dtype=np.uint64)
            average, control = sample(steps, samples, mirror, job.seed)
            for cell in range(0, len(payoffs), _STRIKES_AT_ONCE):
                some = slice(cell, cell + _STRIKES_AT_ONCE)
                totals[some] += _tally(average, control if job.control else None, payoffs[some])
    return totals
