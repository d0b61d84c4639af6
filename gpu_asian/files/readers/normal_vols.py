"""Turns normal volatilities into the Black ones that give the same prices."""

from datetime import date
from statistics import NormalDist
from typing import Any

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.base.values import parse, years_to
from gpu_asian.files.readers.products import Chosen
from gpu_asian.files.readers.volatility_layouts import Axis
from gpu_asian.files.readers.volatility_terms import Smiles, SmileTerm, expiries_of, years_of
from gpu_asian.files.tabular.table import Table
from gpu_asian.market.futures import ForwardCurve
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.european import bachelier_time_values, black_deviations
from gpu_asian.models.volatility import HIGHEST_VOL

_MOST_SMILES = 500


def _curve(forward: Any, chosen: Chosen, day: date) -> ForwardCurve:
    underlying = {"forward": forward, "model": {"kind": "bachelier", "vol": 0.0}}
    products = {}
    if chosen.listing:
        terms = chosen.listing.terms
        products["own"] = {
            name: getattr(terms, name) for name in terms.model_fields_set - {"aliases", "like"}
        }
    market = {"valuation_date": day, "underlyings": {"own": underlying}, "products": products}
    return Quotes(parse(Market, market)).forward("own")


def _forward_of(curve: ForwardCurve, term: SmileTerm, expiry: date, day: date) -> float:
    """The price that a smile's options are on: its own future's, or that of a fixing on its expiry."""
    if curve.futures and (term.field == "contract" or curve.futures.listing.terms.averages != "cash"):
        months = curve.futures.listing.contracts_fixed(np.array([expiry], dtype="datetime64[D]"))
        months = np.array([term.when], dtype="datetime64[M]") if term.field == "contract" else months
        return float(curve.futures.quote(months)[0][0])
    return float(curve.spot.at(np.array([years_to(expiry, day)]))[0])


def _strikes(levels: Floats, deviations: Floats, forward: float, axis: Axis | None) -> Floats:
    if axis == "delta":  # a put's delta is that of the call at its strike, less one
        distances: Floats = np.array(
            [NormalDist().inv_cdf(level % 1) if 0 < abs(level) < 1 else np.nan for level in levels]
        )
        return forward - deviations * distances
    return levels if axis == "strike" else forward * (levels if axis else np.ones(1))


def _black_vols(forward: float, strikes: Floats, deviations: Floats, years: float) -> Floats:
    """NaN where Black's model cannot reach Bachelier's price."""
    prices = bachelier_time_values(strikes - forward, deviations)
    is_possible = (prices > 0) & (strikes > 0) & (forward > 0)
    relative = np.where(is_possible, [strikes / forward, prices / forward], np.nan)
    vols: Floats = black_deviations(relative[0], relative[1], deviations / forward) / np.sqrt(years)
    return np.where(vols < HIGHEST_VOL, vols, np.nan)


def as_black(
    table: Table, smiles: Smiles, axis: Axis | None, forward: Any, chosen: Chosen, day: date
) -> tuple[Smiles, Axis | None]:
    """Each point at the Black volatility that gives its option the same price. Deltas become strikes."""
    if len(smiles) > _MOST_SMILES:
        raise table.fault(None, f"has more than {_MOST_SMILES:,} expiries", "Keep fewer of them.")
    curve = _curve(forward, chosen, day)
    converted = {}
    for term, expiry in expiries_of(smiles, chosen.listing, day).items():
        smile = smiles[term]
        years = years_of(term, expiry, day)
        price = _forward_of(curve, term, expiry, day) if years > 0 else np.nan
        levels = np.array(list(smile))
        deviations = np.array(list(smile.values())) * np.sqrt(max(years, 0))
        strikes = _strikes(levels, deviations, price, axis)
        with np.errstate(all="ignore"):
            vols = _black_vols(price, strikes, deviations, years)
        points = zip((strikes if axis == "delta" else levels).tolist(), vols.tolist(), strict=True)
        kept = {level: vol for level, vol in points if not np.isnan(vol)}
        if len(kept) < len(smile):
            table.warn(f"{len(smile) - len(kept)} points of {term} have no Black volatility or no forward")
        if kept:
            converted[term] = kept
    if not converted:
        cure = "Check that the forward curve covers them, and that its prices are above zero."
        raise table.fault(None, "none of its normal volatilities has a Black one", cure)
    table.warn("its normal volatilities are turned into the Black ones that give each option the same price")
    return converted, "strike" if axis == "delta" else axis
