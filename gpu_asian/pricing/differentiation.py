"""The gradients of options on one section's rows, by the methods that valued them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from gpu_asian.base.arrays import Ints
from gpu_asian.dynamics.gradients import Gradient
from gpu_asian.dynamics.joint import JointLaw
from gpu_asian.dynamics.joint_gradients import joint_gradients
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.methods.gradients import StackGradient
from gpu_asian.methods.interface import Run
from gpu_asian.methods.selection import METHODS, settings_under
from gpu_asian.methods.stacks import Stack
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Batch


def _of_stack(batch: Batch, run: Run, stack: Stack, cells: Ints, matrices: bool) -> StackGradient | None:
    own_run = run._replace(settings=settings_under(run.settings, batch.method))
    setup = batch.setup and batch.setup.select(cells)
    return METHODS[batch.method].stack_gradient(stack, own_run, setup, matrices=matrices)


def option_gradients(
    resolved: Resolved, payoffs: Payoffs, run: Run, batches: Sequence[Batch], *, correlations: bool
) -> Iterator[Gradient]:
    """Of those calls and puts whose law and method have one.

    Args:
        batches: Of their first valuation.
        correlations: Whether the derivatives by those are wanted.
    """
    law = resolved.law
    if resolved.section.sums.continuous or not isinstance(law, JointLaw):
        return
    models = [dynamics_of(resolved.quotes, name) for name in resolved.names]
    for batch in batches:
        if not METHODS[batch.method].has_gradient:
            continue
        own, differentiate = payoffs.select(batch.cells), partial(_of_stack, batch, run)
        for part in joint_gradients(
            law, resolved.fixings, models, own, differentiate, correlations=correlations
        ):
            yield replace(part, cells=batch.cells[part.cells])
