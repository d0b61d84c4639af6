"""How a row under Heston's model is simulated: its control, its time steps, and the bias that they leave."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints
from gpu_asian.methods.heston.boundary import BoundaryLaw
from gpu_asian.methods.heston.rows import HestonRow
from gpu_asian.methods.heston.steps import Steps, expected_steps, steps_within
from gpu_asian.methods.heston.transform import log_moments
from gpu_asian.methods.options import from_here_on
from gpu_asian.methods.settings import MonteCarlo
from gpu_asian.methods.simulation.components import Components
from gpu_asian.methods.simulation.controls import BOUNDARY, HEAVY_TAIL, NONE
from gpu_asian.methods.simulation.monte_carlo import DEFAULT_PATHS
from gpu_asian.methods.simulation.path_tables import RowTable

# Without a control the stepping bias is within the gauge times the row's deviation. With one it is in
# what the control leaves, and is about this many gauges of that.
_BIAS_OF_REST = 10.0
_COARSEST = 4e-3  # gauge
_STORMIEST = 5.0
_USUAL_MISS = 0.55  # of that in a storm. docs/validation.md has the coverage that it gives
_RARE_STORMS = 15.0
_NEGLIGIBLE_BIAS = 1e-8  # of the forward, which is what the formulas promise


@dataclass(frozen=True, slots=True)
class HestonStepping:
    """What a run that repeats another must keep, to have the same paths and the same control.

    Attributes:
        law: Of the first run's control, if it had one.
        counts, gauge: The steps before each fixing, and the bias that they leave.
    """

    law: BoundaryLaw | None
    counts: Ints
    gauge: float
    components: Components


class Plan(NamedTuple):
    """The arrays are (cells,), as in `Controls`.

    Attributes:
        heavy: Whether the standard error cannot be trusted.
    """

    table: RowTable
    stepping: HestonStepping
    kinds: Ints
    calls: Flags
    values: Floats
    errors: Floats
    boundaries: Floats
    misses: Floats
    bias: Floats
    own_bias: Floats
    heavy: Flags


def _tails(row: HestonRow) -> tuple[float, float]:
    """The log second moment of the row's terms, and a like measure of what a boundary leaves.

    That pays only where L is near its boundary, so it is bounded by any moment of the term over exp(L).
    """
    count = len(row.lengths)
    terms = [2.0 * (np.arange(count) <= last) for last in {0, count // 2, count - 1} if row.shares[last]]
    terms += [2 * from_here_on(row.powers)] * bool(row.gain)
    exponents = np.array([[term - tilt * row.loadings for term in terms] for tilt in (0.0, 1.0, 2.0)])
    logs = log_moments(row.model, row.lengths, exponents.reshape(-1, count).T).reshape(3, -1)
    return float(logs[0].max()), float(logs.min(axis=0).max() if row.positive else logs[0].max())


def _storminess(row: HestonRow) -> float:
    """About the variance on a path that a boundary misjudges badly, over its mean: four deviations up."""
    model, time = row.model, float(row.lengths.sum())
    memory = time / (1 + model.kappa * time / 2)
    return 1 + 4 * model.vol_of_vol * memory / float(np.sqrt(3 * row.variances.sum() + 1e-300))


def _miss_sizes(row: HestonRow, strikes: Floats, boundaries: Floats) -> Floats:
    """(cells,) what to allow for one badly misjudged path that has not come up.

    The samples show most storms, so less is allowed for those, and least at strikes that quiet paths reach:
    there Y is nearest to exp(L). But where the variance nearly always dies, storms are too rare to show, and
    it is they that leave all the noise.
    """
    storminess = _storminess(row)
    gaps = np.ones(len(strikes))
    if row.positive and row.bend():
        gaps = np.clip((1 - np.exp(boundaries - np.log(np.maximum(strikes, 1e-100)))) / row.bend(), 1.0, 2.0)
    sizes = np.maximum(_USUAL_MISS * np.minimum(storminess, _STORMIEST * gaps), storminess - _RARE_STORMS)
    misses: Floats = sizes * row.bend() * np.clip(abs(strikes), 1.0, 10.0)
    return misses


def _aim(row: HestonRow, settings: MonteCarlo, scale: float, *, bounded: bool) -> float:
    """The gauge that should keep the stepping bias to about a third of the standard error."""
    # What a boundary leaves is about `bend` on a share of the paths, bend / deviation.
    share = min(row.bend() / row.deviation, 1.0) if bounded else 1.0
    size = _BIAS_OF_REST * row.bend() * share if bounded else row.deviation
    # The gauge is relative. A variance that is all but zero needs thousands of steps to bring it down,
    # though the bias is by then far too small to matter.
    negligible = _NEGLIGIBLE_BIAS / (min(_storminess(row), _STORMIEST) * size) if size > 0 else 0.0
    coarsest = max(_COARSEST, negligible)
    if settings.tolerance:
        return min(settings.tolerance / scale / (3 * size + 1e-300), coarsest)
    aim = (0.7 / _BIAS_OF_REST if bounded else 0.15) / np.sqrt(1 + share * (settings.paths or DEFAULT_PATHS))
    return float(negligible if negligible > _COARSEST else min(aim, _COARSEST))


def steps_a_path(row: HestonRow, settings: MonteCarlo, scale: float) -> int:
    """About how many time steps `plan_of` will choose, if the row can have its control."""
    return expected_steps(row, _aim(row, settings, scale, bounded=settings.control_variate is not False))


def plan_of(
    row: HestonRow,
    strikes: Floats,
    calls: Flags,
    settings: MonteCarlo,
    scale: float,
    chosen: HestonStepping | None,
) -> Plan:
    """For these options on the row. `chosen` is that of a run that this one repeats."""
    (whole, rest), wanted = _tails(row), settings.control_variate is not False
    if chosen and len(chosen.counts) == len(row.lengths):
        law = BoundaryLaw.of(row) if chosen.law else None
        steps = Steps.of(row, chosen.counts)
    else:
        # Where a boundary would leave a heavy tail, a fixed strike still has its put, which is bounded.
        suits = wanted and (row.lognormal or rest <= HEAVY_TAIL or not row.positive)
        law = found if suits and (found := BoundaryLaw.of(row)).sound else None
        steps, gauge = steps_within(row, _aim(row, settings, scale, bounded=bool(law)))
        chosen = HestonStepping(law, steps.counts, gauge, steps.components())

    values, errors, boundaries, misses, bias, own_bias = np.zeros((6, len(strikes)))
    if law:
        # A boundary leaves the same of a call as of a put, so a run that repeats another may change sides.
        calls, boundaries = strikes >= row.centre, law.boundaries(strikes)
        values, errors = law.values(strikes, boundaries, np.where(calls, 1.0, -1.0))
        misses = _miss_sizes(row, strikes, boundaries)
        bias += _BIAS_OF_REST * chosen.gauge
        heavy = not row.lognormal and rest > HEAVY_TAIL
    else:
        calls = calls & (not wanted)
        own_bias += chosen.gauge * min(row.deviation, 1.0)
        heavy = whole > max(HEAVY_TAIL, np.log((settings.paths or DEFAULT_PATHS) / 20) / 3)
    kinds, unbounded = np.full(len(strikes), BOUNDARY if law else NONE), calls | (not row.positive)
    return Plan(
        steps.table(chosen.components),
        chosen,
        kinds,
        calls,
        values,
        errors,
        boundaries,
        misses,
        bias,
        own_bias,
        heavy & unbounded,
    )
