"""Prices a list of trades."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from gpu_asian.backends.interface import Backend, Progress, no_progress, part_of
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.arrays import Flags, Floats, Ints, Objects, any_of, entries_in, listed, places_of
from gpu_asian.base.collector import uncollected
from gpu_asian.base.frames import takes_frames
from gpu_asian.base.values import changed, unchecked
from gpu_asian.market.snapshot import Market
from gpu_asian.plan.compiling import Plan, plan_of_options
from gpu_asian.plan.options import OptionTable, options_of
from gpu_asian.plan.payments import Settlement
from gpu_asian.pricing.explanation import explain
from gpu_asian.pricing.intake import failed, parse_trades
from gpu_asian.pricing.kinds.registry import kind_of
from gpu_asian.pricing.portfolio import Portfolio, Priced
from gpu_asian.pricing.proportion import proportion_notes
from gpu_asian.pricing.reporting import BookingReporter, strip_result
from gpu_asian.pricing.requests import HEDGED_BY_OPTIONS, PriceRequest
from gpu_asian.pricing.results import Greeks, PriceResult, TradeResult, stamp
from gpu_asian.pricing.strikes import with_strikes_set
from gpu_asian.tables.notes import Note, Notes, texts_of
from gpu_asian.tables.values import Values

if TYPE_CHECKING:
    from gpu_asian.contracts.kinds import AnyTrade

_Results = Mapping[int, TradeResult]
_BLANK_RESULT: dict[str, Any] = dict.fromkeys(TradeResult.model_fields)
_UNRESOLVED = Note(
    "unresolved", "method.paths", "too few paths end in the money to tell this price from zero. Raise paths."
)


@takes_frames()
def price(
    request: PriceRequest | Mapping[str, Any], backend: str | None = None, *, progress: Progress | None = None
) -> PriceResult:
    """Prices each trade of a request. A trade that cannot be priced gets a `failure`, and stops no other.

    Args:
        request: A `PriceRequest`, or the same as a plain dict.
        backend: `auto`, `cuda`, `native` or `numpy`. The default is `GPU_ASIAN_BACKEND`, or else `auto`.
        progress: Called now and then with the share of the work done. If it raises, the work stops.

    Raises:
        InputError: The request is malformed.
        BackendError: The backend that was named cannot run here.
    """
    return PreparedTrades.parsed(request).result(select_backend(backend), progress or no_progress)


def notes_of_terms(options: OptionTable, portfolio: Portfolio, held: Ints | None = None) -> Notes:
    """What must be said of the terms of the portfolio's options, which are these of the table's, or all."""
    chosen = slice(None) if held is None else held
    premiums = None if options.premiums is None else options.premiums[chosen, None]
    notes = options.notes
    if held is not None:
        notes = {note: entries_in(held, members) for note, members in notes.items()}
    return notes | proportion_notes(portfolio, options.strikes[chosen, None], premiums)


def notes_by_option(assumptions: Objects, values: Values) -> list[tuple[Note, ...]]:
    """What was assumed of each option, and then what its valuation found. Each has one cell."""
    notes: list[tuple[Note, ...]] = assumptions.tolist()
    for note, options in values.notes.items():
        for option in options.tolist():
            notes[option] += (note,)
    return notes


def _valued(options: OptionTable, plan: Plan) -> Flags | None:
    if not (plan.paid or options.relative or options.bookings):
        return None
    return ~(plan.payments < 0) & ~np.isnan(options.strikes)


@dataclass(frozen=True, slots=True)
class PreparedTrades:
    """Trades that are compiled, and resolved in the request's market.

    Attributes:
        trades, failures: By their places in the request, the sound ones and those that hold a bad value.
        given, options: Their options, before and after any relative strikes are set.
        valued: (options,) those that have a strike and have not paid. None if that is all of them.
    """

    request: PriceRequest
    trades: Mapping[int, AnyTrade]
    given: OptionTable
    options: OptionTable
    plan: Plan
    portfolio: Portfolio
    valued: Flags | None
    failures: _Results

    @classmethod
    def parsed(cls, request: object) -> PreparedTrades:
        """From a price request in either form."""
        with uncollected():
            parsed, trades, failures = parse_trades(PriceRequest, request)
        return cls.of(parsed, trades, failures)

    @classmethod
    def of(
        cls, request: PriceRequest, trades: Mapping[int, AnyTrade], failures: _Results | None = None
    ) -> Self:
        """For these of the request's trades."""
        options = options_of(request.market, trades, kind_of)
        return cls._resolved(
            request, trades, options, plan_of_options(request.market, options), failures or {}
        )

    @classmethod
    def _resolved(
        cls,
        request: PriceRequest,
        trades: Mapping[int, AnyTrade],
        given: OptionTable,
        plan: Plan,
        failures: _Results,
    ) -> Self:
        portfolio = Portfolio(plan, request.market, request.method, request.sticky)
        options = with_strikes_set(given, request.market, portfolio)
        return cls(request, trades, given, options, plan, portfolio, _valued(options, plan), failures)

    def solved(self, backend: Backend, progress: Progress) -> PreparedTrades:
        """With a number for each strike of "solve"."""
        if not self.options.unsolved:
            return self
        from gpu_asian.pricing.solving import with_strikes_solved  # a plain price need not wait for it

        options = with_strikes_solved(self.options, self.portfolio, backend, progress)
        return replace(self, options=options, valued=_valued(options, self.plan))

    def on(self, market: Market, *, recompile: bool) -> PreparedTrades:
        """In another market, from which any relative strikes are set anew."""
        request = changed(self.request, market=market)
        if recompile:
            return self.of(request, self.trades, self.failures)
        return self._resolved(request, self.trades, self.given, self.plan, self.failures)

    def in_scenario(self, market: Market) -> PreparedTrades:
        """In another market, at the strikes that were set, or solved for, in this one."""
        plan = plan_of_options(market, self.options)
        portfolio = Portfolio(plan, market, self.request.method, self.request.sticky)
        return replace(self, request=changed(self.request, market=market), plan=plan, portfolio=portfolio)

    def _priced(self, backend: Backend, progress: Progress) -> Priced:
        strikes, calls, greeks = self.options.strikes[:, None], self.options.calls, self.request.greeks
        return self.portfolio.value(
            strikes, calls, backend, progress, whole_rows=False, greeks=greeks, wanted=self.valued
        )

    def _by_trade(self, figures: Floats, *, mean: bool, weights: Floats | None = None) -> Floats:
        """(trades,) the sum or the mean over each one's options that are valued; NaN if it has none."""
        count = max(len(self.trades) + len(self.failures), int(self.options.trade_ids.max(initial=0)) + 1)
        if len(figures) == count and not (self.options.strips or self.options.bookings):
            return figures.copy()
        live = np.ones(len(figures), dtype=bool) if self.valued is None else self.valued
        if mean:
            return self.options.means(figures, live, count, weights)
        totals = self.options.totals(np.where(live, figures, 0.0), count)
        return np.where(self.options.totals(live.astype(np.float64), count) > 0, totals, np.nan)

    def _columns(self, values: Values) -> dict[str, Floats]:
        """A strip's errors are added, since its months share their random numbers."""
        prices = values.or_nan()
        failed_as_nan = prices * 0.0
        return {
            "price": self._by_trade(prices, mean=True),
            "value": self._by_trade(prices * self.options.quantities, mean=False),
            "forward": self._by_trade(values.forwards + failed_as_nan, mean=True, weights=self.options.bases),
            "error_estimate": self._by_trade(
                values.errors + failed_as_nan, mean=True, weights=abs(self.options.weights)
            ),
        }

    def _plain(self) -> Flags | bool:
        """(options,) whether each is a call or a put."""
        return self.options.claims is None or self.options.claims.claim_ids < 0

    def _relative_strikes(self) -> dict[int, float]:
        """What each came to, by trade."""
        options = self.options
        trade_ids = [trade_id for trade_id in options.relative if trade_id not in options.faults]
        strikes = options.strikes[options.trade_ids.searchsorted(trade_ids)]
        by_trade = dict(zip(trade_ids, strikes.tolist(), strict=True))
        for trade_id, booking in options.bookings.items():
            strike = options.strike_of(trade_id) if booking.parts or isinstance(booking.strike, str) else None
            if strike is not None:
                by_trade[trade_id] = strike
        return by_trade

    def arrays(self, backend: Backend, progress: Progress) -> dict[str, Floats]:
        """As `Pricer.arrays`."""
        if self.options.unsolved:
            return self.solved(backend, part_of(progress, 0, 0.8)).arrays(
                backend, part_of(progress, 0.8, 0.2)
            )
        values, risks = self._priced(backend, progress)
        greeks = risks.columns().items() if risks else ()
        columns = self._columns(values) | {name: self._by_trade(x, mean=True) for name, x in greeks}
        strikes = self._relative_strikes()
        if self.options.relative or strikes:
            columns["strike"] = np.full(len(columns["price"]), np.nan)
            columns["strike"][list(strikes)] = list(strikes.values())
        return columns

    def result(self, backend: Backend, progress: Progress) -> PriceResult:
        """As `price`."""
        if self.options.unsolved:
            return self.solved(backend, part_of(progress, 0, 0.8)).result(
                backend, part_of(progress, 0.8, 0.2)
            )
        hedged = set(HEDGED_BY_OPTIONS).issubset(self.request.greeks)
        results = self.trade_results(backend, part_of(progress, 0, 0.8) if hedged else progress)
        in_order = [results[trade_id] for trade_id in range(len(results))]
        totals = None
        if self.request.greeks:
            from gpu_asian.pricing.greeks.totals import totals_of  # a plain price need not wait for these

            units = self._by_trade(self.options.quantities * self.options.basis_shares(), mean=False).tolist()
            live = self.options.quantities if self.valued is None else self.options.quantities * self.valued
            with uncollected():
                totals = totals_of(self.request, self.trades, in_order, units, self.options.bookings, live)
        sticky, warnings = self.portfolio.stickiness() if self.request.greeks else (None, [])
        if totals and hedged:
            from gpu_asian.pricing.greeks.option_hedges import with_option_hedges

            totals, unhedged = with_option_hedges(self, totals, backend, lambda _: progress(0.8))
            warnings += unhedged
            progress(1.0)
        fields = stamp(backend.name, self.request.method) | {
            "results": in_order,
            "totals": totals,
            "warnings": warnings,
            "sticky": sticky,
        }
        return unchecked(PriceResult, fields)

    def trade_results(self, backend: Backend, progress: Progress) -> dict[int, TradeResult]:
        """By each trade's place in the request. Every strike has been solved for."""
        options = self.options
        assert not options.unsolved
        values, risks = self._priced(backend, progress)
        if any_of(values.paths):
            unresolved = places_of((values.paths > 0) & (values.values < values.errors) & self._plain())
            values = values.with_notes({_UNRESOLVED: unresolved})
        values = values.with_notes(notes_of_terms(options, self.portfolio))
        greeks: Sequence[Greeks | None] = [None] * len(options.labels)
        if risks:
            from gpu_asian.pricing.greeks.reports import of_options

            greeks = of_options(risks, options.quantities)
        notes = notes_by_option(self.portfolio.assumptions, values)
        with uncollected():
            by_option = self._option_results(values, notes, greeks)
        results = dict(zip(options.trade_ids.tolist(), by_option, strict=True))
        if options.strips:
            columns = {name: listed(figures) for name, figures in self._columns(values).items()}
            all_weights = options.weights.tolist()
            for trade_id, members in options.strips.items():
                if trade_id in options.faults:
                    continue
                live = [option for option in members if option not in self.plan.paid] or [members[-1]]
                figures = {name: column[trade_id] for name, column in columns.items()}
                own_notes = [note for option in live for note in notes[option]]
                months = [by_option[option] for option in live]
                weights = [all_weights[option] for option in live]
                label = self.trades[trade_id].id
                results[trade_id] = strip_result(label, months, weights, len(members), own_notes, figures)
        if options.bookings:
            reporter = BookingReporter(by_option, notes, frozenset(self.plan.paid))
            for trade_id in options.bookings.keys() - options.faults.keys():
                results[trade_id] = reporter.result(options.bookings[trade_id])
        for trade_id, fault in options.faults.items():
            results[trade_id] = failed(trade_id, self.trades[trade_id].id, fault)
        results.update(self.failures)
        return results

    def _option_results(
        self, values: Values, notes: list[tuple[Note, ...]], greeks: Sequence[Greeks | None]
    ) -> list[TradeResult]:
        options = self.options
        methods = np.empty(len(notes), dtype=object)
        for batch in values.batches:
            methods[batch.cells] = batch.method
        texts = cache(texts_of) if len(notes) > 1 else texts_of
        held = values.values * options.quantities
        columns = values.values, held, values.forwards, methods, values.errors, values.paths
        lines = zip(options.labels, *(column.tolist() for column in columns), notes, greeks, strict=True)
        results = []
        for label, unit_price, value, forward, method, error, paths, own_notes, own_greeks in lines:
            fields = _BLANK_RESULT.copy()  # quicker than a literal that names every field
            fields["id"] = label
            fields["price"] = unit_price
            fields["value"] = value
            fields["forward"] = forward
            fields["method"] = method
            fields["error_estimate"] = error if error == error else None
            fields["paths"] = paths or None
            fields["warnings"] = texts(own_notes).copy() if own_notes else []
            fields["greeks"] = own_greeks
            results.append(unchecked(TradeResult, fields))
        if options.relative or options.bookings:
            for option in places_of(np.isnan(self.given.strikes)).tolist():
                results[option] = changed(results[option], strike=float(options.strikes[option]))
        for option in self.plan.paid:
            notes[option] = ()
        faults = values.faults | self.plan.paid
        for option, fault in faults.items():
            trade_id = int(options.trade_ids[option])
            results[option] = failed(
                trade_id, options.labels[option], options.located(option, fault), texts_of(notes[option])
            )
        for resolved in self.portfolio.sections if self.request.explain else ():
            section = resolved.section
            for member, (option, row) in enumerate(
                zip(section.options.tolist(), section.rows.tolist(), strict=True)
            ):
                if option not in faults and options.trade_ids[option] not in options.faults:
                    payment = section.payment(row, options.settlements.get(option, Settlement()))
                    knock_out = np.nan if values.knock_outs is None else float(values.knock_outs[option])
                    results[option] = changed(
                        results[option],
                        fixings=explain(resolved, member),
                        payment=payment,
                        cash_flow=float(held[option] / self.portfolio.factors[option]),
                        knock_out=None if np.isnan(knock_out) else knock_out,
                    )
        return results
