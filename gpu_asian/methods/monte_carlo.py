"""Prices and standard errors from simulated paths. See docs/methods.md."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_asian.arrays import Flags, Floats, Ints, offsets_of, rows_of
from gpu_asian.backends.interface import TILE, Backend, PathJob, Progress, part_of
from gpu_asian.backends.totals import decode, empty_totals
from gpu_asian.methods.european import ROUNDING, bachelier_time_values, black_time_values
from gpu_asian.methods.options import Estimates, europeans, not_converged
from gpu_asian.methods.path_tables import PathTables, payoff_table
from gpu_asian.methods.settings import MonteCarlo, Transform
from gpu_asian.methods.simulated import Simulated
from gpu_asian.methods.transform import value_by_transform

DEFAULT_PATHS = 262_144
DEFAULT_PATH_LIMIT = 100_000_000  # when a tolerance is given
_FIRST_ROUND = 16 * TILE  # samples

# The bias that float32 paths can leave, as a share of the forward. It is added to the error
# estimate, and by default float32 is used only where the standard error should be well above it.
FLOAT32_BIAS = 4e-8
GENERAL_FLOAT32_BIAS = 2e-7
_WELL_ABOVE = 5.0
# Beyond this variance, a lognormal call's payoff is too skewed for its standard error to be trusted.
_HEAVY_TAIL = 2.0
_NEAR_NORMAL = 0.8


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


def _plan(settings: MonteCarlo, simulated: Simulated) -> _Plan:
    useful = not simulated.linear  # a normal row is its own control, which would leave nothing to simulate
    twins = 1 if settings.antithetic is False else 2
    paths = settings.paths or (DEFAULT_PATHS if settings.tolerance is None else DEFAULT_PATH_LIMIT)
    return _Plan(
        twins=twins,
        control=useful if settings.control_variate is None else settings.control_variate,
        seed=settings.seed,
        samples=-(-paths // twins),
        tolerance=settings.tolerance,
    )


def _spreads(tables: PathTables) -> Floats:
    """(rows,) roughly each row's variance."""
    return tables.control_variances + tables.jump_counts * tables.jump_sizes**2


def _float32_bias(tables: PathTables) -> float:
    return FLOAT32_BIAS if tables.plain else GENERAL_FLOAT32_BIAS


def _float32_resolves(simulated: Simulated) -> Flags:
    """(rows,) whether each step's moves are larger than the rounding of a float32 sum."""
    tables = simulated.tables
    variances = simulated.variances if tables.plain else _spreads(tables)
    steps = np.diff(tables.row_steps) // (1 if tables.plain else 3)
    resolved: Flags = np.sqrt(variances) > 1e-6 * np.maximum(steps, 100)
    return resolved


def _float32_suits(simulated: Simulated, plan: _Plan) -> Flags:
    """(rows,) decided before the run and from the row alone, so that no other trade affects it."""
    tables = simulated.tables
    if plan.tolerance is not None:
        expected = plan.tolerance / simulated.scales
    elif plan.control:
        within = simulated.within if tables.plain else _spreads(tables)
        expected = 0.05 * np.minimum(within, 1.0) / np.sqrt(plan.samples)
    else:
        expected = 0.2 * np.sqrt(np.minimum(_spreads(tables), 1.0) / plan.samples)
    coarse = expected > _WELL_ABOVE * _float32_bias(tables)
    return _float32_resolves(simulated) & coarse & (simulated.variances < 50)


def _controlled(simulated: Simulated, settings: MonteCarlo, plan: _Plan) -> Flags:
    """(cells,) by default, a normal control is dropped where skew puts its strike far from the payoff's."""
    tables, rows = simulated.tables, rows_of(simulated.row_cells)
    if tables.plain or settings.control_variate is not None:
        return np.full(len(rows), plan.control)
    distances = simulated.moneyness() ** 2 / tables.control_variances[rows]
    near: Flags = (
        np.sqrt(np.maximum(simulated.variances, tables.control_variances))[rows] * (1 + distances)
        < _NEAR_NORMAL
    )
    return near & plan.control


def _control_values(simulated: Simulated, backend: Backend) -> tuple[Floats, Floats]:
    """Each cell's time value on its row's control, and the error of that."""
    tables = simulated.tables
    if tables.scheme == "square_root":
        single = europeans(tables.control_variances, simulated.row_cells, simulated.strikes)
        found = value_by_transform(single, Transform(), backend)
        assert found.errors is not None
        return found.time_values, found.errors
    deviations = np.sqrt(tables.control_variances)[rows_of(simulated.row_cells)]
    if tables.scheme == "black":
        values = black_time_values(1.0, simulated.strikes, deviations)
    else:
        values = bachelier_time_values(simulated.moneyness(), deviations)
    return values, np.full(len(values), ROUNDING)


