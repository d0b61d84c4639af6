"""One card, as CuPy reaches it: its kernels, which are compiled when first needed, and its streams."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from numpy.typing import DTypeLike

from gpu_asian.backends import cuda_source
from gpu_asian.backends.card_guard import CardGuard
from gpu_asian.backends.sobol import directions

WARP = 32
_BLOCKS_PER_PROCESSOR = 64  # several rounds of them, since an urgent launch gets in only as blocks end
_WARPS_PER_PROCESSOR = 16  # of a kernel with 128 registers
_THREADS_PER_PROCESSOR = 2048  # the most that any card keeps in flight
_MOST_SPACE = 2**25  # numbers, for all the warps of a launch
_URGENT_PRIORITY = -1  # to CUDA, lower is sooner


def describe_card(cupy: Any, device: int) -> str:
    """Its model and architecture. Cards with the same description run the same code, to the same bits."""
    properties = cupy.cuda.runtime.getDeviceProperties(device)
    return f"{properties['name'].decode()}, sm_{properties['major']}{properties['minor']}"


class _Function(NamedTuple):
    launch: Any
    most_threads: int


class Card:
    """Opening one makes its CUDA context.

    Attributes:
        block: The usual number of threads in a block.
        checked: The variants of kernels that have reproduced their known answers here.
        directions: The Sobol direction numbers, in its memory.
    """

    def __init__(self, cupy: Any, guard: CardGuard, device: int, block: int) -> None:
        self.cupy = cupy
        self.guard = guard
        self.device = device
        self.block = block
        self.checked: set[Hashable] = set()
        self._functions: dict[str, _Function] = {}
        self._idle_streams: dict[bool, list[Stream]] = {False: [], True: []}
        self._lock = threading.Lock()
        with guard.call(device, watched=False):
            self.processors: int = cupy.cuda.runtime.getDeviceProperties(device)["multiProcessorCount"]
            self.directions = cupy.asarray(directions(), blocking=True)  # every stream will read them

    def compile(self, names: Sequence[str], source: Callable[[], str] | None = None) -> None:
        """CuPy keeps the result on disk, keyed by the source, the names, the options and the card."""
        code = (source or cuda_source.source)()
        with self.guard.call(self.device, watched=False):
            module = self.cupy.RawModule(
                code=code, options=cuda_source.OPTIONS, name_expressions=tuple(names)
            )
            for name in names:
                function = module.get_function(name)
                self._functions[name] = _Function(function, function.max_threads_per_block)

    def function(self, name: str, source: Callable[[], str] | None = None) -> _Function:
        """The kernel with this name expression, in `device.cu` or in another source."""
        if name not in self._functions:
            self.compile([name], source)
        return self._functions[name]

    def take_stream(self, *, urgent: bool) -> "Stream":
        """One that no other job is using, so that no job waits in line behind another."""
        with self._lock:
            if self._idle_streams[urgent]:
                return self._idle_streams[urgent].pop()
        return Stream(self, urgent=urgent)

    def give_back(self, stream: "Stream") -> None:
        """CuPy pools memory by stream, so streams are kept for the next job."""
        with self._lock:
            self._idle_streams[stream.urgent].append(stream)


class Stream:
    """Queues copies and launches on a card. Nothing waits for them until an array's `get`.

    A kernel checks no types, so every scalar is passed as the NumPy type of its parameter.
    """

    def __init__(self, card: Card, *, urgent: bool) -> None:
        self.card = card
        self.urgent = urgent
        with card.guard.call(card.device):
            self._stream = card.cupy.cuda.Stream(
                non_blocking=True, priority=_URGENT_PRIORITY if urgent else 0
            )

    @contextmanager
    def current(self) -> Iterator[None]:
        """Surrounds every use of the methods below, and of their arrays."""
        with self.card.guard.call(self.card.device), self._stream:
            yield

    def upload(self, *arrays: Any) -> list[Any]:
        """CuPy copies through pinned memory, so this returns before they arrive."""
        return [self.card.cupy.asarray(array, order="C") for array in arrays]

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Any:
        """An array on the card."""
        return self.card.cupy.empty(shape, dtype=dtype)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> Any:
        """Likewise, cleared."""
        return self.card.cupy.zeros(shape, dtype=dtype)

    def teams_for(self, units: int, space: int, threads: int = WARP) -> int:
        """How many teams of `threads` to launch, if each needs `space` numbers of its own."""
        in_flight = self.card.processors * _WARPS_PER_PROCESSOR * WARP // threads
        return max(min(units, in_flight, _MOST_SPACE // space), 1)

    def block_for(self, kernel: str, units: int, most: int) -> int:
        """Where a block takes a unit and there are few, blocks grow until they fill the card."""
        block = self.card.block
        most = min(most, self.card.function(kernel).most_threads)
        while 2 * block <= most and units * block < self.card.processors * _THREADS_PER_PROCESSOR:
            block *= 2
        return block

    def launch(self, kernel: str, threads: int, *arguments: Any, shared: int = 0, block: int = 0) -> None:
        """With more threads than a card can use, the kernel's grid-stride loop does the rest."""
        block = block or self.card.block
        blocks = min(-(-threads // block), self.card.processors * _BLOCKS_PER_PROCESSOR)
        self.card.function(kernel).launch((blocks,), (block,), arguments, shared_mem=shared)
