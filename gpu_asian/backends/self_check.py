"""Known answers that a backend must reproduce before it may price."""

from dataclasses import replace
from itertools import product

import numpy as np

from gpu_asian.backends.fourier import FOURIER_STEP, FourierJob
from gpu_asian.backends.interface import (
    COMPONENTS,
    CONDITIONING_AIM,
    CONTOURS,
    LOGNORMAL_TERM,
    RULE_NODES,
    RULE_SIZE,
    RULE_SUMS_CALL,
    SCHEMES,
    Backend,
    ConditioningJob,
    EulerRule,
    InversionJob,
    LatticeJob,
    MappedJob,
    PathJob,
    Scheme,
    UnavailableError,
)
from gpu_asian.backends.inversion_gradient import CELLS_AT_ONCE, INVERSION_MOVES, InversionGradientJob
from gpu_asian.backends.totals import decode, replicate_sums

_ONE_ROW = np.array([0, 1], dtype=np.int64)

# Philox4x32-10 of the digits of pi, as published with Salmon, Moraes, Dror and Shaw (2011).
_COUNTER = (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344)
_KEY = 0x299F31D0_A4093822
_WORDS = (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1)

# An at-the-money put on one square-root fixing, half of it inflow that arrives today. With a variance
# of 1/2 it has a closed form in Bessel functions, exp(-8) (I0(8) + I1(8)).
KNOWN_PUT = 0.277574275149549

# An at-the-money call on the mean of two Black fixings, at variances of 1/16 and 1/8, by quadrature.
KNOWN_CALL = 0.111116763879108
# Its line of `condition_gradient`, by quadrature over the second return.
KNOWN_GRADIENT = np.array(
    [
        0.4422634557,
        0.2657370023,
        0.2876432173,
        0.0446375538,
        0.0657003928,
        0.1824946575,
        0.1746057726,
        0.1746057726,
        0.1754986849,
    ]
)

# A call at 1 on a mapped price and a lognormal one, as `MAPPED_JOB` has them, by quadrature.
KNOWN_MAPPED_CALL = 0.115948425246
KNOWN_MAPPED_SLOPES = 0.524727151, 0.119065636  # its derivatives by a constant, and by the middle knot's step
MAPPED_JOB = MappedJob(
    amounts=np.array([[0.5, 0.5]]),
    counts=np.array([2]),
    maps=np.array([[0, LOGNORMAL_TERM]]),
    weights=np.arange(1.0, 35.0)[None] / 128,
    units=np.array([[2.0, 1.0]]),
    widths=np.array([[0.75, 1.0]]),
    loadings=np.array([[0.375, 0.25]]),
    residuals=np.array([[[2.0**-14, 0.0], [0.0, 0.0]]]),
    centres=np.array([[[-0.125, -0.03125]]]),
    row_cells=np.array([0, 1]),
    strikes=np.array([1.0]),
    signs=np.array([1.0]),
    first_knot=-6.0,
    knot_gap=0.4,
)

