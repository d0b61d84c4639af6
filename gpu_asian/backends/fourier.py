"""The job of the Fourier recursion, and the constants of its grids. docs/methods.md derives the method."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from math import comb, erfc, factorial

import numpy as np
from numpy.typing import NDArray

from gpu_asian.base.arrays import Floats, Ints, counts_of, offsets_of

SMALLEST_GRID = 256
ZOOM_SIZE = 1024  # the points of a tapered grid
ZOOM_RATIO = 4  # between the highest frequencies of one pass and the next
TAPS = 8  # kTaps in fourier.h
SUMS = 5  # kFourierSums in fourier.h

# Frequencies are in radians a point. The last filter is a half at 1, and falls like a normal distribution.
EDGE_WIDTH = 1 / 6.5
LAST_MODE_SHARE = 5 / 16  # of the points: beyond that many modes, nothing passes the last filter
_STEP_EDGE = 2.3
_STEP_EDGE_WIDTH = 0.115
_TAPER_EDGE = 400  # points from the middle
_TAPER_WIDTH = 24

FOURIER_STEP = np.dtype(
    [
        (name, np.float64)
        for name in ("own_share", "later_share", "length", "spacing", "first", "size", "exponents", "tapered")
    ]
)
"""`FourierStep` in kernels/fourier.h, which explains its fields."""


class Constant(IntEnum):
    """The lines of `grid_constants`: `GridConstant` in kernels/fourier.h, which explains them."""

    TWIDDLE_COSINES = 0
    TWIDDLE_SINES = 1
    TWIST_COSINES = 2
    TWIST_SINES = 3
    GAINS = 4
    MODES = 5
    SIGNS = 6
    LOW_PASS = 7
    BAND_PASS = 8
    UPPER_PROBE = 9
    LOWER_PROBE = 10
    TAPER = 11
    MATRICES = 12


@dataclass(frozen=True, slots=True, kw_only=True)
class FourierJob:
    """For each row, the transform of X = log(R_1 (a_1 + R_2 (a_2 + ...))), inverted at some strikes.

    With k a log strike and u = (m + 1/2) 2 pi / period, each result is a sum over the modes m of
    filter * E[exp((1/2 - i u) X)] exp(i u k) / (u^2 + 1/4) * 2 / period. They are the real part under the
    low-pass filter, or if the row is tapered the band-pass; and both parts under each of the two probes.

    Attributes:
        steps: (fixings,) of `FOURIER_STEP`. A row's run from its last fixing to its first.
        row_steps: (rows + 1,) offsets into `steps`.
        exponents: (modes, 2) tables of the complex kappa(1/2 - i u), each for one period.
        log_strikes: (cells,)
        row_cells: (rows + 1,) offsets into `log_strikes`.
    """

    steps: NDArray[np.void]
    row_steps: Ints
    exponents: Floats
    log_strikes: Floats
    row_cells: Ints

    def largest(self) -> int:
        """The size that its `grid_constants` must serve."""
        return max(int(self.steps["size"].max()), ZOOM_SIZE)

    def space(self) -> int:
        """How many numbers a worker needs for any one row."""
        return 5 * self.largest() + 8

    def work(self) -> Ints:
        """(rows + 1,) roughly the cost of the rows before each, in float32 Black steps."""
        sizes = self.steps["size"].astype(np.int64)
        inverting = sizes[self.row_steps[1:] - 1] * (counts_of(self.row_cells) + 8) // 2
        return 20 * offsets_of(sizes)[self.row_steps] + offsets_of(inverting)


def _below(edge: float, width: float, values: Floats) -> Floats:
    """1 well below the edge, and 0 well above it."""
    distances = (values - edge) / (width * np.sqrt(2))
    shares: Floats = (distances < 0).astype(np.float64)
    near = abs(distances) < 6.2
    shares[near] = [erfc(distance) / 2 for distance in distances[near].tolist()]
    return shares


def probe(frequencies: Floats) -> Floats:
    """A bell on the last filter's edge. The square keeps out the lowest frequencies, which weigh far more."""
    bell: Floats = frequencies**2 * np.exp(-(((frequencies - 1) / EDGE_WIDTH) ** 2) / 2)
    return bell


