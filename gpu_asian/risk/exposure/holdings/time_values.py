"""An option's time value at a horizon, where one standard normal u says what the whole curve then is.

The fixings to come are conditioned on their first-order move z, as by Curran (1994) and Rogers and Shi
(1995), and the variance that this leaves is added to the second order. Known fixings only move the strike, so
one table, by u and by moneyness, serves every strike and every past.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, Ints
from gpu_asian.methods.european import normal_density
from gpu_asian.risk.exposure.scenarios.tracks import Tracks

STATE_LIMIT = 5.0
_STATES = np.linspace(-STATE_LIMIT, STATE_LIMIT, 41)
_TABLE_SPLIT, _SCALE_SPLIT = 2, 16  # of the states' spacing, by cubics
_MOVE_STEP = 0.25
_MOVES = np.arange(-5.5, 7.6, _MOVE_STEP)
_MIDDLE = int(abs(_MOVES).argmin())
_DENSITIES = normal_density(_MOVES)
_MONEYNESS_STEP, _HALF_COLUMNS = 0.03, 180
_MONEYNESS = np.sinh(_MONEYNESS_STEP * np.arange(-_HALF_COLUMNS, _HALF_COLUMNS + 1))
_ROUGH_SHARE = 0.125  # of what half as many states would change. Their own error is 16 times as large
_LINE_ERROR = 2e-4  # of a time value, for the lines between the table's entries
_NO_VARIANCE = 1e-13  # of the row's


class Remainder(NamedTuple):
    """A row's terms that fix after a horizon. Each array is (terms,), and the amounts are above zero.

    Attributes:
        loadings: Of the drivers on u.
        covariance: (terms, terms) of the drivers, from today.
    """

    tracks: Ints
    amounts: Floats
    loadings: Floats
    covariance: Floats


@cache
def _cubics(count: int, split: int) -> Floats:
    """The matrix that takes figures at even nodes to nodes `split` times as close."""
    positions = np.arange((count - 1) * split + 1) / split
    firsts = (positions.astype(np.int64) - 1).clip(0, count - 4)
    matrix = np.zeros((len(positions), count))
    for node in range(4):
        factors = [(positions - firsts - other) / (node - other) for other in range(4) if other != node]
        matrix[np.arange(len(positions)), firsts + node] = np.prod(factors, axis=0)
    return matrix


@cache
def _tail_integrals() -> tuple[Floats, Floats]:
    """The matrices that take figures at the moves to their integrals by the density above and below each."""
    count = len(_MOVES)
    cells = np.zeros((count, count - 1))
    points, weights = np.polynomial.legendre.leggauss(4)
    for cell in range(count - 1):
        nodes = np.arange(6) + min(max(cell - 2, 0), count - 6)
        inside = cell + (points + 1) / 2
        masses = weights * _MOVE_STEP / 2 * normal_density(_MOVES[0] + _MOVE_STEP * inside)
        powers = np.vander(inside - cell, 6) @ np.linalg.inv(np.vander((nodes - cell).astype(np.float64), 6))
        cells[nodes, cell] = masses @ powers
    none = np.zeros((count, 1))
    above = np.hstack([cells[:, ::-1].cumsum(axis=1)[:, ::-1], none])
    return above, np.hstack([none, cells.cumsum(axis=1)])


def read_evenly(table: Floats, states: Floats) -> Floats:
    """A (..., nodes) table on even states, by lines between them that go on beyond the ends."""
    last = table.shape[-1] - 1
    positions = (states + STATE_LIMIT) * (last / (2 * STATE_LIMIT))
    nodes = positions.clip(0, last - 1).astype(np.int64)
    figures: Floats = np.diff(table).take(nodes, axis=-1)
    figures *= positions - nodes
    figures += table.take(nodes, axis=-1)
    return figures


def _on_moneyness(levels: Floats, calls: Floats, puts: Floats, chances: Floats) -> Floats:
    """(states, moneyness) by Hermite's cubics, from options that are struck at (states, moves) levels."""
    count = len(_MOVES)
    numbers = np.arange(count, dtype=np.float64)
    positions = np.array([np.interp(_MONEYNESS, own, numbers) for own in levels])
    nodes = np.minimum(positions.astype(np.int64), count - 2)
    shares = positions - nodes
    gaps = np.diff(levels, append=0.0)
    starts = np.where(levels < 0, puts, calls)  # each cell follows the option that is out of the money
    ends = np.where(levels < 0, np.roll(puts, -1, axis=1), np.roll(calls, -1, axis=1))
    start_slopes = gaps * ((levels < 0) - chances)
    end_slopes = gaps * ((levels < 0) - np.roll(chances, -1))
    cubic = start_slopes + end_slopes - 2 * (ends - starts)
    square = ends - starts - start_slopes - cubic
    nodes += count * np.arange(len(levels))[:, None]
    values: Floats = cubic.take(nodes)
    for coefficients in square, start_slopes, starts:
        values *= shares
        values += coefficients.take(nodes)
    values -= (levels.take(nodes) < 0) * np.maximum(_MONEYNESS, 0.0)  # a put in the money
    values[(positions <= 0) | (positions >= count - 1)] = 0.0
    values[:, [0, -1]] = 0.0
    return values


