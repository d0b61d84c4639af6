"""Values at a horizon as a regression of later cash flows on what is then known.

The fit has paths of its own, in independent folds. Its sums of products are kept, and not the paths.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints
from gpu_asian.base.pauses import pause
from gpu_asian.methods.european import normal_cdf
from gpu_asian.risk.exposure.holdings.interface import (
    FIRST_FOLD,
    FOLDS,
    ROUGHER,
    VALUE,
    Calendar,
    Cells,
    Holding,
)
from gpu_asian.risk.exposure.scenarios.simulation import Paths

# Knots are at the quantiles of these normal scores.
_FINE_SCORES = np.arange(-2.75, 2.8, 0.25)
_COARSE_SCORES = np.array([-1.6, -0.8, 0.0, 0.8, 1.6])
_LEAST_BEYOND_KNOT = 6  # paths of the pilot
_SOFT_LIMIT = 1.5  # deviations, beyond which a variable grows only slowly
_MOST_VARIABLES = 8
_RIDGE = 1e-7
_LEAST_NEWS = 1e-3  # of a variable's deviation, that those before it do not explain


class Stratum(NamedTuple):
    """Paths that share a regression, such as those on which a barrier has been touched.

    Attributes:
        variables: Each is (paths,). The first matters most, and the second next.
        shapes: Each is a function of the state that the value may follow in part.
        controls: Later moves, whose mean is 0 in every state. They take noise out of the fit.
        targets: (sets, paths) the cash flows, less the scene's `known`.
    """

    members: Ints | slice
    variables: Sequence[Floats]
    shapes: Sequence[Floats]
    controls: Sequence[Floats]
    targets: Floats


class Scene(NamedTuple):
    """A holding at one horizon. Its value is (sets, paths) `known`, plus what each stratum's fit gives.

    Attributes:
        sides: (sets,) 1 or -1 if the value cannot have the other sign, and otherwise 0.
    """

    horizon: int
    known: Floats
    strata: Sequence[Stratum] = ()
    sides: Floats | None = None


def sides_of(weights: Floats) -> Floats:
    """`Scene.sides`, for (sets, cells) weights of payoffs that are never negative."""
    return np.where((weights >= 0).all(axis=1), 1.0, np.where((weights <= 0).all(axis=1), -1.0, 0.0))


def _knots(figures: Floats, scores: Floats) -> Floats:
    shares = normal_cdf(scores)
    shares = shares[np.minimum(shares, 1 - shares) * len(figures) >= _LEAST_BEYOND_KNOT]
    knots = np.unique(np.quantile(figures, shares).round(9)) if shares.size else shares
    inside: Floats = knots[(knots > figures.min() + 1e-8) & (knots < figures.max() - 1e-8)]
    return inside


def _hinges(figures: Floats, knots: Floats) -> Floats:
    """(knots, paths) each rises away from the middle, so that a tail's own paths decide it."""
    return np.maximum(np.where(knots < 0, -1.0, 1.0)[:, None] * (figures - knots[:, None]), 0.0)


def _softened(scores: Floats) -> Floats:
    softened: Floats = _SOFT_LIMIT * np.arcsinh(scores / _SOFT_LIMIT)
    return softened