# Sums of call payoffs less their controls', over `SAMPLES` samples of `STEPS`: pseudo-random with the
# option on the control, or Sobol with a boundary. The tests derive them from a scalar implementation.
BOUNDARY = 0.125
DIRECTIONS = np.sin(np.arange(8.0 * COMPONENTS)).reshape(8, COMPONENTS) / 8
SAMPLES, SEED = 100, 2024
_MOVE = [[0.25, 0.125, 0.25, 0.25], [0.5, -0.125, 0.0625, 0.03125], [0.125, 0.25, 0.0625, 0.5]]
_STRETCH: list[list[float]] = [
    *_MOVE,
    [0.125, -0.25, 0.5, 0.0],
    [0.25, 0.5, -0.125, 1.0],
    [0.0625, 0.03125, 0.125, 0.25],
    [0.0625, 0.5, 0, 0],
]
# From most prices, a square-root step this wide can end at zero.
_WIDE_STEP: list[list[float]] = [[1, 0, 0, 4], *_STRETCH[:4], [1.0, 0.5, -0.125, 0.0], *_STRETCH[5:]]
_BASKET: list[list[float]] = [
    [0, 0, 1, 0],
    *_STRETCH,
    [1, 1, 0, 0],
    *_STRETCH,
    [0, 0, 0, 2],
    *_STRETCH,
    *_WIDE_STEP,
]
# A rate's move, and two Heston steps, the second of which often ends at zero.
_WALK: list[list[float]] = [[0.5, 0.25, -0.5, 0.125], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]]
_VARIANCE: list[float] = [0.125, 1, -0.5, 0.0625]
_RATE_MOVE: list[list[float]] = [[0, 0.25, 0, 1], _VARIANCE, [0.125, 0.25, 2, 0.0625]]
_SHORT_STEP: list[list[float]] = [[0.0625, 0.25, 0, 0], _VARIANCE, [0.125, 0.25, 1, 0.0625]]
_LONG_STEP: list[list[float]] = [[0.25, 0.25, 0, 0], *_SHORT_STEP[1:]]
_HESTON_LEG: list[list[float]] = [
    [1, 0, 0, 0],
    *_WALK,
    *_RATE_MOVE,
    [1, 0, 0, 6],
    *_WALK,
    *_SHORT_STEP,
    [1, 0, 0, 8],
    *_WALK,
    *_LONG_STEP,
]
_SPLIT = [[0.5, 0.0625, 0.015625, 0.125], [0.00390625, 0.0625, -0.5, 0.03125], [0.25, 0.375, 0.125, 0.0]]
# A mapped track and a lognormal one, both converted, and each partly in one geometric mean.
_MAPPED_SLOTS: list[list[float]] = [
    [0.25, 0.125, 0.25, 0.5],
    [0.125, 0, -0.125, 0.0625],
    [0.125, 0.25, 0.0625, 0.125],
    [0.5, 0, 0, 0.25],
    [0, 0, 0.25, 0],
]
_RATE_OFFSETS: list[float] = [-0.03125, 0, -0.0625, -0.0625]
PRICE_TABLES = (
    np.exp(np.arange(-8.0, 8.0) / 8) / 8 ** np.arange(6.0)[:, None] * [[[1.0]], [[0.875]], [[1.125]]]
)
_MAPPED: list[list[float]] = [
    [2, 1, 0, 0],
    [0, 0, 2, 0],
    *_MAPPED_SLOTS,
    [24, 0, 8, 6],
    [8, 0, 7, 9],
    _RATE_OFFSETS,
    [1, 0, 1, 0.5],
    *_MAPPED_SLOTS,
    [1, 0, 0.5, 1],
    [-0.125, 0, 0, -0.25],
    _RATE_OFFSETS,
    *PRICE_TABLES.reshape(-1, 4).tolist(),
]
# Two tables of four cells each. The third step takes no time.
_LEVY: list[list[float]] = [
    [4, 4, 2, -0.25],
    [0.0625, 0, 0, 0],
    *([table, 0.25, 0.25, 0.25] for table in (0, 1, -1, 1)),
    [-0.5, 0.5, -0.125, 0.25],
    [0.0625, 0.125, 0.25, 0.25],
    [-0.25, 0.25, -0.0625, 0.125],
    [0.0625, 0.125, 0.375, 0.5],
]
STEPS: dict[Scheme, list[list[float]]] = {
    "black": [[0.5, 0.25, 0.25, -0.125]] * 4,
    "square_root": [[0.5, 0.25, 0.0, 0.0], [0.375, 0.0, 0.0, 0.0], *[[0.25, 0.1875, 0.5, 0.0]] * 4],
    "gaussian": [[-0.25, 1.0, 0.0, 0.0], *_MOVE * 4],
    "affine": [[-0.25, 0.0, 0.0, 0.0], *_MOVE * 2],
    "basket": _BASKET,
    "heston": [[-0.25, 0.0625, 1.0, 1.0], *_SPLIT * 4],
    "mapped": _MAPPED,
    "levy": _LEVY,
    "heston_basket": [*_BASKET, *_HESTON_LEG],
}
VARIANTS = tuple(product((False, True), repeat=2))  # Sobol, and antithetic
KNOWN_SUMS: dict[Scheme, tuple[float, ...]] = {
    "black": (6.139647291631, 13.343653898787, 2.690667461281, 5.641330869035),
    "square_root": (2.272230987935, 3.571314337849, 1.842785217949, 2.913431558267),
    "gaussian": (-10.490507468174, -25.560818680028, 0.404031978411, 0.637191079556),
    "affine": (-4.865112537635, -10.395522699876, 1.456284871840, 2.822920602950),
    "basket": (-22.888370918761, -43.944620470811, 15.264463221996, 32.447431281333),
    "heston": (-2.099655540402, -5.097817104203, 0.663384293608, 1.701344532765),
    "mapped": (8.664159661983, 14.968720022865, 13.182721380693, 20.254087499120),
    "levy": (-6.789195061976, -14.235873021226, 0.214385896323, 0.368519482228),
    "heston_basket": (-15.108500412028, -26.792482393097, 28.674553057438, 57.188801042690),
}


