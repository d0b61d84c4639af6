"""Takes a method's gradient back through a `JointLaw`: its conversions, its smile rule and its drivers."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, any_in_row, any_of, places_of
from gpu_asian.base.pauses import pause
from gpu_asian.dynamics.blocks import Block, stack_rows
from gpu_asian.dynamics.domain import NO_VARIANCE
from gpu_asian.dynamics.drivers import covariances_of
from gpu_asian.dynamics.gradients import DriverGradient, Entries, Gradient, ModelGradient
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.dynamics.joint import AtTheMoney, JointLaw, Scaled
from gpu_asian.dynamics.price_gradients import by_prices, exercised
from gpu_asian.dynamics.readings import Readings
from gpu_asian.market.fixings import Fixings
from gpu_asian.methods.gradients import StackGradient
from gpu_asian.methods.stacks import STACK_ENTRIES, Stack, StackRows
from gpu_asian.tables.payoffs import Payoffs

Differentiate = Callable[[Stack, Ints, bool], StackGradient | None]
"""From a stack, its cells among the payoffs, and whether the derivative by each covariance is wanted."""


class _CovarianceGradient(NamedTuple):
    """By the covariance of all the drivers' columns, as in `StackGradient` but in price units.

    Attributes:
        log_moneyness: (cells, groups) where its smiles are read. None is at the money.
    """

    by_log_deviation: Floats
    by_covariance: Floats | None
    log_moneyness: Floats | None = None


def _by_columns(gradient: StackGradient, stacked: StackRows, rows: Ints, amounts: Floats) -> StackGradient:
    """From a stack's terms to the block's columns, in price units. Those that were joined share by amount.

    Args:
        rows, amounts: Of each cell, in the stack and in the block.
    """
    found, by_floor, by_log_amount, by_log_deviation, by_covariance = gradient[:5]
    scales, lines = stacked.scales[rows, None], np.arange(len(rows))[:, None]
    places = np.arange(amounts.shape[1]) if stacked.places is None else stacked.places[rows]
    kept = places < stacked.counts[rows, None]
    found = found & ~any_in_row(~kept & (amounts != 0))  # one that was dropped would count after a move
    if stacked.places is None and amounts.shape == by_log_amount.shape:
        if by_covariance is not None:
            by_covariance = by_covariance * scales[:, None]
        return StackGradient(
            found, by_floor, by_log_amount * scales, by_log_deviation * scales, by_covariance
        )
    places = np.where(kept, places, 0)
    sizes = np.where(kept, amounts / stacked.amounts[rows[:, None], places], 0.0)
    if by_covariance is not None:
        by_covariance = by_covariance[lines[:, :, None], places[:, :, None], places[:, None]]
        by_covariance *= sizes[:, :, None] * (sizes / scales)[:, None]
    by_log_amount, by_log_deviation = by_log_amount[lines, places], by_log_deviation[lines, places]
    return StackGradient(found, by_floor, by_log_amount * sizes, by_log_deviation * sizes, by_covariance)


def _by_terms(
    block: Block,
    scaled: Scaled,
    rows: Ints,
    payoffs: Payoffs,
    vols: Floats | None,
    differentiate: Callable[[Stack, Ints], StackGradient | None],
    *,
    matrices: bool,
) -> StackGradient:
    """By the block's own columns, in price units. An option that is decided is a swap, or nothing."""
    piece, amounts = scaled.piece(np.arange(len(rows)), rows, payoffs, vols), block.columns.amounts[rows]
    undecided = places_of(piece.undecided)
    own = differentiate(piece.rows, undecided) if piece.rows else None
    own = own and _by_columns(own, scaled.rows, rows[undecided], amounts[undecided])
    if own and len(undecided) == len(rows):
        return own
    by_floor, found = exercised(payoffs, piece.means)
    found &= ~piece.undecided & (piece.scales > 0)  # where all has cancelled, a move need not
    by_covariance = np.zeros((*amounts.shape, block.width)) if matrices else None
    gradient = StackGradient(
        found, by_floor, by_floor[:, None] * amounts, np.zeros(amounts.shape), by_covariance
    )
    for whole, part in zip(gradient, own or (), strict=False):
        if whole is not None:
            whole[undecided] = part
    return gradient


def _by_drivers(block: Block, gradient: StackGradient, covariances: Floats) -> _CovarianceGradient:
    """From the prices' columns to the drivers'. `covariances` are each cell's, if there is a matrix."""
    by_log_deviation, by_covariance = gradient.by_log_deviation, gradient.by_covariance
    if block.converted_daily:
        assert by_covariance is not None
        by_covariance = np.tile(by_covariance, (1, 2, 2))
        return _CovarianceGradient(2 * np.einsum("cij,cij->ci", by_covariance, covariances), by_covariance)
    if block.has_rate:
        by_log_deviation = np.pad(by_log_deviation, [(0, 0), (0, block.width)])
        if by_covariance is not None:
            by_covariance = np.pad(by_covariance, [(0, 0), (0, block.width), (0, block.width)])
    return _CovarianceGradient(by_log_deviation, by_covariance)


