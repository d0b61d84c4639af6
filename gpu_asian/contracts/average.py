"""Which prices an option averages."""

import re
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from gpu_asian.errors import InputError
from gpu_asian.values import Day, Flag, Month, Number, Value, Years, not_available, require_increasing

MOST_FIXINGS = 50_000


class Average(Value):
    """An arithmetic average over one of: `period`; `start` and `end`; `dates`; `times`."""

    _not_available = frozenset({"weight"})

    period: Month | None = None
    """The pricing days of this month."""
    start: Day | None = None
    """With `end`: the pricing days between the two, both included."""
    end: Day | None = None
    dates: tuple[Day, ...] | None = Field(default=None, min_length=1, max_length=MOST_FIXINGS)
    """Exactly these days."""
    times: tuple[Years, ...] | None = Field(default=None, min_length=1, max_length=MOST_FIXINGS)
    """Exactly these times, in years from today. Time 0 is today's price."""
    weights: tuple[Number, ...] | None = None
    """For `dates` or `times`. They are used as given; the default is equal weights that sum to 1."""
    accrued: Number | None = None
    """With `times` and `weights`: the part of the average that is already known, already weighted."""
    mean: Literal["arithmetic"] = "arithmetic"
    continuous: Flag = False
    """Only false is available."""

    @field_validator("period", mode="before")
    @classmethod
    def _refuse_strips(cls, period: Any) -> Any:
        if isinstance(period, str) and re.fullmatch(r"\d{4}(-Q[1-4])?", period):
            raise not_available("", "a strip", "Give each month, as YYYY-MM, as a trade of its own.")
        return period

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.continuous:
            raise not_available("continuous", "a continuous average", "List the fixings' times or dates.")
        if (
            sum(form is not None for form in (self.period, self.start or self.end, self.dates, self.times))
            != 1
        ):
            raise InputError(
                "",
                "the fixings must be given in one way",
                "Give one of: period; start and end; dates; times.",
            )
        if (self.start is None) != (self.end is None):
            raise InputError("end" if self.start else "start", "missing", "Give both start and end.")
        if self.start and self.end and self.end < self.start:
            raise InputError(
                "end", f"{self.end} is before the start, {self.start}", "Check the dates' order."
            )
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
        self._check_weights()
        return self

    def _check_weights(self) -> None:
        if self.accrued is not None and self.times is None:
            raise InputError(
                "accrued",
                "this goes only with times",
                "Remove it: past dates are read from the market's fixings.",
            )
        if self.weights is None:
            if self.accrued is not None:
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
    if average.times:
        return f"{average.times[0]:.6g}..{average.times[-1]:.6g}"
    ends = average.dates or (average.start, average.end)
    return f"{ends[0]}..{ends[-1]}"
