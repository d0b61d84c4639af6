"""Fourier integrals from zero to infinity, of transforms that may decay very slowly.

They are taken on panels that double in length, by Filon's idea: the smooth part is a Legendre series on
each, and its product with the oscillation is integrated exactly. All frequencies share the panels.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gpu_asian.base.arrays import Complexes, Floats

Integrands = Callable[[Floats], tuple[Complexes, Complexes]]
"""From (panels, points) u: a logarithm that is continuous in u, and (integrands, panels, points) factors.

Each integrand is the exponential of the one times one of the others.
"""

_POINTS = 24
_GAUSS_REACH = 12.0  # radians in half a panel that the plain Gauss rule still integrates to rounding
_MOST_HALVINGS = 24
_MOST_PANELS = 160
_AT_ONCE = 256


@cache
def _rule() -> tuple[Floats, Floats, Floats]:
    """Gauss's points and weights, and the matrix from values there to Legendre coefficients."""
    points, weights = np.polynomial.legendre.leggauss(_POINTS)
    to_series = np.linalg.inv(np.polynomial.legendre.legvander(points, _POINTS - 1)).T
    return points, weights, to_series.astype(np.float64)


def points_of(middles: Floats, halves: Floats) -> Floats:
    """(panels, points) Gauss's points."""
    points: Floats = middles[:, None] + halves[:, None] * _rule()[0]
    return points


def weights_of(middles: Floats, halves: Floats, slopes: Floats | float, rates: Floats) -> Complexes:
    """(rates, panels, points) what the smooth part at each point adds to the integral with exp(i rate u)."""
    from scipy.special import spherical_jn  # slow to import

    points, gauss, to_series = _rule()
    turns = (rates[:, None] + slopes) * halves
    weights: Complexes = np.exp(1j * turns[:, :, None] * points) * gauss
    if (fast := abs(turns) > _GAUSS_REACH).any():
        # The integral of P_n(x) exp(i t x) over -1..1 is 2 i^n j_n(t).
        orders, t = np.arange(_POINTS), turns[fast][:, None]
        exact = 2 * 1j**orders * np.sign(t) ** orders * spherical_jn(orders, abs(t))
        weights[fast] = np.einsum("fn,pn->fp", exact, to_series)  # a matrix product's bits vary with its size
    weights *= (halves * np.exp(1j * rates[:, None] * middles))[:, :, None]
    return weights


@dataclass(frozen=True, slots=True, kw_only=True)
class Panels:
    """Each integrand at each panel's points u, as `smooth` * exp(i `slopes` (u - `middles`)).

    Attributes:
        errors: (integrands,) of the integrals at any rate, but for what lies beyond the last panel.
    """

    middles: Floats
    halves: Floats
    slopes: Floats
    smooth: Complexes
    errors: Floats

    def derivatives(self) -> "Panels":
        """Whose integrals are the derivatives of these in the rate. Their errors are not known."""
        factors = 1j * points_of(self.middles, self.halves)
        return replace(self, smooth=self.smooth * factors, errors=self.errors * np.nan)

    def integrals(self, rates: Floats) -> Floats:
        """(integrands, rates) the real part of each one's integral with exp(i rate u)."""
        parts = []
        for some in np.array_split(rates, len(rates) // _AT_ONCE + 1):
            weights = weights_of(self.middles, self.halves, self.slopes, some)
            parts.append([(weights * each).real.sum(axis=(1, 2)) for each in self.smooth])
        return np.concatenate(parts, axis=1)


def panels_of(integrands: Integrands, edges: Floats, tolerance: float) -> Panels:
    """Halves the panels between these edges until each holds every integrand to the tolerance.

    An integrand may have a pole at zero that its real part lacks, for rates that turn little in the
    first panel.
    """
    points, _, to_series = _rule()
    middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    kept, count = [], 0
    for halvings in range(_MOST_HALVINGS + 1):
        u = points_of(middles, halves)
        logs, factors = integrands(u)
        slopes = (logs[:, -1] - logs[:, 0]).imag / (u[:, -1] - u[:, 0])
        smooth = np.exp(logs - 1j * (slopes * halves)[:, None] * points) * factors
        errors = 2 * halves / middles * abs(smooth * u @ to_series[:, -2:]).sum(axis=2)
        rough = (errors > tolerance).any(axis=0)
        rough &= halvings < _MOST_HALVINGS and count + len(rough) + rough.sum() <= _MOST_PANELS
        kept.append((middles[~rough], halves[~rough], slopes[~rough], smooth[:, ~rough], errors[:, ~rough]))
        if not rough.any():
            break
        count, halves = count + (~rough).sum(), np.tile(halves[rough] / 2, 2)
        middles = np.tile(middles[rough], 2) + halves * np.repeat([-1, 1], rough.sum())
    middles, halves, slopes, smooth, errors = (
        np.concatenate(each, axis=min(each[0].ndim - 1, 1)) for each in zip(*kept, strict=True)
    )
    return Panels(middles=middles, halves=halves, slopes=slopes, smooth=smooth, errors=errors.sum(axis=1))
