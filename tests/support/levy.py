"""Prices under the Lévy models by other routes than the package's, and random cases to try them on."""

from math import factorial, gamma

import numpy as np
from scipy.integrate import quad
from scipy.special import ndtr

_FIELDS = {
    "merton": {"vol": 0.126349, "intensity": 0.174814, "jump_mean": -0.390078, "jump_vol": 0.338796},
    "kou": {
        "vol": 0.120381,
        "intensity": 0.330966,
        "up_probability": 0.20761,
        "up_rate": 9.65997,
        "down_rate": 3.13868,
    },
    "nig": {"alpha": 6.1882, "beta": -3.8941, "delta": 0.1622},
    "variance_gamma": {"vol": 0.180022, "nu": 0.736703, "theta": -0.136105},
    "cgmy": {"c": 0.0244, "g": 0.0765, "m": 7.5515, "y": 1.2945},
}
MODELS = {kind: {"kind": kind, **fields} for kind, fields in _FIELDS.items()}


def psi(model, u):
    """The characteristic exponent, as the papers write it."""
    p, iu = model, 1j * u
    if p["kind"] == "merton":
        jump = np.exp(iu * p["jump_mean"] - p["jump_vol"] ** 2 * u * u / 2)
        return -(p["vol"] ** 2) * u * u / 2 + p["intensity"] * (jump - 1)
    if p["kind"] == "kou":
        up = p["up_probability"] * p["up_rate"] / (p["up_rate"] - iu)
        down = (1 - p["up_probability"]) * p["down_rate"] / (p["down_rate"] + iu)
        return -(p["vol"] ** 2) * u * u / 2 + p["intensity"] * (up + down - 1)
    if p["kind"] == "nig":
        alpha, beta = p["alpha"], p["beta"]
        return -p["delta"] * (np.sqrt(alpha**2 - (beta + iu) ** 2) - np.sqrt(alpha**2 - beta**2))
    if p["kind"] == "variance_gamma":
        return -np.log(1 - iu * p["theta"] * p["nu"] + p["vol"] ** 2 * p["nu"] * u * u / 2) / p["nu"]
    g, m, y = p["g"], p["m"], p["y"]
    return p["c"] * gamma(-y) * ((m - iu) ** y - m**y + (g + iu) ** y - g**y)


