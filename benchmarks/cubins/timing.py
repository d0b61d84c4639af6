"""Estimates a launch's time on a card from how often each warp issued each PTX instruction.

It is a model, not a measurement. Each multiprocessor's rates are those of the CUDA C++ Programming Guide's
table of arithmetic throughput. The latencies are round figures, and every load is taken to hit the cache.
"""

import re
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats

_WARP = 32
_SCHEDULERS = 4  # each issues one instruction a cycle
_SPECIAL_LANES = 16  # results a cycle, of logarithms, sines, roots and conversions
_LOAD_LANES = 32
_RESIDENT_WARPS = 16  # on a multiprocessor, as for a kernel of 128 registers
_LATENCY = {"plain": 4, "special": 20, "memory": 32}  # cycles
_FREE = re.compile(r"mov|cvta|ld\.param|cvt\.[us]\d+\.[us]\d+$")  # these only rename registers
# The machine instructions that a division or a root becomes.
_EXPANSIONS = {"div": 9, "rem": 9, "sqrt": 9, "rcp": 6}


@dataclass(frozen=True, slots=True)
class Card:
    """`float64_lanes` is the results a cycle on one multiprocessor, and `float64_latency` is in cycles."""

    name: str
    processors: int
    hertz: float
    float64_lanes: int
    float64_latency: int


CARDS = Card("A100", 108, 1.41e9, 32, 8), Card("L4", 58, 2.04e9, 2, 48)


class Cycles(NamedTuple):
    """What some launches cost.

    Attributes:
        busy: Of the busiest kind of unit, summed over the multiprocessors.
        waited: Each warp's chain of dependent instructions, summed over the warps.
        longest: Of the slowest block.
    """

    busy: float
    waited: float
    longest: float

    def full_seconds(self, card: Card) -> float:
        """If there is enough such work to fill the card."""
        return max(self.busy, self.waited / _RESIDENT_WARPS) / (card.processors * card.hertz)


def _unit_and_count(opcode: str) -> tuple[str, int]:
    name = opcode.partition(".")[0]
    if _FREE.match(opcode):
        return "plain", 0
    if name in ("ld", "st", "atom", "shfl", "bar"):
        return "memory", 1
    if ".approx" in opcode or (name == "cvt" and "f64" not in opcode):
        return "special", 1
    if "f64" in opcode and name not in ("selp", "neg", "abs"):
        return "float64", _EXPANSIONS.get(name, 1)
    return "plain", _EXPANSIONS.get(name, 1) * (2 if opcode.endswith("64") else 1)


@cache
def _costs(program: Any, card: Card) -> tuple[Floats, Floats]:
    """Each instruction's cycles on each kind of unit, and at the start of each basic block, a lone warp's."""
    statements = program.kernel.statements
    unit_cycles = {
        "special": _WARP / _SPECIAL_LANES,
        "memory": _WARP / _LOAD_LANES,
        "float64": _WARP / card.float64_lanes,
    }
    latency = _LATENCY | {"float64": card.float64_latency}
    units = [_unit_and_count(statement.opcode) for statement in statements]
    busy = np.array(
        [
            [
                count / _SCHEDULERS,
                *(count * cycles if unit == name else 0 for name, cycles in unit_cycles.items()),
            ]
            for unit, count in units
        ]
    )
    after_branches = (index + 1 for index, line in enumerate(statements) if line.opcode.startswith("bra"))
    edges = sorted({0, len(statements), *program.kernel.labels.values(), *after_branches})
    alone = np.zeros(len(statements))
    for first, last in pairwise(edges):
        ready: dict[str, float] = {}  # within a basic block, the compiler may order instructions as it likes
        for statement, (unit, count) in zip(statements[first:last], units[first:last], strict=True):
            inputs = (ready.get(name, 0.0) for name in (*statement.operands[1:], statement.guard.lstrip("!")))
            result = "".join(statement.operands[:1])
            ready[result] = max(inputs) + count * latency[unit]
        totals = busy[first:last].sum(axis=0)
        alone[first] = max(*ready.values(), totals[0] * _SCHEDULERS, totals.max())
    return busy, alone


def cycles_of(program: Any, executed: Floats, blocks: int, card: Card) -> Cycles:
    """`executed` has a line for each warp of the launch, and a column for each instruction."""
    busy, alone = _costs(program, card)
    by_block = (executed @ busy).reshape(blocks, -1, busy.shape[1]).sum(axis=1)
    by_warp = executed @ alone
    return Cycles(by_block.sum(axis=0).max(), by_warp.sum(), max(by_block.max(), by_warp.max()))
