"""What only a real card can show: that its compiled code is right, however and whenever it is launched."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from gpu_asian.backends import driver
from gpu_asian.backends.cuda import CudaBackend
from gpu_asian.backends.interface import Backend, no_progress
from gpu_asian.backends.observed import STEPPERS, Stepper
from gpu_asian.backends.pair_check import example_gradient_job, example_job
from gpu_asian.backends.reference.observers import OBSERVERS
from gpu_asian.backends.reference.slopes import SLOPES
from gpu_asian.backends.self_check import self_check
from gpu_asian.cli.card_report.workloads import Size, simulation_request
from gpu_asian.errors import BackendError
from gpu_asian.pricing.grids import PreparedGrid

_THREADS = 4
_LAUNCHES = 16


def _check_stepper(card: CudaBackend, stepper: Stepper) -> None:
    for observer, real in product(OBSERVERS, (np.float32, np.float64)):
        card.check("observe", example_job(stepper, observer, real))
    for slopes, real in product(SLOPES, (np.float32, np.float64)):
        card.check("differentiate", example_gradient_job(stepper, slopes, real))


def _bits_on(backend: Backend, size: Size) -> str:
    return PreparedGrid.parsed(simulation_request(size)).result(backend, no_progress).model_dump_json()


def _require_same_bits(card: CudaBackend, size: Size, others: list[str]) -> None:
    if set(others) != {_bits_on(card.unchecked(), size)}:
        raise BackendError("the prices differ from those of a plain run")


def _check_shapes(card: CudaBackend, size: Size) -> None:
    """Small blocks and many launches, dealt to every card of the first one's model."""
    other = CudaBackend(driver.import_cupy(), block=32, launch_work=size.months * size.paths / _LAUNCHES)
    other.open_all()
    _require_same_bits(card, size, [_bits_on(other, size)])
    other.vouch()


def _check_threads(card: CudaBackend, size: Size) -> None:
    def run(thread: int) -> str:
        self_check(card.unchecked())
        return _bits_on(card, size)

    with ThreadPoolExecutor(_THREADS) as pool:
        _require_same_bits(card, size, list(pool.map(run, range(_THREADS))))


def checks(card: CudaBackend, size: Size) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Each one's title, and a call that raises if it fails."""
    yield "Every kernel's known answer", card.prepare
    for stepper in STEPPERS:
        yield f"Every observer and gradient on {stepper} paths", partial(_check_stepper, card, stepper)
    yield "The same bits in other launches, and on all cards", partial(_check_shapes, card, size)
    yield f"The same bits on {_THREADS} streams at once", partial(_check_threads, card, size)
