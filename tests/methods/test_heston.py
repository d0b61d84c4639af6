"""Averages under Heston's model: against QuantLib, the model's own formulas and plain simulations."""

import json
from functools import cache
from math import exp
from pathlib import Path

import numpy as np
import pytest

import gpu_asian
from gpu_asian.methods.heston import steps as heston_steps
from support.requests import (
    MONTH,
    black,
    book,
    continuous,
    gridded,
    heston,
    market,
    priced,
    simulation,
    trade,
)

QUANTLIB = json.loads((Path(__file__).parents[1] / "data" / "heston.json").read_text())
YEAR, QUARTERS = np.arange(1, 13) / 12, np.arange(1, 5) / 4
STRIKES = [55.0, 72.0, 80.0, 88.0, 110.0]
MILD = heston()
WILD = heston(0.04, 0.5, 0.04, 1.0, -0.9)  # 2 kappa theta is a twenty-fifth of what Feller's condition asks
FAST = heston(0.25, 12.0, 0.09, 2.0, 0.2)
EXPLOSIVE = heston(0.3, 1.0, 0.2, 2.5, 0.5)  # a year's price has no variance
MODELS = pytest.mark.parametrize("model", [MILD, WILD, FAST], ids=["mild", "wild", "fast"])
FLOATING = {"style": "average_strike"}
PLAIN = {"control_variate": False}


def geometric(times):
    return {"times": times, "mean": "geometric"}


def at_strikes(model, average, method=None, strikes=STRIKES, option="call", **terms):
    return book(market(model), [trade(average, each, option, **terms) for each in strikes], method)


def assert_within_errors(found, expected, most=4.0):
    """Each is prices and their errors."""
    assert (abs(found[0] - expected[0]) <= most * np.hypot(found[1], expected[1])).all(), (found, expected)


@pytest.mark.parametrize("name", QUANTLIB["models"])
def test_quantlibs_engines(name):
    """benchmarks/heston.py made these, and says how."""
    cases = [each for each in QUANTLIB["cases"] if each["model"] == name]
    forward = {"spot": QUANTLIB["spot"], "carry": QUANTLIB["carry"]}
    given = market(heston(**QUANTLIB["models"][name]), forward, QUANTLIB["rate"])
    assert {each["payoff"] for each in cases} >= {"european", "geometric", "arithmetic"}
    for case in cases:
        simulated = case["payoff"] == "arithmetic"
        method = {"kind": "monte_carlo", "tolerance": case["error"] / 4} if simulated else None
        found = priced(given, trade(case["average"], case["strike"]), method)
        assert found.method == ("monte_carlo" if simulated else "closed_form")
        assert found.error_estimate < (case["error"] / 4 if simulated else 1e-6)
        assert found.price == pytest.approx(case["price"], abs=case["error"] * (3 if simulated else 1))
        if simulated:
            by_auto = priced(
                given, trade(case["average"], case["strike"]), {"kind": "auto", "tolerance": 0.05}
            )
            assert by_auto.method == "transform"
            assert by_auto.price == pytest.approx(
                case["price"], abs=3 * case["error"] + by_auto.error_estimate
            )


@MODELS
@pytest.mark.parametrize("average", [[1.0], geometric(QUARTERS)], ids=["european", "geometric"])
def test_plain_paths_meet_the_formulas(model, average):
    found = at_strikes(model, average, simulation(2**16, **PLAIN))
    assert_within_errors(found, at_strikes(model, average))
    assert found[1].max() < 80 / 1000  # or the comparison would say little


@pytest.mark.parametrize(
    ("average", "terms"),
    [
        (YEAR, {}),
        ({"times": [0.1, 0.2, 1.5], "weights": [0.1, 0.4, 0.2], "accrued": 22.0}, {}),
        (geometric(YEAR), {}),
        (YEAR, FLOATING | {"expiry": 1.2}),
        (geometric(YEAR), FLOATING),
        (continuous(0.2, 0.7), {}),
    ],
    ids=["year", "seasoned", "geometric", "floating", "floating geometric", "continuous"],
)
def test_a_steady_variance_gives_blacks_prices(average, terms):
    strikes = [-10.0, 0.0, 8.0] if terms else STRIKES
    method = simulation(2**13)
    found = at_strikes(heston(0.09, 2.0, 0.09, 0.0, -0.5), average, method, strikes, **terms)
    assert_within_errors(found, at_strikes(black(0.3), average, None, strikes, **terms))
    assert found[1].max() < 3e-3


