"""Reads Black's volatilities off a model, from the prices that it gives European options."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from gpu_asian.backends.interface import Backend, no_progress
from gpu_asian.base.arrays import Floats
from gpu_asian.base.values import years_to
from gpu_asian.contracts.average import Average
from gpu_asian.contracts.trade import Trade
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.european import black_deviations
from gpu_asian.methods.settings import Auto
from gpu_asian.plan.compiling import compile_plan
from gpu_asian.plan.positions import positions_of
from gpu_asian.pricing.portfolio import Portfolio

_PILLAR_SCORES = 0.6744897501960817 * np.array([1.0, 0.0, -1.0])  # Black's d1 at call deltas of 3/4 to 1/4
_ROUNDS = 4  # each takes about nine tenths off a strike's error

Expiry = tuple[str | None, date | float]
"""The contract that some options are on, if they name one, and when they expire."""


@dataclass(frozen=True, slots=True)
class Europeans:
    """On one underlying, at some expiries. A figure is NaN where the market cannot price the option."""

    portfolio: Portfolio
    years: Floats
    backend: Backend

    @classmethod
    def of(cls, market: Market, name: str, expiries: Sequence[Expiry], backend: Backend) -> "Europeans":
        """Every expiry is after today."""
        averages = [
            Average(dates=(moment,), contract=contract)
            if isinstance(moment, date)
            else Average(times=(moment,), contract=contract)
            for contract, moment in expiries
        ]
        terms = Trade(underlying=name, option="call", strike=0.0, average=averages[0])
        plan = compile_plan(market, positions_of(market, terms, averages), np.arange(len(averages)))
        years = np.array([years_to(moment, market.valuation_date) for _, moment in expiries])
        return cls(Portfolio(plan.undiscounted(), market, Auto()), years, backend)

    @property
    def forwards(self) -> Floats:
        """(expiries,)"""
        return self.portfolio.forwards

    def vols(self, strikes: Floats) -> Floats:
        """(expiries, strikes) at the same."""
        forwards = self.forwards[:, None]
        calls = np.ones(len(strikes), dtype=bool)
        sound = np.isfinite(strikes.sum(axis=1))
        priced = self.portfolio.value(
            strikes, calls, self.backend, no_progress, whole_rows=True, wanted=sound
        )
        time_values = priced.values.or_nan().reshape(strikes.shape) - np.maximum(forwards - strikes, 0.0)
        with np.errstate(all="ignore"):  # a price with no volatility gives NaN
            deviations = black_deviations(
                (strikes / forwards).ravel(), (time_values / forwards).ravel(), np.full(strikes.size, 0.3)
            )
        vols: Floats = deviations.reshape(strikes.shape) / np.sqrt(self.years)[:, None]
        return vols

    def pillar_strikes(self) -> Floats:
        """(expiries, 3) of the 25-delta put, the delta-neutral straddle and the 25-delta call."""
        forwards = self.forwards[:, None]
        strikes = forwards.repeat(len(_PILLAR_SCORES), axis=1)
        for _ in range(_ROUNDS):
            deviations = self.vols(strikes) * np.sqrt(self.years)[:, None]
            strikes = forwards * np.exp(deviations * (deviations / 2 - _PILLAR_SCORES))
        return strikes
