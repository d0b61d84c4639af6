"""Plain averages in NumPy. kernels/paths.h explains the schemes and the tables."""

from typing import NamedTuple

import numpy as np

from gpu_asian.backends.interface import Words
from gpu_asian.backends.reference.philox import Reals, Samples, draw, exponential, half_normals, half_turn


def black(steps: Reals, samples: Samples, mirror: Reals, seed: int) -> tuple[Reals, Reals]:
    """(twins, samples) the average and its control, each less its mean."""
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


class Shock(NamedTuple):
    """The draws of one square-root step."""

    drain: Reals
    squares: Reals
    normal: Reals


def shock(c: np.floating, arrival: Words, radius: Words, angle: Words) -> Shock:
    """A step's draws, for half a variance of c."""
    squares = c * exponential(radius, c.dtype)
    normal = np.sqrt(squares) * np.sin(half_turn(angle, c.dtype))
    return Shock(c * exponential(arrival, c.dtype), squares, normal)


def advance(x: Reals, shock: Shock, mirror: Reals) -> Reals:
    """One exact square-root step."""
    left = x - shock.drain
    move = np.sqrt(np.maximum(left, 0)) * (2 * mirror * shock.normal) + (shock.squares - shock.drain)
    moved: Reals = (x + move) * (left > 0)
    return moved


def square_root(steps: Reals, samples: Samples, mirror: Reals, seed: int) -> tuple[Reals, Reals]:
    """(twins, samples) the average and its control, each less its mean."""
    start = np.ones(len(samples), steps.dtype)
    x = at_first_fixing = advance(start, shock(steps[0, 0], *draw(samples, 0, seed)[:3]), mirror)
    average = steps[0, 1] * (x - 1)
    normal = np.zeros_like(start)
    for group, four in enumerate(steps[2:].reshape(-1, 4, 4)):
        blocks = [draw(samples, 2 + 3 * group + i, seed) for i in range(3)]
        for (c, weight, loading, _), *words in zip(four, *blocks, strict=True):
            step = shock(c, *words)
            normal += loading * step.normal
            x = advance(x, step, mirror)
            average += weight * (x - 1)
    fresh = shock(steps[1, 0], *draw(samples, 1, seed)[:3])
    end = Shock(fresh.drain, normal**2 + fresh.normal**2, normal)
    return average, advance(at_first_fixing, end, mirror) - 1