class _BlockGradients:
    """Of the options on one block of a law."""

    def __init__(
        self,
        block: Block,
        at_the_money: AtTheMoney,
        models: Sequence[Dynamics[Any]],
        fixings: Fixings,
        *,
        correlations: bool,
    ) -> None:
        self._block, self._exact, self._readings = block, at_the_money.block, at_the_money.readings
        self._at_the_money, self._models, self._fixings = at_the_money, models, fixings
        self._covariances = block.driver_covariances()
        self._correlations = correlations and len(models) > 1
        stepped = any(driver.stepped for driver in block.drivers)
        scalable = not any_of(np.isnan(at_the_money.vols))
        self.matrices = stepped or block.converted_daily or self._correlations or not scalable

    def _at_strikes(
        self, rows: Ints, payoffs: Payoffs, differentiate: Callable[[Stack, Ints], StackGradient | None]
    ) -> tuple[StackGradient, _CovarianceGradient]:
        """With every smile read at the cell's own strike."""
        block, readings = self._exact, self._readings
        log_moneyness = readings.log_moneyness(rows, payoffs.strikes) if readings else None
        scaled, covariances, vols = self._at_the_money.scaled, self._covariances, None
        if self.matrices:
            block = block.take(rows)
            covariances = block.driver_covariances(self._by_column(rows, log_moneyness))
            scaled = Scaled.of(block, stack_rows(block, covariances, np.zeros_like(block.columns.months))[0])
            rows = np.arange(len(rows))
        elif readings:
            vols = readings.vols(rows, payoffs.strikes) / self._at_the_money.vols[rows]
        gradient = _by_terms(block, scaled, rows, payoffs, vols, differentiate, matrices=self.matrices)
        # A price that does not move is at the edge of what is valid, where only differences will do.
        variances = covariances.diagonal(axis1=1, axis2=2)
        times = np.hstack([terms.times for terms in block.driver_terms()])
        gradient.found[any_in_row((times > 0) & ~(variances > NO_VARIANCE))[rows]] = False
        if vols is not None:
            gradient.found[any_in_row(~(vols > 0))] = False
        return gradient, _by_drivers(block, gradient, covariances)._replace(log_moneyness=log_moneyness)

    def _by_column(self, rows: Ints, log_moneyness: Floats | None) -> Floats | None:
        if self._readings is None or log_moneyness is None:
            return None
        return np.take_along_axis(log_moneyness, self._readings.groups[rows], axis=1)

    def _driver_gradient(self, driver_id: int, rows: Ints, gradient: _CovarianceGradient) -> DriverGradient:
        block, readings = self._block, self._readings
        span, terms = block.spans[driver_id], block.driver_terms()[driver_id]
        by_log_deviation = gradient.by_log_deviation[:, span]
        if readings and block.drivers[driver_id].smiles:
            groups = readings.groups_of(block, driver_id)
            months = readings.months[rows, groups]
            by_log_deviation = readings.group_totals(rows, gradient.by_log_deviation)[:, groups]
            logs = np.zeros(months.shape)
            if gradient.log_moneyness is not None:
                logs = gradient.log_moneyness[:, groups]
        else:
            months = terms.months[rows]
            logs = np.zeros(months.shape)
        if not (block.drivers[driver_id].stepped and len(block.drivers) == 1):
            return DriverGradient(months, logs, by_log_deviation)
        assert gradient.by_covariance is not None
        covariances = block.take(rows).driver_covariances(self._by_column(rows, gradient.log_moneyness))
        return DriverGradient(
            months, logs, by_log_deviation, terms.times[rows], gradient.by_covariance * covariances
        )

    def _through_models(self, rows: Ints, gradient: _CovarianceGradient) -> list[ModelGradient | None]:
        return [
            model.pull_back(self._driver_gradient(driver_id, rows, gradient))
            for driver_id, model in enumerate(self._models)
        ]

    def _by_correlation(self, rows: Ints, gradient: _CovarianceGradient) -> dict[tuple[str, str], Floats]:
        block = self._block.take(rows)
        terms = block.driver_terms(self._by_column(rows, gradient.log_moneyness))
        assert gradient.by_covariance is not None
        shares = gradient.by_covariance * covariances_of(
            block.drivers, terms, np.ones_like(block.correlations)
        )
        by_pair = {}
        for (first, rows_span), (second, columns_span) in combinations(
            zip(block.names, block.spans, strict=True), 2
        ):
            by_pair[min(first, second), max(first, second)] = 2 * shares[:, rows_span, columns_span].sum(
                axis=(1, 2)
            )
        return by_pair

    def _add_quanto(self, rows: Ints, by_log_amount: Floats, gradient: _CovarianceGradient) -> None:
        """A quanto's mean is lowered by its covariance with the rate, at the money."""
        width = self._block.width
        shared = self._covariances.diagonal(width, axis1=1, axis2=2)[rows]
        gradient.by_log_deviation[:] -= np.tile(by_log_amount * shared, 2)
        if gradient.by_covariance is not None:
            prices = np.arange(width)
            gradient.by_covariance[:, prices, prices + width] -= by_log_amount / 2
            gradient.by_covariance[:, prices + width, prices] -= by_log_amount / 2

    def _by_reading(
        self, readings: Readings, rows: Ints, parts: Sequence[ModelGradient | None]
    ) -> Floats | None:
        """(cells, groups) by the log moneyness at which each is read. None if some smile cannot say."""
        by_reading = np.zeros((len(rows), readings.months.shape[1]))
        for driver_id, (driver, part) in enumerate(zip(self._block.drivers, parts, strict=True)):
            if driver.smiles:
                if part is None:
                    return None
                by_reading[:, readings.groups_of(self._block, driver_id)] = part.by_log_moneyness()
        return by_reading

    def gradient(
        self, cells: Ints, rows: Ints, payoffs: Payoffs, differentiate: Differentiate
    ) -> Gradient | None:
        """Of these cells of the payoffs, which are on these of the block's rows."""
        block, readings, own = self._block, self._readings, payoffs.select(cells)
        by_terms, at_strikes = self._at_strikes(
            rows, own, lambda stack, undecided: differentiate(stack, cells[undecided], self.matrices)
        )
        if not any_of(by_terms.found):
            return None
        by_floor, by_log_amount = by_terms.by_floor, by_terms.by_log_amount
        quanto = block.has_rate and not block.converted_daily
        if quanto and not readings:
            self._add_quanto(rows, by_log_amount, at_strikes)
        stages, parts = [at_strikes], [self._through_models(rows, at_strikes)]
        if readings:
            by_reading = self._by_reading(readings, rows, parts[0])
            if by_reading is None:
                return None
            rule = readings.pull_back(
                block, self._covariances, rows, own.strikes, by_reading, matrices=self.matrices
            )
            at_the_money = _CovarianceGradient(rule.by_log_deviation, rule.by_covariance)
            if quanto:
                self._add_quanto(rows, by_log_amount, at_the_money)
            by_floor = by_floor + rule.by_forward
            by_log_amount = by_log_amount + rule.by_log_amount
            stages.append(at_the_money)
            parts.append(self._through_models(rows, at_the_money))

        models: dict[str, list[ModelGradient] | None] = {}
        for name, by_stage in zip(block.names, zip(*parts, strict=True), strict=True):
            models[name] = None if None in by_stage else list(by_stage)
        by_correlation = None
        if self._correlations:
            first, *others = (self._by_correlation(rows, stage) for stage in stages)
            by_correlation = {pair: sum((other[pair] for other in others), x) for pair, x in first.items()}
        by_log_price = Entries(block.columns.terms[rows], by_log_amount)
        by_price, by_rate = by_prices(self._fixings, own.rows, by_floor, by_log_price)
        return Gradient(
            cells=cells,
            found=by_terms.found,
            by_price=by_price,
            by_rate=by_rate,
            models=models,
            by_correlation=by_correlation,
        )


