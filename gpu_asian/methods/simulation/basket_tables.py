"""The table that drives kernels/basket_paths.h.

The drivers' increments along each track are factorised in the order of time. Increments that do not
overlap are independent, so the factor is sparse, and a path takes at most one normal a term.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_asian.backends.stretches import HESTON_STEP, RATE_MOVE, stretch_type
from gpu_asian.base.arrays import Flags, Floats, Ints
from gpu_asian.base.pauses import pause
from gpu_asian.methods.options import from_here_on
from gpu_asian.methods.simulation.components import components_of
from gpu_asian.methods.simulation.heston_legs import RATE_TRACKS, HestonLeg, legs_bias
from gpu_asian.methods.simulation.leg_bias import LegErrors, stepping_bias
from gpu_asian.methods.simulation.path_tables import (
    LOG2_E,
    AffineSteps,
    PathTables,
    RowTable,
    jump_risk,
    reach_of,
    stacked,
)
from gpu_asian.methods.terms import Terms

_Stretches = NDArray[np.void]
_STRETCH = stretch_type(np.float64)


def _cholesky(covariance: Floats, noise: float) -> Floats:
    """(variables, normals) with no column for a variable that the earlier ones decide."""
    factor, rank = np.zeros(covariance.shape), 0
    for j, variance in enumerate(np.diag(covariance).tolist()):
        pause()
        nonzero = np.flatnonzero(factor[j, :rank])
        used = nonzero if 4 * len(nonzero) < rank else slice(rank)  # picking many columns would copy them
        column = covariance[j:, j] - factor[j:, used] @ factor[j, used]
        if column[0] > 1e-10 * variance + noise:
            column[abs(column) < noise] = 0.0
            factor[j:, rank], rank = column / np.sqrt(column[0]), rank + 1
    factor[abs(factor) < 1e-8 * np.sqrt(abs(np.diag(covariance)))[:, None]] = 0.0
    return factor[:, : max(rank, 1)]


def increments_of(covariance: Floats, times: Floats, tracks: list[Ints]) -> Floats:
    """(terms, normals) the loadings of each driver's move since its track's previous term."""
    previous = np.full(len(times), len(times))  # a line of zeros
    for track in tracks:
        previous[track[1:]] = track[:-1]
    changes = covariance - np.pad(covariance, [(0, 1), (0, 0)])[previous]
    changes -= np.pad(changes, [(0, 0), (0, 1)])[:, previous]
    order, loadings = np.argsort(times, kind="stable"), np.empty(changes.shape)
    factor = _cholesky(changes[np.ix_(order, order)], 2e-15 * covariance.max())
    loadings[order, : factor.shape[1]] = factor
    return loadings[:, : factor.shape[1]]


class Slots(NamedTuple):
    """Where a track takes each normal that a term needs. Each array has an entry for each, in order."""

    terms: Ints
    normals: Ints
    stretches: Ints
    new_term: Flags

    @classmethod
    def of(cls, needed: Flags, *, apart: bool) -> "Slots":
        """From (terms, normals) flags. If `apart`, each term has stretches of its own."""
        needed[:, 0] |= ~needed.any(axis=1)
        terms, normals = np.nonzero(needed)
        new_term = np.diff(terms, prepend=-1) > 0
        opens = (np.diff(normals // 4, prepend=-1) != 0) | (np.diff(normals, prepend=-1) <= 0)
        return cls(terms, normals, np.cumsum(opens | (new_term & apart)) - 1, new_term)

    def last(self) -> tuple[Ints, Ints]:
        """(terms,) the stretch and the slot at which each is complete."""
        completes_term = np.roll(self.new_term, -1)
        return self.stretches[completes_term], self.normals[completes_term] % 4


def _pack(moves: Floats, reach: Floats, *, apart: bool) -> tuple[_Stretches, Ints, Ints]:
    """A track's stretches, and the stretch and slot at which each term is complete.

    Args:
        moves: (terms, normals) the scales.
        reach: (terms,) how far a unit of each term's move carries the row.
        apart: Each term has a walk, and stretches, of its own.
    """
    layout = Slots.of(moves != 0, apart=apart)
    terms, normals, stretch_ids, new_term = layout
    slots = normals % 4
    table = np.zeros(stretch_ids[-1] + 1, _STRETCH)
    table["counter"][stretch_ids] = normals // 4
    table["keep"][1:] = 1.0
    table["keep"][stretch_ids[new_term & apart]] = 0.0
    table["scale"][stretch_ids, slots] = moves[terms, normals]
    table["loading"][stretch_ids, slots] = moves[terms, normals] * reach[terms]
    return table, *layout.last()


def _square_root_track(
    directions: Floats, amounts: Floats, reach: Floats, steps: AffineSteps, first_counter: int
) -> _Stretches:
    """`directions` are (steps, normals), each of length 1. A step's own draws take two counters."""
    table, ends, _ = _pack(directions, reach, apart=True)
    table["own_counter"][ends] = first_counter + 2 * np.arange(len(ends))
    table["root_scale"][ends] = np.sqrt(steps.c)
    table["root_weight"][ends] = amounts
    table["growth"][ends] = steps.growth - 1
    table["fresh"][ends[0]] = 1.0
    table["inflow"][ends] = np.transpose(steps.inflow())
    return table


