"""The columns of a list of trades that are no field, and where a file's warnings go."""

import csv
import json

import openpyxl
import pyarrow.parquet as pq
import pytest

import gpu_asian
from gpu_asian import InputError, price_file, read_trades
from gpu_asian.files.tabular import documents

HEADER, LINE = "id,underlying,option,strike,period,lots", "a,CL,put,70,Jun25,10"
MARKET = {
    "valuation_date": "2025-01-06",
    "rate": 0.05,
    "underlyings": {"CL": {"forward": 72, "model": {"kind": "black", "vol": 0.3}}},
}
CURVE = "Contract,Settle,Date\nCLN25,70,2025-01-06\nCLQ25,70,2025-01-06\n"


@pytest.mark.parametrize(
    ("heading", "cell", "neutral"),
    [
        ("Rebate", "1", ""),
        ("Touch Level", "60", "0"),
        ("Knock-in", "Yes", "No"),
        ("Upper Strike", "80", "N/A"),
        ("Strike2", "60", "-"),
        ("Cap", "5", "none"),
        ("Leverage", "2", "1"),
        ("Participation", "0%", "100%"),
        ("Payout", "1", ""),
        ("Fixing Frequency", "Monthly", "Daily"),
        ("Settlement Frequency", "Quarterly", "Monthly"),
        ("Lot Size", "500", "1000"),
        ("Exercise Style", "American", "European"),
        ("Structure", "Kiko", "Vanilla Asian put"),
        ("Instrument", "Lookback", "WTI APO"),
        ("Strategy", "Put spread", "Hedge 2025"),
        ("Comment", "knocks out, KO at 60", "rolled from May"),
        ("Barriere", "60", ""),
        ("Zeta", "2.5", "blue"),
        ("Flag", "Y", "N"),
        ("Paid in", "EUR", ""),
        ("Max Price", "80", ""),
        ("KO Ref", "60", ""),
        ("Location Diff", "-2", "0"),
        ("Participation (%)", "1", "100"),
        ("Gearing", "2x", "1x"),
        ("Asian", "N", "Y"),
        ("A/E", "A", "E"),
        ("Pricing", "Trade month", "CMA"),
        ("Pricing Days", "5", "21"),
        ("Calendar", "ICE", "NYMEX"),
        ("Index", "Dated Brent", "NYMEX WTI"),
        ("Leg 2", "BRN", ""),
        ("Comment", "geometric average", "no barrier"),
        ("Description", "WTI quanto put", "WTI collar, put leg"),
        ("Ausübungsart", "amerikanisch", "europäisch"),
        ("Description", "Sold put on WTI", "Bought put on WTI"),
        ("Client Side", "Buy", ""),
    ],
)
def test_a_cell_that_could_change_the_payoff_fails_its_trade(save, heading, cell, neutral):
    path = save(f'{HEADER},{heading}\n{LINE},"{cell}"\n{LINE},"{neutral}"\n')
    [plain] = price_file(save(f"{HEADER}\n{LINE}\n", "plain.csv"), MARKET).results
    failed, priced = price_file(path, MARKET).results
    assert (failed.failure.code, f"line 2, {heading}: '{cell}'" in failed.failure.message) == (
        "unpriced_term",
        True,
    )
    assert priced.value == plain.value
    assert [trade.value for trade in price_file(path, MARKET, keep=heading).results] == [plain.value] * 2


def test_the_legs_of_a_collar_are_priced_if_they_are_there(save):
    legs = "p,CL,put,60,Jun25,10,Collar 1\nc,CL,call,80,Jun25,-10,Collar 1\nq,CL,put,60,Jun25,10,Collar 2\n"
    put, call, alone = price_file(save(f"{HEADER},Strategy\n{legs}"), MARKET).results
    assert put.value > 0 > call.value
    assert "one of its legs" in call.warnings[0]
    assert "the file gives only one" in alone.failure.message


def test_legs_may_each_have_a_description(save):
    legs = "p,CL,put,60,Jun25,10,Collar 1 put\nc,CL,call,80,Jun25,-10,Collar 1 call\n"
    assert len(read_trades(save(f"{HEADER},Description\n{legs}")).value) == 2


def test_a_systems_export_is_priced_as_its_trades_alone(save):
    columns = {
        "#": "1", "Rev": "2", "Leg": "1", "BOOKID": "55", "Confirm": "123456", "Year": "2025", "Active": "Y",
        "CSA": "Y", "Initials": "MT", "Settle": "2.5", "Delta Lots": "-4", "Discount Factor": "0.99",
        "Hedge Ratio": "80%", "Credit Limit": "5000", "Fair Value Level": "2", "Reporting Currency": "EUR",
        "Contract Currency": "USD", "FX Rate": "1", "Settlement Type": "Cash Settled",
        "Averaging": "Daily", "Strategy": "Call overwriting", "Belegnummer": "12", "Commodity": "Crude Oil",
        "PFE": "250", "Exercise": "Automatic",
    }  # fmt: skip
    header = HEADER.replace("underlying", "Product")
    export = save(f"{header},{','.join(columns)}\n{LINE},{','.join(columns.values())}\n", "export.csv")
    [exported], [alone] = read_trades(export).value, read_trades(save(f"{HEADER}\n{LINE}\n")).value
    assert {name: exported[name] for name in exported.keys() - {"book", "counterparty"}} == alone


