"""The CUDA source as NVRTC gets it, and the names of the kernels in it."""

import re
from itertools import product
from pathlib import Path

from gpu_asian.backends.interface import Dynamics

# An approximate float32 square root only touches a path's noise. It saves a subroutine a step.
OPTIONS = ("--std=c++17", "--prec-sqrt=false")

_FOLDER = Path(__file__).with_name("kernels")
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)
_MODELS: dict[Dynamics, str] = {"black": "ga::Black", "square_root": "ga::SquareRoot"}


def path_kernel(dynamics: Dynamics, *, float64: bool, antithetic: bool) -> str:
    """The name expression of one instantiation of the simulation kernel."""
    return f"ga::simulate<{_MODELS[dynamics]}, {'double' if float64 else 'float'}, {1 + antithetic}>"


KERNELS = (
    "ga::random_words",
    "ga::bound_rows",
    "ga::sum_contours",
    "ga::sum_eulers",
    *(
        path_kernel(dynamics, float64=float64, antithetic=antithetic)
        for dynamics, float64, antithetic in product(_MODELS, (False, True), (False, True))
    ),
)


def source() -> str:
    """device.cu with its headers joined in: CuPy's cache would not see an edit to an included file."""
    seen: set[str] = set()

    def joined(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (_FOLDER / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return _INCLUDE.sub(lambda found: joined(found[1]), text)

    return joined("device.cu")
