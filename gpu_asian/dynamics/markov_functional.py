"""The Markov-functional model: each price is a rising map of a Gaussian driver, fitted to its smile."""

from collections.abc import Callable
from datetime import date
from functools import cached_property, partial
from typing import Any

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, places_of, row_any, row_totals
from gpu_asian.base.budgets import Cost
from gpu_asian.base.values import changed
from gpu_asian.dynamics.black_quotes import (
    as_smiles,
    black_points,
    black_quotes,
    held_vol,
    moved_black_vol,
    quotes_in_smiles,
    with_black_moves,
    with_rising_variance,
)
from gpu_asian.dynamics.drivers import Driver, DriverMaps, DriverTerms
from gpu_asian.dynamics.interface import Dynamics, VolMove, VolPoint, VolQuote, moved_vol
from gpu_asian.dynamics.markov_gradients import MapEntries, MapGradient, forwards_of_maps
from gpu_asian.dynamics.markov_maps import MarkovMaps
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.futures import ForwardCurve
from gpu_asian.market.quotes import DAY, Quotes
from gpu_asian.market.snapshot import listing_for
from gpu_asian.methods.markov.borrowing import Loans, contract_loans
from gpu_asian.methods.markov.maps import mean_slopes
from gpu_asian.methods.smile_shapes import PILLAR_DELTAS
from gpu_asian.models.markov_functional import MarkovFunctional
from gpu_asian.models.surface import Sticky, Surface
from gpu_asian.tables.notes import Note, Notes

_NO_VOL = 1e-11  # a volatility of zero has no logarithm, and stands as one below this
_EARLY = 0.3  # of the contracts' lives. A whole month's average of the first nearby has over a third
_EARLY_EUROPEAN = 0.6
_AT_EXPIRY = 10 * DAY  # listed options expire within this of their contract
_EARLY_SMILE = (
    "this option fixes early in its contracts' lives, as a weekly or a mid-curve option does. The model is "
    "fitted at their expiries, and its smile before then is too flat. Compare the black model's price."
)
_CALENDAR_SPREAD = (
    "listed options do not say how two contracts move apart, so this calendar spread's time value rests on "
    "the driver's parameters, and on smiles before their expiries. Check it against quotes of spreads."
)
# Nanoseconds and bytes, for each map, smile or quote.
_MAP_WORK = 6000
_MAP_BYTES = 2500
_FIT_WORK = 600_000
_QUOTE_WORK = 20_000
_FIRST_REFIT_WORK = 1_500_000
_REFIT_WORK = 150_000
_REFIT_BYTES = 100_000
_Weights = Callable[[Ints, Floats], tuple[Floats, Ints]]


class _Bumped(MarkovFunctional):
    """Stored smiles, and what vega adds to each. A contract that borrows takes its shares of those."""

    vol_moves: Any
    """(contracts, pillars) in the contracts' order."""


def _changes(vols: dict[str, float], move: VolMove) -> dict[str, float]:
    return {month: move(vol, place) - vol for place, (month, vol) in enumerate(vols.items())}


def _ratios(old: ForwardCurve, new: ForwardCurve, months: Ints, maturities: Floats) -> Floats:
    """Of the forwards that these maps are on; 1 where either is missing, or is not above zero."""
    before, after = (forwards_of_maps(curve, months.ravel(), maturities.ravel())[0] for curve in (old, new))
    ratios = np.divide(after, before, out=np.ones(len(before)), where=(before > 0) & (after > 0))
    return ratios.reshape(months.shape)


