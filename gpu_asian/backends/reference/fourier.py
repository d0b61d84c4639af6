"""The Fourier recursion of kernels/fourier.h, in NumPy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_asian.backends.fourier import (
    LAST_MODE_SHARE,
    SUMS,
    TAPS,
    ZOOM_SIZE,
    Constant,
    FourierJob,
    grid_constants,
    mode_frequencies,
    step_gains,
)
from gpu_asian.backends.interface import Progress
from gpu_asian.base.arrays import Floats
from gpu_asian.base.pauses import pause

_BLOCK = 40  # modes whose waves are shared; it divides the number of modes that are summed
_WAVES_AT_ONCE = 200_000


def _moved_masses(
    constants: Floats, earlier: np.void, step: np.void, masses: Floats
) -> tuple[Floats, Floats]:
    """The masses in this step's variable, and their places on its grid."""
    root_levels = np.exp((earlier["first"] + np.arange(len(masses))) * (earlier["spacing"] / 2))
    levels = step["own_share"] + step["later_share"] * root_levels**2
    masses = masses / root_levels
    if earlier["tapered"]:
        masses *= constants[Constant.TAPER, :ZOOM_SIZE]
    else:
        masses[0] += 1 - masses.sum()
    places = np.log(levels) / step["spacing"] - step["first"]
    return masses * np.sqrt(levels), np.fmin(np.fmax(places, 3.0), step["size"] - 5)


def _deposited(constants: Floats, masses: Floats, places: Floats, size: int) -> Floats:
    wholes = places.astype(np.int64)
    powers = np.empty((TAPS, len(masses)))
    powers[0] = masses
    fractions = places - wholes
    for power in range(1, TAPS):
        powers[power] = powers[power - 1] * fractions
    weights = constants[Constant.MATRICES, : TAPS**2].reshape(TAPS, TAPS).T @ powers
    points = wholes + np.arange(-3, TAPS - 3)[:, None]
    return np.asarray(np.bincount(points.ravel(), weights.ravel(), size), dtype=np.float64)


def _spectrum(job: FourierJob, constants: Floats, row: int) -> NDArray[Any]:
    """By mode, on the grid of the row's last step."""
    steps = job.steps[job.row_steps[row] : job.row_steps[row + 1]]
    exponents = job.exponents.view(complex)[:, 0]
    masses = np.ones(1)
    places = -steps["first"][:1]
    factored = None
    for number, step in enumerate(steps):
        pause()
        size = int(step["size"])
        half = size // 2
        if number:
            masses, places = _moved_masses(constants, steps[number - 1], step, masses)
        grid = _deposited(constants, masses, places, size)
        if factored != (step["exponents"], size, step["length"]):
            factored = step["exponents"], size, step["length"]
            by_mode = np.exp(step["length"] * exponents[int(step["exponents"]) :][:half]) * step_gains(size)
            factors = np.concatenate([by_mode[::2], by_mode[::-2].conj()])
            twists = (
                constants[Constant.TWIST_COSINES, half:size] + 1j * constants[Constant.TWIST_SINES, half:size]
            )
        spectrum = np.fft.fft((grid[:half] - 1j * grid[half:]) * twists) * factors
        packed = np.fft.ifft(spectrum) * twists.conj()
        masses = np.concatenate([packed.real, -packed.imag])
    by_mode = np.empty(half, dtype=complex)
    by_mode[::2] = spectrum[: half // 2]
    by_mode[::-2] = spectrum[half // 2 :].conj()
    return by_mode


def _inverted(constants: Floats, step: np.void, spectrum: NDArray[Any], log_strikes: Floats) -> Floats:
    size = int(step["size"])
    count = int(size * LAST_MODE_SHARE)
    period = size * step["spacing"]
    frequencies = mode_frequencies(size)[:count] / step["spacing"]
    lines = [
        Constant.BAND_PASS if step["tapered"] else Constant.LOW_PASS,
        Constant.UPPER_PROBE,
        Constant.LOWER_PROBE,
    ]
    filters = constants[lines, size // 2 : size // 2 + count]
    terms = (filters * spectrum[:count] * (2 / period) / (frequencies**2 + 0.25)).reshape(3, -1, _BLOCK)
    sums = np.empty((3, len(log_strikes)), dtype=complex)
    at_once = max(_WAVES_AT_ONCE * _BLOCK // (count + _BLOCK**2), 1)
    for first in range(0, len(log_strikes), at_once):
        pause()
        distances = log_strikes[first : first + at_once] - step["first"] * step["spacing"]
        within_block = np.exp(1j * np.outer(frequencies[:_BLOCK] - frequencies[0], distances))
        by_block = np.exp(1j * np.outer(frequencies[::_BLOCK], distances))
        sums[:, first : first + at_once] = (terms @ within_block * by_block).sum(axis=1)
    return np.array([sums[0].real, sums[1].real, sums[1].imag, sums[2].real, sums[2].imag])


def recurse_fourier(job: FourierJob, progress: Progress) -> Floats:
    """As `Backend.recurse_fourier`."""
    constants = grid_constants(job.largest())
    sums = np.empty((SUMS, len(job.log_strikes)))
    rows = len(job.row_steps) - 1
    for row in range(rows):
        cells = slice(job.row_cells[row], job.row_cells[row + 1])
        last_step = job.steps[job.row_steps[row + 1] - 1]
        sums[:, cells] = _inverted(
            constants, last_step, _spectrum(job, constants, row), job.log_strikes[cells]
        )
        progress((row + 1) / rows)
    return sums
