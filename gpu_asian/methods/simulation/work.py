"""What a simulation costs. The figures are nanoseconds and bytes, measured with the native kernels."""

import numpy as np

from gpu_asian.backends.interface import TILE
from gpu_asian.base.budgets import Cost
from gpu_asian.methods.options import Options
from gpu_asian.methods.settings import MonteCarlo
from gpu_asian.methods.simulation.monte_carlo import DEFAULT_PATHS
from gpu_asian.methods.simulation.path_tables import step_counts
from gpu_asian.methods.stacks import Stack

# For one float32 path of an antithetic pair.
_PATH_WORK = 4.0
_PAYMENT_WORK = 0.12
_GAUSSIAN_STEP_WORK = 0.4
_SQUARE_ROOT_STEP_WORK = 0.9
_HESTON_STEP_WORK = 1.8
_LEVY_STEP_WORK = 2.0
_LOADING_WORK = 0.15  # of one normal in one term of a basket
_LARGE_TABLE = 600_000  # loadings: such a table runs in float64, and from memory and not the cache
_LARGE_TABLE_PENALTY = 5

# Before the paths run.
_ROW_WORK = 4e5
_HESTON_ROW_WORK = 6e6
_CELL_WORK = 20_000
_STEP_WORK = 3000
_LOADING_SETUP_WORK = 300
_ENTRY_WORK = 50
_MAP_WORK = 30_000  # of a mapped fixing's tables
_MAP_BYTES = 15_000
_HESTON_BYTES = 1e6
_CELL_BYTES = 1500
_STEP_BYTES = 400
_LOADING_BYTES = 100
_ENTRY_BYTES = 35


def _weighted_paths(settings: MonteCarlo) -> float:
    """Under a tolerance only the first round is certain, so only that counts."""
    paths = settings.paths or DEFAULT_PATHS
    if settings.tolerance is not None:
        paths = min(paths, 4 * TILE)
    weight = 2.0 if settings.precision == "float64" else 1.0
    if settings.antithetic is False:
        weight *= 1.5
    return weight * paths


def _cost(settings: MonteCarlo, rows: int, cells: int, steps: float, stepping_work: float) -> Cost:
    """`steps` and `stepping_work` are those of one path of every row."""
    path_work = stepping_work + _PATH_WORK * rows + _PAYMENT_WORK * cells
    preparation = _ROW_WORK * rows + _CELL_WORK * cells + _STEP_WORK * steps
    memory = _CELL_BYTES * cells + _STEP_BYTES * steps
    return Cost(preparation + _weighted_paths(settings) * path_work, memory)


def one_factor_cost(options: Options, settings: MonteCarlo) -> Cost:
    """Under any model but Heston's."""
    steps = len(options.times)
    if options.levy:
        from gpu_asian.methods.fourier_recursion.quantiles import tables_cost  # other models need not wait

        rows = len(options.scales)
        paths = _cost(settings, rows, len(options.strikes), steps, _LEVY_STEP_WORK * steps)
        controls = Cost(_HESTON_ROW_WORK * (rows + steps / 40) / 2, _HESTON_BYTES)
        return paths.then(controls).then(tables_cost(options.times - options.before(options.times), rows))
    if options.spot:
        lengths = options.times - options.before(options.times)
        steps = int(step_counts(lengths, options.increments(), options.spot).sum())
    step_work = _SQUARE_ROOT_STEP_WORK if options.process == "square_root" else _GAUSSIAN_STEP_WORK
    if options.spot or options.geometric:
        step_work *= 2
    return _cost(settings, len(options.scales), len(options.strikes), steps, step_work * steps)


def heston_cost(options: Options, cells: int, settings: MonteCarlo) -> Cost:
    """Of the one row of `options`, if it had so many cells."""
    from gpu_asian.methods.heston.plans import steps_a_path  # other models need not wait for these
    from gpu_asian.methods.heston.rows import HestonRow

    [(row, _)] = HestonRow.each_of(options)
    steps = steps_a_path(row, settings, float(options.scales[0]))
    paths = _cost(settings, 1, cells, steps, _HESTON_STEP_WORK * steps)
    length = 1 + len(row.lengths) / 20
    return paths.then(Cost(_HESTON_ROW_WORK * length, _HESTON_BYTES * length**0.5))


def basket_cost(stack: Stack, cells: int, settings: MonteCarlo) -> Cost:
    """Of a stack's one row, if it had so many cells.

    The first term of each track takes all the normals before it, and the other terms take few.
    """
    terms = int(stack.rows.counts[0])
    tracks = len(np.unique(stack.rows.tracks[0, :terms]))
    loadings = terms * (tracks + 1) / 2
    step_work = _GAUSSIAN_STEP_WORK + (4 * _SQUARE_ROOT_STEP_WORK if stack.rows.roots else 0.0)
    loading_work = _LOADING_WORK * (_LARGE_TABLE_PENALTY if loadings > _LARGE_TABLE else 1)
    paths = _cost(settings, 1, cells, terms, step_work * terms + loading_work * loadings)
    if stack.rows.maps:
        paths = Cost(paths.work + _MAP_WORK * terms, paths.memory + _MAP_BYTES * terms)
    return Cost(
        paths.work + _LOADING_SETUP_WORK * loadings + _ENTRY_WORK * terms**2,
        paths.memory + _LOADING_BYTES * loadings + _ENTRY_BYTES * terms**2,
    )
