"""Exponential Lévy models. Each is its cumulant function, and nothing else in the package tells them apart.

Every forward is F(0, T) exp(L(t) - t kappa(1)), where E[exp(z L(t))] = exp(t kappa(z)). The characteristic
exponent is psi(u) = kappa(i u).
"""

from abc import abstractmethod
from math import gamma, inf, isfinite, log, sqrt
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gpu_asian.base.arrays import Complexes, Floats
from gpu_asian.base.values import Number
from gpu_asian.curves.curve import require_within
from gpu_asian.errors import InputError
from gpu_asian.models.parameters import ModelParameters

_HIGHEST_VOL = 5.0
_Rate = Annotated[Number, Field(gt=0, le=1e6)]
_UpRate = Annotated[Number, Field(le=1e6)]  # `forward_fault` holds it from below, and names the bound
_Intensity = Annotated[Number, Field(ge=0, le=1e4)]


def _log1p(z: Complexes) -> Complexes:
    """NumPy's own loses the digits of a small complex number."""
    squared_size_less_one = z.real * (2 + z.real) + z.imag**2
    near_one = squared_size_less_one > -0.5
    log_squared_size = np.log1p(np.where(near_one, squared_size_less_one, 0.0))
    if not near_one.all():
        log_squared_size = np.where(near_one, log_squared_size, 2 * np.log(abs(1 + z)))
    logarithm: Complexes = log_squared_size / 2 + 1j * np.arctan2(z.imag, 1 + z.real)
    return logarithm


def _expm1_over(power: float, z: Complexes) -> Complexes:
    """(exp(power z) - 1) / power, and its limit at 0."""
    return np.expm1(power * z) / power if abs(power) > 1e-100 else z


def _no_forward(field: str, bound: str, given: str) -> InputError:
    problem = f"the forward exists only if {bound}, and here {given}"
    return InputError(field, problem, "Make large rises rarer, so that the price has a finite mean.")


class Levy(ModelParameters):
    """A model whose log returns are independent, and depend only on the length of time.

    Attributes:
        activity: If it has no `vol`, the field that kappa is proportional to.
    """

    activity: ClassVar[str | None] = None

    @abstractmethod
    def cumulant(self, z: Complexes) -> Complexes:
        """kappa(z), for complex z whose real part is within the `moment_bounds`.

        It has no term for a drift, so any atom or spike of L(t) is at 0.
        """

    @abstractmethod
    def moment_bounds(self) -> tuple[float, float]:
        """E[exp(p L)] is finite for p between these."""

    def forward_fault(self) -> InputError | None:
        """Why the price has no finite mean, if it has none."""
        return None

    def ripple_spacing(self) -> float:
        """If its jumps are so alike that the law has a row of narrow peaks, their distance apart. Else 0."""
        return 0.0

    def decay_bound(self, z: Complexes) -> Floats:
        """At least the real part of kappa(z), and never rising with the size of Im z."""
        return self.cumulant(z).real

    def real_cumulant(self, power: float) -> float:
        """kappa at one real number."""
        return float(self.cumulant(np.array([power], dtype=complex))[0].real)

    def equivalent_variance(self) -> float:
        """A year's variance in the Black model that gives the price's square root the same mean."""
        with np.errstate(all="ignore"):
            return max(4 * self.real_cumulant(1.0) - 8 * self.real_cumulant(0.5), 0.0)

    def large_jumps(self) -> tuple[float, float]:
        """About the size of the jumps that make the kurtosis, and how many a year has."""
        # The second and fourth cumulants, with each path weighted by its root price, by Cauchy's integral.
        lowest, highest = self.moment_bounds()
        radius = min(0.5 - lowest, highest - 0.5, 2.0) / 2
        series = np.fft.fft(self.cumulant(0.5 + radius * np.exp(2j * np.pi * np.arange(32) / 32))).real / 32
        second = 2 * series[2] / radius**2
        fourth = 24 * series[4] / radius**4
        if not fourth > 1e-9 * second > 0:
            return 0.0, 0.0
        return min(sqrt(fourth / second), 1.0), second**2 / fourth

    @model_validator(mode="after")
    def _check(self) -> Self:
        for field in ("vol", "jump_vol"):
            if field in type(self).model_fields:
                cure = "Give it as a decimal: 0.28 is 28%."
                require_within(field, getattr(self, field), 0.0, _HIGHEST_VOL, cure, decimal=True)
        fault = self.forward_fault()
        if fault:
            raise fault
        if not isfinite(self.equivalent_variance()):
            raise InputError("kind", "these parameters give a variance that overflows", "Check their scale.")
        return self


