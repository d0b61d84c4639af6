"""Repeats a section's rows, once for each of several markets, so that one launch values them all."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gpu_asian.base.arrays import Ints
from gpu_asian.contracts.schedule import Schedule
from gpu_asian.plan.compiling import Plan, Section
from gpu_asian.tables.sums import MONTHS_A_MARKET, Sums


@dataclass(frozen=True, slots=True, kw_only=True)
class _TiledSums(Sums):
    """`tiled_months` is (terms,), and is what `vol_months` gives."""

    tiled_months: Ints

    def vol_months(self) -> Ints:
        return self.tiled_months


def _renumbered(indices: Ints, stride: int | Ints, count: int) -> Ints:
    """Each copy's are `stride` more than those of the one before."""
    return (indices + stride * np.arange(count)[:, None]).ravel()


def _offsets(offsets: Ints, count: int) -> Ints:
    return np.append(_renumbered(offsets[:-1], int(offsets[-1]), count), count * offsets[-1])


def _repeated(table: Schedule | Sums, count: int) -> dict[str, Any]:
    """The table's fields, with each array repeated."""
    columns = {field.name: getattr(table, field.name) for field in fields(table)}
    return columns | {name: np.tile(x, count) for name, x in columns.items() if isinstance(x, np.ndarray)}


def _tiled_sums(sums: Sums, count: int, remodelled: Collection[str]) -> Sums:
    """Faults and notes are left out, since they are known from the rows themselves."""
    schedule = _repeated(sums.schedule, count)
    schedule["offsets"] = _offsets(sums.schedule.offsets, count)
    schedule["rows"] = _renumbered(sums.schedule.rows, len(sums.leg_rows), count)
    schedule["faults"] = {}
    tiled = _repeated(sums, count)
    tiled["schedule"] = Schedule(**schedule)
    tiled["leg_offsets"] = _offsets(sums.leg_offsets, count)
    tiled["offsets"] = _offsets(sums.offsets, count)
    tiled["leg_rows"] = _renumbered(sums.leg_rows, len(sums), count)
    tiled["rows"] = _renumbered(sums.rows, len(sums), count)
    tiled["faults"] = {}
    tiled["notes"] = {}
    is_remodelled = np.array([name in remodelled for name in sums.underlyings])
    month_strides = MONTHS_A_MARKET * is_remodelled[sums.leg_underlyings[sums.schedule.rows]]
    return _TiledSums(**tiled, tiled_months=_renumbered(sums.vol_months(), month_strides, count))


def tiled_plan(plan: Plan, section: Section, count: int, remodelled: Collection[str]) -> Plan:
    """The options of one section, in so many markets in turn. No option may read a row but its own.

    Args:
        remodelled: The underlyings whose model differs between the markets. Each market has contracts of its
            own for these, as `MONTHS_A_MARKET` says.
    """
    tiled = replace(
        section,
        positions=list(section.positions) * count,
        sums=_tiled_sums(section.sums, count, remodelled),
        options=np.arange(count * len(section.options)),
        rows=_renumbered(section.rows, len(section.sums), count),
        claim_ids=None if section.claim_ids is None else np.tile(section.claim_ids, count),
        periods=None if section.periods is None else np.tile(section.periods, count),
    )
    payments = np.tile(plan.discount_times()[section.options], count)
    return Plan(sections=[tiled], payments=payments, faults={}, paid={})
