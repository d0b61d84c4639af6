"""The distribution and moments of what each trade is an option on."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from gpu_asian.backends.interface import Backend, Progress, no_progress, part_of
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.arrays import Floats
from gpu_asian.base.frames import takes_frames
from gpu_asian.contracts.trade import Trade
from gpu_asian.contracts.windows import COARSEST
from gpu_asian.curves.romberg import limit_of, splits
from gpu_asian.errors import InputError
from gpu_asian.methods.arbitrage import clipped, with_arbitrage_shown
from gpu_asian.methods.cumulants import raw_moments, relative_errors
from gpu_asian.methods.density import Shape, bulk_of, cdf_and_density, levels_across
from gpu_asian.methods.laws import Law, Traits
from gpu_asian.methods.replication import implied_cumulants
from gpu_asian.methods.selection import settings_for, settings_under
from gpu_asian.methods.settings import Auto, MethodName, MonteCarlo, Settings, settings_of
from gpu_asian.plan.compiling import compile_plan
from gpu_asian.plan.payments import Settlement
from gpu_asian.plan.positions import positions_of
from gpu_asian.pricing.continuous import MOST_CELLS
from gpu_asian.pricing.intake import failed, parse_options
from gpu_asian.pricing.portfolio import Portfolio
from gpu_asian.pricing.proportion import proportion_notes
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.results import stamp
from gpu_asian.pricing.strikes import set_strikes, strike_of
from gpu_asian.risk.requests import DistributionRequest
from gpu_asian.risk.results import Distribution, DistributionResult
from gpu_asian.tables.notes import Note, texts_of
from gpu_asian.tables.values import Values

_HEAVY_TAILED = "stochastic_variance", "independent_returns"  # their moments can be infinite
_MOMENTS_AIM, _MOMENTS_WARNING = 1e-11, 1e-7  # relative
MOST_TERMS = 400  # with several factors, the fourth moment takes this to the fourth power


@takes_frames()
def distribution(
    request: DistributionRequest | Mapping[str, Any],
    backend: str | None = None,
    *,
    progress: Progress | None = None,
) -> DistributionResult:
    """For each trade, the moments, density and distribution function of its average.

    For a floating strike they are those of the price at expiry less the average. The request is one for
    `price`, with `levels` or `points` if wanted, and the other arguments and the errors are the same.
    """
    parsed, trades, failures = parse_options(DistributionRequest, request, "a distribution")
    trades, failures = set_strikes(parsed.market, trades, failures)
    engine, results = select_backend(backend), {}
    for i, (number, trade) in enumerate(trades.items()):
        watch = part_of(progress or no_progress, i / len(trades), 1 / len(trades))
        try:
            with np.errstate(all="ignore"):  # what overflows is caught by its value
                results[number] = _distribution(parsed, trade, engine, watch)
        except InputError as fault:
            failures[number] = failed(number, trade.id, fault)
    results |= {number: Distribution(id=each.id, failure=each.failure) for number, each in failures.items()}
    return DistributionResult(
        **stamp(engine.name, parsed.method), results=[results[number] for number in sorted(results)]
    )


def _cumulants(resolved: Resolved, traits: Traits) -> Floats:
    """(2, 4) those of the section's one row, and their errors."""
    if not resolved.section.sums.continuous:
        return resolved.law.cumulants(0)
    most = MOST_CELLS if traits.one_factor and traits.process not in _HEAVY_TAILED else MOST_TERMS
    sums = []
    for split in splits():
        law = resolved.refined(np.zeros(1, np.int64), COARSEST, split).law
        if law.faults:
            raise law.faults[0]
        on_mesh, own_errors = law.cumulants(0)
        sums.append(on_mesh)
        if len(sums) >= 4:
            cumulants, errors = limit_of(sums)
            cumulants[np.isinf(on_mesh)] = np.inf
            error = relative_errors(cumulants, errors + own_errors).max()
            if error < _MOMENTS_AIM or 2 * split * resolved.law.sizes[0] > most:
                break
    return np.array([cumulants, errors + own_errors])


