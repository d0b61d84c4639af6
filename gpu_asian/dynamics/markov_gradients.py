"""Takes derivatives by the weights of Markov-functional maps back to the model's quotes and forwards."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, offsets_of
from gpu_asian.base.pauses import pause
from gpu_asian.dynamics.gradients import CurveReads, Entries, ModelGradient
from gpu_asian.dynamics.markov_maps import MarkovMaps, distinct_maps
from gpu_asian.dynamics.markov_smiles import LentSlopes
from gpu_asian.market.futures import ForwardCurve
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.markov.maps import weight_slopes

_MAPS_AT_ONCE = 128
_FIRST_RUN = slice(0, _MAPS_AT_ONCE)  # its slopes are kept, as it is usually the only one


class MapEntries(NamedTuple):
    """Derivatives of some cells by the weights of one underlying's maps, with the standard drivers held.

    Attributes:
        months, maturities: (any,) each pair names a map, as in `DriverTerms`. They may repeat.
        maps: (cells, slots) which of those each slot is. Slots on one map add up.
        by_weight: (cells, slots, 34)
    """

    months: Ints
    maturities: Floats
    maps: Ints
    by_weight: Floats


def forwards_of_maps(curve: ForwardCurve, months: Ints, maturities: Floats) -> tuple[Floats, bool]:
    """The forwards that these maps are on, and whether they are read by contract."""
    if curve.futures is None or curve.futures.listing.terms.averages == "cash":
        return curve.spot.at(maturities), False
    return curve.futures.quote(months.view("datetime64[M]"))[0], True


class MapGradient(ModelGradient):
    """`sizes` has the count of points in each of the `vol_quotes`. With no `forward`, no smile reads one."""

    def __init__(
        self, maps: MarkovMaps, entries: MapEntries, sizes: Callable[[], Ints], forward: ForwardCurve | None
    ) -> None:
        self._maps = maps
        self._sizes = sizes
        self._forward = forward
        self._shape = entries.maps.shape
        names, map_of_name = distinct_maps(entries.months, entries.maturities)
        map_of_slot = map_of_name[entries.maps.ravel()]
        counts = np.bincount(map_of_slot, minlength=len(names))
        used = (counts > 0) & (entries.maturities[names] > 0)
        self._months, self._maturities = entries.months[names[used]], entries.maturities[names[used]]
        self._map_of_slot = np.maximum(used.cumsum() - 1, 0)[map_of_slot]
        live_slots = np.flatnonzero(used[map_of_slot])
        self._slots = live_slots[map_of_slot[live_slots].argsort(kind="stable")]
        self._offsets = offsets_of(counts[used]).tolist()
        self._by_weight = entries.by_weight.reshape(len(map_of_slot), -1)[self._slots]
        self._directions: dict[bytes, Entries] = {}
        self.reaches_vols = maps.black is None or maps.black.differentiable

    @cached_property
    def _log_vols(self) -> Floats:
        return self._maps.log_vols(self._months, self._maturities)

    def _weight_slopes(self, run: slice) -> Floats:
        return weight_slopes(self._log_vols[run], self._maturities[run], self._maps.shift)

    @cached_property
    def _refit_slopes(self) -> Floats:
        return self._maps.slopes(self._log_vols, self._months, self._maturities)

    @cached_property
    def _lent(self) -> LentSlopes:
        if self._maps.black:
            return self._maps.black.slopes(self._months, self._maturities, self._log_vols)
        loans, by_pillar = self._maps.stored_loans(self._months), self._refit_slopes[:, None, :-1]
        shares = (loans.shares + loans.trends)[:, :, None, None]
        return LentSlopes(loans.smiles, lambda run: shares[run] * by_pillar[run])

    @cached_property
    def _first_weight_slopes(self) -> Floats:
        return self._weight_slopes(_FIRST_RUN)

    @cached_property
    def _first_by_point(self) -> Floats:
        return self._lent.by_quote(_FIRST_RUN)

    def _by_point(self, run: slice) -> Floats:
        return self._first_by_point if run == _FIRST_RUN else self._lent.by_quote(run)

    @cached_property
    def _points(self) -> Ints:
        """(maps, lenders, width) among the `vol_points`. A source's last stands for the padding."""
        offsets, sources = offsets_of(self._sizes()), self._lent.sources[:, :, None]
        width = self._first_by_point.shape[2]
        points: Ints = np.minimum(offsets[sources] + np.arange(width), offsets[sources + 1] - 1)
        return points

    def _entries(self, columns: Ints, moves_of: Callable[[slice], Floats]) -> Entries:
        """From each map's (maps, any) columns, and how its log volatilities move with each."""
        by_slot = np.zeros((len(self._map_of_slot), columns.shape[1]))
        for first in range(0, len(columns), _MAPS_AT_ONCE):
            pause()
            run = slice(first, first + _MAPS_AT_ONCE)
            slopes = self._first_weight_slopes if run == _FIRST_RUN else self._weight_slopes(run)
            weight_moves = moves_of(run).reshape(len(slopes), columns.shape[1], -1) @ slopes
            for number, moves in enumerate(weight_moves.swapaxes(1, 2), first):
                slots = slice(self._offsets[number], self._offsets[number + 1])
                by_slot[self._slots[slots]] = self._by_weight[slots] @ moves
        cells = self._shape[0]
        return Entries(columns[self._map_of_slot].reshape(cells, -1), by_slot.reshape(cells, -1))

    def _nothing(self) -> Entries:
        return Entries(np.zeros((self._shape[0], 0), dtype=np.int64), np.zeros((self._shape[0], 0)))

    def by_forward(self, quotes: Quotes) -> CurveReads | None:
        """Through the refit that keeps each strike's volatility."""
        if self._forward is None or not self._slots.size:
            return None
        forwards, by_contract = forwards_of_maps(self._forward, self._months, self._maturities)
        moves = self._refit_slopes[:, -1] / np.where(forwards > 0, forwards, np.inf)[:, None]
        contracts = self._months.view("datetime64[M]")
        if not by_contract:
            contracts = np.full(len(forwards), np.datetime64("NaT", "M"))
        entries = self._entries(np.arange(len(forwards))[:, None], moves.__getitem__)
        return CurveReads(contracts, self._maturities, entries)

    def along(self, quotes: Quotes, direction: Floats) -> Entries:
        if not self._slots.size:
            return self._nothing()
        key = direction.tobytes()  # vega and its buckets share one
        if key not in self._directions:
            moves = direction[self._points][:, :, None]
            self._directions[key] = self._entries(
                self._lent.sources, lambda run: moves[run] @ self._by_point(run)
            )
        return self._directions[key]

    def by_quote(self, quotes: Quotes) -> Entries:
        if not self._slots.size:
            return self._nothing()
        return self._entries(self._points.reshape(len(self._points), -1), self._by_point)
