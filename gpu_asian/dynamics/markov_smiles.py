"""Fits the Markov-functional model to a volatility in any of Black's forms.

A map has a level, which is Black's total variance at the money, and a shape, which is its departure from the
lognormal map at that level. Only smiles have shapes. Between them, levels and shapes are interpolated apart.
"""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, any_in_row, any_of, distinct
from gpu_asian.base.values import DAYS_A_YEAR
from gpu_asian.curves.curve import Curve, knots_of
from gpu_asian.market.futures import ForwardCurve
from gpu_asian.market.smile_curves import SmileCurves
from gpu_asian.market.smile_quotes import Points, SmileQuotes, listed_expiries
from gpu_asian.market.smile_warnings import quote_name
from gpu_asian.market.smiles import Smiles, smiles_of
from gpu_asian.methods.markov.borrowing import Loans, between_neighbours, contract_loans
from gpu_asian.methods.markov.fit_slopes import LEVEL, LEVEL_RATIO, MOST_QUOTES, SHAPE, fit_slopes
from gpu_asian.methods.markov.fit_smiles import SmileFit, SmileTerms, fitted_smiles
from gpu_asian.methods.markov.levels import at_the_money_slopes, at_the_money_vols, levelled
from gpu_asian.methods.markov.maps import KNOTS, lognormal_log_vols, lognormal_slopes
from gpu_asian.methods.markov.noise import Noise
from gpu_asian.models.surface import ContractVols, Surface
from gpu_asian.models.volatility import implied_clock
from gpu_asian.tables.notes import Note

_SAME_TIME = 1e-9
_LEAST_VOL = 1e-3  # at which every smile has a variance to be fitted with
_LEVEL_STEP = 1e-7  # as a share of a quote
_WIDEST_DEVIATION = 3.0  # of a log price. Over 3e-5 of its forward then lies beyond the last knot.
_MISS_CURE = "Look there for an arbitrage, a stale quote, or a wing that is too steep for the model."
_MANY_MISSES = "the model misses several. Each one's worst miss, as a share of the forward: {}. " + _MISS_CURE


def _miss_note(quotes: SmileQuotes, smile: int, point: int, miss: float) -> Note:
    quote = quote_name(quotes, smile, point)
    message = (
        f"the model's price for {quote.words}, is {'higher' if miss > 0 else 'lower'} by {abs(miss):.3%} of "
        f"the forward, its worst miss in this smile. {_MISS_CURE}"
    )
    brief = Note("quote_missed", quotes.field, _MANY_MISSES, (f"{quote.brief} ({miss:+.3%})",))
    return Note(brief.code, quote.field, message, brief=brief)


class LentSlopes(NamedTuple):
    """How some maps depend on the volatilities that they are made from.

    Attributes:
        sources: (maps, lenders) among the model's `vol_quotes`.
        by_quote: For a run of the maps, (maps, lenders, width, 33) the derivatives of the log volatilities by
            each of the source's own points. Beyond those they are 0.
    """

    sources: Ints
    by_quote: Callable[[slice], Floats]


def _level_slopes(quotes: SmileQuotes, smile: int, level: float) -> Floats:
    """Of a smile's volatility at the money, by each of its `points`."""
    points, expiry = quotes.points(smile), float(quotes.expiries[smile])
    logs, vols = np.array(points.logs), np.array(points.vols)
    by_delta = quotes.smiles[smile].deltas is not None
    own_quote: Flags = (logs == 0) & (vols == level)
    if any_of(own_quote) and not by_delta:
        return own_quote.astype(np.float64)
    moves = _LEVEL_STEP * np.diag(vols)
    log_moves = moves * (logs / vols + vols * expiry / 2) if by_delta else np.zeros(moves.shape)
    moved = [
        Points(own_logs, own_vols, points.indices)
        for own_logs, own_vols in zip((logs + log_moves).tolist(), (vols + moves).tolist(), strict=True)
    ]
    curves = SmileCurves([len(vols)] * len(vols), moved.__getitem__, [expiry] * len(vols))
    slopes: Floats = (curves.at(np.arange(len(vols)), np.zeros(1)) - level) / (_LEVEL_STEP * vols)
    return slopes


