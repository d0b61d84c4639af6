"""A table whose columns are found by what their headings mean, and a record of how it was read."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from functools import cached_property
from typing import Any, Literal, TypedDict

from gpu_asian.base.validation import shown
from gpu_asian.errors import InputError, suggest
from gpu_asian.files.tabular.cells import (
    DecimalMark,
    is_blank,
    parse_number,
    proven_mark,
    without_float32_noise,
)
from gpu_asian.files.tabular.dates import DateOrder, is_date, possible_orders, readings, settle_dates
from gpu_asian.files.tabular.draft import Draft, Exact, Line, cell, line_word, place
from gpu_asian.files.tabular.header import Header
from gpu_asian.files.tabular.spelling import spelled

_LINES_NAMED = 5


class Hints(TypedDict, total=False):
    """What decides, where a file can be read in more than one way."""

    column: str | None
    sheet: str | None
    date_order: DateOrder | None
    decimal: Literal["point", "comma"] | None
    keep: str | None


class Table:
    """The lines below a header.

    Attributes:
        notes: What was understood.
        titles: The lines above the header.
        captions: The same, and then its sheet's name.
        made_up: Whether the headings are ours, for a table that has none.
        above: The cells of the last title.
        layout: The publisher's, from layouts.toml; or else empty.
        other_date: Its own, if it has been read as of a day that it is not of.
        memo: What has been worked out from these same lines, by any reader of the file.
    """

    def __init__(
        self, draft: Draft, header: Header, lines: list[Line], hints: Hints, memo: dict[object, Any]
    ) -> None:
        self.name, self.titles, self.layout = draft.name, draft.titles, draft.layout
        self.made_up = draft.made_up
        self.captions = [*draft.titles, draft.sheet]
        self.header, self.headings = header, header.texts
        self.lines, self.hints, self.memo, self.notes = lines, hints, memo, list[str]()
        self.above = draft.above
        self.other_date: date | None = None
        self._draft, self._warnings, self._whole = draft, list[str](), self
        self._skips: dict[str, tuple[str, list[int]]] = {}
        self._width = max(i + 1 for i, heading in enumerate(self.headings) if heading)
        usual = Counter(len(cells) for _, cells in lines if len(cells) > 1).most_common(1)
        self._usual_width = min(usual[0][0], self._width) if usual else 0
        self._last = lines[-1] if lines else None

    def only(self, lines: list[Line]) -> "Table":
        """Some of its lines, with a record of their own."""
        part = Table(self._draft, self.header, lines, self.hints, {})
        part._usual_width, part._last, part._whole = self._usual_width, self._last, self._whole
        part._warnings = self._warnings.copy()
        return part

    def fault(
        self,
        line: Line | None,
        problem: str,
        cure: str,
        code: str = "invalid_input",
        *,
        option: str | None = None,
    ) -> InputError:
        """An error at a line, or in the whole file. `option` is the reader's option that the cure names."""
        field = place(self.name, line[0]) if line else self.name
        return InputError(field, problem, cure, code, hints={"option": option} if option else None)

    def note(self, text: str) -> None:
        """Records something that was understood."""
        self.notes.append(f"{self.name}: {text}.")

    def warn(self, text: str) -> None:
        """Records something that was assumed."""
        self._warnings.append(f"{self.name}: {text}.")

    def warn_of(self, consequence: str, fault: InputError) -> None:
        """Records a fault that was passed over, and what followed from that."""
        self._warnings.append(f"{self.name}: {consequence}: {fault.problem}. {fault.cure}")

    def skip(self, line: Line, what: str, why: str) -> None:
        """Records something that was left out. Those with the same reason make one warning."""
        self._skips.setdefault(why, (what, []))[1].append(line[0])

    def warnings(self) -> list[str]:
        """What was assumed, and what was left out."""
        found = list(dict.fromkeys(self._warnings))
        for why, (what, numbers) in sorted(self._skips.items(), key=lambda each: each[1][1][0]):
            first, *others = dict.fromkeys(numbers)
            text = f"{place(self.name, first)}: skipped {what}, which {why}."
            if others:
                named = ", ".join(map(str, others[:_LINES_NAMED])) + " and on" * (len(others) > _LINES_NAMED)
                text += f" Likewise {len(others):,} more: {line_word(first)} {named}."
            found.append(text)
        return found

    def choose(self, what: str, *ranks: Sequence[int]) -> int:
        """The column that the user named, or else the only one in the first rank that has any."""
        if named := self.hints.get("column"):
            ranks = ([i for i, heading in enumerate(self.headings) if heading.lower() == named.lower()],)
            if not ranks[0] and named.isdecimal() and 0 < int(named[:9]) <= len(self.headings):
                ranks = ([int(named) - 1],)
            if not ranks[0]:
                raise self.fault(None, f"has no column {shown(named)}", suggest(named, self.headings))
        found = next(filter(None, ranks), () if self._draft.values is None else [self._draft.values])
        if len(found) != 1:
            names = " and ".join(shown(self.headings[i]) for i in found[:8])
            problem = f"{names} could each be the {what}" if found else f"no column is plainly the {what}"
            cure = f"Choose one with {spelled('column')}, by its heading or its number."
            raise self.fault((self._draft.number, self.headings), problem, cure, "ambiguous", option="column")
        self.note(f"the {what} is the column {shown(self.headings[found[0]])}")
        return found[0]

    def require_whole(self, line: Line, *, ragged: bool = False) -> None:
        """A split number or a cut line would be read as other figures. `ragged` lets blanks be left off."""
        cells, last = line[1], self._draft.unfinished and line is self._last
        least = self._usual_width if last or not ragged or self._draft.delimiter == " " else 0
        if self._draft.delimiter and (len(cells) < least or any(cells[len(self.headings) :])):
            raise self.fault(
                line,
                f"has {len(cells)} cells where the header has {self._width}",
                "Restore the whole line, and put quotes around any cell that holds the separator.",
            )

    def mark(self, cells: Iterable[str]) -> DecimalMark | None:
        """The decimal mark that the user gave, these cells prove, or the table's first lines agree on."""
        if said := self.hints.get("decimal"):
            return "." if said == "point" else ","
        if proven := proven_mark(cells):
            return proven
        others = {proven_mark([text]) for _, line in self.lines[:100] for text in line[:50]} - {None}
        return others.pop() if len(others) == 1 else None

    def number(self, line: Line, text: str, mark: DecimalMark | None, what: str) -> float:
        """A cell's number. 1.234 is a decimal, except among semicolons, whose writers mark thousands so."""
        value = parse_number(text, mark or ".")
        if value is None:
            raise self.fault(line, f"{shown(text)} is not a {what}", "Correct it, or leave it blank.")
        doubtful = "," in text or ("." in text and self._draft.delimiter == ";")
        if mark is None and doubtful and not isinstance(text, Exact):
            problem = f"the mark in {shown(text)} could be decimal or thousands"
            cure = f"Say which is decimal with {spelled('decimal')} point or comma."
            raise self.fault(line, problem, cure, "ambiguous", option="decimal")
        return value

    def figures(self, cells: Sequence[tuple[Line, str]], what: str) -> list[float | None]:
        """The numbers in some cells that belong together; None where one is blank."""
        mark = self.mark(text for _, text in cells)
        filled = {}
        for i, (line, text) in enumerate(cells):
            if text[:1].isdecimal() or not is_blank(text):
                self.require_whole(line)
                filled[i] = self.number(line, text, mark, what)
        cleaned = dict(zip(filled, without_float32_noise(list(filled.values())), strict=True))
        if cleaned != filled:
            self.note("its figures have been through single precision, and that noise is removed")
        return [cleaned.get(i) for i in range(len(cells))]

    @cached_property
    def _usual_order(self) -> DateOrder | None:
        columns = self.header.columns("date", "expiry", "contract", "period", "start", "end", "payment")
        texts = {column: {cell(line, column) for line in self.lines} for column in columns}
        days = {text: readings(text) for column in columns for text in texts[column] if is_date(text)}
        orders = possible_orders(days, None) if days else []
        for column in self.header.columns("contract", "period"):  # a month is saved as its first day
            months = [days[text] for text in texts[column] if text in days]
            orders = [order for order in orders if all(x[order].day == 1 for x in months)] or orders
        is_shown = len(orders) == 1 and any(
            len(own) < 3 or len(set(own.values())) > 1 for own in days.values()
        )
        order: DateOrder | None = orders[0] if is_shown else self.layout.get("date_order")
        return order

    def usual_order(self) -> DateOrder | None:
        """Of day and month, as the user, all of the table's dates together, or else its publisher has it."""
        return self.hints.get("date_order") or self._whole._usual_order

    def dates_of(self, cells: Iterable[tuple[int, str]]) -> dict[str, date]:
        """The date of each text that is one, from cells with their lines' numbers."""
        return settle_dates(self.name, cells, self.hints.get("date_order"), self.usual_order)

    def dates(self, lines: Iterable[Line], *columns: int | None) -> dict[str, date]:
        """The same, of some columns."""
        return self.dates_of((line[0], cell(line, column)) for line in lines for column in columns)
