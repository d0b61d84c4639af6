"""Takes every native kernel through awkward sizes, on each instruction set that this processor runs.

It is short enough to run under a sanitizer or an emulator. One run saves its prices, and others compare.
"""

import argparse
import json
import sys
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import gpu_asian
from gpu_asian.backends import native, selection
from gpu_asian.backends.interface import CONTOURS, SCHEMES, Backend, InversionJob, PathJob
from gpu_asian.backends.observed import STEPPERS, ObservedJob
from gpu_asian.backends.reference.observers import OBSERVERS
from gpu_asian.backends.self_check import self_check

Request = dict[str, Any]

MODELS = {
    "black": {"kind": "black", "vol": 0.4},
    "root": {"kind": "square_root", "vol": 0.6},
    "normal": {"kind": "bachelier", "vol": 24},
    "spiky": {"kind": "square_root", "vol": 0.3, "mean_reversion": 2, "jumps": {"intensity": 3, "mean": 8}},
    "heston": {"kind": "heston", "v0": 0.09, "kappa": 1, "theta": 0.12, "vol_of_vol": 0.8, "rho": -0.6},
    "levy": {"kind": "merton", "vol": 0.3, "intensity": 2, "jump_mean": -0.05, "jump_vol": 0.15},
    "smile": {
        "kind": "markov_functional",
        "vol": {"smiles": [{"expiry": 1, "moneyness": [0.7, 1, 1.3], "vols": [0.4, 0.3, 0.32]}]},
    },
}
MARKET = {
    "rate": 0.04,
    "underlyings": {name: {"forward": 80, "model": model} for name, model in MODELS.items()},
    "correlations": [{"between": ["black", other], "value": 0.5} for other in ("spiky", "heston")],
}
HESTON_SPREAD = {"legs": [{"underlying": "black", "weight": 2}, {"underlying": "heston", "weight": -1}]}
SPREAD = {"legs": [{"underlying": "black", "weight": 2}, {"underlying": "spiky", "weight": -1}]}
UNDERLYINGS: list[Request] = [*({"underlying": name} for name in MODELS), SPREAD]
CURVE = {"kind": "two_factor", "short_vol": 0.4, "long_vol": 0.2, "mean_reversion": 2}
PATH_MARKET = {
    "underlyings": {
        name: {"forward": 80, "model": model} for name, model in (MODELS | {"A": CURVE, "B": CURVE}).items()
    },
    "correlations": [{"between": pair, "value": 0.5} for pair in (["black", "spiky"], ["A", "B"])],
}
FACTORS: list[Request] = [
    {"underlying": "A"},
    {"legs": [{"underlying": "A", "weight": 2}, {"underlying": "B", "weight": -1}]},
]
# Fixings, strikes and paths: either side of a group of four steps, a vector, a batch of strikes and a tile.
SIZES = [(1, 1, 6), (2, 17, 2050), (5, 3, 1022), (23, 7, 70)]
MANY_STRIKES = 257
GRADIENT = ["delta", "vega", "delta_by_contract"]
# Conditioning: legs that both help, that must be pushed to, and whose sum turns back.
LOGNORMAL = {
    name: {"forward": 80, "model": {"kind": "black", "vol": vol}} for name, vol in (("P", 0.3), ("Q", 0.2))
}
LOGNORMAL_LEGS = [(0.5, 0.5, 0.5), (2, -1, 0.9), (0.5, 0.5, -1)]


def book(on: Request, fixings: int, strikes: int, method: Request, mean: str = "arithmetic") -> Request:
    """One row, so that the ends of its tables are the ends of their allocations."""
    average = {"times": np.linspace(0.3, 1, fixings), "mean": mean}
    levels = [80, 0, 1e4, *np.linspace(30, 200, strikes)][:strikes]
    trades = [on | {"option": "call", "strike": level, "average": average} for level in levels]
    return {"market": MARKET, "trades": trades, "method": method}


