"""Black prices by a recursion on the law of the sum. docs/methods.md derives the lattice.

With independent lognormal returns R, the sum is R_1 (a_1 + R_2 (a_2 + ...)). From the inside out, each
bracket is kept as point masses. Multiplying by R spreads each over a lattice in the logarithm, where the
trapezoidal rule is exact but for a term in exp(-2 pi^2 (width / spacing)^2). The last step is exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_asian.arrays import Floats, Ints, offsets_of, rows_of
from gpu_asian.backends.interface import Progress
from gpu_asian.methods.european import black_time_values
from gpu_asian.methods.options import Estimates, Options, not_converged

PROMISED_ERROR = 1e-7  # of the forward

_REACH = 7.6  # deviations
_NEGLIGIBLE = 1e-17
_WIDEST = 0.45  # ln(a + exp(u)) is smooth over no more than this
_ROUNDING = 2e-13  # a step
_MOST_AT_ONCE = 4_000_000  # kernel values
_MOST_FIXINGS = 2000  # beyond this, the PDE is quicker
_WORK_A_FIXING, _WORK_A_ROW = 40_000, 50_000_000  # and likewise beyond both of these


@dataclass(frozen=True, slots=True)
class _Lattice:
    """Points to a kernel's width, and the narrowest kernel as a share of the deviation that smooths it."""

    density: float
    narrowest: float


_FINE, _COARSE = _Lattice(1.32, 1 / 30), _Lattice(1.2, 1 / 23)


@dataclass(frozen=True, slots=True)
class _Sum:
    """Positive amounts, the variance before each, and the strikes and places of the options on their sum."""

    amounts: Floats
    steps: Floats
    strikes: Floats
    cells: slice

    def plan(self, lattice: _Lattice) -> Floats:
        """(5, fixings - 1) from the last step back: its variance, kernel width, spacing, band and amount."""
        steps, earlier = self.steps[:0:-1], np.cumsum(self.steps)[-2::-1]
        widths = np.maximum(np.sqrt(steps), np.minimum(np.sqrt(earlier), 2.0) * lattice.narrowest)
        spacings = np.minimum((1 / widths**2 + 1 / earlier) ** -0.5, _WIDEST) / lattice.density
        bands = np.ceil((_REACH + widths) * widths / spacings)
        return np.array([steps, widths, spacings, bands, self.amounts[-2::-1]])

    def work(self, plan: Floats) -> Floats:
        """(fixings - 1,) about how many kernel values each step takes."""
        steps, _, spacings, bands, _ = plan
        variances = np.cumsum(steps)
        points = (2 * _REACH * np.sqrt(variances) + variances) / spacings + 2 * bands
        work: Floats = np.append(1.0, points[:-1]) * 2 * bands + points
        return work


def _sums(options: Options) -> Iterator[_Sum]:
    """The rows as sums of positive amounts with the same time values, where there are such sums."""
    increments = options.increments()
    for row, cells in options.spans():
        shares, steps, strikes = options.shares[row], increments[row], options.strikes[cells]
        if (shares > 0).all() or (shares < 0).all():
            yield _Sum(abs(shares), steps, strikes * np.sign(shares[0]), cells)
            continue
        # In units of the last price, time runs backwards and the strike is one more fixing.
        for cell, strike in enumerate(strikes.tolist(), cells.start):
            if strike >= 0:
                amounts = np.append(-shares[-2::-1], [strike] if strike else [])
                yield _Sum(amounts, steps[::-1][: len(amounts)], shares[-1:], slice(cell, cell + 1))


def _kernel(distances: Floats, excess: Floats) -> Floats:
    """A normal density, but for its constant, whose variance is corrected by `excess` to the sixth order."""
    squares = distances * distances
    values: Floats = np.exp(-0.5 * squares)
    if excess.any():  # 1 + d He_2 + d^2 He_4 / 2 + d^3 He_6 / 6
        d = excess[:, None] / 2
        series = (d**3 / 6 * squares + d**2 * (0.5 - 2.5 * d)) * squares + d * (1 + d * (7.5 * d - 3))
        values *= series * squares + (1 - d * (1 - d * (1.5 - 2.5 * d)))
    return values


