"""Simulation's 95% intervals hold the exact price about 95% of the time, and float32 leaves no bias."""

from typing import get_args

import numpy as np
import pytest

from gpu_asian.backends.interface import Scheme
from support.markov import TWO_FACTORS, futures, futures_market, smiling
from support.requests import (
    bachelier,
    black,
    book,
    day,
    gridded,
    heston,
    market,
    simulation,
    spiky,
    square_root,
    trade,
)

YEAR = np.arange(1, 253) / 252
FORTNIGHTS = np.arange(1, 27) / 26
STRIKES = [40.0, 60.0, 80.0, 100.0, 130.0, 180.0]  # the ends are over three deviations out
SEEDS = 400  # which measure a coverage of 95% to 1.1%
MODELS = pytest.mark.parametrize("model", [black(0.35), square_root(0.35)], ids=["black", "square_root"])


def over_seeds(given, method):
    """Each strike's share of intervals that cover, and its bias over its scatter."""
    runs = [gridded(*given, method | {"seed": seed}) for seed in range(SEEDS)]
    misses = np.concatenate([run.prices for run in runs]) - gridded(*given).prices
    covered = abs(misses) < 1.96 * np.concatenate([run.error_estimates for run in runs])
    return covered.mean(axis=0), misses.mean(axis=0) / np.maximum(misses.std(axis=0), 1e-300)


@MODELS
@pytest.mark.parametrize(
    "method",
    [
        simulation(4096),
        simulation(4096, sequence="pseudo"),
        simulation(5000, sequence="sobol", control_variate=False),
        pytest.param(simulation(65_536), marks=pytest.mark.slow),
    ],
    ids=["default", "pseudo", "no control", "longer"],
)
def test_intervals_cover_at_every_strike(native, model, method):
    covered, bias = over_seeds((market(model), [FORTNIGHTS], STRIKES), method)
    assert covered.min() > 0.915
    # Far out, the allowance for paths too rare to have come up widens them. Near the money it must not.
    assert 0.93 < covered[1:4].mean() < 0.98
    assert abs(bias[1:4]).max() < 0.2


def near_the_money(centre, times=(0.1, 0.2, 0.3), **terms):
    return [trade(list(times), centre + offset, **terms) for offset in (-5, 0, 6)]


def two_prices(first, second):
    underlyings = {"X": {"forward": 80.0, "model": first}, "Y": {"forward": 76.0, "model": second}}
    return {"underlyings": underlyings, "correlations": [{"between": ["X", "Y"], "value": 0.7}]}


SPREADS = near_the_money(
    4, underlying=None, legs=[{"underlying": "X", "weight": 1}, {"underlying": "Y", "weight": -1}]
)
SMILES = futures_market(X=futures(smiling(**TWO_FACTORS)), Y=futures(black(), 76.0))
# Each takes the stepper that its name begins with, and `auto` prices it with no simulation;
# or where a Heston price needs one, with 32 times the paths, on shorter steps.
STEPPERS = {
    "black": (market(black()), near_the_money(80)),
    "square_root": (market(square_root()), near_the_money(80)),
    "gaussian normal": (market(bachelier()), near_the_money(80)),
    "gaussian floating": (market(black()), near_the_money(0, style="average_strike")),
    "affine jumps": (market(spiky()), near_the_money(80)),
    "affine floating": (market(square_root()), near_the_money(0, style="average_strike")),
    "basket lognormal": (two_prices(black(), black(0.4)), SPREADS),
    "basket normal": (two_prices(bachelier(), bachelier(30.0)), SPREADS),
    "heston": (market(heston()), near_the_money(80, times=(0.25, 0.5, 0.75, 1.0))),
    "heston_basket": (two_prices(heston(), black(0.4)), SPREADS),
    "levy": (market({"kind": "nig", "alpha": 8.0, "beta": -2.0, "delta": 0.6}), near_the_money(80)),
    "mapped average": (
        SMILES,
        [trade({"dates": [day(40), day(80), day(125)]}, strike) for strike in (70, 80, 90)],
    ),
    "mapped spread": (
        SMILES,
        [spread | {"average": {"dates": ["2024-06-10", "2024-06-25"]}} for spread in SPREADS],
    ),
}
PLAIN = {"sequence": "pseudo", "control_variate": False}


def test_every_stepper_has_its_intervals_measured():
    assert {name.split()[0] for name in STEPPERS} == set(get_args(Scheme))


@pytest.mark.parametrize("settings", [{}, PLAIN], ids=["default", "plain"])
@pytest.mark.parametrize("name", STEPPERS)
def test_each_steppers_errors_are_the_size_of_its_misses(native, monkeypatch, name, settings):
    exact_prices, _ = book(*STEPPERS[name])
    schemes = set()
    simulate = type(native).simulate

    def watched(backend, job, *arguments):
        schemes.add(job.scheme)
        return simulate(backend, job, *arguments)

    monkeypatch.setattr(type(native), "simulate", watched)
    runs = [book(*STEPPERS[name], simulation(8192, seed=seed, **settings), "native") for seed in range(150)]
    assert schemes == {name.split()[0]}
    prices, errors = np.transpose(runs, (1, 0, 2))
    misses = (prices - exact_prices) / errors
    # 150 seeds measure a coverage of 95% to 1.8%, and a deviation to 6%. Errors that were 0.6 of the truth
    # would cover 76% and show 1.67. Allowances for bias and rare paths widen Heston's by a quarter.
    assert (abs(misses) < 1.96).mean(axis=0).min() > 0.88
    assert 0.7 < np.sqrt(np.mean(misses**2)) < 1.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "strike", "tolerance"),
    [(black(0.35), 80.0, 4e-4), (black(0.35), 130.0, 4e-4), (square_root(0.35), 80.0, 4e-3)],
)
def test_stopping_at_a_tolerance_keeps_them_honest(native, model, strike, tolerance):
    """A run that stops when its error looks small favours seeds on which that error is too small."""
    method = {"kind": "monte_carlo", "tolerance": tolerance}
    [covered], [bias] = over_seeds((market(model), [FORTNIGHTS], [strike]), method)
    assert 0.915 < covered < 0.99
    assert abs(bias) < 0.5


def test_the_default_leaves_less_noise_than_the_lower_bound_on_the_one_year_option():
    """The payoff's deviation is 10.9, the geometric control leaves 0.51, and the lower bound's 0.056."""
    given, paths = (market(black(0.35), rate=0.04), [YEAR], [80.0]), 2**16

    def deviation(**settings):
        return gridded(*given, simulation(paths, **settings)).error_estimates[0, 0] * paths**0.5

    pseudo = {"sequence": "pseudo", "antithetic": False}
    assert deviation(**pseudo, control_variate=False) == pytest.approx(10.9, rel=0.05)
    assert deviation() < deviation(**pseudo) < 0.056


@pytest.mark.slow
@MODELS
def test_float32_shows_no_bias_at_a_billion_steps(native, model):
    """Against the exact price, and more finely against the same paths in float64."""
    given = market(model), [YEAR], [60.0, 80.0, 110.0]
    single, double = (gridded(*given, simulation(2**22, precision=each)) for each in ("float32", "float64"))
    assert (abs(single.prices - gridded(*given).prices) < 3.5 * single.error_estimates).all()
    assert (abs(single.prices - double.prices) < double.error_estimates / 4).all()
    assert single.error_estimates.max() < (5e-5 if model["kind"] == "black" else 5e-4)
