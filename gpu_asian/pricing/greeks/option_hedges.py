"""The listed options that take away a book's vega, skew and curvature, and the futures then needed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from math import floor, log10
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_asian.backends.interface import Backend, Progress
from gpu_asian.base.arrays import Floats
from gpu_asian.base.values import changed, years_to
from gpu_asian.contracts.kinds import ListedOption
from gpu_asian.contracts.listing import Listing
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.market.conversion import todays_rate
from gpu_asian.market.futures import FuturesCurve, years_from
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.settings import Auto
from gpu_asian.pricing.europeans import Europeans
from gpu_asian.pricing.greeks.reports import key_of
from gpu_asian.pricing.greeks.risks import BucketKey
from gpu_asian.pricing.requests import HEDGED_BY_OPTIONS
from gpu_asian.pricing.results import Failure, Greeks, Hedge, OptionHedge, Totals, TradeResult

if TYPE_CHECKING:
    from gpu_asian.pricing.trades import PreparedTrades

_SMILE_GREEKS = "vega_by_expiry", "skew_by_expiry", "curvature_by_expiry"
_NEEDS = "The hedge needs live listed options, forwards by contract, and a model that takes smiles."
_LEFT_OVER = 1e-3  # of the book's largest risk to a smile
_FEWEST_LOTS = 1e-6  # of the largest hedge

_Exposure = dict[tuple[BucketKey, str], float]
"""By smile and by Greek."""


def _exposure(holdings: Sequence[tuple[Greeks, float]], name: str) -> _Exposure:
    """To one underlying's smiles, of some Greeks that each have a weight."""
    exposure: _Exposure = defaultdict(float)
    for greeks, weight in holdings:
        for greek in _SMILE_GREEKS:
            for bucket in getattr(greeks, greek):
                if bucket.underlying == name:
                    exposure[key_of(bucket), greek] += weight * bucket.value
    return exposure


def _listed_strikes(listing: Listing, forward: float, pillars: Floats) -> list[float]:
    """Near the 25-delta put, the forward and the 25-delta call, on the ladder's steps. No two are equal."""
    ladder = listing.terms.ladder or ((1, 10.0 ** floor(log10(forward / 50))),)
    reaches = np.cumsum([count * step for count, step in ladder])
    finest = ladder[0][1]

    def listed(strike: float) -> float:
        run = min(int(reaches.searchsorted(abs(strike - forward))), len(ladder) - 1)
        return round(strike / ladder[run][1]) * ladder[run][1]

    middle = listed(forward)
    strikes = min(listed(pillars[0]), middle - finest), middle, max(listed(pillars[2]), middle + finest)
    return [round(strike, 10) for strike in strikes]


def _contracts(dynamics: Dynamics[Any], futures: FuturesCurve, smiles: set[BucketKey]) -> dict[str, date]:
    """Those whose options can hedge these smiles, and when the options expire."""
    expiries = futures.listing.option_expiries(futures.months)
    live = expiries > futures.today
    months, expiries = futures.months[live].astype(str).tolist(), expiries[live]
    if any(smile.contract for smile in smiles) or not months:
        wanted = {smile.contract for smile in smiles}
    else:
        # An option has risk to the knots either side of its expiry, so the earlier knots need options too.
        last = max(years_to(smile.expiry or 0.0, dynamics.today) for smile in smiles)
        knots = np.array([years_to(quote.expiry or 0.0, dynamics.today) for quote in dynamics.vol_quotes()])
        latest = years_from(futures.today, expiries).searchsorted(knots[(knots > 0) & (knots <= last)] + 1e-9)
        wanted = {months[max(index - 1, 0)] for index in latest.tolist()}
    return {month: day for month, day in zip(months, expiries.tolist(), strict=True) if month in wanted}


