"""Faults that users of other pricers have reported. The values are good to about 0.0001."""

from datetime import date

import numpy as np
import pytest

from support import exact
from support.requests import TODAY, black, day, market, priced, simulation, square_root, trade

FRESH = list(range(30, 361, 30))
PAST = list(range(-180, 0, 30))
SEASONED = PAST + FRESH[:6]
MODELS = pytest.mark.parametrize("model", [black(), square_root()], ids=["black", "square_root"])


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
    assert (found.error_estimate, found.paths, found.warnings) == (0, None, [])


@pytest.mark.parametrize("model", [black(0), square_root(0)])
def test_zero_volatility_averages_every_forward(model):
    forward = {"dates": [day(30), day(60), day(90)], "values": [78, 80, 85]}
    assert result([30, 60, 90], model=model, forward=forward).price == pytest.approx(0.987747, abs=1e-6)


@MODELS
def test_the_variance_does_not_cancel_in_the_last_minute(model):
    times = (np.arange(200) + 0.5) / 200 * 60 / (365 * 86400)
    assert priced(market(model), trade(times), simulation(20_000)).price == pytest.approx(0.007625, abs=1e-6)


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
