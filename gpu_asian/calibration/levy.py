"""The Lévy models, fitted to options."""

from collections.abc import Sequence
from math import gamma, sqrt

import numpy as np

from gpu_asian.base.arrays import Complexes, Floats
from gpu_asian.base.values import parse
from gpu_asian.calibration.fitting import Exact, Family, Fitted, Point, Range, finish, search
from gpu_asian.calibration.targets import Targets
from gpu_asian.errors import InputError
from gpu_asian.methods.heston.european import quick_pricer
from gpu_asian.models.levy import LEVY_MODELS, Levy

_DIFFUSION = {"vol": Range(0.0, 3.0, 0.1), "intensity": Range(0.01, 200.0, 0.5)}
_RANGES: dict[str, dict[str, Range]] = {
    "merton": _DIFFUSION | {"jump_mean": Range(-3.0, 2.0, 0.1), "jump_vol": Range(0.01, 2.0, 0.1)},
    "kou": _DIFFUSION
    | {
        "up_probability": Range(0.0, 1.0, 0.3),
        "up_rate": Range(1.2, 200.0, 3.0),
        "down_rate": Range(0.1, 200.0, 3.0),
    },
    "nig": {
        "alpha": Range(0.6, 300.0, 3.0),
        "beta": Range(-200.0, 200.0, 3.0),
        "delta": Range(1e-3, 100.0, 0.3),
    },
    "variance_gamma": {
        "vol": Range(0.01, 3.0, 0.1),
        "nu": Range(1e-3, 10.0, 0.1),
        "theta": Range(-10.0, 10.0, 0.2),
    },
    "cgmy": {
        "c": Range(1e-4, 1e3, 0.1),
        "g": Range(0.05, 200.0, 2.0),
        "m": Range(1.2, 200.0, 2.0),
        "y": Range(-2.0, 1.95, 0.5),
    },
}


def _start(kind: str, vol: float, tail_rate: float, held: Point) -> Point:
    """About this volatility, with tails that fall at about this rate, and a forward if `held` allows."""
    variance = vol**2
    if kind == "merton":
        return {
            "vol": 0.7 * vol,
            "intensity": variance * tail_rate**2 / 8,
            "jump_mean": 0.0,
            "jump_vol": 2 / tail_rate,
        }
    if kind == "kou":
        rates = {"up_rate": tail_rate, "down_rate": tail_rate}
        return {"vol": 0.7 * vol, "intensity": variance * tail_rate**2 / 4, "up_probability": 0.5} | rates
    if kind == "nig":
        alpha = tail_rate + abs(held.get("beta", 0.0))
        return {"alpha": alpha, "beta": -0.5, "delta": variance * alpha}
    if kind == "variance_gamma":
        vol = held.get("vol", vol)
        nu = min(2 / (vol * tail_rate + 1e-3) ** 2, 0.5 / (abs(held.get("theta", 0.0)) + vol**2 + 0.5))
        return {"vol": vol, "nu": nu, "theta": -(vol**2) / 2}
    y = min(max(held.get("y", 1.0), -10.0), 1.999)
    return {"c": variance * tail_rate ** (2 - y) / (2 * gamma(2 - y)), "g": tail_rate, "m": tail_rate, "y": y}


def _log_transform(model: Levy, steps: Sequence[tuple[float, float]], u: Floats) -> Complexes:
    """Of a price that takes each step's share of the return in it, with its mean kept at 1."""
    lengths, shares = np.array(steps).T
    powers = 0.5 + 1j * u
    cumulants = model.cumulant(np.append(powers, 1.0)[:, None] * shares) @ lengths
    logs: Complexes = cumulants[:-1] - powers * cumulants[-1].real
    return logs


def fit_levy(kind: str, targets: Targets, held: Point, exact: Exact) -> Fitted:
    """The search is on a quick integral, which `exact` then corrects."""
    quoted = targets.quoted
    moneyness = quoted.moneyness()
    pricers = [
        (parts, quick_pricer(row.times, row.amounts, row.bought + moneyness[parts], _log_transform))
        for row, parts in quoted.by_row()
        if row.bought
    ]

    def model_at(point: Point) -> Levy:
        return parse(LEVY_MODELS[kind], point)

    def rough(point: Point) -> Floats:
        try:
            model = model_at(point)
        except InputError:  # it has no forward, so the search must turn back
            return np.full(quoted.count, np.nan)
        values = np.zeros(len(moneyness))
        for parts, pricer in pricers:
            values[parts] = pricer(model)
        return quoted.totals(values)

    vol = targets.typical_vol
    starts = [_start(kind, vol, max(sharpness / sqrt(vol), 2.0), held) for sharpness in (2.0, 8.0)]
    family = Family(ranges=_RANGES[kind], starts=starts, model=model_at, rough=rough)
    return finish(family, targets, held, search(family, targets, held), exact)
