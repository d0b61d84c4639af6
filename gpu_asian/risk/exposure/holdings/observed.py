"""Barriers, TARNs and accumulators: the observer that prices each pays the paths, and says how they stand."""

from collections.abc import Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.backends.observed import Observer, Standing
from gpu_asian.base.arrays import Floats, Ints, places_of
from gpu_asian.dynamics.paths import timeline_of
from gpu_asian.errors import InputError
from gpu_asian.pricing.kinds.observed import ObservedKind
from gpu_asian.risk.exposure.holdings.interface import Calendar, Cells
from gpu_asian.risk.exposure.holdings.regression import Regressed, Scene, Stratum, sides_of
from gpu_asian.risk.exposure.scenarios.rows import Row
from gpu_asian.risk.exposure.scenarios.simulation import Paths

_SCENARIOS = -1.0, 0.0, 1.0  # moves of the period in progress, in deviations


class _Seen(NamedTuple):
    """The observer at a horizon, with the first period that it has not closed, and the last price it saw."""

    observer: Observer[Any]
    period: int
    price: Floats | float


class Observed(Regressed):
    """One contract, with a cell for each of its periods in turn, paid or not."""

    def __init__(
        self, cells: Cells, calendar: Calendar, rows: list[Row], kind: ObservedKind[Any, Any], terms: object
    ) -> None:
        super().__init__(cells, calendar)
        self._rows = rows
        self._terms, self._timeline = timeline_of(rows[0].fixings, np.array([row.number for row in rows]))
        strike = float(cells.strikes[0])
        self._scale = max(abs(strike), *(abs(row.at_forwards()) for row in rows)) or 1.0
        own_terms = kind.observer_terms(terms, strike / self._scale, float(cells.signs[0]), self._scale)
        self._observer = kind.observer(own_terms)
        self._never_negative = kind.least_value >= 0
        self._deviations: dict[int, float] = {}
        if self._observer.standing() is None:
            problem = "its observer does not say what it remembers, so it has no exposure"
            raise InputError("kind", problem, "Give the observer a method `standing`.", "not_supported")

    def _day_prices(self, paths: Paths, period: int) -> Iterator[tuple[float, Floats, float]]:
        """The time, price and weight of each of a period's days."""
        timeline = self._timeline
        entries = places_of(timeline.periods == period)
        if not entries.size:
            return
        prices = paths.prices(int(self.cells.rows[period]))[
            self._terms[entries] - self._rows[period].terms.start
        ]
        starts = places_of(np.diff(timeline.days[entries], prepend=-1) != 0)
        day_prices = np.add.reduceat(prices * (timeline.shares[entries, None] / self._scale), starts)
        ends: Ints = entries[np.append(starts[1:], len(entries)) - 1]
        for end, price in zip(ends.tolist(), day_prices, strict=True):
            if timeline.day_weights[end]:
                yield float(timeline.times[end]), price, float(timeline.day_weights[end])

    def _followed(self, paths: Paths) -> tuple[Floats, dict[int, _Seen]]:
        """(periods, paths) what each pays; and how things stand at each horizon before the last has fixed."""
        observer = copy(self._observer)
        waiting = list(self.live_horizons())
        paid = np.empty((len(self._rows), paths.count))
        seen = {}
        last_price: Floats | float = 0.0
        for period, row in enumerate(self._rows):
            for time, price, weight in [*self._day_prices(paths, period), (row.end, None, 0.0)]:
                while waiting and waiting[0][1] < time:
                    seen[waiting.pop(0)[0]] = _Seen(copy(observer), period, last_price)
                if price is not None:
                    observer.fix(price, weight)
                    last_price = price
            paid[period] = (
                self._scale * observer.close(paths.totals[self.cells.rows[period]] / self._scale)[0]
            )
        return paid, seen

    def _open_scene(self, paths: Paths, horizon: int, paid: Floats, seen: _Seen) -> Scene:
        time = self.calendar.horizons[horizon]
        weights = self.cells.weights(horizon)
        first = seen.period
        standing = seen.observer.standing()
        assert isinstance(standing, Standing)
        ones = np.ones(paths.count)
        known = weights[:, :first] @ paid[:first] + weights[:, first, None] * (
            self._scale * standing.cash * ones
        )

        rows = self.cells.rows[first:]
        means = np.array([paths.mean(time, row) for row in rows.tolist()])
        surprises = paths.totals[rows] - means
        states = paths.states_of(time, rows.tolist())
        # A barrier on each day's price turns on that price, and a period's payment on its average.
        leading = means[1] if len(rows) > 1 else means[0]
        variables = [leading, *(ones * figure for figure in standing.memory), means[0], means.mean(axis=0)]
        variables += [ones * seen.price, *states]
        deviation = self._deviations.setdefault(horizon, float(surprises[0].std()))
        shapes = []
        for move in _SCENARIOS:
            would_pay, would_live = copy(seen.observer).close((means[0] + move * deviation) / self._scale)
            shapes += [ones * would_pay, ones * would_live * (len(rows) > 1)]
        controls = [surprises[0], surprises[:3].mean(axis=0), surprises.mean(axis=0)][: len(rows)]
        alive = ones * standing.alive > 0
        targets = weights @ paid - known
        strata = [Stratum(places_of(x), variables, shapes, controls, targets) for x in (alive, ~alive)]
        return Scene(horizon, known, strata, sides_of(weights) if self._never_negative else None)

    def scenes(self, paths: Paths) -> Iterator[Scene]:
        paid, seen = self._followed(paths)
        for horizon, _ in self.live_horizons():
            if horizon in seen:
                yield self._open_scene(paths, horizon, paid, seen[horizon])
            else:
                yield Scene(horizon, self.cells.weights(horizon) @ paid)
