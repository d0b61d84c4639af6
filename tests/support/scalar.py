"""The simulation one number at a time, in plain Python and in the textbook's form."""

import math
from functools import partial
from itertools import chain

MASK = 0xFFFFFFFF


def philox(counter, key):
    a, b, c, d = counter
    low, high = key & MASK, key >> 32
    for turn in range(10):
        p, q = 0xD2511F53 * a, 0xCD9E8D57 * c
        first = (q >> 32) ^ b ^ ((low + turn * 0x9E3779B9) & MASK)
        third = (p >> 32) ^ d ^ ((high + turn * 0xBB67AE85) & MASK)
        a, b, c, d = first, q & MASK, third, p & MASK
    return a, b, c, d


def uniform(word):
    return ((word >> 1) + 0.5) / 2**31


def normals(radius, angle):
    """Two of variance 1/2."""
    r, theta = math.sqrt(-math.log(uniform(radius))), math.pi * (uniform(angle) - 0.5)
    return r * math.sin(theta), r * math.cos(theta) * (-1) ** (angle & 1)


def black_path(steps, sample, seed, sign):
    walk = average = log_control = 0.0
    for i, (scale, weight, loading, _) in enumerate(steps):
        words = philox((sample, i // 4, 0, 0), seed)
        walk += sign * scale * (normals(*words[:2]) + normals(*words[2:]))[i % 4]
        average += weight * 2**walk
        log_control += loading * walk
    return average, 2 ** (log_control + steps[0][3])


def square_root_path(steps, sample, seed, sign):
    def block(number):
        return philox((sample, number, 0, 0), seed)

    def draws(c, arrival, radius, angle):
        a, b = normals(radius, angle)
        return -c * math.log(uniform(arrival)), sign * math.sqrt(c) * a, math.sqrt(c) * b

    def step(x, drain, a, b):
        return (math.sqrt(x - drain) + a) ** 2 + b**2 if x > drain else 0.0

    x = first = step(1.0, *draws(steps[0][0], *block(0)[:3]))
    average, driver = steps[0][1] * x, 0.0
    for i, (c, weight, loading, _) in enumerate(steps[2:]):
        drain, a, b = draws(c, *(block(2 + 3 * (i // 4) + j)[i % 4] for j in range(3)))
        x = step(x, drain, a, b)
        average += weight * x
        driver += loading * a
    drain, fresh, _ = draws(steps[1][0], *block(1)[:3])
    return average, step(first, drain, driver, fresh)


def affine_step(x, c, pair, growth, inflow, block, counter, walk=None):
    """`pair` turns the step's own two normals into those that drive it."""
    before, after, mass, size, seep, shape = inflow

    def diffuse(x, c, words, pair=lambda a, b: (a, b)):
        left, (a, b) = x + c * math.log(uniform(words[0])), pair(*normals(*words[1:3]))
        return (math.sqrt(left) + a * math.sqrt(c)) ** 2 + c * b**2 if left > 0 else 0.0

    start, jumps = x * (1 + growth) + before, diffuse(mass, size, block(counter + 1))
    if walk is not None and (mean := start + after + seep) > 8 * c:
        d = mean - math.sqrt(mean**2 - c * start - seep**2 / shape / 2)
        return (math.sqrt(mean - d) + math.sqrt(2 * d) * walk) ** 2 + jumps
    x = max(diffuse(start, c, block(counter), pair) + after, 0)
    one, other, third, _ = map(uniform, block(counter + 2**31))
    gap = math.sqrt(1 - shape**2)
    gamma = (
        -((1 + shape + gap) * math.log(one) + (1 + shape - gap) * math.log(other)) / 2 * third ** (1 / shape)
    )
    return x + jumps + gamma * seep / shape


def four_normals(words):
    return normals(*words[:2]) + normals(*words[2:])


def general_path(lines, sample, seed, sign, gaussian):
    def block(counter):
        return philox((sample, counter, 0, 0), seed)

    gain, lognormal, _, _ = lines[0]
    x, walk, total, mean, control = 1.0, 0.0, 0.0, 1.0, 0.0
    for i in range(len(lines) // 3):
        scale, weight, loading, power, slope, drift, *inflow = chain(*lines[3 * i + 1 : 3 * i + 4])
        if gaussian:
            normal = sign * four_normals(block(i // 4))[i % 4]
            walk += scale * normal
            x = 2 ** (walk + drift) if lognormal else 1 + walk
        else:
            normal = sign * normals(*block(2 * i)[1:3])[0]
            x = affine_step(x, scale**2, lambda a, b: (sign * a, b), drift, inflow, block, 2 * i)
        total += weight * (x - 1)
        mean *= max(1 + slope * (x - 1), 0) ** power
        control += loading * normal
    return 1 + total + gain * (mean - 1), 1 + control


def basket_path(lines, sample, seed, sign):
    def block(counter):
        return philox((sample, counter, 0, 0), seed)

    x = walk = total = control = 0.0
    for i in range(0, len(lines), 8):
        (counter, keep, lognormal, own), *moves, (scale, amount, growth, fresh) = lines[i : i + 6]
        walk *= keep
        for size, weight, drift, loading, normal in zip(*moves, four_normals(block(counter)), strict=True):
            walk += sign * size * normal
            control += sign * loading * normal
            total += weight * (2 ** (walk + drift) - 1 if lognormal else walk)
        if own:
            inflow = [*lines[i + 6], *lines[i + 7][:2]]
            x = affine_step(
                1 if fresh else x, scale**2, lambda a, _, w=walk: (w, a), growth, inflow, block, own, walk
            )
            total += amount * (x - 1)
    return 1 + total, 1 + control


def controlled_call_sum(scheme, steps, samples, seed, antithetic):
    """The sum over all paths of the at-the-money call's payoff less its control's."""
    general = partial(general_path, gaussian=scheme == "gaussian")
    path = {"black": black_path, "square_root": square_root_path, "basket": basket_path}.get(scheme, general)
    total = 0.0
    for sample in range(samples):
        for sign in (1, -1) if antithetic else (1,):
            average, control = path(steps, sample, seed, sign)
            total += max(average - 1, 0) - max(control - 1, 0)
    return total
