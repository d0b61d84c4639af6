"""Takes the Fourier recursion's gradient back to a Lévy model's forwards and its volatility."""

from collections.abc import Iterator

import numpy as np

from gpu_asian.base.arrays import Flags, Ints, counts_of, distinct, entries_of, places_of, row_totals
from gpu_asian.dynamics.gradients import Entries, Gradient, LinearGradient
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.dynamics.one_factor import OneFactorLaw
from gpu_asian.dynamics.price_gradients import by_prices, exercised
from gpu_asian.market.fixings import Fixings
from gpu_asian.methods.gradients import DifferentiateOptions, ReturnMoves
from gpu_asian.methods.stacks import padded_terms
from gpu_asian.models.levy import Levy
from gpu_asian.tables.payoffs import Payoffs

_VOL_STEP = 1e-7
_ENTRIES_AT_ONCE = 1_000_000


def _group_starts(dynamics: Dynamics[Levy], fixings: Fixings, terms: Ints) -> Flags:
    """Which terms start a run of prices that every quote of the curve moves alike."""
    sums, futures = fixings.sums, dynamics.forward.futures
    starts: Flags = np.diff(sums.rows[terms], prepend=-1) > 0
    if futures is not None:
        for places, weights in futures.sources(sums.contracts[terms], sums.deliveries[terms]):
            starts[1:] |= (places[1:] != places[:-1]) | (weights[1:] != weights[:-1])
    return starts


def levy_gradients(
    dynamics: Dynamics[Levy],
    law: OneFactorLaw,
    fixings: Fixings,
    payoffs: Payoffs,
    differentiate: DifferentiateOptions,
) -> Iterator[Gradient]:
    """As `Dynamics.law_gradients`, for rows in which each price that is ahead is a fixing of the law."""
    sums, options = fixings.sums, law.rows
    moved_model = dynamics.with_vols(lambda vol, _: vol + _VOL_STEP)
    plain_rows = row_totals(sums.rows, sums.ahead.astype(np.float64), len(sums)) == law.sizes
    terms = places_of(sums.ahead & plain_rows[sums.rows])
    if sums.powers is not None or moved_model.forward_fault() or not terms.size:
        return

    # Each fixing of the law has a term, a group in its row, and a move as the group's prices rise alike.
    own_fixings = entries_of(options.offsets, places_of(plain_rows))
    starts = _group_starts(dynamics, fixings, terms)
    group_ids = starts.cumsum() - 1
    term_of_fixing, groups = np.zeros((2, len(options.shares)), dtype=np.int64)
    term_of_fixing[own_fixings] = terms
    groups[own_fixings] = group_ids - group_ids[sums.rows[terms].searchsorted(sums.rows[terms])]
    directions = options.shares.copy()
    directions[own_fixings] *= fixings.prices[terms[starts][group_ids]] / fixings.prices[terms]

    covered = places_of(plain_rows[payoffs.rows] & (law.sizes[payoffs.rows] > 0))
    length = max(_ENTRIES_AT_ONCE // int(counts_of(options.offsets).max()), 1)
    for start in range(0, len(covered), length):
        cells = covered[start : start + length]
        own = payoffs.select(cells)
        piece = law.options(own)
        entries, real = padded_terms(options.offsets, own.rows)
        by_floor, found = exercised(own, piece.means)
        by_log_price = np.where(real, by_floor[:, None] * options.shares[entries], 0.0)
        by_vol = np.zeros((len(cells), 1))
        undecided = places_of(piece.undecided)
        found[undecided] = False
        if piece.rows is not None:
            chosen = entries_of(options.offsets, distinct(own.rows[undecided]))
            moves = ReturnMoves(moved_model, _VOL_STEP, groups[chosen], directions[chosen])
            gradient = differentiate(piece.rows, cells[undecided], moves)
            if gradient:
                found[undecided] = gradient.found
                by_floor[undecided] = gradient.by_floor
                by_log_price[undecided] = 0.0
                by_log_price[undecided, : gradient.by_share.shape[1]] = gradient.by_share
                by_vol[undecided] = gradient.by_knot
        scales = piece.scales[:, None]
        by_price, _ = by_prices(
            fixings, own.rows, by_floor, Entries(term_of_fixing[entries], scales * by_log_price)
        )
        model = LinearGradient(Entries(np.zeros(by_vol.shape, dtype=np.int64), scales * by_vol))
        yield Gradient(
            cells=cells, found=found, by_price=by_price, models={dynamics.name: [model]}, by_correlation={}
        )
