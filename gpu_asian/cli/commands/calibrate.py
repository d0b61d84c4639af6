"""gpu-asian calibrate"""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from gpu_asian.base.validation import shown
from gpu_asian.calibration.calibrating import calibrate
from gpu_asian.calibration.results import CalibrationResult
from gpu_asian.cli.faults import in_flags
from gpu_asian.cli.flags import MarketFlags, as_kind, flag, given, refuse_with_a_request, with_groups
from gpu_asian.cli.market.building import MarketBuilder
from gpu_asian.cli.options import BackendOption, FormatOption, is_request, read_request
from gpu_asian.cli.output import Format, choose_format, emit, image_type_of, require_writable
from gpu_asian.cli.sources import source_of
from gpu_asian.cli.terminal import say, with_progress
from gpu_asian.errors import InputError
from gpu_asian.files.plots.drawing import image_of
from gpu_asian.files.readers.average_quotes import quotes_among
from gpu_asian.files.readers.curve_history import read_history
from gpu_asian.files.readers.options import Wanted, read_quotes
from gpu_asian.files.readers.products import OTHER_PRODUCT
from gpu_asian.files.readers.reading import Reading
from gpu_asian.files.readers.trades import read_entries, warnings_of
from gpu_asian.files.tabular.finding import NoTableError
from gpu_asian.files.text import write_file
from gpu_asian.files.writers.market_file import market_json
from gpu_asian.files.writers.writing import format_of, write

_CURVE_CURE = "Give the futures of the same day, with --curve or --market."
_ORIGINS = {
    "model": "--model",
    "underlying": "--product",
    "fixed": "--fix",
    "exercise": "--exercise",
    "tick": "--tick",
    "vol_steps": "--vol-steps",
    "history": "--history",
    "history.start": "--start",
    "history.end": "--end",
}


def _flag(metavar: str, text: str) -> Any:
    return flag(metavar, text, "What to fit, and to what")


def _market(metavar: str, text: str) -> Any:
    return flag(metavar, text, "The market")


@dataclass(frozen=True, kw_only=True)
class _FitFlags:
    product: Annotated[str | None, _flag("ROOT", "The underlying: CL, or a name in --market.")] = None
    model: Annotated[
        str | None,
        _flag(
            "NAME",
            "black (the default), markov-functional, two-factor, square-root, heston, "
            "merton, kou, nig, variance-gamma or cgmy.",
        ),
    ] = None
    options: Annotated[str | None, _flag("FILE", "Settlements of listed options.")] = None
    averages: Annotated[
        str | None, _flag("FILE", "Average-price options: trades with premiums, or a report.")
    ] = None
    history: Annotated[str | None, _flag("FILE", "Daily prices, by nearby or by contract.")] = None
    start: Annotated[str | None, _flag("YYYY-MM-DD", "The history's first day to use.")] = None
    end: Annotated[str | None, _flag("YYYY-MM-DD", "Its last. Default: the valuation date.")] = None
    fix: Annotated[
        list[str] | None, _flag("NAME=X", "Hold a parameter: rho=-0.3, jumps=none. Repeatable.")
    ] = None
    exercise: Annotated[
        str | None, _flag("KIND", "american, european or margined. Default: the product's.")
    ] = None
    tick: Annotated[float | None, _flag("X", "The least price step. Default: that of the prices.")] = None
    vol_steps: Annotated[int | None, _flag("N", "In the square-root model's curve. Default: 8.")] = None


@dataclass(frozen=True, kw_only=True)
class _MarketFlags:
    market: Annotated[Path | None, _market("FILE", "A market in JSON. Its other underlyings are kept.")] = (
        None
    )
    curve: Annotated[
        list[str] | None, _market("FILE", "Futures settlements. Default: those in --options.")
    ] = None
    fixings: Annotated[list[str] | None, _market("FILE", "Past prices, to keep in the market.")] = None
    rate: Annotated[
        list[str] | None, _market("[EUR=]X", "The continuously compounded rate. Default: 0. Repeatable.")
    ] = None
    rates: Annotated[
        list[str] | None, _market("[EUR=]FILE", "Zero rates, discount factors or par yields. Repeatable.")
    ] = None
    products: Annotated[Path | None, _market("FILE", "Your own products, in JSON or TOML.")] = None
    date: Annotated[str | None, _market("YYYY-MM-DD", "The valuation date. Default: the curve's own.")] = None


def _held(text: str) -> tuple[str, float | None]:
    name, _, value = text.partition("=")
    try:
        return as_kind(name), None if value.lower() in ("none", "null") else float(value)
    except ValueError:
        raise InputError("--fix", f"{shown(text)} is not a setting", "Write it like rho=-0.3.") from None


def _settlements(
    builder: MarketBuilder, file: str, product: str, wanted: Wanted
) -> Reading[list[dict[str, Any]]]:
    arguments = {"product": product, "date": builder.day, "products": builder.products, "wanted": wanted}
    settlements = source_of(file, named=False).read(read_quotes, builder.documents, **arguments)
    builder.warnings += settlements.warnings
    return settlements


def _average_quotes(builder: MarketBuilder, file: str, name: str, product: str) -> list[dict[str, Any]]:
    """From an exchange's section of average-price options, or else from a list of trades with premiums."""
    with suppress(NoTableError):
        return _settlements(builder, file, product, "averages").value
    arguments = {"products": builder.products, "names": builder.names(), "use": "quotes"}
    found = source_of(file, named=False).read(read_entries, builder.documents, **arguments)
    builder.warnings += warnings_of(found)
    quotes = quotes_among(found.value, lambda underlying: builder.key(underlying) == name)
    if len(quotes) < len(found.value):
        builder.warnings.append(f"{file}: the lines that are not on {name} are not used.")
    return quotes


