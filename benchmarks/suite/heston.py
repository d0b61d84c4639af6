"""Heston's model: the desk grid by its transform, and its buckets. benchmarks/heston.py races QuantLib."""

from functools import partial

import numpy as np

from suite.bench import Bench
from suite.dated import wti_market
from suite.dated_references import Accuracy
from suite.levy import even_grid, time_buckets
from suite.work import Request
from suite.yardstick import in_yardsticks

MODELS: dict[str, Request] = {
    "Heston": {"kind": "heston", "v0": 0.09, "kappa": 2.0, "theta": 0.12, "vol_of_vol": 0.6, "rho": -0.4},
    # That of 2020-07-22, which is far from Feller's condition.
    "Heston as fitted to WTI": {
        "kind": "heston",
        "v0": 0.197,
        "kappa": 0.1,
        "theta": 0.47,
        "vol_of_vol": 0.98,
        "rho": -0.63,
    },
}
_TOLERANCE = 1e-5  # of the forward
_MOST_YARDSTICKS = 8
_SAMPLE_ROWS = [0, 3, 20, 71]


def _grid(bench: Bench, name: str, request: Request, sample: Request) -> None:
    """Its error is its largest distance from a simulation of some rows, whose own noise is most of it."""
    call = partial(bench.grid, request)
    grid = call()
    paths = bench.grid(sample | {"method": {"kind": "monte_carlo"}})
    rows = [grid.labels.index(label) for label in paths.labels]
    distances = abs(grid.prices[rows] - paths.prices)
    agrees = np.all(distances <= grid.error_estimates[rows] + 5 * paths.error_estimates)
    within = grid.error_estimates.max() <= _TOLERANCE * bench.work.black_grid.forward
    sound = bool(agrees and within and grid.method == "transform")
    in_yardsticks(bench, name, call, Accuracy(float(distances.max()), sound), _MOST_YARDSTICKS)


def run(bench: Bench) -> None:
    for name, model in MODELS.items():
        even = even_grid(bench, model)
        averages = even["averages"]
        sample = even | {"averages": [averages[row] for row in _SAMPLE_ROWS if row < len(averages)]}
        _grid(bench, f"The desk grid under {name}, to 1e-5 of the forward", even, sample)
        market = wti_market(bench.work.black_grid, -0.1)
        market["underlyings"]["CL"]["model"] = model
        dated = {"market": market, "underlying": "CL", "months": 72}
        _grid(bench, f"The WTI grid under {name}", dated, dated | {"months": 4})
        time_buckets(bench, f"The WTI grid under {name}, with delta, vega and their buckets", dated)
