"""The `monte_carlo` method, which takes any law."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_asian.base.arrays import counts_of, offsets_of, places_of
from gpu_asian.base.budgets import Cost
from gpu_asian.methods.closed_form import geometric_drifts
from gpu_asian.methods.costs import cost_by_sample, cost_of_options, cost_of_stacks
from gpu_asian.methods.interface import Method, Run
from gpu_asian.methods.laws import Law, OneFactor, Rows, Traits
from gpu_asian.methods.options import Estimates, Options
from gpu_asian.methods.settings import MonteCarlo
from gpu_asian.methods.simulation.monte_carlo import value_by_simulation
from gpu_asian.methods.simulation.setup import PathSetup
from gpu_asian.methods.simulation.simulated import Simulated, basket_rows, one_factor_rows
from gpu_asian.methods.simulation.work import basket_cost, heston_cost, one_factor_cost
from gpu_asian.methods.stacks import Stack
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Values

_ALWAYS_EXERCISED = -1e6  # the strike of a call whose time value is its row's drift


def _with_simulated_drifts(options: Rows, lay_out: Callable[[Rows], Simulated], run: Run) -> Estimates:
    """For rows whose mean has no formula. Each gets one more option, which gives it."""
    ends, counts = options.row_cells[1:], counts_of(options.row_cells)
    extended = replace(
        options,
        row_cells=offsets_of(counts + 1),
        strikes=np.insert(options.strikes, ends, _ALWAYS_EXERCISED),
        calls=np.insert(options.calls, ends, True),
    )
    estimates = value_by_simulation(lay_out(extended), run, None)
    asked = np.ones(len(extended.strikes), dtype=bool)
    asked[extended.row_cells[1:] - 1] = False
    return replace(estimates.select(places_of(asked)), drifts=estimates.time_values[~asked].repeat(counts))


def _of_options(options: Options, run: Run, setup: PathSetup | None) -> Estimates:
    if options.heston:
        from gpu_asian.methods.heston.valuing import simulate_heston  # other models need not wait for it

        return simulate_heston(options, run, setup)
    if options.levy:
        from gpu_asian.methods.fourier_recursion.simulation import simulate_levy

        return simulate_levy(options, run, setup)
    if options.geometric and options.process != "lognormal" and setup is None:  # a repeat needs no mean
        return _with_simulated_drifts(options, partial(one_factor_rows, setup=None), run)
    estimates = value_by_simulation(one_factor_rows(options, setup), run, setup)
    if options.geometric and options.process == "lognormal":
        return replace(estimates, drifts=geometric_drifts(options))
    return estimates


def _stack_rows(stack: Stack) -> Simulated:
    return basket_rows(list(stack.terms()))


def _of_stack(stack: Stack, run: Run, setup: PathSetup | None, *, drifting: bool) -> Estimates:
    if drifting and setup is None:
        return _with_simulated_drifts(stack, _stack_rows, run)
    return value_by_simulation(_stack_rows(stack), run, setup)


class Simulation(Method[PathSetup]):
    """See monte_carlo.py."""

    name = "monte_carlo"
    slow = True

    def applies(self, traits: Traits) -> bool:
        return True

    def cost(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run) -> Cost:
        settings = run.settings
        assert isinstance(settings, MonteCarlo)
        if not traits.one_factor:
            return cost_of_stacks(law, payoffs, partial(basket_cost, settings=settings), vols=False)
        if traits.process != "stochastic_variance":
            return cost_of_options(law, payoffs, partial(one_factor_cost, settings=settings))

        def row_cost(at_the_money: Payoffs, cells: int) -> Cost:
            assert isinstance(law, OneFactor)
            options = law.options(at_the_money).rows
            return Cost() if options is None else heston_cost(options, cells, settings)

        return cost_by_sample(law, payoffs, row_cost)

    def value(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run, setup: PathSetup | None) -> Values:
        if traits.one_factor:
            return self.value_options(law, payoffs, run, setup, _of_options)
        estimate = partial(_of_stack, drifting=traits.geometric or traits.quanto)
        return self.value_pieces(law.stacks(payoffs, vols=False), payoffs, run, setup, estimate)
