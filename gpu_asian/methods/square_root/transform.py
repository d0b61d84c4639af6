"""Square-root prices by inverting the Laplace transform of the sum. See docs/methods.md."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpu_asian.backends.interface import (
    Backend,
    Contour,
    EulerRule,
    InversionJob,
    Progress,
    no_progress,
    part_of,
)
from gpu_asian.base.arrays import (
    Flags,
    Floats,
    Ints,
    all_of,
    any_of,
    counts_of,
    offsets_of,
    places_of,
    rows_of,
)
from gpu_asian.errors import InputError
from gpu_asian.methods.options import Estimates, Options, not_converged
from gpu_asian.methods.settings import Transform
from gpu_asian.methods.square_root.sources import Rule, sources_of
from gpu_asian.methods.square_root.work import FIRST_RULE, runs_of_rows
from gpu_asian.tables.notes import Note
from gpu_asian.tables.values import Setup

PROMISED_ERROR = 1e-8  # of the forward

# Pairs of contours that share no node. The second gives the price, and its distance from the first the
# error estimate. Parabolas are quicker, and hyperbolas take the cells that they leave in doubt.
_PARABOLAS = np.array([[1.7, 0.045], [1.9, 0.04]])  # span and bend
_HYPERBOLAS = np.array([[0.08, 0.3], [0.065, 0.3]])  # step and bend
# The papers' a = 18.4 leaves an error of up to 2e-7, and their 15 whole terms are too few once
# the strike is 19 standard deviations from zero.
_EULER = EulerRule(a=23.0, base=10.0, slope=2.0, averaged=15)
_AIM = 2e-9  # a cell whose estimate is above this is computed again, more finely
_RETRIES = 5
_UNSEEN = 2e-11  # what both contours leave out: the tails beyond the range, and the last terms
_FIXED_SUM_WARNING = 1e-6
_NO_MASS = 1e-12  # of the forward; what rounding leaves of an inflow of zero
_WARY, _FIRST = 0, 1  # stages; each later one is `_Effort.finer` than the one before


@dataclass(frozen=True, slots=True)
class ContourStages(Setup):
    """The effort that gave each cell's value, and its time value."""

    stages: Ints
    time_values: Floats


class _Inverted(NamedTuple):
    """Each is (cells,)."""

    time_values: Floats
    errors: Floats
    stages: Ints

    @classmethod
    def blank(cls, count: int) -> "_Inverted":
        return cls(np.empty(count), np.zeros(count), np.full(count, _FIRST))

    def put(self, cells: Flags, part: "_Inverted") -> None:
        self.time_values[cells], self.errors[cells], self.stages[cells] = part


@dataclass(frozen=True, slots=True)
class _Effort:
    contours: Floats
    euler: EulerRule | None
    rule: Rule
    contour: Contour = "hyperbola"

    def finer(self, signed: bool) -> "_Effort":
        """A floating strike's law has a tail where the contour bends, so that one straightens faster."""
        euler, rule = self.euler, self.rule
        contours = self.contours if self.contour == "hyperbola" else _HYPERBOLAS
        return _Effort(
            contours / ([2.0, 2.0] if signed else [1.6, 1.25]),
            euler and replace(euler, base=4 * euler.base, slope=4 * euler.slope),
            Rule(
                spared=rule.spared,
                order=min(rule.order + 2, 10),
                split=rule.split * (1 + (rule.order > 6)),
                finest=rule.finest / 8,
            ),
        )

    def wary(self) -> "_Effort":
        """For the cells that are `_lawless`."""
        return _Effort(_HYPERBOLAS, self.euler, self.rule)

    def fine_rule(self) -> Rule:
        """For the contour that gives the price."""
        return replace(self.rule, order=self.rule.order + 1, finest=self.rule.finest / 2)


def inversion_job(
    options: Options, contours: Floats, euler: EulerRule | None, rule: Rule, contour: Contour = "hyperbola"
) -> InversionJob:
    """The rows as the kernels take them."""
    intervals = np.empty((len(options.shares), 3))
    intervals[:, 0] = options.shares
    if options.spot:
        found = sources_of(options.spot, options.before(options.times), options.times, rule)
        intervals[:, 1], intervals[:, 2] = found.c, found.growth
        sources, counts = (
            found.table.reshape(-1, 2),
            2 * np.bincount(found.intervals, minlength=len(intervals)),
        )
        if not all_of(real := sources[:, 1] != 0):
            sources = sources.compress(real, axis=0)
            counts = np.bincount(found.intervals.repeat(2)[real], minlength=len(intervals))
        interval_sources = offsets_of(counts)
    else:
        intervals[:, 1], intervals[:, 2] = options.increments() / 2, 1.0
        sources, interval_sources = np.empty((0, 2)), np.zeros(len(intervals) + 1, dtype=np.int64)
    return InversionJob(
        intervals=intervals,
        row_intervals=options.offsets,
        sources=sources,
        interval_sources=interval_sources,
        strikes=options.strikes,
        row_cells=options.row_cells,
        contours=contours,
        contour=contour,
        euler=euler,
    )


