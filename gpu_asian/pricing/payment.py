"""When an option pays."""

from datetime import date

import numpy as np

from gpu_asian.contracts.schedule import Schedule
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError
from gpu_asian.values import years_to

_SAME_MOMENT = 1e-9  # years


def already_paid(field: str, moment: object, cure: str) -> InputError:
    """The fault of an option with nothing left to pay. Its price is not zero: it has none."""
    return InputError(field, f"the option paid on {moment}, before the valuation date", cure, "expired")


def payment_of(trade: Trade, schedule: Schedule, row: int, today: date | None) -> tuple[date | float, float]:
    """The payment as the trade would write it, and in years from today."""
    last = schedule.offsets[row + 1] - 1
    time = float(schedule.times[last])
    moment: date | float = time if np.isnat(schedule.days[last]) else schedule.days[last].item()
    field, name = "average", "last fixing"
    for later_field, later in (("expiry", trade.expiry), ("payment", trade.payment)):
        if later is None:
            continue
        if years_to(later, today) < time - _SAME_MOMENT:
            cure = f"Move it to {moment} or later, or leave it out."
            raise InputError(later_field, f"{later} is before the {name}, {moment}", cure)
        moment, time, field, name = later, years_to(later, today), later_field, later_field
    if time < 0:
        raise already_paid(field, moment, "Remove the trade, or give its payment date if it is still to pay.")
    return moment, time
