"""Chooses the lattices of the Black recursion. docs/methods.md derives their errors."""

from dataclasses import dataclass, replace

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, all_of, any_of, counts_of, offsets_of, rows_of
from gpu_asian.methods.options import Options

_WIDEST = 0.45  # ln(a + exp(u)) is smooth over no more than this
_MOST_AT_ONCE = 4_000_000  # kernel values in a step

# A fine lattice and a coarse one: the points to a kernel's width, and the narrowest kernel as a share of
# the deviation that smooths it.
_PAIR_DENSITIES = np.array([[1.32], [1.2]])
_PAIR_NARROWEST = np.array([[1 / 30], [1 / 23]])
_PAIR_REACH = 7.6
_PAIR_LEAST_MASS = 1e-16
_PAIR_MOST_WORK = 50_000_000  # kernel values in a row

_NARROWEST = 1 / 48
_MOST_WORK = 2_000_000_000  # a row cannot be interrupted, and this takes under a second


@dataclass(frozen=True, slots=True, kw_only=True)
class PositiveSums:
    """Sums of positive amounts, and the options on them.

    Attributes:
        amounts, steps, variances: (fixings,) the variance since the fixing before, and since today.
        fixing_counts, cell_counts: (sums,)
        row_ids: (sums,) the row of `Options` that each stands for.
        strikes, cell_ids: (options,) the cell of `Options` that each stands for.
    """

    amounts: Floats
    steps: Floats
    variances: Floats
    fixing_counts: Ints
    cell_counts: Ints
    row_ids: Ints
    strikes: Floats
    cell_ids: Ints

    def select(self, chosen: Flags) -> "PositiveSums":
        """These sums alone."""
        if all_of(chosen):
            return self
        fixings = chosen.repeat(self.fixing_counts)
        cells = chosen.repeat(self.cell_counts)
        return PositiveSums(
            amounts=self.amounts[fixings],
            steps=self.steps[fixings],
            variances=self.variances[fixings],
            fixing_counts=self.fixing_counts[chosen],
            cell_counts=self.cell_counts[chosen],
            row_ids=self.row_ids[chosen],
            strikes=self.strikes[cells],
            cell_ids=self.cell_ids[cells],
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Lattices:
    """One lattice for each sum, or a fine one and a coarse one.

    Attributes:
        returns: (lattices, fixings, 6) each a `Return` (lattice.h).
        points: (lattices, sums) about the most that each will have.
        work: (sums,) about how many kernel values the first lattice takes.
        affordable: (sums,) whether that is few enough.
    """

    returns: Floats
    points: Floats
    work: Floats
    affordable: Flags


def floating_rows(options: Options) -> Flags:
    """(rows,) those with amounts of both signs."""
    negatives = np.add.reduceat(options.shares < 0, options.offsets[:-1], dtype=np.int64)
    floating: Flags = (negatives > 0) & (negatives < counts_of(options.offsets))
    return floating


def positive_sums(options: Options, *, split: bool = True) -> PositiveSums:
    """Sums with the same time values as the cells. A negative floating strike has none.

    Args:
        split: Whether to cut a long first return in two, which suits a lattice.
    """
    cell_counts = counts_of(options.row_cells)
    whole_rows = PositiveSums(
        amounts=abs(options.shares),
        steps=options.increments(),
        variances=options.variances,
        fixing_counts=counts_of(options.offsets),
        cell_counts=cell_counts,
        row_ids=np.arange(len(cell_counts)),
        strikes=options.strikes * np.sign(options.shares[options.offsets[:-1]]).repeat(cell_counts),
        cell_ids=np.arange(len(options.strikes)),
    )
    sums = whole_rows
    if options.signed:
        floating = floating_rows(options)
        parts = whole_rows.select(~floating), _reversed_sums(options, floating)
        columns = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in PositiveSums.__slots__
        }
        sums = PositiveSums(**columns)
    return _with_first_return_split(sums) if split else sums


def _reversed_sums(options: Options, floating: Flags) -> PositiveSums:
    """One for each cell. In units of the last price, time runs backwards and the strike is a fixing."""
    row_of_cell = rows_of(options.row_cells)
    cell_ids = np.flatnonzero(floating[row_of_cell] & (options.strikes >= 0))
    row_ids = row_of_cell[cell_ids]
    strikes = options.strikes[cell_ids]
    last_fixings = options.offsets[row_ids + 1] - 1
    has_strike = strikes > 0
    fixing_counts = last_fixings - options.offsets[row_ids] + has_strike
    offsets = offsets_of(fixing_counts)

    # Each return leads back from this fixing to the one before it, or from the first to today.
    later_fixings = (last_fixings + offsets[:-1]).repeat(fixing_counts) - np.arange(offsets[-1])
    amounts = -options.shares[later_fixings - 1]
    amounts[offsets[1:][has_strike] - 1] = strikes[has_strike]
    earlier_variances = options.before(options.variances)[later_fixings]
    return PositiveSums(
        amounts=amounts,
        steps=options.increments()[later_fixings],
        variances=np.maximum(options.variances[last_fixings].repeat(fixing_counts) - earlier_variances, 0.0),
        fixing_counts=fixing_counts,
        cell_counts=np.ones(len(cell_ids), dtype=np.int64),
        row_ids=row_ids,
        strikes=options.shares[last_fixings],
        cell_ids=cell_ids,
    )


