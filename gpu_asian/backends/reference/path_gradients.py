"""The gradient of each period's payment, as kernels/path_gradients.h finds it."""

from typing import Any

import numpy as np

from gpu_asian.backends.interface import REPLICATES, Progress
from gpu_asian.backends.path_gradients import BINS, SLOPE_UNIT, GradientJob, GroupTally, OwnTally
from gpu_asian.backends.reference.noise import Noise
from gpu_asian.backends.reference.philox import Reals
from gpu_asian.backends.reference.steppers import steps_of
from gpu_asian.backends.stretches import LOGNORMAL_FORM, MAPPED_FORM
from gpu_asian.base.arrays import Ints
from gpu_asian.base.pauses import pause

_MOST_SAMPLES = 8192
_MOST_SCRATCH = 2**22  # numbers
_LARGEST_SLOPE = 2.0**10
_MIRROR = np.array([[1], [-1]], np.float32)


class _Chunk:
    """Some samples. Arrays of paths are (2, samples), and it adds to `totals`."""

    def __init__(self, job: GradientJob, first: int, last: int, totals: Ints) -> None:
        self._job, self._totals = job, totals
        samples = np.arange(first, last, dtype=np.uint64)
        self._noise = Noise(samples, job.seed, job.components)
        self._replicates = (samples % REPLICATES).astype(np.int64)
        self._turns = ((samples // REPLICATES * 0x9E3779B9 & 0xFFFFFFFF) >> 8) * 2.0**-24
        real = job.steps.dtype
        self._twin_weights = np.array([[1], [job.antithetic]], real)
        self._levels = np.zeros((len(job.fixings), 2, len(samples)), real)
        self._moves = np.zeros((len(job.fixings), len(samples)), real)
        self._sums = np.zeros((len(job.groups), len(GroupTally), 2, len(samples)), real)
        self._mean_drivers = np.zeros((len(job.groups), len(samples)), real)
        self._first_line = 0
        self._unfit = np.zeros(len(samples), dtype=bool)

    def _line_of(self, group: int) -> int:
        return self._first_line + len(OwnTally) + group * self._job.lines_per_group

    def _in_units(self, amounts: Reals) -> Reals:
        fits = abs(amounts) < _LARGEST_SLOPE
        self._unfit |= ~fits.reshape(-1, len(self._unfit)).all(axis=0)
        return np.where(fits, amounts / SLOPE_UNIT, 0)

    def _add(self, line: int, amounts: Reals) -> None:
        self._totals[line] += self._in_units(amounts).astype(np.int64).reshape(-1, REPLICATES).sum(axis=0)

    def _add_to_histogram(self, group: int, lateness: float, driver: Reals, amounts: Reals) -> None:
        units = self._in_units(amounts)
        twins, samples = units.nonzero()
        places = np.clip(_MIRROR[twins, 0] * driver[samples] + (BINS - 1) / 2, 0, BINS - 1.001)
        bins = places.astype(np.int64)
        whole = units[twins, samples]
        upper = whole * (places - bins)
        lines = self._line_of(group) + len(GroupTally) + bins + BINS * (lateness > self._turns[samples])
        slots = lines * REPLICATES + self._replicates[samples]
        np.add.at(self._totals.reshape(-1), slots, (whole - upper).astype(np.int64))
        np.add.at(self._totals.reshape(-1), slots + REPLICATES, upper.astype(np.int64))

    def _parts(self, step: int, by_level: Reals) -> tuple[Reals, Reals]:
        """In the order of `GroupTally`, from a slope by the step's X."""
        member = self._job.members[step]
        by_log = by_level * self._levels[step]
        if self._job.groups["form"][int(member["group"])] == LOGNORMAL_FORM:
            return by_log, by_log * (_MIRROR * self._moves[step] - member["centre"])
        return by_log, by_level

    def _add_parts(self, group: int, parts: Any, lateness: float, driver: Reals) -> None:
        by_log, second = parts
        self._add(self._line_of(group) + GroupTally.BY_LOG_LEVEL, by_log.sum(axis=0))
        if self._job.groups["form"][group] == MAPPED_FORM:
            self._add_to_histogram(group, lateness, driver, second)
        else:
            self._add(self._line_of(group) + GroupTally.BY_SECOND, second.sum(axis=0))

    def _add_step(self, step: int, by_level: Reals) -> None:
        member = self._job.members[step]
        driver = member["bins_per_move"] * self._moves[step]
        self._add_parts(int(member["group"]), self._parts(step, by_level), member["lateness"], driver)

    def _add_day(self, last: int, by_price: Reals) -> None:
        fixings = self._job.fixings
        first = int(self._job.members["day_start"][last])
        converts = bool(fixings["sets_rate"][first])
        rate = self._levels[first] if converts else 1
        steps = first + fixings["share"][first : last + 1].nonzero()[0]
        for step in steps.tolist():
            self._add_step(step, fixings["share"][step] * by_price * rate)
        if converts:
            self._add_step(first, by_price * np.tensordot(fixings["share"][steps], self._levels[steps], 1))

    def _add_days(self, lasts: Ints, by_price: Reals) -> None:
        for last in np.unique(lasts[(by_price != 0) & (lasts >= 0)]).tolist():
            pause()
            self._add_day(last, np.where(lasts == last, by_price, 0))

    def _remember(self, step: int, by_level: Reals) -> None:
        member = self._job.members[step]
        group = int(member["group"])
        for sums, part in zip(self._sums[group], self._parts(step, by_level), strict=True):
            sums += part
        self._mean_drivers[group] += member["mean_share"] * self._moves[step]

    def _close(self, period: int, by_sums: list[Reals], by_memory: Reals) -> None:
        """`by_sums` has this period's slope by each one's average, up to its own."""
        groups = self._job.groups
        last_group = int(groups["period"].searchsorted(period, "right"))
        for group, own in enumerate(groups[:last_group]):
            pause()
            by_sum = by_sums[int(own["period"])]
            if by_sum.any():
                self._add_parts(group, by_sum * self._sums[group], own["lateness"], self._mean_drivers[group])
        self._add(self._first_line + OwnTally.BY_FIRST_SUM, by_sums[0].sum(axis=0))
        self._add(self._first_line + OwnTally.BY_MEMORY, by_memory.sum(axis=0))
        self._totals[self._first_line + OwnTally.UNFIT] += self._unfit.reshape(-1, REPLICATES).sum(axis=0)
        self._first_line = self._line_of(last_group)

    def run(self) -> None:
        """Follows the paths in the order of time."""
        job, twin_weights = self._job, self._twin_weights
        slopes = job.slopes(job.terms)
        zeros = np.zeros_like(self._levels[0])
        sums, prices, by_remembered = zeros, zeros, zeros
        rates, mean_rates = zeros + 1, zeros + 1
        rate_step = None
        remembered_days = np.full(zeros.shape, -1)
        carried: list[Any] = []
        steps = steps_of(job.stepper, job.steps, len(job.fixings), self._noise)
        for step, (fixing, (levels, _, move)) in enumerate(zip(job.fixings, steps, strict=True)):
            pause()
            if job.members["group"][step] < 0:
                continue
            self._levels[step], self._moves[step] = levels, move
            if fixing["sets_rate"]:
                rate_step, rates = step, self._levels[step]
                continue
            weight = fixing["weight"] + fixing["rate_weight"]
            if not slopes.pays_days:
                self._remember(step, weight * rates)
                if rate_step is not None:
                    self._remember(rate_step, weight * levels)
            moves = levels * rates - 1
            mean_rates = mean_rates + fixing["rate_weight"] * moves
            sums = sums + fixing["weight"] * moves
            prices = prices + fixing["share"] * moves
            if fixing["day_weight"] and slopes.watches_days:
                day = slopes.fix(prices + fixing["day_price"], float(fixing["day_weight"]))
                prices = zeros
                if slopes.pays_days:
                    self._add_day(step, twin_weights * day.by_price)
                    self._add_days(remembered_days, day.remembered * by_remembered)
                    by_remembered = (1 - day.remembered) * by_remembered + twin_weights * day.by_memory
                remembered_days = np.where(day.remembered, step, remembered_days)
            if not fixing["closes"]:
                continue

            period = len(carried)
            whole = sums + fixing["period_sum"]
            closing = slopes.close(whole * mean_rates)
            for group in (job.groups["period"] == period).nonzero()[0].tolist():
                self._sums[group] *= whole if job.groups["averages_rates"][group] else mean_rates
            by_memory = zeros + twin_weights * closing.by_memory
            self._add_days(remembered_days, by_remembered + by_memory)
            by_sums = [by_memory * earlier for earlier in carried]
            self._close(period, [*by_sums, zeros + twin_weights * closing.by_average], by_memory)
            carried = [*(earlier * closing.kept for earlier in carried), closing.carried]
            sums, by_remembered, mean_rates = zeros, zeros, zeros + 1


def differentiate(job: GradientJob, progress: Progress) -> Ints:
    """As `Backend.differentiate`, in bounded chunks."""
    totals = np.zeros((job.lines, REPLICATES), dtype=np.int64)
    size = min(max(_MOST_SCRATCH // (job.scratch_lines * REPLICATES), 1) * REPLICATES, _MOST_SAMPLES)
    with np.errstate(over="ignore", invalid="ignore"):  # the totals count what overflows
        for first in range(job.first, job.last, size):
            last = min(first + size, job.last)
            _Chunk(job, first, last, totals).run()
            progress((last - job.first) / (job.last - job.first))
    return totals
