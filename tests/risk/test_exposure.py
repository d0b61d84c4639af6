"""Exposure against closed forms, against prices, and against valuing again on each path."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import gpu_asian
from gpu_asian import InputError
from gpu_asian.risk.exposure import groups
from gpu_asian.risk.exposure.calculation import ExposureCalculation
from support.exposure import (
    AVERAGE,
    BLACK,
    CALL,
    FORWARD,
    HESTON,
    MODELS,
    QUARTERS,
    RATE,
    SMILE,
    TIMES,
    TWO_FACTOR,
    assert_within_errors,
    market,
    only_set,
    run,
    two_legs,
)

HORIZONS = np.array([0.2, 0.45, 0.75, 0.95])
SCORE = ndtri(0.95)
FORWARD_TRADE = {"kind": "swap", "underlying": "A", "strike": 82.0, "average": {"times": [1.0]}}
UP_AND_OUT = {"level": 105.0, "direction": "up", "effect": "out"}
SPREAD = {
    "legs": [{"underlying": "A", "weight": 1}, {"underlying": "B", "weight": -1}],
    "option": "call",
    "strike": 10.0,
    "average": AVERAGE,
}
SLOPED = {"times": [0.0, 2.0], "values": [78.0, 86.0]}


def slow(*values, **named):
    return pytest.param(*values, marks=pytest.mark.slow, **named)


def black_call(forward, strike, deviation):
    score = np.log(forward / strike) / deviation + deviation / 2
    return forward * ndtr(score) - strike * ndtr(score - deviation)


def bachelier_call(moneyness, deviation):
    score = moneyness / deviation
    return moneyness * ndtr(score) + deviation * np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)


def prices(in_market, trades):
    return np.array([x.value for x in gpu_asian.price({"market": in_market, "trades": trades}).results])


def assert_as_sampled(netting_set, values, *, most_error):
    """From (horizons, paths) values on independent paths, whose own noise is allowed for."""
    exposures = np.maximum(values, 0.0)
    count = exposures.shape[1]
    noise = 4 * exposures.std(axis=1) / np.sqrt(count)
    assert_within_errors(netting_set, "expected", exposures.mean(axis=1), most_error=most_error, slack=noise)
    reach = 4 * np.sqrt(0.95 * 0.05 / count)
    low, middle, high = np.quantile(exposures, [0.95 - reach, 0.95, 0.95 + reach], axis=1)
    assert_within_errors(netting_set, "potential", middle, most_error=2 * most_error, slack=(high - low) / 2)


@pytest.mark.parametrize("quantity", [1000.0, -1000.0])
def test_a_forward_is_a_black_option(quantity):
    netting_set = only_set(market(), [FORWARD_TRADE | {"quantity": quantity}], list(HORIZONS))
    deviations, factors = 0.3 * np.sqrt(HORIZONS), np.exp(-RATE * (1 - HORIZONS))
    options = black_call(FORWARD, 82.0, deviations) - (quantity < 0) * (FORWARD - 82.0)
    assert_within_errors(netting_set, "expected", 1000 * factors * options, most_error=0.01)
    tail = FORWARD * np.exp(np.sign(quantity) * SCORE * deviations - deviations**2 / 2)
    assert_within_errors(netting_set, "potential", quantity * factors * (tail - 82.0), most_error=0.02)


def test_a_swap_that_is_part_fixed_is_a_bachelier_option():
    swap = FORWARD_TRADE | {"average": AVERAGE, "payment": 1.1}
    horizons = np.array([0.3, 0.7, 0.85, 1.05, 1.1])
    netting_set = only_set(market(MODELS["bachelier"]), [swap], [*horizons, 1.2])
    seen = np.minimum(TIMES, horizons[:, None])
    deviations = 24.0 * np.sqrt(np.minimum(seen[:, :, None], seen[:, None]).mean(axis=(1, 2)))
    factors = np.exp(-RATE * (1.1 - horizons))
    expected = np.append(factors * bachelier_call(-2.0, deviations), 0.0)
    assert_within_errors(netting_set, "expected", expected, most_error=0.01)
    potential = np.append(factors * (SCORE * deviations - 2.0), 0.0)
    assert_within_errors(netting_set, "potential", potential, most_error=0.02)


def test_two_underlyings_net_by_their_correlation():
    normal = MODELS["bachelier"]
    trades = [FORWARD_TRADE, FORWARD_TRADE | {"underlying": "B", "strike": 69.0, "quantity": -1}]
    netting_set = only_set(two_legs(normal, normal, 0.8), trades, list(HORIZONS))
    deviations = 24.0 * np.sqrt(2 * 0.2 * HORIZONS)
    expected = np.exp(-RATE * (1 - HORIZONS)) * bachelier_call(-1.0, deviations)
    assert_within_errors(netting_set, "expected", expected, most_error=0.01)


def test_a_forward_under_two_factors_has_the_variance_of_its_own_contract():
    netting_set = only_set(market(TWO_FACTOR), [FORWARD_TRADE], list(HORIZONS))
    times = np.linspace(0, HORIZONS, 2001)
    short = 0.35 * np.exp(-1.2 * (1 - times))
    variances = np.trapezoid(short**2 + 0.2**2 + 2 * 0.2 * 0.2 * short, times, axis=0)
    expected = np.exp(-RATE * (1 - HORIZONS)) * black_call(FORWARD, 82.0, np.sqrt(variances))
    assert_within_errors(netting_set, "expected", expected, most_error=0.01)


@pytest.mark.parametrize("conversion", ["daily", "average", "fixed"])
def test_a_converted_forward_is_a_black_option(conversion):
    fx = {"underlying": "EUR_PER_USD", "conversion": conversion}
    forward, vol = 82.0 * 0.9 * np.exp(-0.02), np.sqrt(0.3**2 + 0.25**2 + 2 * 0.5 * 0.3 * 0.25)
    if conversion == "fixed":
        fx["rate"] = 0.9
        forward, vol = 82.0 * 0.9 * np.exp(-0.5 * 0.3 * 0.25), 0.3
    in_market = two_legs() | {"rates": {"EUR": 0.01}}
    netting_set = only_set(in_market, [FORWARD_TRADE | {"fx": fx, "strike": 72.0}], list(HORIZONS))
    expected = np.exp(-0.01 * (1 - HORIZONS)) * black_call(forward, 72.0, vol * np.sqrt(HORIZONS))
    assert netting_set.currency == "EUR"
    assert_within_errors(netting_set, "expected", expected, most_error=0.01)


@pytest.mark.parametrize("model", ["square_root_jumps", "heston", "merton"])
def test_a_forward_on_a_stepped_model_is_an_option_on_the_spot_price(model):
    """Under mean reversion it moves by a share of the spot price's move."""
    in_market = market(MODELS[model], SLOPED)
    netting_set = only_set(in_market, [FORWARD_TRADE | {"strike": 83.0}], list(HORIZONS))
    shares = np.exp(-MODELS[model].get("mean_reversion", 0.0) * (1 - HORIZONS))
    spots = 78.0 + 4.0 * HORIZONS
    if model != "square_root_jumps":
        shares = 82.0 / spots
    options = [
        CALL | {"average": {"times": [time]}, "strike": strike, "payment": 1.0}
        for time, strike in zip(HORIZONS, spots + 1.0 / shares, strict=True)
    ]
    expected = shares * prices(in_market, options) * np.exp(RATE * HORIZONS)
    assert_within_errors(netting_set, "expected", expected, most_error=0.03)


