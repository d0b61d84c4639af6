"""The Lévy models' prices and error estimates, against values found without the package."""

import numpy as np
import pytest

import gpu_asian
from gpu_asian.backends.reference.backend import NumpyBackend
from gpu_asian.methods.fourier_recursion.grids import choose_grids
from gpu_asian.methods.fourier_recursion.passes import job_of, passes_for
from gpu_asian.methods.fourier_recursion.sums import CentredSums, Exponent
from support.levy import MODELS, brute_puts, merton_pair_put, merton_put, psi, random_model, random_times
from support.requests import MONTH, black, book, continuous, gridded, market, priced, simulation, trade

# Calls at 90, 100 and 110 on today's price and twelve months', by backward convolution, good to 2e-7.
CONVOLVED = {
    "nig": [12.62243332, 5.06060178, 1.0135506],
    "cgmy": [12.70662801, 5.03498045, 1.02115293],
    "kou": [12.71239043, 5.01716732, 1.04145937],
    "merton": [12.71066911, 5.01128986, 1.05163285],
    "variance_gamma": [12.53019962, 5.091225, 1.00558586],
}
PURE_JUMPS = {"kind": "merton", "vol": 0.0, "intensity": 2.0, "jump_mean": -0.05, "jump_vol": 0.15}
MINUTES = 5 / 525_600
RECURSION = {"kind": "recursion"}


def puts(model, times, weights, strikes, method=RECURSION, backend=None):
    average = {"times": list(times), "weights": list(weights)}
    grid = gridded(market(model, 1.0), [average], list(strikes), method, backend, option="put")
    return np.array(grid.prices[0], dtype=float), np.array(grid.error_estimates[0], dtype=float)


def centre_of(model, times, weights):
    return weights @ np.exp(-psi(model, -1j).real * np.asarray(times))


@pytest.mark.parametrize("kind", MODELS)
def test_monthly_averages_match_a_backward_convolution(kind):
    given = market(MODELS[kind], {"spot": 100, "carry": 0.0367}, rate=0.0367)
    prices, errors = book(given, [trade(np.arange(13) / 12, strike) for strike in (90, 100, 110)])
    assert prices == pytest.approx(CONVOLVED[kind], abs=2e-7)
    assert errors.max() < 1e-5


@pytest.mark.parametrize("times", [(MINUTES, 1 / 252), (0.3, 0.5)])
def test_an_atom_is_priced_within_the_estimate_on_every_backend(times, backend):
    weights = np.array([0.7, 0.3])
    centre = centre_of(PURE_JUMPS, times, weights)
    strikes = [0.3, *(centre * (1 + np.array([-0.01, -1e-5, 0.0, 3e-4]))), 1.2, 4.0]
    prices, errors = puts(PURE_JUMPS, times, weights, strikes, backend=backend)
    exact = [merton_pair_put(PURE_JUMPS, times, weights, strike) for strike in strikes]
    assert (abs(prices - exact) <= errors).all()
    assert errors.max() < 1e-7


def check_random_cases(seed, count):
    """The fine grid's own error is judged from a coarser one. At a spike it is only of first order."""
    rng = np.random.default_rng(seed)
    sharp = []
    for _ in range(count):
        model, reach = random_model(rng)
        times = random_times(rng, 5)
        reach += 2 * abs(psi(model, -1j)) * times[-1]  # for the drift, and the spread that comes with it
        weights = rng.dirichlet(np.ones(len(times)))
        near = centre_of(model, times, weights) * np.array([0.99, 0.999, 1.0, 1.003])
        strikes = np.sort([0.05, 0.5, 0.8, 0.9, 1.1, 1.3, 2.0, 10.0, *near])
        prices, errors = puts(model, times, weights, strikes)
        fine = brute_puts(model, times, weights, strikes, reach)
        own = 2 * abs(fine - brute_puts(model, times, weights, strikes, reach, 2**16))
        assert (abs(prices - fine) <= errors + own).all(), (model, times, weights)
        assert (errors <= 1e-6 * np.maximum(strikes, 1)).all()
        sharp.append(own < 2e-7)
    assert np.mean(sharp) > 0.6


@pytest.mark.parametrize("count", [10, pytest.param(200, marks=pytest.mark.slow)])
def test_zooms_agree_with_the_integral_of_one_fixing_beside_the_spike(count):
    rng = np.random.default_rng(count)
    for _ in range(count):
        model, _ = random_model(rng)
        times = random_times(rng, 2)[:1]
        strikes = centre_of(model, times, np.ones(1)) * (
            1 + np.array([-0.02, -1e-3, -1e-6, 0, 1e-7, 1e-4, 0.05])
        )
        prices, errors = puts(model, times, [1.0], strikes)
        integrals, own = puts(model, times, [1.0], strikes, {"kind": "closed_form"})
        sound = np.isfinite(integrals)  # it refuses Merton's jumps of almost one size
        assert sound.all() or model["kind"] == "merton"
        assert (abs(prices - integrals) <= errors + own)[sound].all(), (model, times)