def test_a_cancelled_trade_is_warned_of(save):
    live, dead = price_file(save(f"{HEADER},Status\n{LINE},Live\n{LINE},Cancelled\n"), MARKET).results
    assert (live.warnings, dead.value) == ([], live.value)
    assert "'Cancelled', but the trade is priced" in dead.warnings[0]


def test_a_title_or_an_upper_heading_may_name_the_payoff(save):
    with pytest.raises(InputError, match="its title says 'Knock-out puts'"):
        read_trades(save(f"Knock-out puts\n{HEADER}\n{LINE}\n"))
    with pytest.raises(InputError, match="barrier: it is not plainly up or down"):
        read_trades(save(f",,,,,,Barrier\n{HEADER},Price\n{LINE},60\n"))
    assert len(read_trades(save(f"Barrier Energy Ltd options\n{HEADER}\n{LINE}\n")).value) == 1


@pytest.mark.parametrize("section", ["Knock-outs", "Strikes in cents", "EUR trades", "Sold"])
def test_a_section_fails_its_own_trades(save, section):
    path = save(f"{HEADER}\n{LINE}\n{section}\n{LINE}\nCrude in USD\n{LINE}\n")
    before, within, after = price_file(path, MARKET).results
    assert before.value == after.value > 1000
    assert f"line 4, section: '{section}'" in within.failure.message


@pytest.mark.parametrize("name", ["Barriers", "KO options", "Sold"])
def test_a_sheets_name_may_say_what_its_trades_are(tmp_path, name):
    book = openpyxl.Workbook()
    book.active.title = name
    for line in HEADER, LINE:
        book.active.append(line.split(","))
    book.save(tmp_path / "b.xlsx")
    with pytest.raises(InputError, match=f"its title says '{name}'"):
        read_trades(tmp_path / "b.xlsx")


def test_columns_of_one_name_both_pass_through(save):
    [result] = price_file(save(f"{HEADER},Book,Book\n{LINE},x,y\n"), MARKET).results
    assert result.tags == {"Book": "x", "Book (column 8)": "y"}


@pytest.mark.parametrize("command", ["price", "pnl", "implied-vol"])
def test_the_terminal_shows_whose_trade_it_is_if_it_has_room(in_process, tmp_path, monkeypatch, command):
    (tmp_path / "b.csv").write_text(f"{HEADER},Premium,Book,Cost Centre\n{LINE},5,[red]Oil,0042\n")
    (tmp_path / "c.csv").write_text(CURVE)
    for columns, is_shown in ("120", True), ("80", False):
        monkeypatch.setenv("COLUMNS", columns)
        out = in_process(f"{command} b.csv --curve c.csv --vol 0.3 --format table")[1].partition("By book")[0]
        assert ("Book" in out, "[red]Oil" in out, "0042" in out) == (is_shown, is_shown, False)


def test_a_description_may_give_the_style(save):
    [fields] = read_trades(save(f"{HEADER},Structure\n{LINE},Geometric Asian\n")).value
    assert fields["average"] == {"period": "2025-06", "mean": "geometric"}
    with pytest.raises(InputError, match="'Asian call' is not understood"):
        read_trades(save(f"{HEADER},Structure\n{LINE},Asian call\n"))


@pytest.mark.parametrize(
    ("heading", "day", "fields"),
    [
        ("Settlement Date", "2025-07-15", {"payment": "2025-07-15"}),
        ("Maturity", "2025-06-30", {}),
        ("Maturity", "2025-12-31", {"expiry": "2025-12-31"}),
    ],
)
def test_a_later_maturity_or_settlement_is_applied(save, heading, day, fields):
    [plain] = read_trades(save(f"{HEADER}\n{LINE}\n")).value
    assert read_trades(save(f"{HEADER},{heading}\n{LINE},{day}\n")).value == [plain | fields]


OWN = {
    "Book": "Barrier desk",
    "Counterparty": "=1+1",
    "Trader": "AB",
    "Cost Centre": "0042",
    "MTM": "12.5",
    "Value": "7",
}


