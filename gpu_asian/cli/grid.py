"""gpu-asian grid"""

from pathlib import Path
from typing import Annotated, Any

import typer

from gpu_asian.cli.options import BackendOption, DateOption, FormatOption, OutOption, parse_date, read_request
from gpu_asian.cli.output import choose_format, emit
from gpu_asian.cli.terminal import progress_bar, say
from gpu_asian.contracts.products import Catalogue
from gpu_asian.errors import InputError
from gpu_asian.files.curve_file import read_curve
from gpu_asian.pricing.grids import grid
from gpu_asian.validation import shown

_LISTED_MONTHS = 72
_FROM_A_FILE = "A grid from a curve file"
_METHOD_OF_FLAG = {
    "inversion": "transform",
    "paths": "monte_carlo",
    "tolerance": "monte_carlo",
    "seed": "monte_carlo",
}


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_FROM_A_FILE)


def run(
    request: Annotated[
        Path | None, typer.Argument(metavar="[REQUEST.json]", help="A grid request, or - for standard input.")
    ] = None,
    curve: Annotated[Path | None, _flag("FILE", "A CSV file of futures settlements.")] = None,
    product: Annotated[str | None, _flag("ROOT", "The listed product: CL.")] = None,
    vol: Annotated[
        float | None, _flag("X", "The volatility: 0.28 is 28%. For bachelier, in price units.")
    ] = None,
    model: Annotated[str | None, _flag("NAME", "black (the default), square-root or bachelier.")] = None,
    rate: Annotated[float | None, _flag("X", "The continuously compounded rate. Default: 0.")] = None,
    months: Annotated[int | None, _flag("N", "Months to price, from the next. Default: 72.")] = None,
    option: Annotated[str | None, _flag("TYPE", "call (the default) or put.")] = None,
    strikes: Annotated[
        str | None, _flag("K,K,...", "Default: the listed ladder around each forward.")
    ] = None,
    method: Annotated[
        str | None, _flag("NAME", "auto (the default), transform, monte-carlo, levy, pde, ...")
    ] = None,
    inversion: Annotated[str | None, _flag("NAME", "For the transform: euler or contour.")] = None,
    paths: Annotated[int | None, _flag("N", "For Monte Carlo: paths for each month.")] = None,
    tolerance: Annotated[float | None, _flag("X", "For Monte Carlo: the standard error wanted.")] = None,
    seed: Annotated[int | None, _flag("N", "For Monte Carlo. Default: 0.")] = None,
    date: DateOption = None,
    backend: BackendOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Price months by strikes, from a request or from a file of futures prices."""
    offered = {
        "curve": curve, "product": product, "vol": vol, "model": model, "rate": rate, "months": months,
        "option": option, "strikes": strikes, "method": method, "inversion": inversion, "paths": paths,
        "tolerance": tolerance, "seed": seed, "date": date,
    }  # fmt: skip
    flags = {name: value for name, value in offered.items() if value is not None}
    form = choose_format(form, out)
    if request is not None and flags:
        cure = "Put the setting in the request, or leave the request out and use --curve."
        raise InputError(f"--{next(iter(flags))}", "does not apply to a request file", cure)
    body, warnings = (read_request(request), []) if request else _request_from(flags)
    try:
        with progress_bar() as progress:
            result = grid(body, backend, progress=progress)
    except InputError as error:
        raise error if request else _in_flags(error, flags) from None
    result = result.model_copy(update={"warnings": warnings + result.warnings})
    emit(result, form, out)
    for warning in result.warnings:
        say("warning", warning)


def _name(flags: dict[str, Any], flag: str, default: str) -> str:
    return str(flags.get(flag, default)).lower().replace("-", "_")


def _method_from(flags: dict[str, Any]) -> dict[str, Any]:
    """A method's own flags imply it."""
    settings = {flag: flags[flag] for flag in _METHOD_OF_FLAG if flag in flags}
    kind = _name(flags, "method", "auto")
    for flag in settings:
        kind = _METHOD_OF_FLAG[flag] if kind == "auto" else kind
        if kind != _METHOD_OF_FLAG[flag]:
            cure = f"Remove it, or use --method {_METHOD_OF_FLAG[flag].replace('_', '-')} alone."
            raise InputError(f"--{flag}", f"does not apply to the method {shown(kind)}", cure)
    return {"kind": kind, **settings}


def _request_from(flags: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The request that the flags describe, and the curve file's warnings."""
    for flag in ("curve", "product", "vol"):
        if flag not in flags:
            raise InputError(f"--{flag}", "missing", "Give a request file, or --curve, --product and --vol.")
    product = flags["product"].upper()
    Catalogue().require("--product", product)
    try:
        strikes = [float(each) for each in flags["strikes"].split(",")] if "strikes" in flags else None
    except ValueError:
        raise InputError("--strikes", "not a list of numbers", "Write them like 50,55,60.5.") from None
    curve = read_curve(flags["curve"], product, parse_date(flags.get("date")))
    if curve.date is None:
        raise InputError(
            "--date", f"missing, and {flags['curve']} has no date column", "Give it as YYYY-MM-DD."
        )
    underlying = {
        "forward": {"contracts": curve.contracts},
        "model": {"kind": _name(flags, "model", "black"), "vol": flags["vol"]},
    }
    request = {
        "market": {
            "valuation_date": curve.date,
            "rate": flags.get("rate", 0.0),
            "underlyings": {product: underlying},
        },
        "underlying": product,
        "option": _name(flags, "option", "call"),
        "strikes": strikes,
        "months": flags.get("months", _LISTED_MONTHS),
        "method": _method_from(flags),
    }
    return request, curve.warnings


def _in_flags(error: InputError, flags: dict[str, Any]) -> InputError:
    """The same faults, named by the flags that the user typed rather than by the request's fields."""
    parts = error.field.partition("[")[0].split(".")
    last = {"valuation_date": "date", "kind": "method"}.get(parts[-1], parts[-1])
    problem, cure = error.problem, error.cure.replace("Set months", "Set --months")
    if "forward" in parts:
        field = str(flags["curve"])
    elif last == "model" and error.code == "outside_model":
        field = "--vol"
    elif last in ("model", "method") and error.code == "wrong_type":
        field, problem = f"--{last}", f"{shown(flags[last])} is not an option here"
        cure = f"Use one of:{cure.rpartition(':')[2].replace('_', '-')}"
    else:
        field = f"--{last}" if last in {*flags, "months", "date", "method", "backend"} else error.field
    return InputError(field, problem, cure, error.code, [_in_flags(other, flags) for other in error.others])