def converted(conversion):
    fx = {"underlying": "EUR_PER_USD", "conversion": conversion}
    return CALL | {"strike": 72.0, "fx": fx | ({"rate": 0.9} if conversion == "fixed" else {})}


@pytest.mark.parametrize(
    ("in_market", "trade"),
    [
        *(pytest.param(market(model, SLOPED), CALL, id=name) for name, model in MODELS.items()),
        pytest.param(market(), CALL | {"kind": "digital", "payout": 10.0}, id="digital"),
        pytest.param(market(), CALL | {"average": AVERAGE | {"mean": "geometric"}}, id="geometric"),
        pytest.param(
            market(), CALL | {"average": {"continuous": True, "start": 0.3, "end": 1.0}}, id="continuous"
        ),
        pytest.param(market(), CALL | {"style": "average_strike", "strike": 0.0}, id="average_strike"),
        pytest.param(two_legs(MODELS["markov"]), converted("fixed"), id="smile_quanto"),
        pytest.param(two_legs(), converted("average"), id="average_rate"),
        pytest.param(two_legs(), SPREAD, id="spread"),
        slow(two_legs(MODELS["markov"]), converted("daily"), id="smile_daily"),
        slow(two_legs(TWO_FACTOR), SPREAD, id="two_factor_spread"),
        slow(two_legs(MODELS["square_root_jumps"]), SPREAD, id="square_root_spread"),
        slow(market(HESTON), CALL | {"kind": "barrier", "barrier": UP_AND_OUT}, id="heston_barrier"),
    ],
)
def test_a_long_option_grows_from_its_price_at_the_rate(in_market, trade):
    netting_set = only_set(in_market, [trade], list(HORIZONS))
    expected = prices(in_market, [trade]) * np.exp(RATE * HORIZONS)
    assert_within_errors(netting_set, "expected", expected, most_error=0.04)