def spline_coefficients() -> Floats:
    """(powers, TAPS) a mass a fraction past point 0 gives these polynomials in it to points -3 to 4."""
    degree = TAPS - 1
    coefficients = np.zeros((TAPS, TAPS))
    for power, tap in np.ndindex(TAPS, TAPS):
        knots = range(TAPS - tap)
        total = sum(
            (-1) ** knot * comb(TAPS, knot) * (degree - tap - knot) ** (degree - power) for knot in knots
        )
        coefficients[power, tap] = comb(degree, power) * total / factorial(degree)
    return coefficients


def mode_frequencies(size: int) -> Floats:
    """(size / 2,) in radians a point."""
    frequencies: Floats = (np.arange(size // 2) + 0.5) * (2 * np.pi / size)
    return frequencies


@lru_cache(maxsize=16)
def step_gains(size: int) -> Floats:
    """(size / 2,) by mode: undoes the spline, and drops what the grid cannot carry."""
    frequencies = mode_frequencies(size)
    at_points = spline_coefficients()[0]
    spline = sum(weight * np.cos((tap - 3) * frequencies) for tap, weight in enumerate(at_points))
    gains: Floats = _below(_STEP_EDGE, _STEP_EDGE_WIDTH, frequencies) / spline
    return gains


def _transform_order(count: int) -> Ints:
    """Which frequency the kernel's transform leaves in each place: blocks of 8, in bit-reversed order."""
    blocks = np.zeros(1, dtype=np.int64)
    while len(blocks) < count // 8:
        blocks = np.concatenate([2 * blocks, 2 * blocks + 1])
    order: Ints = (blocks[:, None] + np.arange(8) * len(blocks)).ravel()
    return order


@lru_cache(maxsize=8)
def grid_constants(largest: int) -> Floats:
    """(constants, largest) those of a grid of each size are in the columns size / 2 to size."""
    table = np.zeros((len(Constant), largest))
    for half in (2**power for power in range(3, largest.bit_length() - 1)):
        own = table[:, half : 2 * half]
        angles = np.pi * np.arange(half) / half
        own[Constant.TWIDDLE_COSINES] = np.cos(angles)
        own[Constant.TWIDDLE_SINES] = -np.sin(angles)
        if 2 * half < SMALLEST_GRID:
            continue
        own[Constant.TWIST_COSINES] = np.cos(angles / 2)
        own[Constant.TWIST_SINES] = -np.sin(angles / 2)
        doubled = 2 * _transform_order(half)
        modes = np.minimum(doubled, 2 * half - 1 - doubled)
        own[Constant.GAINS] = step_gains(2 * half)[modes]
        own[Constant.MODES] = modes
        own[Constant.SIGNS] = np.where(modes == doubled, 1.0, -1.0)
        frequencies = mode_frequencies(2 * half)
        own[Constant.LOW_PASS] = _below(1.0, EDGE_WIDTH, frequencies)
        own[Constant.BAND_PASS] = own[Constant.LOW_PASS] - _below(1.0, EDGE_WIDTH, ZOOM_RATIO * frequencies)
        own[Constant.UPPER_PROBE] = probe(frequencies)
        own[Constant.LOWER_PROBE] = probe(ZOOM_RATIO * frequencies)
    from_middle = abs(np.arange(ZOOM_SIZE, dtype=np.float64) - ZOOM_SIZE / 2)
    table[Constant.TAPER, :ZOOM_SIZE] = _below(_TAPER_EDGE, _TAPER_WIDTH, from_middle)
    turns = np.outer(np.arange(8), np.arange(8)) * (np.pi / 4)
    table[Constant.MATRICES, : 3 * 64] = np.ravel([spline_coefficients(), np.cos(turns), -np.sin(turns)])
    table.flags.writeable = False
    return table
