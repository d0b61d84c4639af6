"""The law of sums that several factors drive: spreads, baskets, conversions, smiles and two-factor curves."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, all_of, any_in_row, any_of, distinct, places_of
from gpu_asian.base.budgets import charge
from gpu_asian.base.pauses import pause
from gpu_asian.dynamics.blocks import Block, stack_rows
from gpu_asian.dynamics.domain import MOST_VARIANCE
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.dynamics.readings import Readings
from gpu_asian.dynamics.spreads import Spreads, Steppings
from gpu_asian.market.correlations import Correlation
from gpu_asian.market.fixings import Fixings
from gpu_asian.methods.costs import covariance_cost
from gpu_asian.methods.cumulants import cumulants_of_terms
from gpu_asian.methods.laws import MOST_CORRELATED, Law, Piece, undecided_range
from gpu_asian.methods.shapes import CLOSE_FIT, ELASTICITY, FAIR_FIT, ROUGH_FIT, Shapes
from gpu_asian.methods.simulation.path_tables import reach_of
from gpu_asian.methods.stacks import STACK_ENTRIES, Stack, StackRows
from gpu_asian.tables.payoffs import Payoffs

_KEPT_ENTRIES = 8_000_000  # of the covariance matrices that a law keeps. Any others are built again


def _has_no_mean(block: Block) -> bool:
    """Whether only paths give it, so that no option is decided without them."""
    return block.converts_steps and not block.converted_daily


class Scaled(NamedTuple):
    """A block at some volatilities.

    Attributes:
        floors: (rows,) the sum less its terms, each of which is at its mean.
        lowest, highest: The `undecided_range`.
        biases: (rows,) as in `Piece`.
    """

    means: Floats
    floors: Floats
    lowest: Floats
    highest: Floats
    rows: StackRows
    biases: Floats | None

    @classmethod
    def of(cls, block: Block, rows: StackRows) -> "Scaled":
        """From the rows that `stack_rows` gave for the block."""
        amounts = rows.amounts
        floors = block.means - rows.scales * amounts.cumsum(axis=1)[:, -1]
        unbounded = rows.normal | _has_no_mean(block)
        if rows.maps:  # a geometric leg's mean is not known, so every option on one is simulated
            unbounded = unbounded | (rows.maps.lowest() < 0) | (rows.maps.legs >= 0)
        bounds = undecided_range(
            any_in_row(amounts > 0), any_in_row(amounts < 0), any_in_row(unbounded & (amounts != 0))
        )
        biases = block.products.bias * rows.scales if block.products else None
        return cls(block.means, floors, *bounds, rows, biases)

    def piece(self, cells: Ints, rows: Ints, payoffs: Payoffs, vols: Floats | None = None) -> Piece[Stack]:
        """For these cells of the payoffs, which are on these of its rows."""
        scales = self.rows.scales[rows]
        strikes, calls = (payoffs.strikes[cells] - self.floors[rows]) / scales, payoffs.calls[cells]
        undecided = (self.lowest.take(rows) < strikes) & (strikes < self.highest.take(rows))
        stack = None
        if all_of(undecided):
            stack = Stack.on(self.rows, rows, strikes, calls, vols)
        elif any_of(undecided):
            vols = None if vols is None else vols[undecided]
            stack = Stack.on(self.rows, rows[undecided], strikes[undecided], calls[undecided], vols)
        biases = None if self.biases is None else self.biases[rows]
        return Piece(cells, self.means[rows], scales, undecided, stack, biases=biases)


class AtTheMoney(NamedTuple):
    """A block with every smile read at the money.

    Attributes:
        block: With its exact means.
        readings: If it has a smile.
        vols: (rows, groups) of its smiles. NaN for a row whose smiles do more than scale its deviations.
        most_growth: (rows, groups) by which those may be multiplied before a variance is too large.
    """

    block: Block
    scaled: Scaled
    readings: Readings | None
    vols: Floats
    most_growth: Floats


def _with_means(block: Block, covariances: Floats) -> Block:
    if block.products:
        return block.products.with_exact_means(block, covariances)
    if not block.mapped:
        return block.with_exact_means(covariances)
    from gpu_asian.dynamics.mapped_rows import with_quanto_means  # other models need not wait for it

    return with_quanto_means(block, covariances)


def _stacked(block: Block, covariances: Floats, groups: Ints) -> tuple[StackRows, Flags]:
    """As `stack_rows`, for any block."""
    if block.products:
        return block.products.rows(block, covariances), np.zeros(len(groups), dtype=bool)
    if not block.mapped:
        return stack_rows(block, covariances, groups)
    from gpu_asian.dynamics.mapped_rows import mapped_rows

    return mapped_rows(block, covariances), np.zeros(len(groups), dtype=bool)


def _at_the_money(block: Block, covariances: Floats) -> AtTheMoney:
    readings = Readings.of(block, covariances) if any(driver.smiles for driver in block.drivers) else None
    exact = _with_means(block, covariances)
    groups = readings.groups[:, : block.width] if readings else np.zeros_like(block.columns.months)
    rows, scalable = _stacked(exact, covariances, np.ascontiguousarray(groups))
    vols, variances = np.full((2, *readings.months.shape), np.nan) if readings else np.empty((2, 0, 0))
    lognormal = all(driver.process == "lognormal" for driver in block.drivers)
    scales_alone = lognormal and not block.converted_daily
    if readings and scales_alone and all(smiles.by_contract for smiles, _ in readings.smiles):
        lines = np.arange(len(groups))
        vols[scalable] = readings.vols(lines, block.means)[scalable]
        variances.fill(0.0)
        np.maximum.at(variances, (lines[:, None], readings.groups), covariances.diagonal(axis1=1, axis2=2))
    return AtTheMoney(exact, Scaled.of(exact, rows), readings, vols, np.sqrt(MOST_VARIANCE / variances))


def _moments(block: Block, covariances: Floats) -> Floats:
    """(4, rows) the last four of `Shapes`."""
    gradient, width = block.gradient(), block.width
    narrowness = np.ones(len(gradient))
    for row, roots in enumerate(block.roots):  # the block's own gradient leaves out mean reversion
        for owner, steps in roots.items():
            terms = slice(block.spans[owner].start, block.spans[owner].start + len(steps.c))
            variance = 2 * steps.c @ reach_of(block.columns.amounts[row, terms], steps) ** 2
            unreverted = gradient[row, terms] @ covariances[row, terms, terms] @ gradient[row, terms]
            gradient[row, terms] = np.nan_to_num(gradient[row, terms] * np.sqrt(variance / unreverted))
            spot = block.drivers[owner].spot
            if spot and spot.jump_mean:
                share = spot.diffusive_share(block.columns.times[row, terms][-1:])[0]
                narrowness[row] = min(narrowness[row], share)
    with_sum = (covariances @ gradient[:, :, None])[:, :, 0]
    deviations = np.sqrt(np.maximum((gradient * with_sum).sum(axis=1), 0.0))
    moves = with_sum[:, :width] + with_sum[:, width:] if block.converted_daily else with_sum[:, :width]
    elasticities = sum(elasticity * block.follows(process) for process, elasticity in ELASTICITY.items())
    third = 3 * (elasticities * gradient[:, :width] * moves**2).sum(axis=1)
    doubts = np.where((gradient < 0).any(axis=1), FAIR_FIT, CLOSE_FIT)
    if block.roots or block.mapped:
        doubts.fill(ROUGH_FIT)
    skews = np.where(deviations > 0, third / deviations**3, 0.0)
    return np.array([deviations, skews, deviations * narrowness, doubts])


class JointLaw(Law):
    """Each underlying has a Gaussian driver, and those are correlated. `law_of` explains the arguments."""

    def __init__(
        self,
        fixings: Fixings,
        models: Sequence[Dynamics[Any]],
        exchange_rate: Dynamics[Any] | None,
        correlations: Sequence[Correlation],
        rows: Ints | None,
        like: Law | None,
    ) -> None:
        self._steppings: Steppings = dict(like._steppings) if isinstance(like, JointLaw) else {}
        spreads = Spreads(fixings, models, exchange_rate, rows, self._steppings)
        count = len(spreads.sizes)
        self.faults, self.sizes = spreads.faults, spreads.sizes
        self.forwards = spreads.parts.forwards.copy()
        self.floors = self.forwards.copy()
        self.scales = np.zeros(count)
        self._blocks: list[tuple[Ints, Block]] = []
        self._kept: dict[int, AtTheMoney] = {}
        self._block_ids, self._block_rows = np.full((2, count), -1)
        counts = np.zeros(count, dtype=np.int64)
        floating, has_normal, has_other, on_steps, mapped, geometric, quanto = np.zeros(
            (7, count), dtype=bool
        )
        entries = 0
        self.cost = covariance_cost(spreads.sizes, len(models), converted=exchange_rate is not None)
        for model in models:
            self.cost = self.cost.then(model.own_cost(len(fixings.prices) // len(models), moved=False))
        charge(self.cost, kept_bytes=min(self.cost.work, 8 * _KEPT_ENTRIES))
        for own, block in spreads.blocks(correlations):
            pause()
            covariances = block.driver_covariances()
            self.faults |= {int(own[row]): fault for row, fault in block.faults(covariances).items()}
            at_the_money = _at_the_money(block, covariances)
            means, floors, _, _, stacked, _ = at_the_money.scaled
            self._block_ids[own], self._block_rows[own] = len(self._blocks), np.arange(len(own))
            entries += stacked.covariances.size
            if entries <= _KEPT_ENTRIES:
                self._kept[len(self._blocks)] = at_the_money
            self._blocks.append((own, block))
            self.smiling |= at_the_money.readings is not None
            self.forwards[own], self.floors[own], self.scales[own] = means, floors, stacked.scales
            counts[own] = stacked.counts * (stacked.scales > 0)
            floating[own] = (stacked.amounts < 0).any(axis=1)
            has_normal[own] = (stacked.normal & (stacked.amounts != 0)).any(axis=1)
            has_other[own] = (~stacked.normal & (stacked.amounts != 0)).any(axis=1)
            on_steps[own] = bool(block.roots) & (stacked.scales > 0)
            quanto[own] = _has_no_mean(block)
            if stacked.maps:
                mapped[own] = stacked.scales > 0
                geometric[own] = any_in_row((stacked.maps.legs >= 0) & (stacked.amounts != 0))
                self.floors[own] += stacked.scales * (stacked.amounts * stacked.maps.lowest()).sum(axis=1)
        process_ids = np.where(on_steps | (has_normal & has_other), 2, has_normal)
        flags = {"floating": floating, "single": counts <= 1, "small": counts <= MOST_CORRELATED}
        if any_of(quanto):
            flags["quanto"] = quanto
        if any_of(mapped):
            process_ids[mapped] = 3
            flags |= {"geometric": geometric, "converted": mapped & fixings.sums.converted_daily}
        self.classify(("lognormal", "normal", "mixed", "mapped"), process_ids, None, **flags)

    def block(self, block_id: int) -> Block:
        """With its prices' forwards for their means."""
        return self._blocks[block_id][1]

    def at_the_money(self, block_id: int) -> AtTheMoney:
        """Of one block. It is built again if it was too large to keep."""
        if block_id in self._kept:
            return self._kept[block_id]
        block = self.block(block_id)
        return _at_the_money(block, block.driver_covariances())

    def by_block(self, payoffs: Payoffs) -> Iterator[tuple[int, Ints, Ints]]:
        """Each block's number, its cells, and their rows in it. Rows with nothing to fix come under -1."""
        block_ids = self._block_ids[payoffs.rows]
        for block_id in (distinct(block_ids + 1) - 1).tolist():
            cells = places_of(block_ids == block_id)
            yield block_id, cells, self._block_rows[payoffs.rows[cells]]

    def stacks(self, payoffs: Payoffs, *, vols: bool) -> Iterator[Piece[Stack]]:
        for block_id, cells, rows in self.by_block(payoffs):
            if block_id < 0:
                none = np.zeros(len(cells))
                yield Piece(cells, self.forwards[payoffs.rows[cells]], none, none > 0, None)
                continue
            at_the_money = self.at_the_money(block_id)
            if at_the_money.readings is None:
                yield at_the_money.scaled.piece(cells, rows, payoffs)
                continue
            scalable: Flags = np.zeros(len(cells), dtype=bool)
            if vols and not all_of(np.isnan(at_the_money.vols)):
                growths = at_the_money.readings.vols(rows, payoffs.strikes[cells]) / at_the_money.vols[rows]
                scalable = ~any_in_row(~((growths > 0) & (growths <= at_the_money.most_growth[rows])))
                own = slice(None) if all_of(scalable) else scalable
                if any_of(scalable):
                    yield at_the_money.scaled.piece(cells[own], rows[own], payoffs, growths[own])
            if not all_of(scalable):
                yield from self._a_row_each(at_the_money, cells[~scalable], rows[~scalable], payoffs)

    @staticmethod
    def _runs(block: Block, count: int) -> list[slice]:
        """Of cells that each need a covariance matrix of their own."""
        width = 2 * len(block.products.amounts) if block.products else block.spans[-1].stop
        length = max(STACK_ENTRIES // width**2, 1)
        return [slice(start, start + length) for start in range(0, count, length)]

    def _a_row_each(
        self, at_the_money: AtTheMoney, cells: Ints, rows: Ints, payoffs: Payoffs
    ) -> Iterator[Piece[Stack]]:
        """With every smile read at the cell's own strike."""
        assert at_the_money.readings is not None
        for run in self._runs(at_the_money.block, len(cells)):
            pause()
            block = at_the_money.block.take(rows[run])
            log_moneyness = at_the_money.readings.by_column(rows[run], payoffs.strikes[cells[run]])
            covariances = block.driver_covariances(log_moneyness)
            faults = block.faults(covariances)
            scaled = Scaled.of(block, _stacked(block, covariances, np.zeros_like(block.columns.months))[0])
            scaled.lowest[list(faults)] = np.inf
            notes = {
                note: places_of(flags)
                for driver, terms in zip(block.drivers, block.driver_terms(log_moneyness), strict=True)
                for note, flags in driver.notes(terms).items()
            }
            piece = scaled.piece(cells[run], np.arange(len(block.means)), payoffs)
            yield piece._replace(faults=faults, notes=notes)

    def shapes(self, *, skewed: bool) -> Shapes:
        moments = np.zeros((4, len(self.forwards)))
        for rows, block in self._blocks:
            pause()
            moments[:, rows] = _moments(block, block.driver_covariances())
        return Shapes(self.forwards, *moments)

    def cell_moments(self, payoffs: Payoffs) -> Floats:
        moments = super().cell_moments(payoffs)
        for block_id, cells, rows in self.by_block(payoffs):
            readings = self.at_the_money(block_id).readings if block_id >= 0 else None
            if readings is None:
                continue
            for run in self._runs(self.block(block_id), len(cells)):
                block = self.block(block_id).take(rows[run])
                log_moneyness = readings.by_column(rows[run], payoffs.strikes[cells[run]])
                moments[1:, cells[run]] = _moments(block, block.driver_covariances(log_moneyness))[:2]
        return moments

    def cumulants(self, row: int) -> Floats:
        stacked = self.at_the_money(self._block_ids[row]).scaled.rows
        stack = Stack.on(stacked, self._block_rows[[row]], np.zeros(1), np.zeros(1, dtype=bool), None)
        cumulants = np.zeros((2, 4))
        cumulants[0] = cumulants_of_terms(next(stack.terms())) * self.scales[row] ** np.arange(1, 5)
        cumulants[0, 0] = self.forwards[row]
        return cumulants
