"""Moves the tracks' Gaussian drivers exactly, from one stop to the next, with the fixings between them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpu_asian.backends.interface import COMPONENTS
from gpu_asian.backends.reference.noise import Noise
from gpu_asian.base.arrays import Flags, Floats, Ints, places_of
from gpu_asian.base.budgets import Cost, charge
from gpu_asian.base.pauses import pause
from gpu_asian.errors import InputError
from gpu_asian.risk.exposure.scenarios.tracks import Tracks

_FIXINGS_AT_ONCE = 96
_ROUNDING = 1e-11  # of a variance, or of the largest eigenvalue
_ONE_FACTOR = 1e-9
_LEAST_FACTOR = 1e-5  # of the largest one's variance
_MOST_FACTORS = 3
NOTED_MISS, _MOST_MISS = 0.02, 0.25  # of the variance of a spread
_LEAST_SPREAD = 0.01
_ENTRY_WORK = 100.0  # nanoseconds, for one covariance


class Factors(NamedTuple):
    """The principal components of one underlying's live tracks at a stop, each with a variance of 1.

    Attributes:
        weights: (factors, tracks) on the drivers.
        loadings: (tracks,) of the drivers on the first, if they all follow that alone.
    """

    tracks: Ints
    weights: Floats
    loadings: Floats | None


class Step(NamedTuple):
    """To one stop.

    Attributes:
        fixings: Those that it passes.
        live: The tracks that have a fixing after it.
        loadings: (fixings + live, normals) of their moves since the stop before.
        variances: (tracks,) at the stop, of those that are live.
        factors: By owner.
    """

    time: float
    fixings: Ints
    live: Ints
    loadings: Floats
    first_normal: int
    variances: Floats
    factors: dict[int, Factors]

    @property
    def normals(self) -> slice:
        """Those that it takes."""
        return slice(self.first_normal, self.first_normal + self.loadings.shape[1])


def _correlations(covariance: Floats, totals: Floats) -> tuple[Floats, Floats]:
    """With the deviations. A variance that is only the rounding of its total is none."""
    variances = covariance.diagonal()
    deviations = np.sqrt(np.where(variances > _ROUNDING * totals, variances, 0.0))
    divisors = np.where(deviations > 0, deviations, np.inf)
    return covariance / np.outer(divisors, divisors), deviations


def _tilts(count: int) -> Floats:
    """Scales that part equal eigenvalues, as two like curves have, whose vectors rounding would choose."""
    return 1 + 0.1 * np.sqrt(np.arange(count) / max(count, 1))


def _principal(correlations: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues above zero, largest first, and their vectors, with signs that rounding cannot turn."""
    strengths, directions = np.linalg.eigh(correlations)
    kept = places_of(strengths > _ROUNDING * strengths.max(initial=1.0))[::-1]
    directions = directions[:, kept]
    leanings = np.sqrt(np.arange(1.0, len(directions) + 1)) @ directions
    return strengths[kept], directions * np.where(leanings < 0, -1.0, 1.0)


def _root(correlations: Floats) -> Floats:
    tilts = _tilts(len(correlations))
    strengths, directions = _principal(correlations * np.outer(tilts, tilts))
    root: Floats = directions * np.sqrt(strengths) / tilts[:, None]
    return root


def _loadings(correlations: Floats, owners: Ints) -> tuple[Floats, float]:
    """A root of the matrix, and the largest share by which it misses the variance of a spread of two moves.

    One correlation cannot hold between every pair of two curves' contracts, if each curve has several
    factors. Each curve then keeps its own law, turned as near as it can be to the nearest valid matrix.
    """
    loadings = _root(correlations)
    if abs(loadings @ loadings.T - correlations).max(initial=0.0) < 1e-7:
        return loadings, 0.0
    for owner in np.unique(owners).tolist():
        own = places_of(owners == owner)
        own_root = _root(correlations[np.ix_(own, own)])
        left, _, right = np.linalg.svd(own_root.T @ loadings[own], full_matrices=False)
        loadings[own] = own_root @ left @ right
    misses = abs(loadings @ loadings.T - correlations) / np.maximum(1 - abs(correlations), _LEAST_SPREAD)
    return loadings, float(misses.max())


def _factors(tracks: Ints, covariance: Floats) -> Factors:
    correlations, deviations = _correlations(covariance, covariance.diagonal())
    tilts = _tilts(len(tracks))
    strengths, directions = _principal(correlations * np.outer(tilts, tilts))
    if not strengths.size:
        return Factors(tracks, np.zeros((1, len(tracks))), deviations)
    directions = directions * tilts[:, None]
    kept = places_of(strengths > _LEAST_FACTOR * strengths[0])[:_MOST_FACTORS]
    weights = (directions[:, kept] / np.sqrt(strengths[kept])).T / np.where(
        deviations > 0, deviations, np.inf
    )
    one_factor = strengths[1:].sum() < _ONE_FACTOR * strengths[0]
    return Factors(tracks, weights, covariance @ weights[0] if one_factor else None)


