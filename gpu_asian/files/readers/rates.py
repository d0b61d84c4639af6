"""Reads a curve of interest rates, as continuously compounded zero rates."""

import datetime
import re
from datetime import date
from math import log, log1p
from pathlib import Path
from typing import Any, Literal, Unpack, get_args

from gpu_asian.base.validation import shown
from gpu_asian.base.values import DAYS_A_YEAR, MOST_YEARS
from gpu_asian.errors import InputError
from gpu_asian.files.readers.days import as_day, of_one_day, require_day
from gpu_asian.files.readers.par_yields import bootstrap
from gpu_asian.files.readers.per_cent import UNITS, Unit, as_decimals
from gpu_asian.files.readers.reading import Reading, reading
from gpu_asian.files.readers.units import Figure
from gpu_asian.files.tabular.cells import is_number, parse_number, parse_tenor
from gpu_asian.files.tabular.dates import is_date
from gpu_asian.files.tabular.documents import Source
from gpu_asian.files.tabular.draft import Draft, Line, cell
from gpu_asian.files.tabular.finding import Kind, find_table, require_choice
from gpu_asian.files.tabular.frames import Unnamed
from gpu_asian.files.tabular.header import Header
from gpu_asian.files.tabular.measures import is_figure, measure_of_heading
from gpu_asian.files.tabular.spelling import spelled
from gpu_asian.files.tabular.table import Hints, Table
from gpu_asian.files.vocabulary import words

Basis = Literal["zero", "annual", "simple", "par", "discount"]

_A_YEAR = {"years": 1.0, "year": 1.0, "time": 1.0, "t": 1.0, "months": 12.0, "days": DAYS_A_YEAR}
_TREASURY_TENOR = re.compile(r"[\d.]+ (?:Mo|Month|Yr)|DGS\d.*|BC_\d.*", re.IGNORECASE)
_OTHER_BASES = {"semi", "semiannual", "semiannually", "swap", "forward", "quarterly", "simple", "360"}
STALEST = 5  # days: the bond market has holidays of its own
_MOST_POINTS = 20_000
_MOST_BONDS = 400
_MEANINGS = {
    "zero": "continuously compounded zero rates",
    "annual": "annually compounded zero rates",
    "simple": "simple rates on ACT/360",
    "par": "semi-annual par yields, and bootstrapped to zero rates",
    "discount": "discount factors",
}

_Points = list[tuple[Figure, float]]
"""Each with its years."""


def _tenors(header: Header) -> dict[int, float]:
    tenors = [parse_tenor(re.sub(r" ?[(\[].*", "", label)) for label in header.labels]
    return {column: years for column, years in enumerate(tenors) if years}


def _ranks(header: Header) -> list[list[int]]:
    groups = ("zero", "zeros", "spot"), ("discount", "df"), ("rate", "rates", "yield", "yields", "par")
    return [header.saying(*group) for group in groups]


def _term_column(header: Header) -> int | None:
    return next(iter(header.columns("rate_term", "expiry")), None)


def _is_curve(header: Header, draft: Draft) -> bool:
    listed = (_term_column(header) is not None or header.ranks("date")[-1]) and any(_ranks(header))
    return bool(listed) or (len(_tenors(header)) > 1 and not any(map(is_number, draft.headings)))


RATES = Kind(
    tests=(_is_curve,),
    sheets=frozenset({"rates", "rate", "yields", "zero", "discount"}),
    missing="not a curve of rates: no line heads tenors, or a tenor column and a rate column",
    cure="Give a table with columns such as Tenor (3M, 2Y) and Zero Rate, or with a column for each tenor.",
    unnamed=Unnamed("Tenor", "Rate"),
)


def _across(table: Table, asked: date | None) -> tuple[_Points, date | None]:
    tenors, dated = _tenors(table.header), table.header.first("date")
    lines = [line for line in table.lines if any(is_figure(cell(line, i)) for i in tenors)]
    lines = [line for line in lines if dated is None or re.search(r"\d", cell(line, dated))]
    lines, day = of_one_day(table, lines, asked, slack=STALEST)
    return [((line, i, cell(line, i)), years) for line in lines for i, years in tenors.items()], day


