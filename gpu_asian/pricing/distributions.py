"""The distribution and moments of what each trade is an option on."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_asian.arrays import Floats
from gpu_asian.backends.interface import Backend, Progress, no_progress, part_of
from gpu_asian.backends.selection import select_backend
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError
from gpu_asian.methods.cumulants import cumulants_of
from gpu_asian.methods.settings import Auto, MethodName, MonteCarlo, Settings
from gpu_asian.pricing.applicability import kinds_of, settings_for
from gpu_asian.pricing.book import Book, Cells, open_book
from gpu_asian.pricing.continuous import MOST_CELLS, limit_of, splits
from gpu_asian.pricing.density import Shape, bulk_of, cdf_and_density
from gpu_asian.pricing.fixings import COARSEST
from gpu_asian.pricing.intake import checked_payment, failed, parse_trades, payoff_of
from gpu_asian.pricing.outcome import Outcome
from gpu_asian.pricing.requests import DistributionRequest
from gpu_asian.pricing.results import Distribution, DistributionResult
from gpu_asian.pricing.valuation import value_cells

_MOMENTS_AIM, _MOMENTS_WARNING = 1e-11, 1e-7  # relative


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
    parsed, trades, failures = parse_trades(DistributionRequest, request)
    engine, results = select_backend(backend), {}
    for i, (number, trade) in enumerate(trades.items()):
        watch = part_of(progress or no_progress, i / len(trades), 1 / len(trades))
        try:
            with np.errstate(all="ignore"):  # what overflows is caught by its value
                results[number] = _distribution(parsed, trade, engine, watch)
        except InputError as fault:
            failures[number] = failed(number, trade.id, fault)
    results |= {number: Distribution(id=each.id, failure=each.failure) for number, each in failures.items()}
    return DistributionResult(backend=engine.name, results=[results[number] for number in sorted(results)])


def _puts_at(strikes: Floats) -> Cells:
    return Cells(rows=np.zeros(len(strikes), np.int64), strikes=strikes, calls=np.zeros(len(strikes), bool))


def _discrete_cumulants(book: Book) -> Floats:
    rows = book.sums.rows
    cumulants: Floats = cumulants_of(rows)[0] * rows.scales[0] ** np.arange(1, 5)
    cumulants[0] += book.sums.known[0]
    return cumulants


def _cumulants(book: Book) -> tuple[Floats, float]:
    """Those of the book's one row, and their relative error."""
    if not book.fixings.schedule.continuous[0]:
        return _discrete_cumulants(book), 0.0
    sums = []
    for split in splits():
        sums.append(_discrete_cumulants(open_book(book.market, book.name, book.payoffs, COARSEST, split)))
        if len(sums) >= 4:
            cumulants, errors = limit_of(sums)
            error = float((errors / (abs(cumulants) + cumulants[1] ** (np.arange(1, 5) / 2))).max())
            if error < _MOMENTS_AIM or 2 * split * len(book.sums.rows.shares) > MOST_CELLS:
                break
    return cumulants, error


def _checked_method(book: Book, method: Auto | Settings) -> Auto | Settings:
    """The method to take differences of, if the row has a distribution that can be found."""
    if not book.sums.rows.shares.size:
        problem = f"nothing random is left: it comes to {book.sums.forwards[0]:.10g}"
        raise InputError("average", problem, "Ask for its price instead.", "no_variance")
    [kind] = kinds_of(book, np.zeros(1, np.int64))
    if kind.geometric and kind.dynamics != "black":
        problem = "the distribution of a geometric average is known only under the black model"
        raise InputError(
            "average.mean", problem, "Use that, or the arithmetic mean.", "method_not_applicable"
        )
    if settings_for(method, kind).kind.endswith("bound"):
        raise InputError("method.kind", "a bound has no distribution", "Use auto.", "method_not_applicable")
    if isinstance(method, MonteCarlo):  # differences magnify a control's own noise, and rounding
        return method.model_copy(update={"control_variate": False, "precision": "float64"})
    return settings_for(method, kind) if kind.dynamics == "square_root" else method  # never half simulated


def _distribution(
    request: DistributionRequest, trade: Trade, backend: Backend, progress: Progress
) -> Distribution:
    book = open_book(request.market, trade.underlying, [payoff_of(trade)])
    checked_payment(trade, book, 0)
    method, rows = _checked_method(book, request.method), book.sums.rows
    (mean, variance, third, fourth), moments_error = _cumulants(book)
    if not (np.isfinite(fourth) and variance > 0):
        raise InputError("method", "the moments overflowed", "Check the volatility's scale.", "not_converged")
    bounded = rows.dynamics != "bachelier" and not rows.signed and rows.gains[0] >= 0
    least = book.sums.known[0] if bounded else -np.inf
    shape = Shape(mean=mean, deviation=np.sqrt(variance), least=least, scale=rows.scales[0])
    runs: list[Outcome] = []

    def puts(strikes: Floats, using: Auto | Settings = method) -> Outcome:
        watch = part_of(progress, 1 - 0.5 ** len(runs), 0.5 ** (len(runs) + 1))
        runs.append(found := value_cells(book, _puts_at(strikes), using, backend, watch, whole_rows=True))
        found.values[list(found.faults)] = np.nan
        return found

    low, high = bulk_of(lambda strikes: puts(strikes, _checked_method(book, Auto())), shape)
    low = max(low, least + (high - least) / request.points) if bounded else low
    levels = np.array(request.levels) if request.levels else np.linspace(low, high, request.points)
    step = min(shape.deviation, (high - low) / 7) / (3 if isinstance(method, MonteCarlo) else 8)
    (cdf, density), (cdf_errors, density_errors) = cdf_and_density(puts, shape, levels, step)

    fault = next((fault for run in runs[::-1] for fault in run.faults.values()), None)
    if fault and np.isnan(cdf).all():
        raise fault
    warnings = book.fixings.warnings(slice(None)) + list(
        dict.fromkeys(text for run in runs for text in run.warnings)
    )
    if fault and np.isnan(cdf).any():
        warnings.append(f"{fault.message} {np.isnan(cdf).sum():,} levels have no value.")
    if moments_error > _MOMENTS_WARNING:
        warnings.append(
            f"average.continuous: the moments are good to only {moments_error:.0e} of themselves."
        )
    name: MethodName = next(name for name, about in runs[-1].methods.items() if about.size)
    return Distribution(
        id=trade.id,
        method=name,
        strike=trade.strike,
        mean=mean,
        variance=variance,
        skewness=third / variance**1.5,
        excess_kurtosis=fourth / variance**2,
        moments=[
            mean,
            variance + mean**2,
            third + mean * (3 * variance + mean**2),
            fourth + 3 * variance**2 + mean * (4 * third + mean * (6 * variance + mean**2)),
        ],
        levels=levels,
        density=density,
        cdf=cdf,
        density_errors=density_errors,
        cdf_errors=cdf_errors,
        warnings=warnings,
    )
