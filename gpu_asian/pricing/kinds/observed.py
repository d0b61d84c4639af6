"""What the kinds share whose periods are paid by an observer of simulated paths."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np

from gpu_asian.backends.observed import Observer, TermsT
from gpu_asian.base.arrays import Floats, Ints, Objects, any_of, objects_of, places_of
from gpu_asian.base.budgets import Cost
from gpu_asian.dynamics.gradients import Gradient
from gpu_asian.dynamics.paths import path_law
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError
from gpu_asian.methods.interface import Run
from gpu_asian.methods.laws import OneFactor
from gpu_asian.methods.paths.estimating import (
    DEFAULT_ERROR,
    Controls,
    Estimate,
    Repeat,
    Simulation,
    aim_of,
)
from gpu_asian.methods.paths.history import replayed
from gpu_asian.methods.paths.law import PathLaw
from gpu_asian.methods.paths.smoothing import SMOOTHING_BIAS, fineness_of
from gpu_asian.methods.paths.tables import path_tables
from gpu_asian.methods.paths.work import path_cost
from gpu_asian.methods.selection import may_simulate, settings_under
from gpu_asian.methods.settings import Auto, MonteCarlo
from gpu_asian.pricing.kinds.interface import ContractT, Kind
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.valuation import cost_of_options, revalue_options, value_options
from gpu_asian.tables.notes import Note
from gpu_asian.tables.payoffs import Claim, Payoffs
from gpu_asian.tables.values import Batch, Setup, Values, gathered

_HEAVY_TAIL = 2.0  # a price's deviation, to first order, over its forward
_CONTRACTS_IN_A_MONTH = 2
_MOVE_AS_ONE = (
    "one factor drives all of the contracts that this trade fixes, so the model cannot see the risk that the "
    "curve changes its shape between periods."
)
_HEAVY = Note(
    "heavy_tail",
    "method",
    "at this variance a few rare paths carry much of the value, so the price may be out by more than its "
    "standard error. Compare several seeds.",
)
_STALLED = Note(
    "tolerance_unmet",
    "method.tolerance",
    "not met, because the model's time steps or factors may leave about that much error, which more paths do "
    "not remove. See error_estimate.",
)
_ACROSS_THE_JUMP = InputError(
    "market", "a move takes today's price across the barrier or the target", "Move it the other way."
)


class _Choice(NamedTuple):
    """How a claim was valued.

    Attributes:
        open_periods: A `Repeat`, the batches of exact values, or None if there are no such periods.
        reached: As in `History`. The value jumps where this changes, so no difference may span that.
    """

    open_periods: Repeat | Sequence[Batch] | None
    reached: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class ClaimSetup(Setup):
    """(cells,) the `_Choice` of each one's whole claim, or None."""

    choices: Objects


@dataclass(frozen=True, slots=True, kw_only=True)
class OpenPeriods(Generic[TermsT]):
    """The periods of a claim that are still random.

    Attributes:
        rows, weights: (periods,) the weights add up to 1.
        terms: The observer's, after the known fixings.
        earlier: How an earlier valuation went, if this one is to repeat it.
    """

    resolved: Resolved
    law: PathLaw
    rows: Ints
    weights: Floats
    strike: float
    call: bool
    terms: TermsT
    run: Run
    earlier: Repeat | Sequence[Batch] | None

    @classmethod
    def of(
        cls,
        resolved: Resolved,
        law: PathLaw,
        claim: Claim,
        strike: float,
        call: bool,
        terms: TermsT,
        run: Run,
        earlier: Repeat | Sequence[Batch] | None,
    ) -> "OpenPeriods[TermsT]":
        """Of a claim with this law, which has some."""
        weights = abs(claim.weights[law.first_open :])
        if not any_of(weights != 0):
            weights = np.ones(len(weights))
        return cls(
            resolved=resolved,
            law=law,
            rows=claim.rows[law.first_open :],
            weights=weights / weights.sum(),
            strike=strike,
            call=call,
            terms=terms,
            run=run,
            earlier=earlier,
        )

    def worthless(self) -> Values:
        """For a trade that has ended."""
        count = len(self.rows)
        return Values(
            values=np.zeros(count),
            errors=np.zeros(count),
            forwards=self.resolved.law.forwards[self.rows],
            paths=np.zeros(count, dtype=np.int64),
            knock_outs=np.ones(count),
            batches=[Batch("closed_form", np.arange(count))],
        )

    def options(self, *, call: bool, run: Run, batches: Sequence[Batch] | None = None) -> Values:
        """Each period's plain option, at the claim's strike. `batches` are those of an earlier call."""
        order = self.rows.argsort()
        payoffs = Payoffs(self.rows[order], np.full(len(order), self.strike), np.full(len(order), call))
        if batches is None:
            return gathered(len(order), [(order, value_options(self.resolved, payoffs, run))])
        in_order = [batch._replace(cells=order.argsort()[batch.cells]) for batch in batches]
        return gathered(len(order), [(order, revalue_options(self.resolved, payoffs, run, in_order))])

    def earlier_batches(self) -> Sequence[Batch] | None:
        """Those of an earlier valuation that was exact."""
        return None if isinstance(self.earlier, Repeat) else self.earlier


