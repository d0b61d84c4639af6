"""Netting sets that share their underlyings and their currency, and so their paths."""

from collections.abc import Iterator, Sequence
from threading import Lock
from typing import NamedTuple

import numpy as np

from gpu_asian.backends.interface import Progress, part_of
from gpu_asian.base.arrays import Floats
from gpu_asian.base.budgets import Cost
from gpu_asian.market.quotes import Quotes
from gpu_asian.risk.exposure.holdings.book import Book
from gpu_asian.risk.exposure.holdings.interface import CHANNELS, DOUBT, FIRST_FOLD, Calendar
from gpu_asian.risk.exposure.holdings.regression import Regressed
from gpu_asian.risk.exposure.holdings.sorting import Sorter
from gpu_asian.risk.exposure.holdings.tabulated import Tabulated
from gpu_asian.risk.exposure.scenarios.simulation import Paths, Simulation

PIECE_SAMPLES = 2048  # a sample is a path and its antithetic twin
_FEWEST_SAMPLES = 256
_BLOCK_ENTRIES = 2**24
_FITTING_SAMPLES = (
    2**14,
    2**17,
)  # the fewest and the most. Within those, a fit has as many paths as the request
_FITTING_SEED = 0xD1B54A32D192ED03
_PILOT, _RULES, _TRAINING = 1, 2, 3  # streams of paths
# Nanoseconds: for a number that a path holds, a table, and one path of a regression.
_ENTRY_WORK, _TABLE_WORK, _REGRESSION_WORK = 20.0, 3e6, 1000.0
_TABLE_FIXINGS = 20
_TABLE_BYTES, _REGRESSION_BYTES = 500_000, 200_000


class Sampling(NamedTuple):
    """The request's. `samples` is a multiple of the replicates."""

    samples: int
    seed: int
    sobol: bool
    antithetic: bool

    @property
    def paths(self) -> int:
        """With any twins."""
        return self.samples * (2 if self.antithetic else 1)


class Group:
    """Raises `InputError` if the sets' underlyings cannot be simulated together.

    Attributes:
        channels: How many of them its values have.
    """

    def __init__(
        self,
        book: Book,
        trades_by_set: Sequence[Sequence[int]],
        calendar: Calendar,
        quotes: Quotes,
        sampling: Sampling,
    ) -> None:
        sorter = Sorter(book, trades_by_set, calendar)
        self.simulation = Simulation(sorter.rows, sorter.stops, quotes)
        self._sampling = sampling
        self._holdings = sorter.holdings(self.simulation)
        self._regressed = [holding for holding in self._holdings if isinstance(holding, Regressed)]
        self._tabulated = [holding for holding in self._holdings if isinstance(holding, Tabulated)]
        self.channels = CHANNELS if self._regressed else FIRST_FOLD
        self._shape = len(calendar.horizons), self.channels, len(trades_by_set)
        self._entries = self.simulation.entries() + int(np.prod(self._shape))
        self._block = PIECE_SAMPLES
        while self._block > _FEWEST_SAMPLES and 2 * self._block * self._entries > _BLOCK_ENTRIES:
            self._block //= 2
        self._fitting_samples = int(np.clip(sampling.samples, *_FITTING_SAMPLES))
        self._is_ready = False
        self._lock = Lock()

    def preparation_cost(self) -> Cost:
        """Of `prepare`."""
        tables, begun = 0.0, 0
        for holding in self._tabulated:
            for horizon, time in holding.live_horizons():
                live = np.unique(holding.cells.rows[holding.cells.factors[horizon] > 0]).tolist()
                rows = [self.simulation.rows[row] for row in live]
                fixings_left = np.array([np.count_nonzero(row.times > time) for row in rows])
                tables += np.maximum(fixings_left / _TABLE_FIXINGS, 1.0).sum()
                begun += sum(row.times.min() <= time < row.end for row in rows)
        fitting_paths = 2 * (self._fitting_samples + self._block) * bool(self._regressed)
        work = _TABLE_WORK * tables + fitting_paths * self._path_work()
        return Cost(
            work, _TABLE_BYTES * begun + _REGRESSION_BYTES * self._regression_count() + self._block_bytes()
        )

    def _regression_count(self) -> int:
        return sum(len(list(holding.live_horizons())) for holding in self._regressed)

    def _path_work(self) -> float:
        return (
            _ENTRY_WORK * (self._entries + self.simulation.work())
            + _REGRESSION_WORK * self._regression_count()
        )

    def _block_bytes(self) -> float:
        return 16.0 * self._block * self._entries

    def sample_work(self) -> float:
        """In nanoseconds, of `values`."""
        return 2 * self._path_work()

    def _blocks(self, samples: range, seed: int) -> Iterator[Paths]:
        for first in range(samples.start, samples.stop, self._block):
            block = range(first, min(first + self._block, samples.stop))
            yield self.simulation.paths(block, seed, sobol=self._sampling.sobol)

    def _fitting_blocks(self, stream: int, samples: int) -> Iterator[Paths]:
        """Each stream's paths are independent of the others', and of those that are valued."""
        return self._blocks(range(samples), (self._sampling.seed + stream * _FITTING_SEED) % 2**64)

    def prepare(self, progress: Progress) -> None:
        """Makes the tables and the fits, unless that has been done. They depend on the request alone."""
        with self._lock:  # a worker's threads share one calculation
            if not self._is_ready:
                self._prepare(progress)
                self._is_ready = True

    def _prepare(self, progress: Progress) -> None:
        tables = [(holding, horizon) for holding in self._tabulated for horizon, _ in holding.live_horizons()]
        table_share = 0.2 if self._regressed else 1.0
        for done, (holding, horizon) in enumerate(tables, 1):
            holding.tabulate(horizon)
            progress(table_share * done / len(tables))
        if self._regressed:
            self._fit(part_of(progress, table_share, 1 - table_share))

    def _fit(self, progress: Progress) -> None:
        pilot = next(self._fitting_blocks(_PILOT, self._block))
        for holding in self._regressed:
            holding.learn(lambda: self._fitting_blocks(_RULES, _FITTING_SAMPLES[1]))
            holding.pilot(pilot)
        del pilot
        done = 0
        for paths in self._fitting_blocks(_TRAINING, self._fitting_samples):
            for holding in self._regressed:
                holding.train(paths)
            done += paths.count // 2
            progress(done / self._fitting_samples)
        for holding in self._regressed:
            holding.solve()

    def values(self, samples: range) -> tuple[Floats, np.ndarray[tuple[int, ...], np.dtype[np.float32]]]:
        """(horizons, sets, paths) and (horizons, other channels, sets, paths), with twins after samples."""
        horizons, channels, sets = self._shape
        twins = 2 if self._sampling.antithetic else 1
        values = np.empty((horizons, sets, twins, len(samples)))
        changes = np.empty((horizons, channels - 1, sets, twins, len(samples)), np.float32)
        done = 0
        for paths in self._blocks(samples, self._sampling.seed):
            block = np.zeros((*self._shape, paths.count))
            for holding in self._holdings:
                holding.add(paths, block)
                if self.simulation.doubts.any():
                    block[:, DOUBT, holding.cells.sets] += holding.doubts(self.simulation.doubts)[:, :, None]
            by_twin = block.reshape(*self._shape, 2, -1)[:, :, :, :twins]
            own = slice(done, done + paths.count // 2)
            values[..., own] = by_twin[:, 0]
            changes[..., own] = by_twin[:, 1:]
            done = own.stop
        return values.reshape(horizons, sets, -1), changes.reshape(horizons, channels - 1, sets, -1)
