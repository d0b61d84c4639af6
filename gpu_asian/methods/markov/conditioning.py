"""An option on a sum with mapped terms, by conditioning. docs/methods.md describes the method.

The kernel (backends/kernels/mapped_sums.h) integrates over one factor, and expands in what that leaves.
Where that is too much, as in a spread or a long average, further factors are held at the points of a rule.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np

from gpu_asian.backends.interface import LOGNORMAL_TERM, MappedJob, mapped_work
from gpu_asian.base.arrays import (
    Floats,
    Ints,
    any_in_row,
    counts_of,
    entries_in,
    offsets_of,
    places_of,
    rows_of,
)
from gpu_asian.base.budgets import Cost
from gpu_asian.methods.interface import Run
from gpu_asian.methods.markov.factors import deviations_of, factorised
from gpu_asian.methods.markov.maps import KNOTS, SPACING, WIDTH
from gpu_asian.methods.markov.rules import (
    EVEN_STEPS,
    FINEST_LEADING,
    FINEST_OTHERS,
    MOST_FACTORS,
    node_counts,
    product_rule,
)
from gpu_asian.methods.options import Estimates, not_converged
from gpu_asian.methods.stacks import Stack, StackRows
from gpu_asian.tables.values import Setup

# As shares of the larger side of the sum.
PROMISED_ERROR = 1e-5
_USUAL_AIM = 7e-6
_FINEST_AIM = 1e-8
# What the kernel's nodes leave even of a smooth map: an amount, or far from the money a share of the value.
_LEAST_ERROR = 2e-9
_LEAST_RELATIVE_ERROR = 1e-3
_ROUNDING = 1e-14

# Of one rule, in float32 Black steps. That is a few simulations of the row.
_BUDGET = 1e8
_BUDGET_A_TERM = 1e6
_NUMBERS_AT_ONCE = 1_000_000
# Strikes, in deviations from the mean. They alone choose a row's rule, so that its prices are smooth in the
# strike, and none depends on which others were asked for.
_PROBES = np.array([-3.0, -1.8, -1.0, -0.3, 0.3, 1.0, 1.8, 3.0])
_STEP_NANOSECONDS = 0.8
_USUAL_RESIDUAL = 0.005  # the mean variance that one factor leaves, up to which it seldom needs another


@dataclass(frozen=True, slots=True)
class MappedRules(Setup):
    """(cells, 3) the rule of each one's row, as rules.py has it."""

    rules: Ints


class MappedOptions(NamedTuple):
    """A stack's cells, of which the options out of the money are valued."""

    rows: StackRows
    row_cells: Ints
    strikes: Floats

    def select(self, rows: Ints) -> tuple["MappedOptions", Ints]:
        """With the cells that it keeps."""
        cells = entries_in(rows_of(self.row_cells), rows)
        row_cells = offsets_of(counts_of(self.row_cells)[rows])
        return MappedOptions(self.rows.select(rows), row_cells, self.strikes[cells]), cells

    def means(self) -> Floats:
        """(rows, 1) of the sums."""
        return self.rows.amounts.cumsum(axis=1)[:, -1:]

    def signs(self) -> Floats:
        """(cells,) 1 where that is a call, and -1 where it is a put."""
        return np.where(self.strikes >= self.means().repeat(counts_of(self.row_cells)), 1.0, -1.0)

    def by_rule(self, rules: Ints) -> Iterator[tuple[tuple[int, ...], "MappedOptions", Ints]]:
        """Each distinct one of (rows, 3) rules, the rows that have it, and their cells."""
        for rule in set(map(tuple, rules.tolist())):
            yield rule, *self.select(places_of(~any_in_row(rules != rule)))

    def with_strikes(self, added: Floats) -> tuple["MappedOptions", Ints]:
        """(rows, any) more strikes follow each row's own cells, whose new places are returned too."""
        added_offsets = added.shape[1] * np.arange(len(self.row_cells))
        row_cells = self.row_cells + added_offsets
        cells = np.arange(len(self.strikes)) + added_offsets[:-1].repeat(counts_of(self.row_cells))
        strikes = np.empty(row_cells[-1])
        strikes[cells] = self.strikes
        strikes[_last_cells(row_cells, added.shape[1])] = added
        return MappedOptions(self.rows, row_cells, strikes), cells


def _last_cells(row_cells: Ints, count: int) -> Ints:
    """(rows, count)"""
    return row_cells[1:, None] + np.arange(-count, 0)


def _join_at_the_money(time_values: Floats, signs: Floats, row_cells: Ints) -> None:
    """Makes calls and puts meet at the mean. Each row's last two cells are the put and the call there.

    A rule misses the sum's mean by a little, so they differ by that much, and gamma would magnify the step.
    Each side takes half of it at the money, with no slope there, and less as its value falls.
    """
    puts, calls = (
        time_values[:, _last_cells(row_cells, 2).T].swapaxes(0, 1).repeat(counts_of(row_cells), axis=2)
    )
    nearness = (time_values / np.maximum(np.where(signs > 0, calls, puts), 1e-300)).clip(0.0, 1.0)
    time_values += signs * (puts - calls) / 2 * nearness * (2 - nearness)


