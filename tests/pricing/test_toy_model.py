"""How to add a model. Two are defined here, and they price with no change to any other file."""

from typing import Literal

import numpy as np
import pytest
from scipy.integrate import quad

import gpu_asian
from gpu_asian.dynamics.drivers import Driver
from gpu_asian.dynamics.gradients import by_one_vol
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.dynamics.one_factor import OneFactorLaw, read_clock
from gpu_asian.dynamics.registry import DYNAMICS
from gpu_asian.models.parameters import ModelParameters
from support.gradients import assert_agree, by_differences

# The first gives a driver: its instantaneous volatilities. That serves averages, spreads and conversions.


class Samuelson(ModelParameters):
    """A future that expires at T has the volatility vol * exp(-decay * (T - t))."""

    kind: Literal["samuelson"] = "samuelson"
    vol: float
    decay: float


class SamuelsonDriver(Driver):
    def __init__(self, model):
        self.model = model

    def vols(self, terms, nodes):
        years_left = terms.maturities[:, :, None] - nodes[:, None]
        return self.model.vol * np.exp(-self.model.decay * years_left)


class SamuelsonDynamics(Dynamics[Samuelson]):
    def driver(self):
        return SamuelsonDriver(self.model)

    def pull_back(self, gradient):  # which may be left out: vega is then a difference
        return by_one_vol(gradient, self.model.vol)


# The second gives a law: all its prices move as one, on a variance clock. That brings the fastest methods.


class Fading(ModelParameters):
    """Every price has the volatility vol * exp(-decay * t)."""

    kind: Literal["fading"] = "fading"
    vol: float
    decay: float


class FadingDynamics(Dynamics[Fading]):
    def total_variances(self, times):
        return self.model.vol**2 * -np.expm1(-2 * self.model.decay * times) / (2 * self.model.decay)

    def law(self, fixings):
        variances = read_clock(fixings.sums, self.total_variances)
        return OneFactorLaw(fixings, self, "lognormal", variances, fixings.prices)


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setitem(DYNAMICS, "samuelson", SamuelsonDynamics)
    monkeypatch.setitem(DYNAMICS, "fading", FadingDynamics)


# Each is checked against a built-in model that has the same law.

GREEKS = ["delta", "gamma", "vega", "theta", "rho", "delta_by_contract", "vega_by_expiry", "correlation"]
METHODS = [{"kind": "auto"}, {"kind": "monte_carlo", "paths": 4096}]
AVERAGE = {"dates": ["2025-03-03", "2025-04-01", "2025-05-01"]}
CALL = {"underlying": "CL", "option": "call", "strike": 80, "average": AVERAGE}
CRACK = {"underlying": "HO-CL", "option": "put", "strike": 25, "average": AVERAGE}


def samuelson(vol):
    return Samuelson(vol=vol, decay=1.2)


def two_factor(vol):
    return {"kind": "two_factor", "short_vol": vol, "long_vol": 0.0, "mean_reversion": 1.2}


def market(crude_model, crude=80.0, today="2025-01-15"):
    def underlying(price, model):
        contracts = {f"2025-{month:02}": price * (1 - month / 500) for month in range(2, 9)}
        return {"forward": {"contracts": contracts}, "model": model}

    return {
        "valuation_date": today,
        "rate": 0.04,
        "underlyings": {
            "CL": underlying(crude, crude_model),
            "HO": underlying(2.5, {"kind": "black", "vol": 0.3}),
        },
        "correlations": [{"between": ["CL", "HO"], "value": 0.8}],
    }


def assert_same_figures(request, expected_request):
    """Both take the same method on the same law, so only the quadrature and the Greeks' steps differ."""
    columns = gpu_asian.prepare(request).arrays()
    simulated = request["method"]["kind"] == "monte_carlo"  # where a new model's Greeks are differences
    expected = by_differences(expected_request) if simulated else gpu_asian.prepare(expected_request).arrays()
    assert np.all(columns["price"] > 0.1)
    assert set(columns) >= set(expected) - {"correlation.CL.CL"}  # that of two_factor's own factors
    for name in set(columns) - {"error_estimate"}:
        np.testing.assert_allclose(columns[name], expected[name], rtol=1e-5, equal_nan=False, err_msg=name)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "subject", [{"trades": [CALL, CRACK]}, {"underlying": "CL", "months": 3, "strikes": [75, 85]}]
)
def test_a_driver_prices_trades_spreads_and_grids_with_greeks(subject, method):
    request = subject | {"method": method, "greeks": GREEKS}
    assert_same_figures(
        request | {"market": market(samuelson(0.4))}, request | {"market": market(two_factor(0.4))}
    )


def test_a_driver_with_no_pull_back_has_the_same_vega(monkeypatch):
    request = {"market": market(samuelson(0.4)), "trades": [CALL], "greeks": GREEKS}
    expected = gpu_asian.prepare(request).arrays()
    monkeypatch.delattr(SamuelsonDynamics, "pull_back")
    assert_agree(gpu_asian.prepare(request).arrays(), expected, GREEKS, rel=1e-5)


def test_a_driver_goes_through_scenarios():
    def changes(model):
        shifts = {"relative_price_shifts": [-0.1, 0.05], "vol_shifts": [0, 0.05]}
        ladders = gpu_asian.scenarios({"market": market(model(0.4)), "trades": [CALL, CRACK], **shifts})
        return np.array([ladder.changes for ladder in ladders.results])

    assert changes(samuelson) == pytest.approx(changes(two_factor), rel=1e-6)


def test_a_driver_goes_through_pnl():
    def causes(model):
        markets = {"previous_market": market(model(0.35), 78.0, "2025-01-13"), "market": market(model(0.4))}
        lines = gpu_asian.pnl({"trades": [CALL, CRACK], **markets}).results
        return np.array([[line.time, line.curve, line.volatility] for line in lines])

    assert causes(samuelson) == pytest.approx(causes(two_factor), rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mean", ["arithmetic", "geometric"])
def test_a_law_prices_an_average_with_greeks(mean, method):
    """It is Black's model, with the implied volatility of each fixing."""
    times = [0.1, 0.2, 0.4]
    request = {"trades": [CALL | {"average": {"times": times, "mean": mean}}], "method": method}

    def under_black(vol):
        variances = [quad(lambda now: (vol * np.exp(-1.2 * now)) ** 2, 0, time)[0] for time in times]
        curve = {"times": times, "values": np.sqrt(np.divide(variances, times)).tolist()}
        return request | {"market": market({"kind": "black", "vol": curve}), "greeks": GREEKS}

    fading = request | {"market": market(Fading(vol=0.4, decay=1.2)), "greeks": GREEKS}
    columns = gpu_asian.prepare(fading).arrays()
    lower, expected, higher = (by_differences(under_black(vol)) for vol in (0.39, 0.4, 0.41))
    for name in ("price", "delta", "gamma", "rho", "delta_by_contract.CL.2025-05"):
        assert columns[name] == pytest.approx(expected[name], rel=1e-5), name
    assert columns["vega"] == pytest.approx((higher["price"] - lower["price"]) / 2, rel=1e-3)


def test_a_model_with_no_driver_refuses_a_spread():
    request = {"market": market(Fading(vol=0.4, decay=1.2)), "trades": [CALL, CRACK]}
    average, spread = gpu_asian.price(request).results
    assert average.method == "recursion"
    assert spread.failure.code == "outside_model"
