"""Black's and Bachelier's models, which take implied volatilities."""

from datetime import date
from functools import cached_property
from typing import Any, Literal

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, any_of, distinct
from gpu_asian.base.budgets import Cost
from gpu_asian.base.values import changed, years_to
from gpu_asian.curves.curve import Curve, knots_of
from gpu_asian.dynamics.black_quotes import (
    Vol,
    as_smiles,
    black_points,
    black_quotes,
    held_vol,
    moved_black_vol,
    quotes_in_smiles,
    with_black_moves,
    with_rising_variance,
)
from gpu_asian.dynamics.drivers import Driver, DriverTerms
from gpu_asian.dynamics.gradients import DriverGradient, ModelGradient, by_one_vol
from gpu_asian.dynamics.interface import Dynamics, VolMove, VolPoint, VolQuote
from gpu_asian.dynamics.one_factor import OneFactorLaw, read_clock
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.futures import ForwardCurve
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.smile_warnings import arbitrage_notes, replaced_quotes
from gpu_asian.market.smiles import Smiles, smiles_of
from gpu_asian.methods.european import normal_cdf
from gpu_asian.methods.laws import Law
from gpu_asian.models.bachelier import Bachelier
from gpu_asian.models.black import Black
from gpu_asian.models.markov_functional import MarkovFunctional
from gpu_asian.models.surface import Sticky, Surface
from gpu_asian.models.volatility import implied_clock
from gpu_asian.tables.notes import Note, Notes, listed_by_row

_RARE = 1e-6
# Nanoseconds and bytes for each quote, if its smile has to be mended.
_QUOTE_WORK, _QUOTE_BYTES = 5000, 300


class _FlatDriver(Driver):
    steady = True
    by_maturity = False

    def __init__(self, vol: float) -> None:
        self._vol = vol

    def vols(self, terms: DriverTerms, nodes: Floats) -> Floats:
        return np.full((1, 1, 1), self._vol)


class _ContractDriver(Driver):
    """Each contract has its own volatility, for the whole of its life."""

    steady = True

    def __init__(self, smiles: Smiles) -> None:
        self._quoted = smiles
        self.smiles = smiles if smiles.curves else None

    def vols(self, terms: DriverTerms, nodes: Floats) -> Floats:
        return self._quoted.of_contracts(terms.months, terms.log_moneyness)[:, :, None]


class _ClockDriver(Driver):
    """Total variance is linear between some edges, the first of which is today, and beyond the last."""

    stepped = True
    by_maturity = False

    def __init__(self, knots: Floats) -> None:
        self.edges = np.concatenate([[0.0], knots[knots > 0], [knots.max(initial=0.0) + 1]])

    def total_variances(self, terms: DriverTerms) -> Floats:
        """(rows or 1, edges)"""
        raise NotImplementedError

    def knots(self, horizon: float) -> Floats:
        return self.edges

    def vols(self, terms: DriverTerms, nodes: Floats) -> Floats:
        vols = np.sqrt(np.maximum(np.diff(self.total_variances(terms)), 0.0) / np.diff(self.edges))
        return np.take_along_axis(vols, self.edges[1:-1].searchsorted(nodes), axis=1)[:, None]

    def covariance(self, terms: DriverTerms) -> Floats:
        at_edges = self.total_variances(terms)
        pieces = self.edges[1:-1].searchsorted(terms.times)
        rates = np.take_along_axis(np.diff(at_edges) / np.diff(self.edges), pieces, axis=1)
        variances = np.take_along_axis(at_edges, pieces, axis=1) + rates * (terms.times - self.edges[pieces])
        covariances: Floats = np.minimum(variances[:, :, None], variances[:, None])
        return covariances


class _CurveDriver(_ClockDriver):
    def __init__(self, vol: Curve, today: date | None) -> None:
        super().__init__(knots_of(vol, today))
        self._variances = implied_clock(vol, self.edges, today)[None]

    def total_variances(self, terms: DriverTerms) -> Floats:
        return self._variances


