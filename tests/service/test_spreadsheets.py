"""GET /v1/quote, the market files that requests may name, and answers in CSV."""

import csv
import io
import json
import os
import re
import runpy
from pathlib import Path
from urllib.parse import quote

import openpyxl
import pytest
from typer.testing import CliRunner

import gpu_asian
from gpu_asian import InputError
from gpu_asian.api.app import create_app
from gpu_asian.api.settings import Settings
from gpu_asian.cli.main import app
from support.machine import EXAMPLES
from support.serving import hosted

TERMS = {"underlying": "CL", "option": "call", "strike": "72", "period": "Mar25"}
FLAT = TERMS | {"date": "2025-01-06", "forward": "70", "vol": "0.3"}
TRADE = {"underlying": "CL", "option": "call", "strike": 72, "average": {"period": "2025-03"}}


def market(forward=70.0, vol=0.3, name="CL", rate=0.0):
    underlying = {"forward": forward, "model": {"kind": "black", "vol": vol}}
    return {"valuation_date": "2025-01-06", "rate": rate, "underlyings": {name: underlying}}


def priced(market, trade=TRADE, greeks=()):
    return gpu_asian.price({"market": market, "trades": [trade], "greeks": greeks}).results[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("markets")
    gap = {"contracts": {"2025-03": 71.0, "2025-04": 70.5, "2025-06": 69.0}}
    for name, contents in [("close", market(71.0)), ("live", market(72.0)), ("gap", market(gap))]:
        (folder / f"{name}.json").write_text(json.dumps(contents))
    return folder


@pytest.fixture(scope="module")
def desk(folder):
    files = [f"eod={folder / 'close.json'}", str(folder / "live.json"), str(folder / "gap.json")]
    with hosted(markets=os.pathsep.join(files), api_keys="secret", max_grid_cells=30) as client:
        client.headers["X-API-Key"] = "secret"
        yield client


def test_a_quote_is_the_librarys_figure_as_plain_text(client):
    answer = client.get("/v1/quote", params=FLAT)
    assert answer.text == repr(priced(market()).price)
    assert answer.headers["content-type"].startswith("text/plain")
    assert answer.headers["cache-control"] == "no-store"

    sold = priced(market(rate=0.04), TRADE | {"quantity": -2000}, ["delta"])
    for field, expected in [("delta", sold.greeks.delta), ("value", sold.value), ("strike", 72)]:
        answer = client.get("/v1/quote", params=FLAT | {"rate": "0.04", "lots": "-2", "field": field})
        assert float(answer.text) == pytest.approx(expected, rel=1e-12)


def test_a_quote_may_be_of_another_kind_of_contract(client):
    swap = {"kind": "swap", "underlying": "CL", "strike": 72, "average": {"period": "2025-03"}}
    parameters = {name: text for name, text in FLAT.items() if name != "option"} | {"type": "swap", "lots": 1}
    assert float(client.get("/v1/quote", params=parameters).text) == priced(market(), swap).price


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"vol": "30"}, "vol"),
        ({"vol": "nan"}, "vol"),
        ({"forward": "70,5"}, "forward"),
        ({"rate": ""}, "rate"),
        ({"date": "45663"}, "date"),
        ({"period": "45741"}, "period"),
        ({"strike": ""}, "strike"),
        ({"period": "Jan25"}, "market.underlyings.CL.fixings"),
        ({"field": "detla"}, "field"),
        ({"field": "fx_delta"}, "field"),
        ({"model": "heston"}, "model"),
        ({"quantiy": "5"}, "quantiy"),
        ({"volatility": "0.5"}, "volatility"),
        ({"barrier": "80"}, None),
        ({"market": "eod"}, "market"),
    ],
)
def test_a_failure_is_never_a_number(client, change, field):
    answer = client.get("/v1/quote", params=FLAT | change | {"warnings": "accept"})
    assert answer.status_code == 422
    assert answer.json()["field"] == field or field is None

    words = client.get("/v1/quote", params=FLAT | change | {"warnings": "show"})
    assert (words.status_code, words.text) == (200, f"Failed: {answer.json()['detail']}")


def test_a_parameter_may_not_be_repeated_or_missing(client):
    assert client.get("/v1/quote", params=[*FLAT.items(), ("strike", "73")]).json()["field"] == "strike"
    assert client.get("/v1/quote", params=TERMS).json()["field"] == "date"
    assert client.get("/v1/quote").json()["code"] == "missing_field"


def test_a_warning_withholds_the_figure_until_it_is_accepted(desk, folder):
    parameters = TERMS | {"market": "gap"}
    expected = priced(json.loads((folder / "gap.json").read_text()))
    [warning] = expected.warnings

    refusal = desk.get("/v1/quote", params=parameters)
    assert (refusal.status_code, refusal.json()["hints"]) == (422, {"warnings": [warning]})
    assert desk.get("/v1/quote", params=parameters | {"warnings": "show"}).text == f"Warning: {warning}"
    accepted = desk.get("/v1/quote", params=parameters | {"warnings": "accept"})
    assert (float(accepted.text), accepted.headers["x-gpu-asian-warnings"]) == (expected.price, "1")
    assert desk.get("/v1/quote", params=TERMS | {"market": "eod", "warnings": "show"}).text == "OK"


def test_a_market_is_named_and_never_a_path(desk, folder):
    named = TERMS | {"market": "eod"}
    assert (
        float(desk.get("/v1/quote", params=named | {"date": "2025-01-06"}).text) == priced(market(71.0)).price
    )
    assert desk.get("/v1/quote", params=named | {"date": "2025-01-07"}).json()["code"] == "other_date"
    assert desk.get("/v1/quote", params=named | {"vol": "0.5"}).json()["field"] == "vol"
    for name in (str(folder / "close.json"), "close.json"):
        assert desk.get("/v1/quote", params=TERMS | {"market": name}).json()["code"] == "unknown_market"
        assert (
            desk.post("/v1/price", json={"market": name, "trades": [TRADE]}).json()["code"]
            == "unknown_market"
        )


