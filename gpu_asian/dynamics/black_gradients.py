"""Takes a gradient back to a volatility in any of Black's forms."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import cast

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, any_of, distinct, offsets_of
from gpu_asian.base.pauses import pause
from gpu_asian.curves.curve import Curve, knots_of
from gpu_asian.dynamics.black import BlackDynamics
from gpu_asian.dynamics.gradients import (
    CurveReads,
    DriverGradient,
    Entries,
    LinearGradient,
    ModelGradient,
    by_one_vol,
)
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.smile_weights import quote_weights
from gpu_asian.market.smiles import Smiles

_STEP = 1e-7  # of a volatility, of the log of a strike, or of a forward


def _clock_gradient(
    gradient: DriverGradient, knots: Floats, variances: Floats, *, extrapolate: bool
) -> Floats:
    """(cells, knots) by the total variance at each knot. Two prices have the variance of the earlier.

    Args:
        knots, variances: (knots,) all above zero, and (cells or 1, knots).
        extrapolate: Beyond the last knot the last line goes on. Otherwise the volatility is flat there.
    """
    times, by_log_covariance = gradient.times, gradient.by_log_covariance
    assert times is not None
    assert by_log_covariance is not None
    by_log_variance = np.einsum(
        "cij,cij->ci", by_log_covariance, 1 + np.sign(times[:, None] - times[:, :, None])
    )
    edges = np.append(0.0, knots)
    later = np.minimum(knots.searchsorted(times), len(knots) - 1) + 1
    earlier = later - 1 if extrapolate else np.where(times > knots[-1], 0, later - 1)
    shares = (times - edges[earlier]) / (edges[later] - edges[earlier])
    at_edges = np.pad(np.broadcast_to(variances, (len(times), len(knots))), [(0, 0), (1, 0)])
    lines = np.arange(len(times))[:, None]
    own_variances = (1 - shares) * at_edges[lines, earlier] + shares * at_edges[lines, later]
    by_variance = np.where(times > 0, by_log_variance / own_variances, 0.0)
    by_edge = np.zeros(at_edges.shape)
    np.add.at(by_edge, (lines, earlier), by_variance * (1 - shares))
    np.add.at(by_edge, (lines, later), by_variance * shares)
    return by_edge[:, 1:]


def _curve_gradient(gradient: DriverGradient, vol: Curve, today: date | None) -> ModelGradient | None:
    """By each knot of a curve of implied volatility."""
    knots = knots_of(vol, today)
    [ahead] = np.nonzero(knots > 0)
    if gradient.times is None or not ahead.size:
        return None
    vols, knots = np.array(vol.values)[ahead], knots[ahead]
    by_variance = _clock_gradient(gradient, knots, vols**2 * knots, extrapolate=vol.extrapolate)
    return LinearGradient(Entries(np.broadcast_to(ahead, by_variance.shape), by_variance * 2 * vols * knots))


@dataclass(frozen=True)
class _SmileGradient(ModelGradient):
    """Each part is a difference of the smiles alone, which all move at once since none reads another.

    Attributes:
        smile_ids, logs, by_vol: (cells, readings) among the live smiles, where, and the derivative by that.
        groups: How many the readings are for. They are in runs of one for each group.
    """

    name: str
    smiles: Smiles
    smile_ids: Ints
    logs: Floats
    by_vol: Floats
    groups: int

    @cached_property
    def _vols(self) -> Floats:
        return self.smiles.at(self.smile_ids, self.logs)

    def _changes(self, quotes: Quotes, key: str, move: Callable[[], Quotes]) -> Floats:
        """Every piece of a gradient makes the same moves, so each is kept under its key."""
        moved = cast(BlackDynamics, dynamics_of(quotes.built(key, self.name, move), self.name)).smiles
        assert moved is not None
        return self.by_vol * (moved.at(self.smile_ids, self.logs) - self._vols)

    def by_log_moneyness(self) -> Floats:
        slopes = (self.smiles.at(self.smile_ids, self.logs + _STEP) - self._vols) / _STEP
        by_group: Floats = (self.by_vol * slopes).reshape(len(slopes), -1, self.groups).sum(axis=1)
        return by_group

    def by_forward(self, quotes: Quotes) -> CurveReads | None:
        placed = self.smiles.quotes
        assert placed is not None
        if dynamics_of(quotes, self.name).sticky() == "moneyness":
            return None
        step = _STEP * float(np.min(placed.forwards, initial=1e6, where=placed.forwards > 0))
        changes = self._changes(quotes, "shifted", lambda: quotes.shifted([self.name], step))
        return CurveReads(placed.contracts, placed.expiries, Entries(self.smile_ids, changes / step))

    def along(self, quotes: Quotes, direction: Floats) -> Entries:
        def move() -> Quotes:
            model = dynamics_of(quotes, self.name).with_vol_moves(_STEP * direction)
            return quotes.with_underlyings("model", {self.name: model})

        changes = self._changes(quotes, f"along {hash(direction.tobytes())}", move)
        return Entries(np.array(self.smiles.indices)[self.smile_ids], changes / _STEP)

    def by_quote(self, quotes: Quotes) -> Entries:
        smiles = self.smiles
        assert smiles.quotes is not None
        offsets = offsets_of([quote.size for quote in dynamics_of(quotes, self.name).vol_quotes()])
        read = distinct(self.smile_ids.ravel()).tolist()
        most = max(len(smiles.quotes.smiles[smile].vols) for smile in read)
        columns = np.zeros((*self.logs.shape, most), dtype=np.int64)
        values = np.zeros(columns.shape)
        for smile in read:
            pause()
            own, first = self.smile_ids == smile, offsets[smiles.indices[smile]]
            weights = quote_weights(smiles.quotes, smile, self.logs[own])
            columns[own] = first + np.minimum(np.arange(most), weights.shape[1] - 1)
            values[own, : weights.shape[1]] = self.by_vol[own, None] * weights
        return Entries(columns.reshape(len(columns), -1), values.reshape(len(columns), -1))


def _by_contract(gradient: DriverGradient, smiles: Smiles) -> tuple[Ints, Floats, Floats]:
    """The readings of `_SmileGradient`. A contract that is not quoted reads those on either side."""
    logs, positions = gradient.log_moneyness, smiles.positions(gradient.months)
    vols = smiles.of_contracts(gradient.months, logs)
    by_vol = np.where(vols > 0, gradient.by_log_deviation / vols, 0.0)
    earlier = positions.astype(np.int64)
    shares = positions - earlier
    if not any_of(shares):
        return earlier, logs, by_vol
    smile_ids = np.hstack([earlier, earlier + (shares > 0)])
    return smile_ids, np.hstack([logs, logs]), np.hstack([by_vol * (1 - shares), by_vol * shares])


def _by_expiry(gradient: DriverGradient, smiles: Smiles) -> tuple[Ints, Floats, Floats]:
    """Likewise. Where total variance would fall, a knot reads the earlier smile that holds it up."""
    logs, expiries = gradient.log_moneyness[:, :1], smiles.maturities
    quoted = smiles.total_variances(logs[:, 0])
    variances = np.maximum.accumulate(quoted, axis=1)
    smile_ids = np.maximum.accumulate(np.where(quoted < variances, 0, np.arange(len(expiries))), axis=1)
    by_variance = _clock_gradient(gradient, expiries, variances, extrapolate=False)
    by_vol = by_variance * 2 * np.sqrt(variances * expiries[smile_ids])
    return smile_ids, np.broadcast_to(logs, smile_ids.shape), by_vol


def black_gradient(dynamics: BlackDynamics, gradient: DriverGradient) -> ModelGradient | None:
    """As `Dynamics.pull_back`."""
    vol, smiles = dynamics.model.vol, dynamics.smiles
    if isinstance(vol, Curve):
        return _curve_gradient(gradient, vol, dynamics.today)
    if smiles is None:
        return by_one_vol(gradient, cast(float, vol))
    if not smiles.by_contract and gradient.times is None:
        return None
    smile_ids, logs, by_vol = (_by_contract if smiles.by_contract else _by_expiry)(gradient, smiles)
    if smiles.curves:
        return _SmileGradient(dynamics.name, smiles, smile_ids, logs, by_vol, gradient.months.shape[1])
    if any(quote.size > 1 for quote in dynamics.vol_quotes()):
        return None  # a flat smile is read anywhere, which will not do once one of its quotes has moved
    return LinearGradient(Entries(np.array(smiles.indices)[smile_ids], by_vol))
