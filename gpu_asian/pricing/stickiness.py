"""Says how a request's smiles were held as its forwards moved."""

from collections.abc import Collection
from typing import NamedTuple

from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import Market
from gpu_asian.models.surface import Sticky
from gpu_asian.pricing.results import HeldBy


class Stickiness(NamedTuple):
    """A result's `sticky`, and a warning for each model that cannot do as the request asks."""

    held_by: HeldBy | None
    warnings: list[str]


def stickiness(market: Market, names: Collection[str], sticky: Sticky | None) -> Stickiness:
    """Of those of these underlyings that the market has. `sticky` is the request's."""
    quotes = Quotes(market, sticky=sticky)
    models = [dynamics_of(quotes, name) for name in dict.fromkeys(names) if name in market.underlyings]
    ways = {model.sticky() for model in models} - {None}
    warnings = [
        f"sticky: it has no effect on {model.name}, since the {model.kind} model's parameters are held."
        for model in models
        if sticky and not model.obeys_sticky
    ]
    return Stickiness("mixed" if len(ways) > 1 else next(iter(ways), None), warnings)
