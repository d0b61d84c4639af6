"""Finds a model's dynamics, and from them the law of some sums."""

from functools import cache
from importlib import import_module
from typing import Any

from gpu_asian.base.arrays import Ints
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.laws import Law
from gpu_asian.models.levy import LEVY_MODELS

DYNAMICS: dict[str, str | type[Dynamics[Any]]] = {
    "black": "black.BlackDynamics",
    "two_factor": "two_factor.TwoFactorDynamics",
    "bachelier": "black.BachelierDynamics",
    "square_root": "square_root.SquareRootDynamics",
    "heston": "heston.HestonDynamics",
    "markov_functional": "markov_functional.MarkovDynamics",
    **dict.fromkeys(LEVY_MODELS, "levy.LevyDynamics"),
}
"""By each model's `kind`: its class, or the name of one in this folder, to import on first use."""


@cache
def _imported(path: str) -> type[Dynamics[Any]]:
    module, _, name = path.partition(".")
    dynamics: type[Dynamics[Any]] = getattr(import_module(f"gpu_asian.dynamics.{module}"), name)
    return dynamics


def dynamics_of(quotes: Quotes, name: str) -> Dynamics[Any]:
    """An underlying's."""
    entry = DYNAMICS[quotes.market.underlyings[name].model.kind]
    dynamics = _imported(entry) if isinstance(entry, str) else entry
    return quotes.built("model", name, lambda: dynamics(quotes, name))


def law_of(fixings: Fixings, quotes: Quotes, rows: Ints | None = None, like: Law | None = None) -> Law:
    """The model's own law if it has one for these sums, and otherwise that of the underlyings' drivers.

    Args:
        rows: If given, the law need only be good for these.
        like: The law before a small move. This one then takes as many time steps, and so the same paths.

    Raises:
        InputError: The models cannot describe any such sum.
    """
    sums = fixings.sums
    models = [dynamics_of(quotes, name) for name in sums.underlyings]
    law = models[0].law(fixings) if sums.plain else None
    if law is not None:
        return law
    from gpu_asian.dynamics.joint import JointLaw  # one factor need not wait for it

    exchange_rate = dynamics_of(quotes, sums.exchange_rate) if sums.exchange_rate is not None else None
    return JointLaw(fixings, models, exchange_rate, quotes.market.correlations, rows, like)
