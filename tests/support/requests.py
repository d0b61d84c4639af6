"""Short ways to write requests."""

from datetime import date, timedelta

import numpy as np

import gpu_asian

TODAY = date(2024, 4, 3)
MONTH = np.arange(1, 22) / 252


def day(offset, today=TODAY):
    return str(today + timedelta(days=offset))


def black(vol=0.3):
    return {"kind": "black", "vol": vol}


def square_root(vol=0.3):
    return {"kind": "square_root", "vol": vol}


def simulation(paths, **settings):
    return {"kind": "monte_carlo", "paths": paths, **settings}


def market(model, forward=80.0, rate=0.0, today=None, name="X", **underlying):
    return {
        "valuation_date": today,
        "rate": rate,
        "underlyings": {name: {"forward": forward, "model": model, **underlying}},
    }


def trade(average, strike=80.0, option="call", underlying="X", **more):
    average = average if isinstance(average, dict) else {"times": average}
    return {"underlying": underlying, "option": option, "strike": strike, "average": average, **more}


def priced(market, trade, method=None, backend=None):
    """One trade's result, explained."""
    request = {"market": market, "trades": [trade], "method": method or {"kind": "auto"}, "explain": True}
    [result] = gpu_asian.price(request, backend).results
    return result


def gridded(market, averages, strikes, method=None, backend=None, option="call"):
    request = {
        "market": market,
        "underlying": next(iter(market["underlyings"])),
        "option": option,
        "averages": [each if isinstance(each, dict) else {"times": each} for each in averages],
        "strikes": strikes,
        "method": method or {"kind": "auto"},
    }
    return gpu_asian.grid(request, backend)
