"""The time steps that drive kernels/heston_paths.h, and how far they leave the model.

The scheme is affine, as the model is, so its own transform is known exactly. The distance between the two
transforms says how short the steps must be, before any path is drawn.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpu_asian.base.arrays import Complexes, Floats, Ints, offsets_of
from gpu_asian.base.pauses import pause
from gpu_asian.methods.heston.rows import HestonRow
from gpu_asian.methods.heston.transform import log_transform
from gpu_asian.methods.simulation.components import Components, components_of
from gpu_asian.methods.simulation.path_tables import RowTable

MOST_STEPS = 16_384  # beyond one for each fixing

_STEADY = 1e-12  # a vol_of_vol that moves nothing
_LEAST_PART = 0.1
_TRIAL_STEPS = (32, 128, 256)
_SATURATED = 0.05  # a gauge above this falls only as fast as the step, and below it as the step's square
_FREQUENCIES = 2.0 ** np.arange(-2, 14, 0.5)  # over the deviation


@dataclass(frozen=True, slots=True, kw_only=True)
class Steps:
    """Equal steps between each fixing and the next. Arrays are (fixings,), and named as in `HestonMove`."""

    row: HestonRow
    counts: Ints
    lengths: Floats
    bend: Floats
    inflow: Floats
    outflow: Floats
    base: Floats
    span: Floats
    lean: Floats
    correction: Floats

    @classmethod
    def of(cls, row: HestonRow, counts: Ints) -> Self:
        """This many before each fixing."""
        model, h, own = row.model, row.lengths / counts, 1 - row.model.rho**2
        outflow, bend = -np.expm1(-model.kappa * h / 2), model.vol_of_vol * h / 2
        span = outflow / model.kappa if model.kappa > 1e-100 else h / 2
        # The drift that goes with M is taken at both ends of the noise, where the variances differ by M.
        lean = model.rho * (1 - model.rho * bend / 2)
        return cls(
            row=row,
            counts=counts,
            lengths=h,
            bend=bend,
            inflow=model.theta * outflow,
            outflow=outflow,
            base=own * model.theta * np.maximum(h - 2 * span, 0.0),
            span=own * span,
            lean=lean,
            correction=lean**2 * h / 2 / (1 - lean * bend),
        )

    def _columns(self) -> list[Floats]:
        return [self.bend, self.inflow, self.outflow, self.base, self.span, self.lean, self.correction]

    def log_transform(self, exponents: Complexes) -> Complexes:
        """log E[exp(sum of exponent * log X's move)] on these paths, for (fixings, any) exponents."""
        model = self.row.model
        level, psi = np.zeros((2, exponents.shape[1]), np.complex128)
        intervals = np.transpose([self.counts, self.lengths, *self._columns()])[::-1].tolist()
        for (count, h, bend, inflow, outflow, base, span, lean, correction), s in zip(
            intervals, exponents[::-1], strict=True
        ):
            source = s * (s - 1) / 2
            own, leaning, corrected = span * source, lean * s, correction * s
            for _ in range(int(count)):
                pause()
                after = (1 - outflow) * psi + own
                m = model.vol_of_vol * after + leaning
                before = after + h / 2 * m * m / (1 - bend * m) - corrected
                level += inflow * (psi + before)
                psi = (1 - outflow) * before + own
            level += count * base * source
        logs: Complexes = level + model.v0 * psi
        return logs

    def table(self, components: Components) -> RowTable:
        """The kernel's lines."""
        row, model, ends = self.row, self.row.model, offsets_of(self.counts)[1:] - 1
        count, sigma = int(ends[-1]) + 1, model.vol_of_vol
        moves = np.zeros((count + count % 2, 12))
        moves[:count, :8] = np.transpose([np.sqrt(2 * self.lengths), *self._columns()]).repeat(
            self.counts, axis=0
        )
        moves[ends, 8:11] = np.transpose([row.shares, row.amounts, row.powers])
        start = [row.gain, model.v0, sigma, 1 / sigma] if sigma > _STEADY else [row.gain, model.v0, 0, 0]
        return RowTable(np.vstack([start, moves.reshape(-1, 4)]), components, row.deviation**2)

    def components(self) -> Components:
        """Sobol points go where they would if the variance kept to its mean."""
        row, rho = self.row, self.row.model.rho
        deviations = np.sqrt(row.variances / self.counts).repeat(self.counts)
        loads = np.array([rho, np.sqrt(1 - rho**2)])
        gradient = np.outer(deviations * row.loadings.repeat(self.counts), loads).ravel()
        # Every normal moves the variance or the price, so each counts for a little. That also leaves
        # no direction to be settled by rounding, which differs between machines.
        sizes = np.outer(deviations + _LEAST_PART * deviations.max(), np.hypot(loads, _LEAST_PART)).ravel()
        amounts = np.full(len(sizes), _LEAST_PART * abs(row.amounts).sum() / len(sizes))
        amounts[2 * offsets_of(self.counts)[1:] - 1] += abs(row.amounts)
        return components_of(gradient, sizes, amounts, False)


class Gauge:
    """Measures the bias that some steps leave in options on a row's L, as a share of one at the money.

    By Lewis's formula that is at most the transforms' distance, integrated against 1 / u^2. A window that
    starts later also has its own part of L gauged, since that feels the variance at the start far more.
    """

    def __init__(self, row: HestonRow) -> None:
        parts = np.array([row.loadings, np.append(0.0, row.loadings[1:])][: 1 + row.loadings[1:].any()])
        deviations = np.sqrt(np.maximum(parts**2 @ row.variances, 1e-26))
        frequencies = np.append(0.0, _FREQUENCIES) / deviations[:, None]
        # Under the measure of the last price's square root, every moment needed is finite.
        self._exponents = 0.5 + 1j * (parts.T[:, :, None] * frequencies).reshape(len(row.lengths), -1)
        halves = np.full(len(row.lengths), 0.5)
        self._logs = np.array(
            [
                log_transform(row.model, row.lengths, part, halves, 1j * u)
                for part, u in zip(parts, frequencies, strict=True)
            ]
        )

    def __call__(self, steps: Steps) -> float:
        logs = steps.log_transform(self._exponents).reshape(self._logs.shape)
        stepped, exact = (np.exp(each[:, 1:] - each[:, :1]) for each in (logs, self._logs))
        distances, sizes = (each @ (1 / _FREQUENCIES) for each in (abs(stepped - exact), 1 - abs(exact)))
        return float((distances / np.maximum(sizes, 1e-9)).max() + abs(logs - self._logs)[0, 0])


def _even_steps(row: HestonRow, count: float) -> Steps:
    """None longer than the row's time over `count`."""
    counts = np.ceil(row.lengths / float(row.lengths.sum()) * count - 1e-9).clip(1).astype(np.int64)
    return Steps.of(row, counts)


def expected_steps(row: HestonRow, aim: float) -> int:
    """About how many steps `steps_within` will choose, from the gauges of far fewer."""
    gauge = Gauge(row)
    count = float(_TRIAL_STEPS[0])
    for most in _TRIAL_STEPS:
        trial = _even_steps(row, min(count, most))
        measured = float(np.nan_to_num(gauge(trial), nan=1e9))
        shortening = np.sqrt(measured / aim * max(measured / max(_SATURATED, aim), 1.0))
        count = min(shortening * row.lengths.sum() / trial.lengths.max(), MOST_STEPS)
        if measured <= aim:
            break
    return int(_even_steps(row, count).counts.sum())


def steps_within(row: HestonRow, aim: float) -> tuple[Steps, float]:
    """Steps whose gauge is within the aim, if `MOST_STEPS` can be, and that gauge.

    Their length is from a fixed ladder, so that a small change in the market seldom changes the paths.
    """
    gauge, whole = Gauge(row), float(row.lengths.sum())
    rung, last = 0, int(2 * np.log2(MOST_STEPS))
    while True:
        steps = _even_steps(row, 2 ** (rung / 2))
        measured = gauge(steps)
        if measured <= aim or rung == last:
            return steps, measured
        # The gauge falls with the square of the step. Far from the aim it says too little to jump by.
        rung = max(rung, int(2 * np.log2(whole / steps.lengths.max()) + 1e-6))
        rung = min(rung + int(np.clip(np.ceil(np.log2(np.nan_to_num(measured / aim, nan=1e9))), 1, 8)), last)
