"""All that is built on prices, under the Lévy models: paths, Greeks, laws, fits and flags."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpu_asian
from support.gradients import FIRST_ORDER, assert_agree, by_differences, by_gradient
from support.levy import MODELS, merton_pair_put, merton_put, psi, random_model, random_times
from support.paths import DAYS, PERIODS, TIMES, cash_flows, contract, level
from support.requests import MONTH, black, book, distributed, gridded, market, priced, simulation, trade

JUMPY = {"kind": "merton", "vol": 0.2, "intensity": 2.0, "jump_mean": -0.05, "jump_vol": 0.15}
GAMMA = {"kind": "variance_gamma", "vol": 0.3, "nu": 0.3, "theta": -0.2}


def greeks_of(given, option, names, method=None):
    request = {"market": given, "trades": [option], "greeks": names, "method": method or {"kind": "auto"}}
    [result] = gpu_asian.price(request).results
    return result.greeks


def scores(seed, models, seeds):
    """Each simulated price's distance from the deterministic one, in standard errors."""
    rng = np.random.default_rng(seed)
    distances = []
    for _ in range(models):
        model, _ = random_model(rng)
        times = random_times(rng, 12)
        deviation = np.sqrt((4 * psi(model, -1j) - 8 * psi(model, -0.5j)).real * times.mean())
        work = market(model, 1.0), [times, times[-1:]], np.exp(deviation * np.array([-2, 0, 0.5, 2])).tolist()
        exact = gridded(*work).prices
        for _ in range(seeds):
            grid = gridded(*work, simulation(16_384, seed=int(rng.integers(2**32))))
            distances.append((grid.prices - exact) / grid.error_estimates)
    return np.array(distances)


def test_simulated_prices_are_near_the_deterministic_ones():
    distances = scores(1, 8, 2)
    assert abs(distances).max() < 4
    assert 0.5 < distances.std() < 1.2


@pytest.mark.slow
def test_intervals_cover():
    distances = scores(2, 80, 4)
    assert 0.94 < (abs(distances) < 1.96).mean() < 0.985


@pytest.mark.parametrize(
    "terms", [contract("barrier", 78, barrier=level(95)), contract("tarn", 78, target=12, leverage=2)]
)
def test_observers_agree_with_paths_on_a_gamma_clock(terms):
    rng = np.random.default_rng(7)
    clock = rng.gamma(np.diff(TIMES, prepend=0) / GAMMA["nu"], GAMMA["nu"], (100_000, len(TIMES)))
    returns = GAMMA["theta"] * clock + GAMMA["vol"] * np.sqrt(clock) * rng.standard_normal(clock.shape)
    prices = 80 * np.exp(returns.cumsum(axis=1) - psi(GAMMA, -1j).real * TIMES)
    paid = cash_flows(terms, prices.reshape(-1, PERIODS, DAYS))[0].mean(axis=1)
    result = priced(market(GAMMA), terms, simulation(65_536))
    error = np.hypot(paid.std() / len(paid) ** 0.5, result.error_estimate)
    assert abs(result.price - paid.mean()) < 4 * error < 0.2


def test_greeks_match_differences_of_quadrature():
    def put(forward=80.0, **changes):
        return forward * merton_pair_put(JUMPY | changes, (0.2, 0.5), (0.5, 0.5), 78 / forward)

    option = trade([0.2, 0.5], 78, "put")
    greeks = greeks_of(market(JUMPY), option, ["delta", "gamma", "vega"])
    up, down = put(80.05), put(79.95)
    assert greeks.delta == pytest.approx((up - down) / 0.1, rel=5e-5)
    assert greeks.gamma == pytest.approx((up + down - 2 * put()) / 0.05**2, rel=2e-4)
    assert greeks.vega == pytest.approx((put(vol=0.2005) - put(vol=0.1995)) * 10, rel=5e-5)


@pytest.mark.parametrize(("kind", "field"), [("nig", "delta"), ("cgmy", "c")])
def test_with_no_vol_vega_moves_the_equivalent_volatility(kind, field):
    model = MODELS[kind]
    vol = np.sqrt((4 * psi(model, -1j) - 8 * psi(model, -0.5j)).real)
    option = trade(0.5 + MONTH)
    up, down = (
        priced(market(model | {field: model[field] * (1 + move / vol) ** 2}), option).price
        for move in (5e-4, -5e-4)
    )
    assert greeks_of(market(model), option, ["vega"]).vega == pytest.approx((up - down) * 10, rel=1e-4)


