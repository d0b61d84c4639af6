"""What delta, vega and all their buckets cost on the real day, beside the price alone."""

from collections.abc import Iterator
from functools import partial
from unittest import mock

import numpy as np

import gpu_asian
from gpu_asian.pricing.greeks import measuring
from suite.bench import Bench
from suite.desk_book import desk_book
from suite.greeks import time_greeks
from suite.report import Row, duration, figure, judged, small
from suite.smiles import desk_grid, one_trade, smile_market
from suite.work import Request

BUCKETS = ["delta", "vega", "delta_by_contract", "vega_by_expiry"]
_MOST = 4
_TOLERANCE = 1e-4
_REVERTING = {"kind": "square_root", "vol": 0.4, "mean_reversion": 0.5}


def _gap_to_differences(bench: Bench, request: Request) -> float:
    """The largest, as a share of the largest figure of the same Greek."""
    pricer = gpu_asian.prepare(request, bench.backend)
    by_gradient = pricer.arrays()
    with mock.patch.object(measuring, "GREEKS", frozenset()):
        by_differences = pricer.arrays()
    gaps = []
    for greek in request["greeks"]:
        names = [name for name in {*by_gradient, *by_differences} if name.split(".")[0] == greek]
        largest = max(abs(by_differences.get(name, np.zeros(1))).max() for name in names)
        gaps += [np.abs(by_gradient.get(x, 0.0) - by_differences.get(x, 0.0)).max() / largest for x in names]
    return float(np.max(gaps))


def time_buckets(
    bench: Bench, name: str, request: Request, *, exact: bool = True, by_quote: bool = False
) -> None:
    """If the method is `exact`, the buckets must also agree with differences."""
    call = gpu_asian.price if "trades" in request else gpu_asian.grid
    with_buckets = request | {"greeks": BUCKETS + ["vega_by_quote"] * by_quote}
    race = bench.timer.race(
        partial(call, with_buckets, bench.backend), partial(call, request, bench.backend), 5
    )
    gap = _gap_to_differences(bench, with_buckets) if exact and not by_quote else None
    row = Row(
        f"The price, delta, vega and their buckets{', with vega by quote,' if by_quote else ''} of {name}",
        duration(race.ours) + ("" if gap is None else f", {small(gap)} from differences"),
        f"the price alone: {duration(race.theirs)}",
        f"{figure(1 / race.ratio)}x the time",
        f"{_MOST}x at most",
        race.ratio >= 1 / _MOST,
    )
    bench.add(judged(row, sound=gap is None or gap <= _TOLERANCE))


def year_average(market: Request) -> Request:
    """One put on the mean of every fixing of the next calendar year."""
    year = int(market["valuation_date"][:4]) + 1
    average = {"start": f"{year}-01-01", "end": f"{year}-12-31"}
    return {
        "market": market,
        "trades": [{"underlying": "CL", "option": "put", "strike": "90%", "average": average}],
    }


def _work(market: Request) -> Iterator[tuple[str, Request]]:
    yield "a month's option", one_trade(market)
    yield "a year's average", year_average(market)
    yield "the grid", desk_grid(market)
    yield "a book of 300", {"market": market, "trades": desk_book(market)}


def _simulated_work(market: Request) -> Iterator[tuple[str, Request]]:
    contracts = market["underlyings"]["CL"]["forward"]["contracts"]
    forward = contracts[min(contracts)]
    first = np.datetime64(market["valuation_date"], "M") + 1
    months = {
        "underlying": "CL",
        "option": "call",
        "averages": [{"period": str(first + i)} for i in range(12)],
    }
    tarn = {"kind": "tarn", "strike": 0.93 * forward, "target": 0.4 * forward, "leverage": 2}
    level = {"level": 1.4 * forward, "direction": "up", "effect": "out"}
    barrier = {"kind": "barrier", "strike": forward, "barrier": level}
    yield "a year's TARN", {"market": market, "trades": [months | tarn]}
    yield "a year's barrier", {"market": market, "trades": [months | barrier]}
    simulated: Request = {"method": {"kind": "monte_carlo"}}
    year = year_average(market) | simulated
    strip = year["trades"][0] | {"average": {"period": f"Cal{int(market['valuation_date'][2:4]) + 1}"}}
    yield "a month's option, simulated", one_trade(market) | simulated
    yield "a year's average, simulated", year
    yield "a year's strip, simulated", year | {"trades": [strip]}


def run(bench: Bench) -> None:
    market = smile_market(bench)
    crude = market["underlyings"]["CL"]
    fitted = crude | {"model": {"kind": "markov_functional", "vol": crude["model"]["vol"]}}
    markets = {
        "Black's smiles": market,
        "Markov-functional": bench.work.markov_smiles.market,
        "Markov-functional on Black's smiles": market | {"underlyings": {"CL": fitted}},
    }
    for by_quote in (False, True):
        for model, own_market in markets.items():
            for name, request in _work(own_market):
                time_buckets(bench, f"{name}, {model}", request, by_quote=by_quote)
    for name, request in _work(markets["Markov-functional"]):
        time_greeks(bench, f"{name}, Markov-functional", request)
    for model in ("Black's smiles", "Markov-functional"):
        for name, request in _simulated_work(markets[model]):
            time_buckets(bench, f"{name}, {model}", request, exact=False)
    reverting = market | {"underlyings": {"CL": market["underlyings"]["CL"] | {"model": _REVERTING}}}
    time_buckets(bench, "the grid, square root with mean reversion", desk_grid(reverting))
