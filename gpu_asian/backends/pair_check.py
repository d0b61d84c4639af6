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
from gpu_asian.backends.reference.observed_paths import observe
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


def check_pair(run: Callable[[ObservedJob, Progress], Ints], job: ObservedJob) -> None:
    """Raises `BackendError` unless `run` agrees with NumPy on a small job for this one's kernel."""
    example = example_job(job.stepper, job.observer, job.steps.dtype)
    gap = abs(run(example, no_progress) - observe(example, no_progress)).max() * TALLY_UNIT
    if gap > (1e-3 if job.steps.dtype == np.float32 else 1e-7):
        raise BackendError(
            f"backend: its kernel of {job.observer.__name__} on {job.stepper} paths failed its self-check, "
            f"by {gap:.2g}. Use the numpy backend."
        )
