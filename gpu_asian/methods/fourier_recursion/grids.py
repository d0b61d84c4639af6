"""Chooses each sum's grids: how far they reach, how fine they are, and how often to zoom in on the centre.

Spacings are on a ladder of 2^(rung / 4), so that the sums of a job share a few tables of the exponent.
"""

import numpy as np
from numpy.typing import NDArray

from gpu_asian.backends.fourier import EDGE_WIDTH, SMALLEST_GRID, probe
from gpu_asian.base.arrays import Floats, Ints, counts_of, rows_of
from gpu_asian.methods.fourier_recursion.sums import CentredSums, Exponent

RUNGS_AN_OCTAVE = 4
RUNGS_A_ZOOM = 8
TAIL_SHARE = 1 / 16  # of the aim, that each tail may leave out
PROBE_SCALE = 3 / (EDGE_WIDTH * np.sqrt(2 * np.pi))  # thrice what an atom at the strike leaves beyond a probe

GRID = np.dtype(
    [
        ("rung", np.int64),  # of the spacing
        ("size", np.int64),  # the points between fixings,
        ("first", np.int64),  # and the lowest of them, in spacings from the centre
        ("last_size", np.int64),  # likewise for the last step, which takes the return from today
        ("last_first", np.int64),
        ("zooms", np.int64),
        ("ripple", np.float64),  # bounds the effect of narrow peaks that the grid does not resolve
    ]
)
"""A size of 0 says that the sum cannot be valued."""

_LARGEST_GRID = 2**17
_MOST_POINTS = 2**26  # in all the steps of a pass, which cannot be interrupted
_FURTHEST = 120.0  # in the logarithm
_FAINT_PEAKS = 5e-4  # of a spacing squared. Measured: one large jump on each day in turn makes a row of them
_COARSEST_RUNG = -12  # log(a + exp(y)) is smooth over no more
_ZOOM_RUNG = -31  # the coarsest grid from which to zoom in
_FINEST_RUNG = -160
_SHARE_RUNGS = 64  # a return that moves less of the sum than this is taken not to smooth it
_FASTEST_TAIL = 1e5

_RUNGS = np.arange(_COARSEST_RUNG + 12, _FINEST_RUNG, -1)
_TAIL_FRACTIONS = 1 / (1 + 2.0 ** np.arange(-6, 19, 0.5))


def spacings_of(rungs: Ints) -> Floats:
    """Those an octave apart differ by exactly 2."""
    octaves, within = np.divmod(rungs, RUNGS_AN_OCTAVE)
    spacings: Floats = np.ldexp(np.exp2(within / RUNGS_AN_OCTAVE), octaves.astype(np.int32))
    return spacings


def _probe_weights() -> Floats:
    """(rungs, rungs) from the size of the transform at one over each spacing, to each spacing's probe."""
    spacings = spacings_of(_RUNGS)
    ratios = spacings / spacings[:, None]
    per_octave = PROBE_SCALE / np.pi * np.log(2) / RUNGS_AN_OCTAVE
    weights: Floats = per_octave * spacings[:, None] * probe(ratios)
    return np.where(weights > 1e-60, weights, 0.0)


_PROBE_WEIGHTS = _probe_weights()


def tail_reaches(exponent: Exponent, times: Floats, masses: Floats) -> Floats:
    """(2, times) how far below 0 and above it L must be followed, to leave out this much of E[exp(L / 2)].

    For any p at a distance r from 1/2, what lies beyond y is at most E[L^2 exp(p L)] exp(-r y) / y^2.
    """
    limits = np.minimum(exponent.tail_rates(), _FASTEST_TAIL)[:, None]
    rates = limits * _TAIL_FRACTIONS
    gaps = 0.02 * np.minimum(rates, limits - rates)
    powers = 0.5 + np.array([[-1.0], [1.0]]) * rates
    below, cumulants, above = exponent.cumulant(powers + gaps * np.array([-1, 0j, 1])[:, None, None]).real
    slopes = (above - below) / (2 * gaps)
    bends = abs(above - 2 * cumulants + below) / gaps**2
    spans = np.maximum(times, 1e-12)[:, None, None]
    log_moments = spans * np.maximum(cumulants, 0.0) + np.log(spans * (bends + spans * slopes**2))
    # r y + 2 log y = c has the root (2 / r) W(r exp(c / 2) / 2). This is Winitzki's (2003) W, good to 2%.
    log_argument = np.logaddexp(0.0, (log_moments - np.log(masses)[:, None, None]) / 2 + np.log(rates / 2))
    lambert = log_argument * (1 - np.log1p(log_argument) / (2 + log_argument))
    reaches: Floats = np.fmin.reduce(2.05 * lambert / rates, axis=2).T
    return reaches


