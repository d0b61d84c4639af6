"""The pathwise gradient of an option on a `Stack` of lognormal prices."""

import numpy as np

from gpu_asian.backends.interface import LOGNORMAL_TERM
from gpu_asian.base.arrays import Floats
from gpu_asian.errors import InputError
from gpu_asian.methods.gradients import ESTIMATES, StackGradient
from gpu_asian.methods.interface import Run
from gpu_asian.methods.paths.estimating import DEFAULT_ERROR
from gpu_asian.methods.paths.gradients import option_gradient
from gpu_asian.methods.paths.law import Drivers, PathLaw, Timeline
from gpu_asian.methods.paths.tables import path_tables
from gpu_asian.methods.stacks import Stack


def _law(amounts: Floats, times: Floats, covariance: Floats) -> PathLaw:
    """Of one period, whose terms are in the order of time."""
    count = len(amounts)
    ones, zeros = np.ones(count), np.zeros(count)
    ahead = Timeline(
        terms=np.arange(count),
        times=times,
        periods=np.zeros(count, dtype=np.int64),
        days=np.arange(count),
        prices=ones,
        exposures=ones,
        weights=amounts,
        shares=zeros,
        day_weights=zeros,
        sets_rate=np.zeros(count, dtype=bool),
        rate_weights=zeros,
    )
    return PathLaw(
        known=ahead.select(slice(0)),
        ahead=ahead,
        motion=Drivers(covariance, np.empty((0, 0)), np.full(count, LOGNORMAL_TERM), ones, zeros, ()),
        sums=amounts.sum(keepdims=True),
        accrued=np.zeros(1),
        scale=1.0,
        skips_days=False,
        by_day=False,
        rate_averaged=False,
    )


def stack_estimates(stack: Stack, cell: int, run: Run, samples: int) -> StackGradient:
    """Of one cell, with a line for each of its `ESTIMATES`."""
    rows, row = stack.rows, int(stack.row_cells.searchsorted(cell, "right")) - 1
    by_log_amount, by_log_deviation = np.zeros((2, ESTIMATES, rows.amounts.shape[1]))
    not_found = StackGradient(
        np.zeros(ESTIMATES, dtype=bool), np.zeros(ESTIMATES), by_log_amount, by_log_deviation
    )
    terms = rows.times[row, : rows.counts[row]].argsort(kind="stable")
    covariance = rows.covariances[row][np.ix_(terms, terms)]
    if stack.vols.size:
        growths = stack.vols[cell, rows.groups[row, terms]]
        covariance *= np.outer(growths, growths)
    if not (np.isfinite(covariance).all() and (covariance.diagonal() > 0).all()):
        return not_found
    try:
        tables = path_tables(
            _law(rows.amounts[row, terms], rows.times[row, terms], covariance), DEFAULT_ERROR
        )
    except InputError:  # it has too many factors
        return not_found
    strike, call = float(stack.strikes[cell]), bool(stack.calls[cell])
    by_paths = option_gradient(tables, strike, call, np.arange(len(terms)), run, samples)
    if by_paths is None:
        return not_found
    by_log_amount[:, terms[by_paths.entries]] = by_paths.by_log_level
    by_log_deviation[:, terms[by_paths.entries]] = by_paths.by_log_deviation
    return StackGradient(
        np.ones(ESTIMATES, dtype=bool), by_paths.by_first_sum, by_log_amount, by_log_deviation
    )
