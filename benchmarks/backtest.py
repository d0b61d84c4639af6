"""Counts the days on which a loss passed the value at risk of the evening before, on a history of curves.

    python benchmarks/backtest.py FILE [--returns absolute] [--window 500] [--confidence 0.99]

FILE has the daily settlements of at least the first twelve nearbys. Each evening the same few positions are
set up on that day's curve. A position's loss is its price on the next day's curve, contract by contract, with
the date and the volatility held. It prints a table in Markdown.
"""

import argparse
from collections import defaultdict
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import xlogy
from scipy.stats import chi2

import gpu_asian
from gpu_asian.contracts.listing import Listing
from gpu_asian.market.history import front_contracts
from gpu_asian.market.snapshot import listing_for

_NEARBYS = range(1, 13)
_VOL = 0.35
_CLUSTER = 20  # days
Curve = dict[str, float]


def _log_likelihood(hits: float, misses: float, chance: float | None = None) -> float:
    """By default, at the chance that they show."""
    if chance is None:
        chance = hits / max(hits + misses, 1)
    return float(xlogy(hits, chance) + xlogy(misses, 1 - chance))


def kupiec(exceeded: list[bool], chance: float) -> float:
    """The p-value of Kupiec's (1995) test that exceedances are as frequent as this."""
    hits = sum(exceeded)
    misses = len(exceeded) - hits
    return float(chi2.sf(2 * (_log_likelihood(hits, misses) - _log_likelihood(hits, misses, chance)), 1))


def christoffersen(exceeded: list[bool]) -> float:
    """The p-value of Christoffersen's (1998) test that one day's exceedance says nothing of the next's."""
    flags = np.array(exceeded, dtype=np.int64)
    calm_calm, calm_hit, hit_calm, hit_hit = np.bincount(2 * flags[:-1] + flags[1:], minlength=4).tolist()
    apart = _log_likelihood(calm_hit, calm_calm) + _log_likelihood(hit_hit, hit_calm)
    return float(chi2.sf(2 * (apart - _log_likelihood(calm_hit + hit_hit, calm_calm + hit_calm)), 1))


def _market(product: str, day: str, curve: Curve) -> dict[str, Any]:
    underlying = {"forward": {"contracts": curve}, "model": {"kind": "black", "vol": _VOL}}
    return {"valuation_date": day, "underlyings": {product: underlying}}


def _curves(nearbys: dict[int, dict[str, float]], listing: Listing) -> dict[str, Curve]:
    """By pricing day, and then by contract."""
    days = np.array(sorted(set.intersection(*map(set, nearbys.values()))), dtype="datetime64[D]")
    days = np.intersect1d(days, listing.calendar.days(days[0], days[-1]))
    fronts = front_contracts(listing, days).astype("datetime64[M]")
    return {
        str(day): {str(front + nearby - 1): nearbys[nearby][str(day)] for nearby in _NEARBYS}
        for day, front in zip(days, fronts, strict=True)
    }


def _positions(product: str, day: str, curve: Curve, next_curve: Curve) -> list[dict[str, Any]]:
    """Each is a book. The front is the nearest contract that still trades on the next day."""
    months = sorted(curve.keys() & next_curve.keys())

    def future(book: str, month: str, quantity: int) -> dict[str, Any]:
        return {"book": book, "kind": "future", "contract": month, "strike": 0.0, "quantity": quantity}

    def sold(option: str, moneyness: float) -> dict[str, Any]:
        average = {"period": str(np.datetime64(date.fromisoformat(day), "M") + 3)}
        terms = {"option": option, "strike": moneyness * curve[months[4]], "average": average}
        return {"book": "Short a strangle on an average", "quantity": -1} | terms

    trades = [
        future("Long the front", months[0], 1),
        future("Short the front", months[0], -1),
        future("Long the sixth", months[5], 1),
        future("Long the second, short the eleventh", months[1], 1),
        future("Long the second, short the eleventh", months[10], -1),
        sold("put", 0.9),
        sold("call", 1.1),
    ]
    return [trade | {"underlying": product} for trade in trades]


def exceedances(path: Path, returns: str, window: int, confidence: float) -> dict[str, dict[str, bool]]:
    """By position, and then by the day of the loss."""
    reading = gpu_asian.read_history(path)
    product = reading.product
    assert product is not None
    nearbys = {nearby: reading.value["nearbys"][str(nearby)] for nearby in _NEARBYS}
    listing = listing_for(gpu_asian.Market(**_market(product, "2020-01-02", {"2020-06": 1.0})), product)
    assert listing is not None
    curves = _curves(nearbys, listing)
    days = list(curves)
    exceeded = defaultdict[str, dict[str, bool]](dict)
    for index in range(window, len(days) - 1):
        day, next_day = days[index : index + 2]
        past = days[index - window : index + 1]
        history = {"nearbys": {nearby: {x: prices[x] for x in past} for nearby, prices in nearbys.items()}}
        trades = _positions(product, day, curves[day], curves[next_day])
        request = {"market": _market(product, day, curves[day]), "trades": trades}
        settings = {"history": history, "returns": returns, "confidence": confidence}
        risk = gpu_asian.value_at_risk(request | settings)
        moved = _market(product, day, curves[day] | curves[next_day])
        losses = defaultdict[str, float](float)
        after = gpu_asian.price(request | {"market": moved}).results
        for trade, today, tomorrow in zip(trades, risk.results, after, strict=True):
            if today.failure or today.value is None or tomorrow.value is None:
                raise SystemExit(f"{day}: {today.failure or tomorrow.failure}")
            losses[trade["book"]] += today.value - tomorrow.value
        for book in risk.totals[0].by_book:
            assert book.name is not None
            exceeded[book.name][next_day] = losses[book.name] > book.standalone_value_at_risk
    return exceeded


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", type=Path)
    parser.add_argument("--returns", choices=("relative", "absolute"), default="relative")
    parser.add_argument("--window", type=int, default=500)
    parser.add_argument("--confidence", type=float, default=0.99)
    options = parser.parse_args()
    chance = 1 - options.confidence
    by_position = exceedances(options.file, options.returns, options.window, options.confidence)
    days = list(next(iter(by_position.values()), ()))
    if not days:
        parser.error("the history is no longer than the window")
    print(f"{len(days):,} days from {days[0]} to {days[-1]}, so {chance * len(days):.1f} are expected.\n")
    print(f"| Position | Exceedances | Kupiec's p | Christoffersen's p | Most in {_CLUSTER} days |")
    print("|---|---|---|---|---|")
    for name, by_day in by_position.items():
        exceeded = list(by_day.values())
        runs = np.convolve(exceeded, np.ones(_CLUSTER, dtype=np.int64))[: len(days)]
        tests = f"{kupiec(exceeded, chance):.2g} | {christoffersen(exceeded):.2g}"
        print(f"| {name} | {sum(exceeded)} | {tests} | {runs.max()}, to {days[runs.argmax()]} |")


if __name__ == "__main__":
    main()
