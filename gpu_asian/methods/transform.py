"""Square-root prices by inverting the Laplace transform of the average. See docs/methods.md."""

from dataclasses import replace

import numpy as np

from gpu_asian.arrays import Floats
from gpu_asian.backends.interface import Backend, EulerRule, InversionJob, Progress, no_progress, part_of
from gpu_asian.errors import InputError
from gpu_asian.methods.options import Estimates, Options
from gpu_asian.methods.settings import Transform

PROMISED_ERROR = 1e-8  # of the forward

# The step and bend of two contours that share no node. The second gives the price, and its
# distance from the first the error estimate.
_CONTOURS = np.array([[0.08, 0.3], [0.065, 0.3]])
# The papers' a = 18.4 leaves an error of up to 2e-7, and their 15 whole terms are too few once
# the strike is 19 standard deviations from zero.
_EULER = EulerRule(a=23.0, base=10.0, slope=2.0, averaged=15)
_AIM = 2e-9  # a cell whose estimate is above this is computed again, more finely
_RETRIES = 4
_UNSEEN = 2e-11  # what both contours leave out: the tails beyond the range, and the last terms
_FIXED_SUM_WARNING = 1e-6


def _invert(
    options: Options, contours: Floats, euler: EulerRule | None, backend: Backend, progress: Progress
) -> tuple[Floats, Floats]:
    """Time values and their errors. An Euler sum is checked against the contours."""
    job = InversionJob(
        intervals=np.column_stack([options.shares, options.increments() / 2]),
        row_intervals=options.offsets,
        strikes=options.strikes,
        row_cells=options.row_cells,
        contours=contours,
        euler=euler,
    )
    values = backend.invert(job, progress) - np.maximum(options.strikes - 1, 0.0)
    if euler and euler.slope:
        # The sum's spacing adds exp(-a) times the put at three times the strike, nearly all intrinsic.
        summed = values[-1] != 0
        values[-1, summed] -= np.exp(-euler.a) * np.maximum(3 * options.strikes[summed] - 1, 0.0)
    unseen = _UNSEEN * np.repeat(np.maximum(options.last_variances(), 1.0), np.diff(options.row_cells))
    return values[-1], abs(np.diff(values, axis=0)).sum(axis=0) + unseen


def value_by_transform(
    options: Options, settings: Transform, backend: Backend, progress: Progress = no_progress
) -> Estimates:
    """Values every cell to within `PROMISED_ERROR`, or says that it could not."""
    no_paths = np.zeros(len(options.strikes), dtype=np.int64)
    if fixed := settings.euler:
        rule = EulerRule(a=fixed.a, base=fixed.n, slope=0.0, averaged=fixed.m)
        values, errors = _invert(options, _CONTOURS, rule, backend, progress)
        message = (
            "method.euler: this fixed sum is out by more than 1e-6 of the forward. "
            "Remove it to have the terms chosen for each strike."
        )
        warnings = {message: errors > _FIXED_SUM_WARNING}
        return Estimates(time_values=values, errors=errors, paths=no_paths, warnings=warnings)

    contours, euler = _CONTOURS, _EULER if settings.inversion == "euler" else None
    values, errors = _invert(options, contours, euler, backend, progress)
    for _ in range(_RETRIES):
        rough = ~(errors <= _AIM)
        if not rough.any():
            break
        contours = contours / [1.6, 1.25]
        euler = euler and replace(euler, base=4 * euler.base, slope=4 * euler.slope)
        values[rough], errors[rough] = _invert(
            options.select(rough), contours, euler, backend, part_of(progress, 1, 0)
        )

    fault = InputError(
        "method.inversion" if euler else "method",
        f"the inversion did not converge to {PROMISED_ERROR:g} of the forward",
        "Use the contour." if euler else "Use monte_carlo.",
        "not_converged",
    )
    faults = dict.fromkeys(np.flatnonzero(~(errors <= PROMISED_ERROR)).tolist(), fault)
    return Estimates(time_values=np.maximum(values, 0.0), errors=errors, paths=no_paths, faults=faults)
