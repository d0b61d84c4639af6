"""Markets and trades for the tests of exposure."""

import numpy as np

import gpu_asian

RATE = 0.05
FORWARD = 80.0
SMILE = {"expiry": 1.0, "moneyness": [0.6, 0.8, 1.0, 1.2, 1.5], "vols": [0.46, 0.37, 0.32, 0.30, 0.33]}
BLACK = {"kind": "black", "vol": 0.3}
TWO_FACTOR = {
    "kind": "two_factor",
    "short_vol": 0.35,
    "long_vol": 0.2,
    "mean_reversion": 1.2,
    "correlation": 0.2,
}
HESTON = {"kind": "heston", "v0": 0.09, "kappa": 1.5, "theta": 0.12, "vol_of_vol": 0.6, "rho": -0.5}
MODELS = {
    "black": BLACK,
    "black_curve": {"kind": "black", "vol": {"times": [0.5, 1.5], "values": [0.4, 0.3]}},
    "black_decay": BLACK | {"correlation_decay": 0.3},
    "bachelier": {"kind": "bachelier", "vol": 24.0},
    "two_factor": TWO_FACTOR,
    "markov": {"kind": "markov_functional", "vol": {"smiles": [SMILE]}},
    "markov_two_factors": {
        "kind": "markov_functional",
        "vol": {"smiles": [SMILE]},
        "mean_reversion": 1.0,
        "long_vol_ratio": 0.5,
    },
    "square_root": {"kind": "square_root", "vol": 0.3},
    "square_root_jumps": {
        "kind": "square_root",
        "vol": 0.3,
        "mean_reversion": 1.5,
        "jumps": {"intensity": 2.0, "mean": 6.0},
    },
    "heston": HESTON,
    "merton": {"kind": "merton", "vol": 0.25, "intensity": 1.5, "jump_mean": -0.08, "jump_vol": 0.12},
    "nig": {"kind": "nig", "alpha": 12.0, "beta": -3.0, "delta": 1.0},
}
TIMES = [0.6, 0.7, 0.8, 0.9, 1.0]
AVERAGE = {"times": TIMES}
QUARTERS = [{"times": [start + 0.1, start + 0.2]} for start in (0.3, 0.55, 0.8)]
CALL = {"underlying": "A", "option": "call", "strike": 82.0, "average": AVERAGE}


def market(model=BLACK, forward=FORWARD, **others):
    """Of one underlying, A."""
    return {"rate": RATE, "underlyings": {"A": {"forward": forward, "model": model}}} | others


def two_legs(first=BLACK, second=BLACK, correlation=0.6, rate_correlation=0.5):
    """Of A, B and an exchange rate."""
    underlyings = {
        "A": {"forward": {"times": [0.0, 2.0], "values": [78.0, 86.0]}, "model": first},
        "B": {"forward": 70.0, "model": second},
        "EUR_PER_USD": {"forward": {"spot": 0.9, "carry": -0.02}, "model": {"kind": "black", "vol": 0.25}},
    }
    pairs = {("A", "B"): correlation, ("A", "EUR_PER_USD"): rate_correlation, ("B", "EUR_PER_USD"): 0.2}
    correlations = [{"between": pair, "value": value} for pair, value in pairs.items()]
    return {"rate": RATE, "underlyings": underlyings, "correlations": correlations}


def run(in_market, trades, horizons, paths=4096, seed=0, **others):
    """The result, with every trade that names no counterparty under the same one."""
    method = {"kind": "monte_carlo", "paths": paths, "seed": seed}
    named = [{"counterparty": "C"} | trade for trade in trades]
    request = {"market": in_market, "trades": named, "horizons": horizons, "method": method}
    return gpu_asian.exposure(request | others)


def only_set(*arguments, **named):
    """As `run`, where there is one netting set and nothing fails."""
    result = run(*arguments, **named)
    assert [trade.failure for trade in result.results if trade.failure] == []
    [netting_set] = result.netting_sets
    return netting_set


def assert_within_errors(netting_set, measure, expected, *, most_error, slack=0.0):
    """The figures are within four errors, which are themselves within a share of the largest figure."""
    figures = np.array(getattr(netting_set, f"{measure}_exposure"))
    errors = np.array(getattr(netting_set, f"{measure}_exposure_errors"))
    largest = np.max(np.abs(expected))
    assert np.all(errors <= most_error * largest), errors / largest
    assert np.all(abs(figures - expected) <= 4 * errors + slack + 1e-9 * largest), (figures, expected, errors)
