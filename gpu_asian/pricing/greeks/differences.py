"""Derivatives along one move of the market, with their standard errors. See docs/methods.md."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import product

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, any_of, distinct, places_of
from gpu_asian.errors import InputError
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.laws import OneFactor
from gpu_asian.methods.shapes import fitted_values
from gpu_asian.pricing.greeks.revaluing import Revalued, Revaluer
from gpu_asian.tables.values import select_batches

Along = Callable[[float], Quotes]
"""The market after a move by an amount. It raises `InputError` if the market cannot move so."""
Stencils = tuple[tuple[int, ...], ...]
"""The multiples of a step at which to value. Each is for the cells at which those before it failed."""
CENTRAL: Stencils = ((1, -1), (1, 2), (-1, -2))
WIDE: Stencils = ((1, -1, 2, -2), (1, 2, 4), (-1, -2, -4), *CENTRAL)
ONE_SIDED: Stencils = ((1,), (-1,))
_ROUNDING = 1e-15  # of the amounts that a price is the difference of
_NEAR = 0.01  # of a step
_MOST_HALVINGS = 6


@cache
def _coefficients(nodes: tuple[int, ...]) -> Floats:
    """(powers, nodes) from the changes at the nodes to the polynomial through them, from its first power."""
    return np.linalg.inv(np.power.outer(np.array(nodes, dtype=np.float64), np.arange(1, len(nodes) + 1)))


@cache
def _weights(nodes: tuple[int, ...]) -> Floats:
    """(2, nodes) to the first and second derivatives. One node gives no second."""
    coefficients = _coefficients(nodes)
    return np.array([coefficients[0], 2 * coefficients[1] if len(nodes) > 1 else [0.0]])


def standard_errors(weights: Floats, valuations: Sequence[Revalued]) -> Floats:
    """(sums, cells) of (sums, valuations, cells or 1) weighted sums of the same cells' values."""
    weighted = weights[..., None] * np.array([valuation.noise_or_zeros() for valuation in valuations])
    seen, unseen = weighted[..., :-1].sum(axis=1), weighted[..., -1]
    errors: Floats = np.sqrt((seen**2).sum(axis=-1) + (unseen**2).sum(axis=1))
    return errors


@dataclass(frozen=True, slots=True)
class _Difference:
    """Some cells, valued at the nodes of one stencil. `linear` is as in `derivatives`."""

    revaluer: Revaluer
    along: Along
    cells: Ints
    step: float
    nodes: tuple[int, ...]
    linear: bool

    def derivatives(self) -> Floats:
        """(2, 2, cells) as the function of that name."""
        revaluer, cells, weights = self.revaluer, self.cells, _weights(self.nodes)
        payoffs, base = revaluer.payoffs.select(cells), revaluer.unmoved(cells)
        moved = [revaluer.value(partial(self.along, node * self.step), cells) for node in self.nodes]
        changes = np.array([valuation.values for valuation in moved]) - base.values
        still = revaluer.shapes.deviations[payoffs.rows] == 0
        plain = revaluer.resolved.kind is None
        if (
            plain and self.linear and any_of(still)
        ):  # a step must not straddle the value's corner at the strike
            signs = np.where(payoffs.calls, 1.0, -1.0)
            slopes = signs * np.heaviside(signs * (base.forwards - payoffs.strikes), 0.5)
            forward_changes = np.array([valuation.forwards for valuation in moved]) - base.forwards
            changes = np.where(still, slopes * forward_changes, changes)
        figures = np.zeros((2, 2, len(cells)))
        rounding = _ROUNDING * (abs(base.forwards) + abs(payoffs.strikes)) * (base.values != 0)
        sums = weights @ changes
        figures[:, 0] = np.where(abs(sums) <= abs(weights).sum(axis=1)[:, None] * rounding, 0.0, sums)
        if any(valuation.noise is not None for valuation in moved):
            with_base = np.column_stack([-weights.sum(axis=1), weights])[..., None]
            lack, doubt, one_path = self._bias(moved) if plain else self._truncation(changes)
            figures[:, 0] += lack
            figures[:, 1] = np.sqrt(standard_errors(with_base, [base, *moved]) ** 2 + doubt**2 + one_path**2)
        figures /= np.array([self.step, self.step**2])[:, None, None]
        return figures

    def _truncation(self, changes: Floats) -> Floats:
        """As `_bias`, for a payoff that no fitted law is known to suit. A wide stencil is its own judge."""
        figures = np.zeros((3, 2, len(self.cells)))
        if len(self.nodes) > 2:
            figures[1] = abs(_weights(self.nodes) @ changes - _weights(self.nodes[:2]) @ changes[:2]) / 2
        return figures

    def _own_moments(self, moved: Sequence[Revalued]) -> Floats | None:
        """(3, moves, cells) with no move, a near one each way, and these, where no polynomial gives them.

        A long step can pass a smile's knots, and one node cannot show how a spread's deviation bends.
        """
        resolved, payoffs = self.revaluer.resolved, self.revaluer.payoffs.select(self.cells)
        has_smile = resolved.law.smiling or any(traits.process == "mapped" for traits in resolved.law.traits)
        if isinstance(resolved.law, OneFactor) or not (len(moved) == 1 or has_smile):
            return None
        try:
            rows = distinct(payoffs.rows)
            near = [resolved.moved(self.along(x * _NEAR * self.step), rows).law for x in (1, -1)]
        except InputError:
            return None
        if any(law.faults.keys() - resolved.law.faults.keys() for law in near):
            return None
        laws = [resolved.law, *near, *(valuation.law or resolved.law for valuation in moved)]
        return np.stack([law.cell_moments(payoffs) for law in laws], axis=1)

    def _bias(self, moved: Sequence[Revalued]) -> Floats:
        """(3, 2, cells) what the derivatives lack, the doubt in that, and what one more path could add.

        A simulation needs long steps. Their bias is found on a fitted law, whose derivatives are known.
        """
        revaluer, nodes, law = self.revaluer, self.nodes, self.revaluer.resolved.law
        payoffs, paths = revaluer.payoffs.select(self.cells), revaluer.base.paths[self.cells]
        base = np.array(revaluer.shapes[:3])[:, payoffs.rows]
        changes = np.array([(valuation.law or law).shapes(skewed=True)[:3] for valuation in moved])
        changes = changes[..., payoffs.rows] - base
        moments = self._own_moments(moved)
        if moments is None:
            powers = np.power.outer(np.array([0.0, _NEAR, -_NEAR, *nodes]), np.arange(1, len(nodes) + 1))
            moments = base[:, None] + np.einsum("an,nmc->mac", powers @ _coefficients(nodes), changes)
        means, deviations, skews = moments
        # The bias passes through zero at some strikes, where its doubt does not. So it is found nearby too.
        # Where the law has a narrow peak, the bias changes on the scale of that.
        nearby = base[1] if law.spikes() is None else revaluer.shapes.widths[payoffs.rows]
        strikes = payoffs.strikes + np.array([0.0, -0.7, 0.7])[:, None, None] * nearby
        values = fitted_values(means, deviations, skews, strikes, np.where(payoffs.calls, 1.0, -1.0))
        if self.linear:
            batches = select_batches(revaluer.base.batches, self.cells)
            own = law.stretched_values(payoffs.rows, batches, strikes - means, deviations / base[1])
            if own is not None:
                values = np.where(np.isnan(own).any(axis=(0, 1)), values, own)
        values -= values[:, :1]
        slopes = (values[:, 1] - values[:, 2]) / (2 * _NEAR)
        bends = (values[:, 1] + values[:, 2]) / _NEAR**2
        lack = np.nan_to_num(np.stack([slopes, bends], axis=1) - _weights(nodes) @ values[:, 3:])
        one_path = (abs(changes[:, 0]) + 3 * abs(changes[:, 1])).max(axis=0) / np.maximum(paths, 1)
        doubt = np.sqrt((lack**2).mean(axis=0)) * revaluer.shapes.doubts[payoffs.rows]
        return np.where(paths > 0, [lack[0], doubt, [one_path, one_path]], 0.0)


