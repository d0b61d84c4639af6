"""Cuts a job in two, for a shorter launch or for want of memory. No bit of the result changes."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from gpu_asian.backends.fourier import FourierJob
from gpu_asian.backends.interface import ConditioningJob, InversionJob, LatticeJob, MappedJob, PathJob
from gpu_asian.backends.inversion_gradient import InversionGradientJob

Job = TypeVar("Job", bound=Any)
PaddedJob = TypeVar("PaddedJob", ConditioningJob, MappedJob)

# Each array of offsets, and the fields that it indexes. Those may be offsets in their turn.
_TABLES: dict[type, dict[str, tuple[str, ...]]] = {
    PathJob: {"row_steps": ("steps",), "row_cells": ("payoffs",), "row_normals": ("components",)},
    InversionJob: {
        "row_intervals": ("intervals", "interval_sources"),
        "interval_sources": ("sources",),
        "row_cells": ("strikes",),
    },
    InversionGradientJob: {
        "row_intervals": ("intervals", "interval_sources", "interval_moves", "columns"),
        "interval_sources": ("sources", "source_moves"),
        "row_cells": ("strikes",),
    },
    FourierJob: {"row_steps": ("steps",), "row_cells": ("log_strikes",)},
    LatticeJob: {"row_returns": ("returns",), "row_cells": ("strikes",)},
}


def _cut(job: Any, field: str, first: int, last: int) -> dict[str, Any]:
    """Entries `first` to `last` of a field, and of those that it indexes."""
    tables = _TABLES[type(job)]
    array = getattr(job, field)
    if field not in tables:
        return {field: array[first:last]}
    changed = {field: array[first : last + 1] - array[first]}
    for inner in tables[field]:
        changed |= _cut(job, inner, array[first], array[last])
    return changed


def ragged_halves(job: Job) -> list[Job]:
    """Of a job in `_TABLES`: by rows, or if there is only one, by its cells. One cell has no halves."""
    rows = len(job.row_cells) - 1
    cells = int(job.row_cells[-1])
    count = rows if rows > 1 else cells
    if count < 2:
        return []
    halves = []
    for first, last in (0, count // 2), (count // 2, count):
        changed: dict[str, Any] = {}
        if rows > 1:
            for field in fields(job):
                if field.name.startswith(("row_", "rooms")):
                    changed |= _cut(job, field.name, first, last)
        else:
            changed["row_cells"] = np.array([0, last - first])
            for name in _TABLES[type(job)]["row_cells"]:
                changed |= _cut(job, name, first, last)
        halves.append(replace(job, **changed))
    return halves


def padded_halves(job: PaddedJob) -> list[PaddedJob]:
    """Likewise, of a job that can `select` its rows and cells."""
    rows = len(job.counts)
    cells = len(job.strikes)
    if rows > 1:
        early = np.arange(rows) < rows // 2
        return [job.select(early), job.select(~early)]
    if cells < 2:
        return []
    early = np.arange(cells) < cells // 2
    return [job.select(np.ones(1, bool), half) for half in (early, ~early)]


def sample_halves(job: Job, unit: int) -> list[Job]:
    """Of a simulation, by whole units of its samples. Their totals add."""
    units = -(-(job.last - job.first) // unit)
    if units < 2:
        return []
    middle = job.first + units // 2 * unit
    return [replace(job, last=middle), replace(job, first=middle)]
