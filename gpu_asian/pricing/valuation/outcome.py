"""The values of some cells, before discounting."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gpu_asian.arrays import Floats, Ints
from gpu_asian.errors import InputError
from gpu_asian.methods.options import Estimates
from gpu_asian.methods.settings import MethodName


@dataclass(frozen=True, slots=True, kw_only=True)
class Outcome:
    """Each array is (cells,), in price units.

    Attributes:
        errors: NaN where the method has no estimate.
        forwards: The expected value of what the option is on.
        paths: How many were simulated.
        faults: Why a cell has no value.
        warnings, methods: The cells that each message is about, and that each method valued.
    """

    values: Floats
    errors: Floats
    forwards: Floats
    paths: Ints
    faults: dict[int, InputError] = field(default_factory=dict)
    warnings: dict[str, Ints] = field(default_factory=dict)
    methods: dict[MethodName, Ints] = field(default_factory=dict)

    @classmethod
    def blank(cls, count: int) -> Self:
        """To be filled by `put`."""
        values, errors, forwards = np.zeros((3, count))
        return cls(values=values, errors=errors, forwards=forwards, paths=np.zeros(count, dtype=np.int64))

    def put(self, places: Ints, part: "Outcome") -> None:
        """Copies another's cells to these places."""
        self.values[places], self.errors[places] = part.values, part.errors
        self.forwards[places], self.paths[places] = part.forwards, part.paths
        self.faults.update({int(places[cell]): fault for cell, fault in part.faults.items()})
        for text, about in part.warnings.items():
            self.warn(text, places[about])

    def add(self, places: Ints, found: Estimates, scales: Floats) -> None:
        """Adds a method's time values to the payoffs that these places hold."""
        part = Outcome(
            values=np.maximum(self.values[places] + scales * found.time_values, 0.0),
            errors=scales * (np.nan if found.errors is None else found.errors),
            forwards=self.forwards[places],
            paths=self.paths[places] if found.paths is None else found.paths,
            faults=found.faults,
            warnings={text: np.flatnonzero(about) for text, about in found.warnings.items()},
        )
        self.put(places, part)

    def warn(self, text: str, cells: Ints) -> None:
        """Adds a message about these cells, if there are any."""
        if cells.size:
            self.warnings[text] = np.union1d(self.warnings.get(text, cells), cells)

    def fail(self, cells: Ints, fault: InputError) -> None:
        """Gives these cells a fault, unless they have one."""
        for cell in cells.tolist():
            self.faults.setdefault(cell, fault)
