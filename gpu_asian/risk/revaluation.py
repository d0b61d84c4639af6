"""Values the same options in many moved markets, on a plan that is compiled once for each date.

Where it can, a section's rows are repeated for several markets, and one launch values them all. Any other
section, or any market that its models cannot take with others, goes through the same loop by itself.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.backends.interface import Progress, part_of
from gpu_asian.base.arrays import Flags, Ints, distinct, places_of
from gpu_asian.base.pauses import pause
from gpu_asian.base.values import DAYS_A_YEAR
from gpu_asian.dynamics.across.interface import Across
from gpu_asian.dynamics.across.registry import across_markets
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError
from gpu_asian.market.moves import Moves
from gpu_asian.market.quotes import Quotes
from gpu_asian.plan.compiling import Plan, Section
from gpu_asian.plan.tiling import tiled_plan
from gpu_asian.pricing.kinds.interface import kind_in
from gpu_asian.pricing.portfolio import Portfolio
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.trades import notes_by_option
from gpu_asian.risk.moved_markets import MovedMarkets
from gpu_asian.risk.pnl.explaining import ageing_fault
from gpu_asian.risk.pnl.holdings import Holdings, Worth

_ENTRIES_A_LAUNCH = 60_000  # terms and cells, unless one market has more
_FEW_MODELS = 4  # for so many distinct moves of the volatilities, each gets a launch of its own
_DATES_KEPT = 4


class _Launch(NamedTuple):
    """Moves to value together, each underlying's model in them, and the names whose model differs by move."""

    move_ids: Ints
    models: Mapping[str, Dynamics[Any]]
    remodelled: frozenset[str] = frozenset()


