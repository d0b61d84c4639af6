"""Whether this machine may have a card. Finding that out does not start CUDA."""

import ctypes
import os
import sys
from importlib.util import find_spec
from typing import Any

from gpu_asian.backends.cupy_cache import ensure_writable_cache
from gpu_asian.backends.interface import UnavailableError

_NO_DEVICE = 100  # cudaErrorNoDevice


def require_driver() -> None:
    """Raises `UnavailableError` if there can be no card."""
    if find_spec("cupy") is None:
        raise UnavailableError("CuPy is not installed; with a card, install the extra cuda12 or cuda13")
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        raise UnavailableError("no NVIDIA driver was found; check that nvidia-smi lists a card") from None
    if os.environ.get("CUDA_VISIBLE_DEVICES", "0").strip() in ("", "-1"):
        raise UnavailableError("CUDA_VISIBLE_DEVICES hides every card")


def import_cupy() -> Any:
    """CuPy, which is slow to import, so only when it is installed and there is a driver."""
    require_driver()
    ensure_writable_cache()
    import cupy

    try:
        cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status == _NO_DEVICE:
            raise UnavailableError("the driver finds no card; check that nvidia-smi lists one") from None
        raise
    return cupy