def _require(what: str, found: object, expected: object, agrees: bool) -> None:
    if not agrees:
        raise UnavailableError(f"it failed its self-check: {what} gave {found}, not {expected}")


def quick_check(backend: Backend) -> None:
    """The smallest known answer: it shows that a card still takes data, runs a kernel and gives data back."""
    words = tuple(backend.random_words(np.array([_COUNTER], dtype=np.uint32), _KEY)[0].tolist())
    _require("the random number generator", words, _WORDS, words == _WORDS)


def check_inversion(backend: Backend) -> None:
    """Both contours, and the Euler sum."""
    for contour, shape in zip(CONTOURS, ([1.9, 0.04], [0.08, 0.3]), strict=True):
        inversion = InversionJob(
            intervals=np.array([[1.0, 0.25, 0.5]]),
            row_intervals=_ONE_ROW,
            sources=np.array([[0.25, 0.5]]),
            interval_sources=_ONE_ROW,
            strikes=np.array([1.0]),
            row_cells=_ONE_ROW,
            contours=np.array([shape]),
            contour=contour,
            euler=EulerRule(a=23.0, base=10.0, slope=2.0, averaged=15),
        )
        for name, put in zip((contour, "Euler sum"), backend.invert(inversion)[:, 0], strict=True):
            _require(f"the {name}", put, KNOWN_PUT, abs(put - KNOWN_PUT) < 1e-9)


def check_inversion_gradient(backend: Backend) -> None:
    """Of the same put, which is homogeneous in its weight and its strike."""
    moves = np.zeros((2, 1, INVERSION_MOVES, 2))
    moves[:, 0, 0] = 0.25, 0.5
    job = InversionGradientJob(
        intervals=np.array([[1.0, 0.25, 0.5]]),
        row_intervals=_ONE_ROW,
        sources=np.array([[0.25, 0.5]]),
        interval_sources=_ONE_ROW,
        strikes=np.ones(CELLS_AT_ONCE),
        row_cells=CELLS_AT_ONCE * _ONE_ROW,
        interval_moves=moves[0],
        source_moves=moves[1],
        columns=np.array([[2, 3, -1, -1, -1]]),
        column_count=4,
        step=0.08,
        bend=0.3,
    )
    put, by_strike, by_weight, by_move, unsettled = backend.invert_gradient(job)[:, 0]
    # The move scales the sum as the weight does, but the pole's part of a move is left out.
    puts = np.array([put, by_strike + by_weight, by_strike + by_move - 0.5]) + unsettled
    _require("the transform's gradient", puts, KNOWN_PUT, abs(puts - KNOWN_PUT).max() < 1e-7)


def check_recursion(backend: Backend) -> None:
    """The Black recursion."""
    lattice = LatticeJob(
        returns=np.array([[0.5, 0.0625, 0.25, 0.125, 7.6, 1e-16]] * 2),
        row_returns=2 * _ONE_ROW,
        rooms=np.array([64]),
        strikes=np.array([1.0]),
        row_cells=_ONE_ROW,
    )
    [call] = backend.convolve(lattice)
    _require("the recursion", call, KNOWN_CALL, abs(call - KNOWN_CALL) < 1e-11)


def check_fourier_recursion(backend: Backend) -> None:
    """On the same two Black fixings, by a first pass and a zoom whose grids both have a period of 16."""
    amounts = np.exp([-1 / 32, -1 / 16]) / 2  # where the Brownian motion stays at 0
    centre = amounts.sum()
    steps = np.zeros(4, FOURIER_STEP)
    steps["later_share"] = [0, amounts[1] / centre] * 2
    steps["own_share"] = 1 - steps["later_share"]
    steps["length"] = 1 / 16
    steps["size"] = 256, 256, 1024, 1024
    steps["spacing"] = 16 / steps["size"]
    steps["first"] = -steps["size"] / 2
    steps["tapered"] = 0, 0, 1, 1
    powers = 0.5 - 1j * (np.arange(512) + 0.5) * (np.pi / 8)
    job = FourierJob(
        steps=steps,
        row_steps=np.array([0, 2, 4]),
        exponents=(powers**2 / 2).view(np.float64).reshape(-1, 2),
        log_strikes=np.full(2, -np.log(centre)),
        row_cells=np.arange(3),
    )
    sums = backend.recurse_fourier(job)
    call = 1 - np.sqrt(centre) * sums[0].sum() - 2 / (1 + np.exp(8))
    probes_meet = abs(sums[1:3, 0] - sums[3:, 1]).max() < 1e-10 < 1e-3 * abs(sums[1, 0])
    _require("the Fourier recursion", call, KNOWN_CALL, abs(call - KNOWN_CALL) < 1e-9 and probes_meet)


