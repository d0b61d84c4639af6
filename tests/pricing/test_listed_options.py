"""The exchange's options on futures."""

from datetime import date

import numpy as np
import pytest
from scipy.stats import norm

import gpu_asian
from support.levy import psi
from support.machine import shared

RATE, VOL, FORWARD = 0.06, 0.3, 80.0
YEARS = (date(2026, 2, 17) - date(2025, 1, 6)).days / 365  # to the expiry of CL's March 2026 options
BLACK = {"kind": "black", "vol": VOL}


def market(model=BLACK, name="CL", **fields):
    curve = {"contracts": {"2025-03": 82, "2026-03": FORWARD}}
    return {
        "valuation_date": "2025-01-06",
        "rate": RATE,
        "underlyings": {name: {"forward": curve, "model": model}},
    } | fields


def listed(option, strike, name="CL", **terms):
    return {
        "kind": "listed_option",
        "underlying": name,
        "contract": "2026-03",
        "option": option,
        "strike": strike,
    } | terms


def priced(market, *trades, **fields):
    return gpu_asian.price({"market": market, "trades": trades, **fields}).results


def black_put(strike, years):
    deviation = VOL * years**0.5
    d = np.log(FORWARD / strike) / deviation + deviation / 2
    return strike * norm.cdf(deviation - d) - FORWARD * norm.cdf(-d)


def by_differences(sign, strike, variance_rate, lowest=0.0, highest=320.0, nodes=401, rate=RATE):
    """The value, delta and gamma from an explicit scheme, given dF^2 / dt at a time and some prices."""
    prices, gap = np.linspace(lowest, highest, nodes, retstep=True)
    steps = int(1.1 * YEARS * variance_rate(YEARS, prices).max() / gap**2)
    gains = np.maximum(sign * (prices - strike), 0.0)
    values = gains + gap / 12 * (abs(prices - strike) < gap / 2)
    for time in (np.arange(steps)[::-1] + 0.5) * YEARS / steps:
        values[1:-1] += variance_rate(time, prices[1:-1]) / 2 * np.diff(values, 2) / gap**2 * YEARS / steps
        values = np.maximum(values * np.exp(-rate * YEARS / steps), gains)
    below, value, above = values[abs(prices - FORWARD) < 1.5 * gap]
    return value, (above - below) / (2 * gap), (above - 2 * value + below) / gap**2


def two_factor_variance(time, prices):
    short = 0.4 * np.exp(-2 * (YEARS + 3 / 365 - time))
    return (short**2 + 0.15**2) * prices**2


MODELS = {
    "black": (BLACK, lambda _, prices: (VOL * prices) ** 2),
    "markov_functional": ({"kind": "markov_functional", "vol": VOL}, lambda _, prices: (VOL * prices) ** 2),
    "bachelier": ({"kind": "bachelier", "vol": 20}, lambda _, prices: 400 + 0 * prices),
    "square_root": ({"kind": "square_root", "sigma": 2.7}, lambda _, prices: 2.7**2 * prices),
    "two_factor": (
        {"kind": "two_factor", "short_vol": 0.4, "long_vol": 0.15, "mean_reversion": 2, "correlation": 0},
        two_factor_variance,
    ),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("option", "strike"), [("put", 100), ("call", 80)])
