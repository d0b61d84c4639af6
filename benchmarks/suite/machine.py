"""Says what the figures were measured on."""

import platform
import re
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from gpu_asian.backends.selection import strongest_backend
from suite.bench import PEERS


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.+)", info.read_text()) if info.is_file() else []
    return names[0].replace("(R)", "") if names else platform.processor() or platform.machine()


def describe(backend: str, clock: str) -> str:
    """Raises `BackendError` if the backend does not start."""
    packages = ["NumPy", "SciPy", *(name for name, module in PEERS.items() if find_spec(module))]
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in packages)
    return (
        f"Measured by the {clock} clock on {_processor()}, with the `{backend}` backend "
        f"({strongest_backend(backend).detail}).\nPython {platform.python_version()}, {versions}."
    )
