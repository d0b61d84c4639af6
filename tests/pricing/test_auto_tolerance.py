"""`auto` with a tolerance, and on volatilities that are given by contract but are all equal."""

import numpy as np
import pytest

import gpu_asian
from released.markets import CONTRACTS, MODELS, wti
from released.trades import CRUDE, pick
from support.exact import black_two_fixings_call
from support.requests import MONTH, black, gridded, heston, market, priced, simulation, trade

FIGURES = ["delta", "gamma", "vega", "theta", "rho"]
MONTHS = {"underlying": "CL", "months": 6, "strikes": [55, 70, 78, 86, 110]}


def auto(tolerance):
    return {"kind": "auto", "tolerance": tolerance}


@pytest.mark.parametrize("forward", [0.8, 80.0, 8000.0])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_it_is_met_in_price_units(forward, tolerance):
    strikes = forward * np.array([0.7, 1.0, 1.4])
    result = gridded(market(black(0.5), forward), [[0.5, 1.0]], strikes.tolist(), auto(tolerance))
    expected = [black_two_fixings_call([forward / 2] * 2, [0.125, 0.25], strike) for strike in strikes]
    assert result.error_estimates.max() <= tolerance
    assert np.all(abs(result.prices - expected) <= result.error_estimates + 1e-12 * forward)
    assert result.warnings == []


@pytest.mark.parametrize("name", ["flat", "contract smiles by strike", "two factors", "square root"])
def test_prices_stay_within_it_of_those_at_full_accuracy(name):
    request = MONTHS | {"market": wti(MODELS[name])}
    full, coarse = gpu_asian.grid(request), gpu_asian.grid(request | {"method": auto(1e-4)})
    assert coarse.error_estimates.max() <= 1e-4
    assert np.all(abs(coarse.prices - full.prices) <= coarse.error_estimates + full.error_estimates)


def test_without_one_the_recursion_keeps_its_full_accuracy():
    request = MONTHS | {"market": wti(MODELS["flat"])}
    named = gpu_asian.grid(request | {"method": {"kind": "recursion"}})
    np.testing.assert_array_equal(gpu_asian.grid(request).prices, named.prices)
    np.testing.assert_array_equal(gpu_asian.grid(request | {"method": auto(None)}).prices, named.prices)
    coarse = gpu_asian.grid(request | {"method": auto(1e-4)})
    assert coarse.error_estimates.max() > 100 * named.error_estimates.max()


def test_a_simulation_takes_it_as_a_standard_error():
    option = trade(MONTH[::5].tolist(), 0.0, style="average_strike")
    result = priced(market(heston()), option, auto(1e-3))
    asked = priced(market(heston()), option, simulation(None, tolerance=1e-3))
    assert (result.method, result.price, result.paths) == ("monte_carlo", asked.price, asked.paths)
    assert result.error_estimate <= 1e-3
    assert result.paths < 100_000


@pytest.mark.parametrize("name", ["flat", "two factors", "square root"])
def test_one_that_cannot_be_met_has_a_warning(name):
    result = priced(wti(MODELS[name]), CRUDE["month"], auto(1e-18))
    [warning] = result.warnings
    assert warning.startswith("method.tolerance: ")
    assert 1e-18 < result.error_estimate < 1e-5
    assert priced(wti(MODELS[name]), CRUDE["decided"], auto(1e-18)).warnings == []


@pytest.mark.parametrize("name", ["flat", "contract smiles by strike"])
def test_a_coarse_one_leaves_the_greeks_accurate(name):
    request = MONTHS | {"market": wti(MODELS[name]), "months": 3, "greeks": FIGURES}
    full = gpu_asian.grid(request).greeks
    coarse = gpu_asian.grid(request | {"method": auto(1e-2)}).greeks
    for greek in FIGURES:
        expected = getattr(full, greek)
        np.testing.assert_allclose(getattr(coarse, greek), expected, atol=1e-4 * abs(expected).max())


def equal_vols(**moved):
    return wti(black({"contracts": dict.fromkeys(CONTRACTS, 0.32) | moved}))


def test_equal_volatilities_by_contract_give_the_flat_prices():
    equal = gpu_asian.grid(MONTHS | {"market": equal_vols()})
    flat = gpu_asian.grid(MONTHS | {"market": wti(black(0.32))})
    assert equal.method == "recursion"
    np.testing.assert_array_equal(equal.prices, flat.prices)


@pytest.mark.parametrize("option", pick(CRUDE, "month", "seasoned", "dates", "floating strike").values())
def test_equal_volatilities_still_have_a_vega_for_each_contract(option):
    def repriced(contract, vol):
        return priced(equal_vols(**{contract: vol}), option, {"kind": "conditioning"}).price

    request = {"market": equal_vols(), "trades": [option], "greeks": ["vega", "vega_by_expiry"]}
    [result] = gpu_asian.price(request | {"explain": True}).results
    contracts = {fixing.contract for fixing in result.fixings if not fixing.known}
    expected = {name: (repriced(name, 0.321) - repriced(name, 0.319)) / 0.2 for name in contracts}
    vegas = {bucket.contract: bucket.value for bucket in result.greeks.vega_by_expiry}
    assert len(vegas) > 1
    assert vegas == pytest.approx(expected, abs=2e-4 * result.greeks.vega)
    assert sum(vegas.values()) == pytest.approx(result.greeks.vega, rel=2e-4)
