"""Curve files read to the right prices, or say why they cannot."""

from datetime import date

import pytest

from gpu_asian import InputError, read_curve

CLEAN = "Contract,Settle,Trade Date\nCLG15,53.61,12/29/2014\nCLH15,54.03,12/29/2014\n"
PRICES, DAY = {"2015-02": 53.61, "2015-03": 54.03}, date(2014, 12, 29)


@pytest.fixture
def read(save):
    return lambda content, product="CL", asked=None, **hints: read_curve(
        save(content, "curve.csv"), product, asked, **hints
    )


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.lower(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        ("R\xe8glements\n\n" + CLEAN + "\nEnd of report\n").encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ",").replace("12/29/2014", "29.12.2014"),
        CLEAN.replace("G15", "G5").replace("H15", "H5").replace("12/29/2014", "29-Dec-14"),
        CLEAN.replace("CLG15", "FEB 15").replace("CLH15", "Mar-15").replace("12/29/2014", "2014-12-29 17:00"),
        CLEAN.replace("CLG15", "2015-02").replace("CLH15", "03/2015").replace("53.61", '"$53.61"'),
        "Last Trade,Settle,Date\n20/01/2015,53.61,29/12/2014\n20/02/2015,54.03,29/12/2014\n",
        "Month,Settle,Date\n2/1/2015,53.61,12/29/2014\n3/1/2015,54.03,12/29/2014\n",
        "Date,CL01,CL02,HO01,HO02\n2014-12-29,53.61,54.03,3,4\n",
        "Month,Settle,Date\n2015-02-28,53.61,2014-12-29\n2015-03-31,54.03,2014-12-29\n",
        "Contract,Strike,Settle,Date\nCLG15,N/A,53.61,2014-12-29\nCLH15,0.00,54.03,2014-12-29\n",
        "As of 2014-12-29\nContract   Settle\nCLG15 53.61\nCLH15      54.03\n",
        CLEAN.replace("CLG15", "CLG15 (Feb '15)").replace("53.61", "53.61s"),
        "Date,Product,Strip,Contract,Settle\n12/29/2014,Some Oil,2/1/2015,CL,53.61\n"
        "12/29/2014,Some Oil,3/1/2015,CL,54.03\n",
        "Date,CLG15,CLH15\n2014-12-29,53.61,54.03\n",
        "Ticker,PX_SETTLE,Date\nCL1 Comdty,53.61,2014-12-29\nCL2 Comdty,54.03,2014-12-29\n",
        'Settlements as of 29 December 2014\nMonth,Brent,WTI\n"Feb 2015",57.88,53.61\nMar 2015,58.66,54.03\n',
        "Trade date: 2014-12-29\nCLG15,53.61\nCLH15,54.03\n",
        "Contract Settle Date\nCLG15 53.61 2014-12-29\nCLH15 54.03 2014-12-29\n",
        "As of 12/29/14\nMonth     Open    Settle   Volume\n------   -----    ------   ------\n"
        "FEB 15             53.61      100\nMAR 15   54.00     54.03\n",
        "2014-12-29 COMMODITY_FWD/PRICE/NYMEX:CL/USD/2015-01-20 53.61\n"
        "2014-12-29 COMMODITY_FWD/PRICE/NYMEX:HO/USD/2015-01-30 1.85\n"
        "2014-12-29 COMMODITY_FWD/PRICE/NYMEX:CL/USD/2015-02-20 54.03\n",
        "As of 2014-12-29\nMonth,Settle\nHO Futures\nFEB 15,1.85\nCL Futures\nFEB 15,53.61\nMAR 15,54.03\n",
        CLEAN + "HOG15,1.85,12/29/2014\n",
        "Symbol,Month,Year,Last,Prior Settle,Settle ($/bbl),Date\n"
        "CL,02,2015,1,2,53.61,20141229\nHO,02,2015,1,2,3,20141229\nCL,03,2015,1,2,54.03,20141229\n",
        "Contract,Strike,Settle,Date\nCLG15,,53.61,2014-12-29\nCLG15,55,1.2,2014-12-29\nCLH15,,54.03,2014-12-29\n",
    ],
)
def test_the_same_curve_however_it_was_saved(read, content):
    found = read(content)
    assert (found.value["contracts"], found.date, found.warnings) == (PRICES, DAY, [])


def test_what_is_skipped_is_reported(read):
    found = read(CLEAN + "CLJ15,N/A,12/29/2014\nCash,53.2,12/29/2014\n", asked=date(2014, 12, 30))
    assert (found.value["contracts"], found.date) == (PRICES, date(2014, 12, 30))
    other_day, blank, cash = found.warnings
    assert "from 2014-12-29" in other_day
    assert "line 4: skipped 2015-04" in blank
    assert "line 5" in cash


