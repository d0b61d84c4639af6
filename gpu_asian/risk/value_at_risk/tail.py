"""The worst of some equally likely changes. Expected shortfall is as in Acerbi and Tasche (2002)."""

from math import ceil
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, Ints


def tail_size(move_count: int, confidence: float) -> float:
    """How many of the moves lie beyond the confidence. One that is whole but for rounding is whole."""
    size = move_count * (1 - confidence)
    return round(size, 9) or size


class Tail(NamedTuple):
    """The moves that lose most, from the worst, and their weights in the expected shortfall."""

    move_ids: Ints
    weights: Floats

    @classmethod
    def of(cls, changes: Floats, confidence: float) -> "Tail":
        """Of moves that lose the same, the earlier counts as the worse."""
        size = tail_size(len(changes), confidence)
        move_ids = changes.argsort(kind="stable")[: ceil(size)]
        return cls(move_ids, np.minimum(size - np.arange(len(move_ids)), 1.0) / size)

    def value_at_risk(self, changes: Floats) -> Floats:
        """From (moves, ...) changes: the loss in the last of its moves."""
        losses: Floats = 0.0 - changes[self.move_ids[-1]]
        return losses

    def expected_shortfall(self, changes: Floats) -> Floats:
        """From (moves, ...) changes: the mean loss in its moves."""
        return 0.0 - self.weights @ changes[self.move_ids]