class Merton(Levy):
    """Merton's (1976) diffusion with normal jumps in the log price."""

    kind: Literal["merton"] = "merton"
    vol: Number
    """Of the diffusion. It may be 0."""
    intensity: _Intensity
    """Jumps a year."""
    jump_mean: Annotated[Number, Field(ge=-10, le=10)]
    """The mean of a jump in the log price."""
    jump_vol: Number
    """Its standard deviation."""

    def _log_jump_transform(self, z: Complexes) -> Complexes:
        return z * (self.jump_mean + self.jump_vol**2 / 2 * z)

    def cumulant(self, z: Complexes) -> Complexes:
        diffusion: Complexes = self.vol**2 / 2 * z * z
        if not self.intensity:
            return diffusion
        total: Complexes = diffusion + self.intensity * np.expm1(self._log_jump_transform(z))
        return total

    def moment_bounds(self) -> tuple[float, float]:
        return -inf, inf

    def ripple_spacing(self) -> float:
        return abs(self.jump_mean) if abs(self.jump_mean) > 2 * self.jump_vol else 0.0

    def decay_bound(self, z: Complexes) -> Floats:
        jumps = self.intensity * np.expm1(self._log_jump_transform(z).real)
        bound: Floats = self.vol**2 / 2 * (z * z).real + jumps
        return bound


class Kou(Levy):
    """Kou's (2002) diffusion with exponential jumps, up and down, in the log price."""

    kind: Literal["kou"] = "kou"
    vol: Number
    """Of the diffusion. It may be 0."""
    intensity: _Intensity
    """Jumps a year."""
    up_probability: Annotated[Number, Field(ge=0, le=1)]
    """The chance that a jump is upward."""
    up_rate: _UpRate
    """One over the mean upward jump. It must be above 1."""
    down_rate: _Rate
    """One over the mean downward jump."""

    def cumulant(self, z: Complexes) -> Complexes:
        total: Complexes = self.vol**2 / 2 * z * z
        rises = self.intensity * self.up_probability
        falls = self.intensity - rises
        if rises:
            total = total + rises * z / (self.up_rate - z)
        if falls:
            total = total - falls * z / (self.down_rate + z)
        return total

    def moment_bounds(self) -> tuple[float, float]:
        rises = self.intensity * self.up_probability
        return -self.down_rate if rises < self.intensity else -inf, self.up_rate if rises else inf

    def forward_fault(self) -> InputError | None:
        if self.up_rate > 0 and self.moment_bounds()[1] > 1:
            return None
        return _no_forward("up_rate", "up_rate > 1", f"it is {self.up_rate:g}")


