"""Swaps, futures and digitals."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import gpu_asian
from support.kinds import FUTURES, GREEKS, SMILES, crude, failure, future, on_crude, results
from support.requests import bachelier, black, continuous, heston, market, simulation, square_root, trade

TIMES = (np.arange(1, 13) / 12).tolist()
TWO_FACTOR = {"kind": "two_factor", "short_vol": 0.3, "long_vol": 0.2, "mean_reversion": 1.0}
MARKETS = {
    "flat": crude(),
    "smiles": crude(SMILES),
    "markov": crude(model={"kind": "markov_functional", "vol": SMILES}),
    "normal": crude(model=bachelier()),
    "two factors": crude(model=TWO_FACTOR),
}


def digital(average, strike, option="call", **more):
    return trade(average, strike, option, kind="digital", **more)


def in_two_currencies():
    euros = {"forward": 0.9, "model": black(0.2)}
    both = market(black(0.4), rate=0.03)
    both["underlyings"] |= {"Y": {"forward": 70.0, "model": black(0.3)}, "EUR_PER_USD": euros}
    pairs = {("X", "Y"): 0.6, ("X", "EUR_PER_USD"): -0.5, ("Y", "EUR_PER_USD"): -0.2}
    return both | {"correlations": [{"between": pair, "value": value} for pair, value in pairs.items()]}


def check_parity(in_market, terms):
    swap, call, put = results(
        in_market, terms | {"kind": "swap"}, terms | {"option": "call"}, terms | {"option": "put"}
    )
    assert swap.price == pytest.approx(call.price - put.price, abs=1e-9 + 4 * swap.error_estimate)
    assert swap.value == pytest.approx(call.value - put.value, rel=1e-9, abs=1e-4)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(MARKETS)), st.floats(40, 120), st.sampled_from(["2025-01", "Q2-25", "Dec24-Feb25"])
)
def test_a_swap_is_a_call_less_a_put(name, strike, period):
    check_parity(MARKETS[name], on_crude(None, period, strike=strike, quantity=-100, quantity_per="day"))


@pytest.mark.parametrize(
    "terms",
    [
        {"average": {"times": TIMES, "mean": "geometric"}},
        {"average": continuous(0, 1)},
        {"average": {"times": TIMES[:2], "weights": [0.2, 0.3], "accrued": 41.0}},
        {"fx": {"underlying": "EUR_PER_USD"}},
        {"fx": {"underlying": "EUR_PER_USD", "conversion": "fixed", "rate": 0.9}},
        {"fx": {"underlying": "EUR_PER_USD", "conversion": "average"}},
        {"underlying": None, "legs": [{"underlying": "X", "weight": 2}, {"underlying": "Y", "weight": -1}]},
    ],
)
def test_so_is_a_swap_on_any_sum(terms):
    check_parity(in_two_currencies(), {"underlying": "X", "strike": 75, "average": {"times": TIMES}} | terms)


def test_a_simulated_geometric_mean_has_the_value_and_vega_of_a_quadrature():
    nodes, chances = np.polynomial.hermite_e.hermegauss(30)
    first, second = nodes[:, None], nodes[:, None] + nodes

    def mean(vol):
        products = np.maximum(80 + vol * first, 0) * np.maximum(80 + vol * second, 0)
        return chances @ np.sqrt(products) @ chances / chances.sum() ** 2

    swap = {
        "kind": "swap",
        "underlying": "X",
        "strike": 70,
        "average": {"times": [1, 2], "mean": "geometric"},
    }
    [result] = results(market(bachelier(10.0)), swap, greeks=["vega", "theta"])
    assert abs(result.price - (mean(10) - 70)) < 4 * result.error_estimate + 1e-6 < 2e-3
    assert result.greeks.vega == pytest.approx((mean(10.1) - mean(9.9)) / 20, rel=0.02)
    assert abs(result.greeks.theta) < 1e-3


def test_a_quanto_swap_has_the_drift_of_its_covariance():
    fx = {"underlying": "EUR_PER_USD", "conversion": "fixed", "rate": 0.9}
    [swap] = results(
        in_two_currencies(),
        {"kind": "swap", "underlying": "X", "strike": 70, "average": {"times": [2]}, "fx": fx},
    )
    assert swap.price == pytest.approx(
        (0.9 * 80 * np.exp(0.5 * 0.4 * 0.2 * 2) - 70) * np.exp(-0.06), rel=1e-12
    )


def test_a_swap_on_a_spread_needs_no_correlation_and_no_joint_model():
    two = market(heston(), rate=0.05)
    two["underlyings"]["Y"] = {"forward": 70.0, "model": square_root()}
    legs = [{"underlying": "X", "weight": 1}, {"underlying": "Y", "weight": -1}]
    swap = {
        "kind": "swap",
        "legs": legs,
        "strike": 4,
        "averages": [{"times": [0.5]}, {"times": [1]}],
        "volumes": [-1, -3],
    }
    [result] = results(two, swap, greeks=GREEKS, explain=True, method=simulation(1000))
    assert result.value == pytest.approx(-6 * (np.exp(-0.025) + 3 * np.exp(-0.05)), rel=1e-14)
    assert result.price == pytest.approx(result.value / -4, rel=1e-14)
    assert [month.cash_flow for month in result.months] == pytest.approx([-6, -18], rel=1e-14)
    assert (result.greeks.vega, result.greeks.gamma, result.warnings) == (0, 0, [])


def test_a_future_is_not_discounted_and_is_its_own_hedge():
    [result] = results(crude(SMILES), future(lots=-7), greeks=GREEKS)
    assert result.value == pytest.approx(-7000 * (FUTURES["2025-06"] - 77), rel=1e-14)
    greeks = result.greeks
    assert (greeks.gamma, greeks.vega, greeks.theta, greeks.rho, greeks.vega_by_expiry) == (0, 0, 0, 0, [])
    [bucket] = greeks.delta_by_contract
    assert (bucket.contract, bucket.lots) == ("2025-06", pytest.approx(7))


def test_a_future_needs_a_listed_product():
    assert failure(market(black(), today="2025-01-15"), future(underlying="X")).field == "trades[0].contract"


def test_the_futures_that_a_hedge_names_net_it_to_nothing():
    book = [on_crude(None, option="put", strike=75, lots=40), on_crude("swap", "Q4-25", strike=70, lots=-9)]
    request = {"market": crude(SMILES), "greeks": ["delta", "delta_by_contract"]}
    hedges = gpu_asian.price(request | {"trades": book}).totals.hedges
    assert min(abs(hedge.lots) for hedge in hedges) > 1
    futures = [future(hedge.contract, lots=hedge.lots) for hedge in hedges]
    totals = gpu_asian.price(request | {"trades": book + futures}).totals
    assert [hedge.lots for hedge in totals.hedges] == pytest.approx([0] * len(hedges), abs=1e-8)


@pytest.mark.parametrize("strike", [-5.0, 0.0, 2.0, 60.0, 80.0, 130.0])
@pytest.mark.parametrize("vol", [0.01, 0.3, 1.5])
def test_a_digital_on_one_fixing_is_blacks_formula(strike, vol):
    call, put = results(
        market(black(vol), rate=0.05), digital([1], strike, payout=3), digital([1], strike, "put")
    )
    chance = norm.cdf(np.log(80 / strike) / vol - vol / 2) if strike > 0 else 1.0
    assert abs(call.price - 3 * np.exp(-0.05) * chance) <= call.error_estimate + 1e-14 < 1e-5
    assert abs(put.price - np.exp(-0.05) * (1 - chance)) <= put.error_estimate + 1e-14


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(list(MARKETS)), st.floats(60, 100), st.sampled_from(["2025-01", "2025-09"]))
def test_a_digital_is_the_slope_of_the_call(name, strike, period):
    """On the smiles, the skew is worth about 0.04 at the money."""
    calls = [on_crude(None, period, option="call", strike=strike + step) for step in (-0.01, 0.01)]
    low, high, result = results(
        MARKETS[name], *calls, on_crude("digital", period, option="call", strike=strike)
    )
    assert result.price == pytest.approx((low.price - high.price) / 0.02, abs=3e-5)
    assert result.error_estimate < 2e-4


def test_a_digital_with_nothing_random_pays_only_beyond_its_strike():
    fixed = {"times": [], "accrued": 80.0}
    for in_market, average, more in ((black(0.0), TIMES, {}), (black(), fixed, {"payment": 0.0})):
        trades = [
            digital(average, x, option, **more) for option in ("call", "put") for x in (79.999, 80, 80.001)
        ]
        priced = results(market(in_market), *trades, greeks=["delta"])
        assert {x.greeks.delta for x in priced} == {0}
        assert [x.price for x in priced] == [1, 0, 0, 0, 0, 1]
        assert {x.error_estimate for x in priced} == {0}


def test_a_digital_at_zero_leaves_out_the_paths_that_are_absorbed():
    call, put = results(market(square_root(1.5)), digital([1], 0), digital([1], 0, "put"))
    assert abs(call.price - (1 - np.exp(-2 / 1.5**2))) <= call.error_estimate < 5e-3
    assert put.price == 0


def test_a_simulated_digital_and_its_greeks_are_within_their_errors():
    trades = [digital(TIMES, strike) for strike in (65, 80, 100)]
    names = ["delta", "gamma", "vega"]
    exact = results(market(black()), *trades, greeks=names)
    simulated = results(market(black()), *trades, greeks=names, method=simulation(65536))
    for ours, theirs in zip(simulated, exact, strict=True):
        assert abs(ours.price - theirs.price) < 4 * ours.error_estimate < 1e-3
        for name in names:
            assert abs(getattr(ours.greeks, name) - getattr(theirs.greeks, name)) < 4 * getattr(
                ours.greeks.errors, name
            )


def test_a_simulated_digital_meets_its_own_tolerance():
    [result] = results(
        market(heston()), digital(TIMES, 80), method={"kind": "monte_carlo", "tolerance": 6e-5}
    )
    assert result.error_estimate <= 6e-5
    assert result.paths > 2**14


def test_a_digitals_greeks_are_blacks():
    [result] = results(market(black()), digital([1], 80), greeks=GREEKS)
    density = norm.pdf(0.15)
    assert result.greeks.delta == pytest.approx(density / 24, rel=1e-5)
    assert result.greeks.gamma == pytest.approx(-density * 0.15 / 24**2, rel=1e-4)
    assert result.greeks.vega == pytest.approx(-density / 200, rel=1e-4)


def converted(model):
    market = crude(model=model) | {"correlations": [{"between": ["CL", "EUR_PER_USD"], "value": -0.8}]}
    market["underlyings"]["EUR_PER_USD"] = {"forward": 0.9, "model": black(0.2)}
    return market


@pytest.mark.parametrize("conversion", [{"conversion": "daily"}, {"conversion": "fixed", "rate": 0.9}])
def test_a_converted_swap_at_a_steady_heston_variance_is_blacks(conversion):
    swap = on_crude("swap", strike=70, fx={"underlying": "EUR_PER_USD", **conversion})
    own, expected = (
        gpu_asian.price({"market": converted(model), "trades": [swap], "method": simulation(8192)}).results[0]
        for model in (heston(0.09, 2, 0.09, 0.0, -0.4), black(0.3))
    )
    assert own.price == pytest.approx(expected.price, abs=4 * own.error_estimate + 1e-12)
    assert own.error_estimate < 0.02
