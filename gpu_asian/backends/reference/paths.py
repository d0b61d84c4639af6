"""Runs paths in chunks, and pays them as kernels/tally.h does."""

import numpy as np

from gpu_asian.backends.interface import REPLICATES, TILE, PathJob
from gpu_asian.backends.reference.basket_paths import basket
from gpu_asian.backends.reference.general_paths import affine, gaussian
from gpu_asian.backends.reference.heston_paths import heston
from gpu_asian.backends.reference.levy_paths import levy
from gpu_asian.backends.reference.mapped_paths import mapped
from gpu_asian.backends.reference.noise import Noise
from gpu_asian.backends.reference.philox import Reals
from gpu_asian.backends.reference.plain_paths import black, square_root
from gpu_asian.backends.totals import empty_totals, encode_replicates, encode_tiles
from gpu_asian.base.arrays import Ints

# Small enough to stay in the processor's cache, large enough to hide the cost of a NumPy call.
_CHUNK = 16 * TILE
_STRIKES_AT_ONCE = 2
_SCHEMES = {
    "black": black,
    "square_root": square_root,
    "gaussian": gaussian,
    "affine": affine,
    "basket": basket,
    "heston": heston,
    "mapped": mapped,
    "levy": levy,
    "heston_basket": basket,
}


def _tally(job: PathJob, average: Reals, control: Reals, payoffs: Reals) -> Ints:
    sign, shift, floor, boundary = payoffs.T[:, :, None, None]
    inside = sign * average + shift  # (strikes, twins, samples)
    paid = np.maximum(inside, floor)
    if job.control == "boundary":
        paid -= inside * (sign * control > boundary)
    hits = (paid > floor).any(axis=1)
    if job.control == "option":
        paid -= np.maximum(sign * control + shift, floor)
    value = np.zeros((len(payoffs), -(-average.shape[1] // TILE) * TILE), average.dtype)
    paid.sum(axis=1, out=value[:, : average.shape[1]])
    tiles = value.reshape(len(payoffs), -1, TILE)
    sums = tiles.reshape(*tiles.shape[:2], -1, REPLICATES).sum(axis=2).astype(np.float64)
    squares = (tiles * tiles).sum(axis=2).astype(np.float64)
    totals = encode_tiles(
        sums.sum(axis=2), squares, np.count_nonzero(hits, axis=1)[:, None].astype(np.float64)
    )
    return np.hstack([totals, encode_replicates(sums, squares)]) if job.replicates else totals


def simulate_row(job: PathJob, row: int, first: int, last: int) -> Ints:
    """The totals of one row's cells over samples `first` to `last`."""
    steps = job.steps[job.row_steps[row] : job.row_steps[row + 1]]
    payoffs = job.payoffs[job.row_cells[row] : job.row_cells[row + 1]]
    components = job.components[job.row_normals[row] : job.row_normals[row + 1]]
    mirror = np.array([[1], [-1]] if job.antithetic else [[1]], steps.dtype)
    sample = _SCHEMES[job.scheme]
    totals = empty_totals(len(payoffs), job.slots)
    with np.errstate(over="ignore", invalid="ignore"):  # the totals count what overflows
        for start in range(first, last, _CHUNK):
            samples = np.arange(start, min(start + _CHUNK, last), dtype=np.uint64)
            average, control = sample(steps, Noise(samples, job.seed, components), mirror)
            for cell in range(0, len(payoffs), _STRIKES_AT_ONCE):
                some = slice(cell, cell + _STRIKES_AT_ONCE)
                totals[some] += _tally(job, average, control, payoffs[some])
    return totals
