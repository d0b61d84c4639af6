"""Arithmetic averages under Heston's model, by the expansion about the geometric mean."""

from itertools import product

import numpy as np
import pytest

import gpu_asian
from gpu_asian.methods.heston.ratios import GeometricPass
from gpu_asian.methods.heston.transform import log_transform
from gpu_asian.models.heston import Heston
from support.requests import (
    MONTH,
    black,
    book,
    continuous,
    distributed,
    gridded,
    heston,
    market,
    priced,
    simulation,
    trade,
)

TRANSFORM = {"kind": "transform"}
MILD = heston()
WILD = heston(0.04, 0.5, 0.04, 1.0, -0.9)
RISING = heston(0.25, 4.0, 0.16, 1.5, 0.8)
WTI = heston(0.197, 0.1, 0.47, 0.98, -0.63)  # as fitted to the options of 2020-07-22
STORMY = heston(0.5, 0.5, 0.5, 1.5, 0.5)
STRIKES = [40.0, 68.0, 80.0, 88.0, 130.0]
CURVE = {"spot": 80.0, "carry": -0.08}
YEAR = (np.arange(1, 13) / 12).tolist()
LATER_MONTH = (0.5 + MONTH).tolist()


def at_strikes(model, average, method=None, strikes=STRIKES, forward=CURVE):
    return book(market(model, forward), [trade(average, strike) for strike in strikes], method)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("model", [WILD, RISING, heston(vol_of_vol=1e-9)], ids=["wild", "rising", "steady"])
@np.errstate(all="ignore")  # on the sides of branches that are not taken
def test_a_moment_of_the_ratio_is_the_sum_of_its_products_transforms(model, order):
    model = Heston(**model)
    lengths = np.array([0.7, 0.02, 0.1, 0.05])
    shares = np.array([0.1, 0.4, 0.2, 0.3])
    loadings = shares[::-1].cumsum()[::-1]
    exponents = 0.5 + 1j * np.array([0.0, 2.0, 30.0, 400.0])
    base = log_transform(model, lengths, loadings, np.zeros(4), exponents)
    expected = 0.0
    for fixings in product(range(4), repeat=order):
        still_to_fix = (np.array(fixings) >= np.arange(4)[:, None]).sum(axis=1)
        logs = log_transform(model, lengths, loadings, still_to_fix - order * loadings, exponents)
        expected += shares[list(fixings)].prod() * np.exp(logs - base)

    geometric = GeometricPass.of(model, lengths[:, None], shares[:, None], exponents[None])
    np.testing.assert_allclose(geometric.ratio_moment(order)[0], expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    ("average", "vol", "most"),
    [
        (MONTH.tolist(), 0.6, 1e-6),
        ((3 + MONTH).tolist(), 0.6, 2e-7),
        (YEAR, 0.35, 4e-6),
        ((np.arange(1, 253) / 252).tolist(), 0.3, 3e-6),
        ({"times": [0.1, 0.11, 0.5, 0.52], "weights": [0.6, 0.05, 0.05, 0.3]}, 0.35, 3e-6),
        ([*MONTH, *LATER_MONTH], 0.2, 3e-6),
        (continuous(0.25, 0.5), 0.4, 3e-6),
        ((MONTH / 50).tolist(), 0.01, 1e-8),
    ],
)
def test_a_steady_variance_gives_blacks_prices_within_the_error(average, vol, most):
    expected, _ = at_strikes(black(vol), average)
    prices, errors = at_strikes(heston(vol**2, 1.0, vol**2, 0.0, 0.3), average, TRANSFORM)
    assert (abs(prices - expected) <= errors + 1e-8).all()
    assert errors.max() < most * 80


@pytest.mark.parametrize(
    ("model", "average"),
    [(WILD, MONTH.tolist()), (RISING, LATER_MONTH), (WTI, (2 + MONTH).tolist()), (MILD, YEAR)],
)
def test_against_simulation(model, average):
    prices, errors = at_strikes(model, average, TRANSFORM)
    expected, noise = at_strikes(model, average, simulation(65_536))
    assert (abs(prices - expected) <= errors + 4 * noise).all()
    assert np.maximum(errors, noise).max() < 1e-5 * 80


@pytest.mark.slow
def test_the_error_holds_in_random_markets():
    random = np.random.default_rng(7)
    valued = 0
    for _ in range(60):
        v0, kappa, theta, vol_of_vol = np.exp(
            random.uniform(np.log([0.02, 0.1, 0.02, 0.2]), np.log([0.8, 8, 0.6, 2.5]))
        )
        model = heston(v0, kappa, theta, vol_of_vol, random.uniform(-0.95, 0.95))
        start, window = random.choice([0.0, 0.25, 1.0]), random.choice([0.02, 0.08, 0.25, 1.0])
        times = start + window * np.sort(random.uniform(0.01, 1.0, random.choice([2, 5, 21, 50])))
        strikes = 80 * np.exp(np.sqrt((v0 + theta) / 2 * (start + window / 3)) * np.array([-3, -1, 0, 1, 3]))
        given = market(model, CURVE), [times.tolist()], strikes.tolist()
        own = gridded(*given)
        if own.method != "transform":
            continue
        valued += 1
        paths = gridded(*given, simulation(262_144))
        allowed = np.add(own.error_estimates, 5 * np.array(paths.error_estimates))
        assert (abs(np.subtract(own.prices, paths.prices)) <= allowed).all(), (model, times)
    assert valued > 45


def test_a_seasoned_average_is_a_smaller_one_at_another_strike():
    times = MONTH[:10].tolist()
    seasoned = priced(market(WTI), trade({"times": times, "weights": [0.05] * 10, "accrued": 0.5 * 84}, 81.0))
    fresh = priced(market(WTI), trade(times, 78.0))
    assert seasoned.method == "transform"
    assert seasoned.price == pytest.approx(fresh.price / 2, rel=1e-10)


