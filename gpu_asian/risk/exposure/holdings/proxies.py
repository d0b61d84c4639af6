"""Bachelier's values as a first guess, so that a regression has no kink or jump left to find."""

from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.methods.european import bachelier_time_values, normal_cdf

_NEAREST_SHARE = 0.15  # of the pilot's paths, which give the deviation at a strike
_SCORES = np.array([-5, -3, -2.25, -1.5, -1, -0.6, -0.2, 0.2, 0.6, 1, 1.5, 2.25, 3, 5])
_FAR = 1e6  # deviations


class Proxy(NamedTuple):
    """A broken line in the mean of what some options are on, for each set.

    Attributes:
        values: (sets, nodes)
        time_values: (nodes,) of all the options, as if each had been bought.
    """

    nodes: Floats
    values: Floats
    time_values: Floats

    @classmethod
    def of(
        cls,
        means: Floats,
        outcomes: Floats,
        strikes: Floats,
        signs: Floats,
        weights: Floats,
        *,
        digital: bool,
    ) -> "Proxy":
        """From a pilot's (paths,) means and outcomes, and (sets, strikes) weights."""
        order = means.argsort(kind="stable")
        surprises = np.append(0.0, abs(outcomes - means)[order].cumsum())
        count = max(int(_NEAREST_SHARE * len(means)), 1)
        if np.ptp(means) == 0:
            count = len(means)
        firsts = (means[order].searchsorted(strikes) - count // 2).clip(0, len(means) - count)
        deviations = np.sqrt(np.pi / 2) * (surprises[firsts + count] - surprises[firsts]) / count
        deviations = np.maximum(deviations, 1e-10 * (abs(strikes) + abs(means).max()) + 1e-100)
        nodes = np.unique(strikes[:, None] + deviations[:, None] * _SCORES)
        reach = _FAR * deviations.max() + np.ptp(means)
        nodes = np.concatenate([[nodes[0] - reach], nodes, [nodes[-1] + reach]])
        scores = signs[:, None] * (nodes - strikes[:, None]) / deviations[:, None]
        bells = np.where(abs(scores) < 4, bachelier_time_values(scores, 1.0), 0.0)
        if digital:
            values = np.where(abs(scores) < 4, normal_cdf(scores), scores > 0)
            bells = np.where(abs(scores) < 4, scores * np.exp(-(scores**2) / 2), 0.0) * signs[:, None]
        else:
            values = deviations[:, None] * (np.maximum(scores, 0.0) + bells)
        return cls(nodes, weights @ values, abs(weights).sum(axis=0) @ bells)

    def at(self, means: Floats) -> tuple[Floats, Floats, Floats]:
        """(sets, paths) its values and their slopes, and (paths,) `time_values`."""
        pieces = (self.nodes.searchsorted(means) - 1).clip(0, len(self.nodes) - 2)
        nearer = np.maximum(pieces, 1)  # the first node is too far off to count from
        slopes = (np.diff(self.values) / np.diff(self.nodes)).take(pieces, axis=1)
        distances = means - self.nodes[nearer]
        values = self.values.take(nearer, axis=1) + slopes * distances
        bends = (np.diff(self.time_values) / np.diff(self.nodes))[pieces]
        return values, slopes, self.time_values[nearer] + bends * distances
