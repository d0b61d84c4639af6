"""Writes quotes.xlsx, whose cells ask a running `gpu-asian serve` for their prices through WEBSERVICE."""

from datetime import date

from openpyxl import Workbook

SETTINGS = [("Service", "http://127.0.0.1:8000"), ("Date", date(2025, 1, 6)), ("Rate", 0.04)]
INPUTS = "underlying", "option", "strike", "period", "forward", "vol"
FIGURES = "price", "delta", "gamma", "vega", "theta"
TRADES = [
    ("CL", "call", 72, "Mar25", 70, 0.3),
    ("CL", "put", 65.5, "Q2-25", 69.4, 0.32),
    ("BRN", "call", "ATM", "Jun25", 73.25, 0.29),
    ("NG", "put", 3.25, "Apr25", 3.4, 0.55),
]
HEADER_ROW = len(SETTINGS) + 2


def decimal(cell: str) -> str:
    """A number as text with a point, whatever the sheet's language."""
    return f'SUBSTITUTE({cell},",",".")'


def address(row: int) -> str:
    """The formula of a trade's URL. TEXT's codes for a date differ by language, so it is built from parts."""
    parameters = {
        "date": 'YEAR($B$2)&"-"&TEXT(MONTH($B$2),"00")&"-"&TEXT(DAY($B$2),"00")',
        "rate": decimal("$B$3"),
    }
    for column, name in zip("ABCDEF", INPUTS, strict=True):
        cell = f"${column}{row}"
        text = decimal(cell) if name in ("strike", "forward", "vol") else cell
        parameters[name] = f"_xlfn.ENCODEURL({text})"
    return '=$B$1&"/v1/quote?"&' + '&"&"&'.join(f'"{name}="&{text}' for name, text in parameters.items())


book = Workbook()
sheet = book.active
sheet.title = "Quotes"
for setting in SETTINGS:
    sheet.append(setting)
sheet.append([])
sheet.append([name.title() for name in (*INPUTS, *FIGURES, "status")] + ["URL"])
for row, trade in enumerate(TRADES, HEADER_ROW + 1):
    # A file stores the functions that came with Excel 2013 under the prefix _xlfn.
    figures = [f'=_xlfn.NUMBERVALUE(_xlfn.WEBSERVICE($M{row}&"&field={name}"),".",",")' for name in FIGURES]
    sheet.append([*trade, *figures, f'=_xlfn.WEBSERVICE($M{row}&"&warnings=show")', address(row)])
    sheet[f"D{row}"].number_format = "@"  # or Excel takes a typed Mar25 for a day
    for column in "GHIJK":
        sheet[f"{column}{row}"].number_format = "0.0000"
for column in "ABCDEFGHIJKL":
    sheet.column_dimensions[column].width = 22 if column in "BL" else 12
book.save("quotes.xlsx")
print("Wrote quotes.xlsx. Start gpu-asian serve, and open it.")
