"""An option on a running average. Its holder follows a fitted rule, and it is gone once it has paid."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from gpu_asian.base.arrays import Floats, places_of
from gpu_asian.contracts.schedule import SAME_MOMENT
from gpu_asian.dynamics.chains import RunningAverage
from gpu_asian.methods.exercise.least_squares import Rule, Scenes, fitted_rule
from gpu_asian.risk.exposure.holdings.interface import ROUGHER, VALUE, Calendar, Cells
from gpu_asian.risk.exposure.holdings.regression import Regressed, Scene, Stratum, sides_of
from gpu_asian.risk.exposure.scenarios.rows import Row
from gpu_asian.risk.exposure.scenarios.simulation import Paths

_RICH_DEGREE, _PLAIN_DEGREE = 4, 2
_FITTED_ENTRIES = 2**21  # paths times days
_MOST_FITTED_PATHS = 2**15


class EarlyExercise(Regressed):
    """One period, as one cell. What a plainer rule would change counts as part of its error.

    The rule sees the running average and the day's price.

    Args:
        plain: Whether this is the one of a pair that has the plainer rule, and adds only to the error.
    """

    def __init__(
        self, cells: Cells, calendar: Calendar, row: Row, average: RunningAverage, *, plain: bool = False
    ) -> None:
        super().__init__(cells, calendar)
        self._row = row
        self._average = average
        self._plain = plain
        self._days = places_of(average.exercisable[:-1])
        self._rule: Rule = []
        # At the last fixing the holder takes whichever payment is worth more.
        usual = float(calendar.discount(cells.payments)[0])
        self._last_payment = float(cells.payments[0] if average.factors[-1] <= usual else average.times[-1])

    def _running(self, paths: Paths) -> tuple[Floats, Floats]:
        """(moments, paths) the running average, and the day's price less that."""
        row, average = self._row, self._average
        times = row.fixings.sums.times[row.terms]
        amounts = row.weights[:, None] * paths.prices(int(self.cells.rows[0]))
        order = places_of(times >= 0)[times[times >= 0].argsort(kind="stable")]
        sums = amounts[order].cumsum(axis=0)[times[order].searchsorted(average.times, "right") - 1]
        averages = (average.known + sums) * average.scales[:, None]
        first_leg = row.fixings.sums.times[average.terms].searchsorted(average.times, "right") - 1
        so_far = row.fixings.sums.schedule.weights[average.terms].cumsum()[first_leg]
        day_prices = np.diff(sums, axis=0, prepend=0.0) / np.diff(so_far, prepend=0.0)[:, None]
        return averages, day_prices - averages

    def _choices(self, paths: Paths) -> Scenes:
        averages, leads = self._running(paths)
        gains = self.cells.signs[0] * (averages - self.cells.strikes[0]) * self._average.factors[:, None]
        return Scenes(gains[self._days], leads[self._days, None], np.maximum(gains[-1], 0.0))

    def learn(self, blocks: Callable[[], Iterator[Paths]]) -> None:
        later_blocks = blocks()
        first = next(later_blocks)
        wanted = min(_FITTED_ENTRIES // max(len(self._days), 1), _MOST_FITTED_PATHS)
        parts = [self._choices(first), *map(self._choices, islice(later_blocks, wanted // first.count))]
        scenes = Scenes._make(np.concatenate(figures, axis=-1) for figures in zip(*parts, strict=True))
        self._rule = fitted_rule(scenes, _PLAIN_DEGREE if self._plain else _RICH_DEGREE)[0]

    def _exercised(self, choices: Scenes) -> tuple[Floats, Floats, Floats]:
        """(paths,) what is paid, as of today; when the holder decides; and when it is paid."""
        cash = choices.final_payoffs.copy()
        decisions = np.full(len(cash), self._average.times[-1])
        payments = np.full(len(cash), self._last_payment)
        for day, fit in reversed(list(enumerate(self._rule))):
            if fit:
                members, variables = choices.in_the_money(day)
                exercised = members[fit.exercises(fit.basis.at(variables))]
                cash[exercised] = choices.gains[day, exercised]
                decisions[exercised] = self._average.times[self._days[day]]
                payments[exercised] = self._average.times[self._days[day]]
        return cash, decisions, payments

    def scenes(self, paths: Paths) -> Iterator[Scene]:
        number = int(self.cells.rows[0])
        cash, decisions, payments = self._exercised(self._choices(paths))
        averages = self._running(paths)[0]
        for horizon, time in self.live_horizons():
            weights = self.cells.quantities / self.calendar.discount(np.array([time]))
            known = weights * (cash * (decisions <= time) * (payments >= time - SAME_MOMENT))
            if self._average.times[-1] <= time:
                yield Scene(horizon, known)
                continue
            means = paths.mean(time, number)
            variables = [means, *paths.states_of(time, [number])]
            last_day = int(self._average.times.searchsorted(time, "right")) - 1
            if last_day >= 0:
                variables.insert(1, averages[last_day])
            shapes = [self.cells.payoffs(variable)[0] for variable in variables[: 1 + (last_day >= 0)]]
            controls = [paths.totals[number] - means]
            waiting = Stratum(places_of(decisions > time), variables, shapes, controls, weights * cash)
            yield Scene(horizon, known, [waiting], sides_of(weights))

    def add(self, paths: Paths, values: Floats) -> None:
        sets = self.cells.sets
        if not self._plain:
            before = values[:, VALUE, sets]
            super().add(paths, values)
            values[:, ROUGHER, sets] -= values[:, VALUE, sets] - before
            return
        for scene in self.scenes(paths):
            values[scene.horizon, ROUGHER, sets] += self.fitted(scene)[0]
