"""The layouts of a table of volatilities, each read as a list of quotes."""

import re
from datetime import date
from functools import lru_cache
from typing import Literal, NamedTuple, get_args

from gpu_asian.base.validation import shown
from gpu_asian.contracts.products import Catalogue
from gpu_asian.files.readers.days import of_one_day
from gpu_asian.files.readers.products import Chosen, choose_product
from gpu_asian.files.readers.series import Series, every_series, has_terms, option_kind, series_of, side_of
from gpu_asian.files.tabular.cells import (
    Contract,
    is_blank,
    is_number,
    parse_contract,
    parse_number,
    parse_tenor,
)
from gpu_asian.files.tabular.draft import Draft, Line, SheetNumber, cell
from gpu_asian.files.tabular.finding import Kind
from gpu_asian.files.tabular.frames import Unnamed
from gpu_asian.files.tabular.header import Header
from gpu_asian.files.tabular.measures import is_figure, measure_of_heading
from gpu_asian.files.tabular.spelling import spelled
from gpu_asian.files.tabular.table import Table
from gpu_asian.files.vocabulary import meanings, mentions, phrases, plain, runs_of_words, words

Axis = Literal["strike", "delta", "moneyness"]
AXES: tuple[Axis, ...] = get_args(Axis)
SPREADS = ("risk_reversal", "reverse_risk_reversal", "butterfly")
"""The sides of a quote that is a difference between volatilities. The reverse one is put less call."""

_SIDE = r"(?:(C|CALL|P|PUT)[ _]?)?"
_DELTA = re.compile(rf"{_SIDE}(-?[\d.,]+)[ _%-]?(?:D|DELTA)?[ _]?{_SIDE}(?:D|DELTA)?(?:[ _]?(?:VOL|IV))?")
_VOL_WORDS = re.compile(
    r"(?<![a-z])(?:atmf?|implied|normal|iv|vols?|volatilit[a-z]+)(?![a-z])", re.IGNORECASE
)


class Point(NamedTuple):
    """Where on a smile: `level` is blank at the money, and `axis` None if the text does not show it."""

    axis: Axis | None
    level: str = ""
    side: str = ""


class Quote(NamedTuple):
    """A volatility's line and column, its point, and the column that gives its level if one does."""

    series: Series
    column: int
    point: Point
    level_column: int | None = None


_Quotes = tuple[list[Quote], Chosen, date | None]


def _spread_in(text: str) -> str:
    """Which of `SPREADS` the text names, if any."""
    spaced = re.sub(r"(?<=\d)D(?=[A-Z]{2})|^D(?=RR|BF)", " ", text.upper().replace("DELTA", " "))
    names = meanings("volatilities", "spreads")
    if re.fullmatch(r"\d\d[D ]*[A-Z]+|[A-Z]{3,}[ _]*\d\d ?D?", spaced):
        names = names | meanings("volatilities", "short_spreads")
    spread = next(filter(None, map(names.get, runs_of_words(spaced))), "")
    if spread == "risk_reversal" and mentions(text, "volatilities", "reversed"):
        return "reverse_risk_reversal"
    return spread


@lru_cache(maxsize=4096)
def _point(text: str) -> Point | None:
    """That of `25P`, `10D Call`, `25RR`, `BF 10`, `90%`, `55` or `ATM`."""
    if len(text) > 64:
        return None
    if plain(text) in phrases("volatilities", "at_the_money"):
        return Point(None)
    if is_number(text):
        return Point(None, text)
    bare = re.sub(r" ?[(\[].*", "", text.upper().replace("\u0394", "D"))
    spread = _spread_in(text.replace("\u0394", "D"))
    if spread:
        return Point("delta", next(iter(re.findall(r"\d*[.,]?\d+", bare)), ""), spread)
    delta = _DELTA.fullmatch(bare) if re.search("[A-Z]", bare) else None
    return Point("delta", delta[2], side_of(delta[1] or delta[3] or "")) if delta else None


def _ranks(header: Header) -> list[list[int]]:
    black, either, normal = header.ranks("volatility")
    is_volume = any(header.price_ranks()[0]) and header.columns("day_range")  # Vol, beside a settlement
    return [black, [] if is_volume else either, normal]


def _points_across(header: Header) -> dict[int, Point]:
    points = {column: _point(label) for column, label in enumerate(header.labels)}
    return {column: point for column, point in points.items() if point}


def _terms_across(header: Header) -> dict[int, Contract | float]:
    """The contracts or tenors that head the columns, if the first is headed by an axis."""
    has_blank_corner = not header.texts[0] and not has_terms(header)
    if not (has_blank_corner or 0 in header.columns(*AXES, "quote_type")):
        return {}
    terms = {
        column: parse_contract(label) or parse_tenor(label) for column, label in enumerate(header.labels)
    }
    return {column: term for column, term in terms.items() if term and not _point(header.labels[column])}


