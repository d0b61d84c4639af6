"""Writes a result in the format that a file's name gives."""

import io
from pathlib import Path

from gpu_asian.errors import InputError
from gpu_asian.files.flat.greeks import Part, greek_tables, title_of
from gpu_asian.files.flat.results import chosen_table, fixings_table, flat_table, has_fixings, report_tables
from gpu_asian.files.flat.warnings import warning_tables
from gpu_asian.files.tabular.documents import FilePath
from gpu_asian.files.text import write_file
from gpu_asian.files.writers.csv_output import to_csv
from gpu_asian.files.writers.excel_output import to_excel
from gpu_asian.files.writers.frames import to_arrow
from gpu_asian.risk.reports import Report
from gpu_asian.risk.results import Result

FORMATS = ("csv", "json", "xlsx", "parquet")


def format_of(field: str, path: Path) -> str:
    """One of `FORMATS`."""
    if (form := path.suffix[1:].lower()) not in FORMATS:
        raise InputError(
            field, f"the name {path.name} gives no format", "End it in .csv, .xlsx, .parquet or .json."
        )
    return form


def encoded(result: Result | Report, form: str, *, fixings: bool = False, part: Part | None = None) -> bytes:
    """The result, its fixings or a part, in one of `FORMATS`. JSON and Excel have room for them all."""
    if form == "json":
        return result.model_dump_json().encode() + b"\n"
    if form == "xlsx" and part:
        return to_excel(
            {title_of(part): chosen_table(result, fixings=fixings, part=part)} | warning_tables(result)
        )
    if form == "xlsx" and isinstance(result, Report) and not fixings:
        return to_excel(report_tables(result))
    if form == "xlsx":
        explained = {"Fixings": fixings_table(result)} if fixings or has_fixings(result) else {}
        risks = {title_of(name): rows for name, rows in greek_tables(result).items()}
        tables = explained if fixings else {"Results": flat_table(result), **risks, **explained}
        return to_excel(tables | warning_tables(result))
    if form == "parquet":
        import pyarrow.parquet as pq  # slow to import

        file = io.BytesIO()
        pq.write_table(to_arrow(result, fixings=fixings, part=part), file)
        return file.getvalue()
    return to_csv(chosen_table(result, fixings=fixings, part=part)).encode()


def write(
    result: Result | Report, path: FilePath, *, fixings: bool = False, part: Part | None = None
) -> None:
    """Writes any result to a .csv, .xlsx, .parquet or .json file, whole or not at all.

    Args:
        fixings: Write a row for each fixing of a result that was priced with `explain`.
        part: Write one table of a result that has Greeks, such as its `totals`, `hedges` or `buckets`.

    Raises:
        InputError: The name gives no format, or the file cannot be written.
    """
    write_file(Path(path), encoded(result, format_of("path", Path(path)), fixings=fixings, part=part))
