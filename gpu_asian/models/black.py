"""Black's model: lognormal futures, all driven by one factor."""

from datetime import date
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from gpu_asian.arrays import Floats
from gpu_asian.curves.curve import Curve, NumberOrCurve, knots_of
from gpu_asian.curves.interpolation import interpolate
from gpu_asian.errors import InputError
from gpu_asian.models.volatility import require_volatility
from gpu_asian.values import Value


class Black(Value):
    """Lognormal prices."""

    kind: Literal["black"] = "black"
    vol: NumberOrCurve
    """Implied volatility (0.28 is 28%), or a curve of it by expiry, linear in total variance."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_volatility(self.vol)
        if isinstance(self.vol, Curve) and self.vol.interpolation != "linear":
            raise InputError(
                "vol.interpolation",
                "a Black volatility curve is always linear in total variance",
                "Remove this field.",
            )
        return self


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


def variance_clock(model: Black, times: Floats, today: date | None) -> Floats:
    """The variance of the log price at each time."""
    if not isinstance(model.vol, Curve):
        return model.vol**2 * times
    knots, variances = total_variances(model.vol, today)
    flat = model.vol.values[-1] ** 2 * times
    if len(knots) == 1:
        return flat
    linear = interpolate(knots, variances, "linear", extrapolate=True).at(times)
    return linear if model.vol.extrapolate else np.where(times > knots[-1], flat, linear)