@dataclass(frozen=True, slots=True)
class _Hedger:
    """For a book whose market has a volatility for each contract or expiry."""

    book: PreparedTrades
    backend: Backend
    progress: Progress

    def _candidates(self, dynamics: Dynamics[Any], smiles: set[BucketKey]) -> list[ListedOption]:
        futures = dynamics.forward.futures
        contracts = _contracts(dynamics, futures, smiles) if futures and futures.listing.terms.lot else {}
        if not (futures and contracts and dynamics.with_smiles(1.0)):
            return []
        europeans = Europeans.of(self.book.request.market, dynamics.name, [*contracts.items()], self.backend)
        options = []
        lines = zip(contracts, europeans.forwards.tolist(), europeans.pillar_strikes(), strict=True)
        for contract, forward, pillars in lines:
            if np.isfinite(pillars).all():
                put, middle, call = _listed_strikes(futures.listing, forward, pillars)
                terms: dict[str, Any] = {"underlying": dynamics.name, "contract": contract, "lots": 1.0}
                options.append(ListedOption(option="put", strike=put, **terms))
                options.append(ListedOption(option="call", strike=middle, **terms))
                options.append(ListedOption(option="call", strike=call, **terms))
        return options

    def _priced(self, options: list[ListedOption]) -> list[tuple[ListedOption, float, Greeks, float]]:
        """Those that have all their Greeks, each with its price, those, and the units in a lot."""
        if not options:
            return []
        request = changed(
            self.book.request, trades=options, method=Auto(), greeks=HEDGED_BY_OPTIONS, explain=False
        )
        prepared = self.book.of(request, dict(enumerate(options)))
        results = prepared.trade_results(self.backend, self.progress)
        units = prepared.options.totals(prepared.options.quantities, len(options)).tolist()
        priced = []
        for number, option in enumerate(options):
            price, greeks = results[number].price, results[number].greeks
            if price and greeks and all(getattr(greeks, name) is not None for name in HEDGED_BY_OPTIONS):
                priced.append((option, price, greeks, units[number]))
        return priced

    def hedge(
        self, dynamics: Dynamics[Any], exposure: _Exposure
    ) -> tuple[list[OptionHedge], list[Hedge], list[str]]:
        """One underlying's options, the futures that hedge those, and the smiles that still have risk."""
        priced = self._priced(self._candidates(dynamics, {smile for smile, _ in exposure}))
        by_option = [_exposure([(greeks, units)], dynamics.name) for _, _, greeks, units in priced]
        risks = list(dict.fromkeys([*exposure, *(risk for own in by_option for risk in own)]))
        matrix = np.array([[own.get(risk, 0.0) for own in by_option] for risk in risks])
        targets = np.array([exposure.get(risk, 0.0) for risk in risks])
        lots = np.linalg.lstsq(matrix, -targets, rcond=1e-6)[0] if priced else np.empty(0)
        left_over = abs(targets + matrix @ lots) > _LEFT_OVER * abs(targets).max()
        unhedged = sorted({risks[i][0] for i in np.flatnonzero(left_over).tolist()}, key=BucketKey.order)
        options, futures = [], []
        for (option, price, greeks, _), size in zip(priced, lots.tolist(), strict=True):
            if abs(size) > _FEWEST_LOTS * abs(lots).max():
                terms = {
                    name: getattr(option, name) for name in ("underlying", "contract", "option", "strike")
                }
                options.append(OptionHedge(**terms, lots=size, price=price))
                for bucket in greeks.delta_by_contract or ():
                    own_lots = size * (bucket.lots or 0.0)
                    futures.append(Hedge(underlying=dynamics.name, contract=bucket.contract, lots=own_lots))
        return options, futures, [str(smile.contract or smile.expiry) for smile in unhedged]


def _with_vegas_by_contract(
    book: PreparedTrades, totals: Totals, backend: Backend, progress: Progress
) -> tuple[PreparedTrades, Totals]:
    """A single volatility's vega is listed by last fixing, which no listed option shares.

    So it is measured again, with that volatility given to each contract.
    """
    quotes, models = Quotes(book.request.market), {}
    for name in {name for resolved in book.portfolio.sections for name in resolved.section.sums.underlyings}:
        dynamics = dynamics_of(quotes, name)
        first = dynamics.vol_quotes()[0]
        if first.contract is None and first.expiry is None and dynamics.forward.futures:
            models[name] = dynamics.with_smiles(1.0) or dynamics.model
    if all(model is quotes.market.underlyings[name].model for name, model in models.items()):
        return book, totals
    request = changed(book.request, greeks=_SMILE_GREEKS, explain=False)
    left_out = {
        x.trade: TradeResult(id=x.id, failure=Failure(code="left_out", field="trades", message=x.reason))
        for x in totals.left_out
    }
    book = replace(book, request=request, failures=left_out)
    book = book.in_scenario(quotes.with_underlyings("model", models).market)
    by_contract = book.result(backend, progress).totals
    assert by_contract is not None
    return book, by_contract


def with_option_hedges(
    book: PreparedTrades, totals: Totals, backend: Backend, progress: Progress
) -> tuple[Totals, list[str]]:
    """The totals with both parts of the hedge, and a warning for each underlying that it leaves risk in."""
    book, hedged = _with_vegas_by_contract(book, totals, backend, progress)
    quotes, hedger = Quotes(book.request.market), _Hedger(book, backend, progress)
    in_own_currency = [(x.greeks, 1 / todays_rate(quotes, x.fx) if x.fx else 1.0) for x in hedged.groups]
    options: list[OptionHedge] = []
    futures = list(totals.hedges or ())
    known = {x.trade for x in totals.left_out}
    warnings = [
        f"option_hedges: they leave out {x.id or f'trades[{x.trade}]'}, which has no vega by contract."
        for x in hedged.left_out
        if x.trade not in known
    ]
    for name in sorted({name for resolved in book.portfolio.sections for name in resolved.names}):
        exposure = _exposure(in_own_currency, name)
        if not any(exposure.values()):
            continue
        own_options, own_futures, unhedged = hedger.hedge(dynamics_of(quotes, name), exposure)
        options += own_options
        futures += own_futures
        if unhedged:
            warnings.append(
                f"option_hedges: risk to the volatility of {name} is left in {', '.join(unhedged)}. {_NEEDS}"
            )
    netted: dict[tuple[str, str], float] = defaultdict(float)
    for future in futures:
        netted[future.underlying, future.contract or ""] += future.lots
    futures = [
        Hedge(underlying=name, contract=contract or None, lots=lots)
        for (name, contract), lots in sorted(netted.items())
    ]
    return changed(totals, option_hedges=options, hedges_with_options=futures), warnings
