"""Options on an arithmetic mean Y under Heston's model, by an expansion about the geometric mean G.

Let G^s weigh the paths, and Y / G then have the mean m, and be m (1 + e). The binomial series gives

    E[Y^s] = E[G^s] m^s (1 + s (s - 1) E[e^2] / 2 + s (s - 1) (s - 2) E[e^3] / 6 + ...),

which is exact at s = 0 and 1. Its first term does what Fusai and Kyriakou's (2016) bound does, and the second
is the conditional variance. Lewis's integral inverts it for all strikes at once. See docs/methods.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from gpu_asian.base.arrays import (
    Complexes,
    Flags,
    Floats,
    Ints,
    Objects,
    counts_of,
    distinct,
    objects_of,
    places_of,
    row_totals,
    rows_of,
)
from gpu_asian.methods.heston.contours import (
    NEGLIGIBLE,
    Contours,
    contours_of,
    on_steps,
    periodic_payoff,
    series_of,
    trapezoid_sums,
)
from gpu_asian.methods.heston.ratios import GeometricPass
from gpu_asian.methods.interface import Run
from gpu_asian.methods.options import Estimates, Options, not_converged
from gpu_asian.methods.stacks import padded_terms
from gpu_asian.models.heston import Heston, expected_variance
from gpu_asian.tables.values import Setup

PROMISED_ERROR = 1e-5  # of the forward of what is still to fix

COARSE_GROUPS = 8  # fixings that stand for a row's in the second and third moments
FINE_GROUPS = 32  # in the second, where the coarse ones would leave more than `_GROUPING_AIM`
_GROUPING_AIM = 1e-6
_AT_ONCE = 12_000  # fixings times nodes, which stay in the cache
# Joining fixings loses a share of the dispersion. At a steady variance the second moment gains 2.5 times it.
_SECOND_BY_LOSS = 4.0
_THIRD_BY_LOSS = 8.0
_FOURTH_ORDER = 4.0  # times the next term of a geometric series. The most that was measured is 3.4
_ROUNDING = 1e-13  # of a moment
_SAME_SHARE = 1e-14


@dataclass(frozen=True, slots=True)
class ExpansionSetup(Setup):
    """For each cell, its row's `_Expansion`."""

    expansions: Objects


class _Windows(NamedTuple):
    """(fixings, rows) padded with the last time, and no share."""

    times: Floats
    shares: Floats
    weights: Floats

    @classmethod
    def of(cls, options: Options, rows: Ints) -> Self:
        terms, real = padded_terms(options.offsets, rows)
        times = np.maximum.accumulate(options.times[terms] * real, axis=1)
        return cls(times.T, (options.shares[terms] * real).T, (abs(options.weights[terms]) * real).T)

    def lengths(self) -> Floats:
        return np.diff(self.times, axis=0, prepend=0.0)

    def select(self, rows: Ints) -> "_Windows":
        return _Windows(*(column[:, rows] for column in self))

    def grouped(self, count: int) -> "_Windows":
        """At most so many fixings. Prices play no part in which are joined, so Greeks stay smooth."""
        fixings, rows = self.times.shape
        if fixings <= count:
            return self
        gaps = np.sqrt(np.diff(self.times, axis=0) * (self.weights[1:] + self.weights[:-1]))
        sizes = (self.shares > 0).sum(axis=0)
        places = np.vstack([np.zeros(rows), gaps.cumsum(axis=0)])
        places = (places / np.maximum(places[-1], 1e-300) * (sizes - 1) + 0.499) / sizes
        own = np.minimum(np.arange(fixings), count - 1)[:, None]
        groups = np.where(sizes <= count, own, (places * count).astype(np.int64)) * rows + np.arange(rows)
        shares, moments = (
            row_totals(groups.ravel(), column.ravel(), count * rows).reshape(count, rows)
            for column in (self.shares, self.shares * self.times)
        )
        times = np.maximum.accumulate(moments / np.maximum(shares, 1e-300), axis=0)
        return _Windows(times, shares, shares)

    def dispersion(self, model: Heston) -> Floats:
        """(rows,) the variance of the log prices about their mean: nearly twice the mean of Y / G - 1."""
        to_fix = self.shares[::-1].cumsum(axis=0)[::-1]
        steps = np.diff(expected_variance(model, self.times), axis=0, prepend=0.0)
        dispersions: Floats = (to_fix * (1 - to_fix) * steps)[1:].sum(axis=0)
        return dispersions

    def central_moments(
        self, model: Heston, exponents: Complexes, groups: int, highest: int
    ) -> tuple[Complexes, Floats]:
        """From the second on, of the grouped fixings, and (rows,) the share of the dispersion lost."""
        grouped = self.grouped(groups)
        moments = np.array(
            GeometricPass.of(model, grouped.lengths(), grouped.shares, exponents).central_moments(highest)
        )
        moments[abs(moments).max(axis=2) < _ROUNDING] = 0.0
        whole = self.dispersion(model)
        return moments, abs(whole - grouped.dispersion(model)) / np.maximum(whole, 1e-300)


