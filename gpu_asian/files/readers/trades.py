"""Reads a list of trades. A line that is wrong spoils no other."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar, Unpack

from gpu_asian.base.collector import uncollected
from gpu_asian.base.frames import Use
from gpu_asian.base.pauses import pause
from gpu_asian.base.validation import MISSING_FIELD, shown
from gpu_asian.base.values import FIRST_YEAR, LAST_YEAR, parse
from gpu_asian.contracts.kinds import AnyTrade
from gpu_asian.contracts.products import OwnProducts
from gpu_asian.contracts.strikes import SOLVE
from gpu_asian.contracts.structure import parse_trade
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError
from gpu_asian.files.flat.warnings import told_once
from gpu_asian.files.readers import trade_figures, trade_terms
from gpu_asian.files.readers.other_columns import (
    Context,
    is_combination,
    may_object,
    owner_headings,
    require_harmless,
    require_harmless_section,
    unpriced,
)
from gpu_asian.files.readers.products import catalogue_of
from gpu_asian.files.readers.reading import Reading, reading
from gpu_asian.files.readers.trade_columns import columns_of
from gpu_asian.files.readers.trade_contracts import ContractMaker
from gpu_asian.files.readers.trade_figures import (
    Doubt,
    Fields,
    FigureColumn,
    Premium,
    PremiumCell,
    Size,
    Strike,
    Traded,
)
from gpu_asian.files.readers.trade_kinds import Cell, KindColumns, Named, names_contracts
from gpu_asian.files.readers.trade_terms import FIXING_DATES, MONTH_FIELDS, SETTLEMENT_DATES, Terms
from gpu_asian.files.readers.trade_underlyings import Underlyings
from gpu_asian.files.readers.units import WRONG_UNIT
from gpu_asian.files.tabular.cells import is_blank, parse_contract
from gpu_asian.files.tabular.dates import is_date, readings
from gpu_asian.files.tabular.documents import Source
from gpu_asian.files.tabular.draft import Draft, Line, cell, place
from gpu_asian.files.tabular.finding import Kind, find_table
from gpu_asian.files.tabular.frames import Unnamed
from gpu_asian.files.tabular.header import Header
from gpu_asian.files.tabular.table import Hints, Table
from gpu_asian.files.vocabulary import meanings, mentions, phrases, plain, words, words_in_order

T = TypeVar("T")
More = ParamSpec("More")


_BY_SIZE = "premium: it is too large to be for one unit, so it is read as the whole trade's."
_AS_A_LEG = "each line that names a combination of options is priced as one of its legs."


def _is_list(header: Header, draft: Draft) -> bool:
    has_period = header.columns("period", "start", "balance_of_month", "fixed_contract")
    is_title = any(map(parse_contract, header.texts))  # AO MAY25 Average Price Option
    has_kind = header.columns("side") or (names_contracts(header) and header.columns("quantity", "lots"))
    return bool(has_period and has_kind) and not (draft.layout or is_title)


_TRADES = Kind(
    tests=(_is_list,),
    sheets=frozenset({"trades", "book", "positions", "deals", "blotter"}),
    missing="not a list of trades: no line heads both an option column and a period column",
    cure="Give a table with the columns id, underlying, option, strike, period and quantity.",
    keeps_text=True,
    unnamed=Unnamed(keys="id"),
)


class Entry(NamedTuple):
    """One line's trade, both plain and typed, or else its fault.

    Attributes:
        tags: The cells that are no part of it, by their headings.
        warnings: What was assumed of this trade alone.
    """

    where: str
    id: str | None
    fields: dict[str, Any]
    trade: AnyTrade | InputError
    tags: dict[str, str]
    warnings: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()

    def failed(self, error: InputError) -> "Entry":
        """The same line, with a fault in place of its trade."""
        field = error.field
        if field != self.where:
            field = f"{self.where}, {field.removeprefix('average.')}"
        cure = "Add it." if error.code == MISSING_FIELD else error.cure  # a file has cells, not fields
        fault = InputError(field, error.problem, cure, error.code, hints=error.hints)
        return Entry(self.where, self.id, {}, fault, self.tags)


def _remembered(
    columns: Sequence[int | None], work: Callable[Concatenate[Line, More], T], has_formats: bool
) -> Callable[Concatenate[Line, More], T]:
    """`work` reads only these columns of a line. A book repeats itself, so it is seldom done again."""
    present = sorted({column for column in columns if column is not None})
    cells_of = itemgetter(*present) if present else lambda cells: None
    known: dict[object, T] = {}

    def remembered(line: Line, /, *more: More.args, **named: More.kwargs) -> T:
        key: object = cells_of(line[1]), more
        if has_formats:  # the same figure in another format may be in another unit
            key = key, *[(type(line[1][i]), getattr(line[1][i], "unit", "")) for i in present]
        try:
            return known[key]
        except KeyError:
            pass
        return known.setdefault(key, work(line, *more, **named))

    return remembered


class _Reader:
    """Reads each line by what the whole table says."""

    def __init__(self, table: Table, underlyings: Underlyings, use: Use) -> None:
        self._table, self._underlyings, self._use = table, underlyings, use
        self._columns = columns_of(table, underlyings.name_of)
        fields = self._columns.fields
        self._strikes = FigureColumn(table, fields.get("strike"), "strike")
        self._premiums = FigureColumn(table, fields.get("premium"), "premium")
        self._fx_rates = FigureColumn(table, fields["fx_rate"], "price") if "fx_rate" in fields else None
        self._sizes = [FigureColumn(table, column, "quantity") for column in self._columns.sizes]
        self._kinds = KindColumns(table, self._columns)
        self._owners = owner_headings(self._columns.headings.values())
        self._levels: dict[int, FigureColumn] = {}
        self._trade_dates = self._read_trade_dates()
        self._days = self._read_days()
        self._among_totals = False  # whether some premium has proved a total, though nothing said so
        self._remember_parts()
        if use != "quotes" and not self._sizes:
            table.warn("it has no quantity or lots column, so each trade is for one unit")

    def _remember_parts(self) -> None:
        """Names the columns that each part of a trade is read from."""
        table, columns = self._table, self._columns
        formats = set(map(type, chain.from_iterable(cells for _, cells in table.lines))) != {str}
        subject = [columns.fields.get(field) for field in ("underlying", "legs", "fx", "fx_rate")]
        dates = [columns.fields.get(field) for field in (*MONTH_FIELDS, *FIXING_DATES, *SETTLEMENT_DATES)]
        timing = [*dates, columns.fields.get("contract")]
        size = subject + columns.lot_sizes + [column for size in self._sizes for column in size.columns]
        if len(self._sizes) > 1 or any(size.may_be_over_time() for size in self._sizes):
            size += timing
        self._is_plain = _remembered(self._kinds.columns, self._kinds.is_plain, formats)
        self._terms = _remembered(columns.worded + columns.described, self._read_terms, formats)
        self._timing = _remembered(timing, self._read_timing, formats)
        self._traded = _remembered(subject, self._read_traded, formats)
        self._strike = _remembered(subject + self._strikes.columns, self._read_strike, formats)
        self._size = _remembered(size, self._read_size, formats)
        self._premium_cell = _remembered(subject + self._premiums.columns, self._read_premium_cell, formats)
        self._context = _remembered(subject, self._read_context, formats)
        self._checks = [
            _remembered([*subject, column], partial(self._check_other_cell, column), formats)
            for column, role in columns.others.items()
            if may_object(role, columns.headings[column])
        ]

    def _dated_columns(self) -> list[int]:
        fields = self._columns.fields
        return [fields[field] for field in (*FIXING_DATES, *SETTLEMENT_DATES) if field in fields]

    def _read_days(self) -> dict[str, date]:
        """Those of the terms. A month that was saved as a date is its first day, which settles its order."""
        table, fields = self._table, self._columns.fields
        columns = [fields[field] for field in ("period", "first_month", "last_month") if field in fields]
        months = {cell(line, column) for column in columns for line in table.lines}
        firsts = {
            text: day for text in months if is_date(text) for day in readings(text).values() if day.day == 1
        }
        return firsts | table.dates(table.lines, *self._dated_columns())

    def _read_trade_dates(self) -> dict[str, str]:
        table, column = self._table, self._columns.fields.get("trade_date")
        try:
            days = {} if column is None else table.dates(table.lines, *self._dated_columns(), column)
        except InputError as error:
            if self._use == "pnl":
                raise
            table.warn_of("its trade dates are not used", error)
            return {}
        return {text: str(day) for text, day in days.items() if FIRST_YEAR <= day.year <= LAST_YEAR}

    def _texts(self, line: Line) -> dict[str, str]:
        return {field: line[1][i] for field, i in self._columns.fields.items() if not is_blank(line[1][i])}

    def _read_traded(self, line: Line) -> Traded:
        texts, fixed_rate = self._texts(line), None
        if self._fx_rates and "fx_rate" in texts:
            fixed_rate = trade_figures.fixed_rate_of(self._fx_rates, line)
        return self._underlyings.traded(texts, fixed_rate)

    def _read_terms(self, line: Line) -> Terms:
        columns = self._columns
        return trade_terms.terms_of(self._table, line, columns.worded, columns.directions, columns.described)

    def _read_timing(self, line: Line, terms: Terms) -> Fields:
        """`average`, and any `expiry` and `payment`."""
        texts = self._texts(line)
        if terms.contract_month:
            texts.setdefault("period", terms.contract_month)
        average = trade_terms.average_of(self._table, texts, self._days, terms)
        return {"average": average} | trade_terms.settlement_of(texts, self._days, average)

    def _read_strike(self, line: Line) -> Strike:
        return trade_figures.strike_of(self._strikes, line, self._traded(line))

    def _read_size(self, line: Line, terms: Terms) -> Size:
        traded, average = self._traded(line), self._timing(line, terms)["average"]
        size = trade_figures.size_of(self._sizes, line, traded, average, terms.direction)
        if size.ratio is None and 0 < abs(size.fields["quantity"]) < (traded.quotation.lot or 0):
            for column in self._columns.lot_sizes:
                heading, text = self._columns.headings[column], line[1][column]
                if text not in ("", "1"):
                    cure = "Head the size Lots, or give its unit, like Quantity (bbl)."
                    raise unpriced(heading, text, "suggests that the quantity is of lots", cure)
        return size

    def _read_premium_cell(self, line: Line) -> PremiumCell:
        return trade_figures.premium_cell_of(self._premiums, line, self._traded(line))

    def _read_context(self, line: Line, terms: Terms) -> Context:
        traded, variants = self._traded(line), {terms.mean}
        if traded.conversion:
            variants |= {"quanto", "compo"}
        if terms.style == "average_strike":
            variants |= {"averagestrike", "floatingstrike"}
        needs_no_size = self._use == "quotes"
        return Context(
            lot=traded.quotation.lot,
            calendar=str(traded.product.calendar).lower() if traded.product else "",
            currency=traded.quotation.currency,
            variants=frozenset(variants),
            has_size=bool(self._sizes) or needs_no_size,
            is_signed=self._columns.is_signed or needs_no_size,
        )

    def _check_other_cell(self, column: int, line: Line, context: Context) -> tuple[str, ...]:
        """Fails the trade, or gives any warning of it."""
        heading, text = self._columns.headings[column], line[1][column]
        require_harmless(self._columns.others[column], heading, text, context)
        is_index = plain(heading) in phrases("trades", "indices")
        if is_index and self._underlyings.names_another(text, self._traded(line)):
            cure = "Name only the one that is averaged. For a spread, give Legs, like CL - BRN."
            raise unpriced(heading, text, "is not the trade's underlying", cure)
        if text.isalpha() and plain(text) in phrases("trades", "dead"):
            return (f"{heading}: it says {shown(text)}, but the trade is priced, and counts in any total.",)
        return ()

    def _trade_date(self, line: Line) -> str | None:
        text = cell(line, self._columns.fields.get("trade_date"))
        if text not in self._trade_dates and not is_blank(text):
            if self._use == "pnl":  # a new trade would pass for an old one
                cure = "Write it like 2025-01-06, or leave it blank."
                raise InputError("trade_date", f"{shown(text)} is not a date", cure)
            self._table.skip(line, shown(text), "is not plainly a trade date")
        return self._trade_dates.get(text)

    def _premium(self, line: Line, trade: Fields, traded: Traded, strike: Strike) -> Premium | None:
        text = self._premiums.text(line)
        if is_blank(text):
            return None
        try:
            given, has_size = self._premium_cell(line), bool(self._sizes)
            return trade_figures.premium_of(
                given, trade, traded, strike, has_size=has_size, among_totals=self._among_totals
            )
        except InputError as error:
            if error.code == WRONG_UNIT and self._use != "price":
                raise
            self._table.skip(line, shown(text), "is not plainly a premium")
            return None

    def _warnings_of_other_cells(self, line: Line, terms: Terms, section: str) -> tuple[str, ...]:
        context = self._context(line, terms)
        if section:
            require_harmless_section(section, context)
        warnings: tuple[str, ...] = ()
        for check in self._checks:
            warnings += check(line, context)
        return warnings

    def _sound_entry(
        self, line: Line, section: str, where: str, name: str | None, tags: dict[str, str]
    ) -> Entry:
        named = None if self._is_plain(line) else self._kinds.named(line)
        line = named.rest if named else line
        terms = self._terms(line)
        if named and named.contract:
            terms = terms._replace(contract_month=str(named.contract.label(None)))
        timing, traded = self._timing(line, terms), self._traded(line)
        warnings = self._warnings_of_other_cells(line, terms, section) if section or self._checks else ()
        strike, size = self._strike(line), self._size(line, terms)
        doubts = trade_figures.strike_doubts(strike, size) if self._sizes else strike.doubts
        trade: Fields = {"id": name} if name and name.strip("-\u2013\u2014") else {}
        trade |= traded.fields
        if terms.option:
            trade["option"] = terms.option
        if terms.style:
            trade["style"] = terms.style
        if strike.value is not None:
            trade["strike"] = strike.value
        trade |= timing
        trade["average"] = timing["average"].copy()
        trade |= size.fields
        if traded.conversion:
            trade["fx"] = traded.conversion.copy()
        if "trade_date" in self._columns.fields:
            trade_date = self._trade_date(line)
            if trade_date:
                trade["trade_date"] = trade_date
        premium = self._premium(line, trade, traded, strike) if "premium" in self._columns.fields else None
        if premium:
            trade["premium"] = premium.value
            if premium.known_by == "size":
                warnings += (_BY_SIZE,)
            elif premium.known_by is None and self._use != "price":
                doubts += (Doubt("premium"),)
        if named:
            maker = self._maker(named, trade, traded)
            trade = maker.fields()
            warnings, doubts = warnings + maker.warnings, doubts + maker.doubts
        elif strike.value == SOLVE:
            trade["kind"] = "option"
        for field, heading in self._owners.items():
            owner = tags.get(heading, "")
            if owner == "NA" or not is_blank(owner):  # that may be North America
                trade[field] = owner
        typed = parse_trade(trade) if "kind" in trade else parse(Trade, trade)
        return Entry(where, name, trade, typed, tags, strike.warnings + warnings, doubts)

    def _maker(self, named: Named, trade: Fields, traded: Traded) -> ContractMaker:
        if trade.get("premium", 0) > 0 and self._premium_cell(named.rest).amount < 0:
            cure = "Give that of one unit, which is negative if the buyer receives it."
            raise InputError("premium", "a negative total could be paid or received", cure, WRONG_UNIT)
        return ContractMaker(named, trade, traded, partial(self._level, named.rest, traded))

    def _level(self, line: Line, traded: Traded, given: Cell) -> float | str | None:
        """A further strike or a barrier is in the strike's unit, unless its own heading gives one."""
        column = self._strikes
        if column.column is None or self._table.header.measure(given.column).is_stated():
            if given.column not in self._levels:
                self._levels[given.column] = FigureColumn(self._table, given.column, "strike")
            column = self._levels[given.column]
        cells = [given.text if i == column.column else text for i, text in enumerate(line[1])]
        return trade_figures.strike_of(column, (line[0], cells), traded).value

    def _entry(self, line: Line, section: str) -> Entry:
        """The line's trade, or its fault. `section` is the last line above it that is one cell."""
        number, cells = line
        where = place(self._table.name, number)
        missing = len(self._table.headings) - len(cells)
        if missing > 0:
            cells = cells + [""] * missing
        name = str(cell(line, self._columns.fields.get("id"))) or None
        tags = {heading: str(cells[i]) for i, heading in self._columns.headings.items() if cells[i]}
        try:
            if missing:
                self._table.require_whole(line, ragged=True)
            return self._sound_entry((number, cells), section, where, name, tags)
        except InputError as error:
            return Entry(where, name, {}, error, tags).failed(error)

    def _is_trade(self, line: Line) -> bool:
        """Whether it is meant as one, and is not a total, a remark or a footer."""
        first, *others = filter(None, line[1])
        if not others:
            is_split_otherwise = any(mark in first for mark in ",;\t|")
            return is_split_otherwise and bool(words(first) & {"call", "put", "c", "p"}) and first[0] != "#"
        for column in self._columns.worded:
            if plain(cell(line, column)) in meanings("trades", "words"):
                return not first.startswith("# ")
        if line is self._table.lines[0] and not re.search(r"\d", "".join(line[1])):  # more of the header
            return False
        has_no_option = all(cell(line, column) in ("", first) for column in self._columns.worded)
        is_total = first.startswith("#") or (has_no_option and mentions(first, "trades", "totals"))
        return not is_total and (len(others) > 1 or line is not self._table.lines[-1])

    def _entries(self) -> list[Entry]:
        entries, section = [], ""
        for line in self._table.lines:
            if line[0] % 1024 == 0:
                pause()
            if self._is_trade(line):
                entries.append(self._entry(line, section))
            else:
                first, *others = filter(None, line[1])
                self._table.skip(line, shown(first), "is not a trade")
                section = section if others else first
        return entries

    def entries(self) -> list[Entry]:
        """One for each line that is meant as a trade."""
        entries = self._entries()
        if any(_BY_SIZE in entry.warnings for entry in entries):
            self._among_totals = True
            entries = self._entries()
        for column in self._columns.described:
            _judge_combinations(entries, self._columns.headings[column])
        return entries