def test_an_american_option_against_finite_differences(name, option, strike):
    model, variance_rate = MODELS[name]
    flat = market(model)
    flat["underlyings"]["CL"]["forward"]["contracts"]["2025-03"] = FORWARD
    trades = listed(option, strike), listed(option, strike, exercise="european")
    american, european = priced(flat, *trades, greeks=["delta", "gamma"])
    value, delta, gamma = by_differences(1 if option == "call" else -1, strike, variance_rate)
    assert american.price == pytest.approx(value, abs=3e-4 + american.error_estimate)
    assert american.error_estimate < (american.price - european.price) / (1 if name == "square_root" else 10)
    assert american.greeks.delta == pytest.approx(delta, abs=4e-3)
    assert american.greeks.gamma == pytest.approx(gamma, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("strike", [60, 80, 100])
def test_under_heston_the_error_covers_the_use_of_blacks_tree(strike):
    model = {"kind": "heston", "v0": 0.09, "theta": 0.09, "kappa": 2, "vol_of_vol": 0.6, "rho": -0.5}
    american, european = priced(
        market(model), listed("put", strike), listed("put", strike, exercise="european")
    )
    logs, log_gap = np.linspace(-2, 2, 161, retstep=True)
    variances, gap = np.linspace(0, 0.75, 51, retstep=True)
    gains = np.maximum(strike - FORWARD * np.exp(logs), 0)[:, None] + 0 * variances
    values, steps = np.array([gains, gains]), 4000
    for _ in range(steps):
        padded = np.pad(values, [(0, 0), (0, 0), (1, 1)], "reflect", reflect_type="odd")
        by_log, by_variance = np.gradient(values, log_gap, axis=1), np.gradient(values, gap, axis=2)
        change = 0.18 * np.diff(padded, 2) / gap**2 - 0.3 * np.gradient(by_log, gap, axis=2) - by_log / 2
        change[:, 1:-1] += np.diff(values, 2, axis=1) / log_gap**2 / 2
        change = variances * change + 2 * (0.09 - variances) * by_variance - RATE * values
        values[:, 1:-1] += change[:, 1:-1] * YEARS / steps
        values[0] = np.maximum(values[0], gains)
    premium = values[0, 80, 6] - values[1, 80, 6]
    assert american.price - european.price == pytest.approx(premium, abs=american.error_estimate)
    assert american.error_estimate < premium


@pytest.mark.parametrize(("strike", "jump_mean"), [(100, 0.5), (65, -0.5)])
def test_with_jumps_the_error_covers_the_use_of_blacks_tree(strike, jump_mean):
    model = {"kind": "merton", "vol": 0.1, "intensity": 0.5, "jump_mean": jump_mean, "jump_vol": 0.2}
    american, european = priced(
        market(model), listed("put", strike), listed("put", strike, exercise="european")
    )
    points, steps = 4096, 100
    logs, gap = np.linspace(-8, 8, points, endpoint=False, retstep=True)
    u = 2 * np.pi * np.fft.rfftfreq(points, gap)
    one_step = np.exp((psi(model, u) - 1j * u * psi(model, -1j) - RATE) * YEARS / steps)
    gains = np.maximum(strike - FORWARD * np.exp(logs), 0)
    values = np.array([gains, gains])
    for _ in range(steps):
        values = np.fft.irfft(np.fft.rfft(values) * one_step)
        values[0] = np.maximum(values[0], gains)
    assert european.price == pytest.approx(values[1, points // 2], abs=1e-3)
    assert abs(american.price - values[0, points // 2]) <= american.error_estimate + 1e-3
    assert american.error_estimate < RATE * YEARS * european.price


def test_rho_and_theta_are_those_of_the_american_price():
    [result] = priced(market(), listed("put", 100), greeks=["rho", "theta"])
    up, down = (
        by_differences(-1, 100, MODELS["black"][1], nodes=161, rate=RATE + x)[0] for x in (0.01, -0.01)
    )
    assert result.greeks.rho == pytest.approx((up - down) / 2, rel=0.01)
    [tomorrow] = priced(market(valuation_date="2025-01-07"), listed("put", 100))
    assert result.greeks.theta == pytest.approx(tomorrow.price - result.price, rel=1e-9)


def test_a_european_is_discounted_from_its_expiry_and_brents_are_margined():
    [european] = priced(market(), listed("put", 90, exercise="european", lots=2))
    assert european.value == pytest.approx(2000 * np.exp(-RATE * YEARS) * black_put(90, YEARS), rel=1e-12)
    [brent] = priced(market(name="BRN"), listed("put", 90, "BRN"), greeks=["rho"], explain=True)
    years = (date(2026, 1, 27) - date(2025, 1, 6)).days / 365
    assert (brent.price, brent.greeks.rho) == (pytest.approx(black_put(90, years), rel=1e-12), 0)


def test_early_exercise_is_worth_the_intrinsic_value_deep_in_the_money_and_nothing_with_no_interest():
    deep, negative = priced(market(), listed("put", 400), listed("call", -5))
    assert (deep.price, negative.price) == (pytest.approx(320), pytest.approx(85))
    [result] = priced(market(rate=-0.01), listed("put", 90))
    assert result.price == pytest.approx(np.exp(0.01 * YEARS) * black_put(90, YEARS), rel=1e-12)


@pytest.mark.parametrize("model", ["black", "markov_functional"])
def test_a_calibrated_market_gives_back_the_exchanges_settlements(model):
    report = shared("market/nymex_settlements_2020-07-22.txt")
    quotes = [
        x for x in gpu_asian.read_options(report, "CL").value if x["contract"] in ("2021-06", "2021-12")
    ]
    crude = {"forward": gpu_asian.read_curve(report, "CL").value}
    given = {"valuation_date": "2020-07-22", "rate": 0.05, "underlyings": {"CL": crude}}
    fit = gpu_asian.calibrate({"market": given, "model": model, "quotes": quotes})
    used = [(quote, x) for quote, x in zip(quotes, fit.quotes, strict=True) if not x.dropped]
    results = priced(fit.market, *(listed(x["option"], x["strike"], contract=x["contract"]) for x, _ in used))
    assert max(x.early_exercise for _, x in used) > 0.05
    assert [x.price for x in results] == pytest.approx([x.model_price for _, x in used], abs=2e-3)


@pytest.mark.parametrize(
    ("terms", "field", "code"),
    [
        ({"contract": "2025-01"}, "contract", "expired"),
        ({"underlying": "X"}, "contract", "invalid"),
        ({"underlying": None, "legs": [{"underlying": "CL", "weight": 2}]}, "legs", "invalid"),
    ],
)
def test_what_is_no_live_listed_option_fails(terms, field, code):
    both = market()
    both["underlyings"]["X"] = {"forward": 80, "model": BLACK}
    [result] = priced(both, listed("put", 80) | terms)
    assert (result.failure.field, result.failure.code[: len(code)]) == (f"trades[0].{field}", code)
