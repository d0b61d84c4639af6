"""The Greeks that simulated paths give with their price, against differences and exact values."""

from unittest import mock

import numpy as np
import pytest
from scipy.stats import norm

import gpu_asian
from gpu_asian.pricing.greeks import measures, measuring
from gpu_asian.pricing.greeks.revaluing import Revaluer
from support.bumps import WTI, on_wti, slopes, wti
from support.gradients import FIRST_ORDER
from support.markov import smiling
from support.paths import contract, level
from support.requests import bachelier, black, day, heston, market, simulation, spiky, square_root


def slowly(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


DELTAS = ["delta", "delta_by_contract"]
SMILES = black(
    {
        "smiles": [
            {"contract": month, "strikes": [60, 72, 80, 95, 110], "vols": [0.4, 0.33, 0.3, 0.29, 0.31]}
            for month in list(WTI)[::2]
        ]
    }
)
BY_CONTRACT = black({"contracts": {month: 0.34 - 0.02 * i for i, month in enumerate(list(WTI)[::2])}})
TWO_FACTORS = {
    "kind": "two_factor",
    "short_vol": 0.25,
    "long_vol": 0.2,
    "mean_reversion": 1.5,
    "correlation": 0.3,
}
MERTON = {"kind": "merton", "vol": 0.25, "intensity": 2.0, "jump_mean": -0.05, "jump_vol": 0.1}
# Today's price is not yet in. Each month has a fixing on either side of its roll.
PERIODS = [
    {"dates": [day(0), "2024-04-10", "2024-04-17", "2024-04-26"]},
    {"dates": ["2024-05-08", "2024-05-10", "2024-05-14", "2024-05-28"]},
    {"dates": ["2024-06-05", "2024-06-12", "2024-06-26"]},
]


def on_crude(kind, strike=83.0, option="call", **more):
    return contract(kind, strike, option, **{"underlying": "CL", "averages": PERIODS} | more)


TARN = on_crude("tarn", target=7, leverage=2, last_gain="full")
BARRIER = on_crude("barrier", barrier=level(96))
ACCUMULATOR = on_crude("accumulator", 80, leverage=2, barrier=level(94))


def figures_of(request, backend=None):
    """The value and the error of each Greek and bucket, of each period and of the whole."""
    figures = {}
    for number, whole in enumerate(gpu_asian.price(request, backend).results):
        assert not whole.failure, whole.failure
        for period, result in enumerate([whole, *(whole.months or ())]):
            for name in request["greeks"]:
                greek, errors = getattr(result.greeks, name), result.greeks.errors
                if isinstance(greek, float):
                    figures[number, period, name] = greek, getattr(errors, name) if errors else 0.0
                for bucket in greek if isinstance(greek, list) else ():
                    key = str(bucket.model_dump(exclude={"value", "error", "lots"}, exclude_none=True))
                    figures[number, period, name, key] = bucket.value, bucket.error or 0.0
    return figures


def by_paths(request, moves=0):
    with mock.patch.object(Revaluer, "value", autospec=True, side_effect=Revaluer.value) as revalued:
        figures = figures_of(request)
    assert revalued.call_count == moves
    return figures


def by_differences(request):
    with mock.patch.object(measuring, "GREEKS", frozenset()):
        return figures_of(request)


def assert_within_errors(ours, theirs, most_error):
    """To four standard errors, each of which is at most this share of the trade's largest such figure."""
    for key in {*ours, *theirs}:
        (value, error), (expected, their_error) = (side.get(key, (0.0, 0.0)) for side in (ours, theirs))
        largest = max(abs(x) for other, (x, _) in theirs.items() if (other[0], other[2]) == (key[0], key[2]))
        assert abs(value - expected) <= 4 * np.hypot(error, their_error) + 1e-4 * largest, key
        assert error <= most_error * largest, key


def check(market, trades, greeks=FIRST_ORDER, moves=0, paths=2**15, most_error=0.08, **more):
    request = {"market": market, "trades": trades, "greeks": greeks, "method": simulation(paths), **more}
    assert_within_errors(by_paths(request, moves), by_differences(request), most_error)


@pytest.mark.parametrize("model", [BY_CONTRACT, *slowly(TWO_FACTORS, bachelier(), SMILES)])
def test_payoffs_that_jump(model):
    check(wti(model), [TARN, BARRIER, ACCUMULATOR])


@pytest.mark.slow
def test_payoffs_that_jump_on_stored_maps_by_each_quote(monkeypatch):
    monkeypatch.setattr(
        measures, "_SIMULATED_VOL", 0.003
    )  # one quote bends a short smile within the usual step
    trades = [
        TARN | {"last_gain": "none", "average": {"period": "2024-Q2"}, "averages": None},
        on_crude("barrier", 86, "put", barrier=level(76, "down", "in", on="average")),
        ACCUMULATOR,
    ]
    greeks = [*FIRST_ORDER, "vega_by_quote", "skew_by_expiry"]
    model = smiling(mean_reversion=0.5, long_vol_ratio=0.7)
    check(wti(model), trades, greeks, paths=2**16)


@pytest.mark.slow
@pytest.mark.parametrize("model", [heston(), square_root(), MERTON])
def test_other_models_have_every_delta_in_one_pass(model):
    check(wti(model), [TARN, BARRIER], DELTAS)
    check(wti(model), [TARN], ["vega"], moves=2, paths=2**12, most_error=0.2)


@pytest.mark.slow
def test_volatilities_by_expiry_leave_only_their_vega_to_differences():
    expiries, smile = ["2024-05-15", "2024-07-17"], SMILES["vol"]["smiles"][0]
    smiles = [{"expiry": expiry, "strikes": smile["strikes"], "vols": smile["vols"]} for expiry in expiries]
    for vol in ({"dates": expiries, "values": [0.34, 0.3]}, {"smiles": smiles}):
        check(wti(black(vol)), [TARN], [*DELTAS, "vega"], moves=2)


def test_a_period_that_closes_today_moves_the_later_ones():
    periods = [{"dates": [day(-1), day(0)]}, *PERIODS[1:]]
    trades = [trade | {"averages": periods} for trade in (TARN, BARRIER, ACCUMULATOR)]
    check(wti(black()), trades, DELTAS)


def with_others(crude):
    base = wti(crude)
    fixings = base["underlyings"]["CL"]["fixings"]
    ulsd = {
        "forward": {"contracts": {month: price / 32 for month, price in WTI.items()}},
        "model": black(0.28),
        "fixings": dict.fromkeys(fixings, 2.6),
    }
    euro = {
        "forward": {"spot": 0.92, "carry": -0.01},
        "model": black(0.2),
        "fixings": dict.fromkeys(fixings, 0.93),
    }
    pairs = {("CL", "HO"): 0.85, ("CL", "EUR"): -0.5, ("HO", "EUR"): -0.3}
    return base | {
        "underlyings": base["underlyings"] | {"HO": ulsd, "EUR": euro},
        "correlations": [{"between": list(pair), "value": value} for pair, value in pairs.items()],
    }


DAILY = {"underlying": "EUR"}
QUANTO = DAILY | {"conversion": "fixed", "rate": 0.9}
AT_THE_AVERAGE = DAILY | {"conversion": "average"}


@pytest.mark.parametrize("model", slowly(black(), SMILES))
def test_spreads_and_conversions_of_payoffs_that_jump(model):
    trades = [
        on_crude("barrier", 25, underlying="HO-CL", barrier=level(36)),
        on_crude("accumulator", 75, barrier=level(88), fx=DAILY),
        on_crude("barrier", 76, barrier=level(90), fx=DAILY),
        on_crude("tarn", 74, target=7, fx=QUANTO),
        on_crude("tarn", 76, target=7, fx=AT_THE_AVERAGE, averages=PERIODS[1:]),
    ]
    check(with_others(model), trades, most_error=0.2)


PLAIN = [
    on_wti("2024-04", 85, "put"),
    on_wti("2024-07", 88),
    on_wti("2024-06", 1, style="average_strike"),
    on_wti(PERIODS[0], 27, underlying="HO-CL"),
    on_wti("2024-07", 72, "put", fx=QUANTO),
]


@pytest.mark.parametrize("model", [SMILES, *slowly(black(), smiling())])
def test_plain_options_have_the_greeks_of_the_exact_methods(model):
    converted = [] if model is SMILES else [on_wti(PERIODS[0], 78, fx=DAILY)]
    request = {
        "market": with_others(model),
        "trades": PLAIN + converted,
        "greeks": [*FIRST_ORDER, "vega_by_quote"],
    }
    assert_within_errors(by_paths(request | {"method": simulation(2**15)}), by_differences(request), 0.03)


def test_cash_prices_and_a_sloping_curve_are_read_day_by_day():
    prompts = {"2024-04": 9000.0, "2024-05": 9100.0, "2024-06": 9300.0, "2024-09": 9350.0}
    copper = market(black(), {"contracts": prompts}, today=day(0), name="CA")
    check(copper, [contract("tarn", 9100, underlying="CA", averages=PERIODS[1:], target=600)])
    check(
        market(black(), {"spot": 80, "carry": 0.2}),
        [contract("barrier", barrier=level(105))],
        ["delta", "vega"],
    )


@pytest.mark.parametrize(
    ("model", "trade"),
    [
        (spiky(), contract("tarn", target=9)),  # the forwards are in its coefficients
        (black(), contract("barrier", 90, "put", barrier=level(90))),  # no room to spread the jump
        (
            black(),
            {"underlying": "X", "option": "call", "strike": 160, "average": {"times": [0.5]}},
        ),  # too rare
        (black(0.0), contract("tarn", 70, target=100)),
    ],
)
def test_what_paths_cannot_give_is_left_to_differences(model, trade):
    request = {"market": market(model), "trades": [trade], "greeks": DELTAS, "method": simulation(2**11)}
    assert figures_of(request) == by_differences(request)


def test_the_greeks_are_the_same_on_every_backend(backend):
    request = {
        "market": wti(smiling()),
        "trades": [BARRIER],
        "greeks": FIRST_ORDER,
        "method": simulation(1024),
    }
    ours, theirs = figures_of(request, backend), figures_of(request, "numpy")
    assert ours.keys() == theirs.keys()
    for key, figures in ours.items():
        assert figures == pytest.approx(theirs[key], abs=1e-4)


def two_period_value(kind, forward, vol):
    """Of the mean of two periods with a fixing each, at 0.25 and 0.5. The first is integrated out."""
    strike, limit, deviation = 78.0, 90.0, vol * 0.5

    def call_and_digital(price, at):
        score = np.log(price / at) / deviation - deviation / 2
        return price * norm.cdf(score + deviation) - at * norm.cdf(score), norm.cdf(score)

    nodes, weights = np.polynomial.legendre.leggauss(60)
    edges = np.log(np.array([20.0, strike, limit]) / forward) / deviation + deviation / 2
    halves = np.diff(edges)[:, None] / 2
    scores = edges[:-1, None] + halves * (1 + nodes)
    first = forward * np.exp(deviation * scores - deviation**2 / 2)
    gains = np.maximum(first - strike, 0)
    second_limit = limit - gains if kind == "tarn" else limit
    beyond, chance = call_and_digital(first, second_limit)
    second = call_and_digital(first, strike)[0] - beyond - (second_limit - strike) * chance
    if kind == "tarn":
        gains, second = gains + np.minimum(first - strike, 0), second - call_and_digital(first, strike)[0]
        second += first - strike
    return ((gains + second) * norm.pdf(scores) * halves * weights).sum() / 2


@pytest.mark.slow
@pytest.mark.parametrize("paths", [2**14, 2**19])
@pytest.mark.parametrize("kind", ["barrier", "tarn"])
def test_errors_cover_the_exact_greeks_with_the_smoothings_bias(native, kind, paths):
    terms = {"target": 12, "last_gain": "none"} if kind == "tarn" else {"barrier": level(90)}
    trade = contract(kind, 78, averages=[{"times": [0.25]}, {"times": [0.5]}], **terms)
    exact = {
        "delta": slopes(lambda move: two_period_value(kind, 80 + move, 0.3), 0.05)[0],
        "vega": slopes(lambda move: two_period_value(kind, 80, 0.3 + move), 1e-3)[0] / 100,
    }
    scores = {name: [] for name in exact}
    for seed in range(60):
        request = {"market": market(black()), "trades": [trade], "greeks": list(exact)}
        figures = figures_of(request | {"method": simulation(paths, seed=seed)})
        for name, expected in exact.items():
            value, error = figures[0, 0, name]
            scores[name].append((value - expected) / error)
    for name in exact:
        assert np.mean(np.abs(scores[name]) < 2) >= 0.88  # 95% less two standard errors of 60 runs
        assert np.sqrt(np.mean(np.square(scores[name]))) > 0.2  # a sum of two periods' errors is cautious


@pytest.mark.parametrize("barrier", [level(80.2), level(79.8, "down")])
def test_no_difference_takes_todays_price_across_the_barrier(barrier):
    """Today's fixing has not touched. The only other one pays its gain on the same side of the barrier."""
    strike, time = 70.0, 0.1

    def value(forward, vol=0.3):
        deviation = vol * time**0.5

        def beyond(at):  # the last price's gain, where it is above this
            score = np.log(forward / at) / deviation - deviation / 2
            return forward * norm.cdf(score + deviation) - strike * norm.cdf(score)

        above = beyond(barrier["level"])
        last = above if barrier["direction"] == "down" else forward - strike - above
        return (forward - strike + last) / 2

    trade = contract("accumulator", strike, average={"times": [0.0, time]}, barrier=barrier)
    delta, gamma = slopes(lambda move: value(80 + move), 0.01)[:2]
    vanna = slopes(lambda move: value(80.01, 0.3 + move) - value(79.99, 0.3 + move), 1e-3)[0] / 2
    exact = {"delta": delta, "gamma": gamma, "vanna": vanna}
    request = {"market": market(black()), "trades": [trade], "greeks": list(exact)}
    figures = by_differences(request | {"method": simulation(2**15)})
    for name, expected in exact.items():
        figure, error = figures[0, 0, name]
        assert abs(figure - expected) < 4 * error < 0.1, name
