"""The hedge in listed options is booked as trades, and the book is priced again in edited markets."""

from copy import deepcopy

import numpy as np
import pytest
from scipy.stats import norm

import gpu_asian
from support.bumps import WTI, on_wti, with_forwards, wti
from support.requests import black

GREEKS = ["delta_by_contract", "vega_by_expiry", "skew_by_expiry", "curvature_by_expiry"]
DELTAS = np.array([0.98, 0.9, 0.75, 0.5, 0.25, 0.1, 0.02])
SKEWED = 0.3 + 0.06 * (DELTAS - 0.5) + 0.1 * (DELTAS - 0.5) ** 2
SHAPES = np.ones(7), 1 - 2 * DELTAS, 16 * (DELTAS - 0.5) ** 2
BOOK = [on_wti("2024-07", 72.0, "put", lots=100), on_wti("2024-08", 90.0, "call", lots=-60)]
BY_CONTRACT = [{"contract": month} for month in ("2024-08", "2024-09", "2024-10")]
BY_EXPIRY = [{"expiry": day} for day in ("2024-06-20", "2024-07-25", "2024-09-20")]


def smiles(keys, vols):
    return {"smiles": [key | {"deltas": DELTAS.tolist(), "vols": list(vols)} for key in keys]}


def value_of(market, trades):
    return sum(result.value for result in gpu_asian.price({"market": market, "trades": trades}).results)


def booked(totals):
    options = [{"kind": "listed_option", **x.model_dump(exclude={"price"})} for x in totals.option_hedges]
    return options + [
        {"kind": "future", "strike": 80.0, **x.model_dump()} for x in totals.hedges_with_options
    ]


@pytest.mark.parametrize(
    ("keys", "vols", "given"),
    [
        (BY_CONTRACT, SKEWED, smiles(BY_CONTRACT, SKEWED)),
        (BY_EXPIRY, SKEWED, smiles(BY_EXPIRY, SKEWED)),
        (BY_CONTRACT, np.full(7, 0.3), 0.3),
    ],
)
def test_the_hedged_book_does_not_move_with_any_smile_or_future(keys, vols, given):
    result = gpu_asian.price({"market": wti(black(given)), "trades": BOOK, "greeks": GREEKS})
    hedged, market = BOOK + booked(result.totals), wti(black(smiles(keys, vols)))
    assert result.warnings == []

    def with_smile(number, moves):
        edited = deepcopy(market)
        edited["underlyings"]["CL"]["model"]["vol"]["smiles"][number]["vols"] = (vols + moves).tolist()
        return edited

    pairs = [(with_smile(1, 1e-3 * shape), with_smile(1, -1e-3 * shape)) for shape in SHAPES]
    pairs += [tuple(with_forwards(market, ["CL"], step, "2024-09") for step in (0.05, -0.05))]
    for up, down in pairs:
        naked, left = (value_of(up, trades) - value_of(down, trades) for trades in (BOOK, hedged))
        # A flat volatility's shapes are drawn through more points than these seven.
        assert abs(left) < (0.03 if given == 0.3 else 0.002) * abs(naked)


def test_the_options_are_at_listed_strikes_near_25_delta_and_the_money():
    totals = gpu_asian.price({"market": wti(black(0.3)), "trades": BOOK[:1], "greeks": GREEKS}).totals
    options = [x for x in totals.option_hedges if x.contract == "2024-08"]
    deviation = 0.3 * np.sqrt(105 / 365)  # to 2024-07-17
    deltas = [norm.cdf(np.log(WTI["2024-08"] / x.strike) / deviation + deviation / 2) for x in options]
    assert [x.option for x in options] == ["put", "call", "call"]
    assert deltas == pytest.approx([0.75, 0.53, 0.25], abs=0.03)
    assert [x.strike % 0.5 for x in options] == [0, 0, 0]


def test_a_converted_trade_is_hedged_at_todays_rate():
    market = wti(black(smiles(BY_CONTRACT, SKEWED)))
    market["underlyings"]["EUR_PER_USD"] = {"forward": 0.5, "model": black(0.0)}
    market["correlations"] = [{"between": ["CL", "EUR_PER_USD"], "value": 0.0}]
    euros = BOOK[0] | {"strike": 36.0, "fx": {"underlying": "EUR_PER_USD"}}
    lots = []
    for trade in (BOOK[0], euros):
        totals = gpu_asian.price({"market": market, "trades": [trade], "greeks": GREEKS}).totals
        lots.append([x.lots for x in (*totals.option_hedges, *totals.hedges_with_options)])
    assert lots[1] == pytest.approx(lots[0], rel=1e-3, abs=1e-3)


def test_risk_that_no_option_can_take_is_named():
    """May's options expired on 2024-04-17, and its future fixes until the 22nd."""
    book = [on_wti("2024-04", lots=10), {**BOOK[0], "underlying": "XX"}]
    result = gpu_asian.price({"market": wti(black(0.3), "2024-04-18"), "trades": book, "greeks": GREEKS})
    assert {x.contract for x in result.totals.option_hedges} == {"2024-06"}
    [warning] = result.warnings
    assert "CL is left in 2024-05." in warning
