"""The simulation one number at a time, in plain Python and in the textbook's form."""

import math
from functools import partial
from itertools import chain
from statistics import NormalDist

from scipy.stats import qmc

MASK = 0xFFFFFFFF
PLAIN_SOBOL = qmc.Sobol(8, scramble=False).random(64)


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


def four_normals(words):
    return normals(*words[:2]) + normals(*words[2:])


def sobol_point(sample, seed):
    """Eight normals of variance 1/2, from SciPy's Sobol points, which come in the order of Gray's code."""
    number, replicate = divmod(sample, 32)
    [place] = [i for i in range(2 * number + 1) if i ^ (i >> 1) == number]
    keys = [word for block in range(4) for word in philox((replicate, block, 2, 0), seed)]

    def backwards(word):
        return int(f"{word & MASK:032b}"[::-1], 2)

    found = []
    for i, coordinate in enumerate(PLAIN_SOBOL[place]):
        x = backwards(int(coordinate * 2**32))
        x = ((x ^ x * 0x3D20ADEA) + keys[2 * i]) * (keys[2 * i + 1] | 1)
        x ^= x * 0x05526C56
        x ^= x * 0x53A22864
        found.append(NormalDist(0, 0.5**0.5).inv_cdf((backwards(x) + 0.5) / 2**32))
    return found


class Noise:
    def __init__(self, sample, seed, directions):
        self.words = lambda counter: philox((sample, counter, 1, 0), seed)
        self.drivers = [z for block in range(2) for z in four_normals(philox((sample, block, 0, 0), seed))]
        if directions is not None:
            self.drivers += directions @ (sobol_point(sample, seed) - self.drivers @ directions)


def black_path(steps, noise, sign):
    walk = average = log_control = 0.0
    for (scale, weight, loading, _), normal in zip(steps, noise.drivers, strict=False):
        walk += sign * scale * normal
        average += weight * 2**walk
        log_control += loading * walk
    return average, 2 ** (log_control + steps[0][3])


def square_root_path(steps, noise, sign):
    def step(x, scale, arrival, a, b):
        left = x - scale**2 * arrival
        return (math.sqrt(left) + sign * scale * a) ** 2 + (scale * b) ** 2 if left > 0 else 0.0

    a, b, one, other = noise.drivers[:4]
    x = first = step(1.0, steps[0][0], one**2 + other**2, a, b)
    average, driver = steps[0][1] * x, 0.0
    draws = zip(noise.words(3), noise.drivers[4:], four_normals(noise.words(2)), strict=True)
    for (scale, weight, loading, _), (word, a, b) in zip(steps[2:], draws, strict=True):
        x = step(x, scale, -math.log(uniform(word)), a, b)
        average += weight * x
        driver += loading * scale * a
    words, scale = noise.words(0), steps[1][0]
    return average, step(first, scale, -math.log(uniform(words[0])), driver / scale, normals(*words[1:3])[0])


def diffuse(x, c, words, pair=lambda a, b: (a, b)):
    left, (a, b) = x + c * math.log(uniform(words[0])), pair(*normals(*words[1:3]))
    return (math.sqrt(left) + a * math.sqrt(c)) ** 2 + c * b**2 if left > 0 else 0.0


def leg_step(x, c, z, growth, inflow, block, counter):
    """Andersen's quadratic-exponential step, in his own terms, from a standard normal."""
    before, after, mass, size, seep, shape = inflow
    start = x * (1 + growth) + before
    mean = start + after + seep
    psi = (2 * c * start + seep**2 / shape) / mean**2
    jumps = diffuse(mass, size, block(counter + 1))
    if psi <= 1.5:
        b_squared = 2 / psi - 1 + math.sqrt(2 / psi * (2 / psi - 1))
        return mean / (1 + b_squared) * (math.sqrt(b_squared) + z) ** 2 + jumps
    p, u = (psi - 1) / (psi + 1), (1 + math.erf(z / math.sqrt(2))) / 2
    return jumps + (mean / (1 - p) * math.log((1 - p) / (1 - u)) if u > p else 0.0)


