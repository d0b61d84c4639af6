"""Exposure as flat tables."""

from datetime import date

from gpu_asian.files.flat.cells import Cell, Rows, Tags, notes_of
from gpu_asian.files.flat.warnings import warning_tables
from gpu_asian.risk.exposure.results import ExposureResult

_FIGURES = {
    "expected_exposure": "expected_exposure",
    "expected_exposure_error": "expected_exposure_errors",
    "potential_exposure": "potential_exposure",
    "potential_exposure_error": "potential_exposure_errors",
    "expected_value": "expected_value",
}


def _profiles(result: ExposureResult) -> Rows:
    """A line for each netting set and horizon. One that failed has a single line."""
    yield ["netting_set", "currency", "date", "time", *_FIGURES, "quantile", "warnings", "failure"]
    for name, netting_set in zip(result.set_names(), result.netting_sets, strict=True):
        start: list[Cell] = [name, netting_set.currency]
        end = [result.quantile, *notes_of(netting_set.warnings, netting_set.failure)]
        if netting_set.failure:
            yield [*start, *[None] * (2 + len(_FIGURES)), *end]
            continue
        columns = [getattr(netting_set, field) for field in _FIGURES.values()]
        for horizon, time, *figures in zip(result.horizons, result.times, *columns, strict=True):
            yield [*start, horizon if isinstance(horizon, date) else None, time, *figures, *end]


def _trades(result: ExposureResult) -> Rows:
    tags = Tags(result.results)
    names = result.set_names()
    yield tags.after("id", "netting_set", "currency", "value", "warnings", "failure")
    for trade in result.results:
        home: list[Cell] = [None, None]
        if trade.netting_set is not None:
            home = [names[trade.netting_set], result.netting_sets[trade.netting_set].currency]
        yield [trade.id, *home, trade.value, *notes_of(trade.warnings, trade.failure), *tags.cells(trade)]


def exposure_tables(result: ExposureResult) -> dict[str, Rows]:
    """By the names of their sheets."""
    return {"Exposure": _profiles(result), "Trades": _trades(result)} | warning_tables(result)
