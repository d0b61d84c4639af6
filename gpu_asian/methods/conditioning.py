"""An option on a sum of lognormal terms of either sign, with any covariance. markov/ has mapped ones.

docs/methods.md describes the method, and backends/kernels/conditioning.h is its kernel.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from gpu_asian.backends.hermite import MOST_GAUSS
from gpu_asian.backends.interface import (
    CONDITIONING_AIM,
    RULE_DIRECTION,
    RULE_NODES,
    RULE_SUMS_CALL,
    ConditioningJob,
    conditioning_work,
)
from gpu_asian.base.arrays import Flags, Floats, Ints, any_of, counts_of, rows_of
from gpu_asian.base.budgets import Cost
from gpu_asian.methods.costs import cost_of_stacks
from gpu_asian.methods.first_factor import condition_roughly
from gpu_asian.methods.gradients import StackGradient
from gpu_asian.methods.interface import Method, Run
from gpu_asian.methods.laws import Law, Traits
from gpu_asian.methods.options import Estimates, not_converged
from gpu_asian.methods.stacks import Stack
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Setup, Values

PROMISED_ERROR = 2e-5  # of the larger side of the sum
_FINEST_AIM = 1e-9
_LONG_ROW = 1000  # terms
_REPEAT_ERROR = 2e-4  # of the time value
_SAME_VALUE, _ROUNDING = 1e-6, 1e-13  # of the time value, and of the larger side of the sum
_TRADING_DAYS = 252  # in a year
_USUAL_VARIANCE = 0.35**2  # a year, at which `conditioning_work` was measured


@dataclass(frozen=True, slots=True)
class QuadratureRules(Setup):
    """The rule on which to repeat each cell, and what that rule missed of its first value.

    Attributes:
        time_values: By that rule, in price units.
    """

    rules: Ints
    corrections: Floats
    time_values: Floats

    def jagged(self) -> Flags:
        return _are_jagged(self.rules)


def _are_jagged(rules: Ints) -> Flags:
    """Where the sum turns back, or the first factor is so weak that the next needs even steps."""
    flags: Flags = (rules[:, RULE_DIRECTION] > 0) | (rules[:, RULE_NODES] > MOST_GAUSS)
    return flags


def _for_repeats(job: ConditioningJob, values: Floats, rules: Ints, run: Run) -> tuple[Ints, Floats]:
    """A long row's Greeks can take hundreds of repeats, so these run on the coarsest rule that converges.

    What it misses hardly changes with the market, and is added back.
    """
    corrections = np.zeros(len(values))
    long_rows: Flags = job.counts > _LONG_ROW
    if not (run.differenced and any_of(long_rows)):
        return rules, corrections
    cells = np.flatnonzero(long_rows.repeat(counts_of(job.row_cells)))
    long_job = job if long_rows.all() else job.select(long_rows)
    coarse_job = replace(long_job, aims=np.full(len(cells), PROMISED_ERROR))
    coarse = run.backend.condition(coarse_job, run.part(1, 0).progress)
    # Far from the money the coarse rule's error could be most of the value, and so of its changes.
    usable = (coarse.errors <= PROMISED_ERROR) & (coarse.errors <= _REPEAT_ERROR * values[cells])
    usable &= ~_are_jagged(coarse.rules)
    cells = cells[usable]
    rules[cells] = coarse.rules[usable]
    corrections[cells] = values[cells] - coarse.time_values[usable]
    return rules, corrections


def _row_cost(stack: Stack, cells: int) -> Cost:
    """A quiet window counts for only as many days as would give its variance at the usual volatility."""
    rows = stack.rows
    terms = int(rows.counts[0])
    covariance = rows.covariances[0, :terms, :terms]
    variances = covariance.diagonal()
    step_variances = variances[1:] + variances[:-1] - 2 * covariance.diagonal(1)
    signed = bool(rows.amounts.min() < 0)
    window = min(np.ptp(rows.times[0, :terms]), step_variances.sum() / _USUAL_VARIANCE)
    work, memory = conditioning_work(
        terms, cells, smiles=stack.vols.size > 0, signed=signed, days=1 + _TRADING_DAYS * window
    )
    return Cost(float(work), float(memory))


def _job(stack: Stack, run: Run, setup: QuadratureRules | None) -> ConditioningJob:
    rows = stack.rows
    if run.tolerance is None:
        aims = np.full(len(stack.strikes), CONDITIONING_AIM)
    else:
        aims = np.clip(run.tolerance / rows.scales, _FINEST_AIM, PROMISED_ERROR)
        aims = aims.repeat(counts_of(stack.row_cells))
    return ConditioningJob(
        amounts=rows.amounts,
        counts=rows.counts,
        covariances=rows.covariances,
        groups=rows.groups,
        row_cells=stack.row_cells,
        strikes=stack.strikes,
        vols=stack.vols,
        aims=aims,
        rules=setup.rules if setup else None,
    )


def value_by_conditioning(stack: Stack, run: Run, setup: QuadratureRules | None) -> Estimates:
    """Values every cell to within `PROMISED_ERROR`, or says that it could not."""
    job = _job(stack, run, setup)
    if run.rough and not setup and run.tolerance is None:
        time_values, errors, rules = condition_roughly(job, run.backend, run.progress)
    else:
        time_values, errors, rules = run.backend.condition(job, run.progress)
    if setup:
        time_values += setup.corrections
    else:
        rules, corrections = _for_repeats(job, time_values, rules, run)
        scales = stack.rows.scales.repeat(counts_of(stack.row_cells))
        setup = QuadratureRules(rules, corrections, (time_values - corrections) * scales)
    problem = f"conditioning did not converge to {PROMISED_ERROR:g} of the forward"
    return Estimates(
        time_values=np.maximum(time_values, 0.0),
        errors=errors,
        faults=not_converged(~(errors <= PROMISED_ERROR), problem, "Use auto or monte_carlo."),
        setup=setup,
    )


def gradient_by_conditioning(
    stack: Stack, run: Run, setup: QuadratureRules | None, *, matrices: bool
) -> StackGradient:
    """On the rules of the first valuation, or else on rules that are found here.

    A value is homogeneous in the amounts and the strike, so its gradient must give it back. That fails where
    the sum turns back, or the residual is no small correction, and the kernel's formulas with it.
    """
    if setup is None:
        setup = cast(QuadratureRules, value_by_conditioning(stack, run, None).setup)
    job = replace(_job(stack, run, setup), gradient="matrices" if matrices else "terms")
    lines, width = run.backend.condition_gradient(job, run.progress), job.amounts.shape[1]
    by_floor, by_log_amount, by_log_deviation, by_covariance = np.split(
        lines, [1, 1 + width, 1 + 2 * width], 1
    )
    rows = rows_of(stack.row_cells)
    amounts, sums_call = job.amounts[rows], setup.rules[:, RULE_SUMS_CALL] != 0
    gains = np.where(sums_call, 1.0, -1.0) * (amounts.sum(axis=1) - stack.strikes)
    time_values = by_log_amount.sum(axis=1) - stack.strikes * by_floor[:, 0] - np.maximum(gains, 0.0)
    expected = setup.time_values / stack.rows.scales[rows]
    found = (abs(time_values - expected) <= _SAME_VALUE * expected + _ROUNDING) & ~setup.jagged()
    parity = stack.calls - sums_call.astype(np.float64)  # a call less a put is the sum less the strike
    return StackGradient(
        found=found,
        by_floor=by_floor[:, 0] + parity,
        by_log_amount=by_log_amount + parity[:, None] * amounts,
        by_log_deviation=by_log_deviation,
        by_covariance=by_covariance.reshape(-1, width, width) if matrices else None,
    )


class Conditioning(Method[Any]):
    """For any lognormal or mapped sum whose covariance can be held whole."""

    name = "conditioning"
    fallback = "monte_carlo"
    limit_error = PROMISED_ERROR
    dense = True
    has_gradient = True

    def applies(self, traits: Traits) -> bool:
        is_sum = not (traits.geometric or traits.converted)
        return traits.process in ("lognormal", "mapped") and traits.small and is_sum

    def cost(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run) -> Cost:
        if traits.process == "mapped":
            from gpu_asian.methods.markov.conditioning import mapped_row_cost  # others need not wait for it

            return cost_of_stacks(law, payoffs, mapped_row_cost, vols=False)
        return cost_of_stacks(law, payoffs, _row_cost, vols=True)

    def value(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run, setup: Any) -> Values:
        if traits.process == "mapped":
            from gpu_asian.methods.markov.conditioning import value_mapped_sums

            return self.value_pieces(law.stacks(payoffs, vols=False), payoffs, run, setup, value_mapped_sums)
        return self.value_pieces(law.stacks(payoffs, vols=True), payoffs, run, setup, value_by_conditioning)

    def stack_gradient(self, stack: Stack, run: Run, setup: Any, *, matrices: bool) -> StackGradient | None:
        if stack.rows.maps:
            from gpu_asian.methods.markov.gradient import gradient_of_mapped_sums

            return gradient_of_mapped_sums(stack, run, setup) if setup else None
        return gradient_by_conditioning(stack, run, setup, matrices=matrices)