class Revaluation:
    """The live options of some holdings, after each of some moves of their market.

    Args:
        rough: Whether `together` may give up a little accuracy for speed: as in `Run`, and by interpolating a
            model that has to be fitted to each market.
        noted: Whether to find each option's warnings in each market.
    """

    def __init__(
        self,
        holdings: Holdings,
        moves: Moves,
        live: Flags,
        *,
        rough: bool = False,
        noted: bool = False,
    ) -> None:
        self._holdings = holdings
        self._moves = moves
        self._options = places_of(live)
        self._rough = rough
        self._noted = noted
        self._plan = holdings.plan(holdings.market, self._options)
        self._markets = lru_cache(_DATES_KEPT)(self._markets_after)
        self._across = lru_cache(_DATES_KEPT * len(holdings.market.underlyings))(self._across_after)

    @cached_property
    def _is_undated(self) -> Flags:
        """For each option, whether its terms would mean another contract on a later date."""
        holdings = self._holdings
        today = holdings.market.valuation_date
        if today is None:
            return np.ones(len(self._options), dtype=bool)
        last_day = today + timedelta(int(self._moves.days.max()))
        trade_ids = [x for x, trade in holdings.trades.items() if ageing_fault(trade, x, last_day)]
        return np.isin(holdings.owners[self._options], trade_ids)

    def _part(self, members: Flags) -> tuple[Ints, Plan]:
        """Some of the options, and their plan today."""
        options = self._options[members]
        return options, self._plan if members.all() else self._holdings.plan(self._holdings.market, options)

    @cached_property
    def _dated(self) -> tuple[Ints, Plan]:
        return self._part(~self._is_undated)

    @cached_property
    def _undated(self) -> tuple[Ints, Plan]:
        return self._part(self._is_undated)

    def _markets_after(self, days: int) -> MovedMarkets:
        options, plan = self._dated if days else (self._options, self._plan)
        return MovedMarkets(self._holdings, options, plan, self._moves, days)

    def _across_after(self, days: int, name: str) -> Across:
        quotes = self._markets(days).quotes
        return across_markets(quotes, name, interpolated=self._rough)

    @property
    def interpolates(self) -> bool:
        """Whether `together` leaves an error that its estimates lack, and that `alone` can measure."""
        names = {name for section in self._plan.sections for name in _modelled_names(section)}
        return any(self._across(0, name).interpolates for name in names)

    def together(self, move_ids: Ints, progress: Progress) -> list[Worth]:
        """For each of these moves. An option that has paid by then is worth what it paid."""
        return self._worths(move_ids, progress, tiled=True)

    def alone(self, move_ids: Ints, progress: Progress) -> list[Worth]:
        """As `together`, with each market built and valued by itself."""
        return self._worths(move_ids, progress, tiled=False)

    def _worths(self, move_ids: Ints, progress: Progress, *, tiled: bool) -> list[Worth]:
        worths = {}
        for move_id in move_ids.tolist():
            values, errors, payments = np.full((3, len(self._holdings.owners)), np.nan)
            worths[move_id] = Worth(values=values, errors=errors, payments=payments)
        days = self._moves.days[move_ids]
        done = 0.0
        for day_count in distinct(days).tolist():
            same_date = move_ids[days == day_count]
            share = len(same_date) / len(move_ids)
            undated_share = (
                share * float(self._is_undated.mean()) if day_count and self._options.size else 0.0
            )
            if undated_share:
                self._aged(day_count, same_date, worths, part_of(progress, done, undated_share))
            if undated_share < share:
                own_progress = part_of(progress, done + undated_share, share - undated_share)
                self._on_date(day_count, same_date, worths, own_progress, tiled=tiled)
            done += share
        return [worths[move_id] for move_id in move_ids.tolist()]

    def _aged(self, days: int, move_ids: Ints, worths: Mapping[int, Worth], progress: Progress) -> None:
        """The undated options keep today's plan, whose times grow shorter as they do for theta."""
        options, plan = self._undated
        plan = replace(plan, payments=plan.payments - days / DAYS_A_YEAR)

        def resolve(section: Section, quotes: Quotes) -> Resolved:
            return Resolved.of(section, quotes).aged(days)

        for index, move_id in enumerate(move_ids.tolist()):
            worth = worths[move_id]
            own_progress = part_of(progress, index / len(move_ids), 1 / len(move_ids))
            self._alone(self._markets(0), options, plan, move_id, worth, own_progress, resolve)
            worth.payments[options] = plan.payments
            worth.values[list(worth.faults)] = np.nan

    def _on_date(
        self, days: int, move_ids: Ints, worths: Mapping[int, Worth], progress: Progress, *, tiled: bool
    ) -> None:
        options = self._dated[0] if days else self._options
        try:
            markets = self._markets(days)
        except InputError as fault:
            for move_id in move_ids.tolist():
                worths[move_id].faults.update(dict.fromkeys(options.tolist(), fault))
            return
        plan = markets.plan
        cell_count = max(len(move_ids) * len(options), 1)
        done = 0.0
        left = defaultdict[int, list[Section]](list)
        for section_id, section in enumerate(plan.sections):
            untaken = set(move_ids.tolist())
            for launch in self._launches(markets, section, move_ids) if tiled else ():
                share = len(launch.move_ids) * len(section.options) / cell_count
                self._launch(markets, section_id, launch, worths, part_of(progress, done, share))
                untaken.difference_update(launch.move_ids.tolist())
                done += share
            for move_id in untaken:
                left[move_id].append(section)
        for move_id, sections in sorted(left.items()):
            share = sum(len(section.options) for section in sections) / cell_count
            own_plan = replace(plan, sections=sections)
            self._alone(markets, options, own_plan, move_id, worths[move_id], part_of(progress, done, share))
            done += share
        plan_faults = {int(options[option]): fault for option, fault in plan.faults.items()}
        for move_id in move_ids.tolist():
            worth = worths[move_id]
            worth.payments[options] = plan.payments
            worth.faults.update(plan_faults)
            worth.values[list(worth.faults)] = np.nan
        progress(1.0)

    def _launches(self, markets: MovedMarkets, section: Section, move_ids: Ints) -> Iterator[_Launch]:
        """Those that can be made of these moves, for one section."""
        kind = kind_in(section)
        sums = section.sums
        if sums.continuous or sums.faults or (kind and not kind.row_by_row):
            return
        most_moves = max(_ENTRIES_A_LAUNCH // (len(sums.times) + len(section.options)), 1)
        for run in np.array_split(move_ids, -(-len(move_ids) // most_moves)):
            pause()
            try:
                launches = self._by_models(markets, _modelled_names(section), run)
            except InputError:  # each market says so by itself
                continue
            yield from launches

    def _by_models(self, markets: MovedMarkets, names: Sequence[str], move_ids: Ints) -> list[_Launch]:
        """Sorts moves into those that share each model, or that one stacked model can take."""
        stacked_names = []
        shared_vols = [np.zeros((len(move_ids), 1))]
        for name in names:
            moves = self._moves.of(name, move_ids)
            across = self._across(markets.days, name)
            vols = np.hstack(moves.vols)
            reads_forward = across.reads_forward and moves.prices.moving().any()
            if reads_forward or len(np.unique(vols, axis=0)) > _FEW_MODELS:
                stacked_names.append(name)
            else:
                shared_vols.append(vols)
        group_ids = np.unique(np.hstack(shared_vols), axis=0, return_inverse=True)[1].ravel()
        launches = []
        for group_id in distinct(group_ids).tolist():
            launch = self._stacked(markets.days, stacked_names, move_ids[group_ids == group_id])
            if launch and len(launch.move_ids) > 1:
                shared_names = [name for name in names if name not in stacked_names]
                quotes = markets.with_vols_moved(int(launch.move_ids[0]), shared_names)
                shared = {name: dynamics_of(quotes, name) for name in shared_names}
                launches.append(launch._replace(models={**launch.models, **shared}))
        return launches

    def _stacked(self, days: int, names: Sequence[str], move_ids: Ints) -> _Launch | None:
        """Those of the moves that all of these underlyings' models can take."""
        models: dict[str, Dynamics[Any]] = {}
        for name in names:
            stacked = self._across(days, name).stacked(self._moves.of(name, move_ids))
            if stacked is None:
                return None
            if models and not stacked.taken.all():  # those before it have markets that it lacks
                return self._stacked(days, names, move_ids[stacked.taken])
            move_ids = move_ids[stacked.taken]
            models[name] = stacked.dynamics
        return _Launch(move_ids, models, frozenset(names))

    def _launch(
        self,
        markets: MovedMarkets,
        section_id: int,
        launch: _Launch,
        worths: Mapping[int, Worth],
        progress: Progress,
    ) -> None:
        section = markets.plan.sections[section_id]
        plan = tiled_plan(markets.plan, section, len(launch.move_ids), launch.remodelled)
        quotes = replace(markets.quotes, _built={("model", name): x for name, x in launch.models.items()})

        def resolve(tiled: Section, _: object) -> Resolved:
            return Resolved.on(tiled, quotes, markets.fixings(section_id, launch.move_ids, tiled.sums))

        portfolio = Portfolio(plan, quotes.market, self._holdings.method, resolve=resolve)
        own_worths = [worths[move_id] for move_id in launch.move_ids.tolist()]
        self._value(
            portfolio, markets.options[section.options], None, own_worths, progress, rough=self._rough
        )

    def _alone(
        self,
        markets: MovedMarkets,
        options: Ints,
        plan: Plan,
        move_id: int,
        worth: Worth,
        progress: Progress,
        resolve: Callable[[Section, Quotes], Resolved] = Resolved.of,
    ) -> None:
        pause()
        wanted = np.zeros(len(options), dtype=bool)
        for section in plan.sections:
            wanted[section.options] = True
        try:
            portfolio = Portfolio(plan, markets.market(move_id), self._holdings.method, resolve=resolve)
        except InputError as fault:
            worth.faults.update(dict.fromkeys(options[wanted].tolist(), fault.with_traceback(None)))
        else:
            self._value(portfolio, options, wanted, [worth], progress, rough=False)

    def _value(
        self,
        portfolio: Portfolio,
        options: Ints,
        wanted: Flags | None,
        worths: Sequence[Worth],
        progress: Progress,
        *,
        rough: bool,
    ) -> None:
        """Fills in the worths from a portfolio that has these options once for each. `wanted` is of one."""
        holdings = self._holdings
        cell_options = np.tile(options, len(worths))
        values = portfolio.value(
            holdings.options.strikes[cell_options, None],
            holdings.options.calls[cell_options],
            holdings.backend,
            progress,
            whole_rows=holdings.gridded,
            wanted=wanted,
            rough=rough,
        ).values
        valued = slice(None) if wanted is None else wanted
        prices = values.values.reshape(len(worths), -1)[:, valued]
        errors = values.errors.reshape(len(worths), -1)[:, valued]
        for worth, own_prices, own_errors in zip(worths, prices, errors, strict=True):
            worth.values[options[valued]] = own_prices
            worth.errors[options[valued]] = own_errors
        for cell, fault in values.faults.items():
            worths[cell // len(options)].faults[int(cell_options[cell])] = fault
        for cell, notes in enumerate(notes_by_option(portfolio.assumptions, values) if self._noted else ()):
            if notes:
                worths[cell // len(options)].notes[int(cell_options[cell])] = notes


def _modelled_names(section: Section) -> list[str]:
    """The underlyings, and any exchange rate, whose models the section's law reads."""
    kind = kind_in(section)
    if kind and not kind.modelled:
        return []
    sums = section.sums
    return [*sums.underlyings] if sums.exchange_rate is None else [*sums.underlyings, sums.exchange_rate]
