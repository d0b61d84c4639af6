"""Gathers each underlying's prices from the legs of some sums, and sorts the rows into blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, counts_of, offsets_of, places_of, row_totals
from gpu_asian.base.pauses import pause
from gpu_asian.dynamics.blocks import Block, Columns
from gpu_asian.dynamics.domain import geometric_faults, price_faults, variance_faults
from gpu_asian.dynamics.drivers import Driver
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.dynamics.parts import Parts, parts_of
from gpu_asian.errors import InputError
from gpu_asian.market.correlations import Correlation, correlation_matrix
from gpu_asian.market.fixings import Fixings
from gpu_asian.methods.simulation.heston_legs import HestonLeg, leg_stepping
from gpu_asian.methods.simulation.path_tables import AffineSteps, Stepping, affine_steps, step_edges
from gpu_asian.methods.stacks import padded_terms, stackable
from gpu_asian.methods.terms import MOST_TERMS
from gpu_asian.models.heston import expected_variance
from gpu_asian.tables.sums import Sums

_TOO_MANY = InputError(
    "average",
    f"with several factors, the legs may have at most {MOST_TERMS:,} fixings and steps in all",
    "Split the trade, or average fewer days.",
    "method_not_applicable",
)
_MOST_OWNERS, _MOST_MONTHS = 1024, 4096  # a track's number is made of an owner, a month and a maturity
Steppings = dict[tuple[int, int], Stepping]
"""By underlying and row."""


class _Prices(NamedTuple):
    """One underlying's, with a ragged row for each sum. A square-root price has an entry for each step."""

    offsets: Ints
    columns: Columns
    steps: dict[int, AffineSteps]


def _not_lognormal(field: str, what: str, name: str) -> InputError:
    problem = f"{what} needs lognormal prices, and {name} has another model"
    return InputError(field, problem, "Give it the black or two_factor model.", "outside_model")


def _underlying_faults(
    fixings: Fixings, number: int, model: Dynamics[Any], driver: Driver
) -> dict[int, InputError]:
    sums, own, faults = fixings.sums, fixings.sums.are_on(number), {}
    if not driver.stays_positive and sums.powers is not None:
        problem = (
            f"a geometric average needs prices above zero, and {model.name}'s shift lets them fall below"
        )
        cure = "Give the model a shift of 0, or calibrate it with one. Or use the arithmetic mean."
        fault = InputError("average.mean", problem, cure, "outside_model")
        faults = dict.fromkeys(sums.first_in_each_row(own & sums.ahead & (sums.powers > 0)), fault)
    if driver.process not in ("lognormal", "mapped"):
        fault = _not_lognormal("average.mean", "a geometric average of a spread's leg", model.name)
        geometric = own & sums.schedule.geometric[sums.schedule.rows]
        faults = dict.fromkeys(sums.first_in_each_row(geometric), fault)
        if sums.exchange_rate is not None and not driver.heston:
            fault = _not_lognormal("fx", "a conversion", model.name)
            faults = dict.fromkeys(sums.first_in_each_row(own & sums.ahead), fault) | faults
    if driver.spot:
        times = np.where(own & sums.ahead, sums.times, 0.0)
        faults |= variance_faults(fixings, model, driver.spot.clock(times) * driver.spot.remembered(times))
    if driver.heston:
        times = np.where(own & sums.ahead, sums.times, 0.0)
        faults |= variance_faults(fixings, model, expected_variance(driver.heston, times))
    return faults | price_faults(fixings, model, own)


def _prices(sums: Sums, terms: Ints, amounts: Floats, months: Ints, by_maturity: bool) -> _Prices:
    maturities, months = sums.maturities[terms], months[terms]
    weights, geometric_legs = abs(sums.weights[terms]), np.full(len(terms), -1)
    if sums.powers is not None:
        weights += sums.powers[terms]
        places_in_row = sums.schedule.rows[terms] - sums.leg_offsets[sums.rows[terms]]
        geometric_legs = np.where(sums.powers[terms] > 0, places_in_row, -1)
    tracks = np.zeros(len(terms), dtype=np.int64)
    if by_maturity:  # one contract's prices share a track; otherwise all of them do
        tracks = _MOST_OWNERS * (1 + months + _MOST_MONTHS * np.rint(maturities * 1e9).astype(np.int64))
    columns = Columns(
        sums.times[terms], maturities, months, amounts[terms], weights, tracks, geometric_legs, terms
    )
    return _Prices(sums.rows[terms].searchsorted(np.arange(len(sums) + 1)), columns, {})


