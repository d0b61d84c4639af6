"""The papers' cases as requests. Each `value` is a checked recomputation, good to 1e-11 of the forward."""

import json
from pathlib import Path

import numpy as np

from support.requests import black, distributed, market, priced, trade

DATA = Path(__file__).parents[1] / "data"
SQUARE_ROOT = json.loads((DATA / "square_root.json").read_text())
LOGNORMAL = json.loads((DATA / "lognormal.json").read_text())


def _named(given):
    return SQUARE_ROOT["curves"][given] if isinstance(given, str) else given


def _curve(given):
    curve = _named(given)
    if isinstance(curve, dict):
        return curve | {"extrapolate": curve["interpolation"] in ("pchip", "local_cubic")}
    return curve


def square_root_case(case):
    """The market and the trade."""
    if case["fixings"] == "continuous":
        average = {"start": case["window"][0], "end": case["window"][1], "continuous": True}
    elif "count" in (average := _named(case["fixings"])):
        average = {"times": np.linspace(average["start"], average["end"], average["count"])}
    given = case["model"]
    model = {"kind": "square_root", "sigma": _curve(given["sigma"]), "mean_reversion": given.get("beta")}
    if "jump_mean" in given:
        model["jumps"] = {"intensity": _curve(given["jump_intensity"]), "mean": given["jump_mean"]}
    strike, option = case["payoff"].split("_")
    style = "average_price" if strike == "fixed" else "average_strike"
    return (
        market(model, _curve(given["forward"]), case["rate"]),
        trade(average, case["strike"], option, expiry=case["expiry"], style=style),
    )


def lognormal_case(case):
    """The market and the trade. A moment's case has no strike or rate, and may scale the average."""
    if (fixings := case["fixings"]) == "continuous":
        average = {"start": 0, "end": case["expiry"], "continuous": True, "weight": case.get("scale", 1)}
    else:
        count = fixings["count"]
        times = np.linspace(fixings["first"], fixings["last"], count)
        average = {"times": times, "weights": [case.get("scale", 1) / count] * count}
    return (
        market(black(case["vol"]), {"spot": case["spot"], "carry": case["carry"]}, case.get("rate", 0)),
        trade(average, case.get("strike", 0), expiry=case["expiry"]),
    )


def spot_of(given):
    forward = given["underlyings"]["X"]["forward"]
    return forward["values"][0] if isinstance(forward, dict) else forward


def square_root_error(case, method=None, backend=None):
    """As a share of the spot."""
    given, option = square_root_case(case)
    return abs(priced(given, option, method, backend, explain=False).price - case["value"]) / spot_of(given)


def lognormal_error(case, exact="auto"):
    """As a share of the spot."""
    method = {"kind": exact if case["method"] == "exact" else case["method"]}
    return abs(priced(*lognormal_case(case), method).price - case["value"]) / case["spot"]


def moment_error(case):
    """As a share of the moment."""
    law = distributed(*lognormal_case(case), points=2)
    return abs(law.moments[case["order"] - 1] / case["value"] - 1)


CHECKS = {
    "square_root": (SQUARE_ROOT["cases"], square_root_error, 1e-8),
    "lognormal": (LOGNORMAL["cases"], lognormal_error, 1e-6),
    "moments": (LOGNORMAL["moments"], moment_error, 1e-6),
}
