"""Puts Greeks into the results of trades, strips and grids."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import repeat
from operator import attrgetter
from typing import Any

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, listed, places_of, row_totals
from gpu_asian.base.values import unchecked
from gpu_asian.pricing.greeks.risks import BucketKey, Risks
from gpu_asian.pricing.results import (
    BUCKETED,
    FIGURES,
    Bucket,
    Figures,
    Greeks,
    GridBucket,
    GridFigures,
    GridGreeks,
)

_BUCKET_FIELDS = tuple(Bucket.model_fields)
_NO_FIGURES, _NO_GREEKS = dict.fromkeys(FIGURES), dict.fromkeys(Greeks.model_fields)
_key_fields = attrgetter(*BucketKey._fields)


def _buckets(risks: Risks, name: str, quantities: Floats) -> list[list[Bucket] | None]:
    by_cell: list[list[Bucket]] = [[] for _ in quantities]
    for key, cells, (values, errors), lot in risks.in_order(name):
        lots = (-values * quantities[cells] / lot + 0.0).tolist() if lot else repeat(None)
        errors = np.where(risks.simulated[cells], errors, np.nan)
        named = key._asdict()
        lines = zip(cells.tolist(), values.tolist(), listed(errors), lots, strict=False)
        for cell, value, error, hedge in lines:
            by_cell[cell].append(unchecked(Bucket, {**named, "value": value, "error": error, "lots": hedge}))
    return [None if lacking else own for own, lacking in zip(by_cell, risks.missing[name], strict=True)]


def of_options(risks: Risks, quantities: Floats) -> list[Greeks]:
    """For each cell, of which this many units are held."""
    columns: dict[str, list[Any]] = {name: listed(figures[0]) for name, figures in risks.figures.items()}
    columns |= {name: _buckets(risks, name, quantities) for name in risks.buckets}
    if risks.simulated.any():
        errors = {name: listed(figures[1]) for name, figures in risks.figures.items()}
        columns["errors"] = [None] * len(quantities)
        for cell in places_of(risks.simulated).tolist():
            own = {name: column[cell] for name, column in errors.items()}
            columns["errors"][cell] = unchecked(Figures, _NO_FIGURES | own)
    lines = zip(*columns.values(), strict=True)
    return [unchecked(Greeks, _NO_GREEKS | dict(zip(columns, line, strict=True))) for line in lines]


def key_of(bucket: Bucket) -> BucketKey:
    """What it is the risk to."""
    return BucketKey(*_key_fields(bucket))


@lru_cache(maxsize=4096)
def _order_of(key: tuple[Any, ...]) -> tuple[Any, ...]:
    return BucketKey(*key).order()


def joined_buckets(parts: Iterable[tuple[float, Sequence[Bucket]]]) -> list[Bucket]:
    """Each bucket once, from lists that each have a weight. Lots are whole amounts already, and just add."""
    totals: dict[tuple[Any, ...], list[Any]] = {}  # the value, the error and the lots
    for weight, buckets in parts:
        for bucket in buckets:
            total = totals.setdefault(_key_fields(bucket), [0.0, None, None])
            total[0] += weight * bucket.value
            if bucket.error is not None:
                total[1] = (total[1] or 0.0) + abs(weight) * bucket.error
            if bucket.lots is not None:
                total[2] = (total[2] or 0.0) + bucket.lots
    in_order = sorted(totals, key=_order_of)
    return [
        unchecked(Bucket, dict(zip(_BUCKET_FIELDS, (*key, *totals[key]), strict=True))) for key in in_order
    ]


def weighted_sum(parts: Sequence[Greeks], weights: Sequence[float]) -> Greeks:
    """A Greek that any part lacks is left out. Errors add, since the parts share their random numbers."""
    fields: dict[str, Any] = dict(_NO_GREEKS)
    for name in (*FIGURES, *BUCKETED):
        figures = [getattr(part, name) for part in parts]
        if None not in figures:
            pairs = zip(weights, figures, strict=True)
            fields[name] = joined_buckets(pairs) if name in BUCKETED else sum(w * x for w, x in pairs)
    noisy = [(abs(weight), part.errors) for weight, part in zip(weights, parts, strict=True) if part.errors]
    if noisy:
        known = [name for name in FIGURES if fields[name] is not None]
        errors = {name: sum(weight * getattr(own, name) for weight, own in noisy) for name in known}
        fields["errors"] = unchecked(Figures, _NO_FIGURES | errors)
    return unchecked(Greeks, fields)


def _grid_buckets(risks: Risks, name: str, grid_rows: Ints, columns: int) -> list[GridBucket]:
    """A row that is a strip takes the mean of its options'."""
    buckets, simulated = risks.in_order(name), bool(risks.simulated.any())
    if not buckets:
        return []
    key_ids = {key: number for number, key in enumerate(dict.fromkeys(bucket.key for bucket in buckets))}
    options, cell_columns = np.divmod(np.concatenate([bucket.cells for bucket in buckets]), columns)
    rows = grid_rows[options]
    pairs = rows * len(key_ids) + np.repeat(
        [key_ids[x.key] for x in buckets], [len(x.cells) for x in buckets]
    )
    is_listed = np.bincount(pairs) > 0
    line_rows, line_keys = np.divmod(places_of(is_listed), len(key_ids))
    targets = (is_listed.cumsum() - 1)[pairs] * columns + cell_columns
    counts = np.bincount(grid_rows)[line_rows, None]

    def lines(kind: int) -> Floats:
        figures = np.concatenate([bucket.figures[kind] for bucket in buckets])
        table: Floats = row_totals(targets, figures, len(counts) * columns).reshape(-1, columns) / counts
        table.flags.writeable = False
        return table

    named = [key._asdict() for key in key_ids]
    errors = lines(1) if simulated else repeat(None)
    return [
        unchecked(GridBucket, {**named[key], "row": row, "values": values, "errors": own_errors})
        for row, key, values, own_errors in zip(
            line_rows.tolist(), line_keys.tolist(), lines(0), errors, strict=False
        )
    ]


def of_grid(risks: Risks, grid_rows: Ints, by_row: Callable[[Floats], Floats]) -> GridGreeks:
    """From the Greeks of a grid's cells. `by_row` takes a figure for each to the grid's rows and columns."""
    simulated = bool(risks.simulated.any())
    applying = {name: x for name, x in risks.figures.items() if name != "fx_delta" or not np.isnan(x).all()}
    values: dict[str, Any] = {name: by_row(figures[0]) for name, figures in applying.items()}
    columns = len(risks.simulated) // len(grid_rows)
    for name in risks.buckets:
        if not risks.missing[name].any():
            values[name] = _grid_buckets(risks, name, grid_rows, columns)
    values["errors"] = None
    if simulated:
        values["errors"] = GridFigures(**{name: by_row(figures[1]) for name, figures in applying.items()})
    return GridGreeks(**values)
