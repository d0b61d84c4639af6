"""Runs paths in chunks, and pays them as kernels/tally.h does."""

import numpy as np

from gpu_asian.arrays import Ints
from gpu_asian.backends.interface import TILE, PathJob
from gpu_asian.backends.reference.basket_paths import basket
from gpu_asian.backends.reference.general_paths import affine, gaussian
from gpu_asian.backends.reference.philox import Reals
from gpu_asian.backends.reference.plain_paths import black, square_root
from gpu_asian.backends.totals import empty_totals, encode_tiles

# Small enough to stay in the processor's cache, large enough to hide the cost of a NumPy call.
_CHUNK = 8 * TILE
_STRIKES_AT_ONCE = 4
_SCHEMES = {
    "black": black,
    "square_root": square_root,
    "gaussian": gaussian,
    "affine": affine,
    "basket": basket,
}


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
    sample = _SCHEMES[job.scheme]
    totals = empty_totals(len(payoffs))
    with np.errstate(over="ignore", invalid="ignore"):  # the totals count what overflows
        for start in range(first, last, _CHUNK):
            samples = np.arange(start, min(start + _CHUNK, last), dtype=np.uint64)
            average, control = sample(steps, samples, mirror, job.seed)
            for cell in range(0, len(payoffs), _STRIKES_AT_ONCE):
                some = slice(cell, cell + _STRIKES_AT_ONCE)
                totals[some] += _tally(average, control if job.control else None, payoffs[some])
    return totals
