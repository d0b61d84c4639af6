"""What a backend is asked to do. Sums here are scaled to a size of about 1, and strikes with them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import comb
from typing import Literal, NamedTuple, Protocol, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_asian.backends.fourier import FourierJob
from gpu_asian.backends.inversion_gradient import InversionGradientJob
from gpu_asian.backends.observed import ObservedJob
from gpu_asian.backends.path_gradients import GradientJob
from gpu_asian.base.arrays import Flags, Floats, Ints, counts_of, offsets_of, rows_of
from gpu_asian.base.pauses import pause

BackendName = Literal["cuda", "native", "numpy"]
Scheme = Literal[
    "black", "square_root", "gaussian", "affine", "basket", "heston", "mapped", "levy", "heston_basket"
]
SCHEMES: tuple[Scheme, ...] = get_args(Scheme)  # the models in kernels/*paths.h
Control = Literal["none", "option", "boundary"]
CONTROLS: tuple[Control, ...] = get_args(Control)  # `Control` in tally.h
Contour = Literal["parabola", "hyperbola"]
CONTOURS: tuple[Contour, ...] = get_args(Contour)  # in contours.h
Words = NDArray[np.uint32]
Size = TypeVar("Size", int, Ints)
Progress = Callable[[float], None]
"""Called in the caller's thread with the share of the work done. It may raise, to stop the work."""

TILE = 1024  # kTile in tally.h
COMPONENTS, REPLICATES = 8, 32  # kComponents and kReplicates in noise.h
SLOTS = 8  # kTotals in tally.h
LATTICE_PADDING = 8  # kLatticePadding in lattice.h
TAPER_PADDING = 16  # kTaperPadding in transform.h
CONDITIONING_AIM = 8e-8  # of the larger side of the sum
RULE_SUMS_CALL, RULE_DIRECTION, RULE_NODES, RULE_SIZE = 0, 1, 2, 12  # `RuleEntry` in conditioning.h
CARD_MOST_TERMS = 512  # in a row that a card conditions
MAPPED_NODES = 64  # kNodes in mapped_sums.h
_WEIGHT_LANES = 40  # kWeightLanes in mapped_gradient.h
_CROSSINGS = 128 * 14  # the numbers in its kKeptCrossings
LOGNORMAL_TERM, NORMAL_TERM = -1, -2  # in place of a term's map


def no_progress(done: float) -> None:
    """The default for callers who do not follow the progress. The work can still be held or stopped."""
    pause()


def part_of(progress: Progress, start: float, share: float) -> Progress:
    """The progress of a part of the work, which begins at `start` and is `share` of the whole."""
    return lambda done: progress(start + share * done)


class UnavailableError(Exception):
    """A backend cannot start. The message says why, and what would make it available."""


@dataclass(frozen=True, slots=True, kw_only=True)
class PathJob:
    """Simulate samples `first` to `last` of every row, and pay them at each of the row's cells.

    A sample is one path, or an antithetic pair.

    Attributes:
        steps: (lines, 4) each row's table, as its scheme reads it, in the precision to simulate in.
        row_steps: (rows + 1,) offsets into `steps`.
        payoffs: (cells, 4) `Payoff` (tally.h), in the same precision.
        row_cells: (rows + 1,) offsets into `payoffs`.
        components: (normals, COMPONENTS) each row's principal components, which take Sobol points, in the
            same precision. There are none if the paths are pseudo-random.
        row_normals: (rows + 1,) offsets into `components`, in fours.
        replicates: Whether the totals include each replicate's sum.
        first: A multiple of `TILE`.
    """

    scheme: Scheme
    steps: NDArray[np.floating]
    row_steps: Ints
    payoffs: NDArray[np.floating]
    row_cells: Ints
    components: NDArray[np.floating]
    row_normals: Ints
    antithetic: bool
    control: Control
    replicates: bool
    seed: int
    first: int
    last: int

    @property
    def slots(self) -> int:
        """The totals of each cell."""
        return SLOTS + REPLICATES * self.replicates

    def work_per_sample(self) -> Ints:
        """(rows,) roughly the cost of a sample, in float32 Black steps."""
        per_step = (3 if self.scheme in ("square_root", "affine") else 1) * self.steps.itemsize // 4
        lines, cells = np.diff(self.row_steps), np.diff(self.row_cells)
        if self.scheme == "mapped":  # most of its lines are tables, which are only looked up in
            lines = lines // 8
        if self.scheme == "levy":  # likewise; its first number is the count of its steps
            lines = 5 * self.steps[self.row_steps[:-1], 0].astype(np.int64)
        work: Ints = lines * per_step + cells // 4 + (16 if self.components.size else 1)
        return work


