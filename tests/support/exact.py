"""Prices by routes that share nothing with the product's. All are undiscounted."""

import numpy as np
from scipy import integrate
from scipy.special import ive, ndtr
from scipy.stats import ncx2


def bell(z):
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def black_call(forward, strike, variance):
    d = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return forward * ndtr(d) - strike * ndtr(d - np.sqrt(variance))


def square_root_call(forward, strike, variance):
    """On one fixing, where dS = sqrt(S) dW runs for `variance`: Schroder's (1989) formula."""
    x, y = 4 * forward / variance, 4 * strike / variance
    return forward * (1 - ncx2.cdf(y, 4, x)) - strike * ncx2.cdf(x, 2, y)


def square_root_two_fixings_put(weights, variances, strike):
    """For a forward of 1, by integrating Schroder's formula over the first fixing's density."""
    (w1, w2), (v1, v2) = weights, variances

    def given(x):
        rest = (strike - w1 * x) / w2
        density = 2 / (v1 * x**0.5) * ive(1, 4 * x**0.5 / v1) * np.exp(-2 * (1 - x**0.5) ** 2 / v1)
        return density * w2 * (square_root_call(x, rest, v2 - v1) - x + rest)

    low, high = max(1 - 12 * v1**0.5, 0), min(strike / w1, 1 + 12 * v1**0.5 + 25 * v1)
    absorbed = np.exp(-2 / v1) * strike
    return absorbed + (integrate.quad(given, low, high, epsabs=1e-12, limit=200)[0] if high > low else 0)


def black_two_fixings_call(amounts, variances, strike):
    """By integrating Black's formula over the first fixing."""
    (a1, a2), (v1, v2) = amounts, variances

    def given(z):
        x = np.exp(z * v1**0.5 - v1 / 2)
        rest = strike - a1 * x
        return bell(z) * (black_call(a2 * x, rest, v2 - v1) if rest > 0 else a2 * x - rest)

    edge = np.clip((np.log(strike / a1) + v1 / 2) / v1**0.5, -11, 11)
    return integrate.quad(given, -12, 16, points=[edge], epsabs=1e-12, limit=200)[0]


def normal_call(mean, strike, variance):
    d = (mean - strike) / np.sqrt(variance)
    return (mean - strike) * ndtr(d) + np.sqrt(variance) * bell(d)


def black_three_fixings_call(amounts, variances, strike):
    """Amounts of any sign, the last above zero. Black's formula is integrated over the first two returns."""
    (a1, a2, a3), steps = amounts, np.diff(variances, prepend=0)
    z, step = np.linspace(-9, 11, 1601, retstep=True)
    first, second = (np.exp(z * each**0.5 - each / 2) for each in steps[:2])
    x = np.outer(first, second)
    rest = strike - a1 * first[:, None] - a2 * x
    calls, doubtful = a3 * x - rest, rest > 0
    calls[doubtful] = black_call(a3 * x[doubtful], rest[doubtful], steps[2])
    return bell(z) @ calls @ bell(z) * step**2


def affine_transform(z, times, weights, forward, sigma, beta, intensity, size):
    """E[exp(-z sum w S)] from the Riccati equations, for curves given as functions of time."""

    def slopes(t, state):
        a, level, climb = state[: len(z)], forward(t), (forward(t + 1e-6) - forward(t - 1e-6)) / 2e-6
        speed, inflow = (-climb / level, 0) if beta is None else (beta, beta * level + climb)
        jumps = intensity(t) * size * a * (1 / (1 + a * size) - 1)
        return np.concatenate([speed * a + sigma(t) ** 2 * a**2 / 2, -inflow * a - jumps])

    state = np.zeros(2 * len(z), dtype=complex)
    for start, end, weight in reversed(list(zip([0, *times], times, weights, strict=False))):
        state[: len(z)] += z * weight
        state = integrate.solve_ivp(slopes, (end, start), state, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return np.exp(-state[: len(z)] * forward(0.0) - state[len(z) :])


def cosine_put(transform, low, high, strikes, terms=600):
    """By the Fourier-cosine series of a density that lies between `low` and `high`."""
    u, span = np.arange(1, terms) * np.pi / (high - low), np.asarray(strikes)[:, None] - low
    waves = (transform(-1j * u) * np.exp(-1j * u * low)).real
    return (span[:, 0] ** 2 / 2 + 2 * ((1 - np.cos(u * span)) / u**2) @ waves) / (high - low)
