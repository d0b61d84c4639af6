"""The gradient of options on lognormal sums. kernels/conditioning_gradient.h explains the arithmetic."""

import numpy as np

from gpu_asian.backends.reference.exercise import TAIL_REACH, Brackets, normal_density, solve
from gpu_asian.backends.reference.factors import dot
from gpu_asian.base.arrays import Floats


def _roots(centres: Floats, first: Floats, strikes: Floats) -> Floats:
    """(cells, nodes) where each sum rises through its strike. It is infinite if the sum stays on one side."""
    reaches = TAIL_REACH + abs(first).max(axis=1)
    growths = np.exp(first * reaches[:, None])[:, None]
    above = dot(centres, 1 / growths) > strikes[:, None]
    crosses = ~above & (dot(centres, growths) > strikes[:, None])
    cells, _ = np.nonzero(crosses)
    brackets = Brackets(np.flatnonzero(crosses), -reaches[cells], reaches[cells], np.ones(len(cells), bool))
    roots = np.where(above, -np.inf, np.inf)
    roots[crosses] = solve(centres[crosses], first[cells], strikes[cells], brackets)
    return roots


def gradient_at_nodes(
    centres: Floats, first: Floats, residuals: Floats, strikes: Floats, sides: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """The derivatives by the floor, by the log of each amount, and by each covariance, over some nodes.

    The arguments are those of `conditional_value`, and (cells, nodes) weights.
    """
    from scipy.special import ndtr  # slow to import

    roots = _roots(centres, first, strikes)[..., None]
    loadings, sides, weights = first[:, None], sides[:, None, None], weights[..., None]
    by_floor = weights * sides * ndtr(-sides * roots)
    by_log_amount = weights * sides * centres * np.exp(loadings**2 / 2) * ndtr((loadings - roots) * sides)

    crosses = np.isfinite(roots)
    z = np.where(crosses, roots, 0.0)
    terms = centres * np.exp(loadings * z)
    rates = terms * loadings
    shared, shared_rates = terms @ residuals, rates @ residuals
    slopes = np.where(crosses, rates.sum(axis=2, keepdims=True), 1.0)
    bends = dot(rates, loadings)[..., None] / slopes
    thirds = dot(rates, loadings**2)[..., None] / slopes
    variances = dot(terms, shared)[..., None]
    variance_slopes = 2 * dot(rates, shared)[..., None]
    variance_bends = 2 * dot(rates, loadings * shared + shared_rates)[..., None]
    densities = weights * crosses * normal_density(z) / slopes
    drifts = (variance_slopes - variances * (z + bends)) / (2 * slopes)
    by_floor -= densities * drifts
    by_log_amount += densities * terms * (shared - drifts - loadings * variances / (2 * slopes))

    scales = 0.5 / slopes**2
    squares = variances * scales
    linears = (2 * variance_slopes - 3 * bends * variances) * scales
    constants = (variance_bends - 3 * bends * variance_slopes) * scales + (
        3 * bends**2 - thirds - 1
    ) * squares
    centred = loadings - z / 2
    levels = (centred * squares + linears) * centred + (1 + constants) / 2
    levels -= (shared * (centred - bends) + shared_rates) / slopes
    tilts = centred * squares - shared / slopes
    halves = (densities * terms * levels).swapaxes(1, 2) @ terms
    halves += (densities * terms * tilts).swapaxes(1, 2) @ (terms * centred)
    by_covariance = (halves + halves.swapaxes(1, 2)) * (1 + residuals) / 2
    return by_floor.sum(axis=(1, 2)), by_log_amount.sum(axis=1), by_covariance