def test_a_line_with_another_separator_is_reported(read):
    assert "line 4: skipped 'CLJ15;54.54'" in read(CLEAN + "CLJ15;54.54\n").warnings[0]


def test_the_date_asked_for_settles_doubt(read):
    assert read(CLEAN + "CLG15,55,12/30/2014\n", asked=DAY).value["contracts"] == PRICES
    assert read(CLEAN.replace("12/29", "12/01"), asked=date(2014, 12, 1)).warnings == []


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "not a futures curve"),
        ("Date,Close\n2020-04-20,-37.63\n", "not a futures curve"),
        ("Expiry,Settle\n2015-01-30,53.61\n", "line 2: 2015-01-30 is not a last trading day of CL"),
        (CLEAN.replace("CLG15", '"CLG15'), "line 2: a quote is not closed"),
        (CLEAN + "Contract,Prior,Settle\nCLJ15,1,2\n", "line 4: a second table"),
        ("Contract,Prior Settle,Volume\nCLG15,1,2\n", "--column"),
        ("Month,Settle\n1/20/2015,53.61\n", "is a date, and not a contract month"),
        ("Product,Month,Settle\nCL,Feb-15,53\nHO,Feb-15,2\n,Mar-15,2\n", "some figures that name no product"),
        ("Month,HO,RB\nFeb-15,1.8,1.4\n", "holds 'HO, RB', and no 'CL'"),
        ("Date,HO01,HO02\n2014-12-29,1.8,1.7\n", "holds 'HO', and no 'CL'"),
        ("Contract,Settle\nCL1,53.61\nCL2,54.03\n", "--date"),
        (b"PK\x03\x04\x00\x00" + bytes(range(256)), "not a text file"),
        (CLEAN.replace("53.61", "5x.61"), "line 2: '5x.61' is not a price"),
        (CLEAN.replace("53.61", "nan"), "line 2: 'nan' is not a price"),
        (CLEAN.replace("53.61", "53,61"), "line 2"),
        (CLEAN[:-14], "line 3: has 2 cells"),
        (CLEAN + "CLG15,53.62,12/29/2014\n", "line 4: 2015-02 is 53.62 here and 53.61"),
        (CLEAN + "CLG15,55,12/30/2014\n", "holds 2 dates. Choose one of them with --date"),
        (CLEAN.replace("12/29", "12/01"), "2014-01-12 or 2014-12-01"),
        (CLEAN.replace("CL", "HO"), "holds 'HO', and no 'CL'"),
        ("Contract;Settle\nCLG15;1,234\n", "decimal or thousands"),
        ("Contract,Price,Close\nCLG15,1,2\n", "'Price' and 'Close' could each be the price"),
    ],
)
def test_what_cannot_be_read_is_named(read, content, words):
    with pytest.raises(InputError, match="curve.csv") as raised:  # noqa: RUF043
        read(content)
    assert words in str(raised.value)


def test_the_options_decide_what_is_in_doubt(read):
    assert read("Contract;Settle\nCLG15;1,234\n", decimal="comma").value == {"contracts": {"2015-02": 1.234}}
    assert read("Contract;Settle\nCLG15;1,234\n", decimal="point").value == {"contracts": {"2015-02": 1234}}
    assert read("Contract,Price,Close\nCLG15,1,2\n", column="close").value == {"contracts": {"2015-02": 2}}
    assert read(CLEAN.replace("12/29", "12/01"), date_order="dmy").date == date(2014, 1, 12)


def test_ng1_is_the_first_nearby_and_not_february(read):
    found = read("Contract,Settle\nNG1,1.681\nNG2,1.718\n", "NG", "2020-07-22")
    assert found.value == {"contracts": {"2020-08": 1.681, "2020-09": 1.718}}


def test_prompt_dates_make_a_curve_by_date(read):
    found = read("Prompt,Price\n2020-10-22,6500\n2020-07-24,6520.5\n", "CA")
    assert found.value == {"dates": ["2020-07-24", "2020-10-22"], "values": [6520.5, 6500]}


def test_zero_is_no_price_but_for_a_spread(read):
    content = "Month,Settle\nJan-15,0\nFeb-15,-4.5\n"
    assert read(content, "CL").value == {"contracts": {"2015-02": -4.5}}
    assert read(content, "BK").value == {"contracts": {"2015-01": 0, "2015-02": -4.5}}
