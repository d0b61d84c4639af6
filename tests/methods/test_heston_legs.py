"""Heston legs in spreads and conversions."""

from functools import cache

import numpy as np
import pytest

import gpu_asian
from gpu_asian.methods.simulation import heston_legs
from support.requests import bachelier, black, book, heston, market, priced, simulation, square_root, trade

TIMES = [0.2, 0.35, 0.5]
MILD = heston()
WILD = heston(0.04, 0.5, 0.04, 1.0, -0.9)
RISING = heston(0.25, 4.0, 0.16, 1.5, 0.6)
PATHS = simulation(2**15)
DAILY = {"fx": {"underlying": "R", "conversion": "daily"}}
QUANTO = {"fx": {"underlying": "R", "conversion": "fixed", "rate": 1.0}}


def steady(vol):
    return heston(vol**2, 1.0, vol**2, 0.0, -0.5)


def two_legs(first, second, correlation=0.7, rate=None):
    underlyings = {
        "X": {"forward": 80.0, "model": first},
        "Y": {"forward": 70.0, "model": second},
        "R": {"forward": 1.0, "model": rate or black(0.25)},
    }
    pairs = {("X", "Y"): correlation, ("X", "R"): 0.6, ("Y", "R"): 0.5}
    correlations = [{"between": pair, "value": value} for pair, value in pairs.items()]
    return {"rate": 0.0, "underlyings": underlyings, "correlations": correlations}


def spread(strike, option="call", times=TIMES, second=-1.0, **terms):
    legs = [{"underlying": "X", "weight": 1.0}, {"underlying": "Y", "weight": second}]
    return trade(times, strike, option, None, legs=legs, **terms)


def assert_within_errors(own, expected, most=4.0):
    assert (abs(own[0] - expected[0]) <= most * np.hypot(own[1], expected[1])).all(), (own, expected)


@pytest.mark.parametrize("terms", [{}, DAILY, QUANTO], ids=["spread", "daily", "quanto"])
@pytest.mark.parametrize("second", [black(0.4), steady(0.4)], ids=["one leg", "two legs"])
def test_a_steady_variance_gives_blacks_prices(terms, second):
    trades = [spread(strike, option, **terms) for strike in (0.0, 10.0, 25.0) for option in ("call", "put")]
    own = book(two_legs(steady(0.3), second), trades, PATHS)
    assert_within_errors(own, book(two_legs(black(0.3), black(0.4)), trades))
    assert own[1].max() < 0.02


@pytest.mark.parametrize("other", [bachelier(25.0), square_root(0.4)], ids=["normal", "square root"])
def test_it_shares_a_trade_with_other_models(other):
    trades = [spread(strike) for strike in (5.0, 15.0)]
    assert_within_errors(
        *(book(two_legs(model, other), trades, PATHS) for model in (steady(0.3), black(0.3)))
    )


def test_a_geometric_leg_beside_it_is_converted_too():
    legs = [
        {"underlying": "X", "weight": 1.0},
        {"underlying": "Y", "weight": -1.0, "average": {"times": [0.1, 0.3], "mean": "geometric"}},
    ]
    trades = [trade(TIMES, 10.0, underlying=None, legs=legs, **DAILY)]
    own = book(two_legs(steady(0.3), black(0.4)), trades, PATHS)
    assert_within_errors(own, book(two_legs(black(0.3), black(0.4)), trades))


@pytest.mark.parametrize("model", [MILD, WILD, RISING], ids=["mild", "wild", "rising"])
def test_a_leg_alone_has_hestons_own_prices(model):
    strikes = [60.0, 80.0, 90.0]
    own = book(two_legs(model, black()), [spread(strike, second=-1e-9) for strike in strikes], PATHS)
    assert_within_errors(own, book(market(model), [trade(TIMES, strike) for strike in strikes]))
    assert own[1].max() < 0.05


