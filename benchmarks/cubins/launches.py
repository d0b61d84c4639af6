"""How the CUDA backend builds and launches each kernel, seen by giving it a CuPy that only takes notes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, NamedTuple, cast
from unittest.mock import MagicMock

import numpy as np

from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.interface import Backend
from gpu_asian.backends.reference.backend import NumpyBackend
from gpu_asian.backends.self_check import self_check


class Launch(NamedTuple):
    """A block's threads, and its dynamic shared memory in bytes."""

    block: int
    shared: int


@dataclass(frozen=True, slots=True)
class Notes:
    """The keywords of each `RawModule`, and the largest launch of each kernel."""

    modules: list[dict[str, Any]] = field(default_factory=list)
    launches: dict[str, Launch] = field(default_factory=dict)


class _Array(np.ndarray[Any, Any]):
    def get(self) -> Any:
        return np.array(self)


def _cupy(notes: Notes) -> Any:
    def kernel(name: str) -> Any:
        def launch(grid: object, block: tuple[int], args: Any, *, shared_mem: int = 0) -> None:
            if name in ("ga::condition", "ga::condition_gradient"):  # launched again until no cell is left
                starts, ends = args[-4:-2]
                starts[:] = ends
            notes.launches[name] = max(Launch(block[0], shared_mem), notes.launches.get(name, Launch(0, 0)))

        # The self-check's jobs are tiny. With no room to grow, their blocks are those of a large job.
        return MagicMock(side_effect=launch, max_threads_per_block=0)

    def module(**keywords: Any) -> Any:
        notes.modules.append(keywords)
        return SimpleNamespace(get_function=kernel)

    cupy = MagicMock(RawModule=module)
    cupy.empty = cupy.zeros = lambda shape, dtype: np.zeros(shape, dtype).view(_Array)
    cupy.asarray = lambda array, **_: np.array(array).view(_Array)
    card = {"name": b"", "major": 0, "minor": 0, "multiProcessorCount": 100}
    cupy.cuda.runtime.getDeviceProperties.return_value = card
    cupy.cuda.runtime.getDeviceCount.return_value = 1
    cupy.cuda.Device.return_value.id = 0
    return cupy


class _Shadowed:
    """Gives every job to the CUDA backend, and then answers it with NumPy."""

    def __init__(self, notes: Notes) -> None:
        self._backends = CudaBackend(_cupy(notes)).unchecked(), NumpyBackend()

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda *args, **keywords: [
            getattr(each, method)(*args, **keywords) for each in self._backends
        ][-1]


def take_notes() -> Notes:
    """Of the self-check, which runs every kernel."""
    notes = Notes()
    self_check(cast(Backend, _Shadowed(notes)))
    return notes
