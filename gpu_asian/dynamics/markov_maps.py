"""Gives each fixing its map under the Markov-functional model, whichever form the model has."""

from collections.abc import Mapping
from datetime import date
from functools import cached_property

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, any_of, distinct, joined_floats
from gpu_asian.base.values import changed
from gpu_asian.contracts.products import Product
from gpu_asian.dynamics.markov_smiles import BlackSmiles
from gpu_asian.market.futures import ForwardCurve
from gpu_asian.market.quotes import DAY
from gpu_asian.market.smile_quotes import listed_expiries
from gpu_asian.methods.markov.borrowing import contract_loans
from gpu_asian.methods.markov.fit_moves import MapSmiles
from gpu_asian.methods.markov.levels import at_the_money_vols, levelled
from gpu_asian.methods.markov.maps import KNOTS, weights_of
from gpu_asian.methods.markov.noise import Noise
from gpu_asian.models.markov_functional import HIGHEST_LOG_VOL, LOWEST_LOG_VOL, MarkovFunctional
from gpu_asian.tables.notes import Note, Notes, listed_by_row

_CONSTANT_MAP = np.eye(1, len(KNOTS) + 1)[0]
_MAPS_AT_ONCE = 128
_MOST_KEPT = 16
_LEAST_LIFE_LEFT = 0.1
_LEAST_SHARE = 0.5


def _distinct_maps(months: Ints, maturities: Floats) -> tuple[Ints, Ints]:
    """A term of each distinct month and maturity, and each term's place among those."""
    starts = np.ones(len(months), dtype=bool)
    starts[1:] = (months[1:] != months[:-1]) | (maturities[1:] != maturities[:-1])
    keys = months[starts] + 1j * maturities[starts]
    _, first_runs, map_of_run = np.unique(keys, return_index=True, return_inverse=True)
    return np.flatnonzero(starts)[first_runs], map_of_run[starts.cumsum() - 1]


def _unquoted(quoted: Ints, months: Ints) -> Flags:
    unquoted: Flags = quoted[np.minimum(quoted.searchsorted(months), len(quoted) - 1)] != months
    return unquoted


