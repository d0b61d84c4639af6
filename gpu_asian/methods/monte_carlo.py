"""Prices and standard errors from simulated paths. See docs/methods.md."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_asian.arrays import Flags, Floats, Ints, rows_of
from gpu_asian.backends.interface import TILE, Backend, PathJob, Progress, part_of
from gpu_asian.backends.totals import decode, empty_totals
from gpu_asian.errors import InputError
from gpu_asian.methods.european import european_time_values
from gpu_asian.methods.options import Estimates, Options
from gpu_asian.methods.path_tables import path_tables, payoff_table
from gpu_asian.methods.settings import MonteCarlo

DEFAULT_PATHS = 262_144
DEFAULT_PATH_LIMIT = 100_000_000  # when a tolerance is given
_FIRST_ROUND = 16 * TILE  # samples

# The bias that float32 paths can leave, as a share of the forward. It is added to the error
# estimate, and by default float32 is used only where the standard error should be well above it.
FLOAT32_BIAS = 4e-8
_WELL_ABOVE = 5.0
# Beyond this variance, a lognormal call's payoff is too skewed for its standard error to be trusted.
_HEAVY_TAIL = 2.0


@dataclass(frozen=True, slots=True, kw_only=True)
class _Plan:
    """The settings with their defaults filled in."""

    twins: int
    control: bool
    seed: int
    samples: int
    tolerance: float | None

    def rounds(self) -> Iterator[int]:
        """The sample counts at which a run may stop. They are fixed, so that a request repeats."""
        count = _FIRST_ROUND
        while self.tolerance is not None and count < self.samples:
            yield count
            count = count * 3 // 2 // TILE * TILE
        yield self.samples


def _plan(settings: MonteCarlo) -> _Plan:
    twins = 1 if settings.antithetic is False else 2
    paths = settings.paths or (DEFAULT_PATHS if settings.tolerance is None else DEFAULT_PATH_LIMIT)
    return _Plan(
        twins=twins,
        control=settings.control_variate is not False,
        seed=settings.seed,
        samples=-(-paths // twins),
        tolerance=settings.tolerance,
    )


def _float32_resolves(options: Options) -> Flags:
    """(rows,) whether each fixing's moves are larger than the rounding of a float32 sum."""
    return np.sqrt(options.last_variances()) > 1e-6 * np.maximum(np.diff(options.offsets), 100)


def _float32_suits(options: Options, plan: _Plan, control_variances: Floats) -> Flags:
    """(rows,) decided before the run and from the row alone, so that no other trade affects it."""
    last = options.last_variances()
    if plan.tolerance is not None:
        expected = plan.tolerance / options.means
    elif plan.control:
        within = last - options.variances[options.offsets[:-1]]
        expected = 0.05 * np.minimum(within, 1.0) / np.sqrt(plan.samples)
    else:
        expected = 0.2 * np.sqrt(np.minimum(control_variances, 1.0) / plan.samples)
    return _float32_resolves(options) & (expected > _WELL_ABOVE * FLOAT32_BIAS) & (last < 50)


def _simulated_as_calls(options: Options, plan: _Plan) -> Flags:
    """With a control, the option out of the money is simulated, and parity gives the other."""
    if not plan.control:
        return options.calls
    heavy = (options.last_variances() > _HEAVY_TAIL) & (options.dynamics == "black")
    return (options.strikes >= 1) & ~heavy[rows_of(options.row_cells)]  # a put is bounded


def _simulate(
    options: Options, plan: _Plan, float32: bool, first: int, last: int, backend: Backend, progress: Progress
) -> Ints:
    tables, real = path_tables(options), np.float32 if float32 else np.float64
    job = PathJob(
        dynamics=options.dynamics,
        steps=tables.steps.astype(real),
        row_steps=tables.row_steps,
        payoffs=payoff_table(options.strikes, _simulated_as_calls(options, plan)).astype(real),
        row_cells=options.row_cells,
        antithetic=plan.twins == 2,
        control=plan.control,
        seed=plan.seed,
        first=first,
        last=last,
    )
    return backend.simulate(job, progress)


