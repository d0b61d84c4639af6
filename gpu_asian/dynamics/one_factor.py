"""The law of plain averages whose prices all follow one multiplier X, on a variance clock."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_asian.base.arrays import (
    Flags,
    Floats,
    Ints,
    all_of,
    any_of,
    counts_of,
    distinct,
    entries_in,
    places_of,
    row_totals,
)
from gpu_asian.dynamics.domain import NO_VARIANCE, geometric_faults, price_faults, variance_faults
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.dynamics.parts import parts_of
from gpu_asian.errors import InputError
from gpu_asian.market.fixings import Fixings
from gpu_asian.methods.cumulants import cumulants_of
from gpu_asian.methods.laws import MOST_CORRELATED, OneFactor, Piece, undecided_range
from gpu_asian.methods.options import Options, Process
from gpu_asian.methods.shapes import Shapes, shapes_of
from gpu_asian.methods.stacks import Stack, stackable
from gpu_asian.models.heston import Heston
from gpu_asian.models.levy import Levy
from gpu_asian.models.square_root import AffineSpot
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.sums import Sums

_DISPLACED = InputError(
    "average.mean", "this model has no geometric averages", "Use the arithmetic mean.", "outside_model"
)


def read_clock(sums: Sums, clock: Callable[[Floats], Floats]) -> Floats:
    """(terms,) the variance at each that is still to fix, and 0 at the others."""
    if all_of(sums.ahead):
        return clock(sums.times)
    variances = np.zeros(len(sums.times))
    variances[sums.ahead] = clock(sums.times[sums.ahead])
    return variances


def _distinct_terms(sums: Sums, random: Flags, amounts: Floats) -> tuple[Ints | slice, Floats, Floats]:
    """The terms that stand for the random ones, with their amounts and their weights in the average.

    Fixings that fall together make one term, as the price at expiry may with the last one.
    """
    terms: Ints | slice = slice(None) if all_of(random) else places_of(random)
    rows, times, amounts = sums.rows[terms], sums.times[terms], amounts[terms]
    weights = (sums.schedule.weights * ~sums.schedule.terminal)[terms]
    repeated = (rows[1:] == rows[:-1]) & (times[1:] <= times[:-1])
    if not any_of(repeated):
        return terms, amounts, weights
    starts = places_of(np.append(True, ~repeated))
    terms, totals = places_of(random)[starts], np.add.reduceat(amounts, starts)
    kept = abs(totals) > 1e-15 * abs(amounts[starts])  # those that do not cancel
    if sums.powers is not None:
        kept |= sums.powers[terms] > 0
    return terms[kept], totals[kept], np.add.reduceat(weights, starts)[kept]


class OneFactorLaw(OneFactor):
    """Each row is its floor, plus its scale times a row of `Options`. One with nothing random has no terms.

    Args:
        variances, exposures: (terms,) a price is its forward + exposure * (X - 1), with X at this variance.
        spot, heston, levy: As in `Options`.
        faults: The model's own, of any rows that it cannot describe.
    """

    def __init__(
        self,
        fixings: Fixings,
        dynamics: Dynamics[Any],
        process: Process,
        variances: Floats,
        exposures: Floats,
        *,
        spot: AffineSpot | None = None,
        heston: Heston | None = None,
        levy: Levy | None = None,
        faults: dict[int, InputError] | None = None,
    ) -> None:
        sums, count = fixings.sums, len(fixings.sums)
        self.term_variances, self.exposures = variances, exposures
        felt = variances * spot.remembered(sums.times) if spot else variances
        self.faults = variance_faults(fixings, dynamics, felt) | price_faults(fixings, dynamics, True)
        self.faults |= (faults or {}) | geometric_faults(fixings) | fixings.faults
        random = (variances > NO_VARIANCE) & (exposures > 1e-30 * abs(fixings.prices))
        if self.faults:
            random &= ~np.isin(sums.rows, list(self.faults))
        amounts, gains, self.floors, self.forwards = parts_of(fixings, random, exposures)
        terms, amounts, weights = _distinct_terms(sums, random, amounts)
        rows = sums.rows[terms]
        bought = row_totals(rows, np.maximum(amounts, 0.0), count)
        sold = row_totals(rows, np.maximum(-amounts, 0.0), count) if any_of(amounts < 0) else np.zeros(count)
        slopes, geometric = np.ones(len(rows)), gains != 0
        if sums.powers is not None:
            slopes = np.where(sums.powers > 0, exposures / fixings.prices, 1.0)[terms]
            if process == "lognormal":  # its formula needs each price itself to be lognormal
                self.faults = dict.fromkeys(rows[slopes != 1].tolist(), _DISPLACED) | self.faults
            bought, sold = bought + np.maximum(gains, 0.0), sold + np.maximum(-gains, 0.0)
        self.scales = np.maximum(bought, sold)
        divisors = self.scales + (self.scales == 0)
        self.rows = Options(
            process=process,
            spot=spot,
            heston=heston,
            levy=levy,
            offsets=rows.searchsorted(np.arange(count + 1)),
            shares=amounts / divisors[rows],
            weights=weights,
            slopes=slopes,
            times=sums.times[terms],
            variances=variances[terms],
            gains=gains / divisors,
            centres=(bought - sold) / divisors,
            scales=self.scales,
            row_cells=np.zeros(count + 1, dtype=np.int64),
            strikes=np.empty(0),
            calls=np.empty(0, dtype=bool),
        )
        self.sizes = counts_of(self.rows.offsets)
        even = np.zeros(count, dtype=bool)
        if sums.continuous and process == "lognormal":
            windows = np.array([self._even_window(fixings, dynamics, row) for row in range(count)])
            even = ~np.isnan(windows[:, 0]) & ~geometric & (sold == 0)
            self.rows = replace(self.rows, windows=windows)
        floating = sold > 0
        self._lowest, self._highest = undecided_range(bought > 0, floating, process == "normal")
        if sums.powers is not None:  # a geometric mean's own mean is still to find, so no option is decided
            self._lowest[geometric], self._highest[geometric] = -np.inf, np.inf
        small = self.sizes <= (MOST_CORRELATED if process == "lognormal" else np.inf)
        flags = {"geometric": geometric, "floating": floating, "single": self.sizes <= 1, "small": small}
        self.classify([process], 0, dynamics.kind, **flags, even_window=even)

    def _even_window(self, fixings: Fixings, dynamics: Dynamics[Any], row: int) -> tuple[float, float]:
        """A continuous row's total carry and variance, if it runs from today and both accrue evenly."""
        schedule, uneven = fixings.sums.schedule, (np.nan, np.nan)
        cells, terms = slice(*schedule.offsets[row : row + 2]), slice(*self.rows.offsets[row : row + 2])
        times, end = schedule.times[cells], float(schedule.end_times[row])
        if len(times) < 2 or not np.array_equal(self.rows.times[terms], times):
            return uneven
        spot, futures = dynamics.forward
        logs = np.log(fixings.prices[cells] if futures else spot.at(times))
        carry, rates = (logs[-1] - logs[0]) / (times[-1] - times[0]), self.rows.variances[terms] / times
        from_today = times[0] <= schedule.widths[cells][0] * 0.500001
        if from_today and np.ptp(logs - carry * times) < 1e-12 and np.ptp(rates) < 1e-12 * rates[0]:
            return float(carry) * end, float(rates[0]) * end
        return uneven

    def _scaled(self, payoffs: Payoffs) -> tuple[Floats, Floats, Flags]:
        """(cells,) each one's scale, its strike on that scale, and whether it is undecided."""
        rows = payoffs.rows
        scales = self.scales.take(rows)
        strikes = (payoffs.strikes - self.floors.take(rows)) / scales
        return scales, strikes, (self._lowest.take(rows) < strikes) & (strikes < self._highest.take(rows))

    def options(self, payoffs: Payoffs) -> Piece[Options]:
        scales, strikes, undecided = self._scaled(payoffs)
        options = None
        if any_of(undecided):
            row_cells = payoffs.rows.searchsorted(np.arange(len(self.scales) + 1))
            options = replace(self.rows, row_cells=row_cells, strikes=strikes, calls=payoffs.calls)
            options = options.select(undecided)
        return Piece(np.arange(len(payoffs)), self.forwards.take(payoffs.rows), scales, undecided, options)

    def stacks(self, payoffs: Payoffs, *, vols: bool) -> Iterator[Piece[Stack]]:
        wanted = distinct(payoffs.rows)
        for rows in stackable(wanted, np.maximum(self.sizes[wanted], 1)):
            cells = entries_in(payoffs.rows, rows)
            own = payoffs.select(cells)
            scales, strikes, undecided = self._scaled(own)
            stack = None
            if any_of(undecided):
                own = own.select(places_of(undecided))
                stack = Stack.of_options(self.rows, own.rows, strikes[undecided], own.calls)
            yield Piece(cells, self.forwards[payoffs.rows[cells]], scales, undecided, stack)

    def shapes(self, *, skewed: bool) -> Shapes:
        return shapes_of(self.rows, self.forwards, skewed=skewed)

    def cumulants(self, row: int) -> Floats:
        cumulants = np.zeros((2, 4))
        cumulants[0] = cumulants_of(self.rows)[row] * self.scales[row] ** np.arange(1, 5)
        cumulants[0, 0] += self.floors[row]
        return cumulants
