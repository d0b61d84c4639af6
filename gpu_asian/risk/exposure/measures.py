"""Expected and potential exposure, and their errors, from one set's values at one horizon."""

from typing import NamedTuple

import numpy as np

from gpu_asian.backends.interface import REPLICATES
from gpu_asian.base.arrays import Floats
from gpu_asian.methods.simulation.sampling import strays_of
from gpu_asian.risk.exposure.holdings.interface import DOUBT, FIRST_FOLD, FOLDS, ROUGHER

_FEW_FOLDS = 1.15  # widens an error that so few folds estimate, as Student's law does
_QUANTILE_REACH = 2.0  # standard errors of the share of paths below it, over which its slope is taken


class Measures(NamedTuple):
    """As in `NettingSet`."""

    expected: float
    expected_error: float
    potential: float
    potential_error: float
    mean: float


def _standard_error(figures: Floats) -> float:
    """Of the mean of (paths,) figures. Paths take the independent replicates in turn."""
    sums = (figures - figures[0]).reshape(-1, REPLICATES).sum(axis=0)
    return float(np.linalg.norm(strays_of(sums[None], np.array([len(figures)]))))


def _quantiles(ordered: Floats, shares: Floats) -> Floats:
    return np.interp(shares * len(ordered) - 0.5, np.arange(len(ordered)), ordered)


def measures_of(values: Floats, changes: Floats, quantile: float) -> Measures:
    """From (paths,) values, and (channels - 1, paths) the changes of as many other channels as there are."""
    exposures = np.maximum(values, 0.0)
    ordered = np.sort(exposures)
    share = np.array([quantile])
    figures = np.array([exposures.mean(), _quantiles(ordered, share)[0]])

    # After Woodruff (1952): the error of the share of paths below the quantile, times the quantile's slope.
    share_error = max(_standard_error((exposures <= figures[1]).astype(np.float64)), 1 / len(values))
    reach = _QUANTILE_REACH * share_error * np.array([-1.0, 1.0])
    potential_error = np.ptp(_quantiles(ordered, share + reach)) / (2 * _QUANTILE_REACH)
    variances = np.array([_standard_error(exposures), potential_error]) ** 2

    def moved_by(change: Floats) -> Floats:
        if not change.any():
            return np.zeros(2)
        moved = np.maximum(values + change, 0.0)
        moves: Floats = np.array([moved.mean(), _quantiles(np.sort(moved), share)[0]]) - figures
        return moves

    moves = np.array([np.zeros(2), *map(moved_by, changes)])
    if len(moves) > FIRST_FOLD:  # the jackknife
        variances += _FEW_FOLDS**2 * (FOLDS - 1) * moves[FIRST_FOLD:].var(axis=0)
    errors = np.sqrt(variances) + abs(moves[ROUGHER]) + abs(moves[DOUBT])
    return Measures(figures[0], errors[0], figures[1], errors[1], values.mean())
