"""Conditioning on the first factor alone, for the rows where that is shown to be enough.

A month's average of one curve is all but one factor, and most of its cost is in proving so for each strike.
Here two probes on each row are valued both ways, and the gap between those stands for the row's error.
"""

from dataclasses import replace

import numpy as np

from gpu_asian.backends.interface import (
    CONDITIONING_AIM,
    RULE_DIRECTION,
    RULE_SIZE,
    RULE_SUMS_CALL,
    Backend,
    Conditioned,
    ConditioningJob,
    Progress,
    no_progress,
    part_of,
)
from gpu_asian.base.arrays import Floats, Ints, all_of, any_in_row, any_of, counts_of, rows_of

MOST_ERROR = 2e-6  # of the sum
_FEWEST_CELLS = 8  # on a row, for its probes to pay
_PROBES = np.array([-1.0, 1.0])  # in deviations of the sum's log
_SAFETY = 3.0


def _first_factor_rules(job: ConditioningJob) -> Ints:
    rules = np.zeros((len(job.strikes), RULE_SIZE), dtype=np.int64)
    rules[:, RULE_SUMS_CALL] = job.strikes >= 1  # the amounts add up to 1
    return rules


def _row_errors(job: ConditioningJob, backend: Backend) -> Floats:
    """(rows,) with each smile at the most that any of the row's cells reads."""
    row_count = len(job.counts)
    vols = np.maximum.reduceat(job.vols, job.row_cells[:-1])
    sizes = job.amounts * np.take_along_axis(vols, job.groups, axis=1) if vols.size else job.amounts
    variances = (sizes[:, None] @ job.covariances @ sizes[:, :, None])[:, 0]
    probes = replace(
        job,
        row_cells=len(_PROBES) * np.arange(row_count + 1),
        strikes=np.exp(np.sqrt(variances) * _PROBES - variances / 2).ravel(),
        vols=vols.repeat(len(_PROBES), axis=0),
        aims=np.full(len(_PROBES) * row_count, CONDITIONING_AIM),
    )
    refined = backend.condition(probes, no_progress)
    rough = backend.condition(replace(probes, rules=_first_factor_rules(probes)), no_progress)
    errors = _SAFETY * abs(rough.time_values - refined.time_values) + refined.errors
    errors[refined.rules[:, RULE_DIRECTION] > 0] = np.inf
    row_errors: Floats = errors.reshape(row_count, -1).max(axis=1)
    return row_errors


def condition_roughly(job: ConditioningJob, backend: Backend, progress: Progress) -> Conditioned:
    """As `Backend.condition` with no rules, but some errors may be up to `MOST_ERROR`."""
    probed = (counts_of(job.row_cells) >= _FEWEST_CELLS) & ~any_in_row(job.amounts < 0)
    row_errors = np.full(len(probed), np.inf)
    if any_of(probed):
        row_errors[probed] = _row_errors(job if all_of(probed) else job.select(probed), backend)
    is_rough = row_errors <= MOST_ERROR
    if not any_of(is_rough):
        return backend.condition(job, progress)
    cell_rows = rows_of(job.row_cells)
    rough_cells = is_rough[cell_rows]
    rough_share = float(rough_cells.mean())
    rules = _first_factor_rules(job)
    time_values = np.empty(len(cell_rows))
    errors = row_errors[cell_rows]
    rough_job = replace(job if all_of(is_rough) else job.select(is_rough), rules=rules[rough_cells])
    rough = backend.condition(rough_job, part_of(progress, 0, rough_share))
    time_values[rough_cells] = rough.time_values
    errors[rough_cells] += rough.errors
    if not all_of(is_rough):
        refined = backend.condition(job.select(~is_rough), part_of(progress, rough_share, 1 - rough_share))
        time_values[~rough_cells], errors[~rough_cells], rules[~rough_cells] = refined
    return Conditioned(time_values, errors, rules)
