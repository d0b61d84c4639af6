"""Greeks by careful differences of whole requests, as a user would take them."""

from copy import deepcopy
from datetime import date, timedelta

import numpy as np
import pytest

import gpu_asian
from support.requests import market, trade

FIVE = ["delta", "gamma", "vega", "theta", "rho"]


def risk_of(market, trade, greeks=FIVE, method=None, backend=None):
    """One trade's Greeks."""
    request = {"market": market, "trades": [trade], "greeks": greeks, "method": method or {"kind": "auto"}}
    [result] = gpu_asian.price(request, backend).results
    assert result.greeks, result.failure
    return result.greeks


def slopes(value, step):
    """The first and second derivatives at zero, to fourth order in the step."""
    low, down, middle, up, high = (np.asarray(value(each * step)) for each in (-2, -1, 0, 1, 2))
    return (8 * (up - down) - high + low) / (12 * step), (16 * (up + down) - 30 * middle - high - low) / (
        12 * step**2
    )


def raised(given, step, only=None):
    """A number, a curve, prices or volatilities by contract, or smiles. `only` is one contract or date."""

    def lift(key):
        return step * (only in (None, key))

    if not isinstance(given, dict):
        return given + step
    if "contracts" in given:
        return {"contracts": {key: x + lift(key) for key, x in given["contracts"].items()}}
    if "smiles" in given:
        smiles = [(each, lift(each.get("contract") or each["expiry"])) for each in given["smiles"]]
        return {"smiles": [each | {"vols": [x + by for x in each["vols"]]} for each, by in smiles]}
    knots = given.get("dates") or given["times"]
    return given | {"values": [x + lift(key) for key, x in zip(knots, given["values"], strict=True)]}


def with_forwards(market, names, step, only=None):
    market = deepcopy(market)
    for name in names:
        market["underlyings"][name]["forward"] = raised(market["underlyings"][name]["forward"], step, only)
    return market


def with_vols(market, names, step, only=None):
    market = deepcopy(market)
    for model in (market["underlyings"][name]["model"] for name in names):
        if model["kind"] == "two_factor":
            short, long = model["short_vol"], model["long_vol"]
            growth = 1 + step / np.sqrt(short**2 + 2 * model["correlation"] * short * long + long**2)
            model |= {"short_vol": short * growth, "long_vol": long * growth}
        elif model["kind"] == "heston":
            model |= {name: (np.sqrt(model[name]) + step) ** 2 for name in ("v0", "theta")}
        else:
            model["vol"] = raised(model["vol"], step, only)
    return market


def with_rate(market, step):
    return market | {"rate": raised(market["rate"], step)}


def tomorrow(market, published=None):
    """`published` has today's price of each underlying that fixes today."""
    market, today = deepcopy(market), market["valuation_date"]
    market["valuation_date"] = str(date.fromisoformat(today) + timedelta(days=1))
    for name, price in (published or {}).items():
        market["underlyings"][name].setdefault("fixings", {}).setdefault(today, price)
    return market


def five_of(value, market, names, step, published=None, vol_step=0.004):
    """`value` prices in a market. `step` is for the forwards."""
    delta, gamma = slopes(lambda h: value(with_forwards(market, names, h)), step)
    return {
        "delta": delta,
        "gamma": gamma,
        "vega": 0.01 * slopes(lambda h: value(with_vols(market, names, h)), vol_step)[0],
        "theta": value(tomorrow(market, published)) - value(market),
        "rho": 0.01 * (value(with_rate(market, 1e-4)) - value(with_rate(market, -1e-4))) / 2e-4,
    }


def assert_close(greeks, expected, rel=1e-4):
    """A Greek that is zero is allowed the rounding of the expected value's differences."""
    found = {name: getattr(greeks, name) for name in expected}
    assert found == pytest.approx({name: float(x) for name, x in expected.items()}, rel=rel, abs=2e-9)


WTI = {f"2024-{month:02}": 85.4 - 0.75 * (month - 5) for month in range(5, 13)}


def wti(model, today="2024-04-03", level=84.0):
    """May's last day is 2024-04-22. Each earlier day of April has fixed at `level`."""
    days = (str(date(2024, 4, number)) for number in range(1, 31))
    fixings = {each: level for each in days if each < today}
    return market(model, {"contracts": WTI}, 0.05, today, "CL", fixings=fixings)


def on_wti(average, strike=84.0, option="call", underlying="CL", **more):
    average = {"period": average} if isinstance(average, str) else average
    return trade(average, strike, option, underlying, **more)
