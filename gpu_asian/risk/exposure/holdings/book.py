"""A request's trades as periods on rows that can be simulated."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, places_of
from gpu_asian.base.pauses import pause
from gpu_asian.base.values import years_to
from gpu_asian.dynamics.domain import price_faults
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError
from gpu_asian.plan.payments import default_payments
from gpu_asian.pricing.kinds.digital import DigitalKind
from gpu_asian.pricing.kinds.early_exercise import EarlyExerciseKind
from gpu_asian.pricing.kinds.listed_option import AmericanKind
from gpu_asian.pricing.kinds.observed import ObservedKind
from gpu_asian.pricing.kinds.swap import MeanKind
from gpu_asian.pricing.kinds.swaption import SwaptionKind
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.trades import PreparedTrades
from gpu_asian.risk.exposure.scenarios.rows import Row
from gpu_asian.tables.payoffs import Claim

_MESH_CELLS = 128  # of a continuous average
_KINDS = MeanKind, AmericanKind, DigitalKind, SwaptionKind, EarlyExerciseKind, ObservedKind


class Entry(NamedTuple):
    """One period of a trade: its section's number, its place among that one's options, and in the plan."""

    section: int
    member: int
    option: int


class Book:
    """A request's trades, as entries that can be simulated.

    Attributes:
        entries: By trade. They are those still to pay, and any others that those depend on.
        faults: By trade, why it has no exposure, though it has a price.
    """

    def __init__(self, prepared: PreparedTrades, trade_ids: Iterable[int]) -> None:
        self.prepared = prepared
        self.sections = list(prepared.portfolio.sections)
        self.margined = set(prepared.plan.margined)
        self.entries: dict[int, list[Entry]] = {trade_id: [] for trade_id in trade_ids}
        self.faults: dict[int, InputError] = {}
        self.rows: dict[tuple[int, int], Row] = {}
        for number in range(len(self.sections)):
            pause()
            self._read_section(number)

    def _read_section(self, number: int) -> None:
        resolved = self.sections[number]
        section, kind = resolved.section, resolved.kind
        trade_ids = self.prepared.options.trade_ids[section.options].tolist()
        held = np.array([trade_id in self.entries for trade_id in trade_ids])
        if not (kind and kind.path_dependent):
            held &= self.prepared.plan.payments[section.options] >= 0
        if section.sums.continuous and held.any():
            resolved = resolved.refined(np.arange(len(section.sums)), _MESH_CELLS, 1)
            self.sections[number] = resolved
        row_faults = self._row_faults(resolved)
        entries = [Entry(number, x, int(section.options[x])) for x in places_of(held).tolist()]
        read = sorted({row for entry in entries for row in self.rows_read(entry)} - row_faults.keys())
        rows = Row.all_of(resolved.fixings, resolved.quotes, read) if read else []
        self.rows |= {(number, row.number): row for row in rows}
        for entry in entries:
            trade_id = trade_ids[entry.member]
            self.entries[trade_id].append(entry)
            fault = next((row_faults[row] for row in self.rows_read(entry) if row in row_faults), None)
            if fault:
                self.faults.setdefault(trade_id, self.prepared.options.located(entry.option, fault))

    @staticmethod
    def _row_faults(resolved: Resolved) -> dict[int, InputError]:
        """A swap has a price under any model, so nothing has yet asked whether that can move its forwards."""
        sums, kind = resolved.fixings.sums, resolved.kind
        every_row = range(len(sums))
        if kind and not isinstance(kind, _KINDS):
            problem = "this kind of trade has a price, but no exposure"
            return dict.fromkeys(every_row, InputError("kind", problem, "Leave it out.", "not_supported"))
        if isinstance(kind, EarlyExerciseKind) and sums.rate_averaged:
            problem = "early exercise at the average rate has a price, but no exposure"
            cure = "Convert daily, or at a fixed rate."
            return dict.fromkeys(every_row, InputError("fx.conversion", problem, cure, "not_supported"))
        faults = dict(resolved.law.faults)
        for number, name in enumerate(sums.underlyings):
            dynamics = dynamics_of(resolved.quotes, name)
            faults = price_faults(resolved.fixings, dynamics, sums.are_on(number)) | faults
            if dynamics.joint_model():
                problem = (
                    f"{name} converts other trades, which reads it at the money, and this reads its smile"
                )
                fault = InputError(
                    "underlying", problem, "Give this trade a request of its own.", "not_supported"
                )
                return dict.fromkeys(every_row, fault)
        return faults

    def claim_of(self, entry: Entry) -> tuple[Claim, int]:
        """With the entry's period in it. It is no plain call or put."""
        section = self.sections[entry.section].section
        assert section.claim_ids is not None
        assert section.periods is not None
        return section.claims[section.claim_ids[entry.member]], int(section.periods[entry.member])

    def rows_read(self, entry: Entry) -> list[int]:
        """In its section."""
        resolved = self.sections[entry.section]
        if isinstance(resolved.kind, SwaptionKind):
            watched: list[int] = self.claim_of(entry)[0].watched.tolist()
            return watched
        return [int(resolved.section.rows[entry.member])]

    def swap_payments(self, entry: Entry) -> Floats:
        """When the periods of a swaption's swap pay."""
        section = self.sections[entry.section].section
        claim = self.claim_of(entry)[0]
        if claim.terms.payment is not None:
            return np.full(len(claim.watched), years_to(claim.terms.payment, section.today))
        return default_payments(section.sums, section.listings)[claim.watched]

    def last_payment(self, entry: Entry) -> float:
        """In years from today."""
        if isinstance(self.sections[entry.section].kind, SwaptionKind):
            return float(self.swap_payments(entry).max())
        return float(self.prepared.plan.payments[entry.option])

    def underlyings(self, trade_id: int) -> set[str]:
        """Those that a sound trade still depends on."""
        rows = (
            self.rows[entry.section, row] for entry in self.entries[trade_id] for row in self.rows_read(entry)
        )
        return {name for row in rows for name in row.underlyings}
