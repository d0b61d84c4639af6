"""The methods of `Backend`, for those that treat every kind of job alike."""

from abc import ABC, abstractmethod
from typing import Any, cast

from gpu_asian.backends.card_kernels import WordsJob
from gpu_asian.backends.fourier import FourierJob
from gpu_asian.backends.interface import (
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
from gpu_asian.base.arrays import Floats, Ints


class Dispatcher(ABC):
    """Hands each job to `run`, with its key in `CARD_KERNELS`."""

    @abstractmethod
    def run(self, method: str, job: Any, progress: Progress) -> Any:
        """The result of that method of `Backend`."""

    def random_words(self, counters: Words, key: int) -> Words:
        return cast(Words, self.run("random_words", WordsJob(counters, key), no_progress))

    def simulate(self, job: PathJob, progress: Progress = no_progress) -> Ints:
        return cast(Ints, self.run("simulate", job, progress))

    def observe(self, job: ObservedJob, progress: Progress = no_progress) -> Ints:
        return cast(Ints, self.run("observe", job, progress))

    def differentiate(self, job: GradientJob, progress: Progress = no_progress) -> Ints:
        return cast(Ints, self.run("differentiate", job, progress))

    def invert(self, job: InversionJob, progress: Progress = no_progress) -> Floats:
        return cast(Floats, self.run("invert", job, progress))

    def invert_gradient(self, job: InversionGradientJob, progress: Progress = no_progress) -> Floats:
        return cast(Floats, self.run("invert_gradient", job, progress))

    def convolve(self, job: LatticeJob, progress: Progress = no_progress) -> Floats:
        return cast(Floats, self.run("convolve", job, progress))

    def recurse_fourier(self, job: FourierJob, progress: Progress = no_progress) -> Floats:
        return cast(Floats, self.run("recurse_fourier", job, progress))

    def condition(self, job: ConditioningJob, progress: Progress = no_progress) -> Conditioned:
        return cast(Conditioned, self.run("condition", job, progress))

    def condition_gradient(self, job: ConditioningJob, progress: Progress = no_progress) -> Floats:
        return cast(Floats, self.run("condition_gradient", job, progress))

    def condition_mapped(self, job: MappedJob, progress: Progress = no_progress) -> Floats:
        return cast(Floats, self.run("condition_mapped", job, progress))
