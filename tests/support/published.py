"""The papers' cases as requests. Each `value` is a checked recomputation, good to 1e-11 of the forward."""

import json
from pathlib import Path

import numpy as np

from support.requests import market, trade

SQUARE_ROOT = json.loads((Path(__file__).parents[1] / "data/square_root.json").read_text())


def _named(given):
    return SQUARE_ROOT["curves"][given] if isinstance(given, str) else given


def _curve(given):
    curve = _named(given)
    if isinstance(curve, dict):
        return curve | {"extrapolate": curve["interpolation"] in ("pchip", "local_cubic")}
    return curve


def square_root_case(case):
    """The market and the trade."""
    fixings = _named(case["fixings"])
    if "count" in fixings:
        fixings = {"times": np.linspace(fixings["start"], fixings["end"], fixings["count"])}
    model = {"kind": "square_root", "sigma": _curve(case["model"]["sigma"])}
    return (
        market(model, _curve(case["model"]["forward"]), case["rate"]),
        trade(fixings, case["strike"], expiry=case["expiry"]),
    )
