"""The gradient of each open period's expected cash flow, by the numbers of a `PathLaw`."""

from dataclasses import replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.backends.interface import REPLICATES
from gpu_asian.backends.observed import fixing_type
from gpu_asian.backends.path_gradients import (
    SLOPE_UNIT,
    GradientJob,
    GroupTally,
    OwnTally,
    Slopes,
    group_type,
    member_type,
)
from gpu_asian.backends.reference.slopes import OptionSlopes, OptionTerms
from gpu_asian.backends.stretches import LOGNORMAL_FORM, MAPPED_FORM
from gpu_asian.base.arrays import Floats, Ints, places_of
from gpu_asian.base.pauses import pause
from gpu_asian.methods.gradients import ESTIMATES
from gpu_asian.methods.interface import Run
from gpu_asian.methods.paths.groups import Groups, groups_of
from gpu_asian.methods.paths.law import Drivers
from gpu_asian.methods.paths.tables import SteppedPaths
from gpu_asian.methods.settings import MonteCarlo
from gpu_asian.methods.simulation.path_tables import LOG2_E
from gpu_asian.methods.simulation.sampling import strays_of

_MOST_LINES = 2**18  # of the totals, which is 64 MB
_NARROWEST = 0.01  # of a deviation. Too few paths see a narrower jump, and a difference does better
_FLOAT32_DEVIATION = 1e-3  # of the scale: the least that float32 resolves well
_LEAST_BIAS = 3e-5  # as a share of a derivative: of rounding, and of the step in an option's slope
_TRIAL_WIDENING = 1.6
_TRIAL_SHARE = 1 / 8  # of the samples
_MAPPED_SHARE = 0.75  # of the price's samples, where every period adds to the histograms of those before it
_OPTION_WIDTH = 0.15  # of a deviation, at the usual number of samples
_USUAL_SAMPLES = 2**17
_FEWEST_EXERCISED = 500  # samples, below which their scatter is no guide to the error


class PathGradient(NamedTuple):
    """In price units. The lines are the `ESTIMATES` of each open period in turn.

    Attributes:
        entries: (groups,) one of each group's, among those ahead. It stands for them all.
        blur: As in `Grouping`, if there are maps.
        by_log_level, by_shift: (lines, groups) for a factor on each X, and for 1 added to it. The latter is
            only of normal prices.
        by_log_deviation: (lines, groups) of normal and lognormal prices. It moves their drifts too.
        by_drift: (lines, groups) of the drivers of lognormal prices, and of mapped ones that have a drift.
        by_map_weight: (lines, maps, 34) as in `Drivers.map_weights`.
        by_first_sum, by_memory: (lines,) for 1 added to the first open period's sum, and to the memory that
            the known fixings leave.
    """

    entries: Ints
    blur: float
    by_log_level: Floats
    by_shift: Floats
    by_log_deviation: Floats
    by_drift: Floats
    by_map_weight: Floats
    by_first_sum: Floats
    by_memory: Floats

    def select(self, lines: Ints) -> "PathGradient":
        """These lines alone."""
        return PathGradient._make([self.entries, self.blur, *(figures[lines] for figures in self[2:])])

    def after_closed(self, periods: int) -> "PathGradient":
        """With lines of zeros first, for so many periods that are not open."""
        zeros = (np.zeros((periods * ESTIMATES, *figures.shape[1:])) for figures in self[2:])
        return PathGradient._make(
            [self.entries, self.blur, *map(np.concatenate, zip(zeros, self[2:], strict=True))]
        )


