"""Calls, puts, digitals and swaptions, by regression on what they are on and on the model's state."""

from collections.abc import Iterator

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, all_of
from gpu_asian.risk.exposure.holdings.interface import Calendar, Cells
from gpu_asian.risk.exposure.holdings.proxies import Proxy
from gpu_asian.risk.exposure.holdings.regression import Regressed, Scene, Stratum, sides_of
from gpu_asian.risk.exposure.scenarios.simulation import Paths

_SAME_PRICE = 1e-13  # of the strike: an average that is this near to it is not beyond it


class Options(Regressed):
    """On one row."""

    digital = False
    bends_twice = False

    def __init__(self, cells: Cells, calendar: Calendar) -> None:
        super().__init__(cells, calendar)
        self._proxies: dict[int, Proxy] = {}

    def _payoffs(self, outcomes: Floats) -> Floats:
        payoffs = self.cells.payoffs(outcomes)
        if self.digital:
            return (payoffs > _SAME_PRICE * abs(self.cells.strikes[:, None])).astype(np.float64)
        return payoffs

    def _open_weights(self, horizon: int) -> Floats:
        return self.cells.weights(horizon)

    def _open_scene(
        self, horizon: int, variables: list[Floats], outcomes: Floats, cash: Floats, *, unbiased: bool
    ) -> Scene:
        """The first variable forecasts the outcomes; if `unbiased`, it is their mean."""
        cells = self.cells
        weights = self._open_weights(horizon)
        means = variables[0]
        if horizon not in self._proxies:  # these are the pilot's paths
            proxy = Proxy.of(means, outcomes, cells.strikes, cells.signs, weights, digital=self.digital)
            self._proxies[horizon] = proxy
        guesses, slopes, time_values = self._proxies[horizon].at(means)
        targets = cash - guesses
        controls = []
        if unbiased:
            controls.append(outcomes - means)
            targets -= slopes * controls[0]
        stratum = Stratum(slice(None), variables, [time_values], controls, targets)
        return Scene(horizon, guesses, [stratum], sides_of(weights))

    def scenes(self, paths: Paths) -> Iterator[Scene]:
        number = int(self.cells.rows[0])
        row = paths.simulation.rows[number]
        outcomes = paths.totals[number]
        payoffs = self._payoffs(outcomes)
        for horizon, time in self.live_horizons():
            cash = self.cells.weights(horizon) @ payoffs
            if row.end <= time:
                yield Scene(horizon, cash)
                continue
            states = paths.states_of(time, [number])
            if len(row.underlyings) == 1 and time < row.times.min() and all_of(row.amounts > 0):
                states = states[1:]  # the mean says what the curve's level does
            variables = [paths.mean(time, number), *states]
            yield self._open_scene(horizon, variables, outcomes, cash, unbiased=not row.geometric)


class Digitals(Options):
    """On one row. Their quantities are the amounts that they pay."""

    digital = True


class Swaption(Options):
    """One cell, which is worth its annuity times an option on the swap's fair strike at the expiry.

    If it is exercised it becomes the swap, whose periods are then held until they pay.

    Args:
        periods: The swap's, for one unit of the swaption.
    """

    def __init__(self, cells: Cells, calendar: Calendar, periods: Cells) -> None:
        super().__init__(cells, calendar)
        self.expiry = max(float(cells.payments[0]), 0.0)
        self._periods = periods
        factors = calendar.discount(np.append(periods.payments, self.expiry))
        self._worths = periods.quantities[0] * factors[:-1] / factors[-1]

    @property
    def rows(self) -> Ints:
        """The swap's."""
        return self._periods.rows

    def doubts(self, row_doubts: Floats) -> Floats:
        return self._periods.doubts(row_doubts) * abs(self.cells.quantities.T)

    def _means(self, paths: Paths, time: float) -> Floats:
        return np.array([paths.mean(time, row) for row in self.rows.tolist()])

    def _open_weights(self, horizon: int) -> Floats:
        return self.cells.weights(horizon) * float(self._worths.sum())

    def scenes(self, paths: Paths) -> Iterator[Scene]:
        cells = self.cells
        shares = self._worths / self._worths.sum()
        outcomes = shares @ self._means(paths, self.expiry)
        payoffs = self._payoffs(outcomes)
        for horizon, time in enumerate(self.calendar.horizons):
            if time < self.expiry:
                variables = [shares @ self._means(paths, time), *paths.states_of(time, self.rows.tolist())]
                cash = self._open_weights(horizon) @ payoffs
                yield self._open_scene(horizon, variables, outcomes, cash, unbiased=True)
            elif self._periods.factors[horizon].any():
                swap = self._periods.weights(horizon) @ (self._means(paths, time) - cells.strikes[0])
                yield Scene(horizon, cells.quantities * (cells.signs[0] * swap * (payoffs > 0)))
