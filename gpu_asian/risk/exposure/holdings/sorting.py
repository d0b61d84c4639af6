"""Nets the payments of some netting sets, and gives each to the holding that can value it."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from gpu_asian.base.pauses import pause
from gpu_asian.contracts.schedule import SAME_MOMENT
from gpu_asian.pricing.kinds.digital import DigitalKind
from gpu_asian.pricing.kinds.early_exercise import running_average
from gpu_asian.pricing.kinds.listed_option import AmericanKind
from gpu_asian.pricing.kinds.observed import ObservedKind
from gpu_asian.pricing.kinds.swap import MeanKind
from gpu_asian.pricing.kinds.swaption import SwaptionKind
from gpu_asian.risk.exposure.holdings.book import Book, Entry
from gpu_asian.risk.exposure.holdings.early_exercise import EarlyExercise
from gpu_asian.risk.exposure.holdings.interface import Calendar, Cells, Forwards, Holding
from gpu_asian.risk.exposure.holdings.observed import Observed
from gpu_asian.risk.exposure.holdings.options import Digitals, Options, Swaption
from gpu_asian.risk.exposure.holdings.tabulated import Tabulated, tabulated_underlying
from gpu_asian.risk.exposure.scenarios.rows import Row
from gpu_asian.risk.exposure.scenarios.simulation import Simulation


class _Cell(NamedTuple):
    """`interest` is the share of its interest that it loses by waiting: 0 if it is margined."""

    row: int
    strike: float
    sign: float
    payment: float
    interest: float = 1.0


_Quantities = defaultdict[_Cell, defaultdict[int, float]]
"""Of each cell, by set."""
_AMERICAN_INTEREST = 0.5  # its value is between a European option's and that with no discounting


def _no_quantities() -> _Quantities:
    return defaultdict(lambda: defaultdict(float))


class Sorter:
    """Of the sound trades in some sets, which pay in one currency.

    Attributes:
        rows, stops: What a `Simulation` of them needs.
    """

    def __init__(self, book: Book, trades_by_set: Sequence[Sequence[int]], calendar: Calendar) -> None:
        self._book = book
        self._calendar = calendar
        self.rows: list[Row] = []
        self._row_ids: dict[tuple[int, int], int] = {}
        self._forwards = _no_quantities()
        self._options = defaultdict[tuple[int, float], _Quantities](_no_quantities)
        self._digitals = defaultdict[int, _Quantities](_no_quantities)
        self._claims: dict[Hashable, tuple[Entry, _Quantities]] = {}
        stops = set(calendar.horizons)
        for set_id, trade_ids in enumerate(trades_by_set):
            for trade_id in trade_ids:
                pause()
                for entry in book.entries[trade_id]:
                    self._add(entry, set_id)
                    if isinstance(book.sections[entry.section].kind, SwaptionKind):
                        stops.add(float(book.prepared.plan.payments[entry.option]))
        self.stops = np.array(sorted(stops))

    def _row_id(self, section: int, row: int) -> int:
        if (section, row) not in self._row_ids:
            self._row_ids[section, row] = len(self.rows)
            self.rows.append(self._book.rows[section, row])
        return self._row_ids[section, row]

    def _add(self, entry: Entry, set_id: int) -> None:
        book = self._book
        options = book.prepared.options
        kind = book.sections[entry.section].kind
        rows = [self._row_id(entry.section, row) for row in book.rows_read(entry)]
        quantity = float(options.quantities[entry.option])
        cell = _Cell(
            row=rows[0],
            strike=float(options.strikes[entry.option]),
            sign=1.0 if options.calls[entry.option] else -1.0,
            payment=float(book.prepared.plan.payments[entry.option]),
            interest=0.0 if entry.option in book.margined else 1.0,
        )
        if isinstance(kind, AmericanKind):
            self._options[cell.row, _AMERICAN_INTEREST][cell._replace(interest=_AMERICAN_INTEREST)][
                set_id
            ] += quantity
        elif kind is None:
            self._options[cell.row, 1.0][cell][set_id] += quantity
        elif isinstance(kind, MeanKind) and self.rows[cell.row].geometric:  # a call less a put
            for sign in 1.0, -1.0:
                self._options[cell.row, 1.0][cell._replace(sign=sign)][set_id] += sign * quantity
        elif isinstance(kind, MeanKind):
            self._forwards[cell][set_id] += quantity
        elif isinstance(kind, DigitalKind):
            self._digitals[cell.row][cell][set_id] += quantity * book.claim_of(entry)[0].terms
        else:
            claim = book.claim_of(entry)[0]
            periods = tuple(claim.rows.tolist()), tuple(claim.payments.tolist())
            alike = periods if kind.path_dependent else (tuple(rows), cell.payment)
            key = entry.section, claim.terms, cell.strike, cell.sign, alike
            self._claims.setdefault(key, (entry, _no_quantities()))[1][cell][set_id] += quantity

    def _cells(self, quantities: _Quantities) -> Cells:
        sets = sorted({set_id for by_set in quantities.values() for set_id in by_set})
        table = np.array([[by_set.get(set_id, 0.0) for by_set in quantities.values()] for set_id in sets])
        rows, strikes, signs, payments, interests = np.array(list(quantities)).T
        horizons = np.array(self._calendar.horizons)
        discounts = (
            self._calendar.discount(np.maximum(payments, 0.0)) / self._calendar.discount(horizons)[:, None]
        )
        unpaid = payments >= horizons[:, None] - SAME_MOMENT
        american = interests == _AMERICAN_INTEREST
        factors = np.where(american & (discounts > 1), discounts, discounts**interests)
        return Cells(
            sets=np.array(sets),
            rows=rows.astype(np.int64),
            strikes=strikes,
            signs=signs,
            payments=payments,
            quantities=table,
            factors=factors * unpaid,
            leeway=np.where(american, np.maximum(1 / factors - 1, 0.0), 0.0),
        )

    def _of_claim(self, entry: Entry, quantities: _Quantities) -> list[Holding]:
        book, calendar = self._book, self._calendar
        resolved = book.sections[entry.section]
        claim, period = book.claim_of(entry)
        if isinstance(resolved.kind, ObservedKind):
            order = {self._row_id(entry.section, row): place for place, row in enumerate(claim.rows.tolist())}
            in_order = _no_quantities()
            in_order.update(sorted(quantities.items(), key=lambda item: order[item[0].row]))
            cells = self._cells(in_order)
            return [Observed(cells, calendar, [self.rows[row] for row in order], resolved.kind, claim.terms)]
        cells = self._cells(quantities)
        if isinstance(resolved.kind, SwaptionKind):
            swap = _no_quantities()
            periods = zip(
                claim.watched.tolist(), claim.terms.weights, book.swap_payments(entry).tolist(), strict=True
            )
            for row, weight, payment in periods:
                swap[_Cell(self._row_id(entry.section, row), 0.0, 1.0, payment)][0] += weight / sum(
                    claim.terms.weights
                )
            return [Swaption(cells, calendar, self._cells(swap))]
        average = running_average(resolved, claim, period)[0]
        if not average.times.size:
            return [Options(cells, calendar)]
        row = self.rows[cells.rows[0]]
        return [EarlyExercise(cells, calendar, row, average, plain=plain) for plain in (False, True)]

    def holdings(self, simulation: Simulation) -> list[Holding]:
        """They are not yet tabulated or trained."""
        calendar = self._calendar
        holdings: list[Holding] = [Forwards(self._cells(self._forwards), calendar)] if self._forwards else []
        tabulated = defaultdict[str, _Quantities](_no_quantities)
        for (row, _), quantities in self._options.items():
            name = tabulated_underlying(simulation, row, calendar.horizons)
            if name:
                tabulated[name].update(quantities)
            else:
                holdings.append(Options(self._cells(quantities), calendar))
        holdings += [
            Tabulated(self._cells(own), calendar, simulation, name) for name, own in tabulated.items()
        ]
        holdings += [Digitals(self._cells(own), calendar) for own in self._digitals.values()]
        for entry, quantities in self._claims.values():
            holdings += self._of_claim(entry, quantities)
        return holdings
