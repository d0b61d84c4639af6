"""A strict stand-in for the part of CuPy that the CUDA backend uses.

It runs NVRTC's PTX on the processor (ptx/), and raises `MisuseError` at what a card would get wrong silently.
test_stand_in.py checks its names against the real package.
"""

import os
import threading
from collections import Counter
from functools import partial
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from support.ptx.compiling import CompileException, ptx_files
from support.ptx.running import NO_ERRORS, KernelFaultError, program_in

MOST_BLOCKS, MOST_SHARED_BYTES = 2**31 - 1, 48 * 1024
MOST_THREADS = 512  # as for a kernel of 128 registers
DEVICES_UNAVAILABLE = 46


class MisuseError(Exception):
    pass


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        RuntimeError.__init__(self, f"CUDA error {status}")
        self.status = status


class CUDADriverError(RuntimeError):
    __init__ = CUDARuntimeError.__init__


class OutOfMemoryError(MemoryError):
    pass


class Faults:
    """What is wrong with the card, for a test to set.

    Attributes:
        most_bytes: Of one allocation.
        error: Raised by every launch.
        idle: Launches do nothing, and say nothing.
        idle_devices: Likewise, on these cards alone.
        taken_devices: Another process has these to itself.
        answering: While it is clear, launches hang.
    """

    def __init__(self):
        self.most_bytes, self.error, self.idle, self.answering = np.inf, None, False, threading.Event()
        self.answering.set()
        self.idle_devices, self.taken_devices = set(), set()


class ndarray:
    """Device memory: only `get` brings it to the host."""

    def __init__(self, machine, data):
        self._machine, self._data = machine, data
        self._device = machine._thread.device
        self._busy_on = None  # the stream whose work on it may not have finished

    def _use(self):
        """By work that is queued on the current stream."""
        machine = self._machine
        if self._device != machine._thread.device:
            raise MisuseError("an array is on another card")
        if self._busy_on not in (None, machine._stream()):
            raise MisuseError("an array is used while another stream may be writing it")

    def __getitem__(self, key):
        return ndarray(self._machine, self._data[key])

    def get(self):
        self._use()
        self._machine._record("copies back")
        self._machine.bytes["back"] += self._data.nbytes
        return self._data.copy()

    def _refuse(self, *args, **kwargs):
        raise MisuseError("an implicit conversion from device to host")

    __array__ = __bool__ = __float__ = __int__ = __index__ = __iter__ = _refuse


def _argument(place, given, wanted):
    """What the kernel receives."""
    if not wanted.endswith("*"):
        if not isinstance(given, np.generic) or given.dtype != wanted:
            raise MisuseError(f"argument {place} must be a NumPy {wanted}, not {type(given).__name__}")
        return given
    if not isinstance(given, ndarray):
        raise MisuseError(f"argument {place} must be a device array, not a host {type(given).__name__}")
    given._use()
    if given._data.dtype != wanted[:-1]:
        raise MisuseError(f"argument {place} must hold {wanted[:-1]}, not {given._data.dtype}")
    if not given._data.flags.c_contiguous:
        raise MisuseError(f"argument {place} is a strided view")
    return given._data


class RawKernel:
    def __init__(self, machine, name, path):
        self._machine, self._name, self._path = machine, name, path
        self._device = machine._thread.device

    @property
    def max_threads_per_block(self):
        """This asks the driver, and so can raise an earlier launch's error."""
        if self._machine.faults.error:
            raise self._machine.faults.error
        return MOST_THREADS

    def __call__(self, grid, block, args, *, shared_mem=0):
        machine, program = self._machine, program_in(self._path)
        [blocks], [threads] = grid, block
        most_threads = min(program.kernel.most_threads or MOST_THREADS, MOST_THREADS)
        if not (1 <= blocks <= MOST_BLOCKS and 1 <= threads <= most_threads and threads % 32 == 0):
            raise MisuseError(f"cannot launch {blocks} blocks of {threads} threads")
        if not 0 <= shared_mem <= MOST_SHARED_BYTES - program.kernel.shared_bytes:
            raise MisuseError(f"{shared_mem} bytes is past the limit on shared memory")
        if not isinstance(args, tuple) or len(args) != len(program.signature):
            raise MisuseError(f"the kernel takes a tuple of {len(program.signature)} arguments")
        values = [_argument(i, *pair) for i, pair in enumerate(zip(args, program.signature, strict=True))]
        if self._device != machine._thread.device:
            raise MisuseError("a kernel is launched on another card than the one it was loaded on")
        machine._record("launches")
        machine.launched.add(self._name)
        machine.shapes.append((blocks, threads))
        machine.faults.answering.wait()
        if machine.faults.error:
            raise machine.faults.error
        if machine.faults.idle or self._device in machine.faults.idle_devices:
            return
        try:
            machine.execute(self._name, program, blocks, threads, values, shared_mem)
        except KernelFaultError as fault:
            raise MisuseError(f"{self._name}: {fault}") from None


