"""The gradients of plain calls and puts that were simulated."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_asian.base.arrays import Flags, Ints, places_of
from gpu_asian.dynamics.gradients import Gradient
from gpu_asian.dynamics.joint import JointLaw
from gpu_asian.dynamics.joint_gradients import joint_gradients
from gpu_asian.dynamics.path_gradients import PathPullBack
from gpu_asian.dynamics.paths import path_law
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError
from gpu_asian.methods.gradients import ESTIMATES, StackGradient
from gpu_asian.methods.interface import Run
from gpu_asian.methods.paths.estimating import DEFAULT_ERROR, aim_of
from gpu_asian.methods.paths.gradients import option_gradient
from gpu_asian.methods.paths.tables import path_tables
from gpu_asian.methods.settings import MonteCarlo
from gpu_asian.methods.simulation.setup import PathSetup
from gpu_asian.methods.simulation.stack_gradients import stack_estimates
from gpu_asian.methods.stacks import Stack
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.tables.payoffs import Payoffs

# Each cell's gradient takes paths of its own, but a difference moves all the strikes of a row at once.
_MOST_STRIKES = 3
# With no Gaussian driver, paths give no vega, and a difference has the smaller error through its control.
# So they are used only where a row has more contracts than this.
_FEW_CONTRACTS = 2
_GAUSSIAN = "normal", "lognormal", "mapped"


def _on_path_law(resolved: Resolved, payoffs: Payoffs, cell: int, run: Run, samples: int) -> Gradient | None:
    assert isinstance(run.settings, MonteCarlo)
    try:
        law = path_law(resolved.fixings, resolved.quotes, resolved.law, payoffs.rows[[cell]])
        pull_back = PathPullBack(resolved.fixings, resolved.quotes, law)
        if not (len(law.ahead) and pull_back.applies()):
            return None
        tables = path_tables(law, aim_of(run.settings, law.scale) or DEFAULT_ERROR)
    except InputError:  # it cannot be followed in the order of time
        return None
    strike, call = float(payoffs.strikes[cell]), bool(payoffs.calls[cell])
    by_paths = option_gradient(tables, strike, call, pull_back.keys(), run, samples)
    if by_paths is None:
        return None
    by_todays_price = np.outer(by_paths.by_first_sum, law.known.weights[pull_back.todays_entries()])
    return pull_back.gradient(by_paths, np.array([cell]), by_todays_price)


def _by_smile_rule(
    resolved: Resolved, payoffs: Payoffs, cells: Ints, run: Run, samples: Ints
) -> Iterator[Gradient]:
    """Each estimate goes back through the rule as a cell of its own."""
    assert isinstance(resolved.law, JointLaw)
    line_cells = cells.repeat(ESTIMATES)
    latest: dict[int, StackGradient] = {}  # a cell's lines may be in two stacks

    def differentiate(stack: Stack, lines: Ints, matrices: bool) -> StackGradient | None:
        if matrices:
            return None
        parts, owners = [], line_cells[lines]
        for cell in np.unique(owners).tolist():
            own = places_of(owners == cell)
            if cell not in latest:
                latest.clear()
                latest[cell] = stack_estimates(stack, int(own[0]), run.part(0, 0), int(samples[cell]))
            parts.append([figures[lines[own] % ESTIMATES] for figures in latest[cell][:4]])
        return StackGradient(*map(np.concatenate, zip(*parts, strict=True)))

    models = [dynamics_of(resolved.quotes, name) for name in resolved.names]
    by_line = payoffs.take(line_cells)
    for part in joint_gradients(
        resolved.law, resolved.fixings, models, by_line, differentiate, correlations=False
    ):
        yield replace(part, cells=line_cells[part.cells], estimates=part.cells % ESTIMATES)


def _repays(resolved: Resolved, row: int) -> bool:
    law, sums = resolved.law, resolved.fixings.sums
    if law.traits[law.trait_ids[row]].process in _GAUSSIAN:
        return True
    terms = slice(sums.offsets[row], sums.offsets[row + 1])
    return len(np.unique(sums.vol_months()[terms][~np.isnat(sums.contracts[terms])])) > _FEW_CONTRACTS


def simulated_gradients(
    resolved: Resolved, payoffs: Payoffs, run: Run, setup: PathSetup
) -> Iterator[Gradient]:
    """Of those cells that paths can give one for. The settings of `run` are a simulation's."""
    few: Flags = np.bincount(payoffs.rows)[payoffs.rows] <= _MOST_STRIKES
    cells = places_of(few & [_repays(resolved, row) for row in payoffs.rows.tolist()])
    if resolved.law.smiling:
        yield from _by_smile_rule(resolved, payoffs, cells, run, setup.samples)
        return
    for done, cell in enumerate(cells.tolist()):
        own_run = run.part(done / len(cells), 1 / len(cells))
        gradient = _on_path_law(resolved, payoffs, cell, own_run, int(setup.samples[cell]))
        if gradient:
            yield gradient
