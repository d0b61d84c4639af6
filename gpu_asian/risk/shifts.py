"""Moves a market's prices and volatilities, for scenarios."""

from collections.abc import Collection, Sequence
from functools import partial
from math import isnan
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gpu_asian.base.arrays import Floats
from gpu_asian.base.validation import shown
from gpu_asian.base.values import Number, Text, Value, changed, parse
from gpu_asian.curves.curve import Curve
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError, suggest
from gpu_asian.market.forwards import Carry, Contracts, Forward
from gpu_asian.market.futures import FuturesCurve, futures_curve
from gpu_asian.market.moves import Moves, QuoteMoves, UnderlyingMoves, forward_quotes
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import Market, is_other_model, listing_for
from gpu_asian.models.surface import Sticky


class Shift(Value):
    """Each figure x becomes x * (1 + relative) + absolute. Published fixings stay as they are."""

    price: Number = 0.0
    """Added to every forward, in its own unit; for a spot and a carry, to the spot."""
    relative_price: Annotated[Number, Field(gt=-1, le=10)] = 0.0
    """0.1 raises every forward by a tenth."""
    vol: Number = 0.0
    """Added to every volatility, which stops at zero: 0.01 is one point. Bachelier's is in price units."""
    relative_vol: Annotated[Number, Field(ge=-1, le=10)] = 0.0
    """0.1 takes a volatility of 30% to 33%."""
    underlyings: tuple[Text, ...] | None = Field(default=None, min_length=1)
    """Those that move. The default is all of them."""


def moves_of_shifts(market: Market, shifts: Sequence[Shift]) -> Moves:
    """Raises `InputError` if a shift names an underlying that the market lacks."""
    tables: dict[str, Floats] = {}
    for move_id, shift in enumerate(shifts):
        for name in shift.underlyings or market.underlyings:
            if name not in market.underlyings:
                problem, cure = f"the market has no {shown(name)}", suggest(name, market.underlyings)
                raise InputError("underlyings", problem, cure, "unknown_underlying")
            if name not in tables:
                tables[name] = np.zeros((4, len(shifts), 1))
            tables[name][:, move_id, 0] = shift.price, shift.relative_price, shift.vol, shift.relative_vol
    by_underlying = {
        name: UnderlyingMoves(QuoteMoves(*table[:2]), QuoteMoves(*table[2:]))
        for name, table in tables.items()
    }
    return Moves(by_underlying, np.zeros(len(shifts), dtype=np.int64))


def _futures(market: Market, name: str, forward: Contracts) -> FuturesCurve:
    listing, today = listing_for(market, name), market.valuation_date
    assert listing is not None  # the market has checked both
    assert today is not None
    return futures_curve(forward, listing, today, market.underlyings[name].fixings)


def _moved_forward(market: Market, name: str, moves: QuoteMoves) -> Forward:
    """After the one move. It is not checked."""
    forward = market.underlyings[name].forward
    prices: list[float] = moves.applied(np.array(forward_quotes(forward)))[0].tolist()
    if isinstance(forward, Curve):
        return changed(forward, values=tuple(prices))
    if isinstance(forward, Carry):
        return changed(forward, spot=prices[0])
    if not isinstance(forward, Contracts):
        return prices[0]
    contracts = dict(zip(forward.contracts, prices, strict=True))
    curve = _futures(market, name, forward)
    if curve.months.size:
        # A future on an index's mean includes the days already published, and only the others move.
        month = str(curve.months[0])
        rest = float(curve.prices[0])
        price = forward.contracts[month]
        if not isnan(rest) and rest != price:
            dearer = _futures(market, name, Contracts(contracts={month: price + 1}))
            unpublished_share = 1 / float(dearer.prices[0] - rest)
            moved_rest = moves.moved(0, rest, list(contracts).index(month))
            contracts[month] = price + unpublished_share * (moved_rest - rest)
    return changed(forward, contracts=contracts)


def with_forwards_moved(market: Market, moves: Moves, move_id: int) -> Market:
    """After one move's prices. Its models stay as they were written."""
    underlyings = dict(market.underlyings)
    for name, own in moves.by_underlying.items():
        prices = own.prices.select(np.array([move_id]))
        if prices.moving()[0]:
            underlyings[name] = changed(underlyings[name], forward=_moved_forward(market, name, prices))
    return changed(market, underlyings=underlyings)


def with_smiles_held(
    before: Market, after: Market, names: Collection[str], sticky: Sticky | None = None
) -> Market:
    """`after` has the models of `before` on other forwards. Their smiles are held as `Quotes.sticky` says."""
    old, new, held = Quotes(before, sticky=sticky), Quotes(after), {}
    for name in names:
        if before.underlyings[name].forward != after.underlyings[name].forward:
            dynamics = dynamics_of(old, name)
            model = dynamics.on_forward(new.forward(name))
            if model is not dynamics.model:
                held[name] = changed(after.underlyings[name], model=model)
    return changed(after, underlyings=after.underlyings | held) if held else after


def _moved_vol(moves: QuoteMoves, vol: float, quote_id: int) -> float:
    return max(moves.moved(0, vol, quote_id), 0.0)


def with_models_moved(unmoved: Quotes, market: Market, moves: Moves, move_id: int) -> Market:
    """Completes a move, in a market that has its forwards and the unmoved models.

    Raises:
        InputError: The move leaves a market that is not valid.
    """
    underlyings: dict[str, Any] = dict(market.underlyings)
    for name, own in moves.by_underlying.items():
        fields = dict(market.underlyings[name])
        if isinstance(fields["forward"], Value):  # so that it is checked
            fields["forward"] = dict(fields["forward"])
        vols = own.vols.select(np.array([move_id]))
        if vols.moving()[0]:
            model = dynamics_of(unmoved, name).after_shift(partial(_moved_vol, vols))
            fields["model"] = model if is_other_model(model) else model.model_dump()
        underlyings[name] = fields
    try:
        moved = parse(Market, dict(market) | {"underlyings": underlyings})
    except InputError as error:
        problem = f"after the shift, {error.problem}"
        raise InputError(f"market.{error.field}", problem, "Use a smaller shift.", "outside_model") from None
    on_old_forwards = {
        name: changed(underlying, model=moved.underlyings[name].model)
        for name, underlying in unmoved.market.underlyings.items()
    }
    return with_smiles_held(
        changed(moved, underlyings=on_old_forwards), moved, moves.by_underlying, unmoved.sticky
    )


def shifted(market: Market, shift: Shift, sticky: Sticky | None = None) -> Market:
    """The market after the shift, with its smiles held as `Quotes.sticky` says.

    Raises:
        InputError: The shift names an underlying that the market lacks, or leaves a market that is not valid.
    """
    moves = moves_of_shifts(market, [shift])
    return with_models_moved(Quotes(market, sticky=sticky), with_forwards_moved(market, moves, 0), moves, 0)
