"""Listed products: their calendars, expiries, rolls and strike ladders."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_asian.arrays import Days, Floats
from gpu_asian.contracts.calendars import NYMEX, Calendar

Months = Days  # with a unit of months


@dataclass(frozen=True, slots=True, kw_only=True)
class Product:
    """An average of first-nearby futures settlements, paid at expiry.

    Attributes:
        expiry_rule: The last trading day of each contract month.
        strike_step: The at-the-money strike is the nearest multiple of this.
        ladder: The listed strikes, as distances from the at-the-money one.
    """

    calendar: Calendar
    expiry_rule: Callable[[Months, np.busdaycalendar], Days]
    strike_step: float
    ladder: tuple[float, ...]

    def last_trading_days(self, months: Months) -> Days:
        """The last trading day of each contract month."""
        return self.expiry_rule(months, self.calendar.over(months.min() - 2, months.max()))

    def first_nearby(self, days: Days) -> Months:
        """The contract that settles each day. On its last day, that is still the expiring one."""
        months: Months = np.arange(days.min().astype("datetime64[M]"), days.max().astype("datetime64[M]") + 3)
        return months[np.searchsorted(self.last_trading_days(months), days, side="left")]

    def strikes(self, forwards: Floats) -> Floats:
        """(rows, strikes) the ladder around each forward."""
        at_the_money = np.floor(forwards / self.strike_step + 0.5) * self.strike_step
        strikes: Floats = at_the_money[:, None] + np.array(self.ladder)
        return strikes


def _wti_expiry(months: Months, calendar: np.busdaycalendar) -> Days:
    """Three business days before the 25th of the month before, or before the last one ahead of it."""
    the_25th = (months - 1).astype("datetime64[D]") + 24
    days: Days = np.busday_offset(the_25th, -3, roll="backward", busdaycal=calendar)
    return days


# Twenty strikes 0.50 apart on each side of the money, then ten 2.50 apart.
_WTI_WING = (*(0.5 * i for i in range(1, 21)), *(10 + 2.5 * i for i in range(1, 11)))

PRODUCTS = {
    "CL": Product(
        calendar=NYMEX,
        expiry_rule=_wti_expiry,
        strike_step=0.5,
        ladder=(*(-x for x in reversed(_WTI_WING)), 0.0, *_WTI_WING),
    )
}

RESERVED = frozenset({"NG", "HO", "RB", "BRN", "B", "G"})
"""Names of listed products whose rules this version lacks. Weekdays must not stand in for them."""
