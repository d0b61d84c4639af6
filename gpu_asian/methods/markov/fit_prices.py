"""The option prices that a fit needs, and their derivatives by the maps' log volatilities.

Each option is on a rising function m(u) of one normal: a futures price exactly, and an average by its
conditional mean. That is linear in the maps' weights, so the integrals of each step against the normal
density are tabulated once. The exercise point's own move changes a price only to second order.
"""

from copy import copy
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, counts_of, offsets_of, row_totals, rows_of
from gpu_asian.methods.european import normal_cdf, normal_density
from gpu_asian.methods.markov.maps import KNOTS, MEANS, WIDTH, mean_gains, rises_of, unshifted_weights

_NODE_GAP = 0.2  # prices are then good to about 3e-6 of the forward's standard deviation
_NODES = _NODE_GAP * np.arange(-32, 38, dtype=np.float64)
_NODE_MASSES = _NODE_GAP * normal_density(_NODES)


class Pieces(NamedTuple):
    """Sums of prices. A piece is the prices of one sum that share a map.

    Attributes:
        offsets: (sums + 1,) into the pieces.
        smiles, maturities: (pieces,) the row of the log volatilities that makes its map, and for what time.
        price_offsets: (pieces + 1,) into the prices.
        amounts, loadings: (prices,) its weight times its forward, and the covariance of its driver with u.
    """

    offsets: Ints
    smiles: Ints
    maturities: Floats
    price_offsets: Ints
    amounts: Floats
    loadings: Floats

    @classmethod
    def of_contracts(cls, maturities: Floats, shares: Floats) -> Self:
        """One price of each, with a forward of 1, when these shares of its driver's variance have come."""
        offsets = np.arange(len(maturities) + 1)
        return cls(offsets, offsets[:-1], maturities, offsets, np.ones(len(maturities)), np.sqrt(shares))


class Exercise(NamedTuple):
    """Some options' exercise points under some maps.

    Attributes:
        rises, weights: (pieces, 33) and (pieces, 34) of the shifted, positive prices.
        strikes: (options,) on their sum.
        along: (options,) how far each point is along its cell.
        ends: (links, 4, 34) the upper integrals and their slopes, at the start of that cell and at its end.
        integrals: (links, 34) from the point up.
    """

    rises: Floats
    weights: Floats
    strikes: Floats
    along: Floats
    ends: Floats
    integrals: Floats


def _upper_integrals(ends: Floats, along: Floats) -> Floats:
    """(links, 34) by Hermite's cubic."""
    rest = 1 - along
    cubics = np.empty((len(along), 1, 4))
    cubics[:, 0, 2] = along * along * (3 - 2 * along)
    cubics[:, 0, 0] = 1 - cubics[:, 0, 2]
    cubics[:, 0, 1] = along * rest * rest
    cubics[:, 0, 3] = -along * along * rest
    integrals: Floats = (cubics @ ends)[:, 0]
    return integrals


def _tabulated(pieces: Pieces) -> tuple[Floats, Floats]:
    """(pieces, nodes, 34) what the constant and each step add to m, and (pieces, nodes, 2, 34) integrals.

    Those are from each node up, by the trapezoid rule with its end correction. Beside each is its slope.
    """
    count = len(pieces.smiles)
    if len(pieces.amounts) == count > 1 and not np.ptp(pieces.amounts) and not np.ptp(pieces.loadings):
        tables = _tabulated(pieces._replace(smiles=pieces.smiles[:1], price_offsets=pieces.price_offsets[:2]))
        return tables[0].repeat(count, axis=0), tables[1].repeat(count, axis=0)
    steps = np.zeros((count, len(_NODES), len(MEANS)))
    slopes = np.zeros_like(steps)
    counts = counts_of(pieces.price_offsets)
    for number in range(counts.max()):
        longer = slice(None) if counts.min() > number else counts > number
        prices = pieces.price_offsets[:-1][longer] + number
        amounts = pieces.amounts[prices, None, None]
        loadings = pieces.loadings[prices, None, None]
        widths = np.sqrt(WIDTH**2 + 1 - loadings**2)
        scores = loadings / widths * _NODES[:, None] - KNOTS / widths
        steps[longer, :, :1] += amounts
        steps[longer, :, 1:] += amounts * normal_cdf(scores)
        slopes[longer, :, 1:] += amounts * loadings / widths * normal_density(scores)
    integrals = np.empty((*steps.shape[:2], 2, len(MEANS)))
    integrands = _NODE_MASSES[:, None] * steps
    slopes *= (_NODE_GAP / 12 * _NODE_MASSES)[:, None]
    slopes -= (0.5 + _NODE_GAP / 12 * _NODES)[:, None] * integrands
    np.add(integrands[:, ::-1].cumsum(axis=1)[:, ::-1], slopes, out=integrals[:, :, 0])
    np.negative(integrands, out=integrals[:, :, 1])
    return steps, integrals


