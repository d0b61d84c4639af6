"""The option on a running average, which may be taken just after a fixing and is paid then."""

from dataclasses import dataclass, replace
from datetime import date
from typing import TYPE_CHECKING, Self

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, any_of, places_of
from gpu_asian.base.budgets import Cost
from gpu_asian.base.values import years_to
from gpu_asian.contracts.kinds import EarlyExercise
from gpu_asian.contracts.schedule import SAME_MOMENT
from gpu_asian.dynamics.chains import RunningAverage, chain_of
from gpu_asian.errors import InputError
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.exercise.lattice import (
    Chain,
    converged_value,
    is_affordable,
    lattice_cost,
    value_on_lattice,
)
from gpu_asian.methods.interface import Run
from gpu_asian.methods.options import from_here_on
from gpu_asian.methods.settings import Auto, MonteCarlo
from gpu_asian.plan.layouts import Layout, Periods
from gpu_asian.pricing.kinds.interface import Kind
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.valuation import cost_of_options, revalue_options, value_options
from gpu_asian.tables.payoffs import Claim, Payoffs
from gpu_asian.tables.values import Batch, Setup, Values, gathered

if TYPE_CHECKING:
    from gpu_asian.methods.exercise.simulated import Repeat

_SAME_FIXING = 1e-6  # years, so that a time that was rounded still names its fixing
_ONE_CELL = np.zeros(1, dtype=np.int64)
_UNEVEN_LEGS = InputError(
    "legs",
    "a running average needs legs that fix on the same days, with the same weights",
    "Give the average as the dates that the legs share.",
)


@dataclass(frozen=True, slots=True)
class _Choice(Setup):
    """What was chosen for one cell: a lattice, or how its European option was valued and any rule.

    Attributes:
        lift: What raised the lattice's value to the European option's.
    """

    spacing: float | None = None
    lift: float = 0.0
    european: tuple[Batch, ...] = ()
    repeat: "Repeat | None" = None

    def select(self, cells: Ints) -> Self:
        return self


def _first_leg(resolved: Resolved, row: int) -> Ints:
    """Its terms that count, which stand for every leg's."""
    schedule, legs = resolved.section.sums.schedule, []
    for leg in resolved.section.sums.legs_of(row):
        terms = np.arange(*schedule.offsets[leg : leg + 2])
        legs.append(terms[schedule.weights[terms] > 0])
    for figures in schedule.times, schedule.weights:
        if not all(np.array_equal(figures[terms], figures[legs[0]]) for terms in legs[1:]):
            raise _UNEVEN_LEGS
    return legs[0]


def _on_exercise_dates(resolved: Resolved, claim: Claim, terms: Ints) -> Flags:
    """(terms,) whether each may be exercised after. A date that has passed need be no fixing's."""
    sums, today = resolved.section.sums, resolved.section.today
    moments: tuple[date | float, ...] | None = claim.terms
    if moments is None:
        return np.ones(len(terms), dtype=bool)
    times = np.array([years_to(moment, today) for moment in moments])
    fixing_times = np.sort(sums.times[np.isin(sums.rows, claim.rows)])
    for i in places_of(~_are_among(times, fixing_times) & (times >= 0))[:1].tolist():
        problem = f"{moments[i]} is not one of the fixings, and the option is taken just after one"
        raise InputError(f"exercise_dates[{i}]", problem, "Move it to a fixing's day.")
    return _are_among(sums.times[terms], np.sort(times))


def _are_among(times: Floats, sorted_times: Floats) -> Flags:
    return sorted_times.searchsorted(times - _SAME_FIXING) < sorted_times.searchsorted(times + _SAME_FIXING)


def running_average(resolved: Resolved, claim: Claim, period: int) -> tuple[RunningAverage, float]:
    """With the discount factor of the period's own payment."""
    fixings, sums, row = resolved.fixings, resolved.fixings.sums, int(claim.rows[period])
    terms = _first_leg(resolved, row)
    allowed = _on_exercise_dates(resolved, claim, terms)
    parts = resolved.section.positions[row].averages[0].simple_parts()
    accrued_weight = sum(
        weight * max(1 - sum(part.weights or [1.0]), 0.0)
        for weight, part in parts
        if part.accrued is not None
    )
    weights = accrued_weight + sums.schedule.weights[terms].cumsum()

    own = slice(*sums.offsets[row : row + 2])
    past = resolved.section.sums.times < max(resolved.quotes.elapsed - SAME_MOMENT, 0.0)
    known = sums.accrued[row] + sums.leg_constants[sums.legs_of(row)].sum()
    known += (sums.weights[own] * fixings.converted_prices()[own])[past[own]].sum()
    ahead = ~past[terms]
    ends = places_of(ahead & (np.diff(sums.times[terms], append=np.inf) > 0))
    times = sums.times[terms[ends]]
    payment = max(claim.payments[period] - resolved.quotes.elapsed, 0.0)
    *early_factors, factor = resolved.discount_factors(np.append(times, payment)).tolist()
    factors, exercisable = np.array(early_factors), allowed[ends]
    if ends.size:  # at the last fixing it may also be left to pay as usual
        factors[-1] = max(factors[-1], factor) if exercisable[-1] else factor
        exercisable[-1] = True
    scales = weights[-1:] / weights[ends]
    return RunningAverage(terms[ahead], float(known), times, scales, factors, exercisable), factor


