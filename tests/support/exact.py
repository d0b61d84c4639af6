"""Prices by routes that share nothing with the product's. All are undiscounted."""

import numpy as np
from scipy import integrate, stats


def black_call(forward, strike, variance):
    d = np.log(forward / strike) / np.sqrt(variance) + np.sqrt(variance) / 2
    return forward * stats.norm.cdf(d) - strike * stats.norm.cdf(d - np.sqrt(variance))


def square_root_call(forward, strike, variance):
    """On one fixing, where dS = sqrt(S) dW runs for `variance`: Schroder's (1989) formula."""
    x, y = 4 * forward / variance, 4 * strike / variance
    return forward * stats.ncx2.sf(y, 4, x) - strike * stats.ncx2.cdf(x, 2, y)


def square_root_two_fixings_put(weights, variances, strike):
    """For a forward of 1, by integrating Schroder's formula over the first fixing's density."""
    (w1, w2), (v1, v2) = weights, variances

    def given(x):
        rest = (strike - w1 * x) / w2
        density = 4 / v1 * stats.ncx2.pdf(4 / v1, 4, 4 * x / v1)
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
        return stats.norm.pdf(z) * (black_call(a2 * x, rest, v2 - v1) if rest > 0 else a2 * x - rest)

    edge = np.clip((np.log(strike / a1) + v1 / 2) / v1**0.5, -11, 11)
    return integrate.quad(given, -12, 16, points=[edge], epsabs=1e-12, limit=200)[0]
