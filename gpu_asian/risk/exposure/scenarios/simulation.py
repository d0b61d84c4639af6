"""Paths of some rows: every fixing, and at each stop what the curves then say of the fixings to come.

They are under the risk-neutral measure of the currency that the rows pay in. A converted price's driver is
simulated with no drift, and the drift is added where the price is read.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, places_of, row_totals
from gpu_asian.base.pauses import pause
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.market.quotes import Quotes
from gpu_asian.risk.exposure.scenarios.gaussian import GaussianWalk, Step
from gpu_asian.risk.exposure.scenarios.rows import Row
from gpu_asian.risk.exposure.scenarios.stepped import CorrelatedSteps, OwnSteps, forgotten
from gpu_asian.risk.exposure.scenarios.tracks import Readings, Tracks

_OTHER_SEED = 0x9E3779B97F4A7C15  # so that no two underlyings share their numbers
_NONE = np.empty(0, dtype=np.int64)


class _Numbering:
    """Numbers distinct tuples of figures, in the order in which they come."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._ids: dict[tuple[float, ...], int] = {}

    def of(self, *columns: Floats | Ints) -> Ints:
        keys = zip(*(column.tolist() for column in columns), strict=True)
        return np.array([self._ids.setdefault(key, len(self._ids)) for key in keys], dtype=np.int64)

    def columns(self) -> Floats:
        return np.array(list(self._ids), dtype=np.float64).reshape(-1, self._width).T


class _Lookup(NamedTuple):
    """Where one row's levels are, among the fixings' and then a stop's.

    Attributes:
        prices, rates: (ahead,) or for a linear row, `prices` has each of its readings once.
        amounts: Of those, for a linear row.
    """

    prices: Ints
    rates: Ints
    amounts: Floats | None = None


class _Forecast(NamedTuple):
    """At one stop: the readings of the prices to come, and by its number each unfinished row's lookup."""

    tracks: Ints
    readings: Readings
    lookups: dict[int, _Lookup]


@dataclass(frozen=True, slots=True, kw_only=True)
class Paths:
    """A block of samples, and then their antithetic twins. The last axis of each array is (paths,).

    Attributes:
        levels: The X of every fixing.
        totals: (rows, paths) once all have fixed.
        means: By stop and unfinished row, its total at that day's forwards: its mean, unless it is geometric.
        states: By stop and underlying, (factors, paths) what its curve then depends on.
    """

    simulation: "Simulation"
    levels: Floats
    totals: Floats
    means: dict[tuple[float, int], Floats]
    states: dict[tuple[float, str], Floats]

    @property
    def count(self) -> int:
        """With the twins."""
        return int(self.totals.shape[1])

    def mean(self, stop: float, row: int) -> Floats:
        """As `means`, of any row."""
        return self.means.get((stop, row), self.totals[row])

    def states_of(self, stop: float, rows: Sequence[int]) -> list[Floats]:
        """Those that these rows still depend on."""
        open_rows = [self.simulation.rows[row] for row in rows if (stop, row) in self.means]
        names = dict.fromkeys(name for row in open_rows for name in row.underlyings)
        return [state for name in names for state in self.states.get((stop, name), ())]

    def prices(self, row: int) -> Floats:
        """(terms, paths) as they fix, converted."""
        return self.simulation.converted_prices(row, self.levels)


