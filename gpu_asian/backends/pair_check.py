"""A stepper and an observer must reproduce NumPy's answer together, before a kernel of the two may price."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpu_asian.backends.interface import REPLICATES, Progress, no_progress
from gpu_asian.backends.observed import (
    FACTORS,
    FIRST_LEG_FORM,
    TALLY_UNIT,
    ObservedJob,
    Observer,
    Stepper,
    factor_step_type,
    fixing_type,
)
from gpu_asian.backends.path_gradients import SLOPE_UNIT, GradientJob, Slopes, group_type, member_type
from gpu_asian.backends.reference.observed_paths import observe
from gpu_asian.backends.reference.observers import BarrierObserver
from gpu_asian.backends.self_check import DIRECTIONS, PRICE_TABLES, SEED, STEPS
from gpu_asian.base.arrays import Floats, Ints
from gpu_asian.errors import BackendError

_STEP_COUNT = 4
_SAMPLES = 2 * REPLICATES


def _steps(stepper: Stepper) -> Floats:
    if stepper == "heston" or stepper == "levy":
        return np.ravel(STEPS[stepper])
    if stepper == "square_root":
        return np.tile(np.ravel(STEPS["affine"][1:4]), _STEP_COUNT)
    size = FACTORS[stepper] + 1
    steps = np.zeros(_STEP_COUNT, factor_step_type(np.float64, size - 1))
    steps["matrix"] = np.cos(np.arange(_STEP_COUNT * size**2)).reshape(-1, size, size) / size**0.5
    steps["form"] = 1, 2, 0, 1
    steps["slope"] = 0.5, 4, 0.25, 0.5
    steps["offset"] = 0, 8, 1, -0.125
    if stepper == "square_root_legs":
        steps["form"] = FIRST_LEG_FORM + 1, FIRST_LEG_FORM, FIRST_LEG_FORM + 1, 1
        steps["slope"], steps["offset"] = 1, 0
        return np.append(steps.view(np.float64), np.tile(np.ravel(STEPS["basket"][16:24]), 3))
    return np.append(steps.view(np.float64), PRICE_TABLES[0])


def example_job(stepper: Stepper, observer: type[Observer[Any]], real: DTypeLike) -> ObservedJob:
    """A small job for a kernel. It has two periods, a day of two prices, and any conversion."""
    fixings = np.zeros(_STEP_COUNT, fixing_type(real))
    fixings["weight"] = 0.5, 0.5, 0.75, 0.25
    fixings["share"] = 1, 1, 0.75, 0.25
    fixings["day_price"] = 1, 1, 0, 1.0625
    fixings["day_weight"] = 0.5, 0.5, 0, 1
    fixings["closes"] = 0, 1, 0, 1
    fixings["period_sum"] = 1, 1, 1.0625, 1.0625
    if stepper in ("three_factor", "seven_factor"):
        fixings["rate_weight"][0] = 0.25
        fixings["sets_rate"][2] = 1
    return ObservedJob(
        stepper=stepper,
        observer=observer,
        steps=_steps(stepper).astype(real),
        fixings=fixings,
        terms=observer.example,
        components=DIRECTIONS[:0].astype(real),
        control_strike=1.0,
        antithetic=True,
        seed=SEED,
        first=0,
        last=_SAMPLES,
    )


def _require_agreement(gap: float, job: ObservedJob | GradientJob, payoff: str) -> None:
    if gap > (1e-3 if job.steps.dtype == np.float32 else 1e-7):
        raise BackendError(
            f"backend: its kernel of {payoff} on {job.stepper} paths failed its self-check, "
            f"by {gap:.2g}. Use the numpy backend."
        )


def check_pair(run: Callable[[ObservedJob, Progress], Ints], job: ObservedJob) -> None:
    """Raises `BackendError` unless `run` agrees with NumPy on a small job for this one's kernel."""
    example = example_job(job.stepper, job.observer, job.steps.dtype)
    gap = abs(run(example, no_progress) - observe(example, no_progress)).max() * TALLY_UNIT
    _require_agreement(gap, job, job.observer.__name__)


def example_gradient_job(stepper: Stepper, slopes: type[Slopes[Any]], real: DTypeLike) -> GradientJob:
    """On the paths of `example_job`. Each step is a group, and one of them has histograms."""
    paths = example_job(stepper, BarrierObserver, real)
    fixings = paths.fixings
    for field in ("weight", "share"):  # a rate is no price
        fixings[field][(fixings["sets_rate"] != 0) | (fixings["rate_weight"] != 0)] = 0
    members = np.zeros(_STEP_COUNT, member_type(real))
    members["group"] = np.arange(_STEP_COUNT)
    members["centre"] = 0.25
    members["bins_per_move"] = 1.5
    members["mean_share"] = 1.25
    members["lateness"] = 0.5
    members["day_start"] = 0, 1, 2, 2
    members["groups_so_far"] = 2, 2, 4, 4
    groups = np.zeros(_STEP_COUNT, group_type(real))
    groups["period"] = 0, 0, 1, 1
    groups["form"] = 1, 2, 0, 1
    groups["lateness"] = 0.25
    groups["averages_rates"] = fixings["rate_weight"] != 0
    return GradientJob(
        stepper=stepper,
        slopes=slopes,
        steps=paths.steps,
        fixings=fixings,
        members=members,
        groups=groups,
        histograms=2,
        terms=slopes.example,
        components=paths.components,
        antithetic=True,
        seed=SEED,
        first=0,
        last=_SAMPLES,
    )


def check_slopes(run: Callable[[GradientJob, Progress], Ints], job: GradientJob) -> None:
    """As `check_pair`, for the kernel of a gradient."""
    from gpu_asian.backends.reference.path_gradients import differentiate  # a price need not wait for it

    example = example_gradient_job(job.stepper, job.slopes, job.steps.dtype)
    gap = abs(run(example, no_progress) - differentiate(example, no_progress)).max() * SLOPE_UNIT
    _require_agreement(gap, job, job.slopes.__name__)