def _checked_traits(law: Law, *, continuous: bool) -> Traits:
    """Those of the law's one row, if it has a distribution that can be found."""
    if not law.scales[0]:
        problem = f"nothing random is left: it comes to {law.forwards[0]:.10g}"
        raise InputError("average", problem, "Ask for its price instead.", "no_variance")
    [traits] = law.traits
    if traits.geometric and traits.process != "lognormal":
        problem = "the distribution of a geometric average is known only under the black model"
        raise InputError(
            "average.mean", problem, "Use that, or the arithmetic mean.", "method_not_applicable"
        )
    large = traits.process == "lognormal" and law.sizes[0] * (8 if continuous else 1) > MOST_TERMS
    if not traits.one_factor and (traits.process == "mixed" or large):
        problem = f"with a smile or several factors this takes normal prices, or {MOST_TERMS} lognormal ones"
        raise InputError(
            "average", problem, "Use such a model, or a shorter average.", "method_not_applicable"
        )
    return traits


def _differenced(method: Auto | Settings, traits: Traits, *, long: bool) -> Auto | Settings:
    """The method to take differences of. It must not simulate some strikes and not others."""
    settings = settings_for(method, traits)
    if isinstance(method, Auto) and traits.floating and traits.process == "independent_returns":
        settings = MonteCarlo()  # the recursion takes no level below zero
    if settings.kind.endswith("bound"):
        raise InputError("method.kind", "a bound has no distribution", "Use auto.", "method_not_applicable")
    if isinstance(settings, MonteCarlo):  # differences magnify a control's own noise, and rounding
        return settings.model_copy(update={"control_variate": False, "precision": "float64"})
    if isinstance(method, Auto) and settings.kind == "recursion":
        # A floating strike needs a recursion for each level, where one solution of the PDE serves them all.
        return settings_of("pde") if traits.floating and long else Auto()
    return settings


def _shape(law: Law, traits: Traits, mean: float, variance: float) -> Shape:
    if traits.process in (*_HEAVY_TAILED, "mapped") or law.smiling:  # the variance can be far out in the tail
        variance = np.fmin(variance, 2 * law.shapes(skewed=False).deviations[0] ** 2)
    floor, bounded = float(law.floors[0]), traits.process != "normal" and not traits.floating
    return Shape(
        mean=mean,
        deviation=np.sqrt(variance),
        least=floor if bounded else -np.inf,
        atom=floor if bounded or traits.process == "square_root" else -np.inf,
        scale=law.scales[0],
    )


def _finite(moment: float) -> float | None:
    return moment if np.isfinite(moment) else None


