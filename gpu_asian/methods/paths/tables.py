"""The tables that drive kernels/steppers.h and kernels/observed_paths.h."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_asian.backends.interface import COMPONENTS, LOGNORMAL_TERM
from gpu_asian.backends.observed import FACTORS, Stepper, factor_step_type, fixing_type
from gpu_asian.backends.stretches import LOGNORMAL_FORM, MAPPED_FORM, NORMAL_FORM, PIECES
from gpu_asian.base.arrays import Floats, Ints, any_of, offsets_of, places_of, row_totals
from gpu_asian.errors import InputError
from gpu_asian.methods.options import from_here_on
from gpu_asian.methods.paths.factors import Factors, chained, factors_of
from gpu_asian.methods.paths.law import Clock, Drivers, PathLaw
from gpu_asian.methods.paths.root_legs import root_steps
from gpu_asian.methods.simulation.components import components_of
from gpu_asian.methods.simulation.path_tables import (
    LOG2_E,
    Stepping,
    affine_moves,
    affine_steps,
    exact_steps,
    reach_of,
    step_edges,
)

PIECE_LENGTH = 0.75  # in deviations of the driver, so that a price's table ends at six
_MOST_FACTOR_ERROR = 1e-3
_EMPHASIS = 3.0
_COARSEST_GAUGE = 4e-3
_TOO_MANY_FACTORS = InputError(
    "legs",
    f"their paths need more than {max(FACTORS.values())} factors, or their correlations are inconsistent",
    "Use fewer legs, or give some of them a model of one factor with no correlation_decay.",
    "method_not_applicable",
)


class Layout(NamedTuple):
    """What a run on a slightly different market must keep, to have the same paths.

    Attributes:
        entries: How many were ahead.
        components: (normals, COMPONENTS) the directions that take Sobol points.
        stepping: How time was cut into steps, if the stepper has any to choose.
        leg_steppings: Likewise for each square-root leg of a spread.
    """

    entries: int
    components: Floats
    stepping: Any = None
    leg_steppings: Sequence[Stepping] = ()


class _Steps(NamedTuple):
    """A stepper's table, and (entries,) the step on which each fixes. `bias` is a share of the scale."""

    stepper: Stepper
    numbers: Floats
    length: int
    ends: Ints
    layout: Layout
    bias: float = 0.0


@dataclass(frozen=True, slots=True, kw_only=True)
class SteppedPaths:
    """A law as the kernels take it, with prices divided by its scale.

    Attributes:
        stepper, steps, fixings: As in `ObservedJob`.
        ends: (entries,) the step on which each of those ahead fixes.
        bias: What the steps may add to an option's value, as a share of the scale.
    """

    law: PathLaw
    stepper: Stepper
    steps: Floats
    fixings: NDArray[np.void]
    ends: Ints
    layout: Layout
    bias: float


