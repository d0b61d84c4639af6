"""QuantLib's engines for a discrete arithmetic average."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any

import numpy as np
import QuantLib as ql

from suite.contest import Entry, Pricer
from suite.peers import TIME_SCALE, days_to
from suite.references import Floats
from suite.work import Calls

NAME = "QuantLib"

_TODAY = ql.Date(1, 1, 2025)
ql.Settings.instance().evaluationDate = _TODAY


def _pricer(calls: Calls, engine_of: Callable[[Any, int], Any]) -> Pricer:
    """`engine_of` takes the process and a seed."""
    basis, vol = ql.Actual365Fixed(), calls.model["vol"] * TIME_SCALE**0.5
    process = ql.BlackProcess(
        ql.QuoteHandle(ql.SimpleQuote(calls.forward)),
        ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, calls.rate * TIME_SCALE, basis)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(_TODAY, ql.NullCalendar(), vol, basis)),
    )

    def price(rows: Sequence[Floats], strikes: Floats, seed: int) -> Floats:
        engine, prices = engine_of(process, seed), []
        for times in rows:
            dates = ql.DateVector([_TODAY + days for days in days_to(times)])
            expiry = ql.EuropeanExercise(dates[len(times) - 1])
            for strike in strikes.tolist():
                payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
                option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, payoff, expiry)
                option.setPricingEngine(engine)
                prices.append(option.NPV())
        return np.reshape(prices, (len(rows), -1))

    return price


def _formula(calls: Calls, engine: Any, *settings: float) -> Pricer:
    return _pricer(calls, lambda process, _: engine(process, *settings))


def _simulation(calls: Calls, sequence: str, samples: int, **switches: bool) -> Pricer:
    def engine(process: Any, seed: int) -> Any:
        return ql.MCDiscreteArithmeticAPEngine(
            process, sequence, requiredSamples=samples, seed=seed, **switches
        )

    return _pricer(calls, engine)


def _sobol(calls: Calls, samples: int, *, twins: bool = False) -> Entry:
    """Its points are not randomised, and it gives no error. The seed moves only the later dimensions."""
    price = _simulation(
        calls, "lowdiscrepancy", samples, brownianBridge=True, controlVariate=True, antitheticVariate=twins
    )
    method = "Sobol + bridge + control" + " + antithetic" * twins
    return Entry(NAME, method, f"{samples:,} samples", price, seeds=3)


def _choi(calls: Calls, nodes: int, *, sampled: bool = False) -> Entry:
    """The engine lowers a large lambda until the nodes fit, which does better than its default of 15."""
    price = _formula(calls, ql.ChoiAsianEngine, 100, nodes)
    return Entry(NAME, "Choi", f"{nodes:,} nodes", price, sampled=sampled)


def _differences(calls: Calls, nodes: int, *, sampled: bool = False) -> Entry:
    """Every fixing is a time step already, and more steps do not help."""
    price = _formula(calls, ql.FdBlackScholesAsianEngine, 10, nodes, nodes)
    return Entry(NAME, "finite differences", f"{nodes} by {nodes}", price, sampled=sampled)


def _moments(calls: Calls) -> Entry:
    return Entry(NAME, "Turnbull-Wakeman", "", _formula(calls, ql.TurnbullWakemanAsianEngine))


def option_entries(calls: Calls) -> list[Entry]:
    return [
        *(_sobol(calls, 2**power - 1) for power in range(10, 15)),
        _sobol(calls, 2**12 - 1, twins=True),
        *(_differences(calls, nodes) for nodes in (50, 100, 120, 150, 200)),
        *(_choi(calls, nodes) for nodes in (256, 4096)),
        _moments(calls),
    ]


def grid_entries(calls: Calls) -> list[Entry]:
    return [
        *(_choi(calls, nodes, sampled=True) for nodes in (64, 1024, 16_384)),
        *(_differences(calls, nodes, sampled=True) for nodes in (50, 100, 200)),
        _moments(calls),
    ]


def plain_paths(calls: Calls) -> tuple[int, Pricer]:
    """How many paths, and what simulates them."""
    return 4000, _simulation(calls, "pseudorandom", 4000)


def levy_europeans(model: dict[str, Any], calls: Calls, expiries: Floats) -> dict[str, Callable[[], Floats]]:
    """Its integral for variance gamma. Its Python package has no engine for the other models."""
    if model["kind"] != "variance_gamma":
        return {}
    curve = ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, calls.rate * TIME_SCALE, ql.Actual365Fixed()))
    parameters = model["vol"] * TIME_SCALE**0.5, model["nu"] / TIME_SCALE, model["theta"] * TIME_SCALE
    spot = ql.QuoteHandle(ql.SimpleQuote(calls.forward))
    engine = ql.VarianceGammaEngine(ql.VarianceGammaProcess(spot, curve, curve, *parameters))

    def price() -> Floats:
        prices = []
        for days, strike in product(days_to(expiries), calls.strikes.tolist()):
            option = ql.VanillaOption(
                ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(_TODAY + days)
            )
            option.setPricingEngine(engine)
            prices.append(option.NPV())
        return np.reshape(prices, (len(expiries), -1))

    return {"`VarianceGammaEngine`": price}