def transform_sizes(sums: CentredSums, *, bound: bool = True) -> Floats:
    """(sums, rungs) about |E[exp((1/2 - i u) X)]| at one over each spacing, were X linear in the returns."""
    count = len(sums.centres)
    share_rungs = np.ceil(-RUNGS_AN_OCTAVE * np.log2(sums.remaining) - 1e-9)
    share_rungs = np.fmin(np.fmax(share_rungs, 0), _SHARE_RUNGS).astype(np.int64)
    bins = rows_of(sums.offsets) * (_SHARE_RUNGS + 1) + share_rungs
    times = np.bincount(bins, sums.lengths, count * (_SHARE_RUNGS + 1)).reshape(count, -1)[:, :-1]
    frequencies = np.append(1 / spacings_of(np.arange(_RUNGS[0] + _SHARE_RUNGS - 1, _FINEST_RUNG, -1)), 0.0)
    exponent = sums.exponent
    decays = exponent.decay_bound(frequencies) if bound else exponent.cumulant(0.5 + 1j * frequencies).real
    by_share = np.lib.stride_tricks.sliding_window_view(decays[:-1] - decays[-1], len(_RUNGS))[::-1]
    sizes: Floats = np.exp(np.maximum(times @ np.ascontiguousarray(by_share), -200.0))
    return sizes


def peak_widths(sums: CentredSums) -> Floats:
    """(sums,) about that of the sharpest peak in the density of the logarithm: a normal law's deviation."""
    frequencies = 1 / spacings_of(_RUNGS)
    weights = transform_sizes(sums) * frequencies
    widths: Floats = np.sqrt(weights.sum(axis=1) / (weights @ frequencies**2))
    return widths


def _first_rung_within(errors: Floats, aims: Floats) -> Ints:
    """(sums,) the coarsest from which on every error is within the aim."""
    beyond = np.maximum.accumulate(errors[:, ::-1], axis=1) > aims[:, None]
    rungs: Ints = np.minimum(_RUNGS[0] - beyond.sum(axis=1), _COARSEST_RUNG)
    return rungs


def _margins(counts: Ints) -> Floats:
    """The points over which so many steps' filters spread a spike, until it is below 1e-11. Measured."""
    margins: Floats = np.maximum(25 + 24 * np.log(counts), 60.0)
    return margins


def _extents(reaches: Floats, margins: Floats, rungs: Ints) -> Floats:
    """(2, sums) the points that are needed below the centre and above it."""
    extents: Floats = np.hypot(reaches / spacings_of(rungs), margins)
    return extents


def _sizes(extents: Floats) -> Ints:
    sizes: Ints = np.maximum(2 ** np.ceil(np.log2(extents.sum(axis=0) + 2)), SMALLEST_GRID).astype(np.int64)
    return sizes


def _finest_rungs(reaches: Floats, margins: Floats, sizes: Ints | int) -> Ints:
    """(sums,) at which a grid of this size still reaches so far."""
    total = np.maximum(reaches.sum(axis=0), 1e-9)
    points = np.maximum(sizes - 2 * margins - 2, 1.0)
    for _ in range(3):  # each try stays within the size
        points *= (sizes - 2) / np.hypot(reaches * points / total, margins).sum(axis=0)
    rungs: Ints = np.ceil(RUNGS_AN_OCTAVE * np.log2(total / points)).astype(np.int64)
    return rungs


