"""What counts as a volatility, and the variance that a curve of implied ones stands for."""

from collections.abc import Collection
from datetime import date

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.curves.curve import Curve, knots_of, require_within
from gpu_asian.curves.interpolation import interpolate
from gpu_asian.errors import InputError

HIGHEST_VOL = 10.0  # above this, it is a percentage typed as a number


def require_volatility(vol: float | Curve, field: str = "vol") -> None:
    """Refuses a negative volatility, or one that was surely meant as a percentage."""
    cure = "Give a volatility of zero or more as a decimal: 0.28 is 28%."
    require_within(field, vol, 0.0, HIGHEST_VOL, cure, decimal=True)


def are_volatilities(vols: Collection[float]) -> bool:
    """Whether `require_volatility` would take them all. This is much quicker than asking it of each."""
    ordered = sorted(vols)  # quicker than min and max, since sorting compares floats as floats
    return ordered[0] >= 0.0 and ordered[-1] <= HIGHEST_VOL


def require_linear_variance(vol: float | Curve) -> None:
    """Refuses an interpolation that would be ignored."""
    if isinstance(vol, Curve) and vol.interpolation != "linear":
        problem = "a curve of implied volatility is always linear in total variance"
        raise InputError("vol.interpolation", problem, "Remove this field.")


def total_variances(vol: Curve, today: date | None) -> tuple[Floats, Floats]:
    """Today and the curve's later knots, and the total variance at each."""
    knots = knots_of(vol, today)
    ahead = knots > 0
    times = np.concatenate([[0.0], knots[ahead]])
    variances = np.concatenate([[0.0], (np.square(vol.values) * knots)[ahead]])
    falls = np.flatnonzero(variances[1:] < variances[:-1] * (1 - 1e-12))
    if falls.size:
        i = int(falls[0])
        lowest = np.sqrt(variances[i] / times[i + 1])
        raise InputError(
            f"vol.values[{i + np.count_nonzero(~ahead)}]",
            f"total variance falls from {variances[i]:.6g} to {variances[i + 1]:.6g}, which is an arbitrage",
            f"Raise this volatility above {lowest:.6g}, or lower the one before it.",
        )
    return times, np.maximum.accumulate(variances)


def implied_clock(vol: float | Curve, times: Floats, today: date | None) -> Floats:
    """The total variance at each time."""
    if not isinstance(vol, Curve):
        return vol**2 * times
    knots, variances = total_variances(vol, today)
    flat = vol.values[-1] ** 2 * times
    if len(knots) == 1:
        return flat
    linear = interpolate(knots, variances, "linear", extrapolate=True).at(times)
    return linear if vol.extrapolate else np.where(times > knots[-1], flat, linear)