class NormalInverseGaussian(Levy):
    """Barndorff-Nielsen's (1997) normal inverse Gaussian process."""

    activity = "delta"

    kind: Literal["nig"] = "nig"
    alpha: _Rate
    """How fast the tails fall. It must be above both |beta| and |beta + 1|."""
    beta: Number
    """The skew: negative for a heavier lower tail."""
    delta: Annotated[Number, Field(ge=0, le=1e6)]
    """The scale, a year."""

    def cumulant(self, z: Complexes) -> Complexes:
        lowest, highest = self.moment_bounds()
        roots = np.sqrt((highest - z) * (z - lowest)) + sqrt(-highest * lowest)
        total: Complexes = self.delta * z * (2 * self.beta + z) / roots
        return total

    def moment_bounds(self) -> tuple[float, float]:
        return -self.alpha - self.beta, self.alpha - self.beta

    def forward_fault(self) -> InputError | None:
        given = f"alpha is {self.alpha:g} and beta is {self.beta:g}"
        if self.alpha <= self.beta + 1:
            return _no_forward("alpha", "alpha > |beta + 1|", given)
        if self.alpha <= -self.beta:
            return InputError("alpha", f"the model needs alpha > |beta|, and here {given}", "Raise alpha.")
        return None


class VarianceGamma(Levy):
    """Madan, Carr and Chang's (1998) Brownian motion on a gamma clock."""

    kind: Literal["variance_gamma"] = "variance_gamma"
    vol: Number
    """Of the Brownian motion."""
    nu: Annotated[Number, Field(gt=0, le=100)]
    """The variance of the clock, a year."""
    theta: Annotated[Number, Field(ge=-100, le=100)]
    """The drift of the Brownian motion: negative for a heavier lower tail."""

    def cumulant(self, z: Complexes) -> Complexes:
        total: Complexes = -_log1p(-self.nu * z * (self.theta + self.vol**2 / 2 * z)) / self.nu
        return total

    def moment_bounds(self) -> tuple[float, float]:
        half_drift = self.nu * self.theta / 2
        spread = sqrt(half_drift**2 + self.nu * self.vol**2 / 2)
        mean_fall = spread - half_drift
        mean_rise = spread + half_drift
        return -1 / mean_fall if mean_fall > 0 else -inf, 1 / mean_rise if mean_rise > 0 else inf

    def forward_fault(self) -> InputError | None:
        growth = self.nu * (self.theta + self.vol**2 / 2)
        if growth < 1:
            return None
        return _no_forward("nu", "nu (theta + vol^2 / 2) < 1", f"that is {growth:g}")


class Cgmy(Levy):
    """Carr, Geman, Madan and Yor's (2002) tempered stable process.

    Jumps of size x come at the rate c exp(-m x) / x^(1 + y) upward, and with g in place of m downward.
    """

    activity = "c"

    kind: Literal["cgmy"] = "cgmy"
    c: Annotated[Number, Field(ge=0, le=1e15)]
    """The overall rate of jumps."""
    g: _Rate
    """How fast the lower tail falls."""
    m: _UpRate
    """How fast the upper tail falls. It must be above 1."""
    y: Annotated[Number, Field(ge=-10, lt=2)]
    """Below 0 there are finitely many jumps, at 0 it is variance gamma, and near 2 almost a diffusion."""

    def cumulant(self, z: Complexes) -> Complexes:
        # Gamma(-y) has poles at 0 and 1, where the bracket that it multiplies vanishes. A form cancels one.
        y = self.y
        total: Complexes = np.zeros_like(z)
        for rate, shift in (self.m, -z), (self.g, z):
            log_ratio = _log1p(shift / rate)
            if y < 0.5:
                total = total - gamma(1 - y) * rate**y * _expm1_over(y, log_ratio)
            else:
                bracket = (rate + shift) * rate ** (y - 1) * _expm1_over(y - 1, log_ratio)
                bracket = bracket + shift * _expm1_over(y - 1, np.array(log(rate)))
                total = total + gamma(2 - y) / y * bracket
        return self.c * total

    def moment_bounds(self) -> tuple[float, float]:
        return -self.g, self.m

    def forward_fault(self) -> InputError | None:
        return None if self.m > 1 else _no_forward("m", "m > 1", f"it is {self.m:g}")


LEVY_MODELS: dict[str, type[Levy]] = {
    model.model_fields["kind"].default: model
    for model in (Merton, Kou, NormalInverseGaussian, VarianceGamma, Cgmy)
}
