"""Many moves of one market, as arrays."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, any_in_row
from gpu_asian.curves.curve import Curve
from gpu_asian.market.forwards import Carry, Contracts, Forward
from gpu_asian.market.futures import FuturesCurve


class QuoteMoves(NamedTuple):
    """Each quote x becomes x * (1 + relative) + absolute.

    Each array is (moves, quotes), or (moves, 1) if all the quotes move alike.
    """

    absolute: Floats
    relative: Floats

    @classmethod
    def none(cls, count: int) -> "QuoteMoves":
        """So many that move nothing."""
        return cls(np.zeros((count, 1)), np.zeros((count, 1)))

    def select(self, move_ids: Ints) -> "QuoteMoves":
        """These moves alone."""
        return QuoteMoves(self.absolute[move_ids], self.relative[move_ids])

    def of_quotes(self, quote_ids: Ints) -> "QuoteMoves":
        """Of these quotes alone."""
        return QuoteMoves._make(table if table.shape[1] == 1 else table[:, quote_ids] for table in self)

    def moving(self) -> Flags:
        """(moves,) whether each changes any quote."""
        return any_in_row(self.absolute != 0) | any_in_row(self.relative != 0)

    def applied(self, quotes: Floats) -> Floats:
        """(moves, quotes)"""
        return quotes * (1 + self.relative) + self.absolute

    def moved(self, move_id: int, quote: float, quote_id: int) -> float:
        """One quote after one move."""
        absolute, relative = (table[move_id, min(quote_id, table.shape[1] - 1)] for table in self)
        return float(quote * (1 + relative) + absolute)


class UnderlyingMoves(NamedTuple):
    """Prices are in the order of `forward_quotes`, and volatilities in that of the model's `vol_quotes`."""

    prices: QuoteMoves
    vols: QuoteMoves

    def select(self, move_ids: Ints) -> "UnderlyingMoves":
        """These moves alone."""
        return UnderlyingMoves(self.prices.select(move_ids), self.vols.select(move_ids))


class Moves(NamedTuple):
    """An underlying that is not named stays as it is.

    Attributes:
        days: (moves,) the calendar days that pass after each.
    """

    by_underlying: Mapping[str, UnderlyingMoves]
    days: Ints

    def of(self, name: str, move_ids: Ints) -> UnderlyingMoves:
        """Some of one underlying's."""
        if name in self.by_underlying:
            return self.by_underlying[name].select(move_ids)
        return UnderlyingMoves(QuoteMoves.none(len(move_ids)), QuoteMoves.none(len(move_ids)))

    def moving(self) -> Flags:
        """(moves,) whether each changes anything."""
        moving: Flags = self.days != 0
        for prices, vols in self.by_underlying.values():
            moving |= prices.moving() | vols.moving()
        return moving


def forward_quotes(forward: Forward) -> list[float]:
    """The prices that it is given by, in their order."""
    if isinstance(forward, Contracts):
        return list(forward.contracts.values())
    if isinstance(forward, Curve):
        return list(forward.values)
    return [forward.spot if isinstance(forward, Carry) else forward]


def moved_futures(forward: Contracts, futures: FuturesCurve, moves: QuoteMoves) -> Floats:
    """(moves, live contracts) the prices of the forward's curve."""
    months = np.array(list(forward.contracts), dtype="datetime64[M]")
    order = months.argsort()
    return moves.of_quotes(order[months[order].searchsorted(futures.months)]).applied(futures.prices)
