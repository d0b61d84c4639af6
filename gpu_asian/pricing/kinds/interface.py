"""What the library asks of a kind of contract."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

from gpu_asian.base.arrays import Floats, Ints
from gpu_asian.base.budgets import Cost
from gpu_asian.dynamics.registry import law_of
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.interface import Run
from gpu_asian.methods.laws import Law
from gpu_asian.plan.compiling import Section
from gpu_asian.plan.layouts import Layout, Periods
from gpu_asian.plan.positions import Position
from gpu_asian.plan.strips import Strip, periods_of
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Batch, Setup, Values, gathered

if TYPE_CHECKING:
    from gpu_asian.contracts.kinds import Periodic, Struck
    from gpu_asian.dynamics.gradients import Gradient
    from gpu_asian.pricing.resolved import Resolved

ContractT = TypeVar("ContractT", bound="Struck")


class Kind(Generic[ContractT]):
    """Lays out one type of contract, and values its cells. Its rows are in sections of their own.

    Attributes:
        path_dependent: Whether a period's cell also reads the rows of the periods before it.
        joint: Whether it needs one law for all its fixings. Black's smiles give none, so its sections are
            resolved under `markov_functional`, fitted to them.
        reads_rates: Whether `value` itself discounts, so that its rho needs a difference.
        charges_itself: Whether `value` works through `value_options`, which charges the budget as it goes.
        row_by_row: Whether `value` reads only each cell's own row of the law, and its claim's terms. The rows
            of many markets can then be valued together.
        modelled: Whether its law reads the underlyings' models.
        has_gradient: Whether `gradients` is likely to give one.
    """

    path_dependent = False
    joint = False
    reads_rates = False
    charges_itself = False
    row_by_row = False
    modelled = True
    has_gradient = False

    def strip(self, market: Market, contract: ContractT) -> Strip:
        """The average of each period. Faults, here and in `lay_out`, are relative to the contract."""
        return periods_of(market, cast("Periodic", contract))

    def lay_out(self, market: Market, contract: ContractT, periods: Periods) -> Layout:
        """It may depend on the market's date, its products and the forms of its forwards, but on no quote."""
        return Layout(periods.positions)

    def valuer(self, position: Position) -> Hashable:
        """The kind that values an entry on this position, or None if that is a plain call or put."""
        return self

    def law(self, fixings: Fixings, quotes: Quotes, rows: Ints | None, like: Law | None) -> Law:
        """As `law_of`."""
        return law_of(fixings, quotes, rows, like)

    def forwards(self, resolved: Resolved) -> Floats:
        """For each of the section's options, the mean of what it is on. Relative strikes are set from it."""
        return resolved.law.forwards[resolved.section.rows]

    def value(self, resolved: Resolved, payoffs: Payoffs, run: Run, setup: Setup | None) -> Values:
        """One unit's expected cash flow in each cell's own period, undiscounted.

        The cells may be any of a claim's, at several strikes. One that has paid is worth what it paid. No row
        that they read has a fault. An `InputError` fails them all.

        Args:
            run: Its settings are the request's.
            setup: That of an earlier batch of these cells, to use the same paths or lattice again.
        """
        raise NotImplementedError

    def revalue(self, resolved: Resolved, payoffs: Payoffs, run: Run, batches: Sequence[Batch]) -> Values:
        """After a small move of the market or the strike, as the batches of a first valuation did."""
        parts = [
            (cells, self.value(resolved, payoffs.select(cells), run, setup)) for _, cells, setup in batches
        ]
        return gathered(len(payoffs), parts)

    def gradients(
        self, resolved: Resolved, payoffs: Payoffs, run: Run, batches: Sequence[Batch], *, correlations: bool
    ) -> Iterable[Gradient]:
        """As `option_gradients`. The cells that it leaves out have their Greeks by differences."""
        return ()

    def cost(self, resolved: Resolved, payoffs: Payoffs, run: Run) -> Cost:
        """What `value` will take with no setup, to a factor of about three. This itself must be quick."""
        return Cost()


def kind_in(section: Section) -> Kind[Any] | None:
    """That which values a section's cells. None if they are plain calls and puts."""
    return cast("Kind[Any] | None", section.positions[0].valuer)