def brute_puts(model, times, amounts, strikes, reach, points=2**17):
    """Puts on the sum of amount * X(time), from one very fine even grid of the logarithm.

    Masses move to the two nearest points. There is no filter and no zoom, and the payoff is summed directly.
    """
    growth = psi(model, -1j).real
    amounts = np.asarray(amounts) * np.exp(-growth * np.asarray(times))
    remaining = np.cumsum(amounts[::-1])[::-1]
    spacing = 2 * reach / points
    logs = (np.arange(points) - points // 2) * spacing
    levels = np.exp(logs)
    exponents = psi(model, -2 * np.pi * np.fft.rfftfreq(points, spacing) - 0.5j)
    masses = (logs == 0).astype(float)
    lengths = np.diff(times, prepend=0.0)
    for j in reversed(range(len(lengths))):
        if j + 1 < len(lengths):
            places = np.log((amounts[j] + remaining[j + 1] * levels) / remaining[j]) / spacing + points // 2
            below = np.minimum(places.astype(int), points - 2)
            upper_share = np.expm1((places - below) * spacing) / np.expm1(spacing)
            lower = np.bincount(below, masses * (1 - upper_share), points)
            masses = lower + np.bincount(below + 1, masses * upper_share, points)
        tilted = np.fft.rfft(masses * np.sqrt(levels)) * np.exp(lengths[j] * exponents)
        masses = np.fft.irfft(tilted) / np.sqrt(levels)
        masses = np.convolve(masses, [0.25, 0.5, 0.25], "same") if j == 0 else masses
        masses[0] += 1 - masses.sum()
    return np.array([np.maximum(strike - remaining[0] * levels, 0.0) @ masses for strike in strikes])


def _black_put(mean, strike, variance):
    if strike <= 0 or variance == 0:
        return max(strike - mean, 0.0)
    d = np.log(mean / strike) / variance**0.5 + variance**0.5 / 2
    return strike * ndtr(variance**0.5 - d) - mean * ndtr(-d)


def _merton_mixture(model, length):
    """The chance, the mean and the log variance of a return, for each number of jumps."""
    rate = model["intensity"] * length
    log_jump = model["jump_mean"] + model["jump_vol"] ** 2 / 2
    for jumps in range(40):
        chance = np.exp(-rate) * rate**jumps / factorial(jumps)
        if chance > 1e-14:
            mean = np.exp(jumps * log_jump - rate * np.expm1(log_jump))
            yield chance, mean, model["vol"] ** 2 * length + jumps * model["jump_vol"] ** 2


def merton_put(model, time, strike):
    """On X(time), by Merton's series."""
    return sum(
        chance * _black_put(mean, strike, variance) for chance, mean, variance in _merton_mixture(model, time)
    )


def merton_pair_put(model, times, amounts, strike):
    """On a sum of two fixings, of which the first may be subtracted: the series, given the first return."""

    def given(first):
        return (
            amounts[1]
            * first
            * merton_put(model, times[1] - times[0], (strike / first - amounts[0]) / amounts[1])
        )

    total = 0.0
    rest = amounts[0] + amounts[1] * np.exp(-psi(model, -1j).real * (times[1] - times[0]))
    for chance, mean, variance in _merton_mixture(model, times[0]):
        if variance == 0:
            total += chance * given(mean)
            continue
        deviation = variance**0.5
        kinks = [
            np.log(strike / x / mean) / deviation + deviation / 2
            for x in (rest, amounts[0])
            if strike * x > 0
        ]

        def integrand(z, mean=mean, deviation=deviation):
            return (
                given(mean * np.exp(deviation * (z - deviation / 2)))
                * np.exp(-z * z / 2)
                / np.sqrt(2 * np.pi)
            )

        inside = [kink for kink in kinks if abs(kink) < 9] or None
        total += chance * quad(integrand, -9, 9, points=inside, epsabs=1e-12 / chance, epsrel=0, limit=200)[0]
    return total


def random_model(rng):
    """A model with tails that `brute_puts` can hold, and the reach that they need."""

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    kind = rng.choice([*MODELS, "cgmy"])
    vol = rng.choice([0.0, between(0.01, 0.6)])
    down, up = between(0.3, 30), between(2.5, 30)
    variance = between(0.1, 0.8) ** 2
    if kind == "merton":
        mean, deviation = rng.uniform(-0.4, 0.3), between(0.02, 0.4)
        model = {"vol": vol, "intensity": between(0.1, 10), "jump_mean": mean, "jump_vol": deviation}
        return {"kind": "merton", **model}, 10.0
    if kind == "kou":
        model = {"vol": vol, "intensity": between(0.1, 10), "up_probability": rng.uniform()}
        model |= {"up_rate": up, "down_rate": down}
    elif kind == "nig":
        alpha, beta = (up + down) / 2, (down - up) / 2
        model = {"alpha": alpha, "beta": beta, "delta": variance * (up * down) ** 1.5 / alpha**2}
    elif kind == "variance_gamma":
        nu = max(between(0.02, 2), 2 / (up * down))
        model = {"vol": (2 / (nu * up * down)) ** 0.5, "nu": nu, "theta": (1 / up - 1 / down) / nu}
    else:
        y = rng.uniform(-1.5, 1.95)
        model = {"c": variance / gamma(2 - y) / (up ** (y - 2) + down ** (y - 2)), "g": down, "m": up, "y": y}
    return {"kind": str(kind), **model}, 5 + 21 / min(down + 0.5, up - 0.5)


def random_times(rng, most):
    """Days or months apart, or uneven, from minutes or months away."""
    count = rng.integers(2, most + 1)
    gaps = [np.full(count, 1 / 252), np.full(count, 1 / 12), rng.exponential(0.02, count)][rng.integers(3)]
    gaps[0] = rng.choice([5 / 525_600, gaps[0], rng.uniform(0.05, 1.0)])
    return gaps.cumsum()
