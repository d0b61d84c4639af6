"""gpu-asian grid"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from gpu_asian.base.values import Value
from gpu_asian.cli.faults import in_flags
from gpu_asian.cli.flags import (
    MarketFlags,
    MethodFlags,
    as_kind,
    flag,
    given,
    refuse_with_a_request,
    with_groups,
)
from gpu_asian.cli.greeks import GreeksOption, PartOption, StickyOption, greeks_of
from gpu_asian.cli.market.building import MarketBuilder
from gpu_asian.cli.options import BackendOption, FormatOption, OutOption, read_request
from gpu_asian.cli.output import choose_format, emit
from gpu_asian.cli.pictures import PlotOption, Plotter
from gpu_asian.cli.terminal import say, with_progress
from gpu_asian.contracts.strikes import relative_strike
from gpu_asian.errors import InputError
from gpu_asian.pricing.grids import grid

_LISTED_MONTHS = 72
_Result = TypeVar("_Result", bound=Value)


def _flag(metavar: str, text: str) -> Any:
    return flag(metavar, text, "A grid from files")


@dataclass(frozen=True, kw_only=True)
class GridFlags:
    """Which grid."""

    product: Annotated[str | None, _flag("ROOT", "The listed product or spread: CL, HO-CL.")] = None
    months: Annotated[int | None, _flag("N", "From the next. Default: what the curve covers, up to 72.")] = (
        None
    )
    option: Annotated[str | None, _flag("TYPE", "call (the default) or put.")] = None
    strikes: Annotated[str | None, _flag("K,K,...", "Like 70, ATM or 95%. Default: the ladder.")] = None


@with_groups
def run(
    request: Annotated[
        Path | None, typer.Argument(metavar="[REQUEST.json]", help="A grid request, or - for standard input.")
    ] = None,
    *,
    terms: GridFlags,
    market: MarketFlags,
    method: MethodFlags,
    greeks: GreeksOption = None,
    sticky: StickyOption = None,
    part: PartOption = None,
    plot: PlotOption = None,
    backend: BackendOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Price months by strikes, from a request or from a file of futures prices."""
    form, more = choose_format(form, out), greeks_of(greeks, sticky)
    plotter = Plotter(plot, backend)
    work = plotter.watching(grid)
    if request is None:
        result = grid_from_flags(work, terms, market, method, backend, **more)
    else:
        refuse_with_a_request(
            given(market) | given(terms) | given(method), "leave the request out and use --curve"
        )
        fields = read_request(request)
        result = with_progress(work, fields | more if isinstance(fields, dict) else fields, backend)
    emit(result, form, out, part)
    for warning in result.warnings:
        say("warning", warning)
    plotter.draw()


def _as_far_as_the_curve(
    work: Callable[..., _Result], request: dict[str, Any], backend: str | None
) -> _Result:
    """A grid that is too long is refused before any pricing, and the refusal says how long it may be."""
    try:
        return with_progress(work, request | {"months": _LISTED_MONTHS}, backend)
    except InputError as error:
        covered = error.hints.get("months")
        if covered is None:
            raise
    say("note", f"the grid stops after {covered} months, which is all that the curve covers.")
    return with_progress(work, request | {"months": covered}, backend)


def _strike(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    try:
        return relative_strike(text).text
    except InputError:
        cure = "Write them like 50,55,60.5, or like 90%,ATM,ATM+5."
        raise InputError("--strikes", "not a list of numbers or relative strikes", cure) from None


def grid_from_flags(
    work: Callable[..., _Result],
    terms: GridFlags,
    market: MarketFlags,
    method: MethodFlags,
    backend: str | None,
    *,
    of_one_day: bool = False,
    **more: Any,
) -> _Result:
    """Does the work on the grid that the flags describe. `more` is further fields of its request."""
    if terms.product is None or not (market.curve or market.market):
        missing = "--product" if market.curve or market.market else "--curve"
        raise InputError(missing, "missing", "Give a request file, or --curve, --product and --vol.")
    strikes = None if terms.strikes is None else list(map(_strike, terms.strikes.split(",")))
    builder = MarketBuilder(market, of_one_day=of_one_day)
    if (product := builder.key(terms.product)) not in builder.names():
        builder.catalogue.require("--product", product)
    request = {
        "market": builder.build([product]),
        "underlying": product,
        "option": as_kind(terms.option or "call"),
        "strikes": strikes,
        "method": method.settings(),
        **more,
    }
    try:
        with builder.saying_warnings_on_failure():
            if terms.months is None:
                result = _as_far_as_the_curve(work, request, backend)
            else:
                result = with_progress(work, request | {"months": terms.months}, backend)
    except InputError as error:
        raise in_flags(error, builder.origins | {"underlying": "--curve"}, method.method) from None
    return result.model_copy(
        update={"warnings": [*dict.fromkeys(builder.warnings), *dict(result)["warnings"]]}
    )
