"""The gradient of conditioning, pulled back to each form of quote, against differences."""

import numpy as np
import pytest

import gpu_asian
from support.bumps import WTI, on_wti, wti
from support.gradients import FIRST_ORDER, assert_agree, by_differences, by_gradient
from support.requests import black, day

ALL = [*FIRST_ORDER, "vega_by_quote", "correlation"]
SHAPES = ["skew_by_expiry", "curvature_by_expiry"]
EXPIRIES = ["2024-04-17", "2024-06-14", "2024-07-17"]
SMILE, STRIKES = [0.4, 0.33, 0.3, 0.29, 0.31], [60, 72, 80, 95, 110]
CONTRACTS = list(WTI)[::2]


def by_contract(vols=SMILE, **axis):
    axis = axis or {"strikes": STRIKES}
    smiles = [{"contract": x, **axis, "vols": [v - 0.01 * i for v in vols]} for i, x in enumerate(CONTRACTS)]
    return black({"smiles": smiles})


def by_expiry(**axis):
    # The second smile's low wing has less variance than the first's, which then holds it up.
    wings = [1.1, 0.4, 0.38]
    return black(
        {
            "smiles": [
                {"expiry": x, **axis, "vols": [wing, *SMILE[1:]]}
                for x, wing in zip(EXPIRIES, wings, strict=True)
            ]
        }
    )


CURVE = {"dates": EXPIRIES, "values": [0.34, 0.31, 0.3]}
TWO_FACTORS = {
    "kind": "two_factor",
    "short_vol": 0.25,
    "long_vol": 0.2,
    "mean_reversion": 1.5,
    "correlation": 0.3,
}
DECAY = {"correlation_decay": 0.5}
SMILES = {
    "strikes": by_contract(),
    "strikes out of order": by_contract(SMILE[::-1], strikes=STRIKES[::-1]),
    "moneyness": by_contract(moneyness=[0.7, 0.85, 0.95, 1.1, 1.3]) | DECAY,
    "deltas": by_contract(deltas=[-0.1, -0.25, 0.5, 0.25, 0.1]),
    "an arbitrage": by_contract([0.4, 0.3, 0.42, 0.29, 0.31]),
    "close strikes": by_contract([0.4, 0.31, 0.305, 0.29, 0.31], strikes=[60, 79.9, 80, 95, 110]),
    "expiries": by_expiry(strikes=STRIKES),
    "expiries by moneyness": by_expiry(moneyness=[0.7, 0.85, 0.95, 1.1, 1.3]),
}
NO_SMILES = {
    "flat": black() | DECAY,
    "curve": black(CURVE) | DECAY,
    "extrapolated": black(CURVE | {"extrapolate": True}) | DECAY,
    "contracts": black({"contracts": {month: 0.34 - 0.01 * i for i, month in enumerate(CONTRACTS)}}),
    "two factors": TWO_FACTORS,
}
BOOK = [
    on_wti("2024-04", 85, "put"),  # today's price is not yet in
    on_wti("2024-04", 5),  # decided
    on_wti("2024-07", 86),
    on_wti("2024-07", 55, "put"),  # beyond the quotes
    on_wti("2024-09", 120),
    on_wti("2024-06", 1, style="average_strike"),
    on_wti({"dates": ["2024-06-03"]}, 80),
    on_wti({"dates": ["2024-04-18", "2024-06-03", "2024-09-03"]}, 70, "put"),  # far apart in the smile rule
    on_wti({"dates": [day(0)]}, 80),
    on_wti("2024-06", 82, kind="digital"),
    {"kind": "swap", "underlying": "CL", "strike": 80, "average": {"period": "2024-Q2"}},
]


def check(request, moves=0):
    ours, revaluations = by_gradient(request)
    assert np.isfinite(ours["price"]).all()
    assert_agree(ours, by_differences(request), request["greeks"])
    assert revaluations == moves
    return ours


@pytest.mark.parametrize("name", SMILES)
def test_smiles(name):
    check({"market": wti(SMILES[name]), "trades": BOOK, "greeks": ALL + SHAPES})


@pytest.mark.parametrize("name", NO_SMILES)
def test_volatilities_with_no_smile(name):
    check({"market": wti(NO_SMILES[name]), "trades": BOOK, "greeks": [*FIRST_ORDER, "vega_by_quote"]})


@pytest.mark.parametrize(("name", "sticky"), [("strikes", "moneyness"), ("deltas", "strike")])
def test_a_smile_that_is_held_the_other_way(name, sticky):
    request = {"market": wti(SMILES[name]), "trades": BOOK[2:5], "greeks": FIRST_ORDER}
    held = check(request | {"sticky": sticky})
    assert abs(held["delta"] - check(request)["delta"]).max() > 0.01


