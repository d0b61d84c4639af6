"""The Lévy models: the desk grid, its buckets, and Europeans beside the peers, which lack such averages."""

from functools import partial

import numpy as np

from suite.bench import Bench
from suite.dated import wti_market
from suite.dated_references import Accuracy
from suite.report import Row, duration, figure, timed
from suite.work import Request
from suite.yardstick import in_yardsticks

# Hard cases: this CGMY has a very long lower tail, and this variance gamma a singular density for months.
MODELS: list[Request] = [
    {"kind": "merton", "vol": 0.126349, "intensity": 0.174814, "jump_mean": -0.390078, "jump_vol": 0.338796},
    {
        "kind": "kou",
        "vol": 0.120381,
        "intensity": 0.330966,
        "up_probability": 0.20761,
        "up_rate": 9.65997,
        "down_rate": 3.13868,
    },
    {"kind": "nig", "alpha": 6.1882, "beta": -3.8941, "delta": 0.1622},
    {"kind": "cgmy", "c": 0.0244, "g": 0.0765, "m": 7.5515, "y": 1.2945},
    {"kind": "variance_gamma", "vol": 0.180022, "nu": 0.736703, "theta": -0.136105},
]
_TOLERANCE = 1e-7  # of the forward
_BUCKETS = ["delta", "vega", "delta_by_contract", "vega_by_expiry"]
_MOST_YARDSTICKS = 3
_MOST_PRICES = 4


def _grid(bench: Bench, name: str, request: Request) -> None:
    """Its error is measured from grids that are a hundred times as accurate."""
    forward = bench.work.black_grid.forward
    call = partial(bench.grid, request)
    grid = call()
    finer = bench.grid(request | {"method": {"kind": "auto", "tolerance": 1e-10 * forward}})
    error = float(abs(grid.prices - finer.prices).max())
    sound = bool(max(error, grid.error_estimates.max()) <= _TOLERANCE * forward)
    in_yardsticks(bench, name, call, Accuracy(error, sound), _MOST_YARDSTICKS)


def time_buckets(bench: Bench, name: str, request: Request) -> None:
    race = bench.timer.race(partial(bench.grid, request | {"greeks": _BUCKETS}), partial(bench.grid, request))
    multiple = 1 / race.ratio
    against = f"the prices alone: {duration(race.theirs)}"
    target = f"{_MOST_PRICES}x at most"
    bench.add(
        Row(
            name,
            duration(race.ours),
            against,
            f"{figure(multiple)}x the time",
            target,
            multiple <= _MOST_PRICES,
        )
    )


def even_grid(bench: Bench, model: Request) -> Request:
    request = bench.work.black_grid.as_grid({"kind": "auto"})
    request["market"]["underlyings"]["X"]["model"] = model
    return request


def run(bench: Bench) -> None:
    for model in MODELS:
        kind = model["kind"]
        _grid(bench, f"The desk grid under `{kind}`, to 1e-7 of the forward", even_grid(bench, model))
        market = wti_market(bench.work.black_grid, -0.1)
        market["underlyings"]["CL"]["model"] = model
        dated = {"market": market, "underlying": "CL", "months": 72}
        _grid(bench, f"The WTI grid under `{kind}`", dated)
        time_buckets(bench, f"The WTI grid under `{kind}`, with delta, vega and their buckets", dated)


def run_peers(bench: Bench) -> None:
    """A European at each of the desk grid's last fixings. Errors are measured from `closed_form`."""
    calls = bench.work.black_grid
    expiries = np.array([times[-1] for times in calls.rows])
    for peer in bench.peers("QuantLib", "PyFENG"):
        for model in MODELS:
            entries = peer.levy_europeans(model, calls, expiries)
            if not entries:
                continue
            request = even_grid(bench, model) | {
                "averages": [{"times": [expiry]} for expiry in expiries.tolist()]
            }
            exact = bench.grid(request).prices
            ours = partial(bench.grid, request | {"method": {"kind": "recursion"}})
            for name, theirs in entries.items():
                race = bench.timer.race(ours, theirs, 3)
                row = Row(
                    f"72 by 61 Europeans under `{model['kind']}`, by `recursion`",
                    timed(race.ours, abs(ours().prices - exact).max()),
                    f"{peer.NAME}, {name}: {timed(race.theirs, abs(theirs() - exact).max())}",
                    f"{figure(race.ratio)}x",
                )
                bench.add(row)
