"""The square-root model of Fusai, Marena and Roncoroni (2008), fitted to the forward curve.

The spot price follows dS = (F'/F) S dt + sigma(t) sqrt(S) dW, so X = S / F has the variance clock
v(t) = integral of sigma^2 / F. A futures price is F(0, T) X(t).
"""

from datetime import date
from math import inf
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from gpu_asian.arrays import Floats
from gpu_asian.curves.curve import NumberOrCurve, function_of, require_within
from gpu_asian.curves.interpolation import TimeFunction, constant
from gpu_asian.curves.quadrature import integrate_from_today
from gpu_asian.errors import InputError
from gpu_asian.models.volatility import require_volatility
from gpu_asian.values import Value


class SquareRoot(Value):
    """A spot price whose variance is proportional to its level. Give `sigma` or `vol`."""

    _not_available = frozenset({"mean_reversion", "jumps"})

    kind: Literal["square_root"] = "square_root"
    sigma: NumberOrCurve | None = None
    """The coefficient in sigma(t) sqrt(S) dW."""
    vol: NumberOrCurve | None = None
    """The instantaneous volatility at the forward (0.28 is 28%): sigma(t) = vol(t) sqrt(F(0, t))."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.sigma is None) == (self.vol is None):
            raise InputError("vol", "the model takes either vol or sigma", "Give exactly one of the two.")
        if self.vol is not None:
            require_volatility(self.vol)
        if self.sigma is not None:
            require_within("sigma", self.sigma, 0.0, inf, "Give zero or more: about vol * sqrt(forward).")
        return self


def variance_clock(model: SquareRoot, times: Floats, today: date | None, forward: TimeFunction) -> Floats:
    """v at each time. It is NaN once a curve has left the model: sigma below zero, or F not above it."""
    level = constant(1.0) if model.sigma is None else forward
    size = function_of(model.vol or model.sigma or 0.0, today)
    knots = np.concatenate([size.knots, level.knots])

    def rate(at: Floats) -> Floats:
        sizes, levels = size.at(at), level.at(at)
        return np.where((sizes > -1e-12) & (levels > 0), sizes**2 / levels, np.nan)

    if size.flat and level.flat:
        return rate(np.zeros(1)) * times
    return integrate_from_today(rate, knots, times)
