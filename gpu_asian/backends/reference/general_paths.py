"""Any payoff under any model, in NumPy. kernels/general_paths.h explains the schemes and the tables."""

import numpy as np

from gpu_asian.backends.reference.philox import Reals, Samples, draw, half_normals
from gpu_asian.backends.reference.plain_paths import Shock, advance, shock


class _Averager:
    """Sums a path's fixings. A price of zero or less makes the geometric mean zero."""

    def __init__(self, samples: Samples, mirror: Reals) -> None:
        self.sum, self.log_mean = np.zeros((2, len(mirror), len(samples)), mirror.dtype)
        self.positive = np.ones(self.sum.shape, dtype=bool)

    def add(self, move: Reals, deviation: Reals) -> None:
        _, weight, _, power, slope = move[:5]
        self.sum += weight * deviation
        if power:
            ratio = slope * deviation + 1
            self.positive &= ratio > 0
            self.log_mean += power * np.log(np.maximum(ratio, 1e-30))

    def result(self, gain: np.floating) -> Reals:
        total: Reals = self.sum + gain * (self.positive * np.exp(np.clip(self.log_mean, -80, 80)) - 1)
        return total


def gaussian(lines: Reals, samples: Samples, mirror: Reals, seed: int) -> tuple[Reals, Reals]:
    """Black or Bachelier."""
    gain, lognormal = lines[0, :2]
    averager = _Averager(samples, mirror)
    walk, control = np.zeros((2, len(samples)), lines.dtype)
    for block, four in enumerate(lines[1:].reshape(-1, 4, 12)):
        for move, normal in zip(four, half_normals(draw(samples, block, seed), lines.dtype), strict=True):
            scale, _, loading, _, _, drift = move[:6]
            walk += scale * normal
            control += loading * normal
            averager.add(move, np.exp2(mirror * walk + drift) - 1 if lognormal else mirror * walk)
    return averager.result(gain), mirror * control


def affine(lines: Reals, samples: Samples, mirror: Reals, seed: int) -> tuple[Reals, Reals]:
    """The square-root model with inflow and jumps."""
    gain, _, has_jumps, _ = lines[0]
    averager = _Averager(samples, mirror)
    control = np.zeros(len(samples), lines.dtype)
    x = np.ones_like(control)
    for i, move in enumerate(lines[1:].reshape(-1, 12)):
        scale, _, loading, _, _, drift, before, after, jump_mass, jump_size = move[:10]
        unit = shock(lines.dtype.type(1), *draw(samples, 2 * i, seed)[:3])
        control += loading * unit.normal
        scaled = Shock(scale**2 * unit.drain, scale**2 * unit.squares, scale * unit.normal)
        x = np.maximum(advance(x + (drift * x + before), scaled, mirror) + after, 0)
        if has_jumps:
            x += advance(jump_mass, shock(jump_size, *draw(samples, 2 * i + 1, seed)[:3]), mirror[0])
        averager.add(move, x - 1)
    return averager.result(gain), mirror * control
