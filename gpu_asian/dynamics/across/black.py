"""Black's volatilities by contract, in many markets.

A parallel move of a smile, up or sideways, moves its spline in the same way. So only the wings' fades, and
the check for an arbitrage, are worked out again. A market whose smiles would need mending is not taken.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, any_in_row, counts_of, offsets_of
from gpu_asian.curves.close_knots import has_close_knots
from gpu_asian.curves.splines import WING_REACH, Piece
from gpu_asian.dynamics.across.interface import Across, Stacked, forward_ratios
from gpu_asian.dynamics.black import BlackDynamics
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.moves import UnderlyingMoves
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.smile_curves import SmileCurves, least_margins, piece_table, wing_fades
from gpu_asian.market.smile_density import SAFE_MARGIN
from gpu_asian.market.smiles import Smiles
from gpu_asian.models.surface import Smile, Surface
from gpu_asian.tables.notes import Notes
from gpu_asian.tables.sums import MONTHS_A_MARKET

_HIGHEST_VOL = 4.0  # beyond it a market is built and checked by itself
_PIECES_AT_ONCE = 1200  # whose samples stay in the processor's cache
_KNOT, _LEVEL, _SLOPE, _FADE = map(Piece._fields.index, ("knot", "level", "slope", "fade"))
_SPAN, _EXPIRY, _LEAST_VOL = -3, -2, -1


@dataclass(frozen=True, kw_only=True)
class _StackedSmiles(Smiles):
    """Each market's smiles in turn. `maturities` are those of one market."""

    def positions(self, maturities: Floats | Ints) -> Floats:
        market_ids, months = np.divmod(maturities, MONTHS_A_MARKET)
        positions: Floats = super().positions(months) + market_ids * len(self.maturities)
        return positions


class _StackedBlack(BlackDynamics):
    def assumptions(self, fixings: Fixings, terms: Ints) -> Notes:
        """No smile has an arbitrage, and the unmoved market has said the rest."""
        return {}


class BlackAcross(Across):
    """A smile that is held at its strikes reads the forward, against which it is placed."""

    def __init__(self, quotes: Quotes, name: str) -> None:
        self._quotes = quotes
        self._name = name
        dynamics = dynamics_of(quotes, name)
        assert isinstance(dynamics, BlackDynamics)
        self._dynamics = dynamics
        vol = dynamics.model.vol
        self.reads_forward = isinstance(vol, Surface) and any(map(self._stays, vol.smiles))

    def _stays(self, smile: Smile) -> bool:
        sticky = self._quotes.sticky
        return sticky == "strike" if sticky else smile.strikes is not None

    @cached_property
    def _splines(self) -> tuple[Floats, Ints]:
        """The live smiles' `piece_table`, and (smiles + 1,) offsets into it."""
        smiles = self._dynamics.smiles
        assert smiles is not None
        assert smiles.quotes is not None
        points = list(map(smiles.quotes.points, range(len(smiles.indices))))
        expiries = smiles.quotes.expiries.tolist()
        table = piece_table(
            (own.logs, own.vols, expiry) for own, expiry in zip(points, expiries, strict=True)
        )
        return table, offsets_of([len(own.logs) + 1 for own in points])

    def _moves_in_parallel(self, smiles: Smiles) -> bool:
        """Whether what is added to a smile's quotes is just added to its spline."""
        if smiles.quotes is None or smiles.curves is None:
            return True
        return not any(
            smile.deltas or has_close_knots(np.diff(smiles.quotes.points(index).logs).tolist())
            for index, smile in enumerate(smiles.quotes.smiles)
        )

    def _moved_splines(self, log_ratios: Floats, vol_moves: Floats) -> tuple[Floats, Flags]:
        """(fields, moves, pieces) the table after (moves, smiles) changes, and (moves,) which are sound."""
        table, offsets = self._splines
        piece_counts = counts_of(offsets)
        moved = table[:, None].repeat(len(vol_moves), axis=1)
        moved[_KNOT] -= log_ratios.repeat(piece_counts, axis=1)
        moved[[_LEVEL, _LEAST_VOL]] += vol_moves.repeat(piece_counts, axis=1)
        for wings, outwards in ((offsets[:-1], -1.0), (offsets[1:] - 1, 1.0)):
            wing = moved[:, :, wings]
            fades = wing_fades(wing[_KNOT], wing[_LEVEL], outwards * wing[_SLOPE], wing[_EXPIRY])
            moved[_FADE][:, wings] = fades
            moved[_SPAN][:, wings] = outwards * WING_REACH * fades
        pieces = moved.reshape(len(table), -1)
        runs = np.array_split(pieces, max(pieces.shape[1] // _PIECES_AT_ONCE, 1), axis=1)
        margins = np.concatenate([least_margins(run) for run in runs]).reshape(moved.shape[1:])
        sound = (margins >= SAFE_MARGIN) & (moved[_LEAST_VOL] > 0) & (moved[_LEVEL] < _HIGHEST_VOL)
        return moved[: len(Piece._fields)], sound.all(axis=1)

    def stacked(self, moves: UnderlyingMoves) -> Stacked | None:
        smiles = self._dynamics.smiles
        if smiles is None or not smiles.by_contract or moves.vols.relative.any():
            return None
        if moves.vols.absolute.any() and not self._moves_in_parallel(smiles):
            return None
        vol_moves = moves.vols.of_quotes(np.array(smiles.indices)).absolute + np.zeros(len(smiles.indices))
        first_vols = smiles.first_vols + vol_moves
        log_ratios = np.zeros(first_vols.shape)
        if self.reads_forward and smiles.quotes:
            by_strike = np.array(list(map(self._stays, smiles.quotes.smiles)))
            months = smiles.maturities[by_strike].astype(np.int64)
            log_ratios[:, by_strike] = np.log(forward_ratios(self._quotes, self._name, months, moves.prices))
        taken = ~any_in_row((first_vols <= 0) | (first_vols >= _HIGHEST_VOL) | ~np.isfinite(log_ratios))
        curves = None
        if smiles.curves and taken.any():
            pieces, sound = self._moved_splines(log_ratios[taken], vol_moves[taken])
            taken[taken] = sound
            quote_counts = (counts_of(self._splines[1]) - 1).tolist() * int(sound.sum())
            curves = SmileCurves.of_sound_pieces(quote_counts, pieces[:, sound].reshape(len(pieces), -1))
        if not taken.any():
            return None
        dynamics = _StackedBlack(self._quotes, self._name)
        dynamics.smiles = _StackedSmiles(
            by_contract=True,
            maturities=smiles.maturities,
            indices=smiles.indices,
            first_vols=first_vols[taken].ravel(),
            curves=curves,
        )
        return Stacked(dynamics, taken)