class _Basis:
    """A linear spline of the first variable, and coarser ones times the others. A pilot's paths set it.

    Attributes:
        plain: (regressors,) whether each is also in the rougher basis.
        count: Of the regressors before the controls.
    """

    def __init__(self, stratum: Stratum, *, bends_twice: bool) -> None:
        self._bends_twice = bends_twice
        pilot = np.array(stratum.variables)[:, stratum.members]
        if pilot.shape[1] < 4 * _LEAST_BEYOND_KNOT:
            pilot = np.array(stratum.variables)
        self._centres = pilot.mean(axis=1, keepdims=True)
        self._mixtures = self._independent(pilot - self._centres, abs(pilot).max(axis=1))
        scores = self._mixtures @ (pilot - self._centres)
        self._fine = _knots(scores[0], _FINE_SCORES) if len(scores) else np.empty(0)
        self._coarse = [_knots(_softened(score), _COARSE_SCORES) for score in scores[:2]]
        blocks = self._blocks(stratum._replace(members=slice(1)))
        self.plain = np.concatenate([np.broadcast_to(plain, len(block)) for block, plain in blocks])
        self.count = len(self.plain)

    @staticmethod
    def _independent(moves: Floats, sizes: Floats) -> Floats:
        """(kept, variables) what turns them into scores. One that those before it explain is left out."""
        mixtures: list[Floats] = []
        for number, move in enumerate(moves):
            mixture = np.eye(len(moves))[number]
            unexplained = mixture
            for earlier in mixtures:
                unexplained = unexplained - earlier * ((earlier @ moves) @ move) / len(move)
            news = (unexplained @ moves).std()
            if news > max(_LEAST_NEWS * move.std(), 1e-10 * sizes[number]):
                mixtures.append(unexplained / news)
        return np.array(mixtures[:_MOST_VARIABLES]).reshape(-1, len(moves))

    def _blocks(self, stratum: Stratum) -> list[tuple[Floats, Flags | bool]]:
        variables = np.array([variable[stratum.members] for variable in stratum.variables])
        scores = self._mixtures @ (variables - self._centres)
        ones = np.ones((1, variables.shape[1]))
        if not len(scores):
            return [(ones, True)]
        soft = _softened(scores)
        spline = np.vstack([ones, soft[:1], _hinges(soft[0], self._coarse[0])])
        is_plain = np.append([True, True], np.arange(len(spline) - 2) % 2 == 0)
        blocks: list[tuple[Floats, Flags | bool]] = [
            (np.vstack([ones, scores]), True),
            (_hinges(scores[0], self._fine), np.arange(len(self._fine)) % 2 == 1),
        ]
        for other in soft[1:]:
            blocks += [(spline * other, is_plain), (spline[:2] * other**2, np.array([True, False]))]
        if len(scores) > 1 and self._bends_twice:
            for number, hinge in enumerate(_hinges(soft[1], self._coarse[1])):
                blocks.append((spline * hinge, is_plain & (number % 2 == 0)))
        blocks += [((one * other)[None], True) for one, other in combinations(soft[1:], 2)]
        for shape in stratum.shapes:
            blocks.append((np.vstack([ones, soft]) * shape[stratum.members], True))
        return blocks

    def regressors(self, stratum: Stratum, *, with_controls: bool) -> Floats:
        """(regressors, members)"""
        blocks = [block for block, _ in self._blocks(stratum)]
        if with_controls:
            loadings = blocks[0][:1]
            if len(self._mixtures):
                soft = _softened(blocks[0][1:3])
                loadings = np.vstack([loadings, soft, _hinges(soft[0], self._coarse[0])])
            blocks += [loadings * control[stratum.members] for control in stratum.controls]
        return np.concatenate(blocks)


@dataclass(slots=True)
class _Sums:
    """Of products, for each fold: of the regressors with one another, and with the targets."""

    products: Floats
    moments: Floats

    def add(self, regressors: Floats, targets: Floats, folds: Ints) -> None:
        """Of more paths, in the order of their folds."""
        edges = folds.searchsorted(np.arange(FOLDS + 1)).tolist()
        for fold, (start, end) in enumerate(pairwise(edges)):
            own = regressors[:, start:end]
            self.products[fold] += own @ own.T
            self.moments[fold] += own @ targets[:, start:end].T

    def _solved(self, folds: Ints, kept: Flags) -> Floats:
        products = self.products[folds].sum(axis=0)[np.ix_(kept, kept)]
        sizes = np.sqrt(products.diagonal())
        sizes = np.where(sizes > 0, sizes, np.inf)
        ridge = np.diag(np.append(1e-14, np.full(len(sizes) - 1, _RIDGE)))
        moments = self.moments[folds].sum(axis=0)[kept] / sizes[:, None]
        coefficients = np.zeros(self.moments.shape[1:])
        coefficients[kept] = (
            np.linalg.solve(products / np.outer(sizes, sizes) + ridge, moments) / sizes[:, None]
        )
        return coefficients.T

    def coefficients(self, basis: _Basis) -> Floats:
        """(fits, sets, regressors) on all the paths, on the rougher basis, and without each fold."""
        folds = np.arange(FOLDS)
        every = np.ones(self.moments.shape[1], dtype=bool)
        plain = np.append(basis.plain, every[basis.count :])
        fits = [self._solved(folds, every), self._solved(folds, plain)]
        fits += [self._solved(np.delete(folds, fold), every) for fold in range(FOLDS)]
        return np.array(fits)[:, :, : basis.count].copy()