def _tenors_of_a_history(header: Header, captions: list[str]) -> dict[int, float]:
    """Date, 1M, 2M could as well be rates, so something must say that they are volatilities."""
    if header.first("date") is None or has_terms(header):
        return {}
    if not any(_VOL_WORDS.search(text) for text in (*captions, *header.labels)):
        return {}
    tenors = {i: parse_tenor(_VOL_WORDS.sub("", x).strip(" _()%")) for i, x in enumerate(header.labels)}
    return {column: years for column, years in tenors.items() if years}


def _is_turned(header: Header, lines: list[Line]) -> bool:
    """Whether the points run down the first column. With no heading there, only deltas show what they are."""
    if not _terms_across(header):
        return False
    points = filter(None, (_point(cell(line, 0)) for line in lines))
    return any(header.texts[0] or point.axis for point in points)


def _is_surface(header: Header, draft: Draft) -> bool:
    if _is_turned(header, draft.sample):
        return True
    if not has_terms(header):
        return len(_tenors_of_a_history(header, [*draft.titles, draft.sheet])) > 1
    points = list(_points_across(header).values())
    return any(_ranks(header)) or len(points) > 1 or Point(None) in points


SURFACE = Kind(
    tests=(_is_surface,),
    sheets=frozenset({"vol", "vols", "volatility", "volatilities", "surface", "smile", "smiles"}),
    missing="not a table of volatilities: no line heads both a contract column and a volatility column",
    cure="Give a table with columns such as Contract, Strike and Vol, or Contract, 25P, ATM and 25C.",
    sheet_per_term=True,
    unnamed=Unnamed("Contract", "Volatility"),
)


@lru_cache(maxsize=4096, typed=True)  # a spreadsheet's own number is not the same as its text
def _point_under(text: str, axis: Axis, heading: str, side: str) -> Point | None:
    """That of a cell under an axis, on a line of this `side`. Strikes in per cent are moneyness."""
    point = Point(None, text) if axis == "strike" and is_figure(text) else _point(text)
    if point is None:
        return None
    if axis == "strike" and ("%" in text or measure_of_heading(heading).fraction == "percent"):
        axis = "moneyness"
    headed = "".join(word for word in ("call", "put") if word in heading.lower())
    return Point(point.axis or axis, point.level, point.side or side or headed)


def _point_in(table: Table, series: Series, column: int, axis: Axis) -> Point:
    text = cell(series.line, column)
    heading = f"{table.headings[column]} {table.header.units.get(column, '')}"
    point = _point_under(text, axis, heading, series.side)
    if point is None:
        raise table.fault(series.line, f"{shown(text)} is not a {axis}", "Correct it.")
    return point


def _kind_in(line: Line, columns: list[int]) -> Point | None:
    """That of a cell such as `ATM`, `RR` or `25BF`, under a heading such as Type."""
    texts = (cell(line, column) for column in columns)
    return next(filter(None, (_point(text) for text in texts if not is_number(text))), None)


def _down(table: Table, every: list[Series]) -> list[Quote]:
    """A line for each volatility. A column may say that the line's is a risk reversal or a butterfly."""
    header = table.header
    column = table.choose("volatility", *_ranks(header))
    kind_columns = header.columns("quote_type")
    axes = {axis: header.best(axis)[0] for axis in AXES if header.best(axis)}
    quotes = []
    for series in every:
        kind = _kind_in(series.line, kind_columns) if kind_columns else None
        filled = {axis: own for axis, own in axes.items() if not is_blank(cell(series.line, own))}
        if kind and (kind.level or not kind.side or not filled):
            quotes.append(Quote(series, column, kind._replace(axis=kind.axis or next(iter(axes), "delta"))))
            continue
        if not axes:
            quotes.append(Quote(series, column, Point(None)))
        elif not filled and not is_blank(cell(series.line, column)):
            table.skip(series.line, "a line", f"has no {' or '.join(axes)}")
        for axis, own in filled.items():
            point = _point_in(table, series, own, axis)
            quotes.append(Quote(series, column, point._replace(side=kind.side) if kind else point, own))
    return quotes


def _axis_across(table: Table, points: list[Point]) -> Axis:
    said = words(" ".join(table.titles + table.headings))
    named = [axis for axis in AXES if {axis, f"{axis}s"} & said]
    per_cents = [point.level for point in points if point.level.endswith("%")]
    has_one = any(parse_number(point.level, ".") == 1 for point in points)
    if "delta" not in named:
        if any(re.match(r"1\d\d", level) for level in per_cents) or (per_cents and has_one):
            named = ["moneyness"]
        elif any(measure_of_heading(title).fraction for title in table.titles if "strike" in title.lower()):
            named = ["moneyness"] if per_cents else []
    if len(named) != 1:
        cure = f"Say which with {spelled('axis')} strike, delta or moneyness."
        raise table.fault(
            None, "its headings could be strikes, deltas or moneyness", cure, "ambiguous", option="axis"
        )
    return named[0]


