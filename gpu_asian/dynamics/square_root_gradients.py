"""Takes the transform's gradient back to the square-root model's forwards and volatilities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, any_in_row, any_of, places_of, rows_of
from gpu_asian.curves.curve import Curve, knots_of
from gpu_asian.dynamics.gradients import CurveReads, Entries, Gradient, LinearGradient
from gpu_asian.dynamics.one_factor import OneFactorLaw
from gpu_asian.dynamics.price_gradients import exercised
from gpu_asian.dynamics.square_root import SquareRootDynamics
from gpu_asian.market.fixings import Fixings
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.gradients import CurveMoves, DifferentiateOptions, KnotMoves
from gpu_asian.methods.stacks import padded_terms
from gpu_asian.models.square_root import AffineSpot, affine_spot
from gpu_asian.tables.payoffs import Payoffs

_STEP = 1e-7  # of a volatility, or of today's price
_ENTRIES_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class _SquareRootGradient(LinearGradient):
    reads: CurveReads | None

    def by_forward(self, quotes: Quotes) -> CurveReads | None:
        return self.reads


def _knot_moves(knots: Floats, step: float, moved: Callable[[Floats], AffineSpot]) -> KnotMoves:
    """`moved` takes what is added at each knot."""
    parities = np.arange(len(knots)) % 2
    return KnotMoves(
        knots, [moved(step * (parities == parity)) for parity in range(min(len(knots), 2))], step
    )


def _from_today(knots: Floats) -> Floats:
    return np.unique(np.append(0.0, knots[knots > 0]))


def _forward_moves(dynamics: SquareRootDynamics) -> KnotMoves:
    """A curve that is not by contract only moves as a whole."""
    spot, futures = dynamics.forward
    knots = _from_today(spot.knots if futures else np.empty(0))

    def moved(moves: Floats) -> AffineSpot:
        curve = replace(spot, at=lambda times: spot.at(times) + np.interp(times, knots, moves))
        return affine_spot(dynamics.model, dynamics.today, curve)

    return _knot_moves(knots, _STEP * abs(dynamics.nearest_price()), moved)


def _vol_moves(dynamics: SquareRootDynamics) -> tuple[KnotMoves, Floats] | None:
    """With (knots, quotes) the weight of each quote at each. None for a curve that is not linear."""
    vol = dynamics.model.vol if dynamics.model.sigma is None else dynamics.model.sigma
    if isinstance(vol, Curve) and (vol.interpolation != "linear" or vol.extrapolate):
        return None
    quoted = knots_of(vol, dynamics.today) if isinstance(vol, Curve) else np.zeros(1)
    knots = _from_today(quoted)
    weights = np.array([np.interp(knots, quoted, unit) for unit in np.eye(len(quoted))]).T
    spot, unit = dynamics.spot, 1.0 if dynamics.model.sigma is None else dynamics.sigma_of_unit_vol()

    def variance_rate(moves: Floats, times: Floats) -> Floats:
        added = unit * np.interp(times, knots, moves)
        if dynamics.model.sigma is not None:
            added /= np.sqrt(spot.forward(times))
        return (np.sqrt(spot.variance_rate(times)) + added) ** 2

    return _knot_moves(
        knots, _STEP, lambda x: replace(spot, variance_rate=partial(variance_rate, x))
    ), weights


def _places_in_law(law: OneFactorLaw, fixings: Fixings, terms: Ints) -> Ints:
    """Where each term is in its row of the law, which has one for each time; or -1."""
    sums, options = fixings.sums, law.rows
    rows, times = sums.rows[terms], sums.times[terms]
    keys = np.append(rows_of(options.offsets) + 1j * options.times, np.inf)
    entries = keys.searchsorted(rows + 1j * times)
    return np.where(keys[entries] == rows + 1j * times, entries - options.offsets[rows], -1)


def _add_between_knots(by_knot: Floats, positions: Floats, values: Floats) -> None:
    """(cells, any) derivatives by a line between the knots: a position of 1.5 is midway from the second."""
    lines, earlier = np.arange(len(by_knot)), positions.astype(np.int64)
    later = np.minimum(earlier + 1, by_knot.shape[1] - 1)
    later_values = values * (positions - earlier)
    for column in range(values.shape[1]):
        by_knot[lines, earlier[:, column]] += values[:, column] - later_values[:, column]
        by_knot[lines, later[:, column]] += later_values[:, column]


def square_root_gradients(
    dynamics: SquareRootDynamics,
    law: OneFactorLaw,
    fixings: Fixings,
    payoffs: Payoffs,
    differentiate: DifferentiateOptions,
) -> Iterator[Gradient]:
    """As `Dynamics.law_gradients`."""
    sums = fixings.sums
    if sums.powers is not None:
        return
    by_vols = _vol_moves(dynamics)
    if by_vols is None:
        return
    vol_moves, vol_weights = by_vols
    forward_moves = _forward_moves(dynamics) if dynamics.reads_curve else None
    curves = [vol_moves, forward_moves] if forward_moves else [vol_moves]
    knot_count = sum(len(curve.knots) for curve in curves)
    all_terms, real = padded_terms(sums.offsets, np.arange(len(sums)))
    all_places = _places_in_law(law, fixings, all_terms)
    weights = np.where(real & (sums.times[all_terms] >= 0), sums.weights[all_terms], 0.0)
    dropped = any_in_row((weights != 0) & sums.ahead[all_terms] & (all_places < 0))
    # Under mean reversion a future is its own price, plus a share of how far the spot is from its forward.
    displaced = ((sums.maturities > sums.times) & sums.ahead & (dynamics.spot.beta is not None))[all_terms]
    times = np.maximum(sums.times[all_terms], 0.0)
    exposures = np.where(displaced, weights * law.exposures[all_terms] / dynamics.forward.spot.at(times), 0.0)
    positions = np.interp(times, curves[-1].knots, np.arange(len(curves[-1].knots)))

    length = max(_ENTRIES_AT_ONCE // (knot_count + weights.shape[1]), 1)
    for start in range(0, len(payoffs), length):
        cells = np.arange(start, min(start + length, len(payoffs)))
        own = payoffs.select(cells)
        piece, rows = law.options(own), own.rows
        terms, places = all_terms[rows], all_places[rows]
        by_floor, found = exercised(own, piece.means)
        by_term = np.broadcast_to(by_floor[:, None], terms.shape).copy()
        by_knot, undecided = np.zeros((len(cells), knot_count)), places_of(piece.undecided)
        found[undecided] = False
        gradient = piece.rows and differentiate(
            piece.rows, cells[undecided], CurveMoves(dynamics.spot, curves)
        )
        if gradient:
            found[undecided], by_floor[undecided] = gradient.found, gradient.by_floor
            by_share = np.column_stack([gradient.by_share, gradient.by_floor])
            by_term[undecided] = np.take_along_axis(by_share, places[undecided], axis=1)
            by_knot[undecided] = gradient.by_knot * piece.scales[undecided, None]

        reads = None
        if forward_moves:
            knots, by_forward = forward_moves.knots, by_knot[:, len(vol_weights) :]
            if any_of(displaced):
                by_spot = (by_term - by_floor[:, None]) * exposures[rows]
                _add_between_knots(by_forward, positions[rows], by_spot)
                by_term = np.where(displaced[rows], by_floor[:, None], by_term)
            contracts = np.full(len(knots), "NaT", "datetime64[M]")
            reads = CurveReads(contracts, knots, Entries(np.arange(len(knots))[None], by_forward))
        by_vol = by_knot[:, : len(vol_weights)] @ vol_weights
        model = _SquareRootGradient(Entries(np.arange(by_vol.shape[1])[None], by_vol), reads)
        yield Gradient(
            cells=cells,
            found=found & ~dropped[rows],
            by_price=Entries(terms, by_term * weights[rows]),
            models={dynamics.name: [model]},
            by_correlation={},
        )
