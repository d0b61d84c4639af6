"""Excel and Parquet files. Their libraries are slow to import, so each loads when it is needed."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any

from gpu_asian.base.pauses import pause
from gpu_asian.errors import InputError
from gpu_asian.files.tabular.draft import (
    MOST_CELLS,
    MOST_ROWS,
    Exact,
    Formatted,
    Line,
    ShownWithoutYear,
    require_size,
    tidy,
)

Sheets = dict[str, list[Line]]
"""Each sheet's lines, by its name."""

_BYTES_A_CELL = 32  # in a workbook's XML


@contextmanager
def _opening(name: str, kind: str) -> Iterator[None]:
    """These libraries raise errors of every type on a damaged file, and warn of styles."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        problem = f"not a text file, and cannot be read as {kind} ({type(error).__name__})"
        raise InputError(name, problem, "Save it again, with no password, or as CSV.") from None


@lru_cache(maxsize=1024)
def _unit_shown(style: str) -> str:
    """The currency or the text that a number format puts beside a number: [$€-407]0.00 or 0 "c/gal"."""
    positive = style.partition(";")[0]
    if re.search(r"[0#],+(?![0#,])", positive):  # it shows thousands, and its text is of those
        return ""
    pieces = re.findall(r'"([^"]*)"|\[\$([^]-]*)[^]]*]|\[[^]]*]|[_*].|\\(.)|([$€£¥])', positive)
    return "".join(map("".join, pieces)).strip(" ()-")


def cell_text(value: object, style: str = "") -> str:
    """A cell as it would be typed. `style` is its number format."""
    if value is None or value != value:
        return ""
    if isinstance(value, date):
        if "d" not in style.lower() or "y" in style.lower():
            return f"{value:%Y-%m-%d}"
        day = ShownWithoutYear(f"{value:%Y-%m-%d}")
        day.shown = f"{value:%d-%b}"
        return day
    if isinstance(value, bool) or not isinstance(value, int | float | Decimal):
        return tidy(value.decode(errors="replace") if isinstance(value, bytes) else str(value))
    if "%" in style and "%" in re.sub(r'"[^"]*"|\\.', "", style):
        return Exact(f"{Decimal(str(value)).scaleb(2):f}%")
    if not (style and _unit_shown(style)):
        return Exact(str(value).removesuffix(".0"))
    number = Formatted(str(value).removesuffix(".0"))
    number.unit = _unit_shown(style)
    return number


def numbered_lines(name: str, rows: Iterable[list[str]]) -> list[Line]:
    """Those that are not blank, numbered from 1."""
    lines, count = list[Line](), 0
    for number, cells in enumerate(rows, 1):
        if number % 1024 == 0:
            pause()
        count += len(cells) + 1
        if count > MOST_CELLS or len(lines) > MOST_ROWS:
            require_size(name, rows=len(lines), cells=count)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            require_size(name, columns=len(cells))
            lines.append((number, cells))
    return lines


def _require_small_archive(data: bytes, name: str) -> None:
    """Sizes and tags are counted before any XML is parsed. A member cannot outgrow its stated size."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        require_size(name, unpacked=sum(each.file_size for each in archive.infolist()))
        rows = cells = 0
        for member in archive.infolist():
            with archive.open(member) as file:
                while chunk := file.read(2**20):
                    rows, cells = rows + chunk.count(b"</row>"), cells + chunk.count(b"<c ")
                    require_size(name, rows=rows, cells=cells)


def _xlsx(data: bytes, name: str, wanted: str | None) -> Sheets:
    import openpyxl

    _require_small_archive(data, name)
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    sheets: Sheets = {}
    for sheet in book.worksheets:
        sheets[sheet.title] = []
        if sheet.title.lower() == wanted or (wanted is None and sheet.sheet_state == "visible"):
            sheet.reset_dimensions()  # some writers state a wrong size, which would cut the table short
            rows = (
                ["" if cell.value is None else cell_text(cell.value, cell.number_format) for cell in row]
                for row in sheet.iter_rows()
            )
            sheets[sheet.title] = numbered_lines(name, rows)
            require_size(name, cells=sum(len(cells) for each in sheets.values() for _, cells in each))
    return sheets


def _xls(data: bytes, name: str, wanted: str | None) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return tidy(str(cell.value))
        style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
        dated = cell.ctype == xlrd.XL_CELL_DATE
        return cell_text(xlrd.xldate_as_datetime(cell.value, book.datemode) if dated else cell.value, style)

    return {
        sheet.name: numbered_lines(name, (list(map(text, row)) for row in sheet.get_rows()))
        for sheet in book.sheets()
        if wanted or not sheet.visibility
    }


def _column(chunks: Any) -> Iterator[str]:
    for chunk in chunks:
        if hasattr(chunk, "dictionary"):  # each text is made once, however often it is repeated
            texts = list(map(cell_text, chunk.dictionary.to_pylist()))
            yield from ("" if i is None else texts[i] for i in chunk.indices.to_pylist())
        else:
            yield from map(cell_text, chunk.to_pylist())


def _parquet(data: bytes, name: str, wanted: str | None) -> Sheets:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    about = file.metadata
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    rows = sum(group.num_rows for group in groups)
    widths = sum(max(about.schema.column(i).length, 0) for i in range(about.num_columns))
    require_size(
        name,
        rows=rows,
        columns=about.num_columns,
        cells=rows * about.num_columns,
        unpacked=max(sum(group.total_byte_size for group in groups), rows * widths),
    )
    flat = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
    table = pq.ParquetFile(pa.BufferReader(data), read_dictionary=flat).read(flat, use_threads=False)
    columns = [_column(column.chunks) for column in table.columns]
    return {"": numbered_lines(name, [table.column_names, *map(list, zip(*columns, strict=True))])}


_FORMATS = (
    (b"PK\x03\x04", "an Excel workbook", _xlsx),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", _xls),
    (b"PAR1", "Parquet", _parquet),
)


def cells_in(data: bytes) -> int:
    """About how many a file of any format has, from its sizes alone. A damaged one is its reader's affair."""
    with suppress(Exception):
        if data.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                return sum(each.file_size for each in archive.infolist()) // _BYTES_A_CELL
        if data.startswith(b"PAR1"):
            import pyarrow.parquet as pq

            about = pq.read_metadata(io.BytesIO(data))
            groups = [about.row_group(i) for i in range(about.num_row_groups)]
            return int(
                sum(max(x.num_rows * about.num_columns, x.total_byte_size // _BYTES_A_CELL) for x in groups)
            )
    return max(sum(map(data.count, b",;\t|\n")), data.count(b"\r"), len(data) // 12)


def is_binary(data: bytes) -> bool:
    """Whether it is a workbook or Parquet. Its first bytes say so, whatever its name."""
    return any(data.startswith(mark) for mark, _, _ in _FORMATS)


def binary_sheets(data: bytes, name: str, wanted: str | None) -> Sheets:
    """Those of a file that `is_binary`."""
    [(kind, read)] = [(kind, read) for mark, kind, read in _FORMATS if data.startswith(mark)]
    with _opening(name, kind):
        return read(data, name, wanted and wanted.lower())