@dataclass(frozen=True, slots=True, kw_only=True)
class _Run:
    """What is simulated. `rows`, `payoffs`, `float32` and `controlled` have an entry for each cell."""

    plan: _Plan
    tables: PathTables
    rows: Ints
    payoffs: Floats
    float32: Flags
    controlled: Flags

    def job(self, cells: Flags, first: int, last: int) -> PathJob:
        """For cells of one precision, all with the control or all without."""
        real = np.float32 if self.float32[cells][0] else np.float64
        lines = np.diff(self.tables.row_steps)
        counts = np.bincount(self.rows[cells], minlength=len(lines))
        return PathJob(
            scheme=self.tables.scheme,
            steps=self.tables.steps[np.repeat(counts > 0, lines)].astype(real),
            row_steps=offsets_of(lines[counts > 0]),
            payoffs=self.payoffs[cells].astype(real),
            row_cells=offsets_of(counts[counts > 0]),
            antithetic=self.plan.twins == 2,
            control=bool(self.controlled[cells][0]),
            seed=self.plan.seed,
            first=first,
            last=last,
        )

    def estimate(self, totals: Ints, samples: Ints, strikes: Floats) -> tuple[Floats, Floats]:
        """Each cell's mean payoff and its standard error."""
        (sums, squares, hits), twins, tables = decode(totals), self.plan.twins, self.tables
        sampling = np.maximum(squares - sums**2 / samples, 0.0) / (samples - 1.0) / samples / twins**2
        # With few paths in the money, the sample variance is too small, and with none it is zero.
        # Allow for one more such path, of a typical size, and let that fade as real ones arrive.
        variances, jumps = tables.control_variances[self.rows], tables.jump_sizes[self.rows]
        level = strikes if tables.plain else np.maximum(abs(strikes), 1.0)
        reach = np.sqrt(variances) * np.minimum(level, 1 + 30 * np.sqrt(variances) * (1 + variances))
        unseen = (reach + jumps) / samples / (1 + hits / 8)
        unseen += 2 * jumps / samples / (1 + tables.jump_counts[self.rows] * samples / 8)  # and rare jumps
        rounding = np.where(self.float32, _float32_bias(tables) ** 2 * hits / samples, 0.0)
        return sums / samples / twins, np.sqrt(sampling + unseen**2 + rounding)


def value_by_simulation(
    simulated: Simulated, settings: MonteCarlo, backend: Backend, progress: Progress, *, whole_rows: bool
) -> Estimates:
    """Values every cell.

    Args:
        whole_rows: Under a tolerance, run a row until all its strikes meet it, as a grid wants.
            Otherwise each cell stops for itself, so that a trade's price ignores its neighbours.
    """
    plan, rows, tables = _plan(settings, simulated), rows_of(simulated.row_cells), simulated.tables
    cells, controlled, moneyness = len(rows), _controlled(simulated, settings, plan), simulated.moneyness()
    control, control_error = np.where(
        controlled, _control_values(simulated, backend) if plan.control else np.zeros((2, cells)), 0.0
    )
    running = np.ones(cells, dtype=bool)
    if settings.precision is None:
        float32 = _float32_suits(simulated, plan)[rows]
    else:
        float32 = np.full(cells, settings.precision == "float32")
        running = ~float32 | _float32_resolves(simulated)[rows]
    faults = not_converged(
        ~running, "float32 cannot resolve so small a variance", "Use float64.", "method.precision"
    )
    # Parity lets the option that is out of the money be simulated, or where the tail is heavy, the put.
    # It needs an exact mean, and a control or a normal row's twins, which cancel.
    by_parity = simulated.centred and (plan.control or (simulated.linear and plan.twins == 2))
    heavy = (simulated.variances > _HEAVY_TAIL)[rows] & simulated.lognormal
    calls = (moneyness >= 0) & ~heavy if by_parity else simulated.calls
    run = _Run(
        plan=plan,
        tables=tables,
        rows=rows,
        payoffs=payoff_table(moneyness, calls),
        float32=float32,
        controlled=controlled,
    )

    totals, samples = empty_totals(cells), np.full(cells, 2, dtype=np.int64)
    done, shown = 0, 0.0
    for count in plan.rounds():
        share = (1 - shown) * (1.0 if count == plan.samples else 0.1)  # the end is not known in advance
        for some in (running & (float32 + 2 * controlled == variant) for variant in range(4)):
            if some.any():
                part = share * float(some.sum() / running.sum())
                totals[some] += backend.simulate(run.job(some, done, count), part_of(progress, shown, part))
                shown += part
        samples[running] = done = count
        values, errors = run.estimate(totals, samples, simulated.strikes)
        errors = np.hypot(errors, control_error)
        unmet = errors * simulated.scales[rows] > (plan.tolerance or np.inf)
        running &= np.logical_or.reduceat(unmet, simulated.row_cells[:-1])[rows] if whole_rows else unmet
        if not running.any():
            break

    values = np.maximum(values + control, 0.0) if by_parity else values + control
    skewed = heavy & (3 * simulated.variances > np.log(plan.samples / 10))[rows]
    bounded = ~calls & (simulated.centres >= 1 - 1e-9)[rows]  # a put with a fixed strike
    cure = "Turn the control variate on, or use auto." if tables.plain else "Use auto."
    field = "method.control_variate" if tables.plain else "method"
    warnings = {
        f"method.tolerance: not met within the limit of {plan.samples * plan.twins:,} paths. "
        "Raise paths, or the tolerance.": unmet,
        f"{field}: at this variance a few rare paths carry the option's value, so the price may be low "
        f"by more than its standard error. {cure}": skewed & ~bounded,
    }
    return Estimates(
        time_values=values, errors=errors, paths=samples * plan.twins, faults=faults, warnings=warnings
    )