def _in_fours(count: int) -> int:
    return -(-count // 4) * 4


def _padded(lines: Floats, count: int) -> Floats:
    padded = np.zeros((count, *lines.shape[1:]))
    padded[: len(lines)] = lines
    return padded


def _amounts(law: PathLaw) -> Floats:
    """(entries,) how far each X moves the mean of the open periods, over the scale."""
    ahead = law.ahead
    amounts = ahead.weights * ahead.exposures + ahead.rate_weights * law.sums[ahead.periods]
    converted = np.bincount(ahead.days, amounts)[ahead.days]
    return np.where(ahead.sets_rate, converted, amounts) / (law.scale * (len(law.sums) - law.first_open))


def _emphasised(law: PathLaw) -> Floats:
    """`_amounts`, with more for the early periods: they also decide whether the later ones pay at all."""
    earlier_share = (law.ahead.periods - law.first_open) / (len(law.sums) - law.first_open)
    amounts: Floats = _amounts(law) * np.exp(-_EMPHASIS * earlier_share)
    return amounts


def _components(gradient: Floats, moves: Floats, amounts: Floats) -> Floats:
    if not gradient.any():  # the legs cancel, and any direction will do
        gradient = np.ones(len(gradient))
    return components_of(gradient, moves, amounts, False).directions


def _gaussian_steps(
    law: PathLaw,
    factors: Factors,
    prices: dict[str, Floats],
    tables: Floats,
    like: Layout | None,
    stepper: Stepper | None = None,
) -> _Steps:
    """`prices` has each step's form, slope and offset, and `tables` are what follows the steps."""
    count, needed = len(law.ahead), factors.matrices.shape[1] - 1
    converts = any_of(law.ahead.sets_rate | (law.ahead.rate_weights != 0))
    stepper = stepper or next(name for name, size in FACTORS.items() if size >= max(needed, 1 + converts))
    steps = np.zeros(_in_fours(count), factor_step_type(np.float64, FACTORS[stepper]))
    used = np.array([*range(needed), -1])
    steps["matrix"][:count, used[:, None], used] = factors.matrices
    steps["matrix"][:, :, -1] *= np.sqrt(2)  # the kernel's normals have a variance of 1/2
    for field, figures in prices.items():
        steps[field][:count] = figures
    if like is None:
        amounts, moves = _emphasised(law), factors.moves
        gradient = amounts @ moves if moves.ndim == 2 else from_here_on(amounts) * moves
        like = Layout(count, _components(gradient, moves, amounts))
    return _Steps(stepper, np.append(steps.view(np.float64), tables), len(steps), np.arange(count), like)


def _clock_steps(law: PathLaw, clock: Clock, like: Layout | None) -> _Steps:
    variances = clock.variances
    factors = chained(np.ones(len(variances)), np.diff(variances, prepend=0.0))
    ones = np.ones(len(variances))
    prices = {"form": NORMAL_FORM * ones, "slope": ones, "offset": ones}
    if clock.process == "lognormal":
        prices = {"form": LOGNORMAL_FORM * ones, "slope": LOG2_E * ones, "offset": -LOG2_E * variances / 2}
    return _gaussian_steps(law, factors, prices, np.empty(0), like)


def _driver_steps(law: PathLaw, drivers: Drivers, like: Layout | None) -> _Steps:
    roots = root_steps(drivers, law.ahead.times, _amounts(law)) if drivers.roots else None
    factors = roots.factors if roots else factors_of(drivers.covariance)
    if factors.error > _MOST_FACTOR_ERROR:
        raise _TOO_MANY_FACTORS
    variances = drivers.covariance.diagonal()
    forms = [drivers.map_ids >= 0, drivers.map_ids == LOGNORMAL_TERM]
    per_piece = np.where(variances > 0, 1 / (PIECE_LENGTH * np.sqrt(variances)), 0.0)
    prices = {
        "form": np.select(forms, [float(MAPPED_FORM), LOGNORMAL_FORM], NORMAL_FORM),
        "slope": np.select(forms, [per_piece, LOG2_E], 1.0),
        "offset": np.select(forms, [(PIECES - 1) / 2, LOG2_E * (drivers.drifts - variances / 2)], 1.0),
    }
    amounts, mapped = abs(_amounts(law)), places_of(forms[0])
    tables = np.empty(0)
    bias = factors.error * float(amounts @ np.sqrt(variances))
    if mapped.size:
        from gpu_asian.methods.markov.polynomials import MapPolynomials  # other models need not wait for it

        weights, units = drivers.map_weights[drivers.map_ids[mapped]], drivers.units[mapped]
        centres, deviations = units * drivers.drifts[mapped], units * np.sqrt(variances[mapped])
        polynomials = MapPolynomials.of(weights, centres, deviations, PIECES, PIECE_LENGTH)
        tables = polynomials.levels.swapaxes(1, 2)
        bias += float(amounts[mapped] @ polynomials.errors())
    if roots is None:
        return _gaussian_steps(law, factors, prices, tables, like)._replace(bias=bias)
    prices["form"][roots.entries] = roots.forms
    prices["slope"][roots.entries] = np.sqrt(0.5)
    prices["offset"][roots.entries] = 0.0
    steps = _gaussian_steps(law, factors, prices, roots.stretches, like, "square_root_legs")
    layout = steps.layout._replace(leg_steppings=[leg.stepping for leg in drivers.roots])
    return steps._replace(layout=layout, bias=bias + roots.bias)


def _square_root_steps(law: PathLaw, clock: Clock, like: Layout | None) -> _Steps:
    increments = np.diff(clock.variances, prepend=0.0).clip(0)
    stepping, moves, ends = None, exact_steps(increments), np.arange(len(increments))
    if clock.spot:
        stepping = step_edges(law.ahead.times, increments, clock.spot, like and like.stepping)
        moves, ends = affine_steps(clock.spot, stepping.edges), stepping.ends
    count = _in_fours(len(moves.c))
    if like is None:
        amounts = row_totals(ends, _emphasised(law), len(moves.c))
        sizes = np.sqrt(2 * moves.c)
        like = Layout(len(ends), _components(sizes * reach_of(amounts, moves), sizes, amounts), stepping)
    return _Steps("square_root", _padded(affine_moves(moves), 3 * count).ravel(), count, ends, like)


def _heston_steps(law: PathLaw, clock: Clock, tolerance: float, like: Layout | None) -> _Steps:
    from gpu_asian.methods.heston.rows import HestonRow  # other models need not wait for these
    from gpu_asian.methods.heston.steps import Steps, steps_within

    assert clock.heston is not None
    amounts = _amounts(law)
    row = HestonRow(
        model=clock.heston,
        lengths=np.diff(law.ahead.times, prepend=0.0),
        variances=np.diff(clock.variances, prepend=0.0).clip(0),
        shares=amounts,
        powers=0 * amounts,
        gain=0.0,
        amounts=amounts,
        loadings=from_here_on(amounts),
        centre=float(amounts.sum()),
        drift=0.0,
    )
    if like is None:
        steps, gauge = steps_within(row, min(tolerance / (3 * row.deviation), _COARSEST_GAUGE))
        chosen = steps.counts, gauge, steps.components()
        normals = 2 * _in_fours(int(steps.counts.sum()))
        like = Layout(len(amounts), _padded(chosen[-1].directions, normals), chosen)
    counts, gauge, components = like.stepping
    count = _in_fours(int(counts.sum()))
    lines = _padded(Steps.of(row, counts).table(components).steps, 1 + 3 * count)
    return _Steps("heston", lines.ravel(), count, offsets_of(counts)[1:] - 1, like, gauge * row.deviation)


def _levy_steps(law: PathLaw, clock: Clock, like: Layout | None) -> _Steps:
    from gpu_asian.methods.fourier_recursion.quantiles import return_tables  # other models need not wait

    assert clock.levy is not None
    count = len(law.ahead)
    lengths = np.diff(law.ahead.times, prepend=0.0)
    tables = return_tables(clock.levy, lengths, from_here_on(_amounts(law)), np.zeros((count, 3)), 0.0, 0.0)
    if like is None:
        amounts = _emphasised(law)
        deviations = np.sqrt(np.diff(clock.variances, prepend=0.0).clip(0))
        like = Layout(count, _components(from_here_on(amounts) * deviations, deviations, amounts))
    return _Steps(
        "levy", tables.lines.ravel(), _in_fours(count), np.arange(count), like, tables.bias + tables.lost_mean
    )


def _fixings(law: PathLaw, steps: _Steps) -> NDArray[np.void]:
    ahead, ends = law.ahead, steps.ends
    fixings = np.zeros(steps.length, fixing_type(np.float64))
    fixings["weight"][ends] = ahead.weights * ahead.exposures / law.scale
    fixings["share"][ends] = ahead.shares * ahead.exposures / law.scale
    fixings["day_price"][ends] = ahead.day_prices() / law.scale
    fixings["day_weight"][ends] = ahead.day_weights
    fixings["closes"][ends] = np.diff(ahead.periods, append=-1) != 0
    fixings["period_sum"][ends] = law.sums[ahead.periods] / law.scale
    fixings["sets_rate"][ends] = ahead.sets_rate
    fixings["rate_weight"][ends] = ahead.rate_weights
    return fixings


def path_tables(law: PathLaw, tolerance: float, like: Layout | None = None) -> SteppedPaths:
    """For a law that has something ahead.

    Args:
        tolerance: The error wanted, as a share of the scale. Any time steps are made short enough for it.
        like: That of a law that is nearly this one, whose paths these then are.
    """
    if like is not None and like.entries != len(law.ahead):
        like = None
    motion = law.motion
    if isinstance(motion, Drivers):
        steps = _driver_steps(law, motion, like)
    elif motion.heston:
        steps = _heston_steps(law, motion, tolerance, like)
    elif motion.levy:
        steps = _levy_steps(law, motion, like)
    elif motion.process == "square_root":
        steps = _square_root_steps(law, motion, like)
    else:
        steps = _clock_steps(law, motion, like)
    assert steps.layout.components.shape == (steps.length * (1 + (steps.stepper == "heston")), COMPONENTS)
    return SteppedPaths(
        law=law,
        stepper=steps.stepper,
        steps=steps.numbers,
        fixings=_fixings(law, steps),
        ends=steps.ends,
        layout=steps.layout,
        bias=steps.bias,
    )