_CONDITIONING_JOB = ConditioningJob(
    amounts=np.array([[0.5, 0.5]]),
    counts=np.array([2]),
    covariances=np.array([[[0.25, 0.25], [0.25, 0.5]]]),
    groups=np.array([[0, 0]]),
    row_cells=_ONE_ROW,
    strikes=np.array([1.0]),
    vols=np.array([[0.5]]),
    aims=np.array([CONDITIONING_AIM]),
)


def check_conditioning(backend: Backend) -> None:
    """On lognormal terms."""
    [call], [error], _ = backend.condition(_CONDITIONING_JOB)
    _require("conditioning", call, KNOWN_CALL, abs(call - KNOWN_CALL) < 1e-10 and error <= CONDITIONING_AIM)


def check_conditioning_gradient(backend: Backend) -> None:
    """Of the same call, by a rule of nine nodes."""
    rules = np.zeros((1, RULE_SIZE), dtype=np.int64)
    rules[0, [RULE_SUMS_CALL, RULE_NODES]] = 1, 9
    [line] = backend.condition_gradient(replace(_CONDITIONING_JOB, rules=rules, gradient="matrices"))
    _require("conditioning's gradient", line, KNOWN_GRADIENT, abs(line - KNOWN_GRADIENT).max() < 1e-8)


def check_mapped_conditioning(backend: Backend) -> None:
    """On mapped terms."""
    [[call]], [[error]] = backend.condition_mapped(MAPPED_JOB)
    agrees = abs(call - KNOWN_MAPPED_CALL) < 1e-8 and 0 < error < 1e-7
    _require("conditioning on a map", call, KNOWN_MAPPED_CALL, agrees)


def check_mapped_gradient(backend: Backend) -> None:
    """By a map's weights."""
    [[[slopes]]] = backend.condition_mapped(replace(MAPPED_JOB, row_maps=np.array([[0]])))
    for slope, known in zip(slopes[[0, 17]], KNOWN_MAPPED_SLOPES, strict=True):
        _require("the gradient on a map", slope, known, abs(slope - known) < 2e-7)


def check_paths(backend: Backend, scheme: Scheme, *, float64: bool, sobol: bool, antithetic: bool) -> None:
    """One variant of the simulation."""
    real = np.float64 if float64 else np.float32
    known = KNOWN_SUMS[scheme][VARIANTS.index((sobol, antithetic))]
    job = PathJob(
        scheme=scheme,
        steps=np.array(STEPS[scheme], dtype=real),
        row_steps=_ONE_ROW * len(STEPS[scheme]),
        payoffs=np.array([[1, 0, 0, BOUNDARY]], dtype=real),
        row_cells=_ONE_ROW,
        components=DIRECTIONS[: 8 * sobol].astype(real),
        row_normals=_ONE_ROW * 8 * sobol,
        antithetic=antithetic,
        control="boundary" if sobol else "option",
        replicates=sobol,
        seed=SEED,
        first=0,
        last=SAMPLES,
    )
    totals = backend.simulate(job)
    total = decode(totals)[0][0]
    tolerance = 1e-9 if float64 else 1e-3
    agrees = abs(total - known) < tolerance and abs(replicate_sums(totals).sum() - sobol * total) < 1e-4
    _require(f"{real.__name__} {scheme} paths", total, known, agrees)


def self_check(backend: Backend) -> None:
    """Runs every kernel once, and raises `UnavailableError` at the first wrong answer."""
    quick_check(backend)
    check_inversion(backend)
    check_inversion_gradient(backend)
    check_recursion(backend)
    check_fourier_recursion(backend)
    check_conditioning(backend)
    check_conditioning_gradient(backend)
    check_mapped_conditioning(backend)
    check_mapped_gradient(backend)
    for scheme, float64, (sobol, antithetic) in product(SCHEMES, (False, True), VARIANTS):
        check_paths(backend, scheme, float64=float64, sobol=sobol, antithetic=antithetic)
