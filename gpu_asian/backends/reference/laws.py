"""The transform of a square-root sum, by the recursion of Fusai, Marena and Roncoroni (2008)."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_asian.backends.interface import InversionJob
from gpu_asian.backends.inversion_gradient import InversionGradientJob
from gpu_asian.base.arrays import Floats, Ints

_SOURCES_AT_ONCE = 32


@dataclass(frozen=True, slots=True)
class Laws:
    """Some rows, the last interval first, padded to one length with intervals that do nothing.

    Attributes:
        weights, c, growth: (intervals, rows, 1) as `Interval` in the kernels.
        sources: For each interval, (sources, 2) as `Source`. Only a lone row has any.
    """

    weights: Floats
    c: Floats
    growth: Floats
    sources: list[Floats]

    def exponent(self, rows: Ints, z: NDArray[Any], least: Floats | None = None) -> NDArray[Any]:
        """(rows, points) -log E[exp(-z X)]. For real z, `least` is lowered to the smallest denominator."""
        a, b = np.zeros_like(z), np.zeros_like(z)
        steps = self.weights[:, rows], self.c[:, rows], self.growth[:, rows], self.sources
        for weight, c, growth, sources in zip(*steps, strict=True):
            a += z * weight
            if least is not None:
                np.minimum(least, 1 + a * np.maximum(c, sources[:, 0].max(initial=0.0)), out=least)
            for first in range(0, len(sources), _SOURCES_AT_ONCE):
                spread, mass = sources[first : first + _SOURCES_AT_ONCE].T[:, :, None, None]
                b += a * np.cumsum(mass / (1 + a * spread), axis=0)[-1]  # cumsum adds in a fixed order
            a *= growth / (1 + a * c)
        return np.asarray(a + b)

    def mean_and_variance(self) -> tuple[Floats, Floats]:
        """(rows,) each."""
        mean, slope, curvature, variance = np.zeros((4, *self.weights.shape[1:]))
        for weight, c, growth, sources in zip(self.weights, self.c, self.growth, self.sources, strict=True):
            mean, slope = mean + weight, slope + weight
            if sources.size:
                variance += curvature * sources[:, 1].sum() + 2 * slope**2 * sources.prod(axis=1).sum()
            curvature = growth * (curvature + 2 * slope**2 * c)
            slope = slope * growth
        return mean[:, 0], (variance + curvature)[:, 0]


def laws_of(job: InversionJob | InversionGradientJob, first: int, last: int) -> Laws:
    """Rows `first` to `last` of a job."""
    start, stop = job.row_intervals[first], job.row_intervals[last]
    counts = np.diff(job.row_intervals[first : last + 1])
    padded = np.zeros((last - first, counts.max(), 3))
    padded[np.arange(counts.max()) < counts[:, None]] = job.intervals[start:stop]
    weights, c, growth = padded.T[:, ::-1, :, None]
    edges = job.interval_sources[start : start + counts.max() + 1].tolist()
    return Laws(weights, c, growth, [job.sources[a:b] for a, b in pairwise(edges)][::-1])