class TimeValues:
    """Of options on one row at one horizon."""

    def __init__(self, remainder: Remainder, tracks: Tracks) -> None:
        own_tracks, amounts, loadings, covariance = remainder
        to_come = covariance - np.outer(loadings, loadings)
        variance = amounts @ to_come @ amounts
        self._table: Floats | None = None
        if variance <= _NO_VARIANCE * (amounts @ covariance @ amounts):
            return
        moves = to_come @ amounts / np.sqrt(variance)
        residuals = to_come - np.outer(moves, moves)
        drivers = loadings[:, None, None] * _STATES[:, None] + moves[:, None, None] * _MOVES
        readings = tracks.readings(own_tracks, loadings**2 + moves**2, np.zeros(len(moves)))
        prices = readings.levels(drivers.reshape(len(moves), -1))
        sums = (amounts @ prices).reshape(drivers.shape[1:])

        above, below = _tail_integrals()
        sums -= (sums @ above[:, :1]) / above[:, 0].sum()
        scales = np.sqrt(sums**2 @ _DENSITIES / _DENSITIES.sum())
        scales = np.maximum(scales, 1e-9 * np.sqrt(variance))
        levels = np.maximum.accumulate(sums / scales[:, None], axis=1) + 1e-12 * _MOVES
        chances = above.sum(axis=0)
        calls = levels @ above - levels * chances
        puts = levels * below.sum(axis=0) - levels @ below

        # The terms' slopes are not quite those that z was chosen for, so some first-order variance is left.
        by_state = prices.reshape(drivers.shape)
        rises = by_state[:, :, _MIDDLE + 4] - by_state[:, :, _MIDDLE - 4]
        slopes = rises * (amounts / np.where(moves > 0, moves, np.inf))[:, None]
        left = (slopes * (residuals @ slopes)).sum(axis=0) / np.maximum((moves @ slopes) ** 2, 1e-300)
        corrections = (
            np.minimum(left, 1.0)[:, None] / 2 * np.gradient(levels, _MOVE_STEP, axis=1) * _DENSITIES
        )
        table = _on_moneyness(levels, calls + corrections, puts + corrections, chances)

        curved = bool(readings.lognormal.size or readings.mapped.size)
        second_order = curved * (amounts @ residuals**2 @ amounts) / variance
        doubts = (_LINE_ERROR + second_order + np.minimum(left, 1.0) / 8)[:, None] * table
        logs = np.log(scales)
        halved = _cubics(len(_STATES) // 2 + 1, 2)
        changes = halved @ table[::2] - table + table * np.tanh(halved @ logs[::2] - logs)[:, None]
        spread = _cubics(len(_STATES), _TABLE_SPLIT)
        self._table = np.maximum(spread @ table, 0.0)
        self._errors = spread @ (doubts + _ROUGH_SHARE * changes)
        self._log_scales = _cubics(len(_STATES), _SCALE_SPLIT) @ logs

    def at(self, states: Floats, distances: Floats) -> tuple[Floats, Floats]:
        """With their errors, for (strikes, points) strikes less the row's mean, in (points,) states."""
        if self._table is None:
            return np.zeros(distances.shape), np.zeros(distances.shape)
        states = states.clip(-STATE_LIMIT, STATE_LIMIT)
        scales = np.exp(read_evenly(self._log_scales, states))
        row_count, width = self._table.shape
        heights = (states + STATE_LIMIT) * ((row_count - 1) / (2 * STATE_LIMIT))
        rows = np.minimum(heights.astype(np.int64), row_count - 2)
        heights -= rows
        moneyness = (distances / scales).clip(_MONEYNESS[0], _MONEYNESS[-1])
        columns = (
            (np.arcsinh(moneyness) / _MONEYNESS_STEP + _HALF_COLUMNS).astype(np.int64).clip(0, width - 2)
        )
        shares = (moneyness - _MONEYNESS.take(columns)) / np.diff(_MONEYNESS).take(columns)
        entries = columns + rows * width

        def along_row(table: Floats, starts: Ints) -> Floats:
            first = table.take(starts)
            figures: Floats = first + shares * (table.take(starts + 1) - first)
            return figures

        lower = along_row(self._table, entries)
        values = lower + heights * (along_row(self._table, entries + width) - lower)
        return scales * values, scales * self._errors.take(entries + width * (heights > 0.5))
