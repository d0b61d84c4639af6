"""The exchange's option on a future: a European option on one price, and any worth of early exercise."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_asian.base.arrays import Flags, Ints, distinct, entries_in
from gpu_asian.base.budgets import Cost, charge
from gpu_asian.contracts.average import Average
from gpu_asian.contracts.kinds import ListedOption
from gpu_asian.contracts.listing import Listing
from gpu_asian.dynamics.american import Americans, premiums_of, tree_cost
from gpu_asian.errors import InputError
from gpu_asian.market.forwards import Contracts
from gpu_asian.market.snapshot import Market, listing_for
from gpu_asian.methods.interface import Run
from gpu_asian.plan.layouts import Layout, Periods
from gpu_asian.plan.payments import Settlement
from gpu_asian.plan.positions import Position, legs_of
from gpu_asian.plan.strips import Strip
from gpu_asian.pricing.kinds.interface import Kind
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.valuation import cost_of_options, revalue_options, value_options
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Batch, Setup, Values


@dataclass(frozen=True, slots=True)
class _OnTrees(Setup):
    """The method that valued the European options, and its own setup."""

    method: str
    european: Setup | None

    def jagged(self) -> Flags | bool:
        return True  # a tree's nodes cross the boundary of exercise

    def select(self, cells: Ints) -> "_OnTrees":
        return _OnTrees(self.method, self.european and self.european.select(cells))


class AmericanKind(Kind[ListedOption]):
    """One that may be exercised on any day, and whose premium is paid at once."""

    reads_rates = True
    charges_itself = True

    def value(self, resolved: Resolved, payoffs: Payoffs, run: Run, setup: Setup | None) -> Values:
        charge(tree_cost(len(payoffs)))
        europeans = value_options(resolved, payoffs.plain(), run)
        return self._with_premiums(resolved, payoffs, europeans, with_errors=True)

    def revalue(self, resolved: Resolved, payoffs: Payoffs, run: Run, batches: Sequence[Batch]) -> Values:
        kept = [Batch(x.method, cells, x.european) for _, cells, x in batches if isinstance(x, _OnTrees)]
        if len(kept) == len(batches):
            europeans = revalue_options(resolved, payoffs.plain(), run, kept)
        else:
            europeans = value_options(resolved, payoffs.plain(), run)
        return self._with_premiums(resolved, payoffs, europeans, with_errors=False)

    def cost(self, resolved: Resolved, payoffs: Payoffs, run: Run) -> Cost:
        return cost_of_options(resolved, payoffs.plain(), run).then(tree_cost(len(payoffs)))

    @staticmethod
    def _with_premiums(
        resolved: Resolved, payoffs: Payoffs, europeans: Values, *, with_errors: bool
    ) -> Values:
        values, errors = europeans.values.copy(), europeans.errors.copy()
        sums, sound = resolved.fixings.sums, europeans.sound_cells()
        for row in distinct(payoffs.rows[sound]).tolist():
            term = int(sums.offsets[row])
            if not sums.ahead[term]:
                continue
            cells = sound[entries_in(payoffs.rows[sound], np.array([row]))]
            options = Americans(term, payoffs.strikes[cells], payoffs.calls[cells], values[cells])
            premiums, doubts = premiums_of(
                options, resolved.fixings, resolved.quotes, resolved.discount_factors, with_errors=with_errors
            )
            values[cells] += premiums
            errors[cells] += doubts
        batches = [
            Batch(method if method == "monte_carlo" else "tree", cells, _OnTrees(method, setup))
            for method, cells, setup in europeans.batches
        ]
        return replace(europeans, values=values, errors=errors, batches=batches)


_AMERICAN = AmericanKind()


def _listing(market: Market, contract: ListedOption) -> tuple[str, Listing]:
    legs = legs_of(market, contract)
    name, weight = legs[0]
    if len(legs) > 1 or weight != 1 or contract.fx:
        field = "fx" if contract.fx else "legs" if contract.legs else "underlying"
        cure = "Write this one as a trade with no kind, whose average is the one day of its expiry."
        raise InputError(field, "a listed option is on one future, in its own currency", cure)
    listing = listing_for(market, name)
    if not (listing and listing.terms.expiry):
        problem = f"{name} is no listed product with a rule for when its options expire"
        cure = f"Give market.underlyings.{name} such a product, or write the trade as an average of one day."
        raise InputError("contract", problem, cure)
    return name, listing


class ListedOptionKind(Kind[ListedOption]):
    """One that is European or margined is a plain call or put."""

    def strip(self, market: Market, contract: ListedOption) -> Strip:
        name, listing = _listing(market, contract)
        expiry = listing.option_expiries(np.array([contract.contract], dtype="datetime64[M]"))[0].item()
        by_contract = isinstance(market.underlyings[name].forward, Contracts)
        price = Average(dates=(expiry,), contract=contract.contract if by_contract else None)
        return Strip([price], fields=("contract",))

    def lay_out(self, market: Market, contract: ListedOption, periods: Periods) -> Layout:
        exercise = contract.exercise or _listing(market, contract)[1].terms.exercise or "american"
        [position] = periods.positions
        settlement = Settlement(listed=True, margined=exercise == "margined")
        return Layout(
            [position._replace(valuer=_AMERICAN if exercise == "american" else None)], settlement=settlement
        )

    def valuer(self, position: Position) -> Hashable:
        return position.valuer
