"""Turns fitted Markov-functional maps into a model, its parameters and its warnings."""

from typing import Any, NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.base.values import parse
from gpu_asian.calibration.fitting import Point
from gpu_asian.calibration.markov_chains import Layout
from gpu_asian.calibration.requests import CalibrationRequest
from gpu_asian.calibration.results import Parameter
from gpu_asian.calibration.targets import Targets, label_of_moment, label_of_quote, moment_of
from gpu_asian.methods.markov.fit import ROUGHNESS, black_vegas, implied_deviations
from gpu_asian.methods.markov.fit_chain import ChainFit
from gpu_asian.methods.markov.fit_moves import MapSmiles
from gpu_asian.methods.markov.fit_prices import MapOptions, Pieces
from gpu_asian.models.markov_functional import KNOT_COUNT, MarkovFunctional
from gpu_asian.models.volatility import HIGHEST_VOL
from gpu_asian.risk.reports import listed

_DECIMALS = 6
_PINNED = 0.05  # of a volatility, as its uncertainty
_ENOUGH_QUOTES = 3  # for a smile's level, skew and curvature
# A quote is missed if by more than this many times its noise, and by this much volatility at the money.
_MISSED_NOISES, _MISSED_VOL = 15.0, 0.005


class Maps(NamedTuple):
    """Which maps were fitted, and to what result."""

    layout: Layout
    fit: ChainFit


def _labels(layout: Layout, by_contract: bool) -> list[str]:
    if by_contract:
        months: list[str] = layout.keys.astype(np.int64).view("datetime64[M]").astype(str).tolist()
        return months
    today = layout.quoted.market.valuation_date
    return [label_of_moment(moment_of(time, today)) for time in layout.keys.tolist()]


def _smiles_by_expiry(maps: Maps, shift: float) -> list[dict[str, Any]]:
    """The maps' own Black volatilities, to which the model will fit itself again."""
    times = maps.layout.keys
    smiles = MapSmiles(maps.fit.log_vols, times, shift)
    # Total variance at the money may not fall.
    margins = 1 + 1e-4 * np.arange(len(times))
    at_the_money = smiles.deviations[:, 0]
    growths = np.maximum.accumulate(at_the_money / margins) * margins / at_the_money
    vols = smiles.deviations * (growths / np.sqrt(times))[:, None]
    moneyness = smiles.moneyness.round(7)
    kept = smiles.readable & (vols < HIGHEST_VOL) & (moneyness > 0)
    kept &= abs(moneyness - 1) > 0.05 * at_the_money[:, None]
    kept[:, 0] = True
    surface = []
    for number, time in enumerate(times.tolist()):
        strikes, firsts = np.unique(moneyness[number, kept[number]], return_index=True)
        surface.append(
            {
                "expiry": moment_of(time, maps.layout.quoted.market.valuation_date),
                "moneyness": strikes.tolist(),
                "vols": vols[number, kept[number]][firsts].clip(max=HIGHEST_VOL).round(7).tolist(),
            }
        )
    return surface


def model_of(maps: Maps, driver: Point, *, by_contract: bool) -> MarkovFunctional:
    """With `log_vols`; or if the forward is not by contract, with smiles by expiry."""
    if not by_contract:
        return parse(
            MarkovFunctional, {"vol": {"smiles": _smiles_by_expiry(maps, driver["shift"])}, **driver}
        )
    log_vols = zip(
        _labels(maps.layout, by_contract), maps.fit.log_vols.round(_DECIMALS).tolist(), strict=True
    )
    return parse(MarkovFunctional, {"log_vols": dict(sorted(log_vols)), **driver})


def vol_parameters(
    maps: Maps, shift: float, *, by_contract: bool, seasonal: bool
) -> tuple[list[Parameter], list[str]]:
    """Each map's volatility at the money, with the uncertainty that its own quotes leave; and warnings."""
    layout, fit = maps
    count = len(layout.keys)
    ones = np.ones(count)
    options = MapOptions(Pieces.of_contracts(layout.maturities, ones), np.arange(count), ones, shift)
    values, slopes = options.values(fit.log_vols)
    deviations = implied_deviations(ones, values.clip(1e-12, 0.999))
    roots = np.sqrt(layout.maturities)
    slopes /= (black_vegas(ones, deviations) * roots)[:, None]
    precisions = fit.information + ROUGHNESS + 1e-6 * np.eye(KNOT_COUNT)
    variances = (slopes * np.linalg.solve(precisions, slopes[:, :, None])[:, :, 0]).sum(axis=1)

    labels = _labels(layout, by_contract)
    parameters, borrowers = [], []
    for number in layout.keys.argsort().tolist():
        vol = float(deviations[number] / roots[number])
        uncertainty = float(variances[number]) ** 0.5
        parameters.append(
            Parameter(
                name=f"vol.{labels[number]}",
                value=vol,
                uncertainty=uncertainty if uncertainty < vol else None,
                status="fitted" if uncertainty < _PINNED * vol else "not_pinned_down",
            )
        )
        if layout.counts[number] < _ENOUGH_QUOTES or not layout.anchored[number]:
            borrowers.append(labels[number])
    warnings = []
    if borrowers:
        lenders = "the same month of other years" if seasonal else "their neighbours"
        if count == 1:
            lenders = "a lognormal price"
        warnings.append(
            f"quotes: there are fewer than {_ENOUGH_QUOTES}, or none near the money, for "
            f"{listed(borrowers)}. These smiles are partly BORROWED from {lenders}."
        )
    if not fit.converged:
        warnings.append("model: the search was still moving when it stopped. Look for quotes in error.")
    return parameters, warnings


def miss_warnings(request: CalibrationRequest, targets: Targets, values: Floats, noises: Floats) -> list[str]:
    """Names the quotes that the model misses materially, the worst first."""
    misses = values - targets.time_values
    excesses = abs(misses) / np.maximum(_MISSED_NOISES * noises, _MISSED_VOL * targets.scales)
    missed = np.flatnonzero(excesses > 1)
    if not missed.size:
        return []
    names = []
    for number in missed[np.argsort(-excesses[missed])].tolist():
        quote = request.quotes[targets.numbers[number]]
        names.append(f"{label_of_quote(quote)} {quote.strike:g} {quote.option} ({misses[number]:+.2g})")
    return [
        f"quotes: the model, which allows no arbitrage, MISSES {listed(names)}. "
        "Look there for a stale quote, a call and a put that disagree, or puts that need a larger shift."
    ]
