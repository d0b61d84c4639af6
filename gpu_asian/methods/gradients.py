"""A method's gradient by the numbers of a law. dynamics/gradients.py takes it on to the quotes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from gpu_asian.backends.interface import REPLICATES
from gpu_asian.base.arrays import Flags, Floats, Ints
from gpu_asian.methods.options import Options
from gpu_asian.models.levy import Levy
from gpu_asian.models.square_root import AffineSpot

ESTIMATES = 3 + REPLICATES
"""A simulation's lines for one derivative: its mean, and that plus each stray and each of two biases.

So whatever is linear in them has its standard error in the distances of the others from the first.
"""


class StackGradient(NamedTuple):
    """Of the calls and puts of a `Stack`, on its scale. Each array has a first axis of cells.

    Attributes:
        found: (cells,) the other figures mean nothing where this is false, and differences are then taken.
        by_floor: (cells,) for 1 added to the sum. It is the chance of exercise, and negative for a put.
        by_log_amount: (cells, width) a term's amount times the derivative by that amount.
        by_log_deviation: (cells, width) for a factor on one term's driver, with all correlations held.
        by_covariance: (cells, width, width) symmetric, for each entry by itself. None unless it is asked for.
        by_map_weight: (cells, slots, 34) if the terms are mapped, for the `Slots` of markov/gradient.py. The
            figures by term are then empty.
    """

    found: Flags
    by_floor: Floats
    by_log_amount: Floats
    by_log_deviation: Floats
    by_covariance: Floats | None = None
    by_map_weight: Floats | None = None


class KnotMoves(NamedTuple):
    """One of the square-root model's curves, which is linear between some knots and level after them.

    Attributes:
        knots: The first is today.
        spots: The model after `step` is added at the even knots, and at any odd ones.
    """

    knots: Floats
    spots: Sequence[AffineSpot]
    step: float


class CurveMoves(NamedTuple):
    """The square-root model, and the curves to differentiate by."""

    spot: AffineSpot
    curves: Sequence[KnotMoves]


class ReturnMoves(NamedTuple):
    """What to differentiate by, under independent returns.

    Attributes:
        model: After `step` is added to its volatility, which is the one knot.
        groups: (fixings,) runs of each row's, numbered from 0, for which only a total is wanted.
        directions: (fixings,) how each share moves with its group.
    """

    model: Levy
    step: float
    groups: Ints
    directions: Floats


Moves = CurveMoves | ReturnMoves


class OptionsGradient(NamedTuple):
    """Of the calls and puts of some `Options`, on their scale. The first two are as in `StackGradient`.

    Attributes:
        by_share: (cells, the most fixings of a row). For `ReturnMoves`, along each group's directions.
        by_knot: (cells, knots) for each curve's in turn.
    """

    found: Flags
    by_floor: Floats
    by_share: Floats
    by_knot: Floats


DifferentiateOptions = Callable[[Options, Ints, Moves], OptionsGradient | None]
"""From some options, their cells among the payoffs, and what to differentiate by."""