class GaussianWalk:
    """From each fixing's track and time, in the order of time.

    Attributes:
        steps: To each of the stops asked for, and to others that keep the matrices small.
        variances: (fixings,) of their drivers.
        miss: The largest of any step, as `_loadings` gives it.
        fades: Whether any step needed `Tracks.fading`.
    """

    def __init__(self, tracks: Tracks, fixing_tracks: Ints, times: Floats, stops: Floats) -> None:
        self._tracks = tracks
        self._fixing_tracks = fixing_tracks
        has_driver: Flags = np.array([x is not None for x in tracks.drivers], dtype=bool)[tracks.owners]
        driven = places_of(has_driver[fixing_tracks])
        last_times = np.zeros(len(tracks))
        np.maximum.at(last_times, fixing_tracks[driven], times[driven])
        stride = max(_FIXINGS_AT_ONCE, len(tracks) // 2)
        stops = np.unique(np.concatenate([stops, times[driven][stride::stride], times[-1:]]))
        width = float(min(stride, len(driven)) + len(tracks))
        kept_bytes = 8.0 * len(stops) * width * min(width, 4 * stride)
        charge(Cost(len(stops) * width**2 * (width / 2 + _ENTRY_WORK), 100 * width**2), kept_bytes)
        step_of_fixing = stops.searchsorted(times[driven])

        self.steps: list[Step] = []
        self.variances = np.zeros(len(times))
        self.miss = 0.0
        self.fades = False
        self.normal_count = 0
        before = np.zeros((len(tracks), len(tracks)))
        for number, stop in enumerate(stops.tolist()):
            pause()
            fixings = driven[step_of_fixing == number]
            live = places_of(last_times > stop)
            moved = np.append(fixing_tracks[fixings], live)
            moments = np.append(times[fixings], np.full(len(live), stop))
            covariance = tracks.covariance(moved, moments)
            self.variances[fixings] = covariance.diagonal()[: len(fixings)]
            loadings = self._moves(moved, moments, covariance, before[np.ix_(moved, moved)])
            before[np.ix_(live, live)] = covariance[len(fixings) :, len(fixings) :]
            factors = {}
            for owner in filter(tracks.is_gaussian, np.unique(tracks.owners[live]).tolist()):
                own = live[tracks.owners[live] == owner]
                factors[owner] = _factors(own, before[np.ix_(own, own)])
            variances = before.diagonal().copy()
            self.steps.append(Step(stop, fixings, live, loadings, self.normal_count, variances, factors))
            self.normal_count += loadings.shape[1]
        self._components = self._leading_directions()

    def _moves(self, tracks: Ints, times: Floats, covariance: Floats, before: Floats) -> Floats:
        """The loadings of these tracks' moves, from the last step to these times."""
        owners = self._tracks.owners[tracks]
        correlations, deviations = _correlations(covariance - before, covariance.diagonal())
        loadings, miss = _loadings(correlations, owners)
        if miss > NOTED_MISS:
            fading = self._tracks.fading(tracks, times, self.steps[-1].time if self.steps else 0.0)
            self.fades |= bool(fading.min() < 1)
            loadings, miss = _loadings(correlations * fading, owners)
        self.miss = max(self.miss, miss)
        if miss > _MOST_MISS:
            names = ", ".join(self._tracks.names)
            problem = f"those among {names} are higher than that between their own contracts allows"
            cure = "Lower them, or give the underlyings models whose contracts move apart alike."
            raise InputError("market.correlations", problem, cure, "invalid_correlation")
        return deviations[:, None] * loadings

    def _leading_directions(self) -> Floats:
        """(normals, COMPONENTS) those that move the curves most. They take Sobol points."""
        components = np.zeros((-(-self.normal_count // 4) * 4, COMPONENTS))
        on_normals = np.zeros((len(self._tracks), self.normal_count))
        moves = []
        for step in self.steps:
            on_normals[step.live, step.normals] = step.loadings[len(step.fixings) :]
            for tracks, weights, _ in step.factors.values():
                moves += list(weights @ on_normals[tracks] / 3.0 ** np.arange(len(weights))[:, None])
        if moves and self.normal_count:
            sensitivities = np.array(moves) * _tilts(len(moves))[:, None]
            strengths, mixtures = _principal(sensitivities @ sensitivities.T)
            kept = places_of(strengths > _LEAST_FACTOR * strengths.max(initial=0.0))[:COMPONENTS]
            directions = sensitivities.T @ mixtures[:, kept] / np.sqrt(strengths[kept])
            components[: self.normal_count, : len(kept)] = directions
        return components

    def normals(self, samples: range, seed: int, *, sobol: bool) -> Floats:
        """(normals, samples)"""
        numbers = np.arange(samples.start, samples.stop, dtype=np.uint64)
        noise = Noise(numbers, seed, self._components if sobol else self._components[:0])
        normals = np.empty((len(self._components), len(samples)))
        for block in range(len(normals) // 4):
            normals[4 * block : 4 * block + 4] = noise.normals(block)
        normals *= np.sqrt(2)  # they are drawn with a variance of 1/2
        return normals

    def walk(self, normals: Floats) -> Iterator[tuple[Step, Floats, Floats]]:
        """Each step, with its fixings' drivers and every track's after it. Twins follow the samples."""
        positions = np.zeros((len(self._tracks), 2 * normals.shape[1]))
        for step in self.steps:
            pause()
            moves = step.loadings @ normals[step.normals]
            moves = np.hstack([moves, -moves])
            count = len(step.fixings)
            fixed = positions[self._fixing_tracks[step.fixings]] + moves[:count]
            positions[step.live] += moves[count:]
            yield step, fixed, positions
