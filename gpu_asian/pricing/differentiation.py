"""The gradients of options on one section's rows, by the methods that valued them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from gpu_asian.base.arrays import Ints
from gpu_asian.dynamics.gradients import Gradient
from gpu_asian.dynamics.joint import JointLaw
from gpu_asian.dynamics.joint_gradients import joint_gradients
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.methods.gradients import Moves, OptionsGradient, StackGradient
from gpu_asian.methods.interface import Run
from gpu_asian.methods.options import Options
from gpu_asian.methods.selection import METHODS, settings_under
from gpu_asian.methods.simulation.setup import PathSetup
from gpu_asian.methods.stacks import Stack
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Batch, Setup


def _repeating(batch: Batch, run: Run, cells: Ints) -> tuple[Run, Setup | None]:
    return run._replace(
        settings=settings_under(run.settings, batch.method)
    ), batch.setup and batch.setup.select(cells)


def _of_stack(batch: Batch, run: Run, stack: Stack, cells: Ints, matrices: bool) -> StackGradient | None:
    return METHODS[batch.method].stack_gradient(stack, *_repeating(batch, run, cells), matrices=matrices)


def _of_options(
    batch: Batch, run: Run, options: Options, cells: Ints, moves: Moves
) -> OptionsGradient | None:
    return METHODS[batch.method].options_gradient(options, *_repeating(batch, run, cells), moves)


def option_gradients(
    resolved: Resolved, payoffs: Payoffs, run: Run, batches: Sequence[Batch], *, correlations: bool
) -> Iterator[Gradient]:
    """Of those calls and puts whose law and method have one.

    Args:
        batches: Of their first valuation.
        correlations: Whether the derivatives by those are wanted.
    """
    law, fixings = resolved.law, resolved.fixings
    if resolved.section.sums.continuous:
        return
    for method, cells, setup in batches:
        if isinstance(setup, PathSetup) and resolved.kind is None:
            from gpu_asian.pricing.simulated_gradients import simulated_gradients  # slow to import

            own_run = run._replace(settings=settings_under(run.settings, method))
            for part in simulated_gradients(resolved, payoffs.select(cells), own_run, setup):
                yield replace(part, cells=cells[part.cells])
    models = [dynamics_of(resolved.quotes, name) for name in resolved.names]
    for batch in batches:
        if not METHODS[batch.method].has_gradient:
            continue
        own = payoffs.select(batch.cells)
        parts: Iterable[Gradient]
        if isinstance(law, JointLaw):
            differentiate = partial(_of_stack, batch, run)
            parts = joint_gradients(law, fixings, models, own, differentiate, correlations=correlations)
        else:
            parts = models[0].law_gradients(law, fixings, own, partial(_of_options, batch, run))
        for part in parts:
            yield replace(part, cells=batch.cells[part.cells])
