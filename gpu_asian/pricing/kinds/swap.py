"""Swaps and futures, which are worth the mean of what they are on, less the strike."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from gpu_asian.base.arrays import Ints
from gpu_asian.base.budgets import Cost
from gpu_asian.contracts.average import Average, month_average
from gpu_asian.contracts.kinds import Future, Swap
from gpu_asian.dynamics.certain import CertainLaw
from gpu_asian.dynamics.gradients import Gradient
from gpu_asian.dynamics.price_gradients import linear_terms
from gpu_asian.errors import InputError
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.forwards import Contracts
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import Market, listing_for
from gpu_asian.methods.interface import Run
from gpu_asian.methods.laws import Law
from gpu_asian.methods.settings import Auto
from gpu_asian.plan.layouts import Layout, Periods
from gpu_asian.plan.payments import Settlement
from gpu_asian.plan.positions import Position, legs_of
from gpu_asian.plan.strips import Strip
from gpu_asian.pricing.kinds.interface import ContractT, Kind
from gpu_asian.pricing.kinds.replication import Replication
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.valuation import cost_of_options
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Batch, Setup, Values


class MeanKind(Kind[Swap]):
    """Each cell pays its row less its strike."""


class _ModelledMean(MeanKind):
    """A converted sum, whose mean depends on a covariance. Its law has that exactly, but for Heston's."""

    row_by_row = True

    def value(self, resolved: Resolved, payoffs: Payoffs, run: Run, setup: Setup | None) -> Values:
        if any(traits.quanto for traits in resolved.law.traits):
            return _VALUED_MEAN.value(resolved, payoffs, run, setup)
        count = len(payoffs)
        forwards = resolved.law.forwards[payoffs.rows]
        return Values(
            values=forwards - payoffs.strikes,
            errors=np.zeros(count),
            forwards=forwards,
            paths=np.zeros(count, dtype=np.int64),
            batches=[Batch("closed_form", np.arange(count))],
        )


class _SumOfForwards(_ModelledMean):
    """An arithmetic sum in its own currency, which needs no model and no correlation."""

    modelled = False
    has_gradient = True

    def law(self, fixings: Fixings, quotes: Quotes, rows: Ints | None, like: Law | None) -> Law:
        return CertainLaw(fixings)

    def gradients(
        self, resolved: Resolved, payoffs: Payoffs, run: Run, batches: Sequence[Batch], *, correlations: bool
    ) -> Iterable[Gradient]:
        sums, ones = resolved.fixings.sums, np.ones(len(payoffs))
        by_price = linear_terms(resolved.fixings, payoffs.rows, ones, (sums.times >= 0) & (sums.weights != 0))
        return [Gradient(cells=np.arange(len(payoffs)), found=ones > 0, by_price=by_price)]


class _ValuedMean(MeanKind):
    """A geometric average, or one converted at all times. Its mean is a strike, plus a call less a put."""

    charges_itself = True

    @staticmethod
    def _parity(resolved: Resolved, payoffs: Payoffs) -> Replication:
        strikes = np.tile(resolved.law.forwards[payoffs.rows, None], 2)
        return Replication(strikes=strikes, calls=np.tile([True, False], (len(payoffs), 1)))

    @staticmethod
    def _best(run: Run) -> Run:
        return run if run.settings.kind == "monte_carlo" else run._replace(settings=Auto(), tolerance=None)

    def value(self, resolved: Resolved, payoffs: Payoffs, run: Run, setup: Setup | None) -> Values:
        parity = setup if isinstance(setup, Replication) else self._parity(resolved, payoffs)
        options = parity.value(resolved, payoffs.rows, self._best(run))
        signs = np.array([1.0, -1.0])
        means = parity.strikes[:, 0] + parity.by_cell(options.values) @ signs
        errors = parity.by_cell(options.errors).sum(axis=1)
        values = parity.cells(options, means - payoffs.strikes, errors, parity.noise(options, signs))
        return replace(values, forwards=means)

    def cost(self, resolved: Resolved, payoffs: Payoffs, run: Run) -> Cost:
        options = self._parity(resolved, payoffs).options(payoffs.rows)
        return cost_of_options(resolved, options, self._best(run))


_SUM_OF_FORWARDS = _SumOfForwards()
_MODELLED_MEAN = _ModelledMean()
_VALUED_MEAN = _ValuedMean()


class SwapKind(Kind[ContractT]):
    """Each period goes to the least that can find its mean, whatever method is asked for."""

    def valuer(self, position: Position) -> Hashable:
        geometric = any(average.mean == "geometric" for average in position.averages)
        if geometric or (position.fx and any(average.continuous for average in position.averages)):
            return _VALUED_MEAN
        return _MODELLED_MEAN if position.fx else _SUM_OF_FORWARDS


class FutureKind(SwapKind[Future]):
    """A swap on the contract's final settlement, which is margined."""

    def strip(self, market: Market, contract: Future) -> Strip:
        names = [name for name, _ in legs_of(market, contract)]
        month = np.array([contract.contract], dtype="datetime64[M]")
        last_days, on_index = [], []
        for name in names:
            listing = listing_for(market, name)
            if listing is None:
                problem = f"{name} is no listed product, so nothing says when its contracts expire"
                cure = f"Give market.underlyings.{name} a product, or write the trade as a swap."
                raise InputError("contract", problem, cure)
            last_days.append(listing.last_trading_days(month)[0].item())
            on_index.append(listing.terms.averages == "index")
        if all(on_index):  # such a future settles at its own month's average
            return Strip([month_average(contract.contract)], fields=("contract",))
        by_contract = all(isinstance(market.underlyings[name].forward, Contracts) for name in names)
        settlement = Average(dates=(min(last_days),), contract=contract.contract if by_contract else None)
        return Strip([settlement], fields=("contract",))

    def lay_out(self, market: Market, contract: Future, periods: Periods) -> Layout:
        return Layout(periods.positions, settlement=Settlement(margined=True))
