"""Totals by book and counterparty, and the sheet of positions."""

from datetime import datetime

import openpyxl
import pytest

import gpu_asian
from gpu_asian.cli.tables.drawing import draw
from support.bumps import on_wti, with_forwards, wti
from support.requests import black

MARKET = wti(black(0.3))
LEGS = [{"option": "put", "strike": 75.0, "quantity": 2}, {"option": "call", "strike": 90.0, "quantity": -1}]
COLLAR = {"kind": "structure", "underlying": "CL", "average": {"period": "2024-Q3"}, "trades": LEGS}
BOOK = [
    on_wti(
        "2024-Q3", 80.0, "put", id="strip", lots=10, book="=1+1", counterparty="A", trade_date="2024-04-01"
    ),
    COLLAR | {"id": "collar", "lots": -5, "book": "=1+1", "counterparty": "B"},
    on_wti("2024-06", "ATM", id="call", quantity=700, book="007"),
    on_wti("2031-06", id="too far", book="007", counterparty="A"),
]
REQUEST = {"market": MARKET, "trades": BOOK, "greeks": ["delta", "vega"]}


def value_of(trades, shift=0.0):
    request = {"market": with_forwards(MARKET, ["CL"], shift), "trades": trades}
    return sum(result.value for result in gpu_asian.price(request).results)


def delta_of(trades):
    return pytest.approx((value_of(trades, 0.01) - value_of(trades, -0.01)) / 0.02, rel=1e-4)


def test_each_owners_total_is_that_of_its_trades_alone():
    totals = gpu_asian.price(REQUEST).totals
    assert [(x.book, x.trades) for x in totals.by_book] == [("007", 1), ("=1+1", 2)]
    assert totals.by_book[1].value == pytest.approx(value_of(BOOK[:2]))
    assert totals.by_book[1].greeks.delta == delta_of(BOOK[:2])
    assert [x.counterparty for x in totals.by_counterparty] == ["A", "B", None]
    assert totals.by_counterparty[1].greeks.delta == delta_of(BOOK[1:2])
    assert gpu_asian.price(REQUEST | {"trades": [on_wti("2024-06")]}).totals.by_book is None


def test_the_workbook_has_each_trades_terms_and_position(tmp_path):
    result = gpu_asian.price(REQUEST)
    gpu_asian.write(result, tmp_path / "risk.xlsx")
    sheets = openpyxl.load_workbook(tmp_path / "risk.xlsx")
    headings, *rows = sheets["Positions"].values
    strip, collar, call, failed = (dict(zip(headings, row, strict=True)) for row in rows)
    terms = "option", "strike", "period", "quantity", "trade_date"
    assert [strip[name] for name in terms] == ["put", 80, "2024-Q3", 30_000, datetime(2024, 4, 1)]
    assert (collar["kind"], collar["terms"], collar["quantity"]) == (
        "structure",
        "+2 put 75; -1 call 90",
        -15_000,
    )
    assert call["strike"] == pytest.approx(result.results[2].forward)
    for line, trade in ((strip, BOOK[0]), (collar, BOOK[1])):
        assert line["position_delta"] == delta_of([trade])
        assert line["value"] == pytest.approx(line["price"] * line["quantity"])
    assert (failed["period"], failed["position_delta"], bool(failed["failure"])) == ("2031-06", None, True)
    assert [(x.data_type, x.value) for x in sheets["Books"]["A"][1:]] == [("s", "007"), ("s", "=1+1")]
    assert sheets["Counterparties"]["H"][1].value == "too far"
    assert gpu_asian.to_polars(result, part="positions")["book"].to_list() == [x["book"] for x in BOOK]


def test_a_files_positions_keep_their_lines_when_one_cannot_be_read(tmp_path):
    lines = ["id,book,underlying,option,strike,period,lots", "a,X,CL,put,?,Jun24,1", "b,Y,CL,put,80,Jun24,2"]
    (tmp_path / "book.csv").write_text("\n".join(lines))
    result = gpu_asian.price_file(tmp_path / "book.csv", MARKET, greeks=["delta"])
    frame = gpu_asian.to_polars(result, part="positions")
    assert frame.select("id", "book", "quantity").rows() == [("a", None, None), ("b", "Y", 2000)]


def test_pnl_has_totals_by_book():
    book = [trade | {"premium": 1.0} for trade in BOOK[:2]] + [on_wti("2024-06", premium=1.0)]
    result = gpu_asian.pnl(
        {"market": with_forwards(MARKET, ["CL"], 1.0), "previous_market": MARKET, "trades": book}
    )
    assert [x.book for x in result.by_book] == ["=1+1", None]
    assert result.by_book[0].curve == pytest.approx(value_of(book[:2], 1.0) - value_of(book[:2]))


def test_a_narrow_terminal_keeps_names_whole(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    underlyings = {"X": {"forward": 80, "model": {"kind": "black", "vol": 0.3}}}
    call = {"underlying": "X", "option": "call", "strike": 80, "average": {"times": [1]}, "quantity": 1e5}
    greeks = ["delta", "gamma", "vega", "theta", "rho", "vanna", "volga"]
    trades = [call | {"counterparty": "Northern Air"}]
    result = gpu_asian.price({"market": {"underlyings": underlyings}, "trades": trades, "greeks": greeks})
    totals = draw(result, plain=False).partition("By counterparty")[2]
    assert totals.count("Northern Air") == 2
    assert all(name.capitalize() in totals for name in greeks)
