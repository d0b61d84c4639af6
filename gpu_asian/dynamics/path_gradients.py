"""Takes the gradient of simulated paths back from a `PathLaw` to its fixings and its models."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, any_of, places_of
from gpu_asian.dynamics.gradients import DriverGradient, Entries, Gradient, ModelGradient
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.gradients import ESTIMATES
from gpu_asian.methods.paths.gradients import PathGradient
from gpu_asian.methods.paths.law import Drivers, PathLaw


@dataclass(frozen=True)
class PathPullBack:
    """For the law that `path_law` gave from these fixings."""

    fixings: Fixings
    quotes: Quotes
    law: PathLaw

    @cached_property
    def _is_rate(self) -> Flags:
        """(entries,) of those ahead."""
        is_rate: Flags = self.law.ahead.sets_rate | (self.law.ahead.rate_weights != 0)
        return is_rate

    @cached_property
    def _owners(self) -> Ints:
        """(entries,) the underlying of each price, and -1 for a rate."""
        sums = self.fixings.sums
        return np.where(self._is_rate, -1, sums.leg_underlyings[sums.schedule.rows[self.law.ahead.terms]])

    def _process(self, dynamics: Dynamics[Any]) -> str:
        motion = self.law.motion
        return dynamics.driver().process if isinstance(motion, Drivers) else motion.process

    def todays_entries(self) -> Ints:
        """Those that are known, and yet move with a forward or a rate that is still to be published."""
        known, sums = self.law.known, self.fixings.sums
        moving = ~self.fixings.known[known.terms]
        if sums.exchange_rate is not None and sums.converted_daily:
            market = self.quotes.market
            moving |= market.valuation_date not in market.underlyings[sums.exchange_rate].fixings
        return places_of(moving & (known.times == 0))

    def applies(self) -> bool:
        """Whether the market reaches the paths only through what a `PathGradient` has."""
        law, sums = self.law, self.fixings.sums
        if any_of(law.known.times > 0) or (law.rate_averaged and self.todays_entries().size):
            return False
        models = [dynamics_of(self.quotes, name) for name in sums.underlyings]
        processes = {self._process(model) for model in models}
        if sums.exchange_rate is not None:
            models.append(dynamics_of(self.quotes, sums.exchange_rate))
            if self._process(models[-1]) != "lognormal" or not processes <= {"lognormal", "mapped"}:
                return False
        return not any(model.forwards_shape_paths() for model in models)

    def keys(self) -> Ints:
        """As `groups_of` takes them. A conversion gives each price a drift of its own."""
        ahead, sums, motion = self.law.ahead, self.fixings.sums, self.law.motion
        if sums.exchange_rate is not None:
            return np.arange(len(ahead))
        contracts = sums.contracts[ahead.terms]
        by_contract = np.array([self.quotes.forward(name).futures is not None for name in sums.underlyings])
        between_contracts = by_contract[self._owners] & np.isnat(contracts)
        columns = [
            sums.schedule.rows[ahead.terms],
            contracts.view(np.int64),
            sums.vol_months()[ahead.terms],
            ahead.prices,
            ahead.exposures,
            np.sign(ahead.weights),
            np.where(between_contracts, np.arange(len(ahead)), -1),
        ]
        if isinstance(motion, Drivers):
            columns.append(motion.map_ids)
        order = np.lexsort(columns)
        changes = np.any([column[order][1:] != column[order][:-1] for column in columns], axis=0)
        keys = np.empty(len(ahead), dtype=np.int64)
        keys[order] = np.append(0, changes.cumsum())
        return keys

    def _by_driver(
        self, dynamics: Dynamics[Any], terms: Ints, by_log_deviation: Floats
    ) -> ModelGradient | None:
        months = np.broadcast_to(self.fixings.sums.vol_months()[terms], by_log_deviation.shape)
        return dynamics.pull_back(DriverGradient(months, np.zeros(months.shape), by_log_deviation))

    def _by_maps(self, dynamics: Dynamics[Any], entries: Ints, by_weight: Floats) -> ModelGradient | None:
        from gpu_asian.dynamics.markov_functional import (
            MarkovDynamics,
        )  # other models need not wait for these
        from gpu_asian.dynamics.markov_gradients import MapEntries

        motion, sums = self.law.motion, self.fixings.sums
        assert isinstance(motion, Drivers)
        if not isinstance(dynamics, MarkovDynamics):
            return None
        map_ids, firsts = np.unique(motion.map_ids[entries], return_index=True)
        terms = self.law.ahead.terms[entries[firsts]]
        slots = np.broadcast_to(np.arange(len(terms)), (len(by_weight), len(terms)))
        months, maturities = sums.vol_months()[terms], sums.maturities[terms]
        return dynamics.map_gradient(MapEntries(months, maturities, slots, by_weight[:, map_ids]))

    def _through_rate(self, name: str, by_paths: PathGradient) -> ModelGradient | None:
        """Its volatility also scales the drift that it gives each price."""
        motion, entries = self.law.motion, by_paths.entries
        assert isinstance(motion, Drivers)
        by_drift = by_paths.by_drift * motion.drifts[entries]
        by_log_deviation = np.where(self._is_rate[entries], by_paths.by_log_deviation, by_drift)
        return self._by_driver(
            dynamics_of(self.quotes, name), self.law.ahead.terms[entries], by_log_deviation
        )

    def gradient(self, by_paths: PathGradient, cells: Ints, by_todays_price: Floats) -> Gradient | None:
        """None if a model's maps cannot be taken further.

        Args:
            by_paths: With the lines of each of these cells in turn.
            by_todays_price: (lines, any) by the converted price of each of `todays_entries`.
        """
        fixings, sums, ahead = self.fixings, self.fixings.sums, self.law.ahead
        entries = by_paths.entries
        terms, owners = ahead.terms[entries], self._owners[entries]
        by_price = np.zeros(by_paths.by_log_level.shape)
        parts: dict[str, ModelGradient | None] = {}
        for owner in np.unique(owners[owners >= 0]).tolist():
            dynamics, own = dynamics_of(self.quotes, sums.underlyings[owner]), owners == owner
            process = self._process(dynamics)
            if process == "normal":
                by_price[:, own] = by_paths.by_shift[:, own] / ahead.exposures[entries[own]]
            else:
                by_price[:, own] = by_paths.by_log_level[:, own] / fixings.prices[terms[own]]
            part = None
            if process in ("normal", "lognormal"):
                part = self._by_driver(dynamics, terms[own], by_paths.by_log_deviation[:, own])
            elif process == "mapped":
                part = self._by_maps(dynamics, entries[own], by_paths.by_map_weight)
                if part is None:  # its smiles may move with the forwards
                    return None
            parts[dynamics.name] = part
        if sums.exchange_rate is not None:
            parts[sums.exchange_rate] = self._through_rate(sums.exchange_rate, by_paths)

        todays_terms = self.law.known.terms[self.todays_entries()]
        columns = np.broadcast_to(
            np.append(terms, todays_terms), (len(by_price), len(terms) + len(todays_terms))
        )
        by_rate = None
        if fixings.rates is not None:
            by_later_rate = np.where(owners < 0, by_paths.by_log_level / fixings.rates[terms], 0.0)
            by_rate = Entries(
                columns, np.hstack([by_later_rate, by_todays_price * fixings.prices[todays_terms]])
            )
            by_todays_price = by_todays_price * fixings.rates[todays_terms]
        return Gradient(
            cells=cells.repeat(ESTIMATES),
            estimates=np.tile(np.arange(ESTIMATES), len(cells)),
            found=np.ones(len(by_price), dtype=bool),
            by_price=Entries(columns, np.hstack([by_price, by_todays_price])),
            by_rate=by_rate,
            blur=by_paths.blur,
            models={name: None if part is None else [part] for name, part in parts.items()},
        )
