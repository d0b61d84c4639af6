"""The native backend: the kernel headers built by the host compiler, on vector lanes and threads."""

import ctypes
import platform
import struct
import sys
import threading
from collections.abc import Callable, Iterator
from ctypes import addressof, c_char, c_char_p, c_double, c_int, c_int64, c_uint64, c_void_p
from functools import cache
from hashlib import sha256
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_asian.backends.fourier import FOURIER_STEP, SUMS, FourierJob, grid_constants
from gpu_asian.backends.hermite import gauss_rules
from gpu_asian.backends.interface import (
    CONTROLS,
    REPLICATES,
    RULE_SIZE,
    SCHEMES,
    BackendName,
    Conditioned,
    ConditioningJob,
    EulerRule,
    InversionJob,
    LatticeJob,
    MappedJob,
    PathJob,
    Progress,
    UnavailableError,
    Words,
    no_progress,
)
from gpu_asian.backends.inversion_gradient import InversionGradientJob
from gpu_asian.backends.observed import STEPPERS, ObservedJob, Tally
from gpu_asian.backends.path_gradients import GradientJob
from gpu_asian.backends.reference.observers import OBSERVERS
from gpu_asian.backends.slices import run_rows, run_slices, run_spans, simulate_in_slices, thread_count
from gpu_asian.backends.sobol import directions
from gpu_asian.backends.totals import empty_totals
from gpu_asian.base.arrays import Floats, Ints

_BUILDS = {
    "baseline": "SSE2" if platform.machine().lower() in {"x86_64", "amd64"} else "NEON",
    "avx2": "AVX2",
    "avx512": "AVX-512",
}
_SUFFIX = ".dll" if sys.platform == "win32" else ".so"
_COMPILER = "MinGW-w64's GCC" if sys.platform == "win32" else "GCC or Clang"
# Slices of a few milliseconds: long beside the cost of a call, short beside a keystroke.
_PATH_SLICE = 4_000_000
_ROWS_SLICE = 1_000_000
_CONDITIONING_SLICE = 5e6  # terms at nodes
_SPAN_TERMS = 10_000  # cells times terms, that a thread takes at a time
_INVERSION_GRADIENT_JOB = struct.Struct("10P2q2d")  # InversionGradientJob in transform_gradient.h
_CONDITIONING_JOB = struct.Struct("13P3q")  # ConditioningJob in conditioning.h
_MAPPED_JOB = struct.Struct("13P3q2d")  # MappedJob in mapped_sums.h
_FOURIER_JOB = struct.Struct("7P2q")  # FourierJob in fourier.h
_OBSERVATION = struct.Struct("5P2qQ2d")  # Observation in host.cpp
_DIFFERENTIATION = struct.Struct("2P2q")  # what Differentiation in host.cpp adds to that
_VECTOR_BYTES = 64
_GRADIENT_BYTES = 2**28  # of the totals that all the threads keep
_NO_EULER = EulerRule(a=0.0, base=0.0, slope=0.0, averaged=0)


def _folders() -> Iterator[Path]:
    yield Path(__file__).parent
    # An editable install leaves the source in the checkout and the libraries in the environment.
    for installed in metadata.distributions(name="gpu-asian"):
        yield Path(str(installed.locate_file("gpu_asian/backends")))


def _source_digest() -> bytes:
    """As CMakeLists.txt computes it."""
    folder = Path(__file__).with_name("kernels")
    files = [*sorted(folder.glob("*.h")), folder / "host.cpp"]
    return (
        sha256("".join(sha256(file.read_bytes()).hexdigest() for file in files).encode()).hexdigest().encode()
    )


@cache
def _load(build: str) -> ctypes.CDLL:
    name = f"libkernels-{build}{_SUFFIX}"
    path = next(filter(Path.is_file, (folder / name for folder in _folders())), None)
    if path is None:
        raise UnavailableError(
            f"this copy has no compiled kernels; install {_COMPILER}, then reinstall gpu-asian"
        )
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        raise UnavailableError(f"its kernels do not load ({error}); reinstall gpu-asian") from error
    if ctypes.CFUNCTYPE(ctypes.c_char_p)(("ga_source_digest", library))() != _source_digest():
        raise UnavailableError(
            "its kernels were built from other source than this copy's; reinstall gpu-asian"
        )
    return library


def runnable_builds() -> list[str]:
    """The builds that this processor can run, slowest first."""
    return list(_BUILDS)[: _load("baseline").ga_instruction_level() + 1]


def _address(array: NDArray[Any], dtype: type[np.generic] | np.dtype[Any]) -> int:
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"a kernel needs a contiguous array of {np.dtype(dtype)}")
    try:
        return addressof(c_char.from_buffer(array.data))  # several times quicker than `array.ctypes`
    except (TypeError, ValueError):  # it is read-only, or empty
        return array.ctypes.data