def _across(table: Table, every: list[Series], axis: Axis | None) -> list[Quote]:
    """A column for each point of the smile."""
    points = _points_across(table.header)
    if any(point.axis for point in points.values()):
        axis = "delta"
    elif axis is None and any(point.level for point in points.values()):
        axis = _axis_across(table, list(points.values()))
    if Point(None) not in points.values() and any(point.side in SPREADS for point in points.values()):
        points |= dict.fromkeys(next(filter(None, _ranks(table.header)), []), Point(None))  # Vol, RR and BF
    return [Quote(series, column, x._replace(axis=axis)) for series in every for column, x in points.items()]


def _turned(table: Table, catalogue: Catalogue, product: str | None, asked: date | None) -> _Quotes:
    """A column for each contract or tenor."""
    terms = _terms_across(table.header)
    quotes = []
    roots = {
        column: (term.root or "") if isinstance(term, Contract) else "" for column, term in terms.items()
    }
    chosen = choose_product(table, catalogue, roots.values(), product)
    axis: Axis = next((axis for axis in AXES if 0 in table.header.columns(axis)), "delta")
    lines, day = of_one_day(table, [line for line in table.lines if any(line[1][1:])], asked)
    for line in lines:
        point = _point_in(table, Series(line, chosen.name, None), 0, axis)
        own = [column for column in terms if roots[column] == chosen.name]
        quotes += [Quote(Series(line, chosen.name, terms[column]), column, point, 0) for column in own]
    return quotes, chosen, day


def _history(table: Table, catalogue: Catalogue, product: str | None, asked: date | None) -> _Quotes:
    """A line for each day, and a column for each tenor, at the money."""
    tenors = _tenors_of_a_history(table.header, table.captions)
    lines = [line for line in table.lines if any(is_figure(cell(line, column)) for column in tenors)]
    lines, day = of_one_day(table, lines, asked)
    quotes = [Quote(Series(line, "", years), i, Point(None)) for line in lines for i, years in tenors.items()]
    return quotes, choose_product(table, catalogue, [], product), day


def _require_plain_options(table: Table, every: list[Series]) -> None:
    """A title alone may only say what the volatilities are wanted for, so that is a warning."""
    for series in {(x.product, x.about, x.side): x for x in reversed(every)}.values():
        if option_kind(table, series) not in ("on_averages", "other_options"):
            continue
        if series.side:
            problem = "this is not the volatility of a plain option on a future"
            raise table.fault(
                series.line, problem, "Fit a model to the options' prices instead, with calibrate."
            )
        table.warn("it speaks of averages or spreads, but is read as the volatilities of options on futures")


def _warn_of_unused_sheets(
    table: Table, catalogue: Catalogue, used: list[Series], chosen: Chosen, day: date | None
) -> None:
    """Where each tenor has a sheet, one of them may lack the day."""

    def sheets(every: list[Series]) -> set[str]:
        numbers = (series.line[0] for series in every if series.product == chosen.name)
        return {number.title for number in numbers if isinstance(number, SheetNumber)}

    for title in sorted(sheets(every_series(table, catalogue)) - sheets(used)):
        table.warn(f"the sheet {shown(title)} has no line for {day}")


def _warn_of_unused_columns(table: Table, line: Line) -> None:
    """Those that look like a point of the smile, or its slope."""
    for column, label in enumerate(table.header.labels):
        is_like_a_point = re.match(r"\D{0,5}\d", label) or "skew" in words(label)
        if is_like_a_point and not _point(label) and is_figure(cell(line, column)):
            table.warn(f"the column {shown(label)} is not understood, and is not used")


def quotes_of(
    table: Table, catalogue: Catalogue, product: str | None, asked: date | None, axis: Axis | None
) -> _Quotes:
    """One product's quotes of one day, with that product and day."""
    header = table.header
    if _is_turned(header, table.lines):
        return _turned(table, catalogue, product, asked)
    if not has_terms(header):
        return _history(table, catalogue, product, asked)
    every, chosen, day = series_of(table, catalogue, every_series(table, catalogue), product, asked)
    _require_plain_options(table, every)
    _warn_of_unused_sheets(table, catalogue, every, chosen, day)
    if every and not table.hints.get("column"):
        _warn_of_unused_columns(table, every[0].line)
    points = _points_across(header).values()
    is_across = len(points) > 1 or any(point.side in SPREADS for point in points)
    if table.hints.get("column") or (any(_ranks(header)) and not is_across):
        return _down(table, every), chosen, day
    return _across(table, every, axis), chosen, day
