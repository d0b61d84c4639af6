"""How a model is taken across markets."""

from typing import Any, NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.market.forwards import Contracts
from gpu_asian.market.moves import QuoteMoves, UnderlyingMoves, moved_futures
from gpu_asian.market.quotes import Quotes


class Stacked(NamedTuple):
    """One model for several markets, which finds each market's quotes by `MONTHS_A_MARKET`.

    Attributes:
        taken: (moves,) those that it has a market for, in their order.
    """

    dynamics: Dynamics[Any]
    taken: Flags


class Across:
    """One underlying's model. This base suits one whose only tie to the forward is each fixing's own price.

    Attributes:
        reads_forward: Whether its law changes with the forward in some other way.
        interpolates: Whether `stacked` only approximates each market's model.
    """

    reads_forward = False
    interpolates = False

    def stacked(self, moves: UnderlyingMoves) -> Stacked | None:
        """None if it can take none of these moves together."""
        return None


def forward_ratios(quotes: Quotes, name: str, months: Ints, moves: QuoteMoves) -> Floats:
    """(moves, months) these contracts' moved prices over their own.

    It is 1 for one that has expired, and NaN for one that is between listed contracts, or is not above zero.
    """
    forward = quotes.market.underlyings[name].forward
    futures = quotes.forward(name).futures
    assert isinstance(forward, Contracts)  # as a model by contract has required
    assert futures is not None
    ratios = np.ones((len(moves.absolute), len(months)))
    listed = futures.months.view(np.int64)
    if not listed.size:
        return ratios
    moved = moved_futures(forward, futures, moves)
    by_contract = np.where((moved > 0) & (futures.prices > 0), moved / futures.prices, np.nan)
    nearest = np.minimum(listed.searchsorted(months), len(listed) - 1)
    on_curve = (listed[0] <= months) & (months <= listed[-1])
    ratios[:, on_curve] = np.where(listed[nearest] == months, by_contract[:, nearest], np.nan)[:, on_curve]
    return ratios