def test_a_market_follows_its_file_and_is_never_stale(desk, folder):
    def asked():
        return desk.get("/v1/quote", params=TERMS | {"market": "live"})

    assert float(asked().text) == priced(market(72.0)).price
    (folder / "live.json").write_text('{"valuation_date": "2025-')
    assert (asked().status_code, asked().json()["code"]) == (503, "market_unavailable")
    assert str(folder) not in asked().text
    (folder / "live.json").write_text(json.dumps(market(73.25)))
    assert float(asked().text) == priced(market(73.25)).price


def test_a_bad_market_file_stops_the_start(tmp_path):
    (tmp_path / "bad.json").write_text("{}")
    with pytest.raises(InputError, match=r"bad\.json, underlyings: missing"):
        create_app(settings=Settings(markets=str(tmp_path / "bad.json")))


def test_a_quote_has_the_keys_and_limits_of_any_route(desk):
    assert (
        desk.get("/v1/quote", params=FLAT | {"key": "secret"}, headers={"X-API-Key": ""}).status_code == 401
    )
    assert desk.get("/v1/quote", params=FLAT | {"period": "Feb25-Dec28"}).json()["code"] == "limit_exceeded"


def test_posts_take_a_markets_name(desk):
    expected = priced(market(71.0)).price
    for path, body in [("/v1/price?market=eod", {}), ("/v1/price", {"market": "eod"})]:
        assert desk.post(path, json=body | {"trades": [TRADE]}).json()["results"][0]["price"] == expected
    assert desk.post("/v1/price?market=eod", json={"market": market(), "trades": [TRADE]}).status_code == 422

    request = {"market": market(), "trades": [TRADE]}
    change = gpu_asian.pnl(request | {"previous_market": market(71.0)}).model_dump(mode="json")
    assert desk.post("/v1/pnl?previous_market=eod", json=request).json() == change


@pytest.mark.parametrize(
    ("call", "column"), [("price", "price"), ("compare", "price"), ("distribution", "mean")]
)
def test_posts_answer_in_csv_with_their_warnings(desk, folder, call, column):
    body = {"trades": [TRADE], "method": {"kind": "monte_carlo", "paths": 1024}}
    body = {"trades": [TRADE], "points": 5} if call == "distribution" else body
    answer = desk.post(f"/v1/{call}?market=gap&format=csv", json=body)
    first = next(csv.DictReader(io.StringIO(answer.text)))
    request = body | {"market": json.loads((folder / "gap.json").read_text())}
    [trade] = getattr(gpu_asian, call)(request).results

    assert float(first[column]) == getattr(trade.methods[0] if call == "compare" else trade, column)
    assert "no price for 2025-05" in first["warnings"]


def evaluated(sheet, address, fetch):
    """A cell's value, by a small stand-in for the functions that the workbook uses."""
    formula = sheet[address].value
    if not str(formula).startswith("="):
        return formula
    functions = {
        "CELL": lambda other: evaluated(sheet, other, fetch),
        "WEBSERVICE": fetch,
        "NUMBERVALUE": lambda text, point, group: float(text.replace(group, "").replace(point, ".")),
        "ENCODEURL": lambda text: quote(text, safe=""),
        # As in a sheet whose decimal mark is a comma.
        "SUBSTITUTE": lambda value, old, new: str(value).replace(".", ",").replace(old, new),
        "TEXT": lambda number, digits: str(number).zfill(len(digits)),
        "YEAR": lambda day: str(day.year),
        "MONTH": lambda day: day.month,
        "DAY": lambda day: day.day,
    }
    pieces = re.split(r'("[^"]*")', formula[1:].replace("_xlfn.", ""))
    pieces[::2] = [
        re.sub(r"\$([A-Z])\$?(\d+)", r'CELL("\1\2")', code).replace("&", "+") for code in pieces[::2]
    ]
    return eval("".join(pieces), functions)


def test_each_formula_of_the_workbook_gives_the_librarys_figure(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / "quote_workbook.py"), run_name="__main__")
    sheet = openpyxl.load_workbook("quotes.xlsx").active
    sheet["B1"] = str(client.base_url).rstrip("/")
    headings, *rows = sheet.iter_rows(min_row=5)
    greeks = ["delta", "gamma", "vega", "theta"]

    assert len(rows) == 4
    for row in rows:
        cells = {
            heading.value.lower(): evaluated(sheet, cell.coordinate, lambda url: client.get(url).text)
            for heading, cell in zip(headings, row, strict=True)
        }
        trade = {name: cells[name] for name in ("underlying", "option", "strike")}
        flat = market(cells["forward"], cells["vol"], cells["underlying"], rate=0.04)
        expected = priced(flat, trade | {"average": {"period": cells["period"]}}, greeks)
        assert cells["status"] == "OK"
        assert cells["price"] == pytest.approx(expected.price, rel=1e-9)
        for name in greeks:  # asked for alone, one may take another route, to the method's accuracy
            assert cells[name] == pytest.approx(getattr(expected.greeks, name), rel=1e-5)


def test_the_command_passes_on_each_market(monkeypatch):
    flags = {}
    monkeypatch.setattr("gpu_asian.api.server.serve", lambda **given: flags.update(given))
    CliRunner().invoke(app, ["serve", "--market", "eod=a.json", "--market", "live.json"])
    files = Settings(markets=flags["markets"]).market_files()
    assert files == {"eod": Path("a.json").absolute(), "live": Path("live.json").absolute()}