class _ExpiryDriver(_ClockDriver):
    """Smiles by expiry make a curve of total variance at each moneyness. In the wings it is not let fall."""

    def __init__(self, smiles: Smiles) -> None:
        super().__init__(smiles.maturities)
        self._quoted = smiles
        self.smiles = smiles if smiles.curves else None

    def total_variances(self, terms: DriverTerms) -> Floats:
        level = np.maximum.accumulate(self._quoted.total_variances(terms.log_moneyness[:, 0]), axis=1)
        beyond = level[:, -1:] * self.edges[-1] / self.edges[-2]
        return np.hstack([np.zeros_like(beyond), level, beyond])

    def notes(self, terms: DriverTerms) -> dict[Note, Flags]:
        return replaced_quotes(self._quoted, terms.log_moneyness[:, 0], terms.times)


class _ImpliedDynamics(Dynamics[Any]):
    """What the two models share, where `vol` is a number or a curve."""

    def _clock(self, fixings: Fixings, vol: float | Curve) -> Floats:
        return read_clock(fixings.sums, lambda times: implied_clock(vol, times, self.today))

    def driver(self) -> Driver:
        vol = self.model.vol
        return _CurveDriver(vol, self.today) if isinstance(vol, Curve) else _FlatDriver(vol)

    def forwards_shape_paths(self) -> bool:
        return False

    def after_shift(self, move: VolMove) -> Any:
        return with_rising_variance(self.with_vols(move), self.today)


class BachelierDynamics(_ImpliedDynamics):
    """Normal prices."""

    model: Bachelier
    positive = False

    def law(self, fixings: Fixings) -> Law:
        sums, variances = fixings.sums, self._clock(fixings, self.model.vol)
        last = np.zeros(len(sums))  # a normal price has no scale, so each row takes its last deviation
        np.maximum.at(last, sums.rows, variances)
        last = last[sums.rows]
        return OneFactorLaw(fixings, self, "normal", np.nan_to_num(variances / last), np.sqrt(last))

    def driver(self) -> Driver:
        driver = super().driver()
        driver.process = "normal"
        return driver

    def pull_back(self, gradient: DriverGradient) -> ModelGradient | None:
        vol = self.model.vol
        return None if isinstance(vol, Curve) else by_one_vol(gradient, vol)

    def cautions(self, fixings: Fixings, terms: Ints, *, together: bool) -> Notes:
        sums = fixings.sums
        if sums.powers is None:
            return {}
        terms = terms[sums.powers[terms] > 0]
        chances = normal_cdf(-fixings.prices[terms] / np.sqrt(self._clock(fixings, self.model.vol)[terms]))
        message = "a normal price can reach zero, and such a path's geometric mean counts as zero."
        return {Note("reaches_zero", "average.mean", message): distinct(sums.rows[terms[chances > _RARE]])}


