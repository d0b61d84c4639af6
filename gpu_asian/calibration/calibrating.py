"""Fits one underlying's model, and returns the market with it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_asian.backends.interface import Backend, Progress, no_progress
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.arrays import Floats
from gpu_asian.base.frames import takes_frames
from gpu_asian.base.values import Value, parse
from gpu_asian.calibration.fitting import Exact, Fitted, held_values
from gpu_asian.calibration.heston import fit_heston
from gpu_asian.calibration.historical import (
    model_from_history,
    seasonal_factors,
    shape_from_history,
    values_of,
)
from gpu_asian.calibration.history import describe
from gpu_asian.calibration.levy import fit_levy
from gpu_asian.calibration.markov import fit_markov
from gpu_asian.calibration.report import judge_quotes, parameter_warnings
from gpu_asian.calibration.requests import CalibrationRequest
from gpu_asian.calibration.results import CalibrationResult, Parameter, QuoteFit
from gpu_asian.calibration.returns import returns_of
from gpu_asian.calibration.square_root import fit_square_root
from gpu_asian.calibration.strikes import with_numeric_strikes
from gpu_asian.calibration.surface import fit_surface
from gpu_asian.calibration.targets import Targets, targets_of
from gpu_asian.calibration.two_factor import fit_two_factor
from gpu_asian.errors import InputError
from gpu_asian.market.snapshot import listing_for, plain_market
from gpu_asian.methods.settings import Auto
from gpu_asian.models.black import Black
from gpu_asian.models.levy import LEVY_MODELS
from gpu_asian.pricing.results import stamp
from gpu_asian.risk.implied.options import Valuer
from gpu_asian.risk.implied.rows import with_model
from gpu_asian.tables.notes import texts_of


@takes_frames()
def calibrate(
    request: CalibrationRequest | Mapping[str, Any],
    backend: str | None = None,
    *,
    progress: Progress | None = None,
) -> CalibrationResult:
    """Fits a model to option quotes, to a history of prices, or to both. Read the result's `warnings`.

    Args:
        request: A `CalibrationRequest`, or the same as a plain dict.
        backend, progress: As for `price`.

    Raises:
        InputError: The request is malformed, or has too little to fit the model to.
        BackendError: The backend that was named cannot run here.
    """
    parsed = with_numeric_strikes(parse(CalibrationRequest, request))
    engine = select_backend(backend)
    market, watch = parsed.market, progress or no_progress
    fit, history = None, None
    quotes, warnings, shape = list[QuoteFit](), list[str](), list[Parameter]()
    with np.errstate(all="ignore"):  # what overflows is caught by its value
        listing = listing_for(market, parsed.name)
        returns = returns_of(parsed.history, listing, market.valuation_date) if parsed.history else None
        if parsed.quotes:
            shape = shape_from_history(parsed, returns) if returns else []
            targets = targets_of(parsed, engine, watch)
            exact = _Library(targets, engine)
            if parsed.model == "markov_functional":  # it finds the worth of early exercise for itself
                fitted, targets = fit_markov(parsed, targets, shape, exact, engine)
            else:
                fitted = _fit_quotes(parsed, targets, shape, exact, engine)
            fit, quotes, warnings = judge_quotes(parsed, targets, exact.checked(fitted.model), engine)
            warnings += targets.warnings + exact.warnings
        else:
            assert returns is not None
            fitted = model_from_history(parsed, returns)
            shape = fitted.parameters
        if returns:
            history, found = describe(returns, values_of(shape))
            warnings += found
    watch(1.0)
    return CalibrationResult(
        **stamp(engine.name),
        market=plain_market(with_model(market, fitted.model, parsed.name)),
        underlying=parsed.name,
        model=parsed.model,
        parameters=fitted.parameters,
        fit=fit,
        quotes=quotes,
        history=history,
        warnings=warnings + parameter_warnings(fitted.parameters) + fitted.warnings,
    )


class _Library:
    """The quotes' time values as `price` finds them. It keeps the last model's warnings and fault."""

    def __init__(self, targets: Targets, backend: Backend) -> None:
        self._targets = targets
        self._valuer = Valuer(Auto(), backend)
        self._plan = targets.quoted.plan(targets.quoted.market)
        self._last: tuple[Value, Floats] | None = None
        self._fault: InputError | None = None
        self.warnings: list[str] = []

    def __call__(self, model: Value) -> Floats:
        quoted = self._targets.quoted
        self._targets.tell()
        if self._last is None or self._last[0] != model:
            parts = self._valuer.time_values(
                self._plan, with_model(quoted.market, model, self._targets.name), quoted
            )
            self._last = model, quoted.totals(parts.or_nan())
            self._fault = next(iter(parts.faults.values()), None)
            self.warnings = texts_of(parts.notes)
        return self._last[1]

    def checked(self, model: Value) -> Floats:
        """Raises `InputError` if the model cannot price a quote that it was fitted to."""
        values = self(model)
        if self._fault:
            problem = f"the best fit cannot price every quote: {self._fault.problem}"
            raise InputError(
                "model", problem, "Check the quotes and what is held, or fit another model.", self._fault.code
            )
        return values


def _fit_quotes(
    request: CalibrationRequest, targets: Targets, shape: list[Parameter], exact: Exact, backend: Backend
) -> Fitted:
    held = held_values(request.fixed)
    if request.model == "heston":
        return fit_heston(targets, held, exact)
    if request.model in LEVY_MODELS:
        return fit_levy(request.model, targets, held, exact)
    if request.model == "square_root":
        seasons = seasonal_factors(request.market, shape) if shape else None
        fitted = fit_square_root(targets, request.fixed, request.vol_steps, seasons, exact, backend)
        return replace(fitted, parameters=fitted.parameters + shape)
    kept = {each.name: each for each in shape if not each.name.endswith("_vol")}
    held |= values_of(list(kept.values()))
    if request.model == "two_factor":
        fitted = fit_two_factor(targets, held, exact)
    else:  # options on one contract say nothing of the correlation between two, so the market's own is kept
        old = request.market.underlyings[request.name].model
        decay = (
            {"correlation_decay": old.correlation_decay}
            if isinstance(old, Black) and old.correlation_decay
            else {}
        )
        fitted = fit_surface(targets, decay | held, exact)
    return replace(fitted, parameters=[kept.get(each.name, each) for each in fitted.parameters])
