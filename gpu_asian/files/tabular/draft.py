"""What every format is turned into, and how large it may be."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, Self

from gpu_asian.errors import InputError

MOST_TABLE_BYTES = 64 * 2**20
MOST_UNPACKED_BYTES = 256 * 2**20
MOST_ROWS = 1_000_000
MOST_CELLS = 10_000_000
MOST_COLUMNS = 2_000
MOST_TITLE_LINES = 50
SAMPLE_LINES = 5

_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_PLAIN_LETTERS = _FULL_WIDTH | dict.fromkeys((0xFEFF, 0x200B))

Line = tuple[int, list[str]]
"""A line's number in its file, and its cells."""


class Exact(str):
    """A number that its file holds as a number, so that its point is surely a decimal point."""

    __slots__ = ()


class Formatted(Exact):
    """Such a number, whose format in a spreadsheet shows a currency or a unit beside it."""

    unit: str


class ShownWithoutYear(str):
    """A whole date, as YYYY-MM-DD, whose format in a spreadsheet shows only its day and month."""

    shown: str


class SheetNumber(int):
    """A line's number in a table that was put together from several sheets. As text it names its own."""

    title: str

    @classmethod
    def of(cls, title: str, number: int) -> Self:
        """That of a line of this sheet."""
        numbered = cls(number)
        numbered.title = title
        return numbered

    def __str__(self) -> str:
        return f"{int(self)} of sheet {self.title!r}"


class RowNumber(int):
    """A line's number in a table that is no file. As text it is the row's label; the headings have none."""

    label: str | None

    @classmethod
    def of(cls, number: int, label: str | None) -> Self:
        """That of the row with this label."""
        numbered = cls(number)
        numbered.label = label
        return numbered

    def __str__(self) -> str:
        return self.label or ""


def line_word(number: int) -> str:
    """What a message calls a line with this number."""
    return "row" if isinstance(number, RowNumber) else "line"


def place(name: str, number: int) -> str:
    """A file and one of its lines, for a message."""
    return f"{name}, {line_word(number)} {number}" if str(number) else name


def cell(line: Line, column: int | None) -> str:
    """Blank if there is no such column, or the line stops short of it."""
    return line[1][column] if column is not None and column < len(line[1]) else ""


@dataclass(frozen=True, slots=True, kw_only=True)
class Draft:
    """A table as it would be if one line were its header.

    Attributes:
        name: The file, and the sheet if there are several.
        titles: The lines above the header.
        above: The cells of the last of them.
        sheet: The name of its sheet, in a workbook.
        sample: The first few lines below it.
        body: Gives every line below it.
        delimiter: What separates the cells, if anything but their places does.
        unfinished: Whether the file stops without ending its last line.
        made_up: Whether the headings are ours, for a table that has none.
        labels, units: By column, a usual heading in place of its own, and its cell in a line of units.
        layout: Its entry in layouts.toml, if it has one.
        values: For a series, the column of its values, whatever their heading.
        memo: What has been worked out from it, for the next reader of the same file.
    """

    name: str
    number: int
    headings: list[str]
    titles: list[str]
    sample: list[Line]
    body: Callable[[], Iterable[Line]]
    sheet: str = ""
    above: list[str] = field(default_factory=list)
    delimiter: str = ""
    unfinished: bool = False
    made_up: bool = False
    labels: dict[int, str] = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)
    layout: dict[str, Any] = field(default_factory=dict)
    values: int | None = None
    memo: dict[object, Any] = field(default_factory=dict, init=False)


def require_size(name: str, *, rows: int = 0, cells: int = 0, columns: int = 0, unpacked: int = 0) -> None:
    """Refuses a file that is past a limit."""
    for count, most, what in (
        (rows, MOST_ROWS, "rows"),
        (cells, MOST_CELLS, "cells"),
        (columns, MOST_COLUMNS, "columns"),
        (unpacked, MOST_UNPACKED_BYTES, "bytes once unpacked"),
    ):
        if count > most:
            raise InputError(name, f"has more than {most:,} {what}", "Cut it down to what is needed.")


def tidy(cell: str) -> str:
    """The text with its spaces evened out, and without the marks that cannot be seen."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_PLAIN_LETTERS)
    return " ".join(cell.split())


def drafts_of(
    name: str,
    lines: Callable[[], Iterator[Line]],
    delimiter: str = "",
    *,
    unfinished: bool = False,
    sheet: str = "",
) -> Iterator[Draft]:
    """One for each line that could be the header. `lines` gives those that are not blank."""

    def after(count: int) -> Iterable[Line]:
        return islice(lines(), count, None)

    head = list(islice(lines(), MOST_TITLE_LINES + 1 + SAMPLE_LINES))
    texts = [" ".join(filter(None, cells)) for _, cells in head]
    for i, (number, cells) in enumerate(head[: MOST_TITLE_LINES + 1]):
        if len(cells) > 1:
            yield Draft(
                name=name,
                number=number,
                headings=cells,
                titles=texts[:i],
                above=head[i - 1][1] if i else [],
                sample=head[i + 1 : i + 1 + SAMPLE_LINES],
                body=partial(after, i + 1),
                sheet=sheet,
                delimiter=delimiter,
                unfinished=unfinished,
            )