def with_ulsd_and_euros(crude, euro_vol=0.08):
    market = wti(crude)
    fixings = market["underlyings"]["CL"]["fixings"]
    ulsd = {
        "forward": {"contracts": {month: price / 32 for month, price in WTI.items()}},
        "model": by_contract(moneyness=[0.7, 0.85, 0.95, 1.1, 1.3]),
        "fixings": dict.fromkeys(fixings, 2.6),
    }
    euro = {
        "forward": {"spot": 0.92, "carry": -0.01},
        "model": black(euro_vol),
        "fixings": dict.fromkeys(fixings, 0.93),
    }
    pairs = {("CL", "HO"): 0.85, ("CL", "EUR"): -0.3, ("HO", "EUR"): 0.0}
    return market | {
        "underlyings": market["underlyings"] | {"HO": ulsd, "EUR": euro},
        "correlations": [{"between": list(pair), "value": value} for pair, value in pairs.items()],
    }


DAILY, QUANTO = {"underlying": "EUR"}, {"underlying": "EUR", "conversion": "fixed", "rate": 0.9}
FEW_DAYS = {"dates": [day(0), "2024-05-17", "2024-05-24", "2024-06-03"]}
JOINT_BOOK = [
    on_wti("2024-04", 25, "put", underlying="HO-CL"),
    on_wti(FEW_DAYS, 27, underlying="HO-CL"),
    on_wti("2024-04", 78, fx=DAILY),
    on_wti("2024-07", 70, "put", fx=QUANTO),
    on_wti(FEW_DAYS, 24, underlying="HO-CL", fx=DAILY),
    on_wti(FEW_DAYS, 22, underlying="HO-CL", fx=QUANTO),
]


@pytest.mark.parametrize("greeks", [FIRST_ORDER, ALL])
@pytest.mark.parametrize("crude", [SMILES["strikes"], NO_SMILES["flat"]])
def test_spreads_and_conversions(crude, greeks):
    check({"market": with_ulsd_and_euros(crude), "trades": JOINT_BOOK, "greeks": greeks})


def test_a_curve_beside_another_driver_has_its_vega_by_differences():
    request = {"market": with_ulsd_and_euros(SMILES["strikes"], CURVE), "trades": JOINT_BOOK[2:3]}
    check(request | {"greeks": ["delta", "vega", "fx_delta", "delta_by_contract"]})
    check(request | {"greeks": ["vega_by_expiry"]}, moves=2)


@pytest.mark.parametrize("with_today", [False, True])
@pytest.mark.parametrize(("name", "level"), [("CA", 9000.0), ("C5TC", 20_000.0), ("CL", 80.0)])
def test_cash_prices_an_index_and_contracts_that_are_not_listed(name, level, with_today):
    months = ["2024-04", "2024-05", "2024-06", "2024-09"]
    underlying = {
        "forward": {"contracts": {month: level * (1 + 0.01 * i) for i, month in enumerate(months)}},
        "model": TWO_FACTORS,
        "fixings": {day(-back): level for back in range(1 - with_today, 4)},
    }
    trades = [on_wti(month, level, underlying=name) for month in ("2024-04", "2024-05", "2024-07")]
    market = {"valuation_date": day(0), "underlyings": {name: underlying}}
    check({"market": market, "trades": trades, "greeks": FIRST_ORDER})


def test_a_sum_that_turns_back_is_left_to_differences():
    models = {name: {"forward": 80.0, "model": black(vol)} for name, vol in (("A", 0.5), ("Z", 0.3))}
    market = {"underlyings": models, "correlations": [{"between": ["A", "Z"], "value": -1.0}]}
    legs = [{"underlying": name, "weight": 0.5} for name in models]
    trade = {"legs": legs, "option": "call", "strike": 80, "average": {"times": [1.0]}}
    check({"market": market, "trades": [trade], "greeks": ["vega_by_expiry"]}, moves=2)


def test_a_trades_greeks_do_not_depend_on_its_neighbours():
    request = {"market": with_ulsd_and_euros(SMILES["strikes"]), "greeks": FIRST_ORDER}
    trades = BOOK + JOINT_BOOK
    together = gpu_asian.prepare(request | {"trades": trades}).arrays()
    for number in (0, 2, len(BOOK) + 1):
        for name, [alone] in gpu_asian.prepare(request | {"trades": [trades[number]]}).arrays().items():
            assert alone == pytest.approx(together[name][number], rel=1e-7, nan_ok=True), name