def test_a_simulated_delta_allows_for_the_peak_of_the_law():
    given, option = market(MODELS["cgmy"]), trade(MONTH, 82.0)
    simulated = greeks_of(given, option, ["delta"], simulation(131_072))
    assert (
        abs(simulated.delta - greeks_of(given, option, ["delta"]).delta) < 3 * simulated.errors.delta < 5e-3
    )


def test_the_error_of_a_simulated_gamma_covers_its_bias_beside_a_narrow_peak():
    model = {"kind": "merton", "vol": 0.03, "intensity": 5.4, "jump_mean": -0.22, "jump_vol": 0.28}
    times = [0.03, 0.06, 0.08, 0.09, 0.1, 0.11]
    peak = 80 * np.exp(-psi(model, -1j).real * np.array(times)).mean()
    trades = [trade(times, strike) for strike in peak + np.linspace(0.6, 1.4, 17)]
    request = {"market": market(model), "trades": trades, "greeks": ["gamma"]}
    exact = gpu_asian.price(request).results
    simulated = gpu_asian.price(request | {"method": simulation(16_384)}).results
    for ours, theirs in zip(simulated, exact, strict=True):
        assert abs(ours.greeks.gamma - theirs.greeks.gamma) < 4 * ours.greeks.errors.gamma


def test_the_law_has_the_moments_of_its_exponent_and_the_slope_of_its_puts():
    law = distributed(market(JUMPY, 1.0), trade([0.2, 0.5], 1.0), levels=[0.8, 1.1])

    def moment(power, time):
        return np.exp(time * (psi(JUMPY, -1j * power) - power * psi(JUMPY, -1j)).real)

    binomials = [[1, 1], [1, 2, 1], [1, 3, 3, 1], [1, 4, 6, 4, 1]]
    expected = [
        moment(n, 0.2) * sum(count * moment(k, 0.3) for k, count in enumerate(counts)) / 2**n
        for n, counts in enumerate(binomials, 1)
    ]
    assert law.moments == pytest.approx(expected, rel=1e-12)
    for at, cdf in zip(law.levels, law.cdf, strict=True):
        below, above = (merton_pair_put(JUMPY, (0.2, 0.5), (0.5, 0.5), at + step) for step in (-1e-4, 1e-4))
        assert cdf == pytest.approx((above - below) / 2e-4, abs=2e-6)


def test_a_moment_beyond_the_tail_is_said_to_be_infinite():
    law = distributed(market(MODELS["kou"] | {"up_rate": 2.5}), trade(MONTH[:3]), levels=[80])
    assert law.variance > 0
    assert law.skewness is None
    assert "third moment is infinite" in law.warnings[-1]


def test_a_spread_is_refused_with_a_cure():
    given = market(GAMMA)
    given["underlyings"]["Y"] = {"forward": 70, "model": black()}
    legs = [{"underlying": "X", "weight": 1}, {"underlying": "Y", "weight": -1}]
    failure = priced(given, {"legs": legs, "option": "call", "strike": 9, "average": {"times": [1]}}).failure
    assert failure.code == "outside_model"
    assert "give X the black model" in failure.message


def test_merton_is_recovered_from_its_own_series():
    quotes = [
        {
            "expiry": time,
            "option": "put",
            "strike": strike,
            "price": 80 * merton_put(JUMPY, time, strike / 80),
        }
        for time in (0.1, 0.5)
        for strike in (60, 70, 80, 90, 100)
    ]
    request = {"market": {"underlyings": {"X": {"forward": 80}}}, "quotes": quotes, "exercise": "european"}
    fitted = gpu_asian.calibrate(request | {"model": "merton"})
    for parameter in fitted.parameters:
        assert parameter.value == pytest.approx(JUMPY[parameter.name], rel=5e-3)


@pytest.mark.parametrize(
    ("kind", "held"), [("kou", "up_rate"), ("nig", "beta"), ("variance_gamma", "nu"), ("cgmy", "y")]
)
def test_a_model_is_fitted_to_its_own_averages(kind, held):
    model = MODELS[kind]
    options = [
        trade(start + MONTH[::5], strike, "put") for start in (0.1, 0.8) for strike in (60, 72, 80, 88, 96)
    ]
    quotes = [
        {"average": option["average"], "option": "put", "strike": option["strike"], "price": price}
        for option, price in zip(options, book(market(model), options)[0], strict=True)
    ]
    request = {"market": {"underlyings": {"X": {"forward": 80}}}, "quotes": quotes, "model": kind}
    assert gpu_asian.calibrate(request | {"fixed": {held: model[held]}}).fit.vol_error < 2e-4


