"""The Greeks of some cells, as arrays."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, places_of
from gpu_asian.pricing.results import FIGURES
from gpu_asian.tables.notes import Note, Notes


class BucketKey(NamedTuple):
    """What a bucket is the risk to. The fields are those of `Bucket`."""

    underlying: str
    against: str | None = None
    contract: str | None = None
    expiry: date | float | None = None
    strike: float | None = None
    moneyness: float | None = None
    delta: float | None = None

    def order(self) -> tuple[str, str, str, bool, date | float, float]:
        """For sorting. Times come before dates, with which they cannot be compared."""
        dated = isinstance(self.expiry, date)
        across_smile = -(self.delta % 1) if self.delta else self.strike or self.moneyness or 0.0
        return self.underlying, self.against or "", self.contract or "", dated, self.expiry or 0, across_smile


class Bucketed(NamedTuple):
    """One bucket of some cells. `figures` is (2, cells) values and errors, and `lot` a lot's own delta."""

    key: BucketKey
    cells: Ints
    figures: Floats
    lot: float | None = None


@dataclass(frozen=True, slots=True)
class Risks:
    """Present values, for each Greek that was asked for.

    Attributes:
        simulated: (cells,) whether the method is Monte Carlo.
        figures: (2, cells) values and standard errors. NaN where one does not apply, or could not be found.
        buckets: Of each Greek that is a list.
        missing: (cells,) where a Greek applies but could not be found.
        measured: (cells,) whether the cell has a price to have Greeks of.
        remarks: What else must be said of some cells' Greeks.
    """

    simulated: Flags
    figures: dict[str, Floats]
    buckets: dict[str, list[Bucketed]]
    missing: dict[str, Flags]
    measured: Flags
    remarks: Notes = field(default_factory=dict)

    def notes(self) -> Notes:
        """About the cells that lack a Greek."""
        message = (
            "no {0}, since the option cannot be priced after that move of the market. "
            "Check for a quote at the edge of what is valid, or a smile that expires within a day."
        )
        missing = self.missing.items()
        notes = {
            Note("no_greek", "greeks", message.format(name)): places_of(flags) for name, flags in missing
        }
        return notes | self.remarks

    def in_order(self, greek: str) -> list[Bucketed]:
        """Its buckets, as results list them."""
        return sorted(self.buckets[greek], key=lambda bucket: bucket.key.order())

    def columns(self) -> dict[str, Floats]:
        """(cells,) each figure, and each bucket under a name such as `delta_by_contract.CL.2025-03`."""
        columns = {name: figures[0] for name, figures in self.figures.items()}
        for greek in self.buckets:
            for key, cells, figures, _ in self.in_order(greek):
                name = ".".join(str(part) for part in (greek, *key) if part is not None)
                if name not in columns:
                    columns[name] = np.where(self.measured & ~self.missing[greek], 0.0, np.nan)
                columns[name][cells] += figures[0]
        return columns


def gathered_risks(count: int, greeks: Collection[str], parts: Sequence[tuple[Ints, Risks]]) -> Risks:
    """`count` cells, from parts that each come after the cells that they are for."""
    simulated, measured = np.zeros((2, count), dtype=bool)
    figures = {name: np.full((2, count), np.nan) for name in greeks if name in FIGURES}
    buckets: dict[str, list[Bucketed]] = {name: [] for name in greeks if name not in FIGURES}
    missing = {name: np.zeros(count, dtype=bool) for name in greeks}
    remarks: Notes = {}
    for cells, part in parts:
        for note, own_cells in part.remarks.items():
            remarks[note] = np.union1d(remarks.get(note, cells[:0]), cells[own_cells])
        simulated[cells], measured[cells] = part.simulated, part.measured
        for name, own in part.figures.items():
            figures[name][0, cells], figures[name][1, cells] = own  # several times quicker than both at once
        for name, own_buckets in part.buckets.items():
            buckets[name] += [bucket._replace(cells=cells[bucket.cells]) for bucket in own_buckets]
        for name, flags in part.missing.items():
            missing[name][cells] = flags
    return Risks(simulated, figures, buckets, missing, measured, remarks)