def _step(offsets: Ints, levels: Floats, masses: Floats, plan: Floats) -> tuple[Ints, Floats, Floats]:
    """Multiplies each row's masses, which are in increasing order, by its R, and adds its amount."""
    (steps, widths, spacings, _, amounts), bands, rows = plan, plan[3].astype(np.int64), rows_of(offsets)
    centres = (np.log(levels) - (steps / 2)[rows]) / spacings[rows]
    nearest = np.rint(centres).astype(np.int64)
    lowest = nearest[offsets[:-1]] - bands
    starts = offsets_of(nearest[offsets[1:] - 1] + bands + 1 - lowest)
    places, ratios = nearest + (starts[:-1] - lowest)[rows], (spacings / widths)[rows]
    excess, scaled = (steps / widths**2 - 1)[rows], masses * ratios / np.sqrt(2 * np.pi)
    excess[excess > -1e-12] = 0.0

    spread = np.zeros(starts[-1])
    for band in set(bands.tolist()):
        some, around = np.flatnonzero(bands[rows] == band), np.arange(-band, band + 1)
        values = _kernel((around + (nearest - centres)[some, None]) * ratios[some, None], excess[some])
        values *= scaled[some, None]
        spread += np.bincount((places[some, None] + around).ravel(), values.ravel(), len(spread))

    rows = rows_of(starts)
    grown = np.exp((np.arange(len(spread)) + (lowest - starts[:-1])[rows]) * spacings[rows])
    kept = abs(spread) * (1 + grown) > _NEGLIGIBLE
    rows = rows[kept]
    return offsets_of(np.bincount(rows, minlength=len(bands))), grown[kept] + amounts[rows], spread[kept]


def _pay(total: _Sum, levels: Floats, masses: Floats) -> Floats:
    values, deviation = [], np.sqrt(total.steps[0])
    for some in np.array_split(total.strikes, 1 + len(total.strikes) * len(levels) // _MOST_AT_ONCE):
        strikes = some[:, None]
        payoffs = np.maximum(
            np.where(strikes >= total.amounts.sum(), levels - strikes, strikes - levels), 0.0
        )
        values.append(((payoffs + black_time_values(levels, strikes, deviation)) * masses).sum(axis=1))
    return np.concatenate(values)


def _run(sums: list[_Sum], lattice: _Lattice, values: Floats) -> None:
    """Fills in the cells of some sums, which come longest first. A row leaves when it has no step left."""
    counts = [len(each.amounts) - 1 for each in sums]
    plans = np.zeros((counts[0], 5, len(sums)))
    for row, each in enumerate(sums):
        plans[: counts[row], :, row] = each.plan(lattice).T
    live = len(sums)
    offsets, levels, masses = (
        np.arange(live + 1),
        np.array([each.amounts[-1] for each in sums]),
        np.ones(live),
    )
    for step in range(counts[0] + 1):
        while live and counts[live - 1] == step:
            live -= 1
            (levels, last_levels), (masses, last_masses) = (
                np.split(x, [offsets[live]]) for x in (levels, masses)
            )
            values[sums[live].cells] = _pay(sums[live], last_levels, last_masses)
        if live:
            offsets, levels, masses = _step(offsets[: live + 1], levels, masses, plans[step, :, :live])


def _batches(options: Options) -> list[list[_Sum]]:
    """The sums that are worth doing this way, in runs whose arrays stay small."""
    batches: list[list[_Sum]] = []
    size = np.inf
    for total in sorted(_sums(options), key=lambda each: -len(each.amounts)):
        if len(total.amounts) > _MOST_FIXINGS:
            continue
        work = total.work(total.plan(_FINE))
        peak = work.max(initial=1.0)
        if peak <= _MOST_AT_ONCE and work.sum() <= max(_WORK_A_ROW, _WORK_A_FIXING * len(work)):
            if (size := size + peak + len(work)) > _MOST_AT_ONCE / 16:
                batches.append([])
                size = peak
            batches[-1].append(total)
    return batches


def value_by_recursion(options: Options, progress: Progress) -> Estimates:
    """Values each cell on two lattices, whose difference is the error estimate, or says that it cannot."""
    fine, coarse = np.full((2, len(options.strikes)), np.nan)
    batches = _batches(options)
    for done, sums in enumerate(batches, 1):
        _run(sums, _FINE, fine)
        _run(sums, _COARSE, coarse)
        progress(done / len(batches))
    errors = abs(fine - coarse) + _ROUNDING * (np.diff(options.offsets)[rows_of(options.row_cells)] + 20)
    problem = "the recursion does not suit these fixings, or a negative floating strike"
    faults = not_converged(~(errors <= PROMISED_ERROR), problem, "Use auto or pde.")
    return Estimates(time_values=np.maximum(fine, 0.0), errors=errors, faults=faults)
