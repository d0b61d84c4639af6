"""The list of methods that `auto` reads, and the call that hands a law to one of them."""

from functools import cache
from typing import Any

import numpy as np

from gpu_asian.base.budgets import current_budget
from gpu_asian.errors import InputError
from gpu_asian.methods.black.approximations import APPROXIMATIONS, Approximation
from gpu_asian.methods.black.one_clock import Pde, Recursion
from gpu_asian.methods.closed_form import ClosedForm
from gpu_asian.methods.conditioning import Conditioning
from gpu_asian.methods.interface import Method, Run
from gpu_asian.methods.inversion import Inversion
from gpu_asian.methods.laws import Law, Traits
from gpu_asian.methods.settings import Auto, MethodName, MonteCarlo, Settings, settings_of
from gpu_asian.methods.simulation.method import Simulation
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Setup, Values, gathered

_BEST_FIRST: list[Method[Any]] = [
    ClosedForm(),
    Recursion(),
    Pde(),
    Conditioning(),
    Inversion(),
    Simulation(),
    *map(Approximation, APPROXIMATIONS),
]
METHODS: dict[str, Method[Any]] = {method.name: method for method in _BEST_FIRST}
_default_settings = cache(settings_of)


@cache
def methods_for(traits: Traits) -> list[MethodName]:
    """Those that apply, the best first."""
    return [method.name for method in _BEST_FIRST if method.applies(traits)]


def may_simulate(traits: Traits) -> bool:
    """Whether `auto` simulates such a row, always or in ordinary markets."""
    return traits.expanded or methods_for(traits)[0] == "monte_carlo"


def settings_under(asked: Auto | Settings, name: str) -> Settings:
    """The settings with which a method runs, in a request that asks for these."""
    if not isinstance(asked, Auto):
        return asked if asked.kind == name else _default_settings(name)
    if name == "monte_carlo" and asked.tolerance is not None:
        return MonteCarlo(tolerance=asked.tolerance)
    return _default_settings(name)


def settings_for(asked: Auto | Settings, traits: Traits) -> Settings:
    """Those of the method that will run.

    Raises:
        InputError: The one that was asked for does not apply.
    """
    methods = methods_for(traits)
    if isinstance(asked, Auto):
        return settings_under(asked, methods[0])
    if asked.kind not in methods:
        problem = f"{asked.kind} does not apply to {traits.describe()}"
        if asked.kind == "transform" and "pde" in methods and not traits.floating:
            problem += ", unless it is continuous from today with a constant volatility and carry"
        cure = f"Use auto, or one of: {', '.join(methods)}."
        raise InputError("method.kind", problem, cure, "method_not_applicable", hints={"methods": methods})
    refusal = METHODS[asked.kind].refusal(traits, asked)
    if refusal:
        raise refusal
    return asked


def value_law(law: Law, payoffs: Payoffs, run: Run, setup: Setup | None = None) -> Values:
    """Undiscounted values, by the method of `run.settings`.

    That method was chosen for a law that is nearly this one. A move of the market, or a finer mesh, can part
    terms that were one, or give a variance to a row that had none. Such a row takes its own best method.
    """
    parts = []
    budget = current_budget()
    faults = law.cell_faults(payoffs.rows)
    if faults:
        faulty = np.array(list(faults))
        parts.append((faulty, Values.failed(len(faulty), dict(enumerate(faults.values())))))
    for traits, cells in law.by_traits(payoffs):
        if faults:
            cells = np.setdiff1d(cells, faulty)
        if not cells.size:
            continue
        method, own_run, own_setup = METHODS[run.settings.kind], run, setup
        if not method.applies(traits):
            method, own_setup = METHODS[methods_for(traits)[0]], None
            own_run = run._replace(settings=_default_settings(method.name))
        elif setup and len(cells) < len(payoffs):
            own_setup = setup.select(cells)
        own_payoffs = payoffs.select(cells)
        if budget and own_setup is None and (budget.thorough or method.slow or traits.slow):
            budget.charge(method.cost(law, traits, own_payoffs, own_run))
        parts.append((cells, method.value(law, traits, own_payoffs, own_run, own_setup)))
    return gathered(len(payoffs), parts)
