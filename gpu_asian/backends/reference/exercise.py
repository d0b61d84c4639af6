"""An option on a lognormal sum, given some of its factors. kernels/exercise.h explains the arithmetic.

A point is one node of one cell. Points are numbered along the cells.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_asian.backends.reference.factors import TINY, dot
from gpu_asian.base.arrays import Flags, Floats, Ints

TURN_PROBES = 32  # exercise.h has these constants
TAIL_REACH = 8.0
_MOST_ROOT_STEPS = 64
_LAST_STEP = 3e-4
_LEAST_BRACKET = 1e-10
_MOST_BLUR = 2.0


class Brackets(NamedTuple):
    """Stretches of the first factor in which a function crosses zero, in order of their points."""

    points: Ints
    lows: Floats
    highs: Floats
    rising: Flags


def normal_density(x: Floats) -> Floats:
    """Of a standard normal."""
    density: Floats = np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
    return density


def _log_derivatives(terms: Floats, loadings: Floats, constants: Floats) -> tuple[Floats, Floats, Floats]:
    """A sum of positive exponentials and a constant, and the first two derivatives of its log."""
    values = np.einsum("pi->p", terms) + constants
    rates = dot(terms, loadings) / values
    return values, rates, dot(terms * loadings, loadings) / values - rates**2


def solve(centres: Floats, loadings: Floats, levels: Floats, brackets: Brackets) -> Floats:
    """For each bracket, the z at which the sum of centre * exp(loading * z) meets the level."""
    _, lows, highs, rising = brackets
    z = np.where((lows < 0) & (highs > 0), 0.0, (lows + highs) / 2)
    roots = np.empty(len(z))
    unsettled = np.arange(len(z))
    for _ in range(_MOST_ROOT_STEPS):
        terms = centres * np.exp(loadings * z[:, None])
        positive = np.maximum(terms, 0)
        plus, plus_rates, plus_bends = _log_derivatives(positive, loadings, np.maximum(-levels, 0))
        minus, minus_rates, minus_bends = _log_derivatives(positive - terms, loadings, np.maximum(levels, 0))
        gaps = np.log(plus / minus)
        slopes = plus_rates - minus_rates
        curvatures = plus_bends - minus_bends
        moves = -gaps * slopes / np.maximum(slopes**2 - gaps * curvatures / 2, slopes**2 / 2)
        short_of_root = (plus > minus) != rising
        lows = np.where(short_of_root, z, lows)
        highs = np.where(short_of_root, highs, z)
        near = abs(gaps) * (abs(slopes) + abs(curvatures)) < slopes**2 * _LAST_STEP
        stepped = z + moves
        roots[unsettled] = np.where(near, stepped, z)
        z = np.where((stepped > lows) & (stepped < highs), stepped, (lows + highs) / 2)
        kept = ~near & (highs - lows > _LEAST_BRACKET)
        if not kept.any():
            break
        if not kept.all():
            state: tuple[Any, ...] = unsettled, centres, loadings, levels, z, lows, highs, rising
            unsettled, centres, loadings, levels, z, lows, highs, rising = (array[kept] for array in state)
    return roots


def _turning_points(centres: Floats, first: Floats, reaches: Floats) -> tuple[Ints, Floats, Floats]:
    """The point of each turn of the sum's mean along the first factor, its z, and the mean there."""
    ends = np.where(centres[:, 0] > 0, -1.0, 1.0) * reaches[:, None]  # where each term's slope is least
    may_turn = dot(centres, (first * np.exp(first * ends))[:, None]) < 0
    suspects = np.flatnonzero(may_turn.any(axis=1))
    if not suspects.size:
        return suspects, np.empty(0), np.empty(0)
    probes = reaches[suspects, None] * np.linspace(-1, 1, TURN_PROBES + 1)
    growths = first[suspects, :, None] * np.exp(first[suspects, :, None] * probes[:, None])
    rises = centres[suspects] @ growths > 0
    suspect, nodes, probe = np.nonzero(rises[..., 1:] != rises[..., :-1])
    cells = suspects[suspect]
    points = cells * centres.shape[1] + nodes
    brackets = Brackets(
        points, probes[suspect, probe], probes[suspect, probe + 1], ~rises[suspect, nodes, probe]
    )
    own_centres = centres[cells, nodes]
    loadings = first[cells]
    turns = solve(own_centres * loadings, loadings, np.zeros(len(points)), brackets)
    return points, turns, dot(own_centres, np.exp(loadings * turns[:, None]))


