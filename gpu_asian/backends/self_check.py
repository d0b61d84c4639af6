"""Known answers that a backend must reproduce before it may price."""

from itertools import product

import numpy as np

from gpu_asian.backends.interface import Backend, EulerRule, InversionJob, PathJob, Scheme, UnavailableError
from gpu_asian.backends.totals import decode

# Philox4x32-10 of the digits of pi, as published with Salmon, Moraes, Dror and Shaw (2011).
_COUNTER = (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344)
_KEY = 0x299F31D0_A4093822
_WORDS = (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1)

# An at-the-money put on one square-root fixing, half of it inflow that arrives today. With a variance
# of 1/2 it has a closed form in Bessel functions, exp(-8) (I0(8) + I1(8)).
KNOWN_PUT = 0.277574275149549

# Sums of call payoffs less their controls', over `SAMPLES` samples of `STEPS`. The tests derive
# them again from a scalar implementation.
SAMPLES, SEED = 100, 2024
_MOVE = [[0.25, 0.125, 0.25, 0.25], [0.5, -0.125, 0.0625, 0.03125], [0.125, 0.25, 0.0625, 0.5]]
_STRETCH = [
    *_MOVE,
    [0.125, -0.25, 0.5, 0.0],
    [0.25, 0.5, -0.125, 1.0],
    [0.0625, 0.03125, 0.125, 0.25],
    [0.0625, 0.5, 0, 0],
]
STEPS: dict[Scheme, list[list[float]]] = {
    "black": [[0.5, 0.25, 0.25, -0.125]] * 4,
    "square_root": [[0.25, 0.25, 0.0, 0.0], [0.125, 0.0, 0.0, 0.0], *[[0.0625, 0.1875, 0.5, 0.0]] * 4],
    "gaussian": [[-0.25, 1.0, 0.0, 0.0], *_MOVE * 4],
    "affine": [[-0.25, 0.0, 0.0, 0.0], *_MOVE * 2],
    "basket": [[0, 0, 1, 0], *_STRETCH, [1, 1, 0, 0], *_STRETCH, [0, 0, 0, 2], *_STRETCH],
}
KNOWN_SUMS: dict[tuple[Scheme, bool], float] = {
    ("black", False): 6.139647291631,
    ("black", True): 13.343653898787,
    ("square_root", False): 1.646315389925,
    ("square_root", True): 0.947408550280,
    ("gaussian", False): -10.490507468174,
    ("gaussian", True): -25.560818680028,
    ("affine", False): -4.464731672666,
    ("affine", True): -9.026878486980,
    ("basket", False): -18.058150162810,
    ("basket", True): -36.973965146753,
}


def _require(what: str, found: object, expected: object, agrees: bool) -> None:
    if not agrees:
        raise UnavailableError(f"it failed its self-check: {what} gave {found}, not {expected}")


def self_check(backend: Backend) -> None:
    """Runs every kernel once, and raises `UnavailableError` at the first wrong answer."""
    words = tuple(backend.random_words(np.array([_COUNTER], dtype=np.uint32), _KEY)[0].tolist())
    _require("the random number generator", words, _WORDS, words == _WORDS)

    one_row = np.array([0, 1], dtype=np.int64)
    inversion = InversionJob(
        intervals=np.array([[1.0, 0.25, 0.5]]),
        row_intervals=one_row,
        sources=np.array([[0.25, 0.5]]),
        interval_sources=one_row,
        strikes=np.array([1.0]),
        row_cells=one_row,
        contours=np.array([[0.08, 0.3]]),
        euler=EulerRule(a=23.0, base=10.0, slope=2.0, averaged=15),
    )
    for name, put in zip(("the contour", "the Euler sum"), backend.invert(inversion)[:, 0], strict=True):
        _require(name, put, KNOWN_PUT, abs(put - KNOWN_PUT) < 1e-9)

    precisions = (np.float32, 1e-3), (np.float64, 1e-9)
    for ((scheme, antithetic), known), (real, tolerance) in product(KNOWN_SUMS.items(), precisions):
        job = PathJob(
            scheme=scheme,
            steps=np.array(STEPS[scheme], dtype=real),
            row_steps=one_row * len(STEPS[scheme]),
            payoffs=np.array([[1, 0, 0]], dtype=real),
            row_cells=one_row,
            antithetic=antithetic,
            control=True,
            seed=SEED,
            first=0,
            last=SAMPLES,
        )
        found = decode(backend.simulate(job))[0][0]
        _require(f"{real.__name__} {scheme} paths", found, known, abs(found - known) < tolerance)
