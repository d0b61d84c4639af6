"""The exponential Lévy models."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, places_of, row_totals
from gpu_asian.base.values import changed
from gpu_asian.dynamics.gradients import Gradient
from gpu_asian.dynamics.interface import Dynamics, VolMove, VolQuote
from gpu_asian.dynamics.one_factor import OneFactorLaw, read_clock
from gpu_asian.errors import InputError
from gpu_asian.market.fixings import Fixings
from gpu_asian.methods.fourier_recursion.shapes import (
    levy_cumulants,
    relative_peak_widths,
    resting_values,
    stretched_calls,
)
from gpu_asian.methods.gradients import DifferentiateOptions
from gpu_asian.methods.laws import Law
from gpu_asian.methods.shapes import ROUGH_FIT, Shapes
from gpu_asian.models.levy import Levy
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Batch

_NARROWEST_PEAK = 0.01  # of the deviation, for a Greek's step
_NARROWEST_SPIKE = 1e-7
_NO_FINITE_MEAN = InputError(
    "average.weights",
    "they add up to more than 1, and under this model such a power has no finite mean",
    "Give weights that add up to 1.",
    "outside_model",
)


class _LevyLaw(OneFactorLaw):
    @cached_property
    def _peak_widths(self) -> Floats:
        return relative_peak_widths(self.rows)

    def spikes(self) -> tuple[Floats, Floats]:
        deviations = super().shapes(skewed=False).deviations
        widths = deviations * np.maximum(self._peak_widths, _NARROWEST_SPIKE)
        return self.floors + self.scales * resting_values(self.rows), widths

    def stretched_values(
        self, rows: Ints, batches: Sequence[Batch], moneyness: Floats, stretches: Floats
    ) -> Floats:
        return stretched_calls(self.rows, rows, moneyness, stretches)

    def shapes(self, *, skewed: bool) -> Shapes:
        shapes = super().shapes(skewed=skewed)
        widths = shapes.deviations * np.sqrt(np.maximum(self._peak_widths, _NARROWEST_PEAK))
        return shapes._replace(widths=widths, doubts=np.full(len(widths), ROUGH_FIT))

    def cumulants(self, row: int) -> Floats:
        cumulants: Floats = levy_cumulants(self.rows, row) * self.scales[row] ** np.arange(1, 5)
        cumulants[0, 0] = self.forwards[row]
        return cumulants


class LevyDynamics(Dynamics[Levy]):
    """The clock is the model's equivalent variance.

    Vega moves `vol`. In a model that has none it moves the root of that variance, by scaling the `activity`.
    """

    predictable_vega = False
    variance_cure = "Give times in years, and make large rises rarer: the forward may be close to infinite."

    def law(self, fixings: Fixings) -> Law:
        sums, model = fixings.sums, self.model
        fault = model.forward_fault()  # a move of `vol` can cross the bound
        if fault:
            raise InputError(f"{self.field}.model.{fault.field}", fault.problem, fault.cure, "outside_model")
        faults = {}
        if sums.powers is not None:
            powers = row_totals(sums.rows, sums.powers * sums.ahead, len(sums))
            faults = dict.fromkeys(places_of(powers >= model.moment_bounds()[1]).tolist(), _NO_FINITE_MEAN)
        rate = model.equivalent_variance()
        variances = read_clock(sums, lambda times: rate * times)
        return _LevyLaw(
            fixings, self, "independent_returns", variances, fixings.prices, levy=model, faults=faults
        )

    def law_gradients(
        self, law: Law, fixings: Fixings, payoffs: Payoffs, differentiate: DifferentiateOptions
    ) -> Iterable[Gradient]:
        from gpu_asian.dynamics.levy_gradients import levy_gradients  # a price need not wait for it

        assert isinstance(law, OneFactorLaw)
        return levy_gradients(self, law, fixings, payoffs, differentiate)

    def has_jumps(self) -> bool:
        return True

    def forwards_shape_paths(self) -> bool:
        return False

    def vol_quotes(self) -> list[VolQuote]:
        if self.model.activity is None:
            return super().vol_quotes()
        return [VolQuote(self.model.equivalent_variance() ** 0.5)]

    def with_vols(self, move: VolMove) -> Levy:
        activity = self.model.activity
        if activity is None:
            return super().with_vols(move)
        vol = move(self.model.equivalent_variance() ** 0.5, 0)
        unit_variance = changed(self.model, **{activity: 1.0}).equivalent_variance()
        return changed(self.model, **{activity: vol**2 / unit_variance})
