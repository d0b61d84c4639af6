"""Values options on one section's rows, each by the method that suits it. Nothing here is discounted."""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from gpu_asian.base.arrays import entries_in, places_of
from gpu_asian.base.budgets import Cost, current_budget
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError
from gpu_asian.methods.interface import Run
from gpu_asian.methods.laws import Traits
from gpu_asian.methods.selection import METHODS, settings_for, settings_under, value_law
from gpu_asian.methods.settings import Auto
from gpu_asian.pricing.continuous import SIMULATED_CELLS, value_continuous
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.tables.notes import Note
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Batch, Setup, Values, gathered

# A continuous average is valued on meshes with at least 1, 2, 4 and 8 times the cells of the coarsest.
_SPLITS = np.array([1.0, 2.0, 4.0, 8.0])
_MOVE_WORK = 500_000  # nanoseconds
_FIXING_WORK = 100
_TOO_ROUGH = InputError("method.tolerance", "the error is above it", "Use monte_carlo.", "not_converged")


def _by_method(resolved: Resolved, payoffs: Payoffs, run: Run, setup: Setup | None = None) -> Values:
    # Geman and Yor's transform is that of the continuous average itself. Any other method takes a limit.
    whole_window = run.settings.kind == "transform" and any(x.even_window for x in resolved.law.traits)
    if resolved.section.sums.continuous and not whole_window:
        return value_continuous(resolved, payoffs, run, setup)
    return value_law(resolved.law, payoffs, run, setup)


def _with_fallback(
    resolved: Resolved, traits: Traits, payoffs: Payoffs, run: Run, asked: Auto, values: Values
) -> Values:
    """Values the cells that the method of `run` failed on again, by a slower one."""
    method = METHODS[run.settings.kind]
    fallback = method.fallback_for(traits)
    if fallback is None:
        return values
    failed, sound = np.array(sorted(values.faults)), values.sound_cells()
    slower = run.part(1, 0)._replace(settings=settings_under(asked, fallback))
    again = _by_method(resolved, payoffs.select(failed), slower)
    if fallback == "monte_carlo" and not traits.expanded:
        message = f"{method.name} cannot give a sound price here, so this one is simulated."
        again = again.with_notes({Note("simulated", "method", message): np.arange(len(failed))})
    return gathered(len(payoffs), [(sound, values.select(sound)), (failed, again)])


def value_options(resolved: Resolved, payoffs: Payoffs, run: Run) -> Values:
    """By the method that `run` asks for, or under `auto` the best for each row. The rows have no faults."""
    asked, parts, done = run.settings, [], 0.0
    for traits, cells in resolved.law.by_traits(payoffs):
        try:
            settings = settings_for(asked, traits)
        except InputError as fault:
            faults = dict.fromkeys(range(len(cells)), fault.with_traceback(None))
            parts.append((cells, Values.failed(len(cells), faults)))
            continue
        share = len(cells) / len(payoffs)
        own, own_run = payoffs.select(cells), run.part(done, share)._replace(settings=settings)
        values = _by_method(resolved, own, own_run)
        if traits.expanded and settings.kind == "transform" and run.tolerance:
            values = values.with_fault(places_of(values.errors > run.tolerance), _TOO_ROUGH)
        if values.faults and isinstance(asked, Auto):
            values = _with_fallback(resolved, traits, own, own_run, asked, values)
        parts.append((cells, values))
        done += share
    cautions = resolved.cautions(together=run.whole_rows)
    notes = {note: entries_in(payoffs.rows, rows) for note, rows in cautions.items()}
    return gathered(len(payoffs), parts).with_notes(notes)


def revalue_options(resolved: Resolved, payoffs: Payoffs, run: Run, batches: Sequence[Batch]) -> Values:
    """After a small move of the market, with each cell's method and setup from its first valuation."""
    parts = []
    for method, cells, setup in batches:
        own_run = run._replace(settings=settings_under(run.settings, method))
        parts.append((cells, _by_method(resolved, payoffs.select(cells), own_run, setup)))
    return gathered(len(payoffs), parts)


