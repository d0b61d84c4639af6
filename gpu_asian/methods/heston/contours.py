"""Lewis's (2001) integral for many rows at once, where each transform is costly.

A transform is analytic in a strip, and its logarithm is smooth in t = asinh(u / bend). So it is found at a
few Chebyshev points in t, and interpolated onto the steps of a trapezoid rule that a row's strikes share.
"""

from functools import cache
from math import isqrt
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Complexes, Floats, Ints
from gpu_asian.methods.heston.ratios import GeometricPass
from gpu_asian.methods.heston.transform import real_step
from gpu_asian.models.heston import Heston, expected_variance

NEGLIGIBLE = 1e-10  # of the forward: what is cut off each tail, and off the integral
MOST_STEPS = 2**15

_MOMENT_PROBES = 2.0 ** np.arange(-5.0, 3.1, 0.5)  # over the deviation
_DECAY_PROBES = 2.0 ** np.arange(2.0, 15.0)
_FEWEST_NODES = 16
_NODES_A_UNIT = 4.0  # of t
_MOST_TURNS = 300_000  # strikes times the root of the steps, at once


class Contours(NamedTuple):
    """Each is (rows,), or one row's.

    Attributes:
        lowest, highest: The log strikes beyond which there is no time value. Their distance sets the step.
        bend: About how far the transform's nearest pole is from the line.
        reach: The last u.
    """

    lowest: Floats
    highest: Floats
    bend: Floats
    reach: Floats

    def node_counts(self) -> Ints:
        """A few sizes, so that rows share them."""
        wanted = _FEWEST_NODES + _NODES_A_UNIT * np.maximum(np.arcsinh(self.reach / self.bend) - 2, 0.0)
        counts: Ints = 8 * np.ceil(wanted / 8).astype(np.int64)
        return counts

    def nodes(self, count: int) -> tuple[Floats, Floats]:
        """(rows, count) u, rising from nearly zero, and the weights of a rough integral over it."""
        angles = np.pi * (np.arange(count) + 0.5) / count
        ends = np.arcsinh(self.reach / self.bend)[:, None]
        t = ends * (1 - np.cos(angles)) / 2
        weights = self.bend[:, None] * np.cosh(t) * ends * np.sin(angles) * np.pi / (2 * count)
        return self.bend[:, None] * np.sinh(t), weights


def contours_of(model: Heston, lengths: Floats, shares: Floats) -> Contours:
    """From a few fixings that stand for each row's, (fixings, rows), of which the last is the row's own."""
    ends = lengths.sum(axis=0)
    units = 1 / np.sqrt(np.maximum(expected_variance(model, ends), 1e-26))[:, None]
    # Chernoff's bound for the last price holds for any average of earlier ones, by Jensen's inequality.
    distances = 0.5 + units * _MOMENT_PROBES
    edges = []
    bends = []
    for side in (-1.0, 1.0):
        levels, slopes = real_step(model, ends[:, None], 0.5 + side * distances, np.zeros(1))
        bounds = np.nan_to_num((levels + model.v0 * slopes - np.log(NEGLIGIBLE)) / distances, nan=np.inf)
        edges.append(side * np.minimum(bounds.min(axis=1), -2 * np.log(NEGLIGIBLE)))
        bends.append(distances[np.arange(len(ends)), bounds.argmin(axis=1)])

    u = units * _DECAY_PROBES
    excess = GeometricPass.of(model, lengths, shares, 0.5 + 1j * u).log_transform().real - np.log(
        u * NEGLIGIBLE
    )
    last = np.minimum((np.nan_to_num(excess, nan=-1.0) > 0).cumprod(axis=1).sum(axis=1), u.shape[1] - 1)
    rows = np.arange(len(ends))
    above = excess[rows, np.maximum(last - 1, 0)]
    share = np.nan_to_num(above / (above - excess[rows, last]), nan=1.0).clip(0.0, 1.0)
    reach = u[rows, last] * np.where(last > 0, 0.6 + 0.6 * share, 1.0)
    reach = np.minimum(reach, MOST_STEPS * 2 * np.pi / (edges[1] - edges[0]))
    return Contours(edges[0], edges[1], np.minimum(*bends), reach)


@cache
def _to_series(count: int) -> Floats:
    matrix: Floats = np.cos(np.outer(np.pi * (np.arange(count) + 0.5) / count, np.arange(count))) * 2 / count
    matrix[:, 0] /= 2
    return matrix


def series_of(values: Complexes) -> Complexes:
    """Chebyshev coefficients, from values at the `nodes` along the last axis."""
    series: Complexes = np.einsum("...n,nk->...k", values, _to_series(values.shape[-1]))
    return series


def on_steps(contour: Contours, series: Complexes) -> tuple[Floats, Complexes]:
    """One row's u, and (functions, steps) the values there."""
    step = 2 * np.pi / (contour.highest - contour.lowest)
    u = step * np.arange(int(contour.reach / step) + 1)
    places = 1 - 2 * np.arcsinh(u / contour.bend) / np.arcsinh(contour.reach / contour.bend)
    basis = np.polynomial.chebyshev.chebvander(places, series.shape[-1] - 1).T
    return u, series.real @ basis + 1j * (series.imag @ basis)


def trapezoid_sums(contour: Contours, integrands: Complexes, log_strikes: Floats) -> Floats:
    """(integrands, strikes) of Re[integrand exp(-i u log K)] / pi, from values `on_steps`."""
    step = 2 * np.pi / (contour.highest - contour.lowest)
    count, steps = integrands.shape
    side = isqrt(steps - 1) + 1
    square = np.zeros((count, side * side), np.complex128)
    square[:, :steps] = integrands
    square[:, 0] /= 2
    sums = np.empty((count, len(log_strikes)))
    at_once = _MOST_TURNS // side
    for first in range(0, len(log_strikes), at_once):
        # A turn is a coarse one times a fine one, so a strike needs few of each.
        turns = np.ones((2, side, len(log_strikes[first : first + at_once])), np.complex128)
        turns[:, 1:] = np.exp(-1j * step * np.outer([1, side], log_strikes[first : first + at_once]))[:, None]
        fine, coarse = turns.cumprod(axis=1)
        blocks = (square.reshape(-1, side) @ fine).reshape(count, side, -1)
        sums[:, first : first + at_once] = (blocks * coarse).real.sum(axis=1)
    scaled: Floats = sums * step / np.pi
    return scaled


def periodic_payoff(contour: Contours, log_strikes: Floats) -> Floats:
    """What those sums give for a price with no variance: min(1, K) / sqrt(K), with all its aliases."""
    period = contour.highest - contour.lowest
    payoffs: Floats = np.cosh(period / 4 - abs(log_strikes) / 2) / np.sinh(period / 4)
    return payoffs
