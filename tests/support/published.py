"""The papers' cases as requests. Each `value` is a checked recomputation, good to 1e-11 of the forward."""

import json
from pathlib import Path

import numpy as np

from support.requests import black, market, trade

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
