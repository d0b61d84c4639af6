"""Past settlements along a curve."""

from dataclasses import is_dataclass
from datetime import date
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from gpu_asian.base.arrays import Days, Floats, Ints
from gpu_asian.base.values import Day, Month, PriceSeries, Value
from gpu_asian.contracts.listing import Listing
from gpu_asian.errors import InputError


class History(Value):
    """Daily settlements, by their place on the curve or by contract."""

    nearbys: dict[Annotated[int, Field(ge=1, le=240)], PriceSeries] = Field(default_factory=dict)
    """1 is the nearest contract, up to and including its last day; or a spot price."""
    contracts: dict[Month, PriceSeries] = Field(default_factory=dict)
    start: Day | None = None
    end: Day | None = None
    """The days to use. Those after the valuation date are never used."""

    @model_validator(mode="before")
    @classmethod
    def _from_reading(cls, given: Any) -> Any:
        """What `read_history` returns stands for its `value`."""
        return getattr(given, "value", given) if is_dataclass(given) else given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.nearbys) == bool(self.contracts):
            raise InputError("nearbys", "a history has nearbys or contracts", "Give exactly one of the two.")
        if self.start and self.end and self.end <= self.start:
            raise InputError("end", f"{self.end} is not after the start, {self.start}", "Check their order.")
        return self


class Settlements(NamedTuple):
    """A history's prices, in no order. A series is a nearby, or a contract in months from 1970."""

    days: Days
    series: Ints
    prices: Floats


def settlements_of(history: History, today: date | None) -> Settlements:
    """Those from its start to its end, and not after today."""
    by_series = history.nearbys or {
        int(np.datetime64(month).astype(np.int64)): prices for month, prices in history.contracts.items()
    }
    epoch = date(1970, 1, 1).toordinal()
    days = np.array(
        [day.toordinal() - epoch for prices in by_series.values() for day in prices], "datetime64[D]"
    )
    series = np.repeat(list(by_series), list(map(len, by_series.values())))
    prices = np.array([price for prices in by_series.values() for price in prices.values()])
    last = min(history.end or date.max, today or date.max)
    used = (days >= np.datetime64(history.start or date.min)) & (days <= np.datetime64(last))
    return Settlements(days[used], series[used], prices[used])


def is_spot(history: History, listing: Listing | None) -> bool:
    """Whether it is of one price that never rolls.

    Raises:
        InputError: It is of futures, and nothing says when they expire.
    """
    expires = bool(listing and listing.terms.expiry)
    if list(history.nearbys) == [1] and not (
        expires and listing and listing.terms.averages == "first_nearby"
    ):
        return True
    if not expires:
        problem = "futures are aligned by their expiries, and the underlying is no listed product"
        raise InputError(
            "history", problem, "Set the underlying's product, or give one spot price as nearby 1."
        )
    return False


def front_contracts(listing: Listing, days: Days) -> Ints:
    """The first nearby on each of these days, which are in order, in months from 1970."""
    months = listing.months_around(days[0], days[-1])
    expiries = np.maximum.accumulate(listing.last_trading_days(months))
    return months[expiries.searchsorted(days)].astype(np.int64)