@pytest.mark.parametrize("option", ["call", "put"])
def test_an_options_quantile_is_its_value_at_the_forwards(option):
    trade, horizons = CALL | {"option": option}, np.array([0.2, 0.55])
    netting_set = only_set(market(), [trade], list(horizons), paths=32768)
    score = SCORE if option == "call" else -SCORE
    expected = [
        prices(
            market(forward=FORWARD * np.exp(0.3 * score * time**0.5 - 0.045 * time)),
            [trade | {"average": {"times": [fixing - time for fixing in TIMES]}}],
        )[0]
        for time in horizons
    ]
    assert_within_errors(netting_set, "potential", expected, most_error=0.005)


def values_on_paths(in_market, trades, horizon):
    """The paths of the first block, and the one set's value and changes on each."""
    request = {
        "market": in_market,
        "trades": [x | {"counterparty": "C"} for x in trades],
        "horizons": [horizon],
    }
    calculation = ExposureCalculation(request | {"method": {"kind": "monte_carlo", "paths": 256}}, None)
    piece = calculation.piece(0, lambda _: None)
    paths = calculation._groups[0][1].simulation.paths(range(128), 0, sobol=True)
    return paths, piece["values_0"][0, 0], piece["changes_0"][0, :, 0]


@pytest.mark.parametrize("horizon", [0.3, 0.75])
def test_each_paths_value_is_the_price_on_that_day(horizon):
    trades = [CALL | {"quantity": 2}, CALL | {"option": "put", "strike": 70.0, "quantity": -3}]
    paths, values, _ = values_on_paths(market(), trades, horizon)
    past = sum(time <= horizon for time in TIMES)
    accrued = paths.prices(0)[:past].sum(axis=0) / 5
    forwards = (paths.mean(horizon, 0) - accrued) * 5 / (5 - past)
    for path in range(0, 256, 16):
        average = {"times": [time - horizon for time in TIMES[past:]], "weights": [0.2] * (5 - past)}
        if past:
            average["accrued"] = accrued[path]
        again = prices(market(forward=forwards[path]), [trade | {"average": average} for trade in trades])
        assert values[path] == pytest.approx(again.sum(), abs=0.01)  # a thousandth of a time value


