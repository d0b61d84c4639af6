"""The joint transform of log prices at several times under Heston's model.

Over an interval that starts with a variance of v, E[exp(s (log X's move) + psi (the last variance))] is
exp(level + slope v), and the slope is a Mobius function of psi. Such functions compose, so a row's transform
takes one pass over its fixings, and the transforms under all its fixings' own measures take one more.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Complexes, Floats
from gpu_asian.base.pauses import pause
from gpu_asian.models.heston import Heston

_AT_ONCE = 8192  # intervals times exponents
_MOST_KEPT = 1_000_000  # of the same


def log_ratio(x: Complexes) -> Complexes:
    """log(1 + x) / x."""
    # NumPy's complex log1p is slow, and loses the real part of a small number.
    real, imaginary = np.real(x), np.imag(x)
    across = imaginary * imaginary
    logs = np.empty(np.shape(x), np.complex128)
    logs.real = (
        np.where(real > -0.5, np.log1p(real * (2 + real) + across), np.log((1 + real) ** 2 + across)) / 2
    )
    logs.imag = np.arctan2(imaginary, 1 + real)
    ratio: Complexes = np.where(real * real + across > 1e-200, logs / x, 1.0)
    return ratio


class Passage(NamedTuple):
    """A stretch of time. `level` and `slope` are at psi = 0, and `memory` is the slope's derivative there.

    The slope has its pole at psi = 2 / (vol_of_vol^2 span).
    """

    level: Complexes
    slope: Complexes
    memory: Complexes
    span: Complexes

    def before(self, model: Heston, psi: Complexes) -> tuple[Complexes, Complexes]:
        """The level and the slope.

        The principal logarithm is the right one: 1 + x has no zero on a half plane that holds psi and 0.
        """
        spread = self.span * psi
        x = -(model.vol_of_vol**2) / 2 * spread
        level = self.level + model.kappa * model.theta * spread * log_ratio(x)
        return level, self.slope + self.memory * psi / (1 + x)

    def then(self, model: Heston, later: "Passage") -> "Passage":
        """This stretch, followed by another."""
        level, slope = self.before(model, later.slope)
        gain = 1 / (1 - model.vol_of_vol**2 / 2 * self.span * later.slope)
        carried = later.memory * gain
        return Passage(
            level + later.level, slope, self.memory * gain * carried, later.span + self.span * carried
        )


def _root(model: Heston, s: Complexes, share: Floats | float = 1.0) -> Complexes:
    """Of the Riccati equation's discriminant. Its terms in s^2 cancel as |rho| nears 1, so are joined."""
    kappa, sigma, rho = model.kappa, model.vol_of_vol * share, model.rho
    return np.sqrt(kappa**2 + sigma * s * (sigma - 2 * kappa * rho - sigma * (1 - rho**2) * s))


def passage_of(model: Heston, length: Floats | float, s: Complexes, share: Floats | float = 1.0) -> Passage:
    """One interval, with no division by vol_of_vol unless that is above kappa.

    Args:
        share: Of the price's volatility, that X has in it.
    """
    square, source = model.vol_of_vol**2, share**2 / 2 * s * (s - 1)
    pull, d = model.kappa - model.rho * model.vol_of_vol * share * s, _root(model, s, share)
    decay = np.exp(-d * length)
    span = np.where(d != 0, -np.expm1(-d * length) / d, length)
    # pull - d and pull + d multiply to 2 square source, so the one that cancels is found from the other.
    steady = np.where(pull.real > 0, 2 * source / (pull + d), (pull - d) / square if square else 0.0)
    x = square * steady * span / 2
    divisor = np.where(pull.real >= 0, 1 + x, decay + source * span / steady)
    ratio = log_ratio(x)
    if (cancelled := x.real <= -0.5).any():
        ratio = np.where(cancelled, np.log(divisor) / x, ratio)
    level = model.kappa * model.theta * steady * (length - span * ratio)
    return Passage(level, source * span / divisor, decay / divisor**2, span / divisor)


