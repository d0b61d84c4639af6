"""The exchange rate on the day of each fixing."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import date

import numpy as np

from gpu_asian.arrays import Days, Flags, Floats
from gpu_asian.curves.interpolation import TimeFunction
from gpu_asian.errors import InputError
from gpu_asian.market.forwards import Contracts
from gpu_asian.market.snapshot import Market
from gpu_asian.pricing.resolution.fixings import forward_function

_LONGEST_HOLIDAY = 4  # days


@dataclass(frozen=True, slots=True)
class Rates:
    """(fixings,) the rates, published or forward, and those past ones that are an earlier day's."""

    values: Floats
    carried: Flags


def rate_curve(market: Market, name: str) -> TimeFunction:
    """The forward exchange rate."""
    if isinstance(forward := market.underlyings[name].forward, Contracts):
        field = f"market.underlyings.{name}.forward"
        raise InputError(field, "an exchange rate has no contracts", "Give a curve, or spot and carry.")
    return forward_function(forward, market.valuation_date)


def exchange_rates(market: Market, name: str, times: Floats, days: Days) -> Rates:
    """A past day with no rate takes the one before, if it is a short gap inside the history."""
    underlying, field = market.underlyings[name], f"market.underlyings.{name}"
    values = rate_curve(market, name).at(np.maximum(times, 0.0))
    carried, history = np.zeros(len(times), dtype=bool), underlying.fixings
    published: list[date] = []
    for i in np.flatnonzero(times <= 0).tolist():
        if (day := days[i].item()) in history:
            values[i] = history[day]
        elif times[i] < 0:
            published = published or sorted(
                each for each in history if each <= (market.valuation_date or each)
            )
            after = bisect_left(published, day)
            if not 0 < after < len(published) or (day - published[after - 1]).days > _LONGEST_HOLIDAY:
                problem = f"no exchange rate for {day}, on which the average fixed"
                raise InputError(f"{field}.fixings", problem, "Add that day's rate.", "missing_fixing")
            values[i], carried[i] = history[published[after - 1]], True
    if not (values > 0).all():
        raise InputError(
            field,
            "an exchange rate is not above zero",
            "Correct its forward or its fixings.",
            "outside_model",
        )
    return Rates(values, carried)
