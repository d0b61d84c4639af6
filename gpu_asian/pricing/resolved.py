"""One section of a plan in one market: its fixings, their law, and what must be said of both."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, places_of, row_any
from gpu_asian.contracts.currencies import DOLLARS
from gpu_asian.contracts.windows import COARSEST, Mesh
from gpu_asian.curves.curve import knots_of
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.dynamics.registry import dynamics_of, law_of
from gpu_asian.errors import InputError
from gpu_asian.market.fixings import Fixings, read_fixings
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import curves_of
from gpu_asian.methods.laws import Law
from gpu_asian.plan.compiling import Section
from gpu_asian.plan.currencies import discount_currency
from gpu_asian.pricing.kinds.interface import Kind, kind_in
from gpu_asian.tables.notes import Note, Notes

_MOVE_AS_ONE = (
    "one factor drives all of these contracts, so the model cannot move them apart, and this calendar "
    "spread's time value is too low."
)


def _on_meshes(
    section: Section, rows: Ints, quotes: Quotes, cells: int, split: int, cuts: Sequence[float]
) -> Section:
    """No cell of a continuous average may span a knot of any curve, a roll, or one of the cuts."""
    meshes = []
    for name in section.sums.underlyings:
        dynamics = dynamics_of(quotes, name)
        spot, futures = dynamics.forward
        model_knots = (knots_of(curve, dynamics.today) for curve in curves_of(dynamics.model).values())
        rolls = futures.rolls() if futures else np.empty(0)
        knots = np.unique(np.concatenate([spot.knots, rolls, cuts, *model_knots]))
        meshes.append(Mesh(cells=cells, split=split, knots=knots, settling=dynamics.settling))
    return section.on_meshes(rows, meshes)


def _law(section: Section, fixings: Fixings, quotes: Quotes, rows: Ints | None, like: Law | None) -> Law:
    kind = kind_in(section)
    return kind.law(fixings, quotes, rows, like) if kind else law_of(fixings, quotes, rows, like)


@dataclass(frozen=True)
class Resolved:
    """`unmoved` is the same section before the small move of the market that gave this one, if any did."""

    section: Section
    quotes: Quotes
    fixings: Fixings
    law: Law
    unmoved: "Resolved | None" = None
    _cautions: dict[bool, Notes] = field(default_factory=dict)

    @classmethod
    def of(cls, section: Section, quotes: Quotes) -> "Resolved":
        """A row that cannot be priced is in the law's faults. If none could be, this raises `InputError`."""
        if section.sums.continuous:
            section = _on_meshes(section, np.arange(len(section.sums)), quotes, COARSEST, 1, ())
        return cls._as_laid_out(section, quotes)

    @classmethod
    def _as_laid_out(cls, section: Section, quotes: Quotes) -> "Resolved":
        return cls.on(section, quotes, read_fixings(section.sums, quotes))

    @classmethod
    def on(cls, section: Section, quotes: Quotes, fixings: Fixings) -> "Resolved":
        """With these prices in place of the quotes' own."""
        return cls(section, quotes, fixings, _law(section, fixings, quotes, None, None))

    def moved(self, quotes: Quotes, rows: Ints | None) -> "Resolved":
        """On the same fixings, after a small move. It need only be good for these rows."""
        same_prices = all(quotes.forward(name) is self.quotes.forward(name) for name in self.names)
        fixings = self.fixings if same_prices else read_fixings(self.section.sums, quotes)
        law = _law(self.section, fixings, quotes, rows, self.law)
        return Resolved(self.section, quotes, fixings, law, self)

    def aged(self, days: int) -> "Resolved":
        """So many days later, with no news. A fixing that is passed takes its forward."""
        quotes = self.quotes.later(self.names, days)
        return replace(self._as_laid_out(self.section, quotes), unmoved=self)

    def refined(self, rows: Ints, cells: int, split: int) -> "Resolved":
        """These rows alone, with continuous averages cut as `Mesh` describes."""
        # Once days have passed, a knot at their end lets the sums converge as fast as they did before.
        cuts = (self.quotes.elapsed,) if self.quotes.earlier and not self.quotes.slivers else ()
        quotes = (self.unmoved or self).quotes
        refined = self._as_laid_out(_on_meshes(self.section, rows, quotes, cells, split, cuts), quotes)
        return refined.moved(self.quotes, None) if self.unmoved else refined

    @property
    def kind(self) -> Kind[Any] | None:
        """That which values its cells. None if they are plain calls and puts."""
        return kind_in(self.section)

    @cached_property
    def reach(self) -> tuple[Ints, Ints]:
        """Pairs of an option's row, and another row that the option reads. Some may repeat."""
        section, kind = self.section, self.kind
        readers, read = [np.empty(0, dtype=np.int64)], [np.empty(0, dtype=np.int64)]
        for claim in section.claims if kind else ():
            if kind and kind.path_dependent:
                later, earlier = np.tril_indices(len(claim.rows), -1)
                readers.append(claim.rows[later])
                read.append(claim.rows[earlier])
            if claim.watched.size:
                readers.append(claim.rows.repeat(len(claim.watched)))
                read.append(np.tile(claim.watched, len(claim.rows)))
        return np.concatenate(readers), np.concatenate(read)

    def option_faults(self) -> dict[int, InputError]:
        """By its place among the section's, why an option's own row, or one that it reads, has no law."""
        section, kind, row_faults = self.section, self.kind, self.law.faults
        faults = self.law.cell_faults(section.rows)
        if not (kind and row_faults):
            return faults
        for claim_id, claim in enumerate(section.claims):
            rows = [*claim.rows.tolist(), *claim.watched.tolist()] if kind.path_dependent else claim.watched
            fault = next((row_faults[row] for row in rows if row in row_faults), None)
            if fault:
                faults = dict.fromkeys(np.flatnonzero(section.claim_ids == claim_id).tolist(), fault) | faults
        return faults

    @property
    def names(self) -> list[str]:
        """The underlyings, and last any exchange rate."""
        sums = self.section.sums
        return [*sums.underlyings] if sums.exchange_rate is None else [*sums.underlyings, sums.exchange_rate]

    def discount_factors(self, payments: Floats, quotes: Quotes | None = None) -> Floats:
        """For payments at these times in the section's own currency, by its quotes or by others."""
        market = self.quotes.market
        # With one curve for all, a plain price need not wait to learn its currency.
        currency = discount_currency(market, self.section.positions[0]) if market.rates else DOLLARS
        return (quotes or self.quotes).discount_factors(payments, currency)

    @cached_property
    def _still_to_fix(self) -> list[tuple[Dynamics[Any], Ints]]:
        """Each underlying's model, and its terms in the rows that have a law."""
        if not self.law.modelled:
            return []
        sums = self.fixings.sums
        live = sums.ahead & ~np.isin(sums.rows, list(self.law.faults)) if self.law.faults else sums.ahead
        return [
            (dynamics_of(self.quotes, name), places_of(live if sums.plain else live & sums.are_on(number)))
            for number, name in enumerate(sums.underlyings)
        ]

    @cached_property
    def assumptions(self) -> Notes:
        """By row, what was assumed to give it a law."""
        notes = dict(self.fixings.notes)
        for dynamics, terms in self._still_to_fix:
            notes |= dynamics.assumptions(self.fixings, terms)
        return self._reaching(notes | self._calendar_spreads())

    def _reaching(self, notes: Notes) -> Notes:
        """What is said of a row is said too of those that read it."""
        if not self.section.claims:
            return notes
        readers, read = self.reach
        return {note: np.union1d(rows, readers[np.isin(read, rows)]) for note, rows in notes.items()}

    def _calendar_spreads(self) -> Notes:
        """The rows that buy one contract and sell another, where the model has the two move as one."""
        sums, notes = self.fixings.sums, {}
        if len(sums.leg_rows) == len(sums) or not self.law.modelled:
            return {}
        sold, count = sums.leg_weights[sums.schedule.rows] < 0, len(sums)
        for number, name in enumerate(sums.underlyings):
            dynamics, own = dynamics_of(self.quotes, name), sums.ahead & sums.are_on(number)
            rows = row_any(sums.rows, own & sold, count) & row_any(sums.rows, own & ~sold, count)
            own &= ~np.isnat(sums.contracts)
            first, last = np.full(count, np.inf), np.full(count, -np.inf)
            np.minimum.at(first, sums.rows[own], sums.contracts[own].view(np.int64))
            np.maximum.at(last, sums.rows[own], sums.contracts[own].view(np.int64))
            rows &= first < last
            if rows.any() and not dynamics.leg_driver().independent_contracts:
                message = f"{_MOVE_AS_ONE} {dynamics.second_factor_cure}"
                notes[Note("one_factor", f"{dynamics.field}.model", message)] = places_of(rows)
        return notes

    def cautions(self, *, together: bool) -> Notes:
        """By row, as `Dynamics.cautions` gives them."""
        if together not in self._cautions:
            parts = (x.cautions(self.fixings, terms, together=together) for x, terms in self._still_to_fix)
            cautions = {note: rows for notes in parts for note, rows in notes.items()}
            self._cautions[together] = self._reaching(cautions)
        return self._cautions[together]
