"""Joins any stepper to any observer, as kernels/observed_paths.h does."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_asian.backends.interface import REPLICATES, Progress
from gpu_asian.backends.observed import TALLY_UNIT, ObservedJob, Stepper, Tally
from gpu_asian.backends.reference.noise import Noise
from gpu_asian.backends.reference.philox import Reals
from gpu_asian.backends.reference.steppers import steps_of
from gpu_asian.base.arrays import Ints
from gpu_asian.base.pauses import pause

_CHUNK = 8192
_LARGEST_SQUARE = 2.0**48


class Fixed(NamedTuple):
    """The paths after a step that ends a day or a period. The arrays are (2, samples).

    Attributes:
        step, fixing: Its place in the table, and its line there.
        prices: The day's.
        sums: The period's so far, with the fixings to come at their means.
        states: As in `Step`.
        rate_moves: What the period's rates so far add to an average rate, as a share of its forward.
    """

    step: int
    fixing: Any
    prices: Reals
    sums: Reals
    states: Reals
    rate_moves: Reals


def fixed_paths(stepper: Stepper, numbers: Reals, fixings: NDArray[np.void], noise: Noise) -> Iterator[Fixed]:
    """What an observer sees, in the order of time."""
    zeros = np.zeros((2, noise.size), numbers.dtype)
    sums, prices, rate_moves = zeros, zeros, zeros
    rates = None
    steps = steps_of(stepper, numbers, len(fixings), noise)
    for step, (fixing, (levels, states, _)) in enumerate(zip(fixings, steps, strict=True)):
        pause()
        if fixing["rate_weight"]:
            rate_moves = rate_moves + fixing["rate_weight"] * (levels - 1)
        if fixing["sets_rate"]:
            rates = levels
        moves = (levels if rates is None else levels * rates) - 1
        sums = sums + fixing["weight"] * moves
        prices = prices + fixing["share"] * moves
        if fixing["day_weight"] or fixing["closes"]:
            whole = sums + fixing["period_sum"]
            if rate_moves is not zeros:
                whole *= 1 + rate_moves
            yield Fixed(step, fixing, prices + fixing["day_price"], whole, states, rate_moves)
        if fixing["day_weight"]:
            prices = zeros
        if fixing["closes"]:
            sums = rate_moves = zeros


def _chunk_totals(job: ObservedJob, first: int, last: int) -> Ints:
    noise = Noise(np.arange(first, last, dtype=np.uint64), job.seed, job.components)
    observer = job.observer(job.terms)
    totals = []
    for _, fixing, prices, averages, *_ in fixed_paths(job.stepper, job.steps, job.fixings, noise):
        if fixing["day_weight"]:
            observer.fix(prices, float(fixing["day_weight"]))
        if fixing["closes"]:
            paid, alive = observer.close(averages)
            calls = np.maximum(averages - job.control_strike, 0)
            by_twin = np.array(np.broadcast_arrays(paid, alive, calls, averages))
            tallies = by_twin[:, : 1 + job.antithetic].sum(axis=1)
            fits = (tallies**2).sum(axis=0) < _LARGEST_SQUARE
            units = np.vstack([np.where(fits, np.rint(tallies / TALLY_UNIT), 0), ~fits]).astype(np.int64)
            totals.append(units.reshape(len(Tally), -1, REPLICATES).sum(axis=1))
    return np.array(totals)


def observe(job: ObservedJob, progress: Progress) -> Ints:
    """As `Backend.observe`, in bounded chunks."""
    totals = np.zeros((job.periods, len(Tally), REPLICATES), dtype=np.int64)
    with np.errstate(over="ignore", invalid="ignore"):  # the totals count what overflows
        for first in range(job.first, job.last, _CHUNK):
            last = min(first + _CHUNK, job.last)
            totals += _chunk_totals(job, first, last)
            progress((last - job.first) / (job.last - job.first))
    return totals
