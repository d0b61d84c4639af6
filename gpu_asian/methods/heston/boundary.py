"""The exact value of Y - K, paid where L is past a boundary, for a `HestonRow`.

It is the option itself on a geometric mean, and otherwise a lower bound that is very close to the option
(Curran 1994; Fusai and Kyriakou 2016), and so a control variate. Gil-Pelaez's formula gives it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpu_asian.base.arrays import Complexes, Floats
from gpu_asian.methods.european import ROUNDING
from gpu_asian.methods.heston.fourier import Panels, panels_of
from gpu_asian.methods.heston.rows import HestonRow
from gpu_asian.methods.heston.transform import log_transform, tilted_sum
from gpu_asian.methods.options import from_here_on

_TOLERANCE = 1e-12  # of each panel
_FURTHEST = 100.0  # of a boundary from zero, so that the first panel, with its pole, turns little
_EDGES = np.append(0.0, 2.0 ** np.arange(-3, 56))
_PROBES = np.sinh(np.linspace(-3.0, 3.0, 25))  # in deviations
_LEAST_DENSITY = 1e-7
_SOUND = 1e-5  # error, over the deviation


def _transforms(row: HestonRow, u: Floats) -> tuple[Complexes, Complexes]:
    """log E[exp(i u L)], and E[Y exp(i u L)] over that."""
    given, s = (row.model, row.lengths, row.loadings), 1j * u.ravel()
    if row.shares.any():
        logs, ratios = tilted_sum(*given, row.shares, s)
    else:
        logs, ratios = log_transform(*given, np.zeros(len(row.lengths)), s), np.zeros_like(s)
    if row.gain:
        ratios += row.gain * np.exp(log_transform(*given, from_here_on(row.powers), s) - logs)
    return logs.reshape(u.shape), ratios.reshape(u.shape)


@dataclass(frozen=True, slots=True)
class BoundaryLaw:
    """The integrands of P(L > b) and E[Y; L > b], each less half its whole, and the errors of those."""

    row: HestonRow
    panels: Panels
    errors: Floats

    @classmethod
    def of(cls, row: HestonRow) -> Self:
        """The panels reach as far as the transforms matter."""
        logs, ratios = _transforms(row, _EDGES[1:])
        tails = np.nan_to_num(np.exp(logs.real) * np.maximum(abs(ratios), 1.0))
        count = min(int(np.flatnonzero(tails > _TOLERANCE / 10).max(initial=0)) + 2, len(tails))

        def integrands(u: Floats) -> tuple[Complexes, Complexes]:
            logs, ratios = _transforms(row, u)
            return logs, np.array([np.ones_like(ratios), np.nan_to_num(ratios)]) / (1j * np.pi * u)

        panels = panels_of(integrands, _EDGES[: count + 1], _TOLERANCE)
        return cls(row, panels, panels.errors + tails[count - 1] + 20 * ROUNDING)

    @property
    def sound(self) -> bool:
        """It is not where L can all but stop at one value, as when the variance dies before L has moved."""
        return bool(self.errors.max() < _SOUND * self.row.deviation)

    def first_order(self, levels: Floats) -> Floats:
        """L where Y is at these levels, to first order."""
        places = np.log(np.maximum(levels, 1e-300)) if self.row.positive else levels - self.row.centre
        return np.clip(places, -_FURTHEST, _FURTHEST)

    def boundaries(self, strikes: Floats) -> Floats:
        """Where Y's mean, given L, is the strike. That is the best boundary, but any other is still sound."""
        row, places = self.row, self.first_order(strikes)
        if not row.lognormal:
            probes = row.deviation * _PROBES - row.loadings @ row.variances / 2
            probes = probes[abs(probes) < _FURTHEST]
            densities, masses = self.panels.derivatives().integrals(-probes)
            if (sound := densities * row.deviation > _LEAST_DENSITY).any():
                levels = np.maximum.accumulate(self.first_order(masses[sound] / densities[sound]))
                places += np.interp(places, levels, probes[sound] - levels)
        return np.clip(places, -_FURTHEST, _FURTHEST)

    def values(self, strikes: Floats, boundaries: Floats, signs: Floats) -> tuple[Floats, Floats]:
        """E[sign (Y - K); sign L > sign b], and its error."""
        chances, masses = self.panels.integrals(-boundaries)
        values = signs * (self.row.centre + self.row.drift - strikes) / 2 + masses - strikes * chances
        errors = self.errors[1] + abs(strikes) * self.errors[0]
        # So far out that the sum is all rounding, as it is for a strike of a million times the forward.
        return np.where(abs(values) > errors, values, 0.0), errors
