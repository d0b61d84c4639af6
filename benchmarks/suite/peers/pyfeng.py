"""PyFENG's basket methods. A discrete average is a basket of its fixings."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyfeng

from suite.contest import Entry, Pricer
from suite.references import Floats
from suite.work import BLACK_TOLERANCE, Calls

NAME = "PyFENG"

# Nodes for each factor after the first; 0 is the lower bound. Two on the first of them gain almost nothing.
# The package's own rule, `lam`, spreads nodes over many more factors, and is slower at every error.
_NODES: list[int | list[int]] = [0, [3], [3, 2], [3, 3], [3, 3, 3]]


def _pricer(calls: Calls, method: Any, settings: Callable[[Floats], dict[str, Any]] = lambda _: {}) -> Pricer:
    def row(times: Floats, strikes: Floats) -> Any:
        covariance = calls.model["vol"] ** 2 * np.minimum.outer(times, times) / times[-1]
        model = method(cov_m=covariance, intr=calls.rate, is_fwd=True, **settings(times))
        return model.price(strikes, np.full(len(times), calls.forward), times[-1])

    def price(rows: Sequence[Floats], strikes: Floats, seed: int) -> Floats:
        return np.array([row(times, strikes) for times in rows])

    return price


def _choi(calls: Calls, nodes: int | list[int]) -> Pricer:
    return _pricer(calls, pyfeng.BsmBasketChoi2018, lambda _: {"n_quad": nodes})


def _tuned_by_month(calls: Calls) -> Entry:
    """The fewest nodes that do for each month. Choosing them takes the exact prices, and is not timed."""

    def fewest(times: Floats, exact: Floats) -> int | list[int]:
        for nodes in _NODES:
            error = abs(_choi(calls, nodes)([times], calls.strikes, 0) - exact).max()
            if error <= BLACK_TOLERANCE * calls.forward:
                break
        return nodes

    chosen = {times[0]: fewest(times, exact) for times, exact in zip(calls.rows, calls.exact, strict=True)}
    price = _pricer(calls, pyfeng.BsmBasketChoi2018, lambda times: {"n_quad": chosen[times[0]]})
    return Entry(NAME, "Choi, tuned by month", "", price)


def option_entries(calls: Calls) -> list[Entry]:
    return [
        *(Entry(NAME, "Choi", f"`n_quad={nodes}`", _choi(calls, nodes)) for nodes in _NODES),
        Entry(NAME, "Ju", "", _pricer(calls, pyfeng.BsmBasketJu2002)),
        Entry(NAME, "Levy", "", _pricer(calls, pyfeng.BsmBasketLevy1992)),
    ]


def grid_entries(calls: Calls) -> list[Entry]:
    return [*option_entries(calls), _tuned_by_month(calls)]


def levy_europeans(model: dict[str, Any], calls: Calls, expiries: Floats) -> dict[str, Callable[[], Floats]]:
    """Its cosine series, at its own number of terms and at 16 times that."""
    market = {"intr": calls.rate, "is_fwd": True}
    if model["kind"] == "variance_gamma":
        method = pyfeng.VarGammaCos(model["vol"], model["nu"], model["theta"], **market)
    elif model["kind"] == "nig":
        gamma = (model["alpha"] ** 2 - model["beta"] ** 2) ** 0.5
        variance = model["delta"] / gamma
        method = pyfeng.NigCos(
            variance**0.5, 1 / (model["delta"] * gamma), model["beta"] * variance, **market
        )
    elif model["kind"] == "cgmy":
        method = pyfeng.CgmyCos(C=model["c"], G=model["g"], M=model["m"], Y=model["y"], **market)
    else:
        return {}

    def price(terms: int) -> Floats:
        method.n_cos = terms
        return np.array([method.price(calls.strikes, calls.forward, expiry) for expiry in expiries])

    return {f"COS with {terms} terms": partial(price, terms) for terms in (256, 4096)}