class _MappedDriver(Driver):
    """Each contract's noise is scaled to be its price's first-order move, as a log is under Black."""

    process = "mapped"

    def __init__(self, model: MarkovFunctional, maps: MarkovMaps, weights: _Weights) -> None:
        self._weights = weights
        self._noise = maps.noise
        self.noise = maps.noise
        self._latest: tuple[object, DriverMaps] | None = None
        self.decay = model.correlation_decay
        self.stepped = not model.mean_reversion
        self.steady = self.stepped and self._noise.steady
        self.by_maturity = bool(model.mean_reversion or model.correlation_decay)
        self.independent_contracts = bool(model.mean_reversion * model.long_vol_ratio or self.decay)
        self.stays_positive = not maps.shift

    def maps(self, terms: DriverTerms) -> DriverMaps:
        key = terms.months.shape, terms.months.tobytes(), terms.maturities.tobytes()
        if self._latest and self._latest[0] == key:
            return self._latest[1]
        weights, ids = self._weights(terms.months, terms.maturities)
        maturities = np.zeros(len(weights))
        maturities[ids] = terms.maturities
        slopes = mean_slopes(weights)
        slopes[slopes < _NO_VOL * np.sqrt(maturities)] = 0.0
        units = np.divide(1.0, slopes, out=np.zeros(len(slopes)), where=slopes > 0)
        maps = DriverMaps(weights, ids, units[ids], (slopes * self._noise.scales(maturities))[ids])
        self._latest = key, maps
        return maps

    def knots(self, horizon: float) -> Floats:
        if self.stepped:
            return self._noise.edges
        even = np.arange(0.0, horizon, 0.5 / max(self._noise.mean_reversion, 0.5))
        return np.append(even, self._noise.edges)

    def vols(self, terms: DriverTerms, nodes: Floats) -> Floats:
        return self.maps(terms).scales[:, :, None] * self._noise.vols(
            nodes[:, None], terms.maturities[:, :, None]
        )

    def covariance(self, terms: DriverTerms) -> Floats:
        """If term i fixes first, at t, it is long_i + short_i exp(-mean_reversion (T_j - t)), unscaled."""
        times, scales, speed = terms.times, self.maps(terms).scales, self._noise.mean_reversion
        short, long = self._noise.factor_variances(times)
        if speed:
            ordered = terms.maturities[:, None] - times[:, :, None]
            np.maximum(ordered, 0.0, out=ordered)
            ordered *= -speed
            np.exp(ordered, out=ordered)
            ordered *= (short * ordered.diagonal(axis1=1, axis2=2))[:, :, None]
            ordered += long[:, :, None]
            covariances = np.where(times[:, :, None] <= times[:, None], ordered, ordered.swapaxes(1, 2))
        else:
            variances = short + long
            covariances = np.minimum(variances[:, :, None], variances[:, None])
        covariances *= scales[:, :, None] * scales[:, None]
        return covariances