class MapOptions:
    """Options out of the money, on sums of pieces. A link is an option with one piece of its sum.

    Attributes:
        link_options, link_smiles: (links,) in the order of the options.
    """

    def __init__(self, pieces: Pieces, sum_of_option: Ints, strikes: Floats, shift: float) -> None:
        """`sum_of_option` never falls. The strikes are net of any prices that are known."""
        self._pieces = pieces
        self._shift = shift
        self._sum_of_option = sum_of_option
        self._option_runs = list(
            pairwise(sum_of_option.searchsorted(np.arange(len(pieces.offsets))).tolist())
        )
        self._steps, integrals = _tabulated(pieces)
        self._integrals = integrals.reshape(-1, len(MEANS))
        self._cell_integrals = integrals[:, :-1, 0] - integrals[:, 1:, 0]
        self._forwards = self._by_sum(self._steps[:, 0, 0])[sum_of_option]
        self._cell_chances = self._cell_integrals[:, :, 0] / self._steps[:, :1, 0]
        self._strikes = strikes

        link_offsets = offsets_of(counts_of(pieces.offsets)[sum_of_option])
        self.link_options = rows_of(link_offsets)
        places_in_sum = np.arange(link_offsets[-1]) - link_offsets[self.link_options]
        self._link_pieces = pieces.offsets[sum_of_option[self.link_options]] + places_in_sum
        self.link_smiles = pieces.smiles[self._link_pieces]

    def at_strikes(self, strikes: Floats) -> Self:
        """As many options on the same sums."""
        options = copy(self)
        options._strikes = strikes
        return options

    def _by_sum(self, values: Floats) -> Floats:
        offsets = self._pieces.offsets
        return values if len(values) == len(offsets) - 1 else np.add.reduceat(values, offsets[:-1])

    def _exercise_points(self, weights: Floats, strikes: Floats) -> tuple[Ints, Floats]:
        """(options,) the cell in which m reaches each strike, and how far along it.

        The point is where the interpolated value of exercising is greatest, so that derivatives are exact.
        """
        levels = self._by_sum((self._steps @ weights[:, :, None])[:, :, 0])
        receipts = self._by_sum((self._cell_integrals @ weights[:, :, None])[:, :, 0])
        cells = np.empty(len(strikes), dtype=np.int64)
        for inner_levels, (first, end) in zip(levels[:, 1:-1], self._option_runs, strict=True):
            cells[first:end] = inner_levels.searchsorted(strikes[first:end])
        sums = self._sum_of_option
        # Along a cell, the payoff times the density is the quadratic with these ends and this mean.
        left = (levels[sums, cells] - strikes) * _NODE_MASSES[cells]
        right = (levels[sums, cells + 1] - strikes) * _NODE_MASSES[cells + 1]
        mean = receipts[sums, cells] - strikes * self._cell_chances[self._pieces.offsets[sums], cells]
        linear = 6 * mean - 4 * left - 2 * right
        root = np.sqrt(np.maximum(linear * linear - 4 * (right - left - linear) * left, 0.0))
        along = np.minimum(-2 * np.minimum(left, 0.0) / np.maximum(linear + root, 1e-200), 1.0)
        return cells, along

    def exercise(self, log_vols: Floats) -> Exercise:
        """Under these maps."""
        strikes = (self._strikes + self._shift * self._forwards) / (1 + self._shift)
        rises = rises_of(log_vols[self._pieces.smiles], self._pieces.maturities)
        weights = unshifted_weights(rises)
        cells, along = self._exercise_points(weights, strikes)
        lines = 2 * (self._link_pieces * len(_NODES) + cells[self.link_options])
        ends = self._integrals.take(lines[:, None] + np.arange(4), axis=0)
        return Exercise(
            rises, weights, strikes, along, ends, _upper_integrals(ends, along[self.link_options])
        )

    def _tails(self, exercise: Exercise, integrals: Floats) -> Floats:
        """(links, 34) the sum of the weights times these integrals, from each step up."""
        receipts: Floats = integrals * exercise.weights[self._link_pieces]
        return receipts[:, ::-1].cumsum(axis=1)[:, ::-1]

    def time_values(self, exercise: Exercise) -> Floats:
        """(options,)"""
        return self._time_values(exercise, self._tails(exercise, exercise.integrals)[:, 0])

    def _time_values(self, exercise: Exercise, receipts: Floats) -> Floats:
        strikes, integrals = exercise.strikes, exercise.integrals
        # The constant's integral is the chance of exercise, times the piece's forward.
        calls = receipts - (strikes / self._forwards)[self.link_options] * integrals[:, 0]
        intrinsic_values = np.maximum(self._forwards - strikes, 0.0)
        return (1 + self._shift) * (row_totals(self.link_options, calls, len(strikes)) - intrinsic_values)

    def slopes(self, exercise: Exercise, integrals: Floats) -> Floats:
        """(links, 33) by the log volatilities, of the maps' weights times (links, 34) fixed integrals."""
        return self._slopes(exercise, integrals, self._tails(exercise, integrals))

    def _slopes(self, exercise: Exercise, integrals: Floats, tails: Floats) -> Floats:
        weights, pieces = exercise.weights, self._link_pieces
        # A knot's rise scales every level from it up, and the whole is then scaled back to a mean of 1.
        slopes: Floats = integrals[:, 1:] * weights[:, :-1].cumsum(axis=1)[pieces]
        slopes += tails[:, 1:]
        slopes -= tails[:, :1] * mean_gains(weights)[pieces]
        slopes *= ((1 + self._shift) * exercise.rises)[pieces]
        return slopes

    def values(self, log_vols: Floats) -> tuple[Floats, Floats]:
        """(options,) time values, and (links, 33) their derivatives by each link's log volatilities."""
        exercise = self.exercise(log_vols)
        tails = self._tails(exercise, exercise.integrals)
        return self._time_values(exercise, tails[:, 0]), self._slopes(exercise, exercise.integrals, tails)

    def exercise_bends(self, exercise: Exercise) -> tuple[Floats, Floats]:
        """(options, 33) and (options,) for options on single prices with a forward of 1.

        The exercise point's move adds b b' to a value's second derivatives. These are the entries of b for
        the log volatilities and for the strike.
        """
        along, rest = exercise.along, 1 - exercise.along
        firsts = [-6 * along * rest, rest * (1 - 3 * along), 6 * along * rest, along * (3 * along - 2)]
        seconds = [12 * along - 6, 6 * along - 4, 6 - 12 * along, 6 * along - 2]
        first, second = (np.array([firsts, seconds]).transpose(2, 0, 1) @ exercise.ends).swapaxes(0, 1)
        receipts = (second * exercise.weights[self._link_pieces]).sum(axis=1)
        concavities = (1 + self._shift) * (exercise.strikes * second[:, 0] - receipts)
        moving = (along > 0) & (rest > 0) & (concavities > 0)
        sizes = 1 / np.sqrt(np.where(moving, concavities, np.inf))
        return sizes[:, None] * self.slopes(exercise, first), -sizes * first[:, 0]