def _is_lognormal_sum(block: Block) -> bool:
    lognormal = all(driver.process == "lognormal" for driver in block.drivers)
    return lognormal and not (block.products or block.gains.size)


def joint_gradients(
    law: JointLaw,
    fixings: Fixings,
    models: Sequence[Dynamics[Any]],
    payoffs: Payoffs,
    differentiate: Differentiate,
    *,
    correlations: bool,
) -> Iterator[Gradient]:
    """Of those cells that are on arithmetic sums of lognormal prices, or of mapped ones, in bounded pieces.

    Args:
        models: Of the underlyings and any exchange rate.
        correlations: Whether the derivatives by those are wanted.
    """
    by_name = {model.name: model for model in models}
    for block_id, cells, rows in law.by_block(payoffs):
        if block_id < 0:
            if fixings.sums.powers is None and not fixings.sums.rate_averaged:
                own = payoffs.select(cells)
                by_floor, found = exercised(own, law.forwards[own.rows])
                by_price, by_rate = by_prices(fixings, own.rows, by_floor, None)
                yield Gradient(
                    cells=cells, found=found, by_price=by_price, by_rate=by_rate, by_correlation={}
                )
            continue
        block = law.block(block_id)
        own_models = [by_name[name] for name in block.names]
        if block.mapped:
            from gpu_asian.dynamics.mapped_gradients import mapped_gradients  # others need not wait for it

            options = cells, rows, payoffs
            yield from mapped_gradients(
                law.at_the_money(block_id), own_models, fixings, options, differentiate
            )
        if not _is_lognormal_sum(block):
            continue
        gradients = _BlockGradients(
            block, law.at_the_money(block_id), own_models, fixings, correlations=correlations
        )
        columns = block.spans[-1].stop
        length = max(STACK_ENTRIES // (columns**2 if gradients.matrices else columns), 1)
        for start in range(0, len(cells), length):
            pause()
            run = slice(start, start + length)
            gradient = gradients.gradient(cells[run], rows[run], payoffs, differentiate)
            if gradient:
                yield gradient
