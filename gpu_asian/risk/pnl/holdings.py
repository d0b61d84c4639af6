"""The options that a book or a grid holds, resolved once and then valued in any market."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gpu_asian.backends.interface import Backend, Progress, no_progress
from gpu_asian.base.arrays import Flags, Floats, Ints, any_of, places_of
from gpu_asian.base.pauses import pause
from gpu_asian.base.validation import shown
from gpu_asian.contracts.average import label_of
from gpu_asian.contracts.kinds import AnyTrade
from gpu_asian.contracts.structure import Structure
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.settings import Auto, Settings
from gpu_asian.models.surface import Sticky
from gpu_asian.plan.compiling import Plan, compile_plan, plan_of_options
from gpu_asian.plan.options import OptionTable, options_of
from gpu_asian.pricing.grids import PreparedGrid
from gpu_asian.pricing.kinds.registry import kind_of
from gpu_asian.pricing.portfolio import Portfolio
from gpu_asian.pricing.requests import GridRequest
from gpu_asian.pricing.solving import with_strikes_solved
from gpu_asian.pricing.stickiness import Stickiness, stickiness
from gpu_asian.pricing.strikes import with_strikes_set
from gpu_asian.pricing.trades import notes_by_option, notes_of_terms
from gpu_asian.tables.notes import Note, texts_of


def trades_of_grid(request: GridRequest) -> dict[int, Trade]:
    """One unit of each option, row by row, with the row's label as its id."""
    grid = PreparedGrid.of(request)
    terms = {name: getattr(request, name) for name in ("underlying", "legs", "fx", "option")}
    trades: list[Trade] = []
    for average, row in zip(grid.averages, grid.strikes.tolist(), strict=True):
        first = Trade(id=label_of(average), average=average, strike=row[0], **terms)
        trades += [first.model_copy(update={"strike": strike}) for strike in row]
        pause()
    return dict(enumerate(trades))


@dataclass(frozen=True, slots=True, kw_only=True)
class Worth:
    """One unit of each option in one market. Each array is (options,), and NaN where it was not found.

    Attributes:
        values: Present values; for an option that has paid, its payoff.
        payments: In years from the market's date.
    """

    values: Floats
    errors: Floats
    payments: Floats
    faults: dict[int, InputError] = field(default_factory=dict)
    notes: dict[int, tuple[Note, ...]] = field(default_factory=dict)

    @property
    def paid(self) -> Flags:
        """Whether each paid before the market's date."""
        return self.payments < 0


