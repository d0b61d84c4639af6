"""Exposure as tables for a person to read."""

from datetime import date

from rich.console import RenderableType
from rich.text import Text

from gpu_asian.cli.tables.layout import money_format, new_table
from gpu_asian.cli.terminal import printable
from gpu_asian.risk.exposure.results import ExposureResult, NettingSet


def _horizon_text(horizon: date | float) -> str:
    return str(horizon) if isinstance(horizon, date) else f"{horizon:.4g}"


def _profile(result: ExposureResult, netting_set: NettingSet, form: str) -> RenderableType:
    table = new_table("Horizon", "Expected", "Error", f"Potential {100 * result.quantile:g}%", "Error")
    columns = (
        netting_set.expected_exposure or (),
        netting_set.expected_exposure_errors or (),
        netting_set.potential_exposure or (),
        netting_set.potential_exposure_errors or (),
    )
    for horizon, *figures in zip(result.horizons, *columns, strict=True):
        table.add_row(_horizon_text(horizon), *(format(figure, form) for figure in figures))
    return table


def of_exposure(result: ExposureResult) -> list[RenderableType]:
    """Each netting set's profile, and then the peaks of them all."""
    sets = result.netting_sets
    form = money_format([figure for own in sets for figure in (own.value, *(own.potential_exposure or ()))])
    peaks = new_table("Netting set", "Trades", "Left out", "Value", "Peak expected", "Peak potential", "On")
    parts: list[RenderableType] = []
    for set_name, netting_set in zip(result.set_names(), sets, strict=True):
        name = printable(", ".join(filter(None, (set_name, netting_set.currency))))
        counts = f"{len(netting_set.trades):,}", f"{len(netting_set.left_out):,}"
        value = "-" if netting_set.value is None else format(netting_set.value, f"z{form}")
        expected, potential = netting_set.expected_exposure, netting_set.potential_exposure
        if not (expected and potential):
            peaks.add_row(Text(name), *counts, value, Text("failed", style="red"))
            continue
        figures = format(max(expected), form), format(max(potential), form)
        peak = result.horizons[potential.index(max(potential))]
        peaks.add_row(Text(name), *counts, value, *figures, _horizon_text(peak) if max(potential) else "-")
        parts += [Text(name, style="bold"), _profile(result, netting_set, form), ""]
    return [*parts, peaks]
