"""Black volatility that differs by contract, and by strike or delta."""

import operator
from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from gpu_asian.base.values import Moment, Month, Number, Value
from gpu_asian.errors import InputError
from gpu_asian.models.volatility import are_volatilities, require_volatility

Sticky = Literal["strike", "moneyness"]
"""What keeps its volatility as the forward moves."""


class ContractVols(Value):
    """An implied volatility for each futures contract, which holds for the whole of its life."""

    contracts: dict[Month, Number] = Field(min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not are_volatilities(self.contracts.values()):
            for month, vol in self.contracts.items():
                require_volatility(vol, f"contracts.{month}")
        return self


class Smile(Value):
    """The implied volatilities of one listed option month, by `strikes`, `deltas` or `moneyness`."""

    contract: Month | None = None
    """The future that the options are on."""
    expiry: Moment | None = None
    """Of the options. With `contract`, the default is the product's rule."""
    strikes: tuple[Number, ...] | None = None
    deltas: tuple[Number, ...] | None = None
    """Undiscounted Black deltas: 0.25 for a call, -0.25 for a put, and 0.5 for the delta-neutral strike."""
    moneyness: tuple[Number, ...] | None = None
    """The strike over the forward."""
    vols: tuple[Number, ...] = Field(min_length=1, max_length=2000)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.contract is None and self.expiry is None:
            raise InputError("contract", "missing", "Give the contract, or the options' expiry.")
        if (self.strikes, self.deltas, self.moneyness).count(None) != 2:
            problem = "a smile has strikes, deltas or moneyness"
            raise InputError("strikes", problem, "Give exactly one of them.")
        name = "strikes" if self.strikes is not None else "deltas" if self.deltas is not None else "moneyness"
        axis = getattr(self, name)
        if len(axis) != len(self.vols):
            raise InputError(
                "vols", f"{len(self.vols)} for {len(axis)} {name}", "Give one volatility for each."
            )
        _check_axis(name, axis)
        if not are_volatilities(self.vols):
            for i, vol in enumerate(self.vols):
                require_volatility(vol, f"vols[{i}]")
        return self


def _check_axis(name: str, axis: tuple[float, ...]) -> None:
    if name == "deltas":
        if not all(0 < abs(delta) < 1 for delta in axis):
            cure = "Write 25 delta as 0.25, or -0.25 for a put."
            raise InputError(name, "not all between -1 and 1, or zero", cure)
        points = sorted(delta % 1 for delta in axis)  # a put's delta, as that of the call at its strike
    else:
        points = sorted(axis)
        if points[0] <= 0:
            cure = "Remove those that are not: Black has no volatility there."
            raise InputError(name, "not all above zero", cure)
        if name == "moneyness" and points[0] > 5:
            cure = "Give the strike over the forward: 0.9 for 90%."
            raise InputError(name, "these look like percentages", cure)
    if min(map(operator.sub, points[1:], points), default=1.0) >= 1e-9 * points[-1]:
        return  # the usual case, and quickly
    for low, high in pairwise(points):
        if high - low < 1e-9 * high:
            raise InputError(name, "two of them are the same point", "Give each once.")


class Surface(Value):
    """Smiles, either all by contract or all by expiry alone."""

    smiles: tuple[Smile, ...] = Field(min_length=1, max_length=1200)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({smile.contract is None for smile in self.smiles}) > 1:
            raise InputError("smiles", "only some name a contract", "Name it in all of them, or in none.")
        if len({smile.contract or smile.expiry for smile in self.smiles}) < len(self.smiles):
            raise InputError("smiles", "two are for the same contract or expiry", "Join them into one.")
        return self
