"""Excel and Parquet, the limits, and bytes of any kind."""

import io
import json
import zipfile
from datetime import date, datetime

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import gpu_asian
from gpu_asian import InputError, read_curve, read_fixings, read_rates, read_trades

CURVE = [["Report"], [], [None, "Month", "Settle"], [None, date(2015, 2, 1), 1.234], [None, "Mar-15", "1,25"]]
CONTRACTS = {"contracts": {"2015-02": 1.234, "2015-03": 1.25}}


def workbook(styles=(), **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for place, style in styles:
            sheet[place].number_format = style
    book.save(file)
    return file.getvalue()


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


def old_workbook(rows):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("Curve")
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(
                i, j, value, xlwt.easyxf(num_format_str="mmm-yy" if isinstance(value, date) else "General")
            )
    book.save(file)
    return file.getvalue()


def test_a_workbooks_numbers_and_dates_keep_their_meaning(save):
    assert read_curve(save(workbook(Notes=[["None"]], Data=CURVE))).value == CONTRACTS
    assert read_curve(save(old_workbook(CURVE))).value == CONTRACTS
    rates = workbook([("B2", "0.00%")], Data=[["Tenor", "Zero Rate (%)"], ["1Y", 0.0013]])
    assert read_rates(save(rates)).value == {"times": [1], "values": [0.0013]}


def test_a_sheet_is_chosen_by_its_name_or_asked_for(save):
    path = save(workbook(HO=[["Month", "Settle"], ["Feb-15", 2]], CL=CURVE))
    assert read_curve(path, "CL").value == read_curve(path, sheet="cl").value == CONTRACTS
    with pytest.raises(InputError, match=r"'HO' and 'CL' could each be.*--sheet"):
        read_curve(path)


@pytest.mark.parametrize(
    ("period", "quantity"), [(date(2026, 12, 1), 1), ("Dec-24", "#REF!"), ("Dec-24", "=A1*2")]
)
def test_what_a_spreadsheet_has_spoiled_is_not_guessed(save, period, quantity):
    rows = [["underlying", "option", "strike", "period", "quantity"], ["CL", "call", 70, period, quantity]]
    with pytest.raises(InputError, match="line 2"):
        read_trades(save(workbook([("D2", "d-mmm")], Data=rows)))


def test_parquet_in_single_precision_with_gaps(save):
    days = [datetime(2020, 4, day) for day in (17, 20, 21)]
    data = parquet(
        close=pa.array([18.27, -37.63, None], pa.float32()), symbol=["CL"] * 3, tags=[[1]] * 3, date=days
    )
    assert read_fixings(save(data), "CL").value == {"2020-04-17": 18.27, "2020-04-20": -37.63}


def zip_bomb():
    file = io.BytesIO()
    with (
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a", "w") as member,
    ):
        for _ in range(257):
            member.write(bytes(2**20))
    return file.getvalue()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: b"Date,Price\n" * 1_000_001, "more than 1,000,000 rows"),
        (lambda: b"a," * 2_001, "more than 2,000 columns"),
        (lambda: bytes(64 * 2**20 + 1), "larger than 64 MB"),
        (lambda: parquet(date=pa.nulls(1_000_001, pa.int8())), "more than 1,000,000 rows"),
        (zip_bomb, "once unpacked"),
    ],
)
def test_a_file_past_a_limit_is_refused(save, make, words):
    with pytest.raises(InputError, match=words):
        read_fixings(save(make()))


SAMPLES = {
    "curve": [
        b"Contract,Settle,Trade Date\nCLG15,53.61,12/29/2014\nCLH5,54.03,12/29/2014\n",
        b"Date,CL01,CL02\n2020-07-22,41.9,42.04\n",
        b"2020-01-13 COMMODITY_FWD/PRICE/NYMEX:CL/USD/2020-01-21 58.08\n",
    ],
    "fixings": [
        b"Date;Close\n20.04.2020;-37,630001\n21.04.2020;10,01\n",
        parquet(date=["2020-04-20"], close=[1.5]),
    ],
    "rates": [b"Date,3 Mo,2 Yr\n07/22/2020,0.13,0.14\n", b"Years,DF\n0.5,0.99\n2,0.9\n"],
    "fx": [b"Date,USD,GBP,\n2020-07-22,1.1578,0.91,\n", b"Date,Pair,Rate\n2020-07-22,EURUSD,1.15\n"],
    "vols": [
        b"As of 2020-01-13\nContract,25P,ATM,25C\nCL1,32,30,29\n",
        b"Expiry,Strike,Vol\n2020-02-14,55,.3\n1Y,5,.2\n",
    ],
    "options": [
        b"MTH/\nSTRIKE    LAST    SETT\nLO SEP20 CALL\n4200      ----    1.59\n4300              1.10\n"
    ],
    "trades": [
        b"legs,B/S,option,strike,period,lots,start,end\n"
        b"42*HO - CL,B,C,20,Q3-24,5,,\nCL,S,P,7,,1,1/5/24,13/5/24\n"
    ],
}
PIECES = st.binary(max_size=3) | st.text('",;\r\n /-.:%019CLZe\u0663\xb2', max_size=4).map(str.encode)


@pytest.mark.parametrize("kind", SAMPLES)
@settings(
    max_examples=80, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(data=st.data())
def test_any_bytes_give_a_result_or_a_clear_error(save, kind, data):
    content = bytearray(data.draw(st.sampled_from(SAMPLES[kind]) | st.binary(max_size=60)))
    for _ in range(data.draw(st.integers(0, 3))):
        at = data.draw(st.integers(0, len(content)))
        content[at : at + data.draw(st.integers(0, 4))] = data.draw(PIECES)
    path = save(bytes(content))
    try:
        outcome = getattr(gpu_asian, f"read_{kind}")(path, *["EUR_PER_USD"] * (kind == "fx")).value
    except InputError as error:
        outcome = error
    if isinstance(outcome, InputError):
        assert outcome.field.startswith(str(path))
        assert outcome.cure
    else:
        assert json.loads(json.dumps(outcome, allow_nan=False))
