"""The exact methods under Black, against quadrature and each other."""

import numpy as np
import pytest

from support import exact
from support.requests import MONTH, black, book, continuous, gridded, market, priced, trade


@pytest.mark.parametrize("times", [(0.2, 0.5, 1.0), (5.0, 5.05, 5.1), (0.02, 1.0, 3.0)])
@pytest.mark.parametrize("vol", [0.02, 0.35, 1.0])
def test_three_fixings_match_quadrature(times, vol):
    variances = vol**2 * np.array(times)
    strikes = 80 * np.exp(np.array([-2.5, -0.5, 0, 1, 3]) * variances[1] ** 0.5)
    average = {"times": times, "weights": [0.2, 0.3, 0.5]}
    expected = [exact.black_three_fixings_call((16, 24, 40), variances, strike) for strike in strikes]
    for method, promise in (("auto", 1e-9), ("pde", 1e-6)):
        found = gridded(market(black(vol)), [average], strikes, {"kind": method})
        assert (abs(found.prices[0] - expected) <= found.error_estimates[0]).all()
        assert found.error_estimates.max() < promise * 80


@pytest.mark.parametrize("strike", [-15.0, 0.0, 10.0])
@pytest.mark.parametrize("method", ["auto", "pde"])
def test_a_floating_strike_matches_quadrature(method, strike):
    given = market(black(0.4), {"spot": 80, "carry": 0.1})
    found = priced(given, trade([0.5, 1.0], strike, style="average_strike", expiry=1.25), {"kind": method})
    amounts = 80 * np.exp(0.1 * np.array([0.5, 1, 1.25])) * [-0.5, -0.5, 1]
    expected = exact.black_three_fixings_call(amounts, 0.16 * np.array([0.5, 1, 1.25]), strike)
    assert abs(found.price - expected) <= found.error_estimate < 1e-7 * 80
    assert found.method == ("recursion" if method == "auto" and strike >= 0 else "pde")
    assert found.forward == pytest.approx(amounts.sum())


@pytest.mark.parametrize("vol", [0.02, 0.4, 1.5])
@pytest.mark.parametrize("times", [MONTH, 6 + MONTH, np.arange(1, 1261) / 252], ids=["front", "far", "1260"])
def test_auto_keeps_its_promise_at_the_corners(vol, times):
    given = market(black(vol)), [times], 80 * np.exp(np.array([-1.5, 0, 1.5]) * vol * times.mean() ** 0.5)
    found, check = gridded(*given), gridded(*given, {"kind": "pde"})
    assert found.method == "recursion"
    assert found.error_estimates.max() < (1e-9 if len(times) == 21 else 1e-7) * 80
    assert (abs(found.prices - check.prices) <= found.error_estimates + check.error_estimates).all()


def test_auto_moves_to_the_pde_when_the_lattice_would_be_vast():
    """The first fixing, a millisecond away, is as good as known."""
    given = market(black(0.5)), [[3e-11, 0.5, 1.0], MONTH], [80.0]
    found = gridded(*given)
    assert found.method == "mixed"
    assert found.prices[0, 0] == pytest.approx(
        exact.black_two_fixings_call([80 / 3] * 2, (0.125, 0.25), 160 / 3), abs=1e-5
    )
    assert "Use auto or pde" in priced(given[0], trade(given[1][0]), {"kind": "recursion"}).failure.message


def test_a_spell_with_no_variance_joins_its_fixings():
    vol = {"times": [1, 4], "values": [0.4, 0.2]}
    for method in ("auto", "pde"):
        found = priced(market(black(vol)), trade([0.5, 1, 2, 3]), {"kind": method})
        assert (
            abs(found.price - exact.black_two_fixings_call((20, 60), (0.08, 0.16), 80))
            <= found.error_estimate
        )


def test_a_price_ignores_the_rest_of_the_batch():
    rows, strikes = [MONTH, 3 + MONTH[:6], [0.1, 0.2, 2.0], continuous(0.1, 1)], [55.0, 80.0, 91.5]
    for method in ({"kind": "auto"}, {"kind": "pde"}):
        whole = gridded(market(black(0.5)), rows, strikes, method)
        assert [priced(market(black(0.5)), trade(row, 91.5), method).price for row in rows] == list(
            whole.prices[:, 2]
        )


@pytest.mark.parametrize(("vol", "years", "carry"), [(0.15, 0.5, 0.0), (0.6, 3.0, -0.3), (1.5, 4.0, 0.2)])
def test_geman_yor_agrees_with_the_limit_of_the_recursion(vol, years, carry):
    given = market(black(vol), {"spot": 80, "carry": carry})
    trades = [trade(continuous(0, years), strike) for strike in (30.0, 80.0, 150.0)]
    (found, errors), (expected, check) = book(given, trades, {"kind": "transform"}), book(given, trades)
    assert (abs(found - expected) <= errors + check).all()


@pytest.mark.parametrize(
    ("model", "average", "code"),
    [
        (black(0.02), continuous(0, 0.05), "not_converged"),
        (black(), continuous(0.5, 1), "method_not_applicable"),
        (black({"times": [0.5, 1], "values": [0.3, 0.4]}), continuous(0, 1), "method_not_applicable"),
    ],
)
def test_geman_yor_is_refused_where_it_cannot_hold(model, average, code):
    assert priced(market(model), trade(average), {"kind": "transform"}).failure.code == code
