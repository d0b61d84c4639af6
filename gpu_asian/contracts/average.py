"""Which prices an option averages."""

import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from gpu_asian.errors import InputError
from gpu_asian.values import Day, Flag, Moment, Month, Number, Value, Years, not_available, require_increasing

MOST_FIXINGS = 50_000
GEOMETRIC_ACCRUED = "Give the product of the past prices, each raised to the power of its weight."


def out_of_order(start: date | float, end: date | float) -> InputError:
    """The fault of a window that holds no time."""
    problem = f"{end} is the same as the start" if start == end else f"{end} is before the start, {start}"
    return InputError("end", problem, "Check the dates' order.")


class Average(Value):
    """An average over one of: `period`; `start` and `end`; `dates`; `times`."""

    period: Month | None = None
    """The pricing days of this month."""
    start: Moment | None = None
    """With `end`: the pricing days between two dates, both included, or with `continuous` all the time."""
    end: Moment | None = None
    dates: tuple[Day, ...] | None = Field(default=None, min_length=1, max_length=MOST_FIXINGS)
    """Exactly these days."""
    times: tuple[Years, ...] | None = Field(default=None, min_length=1, max_length=MOST_FIXINGS)
    """Exactly these times, in years from today. Time 0 is today's price."""
    weights: tuple[Number, ...] | None = None
    """For `dates` or `times`. They are used as given; the default is equal weights that sum to 1."""
    accrued: Number | None = None
    """With `times` or `continuous`: the part already known, already weighted. If geometric, a factor."""
    mean: Literal["arithmetic", "geometric"] = "arithmetic"
    continuous: Flag = False
    """The time average from `start` to `end`, which may then be years from today."""
    weight: Annotated[Number, Field(ge=0)] | None = None
    """With `continuous`: the total weight of the time that is still to come. The default is 1."""

    @field_validator("period", mode="before")
    @classmethod
    def _refuse_strips(cls, period: Any) -> Any:
        if isinstance(period, str) and re.fullmatch(r"\d{4}(-Q[1-4])?", period):
            raise not_available("", "a strip", "Give each month, as YYYY-MM, as a trade of its own.")
        return period

    @model_validator(mode="after")
    def _check(self) -> Self:
        window = self.end if self.start is None else self.start
        if sum(form is not None for form in (self.period, window, self.dates, self.times)) != 1:
            raise InputError(
                "",
                "the fixings must be given in one way",
                "Give one of: period; start and end; dates; times.",
            )
        if window is not None or self.continuous:
            self._check_window()
        if self.dates:
            require_increasing("dates", self.dates)
        if self.times:
            require_increasing("times", self.times)
            if self.times[0] < 0:
                raise InputError(
                    "times[0]",
                    f"{self.times[0]:g} is in the past",
                    "Put past fixings in accrued, or use dates and the market's fixings.",
                )
        self._check_accrued()
        self._check_weights()
        return self

    def _check_window(self) -> None:
        start, end = self.start, self.end
        if start is None or end is None:
            raise InputError("start" if start is None else "end", "missing", "Give both start and end.")
        for field, moment in (("start", start), ("end", end)):
            if not (self.continuous or isinstance(moment, date)):
                cure = 'Give a date, or list the times, or add "continuous": true for the time average.'
                raise InputError(field, f"{moment:g} is not a date, and pricing days need one", cure)
        if isinstance(start, date) == isinstance(end, date):  # a mixed pair is checked against the market
            first, last = (each.toordinal() if isinstance(each, date) else each for each in (start, end))
            if last < first or (self.continuous and last == first):
                raise out_of_order(start, end)

    def _check_accrued(self) -> None:
        if self.weight is not None and not self.continuous:
            raise InputError("weight", "this goes only with continuous", "Remove it, or give weights.")
        if self.accrued is None:
            if self.weight == 0:
                raise InputError("weight", "zero, with nothing accrued", "Give a weight above zero.")
            return
        if self.times is None and not self.continuous:
            raise InputError(
                "accrued",
                "this goes only with times or continuous",
                "Remove it: past dates are read from the market's fixings.",
            )
        if self.continuous and self.weight is None:
            cure = "Give the share of the window that is still to come: 0.25 if a quarter is left."
            raise InputError("weight", "missing, and accrued needs it", cure)
        if self.mean == "geometric" and self.accrued <= 0:
            raise InputError("accrued", "not above zero, in a geometric average", GEOMETRIC_ACCRUED)

    def _check_weights(self) -> None:
        if self.weights is None:
            if self.accrued is not None and self.times:
                raise InputError(
                    "weights",
                    "missing, and accrued needs them",
                    "Give each remaining fixing its weight in the whole: 1/12 if there are 12 in all.",
                )
            return
        fixings = self.times or self.dates
        if fixings is None:
            raise InputError(
                "weights", "these go only with times or dates", "List the dates, or remove the weights."
            )
        if len(self.weights) != len(fixings):
            raise InputError(
                "weights",
                f"{len(self.weights)} weights for {len(fixings)} fixings",
                "Give one weight for each.",
            )
        if min(self.weights) < 0 or (max(self.weights) == 0 and self.accrued is None):
            raise InputError(
                "weights", "negative, or all zero", "Give weights of zero or more, at least one above zero."
            )


def label_of(average: Average) -> str:
    """A short name for a grid's row: the month, or the first and last fixing."""
    if average.period:
        return average.period
    ends = average.times or average.dates or (average.start, average.end)
    return "..".join(f"{each:.6g}" if isinstance(each, float) else str(each) for each in (ends[0], ends[-1]))
