"""The time steps of a Heston leg in a spread or a conversion, and the bias that they leave."""

from dataclasses import dataclass, fields
from math import sqrt
from typing import Self

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.methods.simulation.path_tables import AffineSteps, Stepping, even_stepping, exact_steps
from gpu_asian.models.heston import Heston, expected_variance

RATE_TRACKS = -(10**6)
"""Less a leg's track, that of the exchange rate that converts it."""

_STEPS_A_YEAR = 48.0
_MOST_REVERSION = 0.1  # kappa times the step
_MOST_NOISE = 0.025  # the variance's own variance in a step, over its square
_MOST_STEPS = 768  # for those reasons
_MOST_LEAN = 0.25  # vol_of_vol times the step. At 1.2 the step's mean would be infinite
_HEAVIEST = 50.0

# What the steps may move a leg's variance by, as a share of it. docs/methods.md says how they were measured.
_BY_NOISE = 0.03
_BY_REVERSION = 0.05
_PEAK_DENSITY = 0.4  # of a normal sum, times its deviation


def _noise_rate(model: Heston, horizon: float) -> float:
    mean_variance = float(expected_variance(model, np.array(horizon))) / horizon
    return model.vol_of_vol**2 / max(mean_variance, 1e-12)


def leg_stepping(model: Heston, times: Floats, like: Stepping | None) -> Stepping:
    """As `step_edges`."""
    horizon = float(times[-1])
    wanted = max(_STEPS_A_YEAR, model.kappa / _MOST_REVERSION, _noise_rate(model, horizon) / _MOST_NOISE)
    rate = max(min(wanted, _MOST_STEPS / horizon), model.vol_of_vol / _MOST_LEAN)
    return even_stepping(times, np.ceil(np.diff(times, prepend=0.0) * rate).clip(1).astype(np.int64), like)


@dataclass(frozen=True, slots=True, kw_only=True)
class HestonLeg(AffineSteps):
    """To first order it moves as a square-root price would, with the variance that the model expects.

    Attributes:
        shifts: (steps,) the covariance of each one's standard normal with the log of an exchange rate.
        quanto: Whether that rate only shifts it. Its mean then has no formula.
    """

    model: Heston
    lengths: Floats
    shifts: Floats
    quanto: bool = False

    @classmethod
    def of(cls, model: Heston, edges: Floats) -> Self:
        """The steps between the edges."""
        first_order = exact_steps(np.maximum(np.diff(expected_variance(model, edges)), 0.0))
        return cls(
            **{column.name: getattr(first_order, column.name) for column in fields(AffineSteps)},
            model=model,
            lengths=np.diff(edges),
            shifts=np.zeros(len(edges) - 1),
        )

    def variance_steps(self) -> Floats:
        """(steps, 6) the kernel's `VarianceStep`. The first pull gives the variance's mean in the step."""
        model = self.model
        reversions = np.maximum(model.kappa * self.lengths, 1e-100)
        remembered = -np.expm1(-reversions) / reversions
        pulls = 1 - remembered, 1 - np.exp(-reversions) / remembered
        return np.column_stack(
            np.broadcast_arrays(model.v0, model.vol_of_vol, model.rho, model.theta, *pulls)
        )

    def tail(self) -> float:
        """The log of the last price's second moment, which for a lognormal one is its log's variance."""
        from gpu_asian.methods.heston.transform import real_step  # other models need not wait for it

        level, slope = real_step(self.model, float(self.lengths.sum()), np.array([2.0]), np.zeros(1))
        return min(float(level[0] + self.model.v0 * slope[0]), _HEAVIEST)

    def variance_error(self, reach: Floats) -> float:
        """Of the row, given how far it moves for a unit of the leg at each step."""
        noise = _noise_rate(self.model, float(self.lengths.sum())) * self.lengths
        shares = _BY_NOISE * np.minimum(noise, np.sqrt(noise))
        shares += _BY_REVERSION * np.minimum(self.model.kappa * self.lengths, 1.0) ** 2
        return float(2 * self.c * reach**2 @ shares)


def legs_bias(variance_error: float, row_variance: float) -> float:
    """For any option on a row whose Heston legs have this error in all."""
    return _PEAK_DENSITY * (sqrt(row_variance + variance_error) - sqrt(row_variance))