class MarkovDynamics(Dynamics[MarkovFunctional]):
    """Its quotes are Black's implied volatilities: for `log_vols`, those at `PILLAR_DELTAS`."""

    obeys_sticky = True
    second_factor_cure = "Give it a mean_reversion and a long_vol_ratio, or a correlation_decay."

    def __init__(self, quotes: Quotes, name: str) -> None:
        super().__init__(quotes, name)
        listing = listing_for(quotes.market, name)
        self._product = listing.terms if listing else None
        self._anchor = quotes.anchors.get(name, self.forward)
        build = partial(MarkovMaps, self.model, self._anchor, self.today, self._product, self.field)
        self._maps = quotes.built("anchored", name, build)
        self._floats = quotes.sticky == "moneyness" if quotes.sticky else name in quotes.floating
        self._elapsed = quotes.elapsed if self.model.log_vols else 0.0

    @property
    def maps(self) -> MarkovMaps:
        """Those of the model as it was given."""
        return self._maps

    def _loans(self, quoted: Ints, months: Ints) -> Loans:
        return contract_loans(quoted, months, seasonal=bool(self._product and self._product.seasonal))

    def _weights(self, months: Ints, maturities: Floats) -> tuple[Floats, Ints]:
        """After whichever move gave this market. Only the maps that are asked for are refitted."""
        ratios = None
        if self._anchor is not self.forward and not self._floats:
            ratios = _ratios(self._anchor, self.forward, months, maturities)
        vol_moves = None
        if isinstance(self.model, _Bumped):
            vol_moves = self._maps.stored_loans(months.ravel()).mixed_levels(self.model.vol_moves)
        return self._maps.weights(months, maturities, ratios, vol_moves, self._elapsed)

    def driver(self) -> Driver:
        return _MappedDriver(self.model, self._maps, self._weights)

    def map_gradient(self, entries: MapEntries) -> MapGradient | None:
        """None in a market that has been moved, whose maps are refits already."""
        if self._anchor is not self.forward or self._elapsed or isinstance(self.model, _Bumped):
            return None
        black = self._maps.black
        refits = not self._floats and (black is None or black.has_smiles)
        return MapGradient(self._maps, entries, self._point_counts, self.forward if refits else None)

    def _point_counts(self) -> Ints:
        if self.model.log_vols:
            return np.full(len(self.model.log_vols), len(PILLAR_DELTAS))
        return np.array([quote.size for quote in self.vol_quotes()])

    def forwards_shape_paths(self) -> bool:
        return False

    def own_cost(self, terms: int, *, moved: bool) -> Cost:
        futures, vol = self.forward.futures, self.model.vol
        maps = terms
        if futures and futures.listing.terms.averages == "first_nearby":  # a contract's fixings share its map
            maps = min(terms // 10 + 2, len(futures.months))
        fit_work = quote_work = 0.0
        if isinstance(vol, Surface):
            fits = min(len(vol.smiles), 2 * maps)
            fit_work = _FIT_WORK * fits
            quote_work = _QUOTE_WORK * quotes_in_smiles(vol, fits)
        if moved and (vol is None or fit_work):  # half the moves keep the smiles' own fits
            return Cost(
                _FIRST_REFIT_WORK + _REFIT_WORK * maps + quote_work / 2, _REFIT_BYTES * min(maps, 128)
            )
        return Cost(_MAP_WORK * maps + fit_work + quote_work, _MAP_BYTES * maps)

    def assumptions(self, fixings: Fixings, terms: Ints) -> Notes:
        sums = fixings.sums
        return self._maps.notes(sums.vol_months()[terms], sums.maturities[terms], sums.rows[terms])

    def cautions(self, fixings: Fixings, terms: Ints, *, together: bool) -> Notes:
        """The rows whose value rests on a contract's smile long before its options expire."""
        sums, vol = fixings.sums, self.model.vol
        if not terms.size or not (vol is None or isinstance(vol, Surface)):
            return {}
        count, rows, times = len(sums), sums.rows[terms], sums.times[terms]
        sizes = sums.schedule.weights[terms]
        elapsed = row_totals(rows, sizes * times, count)
        lives = row_totals(rows, sizes * sums.maturities[terms], count)
        limits = np.where(np.bincount(rows, minlength=count) == 1, _EARLY_EUROPEAN, _EARLY)
        early = (elapsed < limits * lives) & (lives - elapsed > _AT_EXPIRY * row_totals(rows, sizes, count))
        in_progress = row_any(sums.rows, sums.times <= 0, count)  # such an average is what the model is for
        early &= ~in_progress
        sold = sums.leg_weights[sums.schedule.rows[terms]] < 0
        calendar = row_any(rows, sold, count) & row_any(rows, ~sold, count)
        return {
            Note("early_smile", f"{self.field}.model", _EARLY_SMILE): places_of(early & ~calendar),
            Note("calendar_smile", f"{self.field}.model", _CALENDAR_SPREAD): places_of(calendar),
        }

    def vol_quotes(self) -> list[VolQuote]:
        return self._quotes

    @cached_property
    def _quotes(self) -> list[VolQuote]:
        if self.model.vol is not None:
            return black_quotes(self.model.vol)
        return [
            VolQuote(vol, month, None, "delta", PILLAR_DELTAS)
            for month, vol in self._maps.rough_vols().items()
        ]

    def with_vols(self, move: VolMove) -> MarkovFunctional:
        if self.model.vol is not None:
            return changed(self.model, vol=moved_black_vol(self.model.vol, move))
        changes = list(_changes(self._maps.rough_vols(), move).values())
        return self.with_vol_moves(np.repeat(changes, len(PILLAR_DELTAS)))

    def vol_points(self) -> list[VolPoint]:
        return self._points

    @cached_property
    def _points(self) -> list[VolPoint]:
        if self.model.vol is not None:
            return black_points(self.model.vol, f"{self.field}.model.vol", self.forward, self.today)
        return [
            VolPoint(vol, delta % 1)
            for vols in self._maps.pillar_vols().tolist()
            for vol, delta in zip(vols, PILLAR_DELTAS, strict=True)
        ]

    def with_vol_moves(self, moves: Floats) -> MarkovFunctional:
        if self.model.vol is not None:
            return changed(self.model, vol=with_black_moves(self.model.vol, moves))
        by_contract = moves.reshape(-1, len(PILLAR_DELTAS))
        at_the_money = by_contract[:, PILLAR_DELTAS.index(0.5)].tolist()
        for vol, move in zip(self._maps.rough_vols().values(), at_the_money, strict=True):
            moved_vol(vol, move)  # to refuse it
        return _Bumped.model_construct(**dict(self.model), vol_moves=by_contract)

    def with_smiles(self, horizon: date | float) -> MarkovFunctional:
        if self.model.vol is None:
            return self.model
        vol = as_smiles(self.model.vol, self.forward, horizon)
        return self.model if vol is self.model.vol else changed(self.model, vol=vol)

    def after_shift(self, move: VolMove) -> MarkovFunctional:
        """A stored smile moves in parallel, by as much as its volatility at the money does."""
        if self.model.vol is None:
            return self._maps.refitted(vol_moves=_changes(self._maps.implied_vols(), move))
        model: MarkovFunctional = with_rising_variance(self.with_vols(move), self.today)
        return model

    def vol_sources(self, quoted: Ints, months: Ints) -> Ints:
        return self._loans(quoted, months).smiles

    def aged(self, years: float) -> MarkovFunctional:
        return self._maps.refitted(elapsed=years) if self.model.log_vols else super().aged(years)

    def sticky(self) -> Sticky:
        return "moneyness" if self._floats else "strike"

    def on_forward(self, forward: ForwardCurve) -> MarkovFunctional:
        model = self.model
        if model.vol is not None:
            vol = held_vol(model.vol, self.sticky(), f"{self.field}.model.vol", self.forward, self.today)
            return changed(model, vol=vol)
        if model.log_vols and not self._floats:
            names = list(model.log_vols)
            months = np.array(names, "datetime64[M]")
            assert self.forward.futures is not None  # the market has checked this
            ratios = _ratios(
                self.forward, forward, months.view(np.int64), self.forward.futures.expiries(months)
            )
            return self._maps.refitted(forward_ratios=dict(zip(names, ratios.tolist(), strict=True)))
        return model
