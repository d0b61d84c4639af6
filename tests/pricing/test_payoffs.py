"""Every payoff under every model, against plain NumPy paths; and which methods apply to it."""

import numpy as np
import pytest

import gpu_asian
from support import exact
from support.requests import (
    MONTH,
    TODAY,
    bachelier,
    black,
    book,
    continuous,
    day,
    gridded,
    market,
    priced,
    simulation,
    spiky,
    square_root,
    trade,
)

MODELS = {
    "black": black(0.4),
    "bachelier": bachelier(16.0),
    "square_root": square_root(0.4),
    "spiky": spiky(),
}
DAYS, PAST, WEIGHTS = np.array([40, 100, 130, 200]), 71.0, np.array([0.3, 0.1, 0.2, 0.4])
FORWARD = {"spot": 80.0, "carry": 0.1}


def paths(name, count=400_000):
    """The price on each of DAYS. The jump model takes daily Euler steps."""
    rng, times = np.random.default_rng(3), DAYS / 365
    forwards, steps = 80 * np.exp(0.1 * times), np.diff(times, prepend=0)
    walk = np.cumsum(rng.standard_normal((count, 4)) * np.sqrt(steps), axis=1)
    if name == "black":
        return forwards * np.exp(0.4 * walk - 0.08 * times)
    if name == "bachelier":
        return forwards + 16 * walk
    x, found = np.ones(count), []
    if name == "square_root":
        for c in 0.16 * steps / 2:
            found.append(x := c * rng.gamma(rng.poisson(x / c)))
        return forwards * np.transpose(found)
    gap = np.zeros(count // 4)
    for t in (np.arange(DAYS[-1]) + 0.5) / 365:
        level = 80 * np.exp(0.1 * t)
        noise = 0.3 * np.sqrt(level * np.maximum(level + gap, 0) / 365) * rng.standard_normal(len(gap))
        jumps = 8 * rng.gamma(rng.poisson(3 / 365, len(gap))) - 24 / 365
        found.append(gap := gap * np.exp(-2 / 365) + (noise + jumps) * np.exp(-1 / 365))
    return forwards + np.transpose(found)[:, DAYS - 1]


@pytest.mark.parametrize("name", MODELS)
def test_seasoned_weighted_payoffs_with_a_late_expiry_and_payment(name):
    prices, given = paths(name), market(MODELS[name], FORWARD, 0.05, TODAY, fixings={day(-5): PAST})
    fixings = np.column_stack([np.full(len(prices), PAST), prices[:, :3]])
    for mean, average in (
        ("arithmetic", fixings @ WEIGHTS),
        ("geometric", np.prod(fixings**WEIGHTS, axis=1)),
    ):
        terms = {"dates": [day(-5), *map(day, DAYS[:3].tolist())], "weights": WEIGHTS, "mean": mean}
        for style, y, strike in (
            ("average_price", average, 77.0),
            ("average_strike", prices[:, 3] - average, 3.0),
        ):
            for option, sign in (("call", 1), ("put", -1)):
                option = trade(terms, strike, option, style=style, expiry=day(200), payment=day(260))
                payoffs = np.maximum(sign * (y - strike), 0) * np.exp(-0.05 * 260 / 365)
                auto, simulated = priced(given, option), priced(given, option, simulation(100_000))
                noise = np.hypot(payoffs.std() / len(y) ** 0.5, auto.error_estimate)
                assert abs(auto.price - payoffs.mean()) < 4 * noise, option
                assert abs(auto.forward - y.mean()) < 5 * y.std() / len(y) ** 0.5, option
                assert abs(auto.price - simulated.price) < 4 * simulated.error_estimate, option
                assert (auto.method == "monte_carlo") == (mean == "geometric" and name != "black")


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("style", ["average_price", "average_strike"])
@pytest.mark.parametrize("start", [-0.25, 0.0, 0.3])
def test_a_continuous_average_is_the_limit_of_many_fixings(name, style, start):
    forward = {"times": [0, 0.4, 0.6, 1], "values": [80, 88, 84, 90]}
    known = {"accrued": 20.0} if start < 0 else {}
    weight, strike, edges = (
        0.75 if known else 1.0,
        85.0 * (style == "average_price"),
        np.linspace(max(start, 0), 1, 701),
    )
    fine = {"times": (edges[1:] + edges[:-1]) / 2, "weights": [weight / 700] * 700, **known}
    given, option = (
        market(MODELS[name], forward),
        trade(continuous(start, 1, weight=weight, **known), strike, style=style),
    )
    found, expected = priced(given, option), priced(given, trade(fine, strike, style=style, expiry=1))
    assert found.price == pytest.approx(expected.price, abs=2e-5)
    assert found.error_estimate < 1e-8 * 85
    simulated = priced(given, option, simulation(10_000))
    assert abs(simulated.price - found.price) < 4 * simulated.error_estimate


def test_continuous_closed_forms():
    """Kemna and Vorst's geometric average, and Bachelier's with a third of the variance."""
    geometric = priced(market(black(0.4), FORWARD), trade(continuous(0, 2, mean="geometric")))
    mean = 80 * np.exp(0.1 - 0.32 / 12)
    assert geometric.forward == pytest.approx(mean, abs=1e-9)
    assert abs(geometric.price - exact.black_call(mean, 80, 0.32 / 3)) <= geometric.error_estimate < 1e-7
    normal = priced(market(bachelier(10), -5.0), trade(continuous(1, 4), -2.0))
    assert abs(normal.price - exact.normal_call(-5, -2, 200)) <= normal.error_estimate < 1e-7


def test_a_floating_strike_on_a_geometric_mean_is_margrabes_formula():
    times = np.array([0.25, 0.5, 1.0])
    covariance = 0.16 * np.minimum.outer(times, times)
    mean = 80 * np.exp(covariance.mean() / 2 - 0.08 * times.mean())
    found = priced(
        market(black(0.4)), trade({"times": times, "mean": "geometric"}, 0.0, style="average_strike")
    )
    variance = 0.16 + covariance.mean() - 2 * covariance[-1].mean()
    assert abs(found.price - exact.black_call(80, mean, variance)) <= found.error_estimate < 1e-9


@pytest.mark.parametrize("name", MODELS)
def test_a_floating_strike_on_a_finished_average_is_a_european(name):
    given = market(MODELS[name], today=TODAY, fixings={day(-2): 70.0, day(-1): 80.0})
    option = {"underlying": "X", "option": "put", "style": "average_strike", "expiry": 0.5}
    found = priced(given, option | {"average": {"dates": [day(-2), day(-1)]}})
    assert found.price == pytest.approx(priced(given, trade([0.5], 75.0, "put")).price, abs=1e-12)
    assert [each.weight for each in found.fixings] == [-0.5, -0.5, 1]


def test_a_floating_strike_on_its_own_last_fixing_is_worth_its_strike():
    prices, errors = book(
        market(black()), [trade([1.0], 2.0, side, style="average_strike") for side in ("call", "put")]
    )
    assert (list(prices), list(errors)) == ([0, 2], [0, 0])


@pytest.mark.parametrize(
    ("model", "terms", "method", "named"),
    [
        (black(), trade(MONTH), {"kind": "transform"}, "recursion, pde, conditioning, monte_carlo, ju"),
        (black(), trade(MONTH), {"kind": "closed_form"}, "recursion"),
        (
            black(),
            trade(MONTH, style="average_strike"),
            {"kind": "levy"},
            "recursion, pde, conditioning, monte_carlo.",
        ),
        (black(), trade({"times": MONTH, "mean": "geometric"}), {"kind": "pde"}, "closed_form, monte_carlo."),
        (bachelier(), trade(MONTH), {"kind": "ju"}, "closed_form, monte_carlo."),
        (spiky(), trade(MONTH), {"kind": "upper_bound"}, "transform, monte_carlo."),
        (spiky(), trade({"times": MONTH, "mean": "geometric"}), {"kind": "transform"}, "of: monte_carlo."),
        (
            spiky(),
            trade(MONTH, style="average_strike"),
            {"kind": "transform", "inversion": "euler"},
            "contour",
        ),
    ],
)
def test_a_method_that_does_not_apply_names_those_that_do(model, terms, method, named):
    failure = priced(market(model), terms, method).failure
    assert failure.code == "method_not_applicable"
    assert named in failure.message


@pytest.mark.parametrize(
    ("average", "field"),
    [
        (continuous(-0.5, 0.5), "accrued"),
        (continuous(0, 1, accrued=40.0), "weight"),
        (continuous(1, 0.5), "end"),
        ({"start": 0, "end": 1}, "start"),
        ({"times": [1], "weights": [0.5], "accrued": 40.0, "mean": "geometric"}, "accrued"),
    ],
)
def test_a_misdescribed_average_is_refused_by_field(average, field):
    with pytest.raises(gpu_asian.InputError) as caught:
        gridded(market(black()), [average], [80.0])
    assert caught.value.field == f"averages[0].{field}"


def test_a_geometric_mean_that_can_reach_zero_is_warned_of():
    option = trade({"times": [0.5, 1], "mean": "geometric"})
    assert "reach zero" in priced(market(bachelier(40)), option, simulation(1000)).warnings[0]
    assert priced(market(bachelier(8)), option, simulation(1000)).warnings == []


@pytest.mark.parametrize("method", ["auto", "monte_carlo"])
def test_a_curve_that_leaves_the_model_in_a_windows_last_moments_is_a_failure(method):
    late = {"times": [0, 0.5], "values": [80, 39], "extrapolate": True}  # it reaches zero at 0.976
    request = {
        "market": market(black(), late),
        "trades": [trade(continuous(0, 1), 40.0)],
        "method": {"kind": method},
    }
    for call in (gpu_asian.price, gpu_asian.distribution):
        assert call(request).results[0].failure.code == "outside_model"


def test_a_continuous_floating_strike_with_no_volatility_is_its_payoff():
    found = priced(market(black(0), FORWARD), trade(continuous(0, 1), 0.0, style="average_strike"))
    assert found.price == pytest.approx(80 * np.exp(0.1) - 800 * np.expm1(0.1), abs=1e-11)


def test_a_simulated_continuous_average_owns_up_to_its_cells():
    given = market(black({"times": [0.98, 1], "values": [0.01, 0.2]})), trade(continuous(0, 1))
    found = priced(*given, simulation(400_000))
    assert abs(found.price - priced(*given).price) < 3 * found.error_estimate < 0.01 * found.price


def test_a_normal_control_is_left_out_where_it_would_add_noise():
    given = market(black(0.45)), trade({"times": 2 + MONTH * 12, "mean": "geometric"}, 20.0, "put")
    default, forced = (priced(*given, simulation(20_000, control_variate=each)) for each in (None, True))
    assert abs(default.price - priced(*given).price) < 4 * default.error_estimate < forced.error_estimate
