"""pandas, Polars and Arrow tables and series, as the lines of a file. Narwhals loads with the first one."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.errors import InputError
from gpu_asian.files.tabular.binary import cell_text, numbered_lines
from gpu_asian.files.tabular.cells import parse_contract, parse_nearby, parse_tenor
from gpu_asian.files.tabular.dates import is_date
from gpu_asian.files.tabular.draft import Draft, RowNumber, drafts_of, require_size
from gpu_asian.files.tabular.header import Header


class NamedFrame(NamedTuple):
    """A table or a series, and what messages call it."""

    name: str
    frame: Any


class Unnamed(NamedTuple):
    """The headings that a kind of table gives to a pandas index, and to a series, that has no name."""

    keys: str = "Contract"
    values: str = "Price"


def _period_text(period: Any) -> str:
    """By its days, since pandas numbers a fiscal quarter or year as it does a calendar one."""
    first, last = period.start_time.date(), period.end_time.date()
    months = (last.year - first.year) * 12 + last.month - first.month + 1
    if first == last:
        return str(first)
    if first.day == 1 and last.day == period.end_time.days_in_month:
        if months == 1:
            return f"{first:%Y-%m}"
        if months == 3 and first.month % 3 == 1:
            return f"{first.year}-Q{last.month // 3}"
        if months == 12 and first.month == 1:
            return f"Cal-{first:%y}"
    return f"the days from {first} to {last}"


def _text(value: Any) -> str:
    """A time counts by its date in its own zone, which is the date that its table shows."""
    if isinstance(value, np.generic):
        value = (value.astype("datetime64[D]") if isinstance(value, np.datetime64) else value).item()
    if isinstance(value, tuple):  # a heading of several levels
        return " ".join(filter(None, map(_text, value)))
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return _period_text(value) if type(value).__name__ == "Period" else cell_text(value)


def _cells(column: Any) -> list[str]:
    values = zip(column.to_list(), column.is_null().to_list(), strict=True)
    return ["" if is_null else _text(value) for value, is_null in values]


def _index_heading(level: Any, cells: list[str], others: list[str], usual: str) -> str:
    """The usual one, unless the other columns already say what it would."""
    if level.name is not None:
        return _text(level.name)
    header = Header(others)
    if usual == "id":
        if type(level).__name__ == "PeriodIndex":
            return "Period"
        return "Row" if header.columns("id") else usual
    terms = [text for text in others if parse_contract(text) or parse_nearby(text) or parse_tenor(text)]
    has_terms = header.columns("contract", "expiry") or (len(terms) > 1 and all(map(is_date, cells)))
    if usual != "Date" and not has_terms:
        has_days = any(is_date(text) and not parse_contract(text) for text in cells)  # a first day is a month
        return "Expiry" if has_days and usual == "Contract" else usual
    return "Date" if any(map(is_date, cells)) and not header.columns("date") else "Row"


class _Columns(NamedTuple):
    """`labels` name the rows. A series has its values in the last column, and may be named for its day."""

    headings: list[str]
    cells: list[list[str]]
    labels: list[str]
    is_series: bool
    title: str = ""


def _of_pandas(name: str, native: Any, unnamed: Unnamed) -> _Columns:
    """Narwhals knows no index, and takes no repeated heading."""
    import narwhals.stable.v2 as nw

    is_series, title = native.ndim == 1, ""
    if is_series:
        heading = _text(native.name) if isinstance(native.name, str | date | tuple) else ""
        if is_date(heading):  # one day of a history
            title = f"As of {heading}"
            heading = ""
        native = native.to_frame(heading or unnamed.values)
    headings = list(map(_text, native.columns))
    require_size(name, rows=len(native), columns=len(headings), cells=native.size)
    frame = nw.from_native(native.set_axis(list(map(str, range(len(headings)))), axis=1), eager_only=True)
    cells = [_cells(column) for column in frame.iter_columns()]
    index, labels = native.index, list(map(str, range(len(native))))
    for depth in reversed(range(index.nlevels)):
        level = index.get_level_values(depth)
        texts = _cells(nw.from_native(level.to_series(name="level"), series_only=True))
        if index.nlevels == 1 and index.is_unique and all(texts):
            labels = texts
        if level.name is not None or level.inferred_type not in ("integer", "empty"):  # else it counts rows
            headings.insert(0, _index_heading(level, texts, headings, unnamed.keys))
            cells.insert(0, texts)
    return _Columns(headings, cells, labels, is_series, title)


def _columns(name: str, given: Any, unnamed: Unnamed) -> _Columns:
    import narwhals.stable.v2 as nw

    native = nw.to_native(given, pass_through=True)
    if nw.dependencies.is_pandas_dataframe(native) or nw.dependencies.is_pandas_series(native):
        return _of_pandas(name, native, unnamed)
    frame = nw.from_native(native, allow_series=True)
    if isinstance(frame, nw.Series):
        return _Columns([unnamed.values], [_cells(frame)], list(map(str, range(len(frame)))), is_series=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    rows, width = frame.shape
    require_size(name, rows=rows, columns=width, cells=rows * width)
    cells = [_cells(column) for column in frame.iter_columns()]
    return _Columns(list(map(_text, frame.columns)), cells, list(map(str, range(rows))), is_series=False)


def headings_of(name: str, table: Any) -> list[str]:
    """Those of its columns, and of its index."""
    return _columns(name, table, Unnamed()).headings


def frame_drafts(source: NamedFrame, unnamed: Unnamed) -> Iterator[Draft]:
    """Those of the same table in a file. Its lines are named as rows: by their index, or else from 0."""
    name = source.name
    columns = _columns(name, source.frame, unnamed)
    if columns.is_series and len(columns.cells) == 1:
        cure = "Give a table with a column for those too, or a pandas series that has them as its index."
        raise InputError(name, "this series has values, but no dates or contracts", cure)
    rows = [[columns.title], columns.headings, *map(list, zip(*columns.cells, strict=True))]
    labels = [None, None, *columns.labels]
    lines = [
        (RowNumber.of(number, labels[number - 1]), cells) for number, cells in numbered_lines(name, rows)
    ]
    values = len(columns.headings) - 1 if columns.is_series else None
    return (replace(draft, values=values) for draft in drafts_of(name, partial(iter, lines)))