class BlackDynamics(_ImpliedDynamics):
    """Lognormal prices, with a volatility in any of Black's forms."""

    model: Black
    obeys_sticky = True

    def __init__(self, quotes: Quotes, name: str) -> None:
        super().__init__(quotes, name)
        self._apart = quotes.apart
        self._anchor = quotes.anchors.get(name)

    def _held_vol(self, forward: ForwardCurve) -> Vol:
        return held_vol(self.model.vol, self._sticky, f"{self.field}.model.vol", forward, self.today)

    @cached_property
    def smiles(self) -> Smiles | None:
        """None if the volatility is a number or a curve."""
        vol = self.model.vol if self._anchor is None else self._held_vol(self._anchor)
        if isinstance(vol, float | Curve):
            return None
        return smiles_of(f"{self.field}.model.vol", vol, self.forward, self.today)

    def joint_model(self) -> MarkovFunctional | None:
        vol = self.model.vol
        if not (isinstance(vol, Surface) and any(len(set(smile.vols)) > 1 for smile in vol.smiles)):
            return None
        return MarkovFunctional(vol=vol, correlation_decay=self.model.correlation_decay)

    def law(self, fixings: Fixings) -> Law | None:
        vol = self.model.vol
        if self.smiles and not self._apart and self.smiles.flat_vol is not None:
            vol = self.smiles.flat_vol  # the flat model, however it was written
        if self.model.correlation_decay or not isinstance(vol, float | Curve):
            return None
        return OneFactorLaw(fixings, self, "lognormal", self._clock(fixings, vol), fixings.prices)

    def driver(self) -> Driver:
        if self.smiles is None:
            driver = super().driver()
        elif self.smiles.by_contract:
            driver = _ContractDriver(self.smiles)
        else:
            driver = _ExpiryDriver(self.smiles)
        if self.model.correlation_decay:
            driver.decay = self.model.correlation_decay
            driver.by_maturity = driver.independent_contracts = True
        return driver

    def pull_back(self, gradient: DriverGradient) -> ModelGradient | None:
        from gpu_asian.dynamics.black_gradients import black_gradient  # a plain price need not wait for it

        return black_gradient(self, gradient)

    def own_cost(self, terms: int, *, moved: bool) -> Cost:
        vol = self.model.vol
        if not isinstance(vol, Surface):
            return Cost()
        smiles_read = 2 * terms if vol.smiles[0].contract else len(vol.smiles)
        quotes = quotes_in_smiles(vol, smiles_read)
        return Cost(_QUOTE_WORK * quotes, _QUOTE_BYTES * quotes)

    def assumptions(self, fixings: Fixings, terms: Ints) -> Notes:
        if self.smiles is None:
            return {}
        rows = fixings.sums.rows[terms]
        if not self.smiles.by_contract:
            return arbitrage_notes(self.smiles, fixings.sums.times[terms], rows)
        months, quoted = fixings.sums.vol_months()[terms], self.smiles.maturities
        notes = arbitrage_notes(self.smiles, months, rows)
        missing = quoted[np.minimum(quoted.searchsorted(months), len(quoted) - 1)] != months
        if not any_of(missing):
            return notes
        message = "none for {}; interpolated between the contracts given, and flat beyond them."
        note = Note("unquoted_vol", f"{self.field}.model.vol", message)
        return notes | listed_by_row(note, months[missing].view("datetime64[M]"), rows[missing])

    def vol_quotes(self) -> list[VolQuote]:
        return black_quotes(self.model.vol)

    def with_vols(self, move: VolMove) -> Any:
        return changed(self.model, vol=moved_black_vol(self.model.vol, move))

    def vol_points(self) -> list[VolPoint]:
        return black_points(self.model.vol, f"{self.field}.model.vol", self.forward, self.today)

    def with_vol_moves(self, moves: Floats) -> Any:
        return changed(self.model, vol=with_black_moves(self.model.vol, moves))

    def with_smiles(self, horizon: date | float) -> Any:
        vol = as_smiles(self.model.vol, self.forward, horizon)
        return self.model if vol is self.model.vol else changed(self.model, vol=vol)

    def sticky(self) -> Sticky | Literal["mixed"] | None:
        vol = self.model.vol
        if self._sticky or not isinstance(vol, Surface):
            return self._sticky
        by_strikes = [smile.strikes is not None for smile in vol.smiles]
        if all(by_strikes):
            return "strike"
        return "mixed" if any(by_strikes) else "moneyness"

    def on_forward(self, forward: ForwardCurve) -> Any:
        return changed(self.model, vol=self._held_vol(self.forward)) if self._sticky else self.model

    def contract_spans(self, spans: Floats) -> Floats:
        """A smile by strikes is placed against a forward, so a row depends on that contract too."""
        futures, vol = self.forward.futures, self._held_vol(self.forward)
        placed = [smile for smile in vol.smiles if smile.strikes] if isinstance(vol, Surface) else []
        if not (futures and placed):
            return spans
        by_contract = placed[0].contract is not None
        if by_contract:
            anchors = futures.months.searchsorted(np.array([x.contract for x in placed], "datetime64[M]"))
        else:
            expiries = np.maximum.accumulate(futures.expiries(futures.months))
            anchors = expiries.searchsorted([years_to(smile.expiry or 0.0, self.today) for smile in placed])
        anchors = np.unique(anchors)
        slack = 0 if by_contract else 1  # an expiry's forward may be that of the next contract
        before = anchors[np.clip(anchors.searchsorted(spans[0], "right") - 1, 0, len(anchors) - 1)]
        after = anchors[np.minimum(anchors.searchsorted(spans[1] + slack), len(anchors) - 1)]
        firsts = np.minimum(spans[0], before if by_contract else 0)
        return np.minimum([firsts, np.maximum(spans[1], after + slack)], len(futures.months) - 1)
