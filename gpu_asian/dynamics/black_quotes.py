"""The quotes in a volatility that has any of Black's forms, and how they move."""

from datetime import date
from itertools import accumulate
from typing import Any

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.base.values import changed
from gpu_asian.curves.curve import Curve, knots_of
from gpu_asian.dynamics.interface import VolMove, VolPoint, VolQuote, moved_quotes, moved_vol, quotes_in
from gpu_asian.market.futures import ForwardCurve
from gpu_asian.market.smile_quotes import SmileQuotes
from gpu_asian.methods.smile_shapes import call_deltas
from gpu_asian.models.surface import ContractVols, Smile, Sticky, Surface

Vol = float | Curve | ContractVols | Surface

_FLAT_DELTAS = (
    -0.002,
    -0.02,
    -0.05,
    -0.1,
    -0.17,
    -0.25,
    -0.37,
    0.5,
    0.37,
    0.25,
    0.17,
    0.1,
    0.05,
    0.02,
    0.002,
)


def _smile_quote(smile: Smile) -> VolQuote:
    lowest = min(smile.vols)
    if smile.strikes:
        return VolQuote(lowest, smile.contract, smile.expiry, "strike", smile.strikes)
    if smile.deltas:
        return VolQuote(lowest, smile.contract, smile.expiry, "delta", smile.deltas)
    return VolQuote(lowest, smile.contract, smile.expiry, "moneyness", smile.moneyness or ())


def black_quotes(vol: Vol) -> list[VolQuote]:
    """As `Dynamics.vol_quotes`."""
    if isinstance(vol, ContractVols):
        return [VolQuote(value, month) for month, value in vol.contracts.items()]
    if isinstance(vol, Surface):
        return list(map(_smile_quote, vol.smiles))
    return quotes_in(vol)


def black_points(vol: Vol, field: str, forward: ForwardCurve, today: date | None) -> list[VolPoint]:
    """As `Dynamics.vol_points`. `field` is the path of `vol`."""
    if not isinstance(vol, Surface):
        return [VolPoint(quote.vol) for quote in black_quotes(vol)]
    live = SmileQuotes(f"{field}.smiles", vol, forward, today)
    deltas = [np.full(len(smile.vols), np.nan) for smile in vol.smiles]
    for smile, index in enumerate(live.indices):
        deviations = np.array(vol.smiles[index].vols) * np.sqrt(live.expiries[smile])
        deltas[index] = call_deltas(live.log_moneyness(smile), deviations)
    points: list[VolPoint] = []
    for given, own_deltas in zip(vol.smiles, deltas, strict=True):
        points += map(VolPoint, given.vols, own_deltas.tolist())
    return points


def with_black_moves(vol: Vol, moves: Floats) -> Vol:
    """After these are added to its `black_points`."""
    by_point = moves.tolist()
    if not isinstance(vol, Surface):
        return moved_black_vol(vol, lambda value, place: moved_vol(value, by_point[place]))
    smiles = list(vol.smiles)
    ends = accumulate(len(smile.vols) for smile in smiles)
    for index, (smile, end) in enumerate(zip(vol.smiles, ends, strict=True)):
        own_moves = by_point[end - len(smile.vols) : end]
        if any(own_moves):
            smiles[index] = changed(smile, vols=tuple(map(moved_vol, smile.vols, own_moves)))
    return changed(vol, smiles=tuple(smiles))


def _flat_smile(vol: float, contract: str | None, expiry: date | float | None) -> Smile:
    vols = (vol,) * len(_FLAT_DELTAS)
    return Smile.model_construct(contract=contract, expiry=expiry, deltas=_FLAT_DELTAS, vols=vols)


def as_smiles(vol: Vol, forward: ForwardCurve, horizon: date | float) -> Surface:
    """As `Dynamics.with_smiles`. A surface whose every smile has several quotes is returned as it is."""
    if isinstance(vol, Surface):
        if all(len(smile.vols) > 1 for smile in vol.smiles):
            return vol
        smiles = [x if len(x.vols) > 1 else _flat_smile(x.vols[0], x.contract, x.expiry) for x in vol.smiles]
    elif not isinstance(vol, float):
        smiles = [_flat_smile(quote.vol, quote.contract, quote.expiry) for quote in black_quotes(vol)]
    elif forward.futures and forward.futures.months.size:
        smiles = [_flat_smile(vol, month, None) for month in forward.futures.months.astype(str).tolist()]
    else:
        smiles = [_flat_smile(vol, None, horizon)]
    return Surface.model_construct(smiles=tuple(smiles))


def held_vol(vol: Vol, sticky: Sticky | None, field: str, forward: ForwardCurve, today: date | None) -> Vol:
    """The same smiles, quoted so that they are held in this way when the forward leaves this curve."""
    if not (sticky and isinstance(vol, Surface)):
        return vol
    return SmileQuotes(f"{field}.smiles", vol, forward, today).restated(vol, sticky)


def quotes_in_smiles(surface: Surface, smile_count: int) -> float:
    """About how many so many of its smiles have."""
    return sum(len(smile.vols) for smile in surface.smiles) * min(smile_count / len(surface.smiles), 1.0)


def moved_black_vol(vol: Vol, move: VolMove) -> Vol:
    """After each of its `black_quotes` has moved."""
    if isinstance(vol, ContractVols):
        contracts = {month: move(value, i) for i, (month, value) in enumerate(vol.contracts.items())}
        return changed(vol, contracts=contracts)
    if isinstance(vol, Surface):
        moved = [tuple(move(value, i) for value in smile.vols) for i, smile in enumerate(vol.smiles)]
        smiles = (changed(smile, vols=vols) for smile, vols in zip(vol.smiles, moved, strict=True))
        return changed(vol, smiles=tuple(smiles))
    return moved_quotes(vol, move)


def with_rising_variance(model: Any, today: date | None) -> Any:
    """Where the total variance of its curve `vol` would drop from one expiry to the next, it stays level."""
    if not isinstance(model.vol, Curve):
        return model
    times, vols = knots_of(model.vol, today), np.array(model.vol.values)
    ahead = times > 0
    vols[ahead] = np.sqrt(np.maximum.accumulate(vols[ahead] ** 2 * times[ahead]) / times[ahead])
    return changed(model, vol=changed(model.vol, values=tuple(vols.tolist())))
