"""Small batch jobs, and what their output should be."""

import json

import pyarrow.parquet as pq

import gpu_asian
from support.requests import black, market, simulation, trade

STRIKES = [75.0, 80.0, 85.0]


def grid_request(forward=80.0, **more):
    averages = [{"times": [0.1, 0.2]}, {"times": [0.4, 0.5]}]
    return {
        "market": market(black(), forward),
        "underlying": "X",
        "averages": averages,
        "strikes": STRIKES,
    } | more


def price_request(forward=80.0, **more):
    trades = [trade([0.1, 0.2], id="near", quantity=10), trade([0.4, 0.5], 85.0, "put", id="far")]
    return {"market": market(black(), forward), "trades": trades} | more


def mixed_requests(count):
    """Grids and simulated trades in turn, no two with the same prices."""
    return [
        price_request(70 + i / 8, method=simulation(2048, seed=i)) if i % 2 else grid_request(70 + i / 8)
        for i in range(count)
    ]


def saved(path, requests):
    path.write_text("".join(f"{json.dumps(each)}\n" for each in requests))
    return path


def rows_in(folder):
    return pq.read_table(folder).to_pylist()


def prices_in(folder):
    return [(row["request"], row["price"], row["error_estimate"]) for row in rows_in(folder)]


def prices_of(requests):
    """What `prices_in` should find, from one call of the library for each request."""
    found = []
    for number, request in enumerate(requests, 1):
        if "trades" in request:
            found += [(number, each.price, each.error_estimate) for each in gpu_asian.price(request).results]
        else:
            grid = gpu_asian.grid(request)
            cells = zip(grid.prices.flat, grid.error_estimates.flat, strict=True)
            found += [(number, *cell) for cell in cells]
    return found


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir()}


class StoppedError(Exception):
    pass


def stop_part_way(done):
    if done > 0.1:
        raise StoppedError


def risk_request():
    """Of several pieces, in the last of which one trade fails."""
    request = price_request()
    request["trades"].append({"kind": "swap", "underlying": "X", "strike": 80.0, "average": {"times": [0.3]}})
    moves = [{"prices": {"X": step / 50 - 3}} for step in range(299)] + [{"prices": {"X": -90.0}}]
    return request | {"trades": request["trades"][1:], "moves": moves}


def risk_job(request):
    return {
        "market": request["market"],
        "trades": request["trades"],
        "value_at_risk": {"moves": request["moves"]},
    }