@cache
def euler_paths(paths=60_000, steps=40):
    """(4, paths) the mild model each quarter, by Euler's scheme with a truncated variance."""
    v0, kappa, theta, sigma, rho = list(MILD.values())[1:]
    random, h, logs, v, found = (
        np.random.default_rng(5),
        0.25 / steps,
        np.zeros(paths),
        np.full(paths, v0),
        [],
    )
    for _ in QUARTERS:
        for _ in range(steps):
            (a, b), kept = random.standard_normal((2, paths)), np.maximum(v, 0)
            logs += np.sqrt(kept * h) * (rho * a + np.sqrt(1 - rho**2) * b) - kept * h / 2
            v += kappa * (theta - kept) * h + sigma * np.sqrt(kept * h) * a
        found.append(np.exp(logs))
    return np.array(found)


@pytest.mark.parametrize("mean", ["arithmetic", "geometric"])
@pytest.mark.parametrize("floating", [False, True])
@pytest.mark.parametrize("option", ["call", "put"])
def test_every_payoff_on_a_sloping_curve_against_eulers_scheme(mean, floating, option):
    forwards, strike = np.array([90.0, 84.0, 79.0, 77.0]), -3.0 if floating else 85.0
    prices = forwards[:, None] * euler_paths()
    average = prices.mean(axis=0) if mean == "arithmetic" else np.exp(np.log(prices).mean(axis=0))
    paid = prices[-1] - average if floating else average
    payoffs = exp(-0.05) * np.maximum((paid - strike) * (1 if option == "call" else -1), 0)
    given = market(MILD, {"times": QUARTERS, "values": forwards}, 0.05)
    terms = trade({"times": QUARTERS, "mean": mean}, strike, option, **FLOATING if floating else {})
    found, plain = (priced(given, terms, simulation(2**14, **more)) for more in ({}, PLAIN))
    assert found.price == pytest.approx(payoffs.mean(), abs=4 * payoffs.std() / np.sqrt(paid.size))
    assert found.forward == pytest.approx(paid.mean(), abs=4 * paid.std() / np.sqrt(paid.size))
    assert found.price == pytest.approx(plain.price, abs=4 * plain.error_estimate)
    assert found.error_estimate < plain.error_estimate / 10


@pytest.mark.parametrize("model", [MILD, WILD], ids=["mild", "wild"])
@pytest.mark.parametrize("control", [False, True])
def test_the_error_includes_the_bias_of_steps_that_are_too_long(monkeypatch, model, control):
    times, method = [2.0, 4.0] if control else [1.0], simulation(2**18, control_variate=control)
    fine = at_strikes(model, times, method)
    monkeypatch.setattr(heston_steps, "MOST_STEPS", 1)
    coarse = at_strikes(model, times, method)
    assert (abs(coarse[0] - fine[0]) > 4 * fine[1]).any()  # so there is a bias to include
    assert_within_errors(coarse, fine, 2.0)


@pytest.mark.parametrize("times", [YEAR, [0.5, 1.0], 0.5 + MONTH[:5]], ids=["year", "two", "later"])
@MODELS
def test_a_tolerance_is_met_bias_included(model, times):
    found = priced(market(model), trade(times), {"kind": "monte_carlo", "tolerance": 4e-4, "paths": 2**21})
    assert found.error_estimate <= 4e-4
    assert found.paths < 2**21
    assert not found.warnings


def coverage(model, average, settings, exact, strikes=STRIKES, seeds=200, **terms):
    """(strikes,) how often the 95% interval holds the price."""
    runs = [
        at_strikes(model, average, simulation(4096, seed=i, **settings), strikes, **terms)
        for i in range(seeds)
    ]
    prices, errors = np.transpose(runs, (1, 0, 2))
    return (abs(prices - exact) <= 1.96 * errors).mean(axis=0)


def assert_covers(shares):
    assert shares.min() >= 0.9, shares  # over three deviations below 95%, for 200 seeds
    assert shares.min() < 0.999, shares  # and the errors are not merely huge


@pytest.mark.slow
@pytest.mark.usefixtures("native")
@pytest.mark.parametrize("model", [MILD, WILD], ids=["mild", "wild"])
def test_plain_intervals_cover_the_formulas_price(model):
    assert_covers(coverage(model, [1.0], PLAIN, at_strikes(model, [1.0])[0]))


