"""The curve model of Schwartz and Smith (2000), written for futures."""

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.base.values import changed
from gpu_asian.dynamics.drivers import Driver, DriverTerms
from gpu_asian.dynamics.gradients import DriverGradient, ModelGradient, by_one_vol
from gpu_asian.dynamics.interface import Dynamics, VolMove, VolQuote
from gpu_asian.models.black import TwoFactor


def _faded(rate: float, times: Floats) -> Floats:
    """The integral of exp(-rate s) from 0 to each time."""
    return -np.expm1(-rate * times) / rate if rate > 1e-100 else times


class _TwoFactorDriver(Driver):
    def __init__(self, model: TwoFactor) -> None:
        self._model = model
        second_factor = model.short_vol * model.long_vol > 0 and abs(model.correlation) < 1
        self.independent_contracts = second_factor and model.mean_reversion > 0

    def knots(self, horizon: float) -> Floats:
        return np.arange(0.0, horizon, 0.5 / max(self._model.mean_reversion, 0.5))

    def vols(self, terms: DriverTerms, nodes: Floats) -> Floats:
        model = self._model
        years_left = np.maximum(terms.maturities[:, :, None] - nodes[:, None], 0.0)
        short = model.short_vol * np.exp(-model.mean_reversion * years_left)
        shared = model.long_vol + model.correlation * short
        vols: Floats = np.hypot(shared, np.sqrt(1 - model.correlation**2) * short)
        return vols

    def covariance(self, terms: DriverTerms) -> Floats:
        """If term i fixes first, at t, it is level_i + slope_i exp(-mean_reversion (T_j - t))."""
        model, times, speed = self._model, terms.times, self._model.mean_reversion
        own_short = model.short_vol * np.exp(-speed * np.maximum(terms.maturities - times, 0.0))
        mixed = model.correlation * model.long_vol * _faded(speed, times)
        levels = model.long_vol**2 * times + mixed * own_short
        slopes = model.short_vol * (mixed + own_short * _faded(2 * speed, times))
        ordered: Floats = np.maximum(terms.maturities[:, None] - times[:, :, None], 0.0)
        ordered *= -speed
        np.exp(ordered, out=ordered)
        ordered *= slopes[:, :, None]
        ordered += levels[:, :, None]
        return np.where(times[:, :, None] <= times[:, None], ordered, ordered.swapaxes(1, 2))


class TwoFactorDynamics(Dynamics[TwoFactor]):
    """Vega moves the volatility of a contract at its expiry, by moving both factors in proportion."""

    obeys_sticky = True

    def driver(self) -> Driver:
        return _TwoFactorDriver(self.model)

    def pull_back(self, gradient: DriverGradient) -> ModelGradient | None:
        return by_one_vol(gradient, self._vol_at_expiry())

    def forwards_shape_paths(self) -> bool:
        return False

    def _vol_at_expiry(self) -> float:
        short, long = self.model.short_vol, self.model.long_vol
        return float(max(short**2 + 2 * self.model.correlation * short * long + long**2, 0.0) ** 0.5)

    def vol_quotes(self) -> list[VolQuote]:
        return [VolQuote(self._vol_at_expiry())]

    def with_vols(self, move: VolMove) -> TwoFactor:
        model, vol = self.model, self._vol_at_expiry()
        if not vol:
            return changed(model, long_vol=move(model.long_vol, 0))
        growth = move(vol, 0) / vol
        return changed(model, short_vol=model.short_vol * growth, long_vol=model.long_vol * growth)

    def own_correlation(self) -> float:
        return self.model.correlation