@dataclass(frozen=True, slots=True, kw_only=True)
class EulerRule:
    """An Euler sum of `base + slope * strike / deviation` whole terms and `averaged` + 1 tapered ones."""

    a: float
    base: float
    slope: float
    averaged: int

    def taper(self) -> Floats:
        """The weights of the tapered terms, padded with ones before and zeros after."""
        binomial = [comb(self.averaged, j) / 2**self.averaged for j in range(self.averaged + 1)]
        return np.concatenate([np.ones(TAPER_PADDING), np.cumsum(binomial)[::-1], np.zeros(TAPER_PADDING)])


@dataclass(frozen=True, slots=True, kw_only=True)
class InversionJob:
    """Price undiscounted square-root puts by each contour, and then by the Euler sum if there is one.

    Attributes:
        intervals: (fixings, 3) each an `Interval` (transform.h).
        row_intervals: (rows + 1,) offsets into `intervals`.
        sources: (sources, 2) each a `Source`.
        interval_sources: (fixings + 1,) offsets into `sources`.
        strikes: (cells,) none negative.
        row_cells: (rows + 1,) offsets into `strikes`.
        contours: (contours, 2) the two numbers that shape each, as contours.h has them.
        contour: Their kind. Parabolas are for sums that cannot be negative.
    """

    intervals: Floats
    row_intervals: Ints
    sources: Floats
    interval_sources: Ints
    strikes: Floats
    row_cells: Ints
    contours: Floats
    contour: Contour
    euler: EulerRule | None

    @property
    def shape(self) -> tuple[int, int]:
        """Of the result: a line of puts for each sum."""
        return len(self.contours) + (self.euler is not None), len(self.strikes)

    def work(self) -> Ints:
        """(rows + 1,) roughly the cost of the rows before each, in float32 Black steps."""
        steps = self.row_intervals + self.interval_sources[self.row_intervals]
        work: Ints = 80 * (steps + self.row_cells)
        if self.euler:
            work[1:] += np.cumsum(60 * np.diff(steps) * np.diff(self.row_cells))
        return work