def exercise_brackets(centres: Floats, first: Floats, strikes: Floats) -> tuple[Brackets, Flags, Flags]:
    """Where the sum's mean crosses the strike, and (cells, nodes) whether it is above at either end."""
    cells, nodes, _ = centres.shape
    reaches = TAIL_REACH + abs(first).max(axis=1)
    above_low = dot(centres, np.exp(-first * reaches[:, None])[:, None]) > strikes[:, None]
    above_high = dot(centres, np.exp(first * reaches[:, None])[:, None]) > strikes[:, None]
    turn_points, turns, means = _turning_points(centres, first, reaches)

    # Each point's edges are its low end, its turns in order, and its high end.
    every_point = np.arange(cells * nodes)
    points = np.concatenate([every_point, turn_points, every_point])
    order = points.argsort(kind="stable")
    points = points[order]
    edges = np.concatenate([-reaches.repeat(nodes), turns, reaches.repeat(nodes)])[order]
    above_turns = means > strikes[turn_points // nodes]
    above = np.concatenate([above_low.ravel(), above_turns, above_high.ravel()])[order]
    starts = np.flatnonzero((points[1:] == points[:-1]) & (above[1:] != above[:-1]))
    return Brackets(points[starts], edges[starts], edges[starts + 1], ~above[starts]), above_low, above_high


def _residual_variances(terms: Floats, points: Ints, residuals: Floats, shape: tuple[int, ...]) -> Floats:
    """Each point's first roots go together, then its second, so that the products have one shape."""
    ranks = np.arange(len(points)) - points.searchsorted(points)
    variances = np.empty(len(points))
    for rank in range(ranks.max(initial=-1) + 1):
        roots = np.flatnonzero(ranks == rank)
        table = np.zeros((shape[0] * shape[1], shape[2]))
        table[points[roots]] = terms[roots]
        shared = (table.reshape(shape) @ residuals).reshape(table.shape)
        variances[roots] = dot(shared, table)[points[roots]]
    return variances


def residual_correction(z: Floats, slopes: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """What the residual adds at each root, and a bound on the first term that this leaves out."""
    deviations = np.sqrt(np.maximum(variances, 0))
    blurs = deviations / (abs(slopes) + TINY)
    capped = np.minimum(blurs, _MOST_BLUR)
    halves = normal_density(z) * deviations / 2
    corrections = halves * blurs / (1 + np.square(np.square(blurs / _MOST_BLUR)))
    return corrections, halves * capped * np.minimum(capped * (1 + abs(z)), 1)


def conditional_value(
    centres: Floats, first: Floats, residuals: Floats, strikes: Floats, sides: Floats
) -> tuple[Floats, Floats]:
    """(cells, nodes) the options, and the doubts about their corrections.

    Args:
        centres: (cells, nodes, terms) the terms where the first factor is zero.
        first: (cells, terms) the loadings on it.
        residuals: (cells or 1, terms, terms) the terms' covariance under the factors that are not given.
        strikes: (cells,)
        sides: (cells,) 1 for a call and -1 for a put.
    """
    from scipy.special import ndtr  # slow to import

    brackets, above_low, above_high = exercise_brackets(centres, first, strikes)
    lifts = np.exp(first * first / 2)
    exercised = np.where(sides[:, None] > 0, above_low, ~above_high)
    values = (dot(centres, lifts[:, None]) - strikes[:, None]) * (exercised * sides[:, None])

    cells, nodes = np.divmod(brackets.points, centres.shape[1])
    own_centres = centres[cells, nodes]
    loadings = first[cells]
    side = sides[cells]
    z = solve(own_centres, loadings, strikes[cells], brackets)
    beyond = dot(own_centres * lifts[cells], ndtr((loadings - z[:, None]) * side[:, None]))
    beyond -= strikes[cells] * ndtr(-side * z)
    terms = own_centres * np.exp(loadings * z[:, None])
    variances = _residual_variances(terms, brackets.points, residuals, centres.shape)
    corrections, doubts = residual_correction(z, dot(terms, loadings), variances)
    parts = np.where(brackets.rising, beyond, -beyond) * side + corrections
    values += np.bincount(brackets.points, parts, values.size).reshape(values.shape)
    return values, np.bincount(brackets.points, doubts, values.size).reshape(values.shape).astype(np.float64)
