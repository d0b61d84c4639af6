"""Gives each fixing its map under the Markov-functional model, whichever form the model has."""

from collections.abc import Callable, Mapping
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
from gpu_asian.methods.markov.borrowing import Loans, contract_loans
from gpu_asian.methods.markov.fit_moves import MapSmiles
from gpu_asian.methods.markov.kept import KeptByMap
from gpu_asian.methods.markov.levels import at_the_money_vols, levelled
from gpu_asian.methods.markov.maps import KNOTS, weights_of
from gpu_asian.methods.markov.noise import Noise
from gpu_asian.models.markov_functional import HIGHEST_LOG_VOL, LOWEST_LOG_VOL, MarkovFunctional
from gpu_asian.tables.notes import Note, Notes, listed_by_row
from gpu_asian.tables.sums import MONTHS_A_MARKET

_CONSTANT_MAP = np.eye(1, len(KNOTS) + 1)[0]
_MOST_KEPT = 16
_LEAST_LIFE_LEFT = 0.1
_LEAST_SHARE = 0.5
_refits, _slopes, _pillar_vols = KeptByMap(), KeptByMap(), KeptByMap()


def distinct_maps(months: Ints, maturities: Floats) -> tuple[Ints, Ints]:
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
    """One underlying's. A map depends on the market alone, and not on which others are asked for.

    Attributes:
        black: The model's `vol`, if it has that form.
    """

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
        self.black: BlackSmiles | None = None
        self._unmoved: dict[tuple[bytes, float], Floats] = {}
        self._read: dict[bytes, MapSmiles] = {}
        if model.vol is not None:
            self.black = BlackSmiles(
                model.vol, forward, today, self.noise, self.shift, self._field, seasonal=self._seasonal
            )
            self.noise = self.black.noise

    @cached_property
    def _stored(self) -> tuple[list[str], Ints, Floats]:
        """The contracts of `log_vols` in order, as text and in months from 1970, and their table."""
        log_vols = self._model.log_vols or {}
        names = sorted(log_vols)
        table = joined_floats(log_vols[name] for name in names).reshape(len(names), -1)
        return names, np.array(names, "datetime64[M]").view(np.int64), table

    def log_vols(self, months: Ints, maturities: Floats, elapsed: float = 0.0) -> Floats:
        """(maps, 33) for maturities above zero. Stored ones are as they were `elapsed` years ago."""
        key = months.tobytes() + maturities.tobytes(), elapsed  # each Greek asks for the same maps
        log_vols = self._unmoved.get(key)
        if log_vols is None:
            if len(self._unmoved) > _MOST_KEPT:
                self._unmoved.clear()
            log_vols = self._made(months, maturities, elapsed)
            self._unmoved[key] = log_vols
        return log_vols

    def _made(self, months: Ints, maturities: Floats, elapsed: float) -> Floats:
        if self.black:
            return self.black.log_vols(months, maturities)
        return self._from_tables(self._stored[2][None], months, maturities, elapsed)

    def _from_tables(self, tables: Floats, months: Ints, maturities: Floats, elapsed: float) -> Floats:
        """As `log_vols`, from (markets, stored contracts, 33), for months as `MONTHS_A_MARKET` has them."""
        quoted = self._stored[1]
        table = tables.reshape(-1, len(KNOTS))
        market_ids, months = np.divmod(months, MONTHS_A_MARKET)
        loans = self.stored_loans(months)
        loans = loans._replace(smiles=loans.smiles + len(quoted) * market_ids[:, None])
        log_vols = loans.mixed(table)
        borrowed = _unquoted(quoted, months)
        if any_of(borrowed):
            quoted_maturities = np.tile(self.stored_maturities(elapsed), len(tables))
            quoted_vols = at_the_money_vols(table, quoted_maturities, self.shift)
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

    def _through_smiles(
        self,
        kept: KeptByMap,
        maps: tuple[Floats, Floats, Floats],
        work_out: Callable[[MapSmiles, Ints], Floats],
        *inputs: Floats,
    ) -> Floats:
        """Some figures for each map, from its log volatilities, its maturity and its options' expiry.

        Args:
            work_out: Takes the smiles of some of the maps, and which those are.
            inputs: Whatever else it reads.
        """
        log_vols, maturities, expiries = maps
        shares = np.where(expiries < maturities, self.noise.shares(expiries, maturities), 1.0)
        terms = np.column_stack([log_vols, maturities, expiries, shares, np.full(len(shares), self.shift)])

        def of_run(run: Ints) -> Floats:
            key = terms[run].tobytes()  # Greeks move the same maps several times
            if len(self._read) > _MOST_KEPT:
                self._read.clear()
            smiles = self._read.get(key) or MapSmiles(
                log_vols[run], maturities[run], self.shift, expiries[run], shares[run]
            )
            self._read[key] = smiles
            return work_out(smiles, run)

        return kept.figures(np.column_stack([terms, *inputs]), of_run)

    def slopes(self, log_vols: Floats, months: Ints, maturities: Floats) -> Floats:
        """As `MapSmiles.slopes`."""
        maps = log_vols, maturities, self._option_expiries(months, maturities)
        return self._through_smiles(_slopes, maps, lambda smiles, _: smiles.slopes())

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
        if self.black and not self.black.has_smiles:
            ratios = np.ones(len(ratios))
        moving = np.flatnonzero((ratios != 1) | moves.any(axis=1) | (lives_left != 1))
        moved = log_vols.copy()
        if moving.size:
            lives = maturities[moving]
            expiries = lives if elapsed else self._option_expiries(months[moving], lives)
            move = ratios[moving], moves[moving], lives_left[moving]
            moved[moving] = self._through_smiles(
                _refits,
                (log_vols[moving], lives, expiries),
                lambda smiles, run: smiles.moved(move[0][run], move[1][run], move[2][run]),
                *move,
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
        terms, map_of_term = distinct_maps(months.ravel(), maturities.ravel())
        live = maturities.ravel()[terms] > 0
        terms = terms[live]
        weights = np.tile(_CONSTANT_MAP, (len(live), 1))
        if terms.size:
            lives = maturities.ravel()[terms]
            contracts = months.ravel()[terms]
            log_vols = self.log_vols(contracts, lives, elapsed)
            if forward_ratios is not None or vol_moves is not None or elapsed:
                ratios = np.broadcast_to(1.0 if forward_ratios is None else forward_ratios, months.shape)
                moves = np.zeros((len(terms), 1)) if vol_moves is None else vol_moves[terms]
                log_vols = self._moved(
                    log_vols, contracts, lives + elapsed, ratios.ravel()[terms], moves, elapsed
                )
            weights[live] = weights_of(log_vols, lives, self.shift)
        return weights, map_of_term.reshape(months.shape)

    def weights_in_markets(self, tables: Floats, months: Ints, maturities: Floats) -> tuple[Floats, Ints]:
        """As `weights`, with each market's own (stored contracts, 33) in place of `log_vols`."""
        terms, map_of_term = distinct_maps(months.ravel(), maturities.ravel())
        live = maturities.ravel()[terms] > 0
        lives = maturities.ravel()[terms[live]]
        weights = np.tile(_CONSTANT_MAP, (len(live), 1))
        log_vols = self._from_tables(tables, months.ravel()[terms[live]], lives, 0.0)
        weights[live] = weights_of(log_vols, lives, self.shift)
        return weights, map_of_term.reshape(months.shape)

    def moved_smiles(self, contract_ids: Ints, forward_ratios: Floats, vol_moves: Floats) -> Floats:
        """(moves, 33) some of `log_vols`, by their order: `refitted` to a volatility, and then a forward."""
        _, months, table = self._stored
        months = months[contract_ids]
        maturities = self.stored_maturities()[contract_ids]
        _, firsts, vol_move_ids = np.unique(
            contract_ids + 1j * vol_moves, return_index=True, return_inverse=True
        )
        stored = table[contract_ids[firsts]]
        same_forwards = np.ones(len(firsts))
        log_vols = self._moved(
            stored, months[firsts], maturities[firsts], same_forwards, vol_moves[firsts, None], 0.0
        )
        log_vols = log_vols.clip(LOWEST_LOG_VOL, HIGHEST_LOG_VOL)[vol_move_ids]
        log_vols = self._moved(log_vols, months, maturities, forward_ratios, np.zeros((len(months), 1)), 0.0)
        return log_vols.clip(LOWEST_LOG_VOL, HIGHEST_LOG_VOL)

    def stored_maturities(self, elapsed: float = 0.0) -> Floats:
        """An expired contract may still lend its smile."""
        assert self._forward.futures is not None  # the market has checked this
        expiries = self._forward.futures.expiries(self._stored[1].view("datetime64[M]"))
        return np.maximum(expiries + elapsed, DAY)

    def rough_vols(self) -> dict[str, float]:
        """As `implied_vols`, but quicker, and on the last trading days."""
        names, _, table = self._stored
        vols = at_the_money_vols(table, self.stored_maturities(), self.shift)
        return dict(zip(names, vols.tolist(), strict=True))

    def _stored_vols(self) -> Floats:
        """(contracts, 1 + pillars)"""
        _, months, table = self._stored
        maturities = self.stored_maturities()
        maps = table, maturities, self._option_expiries(months, maturities)
        return self._through_smiles(
            _pillar_vols, maps, lambda smiles, _: np.column_stack([smiles.vols(), smiles.pillar_vols()])
        )

    def implied_vols(self) -> dict[str, float]:
        """At the money, for each contract of `log_vols`."""
        return dict(zip(self._stored[0], self._stored_vols()[:, 0].tolist(), strict=True))

    def pillar_vols(self) -> Floats:
        """(contracts, pillars) as `MapSmiles.pillar_vols`, for the same."""
        return self._stored_vols()[:, 1:]

    def stored_loans(self, months: Ints) -> Loans:
        """From the contracts of `log_vols`, in order."""
        return contract_loans(self._stored[1], months, seasonal=self._seasonal)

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
        moved = self._moved(table, months, self.stored_maturities(), ratios, moves, elapsed)
        rows = moved.clip(LOWEST_LOG_VOL, HIGHEST_LOG_VOL).tolist()
        return changed(self._model, log_vols=dict(zip(names, map(tuple, rows), strict=True)))

    def notes(self, months: Ints, maturities: Floats, rows: Ints) -> Notes:
        """By row, the contracts that borrow their smiles, and the quotes that a map misses.

        Each array is (terms,).
        """
        if not months.size:
            return {}
        terms, map_of_term = distinct_maps(months, maturities)
        notes: Notes = {}
        if self.black:
            for note, maps in self.black.notes(months[terms], maturities[terms]).items():
                notes[note] = distinct(rows[maps[map_of_term]])
        quoted = self.black.quoted_months if self.black else self._stored[1]
        if quoted is None:
            return notes
        missing = _unquoted(quoted, months)
        if any_of(missing):
            seasons = ", and from the same season of other years" if self._seasonal else ""
            message = f"none for {{}}; borrowed from the nearest contracts given{seasons}."
            note = Note("unquoted_vol", f"{self._field}.{'vol' if self.black else 'log_vols'}", message)
            notes |= listed_by_row(note, months[missing].view("datetime64[M]"), rows[missing])
        return notes