def _on_steps(prices: _Prices, driver: Driver, number: int, steppings: Steppings) -> _Prices:
    """Moves prices onto short steps, if they need them. It follows and fills in `steppings`."""
    spot, heston = driver.spot, driver.heston
    if not (spot or heston):
        return prices
    counts, steps = counts_of(prices.offsets), {}
    firsts, times, amounts = [np.empty(0, dtype=np.int64)], [np.empty(0)], [np.empty(0)]
    for row in places_of(counts > 0).tolist():
        pause()
        terms = slice(prices.offsets[row], prices.offsets[row + 1])
        moments, moment_of_term = np.unique(prices.columns.times[terms], return_inverse=True)
        earlier = steppings.get((number, row))
        steps_between: Callable[[Floats], AffineSteps]
        if spot:
            stepping = step_edges(moments, np.diff(spot.clock(moments), prepend=0.0), spot, earlier)
            steps_between = partial(affine_steps, spot)
        else:
            assert heston is not None
            stepping = leg_stepping(heston, moments, earlier)
            steps_between = partial(HestonLeg.of, heston)
        edges, ends = steppings[number, row] = stepping
        counts[row] = len(edges) - 1
        if counts[row] <= MOST_TERMS:
            steps[row] = steps_between(edges)
        firsts.append(np.full(counts[row], terms.start))
        times.append(edges[1:])
        amounts.append(row_totals(ends[moment_of_term], prices.columns.amounts[terms], counts[row]))
    columns = Columns._make(column[np.concatenate(firsts)] for column in prices.columns)
    columns = columns._replace(times=np.concatenate(times), amounts=np.concatenate(amounts))
    return _Prices(offsets_of(counts), columns, steps)


