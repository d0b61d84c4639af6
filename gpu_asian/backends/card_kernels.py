"""Each kind of job on a card: its cost, its halves, its launches and its known answer."""

import math
from collections.abc import Hashable
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.backends import cuda_source, self_check
from gpu_asian.backends.card import WARP, Stream
from gpu_asian.backends.fourier import SUMS, FourierJob, grid_constants
from gpu_asian.backends.hermite import gauss_rules
from gpu_asian.backends.interface import (
    CARD_MOST_TERMS,
    CONTROLS,
    REPLICATES,
    RULE_SIZE,
    TILE,
    Backend,
    Conditioned,
    ConditioningJob,
    InversionJob,
    LatticeJob,
    MappedJob,
    PathJob,
    Words,
)
from gpu_asian.backends.inversion_gradient import InversionGradientJob
from gpu_asian.backends.launching import CardKernel, Halves, Launches
from gpu_asian.backends.observed import ObservedJob, Tally
from gpu_asian.backends.pair_check import check_pair, check_slopes
from gpu_asian.backends.path_gradients import GradientJob
from gpu_asian.backends.rates import LAUNCH_SECONDS, Load, Rates, Speed
from gpu_asian.backends.splitting import padded_halves, ragged_halves, sample_halves
from gpu_asian.base.arrays import Floats, Ints, counts_of, rows_of

_WAVE_BYTES = 32  # the larger sizeof(Wave) in contours.h
_ROW_BLOCKS = (32, 64, 128, 256)  # few rows have more points
_TERM_AT_NODE_WORK = 5
_GRADIENT_WORK = 2  # of conditioning, over its price


def table_bytes(job: Any) -> int:
    """Of all the arrays of a job."""
    values = (getattr(job, field.name) for field in fields(job))
    return sum(value.nbytes for value in values if isinstance(value, np.ndarray))


def warp_load(job: Any, unit_work: Ints, result_bytes: int, **overrides: Any) -> Load:
    """Of float64 work in which a warp takes each unit."""
    usual: dict[str, Any] = {
        "work": float(unit_work.sum()),
        "units": len(unit_work),
        "longest": float(unit_work.max()),
        "threads": WARP,
        "float64": True,
        "copied_bytes": table_bytes(job) + result_bytes,
    }
    return Load(**(usual | overrides))


def _row_block(stream: Stream, rates: Rates, rows: int) -> int:
    """The threads for a row in float64. Each warp repeats some work, so no more than the card needs."""
    wanted = rates.float64.ample_threads / max(rows, stream.card.processors)
    return max(size for size in _ROW_BLOCKS if size <= max(wanted, WARP))


def _added(totals: list[Ints]) -> Ints:
    return totals[0] + totals[1]


class WordsJob(NamedTuple):
    """The arguments of `Backend.random_words`."""

    counters: Words
    key: int


class RandomWords(CardKernel[WordsJob, Words]):
    """A thread takes a counter."""

    def load(self, job: WordsJob) -> Load:
        count = len(job.counters)
        copied_bytes = 2 * job.counters.nbytes
        return Load(work=count, units=count, longest=1, threads=1, float64=False, copied_bytes=copied_bytes)

    def halves(self, job: WordsJob) -> Halves[WordsJob, Words]:
        parts = np.array_split(job.counters, 2) if len(job.counters) > 1 else []
        return Halves([WordsJob(counters, job.key) for counters in parts], np.concatenate)

    def launches(self, stream: Stream, job: WordsJob, rates: Rates) -> Launches[Words]:
        count = len(job.counters)
        on_card = stream.empty(job.counters.shape, np.uint32)
        [counters] = stream.upload(job.counters)
        stream.launch("ga::random_words", count, counters, np.int64(count), np.uint64(job.key), on_card)
        yield 0.0
        words: Words = on_card.get()
        return words

    def check(self, backend: Backend, job: WordsJob) -> None:
        self_check.quick_check(backend)