class BlackSmiles:
    """One underlying's `vol`.

    Attributes:
        noise: The model's, on the clock of the total variance if that is given by time.
        has_smiles: Whether the strike changes any volatility.
        quoted_months: From 1970, if the volatility is by contract.
    """

    def __init__(
        self,
        vol: float | Curve | ContractVols | Surface,
        forward: ForwardCurve,
        today: date | None,
        noise: Noise,
        shift: float,
        field: str,
        *,
        seasonal: bool,
    ) -> None:
        self._vol = vol
        self._shift = shift
        self._seasonal = seasonal
        self._field = f"{field}.vol"
        self._futures = forward.futures
        self._rolls = bool(forward.futures and forward.futures.listing.terms.averages == "first_nearby")
        self._smiles: Smiles | None = None
        self._fits: dict[int, SmileFit] = {}
        self.quoted_months: Ints | None = None
        self.has_smiles = False
        self.noise = noise
        if isinstance(vol, Curve):
            knots = knots_of(vol, today)
            edges = np.concatenate([[0.0], knots[knots > 0], [knots.max(initial=0.0) + 1]])
            self._run_on(edges, implied_clock(vol, edges, today))
        elif isinstance(vol, ContractVols | Surface):
            smiles = smiles_of(self._field, vol, forward, today)
            self._smiles = smiles
            self.has_smiles = smiles.curves is not None
            if smiles.by_contract:
                self.quoted_months = smiles.maturities.astype(np.int64)
            else:
                edges = np.concatenate([[0.0], smiles.maturities, smiles.maturities[-1:] + 1])
                levels = smiles.at(np.arange(len(smiles.maturities)), np.zeros(1))
                self._run_on(edges, np.concatenate([[0.0], levels, levels[-1:]]) ** 2 * edges)

    def _run_on(self, edges: Floats, variances: Floats) -> None:
        rates = np.maximum(np.diff(variances), 0.0) / np.diff(edges)
        self.noise = replace(self.noise, edges=edges[:-1], rates=rates)

    @cached_property
    def _times(self) -> tuple[Floats, Floats]:
        """(smiles,) when each one's options expire, and when its contract does."""
        smiles, futures = self._smiles, self._futures
        assert smiles is not None
        if self.quoted_months is None:
            expiries = smiles.maturities
            if not (futures and self._rolls):
                return expiries, expiries
            days = futures.today + np.ceil(expiries * DAYS_A_YEAR - 1e-6).astype("timedelta64[D]")
            return expiries, np.maximum(futures.expiries(futures.listing.contracts_fixed(days)), expiries)
        assert futures is not None  # the market has checked this
        months = self.quoted_months.view("datetime64[M]")
        expiries = smiles.quotes.expiries if smiles.quotes else listed_expiries(futures, months)
        return expiries, np.maximum(futures.expiries(months), expiries)

    def _loans(self, months: Ints, maturities: Floats) -> Loans:
        if self.quoted_months is not None:
            return contract_loans(self.quoted_months, months, seasonal=self._seasonal)
        quoted = self._times[1]
        last_of_contract = np.flatnonzero(np.diff(quoted, append=np.inf) > 0)
        loans = between_neighbours(quoted[last_of_contract], maturities)
        return Loans(last_of_contract[loans.smiles], loans.shares)

    def _terms(self, numbers: Ints) -> list[SmileTerms]:
        assert self._smiles is not None
        assert self._smiles.quotes is not None
        expiries, maturities = (times[numbers] for times in self._times)
        figures = np.column_stack([expiries, maturities, self.noise.shares(expiries, maturities)])
        all_points = map(self._smiles.quotes.points, numbers.tolist())
        return [
            SmileTerms(tuple(points.logs), tuple(points.vols), *own)
            for points, own in zip(all_points, figures.tolist(), strict=True)
        ]

    def _fitted(self, loans: Loans) -> dict[int, SmileFit]:
        """The smiles that lend."""
        smiles = self._smiles
        assert smiles is not None
        lenders = distinct(loans.smiles.ravel()).tolist()
        missing = np.array([smile for smile in lenders if smile not in self._fits], dtype=np.int64)
        if missing.size:
            terms = self._terms(missing)
            fits = fitted_smiles(terms, lambda new: smiles.at(missing[new], np.zeros(1)), self._shift)
            self._fits.update(zip(missing.tolist(), fits, strict=True))
        return {smile: self._fits[smile] for smile in lenders}

    def _levels(self, loans: Loans) -> Floats:
        """(smiles,) the volatility at the money, of those that lend."""
        assert self._smiles is not None
        levels = self._smiles.first_vols.copy()
        if self.has_smiles:
            for smile, fit in self._fitted(loans).items():
                levels[smile] = fit.level
        return levels

    def _variances(self, times: Floats, loans: Loans | None) -> Floats:
        """Black's total variance at the money."""
        if isinstance(self._vol, float):
            return self._vol**2 * times
        if loans is None or self.quoted_months is None:
            return self.noise.clock(times)
        return loans.mixed_vols(self._levels(loans), seasonal=self._seasonal) ** 2 * times

    def _life_vols(self, months: Ints, maturities: Floats, loans: Loans | None) -> Floats:
        """Up to each maturity, so that the listed options, which expire a little earlier, get Black's."""
        variances = self._variances(maturities, loans)
        if self.noise.mean_reversion and self._futures:
            expiries = maturities
            if self._rolls:
                expiries = np.minimum(
                    listed_expiries(self._futures, months.view("datetime64[M]")), maturities
                )
            if loans is not None:
                own = loans.smiles[np.arange(len(months)), loans.shares.argmax(axis=1)]
                quoted = abs(self._times[1][own] - maturities) < _SAME_TIME
                expiries = np.where(quoted, self._times[0][own], expiries)
            shares = self.noise.shares(expiries, maturities)
            np.divide(self._variances(expiries, loans), shares, out=variances, where=shares > 0)
        vols: Floats = np.sqrt(variances / maturities)
        return vols

    def log_vols(self, months: Ints, maturities: Floats) -> Floats:
        """(maps, 33)"""
        loans = self._loans(months, maturities) if self._smiles else None
        log_vols = lognormal_log_vols(self._life_vols(months, maturities, loans), maturities, self._shift)
        if loans is None or not self.has_smiles:
            return log_vols
        shapes = np.zeros((len(self._times[0]), len(KNOTS)))
        level_ratios = np.ones(len(shapes))
        for smile, fit in self._fitted(loans).items():
            shapes[smile] = fit.shape
            level_ratios[smile] = fit.level_ratio
        vols = at_the_money_vols(log_vols, maturities, self._shift)
        vols *= np.exp(loans.mixed(np.log(level_ratios)))
        return levelled(log_vols + loans.mixed(shapes), maturities, self._shift, vols)

    @cached_property
    def differentiable(self) -> bool:
        """Whether `slopes` tells all that the volatilities do. Those by time also set the driver's clock."""
        if isinstance(self._vol, float):
            return self._vol > _LEAST_VOL
        if isinstance(self._vol, ContractVols):
            return min(self._vol.contracts.values()) > _LEAST_VOL
        if isinstance(self._vol, Curve) or self.quoted_months is None:
            return False
        return all(
            len(smile.vols) <= MOST_QUOTES and min(smile.vols) > _LEAST_VOL for smile in self._vol.smiles
        )

    def _fit_slopes(self, lenders: Ints, levels: Floats) -> Floats:
        """(lenders, width, 35) as `fit_slopes`, with the quotes in the order in which they were given."""
        assert self._smiles is not None
        quotes = self._smiles.quotes
        counts = [len(quotes.smiles[smile].vols) if quotes else 1 for smile in lenders.tolist()]
        tables = np.zeros((len(lenders), max(counts), len(KNOTS) + 2))
        tables[:, 0, LEVEL] = 1.0  # a single quote is all level
        lines = [line for line, count in enumerate(counts) if count > 1]
        if quotes and lines:
            smiles = lenders[lines]
            by_delta = np.array([quotes.smiles[smile].deltas is not None for smile in smiles.tolist()])
            slopes = fit_slopes(
                self._terms(smiles),
                by_delta,
                levels[smiles],
                lambda place: _level_slopes(quotes, int(smiles[place]), float(levels[smiles[place]])),
                self._shift,
            )
            for line, smile, own in zip(lines, smiles.tolist(), slopes, strict=True):
                tables[line, list(quotes.points(smile).indices)] = own
        return tables

    def slopes(self, months: Ints, maturities: Floats, log_vols: Floats) -> LentSlopes:
        """Of the `log_vols` of these maps, if the volatility is `differentiable`."""
        loans = self._loans(months, maturities) if self._smiles else None
        life_vols = self._life_vols(months, maturities, loans)
        by_life_vol = lognormal_slopes(life_vols, maturities, self._shift)

        # `levelled` moves a whole map until its volatility at the money is the lognormal one's times a ratio.
        at_the_money = at_the_money_slopes(log_vols, maturities, self._shift)
        lifts = 1 / at_the_money.sum(axis=1, keepdims=True)
        lognormal = lognormal_log_vols(life_vols, maturities, self._shift)
        lacks = (at_the_money_slopes(lognormal, maturities, self._shift) - at_the_money) * by_life_vol
        by_life_vol += lifts * lacks.sum(axis=1, keepdims=True)
        if self._smiles is None or loans is None:
            assert isinstance(self._vol, float)
            by_vol = by_life_vol[:, None, None] / self._vol
            return LentSlopes(np.zeros((len(months), 1), dtype=np.int64), by_vol.__getitem__)

        levels = self._levels(loans)
        level_shares = loans.shares + loans.trends
        if self._seasonal:
            level_shares /= levels[loans.smiles]
        else:
            level_shares /= loans.mixed_levels(levels)[:, None]
        lenders = distinct(loans.smiles.ravel())
        tables, lines = self._fit_slopes(lenders, levels), lenders.searchsorted(loans.smiles)

        def by_quote(run: slice) -> Floats:
            own = tables[lines[run]]
            shapes = own[..., SHAPE]
            lacks = own[..., LEVEL_RATIO, None] - shapes @ at_the_money[run, None, :, None]
            slopes: Floats = loans.shares[run, :, None, None] * (shapes + lifts[run, None, None] * lacks)
            slopes += (level_shares[run, :, None] * own[..., LEVEL])[..., None] * by_life_vol[run, None, None]
            return slopes

        return LentSlopes(np.array(self._smiles.indices)[loans.smiles], by_quote)

    def notes(self, months: Ints, maturities: Floats) -> dict[Note, Flags]:
        """Each with (maps,) flags."""
        loans = self._loans(months, maturities) if self._smiles else None
        notes: dict[Note, Flags] = {}
        too_wide = self._life_vols(months, maturities, loans) ** 2 * maturities > _WIDEST_DEVIATION**2
        if any_of(too_wide):
            message = (
                f"a total variance over {_WIDEST_DEVIATION**2:g} is beyond this model's reach, and its calls "
                "are then too cheap. Check the volatility, or use the black model."
            )
            notes[Note("too_wide", self._field, message)] = too_wide
        if loans is None or not self.has_smiles:
            return notes
        smiles = self._smiles
        assert smiles is not None
        assert smiles.quotes is not None
        for smile, fit in self._fitted(loans).items():
            if fit.worst_quote is not None:
                note = _miss_note(smiles.quotes, smile, fit.worst_quote, fit.miss)
                notes[note] = any_in_row(loans.smiles == smile)
        if self.quoted_months is None:
            quoted = self._times[1]
            for smile in np.flatnonzero(np.diff(quoted) == 0).tolist():
                field = f"{self._field}.smiles[{smiles.indices[smile]}]"
                message = "a later smile is on the same contract, so only this one's level is used."
                notes[Note("smile_replaced", field, message)] = abs(maturities - quoted[smile]) < _SAME_TIME
        return {note: maps for note, maps in notes.items() if any_of(maps)}