def test_each_paths_value_on_a_smile_is_the_mean_of_the_paths_that_go_on_from_it():
    from gpu_asian.methods.markov.maps import mapped

    paths, values, _ = values_on_paths(market(MODELS["markov"]), [CALL], 0.75)
    weights = paths.simulation.tracks._map_weights[2:]
    driver = paths.states[0.75, "A"][0] * np.sqrt(0.75)
    points, masses = np.polynomial.hermite_e.hermegauss(60)
    for path in range(0, 256, 32):
        # The two first steps are by quadrature, and the last by a fine sum, since the payoff has a kink.
        steps = np.meshgrid(
            points[10:-10:1], points[10:-10:1], np.linspace(-6, 6, 241), indexing="ij", sparse=True
        )
        chances = np.einsum(
            "i,j,k->ijk", masses[10:-10], masses[10:-10], np.exp(-(steps[2].ravel() ** 2) / 2)
        )
        total, moved = paths.prices(0)[:2, path].sum(), driver[path]
        for time, length, step, own in zip(TIMES[2:], (0.05, 0.1, 0.1), steps, weights, strict=True):
            grid = np.linspace(-8, 8, 2001)
            moved = moved + np.sqrt(length) * step
            total = total + FORWARD * np.interp(moved / np.sqrt(time), grid, mapped(own, grid, 1.0)[0])
        expected = np.exp(-RATE * 0.25) * np.average(np.maximum(total / 5 - 82.0, 0.0), weights=chances)
        assert values[path] == pytest.approx(expected, abs=0.004)


@pytest.mark.slow
def test_a_collar_under_heston_is_as_priced_on_each_path():
    horizon, count, generator = 0.5, 200_000, np.random.default_rng(1)
    logs, variances = np.zeros(count), np.full(count, 0.09)
    for _ in range(50):
        own, shared = generator.standard_normal((2, count)) * np.sqrt(variances.clip(0) * 0.01)
        logs += -0.5 * shared + np.sqrt(0.75) * own - variances.clip(0) * 0.005
        variances += 1.5 * (0.12 - variances.clip(0)) * 0.01 + 0.6 * shared
    roots, strikes = np.linspace(0.01, 0.9, 10), np.geomspace(20, 500, 121)
    later = CALL | {"average": {"times": [0.5]}}
    table = [prices(market(HESTON | {"v0": x**2}), [later | {"strike": k} for k in strikes]) for x in roots]
    from scipy.interpolate import RectBivariateSpline

    calls = RectBivariateSpline(roots, strikes, np.array(table))
    growths, vols = np.exp(logs), np.sqrt(variances.clip(1e-4))
    values = growths * (calls.ev(vols, 90 / growths) - 0.8 * calls.ev(vols, 80 / growths))
    european = CALL | {"average": {"times": [1.0]}}
    trades = [european | {"strike": 90.0, "quantity": -1}, european | {"strike": 80.0, "quantity": 0.8}]
    assert_as_sampled(
        only_set(market(HESTON), trades, [horizon], paths=16384), -values[None], most_error=0.02
    )


def tarn_cash(fixed):
    gains = (fixed[0::2] + fixed[1::2]) / 2 - 78.0
    earlier = np.maximum(gains, 0.0).cumsum(axis=0) - np.maximum(gains, 0.0)
    return (earlier < 15.0) * np.where(gains > 0, np.minimum(gains, 15.0 - earlier), 0.5 * gains)


def barrier_cash(fixed, *, knocks_in=False):
    touched = np.maximum.accumulate(fixed, axis=0)[1::2] >= 105.0
    return (touched == knocks_in) * np.maximum((fixed[0::2] + fixed[1::2]) / 2 - 78.0, 0.0)


def accumulator_cash(fixed):
    gains = np.where(fixed > 78.0, 1.0, 0.5) * (fixed - 78.0) * (np.maximum.accumulate(fixed, axis=0) < 105.0)
    return (gains[0::2] + gains[1::2]) / 2


