"""European options under Heston's model, by Lewis's (2001) integral along Im z = -1/2.

    time value = min(F, K) - sqrt(F K) / pi * int_0^inf Re[exp(i u log(F / K)) phi(u)] / (u^2 + 1/4) du

phi(u) = E[X^(1/2 + i u)] can decay very slowly, as it does when |rho| is near 1 or the variance is near zero.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from gpu_asian.base.arrays import Complexes, Floats
from gpu_asian.methods.european import ROUNDING
from gpu_asian.methods.heston.fourier import panels_of, points_of, weights_of
from gpu_asian.methods.heston.transform import Passage, passage_of
from gpu_asian.methods.options import from_here_on
from gpu_asian.models.heston import Heston, expected_variance

ModelT = TypeVar("ModelT")
_Steps = Sequence[tuple[float, float]]
"""Lengths of time from today, each with the share of the price's volatility that X has during it."""

_TOLERANCE = 1e-13  # of each panel
_EDGES = np.concatenate([[0.0], 2.0 ** np.arange(0, 56)])
_MOST_STEPS = 5  # within an average
_QUICK_REACH = 400.0  # of u, at one year


def _log_transform(model: Heston, steps: _Steps, u: Floats) -> Complexes:
    """log phi(u), on the branch that is continuous in u."""
    lengths, shares = np.array(steps[::-1]).T.reshape(2, -1, *[1] * u.ndim)
    last, *earlier = map(Passage, *passage_of(model, lengths, 0.5 + 1j * u, shares))
    level, slope = last.level, last.slope
    for passage in earlier:
        more, slope = passage.before(model, slope)
        level = level + more
    return level + model.v0 * slope


def heston_time_values(
    model: Heston, time: float, forwards: Floats | float, strikes: Floats
) -> tuple[Floats, Floats]:
    """The undiscounted value of the option out of the money at each strike, and its error estimate.

    Args:
        time: Years to the one expiry.
        forwards: Above zero: one, or (strikes,).
        strikes: (strikes,). One that is not above zero has no time value.
    """
    if expected_variance(model, np.array(max(time, 0.0))) < 1e-30:
        return np.zeros(strikes.shape), ROUNDING * np.maximum(forwards, strikes)

    def integrand(u: Floats) -> tuple[Complexes, Complexes]:
        return _log_transform(model, [(time, 1.0)], u), 1 / (u * u + 0.25)[None]

    with np.errstate(all="ignore"):  # on the sides of its branches that are not taken
        tails = np.exp(integrand(_EDGES[1:])[0].real) / _EDGES[1:]
        count = min(int(np.flatnonzero(tails > _TOLERANCE / 100).max(initial=0)) + 2, len(tails))
        panels = panels_of(integrand, _EDGES[: count + 1], _TOLERANCE)
    struck = np.where(strikes > 0, strikes, forwards)
    scales, most = np.sqrt(forwards * struck) / np.pi, np.minimum(forwards, struck)
    values = np.clip(most - scales * panels.integrals(np.log(forwards / struck))[0], 0.0, most)
    errors = scales * (panels.errors[0] + tails[count - 1]) + 4 * ROUNDING * np.maximum(forwards, struck)
    return np.where(strikes > 0, values, 0.0), errors


def quick_time_values(times: Floats, amounts: Floats, strikes: Floats) -> Callable[[Heston], Floats]:
    """For a search: an approximation for the sum of amount * X(time), with no check of its error.

    The sum's expected value is taken to move with the share of X's volatility that is still to fix. That is
    exact for one time, and under a constant variance it is Turnbull and Wakeman's formula, to first order.
    The amounts and the model's vol_of_vol must be above zero. The panels are laid once.
    """
    return quick_pricer(times, amounts, strikes, _log_transform)


def quick_pricer(
    times: Floats,
    amounts: Floats,
    strikes: Floats,
    log_transform: Callable[[ModelT, _Steps, Floats], Complexes],
) -> Callable[[ModelT], Floats]:
    """As `quick_time_values`, for any model that gives its log phi(u) over some steps."""
    steps, forward, strikes = _steps_of(times, amounts), amounts.sum(), np.maximum(strikes, 1e-300)
    edges = _EDGES[: np.searchsorted(_EDGES, _QUICK_REACH / np.sqrt(times[-1])) + 1]
    middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    u = points_of(middles, halves).ravel()
    weights = weights_of(middles, halves, 0.0, np.log(forward / strikes)).reshape(len(strikes), -1)
    weights *= np.sqrt(forward * strikes)[:, None] / np.pi / (u * u + 0.25)
    return lambda model: (
        np.minimum(forward, strikes) - (weights @ np.exp(log_transform(model, steps, u))).real
    )


def _steps_of(times: Floats, amounts: Floats) -> _Steps:
    """After the first fixing, neighbouring steps are joined, and keep their variance."""
    lengths, shares = np.diff(times, prepend=0.0), from_here_on(amounts) / amounts.sum()
    groups = np.append(0, 1 + np.arange(len(times) - 1) * _MOST_STEPS // len(times))
    totals, squares = np.bincount(groups, lengths), np.bincount(groups, lengths * shares**2)
    return [(x, (y / x) ** 0.5) for x, y in zip(totals.tolist(), squares.tolist(), strict=True) if x > 0]
