"""Moves of a market as a request gives them, by underlying and by contract."""

from collections.abc import Collection, Mapping, Sequence
from itertools import repeat
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, Tag, model_validator

from gpu_asian.base.arrays import Floats
from gpu_asian.base.budgets import Cost, charge
from gpu_asian.base.pauses import pause
from gpu_asian.base.validation import shown
from gpu_asian.base.values import Month, Number, Text, Value, Whole, changed, either
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.errors import InputError, suggest
from gpu_asian.market.forwards import Contracts
from gpu_asian.market.moves import Moves, QuoteMoves, UnderlyingMoves
from gpu_asian.market.quotes import Quotes
from gpu_asian.market.snapshot import Market
from gpu_asian.models.black import Black
from gpu_asian.models.markov_functional import MarkovFunctional
from gpu_asian.models.surface import ContractVols
from gpu_asian.risk.reports import listed

MOST_DAYS = 3660
_MOST_RISE = 10.0


def _number_or_contracts(given: Any) -> str:
    return "contracts" if isinstance(given, Mapping) else "number"


_Change = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[dict[Month, Number], Tag("<contracts>")],
    either(_number_or_contracts, 'a number, or {"YYYY-MM": number}'),
]


class Move(Value):
    """Each change is by underlying: one number for its whole curve, or one for each contract that moves."""

    id: Text | None = None
    prices: dict[Text, _Change] = Field(default_factory=dict)
    """Added to the forwards, in their own unit, after any relative move."""
    relative_prices: dict[Text, _Change] = Field(default_factory=dict)
    """0.1 raises a forward by a tenth."""
    vols: dict[Text, _Change] = Field(default_factory=dict)
    """Added to the volatilities, which stop at zero: 0.01 is one point. Bachelier's are in price units."""
    days: Annotated[Whole, Field(ge=0, le=MOST_DAYS)] = 0
    """Calendar days that pass after the prices have moved."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, change in self.relative_prices.items():
            shares = list(change.values()) if isinstance(change, dict) else [change]
            for share in (min(shares, default=0.0), max(shares, default=0.0)):
                if not -1 < share <= _MOST_RISE:
                    cure = f"Give a share above -1 and up to {_MOST_RISE:g}: 0.1 is a rise of 10%."
                    raise InputError(f"relative_prices.{name}", f"{share:g} is out of range", cure)
        return self


def require_underlying(market: Market, field: str, name: str) -> None:
    """Raises `InputError` unless the market has it."""
    if name not in market.underlyings:
        problem = f"the market has no {shown(name)}"
        raise InputError(field, problem, suggest(name, market.underlyings), "unknown_underlying")


def with_vols_by_contract(market: Market, names: Collection[str]) -> Market:
    """The same market, in which one Black volatility for all of an underlying's contracts is one for each."""
    underlyings = dict(market.underlyings)
    for name in underlyings.keys() & names:
        forward = underlyings[name].forward
        model = underlyings[name].model
        if (
            isinstance(model, Black | MarkovFunctional)
            and isinstance(model.vol, float)
            and isinstance(forward, Contracts)
        ):
            vol = ContractVols(contracts=dict.fromkeys(forward.contracts, model.vol))
            underlyings[name] = changed(underlyings[name], model=changed(model, vol=vol))
    return changed(market, underlyings=underlyings)


def _price_contracts(market: Market, field: str, name: str) -> list[str]:
    forward = market.underlyings[name].forward
    if not isinstance(forward, Contracts):
        problem = f"this is by contract, and {name}'s forward is not"
        raise InputError(field, problem, "Give the forward by contract, or move the whole curve alike.")
    return list(forward.contracts)


def _vol_contracts(market: Market, field: str, name: str) -> list[str]:
    contracts = [quote.contract for quote in dynamics_of(Quotes(market), name).vol_quotes()]
    if not all(contracts):
        problem = f"this is by contract, and {name}'s volatilities are not"
        raise InputError(field, problem, "Give them by contract, or move them all alike.")
    return list(map(str, contracts))