def _years(table: Table, lines: list[Line], column: int, day: date | None) -> list[float | None]:
    """Of each line's term, which may be a date, a tenor, or a number in the unit that the heading gives."""
    heading = words(f"{table.headings[column]} {table.header.labels[column]}")
    a_year = next((_A_YEAR[word] for word in reversed(_A_YEAR) if word in heading), None)
    texts = [cell(line, column) for line in lines]
    days = table.dates([line for line in lines if is_date(cell(line, column))], column)
    mark = table.mark(texts)
    if a_year is None and any(0 < (parse_number(text, mark or ".") or 0) < 1 for text in texts):
        a_year = 1.0  # days and months are not counted in fractions
    years: list[float | None] = []
    for line, text in zip(lines, texts, strict=True):
        if text in days:
            years.append((days[text] - require_day(table, day, "a curve by date")).days / DAYS_A_YEAR)
        elif not is_number(text):
            years.append(parse_tenor(text))
        elif a_year:
            years.append(table.number(line, text, mark, "time") / a_year)
        else:
            cure = "Head the column Years, Months or Days, or write tenors like 3M and 2Y."
            raise table.fault(line, f"{shown(text)} could be days, months or years", cure)
    return years


def _down(table: Table, column: int, asked: date | None) -> tuple[_Points, date | None]:
    """A line for each tenor. With no column of tenors, the dates are those."""
    lines = [line for line in table.lines if len(line[1]) > 1]
    day = asked
    term = _term_column(table.header)
    by_date = term is None
    if term is None:
        term = table.header.first("date") or 0
    else:
        lines = [line for line in lines if is_figure(cell(line, column)) or parse_tenor(cell(line, term))]
        lines, day = of_one_day(table, lines, asked, slack=STALEST)
    terms = _years(table, lines, term, day)
    known = [years for years in terms if years is not None]
    if by_date and known and max(known) <= 0:
        problem = "its dates are all past, so it is a history of one rate"
        raise table.fault(None, problem, f"Give that as {spelled('rate')}.")
    points = _Points()
    for line, years in zip(lines, terms, strict=True):
        if years is None or years <= 0:
            table.skip(line, shown(cell(line, term)), "is not a tenor or a later date")
        else:
            points.append(((line, column, cell(line, column)), years))
    return points, day


def _conventions(table: Table, points: _Points) -> str:
    """What columns such as Compounding and Day Count say of the rates. Annual there is annually."""
    columns = table.header.columns("rate_convention")
    texts = {cell(line, column) for (line, _, _), _ in points for column in columns}
    return re.sub(r"(?i)\bannual\b", "annually", " ".join(texts))


def _warn_of_currency(table: Table, points: _Points) -> None:
    """Nothing else here knows which currency the rates are wanted for."""
    beside = table.header.first("currency")
    currencies = {measure_of_heading(cell(line, beside)).currency for (line, _, _), _ in points}
    currencies |= {table.header.measure(column or 0).currency for (_, column, _), _ in points}
    for currency in sorted(currencies - {"", "USD"}):
        table.warn(f"its rates are of {currency}, so they suit only trades that pay in that")


def _basis(table: Table, heading: str, *, treasury: bool) -> Basis:
    """As the heading says; or else the titles and the file's name; or else the Treasury's own headings."""
    headed = words(heading)
    if headed & {"discount", "df"}:
        return "discount"
    for said in (headed, words(" ".join([*table.titles, Path(table.name).name]))):
        is_continuous = bool(said & {"continuous", "continuously"})
        others = set() if is_continuous or "par" in said else said & _OTHER_BASES
        if others == {"simple", "360"}:
            return "simple"
        if others:
            raise _no_basis(table)
        if is_continuous:
            return "zero"
        if said & {"zero", "zeros", "spot"}:
            return "annual" if said & {"annual", "annually"} else "zero"
        if said & {"par", "treasury", "cmt"}:
            return "par"
    if treasury:
        return "par"
    if not headed & {"rate", "rates"}:
        raise _no_basis(table)
    return "annual" if headed & {"annually", "compounded", "compounding", "effective"} else "zero"


def _no_basis(table: Table) -> InputError:
    problem = "it does not say whether its rates are zero rates or par yields"
    cure = (
        f"Say which with {spelled('basis')} zero (continuously compounded), annual, simple, par or discount."
    )
    return table.fault(None, problem, cure, "ambiguous", option="basis")


