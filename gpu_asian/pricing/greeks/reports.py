"""Puts Greeks into the results of trades, strips and grids."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from operator import attrgetter
from typing import Any

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, listed, places_of
from gpu_asian.base.values import unchecked
from gpu_asian.pricing.greeks.risks import Bucketed, BucketKey, Risks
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


def joined_buckets(parts: Iterable[tuple[float, Sequence[Bucket]]]) -> list[Bucket]:
    """Each bucket once, from lists that each have a weight. Lots are whole amounts already, and just add."""
    grouped: dict[BucketKey, list[tuple[float, Bucket]]] = defaultdict(list)
    for weight, buckets in parts:
        for bucket in buckets:
            key = key_of(bucket)
            grouped[key].append((weight, bucket))
    joined = []
    for key in sorted(grouped, key=BucketKey.order):
        errors = [abs(weight) * bucket.error for weight, bucket in grouped[key] if bucket.error is not None]
        lots = [bucket.lots for _, bucket in grouped[key] if bucket.lots is not None]
        value = sum(weight * bucket.value for weight, bucket in grouped[key])
        error = sum(errors) if errors else None
        fields = {"value": value, "error": error, "lots": sum(lots) if lots else None}
        joined.append(unchecked(Bucket, key._asdict() | fields))
    return joined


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


def _grid_buckets(
    buckets: Sequence[Bucketed], grid_rows: Ints, columns: int, simulated: bool
) -> list[GridBucket]:
    shares = 1 / np.bincount(grid_rows)
    lines: dict[tuple[int, BucketKey], Floats] = defaultdict(lambda: np.zeros((2, columns)))
    for key, cells, figures, _ in buckets:
        options, cell_columns = np.divmod(cells, columns)
        for option in np.unique(options).tolist():
            row, own = int(grid_rows[option]), options == option
            lines[row, key][:, cell_columns[own]] += figures[:, own] * shares[row]
    in_order = sorted(lines.items(), key=lambda line: (line[0][0], line[0][1].order()))
    return [
        GridBucket(row=row, **key._asdict(), values=values, errors=errors if simulated else None)
        for (row, key), (values, errors) in in_order
    ]


def of_grid(risks: Risks, grid_rows: Ints, by_row: Callable[[Floats], Floats]) -> GridGreeks:
    """From the Greeks of a grid's cells. `by_row` takes a figure for each to the grid's rows and columns."""
    simulated = bool(risks.simulated.any())
    applying = {name: x for name, x in risks.figures.items() if name != "fx_delta" or not np.isnan(x).all()}
    values: dict[str, Any] = {name: by_row(figures[0]) for name, figures in applying.items()}
    columns = len(risks.simulated) // len(grid_rows)
    for name, buckets in risks.buckets.items():
        if not risks.missing[name].any():
            values[name] = _grid_buckets(buckets, grid_rows, columns, simulated)
    values["errors"] = None
    if simulated:
        values["errors"] = GridFigures(**{name: by_row(figures[1]) for name, figures in applying.items()})
    return GridGreeks(**values)