def affine_step(x, c, pair, growth, inflow, block, counter):
    """`pair` turns the step's own two normals into those that drive it."""
    before, after, mass, size, seep, shape = inflow
    start, jumps = x * (1 + growth) + before, diffuse(mass, size, block(counter + 1))
    x = max(diffuse(start, c, block(counter), pair) + after, 0)
    one, other, third, _ = map(uniform, block(counter + 2**31))
    gap = math.sqrt(1 - shape**2)
    gamma = (
        -((1 + shape + gap) * math.log(one) + (1 + shape - gap) * math.log(other)) / 2 * third ** (1 / shape)
    )
    return x + jumps + gamma * seep / shape


def general_path(lines, noise, sign, gaussian):
    gain, lognormal, _, _ = lines[0]
    x, walk, total, mean, control = 1.0, 0.0, 0.0, 1.0, 0.0
    for i in range(len(lines) // 3):
        scale, weight, loading, power, slope, drift, *inflow = chain(*lines[3 * i + 1 : 3 * i + 4])
        normal = sign * noise.drivers[i]
        if gaussian:
            walk += scale * normal
            x = 2 ** (walk + drift) if lognormal else 1 + walk
        else:
            x = affine_step(x, scale**2, lambda a, _, z=normal: (z, a), drift, inflow, noise.words, 2 * i)
        total += weight * (x - 1)
        mean *= max(1 + slope * (x - 1), 0) ** power
        control += loading * normal
    return 1 + total + gain * (mean - 1), 1 + control


def heston_leg_step(v, w, own, blur, h, sigma, rho, theta, first_pull, second_pull):
    """In Andersen's own terms: the variance after the step, and the log price's move."""
    apart, mean = math.sqrt(1 - rho**2), v + first_pull * (theta - v)
    z, psi, lean = rho * w + apart * own, sigma**2 * h / mean, rho / sigma - rho**2 * h / 4
    if psi <= 1.5:
        b = math.sqrt(2 / psi - 1 + math.sqrt(2 / psi * (2 / psi - 1)))
        a = mean / (1 + b**2)
        after = a * (b + z) ** 2
        growth = math.exp(lean * a * b**2 / (1 - 2 * lean * a)) / math.sqrt(1 - 2 * lean * a)
    else:
        p = (psi - 1) / (psi + 1)
        beta = (1 - p) / mean
        after = max(math.log((1 - p) / (math.erfc(z / math.sqrt(2)) / 2)), 0) / beta
        growth = p + beta * (1 - p) / (beta - lean)
    first, last = math.sqrt(h * mean), math.sqrt(h * after)
    rest = apart * ((first + last) * (apart * w - rho * own) + (first - last) * blur) / 2
    move = lean * after - math.log(growth) + rest - apart**2 * h * (mean + after) / 4
    return after + second_pull * (theta - after), move


def basket_path(lines, noise, sign):
    x = v = walk = total = control = 0.0
    for i in range(0, len(lines), 8):
        (counter, keep, lognormal, own), *moves, (scale, amount, growth, fresh) = lines[i : i + 6]
        walk *= keep
        for size, weight, drift, loading, normal in zip(*moves, noise.drivers[4 * counter :], strict=False):
            walk += sign * size * normal
            control += sign * loading * normal
            total += weight * (2 ** (walk + drift) - 1 if lognormal else walk)
        start, *model, action, shift = *lines[i + 6], *lines[i + 7]
        if action and fresh:
            x, v = 0.0, start
        if action == 2:
            x += walk - shift
        elif action:
            words = noise.words(own)
            draws = (sign * math.sqrt(2) * normals(*pair)[0] for pair in (words[:2], words[2:]))
            v, move = heston_leg_step(v, walk * math.sqrt(2) - shift, *draws, scale, *model)
            x += move
            total += amount * math.expm1(x)
        elif own:
            inflow = [*lines[i + 6], *lines[i + 7][:2]]
            x = leg_step(1 if fresh else x, scale**2, walk * math.sqrt(2), growth, inflow, noise.words, own)
            total += amount * (x - 1)
    return 1 + total, 1 + control


def levy_path(lines, noise, sign):
    (count, cells, per_normal, gain), (control, *_) = lines[:2]
    cell_lines = list(chain(*lines[2 + count :]))
    x, total, mean = 0.0, 0.0, 1.0
    for (table, weight, loading, power), z in zip(lines[2 : 2 + count], noise.drivers, strict=False):
        if table >= 0:
            place = min(max(cells / 2 + sign * per_normal * z, 0), cells - 0.25)
            level, slope = cell_lines[2 * (table * cells + int(place)) :][:2]
            x += level + slope * (place % 1 - 0.5)
        total += weight * math.expm1(x)
        mean *= math.exp(power * x)
        control += loading * x
    return 1 + total + gain * (mean - 1), math.exp(control)


def heston_path(lines, noise, sign):
    gain, v, sigma, _ = lines[0]
    x, total, mean, control = 0.0, 0.0, 1.0, 0.0
    for i in range(len(lines) // 3):
        _, bend, inflow, outflow, base, span, lean, correction, weight, loading, power, _ = chain(
            *lines[3 * i + 1 : 3 * i + 4]
        )
        words, c, start = noise.words(i // 2), sigma * bend, (1 - outflow) * v + inflow
        a, z = (sign * each for each in noise.drivers[2 * i : 2 * i + 2])
        left, b = start + c * math.log(uniform(words[2 + i % 2])), normals(*words[:2])[i % 2]
        end = (math.sqrt(left) + a * math.sqrt(c)) ** 2 + c * b**2 if left > 0 else 0.0
        own = base + span * (v + end)
        x += lean * (end - start) / sigma - correction * start + math.sqrt(2 * own) * z - own / 2
        v = (1 - outflow) * end + inflow
        total += weight * math.expm1(x)
        mean *= math.exp(power * x)
        control += loading * x
    return 1 + total + gain * (mean - 1), 1 + control


def mapped_path(lines, noise, sign):
    count, converted, _, _ = lines[0]
    tables = list(chain(*lines[1 + 9 * count :]))
    walk = rate = total = control = 0.0
    mean = 1.0
    for i in range(1, 9 * count, 9):
        (counter, keep, form, gain), *slots = lines[i : i + 9]
        walk, rate = walk * keep, rate * keep
        for *slot, normal in zip(*slots, noise.drivers[4 * counter :], strict=False):
            scale, rate_scale, loading, weight, power, slope, offset, rate_offset = slot
            walk += sign * scale * normal
            rate += sign * rate_scale * normal
            control += sign * loading * normal
            x = slope * walk + offset
            if form == 2 and (weight or power):
                place = min(max(x, -0.499), 15.499)
                x = sum(c * (place - round(place)) ** n for n, c in enumerate(tables[round(place) : 96 : 16]))
                tables = tables[96:]
            elif form == 1:
                x = 2**x
            x *= 2 ** (rate + rate_offset) if converted else 1
            total += weight * (x - 1)
            mean *= x**power
        if gain:
            total, mean = total + gain * (mean - 1), 1.0
    return 1 + total, 1 + control


def controlled_call_sum(scheme, steps, samples, seed, antithetic, directions=None, boundary=None):
    """The at-the-money call's payoff less its control's, summed over paths of up to eight normals."""
    general = partial(general_path, gaussian=scheme == "gaussian")
    path = {
        "black": black_path,
        "square_root": square_root_path,
        "basket": basket_path,
        "heston": heston_path,
        "mapped": mapped_path,
        "levy": levy_path,
        "heston_basket": basket_path,
    }.get(scheme, general)
    total = 0.0
    for sample in range(samples):
        noise = Noise(sample, seed, directions)
        for sign in (1, -1) if antithetic else (1,):
            average, control = path(steps, noise, sign)
            total += max(average - 1, 0)
            total -= max(control - 1, 0) if boundary is None else (average - 1) * (control - 1 > boundary)
    return total
