"""Measures a machine's rates once, and keeps them on disk so that they are known before CUDA starts."""

import json
import math
import os
import platform
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from hashlib import sha256
from pathlib import Path
from time import perf_counter

import numpy as np
from numpy.typing import DTypeLike

from gpu_asian.backends.cupy_cache import cache_folder
from gpu_asian.backends.interface import COMPONENTS, TILE, Backend, PathJob
from gpu_asian.backends.rates import Rates, Speed
from gpu_asian.version import VERSION

_LONG_ENOUGH = 0.005  # seconds
_REPEATS = 3
_STEPS = 256
_WORD_BYTES = 32  # of a counter that goes to the card, and of the words that come back


def black_paths(real: DTypeLike, steps: int, samples: int) -> PathJob:
    """The job by which work is defined."""
    one_row = np.array([0, 1], dtype=np.int64)
    return PathJob(
        scheme="black",
        steps=np.full((steps, 4), 2.0**-20, real),
        row_steps=one_row * steps,
        payoffs=np.array([[1, 0, 0, 0]], real),
        row_cells=one_row,
        components=np.zeros((0, COMPONENTS), real),
        row_normals=one_row * 0,
        antithetic=False,
        control="none",
        replicates=False,
        seed=0,
        first=0,
        last=samples,
    )


def _seconds(run: Callable[[], object]) -> float:
    """The least of a few runs, since the first may compile."""
    timings = []
    for _ in range(_REPEATS):
        began = perf_counter()
        run()
        timings.append(perf_counter() - began)
    return min(timings)


def _rate(run_of: Callable[[int], Callable[[], object]], size: int, most: int, overhead: float) -> float:
    """Size a second, of a run that grows until it is long beside the overhead."""
    while True:
        seconds = _seconds(run_of(size))
        if seconds >= max(_LONG_ENOUGH, 2 * overhead) or size >= most:
            return size / max(seconds - overhead, seconds / 4)
        size *= 4


def _speed(card: Backend, real: DTypeLike, overhead: float) -> Speed:
    def many_paths(samples: int) -> Callable[[], object]:
        return partial(card.simulate, black_paths(real, _STEPS, samples))

    def one_path(steps: int) -> Callable[[], object]:
        return partial(card.simulate, black_paths(real, steps, 1))

    step_work = np.dtype(real).itemsize / 4
    return Speed(
        card=step_work * _STEPS * _rate(many_paths, TILE, 2**28, overhead),
        thread=step_work * _rate(one_path, _STEPS, 2**18, overhead),
    )


def measure_rates(card: Backend, processor: Backend, known: Rates) -> Rates:
    """Times plain Black paths on both. `known` has what opening the card showed."""

    def copies(count: int) -> Callable[[], object]:
        return partial(card.random_words, np.zeros((count, 4), np.uint32), 0)

    def one_tile(steps: int) -> Callable[[], object]:  # which is never shared among threads
        return partial(processor.simulate, black_paths(np.float32, steps, TILE))

    overhead = _seconds(partial(card.simulate, black_paths(np.float32, 4, 1)))
    return Rates(
        card=card.detail,
        processors=known.processors,
        start_seconds=known.start_seconds,
        job_seconds=overhead,
        bytes_per_second=_WORD_BYTES * _rate(copies, TILE, 2**20, overhead),
        float32=_speed(card, np.float32, overhead),
        float64=_speed(card, np.float64, overhead),
        core=TILE * _rate(one_tile, _STEPS, 2**16, 0.0),
    )


def _path(processor: Backend) -> Path:
    """Beside CuPy's compiled kernels. Machines may share that folder, so the name tells them apart."""
    instruction_set = processor.detail.partition(",")[0]
    machine = VERSION, platform.node(), os.environ.get("CUDA_VISIBLE_DEVICES"), instruction_set
    return cache_folder() / f"gpu-asian-rates-{sha256(repr(machine).encode()).hexdigest()[:16]}.json"


def stored_rates(processor: Backend) -> Rates | None:
    """Those of this machine, unless there are none or their file is damaged."""
    try:
        fields = json.loads(_path(processor).read_text(encoding="utf-8"))
        card = fields.pop("card")
        speeds = {name: fields.pop(name) for name in ("float32", "float64")}
        numbers = [*fields.values(), *speeds["float32"].values(), *speeds["float64"].values()]
        if not all(0 < number < math.inf for number in numbers):
            return None
        float32 = Speed(**speeds["float32"])
        float64 = Speed(**speeds["float64"])
        return Rates(card=card, float32=float32, float64=float64, **fields)
    except (OSError, RuntimeError, ValueError, KeyError, TypeError, AttributeError):
        return None


def store_rates(rates: Rates, processor: Backend) -> None:
    """If they cannot be written, the next process measures them again."""
    with suppress(OSError, RuntimeError):
        path = _path(processor)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(asdict(rates)), encoding="utf-8")
        draft.replace(path)
