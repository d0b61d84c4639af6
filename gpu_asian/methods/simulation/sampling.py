"""How a simulation's rows are sampled, and the standard error that results."""

from dataclasses import dataclass

import numpy as np

from gpu_asian.backends.interface import REPLICATES, TILE
from gpu_asian.backends.totals import REPLICATE_UNIT, decode, replicate_sums
from gpu_asian.base.arrays import Flags, Floats, Ints, rows_of
from gpu_asian.methods.simulation.controls import BOUNDARY, NONE, OPTION, Controls
from gpu_asian.methods.simulation.path_tables import PathTables
from gpu_asian.methods.simulation.simulated import Simulated

# The bias that float32 paths can leave, as a share of the forward. It is added to the error
# estimate, and by default float32 is used only where the standard error should be well above it.
FLOAT32_BIAS = 4e-8
GENERAL_FLOAT32_BIAS = 2e-7
_WELL_ABOVE = 5.0
_FLOAT32_NOISE = 1e-7  # of one path's sum, for each root of a step
_STUDENT = 1.04  # Student's 97.5% point for 31 degrees of freedom, over the normal's
_LARGE_MISS = 4.0  # times a typical one
_REVIVED = 0.01  # of the paths that reach zero, by a small move


def _spreads(tables: PathTables) -> Floats:
    """(rows,) roughly each row's variance."""
    return tables.control_variances + tables.jump_counts * tables.jump_sizes**2


def _float32_bias(tables: PathTables) -> float:
    return FLOAT32_BIAS if tables.plain else GENERAL_FLOAT32_BIAS


def _steps(tables: PathTables) -> Ints:
    if tables.scheme in ("mapped", "levy"):
        return np.array([len(row.amounts) for row in tables.components])
    return np.diff(tables.row_steps) // (1 if tables.plain else 3)


def sobol_pays(simulated: Simulated, controls: Controls) -> Flags:
    """(cells,) all but those whose control's own draws are most of what it leaves."""
    tables = simulated.tables
    stepped = np.isnan(tables.curvatures) & (tables.scheme == "square_root")
    pays: Flags = ~(stepped[rows_of(simulated.row_cells)] & (controls.kinds == OPTION))
    return pays


def float32_resolves(simulated: Simulated) -> Flags:
    """(cells,) whether each step's moves are larger than the rounding of a float32 sum."""
    tables = simulated.tables
    variances = simulated.variances if tables.plain else _spreads(tables)
    resolved: Flags = np.sqrt(variances) > 1e-6 * np.maximum(_steps(tables), 100)
    return resolved[rows_of(simulated.row_cells)]


def float32_suits(
    simulated: Simulated, controls: Controls, sobol: Flags, samples: int, tolerance: float | None
) -> Flags:
    """(cells,) decided before the run and from the row alone, so that no other trade affects it."""
    tables, rows = simulated.tables, rows_of(simulated.row_cells)
    deviations = np.sqrt(np.minimum(_spreads(tables), 1.0))[rows]
    within = np.minimum(simulated.within if tables.plain else _spreads(tables), 1.0)[rows]
    if tolerance is not None:
        expected = tolerance / simulated.scales[rows]
    else:
        expected = np.where(sobol | (controls.kinds != NONE), 0.05 * within, 0.2 * deviations) / np.sqrt(
            samples
        )
        expected += (sobol & (controls.kinds == NONE)) * 5 * deviations / samples
    # Under a boundary, rounding matters only if it moves a path as far as the control misses by.
    coarse = np.where(
        controls.kinds == BOUNDARY,
        0.02 * within > 20 * _FLOAT32_NOISE * np.sqrt(_steps(tables))[rows],
        expected > _WELL_ABOVE * _float32_bias(tables),
    )
    return float32_resolves(simulated) & coarse & (simulated.variances < 50)[rows]


def strays_of(sums: Floats, samples: Ints) -> Floats:
    """How far each of (cells, REPLICATES) independent sums of samples is from the cell's mean.

    They are scaled so that their squares add up to the variance of that mean. They are linear in the
    sums, so the same holds for any combination of cells that share their samples.
    """
    counts = (samples[:, None] + (REPLICATES - 1 - np.arange(REPLICATES))) // REPLICATES
    gaps = sums - counts * (sums.sum(axis=1) / samples)[:, None]
    used = np.minimum(samples, REPLICATES)
    strays: Floats = gaps * (np.sqrt(used / (used - 1.0)) * _STUDENT / samples)[:, None]
    return strays


