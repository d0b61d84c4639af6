"""Correlated prices, in NumPy. kernels/basket_paths.h explains the scheme and the table."""

import numpy as np

from gpu_asian.backends.reference.general_paths import affine_step, draws_after
from gpu_asian.backends.reference.philox import Reals, Samples, draw, half_normals
from gpu_asian.backends.reference.plain_paths import Shock, shock


def basket(lines: Reals, samples: Samples, mirror: Reals, seed: int) -> tuple[Reals, Reals]:
    """(twins, samples) the sum and its control, each less its mean."""
    total = np.zeros((len(mirror), len(samples)), lines.dtype)
    walk, control, x = np.zeros((3, len(samples)), lines.dtype)
    for stretch in lines.reshape(-1, 8, 4):
        counter, keep, lognormal, own = stretch[0]
        walk *= keep
        normals = half_normals(draw(samples, int(counter), seed), lines.dtype)
        for scale, weight, drift, loading, normal in zip(*stretch[1:5], normals, strict=True):
            walk += scale * normal
            control += loading * normal
            if weight:
                total += weight * (np.exp2(mirror * walk + drift) - 1 if lognormal else mirror * walk)
        if own:
            (scale, weight, growth, fresh), draw_at = stretch[5], draws_after(samples, int(own), seed)
            other, normal = shock(scale**2, *draw_at(0)[:3]), scale * walk
            step = Shock(other.drain, normal**2 + other.normal**2, normal)
            last, inflow = np.ones_like(x) if fresh else x, stretch[6:].ravel()[:6]
            x = affine_step(last, step, growth, inflow, mirror, draw_at, (scale**2, walk))
            total += weight * (x - 1)
    return total, mirror * control
