"""The map from a contract's driver to its price over its forward.

    G(y, v) = w_0 + sum_k w_k N((y - c_k) / sqrt(h^2 + 1 - v))

The driver y is standard normal at the contract's maturity, and v is the share of that variance which has
come. A smooth step stays one under Gaussian smoothing, so G(., v) is the expectation of G(., 1): the
martingale of Bass (1983). Arrays of weights end in an axis of 34: the constant, then a step for each knot.
"""

from math import erfc, hypot, sqrt

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.methods.european import normal_cdf, normal_density
from gpu_asian.models.markov_functional import KNOT_COUNT

SPACING = 0.4
WIDTH = 0.32  # steps this wide add up to a line with a ripple of 3e-6
KNOTS: Floats = SPACING * np.arange(-15, KNOT_COUNT - 15, dtype=np.float64)
WIDTH_TODAY = hypot(1.0, WIDTH)
MEANS: Floats = np.array([1.0, *(erfc(knot / WIDTH_TODAY / sqrt(2)) / 2 for knot in KNOTS)])
"""The expectation of the constant and of each step."""
MEAN_SLOPES: Floats = normal_density(KNOTS / WIDTH_TODAY) / WIDTH_TODAY
_LEAST_VOL = 1e-12
_WIDEST_RANGE = 300.0  # of the log of a level; far beyond any market, and short of overflow
_FROM_KNOT_ON = np.triu(np.ones((KNOT_COUNT, KNOT_COUNT + 1)), 1)
_LEVEL_STEP = 1e-5  # of a central difference, in the log of a volatility


def rises_of(log_vols: Floats, maturities: Floats | float) -> Floats:
    """(..., 33) how far the log of the shifted price rises at each knot."""
    rises: Floats = SPACING * np.sqrt(maturities)[..., None] * np.exp(log_vols)
    return rises


def unshifted_weights(rises: Floats) -> Floats:
    """(..., 34) of the shifted price, which is positive, scaled to a mean of 1."""
    log_levels = np.zeros((*rises.shape[:-1], KNOT_COUNT + 1))
    np.cumsum(rises, axis=-1, out=log_levels[..., 1:])
    log_levels -= log_levels[..., KNOT_COUNT // 2, None]
    weights = np.exp(np.clip(log_levels, -_WIDEST_RANGE, _WIDEST_RANGE))
    weights[..., 1:] *= -np.expm1(-rises)
    weights /= (weights * MEANS).sum(axis=-1, keepdims=True)  # `@` would round by the size of the batch
    return weights


def mean_gains(weights: Floats) -> Floats:
    """(..., 33) a knot's rise scales every level from it up. This is what that adds to an unshifted mean."""
    later_steps = (weights * MEANS)[..., :0:-1].cumsum(axis=-1)[..., ::-1]
    gains: Floats = later_steps + MEANS[1:] * weights[..., :-1].cumsum(axis=-1)
    return gains


def weight_slopes(log_vols: Floats, maturities: Floats, shift: float) -> Floats:
    """(maps, 33, 34) the derivatives of `weights_of` by each log volatility."""
    rises = rises_of(log_vols, maturities)
    weights = unshifted_weights(rises)
    slopes: Floats = (_FROM_KNOT_ON - mean_gains(weights)[:, :, None]) * weights[:, None]
    knots = np.arange(KNOT_COUNT)
    slopes[:, knots, knots + 1] += weights[:, :-1].cumsum(axis=1)
    slopes *= (1 + shift) * rises[:, :, None]
    return slopes


def weights_of(log_vols: Floats, maturities: Floats | float, shift: float) -> Floats:
    """(..., 34) from (..., 33) log volatilities. The map rises, has a mean of 1, and stays above -shift."""
    weights = (1 + shift) * unshifted_weights(rises_of(log_vols, maturities))
    weights[..., 0] -= shift
    return weights


def lognormal_log_vols(vols: Floats, maturities: Floats, shift: float) -> Floats:
    """(..., 33) those under which a price is lognormal, with these volatilities up to its maturity."""
    flat = np.log(np.maximum(vols, _LEAST_VOL))[..., None] + np.zeros(KNOT_COUNT)
    if not shift:
        return flat
    weights = unshifted_weights(rises_of(flat, maturities))
    rises = np.log1p(weights[..., 1:] / (shift + weights[..., :-1].cumsum(axis=-1)))
    log_vols: Floats = np.log(np.maximum(rises, 1e-300) / (SPACING * np.sqrt(maturities)[..., None]))
    return log_vols


def lognormal_slopes(vols: Floats, maturities: Floats, shift: float) -> Floats:
    """(maps, 33) the derivatives of `lognormal_log_vols` by the log of each volatility."""
    higher, lower = lognormal_log_vols(np.exp([[_LEVEL_STEP], [-_LEVEL_STEP]]) * vols, maturities, shift)
    slopes: Floats = (higher - lower) / (2 * _LEVEL_STEP)
    return slopes


def mapped(weights: Floats, drivers: Floats, shares: Floats | float) -> tuple[Floats, Floats, Floats]:
    """G and its first two derivatives by the driver, each (..., n).

    Args:
        weights: (..., 34)
        drivers: (..., n)
        shares: (...) of the driver's variance.
    """
    widths = np.sqrt(WIDTH**2 + 1 - np.asarray(shares))[..., None]
    scores = (drivers[..., None] - KNOTS) / widths[..., None]
    steps = weights[..., None, 1:]
    bells = normal_density(scores) * steps
    values = weights[..., :1] + (normal_cdf(scores) * steps).sum(axis=-1)
    return values, bells.sum(axis=-1) / widths, -(scores * bells).sum(axis=-1) / widths**2


def mean_slopes(weights: Floats) -> Floats:
    """(...) the expectation of G', which is the same at all times."""
    slopes: Floats = (weights[..., 1:] * MEAN_SLOPES).sum(axis=-1)
    return slopes
