"""Spreads, baskets and conversions, against closed forms and plain NumPy paths."""

from datetime import date

import numpy as np
import pytest
from scipy import integrate

import gpu_asian
from support import exact
from support.requests import (
    MONTH,
    bachelier,
    black,
    book,
    continuous,
    distributed,
    priced,
    simulation,
    spiky,
    square_root,
    trade,
)


def pair(first, second, rho, forwards=(100.0, 80.0), **more):
    underlyings = {
        name: {"forward": level, "model": model}
        for name, level, model in zip("PQ", forwards, (first, second), strict=True)
    }
    return {"underlyings": underlyings, "correlations": [{"between": ["P", "Q"], "value": rho}], **more}


def spread(average, strike, option="call", weights=(1, -1), **more):
    legs = [{"underlying": name, "weight": weight} for name, weight in zip("PQ", weights, strict=True)]
    return trade(average, strike, option, None, legs=legs, **more)


def walks(times, rho, count=400_000):
    """(2, paths, times) correlated Brownian motions."""
    z = np.random.default_rng(5).standard_normal((2, count, len(times))) * np.sqrt(np.diff(times, prepend=0))
    return np.cumsum([z[0], rho * z[0] + np.sqrt(1 - rho**2) * z[1]], axis=2)


def assert_matches(found, payoffs):
    assert abs(found.price - payoffs.mean()) < 4 * np.hypot(
        payoffs.std() / len(payoffs) ** 0.5, found.error_estimate
    )


@pytest.mark.parametrize("rho", [-0.6, 0.5, 0.97])
@pytest.mark.parametrize("strike", [-25.0, 0.0, 20.0, 70.0])
def test_a_european_spread_matches_quadrature(rho, strike):
    def given(z):
        level, rest = (
            100 * np.exp(rho * 0.4 * z - (rho * 0.4) ** 2 / 2),
            strike + 80 * np.exp(0.3 * z - 0.045),
        )
        return exact.bell(z) * (
            exact.black_call(level, rest, 0.16 * (1 - rho**2)) if rest > 0 else level - rest
        )

    found = priced(pair(black(0.4), black(0.3), rho), spread([1.0], strike))
    assert (
        abs(found.price - integrate.quad(given, -11, 11, epsabs=1e-12, limit=200)[0])
        <= found.error_estimate
        < 1e-5
    )
    assert found.method == "conditioning"


def test_legs_that_move_as_one_are_one_average():
    found = priced(pair(black(), black(), 1.0), spread(0.5 + MONTH, 22.0))
    expected = priced(pair(black(), black(), 1.0, (20.0, 1.0)), trade(0.5 + MONTH, 22.0, underlying="P"))
    assert abs(found.price - expected.price) <= found.error_estimate < 2e-6


@pytest.mark.parametrize("weights", [(1, -1), (0.5, 0.6)], ids=["spread", "basket"])
@pytest.mark.parametrize("models", ["black", "bachelier", "mixed"])
def test_averages_on_their_own_days_match_plain_paths(backend, weights, models):
    times = np.array([0.1, 0.2, 0.25, 0.5])
    p, q = walks(times, 0.7)
    first = (
        (bachelier(35), 100 + 35 * p)
        if models == "bachelier"
        else (black(0.4), 100 * np.exp(0.4 * p - 0.08 * times))
    )
    second = (
        (black(0.3), 80 * np.exp(0.3 * q - 0.045 * times))
        if models == "black"
        else (bachelier(20), 80 + 20 * q)
    )
    option = spread(times[[0, 1, 3]], np.dot(weights, [101, 80]), "put", weights)
    option["legs"][1]["average"] = {"times": times[1:3]}
    payoffs = np.maximum(
        option["strike"]
        - weights[0] * first[1][:, [0, 1, 3]].mean(axis=1)
        - weights[1] * second[1][:, 1:3].mean(axis=1),
        0,
    )
    given = pair(first[0], second[0], 0.7)
    found, simulated = (
        priced(given, option, backend=backend),
        priced(given, option, simulation(40_000), backend),
    )
    assert (
        found.method == {"black": "conditioning", "bachelier": "closed_form", "mixed": "monte_carlo"}[models]
    )
    assert_matches(found, payoffs)
    assert_matches(simulated, payoffs)