@cache
def euler_prices(paths=100_000, steps=50):
    """(fixings, paths) X and Y in their own currency, and the rate, as their holder there sees them."""
    random = np.random.default_rng(3)
    factor = np.linalg.cholesky([[1, 0.7, 0.6], [0.7, 1, 0.5], [0.6, 0.5, 1]])
    models = [MILD, heston(0.16, 3.0, 0.1, 0.5, 0.5)]
    v0, kappa, theta, sigma, rho = np.array([list(model.values())[1:] for model in models]).T[:, :, None]
    h, variances, logs, kept = 0.5 / steps, v0 + np.zeros(paths), np.zeros((3, paths)), []
    for step in range(1, steps + 1):
        draws = random.standard_normal((5, paths // 2))
        draws = np.hstack([draws, -draws]) * h**0.5
        moves, positive = factor @ draws[:3], np.maximum(variances, 0)
        logs[:2] += np.sqrt(positive) * moves[:2] - positive * h / 2
        logs[2] += 0.25 * moves[2] + 0.25**2 * h / 2
        noise = rho * moves[:2] + np.sqrt(1 - rho**2) * draws[3:]
        variances = variances + kappa * (theta - positive) * h + sigma * np.sqrt(positive) * noise
        if step in (20, 35, 50):
            kept.append(np.exp(logs))
    return models, *np.transpose(kept, (1, 0, 2))


@pytest.mark.parametrize("terms", [{}, DAILY, QUANTO], ids=["spread", "daily", "quanto"])
def test_against_eulers_scheme_in_the_prices_own_currency(terms):
    """There nothing drifts, and a converted payment is worth itself over the last day's rate."""
    models, first, second, rate = euler_prices()
    sums = ((80 * first - 70 * second) * (rate if terms is DAILY else 1.0)).mean(axis=0)
    weights = 1 / rate[-1] if terms else 1.0
    own = book(two_legs(*models), [spread(strike, **terms) for strike in (2.0, 18.0)], PATHS)
    payoffs = np.maximum(sums - np.array([[2.0], [18.0]]), 0.0) * weights
    pairs = payoffs.reshape(2, 2, -1).mean(axis=1)
    assert_within_errors(own, (pairs.mean(axis=1), pairs.std(axis=1) / np.sqrt(pairs.shape[1])))


def test_a_quantos_mean_is_simulated_for_a_swap_and_for_an_option_that_must_pay():
    exact = 80 * np.exp(-0.6 * 0.3 * 0.25 * np.array(TIMES)).mean()
    given = two_legs(steady(0.3), black())
    swap = {"kind": "swap", "underlying": "X", "strike": 0.0, "average": {"times": TIMES}} | QUANTO
    for terms in (swap, trade(TIMES, -5.0, **QUANTO)):
        result = priced(given, terms, PATHS)
        assert result.forward == pytest.approx(exact, abs=4 * result.error_estimate)
        assert result.price == pytest.approx(exact - terms["strike"], abs=4 * result.error_estimate)
        assert result.error_estimate < 0.02


def test_a_daily_conversion_keeps_its_mean_at_any_volatility_of_variance():
    plain = simulation(2**16, control_variate=False)
    result = priced(two_legs(WILD, black()), trade(TIMES, 1e-3, **DAILY), plain)
    assert result.price == pytest.approx(80 - 1e-3, abs=4 * result.error_estimate)
    assert result.error_estimate < 0.03


def test_the_error_includes_the_bias_of_steps_that_are_too_long(monkeypatch):
    given = two_legs(WILD, black(0.2), 0.9), [spread(20.0, times=[0.5])]
    fine = book(*given, simulation(2**16))
    monkeypatch.setattr(heston_legs, "_MOST_STEPS", 1)
    monkeypatch.setattr(heston_legs, "_MOST_LEAN", 0.5)
    coarse = book(*given, simulation(2**16))
    assert abs(coarse[0] - fine[0]) > 4 * fine[1]  # so there is a bias to include
    assert_within_errors(coarse, fine, 1.5)


def test_the_greeks_at_a_steady_variance_are_blacks():
    names = ["delta", "vega", "theta"]
    own, expected = (
        gpu_asian.price(
            {
                "market": two_legs(model, black(0.4)),
                "trades": [spread(10.0)],
                "greeks": names,
                "method": method,
            }
        )
        .results[0]
        .greeks
        for model, method in ((steady(0.3), simulation(2**13)), (black(0.3), {"kind": "auto"}))
    )
    for name in names:
        allowed = 4 * getattr(own.errors, name)
        assert getattr(own, name) == pytest.approx(getattr(expected, name), abs=allowed), name
        assert allowed < 0.1 * abs(getattr(expected, name))


def test_a_leg_with_no_variance_is_its_forward():
    own = book(two_legs(heston(0, 1, 0, 0.5, 0), black()), [spread(10.0)], PATHS)
    assert_within_errors(own, book(market(black(), 70.0), [trade(TIMES, 70.0, "put")]))


@pytest.mark.parametrize(("precision", "rounding"), [("float32", 5e-4), ("float64", 1e-8)])
def test_every_backend_takes_the_same_paths(backend, precision, rounding):
    method = simulation(256, precision=precision)
    given = two_legs(WILD, MILD), [spread(10.0, times=[0.02, 0.05], **DAILY)], method
    np.testing.assert_allclose(book(*given, backend), book(*given, "numpy"), rtol=0, atol=rounding)


@pytest.mark.parametrize(
    ("given", "terms", "field"),
    [
        (two_legs(MILD, black()), {"fx": {"underlying": "R", "conversion": "average"}}, "trades[0].fx"),
        (two_legs(black(), black(), rate=MILD), DAILY, "trades[0].fx"),
        (
            two_legs(MILD, black(), rate=black(0.1) | {"correlation_decay": 0.2}),
            DAILY,
            "market.underlyings.R.model",
        ),
        (two_legs(MILD, {"kind": "markov_functional", "vol": 0.3}), {}, "trades[0].legs"),
        (
            two_legs(MILD, black()),
            {"average": {"times": TIMES, "mean": "geometric"}},
            "trades[0].average.mean",
        ),
        (
            two_legs(MILD, black()),
            {"kind": "barrier", "barrier": {"level": 30, "direction": "up", "effect": "out"}},
            "market.underlyings.X.model",
        ),
    ],
    ids=["averaged rate", "heston rate", "rate of two factors", "mapped leg", "geometric leg", "barrier"],
)
def test_what_it_cannot_do_fails_clearly(given, terms, field):
    failure = priced(given, spread(10.0) | terms).failure
    assert (failure.code, failure.field) == ("outside_model", field)
