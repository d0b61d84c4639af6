"""A method's gradient by the numbers of a law. dynamics/gradients.py takes it on to the quotes."""

from typing import NamedTuple

from gpu_asian.base.arrays import Flags, Floats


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