@dataclass(frozen=True, slots=True, kw_only=True)
class Sampling:
    """`float32` and `sobol` have an entry for each cell."""

    simulated: Simulated
    controls: Controls
    twins: int
    float32: Flags
    sobol: Flags

    def estimate(self, totals: Ints, samples: Ints) -> tuple[Floats, Floats]:
        """Each cell's mean payoff, less its control's, and the standard error of that."""
        sums, squares, hits = decode(totals)
        variances = np.maximum(squares - sums**2 / samples, 0.0) / (samples - 1.0) / samples
        if self.sobol.any():
            replicates, grain = replicate_sums(totals), REPLICATE_UNIT / np.sqrt(TILE * samples)
            sound = self.sobol & (abs(replicates.sum(axis=1) - sums) < 1.0)  # or one has wrapped round
            scatter = (strays_of(replicates, samples) ** 2).sum(axis=1)
            variances = np.where(sound, scatter + (hits > 0) * grain**2, variances)
        return sums / samples / self.twins, np.sqrt(variances / self.twins**2 + self._unseen(samples, hits))

    def noise(self, totals: Ints, samples: Ints) -> Floats:
        """(cells, REPLICATES + 1) `strays_of` each cell, and then the error that they do not show."""
        strays, (sums, _, hits) = strays_of(replicate_sums(totals), samples) / self.twins, decode(totals)
        # The steps' bias moves smoothly with the market. Strays sum to zero, so it adds to their squares.
        strays += self.controls.stepping_bias(sums / samples / self.twins)[:, None] / np.sqrt(REPLICATES)
        unseen = self._unseen(samples, hits) + self._revived(samples) + self.controls.errors**2
        return np.column_stack([strays, np.sqrt(unseen)])

    def _revived(self, samples: Ints) -> Floats:
        """The variance of one more square-root path that reaches zero before a move, and not after it.

        Its payoff jumps, and a day's move has so few such paths that their scatter says little.
        """
        simulated, rows = self.simulated, rows_of(self.simulated.row_cells)
        if simulated.tables.scheme not in ("square_root", "affine"):
            return np.zeros(len(samples))
        expected = samples * _REVIVED * np.exp(-2 / np.maximum(simulated.variances, 1e-3))[rows]
        variances: Floats = simulated.tables.control_variances[rows] * np.minimum(expected, 1.0)
        return variances / (2.0 * samples) ** 2

    def _unseen(self, samples: Ints, hits: Floats) -> Floats:
        """The variance that the samples do not show: of paths too rare to have come up, and of rounding."""
        simulated, controls = self.simulated, self.controls
        tables, rows, bounded = simulated.tables, rows_of(simulated.row_cells), controls.kinds == BOUNDARY
        # With few paths that pay, the sample variance is too small, and with none it is zero.
        # Allow for one more such path, of a typical size, and let that fade as real ones arrive.
        variances, jumps = tables.control_variances[rows], tables.jump_sizes[rows]
        level = simulated.strikes if tables.plain else np.maximum(abs(simulated.strikes), 1.0)
        reach = np.sqrt(variances) * np.minimum(level, 1 + 30 * np.sqrt(variances) * (1 + variances))
        noise = self.float32 * _FLOAT32_NOISE * np.sqrt(_steps(tables))[rows]
        misses = _LARGE_MISS / self.twins * np.hypot(controls.misses, noise)
        misses *= np.sqrt(np.minimum(self.twins * samples * controls.chances, 1.0))
        rare = np.where(bounded, misses / np.sqrt(1 + hits / 50), (reach + jumps) / (1 + hits / 8)) / samples
        rare += 2 * jumps / samples / (1 + tables.jump_counts[rows] * samples / 8)  # and rare jumps
        shares = hits / samples
        rounding = np.where(
            self.float32, _float32_bias(tables) ** 2 * np.where(bounded, shares**2, shares), 0.0
        )
        unseen: Floats = rare**2 + rounding
        return unseen