def test_bachelier_is_exact_with_a_negative_forward_and_strike():
    times = 0.3 + MONTH
    variance = (400 + 324 - 2 * 0.95 * 360) * np.minimum.outer(times, times).mean()
    found = priced(pair(bachelier(20), bachelier(18), 0.95, (70.0, 74.5)), spread(times, -4.0))
    assert found.price == pytest.approx(exact.normal_call(-4.5, -4, variance), abs=1e-12)


def test_square_root_legs_are_correlated_as_in_small_euler_steps():
    steps, count, rng = 100, 150_000, np.random.default_rng(1)
    p, q, total = np.full(count, 100.0), np.full(count, 80.0), 0.0
    for step in range(1, steps + 1):
        z, w = rng.standard_normal((2, count)) * np.sqrt(0.5 / steps)
        p = p + 0.4 * np.sqrt(100 * np.maximum(p, 0)) * z
        q = (
            q
            + 1.5 * (80 - q) * 0.5 / steps
            + 0.5 * np.sqrt(80 * np.maximum(q, 0)) * (0.85 * z + np.sqrt(1 - 0.85**2) * w)
        )
        total = total + (p - q) / 4 * (step % 25 == 0)
    found = priced(
        pair(square_root(0.4), square_root(0.5) | {"mean_reversion": 1.5}, 0.85),
        spread([0.125, 0.25, 0.375, 0.5], 22.0),
    )
    assert found.method == "monte_carlo"
    assert_matches(found, np.maximum(total - 22, 0))


def test_a_jumping_leg_keeps_its_own_law(backend):
    """Beside a leg that cannot move, it is an ordinary option, which the transform prices."""
    given, times = pair(spiky(0.9, 0.6, 3.0, 12.0), black(0), 0.3), [0.1, 0.2]
    found = priced(given, spread(times, 25.0), simulation(40_000), backend)
    assert (
        abs(found.price - priced(given, trade(times, 105.0, underlying="P")).price) < 4 * found.error_estimate
    )


@pytest.mark.parametrize(("precision", "rounding"), [("float32", 1e-4), ("float64", 1e-9)])
def test_backends_draw_the_same_paths(backend, precision, rounding):
    for given in (pair(black(0.4), black(), 0.8), pair(spiky(0.9, 0.6), bachelier(), -0.3)):
        trades, method = (
            [spread(MONTH[:9], strike) for strike in (15.0, 22.0)],
            simulation(2222, precision=precision),
        )
        np.testing.assert_allclose(
            book(given, trades, method, backend), book(given, trades, method, "numpy"), rtol=0, atol=rounding
        )


def test_simulation_shows_no_bias_against_conditioning(native):
    given, trades = (
        pair(black(0.45), black(0.35), 0.9),
        [spread(1 + MONTH, strike) for strike in (-10.0, 20.0, 60.0)],
    )
    (found, errors), (expected, _) = book(given, trades, simulation(6_000_000)), book(given, trades)
    assert (abs(found - expected) < 3.5 * errors).all()


def test_a_crack_has_each_legs_days_roll_and_payment():
    contracts = {
        "G": {"2024-04": 830.0, "2024-05": 820.0, "2024-06": 815.0},
        "BZ": {"2024-06": 87.0, "2024-07": 86.0},
        "CL": {"2024-05": 83.0, "2024-06": 82.0},
    }
    underlyings = {
        name: {"forward": {"contracts": each}, "model": black()} for name, each in contracts.items()
    }
    given = {
        "valuation_date": "2024-03-28",
        "underlyings": underlyings,
        "correlations": [{"between": ["BZ", each], "value": 0.9} for each in ("G", "CL")],
    }
    crack = priced(given, trade({"period": "2024-04"}, 23.0, underlying="G-BRN", lots=2))
    # Gasoil rolls on the 11th, its last day, and Brent on the 30th.
    assert crack.forward == pytest.approx((8 * 830 + 14 * 820) / 22 / 7.45 - (21 * 87 + 86) / 22)
    assert (crack.value, crack.payment) == (2000 * crack.price, date(2024, 5, 2))
    assert {each.underlying: each.weight for each in crack.fixings} == pytest.approx(
        {"G": 1 / 22 / 7.45, "BZ": -1 / 22}
    )
    ladder = gpu_asian.grid({"market": given, "underlying": "CL-BRN", "months": 1})
    assert ladder.strikes[0, 30] == -4.25
    assert ladder.prices[0, 30] == pytest.approx(
        priced(given, trade({"period": "2024-04"}, -4.25, underlying="CL-BRN")).price, abs=1e-12
    )