def _lawless(job: InversionJob) -> Flags:
    """(cells,) whether a negative inflow makes the row's transform no law's.

    Its terms can then grow again after they seem negligible. A parabola would stop there, at a sum that
    is not the formula's, and a hyperbola shows that it diverges.
    """
    negatives = offsets_of(job.sources[:, 1] < -_NO_MASS)[job.interval_sources[job.row_intervals]]
    return (counts_of(negatives) > 0).repeat(counts_of(job.row_cells))


def _invert(options: Options, effort: _Effort, backend: Backend, progress: Progress) -> _Inverted:
    """Time values and their errors, a bounded number of quadrature nodes at a time."""
    if options.spot is None:
        return _invert_run(options, effort, backend, progress)
    inverted, done = _Inverted.blank(len(options.strikes)), 0.0
    for cells in runs_of_rows(options, effort.rule):
        share = np.count_nonzero(cells) / len(cells)
        inverted.put(
            cells, _invert_run(options.select(cells), effort, backend, part_of(progress, done, share))
        )
        done += share
    return inverted


def _invert_run(options: Options, effort: _Effort, backend: Backend, progress: Progress) -> _Inverted:
    """An Euler sum is checked against the contours."""
    contours, euler, rule, kind = effort.contours, effort.euler, effort.rule, effort.contour
    if options.spot is None:
        puts = backend.invert(inversion_job(options, contours, euler, rule, kind), progress)
    else:  # the two contours share no time node either
        coarse = inversion_job(options, contours[:1], None, rule, kind)
        lawless = _lawless(coarse)
        if kind == "parabola" and any_of(lawless):
            inverted = _Inverted.blank(len(lawless))
            inverted.put(lawless, _invert_run(options.select(lawless), effort.wary(), backend, progress))
            if not all_of(lawless):
                inverted.put(
                    ~lawless, _invert_run(options.select(~lawless), effort, backend, part_of(progress, 1, 0))
                )
            inverted.stages[lawless] = _WARY
            return inverted
        fine = inversion_job(options, contours[1:], euler, effort.fine_rule(), kind)
        halves = (
            backend.invert(coarse, part_of(progress, 0, 0.4)),
            backend.invert(fine, part_of(progress, 0.4, 0.6)),
        )
        puts = np.concatenate(halves)
    values = puts - np.maximum(options.moneyness(), 0.0)
    if euler and euler.slope:
        # The sum's spacing adds exp(-a) times the put at three times the strike, nearly all intrinsic.
        summed = values[-1] != 0
        values[-1, summed] -= np.exp(-euler.a) * np.maximum(3 * options.strikes[summed] - 1, 0.0)
    errors = (_UNSEEN * np.maximum(options.last_variances(), 1.0)).repeat(counts_of(options.row_cells))
    for rougher, finer in pairwise(values):
        errors += abs(finer - rougher)
    return _Inverted(values[-1], errors, np.full(len(errors), _FIRST))


def _as_before(
    options: Options, effort: _Effort, stages: Ints, signed: bool, backend: Backend, progress: Progress
) -> _Inverted:
    """From just the contour that gave each cell's value in a first run."""
    if options.spot is None and all_of(stages == _FIRST):  # the usual case, in one job
        job = inversion_job(options, effort.contours[1:], None, effort.rule, effort.contour)
        time_values = backend.invert(job, progress)[0] - np.maximum(options.moneyness(), 0.0)
        return _Inverted(time_values, np.zeros(len(stages)), stages)
    efforts, puts = [effort.wary(), effort], np.empty(len(stages))
    while len(efforts) <= stages.max():
        efforts.append(efforts[-1].finer(signed))
    for stage, own in enumerate(efforts):
        cells = stages == stage
        if any_of(cells):
            staged, rule = options.select(cells), own.fine_rule()
            for run in runs_of_rows(staged, rule):
                job = inversion_job(staged.select(run), own.contours[1:], None, rule, own.contour)
                puts[places_of(cells)[run]] = backend.invert(job, progress)[0]
                progress = part_of(progress, 1, 0)
    return _Inverted(puts - np.maximum(options.moneyness(), 0.0), np.zeros(len(stages)), stages)


