"""The picture of exposure: each netting set's profile."""

from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_asian.files.plots.style import INK, MARK
from gpu_asian.risk.exposure.results import ExposureResult, NettingSet

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SETS = 24
_COLUMNS = 4
_MOST_MARKED = 12  # horizons


def _profile(axes: "Axes", result: ExposureResult, netting_set: NettingSet) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import EngFormatter

    dated = all(isinstance(horizon, date) for horizon in result.horizons)
    moments: Any = result.horizons if dated else result.times
    potential = f"potential, {100 * result.quantile:g}%"
    lines = (
        (potential, MARK, netting_set.potential_exposure, netting_set.potential_exposure_errors),
        ("expected", INK, netting_set.expected_exposure, netting_set.expected_exposure_errors),
    )
    marker = "." if len(moments) <= _MOST_MARKED else ""
    for label, colour, figures, errors in lines:
        middle = np.array(figures)
        reach = 2 * np.array(errors)
        axes.plot(moments, middle, color=colour, linewidth=1.3, marker=marker, label=label)
        axes.fill_between(moments, (middle - reach).clip(0), middle + reach, color=colour, alpha=0.2, lw=0)
    axes.set_ylim(bottom=0)
    if axes.get_ylim()[1] >= 10_000:
        axes.yaxis.set_major_formatter(EngFormatter(sep=""))
    if dated:
        locator = AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        axes.set_xlabel("Years", fontsize=8)


def plot_exposures(result: ExposureResult) -> "Figure":
    """A panel for each netting set, with the largest potential exposure first."""
    from matplotlib.figure import Figure

    named = list(zip(result.set_names(), result.netting_sets, strict=True))
    named.sort(key=lambda pair: -max(pair[1].potential_exposure or [0.0]))
    drawn = named[:_MOST_SETS]
    columns = min(len(drawn), _COLUMNS)
    rows = -(-len(drawn) // columns)
    figure = Figure(figsize=(max(3.4 * columns, 6.4), max(2.5 * rows + 0.5, 3.6)), layout="constrained")
    for number, (name, netting_set) in enumerate(drawn):
        axes = figure.add_subplot(rows, columns, number + 1)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelsize=8)
        title = "".join(char if char.isprintable() else " " for char in name)[:24]
        if netting_set.currency:
            title += f", {netting_set.currency}"
        if netting_set.left_out:
            title += f" ({len(netting_set.left_out):,} left out)"
        axes.set_title(title, loc="left", fontsize=10, parse_math=False)
        if netting_set.failure:
            axes.set_axis_off()
            axes.text(0.5, 0.5, "failed", color=MARK, ha="center", transform=axes.transAxes)
            continue
        _profile(axes, result, netting_set)
        if number == 0:
            axes.legend(frameon=False, fontsize=8)
    title = f"Exposure on {result.paths:,} paths, shaded to two errors"
    if len(named) > len(drawn):
        title += f" (the largest {len(drawn)} of {len(named):,} netting sets)"
    figure.suptitle(title)
    return figure
