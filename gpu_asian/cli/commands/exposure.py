"""gpu-asian exposure."""

from pathlib import Path
from typing import Annotated

from gpu_asian.cli.commands.trades import TradesArgument, report_trades, run_on_trades
from gpu_asian.cli.faults import in_flags
from gpu_asian.cli.flags import MarketFlags, MethodFlags, flag, with_groups
from gpu_asian.cli.jobs import JobFlags
from gpu_asian.cli.options import BackendOption, FormatOption, OutOption
from gpu_asian.cli.output import choose_format, emit, image_type_of
from gpu_asian.cli.terminal import say
from gpu_asian.errors import InputError
from gpu_asian.files.plots.drawing import image_of
from gpu_asian.files.text import write_file
from gpu_asian.risk.exposure.calculation import exposure


def _moment(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:  # the request judges it as a date
        return text.strip()


@with_groups
def run(
    file: TradesArgument,
    *,
    horizons: Annotated[
        str | None, flag("X,X,...", "Dates, or years from today. Default: today and each month's end.")
    ] = None,
    quantile: Annotated[float | None, flag("X", "Of the potential exposure. Default: 0.95.")] = None,
    plot: Annotated[Path | None, flag("FILE", "Draw it to a .png, .svg or .pdf file.")] = None,
    market: MarketFlags,
    method: MethodFlags,
    job: JobFlags,
    backend: BackendOption = None,
    form: FormatOption = None,
    out: OutOption = None,
) -> None:
    """Simulate each counterparty's expected and potential exposure. Exits 1 if any trade fails."""
    form = choose_format(form, out)
    image = plot and image_type_of(plot)
    asked = {
        "horizons": None if horizons is None else list(map(_moment, horizons.split(","))),
        "quantile": quantile,
    }
    more = {name: value for name, value in asked.items() if value is not None}
    try:
        result = run_on_trades(
            job.work("exposure", exposure), file, market, method, backend, use="price", **more
        )
    except InputError as error:
        if error.field.partition("[")[0] not in more:
            raise
        raise in_flags(error, {name: f"--{name}" for name in more}, None) from None
    emit(result, form, out)
    if plot and image:
        write_file(plot, image_of(result, image))
    for name, netting_set in zip(result.set_names(), result.netting_sets, strict=True):
        for warning in netting_set.warnings:
            say("warning", f"{name}: {warning}")
    report_trades(result.results, result.warnings)
