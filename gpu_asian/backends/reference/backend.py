"""The NumPy backend's entry points."""

from functools import partial

import numpy as np

from gpu_asian.backends.fourier import FourierJob
from gpu_asian.backends.interface import (
    BackendName,
    Conditioned,
    ConditioningJob,
    InversionJob,
    LatticeJob,
    MappedJob,
    PathJob,
    Progress,
    Words,
    no_progress,
)
from gpu_asian.backends.inversion_gradient import InversionGradientJob
from gpu_asian.backends.observed import ObservedJob
from gpu_asian.backends.path_gradients import GradientJob
from gpu_asian.backends.reference import (
    conditioning,
    fourier,
    inversion,
    inversion_gradient,
    lattice,
    mapped_jobs,
    observed_paths,
    paths,
)
from gpu_asian.backends.reference.philox import philox
from gpu_asian.backends.slices import simulate_in_slices
from gpu_asian.base.arrays import Floats, Ints

_SLICE = 5_000_000


class NumpyBackend:
    """Runs in bounded chunks, on one thread."""

    name: BackendName = "numpy"
    detail = f"NumPy {np.__version__}"

    def random_words(self, counters: Words, key: int) -> Words:
        return np.ascontiguousarray(philox(list(counters.T.astype(np.uint64)), key, len(counters)).T)

    def simulate(self, job: PathJob, progress: Progress = no_progress) -> Ints:
        return simulate_in_slices(
            job, partial(paths.simulate_row, job), slice_work=_SLICE, threads=1, progress=progress
        )

    def observe(self, job: ObservedJob, progress: Progress = no_progress) -> Ints:
        return observed_paths.observe(job, progress)

    def differentiate(self, job: GradientJob, progress: Progress = no_progress) -> Ints:
        from gpu_asian.backends.reference.path_gradients import differentiate  # a price need not wait for it

        return differentiate(job, progress)

    def invert(self, job: InversionJob, progress: Progress = no_progress) -> Floats:
        return inversion.invert(job, progress)

    def invert_gradient(self, job: InversionGradientJob, progress: Progress = no_progress) -> Floats:
        return inversion_gradient.invert_gradient(job, progress)

    def convolve(self, job: LatticeJob, progress: Progress = no_progress) -> Floats:
        return lattice.convolve(job, progress)

    def recurse_fourier(self, job: FourierJob, progress: Progress = no_progress) -> Floats:
        return fourier.recurse_fourier(job, progress)

    def condition(self, job: ConditioningJob, progress: Progress = no_progress) -> Conditioned:
        return conditioning.condition(job, progress)

    def condition_gradient(self, job: ConditioningJob, progress: Progress = no_progress) -> Floats:
        return conditioning.condition_gradient(job, progress)

    def condition_mapped(self, job: MappedJob, progress: Progress = no_progress) -> Floats:
        return mapped_jobs.condition_mapped(job, progress)
