"""The pathwise gradient of each period's payment. kernels/path_gradients.h explains how it is found."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpu_asian.backends.observed import Reals, Stepper, TermsT, sample_work

BINS = 40  # of a histogram: kBins in path_gradients.h
SLOPE_UNIT = 2.0**-32  # kSlopeUnits
_STEP_LINES = 3  # of scratch
_GROUP_LINES = 5
_PERIOD_LINES = 2
_GROUP_WORK = 2  # of adding one group to one period's totals, in float32 Black steps
_PAID_DAY_WORK = 6


class OwnTally(IntEnum):
    """The first lines of a period's totals."""

    BY_FIRST_SUM = 0
    BY_MEMORY = 1
    UNFIT = 2


class GroupTally(IntEnum):
    """The first lines of each group's, which its histograms follow."""

    BY_LOG_LEVEL = 0
    BY_SECOND = 1


def member_type(real: DTypeLike) -> np.dtype[np.void]:
    """`Member` in kernels/path_gradients.h, which explains its fields, in this precision."""
    names = "group centre bins_per_move mean_share lateness day_start groups_so_far unused"
    return np.dtype([(name, real) for name in names.split()])


def group_type(real: DTypeLike) -> np.dtype[np.void]:
    """`Group`, likewise."""
    return np.dtype([(name, real) for name in ("period", "form", "lateness", "averages_rates")])


class DaySlopes(NamedTuple):
    """As in kernels/slopes.h."""

    by_price: Reals | float
    by_memory: Reals | float
    remembered: Reals | float


class PeriodSlopes(NamedTuple):
    """As in kernels/slopes.h."""

    by_average: Reals | float = 0.0
    by_memory: Reals | float = 0.0
    carried: Reals | float = 0.0
    kept: Reals | float = 0.0


class Slopes(ABC, Generic[TermsT]):
    """The derivatives of what an observer pays, in NumPy. The kernels' have the same name and terms.

    Attributes:
        example: As for an `Observer`.
        watches_days, pays_days: Whether a day's price can move the memory, and whether it pays by itself.
    """

    example: ClassVar[tuple[float, ...]]
    watches_days: ClassVar[bool] = False
    pays_days: ClassVar[bool] = False

    def __init__(self, terms: TermsT) -> None:
        self.terms = terms

    def fix(self, price: Reals, weight: float) -> DaySlopes:
        """Sees one day's price, which has this weight in its period."""
        return DaySlopes(0.0, 0.0, 0.0)

    @abstractmethod
    def close(self, average: Reals) -> PeriodSlopes:
        """Sees a period's average."""

    @abstractmethod
    def narrowest(self) -> float:
        """The least width over which a jump is spread. Only the paths within it see that jump."""

    def widened(self, factor: float) -> TermsT:
        """The terms with each jump spread so many times as widely."""
        return self.terms

    def start(self) -> tuple[float, float]:
        """As far as they move smoothly with the known fixings: the memory, and the open period's cash."""
        return 0.0, 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class GradientJob:
    """The fields that are not described here are those of `ObservedJob`.

    Attributes:
        members: (steps,) of `member_type`.
        groups: (groups,) of `group_type`, in the order of their periods.
        histograms: For each group: none unless some are mapped, and two if their days' prices have slopes.
    """

    stepper: Stepper
    slopes: type[Slopes[Any]]
    steps: Reals
    fixings: NDArray[np.void]
    members: NDArray[np.void]
    groups: NDArray[np.void]
    histograms: int
    terms: tuple[float, ...]
    components: Reals
    antithetic: bool
    seed: int
    first: int
    last: int

    @property
    def lines_per_group(self) -> int:
        """Of the totals."""
        return len(GroupTally) + self.histograms * BINS

    def groups_so_far(self) -> NDArray[np.int64]:
        """(periods,) how many there are to the end of each."""
        return np.asarray(self.members["groups_so_far"][self.fixings["closes"] != 0], np.int64)

    def period_lines(self) -> NDArray[np.int64]:
        """(periods + 1,) offsets into the totals."""
        return np.append(0, np.cumsum(len(OwnTally) + self.groups_so_far() * self.lines_per_group))

    @property
    def lines(self) -> int:
        """Of the totals."""
        return int(self.period_lines()[-1])

    @property
    def scratch_lines(self) -> int:
        """How many numbers a sample keeps."""
        periods = len(self.groups_so_far())
        return _STEP_LINES * len(self.fixings) + _GROUP_LINES * len(self.groups) + _PERIOD_LINES * periods

    def work_per_sample(self) -> int:
        """Roughly the cost of a sample, in float32 Black steps."""
        steps = len(self.fixings)
        work = sample_work(self.stepper, steps) + steps * (_PAID_DAY_WORK if self.slopes.pays_days else 1)
        return (work + _GROUP_WORK * int(self.groups_so_far().sum())) * self.steps.itemsize // 4