def _choices(count: int, batches: Sequence[Batch]) -> Objects:
    choices = objects_of([None] * count)
    for _, cells, setup in batches:
        if isinstance(setup, ClaimSetup):
            choices[cells] = setup.choices
    return choices


def _settings(run: Run) -> MonteCarlo:
    if not isinstance(run.settings, Auto | MonteCarlo):
        problem = f"{run.settings.kind} does not apply to a payoff that depends on the path"
        hints = {"methods": ["monte_carlo"]}
        raise InputError(
            "method.kind", problem, "Use auto or monte_carlo.", "method_not_applicable", hints=hints
        )
    settings = settings_under(run.settings, "monte_carlo")
    assert isinstance(settings, MonteCarlo)
    return settings


def has_exact_options(resolved: Resolved, rows: Ints) -> bool:
    """Whether plain options on these rows need no simulation."""
    law = resolved.law
    return not any(may_simulate(law.traits[i]) for i in np.unique(law.trait_ids[rows]).tolist())


def _exactly(run: Run) -> Run:
    return run.part(0, 0)._replace(settings=Auto(), tolerance=None, differenced=False)


def _controls(periods: OpenPeriods[Any], settings: MonteCarlo) -> Controls:
    """Each period's average, and the call on it if that needs no simulation of its own."""
    resolved, rows, scale = periods.resolved, periods.rows, periods.law.scale
    means, errors = np.full((2, len(rows)), np.nan), np.zeros(len(rows))
    if settings.control_variate is not False:
        means[1] = resolved.law.forwards[rows]
        if has_exact_options(resolved, rows):
            calls = periods.options(call=True, run=_exactly(periods.run))
            if not calls.faults:
                means[0], errors = calls.values, calls.errors
    return Controls(periods.strike / scale, means / scale, errors / scale)


def _simulation_notes(estimate: Estimate, law: PathLaw, settings: MonteCarlo) -> list[Note]:
    notes = []
    if estimate.stalled:
        notes.append(_STALLED)
    if estimate.limited:
        message = f"not met within the limit of {estimate.paths:,} paths. Raise paths, or the tolerance."
        if settings.tolerance is None:
            message = (
                f"the default, {DEFAULT_ERROR:g} of the forward, was not met in {estimate.paths:,} paths. "
                "See error_estimate, or give a tolerance."
            )
        notes.append(Note("tolerance_unmet", "method.tolerance", message))
    if law.period_deviations().max() > _HEAVY_TAIL * law.scale:
        notes.append(_HEAVY)
    return notes


def _one_factor_notes(resolved: Resolved, rows: Ints) -> list[Note]:
    sums, notes = resolved.fixings.sums, []
    live = sums.ahead & np.isin(sums.rows, rows) & (sums.maturities > sums.times)
    for number, name in enumerate(sums.underlyings):
        dynamics = dynamics_of(resolved.quotes, name)
        if len(np.unique(sums.contracts[live & sums.are_on(number)])) <= _CONTRACTS_IN_A_MONTH:
            continue
        if isinstance(resolved.law, OneFactor) or not dynamics.driver().independent_contracts:
            message = f"{_MOVE_AS_ONE} {dynamics.second_factor_cure}"
            notes.append(Note("one_factor", f"{dynamics.field}.model", message))
    return notes


