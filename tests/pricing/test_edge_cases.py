"""Faults that users of other pricers have reported. The values are good to about 0.0001."""

from datetime import date

import numpy as np
import pytest

from support import exact
from support.requests import (
    TODAY,
    bachelier,
    black,
    continuous,
    day,
    market,
    priced,
    simulation,
    spiky,
    square_root,
    trade,
)

FRESH = list(range(30, 361, 30))
PAST = list(range(-180, 0, 30))
SEASONED = PAST + FRESH[:6]
MODELS = pytest.mark.parametrize(
    "model",
    [black(), bachelier(), square_root(), spiky()],
    ids=["black", "bachelier", "square_root", "spiky"],
)


def result(days, history=(), model=None, today=TODAY, method=None, forward=80.0, **terms):
    fixings = {day(offset, today): price for offset, price in dict(history).items()}
    given = market(model or black(), forward, 0.05, today, fixings=fixings)
    return priced(given, trade({"dates": [day(offset, today) for offset in days]}, **terms), method)


@pytest.mark.parametrize(
    ("expected", "terms"),
    [
        (5.5392, {"days": FRESH}),
        (5.5392, {"days": FRESH, "today": date(2022, 1, 3)}),
        (5.5165, {"days": FRESH, "payment": day(390)}),
        (5.5165, {"days": FRESH, "expiry": 390 / 365}),
        (3.4975, {"days": SEASONED, "history": dict.fromkeys(PAST, 85.0)}),
        (3.4975, {"days": SEASONED, "history": dict.fromkeys(PAST, 85.0) | {30: 500.0}}),
        (3.2376, {"days": [*PAST[1:], 0, *FRESH[:6]], "history": dict.fromkeys(PAST, 85.0)}),
        (3.2376, {"days": [*PAST[1:], 0, *FRESH[:6]], "history": dict.fromkeys(PAST, 85.0) | {0: 80.0}}),
        (8.8570, {"days": range(341, 361)}),
    ],
)
def test_black_values(expected, terms):
    found = result(method=simulation(2_000_000), **terms)
    assert abs(found.price - expected) < 1e-4 + 3.5 * found.error_estimate < 1.2e-3
    for method in ("auto", "pde"):
        assert result(method={"kind": method}, **terms).price == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "method", ["recursion", "pde", "monte_carlo", "levy", "edgeworth", "ju", "lower_bound", "upper_bound"]
)
def test_every_method_discounts_to_the_payment(method):
    prompt, late = (result(FRESH, method={"kind": method}, payment=day(paid)).price for paid in (360, 390))
    assert late / prompt == pytest.approx(5.5165 / 5.5392, abs=2e-5)


def test_a_fresh_geometric_average_needs_no_starting_total():
    average = {"dates": list(map(day, FRESH)), "mean": "geometric"}
    assert priced(market(black(), 80.0, 0.05, TODAY), trade(average)).price == pytest.approx(
        5.24906, abs=1e-5
    )


def test_explain_shows_the_history_that_was_used():
    found = result(SEASONED, dict.fromkeys(PAST, 85.0) | {30: 500.0})
    assert [(each.price, each.known) for each in found.fixings] == [(85, True)] * 6 + [(80, False)] * 6


def test_zero_carry_does_not_divide_by_zero():
    markets = [market(black(0.2), {"spot": 100, "carry": carry}, 0.04) for carry in (0, 1e-9, -1e-9)]
    for method in ("auto", "pde", "transform", "edgeworth", "ju", "lower_bound", "upper_bound", "levy"):
        prices = [priced(each, trade(continuous(0, 1), 100.0), {"kind": method}).price for each in markets]
        assert abs(np.subtract(prices, prices[0])).max() < 1e-7
    assert prices[0] == pytest.approx(4.430875, abs=1e-6)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"days": FRESH}, (0.5052, 0.0259, 0.1838)),
        ({"days": SEASONED, "history": dict.fromkeys(PAST, 85.0), "strike": 40.0}, (0.487822, 0, 0)),
        (
            {"days": range(-12, 0), "history": dict.fromkeys(range(-12, 0), 85.0), "payment": day(7)},
            (0, 0, 0),
        ),
    ],
)
def test_differences_of_the_price_give_delta_gamma_and_vega(terms, expected):
    down, level, up = (result(forward=80 + move, **terms).price for move in (-0.01, 0, 0.01))
    calm, wild = (result(model=black(vol), **terms).price for vol in (0.299, 0.301))
    found = (up - down) / 0.02, (up - 2 * level + down) / 1e-4, (wild - calm) * 5
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("strike", "expected"), [(-5.0, 2.313036), (0.0, 0.671667)])
def test_negative_prices(strike, expected):
    terms = {"days": FRESH, "model": bachelier(10), "forward": -5.0, "strike": strike}
    assert result(**terms).price == pytest.approx(expected, abs=1e-6)
    simulated = result(method=simulation(200_000), **terms)
    assert abs(simulated.price - expected) < 3.5 * simulated.error_estimate < 0.03


