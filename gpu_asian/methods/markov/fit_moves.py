"""Reads a map's Black volatilities, and refits it after its forward or those volatilities have moved."""

import numpy as np

from gpu_asian.base.arrays import Floats, any_of
from gpu_asian.methods.european import black_time_values
from gpu_asian.methods.markov.fit import implied_deviations
from gpu_asian.methods.markov.fit_prices import MapOptions, Pieces
from gpu_asian.methods.markov.fit_smiles import LEAST_DEVIATION, followed, smile_prices
from gpu_asian.methods.markov.maps import lognormal_log_vols, mapped, weights_of
from gpu_asian.methods.smile_shapes import PILLAR_CALL_DELTAS, call_deltas, pillar_shares

_DRIVERS = np.linspace(-4.0, 4.0, 33)  # at which the strikes lie
_CLOSER = 10  # than quotes are followed, since these have no noise
_LEAST_VALUE = 1e-8  # of the forward's deviation; the tables give a smaller price no relative accuracy
_MOST_VALUE = 0.9  # of Black's upper bound, which a price that can be negative breaks at low strikes
_STEPS_FOR_A_BUMP, _STEPS_FOR_A_SCENARIO, _STEPS_FOR_A_SHOCK = 3, 12, 30
_LEAST_SHOCK = 0.21  # of a volatility or of the forward: just beyond the default ladder
_LARGEST_BUMP = 0.02  # of a volatility, or of the forward's deviation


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
        self._values = self._options.values(log_vols)[0].reshape(count, -1)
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

    def _lognormal(self, deviations: Floats) -> Floats:
        vols = deviations[:, 0] / np.sqrt(self._shares * self._maturities)
        return lognormal_log_vols(vols, self._maturities, self._shift)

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
        options = self._options.at_strikes(moneyness.ravel())
        twists = abs(moves - moves[:, :1]).max(axis=1)
        vol_sizes = np.maximum(abs(changes[:, 0]), twists) / self.deviations[:, 0]
        sizes = np.maximum(vol_sizes, abs(forward_ratios - 1) / self.deviations[:, 0])
        log_vols = followed(options, prices, prior, _STEPS_FOR_A_BUMP)
        for excesses, steps in (
            (sizes / _LARGEST_BUMP - 1, _STEPS_FOR_A_SCENARIO),
            (np.maximum(vol_sizes, abs(forward_ratios - 1)) / _LEAST_SHOCK - 1, _STEPS_FOR_A_SHOCK),
        ):
            if excesses.max() > 0:
                far = followed(options, prices, prior, steps)
                blend = excesses.clip(0.0, 1.0)[:, None]  # which keeps the result smooth in the move
                log_vols += blend * blend * (3 - 2 * blend) * (far - log_vols)
        return np.where(sizes[:, None] > 0, log_vols - np.log(lives_left)[..., None] / 2, self._log_vols)
