"""Prices and standard errors from simulated paths. See docs/methods.md."""

from collections.abc import Iterator

import numpy as np

from gpu_asian.backends.interface import (
    COMPONENTS,
    CONTROLS,
    REPLICATES,
    SLOTS,
    TILE,
    PathJob,
    part_of,
)
from gpu_asian.backends.totals import empty_totals
from gpu_asian.base.arrays import Flags, Floats, distinct, objects_of, offsets_of, rows_of
from gpu_asian.methods.interface import Run
from gpu_asian.methods.options import Estimates, not_converged
from gpu_asian.methods.settings import MonteCarlo
from gpu_asian.methods.simulation.controls import BOUNDARY, HEAVY_TAIL, Controls, controls_of
from gpu_asian.methods.simulation.path_tables import payoff_table
from gpu_asian.methods.simulation.sampling import Sampling, float32_resolves, float32_suits, sobol_pays
from gpu_asian.methods.simulation.setup import PathSetup
from gpu_asian.methods.simulation.simulated import Simulated
from gpu_asian.tables.notes import Note

DEFAULT_PATHS = 262_144
DEFAULT_PATH_LIMIT = 100_000_000  # when a tolerance is given
_FIRST_ROUND = 2 * TILE  # samples
_MOST_BIAS = 0.9  # of a tolerance
_STALLED = Note(
    "tolerance_unmet",
    "method.tolerance",
    "not met, because the time steps of the square-root or Heston legs may leave about that much error, "
    "which more paths do not remove. Raise the tolerance.",
)


def _rounds(samples: int, tolerance: float | None) -> Iterator[int]:
    """The sample counts at which a run may stop. They are fixed, so that a request repeats.

    They are powers of two, which suit Sobol points best, and the numbers half way between.
    """
    count = _FIRST_ROUND
    while tolerance is not None and count < samples:
        yield count
        count += 1 << count.bit_length() - 2
    yield samples


def _sampling(
    simulated: Simulated, settings: MonteCarlo, samples: int, twins: int, controls: Controls
) -> Sampling:
    """The settings with their defaults filled in."""
    cells = len(simulated.strikes)
    if settings.sequence:
        sobol = np.full(cells, settings.sequence == "sobol")
    else:
        sobol = sobol_pays(simulated, controls)
    if settings.precision:
        float32 = np.full(cells, settings.precision == "float32")
    else:
        float32 = float32_suits(simulated, controls, sobol, samples, settings.tolerance)
    return Sampling(simulated=simulated, controls=controls, twins=twins, float32=float32, sobol=sobol)


def _job(
    sampling: Sampling, payoffs: Floats, cells: Flags, seed: int, samples: range, *, differenced: bool
) -> PathJob:
    """For cells that are all sampled alike."""
    tables, one = sampling.simulated.tables, cells.argmax()
    real, sobol = np.float32 if sampling.float32[one] else np.float64, bool(sampling.sobol[one])
    lines = np.diff(tables.row_steps)
    counts = np.bincount(rows_of(sampling.simulated.row_cells)[cells], minlength=len(lines))
    none = np.empty((0, COMPONENTS))
    directions = [
        tables.components[row].directions if sobol else none for row in counts.nonzero()[0].tolist()
    ]
    return PathJob(
        scheme=tables.scheme,
        steps=tables.steps[np.repeat(counts > 0, lines)].astype(real),
        row_steps=offsets_of(lines[counts > 0]),
        payoffs=payoffs[cells].astype(real),
        row_cells=offsets_of(counts[counts > 0]),
        components=np.concatenate(directions, dtype=real),
        row_normals=offsets_of(list(map(len, directions))),
        antithetic=sampling.twins == 2,
        control=CONTROLS[sampling.controls.kinds[one]],
        replicates=sobol or differenced,
        seed=seed,
        first=samples.start,
        last=samples.stop,
    )


