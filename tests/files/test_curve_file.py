"""Curve files read to the right prices, or say why they cannot."""

import random
from datetime import date

import pytest

from gpu_asian import InputError
from gpu_asian.files.curve_file import read_curve

CLEAN = "Contract,Settle,Trade Date\nCLG15,53.61,12/29/2014\nCLH15,54.03,12/29/2014\n"
PRICES, DAY = {"2015-02": 53.61, "2015-03": 54.03}, date(2014, 12, 29)


@pytest.fixture
def read(tmp_path):
    def save_and_read(content, product="CL", asked=None):
        path = tmp_path / "curve.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_curve(path, product, asked)

    return save_and_read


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
        CLEAN + "HOG15,1.85,12/29/2014\n",
        "Symbol,Month,Year,Last,Prior Settle,Settle ($/bbl),Date\n"
        "CL,02,2015,1,2,53.61,20141229\nHO,02,2015,1,2,3,20141229\nCL,03,2015,1,2,54.03,20141229\n",
        "Contract,Strike,Settle,Date\nCLG15,,53.61,2014-12-29\nCLG15,55,1.2,2014-12-29\nCLH15,,54.03,2014-12-29\n",
    ],
)
def test_the_same_curve_however_it_was_saved(read, content):
    found = read(content)
    assert (found.contracts, found.date, found.warnings) == (PRICES, DAY, [])


def test_what_is_skipped_is_reported(read):
    found = read(CLEAN + "CLJ15,N/A,12/29/2014\nCash,53.2,12/29/2014\n", asked=date(2014, 12, 30))
    assert (found.contracts, found.date) == (PRICES, date(2014, 12, 30))
    other_day, blank, cash = found.warnings
    assert "from 2014-12-29" in other_day
    assert "line 4: skipped 2015-04" in blank
    assert "line 5" in cash


def test_the_date_asked_for_settles_doubt(read):
    assert read(CLEAN + "CLG15,55,12/30/2014\n", asked=DAY).contracts == PRICES
    assert read(CLEAN.replace("12/29", "12/01"), asked=date(2014, 12, 1)).warnings == []


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "not a futures curve"),
        ("Date,Close\n2020-04-20,-37.63\n", "not a futures curve"),
        ("Expiry,Settle\n2015-01-20,53.61\n", "not a futures curve"),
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


def test_any_bytes_give_a_curve_or_a_clear_error(read):
    rng, outcomes = random.Random(3), set()
    for _ in range(1500):
        data = bytearray(CLEAN.encode())
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 3)] = bytes(
                rng.choices(b'\0\xff\xb2",;\r\n /-.019CLZe', k=rng.randint(0, 3))
            )
        try:
            outcomes.add(bool(read(bytes(data)).contracts))
        except InputError as error:
            outcomes.add(type(error))
    assert outcomes == {True, InputError}
