"""Reads a job's output, and verifies it on the way."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa

from gpu_asian.base.validation import shown
from gpu_asian.batch.layout import decode
from gpu_asian.batch.output import verified_parts
from gpu_asian.errors import InputError, suggest
from gpu_asian.files.tabular.documents import FilePath

_CURE = "Give the folder that the job was run into."


def _column_names(columns: Iterable[str] | None) -> list[str] | None:
    if columns is None:
        return None
    names = list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else None
    if names is None or not all(isinstance(name, str) for name in names):
        raise InputError("columns", f"{shown(columns)} is not a list of names", 'Give one, as ["price"].')
    return list(dict.fromkeys(names))


def _require_columns(names: list[str], data: bytes) -> None:
    stored = decode(data).column_names
    for name in names:
        if name not in stored:
            raise InputError("columns", f"{shown(name)} is not a column", suggest(name, stored))


def read_batch(out: FilePath, columns: Iterable[str] | None = None) -> Any:
    """The rows that a batch job has stored so far, as a `pyarrow.Table` in the order of its requests.

    Every file is verified by its checksum, which PyArrow, pandas and Polars do not do.

    Args:
        out: The job's folder.
        columns: Those to keep. With an empty list, the folder is only verified.

    Raises:
        InputError: A file is damaged or repeats another's requests, or the folder is not of one job.
    """
    folder = Path(out)
    names = _column_names(columns)
    job = None
    tables = []
    try:
        for footer, data in verified_parts(folder):
            if job is None:
                job = footer.job
                _require_columns(names or [], data)
            if footer.job != job:
                cure = "Keep each job's files in a folder of their own."
                raise InputError(str(folder), "holds the output of more than one job", cure, "other_job")
            tables.append(decode(data, names).replace_schema_metadata())
    except OSError as error:
        raise InputError(str(folder), f"cannot be read ({error.strerror})", _CURE) from None
    if not tables:
        raise InputError(str(folder), "holds no output of a batch job", _CURE)
    return pa.concat_tables(tables)
