"""Paths of a payoff that depends on them: a stepper moves each, and an observer pays it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

Reals = NDArray[np.floating]
Stepper = Literal[
    "one_factor", "three_factor", "seven_factor", "square_root_legs", "square_root", "heston", "levy"
]
STEPPERS: tuple[Stepper, ...] = get_args(Stepper)  # in kernels/steppers.h
FACTORS: dict[Stepper, int] = {"one_factor": 1, "three_factor": 3, "seven_factor": 7, "square_root_legs": 7}
MOST_ROOT_LEGS, FIRST_LEG_FORM = 4, 3  # of `SquareRootLegsStepper`
TALLY_UNIT = 2.0**-28  # kTallyUnits in observed_paths.h
TermsT = TypeVar("TermsT", bound=tuple[float, ...])

# Of a step, in float32 Black steps.
_STEP_WORK: dict[Stepper, int] = {
    "one_factor": 2,
    "three_factor": 3,
    "seven_factor": 5,
    "square_root_legs": 10,
    "square_root": 6,
    "heston": 7,
    "levy": 7,
}


class Tally(IntEnum):
    """What is added up for each period: `PeriodTally` in kernels/observed_paths.h."""

    PAID = 0
    ALIVE = 1
    CALL = 2
    AVERAGE = 3
    UNFIT = 4


def fixing_type(real: DTypeLike) -> np.dtype[np.void]:
    """`Fixing` in kernels/observed_paths.h, which explains its fields, in this precision."""
    names = "weight", "share", "day_price", "day_weight", "closes", "period_sum", "sets_rate", "rate_weight"
    return np.dtype([(name, real) for name in names])


def factor_step_type(real: DTypeLike, factors: int) -> np.dtype[np.void]:
    """`FactorStep` in kernels/steppers.h, likewise."""
    others = ((name, real) for name in ("form", "slope", "offset", "unused"))
    return np.dtype([("matrix", real, (factors + 1, factors + 1)), *others])


class Standing(NamedTuple):
    """All that an observer remembers of its paths.

    Attributes:
        alive: 1 where nothing has yet been touched or reached.
        memory: Any further figures that later payments depend on.
        cash: What the period in progress is already sure to pay.
    """

    alive: Reals | float
    memory: tuple[Reals | float, ...] = ()
    cash: Reals | float = 0.0


class Observer(ABC, Generic[TermsT]):
    """Pays paths in NumPy. The kernels' observer has the same name, and the same terms in the same order.

    Attributes:
        source: The C++ of one that is not in kernels/observers.h. A card compiles it when it is first
            needed. The native backend is built beforehand, so it leaves such a payoff to NumPy.
        example: Terms that matter to prices near 1, on which a kernel must agree with this class.
    """

    source: ClassVar[str] = ""
    example: ClassVar[tuple[float, ...]]

    def __init__(self, terms: TermsT) -> None:
        self.terms = terms

    def fix(self, price: Reals, weight: float) -> None:
        """Sees one day's price, which has this weight in its period."""

    @abstractmethod
    def close(self, average: Reals) -> tuple[Reals, Reals]:
        """What a period with this average pays, and 1 where nothing has yet been touched or reached."""

    @abstractmethod
    def resumed(self) -> TermsT:
        """The terms from which paths go on, once this has seen the one path of the known fixings."""

    def standing(self) -> Standing | None:
        """After what it has seen so far. A payoff that does not say has no exposure."""
        return None


@dataclass(frozen=True, slots=True, kw_only=True)
class ObservedJob:
    """Simulate samples `first` to `last` of one trade. Both are multiples of `REPLICATES`.

    Attributes:
        steps: (numbers,) the stepper's table, in the precision to simulate in.
        fixings: (steps,) of `fixing_type`, padded to a multiple of 4.
        terms: The observer's.
        components: (normals, COMPONENTS) as in `PathJob`.
        control_strike: Of the call on each period's average.
    """

    stepper: Stepper
    observer: type[Observer[Any]]
    steps: Reals
    fixings: NDArray[np.void]
    terms: tuple[float, ...]
    components: Reals
    control_strike: float
    antithetic: bool
    seed: int
    first: int
    last: int

    @property
    def periods(self) -> int:
        """How many the paths close."""
        return int(np.count_nonzero(self.fixings["closes"]))

    def work_per_sample(self) -> int:
        """Roughly the cost of a sample, in float32 Black steps."""
        return sample_work(self.stepper, len(self.fixings)) * self.steps.itemsize // 4


def sample_work(stepper: Stepper, steps: int) -> int:
    """Roughly the cost of a float32 sample of so many steps, in float32 Black steps."""
    return _STEP_WORK[stepper] * steps + 32
