"""Totals, hedges and grids."""

from typing import get_args

import numpy as np
import pytest

import gpu_asian
from gpu_asian.pricing.requests import Greek
from support.bumps import FIVE, WTI, five_of, on_wti, risk_of, with_forwards, wti
from support.requests import black, market, simulation, square_root, trade

ALL = list(get_args(Greek))
BOOK = [
    on_wti("2024-04", 85, lots=50),
    on_wti("2024-Q3", 80, "put", lots=-20),
    on_wti("2024-07", 0, style="average_strike", quantity=7000),
]


def value_of(given):
    return sum(each.value for each in gpu_asian.price({"market": given, "trades": BOOK}).results)


def test_totals_are_the_greeks_of_the_books_value():
    given = wti(black())
    totals = gpu_asian.price({"market": given, "trades": BOOK, "greeks": ALL}).totals
    [total] = totals.groups
    assert (total.underlying, total.trades, totals.left_out) == ("CL", 3, [])
    assert total.value == pytest.approx(value_of(given))
    expected = five_of(value_of, given, ["CL"], 0.1, {"CL": WTI["2024-05"]})
    assert {name: getattr(total.greeks, name) for name in FIVE} == pytest.approx(expected, rel=1e-4)
    assert sum(each.value for each in total.greeks.vega_by_expiry) == pytest.approx(
        expected["vega"], rel=1e-4
    )


def test_the_hedges_leave_nothing_to_first_order():
    given = wti(square_root())
    hedges = gpu_asian.price({"market": given, "trades": BOOK, "greeks": ["delta_by_contract"]}).totals.hedges
    lots = {each.contract: each.lots for each in hedges}
    for month in WTI:
        up, down = (value_of(with_forwards(given, ["CL"], h, month)) for h in (0.01, -0.01))
        assert up - down + 0.02 * 1000 * lots.get(month, 0.0) == pytest.approx(0, abs=0.005)  # of up to 400


def test_totals_say_which_trades_they_leave_out():
    bad = [on_wti("2024-05", float("nan"), id="typo"), on_wti("2026-01")]
    request = {"market": wti(black()), "greeks": ALL}
    whole = gpu_asian.price(request | {"trades": [bad[0], *BOOK, bad[1]]})
    assert [(each.trade, each.id) for each in whole.totals.left_out] == [(0, "typo"), (4, None)]
    assert [each.reason for each in whole.totals.left_out] == [
        whole.results[i].failure.message for i in (0, 4)
    ]
    sound = gpu_asian.price(request | {"trades": BOOK}).totals
    assert whole.totals.model_copy(update={"left_out": [], "positions": sound.positions}) == sound
    assert [position.trade for position in whole.totals.positions] == [1, 2, 3, 4]
    assert gpu_asian.price(request | {"trades": bad[1:]}).totals.groups == []


def test_a_greek_that_cannot_be_found_is_null_with_a_warning_and_in_no_total():
    smile = {"expiry": 0.5 / 365, "moneyness": [0.9, 1.1], "vols": [0.32, 0.3]}
    request = {"market": market(black({"smiles": [smile]})), "trades": [trade([0.5])], "greeks": FIVE}
    result = gpu_asian.price(request)
    [found] = result.results
    assert (found.greeks.theta, result.totals.groups) == (None, [])
    assert found.greeks.delta > 0
    assert any("no theta" in each for each in found.warnings)
    assert "theta" in result.totals.left_out[0].reason


def test_other_units_and_currencies_have_their_own_totals():
    given = market(black(), 80)
    given["underlyings"] |= {
        name: {"forward": x, "model": black(0.1)} for name, x in (("Y", 3), ("EUR", 0.9))
    }
    given["correlations"] = [{"between": ["X", name], "value": 0.2} for name in ("Y", "EUR")]
    legs = [{"underlying": "Y", "weight": -20}, {"underlying": "X", "weight": 1}]
    trades = [
        trade([1.0]),
        trade([1.0], 3, underlying="Y"),
        trade([1.0], 72, fx={"underlying": "EUR"}),
        trade([1.0], 20, underlying=None, legs=legs),
        trade([0.5], 20, underlying=None, legs=legs[::-1]),
    ]
    totals = gpu_asian.price({"market": given, "trades": trades, "greeks": ALL}).totals
    assert [(x.underlying, x.fx, x.trades, x.greeks.fx_delta is not None) for x in totals.groups] == [
        ("X", None, 1, False),
        ("Y", None, 1, False),
        ("X", "EUR", 1, True),
        ("X - 20 Y", None, 2, False),
    ]
    assert totals.hedges == totals.left_out == []  # nothing is listed, so nothing has lots


