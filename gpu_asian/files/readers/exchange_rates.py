"""Reads a history of exchange rates, the right way up."""

import re
from pathlib import Path
from typing import Unpack

from gpu_asian.base.validation import shown
from gpu_asian.errors import InputError
from gpu_asian.files.readers.history import HISTORY_TESTS, dated_figures, figure_columns
from gpu_asian.files.readers.reading import Reading, reading
from gpu_asian.files.readers.units import Figure, require_no_unit
from gpu_asian.files.tabular.documents import Source
from gpu_asian.files.tabular.draft import cell
from gpu_asian.files.tabular.finding import Kind, find_table
from gpu_asian.files.tabular.frames import Unnamed
from gpu_asian.files.tabular.spelling import spelled
from gpu_asian.files.tabular.table import Hints, Table
from gpu_asian.files.vocabulary import words

_RATES = Kind(
    tests=HISTORY_TESTS,
    sheets=frozenset({"fx", "exchange", "currencies"}),
    missing="not a history of exchange rates: no line heads both a date column and a rate column",
    cure="Give a table with columns such as Date and EURUSD.",
    unnamed=Unnamed("Date", "Rate"),
)
_PER = re.compile(r"(?:([A-Z]{3})[ _])?PER[ _]([A-Z]{3})")
_PAIR = re.compile(r"([A-Z]{3})[ /_.-]?([A-Z]{3})(?:=X| CURNCY)?")
_QUOTED_FIRST = ("EUR", "GBP", "AUD", "NZD", "USD")  # the market's order of precedence
_FRED = {
    "DEXUSEU": ("USD", "EUR"),
    "DEXUSUK": ("USD", "GBP"),
    "DEXJPUS": ("JPY", "USD"),
    "DEXCAUS": ("CAD", "USD"),
}

_Pair = tuple[str, str]
"""Units of the first currency for one of the second."""


def _stated(label: str) -> _Pair | None:
    """EURUSD is dollars for a euro. USD/EUR is against the market's order, and is written for either."""
    label = re.sub(r" ?[(\[].*", "", label.upper())
    per = _PER.fullmatch(label)
    pair = _PAIR.fullmatch(label)
    if per and per[1]:
        return per[1], per[2]
    if pair:
        base, counter = (_QUOTED_FIRST.index(code) if code in _QUOTED_FIRST else 9 for code in pair.groups())
        return (pair[2], pair[1]) if base < counter else None
    return _FRED.get(label)


def _is_the_ecbs(table: Table) -> bool:
    """A table of currencies that has the dollar and the pound, and no euro, is in units for a euro."""
    codes = {heading.upper() for heading in table.headings}
    said = words(" ".join([*table.titles, Path(table.name).name]))
    return "EUR" not in codes and bool({"USD", "GBP"} <= codes or said & {"ecb", "eurofxref"})


def _series(
    table: Table, column: int, pair: _Pair, label: int | None = None, name: str = ""
) -> dict[str, float]:
    lines = [line for line in table.lines if cell(line, label) == name]

    def read(figures: list[Figure]) -> list[float | None]:
        require_no_unit(table, figures, "rate", money=True)
        for unit_column in table.header.columns("unit", "notional"):  # some banks quote for 100 yen
            for line in (line for line in lines if re.fullmatch(r"10+", cell(line, unit_column))):
                raise table.fault(
                    line, "its rate is not for one unit of a currency", "Divide it, to be for one."
                )
        return table.figures([(line, text) for line, _, text in figures], "rate")

    rates = dated_figures(table, lines, column, "rate", read)
    lowest = min(rates.values())
    if lowest < 0:
        raise table.fault(None, f"an exchange rate of {lowest:g} is negative", "Check the column.")
    table.note(f"{shown(name or table.headings[column])} is read as {pair[0]} for one {pair[1]}")
    return {str(day): rate for day, rate in rates.items()}


