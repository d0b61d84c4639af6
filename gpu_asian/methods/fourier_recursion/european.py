"""Options on one price or on a geometric mean, whose logarithm has a known transform (Lewis 2001).

    E[min(G, K)] = sqrt(K) / pi * int_0^inf Re[exp(-i u log K) E[G^(1/2 + i u)]] / (u^2 + 1/4) du

The transform need not decay at all, so the integral is taken on panels that double in length.
"""

import numpy as np

from gpu_asian.backends.interface import Progress
from gpu_asian.base.arrays import Complexes, Floats, counts_of
from gpu_asian.base.pauses import pause
from gpu_asian.methods.european import ROUNDING
from gpu_asian.methods.heston.fourier import panels_of
from gpu_asian.methods.options import Estimates, Options, from_here_on, not_converged
from gpu_asian.models.levy import Levy

PROMISED_ERROR = 1e-8

_TOLERANCE = 1e-13  # of each panel
_EDGES = np.concatenate([[0.0], 2.0 ** np.arange(0, 52)])
_STEPS_AT_ONCE = 32
_RESOLVED_TURNS = 25.0  # radians of a ripple, within which the panels cannot miss a peak


def log_mean_of(model: Levy, lengths: Floats, loadings: Floats) -> float:
    """log E[G], where log G takes each of these shares of the move in the log price over each length."""
    return float(lengths @ (model.cumulant(loadings + 0j).real - loadings * model.real_cumulant(1.0)))


def geometric_time_values(
    model: Levy, lengths: Floats, loadings: Floats, strikes: Floats
) -> tuple[Floats, Floats]:
    """The options that are out of the money on G / E[G], as in `log_mean_of`, and their errors."""
    offset = float(lengths @ model.cumulant(loadings + 0j).real)

    def log_transform(u: Floats, *, bound: bool = False) -> Complexes:
        """Of G / E[G] times exp(offset), which has no drift to make it turn."""
        cumulant = model.decay_bound if bound else model.cumulant
        total = np.full(u.shape, -offset / 2, dtype=complex)
        for first in range(0, len(lengths), _STEPS_AT_ONCE):
            pause()
            steps = slice(first, first + _STEPS_AT_ONCE)
            total += (cumulant((0.5 + 1j * u)[..., None] * loadings[steps]) * lengths[steps]).sum(axis=-1)
        return total

    tails = np.exp(log_transform(_EDGES[1:], bound=True).real) / _EDGES[1:]
    count = min(int(np.flatnonzero(tails > _TOLERANCE / 100).max(initial=0)) + 2, len(tails))
    panels = panels_of(
        lambda u: (log_transform(u), 1 / (u * u + 0.25)[None]), _EDGES[: count + 1], _TOLERANCE
    )
    struck = np.where(strikes > 0, strikes, 1.0)
    scales = np.sqrt(struck) / np.pi
    most = np.minimum(struck, 1.0)
    values = np.clip(most - scales * panels.integrals(-offset - np.log(struck))[0], 0.0, most)
    error = panels.errors[0] + tails[count - 1]
    if model.ripple_spacing():  # a narrow peak of the transform can fall between a long panel's points
        frequencies = _EDGES[1:][_EDGES[1:] * loadings.max() * model.ripple_spacing() > _RESOLVED_TURNS]
        peaks = np.exp(log_transform(frequencies, bound=True).real) - np.exp(log_transform(frequencies).real)
        error += float(abs(peaks) @ (1 / frequencies))
    errors = scales * error + 4 * ROUNDING * np.maximum(struck, 1.0)
    return np.where(strikes > 0, values, 0.0), errors


def geometric_drifts(options: Options) -> Floats:
    """(rows,) the mean of each less its centre."""
    assert options.levy is not None
    if not options.geometric:
        return np.zeros(len(options.gains))
    lengths = options.times - options.before(options.times)
    log_means = [
        log_mean_of(options.levy, lengths[fixings], from_here_on(options.weights[fixings]))
        for fixings, _ in options.spans()
    ]
    drifts: Floats = options.gains * np.expm1(log_means)
    return drifts


def levy_formula(options: Options, progress: Progress) -> Estimates:
    """Values every cell of rows that are one price, or a geometric mean with a fixed strike."""
    assert options.levy is not None
    values, errors = np.empty((2, len(options.strikes)))
    lengths = options.times - options.before(options.times)
    drifts = geometric_drifts(options)
    for row, (fixings, cells) in enumerate(options.spans()):
        loadings = from_here_on(options.weights[fixings]) if options.gains[row] else np.ones(1)
        mean = options.centres[row] + drifts[row]
        time_values, own_errors = geometric_time_values(
            options.levy, lengths[fixings], loadings, options.strikes[cells] / mean
        )
        values[cells] = abs(mean) * time_values
        errors[cells] = abs(mean) * own_errors
        progress((row + 1) / len(drifts))
    # From the payoff at the mean to the payoff at the centre, with no cancellation deep in the money.
    drifts = drifts.repeat(counts_of(options.row_cells))
    signs = np.where(options.calls, 1.0, -1.0)
    inside = -signs * options.moneyness()
    values += np.where(
        inside > 0, np.maximum(signs * drifts, -inside), np.maximum(inside + signs * drifts, 0.0)
    )
    unsound = ~(errors <= PROMISED_ERROR * np.maximum(abs(options.strikes), 1.0))
    faults = not_converged(unsound, "the Fourier integral did not converge", "Use auto or monte_carlo.")
    return Estimates(time_values=values, errors=errors, drifts=drifts, faults=faults)