@pytest.mark.slow
@pytest.mark.usefixtures("native")
@pytest.mark.parametrize(
    ("model", "times", "terms"),
    [(MILD, [0.5, 1.0], {}), (WILD, QUARTERS, {}), (FAST, QUARTERS, FLOATING)],
    ids=["mild", "wild", "floating"],
)
def test_controlled_intervals_cover_a_long_run_with_shorter_steps(model, times, terms):
    strikes = [-20.0, -5.0, 0.0, 5.0, 20.0] if terms else STRIKES
    exact, _ = at_strikes(model, times, simulation(2**20, seed=10**6), strikes, **terms)
    assert_covers(coverage(model, times, {}, exact, strikes, **terms))


@pytest.mark.parametrize(("precision", "rounding"), [("float32", 2e-4), ("float64", 1e-8)])
@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("settings", [{}, PLAIN | {"sequence": "pseudo"}], ids=["default", "plain"])
def test_every_backend_takes_the_same_paths(backend, precision, rounding, antithetic, settings):
    rows = [[0.1, 0.2, 0.6], 0.25 + MONTH[:4], geometric([0.2, 0.4])]
    method = simulation(1100, seed=2**63 + 5, precision=precision, antithetic=antithetic, **settings)
    given = market(heston(0.09, 1.0, 0.06, 0.8, -0.5))
    found, expected = (gridded(given, rows, [0.0, *STRIKES], method, name) for name in (backend, "numpy"))
    assert found.backend == backend
    np.testing.assert_allclose(found.prices, expected.prices, rtol=0, atol=rounding)
    np.testing.assert_allclose(found.error_estimates, expected.error_estimates, rtol=1e-3, atol=rounding)


def test_a_price_ignores_the_rest_of_the_batch():
    rows, method = [QUARTERS, [0.5], 0.25 + MONTH[:4]], simulation(3000)
    whole = gridded(market(MILD), rows, STRIKES, method)
    for row, column in [(0, 1), (1, 2), (2, 4)]:
        alone = priced(market(MILD), trade(rows[row], STRIKES[column]), method)
        assert alone.price == pytest.approx(whole.prices[row, column], abs=1e-12)
        assert alone.error_estimate == pytest.approx(whole.error_estimates[row, column], abs=1e-12)


def test_a_variance_that_dies_early_leaves_a_floating_strike_no_control():
    """On most paths nothing then moves in the window, and no Fourier integral converges on an atom."""
    model, times = heston(0.09, 0.0, 0.0, 3.0, 0.3), [0.06, 0.08, 0.1]
    found, plain = (
        at_strikes(model, times, simulation(2**13, **more), [-1.0, 0.0, 3.0], "put", **FLOATING)
        for more in ({}, PLAIN | {"seed": 1})
    )
    assert_within_errors(found, plain)
    assert found[1].max() < 0.05


@pytest.mark.parametrize(
    "model",
    [heston(0, 3, 0.1, 0.5, -1), heston(0.1, 0, 0, 0.5, 1), heston(0.04, 100, 0.2, 5, 0)],
    ids=["no variance today", "no inflow", "fastest"],
)
def test_parameters_at_their_limits(model):
    times = [0.1, 0.2, 0.3]
    plain = at_strikes(model, times, simulation(2**13, seed=1, **PLAIN))
    assert_within_errors(at_strikes(model, times, simulation(2**12)), plain)


def test_no_variance_at_all_leaves_the_payoff():
    found = priced(market(heston(0, 1, 0, 0.5, 0)), trade(YEAR, 70.0))
    assert (found.price, found.error_estimate) == (pytest.approx(10.0), 0.0)


def test_an_infinite_variance_is_priced_or_owned_up_to():
    found, plain = (priced(market(EXPLOSIVE), trade(QUARTERS), simulation(2**13, **x)) for x in ({}, PLAIN))
    put = priced(market(EXPLOSIVE), trade(QUARTERS, option="put"), simulation(2**14, **PLAIN))
    assert found.price == pytest.approx(put.price, abs=4 * put.error_estimate)  # whose payoff is bounded
    assert not found.warnings + put.warnings
    assert "rare paths" in plain.warnings[0]


def test_compare_runs_what_applies():
    request = {"market": market(MILD), "trades": [trade([1.0]), trade(QUARTERS)], "method": simulation(4096)}
    european, average = gpu_asian.compare(request).results
    both = ["transform", "monte_carlo"]
    assert {each.method for each in european.methods if not each.failure} == {"closed_form", *both}
    assert [each.method for each in average.methods if not each.failure] == both
    assert average.auto == "transform"
    assert all("under the heston model" in each.failure.message for each in average.methods[2:])


def test_a_geometric_power_above_one_fails_clearly():
    failure = priced(market(MILD), trade(geometric([0.5, 1.0]) | {"weights": [1, 1]})).failure
    assert (failure.code, failure.field) == ("outside_model", "trades[0].average.weights")
