"""Weighted sums of fixings, as one ragged table. It holds no price and knows no model."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from gpu_asian.base.arrays import Days, Flags, Floats, Ints, any_of
from gpu_asian.contracts.schedule import SAME_MOMENT, Schedule
from gpu_asian.errors import InputError
from gpu_asian.tables.notes import Notes

_SLIVER = 1e-6  # of a fixing's time
MONTHS_A_MARKET = 4096
"""Where rows are repeated for several markets, how much later each one's `vol_months` are than the last's."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Sums:
    """Rows on the same underlyings. A row has one or more legs, and a leg has a term for each fixing.

    A row is its `accrued`, plus the sum of weight * price over its terms, plus for each leg its constant
    times the product of price ** power over the leg's terms.

    Attributes:
        underlyings: Their names in the market.
        exchange_rate: The name of the rate that the rows are converted by, if they are.
        converted_daily: Whether each day's rate is read, to convert prices. A fixed rate is in the weights.
        rate_averaged: Whether those rates are first averaged over each leg, with its own weights.
        plain: Whether every row is just one average of one underlying.
        continuous: Whether every row has a continuous average, whose terms are then the cells of a mesh.
        schedule: The terms, with a row of its own for each leg.
        leg_offsets, offsets: (rows + 1,) into the legs, and into the terms.
        fixed_rates: (rows,) that of a fixed conversion, and otherwise 1.
        leg_rows, leg_underlyings, leg_weights, leg_constants: (legs,) a leg's weight is its trade's own.
        rows, weights: (terms,) a weight is negative for a price that is subtracted.
        powers: (terms,) None if no leg is geometric. A term has a power or a weight, and not both.
        ahead: (terms,) whether it counts, and is still to fix.
        days: (terms,) one that is given as a time falls on the first day that is not before it.
        contracts: (terms,) the future that is fixed, where that is known; otherwise NaT.
        nearby: (terms,) the future that the product's roll gives for the day.
        maturities: (terms,) when the contract expires, if the forward is by contract; else the fixing's time.
        deliveries: (terms,) the time at which a forward curve is read.
        faults: Why a row cannot be priced in any market.
        notes: What was assumed of the rows' days.
    """

    underlyings: tuple[str, ...]
    exchange_rate: str | None
    converted_daily: bool
    rate_averaged: bool
    plain: bool
    continuous: bool
    schedule: Schedule
    leg_offsets: Ints
    offsets: Ints
    accrued: Floats
    fixed_rates: Floats
    leg_rows: Ints
    leg_underlyings: Ints
    leg_weights: Floats
    leg_constants: Floats
    rows: Ints
    weights: Floats
    powers: Floats | None
    ahead: Flags
    days: Days
    contracts: Days
    nearby: Days
    maturities: Floats
    deliveries: Floats
    faults: dict[int, InputError]
    notes: Notes

    def __len__(self) -> int:
        return len(self.accrued)

    @property
    def times(self) -> Floats:
        """(terms,) in years from today."""
        return self.schedule.times

    def legs_of(self, row: int) -> range:
        """A row's legs."""
        return range(*self.leg_offsets[row : row + 2].tolist())

    def are_on(self, underlying: int) -> Flags:
        """(terms,) whether each is a price of this one of the underlyings."""
        flags: Flags = (self.leg_underlyings == underlying)[self.schedule.rows]
        return flags

    def terms_on(self, underlying: int) -> Ints | slice:
        """The terms that are prices of this one of the underlyings."""
        return slice(None) if len(self.underlyings) == 1 else np.flatnonzero(self.are_on(underlying))

    def vol_months(self) -> Ints:
        """(terms,) the contract whose volatility each takes, in months from 1970; for cash, its own."""
        months = self.contracts
        if any_of(cash := np.isnat(months)):
            months = np.where(cash, self.days.astype("datetime64[M]"), months)
        return np.maximum(months.view(np.int64), 0)

    def last_fixing(self, row: int) -> date | float:
        """As a trade would write it."""
        return self.schedule.end_of(max(self.legs_of(row), key=lambda leg: self.schedule.end_times[leg]))

    def when(self, term: int) -> str:
        """A fixing's date, or else its time, for a message."""
        day = self.schedule.days[term]
        return f"time {self.times[term]:g}" if np.isnat(day) else str(day)

    def first_in_each_row(self, flagged: Flags) -> dict[int, int]:
        """The first flagged term of each row that has one."""
        if not any_of(flagged):
            return {}
        terms = np.flatnonzero(flagged)
        rows, firsts = np.unique(self.rows[terms], return_index=True)
        return dict(zip(rows.tolist(), terms[firsts].tolist(), strict=True))

    def later(self, years: float, *, slivers: bool) -> "Sums":
        """The same terms after some time has passed. A fixing that is reached has a time of 0.

        Args:
            slivers: Such a fixing stays just ahead instead, with next to no variance. A simulation then has
                the same steps as before, and so the same paths.
        """
        before, widths = self.times, self.schedule.widths
        times = before - years
        if self.continuous:  # a cell that is partly passed takes the mean of the time left in it
            partly = abs(times) < widths / 2 - SAME_MOMENT
            mean_left = (times[partly] + widths[partly] / 2) ** 2 / (2 * widths[partly])
            times[partly] = np.maximum(mean_left, _SLIVER * before[partly])
        reached = np.minimum(before, _SLIVER * before if slivers else 0.0)
        times = np.where(times > SAME_MOMENT, times, reached)
        return replace(
            self,
            schedule=replace(self.schedule, times=times, end_times=self.schedule.end_times - years),
            ahead=self.ahead & (times > 0),
            maturities=np.where(self.maturities == before, times, np.maximum(self.maturities - years, times)),
        )
