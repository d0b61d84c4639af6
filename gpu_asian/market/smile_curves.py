"""Each smile's volatility at any strike: a spline through its quotes, mended where it has an arbitrage.

A smile is built and checked when it is first read. docs/models.md has the formulas.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, chain, starmap
from math import hypot, sqrt
from typing import TYPE_CHECKING

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, all_of, any_of, distinct, joined_floats
from gpu_asian.base.pauses import pause
from gpu_asian.curves.splines import WING_REACH, Piece, sampled, steadied_spline, values_at
from gpu_asian.market.smile_density import SAFE_MARGIN, Strain, density_margins
from gpu_asian.market.smile_quotes import Points

if TYPE_CHECKING:
    from gpu_asian.market.convex_smile import ConvexSmile

_FURTHEST = 1000.0  # beyond the log of any float
_SHIFT = 4096.0  # is added to the knots of each smile in turn, so that they rise across all
_MOST_RISE, _MOST_FALL = 2.0, 0.5  # of a wing, over its last quote
_SMILES_AT_ONCE = _GAPS_AT_ONCE = 32
_NO_VOL = 1e-8
_SHORTEST_FADE = 1e-100


def wing_fade(log_moneyness: float, vol: float, outward_slope: float, expiry: float) -> float:
    """The distance in the log of the strike over which a smile levels off, beyond its last quote."""
    distance = hypot(log_moneyness, vol * sqrt(expiry))
    most_change = vol * (_MOST_RISE if outward_slope > 0 else _MOST_FALL)
    if not most_change:
        return _SHORTEST_FADE
    return max(distance / hypot(1.0, outward_slope * distance / most_change), _SHORTEST_FADE)


def wing_fades(log_moneyness: Floats, vols: Floats, outward_slopes: Floats, expiries: Floats) -> Floats:
    """`wing_fade` of many wings, whose volatilities are above zero."""
    distances = np.hypot(log_moneyness, vols * np.sqrt(expiries))
    most_changes = vols * np.where(outward_slopes > 0, _MOST_RISE, _MOST_FALL)
    return np.maximum(distances / np.hypot(1.0, outward_slopes * distances / most_changes), _SHORTEST_FADE)


def _pieces_of(logs: Sequence[float], vols: Sequence[float], expiry: float) -> list[list[float]]:
    """For the left wing, each gap and the right wing: `Piece`'s fields, and what the check needs."""
    widths, slopes, squares, cubes, fourths, fifths = steadied_spline(logs, vols)
    left = wing_fade(logs[0], vols[0], -slopes[0], expiry)
    right = wing_fade(logs[-1], vols[-1], slopes[-1], expiry)
    count = len(logs) + 1
    return [
        [logs[0], *logs],
        [vols[0], *vols],
        [slopes[0], *slopes],
        [0.0, *squares],
        [0.0, *cubes],
        [0.0, *fourths],
        [0.0, *fifths],
        [left, *[0.0] * len(widths), right],
        [-WING_REACH * left, *widths, WING_REACH * right],
        [expiry] * count,
        [min(vols)] * count,
    ]


def piece_table(smiles: Iterable[tuple[Sequence[float], Sequence[float], float]]) -> Floats:
    """Some smiles' pieces, end to end: `Piece`'s fields, then the span, the expiry and the least quote.

    Args:
        smiles: Of each, the increasing logs of its moneyness, its volatilities and its expiry.
    """
    by_field = zip(*starmap(_pieces_of, smiles), strict=True)
    return joined_floats(chain.from_iterable(by_field)).reshape(len(Piece._fields) + 3, -1)


def least_margins(table: Floats) -> Floats:
    """The least density margin of each piece in a `piece_table`."""
    pieces, spans, expiries, least_vols = table[:-3], table[-3], table[-2], table[-1]
    logs, vols, slopes, bends = sampled(pieces, spans)
    margins = density_margins(logs, np.maximum(vols, _NO_VOL), slopes, bends, expiries, least_vols)
    margins[vols < _NO_VOL] = -1.0
    least: Floats = np.minimum.reduce(margins)
    return least


def checked_pieces(smiles: Iterable[tuple[Sequence[float], Sequence[float], float]]) -> tuple[Floats, Floats]:
    """The pieces of smiles that are given as to `piece_table`, and each one's least density margin."""
    table = piece_table(smiles)
    return table[:-3], least_margins(table)


