"""The derivatives of options on a sum of mapped prices by the maps' weights, by conditioning.

They are those of the first valuation's own rule. Its factors follow the maps, but any others would give the
same price to within its error, so they are held but in the nearest months, where that error is largest.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, any_in_row, any_of, places_of, row_totals, rows_of
from gpu_asian.methods.european import normal_cdf
from gpu_asian.methods.gradients import StackGradient
from gpu_asian.methods.interface import Run
from gpu_asian.methods.markov.conditioning import MappedOptions, MappedRules, mapped_integrals
from gpu_asian.methods.markov.maps import KNOTS, MEAN_SLOPES, MEANS, WIDTH_TODAY, mean_slopes
from gpu_asian.methods.markov.rules import node_counts
from gpu_asian.methods.stacks import Stack, StackRows

# A row's first fixing time over its last. Below this, the factor's move can be 1e-4 of a bucket in the wings.
_NEAR = 0.75
_MOST_NEAR_SLOTS = 4
_LEAST_CHANCE = 1e-12  # of exercise. A strike at the end of the nodes has rounding for its gradient
_STEP = 1e-3  # of a map's share in the factor


class Slots(NamedTuple):
    """The distinct maps of rows whose terms are all mapped.

    Attributes:
        maps, terms: (rows, slots) each one's line of the weights, or -1 for padding; and a term that has it.
        by_mean: (rows, slots, 34) the derivatives of the row's mean by its weights.
    """

    maps: Ints
    terms: Ints
    by_mean: Floats

    @classmethod
    def of(cls, rows: StackRows) -> "Slots":
        """In the order of the maps."""
        maps = rows.maps
        assert maps is not None
        count, width = maps.ids.shape
        lines, terms = np.nonzero(np.arange(width) < rows.counts[:, None])
        keys = lines * len(maps.weights) + maps.ids[lines, terms]
        _, firsts, key_of_term = np.unique(keys, return_index=True, return_inverse=True)
        key_lines = lines[firsts]
        key_slots = np.arange(len(firsts)) - key_lines.searchsorted(key_lines)
        shape = count, int(key_slots.max(initial=0)) + 1
        slots = cls(np.full(shape, -1), np.zeros(shape, dtype=np.int64), np.zeros((*shape, len(MEANS))))
        slots.terms[key_lines, key_slots] = terms[firsts]
        slots.maps[key_lines, key_slots] = maps.ids[key_lines, terms[firsts]]

        amounts = (rows.amounts / maps.means)[lines, terms]
        slots.by_mean[key_lines, key_slots] = row_totals(key_of_term, amounts, len(firsts))[:, None] * MEANS
        if any_of(maps.centres):  # a quanto's drivers drift
            drifts = (maps.units * maps.centres)[lines, terms, None]
            gains = amounts[:, None] * (normal_cdf((drifts - KNOTS) / WIDTH_TODAY) - MEANS[1:])
            np.add.at(slots.by_mean[:, :, 1:], (lines, key_slots[key_of_term]), gains)
        return slots


def _are_near(rows: StackRows, slots: Slots) -> Flags:
    """(rows,) whether each has a few maps, and fixings that are spread over much of the time to its end."""
    times = np.where(rows.amounts != 0, rows.times, rows.times[:, :1])
    slot_counts = (slots.maps >= 0).sum(axis=1)
    near: Flags = times.min(axis=1) < _NEAR * times.max(axis=1)
    near &= (slot_counts > 1) & (slot_counts <= _MOST_NEAR_SLOTS)
    return near


def _through_factor(options: MappedOptions, row_maps: Ints, run: Run) -> Floats:
    """(cells, slots, 33) by each map's steps, as its mean slope sets its share in a row's only factor."""
    rows, maps, signs = options.rows, options.rows.maps, options.signs()
    assert maps is not None
    [[values, _]] = mapped_integrals(options, signs, [()], run)
    by_share = np.zeros((len(signs), row_maps.shape[1]))
    for slot in places_of(any_in_row(row_maps.T >= 0))[1:].tolist():
        growths = np.where(maps.ids == row_maps[:, slot, None], 1 + _STEP, 1.0)
        # The kernel takes each amount over its mean, so only the factor sees this.
        tilted = replace(rows, amounts=rows.amounts * growths, maps=maps._replace(means=maps.means * growths))
        [[moved, _]] = mapped_integrals(options._replace(rows=tilted), signs, [()], run)
        by_share[:, slot] = (moved - values) / _STEP
    by_share[:, 0] = -by_share.sum(axis=1)  # only the shares' ratios matter
    by_share /= np.where(row_maps >= 0, mean_slopes(maps.weights[row_maps]), 1.0)[rows_of(options.row_cells)]
    return by_share[:, :, None] * MEAN_SLOPES


def gradient_of_mapped_sums(stack: Stack, run: Run, setup: MappedRules) -> StackGradient:
    """Of rows whose terms are all mapped, and so are described by their `Slots` alone."""
    options = MappedOptions(stack.rows, stack.row_cells, stack.strikes)
    slots, cell_rows = Slots.of(stack.rows), rows_of(stack.row_cells)
    signs, rules = options.signs(), setup.rules[stack.row_cells[:-1]]
    parts = []
    for rule, own, cells in options.by_rule(rules):
        row_maps = slots.maps[cell_rows[cells[own.row_cells[:-1]]]]
        parts.append((cells, mapped_integrals(own, signs[cells], [node_counts(*rule)], run, row_maps)[0]))
    by_weight = parts[0][1]
    if len(parts) > 1:
        by_weight = np.empty((len(signs), *slots.by_mean.shape[1:]))
        for cells, part in parts:
            by_weight[cells] = part

    near_rows = places_of(_are_near(stack.rows, slots) & (rules[:, 0] == 0))
    if near_rows.size:
        own, cells = options.select(near_rows)
        by_weight[cells, :, 1:] += _through_factor(own, slots.maps[near_rows], run)

    # The kernel's first entry is for a constant added to the sum. A map's counts for each of its terms.
    by_weight[abs(by_weight[:, 0, 0]) < _LEAST_CHANCE] = 0.0
    by_floor = by_weight[:, 0, 0].copy()
    by_weight[:, :, 0] *= slots.by_mean[cell_rows, :, 0]
    # A call less a put is the sum less the strike.
    parity: Floats = stack.calls - (signs > 0).astype(np.float64)
    for sign in (-1.0, 1.0):
        cells = places_of(parity == sign)
        by_weight[cells] += (sign * slots.by_mean)[cell_rows[cells]]
    no_terms = np.empty((len(signs), 0))
    return StackGradient(
        found=np.isfinite(by_weight.reshape(len(signs), -1).sum(axis=1)),
        by_floor=by_floor + parity,
        by_log_amount=no_terms,
        by_log_deviation=no_terms,
        by_map_weight=by_weight,
    )