@pytest.mark.parametrize("model", [black(), square_root(), black() | {"correlation_decay": 0.5}])
def test_asking_changes_no_price_and_only_what_is_asked_comes_back(model):
    request = {"market": wti(model), "trades": BOOK}
    alone, asked = gpu_asian.price(request), gpu_asian.price(request | {"greeks": ["gamma", "gamma"]})
    assert [x.price for x in asked.results] == [x.price for x in alone.results]
    assert (alone.totals, alone.results[0].greeks) == (None, None)
    assert list(asked.results[1].greeks.model_dump(exclude_none=True)) == ["gamma"]
    assert asked.results[1].greeks.gamma == pytest.approx(risk_of(wti(model), BOOK[1]).gamma, rel=1e-6)


VOLS = {"dates": ["2024-04-17", "2024-06-14", "2024-07-17", "2024-09-17"], "values": [0.34, 0.31, 0.3, 0.29]}


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (black(VOLS), None),
        (square_root(VOLS), None),
        (black({"contracts": dict.fromkeys(WTI, 0.3)}), None),
        (black(), simulation(2048)),
    ],
)
def test_each_cell_of_a_grid_is_its_trade(model, method):
    """A grid moves contracts that are far apart together, and a trade moves each alone."""
    periods, strikes, given = ["2024-04", "2024-06", "2024-Q3", "2024-10"], [80, 86], wti(model)
    request = {"market": given, "greeks": ALL, "method": method or {"kind": "auto"}}
    terms = {"underlying": "CL", "averages": [{"period": x} for x in periods], "strikes": strikes}
    found = gpu_asian.grid(request | terms).greeks
    assert (found.fx_delta, found.correlation, found.errors is None) == (None, [], method is None)
    for row, period in enumerate(periods):
        expected = risk_of(given, on_wti(period, 86), ALL, method)
        assert [getattr(found, x)[row, 1] for x in FIVE] == pytest.approx(
            [getattr(expected, x) for x in FIVE]
        )
        for name in ("delta_by_contract", "vega_by_expiry"):
            cell = {(x.contract, x.expiry): x.values[1] for x in getattr(found, name) if x.row == row}
            alone = {(x.contract, x.expiry): x.value for x in getattr(expected, name)}
            assert cell == pytest.approx(alone, rel=1e-5, abs=1e-9)
        if method:
            assert found.errors.delta[row, 1] == pytest.approx(expected.errors.delta)


def test_calls_and_puts_keep_parity_across_a_ladder():
    request = {"market": wti(square_root()), "underlying": "CL", "months": 4, "greeks": FIVE}
    call, put = (gpu_asian.grid(request | {"option": each}) for each in ("call", "put"))
    factors = (call.prices - put.prices)[:, :1] / (call.forwards[:, None] - call.strikes[:, :1])
    assert np.allclose(call.greeks.delta - put.greeks.delta, factors, rtol=1e-8, atol=0)
    assert np.allclose(call.greeks.gamma, put.greeks.gamma, rtol=0, atol=1e-8)
    assert np.allclose(call.greeks.vega, put.greeks.vega, rtol=0, atol=1e-9)


def test_progress_rises_to_the_end_and_can_stop_the_work():
    request, seen = {"market": wti(black()), "trades": BOOK, "greeks": ALL, "method": simulation(2048)}, []
    gpu_asian.price(request, progress=seen.append)
    assert np.diff(seen).min() > -1e-12
    assert seen[-1] == pytest.approx(1)

    def stop(share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gpu_asian.price(request, progress=stop)
