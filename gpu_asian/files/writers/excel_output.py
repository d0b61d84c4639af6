"""Tables as an Excel workbook, in which text is only ever text."""

import io
from collections.abc import Iterable, Mapping, Sequence
from datetime import date

from gpu_asian.errors import InputError
from gpu_asian.files.flat.cells import Cell

_MOST_ROWS = 1_048_576
_NARROWEST, _WIDEST = 12, 48  # characters
_MONEY, _FIGURE, _TINY = "#,##0.00", "0.00####", "0.0E+00"


def _number_format(number: float) -> str:
    """It changes only what is shown."""
    if abs(number) >= 1000:
        return _MONEY
    return _TINY if 0 < abs(number) < 1e-4 else _FIGURE


def _width(cell: Cell) -> int:
    """About that of its text, as it is shown."""
    if isinstance(cell, str):
        return len(cell)
    return len(f"{cell:,.2f}") if isinstance(cell, float) and abs(cell) >= 1e6 else 0


def to_excel(tables: Mapping[str, Iterable[Sequence[Cell]]]) -> bytes:
    """A sheet for each table, whose first row is its headings."""
    import xlsxwriter  # slow to import

    file = io.BytesIO()
    book = xlsxwriter.Workbook(file, {"in_memory": True, "default_date_format": "yyyy-mm-dd"})
    bold = book.add_format({"bold": True})
    formats = {code: book.add_format({"num_format": code}) for code in (_MONEY, _FIGURE, _TINY)}
    for name, rows in tables.items():
        sheet = book.add_worksheet(name)
        sheet.freeze_panes(1, 0)
        widths: dict[int, int] = {}
        i = 0
        for i, row in enumerate(rows):
            if i >= _MOST_ROWS:
                raise InputError(
                    "--out", f"a sheet holds {_MOST_ROWS:,} rows at most", "Write CSV or Parquet."
                )
            for j, cell in enumerate(row):
                widths[j] = max(widths.get(j, 0), _width(cell))
                if isinstance(cell, str) and cell:
                    # The library takes text that starts so for XML, and would not escape it.
                    sheet.write_string(i, j, "'" * cell.startswith("<r>") + cell, None if i else bold)
                elif isinstance(cell, float):
                    sheet.write_number(i, j, cell, formats[_number_format(cell)])
                elif isinstance(cell, int | date):
                    sheet.write(i, j, cell)
        for j, width in widths.items():
            sheet.set_column(
                j, j, min(max(width + 4, _NARROWEST), _WIDEST)
            )  # with room for a filter's button
        if i:
            sheet.autofilter(0, 0, i, len(widths) - 1)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(0)
    book.close()
    return file.getvalue()