class SmileCurves:
    """Smiles in one table, so that any mixture of them is read at once.

    Args:
        counts: Of each one's quotes.
        points_of: Gives a smile's quotes.
        expiries: Of each one's options, in years.
    """

    def __init__(self, counts: list[int], points_of: Callable[[int], Points], expiries: list[float]) -> None:
        self._points_of, self._expiries = points_of, expiries
        piece_counts = [count + 1 for count in counts]
        self._first_pieces = [0, *accumulate(piece_counts)]
        self._built = np.zeros(len(counts), dtype=bool)
        self._shifts = np.arange(0.0, len(counts) * _SHIFT, _SHIFT)
        self._keys = (self._shifts - _SHIFT / 2).repeat(piece_counts)  # where each piece starts, shifted
        self._pieces = np.zeros((len(Piece._fields), len(self._keys)))
        self._strains: dict[int, Strain] = {}
        self._mended: dict[tuple[int, int], ConvexSmile] = {}
        self._is_mended = np.zeros(len(self._keys), dtype=bool)

    @classmethod
    def of_sound_pieces(cls, counts: list[int], pieces: Floats) -> "SmileCurves":
        """Of smiles that are already built, and need no mending."""
        curves = cls(counts, list[Points]().__getitem__, [])
        left_wings = curves._first_pieces[:-1]
        keys = np.minimum(pieces[0], _FURTHEST) + curves._shifts.repeat(np.diff(curves._first_pieces))
        keys[left_wings] = curves._keys[left_wings]
        curves._keys = keys
        curves._pieces = pieces
        curves._built.fill(True)
        return curves

    def _build(self, smiles: Ints) -> None:
        built = self._built[smiles]
        if all_of(built):
            return
        missing = distinct(smiles[~built]).tolist()
        for start in range(0, len(missing), _SMILES_AT_ONCE):
            pause()
            self._fill_in(missing[start : start + _SMILES_AT_ONCE])

    def _fill_in(self, missing: list[int]) -> None:
        quotes = [(*self._points_of(smile)[:2], self._expiries[smile]) for smile in missing]
        pieces, margins = checked_pieces(quotes)
        knots, is_safe = np.minimum(pieces[0], _FURTHEST), margins >= SAFE_MARGIN
        start = 0
        for smile, own_quotes in zip(missing, quotes, strict=True):
            first, stop = self._first_pieces[smile : smile + 2]
            end = start + stop - first
            self._pieces[:, first:stop] = pieces[:, start:end]
            self._keys[first + 1 : stop] = knots[start + 1 : end] + smile * _SHIFT
            if not all_of(is_safe[start:end]):
                self._strains[smile] = Strain.of(*own_quotes, margins[start:end].tolist())
                self._is_mended[first:stop] = self._strains[smile].blends()
            self._built[smile] = True  # last, for another thread may be reading
            start = end

    def unsound(self, smiles: Ints) -> list[int]:
        """Those of these smiles whose quotes may have a negative butterfly. The others have none."""
        self._build(smiles)
        strained = [smile for smile, strain in list(self._strains.items()) if min(strain.soundness) < 1]
        return sorted(set(strained).intersection(smiles.tolist())) if strained else []

    def _convex_smile(self, smile: int, run: int) -> "ConvexSmile":
        """For one run of a smile's gaps."""
        from gpu_asian.market.convex_smile import ConvexSmile  # few prices need it

        if (smile, run) not in self._mended:
            pause()
            pieces = self._pieces[:, self._first_pieces[smile] : self._first_pieces[smile + 1]]
            gaps = range(run * _GAPS_AT_ONCE, (run + 1) * _GAPS_AT_ONCE)
            self._mended[smile, run] = ConvexSmile.of(
                pieces, self._strains[smile], self._expiries[smile], gaps
            )
        return self._mended[smile, run]

    def _mended_vols(self, smile: int, gaps: Ints, logs: Floats, spline_vols: Floats) -> Floats:
        vols, runs = np.empty(len(gaps)), gaps // _GAPS_AT_ONCE
        for run in distinct(runs).tolist():
            own = runs == run
            vols[own] = self._convex_smile(smile, run).vols(gaps[own], logs[own], spline_vols[own])
        return vols

    def at(self, smiles: Ints, log_moneyness: Floats) -> Floats:
        """The volatility of each of these smiles. The two arrays broadcast together."""
        self._build(smiles)
        logs = np.minimum(log_moneyness, _FURTHEST)
        piece_ids = self._keys.searchsorted(logs + self._shifts[smiles], "right") - 1
        vols = values_at(self._pieces.take(piece_ids, axis=1), logs)
        if not self._strains:
            return vols
        np.maximum(vols, 0.0, out=vols)  # a spline can overshoot between quotes that have an arbitrage
        mended = self._is_mended[piece_ids]
        if any_of(mended):
            smiles, logs = np.broadcast_arrays(smiles, logs)
            for smile in distinct(smiles[mended]).tolist():
                own = mended & (smiles == smile)
                gap_ids = piece_ids[own] - self._first_pieces[smile]
                vols[own] = self._mended_vols(smile, gap_ids, logs[own], vols[own])
        return vols