@pytest.mark.parametrize(
    ("terms", "cash"),
    [
        ({"kind": "tarn", "target": 15.0, "leverage": 0.5}, tarn_cash),
        ({"kind": "barrier", "barrier": UP_AND_OUT}, barrier_cash),
        slow(
            {"kind": "barrier", "barrier": UP_AND_OUT | {"effect": "in"}},
            lambda x: barrier_cash(x, knocks_in=True),
        ),
        slow({"kind": "accumulator", "barrier": UP_AND_OUT, "leverage": 0.5}, accumulator_cash),
    ],
)
def test_a_path_dependent_trade_is_as_valued_by_paths_from_each_path(terms, cash):
    from scipy.stats import qmc

    trade = {"underlying": "A", "option": "call", "strike": 78.0, "averages": QUARTERS} | terms
    times, horizons = np.ravel([quarter["times"] for quarter in QUARTERS]), [0.45, 0.7, 0.8]
    outer = ndtri(qmc.Sobol(5, seed=1).random(4096)).T[:, :, None]
    inner = ndtri(qmc.Sobol(5, seed=2).random(128)).T[:, None]
    values = []
    for horizon in horizons:
        past = int((times <= horizon).sum())
        moments = np.insert(times, past, horizon)
        normals = np.broadcast_arrays(*outer[: past + 1], *inner[: 6 - past])
        moves = 0.3 * np.sqrt(np.diff(moments, prepend=0.0))[:, None, None] * normals
        fixed = np.delete(
            FORWARD * np.exp(moves.cumsum(axis=0) - 0.045 * moments[:, None, None]), past, axis=0
        )
        factors = np.exp(-RATE * (times[1::2] - horizon)) * (times[1::2] >= horizon)
        values.append(factors @ cash(fixed).mean(axis=2))
    assert_as_sampled(only_set(market(), [trade], horizons, paths=16384), np.array(values), most_error=0.03)


def test_a_swaption_becomes_its_swap():
    swaption = CALL | {"kind": "swaption", "expiry": 0.5, "average": {"times": [1.0]}}
    netting_set = only_set(market(), [swaption], [0.25, 0.5, 0.8, 1.01], paths=16384)
    at_expiry = FORWARD * np.exp(0.3 * 0.5**0.5 * ndtri((np.arange(200_000) + 0.5) / 200_000) - 0.0225)
    after = np.mean(black_call(at_expiry, 82.0, 0.3 * 0.3**0.5) * (at_expiry > 82.0))
    before = black_call(FORWARD, 82.0, 0.3 * 0.5**0.5)
    expected = np.array([before, before, after, 0.0]) * np.exp(-RATE * np.array([0.75, 0.5, 0.2, 0.0]))
    assert_within_errors(netting_set, "expected", expected, most_error=0.01)


def test_an_option_that_is_exercised_early_is_gone():
    """With two fixings it is taken after the first if that pays more than the European option left."""
    trade = CALL | {"kind": "early_exercise", "option": "put", "average": {"times": [0.5, 1.0]}}
    netting_set = only_set(market(), [trade], [0.25, 0.5, 0.75], paths=16384)
    first = FORWARD * np.exp(0.3 * 0.5**0.5 * ndtri((np.arange(200_000) + 0.5) / 200_000) - 0.0225)
    strikes = np.maximum(164.0 - first, 1e-9)
    waiting = np.exp(-RATE / 2) * (black_call(first, strikes, 0.3 * 0.5**0.5) - first + strikes) / 2
    value = np.maximum(waiting, 82.0 - first).mean()
    left = np.mean(waiting * (waiting > 82.0 - first))
    expected = np.array([value, value, left]) * np.exp(RATE * np.array([-0.25, 0.0, 0.25]))
    assert_within_errors(netting_set, "expected", expected, most_error=0.04)


