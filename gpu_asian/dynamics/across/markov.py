"""The Markov-functional model's stored smiles, in many markets.

A move refits every smile, which takes far longer than the prices do. A smile's refit depends only on its own
forward and volatility, so it is interpolated between refits on a fixed lattice in those two. A node is fitted
when a move first needs it, and no market's maps depend on which others are asked for.
"""

from functools import cached_property

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, any_in_row
from gpu_asian.dynamics.across.interface import Across, Stacked, forward_ratios
from gpu_asian.dynamics.markov_functional import MarkovDynamics
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.moves import UnderlyingMoves
from gpu_asian.market.quotes import Quotes
from gpu_asian.models.markov_functional import KNOT_COUNT
from gpu_asian.models.surface import Surface
from gpu_asian.tables.notes import Notes

# Between nodes: in the log of the forward, as a share of the contract's deviation; and in the log of its
# volatility at the money.
_PRICE_GAP = 0.2
_VOL_GAP = 0.12
_WIDEST_PRICE_GAP = 0.06
# Beyond these a refit is no longer smooth in the move, and is not interpolated.
_FURTHEST_PRICE = 0.18
_FURTHEST_VOL = 0.3
_LEAST_DEVIATION = 1e-3
_LEAST_LOCAL_VOL = 1e-6
_STENCIL = np.arange(-1, 3)


def _cubic_stencils(positions: Floats) -> tuple[Ints, Floats]:
    """(..., 4) the whole numbers around each position, and their weights in Lagrange's cubic."""
    below = np.floor(positions)
    x = positions - below
    weights = [
        -x * (x - 1) * (x - 2) / 6,
        (x + 1) * (x - 1) * (x - 2) / 2,
        -(x + 1) * x * (x - 2) / 2,
        (x + 1) * x * (x - 1) / 6,
    ]
    return below.astype(np.int64)[..., None] + _STENCIL, np.stack(weights, axis=-1)


class _StackedMarkov(MarkovDynamics):
    """`tables` is (markets, stored contracts, 33)."""

    tables: Floats

    def _weights(self, months: Ints, maturities: Floats) -> tuple[Floats, Ints]:
        return self.maps.weights_in_markets(self.tables, months, maturities)

    def assumptions(self, fixings: Fixings, terms: Ints) -> Notes:
        """The unmoved market has said it all."""
        return {}


class MarkovAcross(Across):
    """Its smiles stay at their strikes, and so read the forward, unless they are sticky by moneyness."""

    def __init__(self, quotes: Quotes, name: str, *, interpolated: bool) -> None:
        self._quotes = quotes
        self._name = name
        dynamics = dynamics_of(quotes, name)
        assert isinstance(dynamics, MarkovDynamics)
        self._maps = dynamics.maps
        model = dynamics.model
        has_smiles = isinstance(model.vol, Surface) or model.log_vols is not None
        self.reads_forward = has_smiles and quotes.sticky != "moneyness"
        self.interpolates = interpolated and model.log_vols is not None
        self._nodes: dict[tuple[int, int, int], Floats] = {}

    @cached_property
    def _levels(self) -> tuple[Ints, Floats, Floats]:
        """(stored contracts,) each one's month, its volatility at the money, and its deviation."""
        vols = self._maps.implied_vols()
        months = np.array(list(vols), dtype="datetime64[M]").view(np.int64)
        at_the_money = np.array(list(vols.values()))
        return months, at_the_money, at_the_money * np.sqrt(self._maps.stored_maturities())

    def _price_gaps(self) -> Floats:
        return np.minimum(_PRICE_GAP * self._levels[2], _WIDEST_PRICE_GAP)

    def _refitted(self, contracts: Ints, log_ratios: Floats, log_vol_ratios: Floats) -> Floats:
        """(refits, 33) the far ones take many more steps, and so are fitted apart."""
        vol_moves = self._levels[1][contracts] * np.expm1(log_vol_ratios)
        log_vols = np.empty((len(contracts), KNOT_COUNT))
        is_far = np.maximum(abs(log_ratios), abs(log_vol_ratios)) > _FURTHEST_PRICE
        for alike in (is_far, ~is_far):
            if alike.any():
                log_vols[alike] = self._maps.moved_smiles(
                    contracts[alike], np.exp(log_ratios[alike]), vol_moves[alike]
                )
        return log_vols

    def _at_nodes(self, nodes: Ints) -> Floats:
        """(nodes, 33) local volatilities, from (nodes, 3) contracts, and steps in price and in volatility."""
        keys: list[tuple[int, int, int]] = list(map(tuple, nodes.tolist()))
        missing = [key for key in keys if key not in self._nodes]
        if missing:
            contracts, price_steps, vol_steps = np.array(missing).T
            log_ratios = price_steps * self._price_gaps()[contracts]
            log_vols = self._refitted(contracts, log_ratios, vol_steps * _VOL_GAP)
            self._nodes.update(zip(missing, np.exp(log_vols), strict=True))
        return np.array([self._nodes[key] for key in keys])

    def _interpolated(self, contracts: Ints, log_ratios: Floats, log_vol_ratios: Floats) -> Floats:
        """As `_refitted`. A map's log price is linear in its local volatilities, and smooth in the move."""
        price_steps, price_weights = _cubic_stencils(log_ratios / self._price_gaps()[contracts])
        vol_steps, vol_weights = _cubic_stencils(log_vol_ratios / _VOL_GAP)
        weights = price_weights[:, :, None] * vol_weights[:, None]
        smile_ids, by_price, by_vol = np.nonzero(weights)
        nodes = np.column_stack(
            [contracts[smile_ids], price_steps[smile_ids, by_price], vol_steps[smile_ids, by_vol]]
        )
        from_zero = nodes - nodes.min(axis=0)
        codes = np.ravel_multi_index(tuple(from_zero.T), tuple(from_zero.max(axis=0) + 1))
        _, firsts, node_ids = np.unique(codes, return_index=True, return_inverse=True)
        terms = self._at_nodes(nodes[firsts])[node_ids] * weights[weights != 0][:, None]
        local_vols = np.add.reduceat(terms, smile_ids.searchsorted(np.arange(len(contracts))))
        log_vols: Floats = np.log(np.maximum(local_vols, _LEAST_LOCAL_VOL))
        return log_vols

    def stacked(self, moves: UnderlyingMoves) -> Stacked | None:
        if not self.interpolates:
            return None
        months, vols, deviations = self._levels
        log_vol_ratios = np.log(moves.vols.applied(vols) / vols)
        log_ratios = np.zeros(log_vol_ratios.shape)
        if self.reads_forward:
            log_ratios = np.log(forward_ratios(self._quotes, self._name, months, moves.prices))
        taken = ~any_in_row(~np.isfinite(log_ratios + log_vol_ratios))
        if not taken.any() or not deviations.min() > _LEAST_DEVIATION:
            return None
        log_ratios = log_ratios[taken]
        log_vol_ratios = log_vol_ratios[taken]
        contracts = np.broadcast_to(np.arange(len(months)), log_ratios.shape)
        is_near = (abs(log_ratios) <= _FURTHEST_PRICE) & (abs(log_vol_ratios) <= _FURTHEST_VOL)
        dynamics = _StackedMarkov(self._quotes, self._name)
        dynamics.tables = np.empty((*log_ratios.shape, KNOT_COUNT))
        for smiles, log_vols_of in ((is_near, self._interpolated), (~is_near, self._refitted)):
            if smiles.any():
                dynamics.tables[smiles] = log_vols_of(
                    contracts[smiles], log_ratios[smiles], log_vol_ratios[smiles]
                )
        return Stacked(dynamics, taken)