def mapped_integrals(
    options: MappedOptions,
    signs: Floats,
    rules: list[tuple[int, ...]],
    run: Run,
    row_maps: Ints | None = None,
) -> Floats:
    """For each rule, the mean of the kernel's results over its points. Each counts the same factors' nodes.

    Args:
        signs, row_maps: As in `MappedJob`.
    """
    rows, maps = options.rows, options.rows.maps
    assert maps is not None
    (first, *further), residuals = factorised(rows, len(rules[0]))
    explained = sum((factor * factor for factor in further), first * first)
    centres = np.where(maps.ids == LOGNORMAL_TERM, -explained / 2, maps.centres)[:, None]
    job = MappedJob(
        amounts=rows.amounts / maps.means,
        counts=rows.counts,
        maps=maps.ids,
        weights=maps.weights,
        units=maps.units,
        widths=np.sqrt(WIDTH**2 + np.maximum(1 - maps.units**2 * explained, 0.0)),
        loadings=first,
        residuals=residuals,
        centres=centres,
        row_cells=options.row_cells,
        strikes=options.strikes,
        signs=signs,
        first_knot=float(KNOTS[0]),
        knot_gap=SPACING,
        row_maps=row_maps,
    )
    if not further:
        return run.backend.condition_mapped(job, run.progress).swapaxes(0, job.cell_axis - 1)
    at_once = max(_NUMBERS_AT_ONCE // (first.size + prod(job.shape)), 1)
    totals = []
    for counts in rules:
        points, weights = product_rule(counts)
        total: Floats | float = 0.0
        for start in range(0, len(weights), at_once):
            part = slice(start, start + at_once)
            at_points = replace(job, centres=centres + points[part] @ np.stack(further, axis=1))
            results = run.backend.condition_mapped(at_points, run.progress)
            total += np.tensordot(weights[part], results, (0, job.cell_axis - 1))
        totals.append(total)
    return np.array(totals)


def _integrals(options: MappedOptions, rules: list[tuple[int, ...]], run: Run) -> Floats:
    """(rules, 2, cells) time values, and the kernel's errors."""
    options, cells = options.with_strikes(options.means().repeat(2, axis=1))
    signs = options.signs()
    signs[options.row_cells[1:] - 2] = -1.0
    totals = mapped_integrals(options, signs, rules, run)
    _join_at_the_money(totals[:, 0], signs, options.row_cells)
    return totals[:, :, cells]


def _by_rule(options: MappedOptions, rules: Ints, run: Run, *, estimated: bool) -> Floats:
    """(3, cells) time values, the errors of the expansion, and if `estimated` those of the rules' nodes."""
    figures = np.zeros((3, len(options.strikes)))
    for rule, own, cells in options.by_rule(rules):
        fewer = [node_counts(*rule, fewer=True)] if estimated and rule[0] else []
        integrals = _integrals(own, [node_counts(*rule), *fewer], run)
        figures[:2, cells] = integrals[0]
        figures[2, cells] = abs(integrals[0, 0] - integrals[-1, 0])
    return figures


def _next_rules(rules: Ints, of_expansion: Floats, of_nodes: Floats, aims: Floats) -> Ints:
    """The leading factor's nodes are settled while it is alone, and so is cheap."""
    factors, leading, _ = rules.T
    finer_leading = (factors == 1) & (of_nodes > aims / 2) & (leading < FINEST_LEADING)
    finer_others = (factors > 1) & (of_nodes > of_expansion)
    another_factor = ~finer_leading & ~finer_others
    next_rules: Ints = rules + np.column_stack([another_factor, finer_leading, finer_others])
    return next_rules


def _budgets(terms: Ints) -> Floats:
    return _BUDGET + _BUDGET_A_TERM * terms


def _with_probes(options: MappedOptions) -> tuple[MappedOptions, Ints]:
    rows = options.rows
    return options.with_strikes(options.means() + deviations_of(rows.covariances, rows.amounts) * _PROBES)


def _probe_cells(row_cells: Ints) -> Ints:
    """(rows, probes)"""
    return _last_cells(row_cells, len(_PROBES))


def _refined(options: MappedOptions, first: Floats, aims: Floats, run: Run) -> tuple[Floats, Ints]:
    """(2, cells) as `first`, and (rows, 3) rules, each refined until it meets its aim or its budget."""
    counts = options.rows.counts
    most_points = _budgets(counts) / mapped_work(counts, np.full(len(counts), len(_PROBES)))
    most_factors = np.minimum(counts - 1, MOST_FACTORS)
    best, best_rules = first.copy(), np.zeros((len(counts), 3), dtype=np.int64)
    least_errors = first[1, _probe_cells(options.row_cells)].max(axis=1)
    rows = places_of(least_errors > aims)
    # What a difference's first factor leaves is the level of both its sides.
    rules = np.where(any_in_row(options.rows.amounts[rows] < 0)[:, None], [1, EVEN_STEPS, 0], [1, 0, 0])
    while rows.size:
        usable = (rules[:, 0] <= most_factors[rows]) & (rules[:, 2] <= FINEST_OTHERS)
        points = [prod(node_counts(*rule)) for rule in rules[usable].tolist()]
        usable[usable] = points <= most_points[rows[usable]]
        rows, rules = rows[usable], rules[usable]
        if not rows.size:
            break
        own, cells = options.select(rows)
        time_values, errors, gaps = figures = _by_rule(own, rules, run, estimated=True)
        of_expansion, of_nodes = figures[1:, _probe_cells(own.row_cells)].max(axis=2)
        # Two rules agree by chance at some strikes, so each takes at least a part of its row's gap.
        cell_rows = rows_of(own.row_cells)
        errors += np.maximum(gaps, np.minimum(of_nodes[cell_rows] / 2, abs(time_values) / 10))

        # What another factor does not lessen is the error of the kernel's own nodes.
        stalled = (rules[:, 0] > 1) & (of_expansion > np.maximum(0.9 * least_errors[rows], of_nodes))
        row_errors = of_expansion + of_nodes
        better = row_errors < least_errors[rows]
        least_errors[rows[better]] = row_errors[better]
        best_rules[rows[better]] = rules[better]
        best[:, cells[better[cell_rows]]] = figures[:2, better[cell_rows]]
        rules = _next_rules(rules, of_expansion, of_nodes, aims[rows])
        # No other factor makes up for a leading one that its finest rule cannot follow.
        hopeless = (rules[:, 1] == FINEST_LEADING) & (rules[:, 0] == 2) & (of_nodes > 2 * PROMISED_ERROR)
        going_on = (row_errors > aims[rows]) & ~hopeless & ~stalled
        rows, rules = rows[going_on], rules[going_on]
    return best, best_rules


def _first_valuation(options: MappedOptions, run: Run) -> tuple[Floats, Floats, Ints]:
    """(cells,) the time values and their errors, and (rows, 3) the rules."""
    aims = np.full(len(options.rows.counts), _USUAL_AIM)
    if run.tolerance is not None:
        aims *= np.clip(run.tolerance / options.rows.scales, _FINEST_AIM, PROMISED_ERROR) / PROMISED_ERROR
    probed, cells = _with_probes(options)
    [first] = _integrals(probed, [()], run)
    figures, rules = _refined(probed, first, aims, run.part(1, 0))
    time_values, errors = figures.take(cells, axis=1)
    errors += np.minimum(_LEAST_RELATIVE_ERROR * abs(time_values), _LEAST_ERROR) + _ROUNDING
    return time_values, errors, rules


def value_mapped_sums(stack: Stack, run: Run, setup: MappedRules | None) -> Estimates:
    """Values every cell to within `PROMISED_ERROR`, or says that it could not."""
    options = MappedOptions(stack.rows, stack.row_cells, stack.strikes)
    if setup:
        time_values = _by_rule(options, setup.rules[stack.row_cells[:-1]], run, estimated=False)[0]
        errors = np.where(np.isfinite(time_values), 0.0, np.inf)
    else:
        time_values, errors, rules = _first_valuation(options, run)
        setup = MappedRules(rules.repeat(counts_of(stack.row_cells), axis=0))
    problem = f"conditioning did not converge to {PROMISED_ERROR:g} of the forward"
    return Estimates(
        time_values=np.maximum(time_values, 0.0),
        errors=errors,
        faults=not_converged(~(errors <= PROMISED_ERROR), problem, "Use auto or monte_carlo."),
        setup=setup,
    )


def mapped_row_cost(stack: Stack, cells: int) -> Cost:
    """Of a stack's one row, with so many cells. The points grow with the variance that one factor leaves."""
    rows = stack.rows
    terms = int(rows.counts[0])
    residual = float(abs(rows.amounts[0]) @ factorised(rows, 0)[1][0].diagonal())
    points = 1.0
    if rows.amounts.min() < 0:
        points = 250.0
    elif residual > _USUAL_RESIDUAL:
        points = 8 * residual / _USUAL_RESIDUAL
    points = min(points, 1 + 4 * float(_budgets(rows.counts)[0]) / mapped_work(terms, len(_PROBES)))
    numbers = 3 * terms**2 + 96 * terms + min(3 * (cells + terms) * points, 3 * _NUMBERS_AT_ONCE)
    return Cost(_STEP_NANOSECONDS * points * mapped_work(terms, cells), 8.0 * numbers)