def _addresses(*tables: Floats | Ints) -> list[int]:
    return [_address(table, np.int64 if table.dtype.kind == "i" else np.float64) for table in tables]


def _run_conditioning(
    kernel: Callable[..., int],
    job: ConditioningJob,
    result: Conditioned | None,
    last_arguments: tuple[int, ...],
    progress: Progress,
) -> None:
    packed = _CONDITIONING_JOB.pack(
        _address(job.amounts, np.float64),
        _address(job.counts, np.int64),
        _address(job.covariances, np.float64),
        _address(job.groups, np.int64),
        _address(job.row_cells, np.int64),
        _address(job.strikes, np.float64),
        _address(job.vols, np.float64),
        _address(job.aims, np.float64),
        0 if job.rules is None else _address(job.rules, np.int64),
        _address(gauss_rules(), np.float64),
        _address(result.time_values, np.float64) if result else 0,
        _address(result.errors, np.float64) if result else 0,
        _address(result.rules, np.int64) if result else 0,
        *job.amounts.shape,
        job.vols.shape[1],
    )
    size = job.space()

    def run(first: int, last: int) -> int:
        space = np.empty(size)
        return kernel(packed, first, last, _CONDITIONING_SLICE, _address(space, np.float64), *last_arguments)

    run_spans(len(job.strikes), run, max(_SPAN_TERMS // job.amounts.shape[1], 1), progress)


def _observation(job: ObservedJob | GradientJob, terms: NDArray[Any], control_strike: float) -> bytes:
    """It points to the job's tables and to these terms, which the caller must keep."""
    real = job.steps.dtype
    return _OBSERVATION.pack(
        *(_address(table, real) for table in (job.steps, job.fixings.view(real), terms, job.components)),
        _address(directions(), np.uint32),
        len(job.fixings),
        len(job.components),
        job.seed,
        control_strike,
        job.antithetic,
    )


class NativeBackend:
    """Runs the kernels built for one instruction set: by default the best that the processor has."""

    name: BackendName = "native"

    def __init__(self, build: str | None = None) -> None:
        self._build = build or runnable_builds()[-1]
        library = _load(self._build)
        pointer = c_void_p
        self._random_words = ctypes.CFUNCTYPE(None, pointer, c_int64, c_uint64, pointer)(
            ("ga_random_words", library)
        )
        self._simulate = ctypes.CFUNCTYPE(
            None, *[c_int] * 5, *[pointer, c_int] * 3, pointer, c_uint64, c_int64, c_int64, pointer
        )(("ga_simulate", library))
        self._observe = ctypes.CFUNCTYPE(None, *[c_int] * 3, c_char_p, c_int64, c_int64, pointer)(
            ("ga_observe", library)
        )
        self._differentiate = ctypes.CFUNCTYPE(None, *[c_int] * 3, c_char_p, *[c_int64] * 2, *[pointer] * 2)(
            ("ga_differentiate", library)
        )
        self._checked_pairs: set[tuple[object, ...]] = set()
        self._convolve = ctypes.CFUNCTYPE(None, *[pointer] * 5, c_int64, c_int64, pointer, pointer)(
            ("ga_convolve", library)
        )
        self._recurse_fourier = ctypes.CFUNCTYPE(None, c_char_p, c_int64, c_int64, pointer)(
            ("ga_recurse_fourier", library)
        )
        self._condition = ctypes.CFUNCTYPE(c_int64, c_char_p, c_int64, c_int64, c_double, pointer)(
            ("ga_condition", library)
        )
        self._invert_gradient = ctypes.CFUNCTYPE(None, c_char_p, c_int64, c_int64, pointer)(
            ("ga_invert_gradient", library)
        )
        self._condition_gradient = ctypes.CFUNCTYPE(
            c_int64, c_char_p, c_int64, c_int64, c_double, pointer, pointer, c_int64
        )(("ga_condition_gradient", library))
        self._condition_mapped = ctypes.CFUNCTYPE(None, c_char_p, c_int64, c_int64, pointer)(
            ("ga_condition_mapped", library)
        )
        self._mapped_gradient = ctypes.CFUNCTYPE(None, c_char_p, pointer, c_int64, c_int64, c_int64, pointer)(
            ("ga_mapped_gradient", library)
        )
        self._invert = ctypes.CFUNCTYPE(
            None, *[pointer] * 6, c_int64, c_int64, pointer, c_int, c_int, *[c_double] * 3, c_int, pointer,
            c_int64, pointer,
        )(("ga_invert", library))  # fmt: skip

    @property
    def detail(self) -> str:
        threads = thread_count()
        return f"{_BUILDS[self._build]}, {threads} thread{'s' * (threads > 1)}"

    def random_words(self, counters: Words, key: int) -> Words:
        words = np.empty_like(counters)
        self._random_words(_address(counters, np.uint32), len(counters), key, _address(words, np.uint32))
        return words

    def simulate(self, job: PathJob, progress: Progress = no_progress) -> Ints:
        real = job.steps.dtype
        variant = SCHEMES.index(job.scheme), real == np.float64, job.antithetic, CONTROLS.index(job.control)
        tables = (job.steps, job.row_steps), (job.payoffs, job.row_cells), (job.components, job.row_normals)
        numbers = _address(directions(), np.uint32), job.seed

        def simulate_row(row: int, first: int, last: int) -> Ints:
            own = [table[offsets[row] : offsets[row + 1]] for table, offsets in tables]
            given = [part for table in own for part in (_address(table, real), len(table))]
            totals = empty_totals(len(own[1]), job.slots)
            self._simulate(*variant, job.slots, *given, *numbers, first, last, _address(totals, np.int64))
            return totals

        return simulate_in_slices(
            job, simulate_row, slice_work=_PATH_SLICE, threads=thread_count(), progress=progress
        )

    def observe(self, job: ObservedJob, progress: Progress = no_progress) -> Ints:
        """An observer that the kernels were not built with is left to NumPy."""
        from gpu_asian.backends.pair_check import check_pair  # other payoffs need not wait for these
        from gpu_asian.backends.reference import observed_paths

        if job.observer not in OBSERVERS:
            return observed_paths.observe(job, progress)
        pair = job.stepper, job.observer, job.steps.dtype
        if pair not in self._checked_pairs:
            check_pair(self._observe_in_slices, job)
            self._checked_pairs.add(pair)
        return self._observe_in_slices(job, progress)

    def _observe_in_slices(self, job: ObservedJob, progress: Progress) -> Ints:
        real = job.steps.dtype
        variant = (
            STEPPERS.index(job.stepper),
            OBSERVERS.index(job.observer),
            real == np.float64,
        )
        terms = np.array(job.terms, real)
        packed = _observation(job, terms, job.control_strike)
        totals = np.zeros((job.periods, len(Tally), REPLICATES), dtype=np.int64)
        lock = threading.Lock()
        size = max(_PATH_SLICE // (job.work_per_sample() * REPLICATES), 1) * REPLICATES

        def run(first: int) -> None:
            own = np.zeros_like(totals)
            self._observe(*variant, packed, first, min(first + size, job.last), _address(own, np.int64))
            with lock:
                totals[...] += own

        firsts = range(job.first, job.last, size)
        slices = ((first, done / len(firsts)) for done, first in enumerate(firsts, 1))
        run_slices(slices, run, min(thread_count(), len(firsts)), progress)
        return totals

    def differentiate(self, job: GradientJob, progress: Progress = no_progress) -> Ints:
        from gpu_asian.backends.pair_check import check_slopes  # a price need not wait for it

        pair = job.stepper, job.slopes, job.steps.dtype
        if pair not in self._checked_pairs:
            check_slopes(self._differentiate_in_slices, job)
            self._checked_pairs.add(pair)
        return self._differentiate_in_slices(job, progress)

    def _differentiate_in_slices(self, job: GradientJob, progress: Progress) -> Ints:
        from gpu_asian.backends.reference.slopes import SLOPES

        real = job.steps.dtype
        variant = STEPPERS.index(job.stepper), SLOPES.index(job.slopes), real == np.float64
        terms = np.array(job.terms, real)
        tables = _address(job.members.view(real), real), _address(job.groups.view(real), real)
        packed = _observation(job, terms, 0.0)
        packed += _DIFFERENTIATION.pack(*tables, len(job.groups), job.histograms)
        size = max(_PATH_SLICE // (job.work_per_sample() * REPLICATES), 1) * REPLICATES
        lines, space_bytes = job.lines, _VECTOR_BYTES * (job.scratch_lines + 1)
        by_thread: dict[int, Ints] = {}  # the totals are too large to make again for each slice

        def run(first: int) -> None:
            thread = threading.get_ident()
            if thread not in by_thread:
                by_thread[thread] = np.zeros((lines, REPLICATES), dtype=np.int64)
            space = np.empty(space_bytes, np.uint8)
            addresses = _address(space, np.uint8), _address(by_thread[thread], np.int64)
            self._differentiate(*variant, packed, first, min(first + size, job.last), *addresses)

        firsts = range(job.first, job.last, size)
        slices = ((first, done / len(firsts)) for done, first in enumerate(firsts, 1))
        threads = min(thread_count(), len(firsts), _GRADIENT_BYTES // (8 * REPLICATES * lines) + 1)
        run_slices(slices, run, threads, progress)
        totals = by_thread.popitem()[1]
        for own in by_thread.values():
            totals += own
        return totals

    def invert(self, job: InversionJob, progress: Progress = no_progress) -> Floats:
        puts = np.empty(job.shape)
        euler = job.euler or _NO_EULER
        taper = job.euler.taper() if job.euler else None
        rows = (
            _address(job.intervals, np.float64),
            _address(job.row_intervals, np.int64),
            _address(job.sources, np.float64),
            _address(job.interval_sources, np.int64),
            _address(job.strikes, np.float64),
            _address(job.row_cells, np.int64),
        )
        sums = (
            _address(job.contours, np.float64),
            len(job.contours),
            job.contour == "parabola",
            euler.a,
            euler.base,
            euler.slope,
            euler.averaged,
            None if taper is None else _address(taper, np.float64),
            len(job.strikes),
            _address(puts, np.float64),
        )
        run_rows(
            job.work(), lambda first, last: self._invert(*rows, first, last, *sums), _ROWS_SLICE, progress
        )
        return puts

    def invert_gradient(self, job: InversionGradientJob, progress: Progress = no_progress) -> Floats:
        lines, size = np.zeros(job.shape), job.space()
        packed = _INVERSION_GRADIENT_JOB.pack(
            *_addresses(*job.tables(), lines), len(job.strikes), job.column_count, job.step, job.bend
        )

        def run(first: int, last: int) -> None:
            space = np.empty(size)
            self._invert_gradient(packed, first, last, _address(space, np.float64))

        run_rows(job.work(), run, _ROWS_SLICE, progress)
        return lines

    def convolve(self, job: LatticeJob, progress: Progress = no_progress) -> Floats:
        values, size = np.empty(len(job.strikes)), job.space()
        rows = (
            _address(job.returns, np.float64),
            _address(job.row_returns, np.int64),
            _address(job.rooms, np.int64),
            _address(job.strikes, np.float64),
            _address(job.row_cells, np.int64),
        )

        def run(first: int, last: int) -> None:
            space = np.zeros(size)
            self._convolve(*rows, first, last, _address(space, np.float64), _address(values, np.float64))

        run_rows(job.work(), run, _ROWS_SLICE, progress)
        return values

    def recurse_fourier(self, job: FourierJob, progress: Progress = no_progress) -> Floats:
        sums = np.empty((SUMS, len(job.log_strikes)))
        size = job.space()
        constants = grid_constants(job.largest())
        packed = _FOURIER_JOB.pack(
            _address(job.steps, FOURIER_STEP),
            _address(job.row_steps, np.int64),
            _address(job.exponents, np.float64),
            _address(job.log_strikes, np.float64),
            _address(job.row_cells, np.int64),
            _address(constants, np.float64),
            _address(sums, np.float64),
            constants.shape[1],
            len(job.log_strikes),
        )

        def run(first: int, last: int) -> None:
            space = np.empty(size)
            self._recurse_fourier(packed, first, last, _address(space, np.float64))

        run_rows(job.work(), run, _PATH_SLICE, progress)
        return sums

    def condition(self, job: ConditioningJob, progress: Progress = no_progress) -> Conditioned:
        cells = len(job.strikes)
        result = Conditioned(np.empty(cells), np.empty(cells), np.empty((cells, RULE_SIZE), np.int64))
        _run_conditioning(self._condition, job, result, (), progress)
        return result

    def condition_gradient(self, job: ConditioningJob, progress: Progress = no_progress) -> Floats:
        gradients = np.empty(job.gradient_shape)
        output = _address(gradients, np.float64), gradients.shape[1]
        _run_conditioning(self._condition_gradient, job, None, output, progress)
        return gradients

    def condition_mapped(self, job: MappedJob, progress: Progress = no_progress) -> Floats:
        results, size = np.empty(job.shape), job.space()
        rows, points, width = job.centres.shape
        addresses = (
            _address(table, np.int64 if table.dtype.kind == "i" else np.float64)
            for table in (*job.tables(), results)
        )
        packed = _MAPPED_JOB.pack(*addresses, rows, width, points, job.first_knot, job.knot_gap)

        def run(first: int, last: int) -> None:
            space = np.empty(size)
            if job.row_maps is None:
                self._condition_mapped(packed, first, last, _address(space, np.float64))
            else:
                row_maps = _address(job.row_maps, np.int64), job.row_maps.shape[1]
                self._mapped_gradient(packed, *row_maps, first, last, _address(space, np.float64))

        run_rows(job.work(), run, _PATH_SLICE, progress)
        return results
