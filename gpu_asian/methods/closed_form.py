"""Exact formulas: any arithmetic sum under Bachelier, and under Black one fixing or a geometric mean."""

from dataclasses import dataclass

import numpy as np

from gpu_asian.base.arrays import Floats, any_of, counts_of, rows_of
from gpu_asian.base.budgets import Cost
from gpu_asian.base.pauses import pause
from gpu_asian.methods.conditioning import gradient_by_conditioning, value_by_conditioning
from gpu_asian.methods.costs import cost_of_options, cost_of_stacks
from gpu_asian.methods.european import ROUNDING, bachelier_time_values, black_time_values, normal_density
from gpu_asian.methods.gradients import StackGradient
from gpu_asian.methods.interface import Method, Run
from gpu_asian.methods.laws import Law, Traits
from gpu_asian.methods.options import Estimates, Options, from_here_on
from gpu_asian.methods.settings import MethodName
from gpu_asian.methods.stacks import Stack
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Setup, Values

_AIM = 1e-12
_MOST_NODES = 2**21

# Nanoseconds, and bytes.
_ROW_WORK = 10_000
_FIXING_WORK = 30
_FIXING_BYTES = 50
_QUADRATURE_WORK = 100_000  # of a floating strike on a geometric mean
_HESTON_ROW_WORK = 3e5
_HESTON_FIXING_WORK = 300_000
_HESTON_CELL_WORK = 15_000
_HESTON_BYTES = 2e6


def normal_variances(options: Options) -> Floats:
    """(rows,) the variance of an arithmetic row under Bachelier."""
    steps = options.increments()
    return np.array([from_here_on(options.shares[row]) ** 2 @ steps[row] for row, _ in options.spans()])


@dataclass(frozen=True, slots=True)
class GeometricLaw:
    """A geometric row under Black: two lognormal terms, the mean and the last fixing.

    Attributes:
        mean, last: Their expected values, with their signs. With a fixed strike `last` is 0.
        drift: The row's mean less its centre.
        steps: The variance between fixings.
        loadings: How much of each step is in the log of the geometric mean. All of it is in the last's.
    """

    mean: float
    last: float
    drift: float
    steps: Floats
    loadings: Floats

    def covariance(self) -> Floats:
        """Of the two terms' logs."""
        both = np.array([self.loadings, np.ones(len(self.steps))])
        covariance: Floats = both * self.steps @ both.T
        return covariance


def geometric_laws(options: Options) -> list[GeometricLaw]:
    """Kemna and Vorst (1990), for any weights and any clock."""
    laws, increments = [], options.increments()
    for gain, (row, _) in zip(options.gains.tolist(), options.spans(), strict=True):
        loadings, steps = from_here_on(options.weights[row]), increments[row]
        exponent = float(loadings * (loadings - 1) @ steps / 2)
        last = float(options.shares[row][-1])
        laws.append(GeometricLaw(gain * np.exp(exponent), last, gain * np.expm1(exponent), steps, loadings))
    return laws


def geometric_drifts(options: Options) -> Floats:
    """(cells,) the mean of each one's lognormal geometric row, less its centre."""
    return np.repeat([law.drift for law in geometric_laws(options)], counts_of(options.row_cells))


def _floating_geometric(law: GeometricLaw, strike: float) -> tuple[float, float]:
    """The option that is out of the money, and its error: Black's formula given the geometric mean."""
    pause()
    (of_mean, shared), _ = law.covariance()
    deviation, slope = np.sqrt(of_mean), shared / np.sqrt(of_mean)
    rest = np.sqrt((1 - law.loadings * shared / of_mean) ** 2 @ law.steps)
    sign = 1.0 if strike >= law.mean + law.last else -1.0
    low, high = -8.5, 8.5 + max(deviation, slope)

    def integral(nodes: int) -> float:
        z, step = np.linspace(low, high, nodes + 1, retstep=True)
        forwards = law.last * np.exp(slope * (z - slope / 2))
        strikes = strike - law.mean * np.exp(deviation * (z - deviation / 2))
        given = np.maximum(sign * (forwards - strikes), 0.0) + black_time_values(forwards, strikes, rest)
        return float(given @ normal_density(z) * step)

    # The integrand bends over a distance of about rest / slope.
    nodes = int(min(2 * (high - low) * max((deviation + slope) / rest, 2.0), _MOST_NODES / 8))
    coarse, fine = integral(nodes), integral(2 * nodes + 1)
    while abs(fine - coarse) > _AIM and (nodes := 2 * nodes + 1) < _MOST_NODES / 2:
        coarse, fine = fine, integral(2 * nodes + 1)
    kink = 0.0 if rest > (deviation + slope) * (high - low) / nodes else 10 * (deviation + slope) / nodes**2
    return fine, abs(fine - coarse) + kink + _AIM