def test_what_a_shared_average_has_accrued_counts_once():
    given, average = pair(black(), black(0.2), 0.5), {"times": [0.2, 0.4], "weights": [0.3, 0.3]}
    seasoned = priced(given, spread(average | {"accrued": 9.0}, 20.0))
    assert (seasoned.forward, seasoned.price) == pytest.approx(
        (21, priced(given, spread(average, 11.0)).price)
    )


@pytest.mark.parametrize("terms", [{"mean": "geometric"}, {"style": "average_strike"}, {"continuous": True}])
def test_other_payoffs_on_a_spread(terms):
    times = np.array([0.25, 0.5]) if "continuous" not in terms else (np.arange(25) + 0.5) / 50
    p, q = walks(times, 0.6, 200_000)
    p, q = 100 * np.exp(0.4 * p - 0.08 * times), 80 * np.exp(0.3 * q - 0.045 * times)
    if "mean" in terms:
        y, option = np.sqrt(p.prod(axis=1)) - np.sqrt(q.prod(axis=1)), spread({"times": times} | terms, 18.0)
    elif "style" in terms:
        y, option = (p - q)[:, -1] - (p - q).mean(axis=1), spread(times, 1.0, **terms)
    else:
        y, option = (p - q).mean(axis=1), spread(continuous(0, 0.5), 18.0)
    given = pair(black(0.4), black(), 0.6)
    for method in (None, simulation(20_000)):
        assert_matches(priced(given, option, method), np.maximum(y - option["strike"], 0))
    if "continuous" not in terms:
        law = distributed(given, option, levels=[option["strike"]])
        assert (law.variance, law.cdf[0]) == pytest.approx(
            (y.var(), (y <= option["strike"]).mean()), rel=0.02
        )


def test_a_contradiction_among_correlations_is_refused_by_name():
    underlyings = {name: {"forward": 80.0, "model": black()} for name in "WXYZ"}
    values = {"XY": 0.9, "YZ": 0.9, "XZ": -0.5, "WX": 0, "WY": 0, "WZ": 0}
    option = trade(MONTH, underlying=None, legs=[{"underlying": name, "weight": 0.3} for name in "XYZ"])

    def given(pairs):
        return {
            "underlyings": underlyings,
            "correlations": [{"between": list(each), "value": values[each]} for each in pairs],
        }

    with pytest.raises(
        gpu_asian.InputError, match=r"market\.correlations: those among 'X', 'Y', 'Z' contradict"
    ):
        priced(given(values), option)
    assert priced(given(["XY", "YZ", "XZ", "WX"]), option).failure.code == "invalid_correlation"
    assert "between 'X' and 'Z'" in priced(given(["XY", "YZ"]), option).failure.message


EUROS = {"spot": 0.9, "carry": -0.02}


def test_a_daily_conversion_is_black_on_the_converted_price():
    """The futures paper's composite volatility, and for `levy` its modified Levy model."""
    given, option = (
        pair(black(0.35), black(0.12), -0.4, (80.0, EUROS)),
        trade(0.5 + MONTH, 70.0, underlying="P"),
    )
    composite = pair(
        black(np.sqrt(0.35**2 + 0.12**2 - 0.8 * 0.35 * 0.12)),
        black(),
        0,
        ({"spot": 72.0, "carry": -0.02}, 1.0),
    )
    for method, tolerance in (("auto", 2e-6), ("levy", 1e-11), ("lower_bound", 1e-11)):
        found = priced(given, option | {"fx": {"underlying": "Q", "conversion": "daily"}}, {"kind": method})
        assert found.price == pytest.approx(priced(composite, option, {"kind": method}).price, abs=tolerance)


