"""Results as Arrow tables and data frames. Each library loads when it is asked for."""

from importlib import import_module
from typing import Any

from gpu_asian.files.flat.greeks import Part
from gpu_asian.files.flat.results import TEXT_COLUMNS, chosen_table
from gpu_asian.risk.reports import Report
from gpu_asian.risk.results import Result


def to_arrow(result: Result | Report, *, fixings: bool = False, part: Part | None = None) -> Any:
    """A column's type is the same whatever it holds, even if that is nothing."""
    import pyarrow as pa

    names, *rows = chosen_table(result, fixings=fixings, part=part)
    types = dict.fromkeys(TEXT_COLUMNS, pa.string()) | {"known": pa.bool_()}
    types |= dict.fromkeys(("date", "trade_date"), pa.date32())
    types |= {
        str(name): pa.string() for i, name in enumerate(names) if any(type(row[i]) is str for row in rows)
    }
    return pa.table(
        {
            name: pa.array([row[i] for row in rows], types.get(str(name), pa.float64()))
            for i, name in enumerate(names)
        }
    )


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(f"{name} is not installed. Run: pip install {name}", name=name) from error


def to_pandas(result: Result | Report, *, fixings: bool = False, part: Part | None = None) -> Any:
    """A pandas `DataFrame` with the columns of the CSV. `fixings` and `part` are as for `write`."""
    _library("pandas")
    return to_arrow(result, fixings=fixings, part=part).to_pandas()


def to_polars(result: Result | Report, *, fixings: bool = False, part: Part | None = None) -> Any:
    """The same as `to_pandas`, as a Polars `DataFrame`."""
    return _library("polars").from_arrow(to_arrow(result, fixings=fixings, part=part))
