"""Densities, distribution functions and moments, against known laws."""

import numpy as np
import pytest
from scipy import integrate, stats

import gpu_asian
from support.requests import (
    MONTH,
    bachelier,
    black,
    continuous,
    distributed,
    market,
    priced,
    simulation,
    spiky,
    square_root,
    trade,
)


def assert_law(found, cdf, density, tolerance):
    assert (abs(found.cdf - cdf) <= found.cdf_errors).all()
    assert (abs(found.density - density) <= found.density_errors).all()
    assert abs(found.cdf - cdf).max() < tolerance
    assert abs(found.density - density).max() < tolerance * density.max()


@pytest.mark.parametrize(
    ("model", "law"),
    [
        (black(0.02), stats.lognorm(0.02, scale=80 * np.exp(-0.0002))),
        (black(1.5), stats.lognorm(1.5, scale=80 * np.exp(-1.125))),
        (bachelier(60), stats.norm(80, 60)),
        (
            square_root(0.5) | {"mean_reversion": 2},
            stats.ncx2(32, 32 / np.expm1(2), scale=-2.5 * np.expm1(-2)),
        ),
    ],
    ids=["quiet", "wild", "normal", "reverting"],
)
def test_one_fixing_has_its_known_law(backend, model, law):
    found = distributed(market(model), trade([1.0]), backend=backend, points=41)
    assert_law(found, law.cdf(found.levels), law.pdf(found.levels), 1e-6)
    shape = found.mean, found.variance, found.skewness, found.excess_kurtosis
    np.testing.assert_allclose(shape, law.stats("mvsk"), rtol=1e-9, atol=1e-12)
    assert 0.999 < found.cdf[-1] < 1 - 1e-6


def test_the_mass_at_zero_is_in_the_distribution_function():
    levels = np.array([-1.0, 0.0, 0.5, 40.0, 300.0])
    found = distributed(market(square_root(1.0)), trade([2.0]), levels=levels)
    assert (found.cdf[0], found.density[0]) == (0, 0)
    assert abs(found.cdf[1] - np.exp(-1)) <= found.cdf_errors[1] < 1e-4
    np.testing.assert_allclose(found.cdf[2:], stats.ncx2.sf(2, 2, levels[2:] / 40), atol=1e-8)


@pytest.mark.parametrize(
    ("model", "option"),
    [
        (spiky(), trade(0.5 + MONTH)),
        (spiky(), trade(continuous(0.2, 1), 0.0, style="average_strike")),
        (black(), trade({"times": MONTH * 6, "weights": [0.03] * 21, "accrued": 30.0})),
        (black(), trade({"times": [0.2, 0.5], "mean": "geometric"}, 0.0, style="average_strike")),
    ],
    ids=["jumps", "floating and continuous", "seasoned", "floating and geometric"],
)
def test_the_density_gives_back_the_moments_and_the_price(model, option):
    rough = distributed(market(model), option, points=2)
    levels = rough.mean + rough.variance**0.5 * np.linspace(-12, 24, 289)
    found = distributed(market(model), option, levels=levels)
    moments = [integrate.trapezoid(levels**order * found.density, levels) for order in range(5)]
    np.testing.assert_allclose(moments, [1, *found.moments], rtol=2e-4, atol=1e-5)
    put = priced(market(model), option | {"strike": levels[100], "option": "put"})
    assert integrate.simpson(found.cdf[:101], x=levels[:101]) == pytest.approx(put.price, abs=1e-4)


def test_a_narrow_peak_beside_rare_jumps_is_resolved():
    """With no jump, which has a chance of exp(-0.05), the law is the diffusion's about a lower mean."""
    model, levels = spiky(0.01, 0.3, 0.5, 40.0), 78.03 + np.linspace(-0.5, 0.5, 5)
    found = distributed(market(model), trade([0.1]), levels=levels)
    kept = -np.expm1(-0.03) / 0.3
    quiet = stats.norm(80 - 20 * kept, np.sqrt(1e-4 * 80 * 79 * -np.expm1(-0.06) / 0.6))
    np.testing.assert_allclose(found.density, np.exp(-0.05) * quiet.pdf(levels), rtol=0.02)


@pytest.mark.parametrize("model", [spiky(), black()], ids=["spiky", "black"])
def test_simulation_agrees_within_its_errors(backend, model):
    given = market(model), trade([0.1, 0.2])
    expected = distributed(*given, points=15)
    found = distributed(*given, simulation(40_000), backend, points=15)
    assert (found.method, found.moments) == ("monte_carlo", expected.moments)
    assert (abs(found.cdf - expected.cdf) < 4 * found.cdf_errors).all()
    assert (abs(found.density - expected.density) < 4 * found.density_errors).all()
    assert found.density_errors.max() < 0.06 * expected.density.max()


@pytest.mark.parametrize("carry", [0.0, 1e-9, -0.02, -0.04])
def test_continuous_moments_have_no_poles(carry):
    """Geman and Yor's divided differences, as a matrix exponential. Their nodes meet at these carries."""
    from scipy.linalg import expm

    nodes = np.array([j * carry + j * (j - 1) * 0.02 for j in range(5)])
    expected = expm(np.diag(nodes) + np.eye(5, k=1))[0, 1:] * [1, 2, 6, 24]
    found = distributed(market(black(0.2), {"spot": 1, "carry": carry}), trade(continuous(0, 1)), points=2)
    np.testing.assert_allclose(found.moments, expected, rtol=1e-11)


def test_a_trade_with_no_distribution_stops_no_other():
    trades = [
        trade([0.0]),
        trade({"times": MONTH, "mean": "geometric"}),
        trade([2, 1]),
        trade(MONTH, id="$x^$"),
    ]
    found = gpu_asian.distribution({"market": market(square_root()), "trades": trades})
    codes = [each.failure and each.failure.code for each in found.results]
    assert codes == ["no_variance", "method_not_applicable", "invalid_input", None]
    density, _ = gpu_asian.plot(found).axes
    assert density.get_title("left") == "$x^$: density"
    assert np.array_equal(density.lines[0].get_ydata(), found.results[3].density)


@pytest.mark.parametrize("model", [black(0.3), black(0.8), square_root(0.2)])
def test_the_default_levels_cover_the_law(model):
    for start in np.arange(1, 6, 0.7):
        found = distributed(market(model), trade(start + MONTH[:4]), points=11)
        assert found.cdf[0] < 1e-3 < 0.999 < found.cdf[-1]


def test_a_floating_strike_has_its_mass_at_zero_in_the_middle():
    """Paths that reach zero before the first fixing pay nothing. Others can come close to that."""
    option = trade([4.0, 5.0], 0.0, style="average_strike")
    found = distributed(market(square_root(0.45)), option, levels=[-0.01, 0.0, 0.01])
    below, at, above = found.cdf
    assert at - below == pytest.approx(np.exp(-2 / 0.81), abs=1e-3)
    assert 0 < above - at < 1e-3
    assert found.cdf_errors.max() < 1e-4
