"""The tables that drive the simulation kernels. kernels/paths.h says what each column means."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gpu_asian.arrays import Flags, Floats, Ints, offsets_of
from gpu_asian.methods.options import Options

_LOG2_E = 1 / np.log(2)


@dataclass(frozen=True, slots=True)
class PathTables:
    """Every row's steps.

    Attributes:
        steps: (lines, 4)
        row_steps: (rows + 1,) offsets into the lines.
        control_variances: (rows,) the control is distributed as the model's X at this variance.
    """

    steps: Floats
    row_steps: Ints
    control_variances: Floats


def _padded(*columns: Floats) -> Floats:
    table = np.zeros((-(-len(columns[0]) // 4) * 4, 4))
    table[: len(columns[0]), : len(columns)] = np.transpose(columns)
    return table


def path_tables(options: Options) -> PathTables:
    """A row starts at its own first fixing, which it reaches from today in one exact step."""
    tables, control_variances = [], []
    increments = options.increments()
    for start, stop in pairwise(options.offsets.tolist()):
        shares, steps = options.shares[start:stop], increments[start:stop]
        remaining = np.cumsum(shares[::-1])[::-1]  # how much of the average a step moves
        carried = remaining**2 * steps
        if options.dynamics == "black":
            weights = shares * np.exp(-options.variances[start:stop] / 2)
            table = _padded(np.sqrt(2 * steps) * _LOG2_E, weights, shares)
            table[0, 3] = -carried.sum() / 2 * _LOG2_E
        else:
            opening = [[steps[0] / 2, shares[0], 0.0, 0.0], [carried[1:].sum() / 2, 0.0, 0.0, 0.0]]
            table = np.concatenate([opening, _padded(steps[1:] / 2, shares[1:], remaining[1:])])
        tables.append(table)
        control_variances.append(carried.sum())
    return PathTables(np.concatenate(tables), offsets_of(list(map(len, tables))), np.array(control_variances))


def payoff_table(strikes: Floats, calls: Flags) -> Floats:
    """(cells, 3) each option's payoff less its payoff at the mean, as `Payoff` in kernels/tally.h."""
    sign = np.where(calls, 1.0, -1.0)
    moneyness = np.clip(sign * (1 - strikes), -1e30, 1e30)  # within float32's range
    return np.column_stack([sign, np.minimum(moneyness, 0.0), -np.maximum(moneyness, 0.0)])
