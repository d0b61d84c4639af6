"""Quoted options as arrays: a part for each month of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from gpu_asian.backends.interface import Backend, no_progress
from gpu_asian.base.arrays import (
    Flags,
    Floats,
    Ints,
    any_of,
    distinct,
    entries_of,
    offsets_of,
    row_totals,
    rows_of,
)
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.settings import Auto, Settings
from gpu_asian.plan.compiling import Plan, compile_plan
from gpu_asian.pricing.portfolio import Portfolio
from gpu_asian.pricing.proportion import doubtful_terms, proportion_notes
from gpu_asian.risk.implied.rows import Periods, Row
from gpu_asian.tables.notes import Notes
from gpu_asian.tables.values import Values


@dataclass(frozen=True, slots=True, kw_only=True)
class Quoted:
    """Options, each the sum of its parts' payoffs times their factors.

    Attributes:
        count: Of the options.
        owners, places: (parts,) each one's option, in order, and its row.
        factors, strikes, calls: (parts,)
    """

    market: Market
    rows: Sequence[Row]
    count: int
    owners: Ints
    places: Ints
    factors: Floats
    strikes: Floats
    calls: Flags

    @classmethod
    def on(cls, periods: Periods, numbers: Ints, strikes: Floats, calls: Flags) -> Self:
        """Options on these of the periods, which have no faults."""
        months = np.array([month for each in periods.months for month in each]).reshape(-1, 3)
        counts = np.array([len(months) for months in periods.months], dtype=np.int64)
        owners = rows_of(offsets_of(counts[numbers]))
        entries = entries_of(offsets_of(counts), numbers)
        return cls(
            market=periods.market,
            rows=periods.rows,
            count=len(numbers),
            owners=owners,
            places=months[entries, 0].astype(np.int64),
            factors=months[entries, 1],
            strikes=strikes[owners],
            calls=calls[owners],
        )

    def select(self, options: Flags) -> Self:
        """These options alone."""
        kept = options[self.owners]
        return replace(
            self,
            count=int(options.sum()),
            owners=(np.cumsum(options) - 1)[self.owners[kept]],
            **{name: getattr(self, name)[kept] for name in ("places", "factors", "strikes", "calls")},
        )

    def of_rows(self, name: str) -> Floats:
        """(parts,) a figure of each one's row."""
        return np.array([getattr(row, name) for row in self.rows], dtype=np.float64)[self.places]

    def by_row(self) -> list[tuple[Row, Ints]]:
        """Each row that is used, and its parts."""
        order = np.argsort(self.places, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(self.places[order])) + 1)
        return [(self.rows[self.places[parts[0]]], parts) for parts in groups if parts.size]

    def totals(self, values: Floats) -> Floats:
        """(options,) the present value of an undiscounted figure for each part."""
        return row_totals(self.owners, values * self.factors, self.count)

    def moneyness(self) -> Floats:
        """(parts,) the strike less the forward."""
        return self.strikes - self.of_rows("forward")

    def intrinsic_values(self) -> Floats:
        """(options,) the premium at no volatility."""
        return self.totals(np.maximum(np.where(self.calls, -1, 1) * self.moneyness(), 0.0))

    def most_time_values(self) -> Floats:
        """(options,) their limits as lognormal prices grow wilder, and so end nearly always at zero."""
        bought, sold = self.of_rows("bought"), self.of_rows("sold")
        floor = sold - bought - self.moneyness()  # the sum less the strike, with those prices at zero
        return self.totals(np.minimum(bought + np.maximum(floor, 0), sold + np.maximum(-floor, 0)))

    def plan(self, market: Market) -> Plan:
        """With an option for each part, paid today. It is good for any market with the same conventions."""
        return compile_plan(market, [row.position for row in self.rows], self.places).undiscounted()

    def proportion_notes(self, premiums: Floats) -> Notes:
        """By option, of the strikes and these premiums."""
        strikes, by_part = self.strikes[:, None], premiums[self.owners, None]
        if not any_of(doubtful_terms(self.of_rows("forward")[:, None], strikes, by_part)):
            return {}
        notes = proportion_notes(Portfolio(self.plan(self.market), self.market, Auto()), strikes, by_part)
        return {note: distinct(self.owners[parts]) for note, parts in notes.items()}

    def last_times(self) -> Floats:
        """(options,) when each one's last price fixes."""
        last = np.zeros(self.count)
        np.maximum.at(
            last, self.owners, np.array([row.times.max(initial=0) for row in self.rows])[self.places]
        )
        return last


class Valuer(NamedTuple):
    """The library's own valuation, by one method."""

    method: Auto | Settings
    backend: Backend

    def value(self, plan: Plan, market: Market, strikes: Floats, calls: Flags) -> Values:
        """Of the plan's options."""
        portfolio = Portfolio(plan, market, self.method)
        return portfolio.value(strikes[:, None], calls, self.backend, no_progress, whole_rows=True).values

    def time_values(self, plan: Plan, market: Market, quoted: Quoted) -> Values:
        """Of each part, on the plan that `quoted` gave: the option that is out of the money."""
        return self.value(plan, market, quoted.strikes, quoted.moneyness() >= 0)
