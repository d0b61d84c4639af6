"""Where CuPy keeps compiled kernels. It makes that folder as it is imported, and fails if it cannot."""

import atexit
import logging
import os
import shutil
import tempfile
from pathlib import Path

_VARIABLE = "CUPY_CACHE_DIR"

_log = logging.getLogger("gpu_asian")


def cache_folder() -> Path:
    """As CuPy finds it. Raises `RuntimeError` if there is no home folder to find it in."""
    return Path(os.environ.get(_VARIABLE) or Path("~/.cupy/kernel_cache").expanduser())


def ensure_writable_cache() -> None:
    """Falls back on a private temporary folder. A shared one would let another user plant a kernel."""
    try:
        folder = cache_folder()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError) as error:
        folder = Path(tempfile.mkdtemp(prefix="gpu-asian-kernels-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        _log.warning(
            "Compiled kernels cannot be kept (%s), so each start compiles them. Set %s to a writable folder.",
            error,
            _VARIABLE,
        )
    os.environ[_VARIABLE] = str(folder)