def _judge_combinations(entries: list[Entry], heading: str) -> None:
    """A line that says Collar is priced if it says that it is a leg, or another line has another leg."""
    for numbers in _combinations(entries, heading):
        legs = [entries[number] for number in numbers]
        sides = {(leg.fields["option"], trade_figures.is_sold(leg.fields)) for leg in legs}
        for number, leg in zip(numbers, legs, strict=True):
            text = leg.tags[heading]
            if len(sides) > 1 or "leg" in words(text):
                entries[number] = leg._replace(warnings=(*leg.warnings, f"{heading}: {_AS_A_LEG}"))
            else:
                problem = "has several legs, and the file gives only one"
                cure = "Give each of its legs a line, or add the word leg if this line is the only one left."
                entries[number] = leg.failed(unpriced(heading, text, problem, cure))


def _combinations(entries: Sequence[Entry], heading: str) -> list[list[int]]:
    """The numbers of the entries in each that a column names. Collar 1 put and Collar 1 call are of one."""
    by_text = defaultdict[str, list[int]](list)
    for number, entry in enumerate(entries):
        if entry.fields and "kind" not in entry.fields:
            by_text[entry.tags.get(heading, "")].append(number)
    by_name = defaultdict[tuple[str, ...], list[int]](list)
    for text in filter(is_combination, by_text):
        name = tuple(word for word in words_in_order(text) if word not in phrases("trades", "leg_words"))
        by_name[name] += by_text[text]
    return list(by_name.values())