class _Expansion(NamedTuple):
    """Of one row, whose model, times and shares come first.

    Attributes:
        fine: Whether the second moment took `FINE_GROUPS`.
        series: (3, nodes) of the first term's logarithm, and of the other terms, each over s (s - 1).
        doubts: (2,) the shares of the second and third terms that may be wrong, or stand for later ones.
        truncation: The most that this comes to for an option at the money.
        numerical: The error of the interpolation, and of ending the integral.
    """

    model: Heston
    times: Floats
    shares: Floats
    contour: Contours
    fine: bool
    series: Complexes
    doubts: Floats
    truncation: float
    numerical: float

    def serves(self, model: Heston, times: Floats, shares: Floats) -> bool:
        """Whether a row is this one, as after a move of all its prices in proportion."""
        if model != self.model or not np.array_equal(times, self.times):
            return False
        return bool(abs(shares - self.shares).max() < _SAME_SHARE)


def _expansions(
    model: Heston, windows: _Windows, counts: Ints, contours: Contours, nodes: int, fine: Flags | None
) -> list[_Expansion]:
    """Of rows with so many fixings. Unless `fine` is given, each chooses."""
    u, widths = contours.nodes(nodes)
    exponents = 0.5 + 1j * u
    squares = u * u + 0.25  # which is -s (s - 1)
    whole = GeometricPass.of(model, windows.lengths(), windows.shares, exponents)
    mean_logs = np.log(whole.ratio_moment(1))
    mean_logs.imag = np.unwrap(mean_logs.imag, axis=1)
    logs = whole.log_transform() + exponents * mean_logs
    magnitudes = np.exp(logs.real)
    masses = magnitudes * widths / np.pi

    (second, third), coarse_loss = windows.central_moments(model, exponents, COARSE_GROUPS, 3)
    second_loss = coarse_loss.copy()
    if fine is None:
        fine = _SECOND_BY_LOSS * coarse_loss * (masses * abs(second)).sum(axis=1) / 2 > _GROUPING_AIM
    if fine.any():
        rows = places_of(fine)
        [second[rows]], second_loss[rows] = windows.select(rows).central_moments(
            model, exponents[rows], FINE_GROUPS, 2
        )

    terms = np.stack([-logs / squares, second / 2, third * (exponents - 2) / 6], axis=1)
    series = series_of(terms)
    sizes = (masses[:, None] * abs(terms[:, 1:])).sum(axis=2)
    # The series is asymptotic. Its terms fall by about the same ratio, and a slow fall means worse to come.
    ratios = sizes[:, 1] / np.maximum(sizes[:, 0], 1e-300)
    doubts = np.transpose(
        [_SECOND_BY_LOSS * second_loss, _THIRD_BY_LOSS * coarse_loss + _FOURTH_ORDER * ratios]
    )
    interpolation = abs(series[:, :, -3:]).sum(axis=(1, 2)) * masses.sum(axis=1)
    beyond = magnitudes[:, -1] * (1 / squares + abs(terms[:, 1:]).sum(axis=1))[:, -1] * contours.reach
    return [
        _Expansion(
            model=model,
            times=windows.times[:count, row],
            shares=windows.shares[:count, row],
            contour=Contours(*(column[row] for column in contours)),
            fine=bool(fine[row]),
            series=series[row],
            doubts=doubts[row],
            truncation=float(doubts[row] @ sizes[row]),
            numerical=float(interpolation[row] + beyond[row]),
        )
        for row, count in enumerate(counts.tolist())
    ]


def _time_values(expansion: _Expansion, strikes: Floats) -> tuple[Floats, Floats]:
    """Of one row's options, and their errors."""
    contour = expansion.contour
    u, terms = on_steps(contour, expansion.series)
    squares = u * u + 0.25
    transform = np.exp(-squares * terms[0])
    terms[0] = 1 / squares
    log_strikes = np.log(strikes)
    # There is no time value at the contour's ends, so what the sum gives there is its error.
    clipped = np.append(log_strikes.clip(contour.lowest, contour.highest), contour.highest)
    sums = trapezoid_sums(contour, transform * terms, clipped)
    damped = periodic_payoff(contour, clipped) - sums[0] + sums[1] + sums[2]
    roots = np.exp(clipped[:-1] / 2)
    # A term passes through zero at some strikes, where its error need not.
    truncation = np.maximum(
        expansion.truncation * np.minimum(roots, 1.0), expansion.doubts @ abs(sums[1:, :-1]) * roots
    )
    numerical = (expansion.numerical + abs(damped[-1]) + 3 * NEGLIGIBLE) * roots
    inside = clipped[:-1] == log_strikes
    time_values = (roots * damped[:-1]).clip(0.0, np.minimum(strikes, 1.0)) * inside
    return time_values, numerical + truncation * inside


