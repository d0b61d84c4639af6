"""Keeps what has been worked out for single maps, since a desk prices many trades on the same ones."""

from collections.abc import Callable

import numpy as np

from gpu_asian.base.arrays import Floats, Ints

_MAPS_AT_ONCE = 128
_MOST_KEPT = 4096


class KeptByMap:
    """No map's figures may depend on which others they are worked out with."""

    def __init__(self) -> None:
        self._kept: dict[bytes, Floats] = {}

    def figures(self, inputs: Floats, work_out: Callable[[Ints], Floats]) -> Floats:
        """(maps, ...) from (maps, any) all that they depend on. `work_out` gets runs of the new ones."""
        keys = [line.tobytes() for line in inputs]
        figures = {line: kept for line, kept in enumerate(map(self._kept.get, keys)) if kept is not None}
        missing = [line for line in range(len(keys)) if line not in figures]
        for first in range(0, len(missing), _MAPS_AT_ONCE):
            run = missing[first : first + _MAPS_AT_ONCE]
            if len(self._kept) > _MOST_KEPT:
                self._kept.clear()
            for line, own in zip(run, work_out(np.array(run)), strict=True):
                figures[line] = own
                self._kept[keys[line]] = own
        return np.array([figures[line] for line in range(len(keys))])
