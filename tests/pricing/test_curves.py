"""Forward, rate and volatility curves, as they reach a price."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from support import exact
from support.requests import TODAY, black, day, market, priced, simulation, square_root, trade

KNOTS, VALUES = [0.2, 0.5, 0.6, 1.0, 1.5], [80.0, 84.0, 83.0, 90.0, 91.0]


def cubic(first, t):
    return np.polyval(np.polyfit(KNOTS[first : first + 4], VALUES[first : first + 4], 3), t)


@pytest.mark.parametrize(
    ("interpolation", "extrapolate", "expected"),
    [
        ("linear", False, [80, 84, 86.5, 91]),
        ("linear", True, [80 - 4 / 3, 84, 86.5, 92]),
        ("log_linear", True, [80 * (80 / 84) ** (1 / 3), 84, (83 * 90) ** 0.5, 91**2 / 90]),
        ("step", True, [80, 84, 83, 91]),
        ("pchip", True, PchipInterpolator(KNOTS, VALUES)([0.1, 0.5, 0.8, 2.0])),
        ("local_cubic", False, [80, 84, cubic(1, 0.8), 91]),
        ("local_cubic", True, [cubic(0, 0.1), 84, cubic(1, 0.8), cubic(1, 2.0)]),
    ],
)
def test_interpolation(interpolation, extrapolate, expected):
    forward = {"times": KNOTS, "values": VALUES, "interpolation": interpolation, "extrapolate": extrapolate}
    found = priced(market(square_root(), forward), trade([0.1, 0.5, 0.8, 2.0]))
    assert [each.price for each in found.fixings] == pytest.approx(expected, rel=1e-11)
    assert any("last point" in warning for warning in found.warnings) == (not extrapolate)


def test_the_rate_is_the_zero_rate_to_the_payment():
    rate = {"dates": [day(365), day(1095)], "values": [0.02, 0.06]}
    found = priced(market(square_root(), rate=rate, today=TODAY), trade([1.0], payment=day(730)))
    assert found.price == pytest.approx(np.exp(-0.08) * exact.square_root_call(80, 80, 7.2), abs=1e-9)


@pytest.mark.parametrize(
    ("time", "extrapolate", "variance"),
    [(0.25, False, 0.04), (1.0, False, 0.08 + 0.1 / 3), (3.0, False, 0.27), (3.0, True, 0.18 + 0.1 / 1.5)],
)
def test_black_total_variance_is_linear_between_knots(time, extrapolate, variance):
    vol = {"times": [-0.1, 0.5, 2.0], "values": [0.9, 0.4, 0.3], "extrapolate": extrapolate}
    found = priced(market(black(vol)), trade([time], 85.0), simulation(1000))
    assert found.price == pytest.approx(exact.black_call(80, 85, variance), abs=1e-9)


@pytest.mark.parametrize(
    ("given", "field"),
    [
        (market(black(), -5.0), "forward"),
        (market(square_root(), 0.0), "forward"),
        (market(black(), {"times": [0, 1], "values": [80, 30], "extrapolate": True}), "forward"),
        (market(square_root({"times": [0, 1], "values": [0.4, 0.1], "extrapolate": True})), "model"),
        (market({"kind": "square_root", "sigma": 2}, {"times": [0, 1, 2], "values": [80, -1, 80]}), "model"),
        (market(black(9.0)), "model"),
    ],
)
def test_a_curve_that_leaves_the_model_is_a_failure(given, field):
    found = priced(given, trade([2.0]))
    assert (found.price, found.failure.field) == (None, f"market.underlyings.X.{field}")
