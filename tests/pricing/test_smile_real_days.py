"""The Black surface on real days: what `calibrate` writes, and averages against another engine's."""

import csv
from datetime import date
from functools import cache

import numpy as np
import pytest

import gpu_asian
from support.machine import shared
from support.smiles import implied_deviations, negative_mass

REPORT = "nymex_settlements_2020-07-22_full.txt"
DAYS = {
    "WTI": ("CL", "nymex_settlements_2020-07-22.txt", None),
    "ULSD": ("HO", REPORT, None),
    "RBOB": ("RB", REPORT, None),
    "gas": ("NG", REPORT, None),
    "gas on 11 May": ("NG", "ng_european_options_2020-05-11.csv", "ng_futures_2020-05-11.csv"),
    "gas on 12 May": ("NG", "ng_european_options_2020-05-12.csv", "ng_futures_2020-05-12.csv"),
}


@cache
def calibrated(day):
    product, options, futures = DAYS[day]
    curve = gpu_asian.read_curve(shared(f"market/{futures or options}"), product)
    today = curve.date or options[-14:-4]
    market = {
        "valuation_date": today,
        "rate": gpu_asian.read_rates(shared("market/treasury_par_yields.csv"), today).value,
        "underlyings": {product: {"forward": curve.value}},
    }
    quotes = gpu_asian.read_options(shared(f"market/{options}"), product).value
    exercise = "european" if futures else "american"
    return gpu_asian.calibrate({"market": market, "model": "black", "quotes": quotes, "exercise": exercise})


@pytest.mark.parametrize(
    ("day", "points"), list(zip(DAYS, [0.0587, 0.0659, 0.0623, 0.1586, 0.1698, 0.1354], strict=True))
)
def test_a_calibrated_smile_has_no_arbitrage_and_fits_as_well_as_one_that_may(day, points):
    """The bounds are the errors of a fit that lets its smiles have an arbitrage."""
    result, product = calibrated(day), DAYS[day][0]
    assert 100 * result.fit.vol_error < points
    market, logs = result.market | {"rate": 0.0}, np.sinh(np.linspace(-4, 3, 240)) / 3
    for smile in market["underlyings"][product]["model"]["vol"]["smiles"][:: 1 + 5 * ("May" in day)]:
        month = smile["contract"]
        [expiries] = gpu_asian.expiries(product, month, month)
        forward = market["underlyings"][product]["forward"]["contracts"][month]
        request = {
            "market": market,
            "underlying": product,
            "averages": [{"dates": [expiries.option_expiry], "contract": month}],
            "strikes": (forward * np.exp(logs)).tolist(),
        }
        puts, calls = (gpu_asian.grid(request | {"option": option}) for option in ("put", "call"))
        assert not [warning for warning in puts.warnings if "arbitrage" in warning]
        assert negative_mass(logs, np.minimum(puts.prices[0], calls.prices[0]) / forward) < 1e-8, month


def test_puts_that_allow_for_negative_oil_are_missed_and_named():
    """December's puts at 0.50 and at 2.50 both settled at 0.04. Under Black the first is a fifth or less."""
    result = calibrated("WTI")
    [warning] = [warning for warning in result.warnings if "price below zero" in warning]
    assert "2020-12 (near 1% of the forward)" in warning
    prices = {
        quote.strike: quote.model_price
        for quote in result.quotes
        if (quote.label, quote.option) == ("2020-12", "put")
    }
    assert prices[0.5] <= prices[2.5] / 5


def test_the_desk_grid_is_convex_and_its_gamma_is_smooth():
    averages = [{"period": str(np.datetime64("2020-08") + month)} for month in range(72)]
    request = {"market": calibrated("WTI").market, "underlying": "CL", "averages": averages}
    grid = gpu_asian.grid(request | {"greeks": ["gamma"]})
    assert np.diff(np.diff(grid.prices) / np.diff(grid.strikes)).min() > 0
    assert grid.greeks.gamma.min() > 0
    gammas = grid.greeks.gamma[1:, 10:51]  # half a dollar apart
    assert (abs(np.diff(gammas, 2)).max(axis=1) < 0.04 * gammas.max(axis=1)).all()


def test_averages_agree_with_the_open_source_risk_engine():
    """Its volatilities are Black's to the month's end, and its strikes are multiples of the ninth.

    It reads every contract at the strike, is linear between quotes and flat beyond them, and matches two
    moments. So each strike near the money is compared, and the root mean square out to the quotes of 10
    delta. Its first month, which has begun, has one volatility for all strikes.
    """
    quotes = shared("market/wti_delta_vols_2020-01-13.txt")
    crude = {
        "forward": gpu_asian.read_curve(quotes).value,
        "model": {"kind": "black", "vol": gpu_asian.read_vols(quotes).value},
    }
    market = {"valuation_date": "2020-01-13", "underlyings": {"CL": crude}}
    with shared("market/ore_expected_grid_2020-01-13.csv").open() as file:
        rows = list(csv.DictReader(file))
    distances, misses = [], []
    for month in (rows[start : start + 17] for start in range(17, len(rows), 17)):
        strikes, vols = np.array([[row["strike"], row["volatility"]] for row in month], dtype=float).T
        end = month[0]["expiry_date"]
        root = ((date.fromisoformat(end) - date(2020, 1, 13)).days / 365) ** 0.5
        request = {"market": market, "underlying": "CL", "averages": [{"period": end[:7]}]}
        [[forward]] = gpu_asian.grid(request | {"strikes": [0.0]}).prices
        moneyness = strikes / strikes[8]
        [calls] = gpu_asian.grid(request | {"strikes": (forward * moneyness).tolist()}).prices / forward
        deviations = implied_deviations(np.log(moneyness), calls - np.maximum(1 - moneyness, 0))
        distances.append(abs(np.log(moneyness)) / (vols[8] * root))
        misses.append(100 * abs(deviations / root - vols))
    distances, misses = np.array(distances), np.array(misses)
    assert misses[:, 6:9].max() < 0.014  # points, from 90% of the forward to 100%
    assert misses[distances < 0.6].max() < 0.014
    assert np.sqrt(np.mean(misses[distances < 1.2] ** 2)) < 0.014


def test_a_puts_delta_on_a_steep_skew_is_far_larger_by_strike():
    market = calibrated("WTI").market
    put = {"underlying": "CL", "option": "put", "strike": 35.0, "average": {"period": "Cal21"}}
    request = {"market": market, "trades": [put], "greeks": ["delta"]}
    results = [gpu_asian.price(request | {"sticky": sticky}) for sticky in (None, "strike")]
    assert [result.sticky for result in results] == ["moneyness", "strike"]
    assert [result.results[0].greeks.delta for result in results] == pytest.approx([-0.14, -0.24], abs=0.005)
