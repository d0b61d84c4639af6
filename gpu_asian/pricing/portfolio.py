"""The one loop from a plan to present values. A trade, a book, a grid, a scenario and a solver all use it."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpu_asian.backends.interface import Backend, Progress
from gpu_asian.base.arrays import Flags, Floats, Ints, Objects, all_of, objects_of, places_of
from gpu_asian.base.budgets import current_budget
from gpu_asian.base.pauses import pause
from gpu_asian.errors import InputError
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.interface import Run
from gpu_asian.methods.settings import Auto, Settings
from gpu_asian.models.surface import Sticky
from gpu_asian.plan.compiling import Plan, Section
from gpu_asian.plan.currencies import check_currencies, discount_currency, rate_notes
from gpu_asian.pricing.kinds.interface import kind_in
from gpu_asian.pricing.kinds.joint_smiles import with_joint_laws
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.stickiness import Stickiness, stickiness
from gpu_asian.pricing.valuation import value_payoffs
from gpu_asian.tables.notes import Note
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Values, gathered

if TYPE_CHECKING:
    from gpu_asian.pricing.greeks.risks import Risks

_ON_ONE_CLOCK = ("auto", "recursion", "pde")  # the methods that gain if equal volatilities are taken as one
_OVERFLOW = InputError(
    "method",
    "the calculation overflowed",
    "Check the scale of the rate, the volatility and the strike, or use the default method.",
    "not_converged",
)
_TOLERANCE_UNMET = Note(
    "tolerance_unmet",
    "method.tolerance",
    "the best method cannot meet it. See error_estimate for what it did.",
)


class Priced(NamedTuple):
    """Present values, with a cell for each strike of each option in turn; and any Greeks of those cells."""

    values: Values
    risks: "Risks | None"


def _discounted(values: Values, factors: Floats) -> Values:
    values = replace(values, values=values.values * factors, errors=values.errors * factors)
    sound = np.isfinite(values.values + values.forwards) & ~np.isinf(values.errors) & (factors > 0)
    return values if all_of(sound) else values.with_fault(places_of(~sound), _OVERFLOW)


def quotes_for(market: Market, method: Auto | Settings, sticky: Sticky | None) -> Quotes:
    """The market as this method reads it."""
    return Quotes(market, apart=method.kind not in _ON_ONE_CLOCK, sticky=sticky)


class Portfolio:
    """A plan in one market, ready to be valued by one method at any strikes.

    Args:
        resolve: Gives a section its fixings and its law.

    Attributes:
        sections: Those of the plan that the market can describe.
        forwards: (options,) about the mean of what each is on.
        factors: (options,) each one's discount factor, in its own currency.
        faults: Why an option has no value. Having paid is not among them: the plan says which have.
    """

    def __init__(
        self,
        plan: Plan,
        market: Market,
        method: Auto | Settings,
        sticky: Sticky | None = None,
        *,
        resolve: Callable[[Section, Quotes], Resolved] = Resolved.of,
    ) -> None:
        self.plan, self.method = plan, method
        self.sections: list[Resolved] = []
        self.forwards = np.full(len(plan.payments), np.nan)
        self.factors = np.ones(len(plan.payments))
        self.faults: dict[int, InputError] = {}
        self._market = market
        self._sticky = sticky
        self._currency_notes: list[tuple[Note, ...]] = []  # for each of the sections
        quotes = quotes_for(market, method, sticky)
        discount_times = plan.discount_times()
        with np.errstate(all="ignore"):  # what overflows is caught by its value
            for section in plan.sections:
                pause()
                try:
                    currency_notes = check_currencies(market, section.positions[0])
                    own_quotes, kind = quotes, kind_in(section)
                    if kind and kind.joint:
                        own_quotes, model_notes = with_joint_laws(quotes, section.sums.underlyings)
                        currency_notes += model_notes
                    resolved = resolve(section, own_quotes)
                except InputError as fault:
                    self.faults |= dict.fromkeys(section.options.tolist(), fault.with_traceback(None))
                    continue
                self.sections.append(resolved)
                self._currency_notes.append(currency_notes)
                self.factors[section.options] = resolved.discount_factors(discount_times[section.options])
                kind = resolved.kind
                forwards = kind.forwards(resolved) if kind else resolved.law.forwards[section.rows]
                self.forwards[section.options] = forwards
                for member, row_fault in resolved.option_faults().items():
                    self.faults[int(section.options[member])] = row_fault
        self.faults |= plan.faults

    def stickiness(self) -> Stickiness:
        """Of the underlyings that it is on."""
        names = [name for resolved in self.sections for name in resolved.names]
        return stickiness(self._market, names, self._sticky)

    @cached_property
    def assumptions(self) -> Objects:
        """(options,) a tuple of what was assumed of each. Options on one row share theirs."""
        by_option = objects_of([()] * len(self.forwards))
        market = self._market
        curve_notes: list[tuple[Note, ...]] = [()] * len(self.sections)
        if market.rates or (len(self.sections) > 1 and (abs(self.factors - 1) > 0).any()):
            positions = [resolved.section.positions[0] for resolved in self.sections]
            curve_notes = rate_notes(market, [discount_currency(market, position) for position in positions])
        for resolved, currency_notes, rate_note in zip(
            self.sections, self._currency_notes, curve_notes, strict=True
        ):
            by_row = [currency_notes + rate_note] * len(resolved.section.sums)
            for note, rows in resolved.assumptions.items():
                for row in rows.tolist():
                    by_row[row] += (note,)
            by_option[resolved.section.options] = objects_of(by_row)[resolved.section.rows]
        for option in self.faults:
            by_option[option] = ()
        return by_option

    def value(
        self,
        strikes: Floats,
        calls: Flags,
        backend: Backend,
        progress: Progress,
        *,
        whole_rows: bool,
        greeks: Collection[str] = (),
        wanted: Flags | None = None,
        method: Auto | Settings | None = None,
        rough: bool = False,
    ) -> Priced:
        """An option that has paid is worth its payoff.

        Args:
            strikes, calls: (options, columns) and (options,).
            whole_rows, rough: As in `Run`.
            wanted: (options,) the cells of the others are NaN, and have no fault. The default is all.
            method: In place of the portfolio's own.
        """
        columns = strikes.shape[1]
        method = method or self.method
        tolerance = method.tolerance if isinstance(method, Auto) else None
        run = Run(method, backend, progress, whole_rows, tolerance, differenced=bool(greeks), rough=rough)
        budget = current_budget()
        if budget:
            budget.foresee(self, strikes, run, greeks)
        parts, risk_parts, done = [], [], 0.0
        if self.faults:
            wanted = np.ones(len(strikes), dtype=bool) if wanted is None else wanted.copy()
            faulty = np.array([option for option in self.faults if wanted[option]], dtype=np.int64)
            faults = [self.faults[option] for option in faulty.repeat(columns).tolist()]
            parts.append((_cells_of(faulty, columns), Values.failed(len(faults), dict(enumerate(faults)))))
            wanted[faulty] = False
        with np.errstate(all="ignore"):
            for resolved in self.sections:
                members = slice(None) if wanted is None else wanted[resolved.section.options]
                options = resolved.section.options[members]
                if not options.size:
                    continue
                cell_options = options.repeat(columns)
                payoffs = resolved.section.payoffs(members, strikes, calls)
                share = len(options) / len(strikes)
                values, risks = self._section(resolved, payoffs, cell_options, run.part(done, share), greeks)
                parts.append((_cells_of(options, columns), values))
                if risks:
                    risk_parts.append((parts[-1][0], risks))
                done += share
        if not greeks:
            return Priced(gathered(strikes.size, parts), None)
        from gpu_asian.pricing.greeks.risks import gathered_risks  # a plain price need not wait for these

        return Priced(gathered(strikes.size, parts), gathered_risks(strikes.size, greeks, risk_parts))

    def _section(
        self, resolved: Resolved, payoffs: Payoffs, options: Ints, run: Run, greeks: Collection[str]
    ) -> Priced:
        """`options` gives that of each cell."""
        undiscounted = value_payoffs(resolved, payoffs, run.part(0, 0.2 if greeks else 1))
        values = _discounted(undiscounted, self.factors.take(options))
        if run.tolerance is not None:
            unmet = places_of((values.errors > run.tolerance) & (values.paths == 0))
            values = values.with_notes({_TOLERANCE_UNMET: unmet})
        if not greeks:
            return Priced(values, None)
        from gpu_asian.pricing.greeks.measuring import measure_greeks

        first, payments = replace(undiscounted, faults=values.faults), self.plan.discount_times()[options]
        risks = measure_greeks(resolved, payoffs, first, payments, run.part(0.2, 0.8), greeks)
        return Priced(values.with_notes(risks.notes()), risks)


def _cells_of(options: Ints, columns: int) -> Ints:
    return options if columns == 1 else (options[:, None] * columns + np.arange(columns)).ravel()
