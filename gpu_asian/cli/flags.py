"""Groups of flags that several subcommands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from gpu_asian.base.validation import shown
from gpu_asian.errors import InputError

_METHOD_OF_FLAG = {
    "inversion": "transform",
    "paths": "monte_carlo",
    "tolerance": "monte_carlo",
    "seed": "monte_carlo",
}
_MARKET_PANEL = "The market. A file's name may be followed by options of `read`: FILE,sheet=WTI,column=Close"


def flag(metavar: str, text: str, panel: str | None = None) -> Any:
    """An option that takes a value."""
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


def _market(metavar: str, text: str) -> Any:
    return flag(metavar, text, _MARKET_PANEL)


def _method(metavar: str, text: str) -> Any:
    return flag(metavar, text, "The method")


def as_kind(name: str) -> str:
    """A name as a request writes it."""
    return name.lower().replace("-", "_")


@dataclass(frozen=True, kw_only=True)
class MarketFlags:
    """Each applies on top of --market."""

    market: Annotated[Path | None, _market("FILE", "A market in JSON. The other flags change it.")] = None
    curve: Annotated[list[str] | None, _market("[NAME=]FILE", "Futures settlements. Repeatable.")] = None
    fixings: Annotated[list[str] | None, _market("[NAME=]FILE", "Past prices. Repeatable.")] = None
    vol: Annotated[
        list[str] | None, _market("[NAME=]X", "0.28 is 28%; for bachelier, in price units. Repeatable.")
    ] = None
    vols: Annotated[list[str] | None, _market("[NAME=]FILE", "Black or normal volatilities. Repeatable.")] = (
        None
    )
    model: Annotated[
        str | None,
        _market(
            "NAME",
            "black (the default), square-root, bachelier, heston, markov-functional, "
            "merton, kou, nig, variance-gamma or cgmy.",
        ),
    ] = None
    heston: Annotated[
        str | None, _market("A=X,...", "Such as kappa=2,vol_of_vol=0.6,rho=-0.3. --vol sets v0 and theta.")
    ] = None
    parameters: Annotated[
        str | None,
        _market("A=X,...", "Those of a model with jumps, such as alpha=6,beta=-3,delta=0.2 for nig."),
    ] = None
    rate: Annotated[
        list[str] | None, _market("[EUR=]X", "The continuously compounded rate. Default: 0. Repeatable.")
    ] = None
    rates: Annotated[
        list[str] | None, _market("[EUR=]FILE", "Zero rates, discount factors or par yields. Repeatable.")
    ] = None
    fx: Annotated[list[str] | None, _market("EUR_PER_USD=FILE", "Exchange rates. Repeatable.")] = None
    carry: Annotated[
        list[str] | None, _market("EUR_PER_USD=X", "The euro's interest rate less the dollar's. Repeatable.")
    ] = None
    correlation: Annotated[list[str] | None, _market("A,B=X", "Such as HO,CL=0.9. Repeatable.")] = None
    products: Annotated[Path | None, _market("FILE", "Your own products, in JSON or TOML.")] = None
    date: Annotated[str | None, _market("YYYY-MM-DD", "The valuation date. Default: the curve's own.")] = None


@dataclass(frozen=True, kw_only=True)
class MethodFlags:
    """A method's own flags imply it."""

    method: Annotated[
        str | None, _method("NAME", "auto (the default), transform, monte-carlo, levy, ...")
    ] = None
    inversion: Annotated[str | None, _method("NAME", "For the transform: euler or contour.")] = None
    paths: Annotated[int | None, _method("N", "For Monte Carlo: paths for each trade or month.")] = None
    tolerance: Annotated[
        float | None, _method("X", "The error wanted, in price units. Alone, it implies Monte Carlo.")
    ] = None
    seed: Annotated[int | None, _method("N", "For Monte Carlo. Default: 0.")] = None

    def settings(self) -> dict[str, Any]:
        """The `method` of a request."""
        settings = {name: value for name, value in given(self).items() if name != "method"}
        kind = as_kind(self.method or "auto")
        if self.method is not None and kind == "auto" and settings.keys() == {"tolerance"}:
            return {"kind": kind, **settings}
        for name in settings:
            kind = _METHOD_OF_FLAG[name] if kind == "auto" else kind
            if kind != _METHOD_OF_FLAG[name]:
                cure = f"Remove it, or use --method {_METHOD_OF_FLAG[name].replace('_', '-')} alone."
                raise InputError(f"--{name}", f"does not apply to the method {shown(kind)}", cure)
        return {"kind": kind, **settings}


def given(group: Any) -> dict[str, Any]:
    """The flags of a group that the user typed."""
    return {name: value for name, value in vars(group).items() if value not in (None, [])}


def refuse_with_a_request(flags: dict[str, Any], instead: str) -> None:
    """A request holds its own market and method."""
    for name in flags:
        cure = f"Put the setting in the request, or {instead}."
        raise InputError(f"--{name}", "does not apply to a request file", cure)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spreads each argument that is a dataclass over an option for each of its fields."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in own.items() if is_dataclass(each.annotation)
    }
    parameters = [each for name, each in own.items() if name not in groups]
    parameters += [each for group in groups.values() for each in inspect.signature(group).parameters.values()]

    @wraps(command)
    def spread(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        command(**values)

    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {each.name: each.annotation for each in parameters}
    return spread
