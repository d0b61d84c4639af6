"""The `transform` method: the square-root model's, Heston's, or Geman and Yor's for a lognormal window."""

from functools import partial
from typing import Any

from gpu_asian.base.arrays import counts_of, rows_of
from gpu_asian.base.budgets import Cost
from gpu_asian.errors import InputError
from gpu_asian.methods.black.geman_yor import LONGEST_SERIES, value_by_geman_yor
from gpu_asian.methods.costs import cost_of_options
from gpu_asian.methods.gradients import CurveMoves, Moves, OptionsGradient
from gpu_asian.methods.interface import Method, Run
from gpu_asian.methods.laws import Law, Traits
from gpu_asian.methods.options import Estimates, Options
from gpu_asian.methods.settings import Settings, Transform
from gpu_asian.methods.square_root.transform import PROMISED_ERROR, ContourStages, value_by_transform
from gpu_asian.methods.square_root.work import transform_work
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Values

# Nanoseconds, and bytes.
_GEMAN_YOR_CELL_WORK = 4e5
_GEMAN_YOR_TERM_WORK = 20_000  # of Kummer's series
_GEMAN_YOR_TERM_BYTES = 8000
_EULER_TERM_WORK = 0.7  # at one fixing
_USUAL_EULER_TERMS = 60
_EXPANSION_WORK = 3e6
_EXPANSION_ROW_WORK = 1.2e6
_EXPANSION_FIXING_WORK = 40_000
_EXPANSION_LONGEST_WORK = 80_000  # for each fixing of the longest row, whose loop few rows share
_EXPANSION_CELL_WORK = 2000
_EXPANSION_BYTES = 6e6
_EXPANSION_FIXING_BYTES = 12_000


def _expansion_cost(options: Options) -> Cost:
    longest = int(counts_of(options.offsets).max())
    work = _EXPANSION_WORK + _EXPANSION_LONGEST_WORK * longest + _EXPANSION_ROW_WORK * len(options.scales)
    work += _EXPANSION_FIXING_WORK * len(options.times) + _EXPANSION_CELL_WORK * len(options.strikes)
    return Cost(work, _EXPANSION_BYTES + _EXPANSION_FIXING_BYTES * longest)


def _cost(settings: Transform, options: Options) -> Cost:
    if options.heston:
        return _expansion_cost(options)
    if options.windows is not None:
        series = 2 / (options.windows[rows_of(options.row_cells), 1] * options.strikes)
        series = 60 + series * (series <= LONGEST_SERIES)
        work = _GEMAN_YOR_CELL_WORK * len(series) + _GEMAN_YOR_TERM_WORK * float(series.sum())
        return Cost(work, _GEMAN_YOR_TERM_BYTES * float(series.max()))
    contours = Cost(*transform_work(options))
    if not (settings.euler or settings.inversion == "euler"):
        return contours
    terms = settings.euler.n + settings.euler.m if settings.euler else _USUAL_EULER_TERMS
    fixings = float(counts_of(options.offsets) @ counts_of(options.row_cells))
    return contours.then(Cost(_EULER_TERM_WORK * terms * fixings))


def _by_inversion(options: Options, run: Run, setup: Any) -> Estimates:
    if options.heston:
        from gpu_asian.methods.heston.expansion import value_by_expansion  # other models need not wait for it

        return value_by_expansion(options, run, setup)
    if options.windows is not None:
        carries, variances = options.windows[rows_of(options.row_cells)].T
        return value_by_geman_yor(carries, variances, options.strikes)
    assert isinstance(run.settings, Transform)
    return value_by_transform(options, run.settings, run.backend, run.progress, setup)


class Inversion(Method[ContourStages]):
    """For arithmetic sums whose Laplace transform is known."""

    name = "transform"
    fallback = "monte_carlo"
    limit_error = PROMISED_ERROR
    has_gradient = True

    def applies(self, traits: Traits) -> bool:
        if traits.process == "stochastic_variance":  # a Greek's move can leave an average with one fixing
            return traits._replace(single=False).expanded
        return traits.even_window or (traits.process == "square_root" and not traits.geometric)

    def refusal(self, traits: Traits, settings: Settings) -> InputError | None:
        assert isinstance(settings, Transform)
        field = "method.euler" if settings.euler else "method.inversion"
        if traits.even_window and (settings.euler or settings.inversion == "contour"):
            problem = "the Geman-Yor transform is inverted by an Euler sum that chooses its own terms"
            return InputError(field, problem, "Remove this field.", "method_not_applicable")
        if traits.process == "stochastic_variance" and (settings.euler or settings.inversion == "euler"):
            problem = f"an Euler sum does not apply under the {traits.model} model"
            return InputError(field, problem, "Remove this field.", "method_not_applicable")
        if traits.floating and (settings.euler or settings.inversion == "euler"):
            problem = "an Euler sum does not apply to a floating strike"
            return InputError(field, problem, "Use the contour, or monte_carlo.", "method_not_applicable")
        return None

    def cost(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run) -> Cost:
        assert isinstance(run.settings, Transform)
        return cost_of_options(law, payoffs, partial(_cost, run.settings))

    def value(
        self, law: Law, traits: Traits, payoffs: Payoffs, run: Run, setup: ContourStages | None
    ) -> Values:
        return self.value_options(law, payoffs, run, setup, _by_inversion)

    def options_gradient(
        self,
        options: Options,
        run: Run,
        setup: ContourStages | None,
        moves: Moves,
    ) -> OptionsGradient | None:
        from gpu_asian.methods.square_root.gradient import gradient_by_transform  # a price need not wait

        assert isinstance(moves, CurveMoves)
        if setup is None:
            return None
        return gradient_by_transform(
            options, moves.spot, moves.curves, setup.time_values, run.backend, run.progress
        )
