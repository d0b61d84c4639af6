"""What a job asks of a card or of the processor, how fast each is, and so how long the job will take.

Work is counted in float32 Black steps: a job has as much as one core could do of those in the same time.
"""

from dataclasses import dataclass, replace

LAUNCH_SECONDS = 0.05
"""A launch cannot be interrupted, so a job is cut into launches of about this long."""

_LEAST_THREAD_WORK = 1e6  # a smaller share does not get a processor's thread of its own


@dataclass(frozen=True, slots=True, kw_only=True)
class Load:
    """The cost of a job. It is made of units, such as rows, which do not depend on each other.

    Attributes:
        work: Of the whole job.
        units: How many pieces it can be cut into.
        longest: The work of the largest unit.
        threads: Of a card, which share one unit.
        float64: Whether the arithmetic is in double precision.
        copied_bytes: To the card and back.
        card_factor: How many times slower a card is at this work than at Black steps of the same precision.
            `benchmarks/card_estimates.py` gives it, from executed instructions.
        suits_card: If not, the job stays on the processor.
    """

    work: float
    units: int
    longest: float
    threads: int
    float64: bool
    copied_bytes: int
    card_factor: float = 1.0
    suits_card: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class Speed:
    """Work a second in one precision: of a full card, and of one thread that has the card to itself."""

    card: float
    thread: float

    @property
    def ample_threads(self) -> float:
        """Twice as many as would just keep the card busy."""
        return 2 * self.card / self.thread


@dataclass(frozen=True, slots=True, kw_only=True)
class Rates:
    """Of one machine.

    Attributes:
        card: Its description, or nothing if these rates were not measured.
        processors: The card's multiprocessors. A unit runs on one.
        start_seconds: To import CuPy and open the card.
        job_seconds: For the calls, copies and launch of the smallest job.
        core: Work a second on one thread of the processor.
    """

    card: str
    processors: int
    start_seconds: float
    job_seconds: float
    bytes_per_second: float
    float32: Speed
    float64: Speed
    core: float

    def speed(self, load: Load) -> Speed:
        """Of the card, at this job's kind of work."""
        speed = self.float64 if load.float64 else self.float32
        return Speed(card=speed.card / load.card_factor, thread=speed.thread / load.card_factor)

    def unit_seconds(self, load: Load) -> float:
        """For the largest unit, however idle the rest of the card is."""
        speed = self.speed(load)
        return load.longest / min(load.threads * speed.thread, speed.card / self.processors)

    def launch_work(self, load: Load) -> float:
        """Of one launch. No launch can be shorter than its largest unit."""
        return max(LAUNCH_SECONDS, self.unit_seconds(load)) * self.speed(load).card

    def card_seconds(self, load: Load) -> float:
        """For the whole job, on a card that has started."""
        computing = max(load.work / self.speed(load).card, self.unit_seconds(load))
        return self.job_seconds + load.copied_bytes / self.bytes_per_second + computing

    def processor_seconds(self, load: Load, threads: int) -> float:
        """For the whole job, on as many of these threads as it can use."""
        usable = min(threads, load.units, max(load.work / _LEAST_THREAD_WORK, 1))
        return load.work / (usable * self.core)


# Until a card has been measured: estimates for a small one with slow float64, and nothing compiled yet.
ASSUMED_RATES = Rates(
    card="",
    processors=58,
    start_seconds=5.0,
    job_seconds=3e-4,
    bytes_per_second=4e9,
    float32=Speed(card=2e11, thread=2e7),
    float64=Speed(card=8e9, thread=4e6),
    core=1e9,
)


def assumed_rates(processors: int) -> Rates:
    """Of such a card with this many multiprocessors."""
    scale = processors / ASSUMED_RATES.processors
    float32 = replace(ASSUMED_RATES.float32, card=scale * ASSUMED_RATES.float32.card)
    float64 = replace(ASSUMED_RATES.float64, card=scale * ASSUMED_RATES.float64.card)
    return replace(ASSUMED_RATES, processors=processors, float32=float32, float64=float64)
