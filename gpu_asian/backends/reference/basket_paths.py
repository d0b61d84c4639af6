"""Correlated prices, in NumPy. kernels/basket_paths.h explains the scheme and the table."""

import numpy as np

from gpu_asian.backends.reference.general_paths import draws_after, jumps_of
from gpu_asian.backends.reference.heston_paths import gain_of
from gpu_asian.backends.reference.noise import Noise
from gpu_asian.backends.reference.philox import Reals, exponential, half_turn
from gpu_asian.backends.stretches import HESTON_STEP, RATE_MOVE, stretch_type


def leg_step(x: Reals, z: Reals, stretch: np.void) -> Reals:
    """The quadratic-exponential step, driven by a normal of variance 1/2."""
    from scipy.special import erfc  # slow to import

    before, after, _, _, seep, shape = stretch["inflow"]
    start = x + (stretch["growth"] * x + before)
    mean = np.maximum(start + (after + seep), 1e-15)
    half_variance = stretch["root_scale"] ** 2 * np.maximum(start, 0) + (seep**2 / (2 * shape) if seep else 0)
    square = mean**2
    d = half_variance / (mean + np.sqrt(np.maximum(square - half_variance, 0)))
    quadratic = mean + (np.sqrt(np.maximum(8 * d * (mean - d), 0)) * z + d * (2 * z**2 - 1))
    alive = square / (half_variance + square / 2)
    near_zero = np.maximum(-np.log(erfc(np.minimum(z, 8)) / 2 / alive), 0) * (mean / alive)
    moved: Reals = np.where(half_variance > 0.75 * square, near_zero, quadratic)
    return moved


def heston_leg_step(v: Reals, w: Reals, own: Reals, blur: Reals, stretch: np.void) -> tuple[Reals, Reals]:
    """The variance after the step, and the log price's move. The draws are standard normals."""
    from scipy.special import ndtr  # slow to import

    _, sigma, rho, theta, first_pull, second_pull = stretch["inflow"]
    h = stretch["root_scale"]
    noise = sigma * sigma * h / 2
    lean = rho - rho * rho * sigma * h / 4
    apart = np.sqrt(1 - rho * rho)
    a = rho * w + apart * own
    z = apart * w - rho * own
    mean = np.maximum(v + first_pull * (theta - v), 1e-15)

    e = h / 2 / (1 + np.sqrt(np.maximum(1 - noise / mean, 0)))
    square = e * np.maximum(mean - sigma * sigma * e, 0)
    room = 1 - 2 * lean * sigma * e
    quadratic = 2 * np.sqrt(square) * a + sigma * e * a * a
    after = np.maximum(mean + sigma * (quadratic - sigma * e), 0)
    move = lean * quadratic + np.log(room) / 2 - 2 * lean * lean * square / room

    near_zero = noise > 0.75 * mean
    if near_zero.any():
        size = noise + mean[near_zero] / 2
        alive = mean[near_zero] / size
        tilt = lean / sigma * size
        after[near_zero] = np.maximum(-np.log(ndtr(-np.minimum(a[near_zero], 11.3)) / alive), 0) * size
        move[near_zero] = lean / sigma * after[near_zero] - np.log1p(alive * tilt / (1 - tilt))

    first = np.sqrt(h * mean)
    last = np.sqrt(h * after)
    move += apart / 2 * ((first + last) * z + (first - last) * blur) - apart * apart * h * (mean + after) / 4
    return after + second_pull * (theta - after), move


def basket(lines: Reals, noise: Noise, mirror: Reals) -> tuple[Reals, Reals]:
    """(twins, samples) the sum and its control, each less its mean."""
    total = np.zeros((len(mirror), noise.size), lines.dtype)
    walk, control = np.zeros((2, noise.size), lines.dtype)
    x: Reals = np.zeros_like(total)
    v: Reals = np.zeros_like(total)
    for stretch in lines.ravel().view(stretch_type(lines.dtype)):
        walk *= stretch["keep"]
        for slot, normal in enumerate(noise.normals(int(stretch["counter"]))):
            walk += stretch["scale"][slot] * normal
            control += stretch["loading"][slot] * normal
            if stretch["weight"][slot]:
                move = mirror * walk
                if stretch["lognormal"]:
                    move = np.exp2(move + stretch["drift"][slot]) - 1
                total += stretch["weight"][slot] * move
        if stretch["action"] and stretch["fresh"]:
            x = np.zeros_like(total)
            v = x + stretch["inflow"][0]
        if stretch["action"] == RATE_MOVE:
            x += mirror * walk - stretch["shift"]
        elif stretch["action"] == HESTON_STEP:
            words = noise.words(int(stretch["own_counter"]))
            radii = np.sqrt(2 * exponential(words[::2], lines.dtype))
            own, blur = radii * np.sin(half_turn(words[1::2], lines.dtype))
            w = 2**0.5 * mirror * walk - stretch["shift"]
            v, log_move = heston_leg_step(v, w, mirror * own, mirror * blur, stretch)
            x += log_move
            total += stretch["root_weight"] * gain_of(x)
        elif stretch["own_counter"]:
            jumps = jumps_of(stretch["inflow"], draws_after(noise, int(stretch["own_counter"])))
            x = leg_step(np.ones_like(total) if stretch["fresh"] else x, mirror * walk, stretch) + jumps
            total += stretch["root_weight"] * (x - 1)
    return total, mirror * control
