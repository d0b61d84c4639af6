"""Simulates options under independent log returns. An arithmetic mean's control is the geometric one."""

from dataclasses import replace

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, counts_of, rows_of
from gpu_asian.errors import InputError
from gpu_asian.methods.fourier_recursion.european import (
    PROMISED_ERROR,
    geometric_drifts,
    geometric_time_values,
    log_mean_of,
)
from gpu_asian.methods.fourier_recursion.quantiles import return_tables
from gpu_asian.methods.interface import Run
from gpu_asian.methods.options import Estimates, Options, from_here_on
from gpu_asian.methods.settings import MonteCarlo
from gpu_asian.methods.simulation.components import components_of
from gpu_asian.methods.simulation.controls import HEAVY_TAIL, NONE, OPTION, Controls
from gpu_asian.methods.simulation.monte_carlo import value_by_simulation
from gpu_asian.methods.simulation.path_tables import RowTable, stacked
from gpu_asian.methods.simulation.setup import PathSetup
from gpu_asian.methods.simulation.simulated import with_tables
from gpu_asian.models.levy import Levy
from gpu_asian.tables.notes import Note

_PREPARING = 0.2  # of the time
_TAME_POWER = 4.0  # a standard error is itself sound only if the payoff has this moment
_HEAVY = Note(
    "heavy_tail",
    "method",
    "under this model a few rare paths carry much of this option's value, so the price may be low by more "
    "than its standard error. Use auto, or compare several seeds.",
)


def heavy_tailed(model: Levy, times: Floats) -> Flags:
    """Whether a price at each time has too long an upper tail for its sample variance to be trusted."""
    if model.moment_bounds()[1] <= _TAME_POWER:
        return np.ones(len(times), dtype=bool)
    return ~(times * (model.real_cumulant(2.0) - 2 * model.real_cumulant(1.0)) <= HEAVY_TAIL)


def _row_table(
    options: Options, row: int, fixings: slice, lengths: Floats, *, controlled: bool
) -> tuple[RowTable, float]:
    """With its `lost_mean`."""
    model = options.levy
    assert model is not None
    shares = options.shares[fixings]
    gain = float(options.gains[row])
    powers = options.weights[fixings] if gain else np.zeros(len(shares))
    amounts = shares + gain * powers
    if not amounts.any():  # the row is flat to first order, and any direction will do
        amounts = shares
    reach = from_here_on(amounts)
    loadings = shares if controlled else np.zeros(len(shares))
    offset = -log_mean_of(model, lengths, reach) if controlled else 0.0
    tables = return_tables(model, lengths, reach, np.column_stack([shares, loadings, powers]), gain, offset)
    deviations = np.sqrt(model.equivalent_variance() * lengths)
    components = components_of(reach * deviations, deviations, amounts, False)
    # One jump that no path has shown can be far larger than the row's deviation.
    variance = float(reach**2 @ deviations**2)
    jump_size, jump_rate = model.large_jumps()
    table = RowTable(
        tables.lines,
        components,
        variance,
        jump_size=jump_size * float(abs(reach).max()),
        jump_count=jump_rate * float(lengths.sum()),
        bias=tables.bias,
    )
    return table, tables.lost_mean


def _simulated(options: Options, run: Run, setup: PathSetup | None) -> Estimates:
    model, settings = options.levy, run.settings
    assert model is not None
    assert isinstance(settings, MonteCarlo)
    count = len(options.strikes)
    rows = rows_of(options.row_cells)
    lengths = options.times - options.before(options.times)
    wanted = settings.control_variate is not False
    positive = (np.minimum.reduceat(options.shares, options.offsets[:-1]) >= 0) & (options.gains >= 0)
    # One price, or a geometric mean, would be its own control.
    controlled = wanted & positive & (options.gains == 0) & (counts_of(options.offsets) > 1)
    kinds = np.full(count, NONE)
    values, errors = np.zeros((2, count))
    tables = []
    lost_means = np.zeros(len(controlled))
    for row, (fixings, cells) in enumerate(options.spans()):
        table, lost_means[row] = _row_table(
            options, row, fixings, lengths[fixings], controlled=bool(controlled[row])
        )
        tables.append(table)
        if controlled[row]:
            reach = from_here_on(options.shares[fixings])
            own_values, own_errors = geometric_time_values(
                model, lengths[fixings], reach, options.strikes[cells]
            )
            sound = setup.controls[cells] == OPTION if setup else own_errors <= 100 * PROMISED_ERROR
            kinds[cells] = np.where(sound, OPTION, NONE)
            values[cells] = np.where(sound, own_values, 0.0)
            errors[cells] = np.where(sound, own_errors, 0.0)
        run.progress(_PREPARING * (row + 1) / len(controlled))

    # Parity gives either option from the one that is out of the money, or where the tail is heavy, the put.
    heavy = heavy_tailed(model, options.times[options.offsets[1:] - 1])[rows]
    calls = (options.moneyness() >= 0) & ~heavy if wanted else options.calls
    if setup:
        calls = setup.calls
    unbounded = calls | ~positive[rows]
    stacked_tables = stacked("levy", tables)
    controls = Controls(
        kinds=kinds,
        calls=calls,
        by_parity=wanted and not options.geometric,
        values=values,
        errors=errors,
        boundaries=np.zeros(count),
        misses=np.zeros(count),
        chances=np.ones(count),
        own_bias=stacked_tables.biases[rows] + np.where(unbounded, lost_means[rows], 0.0),
    )
    simulated = replace(with_tables(options, stacked_tables, [None] * len(tables)), calls=calls)
    estimates = value_by_simulation(simulated, run.part(_PREPARING, 1 - _PREPARING), setup, controls)
    drifts = geometric_drifts(options)[rows]
    return replace(
        estimates,
        time_values=estimates.time_values + (options.calls.astype(np.float64) - calls) * drifts,
        drifts=drifts,
        notes=estimates.notes | {_HEAVY: heavy & unbounded},
    )


def simulate_levy(options: Options, run: Run, setup: PathSetup | None) -> Estimates:
    """Values every cell, unless the returns cannot be put in tables."""
    try:
        return _simulated(options, run, setup)
    except InputError as fault:
        count = len(options.strikes)
        faults = dict.fromkeys(range(count), fault.with_traceback(None))
        return Estimates(time_values=np.full(count, np.nan), errors=None, faults=faults)
