"""The markets that split `curve` by delta and gamma, and `volatility` by level, skew and curvature."""

from collections.abc import Collection
from datetime import timedelta
from typing import Any

import numpy as np

from gpu_asian.backends.interface import Backend
from gpu_asian.base.arrays import Floats
from gpu_asian.base.values import changed, years_to
from gpu_asian.curves.curve import Curve, function_of, knots_of
from gpu_asian.dynamics.interface import Dynamics, VolQuote
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError
from gpu_asian.market.forwards import Carry, Contracts, Forward
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.smile_shapes import curvature_shape, skew_shape
from gpu_asian.pricing.europeans import Europeans, Expiry
from gpu_asian.pricing.greeks.directions import owners_of, shaped

_MOST_FALL = 0.9  # of a quote: a fall in the butterfly counts four times in the wings
_UNLIKE = InputError("market", "the two markets are not given alike", "Give them in the same form.")


def _part_way(old: Forward, new: Forward, share: float, base: Market) -> Forward:
    """In the old one's form. A contract that the new one lacks moves as its neighbours do."""
    if isinstance(old, Contracts) and isinstance(new, Contracts):
        shared = sorted(old.contracts.keys() & new.contracts.keys())
        if not shared:
            raise _UNLIKE
        months, shared_months = (
            np.array(list(x), "datetime64[M]").view(np.int64) for x in (old.contracts, shared)
        )
        moves = np.interp(months, shared_months, [new.contracts[x] - old.contracts[x] for x in shared])
        prices = np.array(list(old.contracts.values())) + share * moves
        return changed(old, contracts=dict(zip(old.contracts, prices.tolist(), strict=True)))
    if isinstance(old, Carry) and isinstance(new, Carry):
        spot = old.spot + share * (new.spot - old.spot)
        return changed(old, spot=spot, carry=old.carry + share * (new.carry - old.carry))
    if isinstance(old, Curve) and isinstance(new, float | Curve):
        today = base.valuation_date
        moves = function_of(new, today).at(knots_of(old, today)) - old.values
        return changed(old, values=tuple((old.values + share * moves).tolist()))
    if isinstance(old, float) and isinstance(new, float):
        return old + share * (new - old)
    raise _UNLIKE


def with_forwards_part_way(base: Market, market: Market, names: Collection[str], share: float) -> Market:
    """`base`, with this share of the move in these underlyings' forwards to those of `market`.

    Raises:
        InputError: The two give their forwards in forms that have nothing between them.
    """
    forwards = {
        name: _part_way(base.underlyings[name].forward, market.underlyings[name].forward, share, base)
        for name in names
    }
    return Quotes(base).with_underlyings("forward", forwards).market


def _expiry(dynamics: Dynamics[Any], quote: VolQuote) -> Expiry | None:
    """That of the options that a smile is quoted for, if it is still read."""
    futures, today = dynamics.forward.futures, dynamics.today
    moment = quote.expiry
    if quote.contract and futures and today:
        months = np.array([quote.contract], "datetime64[M]")
        moment = moment or futures.listing.option_expiries(months)[0].item()
        if years_to(moment, today) <= 0:  # the future goes on fixing after its options
            moment = today + timedelta(days=1)
    if moment is None or years_to(moment, today) <= 0:
        return None
    return quote.contract, moment


def _smile_changes(old: Dynamics[Any], base: Market, mixed: Market, backend: Backend) -> Floats:
    """(3, smiles) in the level, the risk reversal and the butterfly, at the old smiles' own three strikes."""
    expiries = [_expiry(old, quote) for quote in old.vol_quotes()]
    live = [expiry for expiry in expiries if expiry]
    changes = np.zeros((len(expiries), 3))
    if live:
        before, after = (Europeans.of(market, old.name, live, backend) for market in (base, mixed))
        strikes = before.pillar_strikes()
        changes[[expiry is not None for expiry in expiries]] = after.vols(strikes) - before.vols(strikes)
    changes[np.isnan(changes).any(axis=1)] = 0.0
    put, middle, call = changes.T
    return np.array([middle, call - put, (call + put) / 2 - middle])


def _level_alone(old: Dynamics[Any], new: Dynamics[Any]) -> Any:
    """The old model with the new one's volatilities, where neither has a smile."""
    old_quotes, new_quotes = old.vol_quotes(), new.vol_quotes()
    if old.kind != new.kind:
        raise _UNLIKE
    if getattr(old.model, "vol", None) is not None and getattr(new.model, "vol", None) is not None:
        return changed(old.model, vol=new.model.vol)
    if len(old_quotes) != len(new_quotes):
        raise _UNLIKE
    return old.with_vol_moves(np.array([x.vol for x in new_quotes]) - [x.vol for x in old_quotes])


def _models_by_shape(name: str, base: Market, mixed: Market, backend: Backend) -> list[Any]:
    """After the level has moved, then the skew too, and then the curvature; as far as it has them."""
    quotes = Quotes(base, sticky="strike")
    old, new = dynamics_of(quotes, name), dynamics_of(Quotes(mixed), name)
    if old.model == new.model:
        return []
    if all(quote.size == 1 for quote in (*old.vol_quotes(), *new.vol_quotes())):
        return [_level_alone(old, new)]
    smiling = old.with_smiles(new.vol_quotes()[0].expiry or 1.0)
    if smiling is None:
        raise _UNLIKE
    old = dynamics_of(quotes.with_underlyings("model", {name: smiling}), name)
    by_strikes = old.on_forward(old.forward)  # a quote by delta would change its strike as it moved
    old = dynamics_of(quotes.with_underlyings("model", {name: by_strikes}), name)
    levels, skews, curvatures = _smile_changes(old, base, mixed, backend)[:, owners_of(old.vol_quotes())]
    moves = np.cumsum(
        [levels, skews * shaped(old, skew_shape), curvatures * shaped(old, curvature_shape)], axis=0
    )
    floors = -_MOST_FALL * np.array([point.vol for point in old.vol_points()])
    return [old.with_vol_moves(np.maximum(own_moves, floors)) for own_moves in moves]


def markets_by_shape(base: Market, mixed: Market, names: Collection[str], backend: Backend) -> list[Market]:
    """Up to three, from `base` towards `mixed`, which has other models: by level, skew and curvature in turn.

    Raises:
        InputError: The two markets' models cannot be compared so.
    """
    by_name = {name: _models_by_shape(name, base, mixed, backend) for name in names}
    markets = []
    for step in range(max(map(len, by_name.values()), default=0)):
        models = {name: own[min(step, len(own) - 1)] for name, own in by_name.items() if own}
        markets.append(Quotes(base).with_underlyings("model", models).market)
    return markets