def _skew_note(sampling: Sampling, samples: int) -> dict[Note, Flags]:
    simulated, controls = sampling.simulated, sampling.controls
    rows, plain = rows_of(simulated.row_cells), simulated.tables.plain
    skewed = (simulated.variances > max(HEAVY_TAIL, np.log(samples / 10) / 3))[rows] & simulated.lognormal
    put = ~controls.calls & (simulated.centres >= 1 - 1e-9)[rows]  # with a fixed strike, and so bounded
    cure = "Turn the control variate on, or use auto." if plain else "Use auto."
    message = (
        "at this variance a few rare paths carry the option's value, "
        f"so the price may be low by more than its standard error. {cure}"
    )
    note = Note("heavy_tail", "method.control_variate" if plain else "method", message)
    return {note: skewed & ~put & (controls.kinds != BOUNDARY)}


def value_by_simulation(
    simulated: Simulated, run: Run, setup: PathSetup | None, controls: Controls | None = None
) -> Estimates:
    """Values every cell. `controls` is for a model that has its own."""
    settings, rows = run.settings, rows_of(simulated.row_cells)
    assert isinstance(settings, MonteCarlo)
    twins = 1 if settings.antithetic is False else 2
    tolerance = settings.tolerance
    most = -(-(settings.paths or (DEFAULT_PATHS if tolerance is None else DEFAULT_PATH_LIMIT)) // twins)
    controls = controls or controls_of(simulated, settings.control_variate, twins == 2, run.backend, setup)
    if setup:
        sampling = Sampling(
            simulated=simulated, controls=controls, twins=twins, float32=setup.float32, sobol=setup.sobol
        )
        running = np.ones(len(rows), dtype=bool)
    else:
        sampling = _sampling(simulated, settings, most, twins, controls)
        running = ~sampling.float32 | float32_resolves(simulated)
    problem = "float32 cannot resolve so small a variance"
    faults = not_converged(~running, problem, "Use float64.", "method.precision")

    payoffs = payoff_table(simulated.moneyness(), controls.calls, controls.boundaries)
    variants = sampling.float32 + 2 * sampling.sobol + 4 * controls.kinds  # each is a job of its own
    totals = empty_totals(len(rows), SLOTS + REPLICATES * bool(sampling.sobol.any() or run.differenced))
    samples = np.full(len(rows), 2, dtype=np.int64)
    done, shown = 0, 0.0
    biases = simulated.tables.biases[rows]
    too_biased = biases * simulated.scales[rows] > _MOST_BIAS * (tolerance or np.inf)
    for count in _rounds(most, tolerance):
        round_share = (1 - shown) * (1.0 if count == most else 0.1)  # the end is not known in advance
        for variant in distinct(variants[running]):
            cells = running & (variants == variant)
            job = _job(
                sampling, payoffs, cells, settings.seed, range(done, count), differenced=run.differenced
            )
            share = float(round_share * cells.sum() / running.sum())
            totals[cells, : job.slots] += run.backend.simulate(job, part_of(run.progress, shown, share))
            shown += share
        samples[running] = done = count
        values, errors = sampling.estimate(totals, samples)
        errors = np.hypot(errors, controls.errors + controls.stepping_bias(values))
        unmet = setup.samples > count if setup else errors * simulated.scales[rows] > (tolerance or np.inf)
        stalled = unmet & too_biased & (errors * _MOST_BIAS < biases) & (setup is None)
        unmet &= ~stalled
        running &= np.logical_or.reduceat(unmet, simulated.row_cells[:-1])[rows] if run.whole_rows else unmet
        if not running.any():
            break

    values += controls.values
    limited = f"not met within the limit of {most * twins:,} paths. Raise paths, or the tolerance."
    return Estimates(
        time_values=np.maximum(values, 0.0) if controls.by_parity else values,
        errors=errors,
        paths=samples * twins,
        noise=sampling.noise(totals, samples) if run.differenced else None,
        setup=PathSetup(
            controls=controls.kinds,
            calls=controls.calls,
            sobol=sampling.sobol,
            float32=sampling.float32,
            samples=samples,
            steppings=objects_of(simulated.steppings)[rows],
        ),
        faults=faults,
        notes={Note("tolerance_unmet", "method.tolerance", limited): unmet, _STALLED: stalled}
        | _skew_note(sampling, most),
    )
