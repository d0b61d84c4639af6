"""The two methods for arithmetic sums of one multiplier. The PDE needs it to be lognormal."""

from gpu_asian.base.arrays import Floats
from gpu_asian.base.budgets import Cost
from gpu_asian.methods.black.pde import PdeGrids, pde_cost, value_by_pde
from gpu_asian.methods.black.recursion import recursion_work, value_by_recursion
from gpu_asian.methods.costs import cost_of_options
from gpu_asian.methods.gradients import Moves, OptionsGradient, ReturnMoves
from gpu_asian.methods.interface import Method, Run
from gpu_asian.methods.laws import Law, Traits
from gpu_asian.methods.options import Estimates, Options
from gpu_asian.methods.settings import MethodName
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Setup, Values


def _on_one_clock(traits: Traits) -> bool:
    return traits.process == "lognormal" and traits.one_factor and not traits.geometric


def _aims(options: Options, run: Run) -> Floats | None:
    return None if run.tolerance is None else run.tolerance / options.scales


def _by_recursion(options: Options, run: Run, setup: Setup | None) -> Estimates:
    if options.levy:
        from gpu_asian.methods.fourier_recursion.valuing import value_by_fourier  # Black need not wait for it

        return value_by_fourier(options, run, setup)
    aims = _aims(options, run)
    return value_by_recursion(options, run.backend, run.progress, aims=aims, estimate_errors=setup is None)


def _recursion_cost(options: Options, run: Run) -> Cost:
    if options.levy:
        from gpu_asian.methods.fourier_recursion.valuing import fourier_cost

        return fourier_cost(options, run.tolerance)
    return Cost(*recursion_work(options, _aims(options, run)))


class Recursion(Method[Setup]):
    """See recursion.py, and for returns that are not normal, methods/fourier_recursion/."""

    name = "recursion"
    has_gradient = True

    def applies(self, traits: Traits) -> bool:
        return _on_one_clock(traits) or (traits.process == "independent_returns" and not traits.geometric)

    def differentiates(self, traits: Traits) -> bool:
        return traits.process == "independent_returns"

    def fallback_for(self, traits: Traits) -> MethodName:
        return "pde" if _on_one_clock(traits) else "monte_carlo"

    def cost(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run) -> Cost:
        return cost_of_options(law, payoffs, lambda options: _recursion_cost(options, run))

    def value(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run, setup: Setup | None) -> Values:
        return self.value_options(law, payoffs, run, setup, _by_recursion)

    def options_gradient(
        self, options: Options, run: Run, setup: Setup | None, moves: Moves
    ) -> OptionsGradient | None:
        if not isinstance(moves, ReturnMoves):
            return None
        from gpu_asian.methods.fourier_recursion.gradient import fourier_gradient

        return fourier_gradient(options, run, setup, moves)


def _by_pde(options: Options, run: Run, setup: PdeGrids | None) -> Estimates:
    return value_by_pde(options, run.progress, setup)


class Pde(Method[PdeGrids]):
    """See pde.py."""

    name = "pde"
    slow = True

    def applies(self, traits: Traits) -> bool:
        return _on_one_clock(traits)

    def cost(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run) -> Cost:
        return cost_of_options(law, payoffs, pde_cost)

    def value(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run, setup: PdeGrids | None) -> Values:
        return self.value_options(law, payoffs, run, setup, _by_pde)