class Simulation:
    """Of rows that pay in one currency. `stops` are the times at which they are to be valued.

    Attributes:
        doubts: (rows,) by how much time steps, or an averaged rate, may leave a row's mean or an option out.
    """

    def __init__(self, rows: Sequence[Row], stops: Floats, quotes: Quotes) -> None:
        self.rows = rows
        self.tracks = Tracks(rows, quotes)
        self._quotes = quotes
        self._forwards = [row.at_forwards() for row in rows]
        self.doubts = np.zeros(len(rows))
        self._with_rates = [self._covariances_with_rates(number, np.inf) for number in range(len(rows))]

        readings = _Numbering(3)
        self._fixed = [self._fixed_lookup(number, readings) for number in range(len(rows))]
        tracks, times, shifts = readings.columns()
        read_tracks = tracks.astype(np.int64)
        self._stepped = self._steppers(read_tracks, times, stops)
        fixings = _Numbering(2)
        sources = fixings.of(read_tracks, times)
        own_fixings = {x: fixings.of(np.full(len(y.times), x), y.times) for x, y in self._stepped.items()}
        fixing_tracks, fixing_times = fixings.columns()
        order = fixing_times.argsort(kind="stable")
        ranks = order.argsort()
        self._sources = ranks[sources]
        self._own_fixings = {track: ranks[ids] for track, ids in own_fixings.items()}
        self._fixing_count = len(order)

        self.walk = GaussianWalk(
            self.tracks, fixing_tracks[order].astype(np.int64), fixing_times[order], stops
        )
        self._readings = self.tracks.readings(read_tracks, self.walk.variances[self._sources], shifts)
        self.steps = {step.time: step for step in self.walk.steps if step.time in stops}
        self._forecasts = {stop: self._forecast(step) for stop, step in self.steps.items()}
        for track, stepper in self._stepped.items():
            for number, row in enumerate(rows):
                own = self.tracks.of_prices[number] == track
                self.doubts[number] += stepper.bias * abs(row.amounts[own]).sum()

    def entries(self) -> int:
        """About how many numbers a path holds."""
        means = sum(len(forecast.lookups) for forecast in self._forecasts.values())
        return means + 4 * self._fixing_count + self.walk.normal_count + 4 * len(self.tracks) + len(self.rows)

    def work(self) -> int:
        """About how many more it works out on the way."""
        lookups = [
            *self._fixed,
            *(x for forecast in self._forecasts.values() for x in forecast.lookups.values()),
        ]
        readings = sum(len(forecast.tracks) for forecast in self._forecasts.values())
        steps = sum(stepper.step_count for stepper in self._stepped.values())
        return readings + 10 * steps + sum(len(lookup.prices) + len(lookup.rates) for lookup in lookups) // 2

    def _covariances_with_rates(self, number: int, stop: float) -> Floats:
        """(ahead, ahead) between each price's driver and each day's rate, as far as it has come by a stop."""
        rates = self.tracks.of_rates[number]
        if not rates.size:
            return np.zeros((0, 0))
        times = np.minimum(self.rows[number].times, stop)
        both = self.tracks.covariance(np.append(self.tracks.of_prices[number], rates), np.tile(times, 2))
        return both[: len(rates), len(rates) :]

    def _fixed_lookup(self, number: int, readings: _Numbering) -> _Lookup:
        row = self.rows[number]
        none = np.zeros(len(row.times))
        drifts = -self._with_rates[number].diagonal() if row.exchange_rate else none
        prices = readings.of(self.tracks.of_prices[number], row.times, drifts)
        if not row.fixings.sums.converted_daily:
            return _Lookup(prices, _NONE)
        return _Lookup(prices, readings.of(self.tracks.of_rates[number], row.times, none))

    def _steppers(self, tracks: Ints, times: Floats, stops: Floats) -> dict[int, OwnSteps | CorrelatedSteps]:
        """By track."""
        steppers: dict[int, OwnSteps | CorrelatedSteps] = {}
        for track, owner in enumerate(self.tracks.owners.tolist()):
            if self.tracks.is_gaussian(owner):
                continue
            own_times = times[tracks == track]
            own_times = np.union1d(own_times, stops[(stops > 0) & (stops < own_times.max())])
            driver = self.tracks.drivers[owner]
            if driver and driver.spot:
                steppers[track] = CorrelatedSteps(driver.spot, own_times)
            else:
                steppers[track] = OwnSteps(self._quotes, self.tracks.names[owner], own_times)
        return steppers

    def _shifts(self, number: int, stop: float) -> Floats:
        """(ahead,) as `Tracks.readings` takes them, for the prices that fix after a stop."""
        row = self.rows[number]
        shifts = np.zeros(len(row.times))
        for track in self._stepped:
            driver = dynamics_of(self._quotes, self.tracks.names[self.tracks.owners[track]]).any_driver()
            own = (self.tracks.of_prices[number] == track) & (row.times > stop)
            if driver and driver.spot:
                shifts[own] = forgotten(driver.spot, stop, row.times[own])
        if not row.exchange_rate:
            return shifts
        # A price gets back, in its product with a rate, the covariance with it that is still to come.
        to_come = self._with_rates[number] - self._covariances_with_rates(number, stop)
        shares = row.rate_shares()
        regained = (shares * to_come).sum(axis=1)
        if row.fixings.sums.rate_averaged:
            self._doubt_averaged_rate(number, (shares * abs(to_come - regained[:, None])).sum(axis=1))
        converted: Floats = regained - self._with_rates[number].diagonal()
        return converted

    def _doubt_averaged_rate(self, number: int, spreads: Floats) -> None:
        """The days' shares of an average rate are taken at today's forwards, and its moves tilt them."""
        row = self.rows[number]
        variances = self.tracks.covariance(self.tracks.of_rates[number], row.times).diagonal()
        amounts = abs(row.weights * row.fixings.converted_prices()[row.terms])[row.ahead]
        doubt = amounts @ (spreads * (np.sqrt(np.ptp(variances)) / 2 + spreads))
        self.doubts[number] = max(self.doubts[number], doubt)

    def _forecast(self, step: Step) -> _Forecast:
        pause()
        readings = _Numbering(2)
        lookups = {}
        first = len(self._sources)
        for number, row in enumerate(self.rows):
            later = places_of(row.times > step.time)
            if not later.size:
                continue
            prices, rates = (ids.copy() for ids in self._fixed[number][:2])
            shifts = self._shifts(number, step.time)[later]
            prices[later] = first + readings.of(self.tracks.of_prices[number][later], shifts)
            if rates.size:
                rates[later] = first + readings.of(self.tracks.of_rates[number][later], 0 * shifts)
            lookups[number] = _Lookup(prices, rates)
            if row.linear:
                distinct, merged = np.unique(prices, return_inverse=True)
                lookups[number] = _Lookup(distinct, rates, row_totals(merged, row.amounts, len(distinct)))
        tracks, shifts = readings.columns()
        read_tracks = tracks.astype(np.int64)
        forecasts = self.tracks.readings(read_tracks, step.variances[read_tracks], shifts)
        return _Forecast(read_tracks, forecasts, lookups)

    def converted_prices(self, number: int, levels: Floats, lookup: _Lookup | None = None) -> Floats:
        """(terms, paths) of a row, as they fix or else by this lookup."""
        prices, rates, _ = lookup or self._fixed[number]
        return self.rows[number].converted_prices(levels[prices], levels[rates] if rates.size else None)

    def _total(self, number: int, levels: Floats, lookup: _Lookup) -> Floats:
        row = self.rows[number]
        if not (row.linear or not row.times.size):
            return row.total(self.converted_prices(number, levels, lookup))
        amounts = row.amounts if lookup.amounts is None else lookup.amounts
        totals: Floats = self._forwards[number] + amounts @ (levels[lookup.prices] - 1)
        return totals

    def _stepped_levels(
        self, samples: range, seed: int, normals: Floats, *, sobol: bool
    ) -> dict[int, Floats]:
        """By track, as `OwnSteps.levels`. Only one source of numbers may take the Sobol points."""
        sobol = sobol and not self.walk.normal_count
        drivers = np.empty((self._fixing_count, 2 * len(samples)))
        if any(isinstance(stepper, CorrelatedSteps) for stepper in self._stepped.values()):
            for step, fixed, _ in self.walk.walk(normals):
                drivers[step.fixings] = fixed
        levels: dict[int, Floats] = {}
        for track, stepper in self._stepped.items():
            own_seed = (seed + (1 + track) * _OTHER_SEED) % 2**64
            if isinstance(stepper, CorrelatedSteps):
                levels[track] = stepper.levels(samples, own_seed, drivers[self._own_fixings[track]])
            else:
                levels[track] = stepper.levels(samples, own_seed, sobol=sobol and not levels)
        return levels

    def paths(self, samples: range, seed: int, *, sobol: bool) -> Paths:
        """A sample's path depends on the seed and its number alone."""
        count = 2 * len(samples)
        normals = self.walk.normals(samples, seed, sobol=sobol)
        stepped = self._stepped_levels(samples, seed, normals, sobol=sobol)
        drivers = np.empty((self._fixing_count, count))
        for step, fixed, _ in self.walk.walk(normals):
            drivers[step.fixings] = fixed
        for track, own_levels in stepped.items():
            drivers[self._own_fixings[track]] = own_levels[:, 0] - 1
        first = len(self._sources)
        most_forecasts = max((len(forecast.tracks) for forecast in self._forecasts.values()), default=0)
        levels = np.empty((first + most_forecasts, count))
        levels[:first] = self._readings.levels(drivers[self._sources])
        del drivers
        totals = np.array([self._total(number, levels, x) for number, x in enumerate(self._fixed)])

        means, states = {}, {}
        for step, _, positions in self.walk.walk(normals):
            if step.time not in self._forecasts:
                continue
            for owner, factors in step.factors.items():
                states[step.time, self.tracks.names[owner]] = factors.weights @ positions[factors.tracks]
            tracks, readings, lookups = self._forecasts[step.time]
            read = positions[tracks]
            for track, own_levels in stepped.items():
                times = self._stepped[track].times
                if 0 < step.time < times[-1]:
                    state = own_levels[times.searchsorted(step.time)]
                    states[step.time, self.tracks.names[self.tracks.owners[track]]] = state
                    read[tracks == track] = state[0] - 1
            levels[first : first + len(tracks)] = readings.levels(read)
            for number, lookup in lookups.items():
                means[step.time, number] = self._total(number, levels, lookup)
        return Paths(simulation=self, levels=levels[:first], totals=totals, means=means, states=states)