def _job(
    tables: SteppedPaths, groups: Groups, slopes: Slopes[Any], settings: MonteCarlo, samples: int
) -> GradientJob:
    faint = tables.law.period_deviations().max() < _FLOAT32_DEVIATION * tables.law.scale
    real = np.dtype(settings.precision or ("float64" if faint else "float32"))
    components = tables.layout.components
    return GradientJob(
        stepper=tables.stepper,
        slopes=type(slopes),
        steps=tables.steps.astype(real),
        fixings=tables.fixings.astype(fixing_type(real)),
        members=groups.members.astype(member_type(real)),
        groups=groups.groups.astype(group_type(real)),
        histograms=groups.histograms.shares.shape[1],
        terms=slopes.terms,
        components=(components[:0] if settings.sequence == "pseudo" else components).astype(real),
        antithetic=settings.antithetic is not False,
        seed=settings.seed,
        first=0,
        last=-(-samples // REPLICATES) * REPLICATES,
    )


def _totals(job: GradientJob, slopes: Slopes[Any], run: Run) -> Floats:
    """(lines, REPLICATES + 1) the job's, and last the bias that spreading its jumps gives their sum.

    That grows as the fourth power of the width, so some of the same paths show it on a wider step.
    """
    differentiate = run.backend.differentiate
    totals = np.zeros((job.lines, REPLICATES + 1))
    first = 0
    if np.isfinite(slopes.narrowest()):
        first = ceil(_TRIAL_SHARE * job.last / REPLICATES) * REPLICATES
        trial = replace(job, last=first)
        totals[:, :-1] = differentiate(trial, run.part(0, 0).progress)
        wider = differentiate(replace(trial, terms=slopes.widened(_TRIAL_WIDENING)), run.part(0, 0).progress)
        totals[:, -1] = (wider - totals[:, :-1]).sum(axis=1) * (job.last / first / (_TRIAL_WIDENING**4 - 1))
    if first < job.last:
        totals[:, :-1] += differentiate(replace(job, first=first), run.progress)
    return totals


def _estimates(sums: Floats, job: GradientJob, bias: float) -> Floats:
    """(lines, ...) from (periods, ..., REPLICATES + 1) totals. `bias` is a share of each mean."""
    lines = sums.reshape(-1, REPLICATES + 1) * (SLOPE_UNIT / (1 + job.antithetic))
    means = lines[:, :-1].sum(axis=1, keepdims=True) / job.last
    strays = strays_of(lines[:, :-1], np.full(len(lines), job.last))
    estimates = np.hstack([means, means + strays, means + lines[:, -1:] / job.last, means * (1 + bias)])
    estimates = estimates.reshape(*sums.shape[:-1], ESTIMATES)
    return np.moveaxis(estimates, -1, 1).reshape(len(sums) * ESTIMATES, *sums.shape[1:-1])


def _through_maps(drivers: Drivers, groups: Groups, blocks: list[Floats]) -> tuple[Floats, Floats]:
    """Totals by map weight and by drift, from each period's (groups so far, lines, REPLICATES + 1)."""
    by_weight = np.zeros((len(blocks), *drivers.map_weights.shape, REPLICATES + 1))
    by_drift = np.zeros((len(blocks), len(groups.entries), REPLICATES + 1))
    mapped = places_of(groups.groups["form"] == MAPPED_FORM)
    entries = groups.entries[mapped]
    map_ids = drivers.map_ids[entries]
    steps = groups.histograms.steps(mapped).swapaxes(1, 2)
    slopes = None
    if drivers.drifts.any():
        slopes = groups.histograms.slopes(mapped, drivers.map_weights[map_ids]) * drivers.units[entries, None]
    for period, block in enumerate(blocks):
        pause()
        count = int(mapped.searchsorted(len(block)))
        histograms = block[mapped[:count], len(GroupTally) :]
        for map_id, by_group in zip(map_ids.tolist(), steps[:count] @ histograms, strict=False):
            by_weight[period, map_id] += by_group
        if slopes is not None:
            by_drift[period, mapped[:count]] = (slopes[:count, None] @ histograms)[:, 0]
    return by_weight, by_drift


def path_gradient(
    tables: SteppedPaths, slopes: Slopes[Any], keys: Ints, run: Run, samples: int
) -> PathGradient | None:
    """None if the paths cannot give it well, and differences should.

    Args:
        slopes: With their terms over the scale, after the known fixings.
        keys: As in `groups_of`.
        run: Its settings are a simulation's.
    """
    law, settings = tables.law, run.settings
    assert isinstance(settings, MonteCarlo)
    deviation = float(law.period_deviations().max()) / law.scale
    if not 0 < _NARROWEST * deviation <= slopes.narrowest():
        return None
    groups = groups_of(tables, keys, days=slopes.watches_days)
    if groups.histograms.shares.size and groups.groups["period"][-1]:
        samples = int(_MAPPED_SHARE * samples)
    job = _job(tables, groups, slopes, settings, samples)
    offsets = job.period_lines()
    if offsets[-1] > _MOST_LINES:
        return None
    totals = _totals(job, slopes, run)
    if totals[offsets[:-1] + OwnTally.UNFIT].any():
        return None

    bias = _LEAST_BIAS + 2 * tables.bias / deviation
    by_period = np.split(totals, offsets[1:-1])
    blocks = [lines[len(OwnTally) :].reshape(-1, job.lines_per_group, REPLICATES + 1) for lines in by_period]
    by_group = np.zeros((len(blocks), len(job.groups), len(GroupTally), REPLICATES + 1))
    for period, block in enumerate(blocks):
        by_group[period, : len(block)] = block[:, : len(GroupTally)]
    by_log_level, second = np.moveaxis(_estimates(law.scale * by_group, job, bias), -1, 0)
    lognormal = job.groups["form"] == LOGNORMAL_FORM
    by_drift, by_map_weight = by_log_level * lognormal, np.empty((len(second), 0, 0))
    if job.histograms:
        assert isinstance(law.motion, Drivers)
        by_map_weight, by_mapped_drift = (
            _estimates(law.scale * sums, job, bias + groups.grouping.bias)
            for sums in _through_maps(law.motion, groups, blocks)
        )
        by_drift += by_mapped_drift
    own = _estimates(totals[offsets[:-1, None] + np.arange(len(OwnTally))], job, bias)
    return PathGradient(
        entries=groups.entries,
        blur=groups.grouping.blur if job.histograms else 0.0,
        by_log_level=by_log_level,
        by_shift=second,
        by_log_deviation=np.where(lognormal, second / LOG2_E, by_log_level - second),
        by_drift=by_drift,
        by_map_weight=by_map_weight,
        by_first_sum=own[:, OwnTally.BY_FIRST_SUM],
        by_memory=own[:, OwnTally.BY_MEMORY],
    )


def option_gradient(
    tables: SteppedPaths, strike: float, call: bool, keys: Ints, run: Run, samples: int
) -> PathGradient | None:
    """As `path_gradient`, of a plain option on a law of one period."""
    law = tables.law
    fineness = min(_USUAL_SAMPLES / samples, 1.0) ** 0.25
    width = _OPTION_WIDTH * fineness * float(law.period_deviations()[0])
    slopes = OptionSlopes(
        OptionTerms(1.0 if call else -1.0, strike / law.scale, law.scale / max(width, 1e-30))
    )
    gradient = path_gradient(tables, slopes, keys, run, samples)
    if gradient is None:
        return None
    exercised = abs(gradient.by_first_sum[0])
    return gradient if min(exercised, 1 - exercised) * samples >= _FEWEST_EXERCISED else None