class Regressed(Holding):
    """A subclass gives `scenes`. Before it can be valued it is piloted, trained, and solved.

    Attributes:
        bends_twice: Whether its value may bend sharply in the second variable, as well as in the first.
    """

    bends_twice = True

    def __init__(self, cells: Cells, calendar: Calendar) -> None:
        super().__init__(cells, calendar)
        self._bases: dict[tuple[int, int], _Basis] = {}
        self._sums: dict[tuple[int, int], _Sums] = {}
        self._coefficients: dict[tuple[int, int], Floats] = {}

    def scenes(self, paths: Paths) -> Iterator[Scene]:
        """For each of its live horizons. Those of one horizon always have the same strata and variables."""
        raise NotImplementedError

    def learn(self, blocks: Callable[[], Iterator[Paths]]) -> None:
        """Whatever `scenes` must know first, from as many of the pilot's blocks as it needs."""

    def pilot(self, paths: Paths) -> None:
        """Sets the bases, and forgets any training that was stopped."""
        self._sums.clear()
        for scene in self.scenes(paths):
            pause()
            for number, stratum in enumerate(scene.strata):
                self._bases[scene.horizon, number] = _Basis(stratum, bends_twice=self.bends_twice)

    def train(self, paths: Paths) -> None:
        """On one more block of paths."""
        for scene in self.scenes(paths):
            pause()
            for number, stratum in enumerate(scene.strata):
                key = scene.horizon, number
                members = np.arange(paths.count)[stratum.members]
                members = members[(members % FOLDS).astype(np.uint8).argsort(kind="stable")]
                regressors = self._bases[key].regressors(
                    stratum._replace(members=members), with_controls=True
                )
                if key not in self._sums:
                    size = len(regressors)
                    sets = len(stratum.targets)
                    self._sums[key] = _Sums(np.zeros((FOLDS, size, size)), np.zeros((FOLDS, size, sets)))
                self._sums[key].add(regressors, stratum.targets.take(members, axis=1), members % FOLDS)

    def solve(self) -> None:
        """Once it has been trained."""
        while self._sums:
            pause()
            key, sums = self._sums.popitem()
            self._coefficients[key] = sums.coefficients(self._bases[key])

    def fitted(self, scene: Scene) -> Floats:
        """(fits, sets, paths) its value by each of `_Sums.coefficients`."""
        fits = np.zeros((2 + FOLDS, *scene.known.shape))
        for number, stratum in enumerate(scene.strata):
            key = scene.horizon, number
            regressors = self._bases[key].regressors(stratum, with_controls=False)
            coefficients = self._coefficients[key]
            own = coefficients.reshape(-1, len(regressors)) @ regressors
            own = own.reshape(*coefficients.shape[:2], regressors.shape[1])
            if own.shape == fits.shape:
                fits = own
            else:
                fits[:, :, stratum.members] = own
        fits += scene.known
        for place, side in enumerate(() if scene.sides is None else scene.sides.tolist()):
            if side:
                bound = np.maximum if side > 0 else np.minimum
                bound(fits[:, place], 0.0, out=fits[:, place])
        return fits

    def add(self, paths: Paths, values: Floats) -> None:
        for scene in self.scenes(paths):
            pause()
            channels = values[scene.horizon]
            if not scene.strata:
                channels[VALUE, self.cells.sets] += scene.known
                continue
            fits = self.fitted(scene)
            fits[1] *= 1 + self.cells.leeway[scene.horizon, 0]
            fits[1:] -= fits[0]
            for place, set_id in enumerate(self.cells.sets.tolist()):
                channels[VALUE, set_id] += fits[0, place]
                channels[ROUGHER, set_id] += fits[1, place]
                channels[FIRST_FOLD:, set_id] += fits[2:, place]
