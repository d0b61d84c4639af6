"""The first-order Greeks of cells that have a gradient. What that does not reach is left to differences."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.pricing.greeks.directions import point_keys, smile_key
from gpu_asian.pricing.greeks.gradients import Column, Slopes
from gpu_asian.pricing.greeks.measures import POINT, Measurer
from gpu_asian.pricing.greeks.risks import Bucketed

GREEKS = frozenset(
    {
        "delta",
        "vega",
        "fx_delta",
        "delta_by_contract",
        "vega_by_expiry",
        "vega_by_quote",
        "skew_by_expiry",
        "curvature_by_expiry",
        "correlation",
    }
)
"""Those that a gradient serves."""


@dataclass(frozen=True)
class GradientMeasurer(Measurer):
    """Its cells are all that the slopes cover."""

    slopes: Slopes

    def figures(self, greeks: Collection[str], payments: Floats, factors: Floats) -> dict[str, Floats]:
        figures = super().figures(set(greeks) - {"delta"}, payments, factors)
        if "delta" not in greeks:
            return figures
        deltas = self.slopes.by_shift(self.resolved.section.sums.underlyings)[:, self.cells]
        return {"delta": deltas * factors + 0.0} | figures

    def parallel_delta(self, name: str) -> Floats:
        return self.slopes.by_shift([name])[:, self.cells]

    def contract_deltas(self, name: str, months: list[str]) -> Iterator[Column]:
        return self.slopes.by_contract(name)

    def vol_slope(
        self, directions: Mapping[str, Floats], *, quick: bool = False, share: float = 1.0
    ) -> Floats:
        if not self.slopes.has_vols(directions):
            return super().vol_slope(directions, quick=quick, share=share)
        slopes = [self.slopes.along(name, direction) for name, direction in directions.items()]
        figures: Floats = POINT * np.sum(slopes, axis=0)[:, self.cells]
        return figures

    def by_smile(
        self, name: str, direction: Floats, slope: Callable[[Measurer, Mapping[str, Floats]], Floats]
    ) -> Iterator[Bucketed]:
        if not self.slopes.has_vols([name]):
            yield from super().by_smile(name, direction, slope)
            return
        quotes = dynamics_of(self.quotes, name).vol_quotes()
        for place, cells, figures in self.slopes.by_smile(name, direction):
            yield Bucketed(smile_key(name, quotes[place]), cells, POINT * figures)

    def quote_vegas(self, name: str) -> Iterator[Bucketed]:
        if not self.slopes.has_vols([name]):
            yield from super().quote_vegas(name)
            return
        key_of = point_keys(dynamics_of(self.quotes, name))
        for place, cells, figures in self.slopes.by_quote(name):
            yield Bucketed(key_of(place), cells, POINT * figures)

    def correlation_slope(self, pair: tuple[str, str], correlation: float) -> Floats:
        slopes = self.slopes.by_correlation(pair) if pair[0] != pair[1] else None
        return super().correlation_slope(pair, correlation) if slopes is None else slopes[:, self.cells]