CURVE = Path(__file__).parents[2] / "examples" / "wti_curve.csv"
GRID = f"grid --product CL --curve {CURVE} --months 2 --format json"


@pytest.mark.parametrize("kind", ["variance_gamma", "nig"])
def test_the_gradient_agrees_with_differences(kind):
    curve = gpu_asian.read_curve(CURVE, "CL")
    given = market(MODELS[kind], curve.value, 0.03, curve.date, "CL")
    given["underlyings"]["X"] = {"forward": {"spot": 70, "carry": 0.3}, "model": MODELS[kind]}
    months = sorted(curve.value["contracts"])
    price = curve.value["contracts"][months[4]]
    averages = [
        {"period": months[3]},
        {"start": f"{months[2]}-10", "end": f"{months[5]}-05"},
        {"times": [0.3, 0.7]},
    ]
    trades = [
        trade(average, share * price, option, "CL")
        for average in averages
        for share, option in [(0.9, "call"), (0.95, "put"), (1.1, "call"), (1.1, "put")]
    ]
    trades += [trade([0.0, 0.2, 0.5], 72.0), trade([0.0, 0.2, 0.5], 10.0)]
    request = {"market": given, "trades": trades, "greeks": FIRST_ORDER}
    columns, revaluations = by_gradient(request)
    assert revaluations == 0
    assert_agree(columns, by_differences(request), FIRST_ORDER, rel=5e-4)


def test_scenarios_and_exposure_take_the_model():
    option = trade([0.2, 0.5], 78, "put")
    given = {"market": market(JUMPY), "trades": [option]}
    moves = [{"prices": {"X": 4.0}, "vols": {"X": 0.05}}, {"prices": {"X": -4.0}}]
    changes = gpu_asian.value_at_risk(given | {"moves": moves, "confidence": 0.5}).changes
    today = 80 * merton_pair_put(JUMPY, (0.2, 0.5), (0.5, 0.5), 78 / 80)
    moved = 84 * merton_pair_put(JUMPY | {"vol": 0.25}, (0.2, 0.5), (0.5, 0.5), 78 / 84)
    assert changes[0] == pytest.approx(moved - today, abs=1e-5)
    [netting_set] = gpu_asian.exposure(given | {"horizons": [0.1, 0.3]}).netting_sets
    assert netting_set.expected_exposure == pytest.approx(
        [today, today], rel=0.02
    )  # a bought option's value has no drift


def test_flags_give_the_same_model_as_a_request(in_process):
    code, out, _ = in_process(f"{GRID} --model variance-gamma --vol 0.3 --parameters nu=0.3,theta=-0.2")
    curve = gpu_asian.read_curve(CURVE, "CL")
    request = {
        "market": market(GAMMA, curve.value, today=curve.date, name="CL"),
        "underlying": "CL",
        "months": 2,
    }
    assert not code
    assert json.loads(out)["prices"] == gpu_asian.grid(request).prices.tolist()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--model nig --parameters alpha=6,beta=-3", "no delta"),
        ("--model nig --vol 0.3", "no volatility"),
        ("--model cgmy --parameters c=1,g=5,m=0.5,y=0.5", "m > 1"),
        ("--vol 0.3 --parameters nu=0.3", "--parameters"),
    ],
)
def test_bad_flags_say_what_is_wrong(in_process, flags, words):
    code, _, errors = in_process(f"{GRID} {flags}")
    assert code
    assert words in " ".join(errors.split())


def test_a_barrier_that_is_never_touched_has_the_greeks_of_its_option():
    names = ["delta", "vega"]
    option = trade([0.2, 0.5], 78, "put")
    exact = greeks_of(market(JUMPY), option, names)
    simulated = greeks_of(
        market(JUMPY), option | {"kind": "barrier", "barrier": level(1e5)}, names, simulation(32_768)
    )
    for name in names:
        assert (
            abs(getattr(simulated, name) - getattr(exact, name)) < 4 * getattr(simulated.errors, name) < 0.02
        )
