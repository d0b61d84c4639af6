"""The gradient of the square-root transform, against differences."""

import numpy as np
import pytest

from support.bumps import on_wti, wti
from support.gradients import FIRST_ORDER, assert_agree, by_differences, by_gradient
from support.requests import day, market, spiky, square_root, trade

CURVE = {"dates": ["2024-04-17", "2024-06-14", "2024-07-17"], "values": [0.34, 0.31, 0.3]}
SIGMAS = CURVE | {"values": [3.1, 2.8, 2.9]}
MODELS = {
    "plain": square_root(CURVE),
    "sigma": {"kind": "square_root", "sigma": SIGMAS},
    "reverting": square_root() | {"mean_reversion": 1.5},
    "reverting sigma": {"kind": "square_root", "sigma": 2.7, "mean_reversion": 0.5},
    "jumps": spiky(CURVE, size=4.0),
    "jumps alone": square_root() | {"jumps": {"intensity": 0.2, "mean": 3.0}},
}
BOOK = [
    on_wti("2024-04", 85, "put"),
    on_wti("2024-04", 5),
    on_wti("2024-07", 86),
    on_wti("2024-10", 60, "put"),
    on_wti("2024-06", 1, style="average_strike"),
    on_wti("2024-06", -2, "put", style="average_strike"),
    on_wti({"dates": ["2024-05-06", "2024-06-14"], "contract": "2024-09"}, 80),
    on_wti({"dates": [day(0)]}, 80),
    on_wti("2024-06", 82, kind="digital"),
]


def check(request, backend=None):
    ours, revaluations = by_gradient(request, backend)
    assert np.isfinite(ours["price"]).all()
    assert_agree(ours, by_differences(request), request["greeks"])
    assert revaluations == 0


@pytest.mark.parametrize("name", MODELS)
def test_every_bucket(name):
    check({"market": wti(MODELS[name]), "trades": BOOK, "greeks": FIRST_ORDER})


def test_every_backend_on_a_curve_that_is_not_by_contract(backend):
    forward = {"times": [0.0, 0.3, 1.0], "values": [80, 83, 81], "interpolation": "log_linear"}
    trades = [trade({"times": [0.25, 0.5, 0.75]}, strike) for strike in (*range(60, 105, 5), 900)]
    check({"market": market(spiky(size=4.0), forward), "trades": trades, "greeks": FIRST_ORDER}, backend)
