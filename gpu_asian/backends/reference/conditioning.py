"""Options on sums of lognormal terms of either sign. kernels/conditioning.h explains the arithmetic.

Sums with as many terms are factorised as a stack, and cells with the same rule are valued together.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpu_asian.backends.hermite import MOST_GAUSS, gauss_rules
from gpu_asian.backends.interface import (
    CONDITIONING_AIM,
    RULE_DIRECTION,
    RULE_NODES,
    RULE_SIZE,
    RULE_SUMS_CALL,
    Conditioned,
    ConditioningJob,
    Progress,
)
from gpu_asian.backends.reference.conditioning_gradient import gradient_at_nodes
from gpu_asian.backends.reference.exercise import TURN_PROBES, conditional_value, normal_density
from gpu_asian.backends.reference.factors import GRADIENT, TINY, UNDECIDED, UNOPPOSED, Factors, dot
from gpu_asian.base.arrays import Flags, Floats, Ints, rows_of

# conditioning.h explains these constants.
_MOST_FACTORS = RULE_SIZE - RULE_NODES
_EVEN_REACH = 7.5
_FIRST_BUDGET = 6e5
_SECOND_BUDGET = 2.4e6
_USABLE_ERROR = 2e-5
_LEVELS = 10
_LEAST_TURNING_NODES = 36.0
_TURNING_ERROR = 3e-7
_MOST_SWING = 1e-6
_MEAN_ROUNDING = 1e-13
_NODE_GROWTH = 1.45
_RESIDUAL_CUT = 6.0
_NEGLIGIBLE_RATIO = 3e-5

_STACK_ENTRIES = 400_000  # of covariance matrices
_STACK_CELLS = 8192
_CHUNK = 100_000  # terms at nodes


@dataclass(frozen=True, slots=True)
class _Stack:
    """Cells, and the factors of their sums.

    Attributes:
        sums: (cells,) places in `factors`.
        sides: (cells,) 1 if the call is summed and -1 if the put.
        pause: Called between chunks of the work.
    """

    factors: Factors
    sums: Ints
    strikes: Floats
    sides: Floats
    aims: Floats
    pause: Callable[[], None]


def _outlook(effects: Floats, peaks: Floats, slopes: Floats, aims: Floats) -> tuple[Floats, Floats]:
    """About how many nodes bring a factor's error within the aim, and the error that three would leave."""
    ratios = np.sqrt(np.maximum(effects, 0)) / slopes
    squares = ratios**2
    gains = np.max([squares / (squares + 1), np.minimum(ratios / 5, 0.2), peaks**2 / (peaks**2 + 4)], axis=0)
    gains = np.maximum(gains, 1e-9)
    gauss = np.log(aims / (4 * slopes + TINY)) / np.log(gains)
    wanted = np.minimum(gauss, np.maximum(1.9 * (_EVEN_REACH + peaks) * np.sqrt(1 + squares), MOST_GAUSS))
    return wanted, slopes * np.maximum(0.05 * squares * ratios, 2 * gains**2 * gains)


def _choose_rules(stack: _Stack, cells: Ints, level: int, budget: float) -> tuple[Ints, Floats, Flags]:
    """For a level: the node counts, the error of the factors with three, and whether the budget is spent."""
    factors = stack.factors
    sums = stack.sums[cells]
    slopes = factors.slopes[sums]
    effects = factors.total_effects[sums]
    aims = stack.aims[cells]
    allowed = 2 * aims / _RESIDUAL_CUT ** (level - 1)
    node_counts = np.zeros((len(cells), _MOST_FACTORS), np.int64)
    work = np.full(len(cells), float(factors.amounts.shape[1]))
    growing = np.ones(len(cells), bool)
    unseen = np.zeros(len(cells))
    spent = np.zeros(len(cells), bool)
    for k in range(_MOST_FACTORS):
        left = np.sqrt(np.maximum(effects, 0)) / (slopes + TINY)
        growing &= (slopes * left**3 > allowed) | ((k == 0) & (left > _NEGLIGIBLE_RATIO))
        if not growing.any():
            break
        if k == len(factors.effects):
            stack.pause()
            factors.add_factor()
        effects = effects - factors.effects[k][sums]
        wanted, three_node_errors = _outlook(factors.effects[k][sums], factors.peaks[k][sums], slopes, aims)
        if k == 0:
            turning = factors.directions[sums] == GRADIENT
            wanted = np.where(turning, np.maximum(wanted, _LEAST_TURNING_NODES), wanted)
        grown = np.maximum(np.ceil(np.maximum(wanted, 3) * _NODE_GROWTH ** (level - 1) - 1e-9), 3)
        strong = (wanted > 3) | (k == 0)
        counts = np.where(strong, grown, np.where(three_node_errors > allowed, 4, 3))
        work *= counts
        too_many = growing & ~(work <= budget)
        spent |= too_many & strong & (level > 2)
        growing &= ~too_many
        node_counts[growing, k] = counts[growing]
        unseen += np.where(growing & (counts == 3), three_node_errors, 0)
    return node_counts, unseen, spent