def _lattice(resolved: Resolved, average: RunningAverage, run: Run) -> Chain | None:
    """If one applies, and no simulation is asked for."""
    chain = chain_of(resolved.fixings, resolved.quotes, average) if isinstance(run.settings, Auto) else None
    return chain if chain and is_affordable(chain) else None


def _simulation_settings(run: Run) -> MonteCarlo:
    return run.settings if isinstance(run.settings, MonteCarlo) else MonteCarlo(tolerance=run.tolerance)


def _european(resolved: Resolved, cell: Payoffs, run: Run, choice: _Choice | None, growth: float) -> Values:
    """Multiplied by what its earlier payment is worth."""
    if choice and choice.european:
        values = revalue_options(resolved, cell, run.part(0, 0), choice.european)
    else:
        values = value_options(resolved, cell, run.part(0, 0))
    noise = None if values.noise is None else growth * values.noise
    chosen = _Choice(european=tuple(values.batches))
    batches = [Batch(batch.method, _ONE_CELL, chosen) for batch in values.batches[:1]]
    return replace(
        values,
        values=growth * values.values,
        errors=growth * values.errors,
        noise=noise,
        batches=batches,
    )


def _on_lattice(
    resolved: Resolved, cell: Payoffs, chain: Chain, factor: float, run: Run, choice: _Choice | None
) -> Values:
    strike, call, error = float(cell.strikes[0]), bool(cell.calls[0]), 0.0
    if choice and choice.spacing:
        value = value_on_lattice(chain, strike, call, choice.spacing) + choice.lift
    else:
        value, error, spacing = converged_value(chain, strike, call, run.tolerance)
        european = _european(resolved, cell, run, None, float(chain.factors[-1]))
        exact = not (european.faults or european.paths[0])
        choice = _Choice(spacing, max(float(european.values[0]) - value, 0.0) if exact else max(-value, 0.0))
        value += choice.lift
    return Values(
        values=np.array([value / factor]),
        errors=np.array([error / factor]),
        forwards=resolved.law.forwards[cell.rows],
        paths=np.zeros(1, dtype=np.int64),
        batches=[Batch("lattice", _ONE_CELL, choice)],
    )


def _rate_shares(fixings: Fixings, average: RunningAverage) -> Floats | None:
    """(moments,) under conversion at the average rate, the share of that which has fixed by each."""
    if not fixings.sums.rate_averaged:
        return None
    to_come = np.append(from_here_on(fixings.averaged_rates()[1][average.terms]), 0.0)
    shares: Floats = 1 - to_come[fixings.sums.times[average.terms].searchsorted(average.times, "right")]
    return shares


