"""Moves a market's prices and volatilities, for scenarios."""

from collections.abc import Callable, Collection
from typing import Annotated, Any

from pydantic import Field

from gpu_asian.base.validation import shown
from gpu_asian.base.values import Number, Text, Value, changed, parse
from gpu_asian.curves.curve import Curve
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError, suggest
from gpu_asian.market.forwards import Carry, Contracts, Forward
from gpu_asian.market.futures import FuturesCurve, futures_curve
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import Market, is_other_model, listing_for
from gpu_asian.models.surface import Sticky

_Move = Callable[[float], float]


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


def _moved(given: Forward, move: _Move) -> Any:
    """A forward in any of its forms, as plain fields."""
    if isinstance(given, Curve):
        return dict(given) | {"values": list(map(move, given.values))}
    if isinstance(given, Carry):
        return dict(given) | {"spot": move(given.spot)}
    if isinstance(given, Contracts):
        return {"contracts": {month: move(x) for month, x in given.contracts.items()}}
    return move(given)


def _futures(market: Market, name: str, forward: Contracts) -> FuturesCurve:
    listing, today = listing_for(market, name), market.valuation_date
    assert listing is not None  # the market has checked both
    assert today is not None
    return futures_curve(forward, listing, today, market.underlyings[name].fixings)


def _moved_forward(market: Market, name: str, move: _Move) -> Any:
    moved = _moved(forward := market.underlyings[name].forward, move)
    if isinstance(forward, Contracts) and (curve := _futures(market, name, forward)).months.size:
        # A future on an index's mean includes the days already published, and only the others move.
        month, rest = str(curve.months[0]), float(curve.prices[0])
        if rest == rest != (price := forward.contracts[month]):
            unpublished = 1 / (
                _futures(market, name, Contracts(contracts={month: price + 1})).prices[0] - rest
            )
            moved["contracts"][month] = price + unpublished * (move(rest) - rest)
    return moved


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


def shifted(market: Market, shift: Shift, sticky: Sticky | None = None) -> Market:
    """The market after the shift, with its smiles held as `Quotes.sticky` says.

    Raises:
        InputError: The shift names an underlying that the market lacks, or leaves a market that is not valid.
    """
    underlyings: dict[str, Any] = dict(market.underlyings)
    for name in shift.underlyings or market.underlyings:
        if name not in market.underlyings:
            problem, cure = f"the market has no {shown(name)}", suggest(name, market.underlyings)
            raise InputError("underlyings", problem, cure, "unknown_underlying")
        fields = underlyings[name] = dict(market.underlyings[name])
        if shift.price or shift.relative_price:
            fields["forward"] = _moved_forward(
                market, name, lambda x: x * (1 + shift.relative_price) + shift.price
            )
        if shift.vol or shift.relative_vol:
            dynamics = dynamics_of(Quotes(market), name)
            model = dynamics.after_shift(lambda vol, _: max(vol * (1 + shift.relative_vol) + shift.vol, 0.0))
            fields["model"] = model if is_other_model(model) else model.model_dump()
    try:
        moved = parse(Market, dict(market) | {"underlyings": underlyings})
    except InputError as error:
        problem = f"after the shift, {error.problem}"
        raise InputError(f"market.{error.field}", problem, "Use a smaller shift.", "outside_model") from None
    unmoved = {
        name: changed(x, forward=market.underlyings[name].forward) for name, x in moved.underlyings.items()
    }
    return with_smiles_held(
        changed(moved, underlyings=unmoved), moved, shift.underlyings or market.underlyings, sticky
    )
