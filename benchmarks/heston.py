"""Checks Heston's model against QuantLib's engines. Needs QuantLib, which is in the group `peers`.

    python benchmarks/heston.py [--samples 200000] [--save tests/data/heston.json] [--race]

It prints a Markdown table, and exits 1 if a price is out. `--save` keeps QuantLib's figures for the tests.
"""

import argparse
import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import QuantLib as ql

import gpu_asian

Case = dict[str, Any]

SPOT, RATE, CARRY = 80.0, 0.04, -0.03
MODELS = {
    "Feller holds": {"v0": 0.09, "kappa": 2.0, "theta": 0.12, "vol_of_vol": 0.5, "rho": -0.5},
    "Feller fails": {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "vol_of_vol": 1.0, "rho": -0.9},
    "Rising skew": {"v0": 0.25, "kappa": 4.0, "theta": 0.16, "vol_of_vol": 1.5, "rho": 0.3},
}
DAYS = list(range(30, 361, 30))
STRIKES = (65.0, 80.0, 95.0)
STEPS = 180  # of QuantLib's simulation, so that every fixing is the end of one
ACCURACY = 2e-5  # of its geometric formulas, which integrate by a fixed rule up to a limit
REACH = 500.0  # that limit, in place of its default of 100
STANDARD_ERRORS = 3.5

_TODAY = ql.Date(1, 1, 2025)
ql.Settings.instance().evaluationDate = _TODAY


def _process(model: dict[str, float]) -> Any:
    rates = (
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, each, ql.Actual365Fixed()))
        for each in (RATE, RATE - CARRY)
    )
    return ql.HestonProcess(*rates, ql.QuoteHandle(ql.SimpleQuote(SPOT)), *model.values())


def _value(option: Any, engine: Any) -> float:
    option.setPricingEngine(engine)
    return float(option.NPV())


def _prices(process: Any, strike: float, samples: int) -> Iterator[tuple[str, Case, float, float]]:
    """Each payoff's name, our `average`, and QuantLib's price and its error."""
    dates, times = [_TODAY + each for each in DAYS], [each / 365 for each in DAYS]
    terms = ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(dates[-1])
    engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-13, 100_000)
    european = _value(ql.VanillaOption(*terms), engine)
    yield "european", {"times": times[-1:]}, european, 1e-9

    option = ql.DiscreteAveragingAsianOption(ql.Average.Geometric, 1.0, 0, dates, *terms)
    formula = ql.AnalyticDiscreteGeometricAveragePriceAsianHestonEngine
    geometric, cut_short = _value(option, formula(process, REACH)), _value(option, formula(process))
    yield "geometric", {"times": times, "mean": "geometric"}, geometric, ACCURACY

    option = ql.ContinuousAveragingAsianOption(ql.Average.Geometric, *terms)
    formula = ql.AnalyticContinuousGeometricAveragePriceAsianHestonEngine
    near, far = (_value(option, formula(process, 50, reach)) for reach in (100.0, 150.0))
    if abs(near - far) < ACCURACY:  # or its integral has not settled, and says nothing
        window = {"start": 0, "end": times[-1], "continuous": True, "mean": "geometric"}
        yield "continuous geometric", window, near, ACCURACY

    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, *terms)
    engine = ql.MCDiscreteArithmeticAPHestonEngine(
        process, "pseudorandom", requiredSamples=samples, seed=1, timeSteps=STEPS, controlVariate=True
    )
    # Its control is the geometric formula at the default limit, which can be too short.
    yield (
        "arithmetic",
        {"times": times},
        _value(option, engine) + geometric - cut_short,
        option.errorEstimate(),
    )


def quantlib_cases(samples: int) -> Iterator[Case]:
    for name, model in MODELS.items():
        for strike in STRIKES:
            for payoff, average, price, error in _prices(_process(model), strike, samples):
                terms = {"model": name, "payoff": payoff, "average": average, "strike": strike}
                yield terms | {"price": price, "error": error}


def ours(case: Case) -> tuple[float, float]:
    underlying = {
        "forward": {"spot": SPOT, "carry": CARRY},
        "model": {"kind": "heston"} | MODELS[case["model"]],
    }
    trade = {"underlying": "X", "option": "call", "strike": case["strike"], "average": case["average"]}
    request = {"market": {"rate": RATE, "underlyings": {"X": underlying}}, "trades": [trade]}
    [found] = gpu_asian.price(request).results
    if found.price is None or found.error_estimate is None:
        sys.exit(f"{case} failed: {found.failure}")
    return found.price, found.error_estimate


def race(samples: int) -> None:
    """One call at the money on a month of daily fixings, six months away."""
    model = MODELS["Feller holds"]
    days = list(range(181, 202))
    dates = [_TODAY + day for day in days]
    terms = ql.PlainVanillaPayoff(ql.Option.Call, SPOT), ql.EuropeanExercise(dates[-1])
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, *terms)
    engine = ql.MCDiscreteArithmeticAPHestonEngine(
        _process(model),
        "pseudorandom",
        requiredSamples=samples,
        seed=1,
        timeSteps=days[-1],
        controlVariate=True,
    )
    began = time.process_time()
    price = _value(option, engine)
    rows = [("QuantLib", price, option.errorEstimate(), time.process_time() - began)]
    case = {"model": "Feller holds", "average": {"times": [day / 365 for day in days]}, "strike": SPOT}
    ours(case)  # which imports the model
    began = time.process_time()
    rows.append(("Ours", *ours(case), time.process_time() - began))
    print("| | Price | Error estimate | Seconds |\n|---|---|---|---|")
    for name, price, error, seconds in rows:
        print(f"| {name} | {price:.6f} | {error:.0e} | {seconds:.3f} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, default=200_000, help="of QuantLib's simulation")
    parser.add_argument("--save", type=Path, help="write QuantLib's figures here")
    parser.add_argument("--race", action="store_true", help="time one average instead")
    given = parser.parse_args()
    if given.race:
        race(given.samples)
        return 0
    print(
        "| Model | Payoff | Strike | QuantLib | Its error | Ours | Our error | Difference |\n"
        + "|---" * 8
        + "|"
    )
    cases, out = [], 0
    for case in quantlib_cases(given.samples):
        cases.append(case)
        price, error = ours(case)
        gap, allowed = price - case["price"], STANDARD_ERRORS if case["payoff"] == "arithmetic" else 1.0
        out += not abs(gap) <= allowed * (case["error"] ** 2 + error**2) ** 0.5
        print(
            f"| {case['model']} | {case['payoff']} | {case['strike']:g} | {case['price']:.6f} "
            f"| {case['error']:.0e} | {price:.6f} | {error:.0e} | {gap:.1e} |",
            flush=True,
        )
    if given.save:
        made = f"QuantLib {ql.__version__}, by benchmarks/heston.py --samples {given.samples}"
        market = {"spot": SPOT, "rate": RATE, "carry": CARRY, "models": MODELS}
        head = json.dumps({"made_by": made} | market)[:-1]
        given.save.write_text(f'{head}, "cases": [\n' + ",\n".join(map(json.dumps, cases)) + "\n]}\n")
    return 1 if out else 0


if __name__ == "__main__":
    sys.exit(main())
