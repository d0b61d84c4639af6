"""The tables from which kernels/levy_paths.h reads each return, whatever the model.

The slopes of a return's option prices give its distribution, and the recursion gives those prices.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpu_asian.backends.interface import no_progress
from gpu_asian.backends.reference.backend import NumpyBackend
from gpu_asian.base.arrays import Floats
from gpu_asian.base.budgets import Cost
from gpu_asian.base.pauses import pause
from gpu_asian.errors import InputError
from gpu_asian.methods.european import normal_cdf
from gpu_asian.methods.fourier_recursion.grids import choose_grids, tail_reaches
from gpu_asian.methods.fourier_recursion.passes import time_values_on
from gpu_asian.methods.fourier_recursion.sums import CentredSums, Exponent
from gpu_asian.models.levy import Levy

CELLS = 2048

_TABLE_WORK = 1.2e7  # nanoseconds
_TABLE_BYTES = 100_000
_BUILDING_BYTES = 1e6
_FURTHEST_NORMAL = 5.8
_POINTS_A_CELL = 8
_KNOTS = 3000
_AIM = 1e-11
_MOST_TABLES = 1000  # in a row
_NO_TABLE = InputError(
    "method",
    "the tails of this model are too long, or its returns too narrow, to simulate",
    "Check the scale of its parameters.",
    "not_converged",
)
_TOO_MANY_TABLES = InputError(
    "average",
    f"a simulation under this model takes at most {_MOST_TABLES:,} different gaps between fixings",
    "Round the times to whole days.",
    "method_not_applicable",
)


class Quantiles(NamedTuple):
    """The law of the logarithm of one return, which has a mean of 1.

    Attributes:
        lines: (CELLS, 2) as in the kernel.
        lost_mean: The part of the mean that comes from rises too rare for the table.
        variance_error: How far the table's equivalent variance is from the model's.
    """

    lines: Floats
    lost_mean: float
    variance_error: float


class ReturnTables(NamedTuple):
    """A row's table for the kernel.

    Attributes:
        bias: What it may add to any option on a sum of size 1.
        lost_mean: What it may also take from a payoff that has no bound.
    """

    lines: Floats
    bias: float
    lost_mean: float


def _tail_chances(model: Levy, length: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Rising log levels of the return, with the chance of being below each and above it, and the call."""
    exponent = Exponent(model)
    sums = CentredSums.of(exponent, np.array([0, 1]), np.ones(1), np.array([length]))
    grids = choose_grids(sums, np.array([_AIM]))
    if not grids["size"][0]:
        raise _NO_TABLE
    # The knots crowd towards any spike, and are about even over a bell.
    below, above = tail_reaches(exponent, np.array([length]), np.array([1e-11]))[:, 0]
    closest = 2e-3 * np.sqrt(model.equivalent_variance() * length)
    stretched = np.linspace(-np.arcsinh(below / closest), np.arcsinh(above / closest), _KNOTS)
    logs = np.log(sums.centres[0]) + closest * np.sinh(stretched)
    strikes = np.exp(logs)
    values, _ = time_values_on(sums, grids, np.zeros(_KNOTS, np.int64), strikes, NumpyBackend(), no_progress)
    calls = values + np.maximum(1 - strikes, 0.0)
    puts = values + np.maximum(strikes - 1, 0.0)
    gaps = np.diff(strikes)
    return (
        np.log(strikes[1:] + strikes[:-1]) - np.log(2),
        np.diff(puts) / gaps,
        -np.diff(calls) / gaps,
        calls[1:],
    )