def read_entries(
    path: Source,
    products: OwnProducts | None,
    names: Mapping[str, str] | None = None,
    use: Use = "price",
    **hints: Unpack[Hints],
) -> Reading[list[Entry]]:
    """Every line that is meant as a trade. `names` has each underlying's product, if the market is known."""
    with uncollected():
        table = find_table(path, _TRADES, hints)
        entries = _Reader(table, Underlyings(catalogue_of(products), names or {}), use).entries()
    if not entries:
        raise table.fault(None, "it has no trades", "Add a line for each below the header.")
    table.note(f"{len(entries):,} trades")
    return reading(table, entries)


def raise_faults(entries: Sequence[Entry]) -> None:
    """Raises the first fault, carrying the others."""
    if faults := [entry.trade for entry in entries if isinstance(entry.trade, InputError)]:
        first, *others = faults
        raise InputError(first.field, first.problem, first.cure, first.code, others, hints=first.hints)


def trade_warnings(entries: Sequence[Entry]) -> list[str]:
    """Each once, with the trades that it is about."""
    return told_once([(entry.id or entry.where, entry.warnings) for entry in entries if entry.warnings])


def warnings_of(book: Reading[list[Entry]]) -> list[str]:
    """The file's, and then its trades'."""
    return book.warnings + trade_warnings(book.value)


def read_trades(
    path: Source, *, products: OwnProducts | None = None, **hints: Unpack[Hints]
) -> Reading[list[dict[str, Any]]]:
    """A request's `trades`. The arguments are those of `read_curve`; `keep` names harmless columns.

    Raises:
        InputError: Any line is wrong; it names them all. `price_file` prices the other lines instead.
    """
    book = read_entries(path, products, **hints)
    raise_faults(book.value)
    trades = [entry.fields for entry in book.value]
    return Reading(value=trades, date=None, product=None, notes=book.notes, warnings=warnings_of(book))
