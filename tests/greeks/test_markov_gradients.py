"""The gradient of conditioning under the Markov-functional model, against differences."""

import numpy as np
import pytest

from support.gradients import FIRST_ORDER, assert_agree, by_differences, by_gradient
from support.markov import TWO_FACTORS, futures, futures_market, smiling
from support.requests import black, day, trade

BUCKETS = [*FIRST_ORDER, "vega_by_quote", "skew_by_expiry", "curvature_by_expiry"]
VOLS = [0.42, 0.345, 0.31, 0.305, 0.33]
MONEYNESS = [0.7, 0.85, 1.02, 1.15, 1.35]


def fitted(vol, **driver):
    return {"kind": "markov_functional", "vol": vol, **driver}


def stored(**fields):
    model = smiling(**fields)
    return model | {
        "log_vols": {month: model["log_vols"][month] for month in ("2024-05", "2024-06", "2024-10")}
    }


SMILES = [
    {"contract": "2024-10", "deltas": [0.95, 0.8, 0.5, 0.25, 0.05], "vols": VOLS},
    {"contract": "2024-05", "strikes": [68, 75, 80, 85, 94], "vols": VOLS},
    {"contract": "2024-06", "moneyness": MONEYNESS, "vols": VOLS},
]
MODELS = {
    "stored": stored(),
    "stored, two factors": stored(**TWO_FACTORS, correlation_decay=0.2),
    "smiles": fitted({"smiles": SMILES}, **TWO_FACTORS),
}
FEW_DAYS = {"dates": [day(0), "2024-05-17", "2024-05-24", "2024-06-03"]}
BOOK = [
    trade({"period": "2024-04"}, 81.0, "put"),
    trade({"period": "2024-04"}, -75.0),
    trade({"period": "2024-07"}, 60.0, "put"),
    trade({"period": "2024-07"}, 70.0),
    trade({"period": "2024-07"}, 100.0, "put"),
    trade(FEW_DAYS, 85.0),
    trade({"dates": ["2024-06-14"], "contract": "2024-12"}, 75.0),
    {"kind": "digital", "underlying": "X", "option": "call", "strike": 84, "average": {"period": "2024-05"}},
]


def crude(model):
    return futures(model, fixings={"2024-04-01": 83.0, "2024-04-02": 85.0})


def check(market, trades, greeks, *, differenced=False, backend=None, **request):
    request |= {"market": market, "trades": trades, "greeks": greeks}
    ours, revaluations = by_gradient(request, backend)
    assert np.isfinite(ours["price"]).all()
    assert_agree(ours, by_differences(request), greeks)
    assert bool(revaluations) == differenced
    return ours


@pytest.mark.parametrize("name", MODELS)
def test_every_bucket(native, name):
    check(futures_market(X=crude(MODELS[name])), BOOK, BUCKETS)


def test_a_first_month_whose_price_depends_on_its_factor(native):
    trades = [trade({"period": "2024-05"}, strike) for strike in (110.0, 125.0)]
    check(futures_market(X=crude(smiling(wings=0.8))), trades, FIRST_ORDER)


def test_every_backend(backend):
    check(futures_market(X=crude(stored())), BOOK[2:4], FIRST_ORDER, backend=backend)


@pytest.mark.parametrize("name", ["stored", "smiles"])
def test_a_smile_that_moves_with_the_forward(name):
    market = futures_market(X=crude(MODELS[name]))
    moving = check(market, BOOK[3:4], FIRST_ORDER, sticky="moneyness")
    assert abs(moving["delta"] - check(market, BOOK[3:4], FIRST_ORDER)["delta"]) > 0.01


@pytest.mark.parametrize("vol", [0.3, {"contracts": {"2024-10": 0.3, "2024-05": 0.4}}])
def test_volatilities_with_no_smile(native, vol):
    check(futures_market(X=crude(fitted(vol, **TWO_FACTORS))), BOOK[:6], [*FIRST_ORDER, "vega_by_quote"])


EXPIRIES = ["2024-05-16", "2024-07-17"]
BY_TIME = {
    "curve": {"dates": EXPIRIES, "values": [0.34, 0.31]},
    "smiles": {"smiles": [{"expiry": x, "moneyness": MONEYNESS, "vols": VOLS} for x in EXPIRIES]},
}


@pytest.mark.parametrize("by_contract", [True, False])
@pytest.mark.parametrize("name", BY_TIME)
def test_volatilities_that_set_the_drivers_clock_take_differences_and_delta_does_not(name, by_contract):
    model = fitted(BY_TIME[name])
    market = futures_market(X=crude(model) if by_contract else {"forward": 80.0, "model": model})
    check(market, BOOK[5:6], ["delta", "delta_by_contract"])
    check(market, BOOK[5:6], ["vega_by_expiry"], differenced=True)


@pytest.mark.parametrize("product", ["CA", "C5TC", "NG"])
def test_cash_prices_indices_and_seasons(native, product):
    market = futures_market(X=futures(stored(shift=0.0)) | {"product": product})
    check(
        market, [trade({"period": "2024-07"}, 75.0), trade({"period": "2025-06"}, 70.0, "put")], FIRST_ORDER
    )


def against(other):
    return {
        "underlying": None,
        "legs": [{"underlying": "X", "weight": 1}, {"underlying": other, "weight": -0.9}],
    }


MARKET = futures_market(
    0.6,
    X=crude(MODELS["stored, two factors"]),
    Y=futures(MODELS["smiles"], 75.0),
    Z=futures(black(), 75.0),
    FX={"forward": 0.9, "model": black(0.1)},
)
QUANTO = {"underlying": "FX", "conversion": "fixed", "rate": 0.9}


def test_spreads_floating_strikes_and_long_averages(native):
    trades = [
        trade(FEW_DAYS, 12.0, **against("Y")),
        trade({"period": "2024-07"}, 0.0, style="average_strike"),
        trade({"dates": [day(30 * month) for month in range(1, 13)]}, 70.0, "put"),
    ]
    check(MARKET, trades, [*FIRST_ORDER, "skew_by_expiry"])


def test_a_quantos_mean_moves_with_the_smile(native):
    trades = [trade(FEW_DAYS, strike, fx=QUANTO) for strike in (-80.0, 65.0, 80.0)]
    assert abs(check(MARKET, trades, FIRST_ORDER[:-1])["vega"][0]) > 1e-3
    check(MARKET, trades, ["vega_by_expiry", "correlation"], differenced=True)


def test_what_the_gradient_does_not_reach_takes_differences(native):
    check(MARKET, [trade(FEW_DAYS, 12.0, **against("Z"))], FIRST_ORDER, differenced=True)
    still = fitted({"contracts": {"2024-06": 0.0, "2024-07": 0.3}})
    check(futures_market(X=crude(still)), BOOK[5:6], FIRST_ORDER, differenced=True)