def _geometric(options: Options) -> Estimates:
    values, errors = np.zeros(len(options.strikes)), np.full(len(options.strikes), ROUNDING)
    moneyness, sign = options.moneyness(), np.where(options.calls, 1.0, -1.0)
    for law, (_, cells) in zip(geometric_laws(options), options.spans(), strict=True):
        strikes = options.strikes[cells]
        if law.last:
            values[cells], errors[cells] = np.transpose([_floating_geometric(law, k) for k in strikes])
        else:
            values[cells] = black_time_values(law.mean, strikes, np.sqrt(law.covariance()[0, 0]))
        errors[cells] *= max(abs(law.mean), 1.0)
        # From the payoff at the mean to the payoff at the centre, with no cancellation deep in the money.
        inside, drift = -sign[cells] * moneyness[cells], sign[cells] * law.drift
        values[cells] += np.where(inside > 0, np.maximum(drift, -inside), np.maximum(inside + drift, 0.0))
    return Estimates(time_values=values, errors=errors, drifts=geometric_drifts(options))


def _of_options(options: Options, run: Run, setup: Setup | None) -> Estimates:
    if options.heston:
        from gpu_asian.methods.heston.valuing import heston_formula  # other models need not wait for it

        return heston_formula(options, run.progress)
    if options.levy:
        from gpu_asian.methods.fourier_recursion.european import levy_formula

        return levy_formula(options, run.progress)
    if options.geometric:
        return _geometric(options)
    rows = rows_of(options.row_cells)
    if options.process == "normal":
        values = bachelier_time_values(options.moneyness(), np.sqrt(normal_variances(options))[rows])
    else:
        values = black_time_values(options.centres[rows], options.strikes, np.sqrt(options.variances)[rows])
    return Estimates(time_values=values, errors=np.full(len(rows), ROUNDING))


def _of_stack(stack: Stack, run: Run, setup: Setup | None) -> Estimates:
    """For normal terms, or one lognormal one."""
    rows, cell_rows = stack.rows, rows_of(stack.row_cells)
    errors = np.full(len(cell_rows), 10 * ROUNDING)
    if rows.normal[0, 0]:
        variances = np.einsum("ri,rij,rj->r", rows.amounts, rows.covariances, rows.amounts)
        moneyness = stack.strikes - rows.amounts.sum(axis=1)[cell_rows]
        values = bachelier_time_values(moneyness, np.sqrt(np.maximum(variances, 0.0))[cell_rows])
        return Estimates(time_values=values, errors=errors)
    deviations = np.sqrt(rows.covariances[cell_rows, 0, 0])
    if stack.vols.size:
        deviations *= stack.vols[np.arange(len(cell_rows)), rows.groups[cell_rows, 0]]
    values = black_time_values(rows.amounts[cell_rows, 0], stack.strikes, deviations)
    parted = rows.counts[cell_rows] > 1  # a smile can part terms that are one at the money
    if not any_of(parted):
        return Estimates(time_values=values, errors=errors)
    conditioned = value_by_conditioning(stack, run, None)
    assert conditioned.errors is not None
    return Estimates(
        time_values=np.where(parted, conditioned.time_values, values),
        errors=np.where(parted, conditioned.errors, errors),
        faults=conditioned.faults,
    )


def _options_cost(options: Options) -> Cost:
    rows = len(options.scales)
    fixings = len(options.times)
    cells = len(options.strikes)
    if options.heston or options.levy:
        work = _HESTON_ROW_WORK * rows + _HESTON_FIXING_WORK * fixings + _HESTON_CELL_WORK * cells
        return Cost(work, _HESTON_BYTES)
    work = _FIXING_WORK * fixings
    if options.geometric:
        work += 6 * _ROW_WORK * rows
        if any_of(options.shares):
            work += _QUADRATURE_WORK * cells
    elif options.process == "normal":
        work += _ROW_WORK * rows
    return Cost(work, _FIXING_BYTES * fixings)


class ClosedForm(Method[Setup]):
    """For any arithmetic sum of normal prices, and for one lognormal price or a geometric mean of them."""

    name = "closed_form"
    has_gradient = True

    def applies(self, traits: Traits) -> bool:
        if traits.process == "normal":
            return not traits.geometric
        if traits.process in ("stochastic_variance", "independent_returns"):
            return (traits.single or traits.geometric) and not traits.floating
        return traits.process == "lognormal" and (traits.single or traits.geometric)

    def fallback_for(self, traits: Traits) -> MethodName:
        one_return = traits.process == "independent_returns" and not traits.geometric
        return "recursion" if one_return else "monte_carlo"

    def cost(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run) -> Cost:
        if traits.one_factor:
            return cost_of_options(law, payoffs, _options_cost)
        return cost_of_stacks(law, payoffs, lambda stack, cells: Cost(), vols=True)

    def value(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run, setup: Setup | None) -> Values:
        if traits.one_factor:
            return self.value_options(law, payoffs, run, setup, _of_options)
        return self.value_pieces(law.stacks(payoffs, vols=True), payoffs, run, setup, _of_stack)

    def stack_gradient(
        self, stack: Stack, run: Run, setup: Setup | None, *, matrices: bool
    ) -> StackGradient | None:
        return gradient_by_conditioning(stack, run, None, matrices=matrices)  # which is exact for one price