def _with_first_return_split(sums: PositiveSums) -> PositiveSums:
    """Cuts a long first return in two, by a fixing of no amount.

    The later part then gathers the law onto a coarse lattice, where the strikes are paid far sooner.
    """
    offsets = offsets_of(sums.fixing_counts)
    waits = sums.steps[offsets[:-1]]
    windows = sums.variances[offsets[1:] - 1] - waits
    split = (waits > 2 * windows) & (sums.fixing_counts > 4)
    if not any_of(split):
        return sums
    later_parts = np.maximum(np.sqrt(waits * windows / 3), waits / 400)[split]
    earlier_parts = waits[split] - later_parts
    copies = np.ones(len(sums.steps), dtype=np.int64)
    copies[offsets[:-1][split]] = 2
    fixing_counts = sums.fixing_counts + split
    added = offsets_of(fixing_counts)[:-1][split]

    amounts = sums.amounts.repeat(copies)
    amounts[added] = 0.0
    steps = sums.steps.repeat(copies)
    steps[added] = earlier_parts
    steps[added + 1] = later_parts
    variances = sums.variances.repeat(copies)
    variances[added] = earlier_parts
    return replace(sums, amounts=amounts, steps=steps, variances=variances, fixing_counts=fixing_counts)


def paired_lattices(sums: PositiveSums) -> Lattices:
    """A lattice that is good nearly to rounding, and a coarser one to measure its error by."""
    offsets = offsets_of(sums.fixing_counts)
    smoothing, remaining = _variances_around(sums, offsets)
    widths = np.maximum(np.sqrt(sums.steps), np.minimum(np.sqrt(smoothing), 2.0) * _PAIR_NARROWEST)
    kernels = widths, _spacings(widths, smoothing, _PAIR_DENSITIES), _PAIR_REACH, _PAIR_LEAST_MASS
    return _lattices(sums, offsets, remaining, *kernels, most_work=_PAIR_MOST_WORK)


def bounded_lattices(sums: PositiveSums, bounds: Floats) -> Lattices:
    """One lattice for each sum, whose error is within its bound.

    A step errs in three ways: by the trapezoidal rule, by its kernel's tails, and by the masses that it
    drops. Each is held to a share of the bound, as though no step's error offset another's.
    """
    offsets = offsets_of(sums.fixing_counts)
    smoothing, remaining = _variances_around(sums, offsets)
    step_bounds = bounds / sums.fixing_counts
    squared_widths = np.maximum(sums.steps, np.minimum(smoothing, 4.0) * _NARROWEST**2)

    # A normal kernel falls to exp(-x / 2) at sqrt(x) widths. So does its Fourier transform at the frequency
    # of a lattice with sqrt(x) / (2 pi) points to a width, which is the error of the trapezoidal rule.
    exponents = (2 * np.log(4 / step_bounds)).repeat(sums.fixing_counts)
    if any_of(squared_widths > sums.steps):
        # The Hermite correction multiplies both by 1 + y + y^2 / 2 + y^3 / 6. It adds under 20 to x.
        y = (1 - sums.steps / squared_widths) * (exponents / 2 + 10)
        exponents += 2 * np.log(1 + y * (1 + y * (1 / 2 + y / 6)))
    reaches = np.sqrt(exponents)
    widths = np.sqrt(squared_widths)[None]
    spacings = _spacings(widths, smoothing, reaches / (2 * np.pi))
    # The wider the law is on its lattice, the more points make up the tail that is dropped.
    tail_points = 1 + np.sqrt(remaining) / (reaches * spacings)
    least_masses = (step_bounds / 6).repeat(sums.fixing_counts) / tail_points
    kernels = widths, spacings, reaches - 0.3, least_masses
    return _lattices(sums, offsets, remaining, *kernels, most_work=_MOST_WORK)


def _variances_around(sums: PositiveSums, offsets: Ints) -> tuple[Floats, Floats]:
    """(fixings,) that of the returns before each, and of the rest. A first return needs neither."""
    earlier = np.empty(len(sums.steps))
    earlier[1:] = sums.variances[:-1]
    earlier[offsets[:-1]] = 1.0
    totals = sums.variances[offsets[1:] - 1].repeat(sums.fixing_counts)
    return earlier, np.maximum(totals - earlier, 0.0)


def _spacings(widths: Floats, smoothing: Floats, densities: Floats) -> Floats:
    """So many points to the width of a kernel times the payoff, which the earlier returns have smoothed."""
    spacings: Floats = np.minimum(1 / np.sqrt(1 / widths**2 + 1 / smoothing), _WIDEST) / densities
    return spacings


def _lattices(
    sums: PositiveSums,
    offsets: Ints,
    remaining: Floats,
    widths: Floats,
    spacings: Floats,
    reaches: Floats | float,
    least_masses: Floats | float,
    *,
    most_work: int,
) -> Lattices:
    """The lattices for kernels of these (lattices, fixings) widths."""
    starts = offsets[:-1]
    returns = np.empty((*widths.shape, 6))
    for column, values in enumerate((sums.amounts, sums.steps, widths, spacings, reaches, least_masses)):
        returns[..., column] = values

    bands = 2 * (reaches + widths) * widths / spacings + 1
    points = (2 * reaches * np.sqrt(remaining) + remaining) / spacings + bands
    points[:, starts] = 1.0
    step_work = bands[0] + points[0]
    step_work[:-1] += (points[0, 1:] - 1) * bands[0, :-1]
    step_work[starts] = 0.0
    work = np.add.reduceat(step_work, starts)
    return Lattices(
        returns=returns,
        points=np.maximum.reduceat(points, starts, axis=1),
        work=work,
        affordable=(work <= most_work) & (np.maximum.reduceat(step_work, starts) <= _MOST_AT_ONCE),
    )