def simulations() -> Iterator[Request]:
    for points, precision, antithetic in product(("sobol", "pseudo"), ("float32", "float64"), (False, True)):
        yield {"kind": "monte_carlo", "sequence": points, "precision": precision, "antithetic": antithetic}


def observed(on: Request, fixings: int, precision: str) -> Request:
    """A trade for each observer, of two periods."""
    averages = [{"times": np.linspace(start, start + 0.2, fixings)} for start in (0.1, 0.4)]
    barrier = {"level": 100, "direction": "up", "effect": "out"}
    kinds: Request = {
        "barrier": {"barrier": barrier},
        "tarn": {"target": 15},
        "accumulator": {"barrier": barrier},
    }
    shared = on | {"option": "call", "strike": 75, "averages": averages}
    method = {"kind": "monte_carlo", "paths": 128, "precision": precision, "control_variate": False}
    trades = [shared | terms | {"kind": kind} for kind, terms in kinds.items()]
    return {"market": PATH_MARKET, "trades": trades, "method": method}


def requests() -> Iterator[Request]:
    for on, fixings, precision in product(UNDERLYINGS + FACTORS, (3, 4), ("float32", "float64")):
        yield observed(on, fixings, precision)
    for method, on, (fixings, strikes, paths) in product(simulations(), UNDERLYINGS, SIZES):
        settings = {"paths": paths, "seed": 2**64 - fixings} | (
            {} if fixings > 1 else {"control_variate": False}
        )
        yield book(on, fixings, strikes, method | settings)
    for method, (fixings, strikes, paths) in product(simulations(), SIZES[2:]):
        yield book(HESTON_SPREAD, fixings, strikes, method | {"paths": paths})
    for method, name in product(simulations(), ("black", "root", "heston", "smile")):
        yield book({"underlying": name}, 3, 2, method | {"paths": 66}, "geometric")
    inversions = [{"kind": "transform", "inversion": each} for each in ("contour", "euler")]
    deterministic = ("black", {"kind": "recursion"}), ("smile", {"kind": "conditioning"})
    for name, method in [*product(("root", "spiky"), inversions), *deterministic]:
        books = [book({"underlying": name}, fixings, strikes, method) for fixings, strikes, _ in SIZES]
        yield from books
        yield books[0] | {"trades": [trade for each in books for trade in each["trades"]]}
        yield book({"underlying": name}, 3, MANY_STRIKES, method)
    floating = {"underlying": "root", "style": "average_strike"}
    for fixings, strikes, _ in SIZES[1:]:
        yield book(floating, fixings, strikes, {"kind": "transform"})
    for (first, second, correlation), fixings in product(LOGNORMAL_LEGS, (1, 4, 5)):
        legs = [{"underlying": "P", "weight": first}, {"underlying": "Q", "weight": second}]
        market = {"underlyings": LOGNORMAL, "correlations": [{"between": ["P", "Q"], "value": correlation}]}
        spread = book({"legs": legs}, fixings, 1, {"kind": "conditioning"}) | {"market": market}
        yield spread
        yield spread | {"greeks": GRADIENT}
        yield spread | {"greeks": [*GRADIENT, "correlation"]}
    yield book({"underlying": "smile"}, 5, 3, {"kind": "conditioning"}) | {"greeks": GRADIENT}
    for name, (fixings, strikes, _) in product(("root", "spiky"), SIZES[:3]):
        yield book({"underlying": name}, fixings, strikes, {"kind": "transform"}) | {"greeks": GRADIENT}
    for fixings, strikes, _ in SIZES:
        yield book({"underlying": "levy"}, fixings, strikes, {"kind": "auto"})
    for on in UNDERLYINGS:
        yield book(on, 5, 1, {"kind": "monte_carlo", "paths": 70, "precision": "float64"}) | {
            "greeks": GRADIENT
        }
    for on in (UNDERLYINGS[0], *FACTORS):
        yield observed(on, 3, "float64") | {"greeks": GRADIENT}


