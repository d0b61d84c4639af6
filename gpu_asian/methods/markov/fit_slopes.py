"""The derivatives of a smile's fit by each of its quotes.

The fit stops after a fixed number of damped steps, when its far wings are still moving. So its normal
equations do not hold at the end, and the derivatives are carried through every step's equations in turn.
A direction is a quote that moves with the level held; the last is the level alone.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats
from gpu_asian.base.pauses import pause
from gpu_asian.methods.markov.fit import ROUGHNESS, Prices, damping, stepped, stepped_slopes
from gpu_asian.methods.markov.fit_prices import Exercise, MapOptions
from gpu_asian.methods.markov.fit_smiles import FIT_STEPS, PaddedSmiles, SmileTerms, newton_steps, runs_of
from gpu_asian.methods.markov.levels import at_the_money_slopes
from gpu_asian.methods.markov.maps import lognormal_log_vols, lognormal_slopes, mean_gains

MOST_QUOTES = 256  # of a smile. The work grows as their square
SHAPE, LEVEL, LEVEL_RATIO = slice(0, -2), -2, -1
"""The columns of a smile's slopes: its `SmileFit`'s shape and level, and the log of its level ratio."""
_STEP = 1e-5  # of a central difference, as a share of a volatility
_MOST_KEPT = 1024
_kept: dict[tuple[SmileTerms, bool, float], Floats] = {}


class _TargetSlopes(NamedTuple):
    """(smiles, directions, width) of the strikes, and of what `Prices.errors` is made from.

    Attributes:
        log_targets: The log of each price plus its floor.
        log_sizes: The log of that sum over the noise.
    """

    strikes: Floats
    floors: Floats
    log_targets: Floats
    log_sizes: Floats


def _target_slopes(smiles: PaddedSmiles, by_delta: Flags) -> _TargetSlopes:
    """Each price depends on its own quote and the level alone, so all the quotes can move at once."""
    vols = np.where(smiles.vols > 0, smiles.vols, 1.0)
    log_slopes = by_delta[:, None] * (smiles.logs / vols + smiles.vols * smiles.expiries[:, None] / 2)

    def figures(vol_step: float, level_step: float) -> Floats:
        moved = smiles._replace(
            logs=smiles.logs + vol_step * vols * log_slopes,
            vols=smiles.vols + vol_step * vols,
            levels=smiles.levels * (1 + level_step),
        )
        values, noises, floors = moved.prices()
        log_targets = np.log(values + floors)
        log_sizes = log_targets - np.log(np.where(smiles.quoted, noises, 1.0))
        return np.array([np.exp(moved.logs), np.broadcast_to(floors, values.shape), log_targets, log_sizes])

    by_quote = (figures(_STEP, 0.0) - figures(-_STEP, 0.0)) / (2 * _STEP * vols)
    by_level = (figures(0.0, _STEP) - figures(0.0, -_STEP)) / (2 * _STEP * smiles.levels[:, None])
    diagonals = by_quote[:, :, None] * np.eye(vols.shape[1])
    return _TargetSlopes(*np.concatenate([diagonals, by_level[:, :, None]], axis=2))


def _bent(exercise: Exercise, slopes: Floats, moves: Floats) -> Floats:
    """How some values' slopes change along some moves of the log volatilities, at fixed exercise points.

    The arrays broadcast to (smiles, any, 33).
    """
    rises, gains = exercise.rises[:, None], mean_gains(exercise.weights)[:, None]
    rise_moves = rises * moves
    level_moves = rise_moves.cumsum(axis=2) - (gains * rise_moves).sum(axis=2, keepdims=True)
    partial_sums = (slopes * moves).cumsum(axis=2)
    totals = partial_sums[:, :, -1:]
    changes: Floats = slopes * (level_moves + moves) + rises * (totals - partial_sums - gains * totals)
    return changes


def _step(
    options: MapOptions,
    prices: Prices,
    targets: _TargetSlopes,
    start: tuple[Floats, Floats],
    prior: tuple[Floats, Floats],
) -> tuple[Floats, Floats]:
    """One of `followed`. A map is its (smiles, 33) log volatilities, and (smiles, directions, 33) slopes."""
    log_vols, moves = start
    shape = prices.values.shape
    exercise = options.exercise(log_vols)
    values = options.time_values(exercise).reshape(shape)
    slopes = options.slopes(exercise, exercise.integrals).reshape(*shape, -1)
    errors, error_slopes = prices.errors(values)
    jacobians = slopes * error_slopes[:, :, None]
    steps, normal = newton_steps(errors, jacobians, log_vols - prior[0])

    # How the errors move, and the logs of their slopes by the values.
    by_strike = ((exercise.strikes < 1) - exercise.integrals[:, 0]).reshape(shape)
    value_moves = moves @ slopes.swapaxes(1, 2) + by_strike[:, None] * targets.strikes
    floored = np.maximum(values, 0.0) + prices.floors
    log_value_moves = ((values > 0)[:, None] * value_moves + targets.floors) / floored[:, None]
    error_moves = (error_slopes * floored)[:, None] * (log_value_moves - targets.log_targets)
    error_moves += errors[:, None] * targets.log_sizes
    scale_moves = targets.log_sizes - log_value_moves

    # How the Jacobian moves: times the step, and transposed times the errors that the step would leave.
    bends, strike_bends = options.exercise_bends(exercise)
    bends = bends.reshape(slopes.shape)
    point_moves = moves @ bends.swapaxes(1, 2) + strike_bends.reshape(shape)[:, None] * targets.strikes
    changes = steps[:, None] @ jacobians.swapaxes(1, 2)
    slope_changes = moves @ _bent(exercise, slopes, steps[:, None]).swapaxes(1, 2)
    slope_changes += point_moves * (steps[:, None] @ bends.swapaxes(1, 2))
    change_moves = scale_moves * changes + error_slopes[:, None] * slope_changes
    residuals = errors[:, None] + changes
    pulls = residuals * error_slopes[:, None]
    gradient_moves = (scale_moves * residuals + error_moves + change_moves) @ jacobians
    gradient_moves += _bent(exercise, pulls @ slopes, moves) + (pulls * point_moves) @ bends

    gradient_moves += (moves - prior[1]) @ ROUGHNESS
    gradient_moves += 2 * (error_moves @ errors[:, :, None]) * (steps[:, None] @ damping(np.ones(1), 0.0))
    step_moves = np.linalg.solve(normal, -gradient_moves.swapaxes(1, 2)).swapaxes(1, 2)
    moved = stepped(log_vols, steps)
    return moved, stepped_slopes(moved, steps, moves, step_moves.astype(np.float64, copy=False))


def _slopes_together(smiles: PaddedSmiles, by_delta: Flags, shift: float) -> Floats:
    """(smiles, directions, 35)"""
    count, width = smiles.vols.shape
    life_vols, maturities = smiles.life_vols(), smiles.maturities
    lognormal = lognormal_log_vols(life_vols, maturities, shift)
    prior_moves = np.zeros((count, width + 1, lognormal.shape[1]))
    prior_moves[:, -1] = lognormal_slopes(life_vols, maturities, shift) / smiles.levels[:, None]
    options, prices, targets = smiles.options(shift), smiles.prices(), _target_slopes(smiles, by_delta)
    log_vols, moves = lognormal, prior_moves
    for _ in range(FIT_STEPS):
        pause()
        log_vols, moves = _step(options, prices, targets, (log_vols, moves), (lognormal, prior_moves))
    level_moves = np.zeros((count, width + 1, 1))
    level_moves[:, -1] = 1.0
    ratio_moves = moves @ at_the_money_slopes(log_vols, maturities, shift)[:, :, None]
    ratio_moves -= prior_moves @ at_the_money_slopes(lognormal, maturities, shift)[:, :, None]
    return np.concatenate([moves - prior_moves, level_moves, ratio_moves], axis=2)


def fit_slopes(
    smiles: Sequence[SmileTerms],
    by_delta: Flags,
    levels: Floats,
    level_slopes_of: Callable[[int], Floats],
    shift: float,
) -> list[Floats]:
    """For each smile, (quotes, 35) the derivatives of its fit. They are kept, as the fits are.

    Args:
        by_delta: Whether its strikes follow its volatilities.
        level_slopes_of: Gives the derivatives of a level by its quotes, from the smile's place.
    """
    keys = [(smile, flag, shift) for smile, flag in zip(smiles, by_delta.tolist(), strict=True)]
    tables = {number: table for number, table in enumerate(map(_kept.get, keys)) if table is not None}
    if len(_kept) > _MOST_KEPT:
        _kept.clear()
    for run in runs_of({number: smile for number, smile in enumerate(smiles) if number not in tables}):
        padded = PaddedSmiles.of([smiles[number] for number in run], levels[run])
        for number, by_direction in zip(run, _slopes_together(padded, by_delta[run], shift), strict=True):
            level_slopes = level_slopes_of(number)
            tables[number] = by_direction[: len(level_slopes)] + level_slopes[:, None] * by_direction[-1]
            _kept[keys[number]] = tables[number]
    return [tables[number] for number in range(len(smiles))]
