"""Square-root legs near zero, against the transform and against far shorter steps."""

import subprocess
from pathlib import Path

import numpy as np
import pytest

import gpu_asian
from gpu_asian.backends.stretches import stretch_type
from support.machine import lacking
from support.ptx.compiling import COMPILER
from support.requests import book, market, priced, simulation, square_root, trade

TIMES = [0.75, 1.5, 2.25, 3.0]
MODELS = {
    "plain": square_root(0.6),
    "reverting": square_root(1.2) | {"mean_reversion": 0.2},
    "seasonal": square_root({"times": [0.13, 1.4, 2.61], "values": [0.3, 0.8, 0.4], "interpolation": "step"}),
}
EACH_MODEL = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def two_legs(first, second, correlation):
    underlyings = {"A": {"forward": 80.0, "model": first}, "Z": {"forward": 80.0, "model": second}}
    return {"underlyings": underlyings, "correlations": [{"between": ["A", "Z"], "value": correlation}]}


def spread(strike, weights=(1, -1), option="call", times=TIMES):
    legs = [{"underlying": name, "weight": weight} for name, weight in zip("AZ", weights, strict=True)]
    return trade(times, strike, option, None, legs=legs)


@EACH_MODEL
def test_equal_legs_with_a_correlation_of_one_cancel(backend, model):
    result = priced(two_legs(model, model, 1.0), spread(0.0), simulation(2**10), backend)
    assert result.price < 1e-6


@EACH_MODEL
def test_proportional_legs_are_one_leg(model):
    """A twentieth of a leg is left, so anything that parts the two would show twenty times over."""
    strikes = np.array([8.0, 40.0, 80.0])
    expected, _ = book(market(model), [trade(TIMES, strike, "put") for strike in strikes])
    trades = [spread(strike / 20, (1, -0.95), "put") for strike in strikes]
    prices, errors = book(two_legs(model, model, 1.0), trades, simulation(2**16))
    assert (abs(prices - expected / 20) < 3 * errors).all()
    assert errors.max() < 0.01


@EACH_MODEL
def test_the_error_covers_what_parts_equal_legs_on_different_steps(model):
    """A fixing of no weight moves one leg's steps. The spread is still worth nothing."""
    own_days = {"times": [1.1133, 3.0], "weights": [1e-9, 1 - 1e-9]}
    legs = [{"underlying": "A", "weight": 1}, {"underlying": "Z", "weight": -1, "average": own_days}]
    result = priced(
        two_legs(model, model, 1.0), trade([3.0], 0.0, "call", None, legs=legs), simulation(2**13)
    )
    assert result.error_estimate / 10 < result.price < result.error_estimate


def test_closely_correlated_legs_match_short_euler_steps():
    random, paths, steps, correlation = np.random.default_rng(1), 30_000, 800, 0.995
    levels, averages = np.ones((2, paths)), np.zeros((2, paths))
    for step in range(1, steps + 1):
        normals = random.standard_normal((2, paths))
        normals[1] = correlation * normals[0] + np.sqrt(1 - correlation**2) * normals[1]
        levels += 1.5 * np.sqrt(np.maximum(levels, 0) / steps) * normals
        if step % (steps // 2) == 0:
            averages += 40 * np.maximum(levels, 0)
    payoffs = abs(averages[0] - averages[1]) / 2  # by symmetry
    given = two_legs(square_root(1.5), square_root(1.5), correlation)
    result = priced(given, spread(0.0, times=[0.5, 1.0]), simulation(2**15))
    noise = np.hypot(payoffs.std() / np.sqrt(paths), result.error_estimate)
    assert result.price == pytest.approx(payoffs.mean(), abs=3 * noise)


def test_a_tolerance_below_the_steps_error_stops_and_says_so():
    given = two_legs(MODELS["plain"], MODELS["plain"], 1.0)
    result = priced(given, spread(0.0), {"kind": "monte_carlo", "tolerance": 1e-4, "paths": 2**20})
    assert result.paths < 2**18
    assert result.error_estimate > 1e-4
    assert any("time steps" in warning for warning in result.warnings)


@pytest.mark.parametrize(("real", "name"), [(np.float32, "float"), (np.float64, "double")])
def test_a_stretch_is_laid_out_as_the_kernel_reads_it(real, name):
    if COMPILER is None:
        lacking("no C++ compiler")
    layout, struct = stretch_type(real), f"ga::Stretch<{name}>"
    lines = ['#include "basket_paths.h"', f"static_assert(sizeof({struct}) == {layout.itemsize});"]
    for field, (_, offset) in layout.fields.items():
        lines.append(f"static_assert(__builtin_offsetof({struct}, {field}) == {offset});")
    kernels = Path(gpu_asian.__file__).parent / "backends" / "kernels"
    command = [COMPILER, "-std=c++17", "-fsyntax-only", f"-I{kernels}", "-x", "c++", "-"]
    subprocess.run(command, input="\n".join(lines), text=True, check=True)