def _batches(rows: Ints, sizes: Ints, nodes: int) -> list[Ints]:
    """Rows of like size, a bounded number at a time."""
    batches = []
    rows = rows[np.argsort(-sizes[rows], kind="stable")]
    while rows.size:
        count = max(_AT_ONCE // (nodes * max(int(sizes[rows[0]]), 2 * COARSE_GROUPS)), 1)
        batches.append(rows[:count])
        rows = rows[count:]
    return batches


def _contours(model: Heston, options: Options, wanted: Ints) -> Floats:
    """(rows, 4) the fields of `Contours`, for the rows that are wanted."""
    sizes = counts_of(options.offsets)
    contours = np.ones((len(sizes), len(Contours._fields)))
    for rows in _batches(wanted, sizes, 2):
        windows = _Windows.of(options, rows)
        grouped = windows.grouped(3)
        lengths = np.diff(np.vstack([grouped.times, windows.times[-1]]), axis=0, prepend=0.0).clip(0.0)
        contours[rows] = np.transpose(contours_of(model, lengths, np.pad(grouped.shares, [(0, 1), (0, 0)])))
    return contours


def _row_expansions(options: Options, run: Run, earlier: Sequence[_Expansion]) -> list[_Expansion]:
    """A row keeps the choices of any earlier expansion, but for a contour that was for another last day."""
    model = options.heston
    assert model is not None
    sizes = counts_of(options.offsets)
    expansions = {
        row: expansion
        for row, (expansion, (fixings, _)) in enumerate(zip(earlier, options.spans(), strict=False))
        if expansion.serves(model, options.times[fixings], options.shares[fixings])
    }
    ends = options.times[options.offsets[1:] - 1]
    kept = [row for row, expansion in enumerate(earlier) if expansion.times[-1] == ends[row]]
    contours = _contours(model, options, np.delete(np.arange(len(sizes)), kept))
    for row in kept:
        contours[row] = earlier[row].contour
    node_counts = Contours(*contours.T).node_counts()
    node_counts[list(expansions)] = 0
    for nodes in distinct(node_counts[node_counts > 0]).tolist():
        for rows in _batches(places_of(node_counts == nodes), sizes, nodes):
            fine = np.array([earlier[row].fine for row in rows.tolist()]) if earlier else None
            windows = _Windows.of(options, rows)
            batch = _expansions(model, windows, sizes[rows], Contours(*contours[rows].T), nodes, fine)
            expansions.update(zip(rows.tolist(), batch, strict=True))
            run.progress(len(expansions) / len(sizes))
    return [expansions[row] for row in range(len(sizes))]


def value_by_expansion(options: Options, run: Run, setup: ExpansionSetup | None) -> Estimates:
    """Values every cell of rows with a fixed strike, or says that the series cannot."""
    cell_rows = rows_of(options.row_cells)
    expansions = _row_expansions(
        options, run, list(setup.expansions[options.row_cells[:-1]]) if setup else []
    )
    row_errors = np.array([expansion.truncation + expansion.numerical for expansion in expansions])
    time_values, errors = np.full((2, len(cell_rows)), np.nan)
    for expansion, row_error, (_, cells) in zip(expansions, row_errors, options.spans(), strict=True):
        if np.isfinite(row_error):
            time_values[cells], errors[cells] = _time_values(expansion, options.strikes[cells])

    unsound = ~np.isfinite(time_values + errors)
    if setup is None:
        limits = np.maximum(PROMISED_ERROR, (run.tolerance or 0.0) / options.scales)[cell_rows]
        # A row fails as a whole, so that differences between its strikes are all of one method.
        unsound |= np.maximum(errors, row_errors[cell_rows]) > limits
    problem = f"the series does not reach {PROMISED_ERROR:g} of the forward on so long or volatile an average"
    return Estimates(
        time_values=time_values,
        errors=errors,
        faults=not_converged(unsound, problem, "Use auto or monte_carlo."),
        setup=setup or ExpansionSetup(objects_of(expansions)[cell_rows]),
    )
