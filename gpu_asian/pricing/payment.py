"""When an option pays."""

from datetime import date

from gpu_asian.contracts.schedule import Schedule, later_than
from gpu_asian.contracts.trade import Trade
from gpu_asian.errors import InputError


def already_paid(field: str, moment: object, cure: str) -> InputError:
    """The fault of an option with nothing left to pay. Its price is not zero: it has none."""
    return InputError(field, f"the option paid on {moment}, before the valuation date", cure, "expired")


def payment_of(trade: Trade, schedule: Schedule, row: int, today: date | None) -> tuple[date | float, float]:
    """The payment as the trade would write it, and in years from today."""
    moment, time = schedule.end_of(row), float(schedule.end_times[row])
    field, name = "average", "last fixing"
    for later_field, later in (("expiry", trade.expiry), ("payment", trade.payment)):
        if later is not None:
            time = later_than(later_field, later, name, moment, today)
            moment, field, name = later, later_field, later_field
    if time < 0:
        raise already_paid(field, moment, "Remove the trade, or give its payment date if it is still to pay.")
    return moment, time
