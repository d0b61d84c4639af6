"""What every fit of the maps shares: the errors, the penalty on roughness, and the damping of a step.

The method is that of Levenberg and Marquardt, with a damping that follows the squared error. No test
accepts or rejects a step, so after a fixed number of steps the maps are smooth functions of the quotes.
"""

from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.methods.european import black_time_values, normal_cdf, normal_density
from gpu_asian.models.markov_functional import HIGHEST_LOG_VOL, KNOT_COUNT, LOWEST_LOG_VOL

_BEND, _SLOPE = 3.0, 1.0  # the reciprocals of the usual second and first differences along a smile
_FIRST = np.diff(np.eye(KNOT_COUNT), 1, axis=0)
_SECOND = np.diff(np.eye(KNOT_COUNT), 2, axis=0)
ROUGHNESS: Floats = _BEND**2 * _SECOND.T @ _SECOND + _SLOPE**2 * _FIRST.T @ _FIRST
"""The quadratic form that keeps one smile's log volatilities smooth."""
_STEP_SIZE = ROUGHNESS + np.eye(KNOT_COUNT)
_DAMPING_PER_ERROR = 0.005
_LONGEST_STEP = 0.7  # as a root mean square over the knots
_NEWTON_STEPS = 7


class Prices(NamedTuple):
    """Time values to fit.

    Attributes:
        noises: The error that counts as 1 in each. It is infinite for one that is to be ignored.
        floors: A price so small that its own size says nothing.
    """

    values: Floats
    noises: Floats
    floors: Floats

    def errors(self, model_values: Floats) -> tuple[Floats, Floats]:
        """The errors, and their slopes by the model's values.

        They are in the log of the price, which far from the money is much nearer to linear in the maps.
        """
        floored = np.maximum(model_values, 0.0) + self.floors
        sizes = (self.values + self.floors) / self.noises
        return sizes * np.log(floored / (self.values + self.floors)), sizes / floored


def damping(squared_errors: Floats, least: float) -> Floats:
    """(smiles, 33, 33) to add to the normal equations."""
    return (least + _DAMPING_PER_ERROR * squared_errors)[:, None, None] * _STEP_SIZE


def stepped(log_vols: Floats, steps: Floats) -> Floats:
    """(smiles, 33) after the steps, of which a long one is cut short."""
    lengths = np.sqrt(1 + (steps * steps).mean(axis=1, keepdims=True) / _LONGEST_STEP**2)
    moved: Floats = np.clip(log_vols + steps / lengths, LOWEST_LOG_VOL, HIGHEST_LOG_VOL)
    return moved


def stepped_slopes(moved: Floats, steps: Floats, start_slopes: Floats, step_slopes: Floats) -> Floats:
    """(smiles, any, 33) the derivatives of what `stepped` gave, from those of its arguments."""
    squares = 1 + (steps * steps).mean(axis=1)[:, None, None] / _LONGEST_STEP**2
    growths = step_slopes @ steps[:, :, None] / (KNOT_COUNT * _LONGEST_STEP**2 * squares)
    slopes = start_slopes + (step_slopes - growths * steps[:, None]) / np.sqrt(squares)
    within = (moved > LOWEST_LOG_VOL) & (moved < HIGHEST_LOG_VOL)
    return np.where(within[:, None], slopes, 0.0)


def black_strike_slopes(moneyness: Floats, deviations: Floats) -> Floats:
    """Of a call, for a forward of 1."""
    return -normal_cdf(-np.log(moneyness) / deviations - deviations / 2)


def black_vegas(moneyness: Floats, deviations: Floats) -> Floats:
    """By the standard deviation, for a forward of 1."""
    return normal_density(deviations / 2 - np.log(moneyness) / deviations)


def implied_deviations(moneyness: Floats, time_values: Floats) -> Floats:
    """Black's, for time values between 0 and the lesser of 1 and the moneyness.

    The log of a price is concave in the deviation, so Newton's method rises to it from a lower bound.
    """
    scaled = time_values / np.sqrt(moneyness)
    deviations: Floats = np.maximum(
        np.sqrt(2 * np.pi) * scaled, abs(np.log(moneyness)) / np.sqrt(-2 * np.log(scaled))
    )
    for _ in range(_NEWTON_STEPS):
        values = black_time_values(1.0, moneyness, deviations)
        deviations = deviations + np.log(time_values / values) * values / black_vegas(moneyness, deviations)
    return deviations