@lru_cache(maxsize=256)
def quantiles_of(model: Levy, length: float) -> Quantiles:
    """Each cell's line has the mean of the return over that cell."""
    from scipy.special import ndtri  # slow to import

    logs, below, above, calls = _tail_chances(model, length)
    # Far out the chances are mostly rounding, so each side may only fall away from the median.
    median = int(np.flatnonzero(above > 0.5).max(initial=0)) + 1
    lower = np.minimum.accumulate(below[:median][::-1])[::-1]
    upper = np.minimum.accumulate(above[median:])
    normals = np.concatenate([ndtri(lower.clip(1e-15, 0.5)), -ndtri(upper.clip(1e-15, 0.5))])

    edges = np.linspace(-_FURTHEST_NORMAL, _FURTHEST_NORMAL, CELLS * _POINTS_A_CELL + 1)
    half_chances = np.diff(normal_cdf(edges[: len(edges) // 2 + 1]))
    chances = np.append(half_chances, half_chances[::-1]).reshape(CELLS, -1)
    chances /= chances.sum()
    points = np.interp((edges[1:] + edges[:-1]) / 2, normals, logs).reshape(CELLS, -1)
    offsets = (np.arange(_POINTS_A_CELL) + 0.5) / _POINTS_A_CELL - 0.5
    slopes = points @ offsets / (offsets @ offsets)
    within_cell = slopes[:, None] * offsets
    levels = np.log((chances * np.exp(points)).sum(axis=1) / (chances * np.exp(within_cell)).sum(axis=1))

    lost_mean = max(float(np.interp(points[-1, -1], logs, calls)), 0.0)
    tabled = levels[:, None] + within_cell
    shift = np.log1p(-lost_mean) - np.log1p((chances * np.expm1(tabled)).sum())
    log_root_mean = np.log1p((chances * np.expm1((tabled + shift) / 2)).sum())
    variance_error = abs(8 * log_root_mean + model.equivalent_variance() * length)
    lines = np.column_stack([levels + shift, slopes])
    if not np.isfinite(lines).all():
        raise _NO_TABLE
    lines.flags.writeable = False
    return Quantiles(lines, lost_mean, float(variance_error))


def distinct_lengths(lengths: Floats) -> tuple[Floats, Floats]:
    """Those that need a table, and the number of each step's table, which is -1 if it takes no time."""
    mantissas, powers = np.frexp(lengths)
    rounded = np.ldexp(np.round(mantissas * 2.0**28), powers - 28)
    distinct = np.unique(rounded[rounded > 0])
    return distinct, np.where(rounded > 0, distinct.searchsorted(rounded), -1.0)


def tables_cost(lengths: Floats, rows: int = 1) -> Cost:
    """Of the tables for so many rows, which have these steps between them."""
    count = min(len(distinct_lengths(lengths)[0]), _MOST_TABLES * rows)
    return Cost(_TABLE_WORK * count, _BUILDING_BYTES + _TABLE_BYTES * min(count * rows, len(lengths)))


def return_tables(
    model: Levy, lengths: Floats, reach: Floats, moves: Floats, gain: float, offset: float
) -> ReturnTables:
    """For steps of these lengths.

    Args:
        reach: (steps,) how far each return moves the sum.
        moves: (steps, 3) the rest of each `LevyMove`.
        gain, offset: The rest of `LevyStart`.
    """
    distinct, table_ids = distinct_lengths(lengths)
    if len(distinct) > _MOST_TABLES:
        raise _TOO_MANY_TABLES
    tables = []
    for length in distinct.tolist():
        pause()
        tables.append(quantiles_of(model, length))
    steps = np.zeros((-(-len(lengths) // 4) * 4, 4))
    steps[:, 0] = -1.0
    steps[: len(lengths)] = np.column_stack([table_ids, moves])
    start = [[len(steps), CELLS, CELLS / (np.sqrt(2) * _FURTHEST_NORMAL), gain], [offset, 0.0, 0.0, 0.0]]
    lines = np.concatenate([start, steps, *(table.lines.reshape(-1, 4) for table in tables)])

    errors = np.array([*((table.lost_mean, table.variance_error) for table in tables), (0.0, 0.0)])
    lost_means, variance_errors = errors[table_ids.astype(np.int64)].T
    deviation = np.sqrt(model.equivalent_variance() * (reach**2 @ lengths))
    bias = float(reach**2 @ variance_errors / (2 * deviation + 1e-30))
    return ReturnTables(lines, bias, float(abs(reach) @ lost_means))
