"""Reduces sums to the fewest terms that describe them, on a scale of 1."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, all_of, any_of, row_totals
from gpu_asian.methods.matrices import first_twins
from gpu_asian.methods.simulation.path_tables import AffineSteps
from gpu_asian.methods.stacks import StackRows

_CANCELLED = 1e-14  # of the amounts that were added


class TermColumns(NamedTuple):
    """The fields of `StackRows` that have an entry for each term."""

    amounts: Floats
    weights: Floats
    times: Floats
    tracks: Ints
    normal: Flags
    groups: Ints


def reduced(
    terms: TermColumns,
    covariances: Floats,
    moving: Flags,
    on_steps: Flags,
    roots: Sequence[dict[int, AffineSteps]],
    kinds: Ints | None = None,
) -> tuple[StackRows, Flags]:
    """Joins the terms that move as one, and drops those that cancel or do not move.

    Args:
        moving, on_steps: (rows, width) a square-root step is kept, and apart, whatever its amount.
        kinds: (rows, width) which terms are alike but for their drivers. By default, those that are normal.

    Returns:
        The rows, and (rows,) whether every term that was joined to another was in its group.
    """
    firsts = first_twins(covariances, terms.normal if kinds is None else kinds, moving & ~on_steps)
    lines = np.arange(len(firsts))[:, None]
    sizes, within_groups = abs(terms.amounts), np.ones(len(firsts), dtype=bool)
    places = None
    if not all_of(firsts == np.arange(firsts.shape[1])):
        places = firsts
        within_groups &= (terms.groups[lines, firsts] == terms.groups).all(axis=1)
        targets = (firsts + lines * firsts.shape[1]).ravel()
        amounts, weights, sizes = (
            row_totals(targets, figures.ravel(), targets.size).reshape(firsts.shape)
            for figures in (terms.amounts, terms.weights, sizes)
        )
        terms = terms._replace(amounts=amounts, weights=weights)
    kept = on_steps | (moving & (abs(terms.amounts) > _CANCELLED * sizes))
    counts = kept.sum(axis=1)
    terms = terms._replace(amounts=terms.amounts * kept)
    if any_of(kept[:, 1:] > kept[:, :-1]):  # close the gaps
        order = (~kept).argsort(axis=1, kind="stable")
        places = order.argsort(axis=1)[lines, firsts]
        order = order[:, : counts.max()]
        terms = TermColumns._make(figures[lines, order] for figures in terms)
        covariances = covariances[lines[:, :, None], order[:, :, None], order[:, None]]

    # Running sums do not depend on the padding, as NumPy's pairwise ones would.
    bought = np.maximum(terms.amounts, 0.0).cumsum(axis=1)[:, -1]
    sold = np.maximum(-terms.amounts, 0.0).cumsum(axis=1)[:, -1]
    scales = np.maximum(bought, sold)
    terms = terms._replace(amounts=terms.amounts / np.where(scales > 0, scales, 1.0)[:, None])
    covariances = np.ascontiguousarray(covariances)
    rows = StackRows(
        **terms._asdict(), counts=counts, scales=scales, covariances=covariances, roots=roots, places=places
    )
    return rows, within_groups