class Watched:
    """A backend that notes what it is asked for."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.seen: set[object] = set()

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._backend, name)

        def call(job: Any, *rest: Any, **keywords: Any) -> Any:
            self.seen.add(name)
            if isinstance(job, PathJob):
                self.seen.add((job.scheme, job.steps.dtype.name, job.antithetic))
            elif isinstance(job, ObservedJob):
                self.seen.add((job.stepper, job.observer))
            elif isinstance(job, InversionJob):
                self.seen.add(job.contour)
            return found(job, *rest, **keywords)

        return call if callable(found) else found


def prices_on(backend: Backend) -> list[list[float]]:
    """Of each request, and any Greeks. It stops if they leave a method of the backend or a path unused."""
    self_check(backend)
    watched: Any = Watched(backend)
    selection.status_of = lambda name: selection.Status(name="native", backend=watched)
    watched.random_words(np.arange(4 * 17, dtype=np.uint32).reshape(-1, 4), 2**64 - 1)
    prices = []
    for request in requests():
        results = gpu_asian.price(request, "native").results
        if failures := [each.failure for each in results if each.failure]:
            sys.exit(f"{request['method']} failed: {failures[0]}")
        figures = [result.price for result in results]
        for greeks in (result.greeks for result in results if result.greeks):
            figures += [greeks.delta, greeks.vega]
        prices.append([figure for figure in figures if figure is not None])
    methods = {name for name, each in vars(Backend).items() if callable(each) and not name.startswith("_")}
    pairs = product(STEPPERS, OBSERVERS)
    if (
        unused := {*methods, *pairs, *CONTOURS, *product(SCHEMES, ("float32", "float64"), (False, True))}
        - watched.seen
    ):
        sys.exit(f"The workload never reaches {unused}; add a request that does.")
    return prices


def compare(found: list[list[float]], expected: list[list[float]]) -> dict[str, float]:
    """The greatest difference in each precision. It stops at one that is more than rounding."""
    worst = {"float32": 0.0, "float64": 0.0}
    for request, ours, theirs in zip(requests(), found, expected, strict=True):
        precision = request["method"].get("precision", "float64")
        apart = float(abs(np.subtract(ours, theirs)).max())
        if not apart < (1e-4 if precision == "float32" else 1e-8):
            sys.exit(f"{request['method']} on {request['trades'][0]} differs by {apart}")
        worst[precision] = max(worst[precision], apart)
    return worst


# Counters that a kernel cannot read safely, to show that each sanitizer is at work.
FAULTS: dict[str, Callable[[], Any]] = {
    "overrun": lambda: np.zeros((5, 3), np.uint32),
    "misalignment": lambda: np.zeros(81, np.uint8)[1:].view(np.uint32).reshape(5, 4),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--libraries", type=Path, help="a folder of kernels, in place of those installed")
    task = parser.add_mutually_exclusive_group(required=True)
    task.add_argument("--save", type=Path, help="write the prices of the best instruction set here")
    task.add_argument("--compare", type=Path, help="compare every instruction set with the prices here")
    task.add_argument("--plant", choices=FAULTS, help="make a kernel do this")
    given = parser.parse_args()
    if given.libraries:
        native._folders = lambda: iter([given.libraries])
    if given.plant:
        native.NativeBackend().random_words(FAULTS[given.plant](), 0)
    elif given.save:
        given.save.write_text(json.dumps(prices_on(native.NativeBackend())))
    else:
        for backend in map(native.NativeBackend, native.runnable_builds()):
            prices = prices_on(backend)
            worst = compare(prices, json.loads(given.compare.read_text()))
            apart = " and ".join(f"{most:.0e} in {precision}" for precision, most in worst.items())
            print(f"{backend.detail}: {sum(map(len, prices))} prices agree to {apart}")


if __name__ == "__main__":
    main()
