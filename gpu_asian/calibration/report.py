"""Says how near a model comes to each quote, and in plain words where it should not be trusted."""

from collections import Counter, defaultdict

import numpy as np

from gpu_asian.backends.interface import Backend
from gpu_asian.base.arrays import Floats
from gpu_asian.calibration.requests import CalibrationRequest
from gpu_asian.calibration.results import Fit, Parameter, QuoteFit
from gpu_asian.calibration.targets import Targets, label_of_quote
from gpu_asian.models.levy import LEVY_MODELS
from gpu_asian.risk.implied.inversion import invert
from gpu_asian.risk.reports import listed

_POOR, _POOR_IN_ONE_PERIOD = 0.01, 0.02  # in volatility
_ADVICE = {
    "black": "Look for quotes that contradict one another.",
    "two_factor": "This model has no smile; the black surface follows one.",
    "square_root": "This model has little freedom in its skew; the black surface follows any.",
    "markov_functional": "This model allows no arbitrage. Look for quotes that contradict one another.",
    "heston": "This model has one skew for all expiries; the black surface follows each.",
    **dict.fromkeys(
        LEVY_MODELS, "This model has one volatility for all expiries; the black surface follows each."
    ),
}


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _figure(value: float) -> float | None:
    return value if value == value else None


def _drop_warnings(request: CalibrationRequest, targets: Targets) -> list[str]:
    unusable = sorted(number for number, (why, _) in targets.dropped.items() if why == "unusable")
    if not unusable:
        return []
    first = request.quotes[unusable[0]]
    return [
        f"quotes: {len(unusable):,} of {len(request.quotes):,} cannot be used. The first is the "
        f"{label_of_quote(first)} {first.strike:g} {first.option}: {targets.dropped[unusable[0]][1]}"
    ]


def judge_quotes(
    request: CalibrationRequest, targets: Targets, time_values: Floats, backend: Backend
) -> tuple[Fit, list[QuoteFit], list[str]]:
    """The fit, each quote's part in it, and warnings, from the model's time values."""
    quoted, errors = targets.quoted, (time_values - targets.time_values) / targets.discounts
    premiums = time_values + quoted.intrinsic_values()
    vols = invert(
        quoted, premiums, np.full(quoted.count, 1e-12) * targets.scales, "turnbull_wakeman", backend
    ).vols
    # Where the model gives an option next to nothing, it misses the whole of its volatility.
    misses = np.nan_to_num(vols) - targets.vols
    judged = targets.central if targets.central.any() else np.ones(quoted.count, dtype=bool)
    vol_error = _root_mean_square(misses[judged])
    by_period = {
        label_of_quote(request.quotes[targets.numbers[own][0]]): _root_mean_square(misses[own])
        for period in np.unique(targets.periods[judged])
        for own in [judged & (targets.periods == period)]
    }
    worst = max(by_period, key=by_period.__getitem__)
    fit = Fit(
        quotes=quoted.count,
        dropped=dict(Counter(why for why, _ in targets.dropped.values())),
        tick=targets.tick,
        price_error=_root_mean_square(errors),
        largest_price_error=float(abs(errors).max()),
        vol_error=vol_error,
        poor=vol_error > _POOR or by_period[worst] > _POOR_IN_ONE_PERIOD,
    )
    warnings = [
        f"model: POOR FIT. It misses the quotes{' of 10 delta or more' * bool(targets.central.any())} by "
        f"{100 * vol_error:.1f} points of volatility, and those of {worst} by {100 * by_period[worst]:.1f}. "
        f"{_ADVICE[request.model]}"
    ] * fit.poor

    figures = np.column_stack([errors, targets.early_exercise, targets.vols, vols]).tolist()
    used, quotes = dict(zip(targets.numbers.tolist(), figures, strict=True)), []
    for number, quote in enumerate(request.quotes):
        why, reason = targets.dropped.get(number, (None, None))
        error, early, vol, model_vol = map(_figure, used.get(number, [np.nan] * 4))
        quotes.append(
            QuoteFit(
                id=quote.id,
                label=label_of_quote(quote),
                listed=quote.average is None,
                option=quote.option,
                strike=float(quote.strike),
                price=quote.price,
                model_price=None if error is None else max(quote.price + error, 0.0),
                error=error,
                early_exercise=early,
                vol=vol,
                model_vol=model_vol,
                dropped=why,
                reason=reason,
            )
        )
    return fit, quotes, warnings + _drop_warnings(request, targets)


def parameter_warnings(parameters: list[Parameter]) -> list[str]:
    """One for those that the data do not pin down, and one for those that ended at a limit."""
    names: dict[str, list[str]] = defaultdict(list)
    for each in parameters:
        names[each.status].append(f"{each.name} ({round(each.value, 4):.3g})")
    texts = {
        "not_pinned_down": "model: NOT PINNED DOWN by the data: {}. Quite different values fit about as "
        "well, and may price other options differently. Add data, or hold a parameter.",
        "at_limit": "model: at the limit of what is allowed or searched: {}. The best fit lies at or "
        "beyond it, so read the value as a limit and not as an estimate.",
    }
    return [text.format(listed(names[status])) for status, text in texts.items() if names[status]]