def test_auto_simulates_where_the_error_is_too_large():
    quiet = priced(market(MILD), trade(YEAR))
    assert (quiet.method, quiet.warnings) == ("transform", [])
    assert priced(market(MILD), trade(YEAR), {"kind": "auto", "tolerance": 1e-2}).price == quiet.price

    month = priced(market(MILD), trade(MONTH.tolist()))
    tolerance = 0.9 * month.error_estimate
    finer = priced(market(MILD), trade(MONTH.tolist()), {"kind": "auto", "tolerance": tolerance})
    assert finer.method == "monte_carlo"
    assert finer.error_estimate <= tolerance

    volatile = heston(0.5, 2.0, 0.5, 0.5, -0.3)
    simulated = priced(market(volatile), trade(YEAR))
    assert (simulated.method, simulated.warnings) == ("monte_carlo", [])
    assert priced(market(volatile), trade(YEAR), TRANSFORM).failure.code == "not_converged"
    loose = priced(market(volatile), trade(YEAR), {"kind": "auto", "tolerance": 0.05})
    assert loose.method == "transform"
    assert abs(loose.price - simulated.price) < loose.error_estimate + 4 * simulated.error_estimate


@np.errstate(all="ignore")
def test_a_moment_that_has_exploded_gives_no_price_at_any_tolerance():
    average = [0.1, 2.0, 4.0]
    geometric = GeometricPass.of(
        Heston(**STORMY), np.diff([0, *average])[:, None], np.full((3, 1), 1 / 3), np.array([[0.5 + 0j]])
    )
    assert np.isnan(geometric.ratio_moment(3)).all()
    assert priced(market(STORMY), trade(average), {"kind": "auto", "tolerance": 5.0}).method == "monte_carlo"


def test_far_strikes_have_no_time_value():
    prices, errors = at_strikes(WTI, LATER_MONTH, TRANSFORM, [1e-9, 8e4, 8e9], 80.0)
    np.testing.assert_allclose(prices, [80 - 1e-9, 0, 0], atol=1e-7)
    assert errors.max() < 1e-4


def test_a_price_ignores_the_rest_of_the_grid():
    rows = [MONTH[:5].tolist(), LATER_MONTH, (0.2 + np.arange(60) / 252).tolist()]
    grid = gridded(market(WTI), rows, STRIKES, TRANSFORM)
    alone = [priced(market(WTI), trade(times, STRIKES[1])).price for times in rows]
    np.testing.assert_allclose(np.array(grid.prices)[:, 1], alone, rtol=0, atol=1e-10)


@pytest.mark.parametrize("times", [LATER_MONTH, [0.002, 0.006]], ids=["month", "last days"])
def test_the_greeks_at_a_steady_variance_are_blacks(times):
    greeks = ["delta", "gamma", "vega", "theta", "vanna", "volga"]
    own, expected = (
        gpu_asian.price({"market": market(model), "trades": [trade(times, 80.5)], "greeks": greeks}).results[
            0
        ]
        for model in (heston(0.09, 1.0, 0.09, 0.0, 0.0), black(0.3))
    )
    assert own.method == "transform"
    for name in greeks:
        assert getattr(own.greeks, name) == pytest.approx(
            getattr(expected.greeks, name), rel=2e-4, abs=1e-7
        ), name


def test_a_digital_and_the_distribution_agree_with_simulation():
    digital = trade(LATER_MONTH, 85.0, "put", kind="digital")
    own = priced(market(WTI), digital)
    paths = priced(market(WTI), digital, simulation(65_536))
    law = distributed(market(WTI), trade(LATER_MONTH), levels=[85.0])
    assert own.method == law.method == "transform"
    assert abs(own.price - paths.price) < own.error_estimate + 4 * paths.error_estimate
    assert abs(own.price - law.cdf[0]) < own.error_estimate + law.cdf_errors[0] < 2e-4


def test_a_digital_is_simulated_if_its_tolerance_needs_it():
    digital = trade([0.5, 1.0], kind="digital")
    volatile = market(heston(0.2, 2.0, 0.2, 0.5, -0.3))
    tolerance = 0.9 * priced(volatile, digital).error_estimate
    finer = priced(volatile, digital, {"kind": "auto", "tolerance": tolerance})
    assert finer.method == "monte_carlo"
    assert finer.error_estimate <= tolerance


def test_an_euler_sum_is_refused():
    failure = priced(market(MILD), trade(YEAR), TRANSFORM | {"inversion": "euler"}).failure
    assert (failure.code, failure.field) == ("method_not_applicable", "method.inversion")


@pytest.mark.parametrize(
    "model",
    [
        heston(0, 3, 0.1, 0.5, -1),
        heston(0.1, 0, 0, 0.5, 1),
        heston(0.04, 100, 0.2, 5, 0),
        heston(0.09, 0, 0, 3, 0.3),
        heston(1e-6, 1, 1e-6, 0.01, -0.5),
        heston(0.3, 1, 0.3, 10, -0.7),
    ],
    ids=["no variance today", "no inflow", "fastest", "dying", "quiet", "stormy"],
)
def test_at_the_parameters_limits_it_is_right_or_refuses(model):
    trades = [trade([0.05, 0.06, 0.07], strike) for strike in (75.0, 80.0, 81.0)]
    expected, noise = book(market(model), trades, simulation(4096))
    results = gpu_asian.price({"market": market(model), "trades": trades, "method": TRANSFORM}).results
    for result, price, error in zip(results, expected, noise, strict=True):
        if result.failure:
            assert result.failure.code == "not_converged"
        else:
            assert abs(result.price - price) <= result.error_estimate + 4 * error
