"""The steppers of kernels/steppers.h, in NumPy."""

from collections.abc import Iterator
from itertools import chain, count
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.backends.observed import FACTORS, FIRST_LEG_FORM, MOST_ROOT_LEGS, Stepper, factor_step_type
from gpu_asian.backends.reference.basket_paths import leg_step
from gpu_asian.backends.reference.general_paths import affine_step, draws_after, jumps_of
from gpu_asian.backends.reference.heston_paths import gain_of, heston_steps
from gpu_asian.backends.reference.levy_paths import levy_steps
from gpu_asian.backends.reference.mapped_paths import read_table
from gpu_asian.backends.reference.noise import Noise
from gpu_asian.backends.reference.philox import Reals
from gpu_asian.backends.reference.plain_paths import led_by
from gpu_asian.backends.stretches import LOGNORMAL_FORM, MAPPED_FORM, PIECES, POWERS, stretch_type


class Step(NamedTuple):
    """Where a step leaves the paths.

    Attributes:
        levels: (2, samples) the price over its mean, for each path and its twin.
        states: (any, 1 or 2, samples) what else the model remembers. A twin has the negative of a lone line.
        move: (samples,) of a Gaussian driver, times the step's slope. A twin has its negative.
    """

    levels: Reals
    states: Reals
    move: Reals | float = 0.0


def _normals(noise: Noise) -> Iterator[Reals]:
    return chain.from_iterable(map(noise.normals, count()))


def _factor_steps(
    numbers: Reals, steps: int, stepper: Stepper, noise: Noise, mirror: Reals
) -> Iterator[Step]:
    size = FACTORS[stepper]
    step_type = factor_step_type(numbers.dtype, size)
    first_table = steps * step_type.itemsize // numbers.itemsize
    rest, has_legs = numbers[first_table:], stepper == "square_root_legs"
    tables: Iterator[Any] = iter(
        rest.view(stretch_type(numbers.dtype)) if has_legs else rest.reshape(-1, POWERS, PIECES)
    )
    legs = np.ones((MOST_ROOT_LEGS * has_legs, 2, noise.size), numbers.dtype)
    factors: Reals = np.zeros((size + 1, noise.size), numbers.dtype)
    for step, normal in zip(numbers[:first_table].view(step_type), _normals(noise), strict=False):
        factors[-1] = normal
        factors = step["matrix"] @ factors
        move = step["slope"] * factors[-1]
        levels = step["offset"] + mirror * move
        if step["form"] == LOGNORMAL_FORM:
            levels = np.exp2(np.maximum(levels, -120))
        elif step["form"] == MAPPED_FORM:
            levels = read_table(next(tables), levels)
        elif step["form"] >= FIRST_LEG_FORM:
            stretch, leg = next(tables), int(step["form"]) - FIRST_LEG_FORM
            jumps = jumps_of(stretch["inflow"], draws_after(noise, int(stretch["own_counter"])))
            levels = legs[leg] = leg_step(legs[leg], levels, stretch) + jumps
        states = factors[:-1, None]
        yield Step(levels, np.concatenate([mirror * states, legs]) if has_legs else states, move)


def _square_root_steps(numbers: Reals, noise: Noise, mirror: Reals) -> Iterator[Step]:
    x: Reals = np.ones(noise.size, numbers.dtype)
    for step, (move, normal) in enumerate(zip(numbers.reshape(-1, 12), _normals(noise), strict=False)):
        scale, _, _, _, _, growth = move[:6]
        draw_at = draws_after(noise, 2 * step)
        x = affine_step(x, led_by(scale * normal, scale**2, draw_at(0)), growth, move[6:], mirror, draw_at)
        yield Step(x, x[None][:0])


def _heston_steps(numbers: Reals, noise: Noise, mirror: Reals) -> Iterator[Step]:
    for _, logs, variances in heston_steps(numbers.reshape(-1, 4), noise, mirror):
        yield Step(gain_of(logs) + 1, variances[None])


def _levy_steps(numbers: Reals, noise: Noise, mirror: Reals) -> Iterator[Step]:
    for _, logs in levy_steps(numbers.reshape(-1, 4), noise, mirror):
        yield Step(gain_of(logs) + 1, logs[None][:0])


def steps_of(stepper: Stepper, numbers: Reals, steps: int, noise: Noise) -> Iterator[Step]:
    """Each of a table's steps in turn."""
    mirror = np.array([[1], [-1]], numbers.dtype)
    if stepper == "square_root":
        return _square_root_steps(numbers, noise, mirror)
    if stepper == "heston":
        return _heston_steps(numbers, noise, mirror)
    if stepper == "levy":
        return _levy_steps(numbers, noise, mirror)
    return _factor_steps(numbers, steps, stepper, noise, mirror)
