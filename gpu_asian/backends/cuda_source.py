"""The CUDA source as NVRTC gets it, and the names of the kernels in it."""

import re
from itertools import product
from pathlib import Path
from typing import Any

from gpu_asian.backends.interface import CONTOURS, SCHEMES, Contour, Scheme
from gpu_asian.backends.observed import Observer, Stepper
from gpu_asian.backends.path_gradients import Slopes

# An approximate float32 square root only touches a path's noise. It saves a subroutine a step.
OPTIONS = ("--std=c++17", "--prec-sqrt=false")

_FOLDER = Path(__file__).with_name("kernels")
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


def path_kernel(scheme: Scheme, *, float64: bool, antithetic: bool, sobol: bool = False) -> str:
    """The name expression of one instantiation of the simulation kernel.

    Only the plain schemes have one that leaves Sobol points out.
    """
    model, quasi = scheme.title().replace("_", ""), sobol or scheme not in ("black", "square_root")
    real = "double" if float64 else "float"
    return f"ga::simulate<ga::{model}, {real}, {1 + antithetic}, {str(quasi).lower()}>"


def contour_kernel(contour: Contour) -> str:
    """The name expression of the kernel that sums along this kind of contour."""
    return f"ga::sum_contours<ga::{contour.title()}>"


def pair_kernel(stepper: Stepper, observer: type[Observer[Any]], *, float64: bool) -> str:
    """The name expression of the kernel for a stepper and an observer, which is in `pair_source`."""
    model = stepper.title().replace("_", "")
    return f"ga::observe<ga::{model}Stepper, ga::{observer.__name__}, {'double' if float64 else 'float'}>"


def slopes_kernel(stepper: Stepper, slopes: type[Slopes[Any]], *, float64: bool) -> str:
    """Likewise for the gradient by these slopes, which is in `slopes_source`."""
    model = stepper.title().replace("_", "")
    return f"ga::differentiate<ga::{model}Stepper, ga::{slopes.__name__}, {'double' if float64 else 'float'}>"


KERNELS = (
    "ga::random_words",
    "ga::bound_rows",
    *map(contour_kernel, CONTOURS),
    "ga::sum_eulers",
    "ga::convolve",
    "ga::invert_gradient",
    "ga::recurse_fourier",
    "ga::condition",
    "ga::condition_gradient",
    "ga::condition_mapped",
    "ga::mapped_gradient",
    *dict.fromkeys(
        path_kernel(scheme, float64=float64, antithetic=antithetic, sobol=sobol)
        for scheme in SCHEMES
        for float64, antithetic, sobol in product((False, True), repeat=3)
    ),
)


def pair_source(observer: type[Observer[Any]]) -> str:
    """Of the kernels that pay paths by this observer."""
    return f"{source('observed_paths.cu')}\nnamespace ga {{\n{observer.source}\n}}\n"


def slopes_source() -> str:
    """Of the kernels that find the gradients of paths."""
    return source("path_gradients.cu")


def source(entry_points: str = "device.cu") -> str:
    """A file with its headers joined in: CuPy's cache would not see an edit to an included file."""
    seen: set[str] = set()

    def joined(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (_FOLDER / name).read_text(encoding="utf-8").replace("#pragma once\n", "")
        return _INCLUDE.sub(lambda found: joined(found[1]), text)

    return joined(entry_points)