@dataclass(frozen=True, slots=True, kw_only=True)
class LatticeJob:
    """Price the undiscounted options that are out of the money, on sums of lognormal fixings.

    Attributes:
        returns: (fixings, 6) each a `Return` (lattice.h), in the order of time. A row's first needs only
            its amount and variance.
        row_returns: (rows + 1,) offsets into `returns`.
        rooms: (rows,) the most points that a row's lattice may have.
        strikes: (cells,) all above zero.
        row_cells: (rows + 1,) offsets into `strikes`.
    """

    returns: Floats
    row_returns: Ints
    rooms: Ints
    strikes: Floats
    row_cells: Ints

    def space(self) -> int:
        """How many numbers a worker needs for any one row."""
        return 4 * (int(self.rooms.max()) + LATTICE_PADDING)

    def work(self) -> Ints:
        """(rows + 1,) roughly the cost of the rows before each, in float32 Black steps."""
        return offsets_of(self.rooms * (3 * counts_of(self.row_returns) + counts_of(self.row_cells) // 2))


def _conditioning_space(terms: Size) -> Size:
    """kFixedSpace in conditioning.h, room to align it, and the arrays of a warp's `Sum` (factors.h)."""
    padded = (terms + 7) // 8 * 8
    return 3080 + padded * (124 + 3 * padded // 2)


def conditioning_work(
    terms: ArrayLike, cells: ArrayLike, *, smiles: bool, signed: bool, days: ArrayLike | None = None
) -> tuple[Ints, Ints]:
    """For each row, roughly its cost in float32 Black steps, and the bytes that it needs.

    The nodes grow with the variance within the average's window. The formula was fitted to timings at
    volatilities of about 35%; much higher ones can spend the whole budget.

    Args:
        terms, cells: Of each row.
        smiles: Whether each cell has vols of its own.
        signed: Whether some terms are sold.
        days: The trading days from the first fixing to the last. By default, fixings are taken to be daily.
    """
    terms = np.asarray(terms, dtype=np.int64)
    cells = np.asarray(cells, dtype=np.int64)
    window = terms if days is None else np.multiply(days, 2 if signed else 1)
    nodes = 12 + np.minimum(np.power(window, 3.0) / 20_000, 4.0 ** np.minimum(terms, 10))
    valuation = 700 + np.minimum(nodes * terms, np.maximum(1200 * terms, 4e5)) * (5 + terms / 40)
    factorisation = terms * terms * (8 if signed else 2)
    steps = valuation * cells + factorisation * (cells if smiles else 1)
    numbers = terms * terms + _conditioning_space(terms) + (RULE_SIZE + 4) * cells
    return steps.astype(np.int64), 8 * numbers


@dataclass(frozen=True, slots=True, kw_only=True)
class ConditioningJob:
    """Price undiscounted options on sums of `amounts[i] * X[i]`, where each X is lognormal with a mean of 1.

    Attributes:
        amounts: (rows, width) of either sign, and zero beyond the row's count. The larger of the bought
            and sold sides adds to 1.
        counts: (rows,) the terms of each row.
        covariances: (rows, width, width) of the logs. They may be singular. Entries beyond the row's count
            are not read.
        groups: (rows, width) the column of `vols` that each term takes.
        row_cells: (rows + 1,) offsets into `strikes`. Every row has a cell.
        strikes: (cells,) of either sign, at which the option can end in the money or out of it.
        vols: (cells, columns) which multiply the logs, so that a cell's covariance of terms i and j is the
            row's times both their vols. With no columns all are 1, and a row's cells share their factors.
        aims: (cells,) the error wanted.
        rules: (cells, RULE_SIZE) from an earlier result, to repeat with no error estimate. The values are
            then smooth in the other fields. With None, each cell is refined until it meets its aim.
        gradient: For `condition_gradient`, whether it gives the derivative by each covariance too.
    """

    amounts: Floats
    counts: Ints
    covariances: Floats
    groups: Ints
    row_cells: Ints
    strikes: Floats
    vols: Floats
    aims: Floats
    rules: Ints | None = None
    gradient: Literal["terms", "matrices"] | None = None

    def select(self, rows: Flags, cells: Flags | None = None) -> "ConditioningJob":
        """The job of some rows, with all their cells or with those flagged."""
        cell_rows = rows_of(self.row_cells)
        kept = rows[cell_rows] if cells is None else cells
        width = self.amounts.shape[1] if self.gradient else self.counts[rows].max()
        return ConditioningJob(
            amounts=self.amounts[:, :width][rows],
            counts=self.counts[rows],
            covariances=self.covariances[:, :width, :width][rows],
            groups=self.groups[:, :width][rows],
            row_cells=offsets_of(np.bincount(cell_rows[kept], minlength=len(rows))[rows]),
            strikes=self.strikes[kept],
            vols=self.vols[kept],
            aims=self.aims[kept],
            rules=None if self.rules is None else self.rules[kept],
            gradient=self.gradient,
        )

    @property
    def gradient_shape(self) -> tuple[int, int]:
        """Of the result of `condition_gradient`."""
        width = self.amounts.shape[1]
        return len(self.strikes), 1 + width * (2 + width * (self.gradient == "matrices"))

    def space(self) -> int:
        """How many numbers a worker needs for any one cell, with any `GradientSpace`."""
        width = int(self.amounts.shape[1])
        return _conditioning_space(width) + ((width + 8) * (2 * width + 25) + 70 if self.gradient else 0)

    def work(self) -> Ints:
        """(rows + 1,) roughly the cost of the rows before each, in float32 Black steps."""
        smiles, signed = self.vols.shape[1] > 0, bool(self.amounts.min() < 0)
        steps, _ = conditioning_work(self.counts, counts_of(self.row_cells), smiles=smiles, signed=signed)
        return offsets_of(steps)


class Conditioned(NamedTuple):
    """The result of a `ConditioningJob`.

    Attributes:
        time_values: (cells,) of the call if the strike is at least the sum of the amounts, or else the put.
        errors: (cells,) infinite or NaN where no rule converged, and zero where the rules were given.
        rules: (cells, RULE_SIZE) on which each cell ended.
    """

    time_values: Floats
    errors: Floats
    rules: Ints

    @classmethod
    def join(cls, parts: "list[Conditioned]") -> "Conditioned":
        """The cells of each part in turn."""
        return cls(*(np.concatenate(fields) for fields in zip(*parts, strict=True)))


def mapped_work(terms: Size, cells: Size) -> Size:
    """Roughly the cost of one row of a `MappedJob` at one point, in float32 Black steps."""
    return 3000 + terms * (400 + 12 * terms) + 60 * cells


@dataclass(frozen=True, slots=True, kw_only=True)
class MappedJob:
    """Price undiscounted options on sums of `amounts[i] * X[i]`, at each of some points of other factors.

    A term's driver is centre + loading * u + r, where u is standard normal and the residuals r are small.
    Averaged over r, with y = centre + loading * u, a lognormal X is exp(y), a normal one is 1 + y, and a
    mapped one is weights[0] + the sum over the knots of weights[1 + k] N((unit * y - knot k) / width).

    Attributes:
        amounts, units, widths, loadings: (rows, width) entries beyond the row's count are not read.
        counts: (rows,) the terms of each row.
        maps: (rows, width) each term's line of `weights`, or `LOGNORMAL_TERM` or `NORMAL_TERM`.
        weights: (maps, 34) with at least one line.
        residuals: (rows, width, width) their covariances.
        centres: (rows, points, width)
        row_cells: (rows + 1,) offsets into `strikes`.
        strikes, signs: (cells,) a sign is 1 for a call and -1 for a put.
        row_maps: (rows, slots) lines of `weights`, or after the first, -1 for none. With these the job is
            for the options' derivatives: by a constant added to the sum, and then by the map's 33 steps.
    """

    amounts: Floats
    counts: Ints
    maps: Ints
    weights: Floats
    units: Floats
    widths: Floats
    loadings: Floats
    residuals: Floats
    centres: Floats
    row_cells: Ints
    strikes: Floats
    signs: Floats
    first_knot: float
    knot_gap: float
    row_maps: Ints | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the result: the values and then their errors, by point and cell. Or the derivatives, by slot."""
        by_cell = self.centres.shape[1], len(self.strikes)
        if self.row_maps is None:
            return 2, *by_cell
        return *by_cell, self.row_maps.shape[1], self.weights.shape[1]

    @property
    def cell_axis(self) -> int:
        """Of the result."""
        return 2 if self.row_maps is None else 1

    def tables(self) -> list[NDArray[np.float64 | np.int64]]:
        """The arrays, in the order of `MappedJob` in mapped_sums.h."""
        return [getattr(self, name) for name in self.__slots__[:-3]]

    def select(self, rows: Flags, cells: Flags | None = None) -> "MappedJob":
        """The job of some rows, with all their cells or with those flagged."""
        cell_rows = rows_of(self.row_cells)
        kept = rows[cell_rows] if cells is None else cells
        by_row = ("amounts", "counts", "maps", "units", "widths", "loadings", "residuals", "centres")
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in by_row},
            row_cells=offsets_of(np.bincount(cell_rows[kept], minlength=len(rows))[rows]),
            strikes=self.strikes[kept],
            signs=self.signs[kept],
            row_maps=None if self.row_maps is None else self.row_maps[rows],
        )

    def space(self) -> int:
        """How many numbers a worker needs: the nodes' arrays, room to align them, and a warp's terms."""
        width = int(self.amounts.shape[1])
        for_values = 12 * MAPPED_NODES + 16 + 96 * width
        if self.row_maps is None:
            return for_values
        return (
            for_values + MAPPED_NODES * (3 + 7 * _WEIGHT_LANES + 3 * width) + 2 * _WEIGHT_LANES + _CROSSINGS
        )

    def work(self) -> Ints:
        """(rows * points + 1,) roughly the cost of the units before each, in float32 Black steps."""
        cells = counts_of(self.row_cells)
        work = mapped_work(self.counts, cells)
        if self.row_maps is not None:
            work += 1500 * self.counts + self.row_maps.shape[1] * (3000 + 200 * cells)
        return offsets_of(work.repeat(self.centres.shape[1]))


class Backend(Protocol):
    """The hot loops. All backends draw the same random bits and agree to rounding."""

    @property
    def name(self) -> BackendName: ...

    @property
    def detail(self) -> str:
        """The device or instruction set in use."""

    def random_words(self, counters: Words, key: int) -> Words:
        """Philox4x32-10 of (n, 4) counters under a 64-bit key."""

    def simulate(self, job: PathJob, progress: Progress = no_progress) -> Ints:
        """(cells, job.slots) fixed-point totals (totals.py), which add exactly over ranges of samples."""

    def observe(self, job: ObservedJob, progress: Progress = no_progress) -> Ints:
        """(periods, tallies, REPLICATES) totals in `TALLY_UNIT`, which add exactly over ranges of samples."""

    def differentiate(self, job: GradientJob, progress: Progress = no_progress) -> Ints:
        """(job.lines, REPLICATES) totals in `SLOPE_UNIT`, which add exactly over ranges of samples."""

    def invert(self, job: InversionJob, progress: Progress = no_progress) -> Floats:
        """The puts, of shape `job.shape`. A sum that did not converge is NaN."""

    def invert_gradient(self, job: InversionGradientJob, progress: Progress = no_progress) -> Floats:
        """The puts and their derivatives, of shape `job.shape`."""

    def convolve(self, job: LatticeJob, progress: Progress = no_progress) -> Floats:
        """(cells,) the options. They may be NaN where a lattice needs more than its room."""

    def recurse_fourier(self, job: FourierJob, progress: Progress = no_progress) -> Floats:
        """(SUMS, cells) the sums that the job describes."""

    def condition(self, job: ConditioningJob, progress: Progress = no_progress) -> Conditioned:
        """The options that are out of the money. No cell's result depends on any other cell."""

    def condition_gradient(self, job: ConditioningJob, progress: Progress = no_progress) -> Floats:
        """A line for each cell, of the call or the put that its rule sums. The job has rules.

        The line has the derivative by a constant added to the sum, which is NaN if there is none; by the log
        of each amount; by the log of each term's deviation; and if the job asks, by each covariance.
        """

    def condition_mapped(self, job: MappedJob, progress: Progress = no_progress) -> Floats:
        """The options and their errors, or their derivatives, as `job.shape`. An overflow gives NaN."""