def _require_listed(field: str, name: str, months: Collection[str], known: Collection[str]) -> None:
    unknown = sorted(set(months).difference(known))
    if unknown:
        problem = f"{name} has no contract {listed(unknown)} in the market"
        raise InputError(
            field, problem, f"Its contracts run from {min(known)} to {max(known)}.", "missing_contract"
        )


def within_contracts(
    market: Market, name: str, months: Collection[str], prices: Floats, vols: Floats
) -> tuple[Floats, Floats]:
    """(moves, 1) changes of prices and of volatilities, as (moves, quotes) ones of these contracts alone."""
    contracts = _price_contracts(market, "contracts", name)
    _require_listed("contracts", name, months, contracts)
    if vols.any():
        is_moved = np.isin(_vol_contracts(market, "contracts", name), list(months))
        if not is_moved.any():
            problem = f"none of them has a volatility of its own in {name}'s model"
            raise InputError("contracts", problem, "Add a contract that has, or shift no volatility.")
        vols = vols * is_moved
    return prices * np.isin(contracts, list(months)), vols


def _table(market: Market, moves: Sequence[Move], part: str, name: str, warnings: list[str]) -> Floats:
    """(moves, quotes or 1) of one of a move's three parts."""
    pause()
    changes = [getattr(move, part).get(name, 0.0) for move in moves]
    by_contract = {move_id: change for move_id, change in enumerate(changes) if isinstance(change, dict)}
    if not by_contract:
        charge(Cost(), kept_bytes=8 * len(moves))
        return np.array(changes)[:, None]
    first_field = f"moves[{min(by_contract)}].{part}.{name}"
    contracts = _price_contracts(market, first_field, name)
    quoted = _vol_contracts(market, first_field, name) if part == "vols" else contracts
    known = {*contracts, *quoted}
    charge(Cost(), kept_bytes=8 * len(moves) * len(quoted))
    table = np.empty((len(moves), len(quoted)))
    named = set[str]()
    for move_id, change in enumerate(changes):
        if move_id in by_contract:
            _require_listed(f"moves[{move_id}].{part}.{name}", name, change, known)
            named.update(change)
            table[move_id] = list(map(change.get, quoted, repeat(0.0)))
        else:
            table[move_id] = change
    unquoted = sorted(named.difference(quoted))
    if unquoted:
        warnings.append(
            f"moves: {name} has no volatility of its own for {listed(unquoted)}. Each follows the contracts "
            "that it is read from, and not its own move."
        )
    return table


def _require_decimal(market: Market, name: str, vols: Floats) -> None:
    sizes = abs(vols).max(axis=1)
    if sizes.max() >= 1 and market.underlyings[name].model.kind != "bachelier":
        problem = f"{sizes.max():g} is 100 points of volatility or more"
        raise InputError(
            f"moves[{sizes.argmax()}].vols.{name}", problem, "Give a decimal: 0.05 is five points."
        )


def tabled(market: Market, moves: Sequence[Move]) -> tuple[Market, Moves, list[str]]:
    """The market in the form that the moves need, the moves as arrays, and warnings."""
    names: dict[str, None] = {}
    for move_id, move in enumerate(moves):
        for part in ("prices", "relative_prices", "vols"):
            for name in getattr(move, part):
                require_underlying(market, f"moves[{move_id}].{part}", name)
                names[name] = None
    by_contract = {name for move in moves for name, change in move.vols.items() if isinstance(change, dict)}
    market = with_vols_by_contract(market, by_contract)
    warnings: list[str] = []
    by_underlying = {}
    for name in names:
        prices = _table(market, moves, "prices", name, warnings)
        relative_prices = _table(market, moves, "relative_prices", name, warnings)
        vols = _table(market, moves, "vols", name, warnings)
        _require_decimal(market, name, vols)
        by_underlying[name] = UnderlyingMoves(
            QuoteMoves(prices, relative_prices), QuoteMoves(vols, np.zeros((len(moves), 1)))
        )
    return market, Moves(by_underlying, np.array([move.days for move in moves])), warnings
