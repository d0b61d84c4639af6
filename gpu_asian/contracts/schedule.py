"""Lays out the fixings of many averages as one ragged table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import chain

import numpy as np

from gpu_asian.arrays import Days, Floats, Ints, offsets_of, rows_of
from gpu_asian.contracts.average import Average
from gpu_asian.contracts.calendars import Calendar
from gpu_asian.errors import InputError
from gpu_asian.values import DAYS_A_YEAR, not_available, valuation_date_needed


@dataclass(frozen=True, slots=True, kw_only=True)
class Schedule:
    """When each average fixes.

    Attributes:
        offsets: (rows + 1,) a row that could not be laid out has no fixings.
        rows, days, times, weights: (fixings,) a day is NaT where the average was given in times.
        accrued: (rows,)
        faults: Why a row could not be laid out.
    """

    offsets: Ints
    rows: Ints
    days: Days
    times: Floats
    weights: Floats
    accrued: Floats
    faults: dict[int, InputError]


def _pricing_days(ranges: dict[int, Average], calendar: Calendar) -> dict[int, Days]:
    """The days of each month or range of dates, cut from one list of them all."""
    firsts = np.array([each.period or each.start for each in ranges.values()], dtype="datetime64[D]")
    month_ends = (firsts.astype("datetime64[M]") + 1).astype("datetime64[D]") - 1
    ends = np.array([each.end for each in ranges.values()], dtype="datetime64[D]")
    lasts = np.where(np.isnat(ends), month_ends, ends)
    days = calendar.days(firsts.min(), lasts.max())
    cuts = zip(np.searchsorted(days, firsts).tolist(), np.searchsorted(days, lasts + 1).tolist(), strict=True)
    return {row: days[start:stop] for row, (start, stop) in zip(ranges, cuts, strict=True)}


def lay_out(averages: Sequence[Average], today: date | None, calendar: Calendar | None) -> Schedule:
    """The schedule of the averages. With no calendar, only listed times and dates can be laid out."""
    faults: dict[int, InputError] = {}
    dated: dict[int, Days] = {}
    ranges: dict[int, Average] = {}
    for row, average in enumerate(averages):
        if average.times:
            continue
        if today is None:
            faults[row] = valuation_date_needed("the average is given in dates")
        elif average.dates:
            dated[row] = np.array(average.dates, dtype="datetime64[D]")
        elif calendar is None:
            faults[row] = not_available("average", "this product's calendar", "List the fixings' dates.")
        else:
            ranges[row] = average
    if ranges and calendar:
        for row, days in _pricing_days(ranges, calendar).items():
            dated[row] = days
            if not days.size:
                faults[row] = InputError(
                    "average",
                    "no pricing day falls in this range",
                    "Widen it, or list the dates.",
                    "no_fixings",
                )

    counts = np.array([len(each.times or dated.get(row, ())) for row, each in enumerate(averages)], np.int64)
    offsets = offsets_of(counts)
    rows = rows_of(offsets)
    timed = np.array([each.times is not None for each in averages])[rows]
    days = np.full(len(rows), np.datetime64("NaT", "D"))
    times = np.empty(len(rows))
    times[timed] = list(chain.from_iterable(each.times or () for each in averages))
    if dated:
        days[~timed] = np.concatenate([dated[row] for row in sorted(dated)])
        times[~timed] = (days[~timed] - np.datetime64(today, "D")).astype(np.float64) / DAYS_A_YEAR

    weights = 1.0 / counts[rows]
    for row, average in enumerate(averages):
        if average.weights and row not in faults:
            weights[offsets[row] : offsets[row + 1]] = average.weights
    accrued = np.array([each.accrued or 0.0 for each in averages])
    return Schedule(
        offsets=offsets, rows=rows, days=days, times=times, weights=weights, accrued=accrued, faults=faults
    )