class ObservedKind(Kind[ContractT], Generic[ContractT, TermsT]):
    """A subclass names its observer, and gives that its terms. All prices in those are over `law.scale`.

    Attributes:
        least_value: Of a period. Noise may not take a price below it.
    """

    path_dependent = True
    joint = True
    has_gradient = True
    least_value = -np.inf
    observer: ClassVar[type[Observer[Any]]]

    def observer_terms(self, terms: Any, strike: float, sign: float, scale: float) -> TermsT:
        """Before any fixing, and with no smoothing.

        Args:
            terms: Those of the contract's `Layout`.
            sign: 1 for a call, and -1 for a put.
        """
        raise NotImplementedError

    def check(self, terms: TermsT, law: PathLaw) -> list[Note]:
        """Warnings. It raises `InputError` if the observer cannot follow these fixings."""
        return []

    def smoothed(self, periods: OpenPeriods[TermsT], fineness: float) -> TermsT:
        """The terms for simulated paths. A width for the default error is multiplied by `fineness`."""
        return periods.terms

    def exact(self, periods: OpenPeriods[TermsT]) -> Values | None:
        """A cell for each open period, if they need no observer."""
        return None

    def simulation(self, periods: OpenPeriods[TermsT]) -> Simulation:
        """Of the open periods."""
        law, settings = periods.law, _settings(periods.run)
        layout = periods.earlier.layout if isinstance(periods.earlier, Repeat) else None
        tables = path_tables(law, aim_of(settings, law.scale) or DEFAULT_ERROR, layout)
        controls = _controls(periods, settings)
        fineness = fineness_of(settings, law.scale)
        tables = replace(tables, bias=tables.bias + SMOOTHING_BIAS * fineness**4)
        terms = self.smoothed(periods, fineness)
        return Simulation(tables, self.observer, terms, controls, periods.weights, settings)

    def _simulated(self, periods: OpenPeriods[TermsT]) -> tuple[Values, Repeat]:
        run, scale, count = periods.run, periods.law.scale, len(periods.rows)
        simulation = self.simulation(periods)
        if isinstance(periods.earlier, Repeat):
            estimate = simulation.repeated(periods.earlier, run.backend, run.progress)
        else:
            estimate = simulation.run(run.backend, run.progress)
        # The periods' errors partly cancel. Each is given its share of the error of their mean.
        shares = np.sqrt((estimate.noise**2).sum(axis=1)) + 1e-30
        notes = _simulation_notes(estimate, periods.law, _settings(run))
        values = Values(
            values=scale * np.maximum(estimate.values, self.least_value),
            errors=scale * estimate.error * shares / (periods.weights @ shares),
            forwards=periods.resolved.law.forwards[periods.rows],
            paths=np.full(count, estimate.paths),
            noise=scale * estimate.noise if run.differenced else None,
            knock_outs=1 - estimate.alive,
            batches=[Batch("monte_carlo", np.arange(count))],
            notes=dict.fromkeys(notes + _one_factor_notes(periods.resolved, periods.rows), np.arange(count)),
        )
        return values, estimate.repeat

    def _claim_values(
        self, resolved: Resolved, claim: Claim, strike: float, call: bool, run: Run, before: _Choice | None
    ) -> Values:
        """A cell for each of its periods."""
        earlier = before.open_periods if before else None
        like = earlier.layout.leg_steppings if isinstance(earlier, Repeat) else ()
        law = path_law(resolved.fixings, resolved.quotes, resolved.law, claim.rows, like)
        count, first = len(claim.rows), law.first_open
        terms = self.observer_terms(claim.terms, strike / law.scale, 1.0 if call else -1.0, law.scale)
        notes = self.check(terms, law)
        history = replayed(law, self.observer(terms))
        if before and before.reached != history.reached:
            raise _ACROSS_THE_JUMP
        settled = Values(
            values=history.paid,
            errors=np.zeros(first),
            forwards=law.sums[:first],
            paths=np.zeros(first, dtype=np.int64),
            knock_outs=1 - history.alive,
            batches=[Batch("closed_form", np.arange(first))],
        )
        parts = [(np.arange(first), settled)] if first else []
        valued_by: Repeat | Sequence[Batch] | None = None
        if first < count:
            periods = OpenPeriods.of(resolved, law, claim, strike, call, history.terms, run, earlier)
            exact = self.exact(periods)
            values, valued_by = self._simulated(periods) if exact is None else (exact, list(exact.batches))
            parts.append((np.arange(first, count), values))
        whole = gathered(count, parts).with_notes(dict.fromkeys(notes, np.arange(count)))
        choice = _Choice(valued_by, history.reached)
        batches = [
            Batch(method, np.sort(cells), ClaimSetup(choices=objects_of([choice] * len(cells))))
            for method, cells, _ in whole.batches
        ]
        return replace(whole, batches=batches)

    def value(self, resolved: Resolved, payoffs: Payoffs, run: Run, setup: Setup | None) -> Values:
        assert payoffs.periods is not None
        _settings(run)
        parts, done = [], 0.0
        for claim, cells in payoffs.by_claim():
            cells = cells[payoffs.periods[cells].argsort()]
            strike, call = float(payoffs.strikes[cells[0]]), bool(payoffs.calls[cells[0]])
            earlier = setup.choices[cells[0]] if isinstance(setup, ClaimSetup) else None
            share = len(cells) / len(payoffs)
            try:
                values = self._claim_values(resolved, claim, strike, call, run.part(done, share), earlier)
            except InputError as fault:
                faults = dict.fromkeys(range(len(cells)), fault.with_traceback(None))
                parts.append((cells, Values.failed(len(cells), faults)))
            else:
                periods = payoffs.periods[cells]
                repeats = np.arange(len(periods)) - periods.searchsorted(
                    periods
                )  # a grid may repeat a strike
                for repeat in range(repeats.max() + 1):
                    own = places_of(repeats == repeat)
                    parts.append((cells[own], values.select(periods[own])))
            done += share
        return gathered(len(payoffs), parts)

    def revalue(self, resolved: Resolved, payoffs: Payoffs, run: Run, batches: Sequence[Batch]) -> Values:
        """A claim's cells may be in several batches, and it is simulated once for all of them."""
        return self.value(resolved, payoffs, run, ClaimSetup(choices=_choices(len(payoffs), batches)))

    def gradients(
        self, resolved: Resolved, payoffs: Payoffs, run: Run, batches: Sequence[Batch], *, correlations: bool
    ) -> Iterator[Gradient]:
        """Of the claims that were simulated, if the observer has slopes."""
        from gpu_asian.backends.reference.slopes import SLOPES_OF  # a plain price need not wait for these
        from gpu_asian.pricing.kinds.observed_gradients import claim_gradient

        assert payoffs.periods is not None
        choices, done = _choices(len(payoffs), batches), 0.0
        for claim, cells in payoffs.by_claim() if self.observer in SLOPES_OF else ():
            choice = choices[cells[0]]
            earlier = choice.open_periods if choice else None
            share = len(cells) / len(payoffs)
            own_run = run.part(done, share)._replace(settings=_settings(run))
            done += share
            if not isinstance(earlier, Repeat):
                continue
            strike, call = float(payoffs.strikes[cells[0]]), bool(payoffs.calls[cells[0]])
            like = earlier.layout.leg_steppings
            law = path_law(resolved.fixings, resolved.quotes, resolved.law, claim.rows, like)
            terms = self.observer_terms(claim.terms, strike / law.scale, 1.0 if call else -1.0, law.scale)
            resumed = replayed(law, self.observer(terms)).terms
            periods = OpenPeriods.of(resolved, law, claim, strike, call, resumed, own_run, earlier)
            gradient = claim_gradient(self, periods, terms, cells, payoffs.periods[cells])
            if gradient:
                yield gradient

    def cost(self, resolved: Resolved, payoffs: Payoffs, run: Run) -> Cost:
        if not isinstance(run.settings, Auto | MonteCarlo):
            return Cost()
        cost, settings, sums = Cost(), _settings(run), resolved.section.sums
        for claim, _ in payoffs.by_claim():
            cost = cost.then(path_cost(resolved.law, claim.rows, sums.converted_daily, settings))
        if has_exact_options(resolved, payoffs.rows):
            at_the_money = Payoffs(payoffs.rows, resolved.law.forwards[payoffs.rows], payoffs.calls)
            cost = cost.then(cost_of_options(resolved, at_the_money, _exactly(run)))
        return cost