def test_a_quanto_is_black_on_a_forward_that_drifts():
    given, times = pair(black(0.35), black(0.12), -0.4, (80.0, EUROS)), 0.5 + MONTH
    found = priced(
        given, trade(times, 68.0, underlying="P", fx={"underlying": "Q", "conversion": "fixed", "rate": 0.85})
    )
    drifting = pair(black(0.35), black(), 0, ({"spot": 68.0, "carry": 0.4 * 0.35 * 0.12}, 1.0))
    expected = priced(drifting, trade(times, 68.0, underlying="P"))
    assert abs(found.price - expected.price) <= found.error_estimate < 1e-5
    assert found.forward == pytest.approx(expected.forward, abs=1e-11)


def test_past_exchange_rates_are_fixings_too():
    given = pair(black(0), black(0), 0, (80.0, 0.9), valuation_date="2024-04-04")
    given["underlyings"]["P"]["fixings"] = {"2024-03-28": 83.0, "2024-04-01": 84.0, "2024-04-02": 85.0}
    rates = given["underlyings"]["Q"]["fixings"] = {
        "2024-03-28": 0.92,
        "2024-04-02": 0.93,
    }  # none on Easter Monday
    option = trade(
        {"dates": ["2024-03-28", "2024-04-01", "2024-04-02", "2024-04-05"]},
        70.0,
        underlying="P",
        fx={"underlying": "Q"},
    )
    found = priced(given, option)
    assert [each.fx for each in found.fixings] == [0.92, 0.92, 0.93, 0.9]
    assert found.price == pytest.approx((167 * 0.92 + 85 * 0.93 + 72) / 4 - 70)
    assert "none for 2024-04-01" in found.warnings[0]
    del rates["2024-04-02"]  # a history that has stopped is no holiday
    assert priced(given, option).failure.field == "market.underlyings.Q.fixings"


def test_a_conversion_needs_lognormal_prices():
    failure = priced(
        pair(square_root(), black(0.1), 0.2), trade(MONTH, underlying="P", fx={"underlying": "Q"})
    ).failure
    assert (failure.field, failure.code) == ("trades[0].fx", "outside_model")


@pytest.mark.parametrize("model", [square_root(0.4), square_root(0.4) | {"mean_reversion": 0.1}])
def test_square_root_legs_that_are_one_leave_no_spread(backend, model):
    found = priced(pair(model, model, 1.0, (100.0, 100.0)), spread([0.5], 0.0), simulation(2000), backend)
    assert found.price < 1e-4


def test_closely_correlated_square_root_legs_match_small_steps(native):
    rng, roots = np.random.default_rng(4), np.sqrt([[100.0], [90.0]]) * np.ones(100_000)
    sigmas = 0.35 * roots[:, :1]
    for _ in range(100):  # in the square root of the price, the noise is additive
        z, w = rng.standard_normal((2, roots.shape[1])) / 10
        roots += sigmas / 2 * [z, 0.99 * z + np.sqrt(1 - 0.99**2) * w] - sigmas**2 / (800 * roots)
    found = priced(pair(square_root(0.35), square_root(0.35), 0.99, (100.0, 90.0)), spread([1.0], 10.0))
    assert_matches(found, np.maximum(roots[0] ** 2 - roots[1] ** 2 - 10, 0))


def test_a_listed_spread_can_be_a_leg_or_be_quoted_itself():
    given = {"valuation_date": "2025-01-02", "correlations": [{"between": ["G", "B"], "value": 0.9}]}
    given["underlyings"] = {
        "G": {"forward": 745.0, "model": black()},
        "B": {"forward": 80.0, "model": black()},
    }
    whole = priced(given, trade({"period": "2025-12"}, 20.0, underlying="GZ"))
    doubled = priced(
        given, trade({"period": "2025-12"}, 40.0, underlying=None, legs=[{"underlying": "GZ", "weight": 2}])
    )
    assert doubled.price == pytest.approx(2 * whole.price)
    changed = priced(
        given | {"products": {"GZ": {"payment_lag": 5}}}, trade({"period": "2025-12"}, underlying="GZ")
    )
    assert changed.failure.field == "market.products.G-BRN.payment_lag"
    given["underlyings"]["GZ"] = {"forward": 20.0, "model": bachelier(8)}
    quoted = priced(given, trade({"period": "2025-12"}, 20.0, underlying="GZ"))
    assert ([each.date for each in quoted.fixings] * 2, quoted.payment) == (
        [each.date for each in whole.fixings],
        whole.payment,
    )
