"""Heston's model."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, places_of, row_totals
from gpu_asian.base.values import changed
from gpu_asian.dynamics.drivers import Driver, DriverTerms
from gpu_asian.dynamics.interface import Dynamics, VolMove, VolQuote
from gpu_asian.dynamics.one_factor import OneFactorLaw, read_clock
from gpu_asian.errors import InputError
from gpu_asian.market.fixings import Fixings
from gpu_asian.methods.heston.moments import heston_cumulants
from gpu_asian.methods.heston.shapes import relative_widths, stretched_calls
from gpu_asian.methods.laws import Law
from gpu_asian.methods.shapes import Shapes
from gpu_asian.models.heston import Heston, expected_variance
from gpu_asian.tables.values import Batch

_MOST_POWER = 1.001  # allows for weights that were rounded
_NO_FINITE_MEAN = InputError(
    "average.weights",
    "they add up to more than 1, and under the heston model such a power can have no finite mean",
    "Give weights that add up to 1.",
    "outside_model",
)


class _HestonLaw(OneFactorLaw):
    def shapes(self, *, skewed: bool) -> Shapes:
        shapes = super().shapes(skewed=skewed)
        return shapes._replace(widths=shapes.deviations * relative_widths(self.rows))

    def cumulants(self, row: int) -> Floats:
        cumulants: Floats = heston_cumulants(self.rows)[row] * self.scales[row] ** np.arange(1, 5)
        cumulants[0, 0] = self.forwards[row]
        return cumulants

    def stretched_values(
        self, rows: Ints, batches: Sequence[Batch], moneyness: Floats, stretches: Floats
    ) -> Floats:
        return stretched_calls(self.rows, rows, batches, moneyness, stretches)


class _HestonDriver(Driver):
    process = "stochastic_variance"
    steady = True
    by_maturity = False

    def __init__(self, model: Heston) -> None:
        self.heston = model

    def vols(self, terms: DriverTerms, nodes: Floats) -> Floats:
        return np.ones((1, 1, 1))


class HestonDynamics(Dynamics[Heston]):
    """The clock is the variance that the model expects. Vega moves the roots of `v0` and `theta`."""

    predictable_vega = False

    def law(self, fixings: Fixings) -> Law:
        sums, faults = fixings.sums, {}
        if sums.powers is not None:
            powers = row_totals(sums.rows, sums.powers * sums.ahead, len(sums))
            faults = dict.fromkeys(places_of(powers > _MOST_POWER).tolist(), _NO_FINITE_MEAN)
        variances = read_clock(sums, partial(expected_variance, self.model))
        return _HestonLaw(
            fixings, self, "stochastic_variance", variances, fixings.prices, heston=self.model, faults=faults
        )

    def forwards_shape_paths(self) -> bool:
        return False

    def driver(self) -> Driver:
        problem = (
            "under the heston model a spread, a basket or a conversion takes options, digitals and swaps"
        )
        cure = f"For this trade, give {self.name} the black model, which takes a smile."
        raise InputError(f"{self.field}.model", problem, cure, "outside_model")

    def leg_driver(self) -> Driver:
        return _HestonDriver(self.model)

    def vol_quotes(self) -> list[VolQuote]:
        return [VolQuote(max(self.model.v0, self.model.theta) ** 0.5)]

    def with_vols(self, move: VolMove) -> Heston:
        v0, theta = (move(variance**0.5, 0) ** 2 for variance in (self.model.v0, self.model.theta))
        return changed(self.model, v0=v0, theta=theta)
