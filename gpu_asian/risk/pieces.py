"""A long calculation as pieces that can be worked out apart, in any order and on any machine."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any, Generic, TypeVar

from numpy.typing import NDArray

from gpu_asian.backends.interface import Progress, part_of
from gpu_asian.risk.reports import Report

Piece = Mapping[str, NDArray[Any]]
"""Arrays of numbers or of text, by name. They are stored without pickling, so none may hold objects."""
ReportT = TypeVar("ReportT", bound=Report)

CALCULATIONS: dict[str, str] = {
    "value_at_risk": "gpu_asian.risk.value_at_risk.simulation.ValueAtRisk",
    "exposure": "gpu_asian.risk.exposure.calculation.ExposureCalculation",
}
"""By its table's name in a job file, each one's module and class. It is imported on first use."""


class Calculation(ABC, Generic[ReportT]):
    """A request, compiled. A piece depends on the request alone, and not on those worked out before it.

    Attributes:
        piece_count: It must not depend on the machine.
    """

    piece_count: int

    @abstractmethod
    def __init__(self, request: object, backend: str | None) -> None:
        """Raises `InputError` if the request is malformed."""

    @abstractmethod
    def piece(self, piece_index: int, progress: Progress) -> Piece:
        """One of them, counted from 0."""

    @abstractmethod
    def report(self, pieces: Iterable[Piece]) -> ReportT:
        """From all of them, in order. They can be read only once."""

    def run(self, progress: Progress) -> ReportT:
        """In this process."""
        share = 1 / max(self.piece_count, 1)
        return self.report(
            self.piece(index, part_of(progress, index * share, share)) for index in range(self.piece_count)
        )


def calculation_of(name: str, request: object, backend: str | None) -> Calculation[Any]:
    """One of `CALCULATIONS`."""
    module, _, class_name = CALCULATIONS[name].rpartition(".")
    calculation: Calculation[Any] = getattr(import_module(module), class_name)(request, backend)
    return calculation