def derivatives(
    revaluer: Revaluer, along: Along, cells: Ints, steps: Floats, stencils: Stencils, *, linear: bool = False
) -> Floats:
    """(2, 2, cells) the first and the second derivative of the undiscounted values, and the error of each.

    They are NaN where the market can move neither way.

    Args:
        steps: (cells,) those that are equal move together.
        linear: The move only changes forwards, so that it leaves nothing random where nothing was.
    """
    figures = np.full((4, len(cells)), np.nan)
    for step in np.unique(steps).tolist():
        unknown = places_of(steps == step)
        for nodes in stencils:
            own = _Difference(revaluer, along, cells[unknown], step, nodes, linear).derivatives()
            for line, values in zip(figures, own.reshape(4, -1), strict=True):
                line[unknown] = values
            unknown = unknown[np.isnan(own[0, 0])]
            if not unknown.size:
                break
    return figures.reshape(2, 2, len(cells))


def cross_derivatives(
    revaluer: Revaluer, along: Callable[[float, float], Quotes], cells: Ints, steps: Floats, other_step: float
) -> Floats:
    """(2, cells) the mixed second derivative by two moves, and its error. `steps` are of the first.

    The first move goes only one way where it cannot go both, and the second only up where it cannot go down.
    """
    figures = np.full((2, len(cells)), np.nan)
    for step in np.unique(steps).tolist():
        unknown = places_of(steps == step)
        for nodes, lower in product(CENTRAL, [-other_step, 0.0]):
            weights = dict(zip(nodes, _weights(nodes)[0], strict=True))
            if sum(nodes):  # one side alone needs the middle too
                weights[0] = -sum(weights.values())
            signs = np.outer(list(weights.values()), [2.0, -2.0]).ravel()
            corners = product([node * step for node in weights], (other_step, lower))
            moved = [revaluer.value(partial(along, *corner), cells[unknown]) for corner in corners]
            area = 2 * step * (other_step - lower)
            values = np.array([valuation.values for valuation in moved])
            sums = signs @ values
            rounding = 4 * _ROUNDING * (abs(moved[0].forwards) + abs(values[0]))
            figures[0, unknown] = np.where(abs(sums) <= rounding, 0.0, sums) / area
            figures[1, unknown] = standard_errors(signs[None, :, None], moved)[0] / area
            unknown = unknown[np.isnan(sums)]
            if not unknown.size:
                break
    return figures


def jagged_bends(revaluer: Revaluer, along: Along, cells: Ints, longest: Floats) -> Floats:
    """(cells,) second derivatives of values whose errors do not move smoothly, which a short step magnifies.

    The step is halved for as long as that changes the result by more than the errors could.
    """
    unsettled, steps, errors = np.arange(len(cells)), longest, revaluer.base.errors[cells]
    magnification = 2 * abs(_weights(WIDE[0])[1]).sum()
    bends: Floats = derivatives(revaluer, along, cells, steps, WIDE, linear=True)[1, 0]
    for _ in range(_MOST_HALVINGS):
        steps = steps / 2
        finer = derivatives(revaluer, along, cells[unsettled], steps, WIDE, linear=True)[1, 0]
        biased = abs(finer - bends[unsettled]) > magnification * errors[unsettled] / steps**2
        unsettled, steps = unsettled[biased], steps[biased]
        bends[unsettled] = finer[biased]
    return bends