def _estimate(
    totals: Ints, samples: Ints, twins: int, strikes: Floats, variances: Floats, float32: Flags
) -> tuple[Floats, Floats]:
    """Each cell's mean payoff and its standard error."""
    sums, squares, hits = decode(totals)
    sampling = np.maximum(squares - sums**2 / samples, 0.0) / (samples - 1.0) / samples / twins**2
    # With few paths in the money, the sample variance is too small, and with none it is zero.
    # Allow for one more such path, of a typical size, and let that fade as real ones arrive.
    reach = np.sqrt(variances) * np.minimum(strikes, 1 + 30 * np.sqrt(variances) * (1 + variances))
    unseen = reach / samples / (1 + hits / 8)
    rounding = np.where(float32, FLOAT32_BIAS**2 * hits / samples, 0.0)
    return sums / samples / twins, np.sqrt(sampling + unseen**2 + rounding)


def value_by_simulation(
    options: Options, settings: MonteCarlo, backend: Backend, progress: Progress, *, whole_rows: bool
) -> Estimates:
    """Values every cell.

    Args:
        whole_rows: Under a tolerance, run a row until all its strikes meet it, as a grid wants.
            Otherwise each cell stops for itself, so that a trade's price ignores its neighbours.
    """
    plan, rows, cells = _plan(settings), rows_of(options.row_cells), len(options.strikes)
    variances = path_tables(options).control_variances
    control, control_error = (
        european_time_values(options, variances, backend) if plan.control else np.zeros((2, cells))
    )
    faults: dict[int, InputError] = {}
    running = np.ones(cells, dtype=bool)
    if settings.precision is None:
        float32 = _float32_suits(options, plan, variances)[rows]
    else:
        float32 = np.full(cells, settings.precision == "float32")
        running = ~float32 | _float32_resolves(options)[rows]
        fault = InputError(
            "method.precision", "float32 cannot resolve so small a variance", "Use float64.", "not_converged"
        )
        faults = dict.fromkeys(np.flatnonzero(~running).tolist(), fault)

    totals, samples = empty_totals(cells), np.full(cells, 2, dtype=np.int64)
    done, shown = 0, 0.0
    for count in plan.rounds():
        share = (1 - shown) * (1.0 if count == plan.samples else 0.1)  # the end is not known in advance
        for precision in (True, False):
            some = running & (float32 == precision)
            if some.any():
                part = share * float(some.sum() / running.sum())
                totals[some] += _simulate(
                    options.select(some),
                    plan,
                    precision,
                    done,
                    count,
                    backend,
                    part_of(progress, shown, part),
                )
                shown += part
        samples[running] = done = count
        values, errors = _estimate(totals, samples, plan.twins, options.strikes, variances[rows], float32)
        errors = np.hypot(errors, control_error)
        unmet = errors * options.means[rows] > (plan.tolerance or np.inf)
        running &= np.logical_or.reduceat(unmet, options.row_cells[:-1])[rows] if whole_rows else unmet
        if not running.any():
            break

    values = values + control
    if plan.control:
        values = np.maximum(values, 0.0)
    skewed = (3 * options.last_variances() > np.log(plan.samples / 10))[rows] & (options.dynamics == "black")
    warnings = {
        f"method.tolerance: not met within the limit of {plan.samples * plan.twins:,} paths. "
        "Raise paths, or the tolerance.": unmet,
        "method.control_variate: at this variance a few rare paths carry a call's value, so the price may be "
        "low by more than its standard error. Turn the control variate on.": (
            skewed & options.calls & (not plan.control) & (options.last_variances() > _HEAVY_TAIL)[rows]
        ),
    }
    return Estimates(
        time_values=values, errors=errors, paths=samples * plan.twins, faults=faults, warnings=warnings
    )