def _place_nodes(node_counts: list[int], peaks: Floats, nodes: Ints) -> tuple[Floats, Floats]:
    """(cells, nodes, factors) the coordinates of some of a product rule's nodes, and their weights."""
    points = np.empty((len(peaks), len(nodes), len(node_counts)))
    weights = np.ones(points.shape[:2])
    for k, count in enumerate(node_counts):
        nodes, indices = np.divmod(nodes, count)
        if count <= MOST_GAUSS:
            points[..., k] = gauss_rules()[count - 1, 0, indices]
            weights *= gauss_rules()[count - 1, 1, indices]
        else:
            reaches = _EVEN_REACH + peaks[:, k, None]
            spacings = 2 * reaches / (count - 1)
            points[..., k] = indices * spacings - reaches
            weights *= normal_density(indices * spacings - reaches) * spacings
    return points, weights


class _Nodes(NamedTuple):
    """A bounded part of some cells' nodes.

    Attributes:
        cells: Of the stack.
        weights: (cells, nodes)
        arguments: Those of `conditional_value`.
    """

    cells: Ints
    weights: Floats
    arguments: tuple[Floats, Floats, Floats, Floats, Floats]


def _nodes_of_rule(stack: _Stack, cells: Ints, node_counts: list[int]) -> Iterator[_Nodes]:
    sums, sum_of_cell = np.unique(stack.sums[cells], return_inverse=True)
    loadings, residuals = stack.factors.split(sums, len(node_counts))
    peaks = abs(loadings[..., 1:]).max(axis=1)
    scales = stack.factors.amounts[sums] * np.exp(-dot(loadings, loadings) / 2)
    terms = loadings.shape[1]
    nodes = int(np.prod(node_counts))
    nodes_at_once = min(nodes, _CHUNK // max(terms, TURN_PROBES // 2))
    cells_at_once = max(_CHUNK // max(nodes_at_once * max(terms, TURN_PROBES // 2), terms * terms // 4), 1)

    for start in range(0, len(cells), cells_at_once):
        chunk = slice(start, start + cells_at_once)
        own = sum_of_cell[chunk]
        given_loadings = loadings[own, :, 1:].swapaxes(1, 2).copy()
        for first_node in range(0, nodes, nodes_at_once):
            stack.pause()
            node_numbers = np.arange(first_node, min(first_node + nodes_at_once, nodes))
            points, weights = _place_nodes(node_counts, peaks[own], node_numbers)
            arguments = (
                np.exp(points @ given_loadings) * scales[own, None],
                loadings[own, :, 0],
                residuals[own] if len(sums) > 1 else residuals,
                stack.strikes[cells[chunk]],
                stack.sides[cells[chunk]],
            )
            yield _Nodes(cells[chunk], weights, arguments)


def _nodes(stack: _Stack, cells: Ints, node_counts: Ints) -> Iterator[_Nodes]:
    """Of each cell's own rule."""
    alike: dict[tuple[int, ...], list[int]] = {}
    for position, rule in enumerate(node_counts.tolist()):
        alike.setdefault(tuple(rule), []).append(position)
    for rule, positions in alike.items():
        yield from _nodes_of_rule(stack, cells[positions], [count for count in rule if count])


def _integrate(stack: _Stack, cells: Ints, node_counts: Ints) -> Floats:
    """(2, cells) the values and their doubts."""
    integrals = np.zeros((2, len(stack.sums)))
    for nodes in _nodes(stack, cells, node_counts):
        integrals[:, nodes.cells] += [
            dot(part, nodes.weights) for part in conditional_value(*nodes.arguments)
        ]
    return integrals[:, cells]


def _are_easy(stack: _Stack, cells: Ints, node_counts: Ints) -> Flags:
    """Whether at most one factor matters, and three nodes were expected to suffice for it."""
    factors = stack.factors
    easy: Flags = node_counts[:, 0] == 0
    if factors.effects:
        sums = stack.sums[cells]
        aims = stack.aims[cells]
        _, errors = _outlook(factors.effects[0][sums], factors.peaks[0][sums], factors.slopes[sums], aims)
        easy |= (node_counts[:, 1] == 0) & (errors <= aims)
    return easy


def _refine(stack: _Stack, wanted: Flags, budget: float) -> tuple[Floats, Floats, Ints]:
    """Each wanted cell's value, error and node counts, by the first rule to meet its aim, or the last."""
    values = np.zeros(len(stack.sums))
    errors = np.full(len(values), np.inf)
    last_gaps = np.full(len(values), np.inf)
    last_counts = np.zeros((len(values), _MOST_FACTORS), np.int64)
    unfinished = wanted.copy()
    for level in range(_LEVELS):
        cells = np.flatnonzero(unfinished)
        if not cells.size:
            break
        node_counts, unseen, spent = _choose_rules(stack, cells, level, budget)
        unfinished[cells[spent]] = False
        held_back = node_counts.any(axis=1) & (node_counts == last_counts[cells]).all(axis=1)
        new = ~spent & ~held_back
        cells = cells[new]
        node_counts = node_counts[new]
        latest, doubts = _integrate(stack, cells, node_counts)
        gaps = abs(latest - values[cells]) if level else np.full(len(cells), np.inf)
        swings = np.where(node_counts[:, 0] > MOST_GAUSS, np.minimum(last_gaps[cells] / 2, _MOST_SWING), 0)
        earlier = last_gaps[cells] / 8 + swings
        earlier = np.where(_are_easy(stack, cells, node_counts) & np.isinf(earlier), 16 * gaps, earlier)
        errors[cells] = earlier + 2 * gaps + 3 * doubts + unseen[new] + stack.aims[cells] / 8
        values[cells] = latest
        last_gaps[cells] = gaps
        last_counts[cells] = node_counts
        unfinished[cells] = ~(errors[cells] <= stack.aims[cells])
    return values, errors, last_counts


def _refine_in_attempts(stack: _Stack) -> tuple[Floats, Floats, Ints]:
    """At each aim; where a fine one ends badly, at the usual one; and last with the second budget."""
    usable = stack.factors.usable[stack.sums]
    results = _refine(stack, usable, _FIRST_BUDGET)
    values, errors, node_counts = results
    usual = replace(stack, aims=np.maximum(stack.aims, CONDITIONING_AIM))

    def retry(failed: Flags, budget: float) -> None:
        if failed.any():
            for kept, retried in zip(results, _refine(usual, failed, budget), strict=True):
                kept[failed] = retried[failed]

    retry(usable & (stack.aims < CONDITIONING_AIM) & ~(errors <= CONDITIONING_AIM), _FIRST_BUDGET)
    retry(usable & ~(errors <= np.maximum(stack.aims, _USABLE_ERROR)), _SECOND_BUDGET)
    erratic = (stack.factors.directions[stack.sums] == GRADIENT) & (node_counts[:, 0] > 0)
    return values, errors + np.where(erratic, _TURNING_ERROR, 0), node_counts


def _given_rules(stack: _Stack, node_counts: Ints) -> tuple[Flags, Ints]:
    """Which can be repeated, and their node counts. It finds the factors that they need."""
    node_counts = node_counts * np.logical_and.accumulate(node_counts > 0, axis=1)
    work = np.maximum(node_counts, 1.0).prod(axis=1) * stack.factors.amounts.shape[1]
    valued = stack.factors.usable[stack.sums] & (work <= _SECOND_BUDGET)
    node_counts[~valued] = 0
    for _ in range(np.count_nonzero(node_counts.any(axis=0))):
        stack.pause()
        stack.factors.add_factor()
    return valued, node_counts


def _repeat(stack: _Stack, node_counts: Ints) -> tuple[Floats, Floats, Ints]:
    """As `_refine`, by the rules given."""
    valued, node_counts = _given_rules(stack, node_counts)
    values = np.zeros(len(valued))
    values[valued] = _integrate(stack, np.flatnonzero(valued), node_counts[valued])[0]
    return values, np.where(valued, 0.0 * values, np.inf), node_counts


def _factorise(job: ConditioningJob, rows: Ints, cells: Ints, directions: Ints) -> Factors:
    """For these cells, which are in these rows."""
    count = job.counts[rows[0]]
    alone = slice(rows[0], rows[0] + 1)  # which copies no matrix
    covariances = job.covariances[rows if len(rows) > 1 else alone, :count, :count]
    if job.vols.shape[1]:
        vols = job.vols[cells[:, None], job.groups[rows, :count]]
        covariances = covariances * vols[:, None]
        covariances *= vols[..., None]
    return Factors(job.amounts[rows, :count], np.ascontiguousarray(covariances), directions)


def _runs(counts: Ints, sum_keys: Ints) -> Iterator[Ints]:
    """Runs of cells whose sums have as many terms, and are few enough to hold together."""
    for count in np.unique(counts).tolist():
        cells = np.flatnonzero(counts == count)
        stack_of_cell = np.unique(sum_keys[cells], return_inverse=True)[1] // max(
            _STACK_ENTRIES // count**2, 1
        )
        for run in np.split(cells, np.flatnonzero(np.diff(stack_of_cell)) + 1):
            yield from np.split(run, range(_STACK_CELLS, len(run), _STACK_CELLS))


def _stacks(job: ConditioningJob, progress: Progress) -> Iterator[tuple[Ints, _Stack]]:
    """Some of the job's cells at a time, with their first factors."""
    rows = rows_of(job.row_cells)
    if job.rules is None:
        directions = np.full(len(rows), UNDECIDED)
    else:
        directions = np.where(job.rules[:, RULE_DIRECTION], GRADIENT, UNOPPOSED)
    shares_factors = not (job.vols.shape[1] or job.gradient)
    sum_keys = 2 * rows + (directions == GRADIENT) if shares_factors else np.arange(len(rows))

    done = 0
    for cells in _runs(job.counts[rows], sum_keys):
        _, leaders, sums = np.unique(sum_keys[cells], return_index=True, return_inverse=True)
        factors = _factorise(job, rows[cells[leaders]], cells[leaders], directions[cells[leaders]])
        moneyness = job.strikes[cells] - factors.amounts.sum(axis=1)[sums]
        sums_call = (
            moneyness >= -_MEAN_ROUNDING if job.rules is None else job.rules[cells, RULE_SUMS_CALL] != 0
        )
        sides = np.where(sums_call, 1.0, -1.0)
        pause = partial(progress, done / len(rows))
        yield cells, _Stack(factors, sums, job.strikes[cells], sides, job.aims[cells], pause)
        done += len(cells)
        progress(done / len(rows))


@np.errstate(all="ignore")  # as in the kernel, what overflows or divides by zero is set aside or shows as NaN
def condition(job: ConditioningJob, progress: Progress) -> Conditioned:
    """The time values, errors and rules of every cell."""
    count = len(job.strikes)
    result = Conditioned(np.empty(count), np.empty(count), np.empty((count, RULE_SIZE), np.int64))
    for cells, stack in _stacks(job, progress):
        if job.rules is None:
            values, errors, node_counts = _refine_in_attempts(stack)
        else:
            values, errors, node_counts = _repeat(stack, job.rules[cells, RULE_NODES:])
        moneyness = stack.strikes - stack.factors.amounts.sum(axis=1)[stack.sums]
        result.time_values[cells] = np.maximum(values - np.maximum(-stack.sides * moneyness, 0), 0)
        result.errors[cells] = errors
        directions = stack.factors.directions[stack.sums]
        result.rules[cells] = np.column_stack([stack.sides > 0, directions, node_counts])
    return result


@np.errstate(all="ignore")
def condition_gradient(job: ConditioningJob, progress: Progress) -> Floats:
    """As `Backend.condition_gradient`."""
    assert job.rules is not None
    width = job.amounts.shape[1]
    lines = np.zeros(job.gradient_shape)
    for cells, stack in _stacks(job, progress):
        valued, node_counts = _given_rules(stack, job.rules[cells, RULE_NODES:])
        terms = stack.factors.amounts.shape[1]
        lines[cells[~valued], 0] = np.nan
        by_covariance = np.zeros((len(cells), terms, terms))
        for nodes in _nodes(stack, np.flatnonzero(valued), node_counts[valued]):
            by_floor, by_log_amount, matrices = gradient_at_nodes(*nodes.arguments, nodes.weights)
            lines[cells[nodes.cells], 0] += by_floor
            lines[cells[nodes.cells], 1 : 1 + terms] += by_log_amount
            by_covariance[nodes.cells] += matrices
        lines[cells, 1 + width : 1 + width + terms] = 2 * dot(by_covariance, stack.factors.covariances)
        if job.gradient == "matrices":
            padding = (0, width - terms)
            padded = np.pad(by_covariance, [(0, 0), padding, padding])
            lines[cells, 1 + 2 * width :] = padded.reshape(len(cells), -1)
    return lines