def wti(model=BLACK):
    contracts = {f"2025-{month:02}": 70.0 + month for month in range(7, 13)}
    fixings = {"2025-06-02": 75.0, "2025-06-03": 76.0}
    underlying = {"forward": {"contracts": contracts}, "model": model, "fixings": fixings}
    return {"valuation_date": "2025-06-04", "rate": RATE, "underlyings": {"CL": underlying}}


def test_listed_contracts_on_dates():
    option = {
        "kind": "listed_option",
        "underlying": "CL",
        "contract": "2025-12",
        "option": "put",
        "strike": 85.0,
    }
    future = {
        "kind": "future",
        "underlying": "CL",
        "contract": "2025-12",
        "strike": 82.0,
        "counterparty": "D",
    }
    begun = {"underlying": "CL", "option": "call", "strike": 76.0, "average": {"period": "2025-06"}}
    trades = [option, future, begun | {"counterparty": "E"}]
    result = run(wti(), trades, ["2025-06-04", "2025-06-20", "2025-06-30"])
    american, margined, average = result.netting_sets
    times = np.array([0, 16, 26]) / 365
    values = prices(wti(), trades)
    assert [x.expected_exposure[0] for x in result.netting_sets] == pytest.approx(values.clip(0), abs=1e-12)
    assert_within_errors(american, "expected", values[0] * np.exp(RATE * times), most_error=0.02)
    assert_within_errors(
        margined, "expected", black_call(82.0, 82.0, 0.3 * times**0.5 + 1e-15), most_error=0.01
    )
    assert "no margin is taken off" in result.results[1].warnings[0]
    assert_within_errors(average, "expected", values[2] * np.exp(RATE * times), most_error=0.01)


def test_the_default_horizons_are_today_and_each_months_end():
    swap = {"kind": "swap", "underlying": "CL", "strike": 78.0, "average": {"period": "2025-08"}}
    result = run(wti(), [swap | {"payment": "2025-09-05"}], None, paths=256)
    assert list(map(str, result.horizons)) == ["2025-06-04", "2025-06-30", "2025-07-31", "2025-08-31"]


@pytest.mark.parametrize("model", [BLACK, TWO_FACTOR], ids=["tables", "regression"])
def test_what_offsets_nets_to_nothing_and_a_sold_option_is_no_exposure(model):
    tarn = CALL | {"kind": "tarn", "target": 10.0}
    parity = [
        CALL,
        CALL | {"option": "put", "quantity": -1},
        FORWARD_TRADE | {"average": AVERAGE, "quantity": -1},
    ]
    books = {"same": [CALL, tarn, CALL | {"quantity": -1}, tarn | {"quantity": -1}], "parity": parity}
    books["sold"] = [CALL | {"quantity": -1}]
    trades = [trade | {"counterparty": name} for name, book in books.items() for trade in book]
    same, by_parity, sold = run(market(model), trades, [0.3, 0.75], paths=1024).netting_sets
    assert same.potential_exposure == same.expected_exposure == same.expected_exposure_errors == [0.0, 0.0]
    assert max(by_parity.potential_exposure) < 1e-3
    assert sold.expected_exposure == [0.0, 0.0]
    assert max(sold.expected_value) < -5


def test_counterparties_currencies_and_unnamed_trades_are_kept_apart():
    sold = FORWARD_TRADE | {"quantity": -1}
    trades = [FORWARD_TRADE, sold | {"counterparty": "c"}, converted("daily")]
    trades += [FORWARD_TRADE | {"counterparty": None}, sold | {"counterparty": None}]
    result = run(two_legs(), trades, [0.5], paths=1024)
    described = [(x.counterparty, x.currency, x.trades) for x in result.netting_sets]
    assert described == [
        ("C", None, [0]),
        ("c", None, [1]),
        ("C", "EUR", [2]),
        (None, None, [3]),
        (None, None, [4]),
    ]
    assert all(x.expected_exposure[0] > 1 for x in result.netting_sets)
    for words in "each is a netting set of its own", "neither netted nor added", "Spell them alike":
        assert any(words in warning for warning in result.warnings)


