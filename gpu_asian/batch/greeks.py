"""Greeks as columns of a job's output."""

from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from gpu_asian.batch.layout import nullable
from gpu_asian.pricing.results import (
    BUCKETED,
    COORDINATES,
    FIGURES,
    Bucket,
    Greeks,
    GridBucket,
    GridGreeks,
    GridResult,
)


def _figures(greeks: Greeks | GridGreeks) -> dict[str, Any]:
    found = {name: getattr(greeks, name) for name in FIGURES}
    found |= {f"{name}_error": getattr(greeks.errors, name, None) for name in FIGURES}
    return {name: each for name, each in found.items() if each is not None}


def _asked(greeks: Greeks | GridGreeks) -> list[str]:
    return [name for name in BUCKETED if getattr(greeks, name) is not None]


def _quote(greek: str, bucket: Bucket | GridBucket) -> dict[str, Any]:
    return {
        "greek": greek,
        "underlying": bucket.underlying,
        "against": bucket.against,
        "contract": bucket.contract,
        "expiry_date" if isinstance(bucket.expiry, date) else "expiry_time": bucket.expiry,
    } | {axis: getattr(bucket, axis) for axis in COORDINATES}


def trade_greeks(greeks: Greeks | None) -> dict[str, Any]:
    """One trade's cells."""
    if greeks is None:
        return {}
    buckets = [
        _quote(name, each) | {"value": each.value, "error": each.error, "lots": each.lots}
        for name in _asked(greeks)
        for each in getattr(greeks, name)
    ]
    return _figures(greeks) | {"buckets": buckets if _asked(greeks) else None}


def _grid_buckets(greeks: GridGreeks, shape: tuple[int, ...], bucket_type: Any) -> Any:
    """A list for each cell. The grid has each bucket once for a whole row of strikes."""
    height, width = shape
    named = [(name, each) for name in _asked(greeks) for each in getattr(greeks, name)]
    missing = np.full(width, np.nan)
    values = np.array([each.values for _, each in named])
    errors = np.array([missing if each.errors is None else each.errors for _, each in named])
    rows = np.array([each.row for _, each in named], dtype=np.int64)
    cells = (rows[:, None] * width + np.arange(width)).ravel()
    order = np.argsort(cells, kind="stable")
    quotes = pa.array([_quote(name, each) for name, each in named], bucket_type).take(order // width)
    own = {"value": nullable(values).take(order), "error": nullable(errors).take(order)}
    columns = [own.get(each.name, quotes.field(each.name)) for each in bucket_type]
    starts = np.searchsorted(cells[order], np.arange(height * width + 1)).astype(np.int32)
    return pa.ListArray.from_arrays(starts, pa.StructArray.from_arrays(columns, fields=list(bucket_type)))


def grid_greeks(result: GridResult, bucket_type: Any) -> dict[str, Any]:
    """A grid's columns."""
    if (greeks := result.greeks) is None:
        return {}
    found = {name: nullable(each) for name, each in _figures(greeks).items()}
    return found | (
        {"buckets": _grid_buckets(greeks, result.prices.shape, bucket_type)} if _asked(greeks) else {}
    )