@MODELS
def test_a_negative_past_fixing_is_accepted_but_not_in_a_geometric_average(model):
    given = market(model, 20.0, 0.0, TODAY, fixings={day(-1): -37.63})
    average = {"dates": [day(-1), day(1)]}
    assert priced(given, trade(average, -20.0)).price == pytest.approx(20 - 17.63 / 2, abs=1e-9)
    failure = priced(given, trade(average | {"mean": "geometric"})).failure
    assert failure.field == "trades[0].average.mean"
    assert day(-1) in failure.message


@MODELS
@pytest.mark.parametrize(
    ("expected", "terms"),
    [
        (4.57894, {"days": range(-11, 1), "history": dict.fromkeys(range(-11, 0), 85.0), "payment": day(7)}),
        (4.99521, {"days": range(-12, 0), "history": dict.fromkeys(range(-12, 0), 85.0), "payment": day(7)}),
        (41.46487, {"days": SEASONED, "history": dict.fromkeys(PAST, 85.0), "strike": 40.0}),
        (0.0, {"days": SEASONED, "history": dict.fromkeys(PAST, 85.0), "strike": 40.0, "option": "put"}),
        (3.0, {"days": [0], "history": {0: 83.0}}),
    ],
)
def test_decided_options_are_exact(model, expected, terms):
    found = result(model=model, **terms)
    assert found.price == pytest.approx(expected, abs=5e-6)
    assert (found.paths, found.warnings) == (None, [])
    assert found.error_estimate <= 1e-13 * (
        model == bachelier() and "strike" in terms
    )  # it has no floor at zero


@pytest.mark.parametrize("model", [black(0), bachelier(0), square_root(0)])
def test_zero_volatility_averages_every_forward(model):
    forward = {"dates": [day(30), day(60), day(90)], "values": [78, 80, 85]}
    assert result([30, 60, 90], model=model, forward=forward).price == pytest.approx(0.987747, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (black(), {"kind": kind})
        for kind in ("auto", "pde", "levy", "edgeworth", "ju", "lower_bound", "upper_bound")
    ]
    + [(model, {"kind": "auto"}) for model in (bachelier(), square_root())]
    + [(model, simulation(20_000)) for model in (black(), square_root())],
)
def test_the_variance_does_not_cancel_in_the_last_minute(model, method):
    found = priced(market(model), trade(continuous(0, 60 / (365 * 86400))), method)
    assert found.price == pytest.approx(0.007625, abs=1e-6)


@MODELS
def test_a_missing_fixing_names_its_day(model):
    failure = result(SEASONED, dict.fromkeys(PAST[:2] + PAST[3:], 85.0), model).failure
    assert (failure.code, failure.field) == ("missing_fixing", "market.underlyings.X.fixings")
    assert day(PAST[2]) in failure.message


def test_a_negative_past_fixing_moves_the_strike():
    found = result([-1, 365], {-1: -37.63}, square_root(), strike=20.0)
    assert found.price == pytest.approx(np.exp(-0.05) * exact.square_root_call(80, 77.63, 7.2) / 2, abs=1e-9)
    assert [(each.price, each.known) for each in found.fixings] == [(-37.63, True), (80.0, False)]


def test_accrued_and_weights_are_used_as_given():
    found = priced(
        market(square_root()), trade({"times": [0, 1], "weights": [0.25, 2], "accrued": 10}, 200.0)
    )
    assert found.forward == 190
    assert found.price == pytest.approx(2 * exact.square_root_call(80, 85, 7.2), abs=1e-9)


@MODELS
def test_an_option_that_has_paid_has_no_price(model):
    found = result([-3, -2], model=model)
    assert (found.price, found.failure.code, found.failure.field) == (None, "expired", "trades[0].average")