def _simulated(
    resolved: Resolved,
    cell: Payoffs,
    average: RunningAverage,
    factor: float,
    run: Run,
    choice: _Choice | None,
) -> Values:
    """The European option by its best method, and what a fitted rule adds to it."""
    # A lattice need not wait for these.
    from gpu_asian.dynamics.paths import path_law
    from gpu_asian.methods.exercise.simulated import Rights, simulated_premium

    european = _european(resolved, cell, run, choice, average.factors[-1] / factor)
    if european.faults:
        return european
    law = path_law(resolved.fixings, resolved.quotes, resolved.law, cell.rows)
    strike, sign = float(cell.strikes[0]), 1.0 if cell.calls[0] else -1.0
    early = places_of(average.exercisable[:-1])
    is_random = average.times[early] >= law.ahead.times[:1].min(initial=np.inf)
    days = early[is_random]
    rate_shares = _rate_shares(resolved.fixings, average)
    values = european
    if days.size:
        figures = average.times[days], average.scales[days], average.factors[days]
        rights = Rights(
            strike,
            sign,
            *figures,
            float(average.factors[-1]),
            None if rate_shares is None else rate_shares[days],
        )
        premium = simulated_premium(
            law, rights, _simulation_settings(run), run.progress, choice.repeat if choice else None
        )
        noise = np.append(premium.strays, 0.0)[None] / factor
        own = european.batches[0].setup
        assert isinstance(own, _Choice)
        values = replace(
            european,
            values=european.values + max(premium.value, 0.0) / factor,
            errors=np.hypot(european.errors, np.linalg.norm(noise)) + premium.shortfall / factor,
            paths=np.array([2 * premium.repeat.samples]),
            noise=noise if european.noise is None else noise + european.noise,
            batches=[Batch("monte_carlo", _ONE_CELL, replace(own, repeat=premium.repeat))],
        )

    # What is taken before anything random has happened is certain.
    sums, row = resolved.fixings.sums, int(cell.rows[0])
    own_terms = slice(*sums.offsets[row : row + 2])
    amounts = (sums.weights * resolved.fixings.converted_prices())[own_terms]
    for day in early[~is_random].tolist():
        to_come = amounts[sums.times[own_terms] > average.times[day]].sum()
        running = (law.sums[0] - to_come) * average.scales[day]
        if rate_shares is not None:
            running *= rate_shares[day] * average.scales[day]
        gain = sign * (running - strike) * average.factors[day] / factor
        values = replace(values, values=np.maximum(values.values, gain))
    return values


class EarlyExerciseKind(Kind[EarlyExercise]):
    """Each period is an option of its own, on its own running average."""

    joint = True
    reads_rates = True

    def lay_out(self, market: Market, contract: EarlyExercise, periods: Periods) -> Layout:
        field = contract.given_averages()[0][0].partition("[")[0]
        for average in (average for position in periods.positions for average in position.averages):
            if any(part.continuous or part.mean == "geometric" for _, part in average.simple_parts()):
                problem = "early exercise is on the arithmetic mean of the fixings so far"
                raise InputError(field, problem, "Give its fixing days, and no other mean.")
        return Layout(periods.positions, terms=contract.exercise_dates)

    def value(self, resolved: Resolved, payoffs: Payoffs, run: Run, setup: Setup | None) -> Values:
        if not isinstance(run.settings, Auto | MonteCarlo):
            problem = f"{run.settings.kind} does not apply to early exercise"
            hints = {"methods": ["monte_carlo"]}
            cure = "Use auto, or monte_carlo."
            raise InputError("method.kind", problem, cure, "method_not_applicable", hints=hints)
        parts, choice = [], setup if isinstance(setup, _Choice) else None
        for cell in np.arange(len(payoffs))[:, None]:
            own_run = run.part(cell[0] / len(payoffs), 1 / len(payoffs))
            try:
                values = self._value_cell(resolved, payoffs.take(cell), own_run, choice)
            except InputError as fault:
                values = Values.failed(1, {0: fault.with_traceback(None)})
            parts.append((cell, values))
        return gathered(len(payoffs), parts)

    @staticmethod
    def _average_of(resolved: Resolved, payoffs: Payoffs, cell: int) -> tuple[RunningAverage, float]:
        assert payoffs.claim_ids is not None
        assert payoffs.periods is not None
        return running_average(resolved, payoffs.claims[payoffs.claim_ids[cell]], int(payoffs.periods[cell]))

    def _value_cell(self, resolved: Resolved, cell: Payoffs, run: Run, choice: _Choice | None) -> Values:
        average, factor = self._average_of(resolved, cell, 0)
        if not any_of(average.exercisable[:-1]):
            growth = average.factors[-1] / factor if average.times.size else 1.0
            return _european(resolved, cell.plain(), run, choice, growth)
        chain = None if choice and choice.repeat else _lattice(resolved, average, run)
        if chain:
            return _on_lattice(resolved, cell.plain(), chain, factor, run, choice)
        return _simulated(resolved, cell.plain(), average, factor, run, choice)

    def cost(self, resolved: Resolved, payoffs: Payoffs, run: Run) -> Cost:
        from gpu_asian.methods.exercise.simulated import simulation_cost

        cost = cost_of_options(resolved, payoffs.plain(), run)
        for cell in range(len(payoffs)):
            try:
                average = self._average_of(resolved, payoffs, cell)[0]
            except InputError:  # it will fail, at no cost
                continue
            if any_of(average.exercisable[:-1]):
                chain = _lattice(resolved, average, run)
                days = max(int(resolved.law.sizes[payoffs.rows[cell]]), 1)
                own = (
                    lattice_cost(chain, run.tolerance)
                    if chain
                    else simulation_cost(_simulation_settings(run), days)
                )
                cost = cost.then(own)
        return cost