@pytest.mark.parametrize("command", ["price", "compare", "distribution", "implied-vol", "pnl", "scenarios"])
def test_the_desks_own_columns_pass_through(in_process, tmp_path, command):
    cells = ",".join(OWN.values())
    (tmp_path / "b.csv").write_text(
        f"{HEADER},Premium,{','.join(OWN)}\n{LINE},5,{cells}\nb,CL,put,?,Jun25,1,5,{cells}\n"
    )
    (tmp_path / "c.csv").write_text(CURVE)
    flags = f"{command} b.csv --curve c.csv --vol 0.3" + " --paths 2000" * (command == "compare")
    _, out, messages = in_process(flags)
    lines = [line for line in csv.DictReader(out.splitlines()) if line["id"]]
    assert {(line["id"], line["Book"], line["Counterparty"], line["Cost Centre"]) for line in lines} == {
        (name, "Barrier desk", "'=1+1", "0042") for name in "ab"
    }
    assert "not used" not in messages
    assert [trade["tags"] for trade in json.loads(in_process(f"{flags} --format json")[1])["results"]] == [
        OWN
    ] * 2


def test_they_stay_text_in_every_format_and_hide_no_result(save, tmp_path):
    result = price_file(save(f"{HEADER},{','.join(OWN)}\n{LINE},{','.join(OWN.values())}\n"), MARKET)
    gpu_asian.write(result, tmp_path / "out.parquet")
    gpu_asian.write(result, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx")["Results"]
    for line in pq.read_table(tmp_path / "out.parquet").to_pylist()[0], dict(zip(*sheet.values, strict=True)):
        assert (line["Counterparty"], line["Cost Centre"], line["input_Value"]) == ("=1+1", "0042", "7")
        assert line["value"] == pytest.approx(result.results[0].value, rel=1e-15)


@pytest.mark.parametrize("command", ["price", "compare", "distribution", "pnl", "scenarios"])
def test_each_warning_is_told_once_with_its_trades(in_process, tmp_path, command):
    far = "".join(f"{name},CL,put,7000,Jun25,1,red\n" for name in "bcdefg")
    (tmp_path / "b.csv").write_text(f"{HEADER},Colour\n{LINE},red\n{far}")
    (tmp_path / "c.csv").write_text(CURVE.replace("Settle", "Last"))
    more = " --paths 2000" * (command == "compare")
    _, _, messages = in_process(f"{command} b.csv --curve c.csv --vol 0.3 --out out.xlsx{more}")
    told = list(openpyxl.load_workbook(tmp_path / "out.xlsx")["Warnings"].values)
    for words, trades in (("'Colour'", None), ("last traded", None), ("strike: ", "b, c, d, e, f, g")):
        assert [names for warning, names in told if words in warning] == [trades]
        assert messages.count(words) == 1
    assert "b, c, d and 3 other trades: strike: " in messages


@pytest.mark.parametrize("subject", ["b.csv", "--product CL --months 6 --previous m.json"])
def test_pnl_refuses_a_curve_of_another_day_than_its_market(in_process, tmp_path, subject):
    (tmp_path / "b.csv").write_text(f"{HEADER},premium\n{LINE},5\n")
    curve = "Contract,Settle,Date\n" + "".join(f"CL{code}25,70,2025-01-06\n" for code in "GHJKMNQUV")
    (tmp_path / "c.csv").write_text(curve)
    (tmp_path / "next.csv").write_text(curve.replace("01-06", "01-07"))
    assert in_process("pnl b.csv --curve c.csv --vol 0.3 --save-market m.json")[0] == 0
    command = f"pnl {subject} --market m.json --curve next.csv"
    code, _, messages = in_process(command)
    assert (code, "next.csv is for 2025-01-07 and --market for 2025-01-06" in messages) == (2, True)
    assert in_process(f"{command} --date 2025-01-07 --save-market n.json")[0] == 0
    assert json.loads((tmp_path / "n.json").read_text())["valuation_date"] == "2025-01-07"
    assert in_process(f"pnl {subject} --market m.json --curve c.csv")[0] == 0


def test_a_command_parses_each_file_once(in_process, tmp_path, monkeypatch):
    (tmp_path / "b.csv").write_text(f"{HEADER},premium\n{LINE},5\nb,HO,put,2,Jun25,1,0.1\n")
    (tmp_path / "c.csv").write_text(CURVE + "HON25,2,2025-01-06\nHOQ25,2,2025-01-06\n")
    parsed, parse = [], documents.delimited_drafts
    monkeypatch.setattr(
        documents, "delimited_drafts", lambda texts, name: parsed.append(name) or parse(texts, name)
    )
    assert in_process("implied-vol b.csv --curve CL=c.csv --curve HO=c.csv")[0] == 0
    assert parsed == ["b.csv", "c.csv"]


def test_a_files_book_and_counterparty_are_the_trades_own(tmp_path):
    path = tmp_path / "book.csv"
    lines = [f"{LINE},Acme,Oil,Bank A,", f"{LINE},Acme,-,Bank B,Swap".replace("put", "")]
    path.write_text("\n".join([f"{HEADER},Client,Portfolio,Cpty Name,Structure", *lines]))
    trades = read_trades(path).value
    assert [(x.get("book"), x["counterparty"]) for x in trades] == [("Oil", "Bank A"), (None, "Bank B")]
    assert price_file(path, MARKET).results[0].tags["Portfolio"] == "Oil"