class MarkovMaps:
    """One underlying's. A map depends on the market alone, and not on which others are asked for."""

    def __init__(
        self,
        model: MarkovFunctional,
        forward: ForwardCurve,
        today: date | None,
        product: Product | None,
        field: str,
    ) -> None:
        self._model = model
        self._forward = forward
        self._field = f"{field}.model"
        self._seasonal = bool(product and product.seasonal)
        default_shift = product.shift if product else 0.0
        self.shift = default_shift if model.shift is None else model.shift
        self.noise = Noise(model.mean_reversion, model.long_vol_ratio)
        self._black: BlackSmiles | None = None
        self._read: dict[bytes, MapSmiles] = {}
        if model.vol is not None:
            self._black = BlackSmiles(
                model.vol, forward, today, self.noise, self.shift, self._field, seasonal=self._seasonal
            )
            self.noise = self._black.noise

    @cached_property
    def _stored(self) -> tuple[list[str], Ints, Floats]:
        """The contracts of `log_vols` in order, as text and in months from 1970, and their table."""
        log_vols = self._model.log_vols or {}
        names = sorted(log_vols)
        table = joined_floats(log_vols[name] for name in names).reshape(len(names), -1)
        return names, np.array(names, "datetime64[M]").view(np.int64), table

    def _log_vols(self, months: Ints, maturities: Floats, elapsed: float) -> Floats:
        """(maps, 33) for maturities above zero. Stored ones are as they were `elapsed` years ago."""
        if self._black:
            return self._black.log_vols(months, maturities)
        _, quoted, table = self._stored
        loans = contract_loans(quoted, months, seasonal=self._seasonal)
        log_vols = loans.mixed(table)
        borrowed = _unquoted(quoted, months)
        if any_of(borrowed):
            quoted_vols = at_the_money_vols(table, self._stored_maturities(elapsed), self.shift)
            vols = loans.mixed_vols(quoted_vols, seasonal=self._seasonal)[borrowed]
            log_vols[borrowed] = levelled(
                log_vols[borrowed], maturities[borrowed] + elapsed, self.shift, vols
            )
        return log_vols

    def _option_expiries(self, months: Ints, maturities: Floats) -> Floats:
        """When the smiles are quoted; or else the maturities, as where most variance is still to come."""
        futures = self._forward.futures
        if futures is None or futures.listing.terms.averages != "first_nearby":
            return maturities
        expiries = np.minimum(listed_expiries(futures, months.view("datetime64[M]")), maturities)
        return np.where(self.noise.shares(expiries, maturities) > _LEAST_SHARE, expiries, maturities)

    def _smiles(self, log_vols: Floats, maturities: Floats, expiries: Floats) -> MapSmiles:
        """Greeks move the same maps several times."""
        key = log_vols.tobytes() + maturities.tobytes() + expiries.tobytes()
        if len(self._read) > _MOST_KEPT:
            self._read.clear()
        shares = np.where(expiries < maturities, self.noise.shares(expiries, maturities), 1.0)
        smiles = self._read.get(key) or MapSmiles(log_vols, maturities, self.shift, expiries, shares)
        self._read[key] = smiles
        return smiles

    def _moved(
        self,
        log_vols: Floats,
        months: Ints,
        maturities: Floats,
        ratios: Floats,
        moves: Floats,
        elapsed: float,
    ) -> Floats:
        """`maturities` are from before the time `elapsed`. A smile that all but expires stays as it is."""
        lives_left = 1 - elapsed / maturities
        lives_left[lives_left < _LEAST_LIFE_LEFT] = 1.0
        if self._black and not self._black.has_smiles:
            ratios = np.ones(len(ratios))
        moving = np.flatnonzero((ratios != 1) | moves.any(axis=1) | (lives_left != 1))
        expiries = maturities if elapsed else self._option_expiries(months, maturities)
        moved = log_vols.copy()
        for first in range(0, len(moving), _MAPS_AT_ONCE):
            run = moving[first : first + _MAPS_AT_ONCE]
            moved[run] = self._smiles(log_vols[run], maturities[run], expiries[run]).moved(
                ratios[run], moves[run], lives_left[run]
            )
        return moved

    def weights(
        self,
        months: Ints,
        maturities: Floats,
        forward_ratios: Floats | float | None = None,
        vol_moves: Floats | None = None,
        elapsed: float = 0.0,
    ) -> tuple[Floats, Ints]:
        """(maps, 34) one for each distinct month and maturity, and which of them each term has.

        Args:
            forward_ratios: The maps are for forwards this many times as high, at which each strike keeps its
                Black volatility.
            vol_moves: (terms, pillars) what is added to those volatilities, as `MapSmiles.moved` takes it.
            elapsed: The years since `log_vols` were fitted, over which those volatilities are kept too.
        """
        terms, map_of_term = _distinct_maps(months.ravel(), maturities.ravel())
        live = maturities.ravel()[terms] > 0
        terms = terms[live]
        weights = np.tile(_CONSTANT_MAP, (len(live), 1))
        if terms.size:
            lives = maturities.ravel()[terms]
            contracts = months.ravel()[terms]
            log_vols = self._log_vols(contracts, lives, elapsed)
            if forward_ratios is not None or vol_moves is not None or elapsed:
                ratios = np.broadcast_to(1.0 if forward_ratios is None else forward_ratios, months.shape)
                moves = np.zeros((len(terms), 1)) if vol_moves is None else vol_moves[terms]
                log_vols = self._moved(
                    log_vols, contracts, lives + elapsed, ratios.ravel()[terms], moves, elapsed
                )
            weights[live] = weights_of(log_vols, lives, self.shift)
        return weights, map_of_term.reshape(months.shape)

    def _stored_maturities(self, elapsed: float = 0.0) -> Floats:
        """An expired contract may still lend its smile."""
        assert self._forward.futures is not None  # the market has checked this
        expiries = self._forward.futures.expiries(self._stored[1].view("datetime64[M]"))
        return np.maximum(expiries + elapsed, DAY)

    def rough_vols(self) -> dict[str, float]:
        """As `implied_vols`, but quicker, and on the last trading days."""
        names, _, table = self._stored
        vols = at_the_money_vols(table, self._stored_maturities(), self.shift)
        return dict(zip(names, vols.tolist(), strict=True))

    def _stored_smiles(self) -> MapSmiles:
        _, months, table = self._stored
        maturities = self._stored_maturities()
        return self._smiles(table, maturities, self._option_expiries(months, maturities))

    def implied_vols(self) -> dict[str, float]:
        """At the money, for each contract of `log_vols`."""
        return dict(zip(self._stored[0], self._stored_smiles().vols().tolist(), strict=True))

    def pillar_vols(self) -> Floats:
        """(contracts, pillars) as `MapSmiles.pillar_vols`, for the same."""
        return self._stored_smiles().pillar_vols()

    def refitted(
        self,
        vol_moves: Mapping[str, float] | None = None,
        forward_ratios: Mapping[str, float] | None = None,
        elapsed: float = 0.0,
    ) -> MarkovFunctional:
        """A model with `log_vols`, after some of its contracts have moved as in `weights`."""
        names, months, table = self._stored
        ratios = np.array([(forward_ratios or {}).get(name, 1.0) for name in names])
        moves = np.array([[(vol_moves or {}).get(name, 0.0)] for name in names])
        moved = self._moved(table, months, self._stored_maturities(), ratios, moves, elapsed)
        rows = moved.clip(LOWEST_LOG_VOL, HIGHEST_LOG_VOL).tolist()
        return changed(self._model, log_vols=dict(zip(names, map(tuple, rows), strict=True)))

    def notes(self, months: Ints, maturities: Floats, rows: Ints) -> Notes:
        """By row, the contracts that borrow their smiles, and the quotes that a map misses.

        Each array is (terms,).
        """
        if not months.size:
            return {}
        terms, map_of_term = _distinct_maps(months, maturities)
        notes: Notes = {}
        if self._black:
            for note, maps in self._black.notes(months[terms], maturities[terms]).items():
                notes[note] = distinct(rows[maps[map_of_term]])
        quoted = self._black.quoted_months if self._black else self._stored[1]
        if quoted is None:
            return notes
        missing = _unquoted(quoted, months)
        if any_of(missing):
            seasons = ", and from the same season of other years" if self._seasonal else ""
            message = f"none for {{}}; borrowed from the nearest contracts given{seasons}."
            note = Note("unquoted_vol", f"{self._field}.{'vol' if self._black else 'log_vols'}", message)
            notes |= listed_by_row(note, months[missing].view("datetime64[M]"), rows[missing])
        return notes