def _converge(
    options: Options, effort: _Effort, stages: Ints | None, signed: bool, backend: Backend, progress: Progress
) -> _Inverted:
    """Refines each cell until it meets the aim; or given the `stages` of a first run, repeats those."""
    if stages is not None:
        return _as_before(options, effort, stages, signed, backend, progress)
    inverted = _invert(options, effort, backend, progress)
    for retry in range(_RETRIES):
        # With a negative inflow a sum can diverge, and then no finer one will do better.
        rough = inverted.errors > _AIM if options.spot and retry >= 2 else ~(inverted.errors <= _AIM)
        if not any_of(rough):
            break
        effort = effort.finer(signed)
        inverted.put(rough, _invert(options.select(rough), effort, backend, part_of(progress, 1, 0)))
        inverted.stages[rough] = _FIRST + retry + 1
    return inverted


def _converge_by_sign(
    options: Options, effort: _Effort, stages: Ints | None, backend: Backend, progress: Progress
) -> _Inverted:
    """A contour bends to suit strikes of zero or more. Negating both sum and strike keeps the time value."""
    below = options.strikes < 0
    if not any_of(below):
        return _converge(options, effort, stages, options.signed, backend, progress)
    inverted, done = _Inverted.blank(len(below)), 0.0
    for cells, sign in ((~below, 1.0), (below, -1.0)):
        share = float(cells.mean())
        if share:
            own = options.select(cells)
            own = replace(own, shares=sign * own.shares, centres=sign * own.centres, strikes=abs(own.strikes))
            own_stages = None if stages is None else stages[cells]
            watch = part_of(progress, done, share)
            inverted.put(cells, _converge(own, effort, own_stages, options.signed, backend, watch))
            done += share
    return inverted


def _fixed_sum(options: Options, rule: EulerRule, backend: Backend, progress: Progress) -> Estimates:
    values = _invert(
        options, _Effort(_HYPERBOLAS, rule, Rule(order=7, finest=FIRST_RULE.finest)), backend, progress
    )[0]
    exact = _converge(
        options, _Effort(_HYPERBOLAS, None, FIRST_RULE), None, False, backend, part_of(progress, 1, 0)
    )
    errors = exact.errors + abs(values - exact.time_values)
    message = (
        "this fixed sum is out by more than 1e-6 of the forward. "
        "Remove it to have the terms chosen for each strike."
    )
    notes = {Note("rough_sum", "method.euler", message): errors > _FIXED_SUM_WARNING}
    return Estimates(time_values=values, errors=errors, notes=notes)


def value_by_transform(
    options: Options,
    settings: Transform,
    backend: Backend,
    progress: Progress = no_progress,
    setup: ContourStages | None = None,
) -> Estimates:
    """Values every cell to within `PROMISED_ERROR`, or says that it could not."""
    if settings.euler:
        rule = EulerRule(a=settings.euler.a, base=settings.euler.n, slope=0.0, averaged=settings.euler.m)
        return _fixed_sum(options, rule, backend, progress)

    euler = _EULER if settings.inversion == "euler" else None
    effort = (
        _Effort(_HYPERBOLAS, euler, FIRST_RULE)
        if options.signed
        else _Effort(_PARABOLAS, euler, FIRST_RULE, "parabola")
    )
    values, errors, stages = _converge_by_sign(
        options, effort, setup.stages if setup else None, backend, progress
    )
    faults = not_converged(
        ~(errors <= PROMISED_ERROR),
        f"the inversion did not converge to {PROMISED_ERROR:g} of the forward",
        "Use the contour." if effort.euler else "Use monte_carlo.",
        "method.inversion" if effort.euler else "method",
    )
    if options.spot:
        most = (
            np.inf
            if options.signed
            else np.minimum(options.strikes, options.centres[rows_of(options.row_cells)])
        )
        arbitrage = InputError(
            "method",
            "with this negative drift at zero, the formula's price is an arbitrage",
            "Raise mean_reversion as the warning says, or use monte_carlo.",
            "outside_model",
        )
        outside = (values < -PROMISED_ERROR - errors) | (values > most + PROMISED_ERROR + errors)
        faults = dict.fromkeys(np.flatnonzero(outside).tolist(), arbitrage) | faults
        errors = errors + np.maximum(-values, 0.0) * ~outside
    return Estimates(
        time_values=np.maximum(values, 0.0), errors=errors, faults=faults, setup=ContourStages(stages, values)
    )