@dataclass(frozen=True, slots=True, kw_only=True)
class Holdings:
    """A trade is one option, and a strip has one for each month.

    Attributes:
        market: The request's own, against which the trades' terms are read and judged.
        count: Of the trades in the request, sound or not.
    """

    market: Market
    trades: Mapping[int, AnyTrade]
    count: int
    options: OptionTable
    method: Auto | Settings
    backend: Backend
    gridded: bool
    sticky: Sticky | None = None

    @classmethod
    def of(
        cls,
        market: Market,
        trades: Mapping[int, AnyTrade],
        method: Auto | Settings,
        backend: Backend,
        *,
        count: int,
        gridded: bool,
        sticky: Sticky | None = None,
    ) -> Self:
        """Names and lot sizes are read in this market, and any strikes that are no numbers are set in it."""
        options = options_of(market, trades, kind_of)
        if any_of(np.isnan(options.strikes)):
            portfolio = Portfolio(plan_of_options(market, options), market, method)
            options = with_strikes_set(options, market, portfolio)
            if options.unsolved:
                options = with_strikes_solved(options, portfolio, backend, no_progress)
        return cls(
            market=market,
            trades=trades,
            count=count,
            options=options,
            method=method,
            backend=backend,
            gridded=gridded,
            sticky=sticky,
        )

    def stickiness(self, market: Market, names: Collection[str] | None = None) -> Stickiness:
        """Of this market's smiles: those of these underlyings, or else of all that are held."""
        if names is None:
            names = [name for position in self.options.positions for name in position.names()]
        return stickiness(market, names, self.sticky)

    @property
    def owners(self) -> Ints:
        """(options,) each one's trade."""
        return self.options.trade_ids

    def sizes(self, live: Flags) -> Floats:
        """(options,) the units held. A grid's strip is the mean of its months that are live."""
        if not self.gridded:
            return self.options.quantities
        return 1 / np.maximum(self.totals(live.astype(np.float64)), 1)[self.owners]

    def totals(self, figures: Floats) -> Floats:
        """(trades,) from a figure for each option."""
        return self.options.totals(figures, self.count)

    def strike_of(self, trade_id: int) -> float | None:
        """As a result reports it."""
        given = getattr(self.trades[trade_id], "strike", None)
        is_structure = isinstance(self.trades[trade_id], Structure)
        return given if isinstance(given, float) and not is_structure else self.options.strike_of(trade_id)

    def faults(self, worth: Worth, some: Flags) -> dict[int, InputError]:
        """By trade, the first fault among these options."""
        found = sorted(worth.faults.items(), reverse=True)
        located = self.options.located
        return {int(self.owners[option]): located(option, fault) for option, fault in found if some[option]}

    def warnings(self, worth: Worth) -> dict[int, list[str]]:
        """By trade."""
        notes = defaultdict[int, list[Note]](list)
        for option, own in worth.notes.items():
            notes[int(self.owners[option])] += own
        return {trade_id: texts_of(own) for trade_id, own in notes.items()}

    def _lacking(self, market: Market, options: Ints) -> dict[int, InputError]:
        """The faults of those of these options that need an underlying which the market does not have."""
        faults: dict[int, InputError] = {}
        for position_id, position in enumerate(self.options.positions):
            lacking = [name for name in position.names() if name not in market.underlyings]
            if lacking:
                fault = InputError(
                    "market.underlyings", f"it has no {shown(lacking[0])}", "Add it.", "unknown_underlying"
                )
                faults |= dict.fromkeys(
                    options[self.options.position_ids[options] == position_id].tolist(), fault
                )
        return faults

    def plan(self, market: Market, options: Ints) -> Plan:
        """Of these options, on the market's date."""
        table = self.options
        settlements = {
            i: table.settlements[option]
            for i, option in enumerate(options.tolist())
            if option in table.settlements
        }
        claims = table.claims and table.claims.select(options)
        return compile_plan(market, table.positions, table.position_ids[options], settlements, claims)

    def worth(self, market: Market, wanted: Flags, progress: Progress, *, payoffs: bool = True) -> Worth:
        """Of the wanted options. Without `payoffs`, those that have paid get only their payment's time."""
        table, faults = self.options, self._lacking(market, places_of(wanted))
        options = np.setdiff1d(places_of(wanted), list(faults))
        numbers = dict(enumerate(options.tolist()))
        plan = self.plan(market, options)
        portfolio = Portfolio(plan, market, self.method)
        valued = (payoffs | ~(plan.payments < 0)) & ~np.isnan(table.strikes[options])
        priced = portfolio.value(
            table.strikes[options, None],
            table.calls[options],
            self.backend,
            progress,
            whole_rows=self.gridded,
            wanted=valued,
        ).values
        values, errors, payments = np.full((3, len(self.owners)), np.nan)
        values[options], errors[options], payments[options] = priced.or_nan(), priced.errors, plan.payments
        faults |= {numbers[i]: fault for i, fault in priced.faults.items()}
        if market is self.market:
            priced = priced.with_notes(notes_of_terms(table, portfolio, options))
        notes = {
            numbers[i]: own
            for i, own in enumerate(notes_by_option(portfolio.assumptions, priced))
            if own and valued[i]
        }
        return Worth(values=values, errors=errors, payments=payments, faults=faults, notes=notes)
