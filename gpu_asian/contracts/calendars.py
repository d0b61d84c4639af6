"""The days on which prices are published."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from gpu_asian.arrays import Days


@dataclass(frozen=True, slots=True)
class Calendar:
    """Monday to Friday, less the holidays that `closed` gives for a year."""

    closed: Callable[[int], tuple[date, ...]]

    def over(self, first: np.datetime64, last: np.datetime64) -> np.busdaycalendar:
        """NumPy's form of the calendar, good from the year of `first` to the year of `last`."""
        years = range(first.astype(date).year, last.astype(date).year + 1)
        return np.busdaycalendar(holidays=[day for year in years for day in self.closed(year)])

    def days(self, first: np.datetime64, last: np.datetime64) -> Days:
        """The pricing days from `first` to `last`, both included."""
        every: Days = np.arange(first, last + 1, dtype="datetime64[D]")
        return every[np.is_busday(every, busdaycal=self.over(first, last))]


# The stock exchange shut for days of mourning and a hurricane, but NYMEX published settlements.
_NYMEX_SETTLED = frozenset(
    {date(2007, 1, 2), date(2012, 10, 29), date(2012, 10, 30), date(2018, 12, 5), date(2025, 1, 9)}
)


@lru_cache(maxsize=512)
def _nymex_closed(year: int) -> tuple[date, ...]:
    # Calendars named for CME describe trading hours, and count holidays that have no settlement.
    import holidays  # slow to import

    return tuple(day for day in holidays.financial_holidays("XNYS", years=year) if day not in _NYMEX_SETTLED)


NYMEX = Calendar(_nymex_closed)
WEEKDAYS = Calendar(lambda year: ())