def _zero_rates(table: Table, quotes: dict[float, float], basis: Basis) -> list[float]:
    most = _MOST_BONDS if basis == "par" else _MOST_POINTS
    if len(quotes) > most:
        raise table.fault(None, f"the curve has more than {most:,} points", "Keep fewer of them.")
    if basis == "par":
        return bootstrap(quotes)
    if basis == "discount":
        return [-log(factor) / years for years, factor in quotes.items()]
    if basis == "simple":
        return [
            log1p(max(rate * years * DAYS_A_YEAR / 360, -0.999)) / years for years, rate in quotes.items()
        ]
    return [log1p(rate) if basis == "annual" else rate for rate in quotes.values()]


def read_rates(
    path: Source,
    date: datetime.date | str | None = None,
    *,
    basis: Basis | None = None,
    unit: Unit | None = None,
    **hints: Unpack[Hints],
) -> Reading[dict[str, Any]]:
    """A market's `rate`: continuously compounded zero rates, by years from the date.

    Args:
        basis: What the file holds, if it does not say: `zero`, `annual`, `simple`, `par` or `discount`.
        unit: `percent` or `decimal`, if the file does not say.

    The other arguments and the errors are those of `read_curve`.
    """
    require_choice("--basis", basis, get_args(Basis))
    require_choice("--unit", unit, UNITS)
    return rates_in(find_table(path, RATES, hints), as_day(date), basis, unit)


def dates_are_maturities(table: Table) -> bool:
    """Whether the table's dates run along one curve, rather than say which day each line is of."""
    return len(_tenors(table.header)) <= 1 and _term_column(table.header) is None


def rates_in(
    table: Table, asked: date | None, basis: Basis | None, unit: Unit | None
) -> Reading[dict[str, Any]]:
    """As `read_rates`, from a table that has been found."""
    header, tenors = table.header, _tenors(table.header)
    if len(tenors) > 1:
        shared = set.intersection(*(words(table.headings[column]) for column in tenors))
        heading = " ".join(shared - {"rate", "rates"})
        points, day = _across(table, asked)
    else:
        column = table.choose("rate", *_ranks(header))
        heading = f"{table.headings[column]} {header.labels[column]}"
        points, day = _down(table, column, asked)
    treasury = len(tenors) > 1 and all(_TREASURY_TENOR.fullmatch(header.labels[column]) for column in tenors)
    basis = basis or _basis(table, f"{heading} {_conventions(table, points)}", treasury=treasury)
    _warn_of_currency(table, points)
    cells = [figure for figure, _ in points]
    if basis == "discount":
        figures = as_decimals(table, cells, "discount factor", "decimal", (0.0, 0.0), max)
    else:
        stated = {header.measure(column or 0).fraction for _, column, _ in cells}
        stated |= {measure_of_heading(title).fraction for title in table.titles}
        usual = "percent" if treasury and basis == "par" else None
        scale = next((fraction for fraction in ("basis_points", "percent") if fraction in stated), usual)
        figures = as_decimals(table, cells, "rate", unit or scale, (0.1, 1.0), max)

    quotes: dict[float, float] = {}
    low, high = (0.0, 2.0) if basis == "discount" else (-0.5, 0.99)
    for ((line, _, text), years), figure in zip(points, figures, strict=True):
        if figure is None:
            table.skip(line, f"the tenor of {years:.3g} years", "has no rate")
        elif not low < figure < high or years > MOST_YEARS:
            problem = f"{shown(text)} at {years:.3g} years is out of range"
            raise table.fault(line, problem, f"Check it, and {spelled('unit')}.", option="unit")
        elif quotes.setdefault(years, figure) != figure:
            raise table.fault(
                line, f"a second rate at {years:.3g} years", "Keep one curve, with one for each tenor."
            )
    if not quotes:
        raise table.fault(None, "no line has both a tenor and a rate", "Write tenors like 3M and 2Y.")
    quotes = dict(sorted(quotes.items()))
    table.note(f"its {len(quotes):,} figures are read as {_MEANINGS[basis]}")
    return reading(table, {"times": list(quotes), "values": _zero_rates(table, quotes, basis)}, day)
