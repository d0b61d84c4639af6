"""Underlyings whose whole curve follows one multiplier X that is no function of a Gaussian driver."""

import numpy as np

from gpu_asian.backends.reference.basket_paths import leg_step
from gpu_asian.backends.reference.general_paths import draws_after, jumps_of
from gpu_asian.backends.reference.noise import Noise
from gpu_asian.backends.reference.steppers import steps_of
from gpu_asian.backends.stretches import stretch_type
from gpu_asian.base.arrays import Floats
from gpu_asian.base.pauses import pause
from gpu_asian.contracts.average import Average
from gpu_asian.dynamics.paths import path_law
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.paths.tables import path_tables
from gpu_asian.methods.simulation.path_tables import affine_steps, step_edges
from gpu_asian.models.square_root import AffineSpot
from gpu_asian.plan.compiling import compile_plan
from gpu_asian.plan.positions import Position
from gpu_asian.pricing.resolved import Resolved

_STEPPING_ERROR = 1e-4  # of the forward
_CORRELATED_BIAS = 1e-3  # of X's deviation, for steps that match two moments of the model's


def _numbers(samples: range) -> np.ndarray[tuple[int], np.dtype[np.uint64]]:
    return np.arange(samples.start, samples.stop, dtype=np.uint64)


class OwnSteps:
    """One that is independent of the others, on the stepper that its path-dependent trades are priced on.

    Attributes:
        times: Those at which X is given.
        bias: What the steps may add to an option, as a share of the forward.
    """

    def __init__(self, quotes: Quotes, name: str, times: Floats) -> None:
        self.times = times
        position = Position((name,), (1.0,), (Average.model_construct(times=tuple(times.tolist())),))
        only_row = np.zeros(1, dtype=np.int64)
        resolved = Resolved.of(compile_plan(quotes.market, [position], only_row).sections[0], quotes)
        if resolved.law.faults:
            raise resolved.law.faults[0]
        law = path_law(resolved.fixings, quotes, resolved.law, only_row)
        self._tables = path_tables(law, _STEPPING_ERROR) if len(law.ahead) else None
        self.bias = self._tables.bias if self._tables else 0.0
        self.step_count = len(self._tables.fixings) if self._tables else 0

    def levels(self, samples: range, seed: int, *, sobol: bool) -> Floats:
        """(times, states, paths) X, and then what else the model remembers."""
        tables = self._tables
        if tables is None:
            return np.ones((len(self.times), 1, 2 * len(samples)))
        components = tables.layout.components
        noise = Noise(_numbers(samples), seed, components if sobol else components[:0])
        ends = set(tables.ends.tolist())
        recorded = []
        for number, step in enumerate(steps_of(tables.stepper, tables.steps, self.step_count, noise)):
            pause()
            if number in ends:
                states = step.states
                if states.shape[1] == 1:
                    states = np.concatenate([states, -states], axis=1)
                recorded.append(np.concatenate([step.levels[None], states]).reshape(-1, 2 * len(samples)))
        still = np.zeros_like(recorded[0])  # before the model has any variance
        still[0] = 1.0
        return np.array([still] * (len(self.times) - len(recorded)) + recorded)


class CorrelatedSteps:
    """A square-root price on short steps of its Brownian driver. The attributes are as in `OwnSteps`."""

    def __init__(self, spot: AffineSpot, times: Floats) -> None:
        clock = spot.clock(times)
        edges = step_edges(times, np.diff(clock, prepend=0.0), spot).edges
        steps = affine_steps(spot, edges)
        self.times = edges[1:]
        self.step_count = len(self.times)
        self.bias = _CORRELATED_BIAS * float(np.sqrt(clock * spot.remembered(times)).max())
        self._stretches = np.zeros(len(self.times), stretch_type(np.float64))
        self._stretches["root_scale"] = np.sqrt(steps.c)
        self._stretches["growth"] = steps.growth - 1
        self._stretches["inflow"] = np.transpose(steps.inflow())

    def levels(self, samples: range, seed: int, drivers: Floats) -> Floats:
        """From (times, paths) drivers."""
        lengths = np.diff(self.times, prepend=0.0)
        half_normals = np.diff(drivers, axis=0, prepend=0.0) / np.sqrt(2 * lengths)[:, None]
        noise = Noise(_numbers(samples), seed, np.empty(0))
        levels = np.empty((len(self.times), 2, len(samples)))
        level = np.ones((2, len(samples)))
        for number, stretch in enumerate(self._stretches):
            pause()
            jumps = jumps_of(stretch["inflow"], draws_after(noise, 2 * number))
            level = leg_step(level, half_normals[number].reshape(2, -1), stretch) + jumps
            levels[number] = level
        return levels.reshape(len(self.times), 1, -1)


def forgotten(spot: AffineSpot, stop: float, times: Floats) -> Floats:
    """The share of X - 1 at the stop that mean reversion undoes, in the mean, by each later time."""
    if spot.beta is None:
        return np.zeros(len(times))
    kept = np.exp(-spot.beta * (times - stop)) * spot.forward(np.array([stop])) / spot.forward(times)
    shares: Floats = 1 - kept
    return shares
