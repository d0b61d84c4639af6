"""A smile as a function of Black's undiscounted call delta: its level, its skew and its curvature."""

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.methods.european import normal_cdf

PILLAR_DELTAS = (-0.02, -0.1, -0.25, 0.5, 0.25, 0.1, 0.02)
"""Where a smile that has no quotes of its own is taken to have them. They are about evenly spaced strikes."""
PILLAR_CALL_DELTAS: Floats = np.mod(PILLAR_DELTAS, 1.0)


def call_deltas(log_moneyness: Floats, deviations: Floats) -> Floats:
    """At each strike's own standard deviation."""
    deviations = np.maximum(deviations, 1e-100)
    return normal_cdf(np.clip(deviations / 2 - log_moneyness / deviations, -40.0, 40.0))


def skew_shape(deltas: Floats) -> Floats:
    """A unit of 25-delta risk reversal, after Malz (1997): 1/2 at the call, -1/2 at the put, 1 at most."""
    return 1 - 2 * deltas


def curvature_shape(deltas: Floats) -> Floats:
    """A unit of 25-delta butterfly: 0 at the money, 1 at the call and the put, 4 at most."""
    return 16 * (deltas - 0.5) ** 2


def _cubic_splines(deltas: Floats) -> Floats:
    """(..., pillars) a basis of those with no knot at the second pillar from either end."""
    beyond_knots = np.maximum(deltas[..., None] - PILLAR_CALL_DELTAS[2:-2], 0.0)
    powers = np.stack([np.ones(deltas.shape), deltas, deltas * deltas, deltas * deltas * deltas], axis=-1)
    return np.concatenate([powers, beyond_knots * beyond_knots * beyond_knots], axis=-1)


_TO_SHARES = np.linalg.inv(_cubic_splines(PILLAR_CALL_DELTAS))


def pillar_shares(deltas: Floats) -> Floats:
    """(..., pillars) each pillar's part in a move at these call deltas. Both shapes are followed exactly."""
    return _cubic_splines(deltas) @ _TO_SHARES