def _built(builder: MarketBuilder, name: str, borrowed: str | None) -> dict[str, Any]:
    """The market. With no --curve, the futures are `borrowed` from the file of options."""
    try:
        return builder.build([name])
    except InputError as error:
        if not (borrowed and error.field.startswith(source_of(borrowed, named=False).path)):
            raise
        source = source_of(borrowed, named=False)
        if error.code == OTHER_PRODUCT and "product" in source.options:  # that is the options' own code
            builder.flags = replace(builder.flags, curve=[source.without("product")])
            return _built(builder, name, source.without("product"))
        problem = f"missing, and the file of options gives no futures prices ({error.problem})"
        raise InputError("--curve", problem, _CURVE_CURE) from None


def _request(fit: _FitFlags, builder: MarketBuilder, name: str, market: dict[str, Any]) -> dict[str, Any]:
    quotes = list[dict[str, Any]]()
    product = market["underlyings"].get(name, {}).get("product") or name
    request = {key: x for key, x in given(fit).items() if key in ("exercise", "tick", "vol_steps")}
    if fit.options:
        options = _settlements(builder, fit.options, product, "to_fit")
        quotes += options.value
        if options.exercise:
            request.setdefault("exercise", options.exercise)
    if fit.averages:
        quotes += [
            quote for quote in _average_quotes(builder, fit.averages, name, product) if quote not in quotes
        ]
    if fit.history:
        history = source_of(fit.history, named=False).read(
            read_history, builder.documents, product=product, products=builder.products
        )
        builder.warnings += history.warnings
        request["history"] = history.value | {"start": fit.start, "end": fit.end}
    fixed, model = dict(map(_held, fit.fix or ())), as_kind(fit.model or "black")
    return request | {"market": market, "underlying": name, "model": model, "quotes": quotes, "fixed": fixed}


def _from_flags(fit: _FitFlags, flags: _MarketFlags, backend: str | None) -> CalibrationResult:
    if not (fit.options or fit.averages or fit.history):
        raise InputError(
            "--options", "missing", "Give a request file, or --options, --averages or --history."
        )
    if (fit.start or fit.end) and not fit.history:
        raise InputError(
            "--history", "missing, and --start and --end are of its days", "Give it, or remove them."
        )
    if fit.product is None:
        raise InputError("--product", "missing", "Name the underlying, as in --product CL.")
    borrowed = None
    if not (flags.curve or flags.market):
        if not (fit.options or fit.averages):
            raise InputError("--curve", "missing", _CURVE_CURE)
        borrowed = source_of(fit.options or fit.averages or "", named=False).without("strike_divisor", "keep")
        flags = replace(flags, curve=[borrowed])
    # The builder wants a model, which the fitted one replaces.
    builder = MarketBuilder(MarketFlags(**vars(flags), vol=["0"]))
    if (name := builder.key(fit.product)) not in builder.names():
        builder.catalogue.require("--product", name)
    with builder.saying_warnings_on_failure():
        request = _request(fit, builder, name, _built(builder, name, borrowed))
        builder.say_notes()
        try:
            result = with_progress(calibrate, request, backend)
        except InputError as error:
            origins = _ORIGINS | {f"fixed.{key}": f"--fix {key}" for key in request["fixed"]}
            origins |= {"quotes": fit.options or fit.averages or "--options"}
            raise in_flags(error, builder.origins | origins, None) from None
    return result.model_copy(update={"warnings": [*dict.fromkeys(builder.warnings), *result.warnings]})


@with_groups
def run(
    request: Annotated[
        Path | None, typer.Argument(metavar="[REQUEST.json]", help="A request, or - for standard input.")
    ] = None,
    *,
    fit: _FitFlags,
    market: _MarketFlags,
    out: Annotated[Path | None, flag("FILE.json", "Write the fitted market here, for --market.")] = None,
    report: Annotated[
        Path | None, flag("FILE", "Write each quote's error: .csv, .xlsx, .parquet or .json.")
    ] = None,
    plot: Annotated[Path | None, flag("FILE", "Draw the fit to a .png, .svg or .pdf file.")] = None,
    backend: BackendOption = None,
    form: FormatOption = None,
) -> None:
    """Fit a model to option quotes or to a history of prices, and write the market."""
    if form in (Format.xlsx, Format.parquet):
        raise InputError("--format", f"{form} needs a file", f"Use --report FILE.{form}.")
    if out:
        require_writable("--out", out)
        if out.suffix.lower() != ".json":
            raise InputError(
                "--out", "the market is JSON", "End its name in .json. For a table, use --report."
            )
    if report:
        require_writable("--report", report)
        format_of("--report", report)
    image = plot and image_type_of(plot)
    if request is None:
        result = _from_flags(fit, market, backend)
    elif is_request(request):
        refuse_with_a_request(given(fit) | given(market), "leave the request out and use --options")
        result = with_progress(calibrate, read_request(request), backend)
    else:
        raise InputError(
            str(request), "not a request in JSON", "Put --options, --averages or --history before it."
        )
    if out:
        write_file(out, market_json(result.market))
    if report:
        write(result, report)
    if plot and image:
        write_file(plot, image_of(result, image))
    emit(result, form or (Format.table if out or report or plot else choose_format(None, None)), None)
    for warning in result.warnings:
        say("warning", warning)