def test_random_cases_are_within_their_estimates():
    check_random_cases(1, 6)


@pytest.mark.slow
def test_many_random_cases_are_within_their_estimates():
    check_random_cases(2, 200)


@pytest.mark.parametrize(
    ("model", "times"),
    [
        # A spike at the very end of its grid, which many filters in a row spread.
        ({**MODELS["kou"], "vol": 0.0, "intensity": 1.0, "up_probability": 1.0}, np.arange(1, 121) / 504),
        # A large late jump lands near the centre, where a zoom must still follow it.
        ({"kind": "cgmy", "c": 0.368, "g": 4.12, "m": 26.7, "y": 0.186}, np.arange(1, 72) / 252),
    ],
)
def test_long_singular_averages_agree_with_far_finer_grids(model, times):
    weights = np.full(len(times), 1 / len(times))
    strikes = centre_of(model, times, weights) * np.linspace(0.97, 1.12, 40)
    prices, errors = puts(model, times, weights, strikes)
    fine = brute_puts(model, times, weights, strikes, 3.0)
    assert prices == pytest.approx(fine, abs=1e-6)
    finer, finer_errors = puts(model, times, weights, strikes, {"kind": "auto", "tolerance": 5e-10})
    assert finer_errors.max() < 1e-9
    assert (abs(prices - finer) < errors / 2).all()


@pytest.mark.parametrize("model", [MODELS["merton"], PURE_JUMPS, PURE_JUMPS | {"jump_vol": 0.002}])
@pytest.mark.parametrize("time", [MINUTES, 0.1, 3.0])
def test_europeans_match_mertons_series(model, time):
    strikes = [0.4, 0.95, 1.0, centre_of(model, [time], np.ones(1)), 3.0]
    exact = [merton_put(model, time, strike) for strike in strikes]
    for method in ({"kind": "auto"}, RECURSION):
        prices, errors = book(
            market(model, 1.0), [trade([time], strike, "put") for strike in strikes], method
        )
        assert (abs(prices - exact) <= errors + 1e-13).all()
        assert errors.max() < 1e-6


@pytest.mark.parametrize("strike", [0.0, 0.03, -0.03])
def test_an_average_strike_matches_quadrature(strike):
    model = PURE_JUMPS | {"vol": 0.2}
    result = priced(market(model, 1.0), trade([0.2, 0.5], strike, "put", style="average_strike"))
    exact = merton_pair_put(model, (0.2, 0.5), (-0.5, 0.5), strike)
    assert result.method == ("recursion" if strike >= 0 else "monte_carlo")
    assert abs(result.price - exact) <= result.error_estimate * (1 if strike >= 0 else 4)
    assert result.error_estimate < (1e-7 if strike >= 0 else 2e-4)


def test_fixings_of_no_weight_change_nothing():
    padded, _ = puts(PURE_JUMPS, (0.1, 0.2, 0.3, 0.5, 0.6), (0, 0.5, 0, 0.5, 0), [1.02])
    assert padded[0] == pytest.approx(merton_pair_put(PURE_JUMPS, (0.2, 0.5), (0.5, 0.5), 1.02), abs=1e-8)


def test_a_seasoned_average_on_a_sloping_curve_matches_quadrature():
    model = MODELS["merton"]
    average = {"times": [0.2, 0.5], "weights": [0.2, 0.3], "accrued": 41.0}
    result = priced(market(model, {"spot": 80, "carry": 0.2}), trade(average, 83.0, "put"))
    amounts = 80 * np.exp([0.04, 0.1]) * [0.2, 0.3]
    assert result.price == pytest.approx(
        80 * merton_pair_put(model, (0.2, 0.5), amounts / 80, 42 / 80), abs=1e-6
    )


@pytest.mark.parametrize(
    "average", [{"times": 0.5 + MONTH}, {"times": MONTH, "mean": "geometric"}, continuous(0.1, 1.0)]
)
@pytest.mark.parametrize(
    "model",
    [
        {**MODELS["kou"], "vol": 0.3, "intensity": 0.0},
        {"kind": "variance_gamma", "vol": 0.3, "nu": 1e-10, "theta": 0.0},
        {"kind": "nig", "alpha": 1e5, "beta": 0.0, "delta": 9e3},
    ],
)
def test_with_no_jumps_to_speak_of_it_is_black(model, average):
    trades = [trade(average, strike) for strike in (70.0, 81.0)]
    assert book(market(model), trades)[0] == pytest.approx(book(market(black()), trades)[0], abs=2e-6)


