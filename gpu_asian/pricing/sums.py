"""Reduces each average to known + mean * (a weighted sum of the model's multiplier)."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from gpu_asian.arrays import Floats, Ints, offsets_of, row_totals
from gpu_asian.backends.interface import Dynamics
from gpu_asian.errors import InputError
from gpu_asian.models import black, square_root
from gpu_asian.pricing.fixings import Fixings

_NO_VARIANCE = 1e-24  # a fixing that moves by 1e-12 of its price is as good as known
_MOST_VARIANCE = 100.0  # 316% for ten years


@dataclass(frozen=True, slots=True, kw_only=True)
class Sums:
    """One sum for each average. A row with a fault, or with nothing random left, has no terms.

    Attributes:
        known, means: (rows,) the settled part of the average, and the expected value of the rest.
        offsets: (rows + 1,) into the terms.
        shares, variances: (terms,) as in `Options`.
    """

    dynamics: Dynamics
    known: Floats
    means: Floats
    offsets: Ints
    shares: Floats
    variances: Floats
    faults: dict[int, InputError]

    @property
    def forwards(self) -> Floats:
        """(rows,) the expected average."""
        return self.known + self.means


def reduce_to_sums(fixings: Fixings, today: date | None) -> Sums:
    """The sums, with a fault for each row that the model cannot describe."""
    schedule, model, field = fixings.schedule, fixings.underlying.model, fixings.field
    count, faults = len(schedule.accrued), dict(fixings.faults)
    ahead = (schedule.times > 0) & (schedule.weights > 0)
    variances = np.zeros(len(ahead))
    if isinstance(model, black.Black):
        variances[ahead] = black.variance_clock(model, schedule.times[ahead], today)
    else:
        variances[ahead] = square_root.variance_clock(model, schedule.times[ahead], today, fixings.spot)

    usable = np.isfinite(fixings.prices) & ((fixings.prices > 0) | ~ahead)
    for row, fixing in fixings.first_in_each_row(~usable).items():
        faults[row] = InputError(
            f"{field}.forward",
            f"the forward for {fixings.when(fixing)} is {fixings.prices[fixing]:g}, "
            f"and the {model.kind} model needs prices above zero",
            "Correct the curve. Only past fixings may be zero or negative.",
            "outside_model",
        )
    for row, fixing in fixings.first_in_each_row(~(variances <= _MOST_VARIANCE)).items():
        if np.isnan(variances[fixing]):
            problem = (
                f"before {fixings.when(fixing)} the volatility goes below zero, or the forward reaches it"
            )
            cure = "Correct the curves, or interpolate them linearly with no extrapolation."
        else:
            problem = f"the total variance by {fixings.when(fixing)} is over {_MOST_VARIANCE:g}"
            cure = "Give volatility as a decimal (0.28 is 28%) and times in years."
        faults.setdefault(row, InputError(f"{field}.model", problem, cure, "outside_model"))

    sound = np.ones(count, dtype=bool)
    sound[list(faults)] = False
    amounts = np.where(sound[schedule.rows], schedule.weights * fixings.prices, 0.0)
    random = (amounts > 0) & (variances > _NO_VARIANCE)
    rows = schedule.rows[random]
    means = row_totals(rows, amounts[random], count)
    return Sums(
        dynamics=model.kind,
        known=schedule.accrued + row_totals(schedule.rows[~random], amounts[~random], count),
        means=means,
        offsets=offsets_of(np.bincount(rows, minlength=count)),
        shares=amounts[random] / means[rows],
        variances=variances[random],
        faults=faults,
    )
