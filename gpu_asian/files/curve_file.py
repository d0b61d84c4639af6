"""Reads one product's futures curve from a file of settlements."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

from gpu_asian.errors import InputError
from gpu_asian.files.cells import (
    Contract,
    date_readings,
    decimal_mark,
    is_blank_price,
    parse_contract,
    parse_price,
)
from gpu_asian.files.curve_table import CurveTable, find_table
from gpu_asian.files.text import read_text
from gpu_asian.validation import shown


@dataclass(frozen=True, slots=True)
class CurveFile:
    """What a file says: prices by contract month, their date if it is known, and what was skipped."""

    contracts: dict[str, float]
    date: date | None
    warnings: list[str]


class _Quote(NamedTuple):
    where: str
    product: str
    contract: Contract | None
    price: str
    date: str
    cells: list[str]


def _quotes(table: CurveTable, name: str) -> list[_Quote]:
    quotes = []
    for number, cells in table.lines:
        padded = cells + [""] * (len(table.headings) - len(cells))
        if any(padded[i].strip("0.,") for i in table.strikes):
            continue  # an option
        texts = [padded[i] for i in table.contracts]
        spellings = texts + [f"{text} {padded[i]}" for text in texts for i in table.years]
        contracts = list(filter(None, map(parse_contract, spellings)))
        roots = [each.root for each in contracts if each.root] + [padded[i] for i in table.products]
        # A column headed Symbol may hold the bare root, beside another that holds the month.
        roots += [
            text for text in texts if contracts and text.isalpha() and not parse_contract(f"{text} 2000")
        ]
        where = f"{name}, line {number}"
        if len({(each.month, each.year[-1]) for each in contracts}) > 1:
            raise InputError(where, "its columns name different contracts", "Correct the one that is wrong.")
        quotes.append(
            _Quote(
                where=where,
                product=next(filter(None, roots), "").upper(),
                contract=max(contracts, key=lambda each: len(each.year), default=None),
                price=padded[table.price],
                date=padded[table.dates[0]] if table.dates else "",
                cells=cells,
            )
        )
    return quotes


def _of_product(quotes: list[_Quote], product: str | None, name: str) -> list[_Quote]:
    present = sorted({quote.product for quote in quotes if quote.contract and quote.product})
    if not present or (product is None and len(present) == 1):
        return quotes
    if product is None or product.upper() not in present:
        raise InputError(
            name,
            f"holds {shown(', '.join(present))}" + (f", and no {shown(product)}" if product else ""),
            "Name one of its products with --product.",
        )
    return [quote for quote in quotes if quote.product in (product.upper(), "")]


def _of_date(quotes: list[_Quote], asked: date | None, name: str) -> tuple[list[_Quote], date | None]:
    """The quotes of one day, and that day. A file of a single day is used whatever day is asked for."""
    written = {quote.date: quote.where for quote in reversed(quotes) if quote.contract and quote.date}
    readings = {text: date_readings(text) for text in written}
    if not readings:
        return quotes, None
    shared = set.intersection(*readings.values())
    if asked in shared:
        return quotes, asked
    if len(shared) == 1:
        return quotes, shared.pop()
    for text, days in readings.items():
        if not days and not (asked and len(readings) == 1):
            raise InputError(
                written[text], f"{shown(text)} is not a date", "Write it as YYYY-MM-DD, or give --date."
            )
    if shared and asked is None:
        options = " or ".join(map(str, sorted(shared)))
        raise InputError(name, f"its date could be {options}", "Say which with --date.")
    if shared or len(readings) == 1:
        return quotes, None
    matches = [text for text, days in readings.items() if asked in days]
    if not matches:
        missing = f", and not {asked}" if asked else ""
        raise InputError(name, f"holds {len(readings)} dates{missing}", "Choose one of them with --date.")
    if len(matches) > 1:
        raise InputError(
            name, f"{' and '.join(matches)} could each be {asked}", "Write its dates as YYYY-MM-DD."
        )
    return [quote for quote in quotes if quote.date == matches[0]], asked


def _require_whole_line(quote: _Quote, table: CurveTable) -> None:
    """A split number or a cut line would otherwise be read as another price."""
    width = len(table.headings)
    cut = len(quote.cells) == table.price + 1 and any(table.headings[table.price + 1 :])
    if cut or any(quote.cells[width:]):
        raise InputError(
            quote.where,
            f"has {len(quote.cells)} cells where the header has {width}",
            "Restore the whole line, and put quotes around any cell that holds the separator.",
        )


def read_curve(path: Path, product: str | None = None, asked: date | None = None) -> CurveFile:
    """The curve of `product`, which a file of one product need not name, on the day `asked` or its own."""
    name = str(path)
    table = find_table(read_text(path, legacy=True), name)
    quotes, day = _of_date(_of_product(_quotes(table, name), product, name), asked, name)
    warnings = []
    if asked and day and asked != day:
        warnings.append(f"{name}: its prices are from {day}, and are used as of {asked}.")
    if not table.settled:
        warnings.append(f"{name}: it has no settlement column, so the last traded prices are used.")
    mark = decimal_mark((quote.price for quote in quotes), semicolons=table.delimiter == ";")

    contracts: dict[str, float] = {}
    for quote in quotes:
        price = parse_price(quote.price, mark or ".")
        if quote.contract is None:
            if price is not None:
                warnings.append(f"{quote.where}: skipped, as it names no contract month.")
            continue
        _require_whole_line(quote, table)
        month = quote.contract.label(day or asked)
        if month is None:
            raise InputError(quote.where, "a year of one digit needs the file's date", "Give it with --date.")
        if is_blank_price(quote.price):
            warnings.append(f"{quote.where}: skipped {month}, which has no price.")
        elif price is None:
            raise InputError(
                quote.where, f"{shown(quote.price)} is not a price", "Correct it, or leave it blank."
            )
        elif mark is None and not quote.price.isdecimal():
            cure = "Save the prices with no mark between thousands, and with two or four decimals."
            raise InputError(
                quote.where, f"the mark in {shown(quote.price)} could be decimal or thousands", cure
            )
        elif contracts.setdefault(month, price) != price:
            problem = f"{month} is {price:g} here and {contracts[month]:g} on an earlier line"
            raise InputError(quote.where, problem, "Keep one price for each contract.")
    if not contracts:
        raise InputError(
            name,
            "not a futures curve: no line has both a contract month and a price",
            "Write contracts like CLZ24, Dec-24 or 2024-12.",
        )
    return CurveFile(dict(sorted(contracts.items())), asked or day, warnings)