def test_a_trade_that_fails_is_named_in_its_set():
    trades = [
        CALL,
        CALL | {"id": "bad", "average": {"times": [1.0, 0.5]}},
        CALL | {"id": "lost", "underlying": "Z"},
    ]
    trades.append(FORWARD_TRADE | {"id": "negative", "underlying": "N", "counterparty": "D"})
    in_market = market()
    in_market["underlyings"]["N"] = {"forward": -5.0, "model": BLACK}
    result = run(in_market, trades, [0.5], paths=1024)
    partial, empty = result.netting_sets
    assert (partial.trades, [x.id for x in partial.left_out]) == ([0], ["bad", "lost"])
    assert "leave out bad, lost" in partial.warnings[0]
    assert "bad, lost, negative" in result.warnings[0]
    assert (empty.expected_exposure, empty.failure.code) == (None, "no_trades")
    assert result.results[3].failure.field == "market.underlyings.N.forward"


def test_a_set_whose_underlyings_have_no_joint_law_fails_alone():
    both = [FORWARD_TRADE, FORWARD_TRADE | {"underlying": "B"}]
    trades = [*both, FORWARD_TRADE | {"counterparty": "D"}]
    for in_market, code in (
        (two_legs(HESTON), "outside_model"),
        (two_legs() | {"correlations": []}, "missing_correlation"),
    ):
        result = run(in_market, trades, [0.5], paths=256)
        assert [x.failure and x.failure.code for x in result.netting_sets] == [code, None]
        assert [x.failure and x.failure.code for x in result.results] == [code, code, None]


def test_two_curves_of_two_factors_keep_their_correlation_month_by_month():
    in_market = two_legs(TWO_FACTOR, TWO_FACTOR, 0.9)
    strip = [SPREAD | {"average": {"times": [time]}} for time in (0.5, 1.0, 2.0, 3.0)]
    netting_set = only_set(in_market, strip, [0.4])
    expected = prices(in_market, strip).sum(keepdims=True) * np.exp(RATE * 0.4)
    assert_within_errors(netting_set, "expected", expected, most_error=0.02)
    assert "equal maturities" in netting_set.warnings[0]


def test_independent_stepped_underlyings_do_not_share_their_numbers():
    trades = [
        FORWARD_TRADE | {"strike": 82.0},
        FORWARD_TRADE | {"underlying": "B", "strike": 70.0, "quantity": -1},
    ]
    still = HESTON | {"theta": 0.09, "vol_of_vol": 1e-3}
    netting_set = only_set(two_legs(still, still, 0.0), trades, [0.5])
    exchange = SPREAD | {"strike": 12.0, "average": {"times": [0.5]}, "payment": 1.0}
    in_market = two_legs(correlation=0.0)
    in_market["underlyings"]["A"]["forward"] = 82.0
    expected = prices(in_market, [exchange]) * np.exp(RATE / 2)
    assert_within_errors(netting_set, "expected", expected, most_error=0.03)


def test_one_factor_for_a_long_curve_is_warned_of():
    trades = [FORWARD_TRADE, FORWARD_TRADE | {"average": {"times": [2.0]}, "quantity": -1}]
    assert "one factor moves the whole curve" in run(market(), trades, [0.5], paths=1024).warnings[0]
    assert run(market(TWO_FACTOR), trades, [0.5], paths=1024).warnings == []


def test_blacks_smiles_are_simulated_under_their_joint_model():
    smiles = {"kind": "black", "vol": {"smiles": [SMILE]}}
    result = run(market(smiles), [CALL], [0.5], paths=1024)
    assert "under markov_functional" in result.warnings[0]
    assert result.netting_sets == run(market(MODELS["markov"]), [CALL], [0.5], paths=1024).netting_sets