def _firsts(extents: Floats, sizes: Ints) -> Ints:
    """The points to spare are shared in proportion."""
    firsts: Ints = -np.rint(sizes * extents[0] / extents.sum(axis=0)).astype(np.int64)
    return firsts


def choose_grids(sums: CentredSums, aims: Floats, halvings: int = 0) -> NDArray[np.void]:
    """(sums,) of `GRID`.

    Args:
        aims: (sums,) the error wanted, as a share of the mean.
        halvings: Of the spacing that should meet the aim, for a sum on which it did not.
    """
    counts = counts_of(sums.offsets)
    margins = _margins(counts)
    times = np.add.reduceat(sums.lengths, sums.offsets[:-1])
    within_period = times - sums.lengths[sums.offsets[:-1]]
    aims = aims * np.sqrt(sums.means / sums.centres).clip(None, 1.0)
    tail_masses = TAIL_SHARE * aims / 4.0**halvings
    both = tail_reaches(sums.exponent, np.append(within_period, times), np.tile(tail_masses, 2))
    usable = (both <= _FURTHEST).all(axis=0).reshape(2, -1).all(axis=0) & (aims > 0)
    usable &= np.minimum.reduceat(sums.remaining, sums.offsets[:-1]) > 0
    inner, outer = np.split(np.where(np.tile(usable, 2), both, 1.0), 2, axis=1)
    outer = np.maximum(inner, outer)
    inner = np.where(counts > 1, inner, outer)

    bounds = transform_sizes(sums)
    needed = _first_rung_within(bounds @ _PROBE_WEIGHTS, aims / 2) - RUNGS_AN_OCTAVE * halvings
    zoom_rungs = np.full(len(counts), _ZOOM_RUNG)
    ripples = np.zeros_like(bounds)
    if sums.exponent.model.ripple_spacing():
        ripples = 2 * abs(bounds - transform_sizes(sums, bound=False)) * spacings_of(_RUNGS) / np.pi
        ripples = np.maximum.accumulate(ripples[:, ::-1], axis=1)[:, ::-1]
        zoom_rungs = np.minimum(zoom_rungs, _first_rung_within(ripples, aims / 2))
    zoom_rungs -= RUNGS_AN_OCTAVE * halvings

    # One even grid serves if it is no larger than a coarser one and its zooms would be.
    even_sizes = _sizes(_extents(inner, margins, needed))
    zoom_sizes = np.maximum(_sizes(_extents(inner, margins, zoom_rungs)), 1024)
    even = even_sizes <= zoom_sizes + 1024 * (zoom_rungs - needed) / RUNGS_A_ZOOM + 1024
    largest = np.clip(2 ** np.floor(np.log2(_MOST_POINTS / counts)), 1024, _LARGEST_GRID).astype(np.int64)
    sizes = np.minimum(np.where(even, even_sizes, zoom_sizes), largest)
    rungs = _finest_rungs(inner, margins, sizes)
    rungs = np.maximum(rungs, needed - RUNGS_AN_OCTAVE)  # finer still would only lengthen the last step
    rungs = np.maximum(rungs, _finest_rungs(outer, margins, _LARGEST_GRID))
    rungs = np.maximum(rungs, _RUNGS[-1])
    usable &= rungs <= _COARSEST_RUNG + 1

    grids = np.zeros(len(counts), GRID)
    inner_extents = _extents(inner, margins, rungs)
    outer_extents = _extents(outer, margins, rungs)
    grids["rung"] = rungs
    grids["size"] = np.where(usable, _sizes(inner_extents), 0)
    grids["first"] = _firsts(inner_extents, grids["size"])
    grids["last_size"] = _sizes(outer_extents)
    grids["last_first"] = _firsts(outer_extents, grids["last_size"])
    grids["zooms"] = np.maximum(-((needed + 1 - rungs) // RUNGS_A_ZOOM), 0)
    at_rung = np.arange(len(counts)), np.maximum(_RUNGS[0] - rungs, 0)
    grids["ripple"] = ripples[at_rung] + _FAINT_PEAKS * bounds[at_rung] * spacings_of(rungs) ** 2
    return grids