def _distribution(
    request: DistributionRequest, trade: Trade, backend: Backend, progress: Progress
) -> Distribution:
    if trade.average.is_strip():
        raise InputError("average.period", "a strip has a distribution for each month", "Give one month.")
    market, settlement = request.market, Settlement(trade.expiry, trade.payment)
    plan = compile_plan(
        market, positions_of(market, trade, [trade.average]), np.zeros(1, np.int64), {0: settlement}
    )
    portfolio = Portfolio(plan.undiscounted(), market, request.method)
    for fault in (portfolio.faults | plan.paid).values():
        raise fault
    [resolved] = portfolio.sections
    law, continuous = resolved.law, resolved.section.sums.continuous
    traits = _checked_traits(law, continuous=continuous)
    long = continuous or law.sizes[0] > 4
    best: Auto | Settings = Auto()
    if traits.expanded:  # every level takes the method that the forward does
        trial = portfolio.value(
            law.forwards[None], np.array([False]), backend, no_progress, whole_rows=True, method=best
        )
        best = MonteCarlo() if trial.values.paths.any() else best
    chosen = request.method
    if isinstance(chosen, Auto) and isinstance(best, MonteCarlo):
        chosen = settings_under(chosen, best.kind)
    method, exact = (_differenced(asked, traits, long=long) for asked in (chosen, best))
    runs: list[Values] = []

    def prices(strikes: Floats, calls: bool, using: Auto | Settings = exact) -> Values:
        watch = part_of(progress, 1 - 0.8 ** len(runs), 0.2 * 0.8 ** len(runs))
        priced = portfolio.value(
            strikes[None], np.array([calls]), backend, watch, whole_rows=True, method=using
        )
        runs.append(priced.values)
        return priced.values

    def puts(strikes: Floats, using: Auto | Settings = exact) -> Values:
        values = prices(strikes, False, using)
        return replace(values, values=values.or_nan())

    notes: list[Note] = []
    replicated = law.smiling or traits.process == "mapped"  # only the prices say what the moments come to
    if replicated:
        rough = _shape(law, traits, puts(law.forwards).forwards[0], np.inf)
        # Where only paths apply, their control knows of the tails that no path reaches.
        of_wings = partial(prices, using=Auto()) if traits.converted else prices
        (cumulants, cumulant_errors), notes = implied_cumulants(
            of_wings, rough.mean, rough.deviation, rough.least
        )
    else:
        cumulants, cumulant_errors = _cumulants(resolved, traits)
    mean, variance, third, fourth = cumulants
    finite = np.isfinite(fourth) or traits.process in _HEAVY_TAILED
    if not (replicated or (finite and variance > 0)):
        raise InputError("method", "the moments overflowed", "Check the volatility's scale.", "not_converged")
    shape = _shape(law, traits, mean, variance)
    low, high = bulk_of(puts, shape)
    levels = np.array(request.levels) if request.levels else levels_across(low, high, shape, request.points)
    inexact = isinstance(method, MonteCarlo) or traits.expanded
    step = min(shape.deviation, (high - low) / 7) / (3 if inexact else 8)
    shared = law.smiling or method.kind == "conditioning"  # where every strike is slow
    figures, errors = cdf_and_density(partial(puts, using=method), shape, levels, step, shared=shared)
    cdf, density = clipped(figures)
    if law.smiling:
        (cdf, density), negative = with_arbitrage_shown(levels, figures, errors)
        notes = negative + notes

    failure = next((fault for run in runs[::-1] for fault in run.faults.values()), None)
    if failure and np.isnan(cdf).all():
        raise failure
    notes += proportion_notes(portfolio, np.array([[strike_of(trade)]]))
    warnings = texts_of([*portfolio.assumptions[0], *(note for run in runs for note in run.notes), *notes])
    if failure and np.isnan(cdf).any():
        warnings.append(f"{failure.message} {np.isnan(cdf).sum():,} levels have no value.")
    moment_errors = relative_errors(cumulants, cumulant_errors)
    if moment_errors.max() > _MOMENTS_WARNING:
        field = "average.continuous" if continuous else "average"
        detail = f" The variance is good to {moment_errors[1]:.0e}." if replicated else ""
        warnings.append(
            f"{field}: the moments are good to only {moment_errors.max():.0e} of themselves.{detail}"
        )
    if failure and np.isnan(variance):
        warnings.append(f"{failure.message} The moments need that strike, and have no value.")
    elif not np.isfinite(fourth):
        order = ("second", "third", "fourth")[np.isfinite([variance, third]).sum()]
        warnings.append(f"average: under this model its {order} moment is infinite, as are all higher ones.")
    return Distribution(
        id=trade.id,
        method=cast(MethodName, runs[-1].batches[0].method),
        strike=strike_of(trade),
        mean=mean,
        variance=_finite(variance),
        skewness=_finite(third / variance**1.5),
        excess_kurtosis=_finite(fourth / variance**2),
        moments=[_finite(moment) for moment in raw_moments(cumulants)],
        levels=levels,
        density=density,
        cdf=cdf,
        density_errors=errors[1],
        cdf_errors=errors[0],
        warnings=warnings,
    )