def test_figures_do_not_depend_on_the_size_of_a_piece(monkeypatch):
    from gpu_asian.risk.exposure import calculation

    trades = [CALL, CALL | {"kind": "digital"}]
    whole = only_set(market(), trades, [0.3, 0.75])
    monkeypatch.setattr(calculation, "PIECE_SAMPLES", groups.PIECE_SAMPLES // 8)
    in_pieces = only_set(market(), trades, [0.3, 0.75])
    for name in (
        "expected_exposure",
        "potential_exposure",
        "expected_exposure_errors",
        "potential_exposure_errors",
    ):
        assert getattr(in_pieces, name) == pytest.approx(getattr(whole, name), rel=1e-9)


def test_rounding_does_not_choose_the_paths_of_two_like_curves():
    """Threads change the last bits of a matrix product, and so does this correlation."""
    legs = [FORWARD_TRADE, FORWARD_TRADE | {"underlying": "B", "strike": 70.0}]
    apart, nearly = (only_set(two_legs(correlation=value), legs, [0.3, 0.6]) for value in (0.0, 1e-14))
    assert nearly.potential_exposure == pytest.approx(apart.potential_exposure, rel=1e-9)


def test_progress_rises_to_one_and_can_stop_the_work():
    request = {"market": market(), "trades": [CALL], "horizons": [0.3, 0.75]}
    shares = []
    gpu_asian.exposure(request, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == pytest.approx(1.0)

    def stop(share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gpu_asian.exposure(request, progress=stop)


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"horizons": [0.5, 0.25]}, "horizons[1]"),
        ({"horizons": [-0.5]}, "horizons[0]"),
        ({"horizons": ["2025-01-01"]}, "market.valuation_date"),
        ({"quantile": 95}, "quantile"),
        ({"greeks": ["delta"]}, "greeks"),
        ({"method": {"kind": "pde"}}, "method.kind"),
        ({"method": {"kind": "monte_carlo", "tolerance": 0.1}}, "method.tolerance"),
        ({"method": {"kind": "monte_carlo", "paths": 10}}, "method.paths"),
        ({"method": {"kind": "monte_carlo", "paths": 10**9}}, "method.paths"),
    ],
)
def test_a_bad_request_names_its_field(fields, field):
    with pytest.raises(InputError) as raised:
        gpu_asian.exposure({"market": market(), "trades": [CALL], "horizons": [0.5]} | fields)
    assert raised.value.field == field


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method"),
    [
        (BLACK, {}),
        (BLACK, {"sequence": "pseudo", "antithetic": False}),
        (BLACK | {"correlation_decay": 1e-4}, {}),
    ],
    ids=["tables", "plain_paths", "regression"],
)
def test_two_errors_cover_the_truth_nineteen_times_in_twenty(model, method):
    horizons, scores = np.array([0.1, 0.3, 0.55]), []
    expected = prices(market(), [CALL]) * np.exp(RATE * horizons)
    potential = [
        prices(
            market(forward=FORWARD * np.exp(0.3 * SCORE * time**0.5 - 0.045 * time)),
            [CALL | {"average": {"times": [fixing - time for fixing in TIMES]}}],
        )[0]
        for time in horizons
    ]
    for seed in range(60):
        settings = {"kind": "monte_carlo", "paths": 4096, "seed": seed} | method
        figures = only_set(market(model), [CALL], list(horizons), method=settings)
        misses = np.array(
            [figures.expected_exposure - expected, np.subtract(figures.potential_exposure, potential)]
        )
        scores.append(abs(misses) / [figures.expected_exposure_errors, figures.potential_exposure_errors])
    assert np.mean(np.array(scores) < 2, axis=(0, 2)).min() > 0.9
    assert np.mean(np.array(scores) < 0.25, axis=(0, 2)).max() < 0.6  # nor are they many times too wide
