"""The requests that are timed on the card and on the processor. They are made up, and hold nobody's data."""

from typing import Any, NamedTuple

import numpy as np

Request = dict[str, Any]

FORWARD = 80.0
_DAYS_IN_MONTH = 21
_BLACK = {"kind": "black", "vol": 0.35}
_SQUARE_ROOT = {"kind": "square_root", "vol": 0.35}
_HESTON = {"kind": "heston", "v0": 0.09, "kappa": 1.5, "theta": 0.12, "vol_of_vol": 0.6, "rho": -0.6}
_MERTON = {"kind": "merton", "vol": 0.3, "intensity": 1.0, "jump_mean": -0.05, "jump_vol": 0.1}
_SMILE = {
    "smiles": [{"expiry": 1.0, "strikes": [50, 65, 80, 95, 120], "vols": [0.44, 0.37, 0.33, 0.32, 0.34]}]
}


class Size(NamedTuple):
    """Of the grids, and of the simulations."""

    months: int
    strikes: int
    paths: int


FULL_SIZE = Size(months=72, strikes=61, paths=2**20)


class Workload(NamedTuple):
    """A request for `grid` if it has strikes, or else for `price`.

    Attributes:
        leeway: By which the card's prices may differ from the processor's, as a share of the forward.
    """

    title: str
    request: Request
    leeway: float


def _market(model: Request) -> Request:
    return {"underlyings": {"X": {"forward": FORWARD, "model": model}}}


def _months(count: int) -> list[Request]:
    days = np.arange(1, count * _DAYS_IN_MONTH + 1).reshape(count, _DAYS_IN_MONTH)
    return [{"times": times} for times in (days / (12 * _DAYS_IN_MONTH)).tolist()]


def workloads(size: Size) -> list[Workload]:
    """One for each kind of kernel."""
    strikes = np.linspace(50, 110, size.strikes).tolist()
    periods = _months(min(size.months, 12))
    call = {"underlying": "X", "option": "call", "strike": FORWARD}
    option = call | {"average": {"times": [time for period in periods for time in period["times"]]}}
    tarn = call | {"kind": "tarn", "averages": periods, "target": 30, "leverage": 2}

    def grid(name: str, model: Request) -> Workload:
        request = {"market": _market(model), "underlying": "X", "averages": _months(size.months)}
        return Workload(f"{size.months} x {size.strikes} grid, {name}", request | {"strikes": strikes}, 2e-7)

    def simulation(name: str, model: Request, trade: Request, precision: str = "float32") -> Workload:
        method = {"kind": "monte_carlo", "paths": size.paths, "precision": precision}
        request = {"market": _market(model), "trades": [trade], "method": method}
        return Workload(f"{name}, {size.paths:,} {precision} paths", request, 1e-5)

    return [
        Workload("One option, Black", {"market": _market(_BLACK), "trades": [option]}, 2e-7),
        grid("Black", _BLACK),
        grid("square root", _SQUARE_ROOT),
        grid("smiles", {"kind": "black", "vol": _SMILE}),
        grid("Markov-functional", {"kind": "markov_functional", "vol": _SMILE}),
        grid("Merton", _MERTON),
        simulation("Black", _BLACK, option),
        simulation("Black", _BLACK, option, "float64"),
        simulation("Heston", _HESTON, option),
        simulation("TARN", _BLACK, tarn),
    ]


def simulation_request(size: Size) -> Request:
    """A grid by Monte Carlo, to be run in several ways."""
    method = {"kind": "monte_carlo", "paths": max(size.paths // 16, 2048)}
    request = {"market": _market(_BLACK), "underlying": "X", "averages": _months(size.months)}
    return request | {"strikes": [70, 80, 90], "method": method}
