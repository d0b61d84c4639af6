"""The tables of the basket and mapped schemes, as NumPy sees them."""

import numpy as np
from numpy.typing import DTypeLike

PIECES = 16  # kPieces in lanes.h
POWERS = 6  # of a `PriceTable` in mapped_paths.h
NORMAL_FORM, LOGNORMAL_FORM, MAPPED_FORM = range(3)
HESTON_STEP, RATE_MOVE = 1, 2  # the actions of a `Stretch`


def stretch_type(real: DTypeLike) -> np.dtype[np.void]:
    """`Stretch` in kernels/basket_paths.h, which explains its fields, in this precision."""
    return np.dtype(
        [
            *((name, real) for name in ("counter", "keep", "lognormal", "own_counter")),
            *((name, real, (4,)) for name in ("scale", "weight", "drift", "loading")),
            *((name, real) for name in ("root_scale", "root_weight", "growth", "fresh")),
            ("inflow", real, (6,)),
            *((name, real) for name in ("action", "shift")),
        ]
    )


def mapped_stretch_type(real: DTypeLike) -> np.dtype[np.void]:
    """`MappedStretch` in kernels/mapped_paths.h, which explains its fields, in this precision."""
    by_slot = ("scale", "rate_scale", "loading", "weight", "power", "slope", "offset", "rate_offset")
    return np.dtype(
        [
            *((name, real) for name in ("counter", "keep", "form", "gain")),
            *((name, real, (4,)) for name in by_slot),
        ]
    )
