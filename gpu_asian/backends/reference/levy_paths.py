"""Paths of independent log returns in NumPy. kernels/levy_paths.h explains the table."""

from collections.abc import Iterator

import numpy as np

from gpu_asian.backends.reference.heston_paths import gain_of
from gpu_asian.backends.reference.noise import Noise
from gpu_asian.backends.reference.philox import Reals


def levy_steps(lines: Reals, noise: Noise, mirror: Reals) -> Iterator[tuple[Reals, Reals]]:
    """Each step's move, and the (twins, samples) log prices after it."""
    count, cells, per_normal, _ = lines[0]
    end = 2 + int(count)
    tables = lines[end:].reshape(-1, int(cells), 2)
    logs = np.zeros((len(mirror), noise.size), lines.dtype)
    for block, moves in enumerate(lines[2:end].reshape(-1, 4, 4)):
        for move, normals in zip(moves, noise.normals(block), strict=True):
            if move[0] >= 0:
                places = np.clip(mirror * (per_normal * normals) + cells / 2, 0, cells - 0.25)
                starts = np.floor(places)
                entries = tables[int(move[0])].take(starts.astype(np.intp), axis=0)
                logs += entries[..., 0] + entries[..., 1] * (places - starts - 0.5)
            yield move, logs


def levy(lines: Reals, noise: Noise, mirror: Reals) -> tuple[Reals, Reals]:
    """(twins, samples) the sum less its centre, and the control less 1."""
    total, log_control, log_mean = np.zeros((3, len(mirror), noise.size), lines.dtype)
    for (_, weight, loading, power), logs in levy_steps(lines, noise, mirror):
        if loading:
            log_control += loading * logs
        if power:
            log_mean += power * logs
        if weight:
            total += weight * gain_of(logs)
    return total + lines[0, 3] * gain_of(log_mean), gain_of(log_control + lines[1, 0])
