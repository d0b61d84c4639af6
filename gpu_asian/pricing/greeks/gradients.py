"""Adds a section's gradients up into derivatives by the market's quotes."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import groupby

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, all_of, any_of, places_of, row_totals
from gpu_asian.dynamics.gradients import CurveReads, Entries, Gradient, ModelGradient
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.methods.gradients import ESTIMATES
from gpu_asian.pricing.greeks.directions import owners_of
from gpu_asian.pricing.resolved import Resolved

Column = tuple[int, Ints, Floats]
"""A quote's place, the cells that depend on it, and (2, cells) their derivatives and errors."""
_Part = tuple[Gradient, Entries]
_ENTRIES_AT_ONCE = 2_000_000


def _lines(gradient: Gradient, values: Floats) -> Floats:
    """(lines, any) weighted, and with nothing for a line that was not found."""
    if gradient.weights is not None:
        values = values * gradient.weights[:, None]
    return np.where(gradient.found[:, None], values, 0.0)


def _by_column(gradient: Gradient, parts: Sequence[Entries]) -> Iterator[tuple[Ints, Ints, Floats]]:
    """The columns, lines and values of their total where it is not zero, in that order, in bounded runs."""
    first = min(int(part.columns.min()) for part in parts)
    span = max(int(part.columns.max()) for part in parts) + 1 - first
    length = max(_ENTRIES_AT_ONCE // span, 1)
    for start in range(0, len(gradient.cells), length):
        run = slice(start, start + length)
        count = len(gradient.cells[run])
        table = np.zeros(span * count)
        for columns, values in parts:
            if len(columns) < len(values):
                for column, own in zip(columns[0].tolist(), values[run].T, strict=True):
                    table.reshape(span, count)[column - first] += own
            else:
                targets = columns[run] * count + (np.arange(count) - first * count)[:, None]
                np.add.at(table, targets.ravel(), values[run].ravel())
        table.reshape(span, count)[:, ~gradient.found[run]] = 0.0
        entries = places_of(table != 0)
        places, lines = np.divmod(entries, count)
        weights = 1.0 if gradient.weights is None else gradient.weights[run][lines]
        yield first + places, start + lines, table[entries] * weights


def _blurred(columns: Iterable[Column], smile_ids: Ints, blurs: Floats) -> Iterator[Column]:
    """With each cell's `Gradient.blur` in its errors. `smile_ids` has the smile of each quote."""
    for _, of_smile in groupby(columns, lambda column: smile_ids[column[0]]):
        own, sizes = list(of_smile), np.zeros(len(blurs))
        for _, cells, figures in own:
            sizes[cells] += abs(figures[0])
        for place, cells, (values, errors) in own:
            yield place, cells, np.array([values, np.hypot(errors, blurs[cells] * sizes[cells])])


class Slopes:
    """Undiscounted first derivatives of those cells that have a gradient. Others' figures mean nothing.

    Attributes:
        covered: (cells,) whether each has one.
    """

    def __init__(self, resolved: Resolved, gradients: Iterable[Gradient], count: int) -> None:
        self._resolved, self._gradients, self._count = resolved, list(gradients), count
        self._reads: dict[str, list[tuple[Gradient, CurveReads]]] = {}
        self._estimates = ESTIMATES if any(x.estimates is not None for x in self._gradients) else 1
        self._simulated = np.zeros(count, dtype=bool)
        self.covered: Flags = np.zeros(count, dtype=bool)
        for gradient in self._gradients:
            self.covered[gradient.cells] = True
            self._simulated[gradient.cells] = gradient.estimates is not None
        for gradient in self._gradients:
            self.covered[gradient.cells[~gradient.found]] = False

    def _slots(self, gradient: Gradient) -> Ints:
        """Each line's place in a flat table of (cells, estimates)."""
        slots = gradient.cells * self._estimates
        return slots if gradient.estimates is None else slots + gradient.estimates

    def _with_errors(self, cells: Ints, totals: Floats) -> Floats:
        """(2, cells) from their flat table."""
        if self._estimates == 1:
            return np.array([totals, np.zeros(len(cells))])
        estimates = totals.reshape(len(cells), self._estimates)
        errors = np.linalg.norm(estimates[:, 1:] - estimates[:, :1], axis=1)
        return np.array([estimates[:, 0], errors * self._simulated[cells]])

    def _totals(self, parts: Iterable[tuple[Gradient, Floats]]) -> Floats:
        """(2, cells) from values with a line for each of a gradient's."""
        totals = np.zeros(self._count * self._estimates)
        for gradient, values in parts:
            if values.size:  # a running sum does not depend on the padding
                lines = _lines(gradient, values.cumsum(axis=1)[:, -1:])
                np.add.at(totals, self._slots(gradient), lines[:, 0])
        return self._with_errors(np.arange(self._count), totals)

    def _columns(self, parts: Sequence[_Part]) -> Iterator[Column]:
        """The parts of one gradient come together."""
        runs = []
        for _, own in groupby((part for part in parts if part[1].values.size), lambda part: id(part[0])):
            gradients, entries = zip(*own, strict=True)
            slots = self._slots(gradients[0])
            for columns, lines, values in _by_column(gradients[0], entries):
                runs.append((columns, slots[lines], values))
        if not runs:
            return
        columns, slots, totals = map(np.concatenate, zip(*runs, strict=True))
        if not all_of(self.covered):
            kept = self.covered[slots // self._estimates]
            columns, slots, totals = columns[kept], slots[kept], totals[kept]
        cells = slots // self._estimates
        keys = columns * self._count + cells
        if self._estimates > 1 or not all_of(keys[1:] > keys[:-1]):  # some are to be put in order, or added
            keys, key_ids = np.unique(keys, return_inverse=True)
            targets = key_ids * self._estimates + slots % self._estimates
            totals = row_totals(targets, totals, len(keys) * self._estimates)
            columns, cells = np.divmod(keys, self._count)
        figures = self._with_errors(cells, totals)
        starts = places_of(np.diff(columns, prepend=-1) > 0).tolist()
        for start, stop in zip(starts, [*starts[1:], len(keys)], strict=False):
            yield int(columns[start]), cells[start:stop], figures[:, start:stop]

    def _fixing_reads(self, name: str, gradient: Gradient) -> CurveReads | None:
        """Through the fixings themselves. One that is published is no forward."""
        fixings = self._resolved.fixings
        sums = fixings.sums
        if name != sums.exchange_rate:
            entries = gradient.by_price
            moving = sums.are_on(sums.underlyings.index(name)) & ~fixings.known
        elif gradient.by_rate:
            entries, market = gradient.by_rate, self._resolved.quotes.market
            published_today = market.valuation_date in market.underlyings[name].fixings
            moving = sums.times > 0 if published_today else sums.times >= 0
        else:
            return None
        values = np.where(moving[entries.columns], entries.values, 0.0)
        return CurveReads(sums.contracts, sums.deliveries, Entries(entries.columns, values))

    def _curve_reads(self, name: str) -> list[tuple[Gradient, CurveReads]]:
        if name not in self._reads:
            quotes, parts = self._resolved.quotes, []
            for gradient in self._gradients:
                by_models = (model.by_forward(quotes) for model in gradient.models.get(name) or ())
                parts += [(gradient, x) for x in (self._fixing_reads(name, gradient), *by_models) if x]
            self._reads[name] = parts
        return self._reads[name]

    def by_shift(self, names: Collection[str]) -> Floats:
        """(2, cells) for 1 added to every forward of these underlyings, or of the exchange rate."""
        parts = (part for name in names for part in self._curve_reads(name))
        return self._totals((gradient, reads.entries.values) for gradient, reads in parts)

    def by_contract(self, name: str) -> Iterator[Column]:
        """By the price of each of an underlying's live contracts."""
        futures, parts = self._resolved.quotes.forward(name).futures, []
        assert futures is not None
        for gradient, (contracts, times, (read_ids, values)) in self._curve_reads(name):
            for places, weights in futures.sources(contracts, times):
                if any_of(weights):
                    parts.append((gradient, Entries(places[read_ids], values * weights[read_ids])))
        return self._columns(parts)

    def has_vols(self, names: Collection[str]) -> bool:
        """Whether the gradients reach these underlyings' volatilities."""
        models = (gradient.models.get(name, ()) for gradient in self._gradients for name in names)
        return all(parts is not None and all(part.reaches_vols for part in parts) for parts in models)

    def _of_models(self, name: str, entries_of: Callable[[ModelGradient], Entries]) -> list[_Part]:
        return [(x, entries_of(model)) for x in self._gradients for model in x.models.get(name) or ()]

    def _along(self, name: str, direction: Floats) -> list[_Part]:
        return self._of_models(name, lambda model: model.along(self._resolved.quotes, direction))

    def along(self, name: str, direction: Floats) -> Floats:
        """(2, cells) as an underlying's `vol_points` move this way."""
        return self._totals((gradient, x.values) for gradient, x in self._along(name, direction))

    def by_smile(self, name: str, direction: Floats) -> Iterator[Column]:
        """Likewise, for each of its `vol_quotes` alone."""
        return self._columns(self._along(name, direction))

    def by_quote(self, name: str) -> Iterator[Column]:
        """By each of its `vol_points`."""
        quotes, blurs = self._resolved.quotes, np.zeros(self._count)
        columns = self._columns(self._of_models(name, lambda model: model.by_quote(quotes)))
        for gradient in self._gradients:
            blurs[gradient.cells] = gradient.blur
        return (
            _blurred(columns, owners_of(dynamics_of(quotes, name).vol_quotes()), blurs)
            if blurs.any()
            else columns
        )

    def by_correlation(self, pair: tuple[str, str]) -> Floats | None:
        """(2, cells) by that between two underlyings, if the gradients reach it."""
        parts = []
        for gradient in self._gradients:
            if gradient.by_correlation is None:
                return None
            if pair in gradient.by_correlation:
                parts.append((gradient, gradient.by_correlation[pair][:, None]))
        return self._totals(parts)