def _heston_track(
    directions: Floats, amounts: Floats, reach: Floats, leg: HestonLeg, first_counter: int, rate_moves: Floats
) -> _Stretches:
    """As `_square_root_track`. Any `rate_moves` are (fixings, normals), of a daily exchange rate's log."""
    table, ends, _ = _pack(directions, reach, apart=True)
    table["action"][ends] = HESTON_STEP
    table["own_counter"][ends] = first_counter + 2 * np.arange(len(ends))
    table["root_scale"][ends] = leg.lengths
    table["root_weight"][ends] = amounts
    table["inflow"][ends] = leg.variance_steps()
    table["shift"][ends] = leg.shifts
    if rate_moves.size:  # each goes before the step that ends at its fixing
        fixings = np.flatnonzero(amounts)
        rates, rate_ends, _ = _pack(rate_moves * np.sqrt(2), from_here_on(amounts[fixings]), apart=True)
        rates["action"][rate_ends] = RATE_MOVE
        rates["inflow"][rate_ends, 0] = leg.model.v0
        rates["shift"][rate_ends] = np.diff((rate_moves.cumsum(axis=0) ** 2).sum(axis=1), prepend=0.0) / 2
        step_starts = np.append(0, ends[:-1] + 1)
        table = np.insert(table, step_starts[fixings].repeat(np.diff(rate_ends, prepend=-1)), rates)
    table["fresh"][table["action"].nonzero()[0][0]] = 1.0
    return table


def _gaussian_track(
    scales: Floats, amounts: Floats, reach: Floats, drifts: Floats, *, normal: bool
) -> _Stretches:
    table, ends, slots = _pack(scales, reach, apart=False)
    table["lognormal"] = not normal
    table["weight"][ends, slots] = amounts
    table["drift"][ends, slots] = drifts
    return table


def _table(row: Terms) -> RowTable:
    pause()
    order = np.lexsort((row.times, row.tracks))
    tracks = np.split(order, np.flatnonzero(np.diff(row.tracks[order])) + 1)
    increments = increments_of(row.covariance, row.times, tracks)
    free_counter = increments.shape[1] // 4 + 1
    control = np.zeros(increments.shape[1])
    loadings = np.empty(increments.shape)
    tables = []
    root_legs = []
    jump_risks = [(0.0, 0.0)]
    heston_error = 0.0
    for track in tracks:
        if row.tracks[track[0]] <= RATE_TRACKS:  # its leg runs it
            continue
        moves = increments[track]
        amounts = row.amounts[track]
        steps = row.roots.get(int(row.tracks[track[0]]))
        if steps:
            moves /= np.maximum(np.linalg.norm(moves, axis=1), 1e-300)[:, None]
            loadings[track] = np.cumsum(moves * np.sqrt(2 * steps.c)[:, None], axis=0)
            carried = reach_of(amounts, steps)
            reach = 2 * np.sqrt(steps.c) * carried
            if isinstance(steps, HestonLeg):
                rate_terms = np.flatnonzero(row.tracks == RATE_TRACKS - row.tracks[track[0]])
                rate_moves = increments[rate_terms]
                tables.append(_heston_track(moves, amounts, reach, steps, free_counter, rate_moves))
                heston_error += steps.variance_error(carried)
                if rate_terms.size:
                    loadings[rate_terms] = np.cumsum(rate_moves, axis=0)
                    loadings[track[amounts != 0]] += loadings[rate_terms]
                    control += np.sqrt(2) * carried[amounts != 0] @ rate_moves
            else:
                tables.append(_square_root_track(moves, amounts, reach, steps, free_counter))
                jump_risks.append(jump_risk(carried, steps))
                root_legs.append((steps, row.times[track], carried, moves))
            free_counter += 2 * len(track)
        else:
            normal = bool(row.normal[track[0]])
            unit = 1.0 if normal else LOG2_E
            loadings[track] = np.cumsum(moves, axis=0)
            drifts = -(loadings[track] ** 2).sum(axis=1) / 2 * unit
            moves *= np.sqrt(2) * unit  # the normals have a variance of 1/2
            reach = from_here_on(amounts) / unit
            tables.append(_gaussian_track(moves, amounts, reach, drifts, normal=normal))
        control += reach @ moves
    variance = float(control @ control / 2)
    leg_errors = [
        LegErrors.of(steps, times, carried, directions @ control / np.sqrt(2))
        for steps, times, carried, directions in root_legs
    ]
    jump_sizes, jump_counts = zip(*jump_risks, strict=True)
    return RowTable(
        steps=np.concatenate(tables).view(np.float64).reshape(-1, 4),
        components=components_of(control, loadings, row.amounts, row.normal),
        control_variance=variance,
        jump_size=max(jump_sizes),
        jump_count=sum(jump_counts),
        bias=legs_bias(heston_error, variance)
        + stepping_bias(
            leg_errors, row.times[row.amounts != 0], variance**0.5, other_legs=len(leg_errors) < len(tracks)
        ),
    )


def basket_tables(rows: Sequence[Terms]) -> PathTables:
    """Every row's stretches."""
    has_heston = any(isinstance(steps, HestonLeg) for row in rows for steps in row.roots.values())
    return stacked("heston_basket" if has_heston else "basket", [_table(row) for row in rows])
