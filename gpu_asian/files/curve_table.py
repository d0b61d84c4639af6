"""Finds the table of futures prices in a CSV file, and its columns by what their headings mean."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from gpu_asian.errors import InputError

_MOST_TITLE_LINES = 50
# The first group that the file has is used. Yesterday's settlement is in none of them.
_PRICES = (
    {"settle", "sett", "settlement", "settleprice", "settlementprice", "pxsettle"},
    {"price", "close", "closingprice", "forward", "forwardprice", "futuresprice", "value"},
    {"last", "lastprice", "pxlast"},
)
# Not "expiry": a future expires in the month before the one that names it.
_CONTRACTS = {
    "contract", "contractcode", "symbol", "ticker", "code",
    "contractmonth", "deliverymonth", "delivery", "month",
}  # fmt: skip
_YEARS = {"contractyear", "deliveryyear", "year"}
_PRODUCTS = {"productsymbol", "productcode", "product", "root", "commodity", "underlying"}
_DATES = {"tradedate", "date", "asof", "asofdate", "valuationdate", "businessdate"}
_STRIKES = {"strike", "strikeprice"}

Line = tuple[int, list[str]]


@dataclass(frozen=True, slots=True, kw_only=True)
class CurveTable:
    """The lines below the header, each with its number, and the places of the columns that matter."""

    lines: list[Line]
    delimiter: str
    headings: list[str]
    price: int
    settled: bool
    contracts: list[int]
    years: list[int]
    products: list[int]
    dates: list[int]
    strikes: list[int]


def _lines(text: str, delimiter: str, name: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [" ".join(cell.replace("\ufeff", "").split()) for cell in cells]
    except csv.Error as error:
        raise InputError(
            f"{name}, line {reader.line_num}",
            f"not CSV ({error})",
            "Check its quotes, or save it as CSV again.",
        ) from None


def _columns(headings: list[str], meanings: set[str]) -> list[int]:
    plain = (re.sub(r"\(.*?\)|\[.*?\]|[^a-z]", "", heading.lower()) for heading in headings)
    return [i for i, heading in enumerate(plain) if heading in meanings]


def find_table(text: str, name: str) -> CurveTable:
    """The table under the first line that heads both a contract column and a price column."""
    for delimiter in ",;\t|":
        lines = _lines(text, delimiter, name)
        for number, headings in islice(lines, _MOST_TITLE_LINES):
            prices = next(filter(None, (_columns(headings, group) for group in _PRICES)), None)
            contracts = _columns(headings, _CONTRACTS)
            if not (prices and contracts):
                continue
            if len(prices) > 1:
                raise InputError(
                    f"{name}, line {number}",
                    f"{' and '.join(repr(headings[i]) for i in prices)} could each be the price",
                    "Head the right column, and no other, Settle.",
                )
            return CurveTable(
                lines=[line for line in lines if any(line[1]) and line[1] != headings],
                delimiter=delimiter,
                headings=headings,
                price=prices[0],
                settled=prices != _columns(headings, _PRICES[-1]),
                contracts=contracts,
                years=_columns(headings, _YEARS),
                products=_columns(headings, _PRODUCTS),
                dates=_columns(headings, _DATES),
                strikes=_columns(headings, _STRIKES),
            )
    raise InputError(
        name,
        "not a futures curve: no line heads both a contract column and a price column",
        "Give a CSV file with columns such as Contract (CLZ24 or 2024-12) and Settle.",
    )