@pytest.mark.parametrize("y", [-1.5, -1e-3, 0.0, 0.4999, 0.5, 1.0, 1.001, 1.99])
def test_cgmys_exponent_is_the_papers_and_has_its_limits(y):
    model = {**MODELS["cgmy"], "y": y}
    u = np.array([0.3, 40.0, 2e4]) - 0.5j
    expected = (psi(model | {"y": y + 1e-5}, u) + psi(model | {"y": y - 1e-5}, u)) / 2
    assert gpu_asian.Cgmy(**model).cumulant(1j * u) == pytest.approx(expected, rel=1e-5)


def test_a_geometric_mean_with_jumps_matches_a_simulation():
    geometric = trade({"times": MONTH * 6, "mean": "geometric"}, 79.0)
    exact = priced(market(PURE_JUMPS), geometric)
    simulated = priced(market(PURE_JUMPS), geometric, simulation(60_000))
    assert (exact.method, exact.forward < 79.9) == ("closed_form", True)
    assert abs(simulated.price - exact.price) < 4 * simulated.error_estimate < 0.06


@pytest.mark.parametrize("distance", [-0.05, -1e-3, 2e-3])
def test_a_digital_beside_an_atom_is_within_its_estimate(distance):
    strike = centre_of(PURE_JUMPS, [0.1], np.ones(1)) + distance
    result = priced(market(PURE_JUMPS, 1.0), trade([0.1], strike, "put", kind="digital"))
    exact = (merton_put(PURE_JUMPS, 0.1, strike + 1e-6) - merton_put(PURE_JUMPS, 0.1, strike - 1e-6)) / 2e-6
    assert abs(result.price - exact) < result.error_estimate + 1e-9 < 1e-6


def test_a_model_just_inside_its_bound_is_told_of_its_rises():
    failure = priced(market(MODELS["kou"] | {"up_rate": 1.0001}), trade([0.5, 1.0])).failure
    assert failure.code == "outside_model"
    assert "large rises" in failure.message


@pytest.mark.parametrize(
    ("changes", "field", "bound"),
    [
        ({"kind": "kou", "up_rate": 1.0}, "up_rate", "up_rate > 1"),
        ({"kind": "nig", "alpha": 3.0, "beta": 2.0}, "alpha", "alpha > |beta + 1|"),
        ({"kind": "nig", "alpha": 3.0, "beta": -3.5}, "alpha", "alpha > |beta|"),
        ({"kind": "variance_gamma", "theta": 1.4}, "nu", "nu (theta + vol^2 / 2) < 1"),
        ({"kind": "cgmy", "m": 0.9}, "m", "m > 1"),
        ({"kind": "cgmy", "m": 0.0}, "m", "m > 1"),
        ({"kind": "kou", "up_rate": -1.0}, "up_rate", "up_rate > 1"),
        ({"kind": "cgmy", "y": 2.0}, "y", "2"),
    ],
)
def test_parameters_with_no_forward_are_refused_by_their_bound(changes, field, bound):
    with pytest.raises(gpu_asian.InputError) as refusal:
        priced(market(MODELS[changes["kind"]] | changes), trade(MONTH))
    assert refusal.value.field == f"market.underlyings.X.model.{field}"
    assert bound in refusal.value.message


def test_a_price_does_not_depend_on_its_neighbours(backend):
    given = market(MODELS["variance_gamma"])
    strikes = [60.0, 80.0, 80.05, 95.0]
    grid = gridded(given, [MONTH[:4], 0.3 + MONTH[:3], [0.1, 0.7]], strikes, backend=backend)
    alone = priced(given, trade(MONTH[:4], 80.05), backend=backend)
    assert alone.price == pytest.approx(grid.prices[0][2], abs=1e-12 * (backend == "numpy"), rel=0)


def test_the_kernel_agrees_with_numpy_on_every_sum(engine):
    exponent = Exponent(gpu_asian.VarianceGamma(**MODELS["variance_gamma"]))
    lengths = np.array([1, 1, 3, 1, 2, 3, 1, 90, 1]) / 365
    sums = CentredSums.of(exponent, np.array([0, 7, 9]), np.arange(1.0, 10.0) / 20, lengths)
    with np.errstate(all="ignore"):
        grids = choose_grids(sums, np.full(2, 1e-6))
    log_strikes = np.append(np.linspace(-0.2, 0.2, 37), 0.01)
    passes = passes_for(grids, np.append(np.zeros(37, int), 1), log_strikes)
    assert passes.zooms.max() > 2
    job = job_of(sums, grids, passes, log_strikes)
    assert engine.recurse_fourier(job) == pytest.approx(NumpyBackend().recurse_fourier(job), abs=1e-12)