class Spreads:
    """Some sums, ready to be put into blocks.

    Attributes:
        sizes: (rows,) how many prices are still to fix.
        faults: Why a row has no law. `blocks` adds to them.
    """

    def __init__(
        self,
        fixings: Fixings,
        models: Sequence[Dynamics[Any]],
        exchange_rate: Dynamics[Any] | None,
        rows: Ints | None,
        steppings: Steppings,
    ) -> None:
        sums = self._sums = fixings.sums
        self._models = [*models, exchange_rate] if exchange_rate else list(models)
        self._drivers = [model.leg_driver() for model in self._models]
        self.faults: dict[int, InputError] = {}
        exposures = np.empty(len(sums.times))
        for number, model in enumerate(models):
            self.faults = _underlying_faults(fixings, number, model, self._drivers[number]) | self.faults
            own = sums.terms_on(number)
            exposures[own] = self._drivers[number].exposures(fixings)[own]
        self.faults |= geometric_faults(fixings) | fixings.faults

        wanted = np.ones(len(sums), dtype=bool) if rows is None else np.isin(np.arange(len(sums)), rows)
        wanted[list(self.faults)] = False
        live = sums.ahead & wanted[sums.rows]
        self.parts: Parts = parts_of(fixings, live, exposures)
        self.sizes = np.bincount(sums.rows[live], minlength=len(sums))
        self._fixings = fixings
        self._prices, months = [], sums.vol_months()
        for number, driver in enumerate(self._drivers[: len(models)]):
            terms = places_of(live & sums.are_on(number))
            prices = _prices(sums, terms, self.parts.amounts, months, driver.by_maturity)
            self._prices.append(_on_steps(prices, driver, number, steppings))

    def blocks(self, correlations: Sequence[Correlation]) -> Iterator[tuple[Ints, Block]]:
        """Each block, after its rows. A row with nothing left to fix is in none."""
        counts = np.array([counts_of(prices.offsets) for prices in self._prices])
        sizes = counts.sum(axis=0)
        self.faults |= dict.fromkeys(places_of(sizes > MOST_TERMS).tolist(), _TOO_MANY)
        rows = places_of((sizes > 0) & (sizes <= MOST_TERMS))
        while rows.size:  # an underlying that has finished fixing needs no correlation
            moving = counts[:, rows[0]] > 0
            alike = ((counts[:, rows] > 0) == moving[:, None]).all(axis=0)
            owners = places_of(moving).tolist()
            try:
                matrix = self._correlations(owners, correlations)
            except InputError as fault:
                self.faults |= dict.fromkeys(rows[alike].tolist(), fault.with_traceback(None))
            else:
                if self._sums.rate_averaged:
                    yield from self._at_averaged_rates(rows[alike], owners, matrix)
                else:
                    for stacked in stackable(rows[alike], sizes[rows[alike]]):
                        yield stacked, self._block(stacked, owners, matrix)
            rows = rows[~alike]

    def _at_averaged_rates(
        self, rows: Ints, owners: list[int], correlations: Floats
    ) -> Iterator[tuple[Ints, Block]]:
        from gpu_asian.dynamics.averaged_rates import LegRates  # other conversions need not wait for it

        leg_rates = LegRates(self._fixings)
        for row in rows.tolist():
            block = self._block(np.array([row]), owners, correlations)
            products = leg_rates.products(row, mapped=block.mapped)
            if len(products.amounts) > MOST_TERMS:
                self.faults[row] = _TOO_MANY
            else:
                yield np.array([row]), replace(block, products=products)

    def _with_rate(self, owners: list[int]) -> list[int]:
        return [*owners, len(self._prices)] if len(self._drivers) > len(self._prices) else owners

    def _require_plain_rate(self, name: str) -> None:
        rate = self._drivers[-1]
        if self._sums.rate_averaged:
            problem = f"{name}'s model takes no conversion at an averaged rate"
            raise InputError("fx", problem, "Convert daily, or give it the black model.", "outside_model")
        if rate.by_maturity or rate.smiles:
            problem = f"{name}'s model needs an exchange rate whose forwards all move as one"
            cure = "Give the rate the black model, with one volatility or a curve of them."
            raise InputError(f"{self._models[-1].field}.model", problem, cure, "outside_model")

    def _correlations(self, owners: list[int], correlations: Sequence[Correlation]) -> Floats:
        members = self._with_rate(owners)
        if len(members) > len(owners) and self._drivers[-1].process != "lognormal":
            raise _not_lognormal("fx", "a conversion", self._models[-1].name)
        names = {self._drivers[owner].process: self._models[owner].name for owner in owners}
        stepped = names.get("square_root") or names.get("stochastic_variance")
        if "mapped" in names and stepped:
            problem = f"{stepped}'s model cannot share a trade with that of {names['mapped']}"
            cure = f"Give {stepped} a black, two_factor, bachelier or markov_functional model."
            raise InputError("legs", problem, cure, "outside_model")
        if len(members) > len(owners) and "stochastic_variance" in names:
            self._require_plain_rate(names["stochastic_variance"])
        if len(members) == 1:
            return np.ones((1, 1))
        return correlation_matrix(correlations, [self._models[member].name for member in members])

    def _block(self, rows: Ints, owners: list[int], correlations: Floats) -> Block:
        padded = []
        for place, owner in enumerate(owners):
            terms, real = padded_terms(self._prices[owner].offsets, rows)
            own = Columns._make(column[terms] for column in self._prices[owner].columns)
            own = own._replace(times=own.times * real, amounts=own.amounts * real, weights=own.weights * real)
            padded.append(own._replace(tracks=own.tracks + place))
        edges = offsets_of([own.times.shape[1] for own in padded]).tolist()
        members = self._with_rate(owners)
        if len(members) > len(owners):
            edges.append(2 * edges[-1])
        gains = np.empty((len(rows), 0))
        if self._sums.powers is not None:
            legs, real = padded_terms(self._sums.leg_offsets, rows)
            gains = self.parts.gains[legs] * real
        stepped = {place: self._prices[x].steps for place, x in enumerate(owners) if self._prices[x].steps}
        columns = padded[0] if len(padded) == 1 else Columns(*map(np.hstack, zip(*padded, strict=True)))
        return Block(
            names=[self._models[member].name for member in members],
            drivers=[self._drivers[member] for member in members],
            spans=list(map(slice, edges[:-1], edges[1:])),
            correlations=correlations,
            converted_daily=self._sums.converted_daily,
            columns=columns,
            gains=gains,
            means=self.parts.forwards[rows],
            roots=[{place: own[row] for place, own in stepped.items()} for row in rows] if stepped else (),
        )