def _on_meshes(resolved: Resolved, coarsest: Cost, name: str) -> Cost:
    """From a method's cost on a continuous average's coarsest mesh."""
    if name == "monte_carlo":
        split = max(SIMULATED_CELLS / max(int(resolved.law.sizes.max()), 1), 2)
        return Cost(coarsest.work * split / 2, coarsest.memory * split)  # only the steps multiply
    growths = _SPLITS ** (2 if METHODS[name].dense else 1)
    return Cost(coarsest.work * float(growths.sum()), coarsest.memory * float(_SPLITS[-1]))


def costs_by_method(resolved: Resolved, payoffs: Payoffs, run: Run) -> Iterator[tuple[str, Cost]]:
    """Of `value_options`, if no method has to fall back on another."""
    for traits, cells in resolved.law.by_traits(payoffs):
        try:
            settings = settings_for(run.settings, traits)
        except InputError:  # these cells will fail, at no cost
            continue
        own_run = run._replace(settings=settings)
        cost = METHODS[settings.kind].cost(resolved.law, traits, payoffs.select(cells), own_run)
        if resolved.section.sums.continuous and not (traits.even_window and settings.kind == "transform"):
            cost = _on_meshes(resolved, cost, settings.kind)
        yield settings.kind, cost


def cost_of_options(resolved: Resolved, payoffs: Payoffs, run: Run) -> Cost:
    """All of `costs_by_method`."""
    return reduce(Cost.then, (cost for _, cost in costs_by_method(resolved, payoffs, run)), Cost())


def expects_gradient(resolved: Resolved, payoffs: Payoffs, run: Run) -> bool:
    """Whether all of these cells are likely to have one. That is known only once they are valued."""
    if resolved.section.sums.continuous:
        return False
    if resolved.kind:
        return resolved.kind.has_gradient
    for traits, _ in resolved.law.by_traits(payoffs):
        try:
            name = settings_for(run.settings, traits).kind
        except InputError:  # these cells will fail, at no cost
            continue
        if name != "monte_carlo" and not METHODS[name].differentiates(traits):
            return False
    return True


def cost_of_move(resolved: Resolved) -> Cost:
    """Of moving the market, and of giving the section its fixings and its law again."""
    law = resolved.law
    term_count = int(law.sizes.sum())
    names = resolved.section.sums.underlyings
    cost = Cost(_MOVE_WORK + _FIXING_WORK * term_count + law.cost.work)
    for name in names:
        cost = cost.then(dynamics_of(resolved.quotes, name).own_cost(term_count // len(names), moved=True))
    return cost


def _failed(payoffs: Payoffs, fault: InputError) -> Values:
    return Values.failed(len(payoffs), dict.fromkeys(range(len(payoffs)), fault.with_traceback(None)))


def value_payoffs(resolved: Resolved, payoffs: Payoffs, run: Run) -> Values:
    """A section's cells, whatever their kind."""
    kind = resolved.kind
    if kind is None:
        return value_options(resolved, payoffs, run)
    budget = current_budget()
    if budget and not kind.charges_itself:
        budget.charge(kind.cost(resolved, payoffs, run))
    try:
        values = kind.value(resolved, payoffs, run, None)
    except InputError as fault:
        return _failed(payoffs, fault)
    cautions = resolved.cautions(together=False)
    return values.with_notes({note: entries_in(payoffs.rows, rows) for note, rows in cautions.items()})


def revalue(resolved: Resolved, payoffs: Payoffs, run: Run, batches: Sequence[Batch]) -> Values:
    """As `revalue_options`, whatever the cells' kind."""
    kind = resolved.kind
    if kind is None:
        return revalue_options(resolved, payoffs, run, batches)
    row_faults = resolved.law.faults
    read = payoffs.rows_read(linked=kind.path_dependent).tolist() if row_faults else []
    fault = next((row_faults[row] for row in read if row in row_faults), None)
    return _failed(payoffs, fault) if fault else kind.revalue(resolved, payoffs, run, batches)
