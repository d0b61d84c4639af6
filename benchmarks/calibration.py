"""Fits each model to a day's option settlements, and prices the listed grid from it.

    python benchmarks/calibration.py SETTLEMENTS --rates YIELDS
    python benchmarks/calibration.py OPTIONS --curve FUTURES --product NG --exercise european --models black

Times are of the processor, for whole library calls: the least of five runs, or of fewer if they are long.
A yardstick is the time of `numpy_euler_grid` in the same run.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from baselines import numpy_euler_grid

import gpu_asian

MODELS = (
    "black",
    "markov_functional",
    "two_factor",
    "square_root",
    "heston",
    "merton",
    "kou",
    "nig",
    "variance_gamma",
    "cgmy",
)
COLUMNS = (
    "Model",
    "Volatility error, points",
    "Price error",
    "Largest",
    "Within a tick",
    "Fit, s",
    "Yardsticks",
    "Grid, s",
)
RUNS = 5
LONG = 5.0  # seconds


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """Its result, and its seconds."""
    times: list[float] = []
    while len(times) < RUNS and sum(times) < LONG:
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return result, min(times)


def main() -> None:
    """Prints a table in Markdown, and then each model's parameters and warnings."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "settlements", help="A file of options, and of their futures unless --curve is given."
    )
    parser.add_argument("--curve", help="A file of futures.")
    parser.add_argument("--rates", help="A file of rates. The default is a rate of 0.")
    parser.add_argument("--product", default="CL")
    parser.add_argument("--exercise", choices=["american", "european", "margined"])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    given = parser.parse_args()
    curve = gpu_asian.read_curve(given.curve or given.settlements, given.product)
    quotes = gpu_asian.read_options(given.settlements, given.product).value
    market = {
        "valuation_date": curve.date,
        "rate": gpu_asian.read_rates(given.rates, curve.date).value if given.rates else 0.0,
        "underlyings": {given.product: {"forward": curve.value}},
    }
    months = min(len(curve.value["contracts"]) - 2, 72)
    print(f"| {' | '.join(COLUMNS)} |\n{'|---' * len(COLUMNS)}|")
    notes = []
    for model in given.models:
        request = {"market": market, "model": model, "quotes": quotes, "exercise": given.exercise}
        result, fitting = timed(partial(gpu_asian.calibrate, request))
        _, yardstick = timed(numpy_euler_grid)
        grid = {"market": result.market, "underlying": given.product, "option": "call", "months": months}
        _, pricing = timed(partial(gpu_asian.grid, grid))
        fit = result.fit
        within = (
            sum(abs(quote.error) <= fit.tick for quote in result.quotes if not quote.dropped) / fit.quotes
        )
        errors = f"{100 * fit.vol_error:.3f} | {fit.price_error:.2g} | {fit.largest_price_error:.2g}"
        times = f"{fitting:.2f} | {fitting / yardstick:.1f} | {pricing:.2g}"
        print(f"| `{model}` | {errors} | {within:.1%} | {times} |")
        values = ", ".join(f"{parameter.name} {parameter.value:.3g}" for parameter in result.parameters)
        notes += [f"\n{model}: {values}", *result.warnings]
    print(*notes, sep="\n")


if __name__ == "__main__":
    main()