def _through(table: Table, pair: _Pair, base: str) -> dict[str, float]:
    """From a column for each currency, in units for one of the base."""
    codes = [heading.upper() for heading in table.headings]
    sides = {}
    for code in pair:
        if code != base and codes.count(code) != 1:
            raise table.fault(
                None, f"has no one column for {code}", "Check the pair, and the file's headings."
            )
        if code != base:
            sides[code] = _series(table, codes.index(code), (code, base))
    ones = {day: 1.0 for side in sides.values() for day in side}
    top, bottom = (sides.get(code, ones) for code in pair)
    rates = {day: rate / bottom[day] for day, rate in top.items() if day in bottom}
    if not rates:
        raise table.fault(None, f"no day has rates for both {' and '.join(pair)}", "Check the pair.")
    return rates


def _direct(table: Table, pair: _Pair, quoted: _Pair | None) -> dict[str, float]:
    """From one column, which is this pair or its inverse."""

    def of_pair(label: str) -> bool:
        return set(_stated(label) or ()) == set(pair) or all(code in label.upper() for code in pair)

    label = table.header.first("currency_pair")
    figures = figure_columns(table)
    name = ""
    if label is not None:
        names = sorted(filter(of_pair, {cell(line, label) for line in table.lines}))
        if len(names) != 1:
            raise table.fault(None, f"has no one series between {' and '.join(pair)}", "Check the pair.")
        [name] = names
    own = [i for i in figures if of_pair(table.headings[i])]
    rest = [i for i in figures if not _stated(table.headings[i])]
    column = table.choose(
        "rate", own, table.header.columns("exchange_rate"), *table.header.price_ranks(), rest
    )
    direction = quoted or _stated(name or table.headings[column])
    if direction is None:
        problem = f"{shown(table.headings[column])} could be {pair[0]} for one {pair[1]}, or the inverse"
        cure = f"Say which with {spelled('quoted')} {'_PER_'.join(pair)} or {'_PER_'.join(pair[::-1])}."
        raise table.fault(None, problem, cure, "ambiguous", option="quoted")
    if set(direction) != set(pair):
        raise table.fault(
            None, f"its rates are {'_PER_'.join(direction)}, which is another pair", "Check the pair."
        )
    rates = _series(table, column, direction, label, name)
    return rates if direction == pair else {day: 1 / rate for day, rate in rates.items()}


def read_fx(
    path: Source, pair: str, *, quoted: str | None = None, **hints: Unpack[Hints]
) -> Reading[dict[str, float]]:
    """An exchange rate's `fixings`, inverted or crossed as the pair needs.

    Args:
        pair: Such as `EUR_PER_USD`: euros for one dollar.
        quoted: What the file holds, if it does not say: `USD_PER_EUR`, or `PER_EUR` for a column a currency.

    The other arguments and the errors are those of `read_curve`.
    """
    wanted, said = _stated(pair), _PER.fullmatch((quoted or "").upper())
    if wanted is None or wanted[0] == wanted[1]:
        raise InputError("--pair", f"{shown(pair)} is not a pair of currencies", "Write it like EUR_PER_USD.")
    if quoted and not said:
        raise InputError(
            "--quoted", f"{shown(quoted)} is not understood", "Write it like USD_PER_EUR, or PER_EUR."
        )
    table = find_table(path, _RATES, hints, pair)
    codes = {heading.upper() for heading in table.headings} & set(wanted)
    if said and not said[1]:
        rates = _through(table, wanted, said[2])
    elif codes and not said and not hints.get("column") and _is_the_ecbs(table):
        rates = _through(table, wanted, "EUR")
    elif len(codes) == 2 and not said and not hints.get("column"):
        cure = f"Name that currency with {spelled('quoted')}, as in {spelled('quoted')} PER_GBP."
        raise table.fault(
            None,
            "it does not say which currency its rates are for one unit of",
            cure,
            "ambiguous",
            option="quoted",
        )
    else:
        named: Hints = {"column": codes.pop()} if len(codes) == 1 and not hints.get("column") else {}
        table.hints = hints | named
        rates = _direct(table, wanted, (said[1], said[2]) if said else None)
    last = max(rates)
    table.note(f"on {last}, one {wanted[1]} is {rates[last]:.6g} {wanted[0]}")
    return reading(table, rates, product="_PER_".join(wanted))