def _passages(
    model: Heston, lengths: Floats, loadings: Floats, shifts: Floats, s: Complexes
) -> Iterator[Passage]:
    """Each interval in turn, with exponents of loading * s + shift."""
    count = max(_AT_ONCE // len(s), 1)
    for some in (slice(first, first + count) for first in range(0, len(lengths), count)):
        pause()
        many = passage_of(model, lengths[some, None], loadings[some, None] * s + shifts[some, None])
        yield from map(Passage, *many)


def _backwards(
    model: Heston, lengths: Floats, loadings: Floats, shifts: Floats, s: Complexes
) -> Iterator[tuple[Complexes, Complexes]]:
    """The level and the slope of what follows each fixing, from the last back to today."""
    yield (level := np.zeros_like(s)), (slope := np.zeros_like(s))
    for passage in _passages(model, lengths[::-1], loadings[::-1], shifts[::-1], s):
        more, slope = passage.before(model, slope)
        yield (level := level + more), slope


def log_transform(
    model: Heston, lengths: Floats, loadings: Floats, shifts: Floats, s: Complexes
) -> Complexes:
    """log E[exp(sum over the intervals of (loading * s + shift) * log X's move)], for each of some s."""
    for level, slope in _backwards(model, lengths, loadings, shifts, s):  # noqa: B007
        pass
    return level + model.v0 * slope


def tilted_sum(
    model: Heston, lengths: Floats, loadings: Floats, shares: Floats, s: Complexes
) -> tuple[Complexes, Complexes]:
    """With L = sum of loading * log X's move: log E[exp(s L)], and E[exp(s L) sum of share X] over it."""
    if len(s) > 1 and len(s) * len(lengths) > _MOST_KEPT:
        halves = [tilted_sum(model, lengths, loadings, shares, half) for half in np.array_split(s, 2)]
        logs, total = np.concatenate(halves, axis=1)
        return logs, total
    later = list(_backwards(model, lengths, loadings, np.zeros(len(lengths)), s))
    level, slope = later.pop()
    logs, total = level + model.v0 * slope, np.zeros_like(s)
    so_far = Passage(np.zeros_like(s), np.zeros_like(s), np.ones_like(s), np.zeros_like(s))
    tilted = _passages(model, lengths, loadings, np.ones(len(lengths)), s)
    for share, passage, (rest, psi) in zip(shares.tolist(), tilted, reversed(later), strict=True):
        so_far = so_far.then(model, passage)
        if share:
            level, slope = so_far.before(model, psi)
            total += share * np.exp(level + rest + model.v0 * slope - logs)
    return logs, total


def real_step(model: Heston, length: Floats | float, s: Floats, psi: Floats) -> tuple[Floats, Floats]:
    """The level and the slope of one interval. The level is infinite where the moment has exploded."""
    passage, turn = passage_of(model, length, s + 0j), abs(_root(model, s + 0j).imag) * length / 2
    # The span changes sign at the first pole, and does not change back before the turn is pi.
    finite = (turn < np.pi) & (passage.span.real >= 0) & (model.vol_of_vol**2 * passage.span.real * psi < 2)
    level, slope = passage.before(model, psi + 0j)
    return np.where(finite, level.real, np.inf), np.where(finite, slope.real, 0.0)


def log_moments(model: Heston, lengths: Floats, exponents: Floats) -> Floats:
    """log E[exp(sum of exponent * log X's move)], perhaps infinite, for (intervals, moments) exponents."""
    levels, slopes = np.zeros((2, exponents.shape[1]))
    for length, s in zip(lengths[::-1].tolist(), exponents[::-1], strict=True):
        pause()
        more, slopes = real_step(model, length, s, slopes)
        levels += more
    logs: Floats = levels + model.v0 * slopes
    return logs