class Simulation(CardKernel[PathJob, Ints]):
    """A block takes a tile of one row's samples."""

    def load(self, job: PathJob) -> Load:
        samples = job.last - job.first
        sample_work = job.work_per_sample()
        return Load(
            work=float(sample_work.sum()) * samples,
            units=len(sample_work) * -(-samples // TILE),
            longest=float(sample_work.max()) * TILE,
            threads=TILE // 2,
            float64=job.steps.dtype == np.float64,
            copied_bytes=table_bytes(job) + 8 * job.slots * len(job.payoffs),
            card_factor=(1.5 if job.antithetic else 1.0) * (1.8 if job.components.size else 1.0),
        )

    def halves(self, job: PathJob) -> Halves[PathJob, Ints]:
        if len(job.row_cells) > 2:
            return self.smaller_halves(job)
        return Halves(sample_halves(job, TILE), _added)

    def smaller_halves(self, job: PathJob) -> Halves[PathJob, Ints]:
        return Halves(ragged_halves(job), np.concatenate)

    def launches(self, stream: Stream, job: PathJob, rates: Rates) -> Launches[Ints]:
        kernel = cuda_source.path_kernel(job.scheme, **self._flags(job))
        units = (len(job.row_steps) - 1) * -(-(job.last - job.first) // TILE)
        block = stream.block_for(kernel, units, TILE)
        shared = 2 * (1 + job.antithetic) * TILE * job.steps.itemsize
        tables = stream.upload(
            job.steps, job.row_steps, job.payoffs, job.row_cells, job.components, job.row_normals
        )
        on_card = stream.zeros((len(job.payoffs), job.slots), np.int64)
        tally = np.int32(CONTROLS.index(job.control)), np.int32(job.slots)
        samples = np.uint64(job.seed), np.int64(job.first), np.int64(job.last)
        arguments = *tables, stream.card.directions, *tally, *samples, np.int64(0), np.int64(units), on_card
        stream.launch(kernel, units * block, *arguments, shared=shared, block=block)
        yield 0.0
        totals: Ints = on_card.get()
        return totals

    def check(self, backend: Backend, job: PathJob) -> None:
        self_check.check_paths(backend, job.scheme, **self._flags(job))

    def variant(self, job: PathJob) -> Hashable:
        return job.scheme, *self._flags(job).values()

    def _flags(self, job: PathJob) -> dict[str, bool]:
        float64 = job.steps.dtype == np.float64
        return {"float64": float64, "antithetic": job.antithetic, "sobol": job.components.size > 0}


def _pair_load(job: ObservedJob | GradientJob, totals: int, *, card_factor: float) -> Load:
    """The load of a job whose threads each take a sample, and add to so many totals of a replicate."""
    samples = job.last - job.first
    return Load(
        work=job.work_per_sample() * samples,
        units=-(-samples // TILE),
        longest=job.work_per_sample(),
        threads=1,
        float64=job.steps.dtype == np.float64,
        copied_bytes=table_bytes(job) + 8 * totals * REPLICATES,
        card_factor=card_factor,
    )


class Observation(CardKernel[ObservedJob, Ints]):
    """A thread takes a sample. Each pair of a stepper and an observer is a kernel of its own."""

    def load(self, job: ObservedJob) -> Load:
        return _pair_load(job, job.periods * len(Tally), card_factor=2.0)

    def halves(self, job: ObservedJob) -> Halves[ObservedJob, Ints]:
        return Halves(sample_halves(job, TILE), _added)

    def smaller_halves(self, job: ObservedJob) -> Halves[ObservedJob, Ints]:
        return Halves([], _added)

    def launches(self, stream: Stream, job: ObservedJob, rates: Rates) -> Launches[Ints]:
        kernel = self.variant(job)
        stream.card.function(kernel, partial(cuda_source.pair_source, job.observer))
        real = job.steps.dtype.type
        tables = stream.upload(job.steps, job.fixings.view(real), np.array(job.terms, real), job.components)
        on_card = stream.zeros((job.periods, len(Tally), REPLICATES), np.int64)
        sizes = np.int32(len(job.fixings)), np.int32(len(job.components))
        settings = real(job.control_strike), real(job.antithetic), np.uint64(job.seed)
        samples = np.int64(job.first), np.int64(job.last)
        arguments = *tables, stream.card.directions, *sizes, *settings, *samples, on_card
        stream.launch(kernel, job.last - job.first, *arguments)
        yield 0.0
        totals: Ints = on_card.get()
        return totals

    def check(self, backend: Backend, job: ObservedJob) -> None:
        check_pair(backend.observe, job)

    def variant(self, job: ObservedJob) -> str:
        return cuda_source.pair_kernel(job.stepper, job.observer, float64=job.steps.dtype == np.float64)


class Differentiation(CardKernel[GradientJob, Ints]):
    """As `Observation`, but that each thread has some scratch."""

    def load(self, job: GradientJob) -> Load:
        return _pair_load(job, job.lines, card_factor=2.3)

    def halves(self, job: GradientJob) -> Halves[GradientJob, Ints]:
        return Halves(sample_halves(job, TILE), _added)

    def launches(self, stream: Stream, job: GradientJob, rates: Rates) -> Launches[Ints]:
        kernel = self.variant(job)
        stream.card.function(kernel, cuda_source.slopes_source)
        real, block = job.steps.dtype.type, stream.card.block
        threads = block * stream.teams_for(
            -(-(job.last - job.first) // block), block * job.scratch_lines, block
        )
        tables = stream.upload(job.steps, job.fixings.view(real), np.array(job.terms, real), job.components)
        tables += stream.upload(job.members.view(real), job.groups.view(real))
        space = stream.empty((job.scratch_lines, threads), real)
        on_card = stream.zeros((job.lines, REPLICATES), np.int64)
        sizes = np.array([len(job.fixings), len(job.components), len(job.groups), job.histograms], np.int32)
        samples = real(job.antithetic), np.uint64(job.seed), np.int64(job.first), np.int64(job.last)
        stream.launch(kernel, threads, *tables, stream.card.directions, *sizes, *samples, space, on_card)
        yield 0.0
        totals: Ints = on_card.get()
        return totals

    def check(self, backend: Backend, job: GradientJob) -> None:
        check_slopes(backend.differentiate, job)

    def variant(self, job: GradientJob) -> str:
        return cuda_source.slopes_kernel(job.stepper, job.slopes, float64=job.steps.dtype == np.float64)


class Inversion(CardKernel[InversionJob, Floats]):
    """A block takes a contour of one row, and a warp an Euler sum of one cell."""

    def load(self, job: InversionJob) -> Load:
        row_work = counts_of(job.work())
        result_bytes = 8 * job.shape[0] * job.shape[1]
        if job.euler is None:
            return warp_load(job, row_work, result_bytes, threads=4 * WARP, card_factor=1.3)
        longest = float((row_work / np.maximum(counts_of(job.row_cells), 1)).max())
        return warp_load(
            job, row_work, result_bytes, units=len(job.strikes), longest=longest, card_factor=1.3
        )

    def halves(self, job: InversionJob) -> Halves[InversionJob, Floats]:
        return Halves(ragged_halves(job), partial(np.concatenate, axis=1))

    def launches(self, stream: Stream, job: InversionJob, rates: Rates) -> Launches[Floats]:
        rows = len(job.row_cells) - 1
        cells = len(job.strikes)
        lines = len(job.contours)
        block = stream.card.block
        laws = stream.upload(job.intervals, job.row_intervals, job.sources, job.interval_sources)
        strikes, row_cells, contours = stream.upload(job.strikes, job.row_cells, job.contours)
        ranges = stream.empty((rows, 4), np.float64)
        on_card = stream.empty(job.shape, np.float64)
        stream.launch("ga::bound_rows", rows * WARP, *laws, np.int64(rows), ranges)
        arguments = *laws, strikes, row_cells, ranges, np.int64(rows), contours, np.int32(lines), on_card
        kernel = cuda_source.contour_kernel(job.contour)
        stream.launch(kernel, rows * lines * block, *arguments, shared=block * _WAVE_BYTES)
        euler = job.euler
        if euler:
            cell_rows, taper = stream.upload(rows_of(job.row_cells), euler.taper())
            rule = *np.array([euler.a, euler.base, euler.slope], np.float64), np.int32(euler.averaged), taper
            arguments = *laws, strikes, cell_rows, ranges, np.int64(cells), *rule, np.int32(lines), on_card
            stream.launch("ga::sum_eulers", cells * WARP, *arguments)
        yield 0.0
        puts: Floats = on_card.get()
        return puts

    def check(self, backend: Backend, job: InversionJob) -> None:
        self_check.check_inversion(backend)


class InversionGradient(CardKernel[InversionGradientJob, Floats]):
    """A warp takes a row."""

    def load(self, job: InversionGradientJob) -> Load:
        return warp_load(job, counts_of(job.work()), 8 * job.shape[0] * job.shape[1])

    def halves(self, job: InversionGradientJob) -> Halves[InversionGradientJob, Floats]:
        return Halves(ragged_halves(job) if len(job.row_cells) > 2 else [], partial(np.concatenate, axis=1))

    def launches(self, stream: Stream, job: InversionGradientJob, rates: Rates) -> Launches[Floats]:
        rows, room = len(job.row_cells) - 1, job.space()
        warps = stream.teams_for(rows, room)
        on_card = stream.zeros(job.shape, np.float64)
        settings = np.int64(rows), np.int64(job.column_count), np.float64(job.step), np.float64(job.bend)
        space = np.int64(room), stream.empty((warps, room), np.float64)
        arguments = *stream.upload(*job.tables()), on_card, *settings, *space
        stream.launch("ga::invert_gradient", warps * WARP, *arguments, block=WARP)
        yield 0.0
        lines: Floats = on_card.get()
        return lines

    def check(self, backend: Backend, job: InversionGradientJob) -> None:
        self_check.check_inversion_gradient(backend)


class Recursion(CardKernel[LatticeJob, Floats]):
    """A block takes a row."""

    def load(self, job: LatticeJob) -> Load:
        return warp_load(job, counts_of(job.work()), job.strikes.nbytes, threads=4 * WARP, card_factor=1.5)

    def halves(self, job: LatticeJob) -> Halves[LatticeJob, Floats]:
        return Halves(ragged_halves(job), np.concatenate)

    def launches(self, stream: Stream, job: LatticeJob, rates: Rates) -> Launches[Floats]:
        rows = len(job.rooms)
        block = _row_block(stream, rates, rows)
        blocks = stream.teams_for(rows, job.space(), block)
        tables = stream.upload(job.returns, job.row_returns, job.rooms, job.strikes, job.row_cells)
        space = stream.empty((blocks, job.space()), np.float64)
        on_card = stream.empty(job.strikes.shape, np.float64)
        arguments = *tables, np.int64(rows), np.int64(job.rooms.max()), space, on_card
        stream.launch("ga::convolve", blocks * block, *arguments, block=block)
        yield 0.0
        values: Floats = on_card.get()
        return values

    def check(self, backend: Backend, job: LatticeJob) -> None:
        self_check.check_recursion(backend)


class FourierRecursion(CardKernel[FourierJob, Floats]):
    """A block takes a row."""

    def load(self, job: FourierJob) -> Load:
        other_bytes = SUMS * job.log_strikes.nbytes + grid_constants(job.largest()).nbytes
        return warp_load(job, counts_of(job.work()), other_bytes, threads=4 * WARP)

    def halves(self, job: FourierJob) -> Halves[FourierJob, Floats]:
        return Halves(ragged_halves(job), partial(np.concatenate, axis=1))

    def launches(self, stream: Stream, job: FourierJob, rates: Rates) -> Launches[Floats]:
        rows = len(job.row_steps) - 1
        cells = len(job.log_strikes)
        block = _row_block(stream, rates, rows)
        blocks = stream.teams_for(rows, job.space(), block)
        steps = job.steps.view(np.float64)
        constants = grid_constants(job.largest())
        tables = stream.upload(steps, job.row_steps, job.exponents, job.log_strikes, job.row_cells, constants)
        space = stream.empty((blocks, job.space()), np.float64)
        on_card = stream.empty((SUMS, cells), np.float64)
        sizes = np.int64(job.largest()), np.int64(cells), np.int64(rows), np.int64(job.space())
        stream.launch("ga::recurse_fourier", blocks * block, *tables, on_card, *sizes, space, block=block)
        yield 0.0
        sums: Floats = on_card.get()
        return sums

    def check(self, backend: Backend, job: FourierJob) -> None:
        self_check.check_fourier_recursion(backend)


def _conditioning_load(job: ConditioningJob, result_numbers: int, work_factor: int = 1) -> Load:
    row_work = counts_of(job.work()) * work_factor
    return warp_load(
        job,
        row_work,
        8 * result_numbers,
        units=len(job.strikes),
        card_factor=2.6,
        longest=float((row_work / counts_of(job.row_cells)).max()),
        suits_card=bool(job.counts.max() <= CARD_MOST_TERMS),
    )


def _conditioning_launches(
    stream: Stream, kernel: str, job: ConditioningJob, results: list[Any], mode: np.integer, speed: Speed
) -> Launches[None]:
    """A warp takes a span of cells. Their cost is only roughly known, so it stops when its time is up."""
    cells = len(job.strikes)
    room = job.space()
    # More warps than the card needs would lengthen a launch whose cells are all hard.
    enough_warps = max(math.ceil(speed.ample_threads / WARP), 2 * stream.card.processors)
    warps = stream.teams_for(min(cells, enough_warps), room)
    edges = np.arange(warps + 1) * cells // warps
    given_rules = edges if job.rules is None else job.rules  # CuPy does not pass None as a null pointer
    tables = stream.upload(job.amounts, job.counts, job.covariances, job.groups, job.row_cells)
    tables += stream.upload(job.strikes, job.vols, job.aims, given_rules, gauss_rules())
    starts, ends = stream.upload(edges[:-1], edges[1:])
    space = stream.empty((warps, room), np.float64)
    shape = np.array([*job.amounts.shape, job.vols.shape[1]], np.int64)
    warp_speed = min(speed.card / warps, speed.thread * WARP)
    most_work = np.float64(LAUNCH_SECONDS * warp_speed / _TERM_AT_NODE_WORK)
    arguments = *tables, *results, *shape, mode, most_work, starts, ends, np.int64(room), space

    cells_left = cells
    while cells_left:
        stream.launch(kernel, warps * WARP, *arguments, block=WARP)
        yield 1 - cells_left / cells
        cells_before = cells_left
        cells_left = int((edges[1:] - starts.get()).sum())
        if not 0 <= cells_left < cells_before:
            raise stream.card.guard.lose("a kernel did not run")


class Conditioning(CardKernel[ConditioningJob, Conditioned]):
    """A warp takes a span of cells."""

    def load(self, job: ConditioningJob) -> Load:
        return _conditioning_load(job, (2 + RULE_SIZE) * len(job.strikes))

    def halves(self, job: ConditioningJob) -> Halves[ConditioningJob, Conditioned]:
        return Halves(padded_halves(job), Conditioned.join)

    def launches(self, stream: Stream, job: ConditioningJob, rates: Rates) -> Launches[Conditioned]:
        cells = len(job.strikes)
        results = [stream.empty((cells,), np.float64) for _ in range(2)]
        results.append(stream.empty((cells, RULE_SIZE), np.int64))
        repeats, speed = np.int32(job.rules is not None), rates.speed(self.load(job))
        yield from _conditioning_launches(stream, "ga::condition", job, results, repeats, speed)
        return Conditioned(*(field.get() for field in results))

    def check(self, backend: Backend, job: ConditioningJob) -> None:
        self_check.check_conditioning(backend)


class ConditioningGradient(CardKernel[ConditioningJob, Floats]):
    """Likewise."""

    def load(self, job: ConditioningJob) -> Load:
        return _conditioning_load(job, int(np.prod(job.gradient_shape)), _GRADIENT_WORK)

    def halves(self, job: ConditioningJob) -> Halves[ConditioningJob, Floats]:
        return Halves(padded_halves(job), np.concatenate)

    def launches(self, stream: Stream, job: ConditioningJob, rates: Rates) -> Launches[Floats]:
        on_card = stream.empty(job.gradient_shape, np.float64)
        line_length, speed = np.int64(job.gradient_shape[1]), rates.speed(self.load(job))
        yield from _conditioning_launches(
            stream, "ga::condition_gradient", job, [on_card], line_length, speed
        )
        gradients: Floats = on_card.get()
        return gradients

    def check(self, backend: Backend, job: ConditioningJob) -> None:
        self_check.check_conditioning_gradient(backend)


class MappedConditioning(CardKernel[MappedJob, Floats]):
    """A warp takes a row at one point."""

    def load(self, job: MappedJob) -> Load:
        return warp_load(
            job,
            counts_of(job.work()),
            8 * int(np.prod(job.shape)),
            units=len(job.counts),
            card_factor=1.9,
            suits_card=bool(job.counts.max() <= CARD_MOST_TERMS),
        )

    def halves(self, job: MappedJob) -> Halves[MappedJob, Floats]:
        return Halves(padded_halves(job), partial(np.concatenate, axis=job.cell_axis))

    def launches(self, stream: Stream, job: MappedJob, rates: Rates) -> Launches[Floats]:
        rows, points, width = job.centres.shape
        room = job.space()
        warps = stream.teams_for(rows * points, room)
        tables = stream.upload(*job.tables())
        on_card = stream.empty(job.shape, np.float64)
        space = stream.empty((warps, room), np.float64)
        shape = np.array([rows, width, points], np.int64)
        knots = np.float64(job.first_knot), np.float64(job.knot_gap)
        units = np.int64(0), np.int64(rows * points)
        arguments = *tables, on_card, *shape, *knots, *units, np.int64(room), space
        if job.row_maps is None:
            stream.launch("ga::condition_mapped", warps * WARP, *arguments, block=WARP)
        else:
            row_maps = *stream.upload(job.row_maps), np.int64(job.row_maps.shape[1])
            stream.launch("ga::mapped_gradient", warps * WARP, *arguments, *row_maps, block=WARP)
        yield 0.0
        results: Floats = on_card.get()
        return results

    def variant(self, job: MappedJob) -> Hashable:
        return job.row_maps is None

    def check(self, backend: Backend, job: MappedJob) -> None:
        if job.row_maps is None:
            self_check.check_mapped_conditioning(backend)
        else:
            self_check.check_mapped_gradient(backend)


CARD_KERNELS: dict[str, CardKernel[Any, Any]] = {
    "random_words": RandomWords(),
    "simulate": Simulation(),
    "observe": Observation(),
    "differentiate": Differentiation(),
    "invert": Inversion(),
    "invert_gradient": InversionGradient(),
    "convolve": Recursion(),
    "recurse_fourier": FourierRecursion(),
    "condition": Conditioning(),
    "condition_gradient": ConditioningGradient(),
    "condition_mapped": MappedConditioning(),
}
"""By the method of `Backend` that each serves."""
