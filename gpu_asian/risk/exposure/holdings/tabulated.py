"""Calls and puts on the averages of one underlying, whose curve follows one Gaussian factor."""

from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, all_of, places_of
from gpu_asian.base.pauses import pause
from gpu_asian.risk.exposure.holdings.interface import ROUGHER, VALUE, Calendar, Cells, Holding
from gpu_asian.risk.exposure.holdings.time_values import STATE_LIMIT, Remainder, TimeValues, read_evenly
from gpu_asian.risk.exposure.scenarios.simulation import Paths, Simulation

_STATES = np.linspace(-STATE_LIMIT, STATE_LIMIT, 641)
_ENTRIES_AT_ONCE = 2**15  # they stay in the cache


def tabulated_underlying(simulation: Simulation, number: int, horizons: list[float]) -> str | None:
    """The name of a row's one underlying, if its options can be tabulated at every horizon."""
    row = simulation.rows[number]
    if not (row.linear and len(row.underlyings) == 1 and all_of(row.amounts > 0)):
        return None
    owner = simulation.tracks.names.index(row.underlyings[0])
    for time in horizons:
        factors = simulation.steps[time].factors.get(owner)
        if time < row.end and (factors is None or factors.loadings is None):
            return None
    return row.underlyings[0]


class _Begun(NamedTuple):
    """A row that has fixings before a horizon, so that each path has a past of its own."""

    row: int
    members: Ints
    time_values: TimeValues | None


class Tabulated(Holding):
    """The rows that have not begun by a horizon are added up, for each set, before any path reads them."""

    def __init__(self, cells: Cells, calendar: Calendar, simulation: Simulation, name: str) -> None:
        super().__init__(cells, calendar)
        self._name = name
        self._simulation = simulation
        self._tables: dict[int, Floats] = {}
        self._begun: dict[int, list[_Begun]] = {}
        self._covariances: dict[int, Floats] = {}

    def tabulate(self, horizon: int) -> None:
        """Before `add`, for each of the live horizons."""
        simulation = self._simulation
        time = self.calendar.horizons[horizon]
        factors = simulation.steps[time].factors.get(simulation.tracks.names.index(self._name))
        live = self.cells.factors[horizon] > 0
        self._begun[horizon] = []
        table = np.zeros((2, len(self.cells.sets), len(_STATES)))
        curve = None
        for number in np.unique(self.cells.rows[live]).tolist():
            pause()
            row = simulation.rows[number]
            members = places_of(live & (self.cells.rows == number))
            if row.end <= time:
                self._begun[horizon].append(_Begun(number, members, None))
                continue
            assert factors is not None
            assert factors.loadings is not None
            tracks = simulation.tracks.of_prices[number]
            if number not in self._covariances:
                self._covariances[number] = simulation.tracks.covariance(tracks, row.times)
            later = places_of(row.times > time)
            on_curve = factors.tracks.searchsorted(tracks[later])
            covariance = self._covariances[number][np.ix_(later, later)]
            remainder = Remainder(tracks[later], row.amounts[later], factors.loadings[on_curve], covariance)
            time_values = TimeValues(remainder, simulation.tracks)
            if len(later) < len(tracks):
                self._begun[horizon].append(_Begun(number, members, time_values))
                continue
            if curve is None:
                readings = simulation.tracks.readings(
                    factors.tracks, factors.loadings**2, 0 * factors.loadings
                )
                curve = readings.levels(np.outer(factors.loadings, _STATES)) - 1
            means = row.at_forwards() + row.amounts @ curve[on_curve]
            table += self._worth(horizon, members, time_values, _STATES, means)
        if curve is not None:
            table[1, :, 1:-1] += np.diff(table[0], 2) / 8  # the most that a line between two states misses
            self._tables[horizon] = table

    def _worth(
        self, horizon: int, members: Ints, time_values: TimeValues | None, states: Floats, means: Floats
    ) -> Floats:
        """(2, sets, points) of some cells on one row, and what a rougher table would add."""
        cells = self.cells
        worth = np.zeros((2, len(cells.sets), len(means)))
        run_length = max(_ENTRIES_AT_ONCE // len(means), 1)
        for start in range(0, len(members), run_length):
            pause()
            run = members[start : start + run_length]
            weights = cells.quantities[:, run] * cells.factors[horizon, run]
            distances = cells.strikes[run, None] - means
            values = np.maximum(-cells.signs[run, None] * distances, 0.0)
            if time_values:
                extra, errors = time_values.at(states, distances)
                values += extra
                worth[1] += weights @ errors
            worth[0] += weights @ values
            if cells.leeway[horizon, run].any():
                worth[1] += (weights * cells.leeway[horizon, run]) @ values
        return worth

    def add(self, paths: Paths, values: Floats) -> None:
        for horizon, time in self.live_horizons():
            states = paths.states.get((time, self._name), np.zeros((1, paths.count)))[0]
            worth = np.zeros((2, len(self.cells.sets), paths.count))
            if horizon in self._tables:
                worth += read_evenly(self._tables[horizon], states)
            for row, members, time_values in self._begun[horizon]:
                worth += self._worth(horizon, members, time_values, states, paths.mean(time, row))
            values[horizon, VALUE, self.cells.sets] += worth[0]
            values[horizon, ROUGHER, self.cells.sets] += worth[1]
