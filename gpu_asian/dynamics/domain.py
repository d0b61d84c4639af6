"""Finds the rows that a model, or a geometric mean, cannot describe."""

from typing import Any

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, all_of, places_of, row_totals
from gpu_asian.contracts.average import GEOMETRIC_ACCRUED
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.errors import InputError
from gpu_asian.market.fixings import Fixings

MOST_VARIANCE = 100.0  # 316% for ten years
NO_VARIANCE = 1e-24  # a fixing that moves by 1e-12 of its price is as good as known
_IMPLAUSIBLE = 10.0  # a past level this many times the forward, or as far below it


def variance_faults(fixings: Fixings, dynamics: Dynamics[Any], variances: Floats) -> dict[int, InputError]:
    """Where the total variance of a term is too large, or is NaN since a curve has left the model."""
    faults = {}
    for row, term in fixings.sums.first_in_each_row(~(variances <= MOST_VARIANCE)).items():
        when = fixings.sums.when(term)
        problem, cure = f"the total variance by {when} is over {MOST_VARIANCE:g}", dynamics.variance_cure
        if np.isnan(variances[term]):
            problem = f"before {when} a curve of the model goes below zero, or the forward does"
            cure = "Correct the curves, or interpolate them linearly with no extrapolation."
        faults[row] = InputError(f"{dynamics.field}.model", problem, cure, "outside_model")
    return faults


def price_faults(fixings: Fixings, dynamics: Dynamics[Any], own: Flags | bool) -> dict[int, InputError]:
    """Where a forward is outside the model. `own` flags the terms that are its underlying's."""
    sums, prices = fixings.sums, fixings.prices
    unusable = ~np.isfinite(prices)
    if dynamics.positive and not all_of(prices > 0):
        unusable |= sums.ahead & (prices <= 0)
    faults, field, cure = {}, f"{dynamics.field}.forward", "Correct the curve, or use the bachelier model."
    for row, term in sums.first_in_each_row(unusable & own).items():
        problem = f"the forward for {sums.when(term)} is {prices[term]:g}, "
        problem += f"and the {dynamics.kind} model needs prices above zero"
        faults[row] = InputError(field, problem, cure, "outside_model", hints={"model": "bachelier"})
    return faults


def geometric_faults(fixings: Fixings) -> dict[int, InputError]:
    """Where a geometric mean has a price that is not above zero, or an `accrued` that must be a sum."""
    sums, schedule, faults = fixings.sums, fixings.sums.schedule, {}
    if sums.powers is None:
        return {}
    legs = len(schedule.accrued)
    power_left = row_totals(schedule.rows, sums.powers, legs)
    logs = np.where(sums.powers > 0, sums.powers * np.log(fixings.prices), 0.0)
    past_level = np.log(schedule.accrued) / (1 - power_left)
    far = abs(past_level - row_totals(schedule.rows, logs, legs) / power_left) > np.log(_IMPLAUSIBLE)
    for leg in places_of((schedule.accrued != 1) & (power_left < 1 - 1e-9) & far).tolist():
        problem = f"in a geometric average this stands for past prices of {np.exp(past_level[leg]):.4g}"
        faults[int(sums.leg_rows[leg])] = InputError("average.accrued", problem, GEOMETRIC_ACCRUED)
    for row, term in sums.first_in_each_row((sums.powers > 0) & (fixings.prices <= 0)).items():
        problem = f"the price for {sums.when(term)} is {fixings.prices[term]:g}, "
        problem += "and a geometric average needs prices above zero"
        cure = "Use the arithmetic mean, or correct the price."
        faults[row] = InputError("average.mean", problem, cure, "outside_model")
    return faults
