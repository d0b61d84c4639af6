"""Reads a map's Black volatilities, and refits it after its forward or those volatilities have moved."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, any_of, places_of
from gpu_asian.methods.european import black_time_values
from gpu_asian.methods.markov.fit import (
    ROUGHNESS,
    Prices,
    black_strike_slopes,
    black_vegas,
    damping,
    implied_deviations,
)
from gpu_asian.methods.markov.fit_prices import MapOptions, Pieces
from gpu_asian.methods.markov.fit_smiles import LEAST_DEVIATION, followed, smile_prices
from gpu_asian.methods.markov.maps import lognormal_log_vols, lognormal_slopes, mapped, weights_of
from gpu_asian.methods.smile_shapes import PILLAR_CALL_DELTAS, call_deltas, pillar_shares

_DRIVERS = np.linspace(-4.0, 4.0, 33)  # at which the strikes lie
_CLOSER = 10  # than quotes are followed, since these have no noise
_LEAST_VALUE = 1e-8  # of the forward's deviation; the tables give a smaller price no relative accuracy
_MOST_VALUE = 0.9  # of Black's upper bound, which a price that can be negative breaks at low strikes
_BUMP_DAMPING = 3.0
_CORRECTIONS = 2  # each makes a small move right to one more order
_STEPS_FOR_A_SCENARIO, _STEPS_FOR_A_SHOCK = 12, 30
_LEAST_SHOCK = 0.21  # of a volatility or of the forward: just beyond the default ladder
_LARGEST_BUMP = 0.02  # of a volatility, or of the forward's deviation


class _Linearised(NamedTuple):
    """The normal equations of a refit, where nothing has moved yet and so every error is 0.

    Attributes:
        jacobians: (maps, strikes, 33) of the errors, by the log volatilities.
        by_deviation, by_forward: (maps, strikes) of each error, by its own deviation and the forward's log.
        gains: (maps, 33, strikes) minus these times any errors is the step that mends them.
    """

    jacobians: Floats
    by_deviation: Floats
    by_forward: Floats
    gains: Floats


class _Refit(NamedTuple):
    """(maps, strikes) the moneyness and the prices after a move, and (maps, 33) the prior."""

    moneyness: Floats
    prices: Prices
    prior: Floats


def _smoothed(excesses: Floats) -> Floats:
    """From 0 to 1 as these are, with no slope at either end."""
    shares: Floats = excesses.clip(0.0, 1.0)
    return shares * shares * (3 - 2 * shares)


class MapSmiles:
    """The smiles of some maps, at strikes that span each one's own law.

    Args:
        expiries, shares: (maps,) when the options expire, and the share of the driver's variance that has
            come by then. By default they expire at the maturities.

    Attributes:
        moneyness, deviations: (maps, strikes) the first strike is at the money.
        readable: (maps, strikes) whether Black has a volatility for the price.
    """

    def __init__(
        self,
        log_vols: Floats,
        maturities: Floats,
        shift: float,
        expiries: Floats | None = None,
        shares: Floats | None = None,
    ) -> None:
        self._log_vols = log_vols
        self._maturities = maturities
        self._shift = shift
        count = len(maturities)
        self._expiries = maturities if expiries is None else expiries
        self._shares = np.ones(count) if shares is None else shares
        drivers = np.sqrt(self._shares)[:, None] * _DRIVERS
        quantiles = mapped(weights_of(log_vols, maturities, shift), drivers, self._shares)[0]
        positive = np.hstack([np.ones((count, 1), dtype=bool), quantiles > 0])
        self.moneyness = np.where(positive, np.hstack([np.ones((count, 1)), quantiles]), 1.0)
        pieces = Pieces.of_contracts(maturities, self._shares)
        map_of_option = np.arange(count).repeat(len(_DRIVERS) + 1)
        self._options = MapOptions(pieces, map_of_option, self.moneyness.ravel(), shift)
        self._exercise = self._options.exercise(log_vols)
        self._values = self._options.time_values(self._exercise).reshape(count, -1)
        lowest = _LEAST_VALUE * np.maximum(self._values[:, :1], LEAST_DEVIATION)
        highest = _MOST_VALUE * np.minimum(self.moneyness, 1.0)
        self.readable = positive & (lowest < self._values) & (self._values < highest)
        self.deviations = implied_deviations(self.moneyness, np.clip(self._values, lowest, highest))

    def vols(self) -> Floats:
        """(maps,) at the money."""
        return self.deviations[:, 0] / np.sqrt(self._expiries)

    def _call_deltas(self) -> Floats:
        return call_deltas(np.log(self.moneyness), self.deviations)

    def pillar_vols(self) -> Floats:
        """(maps, pillars) at `PILLAR_DELTAS`, along straight lines between the strikes that can be read."""
        deviations = np.repeat(self.deviations[:, :1], len(PILLAR_CALL_DELTAS), axis=1)
        for line, deltas in enumerate(self._call_deltas()):
            strikes = np.flatnonzero(self.readable[line])
            strikes = strikes[deltas[strikes].argsort()]
            if strikes.size:
                deviations[line] = np.interp(
                    PILLAR_CALL_DELTAS, deltas[strikes], self.deviations[line, strikes]
                )
        vols: Floats = deviations / np.sqrt(self._expiries)[:, None]
        return vols

    def _at_strikes(self, vol_moves: Floats) -> Floats:
        """(maps, strikes or 1) from the moves at the pillars."""
        parallel = vol_moves[:, :1]
        if not any_of(vol_moves != parallel):
            return parallel
        twists: Floats = (pillar_shares(self._call_deltas()) * (vol_moves - parallel)[:, None]).sum(axis=2)
        return parallel + twists

    def _life_vols(self, deviations: Floats) -> Floats:
        vols: Floats = deviations[:, 0] / np.sqrt(self._shares * self._maturities)
        return vols

    def _lognormal(self, deviations: Floats) -> Floats:
        return lognormal_log_vols(self._life_vols(deviations), self._maturities, self._shift)

    @cached_property
    def _linearised(self) -> _Linearised:
        moneyness, deviations, exercise = self.moneyness, self.deviations, self._exercise
        precisions = self.readable * _CLOSER / smile_prices(moneyness, deviations, deviations[:, :1]).noises
        slopes = self._options.slopes(exercise, exercise.integrals).reshape(*moneyness.shape, -1)
        jacobians = slopes * precisions[:, :, None]
        transposed = jacobians.swapaxes(1, 2)
        normal = transposed @ jacobians + ROUGHNESS + damping(np.zeros(1), _BUMP_DAMPING)
        chances = exercise.integrals[:, 0].reshape(moneyness.shape)
        return _Linearised(
            jacobians=jacobians,
            by_deviation=-precisions * black_vegas(moneyness, deviations),
            by_forward=precisions * moneyness * (chances + black_strike_slopes(moneyness, deviations)),
            gains=np.linalg.solve(normal, transposed).astype(np.float64, copy=False),
        )

    def slopes(self) -> Floats:
        """(maps, pillars + 1, 33) of `moved`, by each pillar's volatility and last by the forward's log."""
        linear = self._linearised
        changes = pillar_shares(self._call_deltas()) * np.sqrt(self._expiries)[:, None, None]
        by_level = lognormal_slopes(self._life_vols(self.deviations), self._maturities, self._shift)
        priors = (by_level / self.deviations[:, :1])[:, :, None] * changes[:, :1]
        errors = linear.jacobians @ priors + linear.by_deviation[:, :, None] * changes
        by_pillar = priors - linear.gains @ errors
        by_forward = -linear.gains @ linear.by_forward[:, :, None]
        return np.concatenate([by_pillar, by_forward], axis=2).swapaxes(1, 2)

    def _after_bump(self, refit: _Refit, forward_ratios: Floats, changes: Floats) -> Floats:
        """A step by the linearised equations, and then corrections for what they leave out."""
        linear = self._linearised
        errors = linear.by_deviation * changes + linear.by_forward * np.log(forward_ratios)[:, None]
        errors = errors[:, :, None] + linear.jacobians @ (refit.prior - self._log_vols)[:, :, None]
        steps = -linear.gains @ errors
        expected = errors + linear.jacobians @ steps
        predicted = refit.prior + steps[:, :, 0]
        options = self._options.at_strikes(refit.moneyness.ravel())
        corrections = np.zeros(steps.shape)
        for _ in range(_CORRECTIONS):
            exercise = options.exercise(predicted + corrections[:, :, 0])
            errors = refit.prices.errors(options.time_values(exercise).reshape(self._values.shape))[0]
            corrections = -linear.gains @ (errors[:, :, None] - expected - linear.jacobians @ corrections)
        corrected: Floats = predicted + corrections[:, :, 0]
        return corrected

    def _after_steps(self, refit: _Refit, maps: Ints, steps: int) -> Floats:
        """(some maps, 33)"""
        options = self._options.at_strikes(refit.moneyness.ravel())
        if len(maps) < len(self._shares):
            pieces = Pieces.of_contracts(self._maturities[maps], self._shares[maps])
            map_of_option = np.arange(len(maps)).repeat(self.moneyness.shape[1])
            options = MapOptions(pieces, map_of_option, refit.moneyness[maps].ravel(), self._shift)
        return followed(options, Prices(*(field[maps] for field in refit.prices)), refit.prior[maps], steps)

    def moved(self, forward_ratios: Floats, vol_moves: Floats, lives_left: Floats | float = 1.0) -> Floats:
        """(maps, 33) log volatilities under which each strike keeps its Black volatility, plus the move.

        They are for maturities that are `lives_left` times these maps' own.

        Args:
            vol_moves: (maps, pillars) at `PILLAR_DELTAS`; or (maps, 1), or (maps,), at every strike.
        """
        moves = self._at_strikes(vol_moves.reshape(len(vol_moves), -1))
        moves = moves * np.sqrt(self._expiries * lives_left)[:, None]
        changes = moves + self.deviations * (np.sqrt(lives_left) - 1)[..., None]
        deviations = np.maximum(self.deviations + changes, LEAST_DEVIATION)
        moneyness = self.moneyness / forward_ratios[:, None]
        prices = smile_prices(moneyness, deviations, deviations[:, :1])
        # What Black's formula lacks of the model's price is added back, so that no move changes nothing.
        lack = self._values - black_time_values(1.0, self.moneyness, self.deviations)
        prices = prices._replace(
            values=np.maximum(prices.values + np.where(self.readable, lack, 0.0), 0.0),
            noises=np.where(self.readable, prices.noises / _CLOSER, np.inf),
        )

        prior = self._log_vols + (self._lognormal(deviations) - self._lognormal(self.deviations))
        refit = _Refit(moneyness, prices, prior)
        twists = abs(moves - moves[:, :1]).max(axis=1)
        vol_sizes = np.maximum(abs(changes[:, 0]), twists) / self.deviations[:, 0]
        sizes = np.maximum(vol_sizes, abs(forward_ratios - 1) / self.deviations[:, 0])

        # The three ways are blended, which keeps the result smooth in the move.
        of_shock = _smoothed(np.maximum(vol_sizes, abs(forward_ratios - 1)) / _LEAST_SHOCK - 1)
        of_scenario = (1 - of_shock) * _smoothed(sizes / _LARGEST_BUMP - 1)
        of_bump = 1 - of_shock - of_scenario
        log_vols = np.zeros(prior.shape)
        bumped = sizes < 2 * _LARGEST_BUMP
        if any_of(bumped):
            with np.errstate(all="ignore"):  # the other maps' may overflow
                near = self._after_bump(refit, forward_ratios, deviations - self.deviations)
            log_vols[bumped] = of_bump[bumped, None] * near[bumped]
        for shares, steps in ((of_scenario, _STEPS_FOR_A_SCENARIO), (of_shock, _STEPS_FOR_A_SHOCK)):
            maps = places_of(shares > 0)
            if maps.size:
                log_vols[maps] += shares[maps, None] * self._after_steps(refit, maps, steps)
        return np.where(sizes[:, None] > 0, log_vols - np.log(lives_left)[..., None] / 2, self._log_vols)