class _Thread(threading.local):
    """The current device, and each device's current stream."""

    def __init__(self):
        self.device, self.earlier_devices, self.streams = 0, [], {}


class Device:
    def __init__(self, machine, device=None):
        self._machine = machine
        self.id = machine._thread.device if device is None else device

    def __enter__(self):
        if self.id in self._machine.faults.taken_devices:
            raise CUDARuntimeError(DEVICES_UNAVAILABLE)
        thread = self._machine._thread
        thread.earlier_devices.append(thread.device)
        thread.device = self.id
        return self

    def __exit__(self, *fault):
        thread = self._machine._thread
        thread.device = thread.earlier_devices.pop()


class Stream:
    def __init__(self, machine, null=False, non_blocking=False, priority=None):
        if not non_blocking:
            raise MisuseError("a blocking stream waits for the default one")
        self._thread, self.priority, self.device_id = machine._thread, priority, machine._thread.device

    def __enter__(self):
        if self.device_id != self._thread.device:
            raise MisuseError("a stream is used on another card than its own")
        self._thread.streams[self.device_id] = self
        return self

    def __exit__(self, *fault):
        del self._thread.streams[self.device_id]


class Call(NamedTuple):
    what: str
    device: int
    stream: object


class StandIn:
    """The `cupy` module of a machine with some small cards.

    Args:
        backwards: Whether blocks, warps and threads run last first, and each thread alone between barriers.
        errors: That the fast instructions make.

    Attributes:
        counts, bytes: Of the calls and copies so far.
        shapes: Of each launch.
        calls: Each copy and launch, in order.
        compiled, launched: The names of those kernels.
    """

    __version__ = "stand-in"

    def __init__(self, processors=2, backwards=False, cards=("stand-in",), errors=NO_ERRORS):
        self._backwards, self._errors = backwards, errors
        self.counts, self.launched = Counter(), set()
        self.bytes, self.shapes, self.calls, self.compiled, self.faults = Counter(), [], [], [], Faults()
        self._thread, self._process = _Thread(), os.getpid()

        def properties(device):
            return {"name": cards[device].encode(), "major": 0, "minor": 0, "multiProcessorCount": processors}

        self.cuda = SimpleNamespace(
            Device=partial(Device, self),
            Stream=partial(Stream, self),
            runtime=SimpleNamespace(
                getDeviceCount=lambda: len(cards),
                driverGetVersion=lambda: 0,
                runtimeGetVersion=lambda: 0,
                getDeviceProperties=properties,
                CUDARuntimeError=CUDARuntimeError,
            ),
            driver=SimpleNamespace(CUDADriverError=CUDADriverError),
            compiler=SimpleNamespace(CompileException=CompileException),
        )

    def _stream(self):
        return self._thread.streams.get(self._thread.device, "default")

    def _record(self, what):
        if os.getpid() != self._process:
            raise MisuseError("CUDA is used after a fork")
        self.counts[what] += 1
        self.calls.append(Call(what, self._thread.device, self._stream()))

    def execute(self, name, program, *launch):
        """Runs a launch. The benchmarks put one that counts instructions in its place."""
        program.launch(*launch, apart=self._backwards, errors=self._errors)

    def forget(self):
        for record in self.counts, self.bytes, self.shapes, self.calls:
            record.clear()

    def empty(self, shape, dtype):
        self.counts["allocations"] += 1
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if size > self.faults.most_bytes:
            self.counts["refusals"] += 1
            raise OutOfMemoryError
        array = ndarray(self, np.full(size, 0xFF, dtype=np.uint8).view(dtype).reshape(shape))
        array._busy_on = self._stream()
        return array

    def zeros(self, shape, dtype):
        array = self.empty(shape, dtype)
        array._data[...] = 0
        return array

    def asarray(self, a, order=None, *, blocking=False):
        array = self.empty(a.shape, a.dtype)
        if order != "C" and not a.flags.c_contiguous:  # CuPy keeps the host's layout
            array._data = array._data.reshape(a.shape[::-1]).T
        array._data[...] = a
        self._record("copies out")
        self.bytes["out"] += a.nbytes
        if blocking:
            array._busy_on = None
        return array

    def RawModule(self, code, *, options=(), name_expressions=()):
        self.compiled += name_expressions
        paths = ptx_files(code, options, name_expressions)
        return SimpleNamespace(get_function=lambda name: RawKernel(self, name, paths[name]))
