"""Gives every fixing of some sums its price: the published one, or the forward."""

from dataclasses import dataclass, replace

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, any_of, distinct, places_of, row_totals
from gpu_asian.curves.curve import Curve
from gpu_asian.curves.interpolation import TimeFunction
from gpu_asian.curves.quadrature import cell_means
from gpu_asian.errors import InputError
from gpu_asian.market.conversion import exchange_rates
from gpu_asian.market.futures import FuturesCurve
from gpu_asian.market.quotes import DAY, Quotes
from gpu_asian.market.snapshot import Underlying
from gpu_asian.tables.notes import Note, Notes, listed_by_row
from gpu_asian.tables.sums import Sums

_MONTHLY = 40 * DAY  # the longest gap between neighbouring prompt dates
_SLACK = DAY / 2


@dataclass(frozen=True, slots=True, kw_only=True)
class Fixings:
    """The terms of some sums in one market.

    Attributes:
        prices, known: (terms,) a price is known if it was published.
        rates: (terms,) under a daily conversion, each day's exchange rate.
        faults: Why a row cannot be priced.
        notes: What was assumed of the rows' days, forwards and rates.
    """

    sums: Sums
    prices: Floats
    known: Flags
    rates: Floats | None
    faults: dict[int, InputError]
    notes: Notes

    def converted_prices(self) -> Floats:
        """(terms,) each times its day's rate, or its leg's mean rate, if there is one."""
        if self.rates is None:
            return self.prices
        return self.prices * (self.averaged_rates()[0] if self.sums.rate_averaged else self.rates)

    def averaged_rates(self) -> tuple[Floats, Floats]:
        """(terms,) the mean rate of each one's leg, and the share of that which its own day gives."""
        assert self.rates is not None
        schedule, leg_count = self.sums.schedule, len(self.sums.leg_rows)
        weights = np.where(schedule.terminal, 0.0, schedule.weights)
        totals = row_totals(schedule.rows, weights * self.rates, leg_count)[schedule.rows]
        means = totals / row_totals(schedule.rows, weights, leg_count)[schedule.rows]
        return means, weights * self.rates / totals


def _published(underlying: Underlying, sums: Sums, terms: Ints) -> Floats:
    """A contract that is named has a history of its own, except while it is the one that is fixed anyway."""
    days, named = sums.days[terms].tolist(), sums.schedule.contracts[terms]
    prices = np.array([underlying.fixings.get(day, np.nan) for day in days])
    for i in places_of(~np.isnat(named)).tolist():
        history = underlying.contract_fixings.get(str(named[i]), {})
        prices[i] = history.get(days[i], prices[i] if named[i] == sums.nearby[terms[i]] else np.nan)
    return prices


def _read_curve(spot: TimeFunction, sums: Sums, terms: Ints | slice) -> Floats:
    """A cell of a continuous average takes the curve's mean over it, so that the whole mean is exact."""
    times = sums.deliveries[terms]
    forwards = spot.at(times)
    if sums.continuous and not spot.flat:
        widths = sums.schedule.widths[terms]
        geometric = sums.schedule.geometric[sums.schedule.rows[terms]]
        cells = (widths > 0) & ~geometric
        forwards[cells] = cell_means(spot.at, times[cells], widths[cells])
        cells = (widths > 0) & geometric & (forwards > 0)
        forwards[cells] = np.exp(cell_means(lambda at: np.log(spot.at(at)), times[cells], widths[cells]))
    return forwards


def _read_futures(futures: FuturesCurve, sums: Sums, terms: Ints | slice) -> tuple[Floats, Flags]:
    """The forwards, and which are not quoted. A cash price is read between the prompt dates."""
    contracts = sums.contracts[terms]
    forwards, unquoted = futures.quote(contracts)
    cash = np.isnat(contracts)
    if any_of(cash) and futures.months.size:
        cash_terms = np.arange(len(sums.times))[terms][cash]
        times = sums.deliveries[cash_terms]
        knots = futures.spot.knots if futures.spot.knots.size else futures.expiries(futures.months)
        edges = np.concatenate([[-np.inf], knots, [np.inf]])
        before, after = edges[knots.searchsorted(times)], edges[knots.searchsorted(times) + 1]
        forwards[cash] = np.where(
            times > knots[-1] + _SLACK, np.nan, _read_curve(futures.spot, sums, cash_terms)
        )
        unquoted[cash] = (after - before > _MONTHLY) & (np.minimum(times - before, after - times) >= _SLACK)
    return forwards, unquoted


def _unquoted_notes(field: str, sums: Sums, terms: Ints, *, by_contract: bool) -> Notes:
    if not by_contract:
        message = "fixings fall after the curve's last point, so it is held flat beyond it."
        return {Note("held_flat", field, message): distinct(sums.rows[terms])}
    cash = np.isnat(sums.contracts[terms])
    message = (
        "held flat before its first prompt date, or interpolated across a gap. "
        "Add today's cash price to fixings, or the missing months."
    )
    interpolated = Note("unquoted_contract", field, "no price for {}; interpolated between listed contracts.")
    notes = listed_by_row(interpolated, sums.contracts[terms[~cash]], sums.rows[terms[~cash]])
    return {Note("unquoted_prompt", field, message): distinct(sums.rows[terms[cash]])} | notes


def _missing_fixing(field: str, sums: Sums, term: int, missing: Flags) -> InputError:
    leg = sums.schedule.rows[term]
    terms = slice(*sums.schedule.offsets[leg : leg + 2])
    days = [str(day) for day in sums.schedule.days[terms][missing[terms]]]
    listed = ", ".join(days[:5]) + (f" and {len(days) - 5} more" if len(days) > 5 else "")
    named = sums.schedule.contracts[term]
    return InputError(
        f"{field}.fixings" if np.isnat(named) else f"{field}.contract_fixings.{named}",
        f"no price for {listed}, which the average fixed before the valuation date",
        "Add each day's settlement price. If there was none, list the average's dates without that day.",
        "missing_fixing",
    )


def _missing_contract(field: str, sums: Sums, term: int, futures: FuturesCurve) -> InputError:
    wanted = sums.contracts[term]
    if wanted in futures.months:
        problem = (
            f"the {wanted} future includes the days already published, and one of them has no price here"
        )
        return InputError(f"{field}.fixings", problem, "Add each day's index.", "missing_fixing")
    if not futures.months.size:
        reach = "every contract on the curve has expired"
    elif np.isnat(wanted) or wanted > futures.months[-1]:
        reach = f"the curve's last contract is {futures.months[-1]}"
    else:
        reach = f"the curve's first live contract is {futures.months[0]}"
    needed = "a later" if np.isnat(wanted) else f"the {wanted}"
    return InputError(
        f"{field}.forward.contracts",
        f"the fixing on {sums.when(term)} needs {needed} contract, but {reach}",
        "Add that contract's price, and check the valuation date.",
        "missing_contract",
    )


def _missing_prices(
    field: str, sums: Sums, missing: Flags, futures: FuturesCurve | None
) -> dict[int, InputError]:
    """A past fixing that is missing is named before a contract is."""
    past = missing & (sums.times < 0)
    faults = {
        row: _missing_fixing(field, sums, term, past) for row, term in sums.first_in_each_row(past).items()
    }
    if futures:
        for row, term in sums.first_in_each_row(missing).items():
            if row not in faults:
                faults[row] = _missing_contract(field, sums, term, futures)
    return faults


def read_fixings(sums: Sums, quotes: Quotes) -> Fixings:
    """Faults name `average` relative to its trade or row.

    Raises:
        InputError: The exchange rate is not one that any row could use.
    """
    if quotes.earlier:
        aged_sums = sums.later(quotes.elapsed, slivers=quotes.slivers)
        return replace(read_fixings(sums, quotes.earlier), sums=aged_sums)
    times, schedule = sums.times, sums.schedule
    prices = np.empty(len(times))
    known, unquoted = np.zeros((2, len(times)), dtype=bool)
    due = times <= 0
    faults, notes = sums.faults, sums.notes
    for number, name in enumerate(sums.underlyings):
        underlying, field = quotes.market.underlyings[name], f"market.underlyings.{name}"
        spot, futures = quotes.forward(name)
        terms = sums.terms_on(number)
        if futures:
            prices[terms], unquoted[terms] = _read_futures(futures, sums, terms)
        else:
            prices[terms] = _read_curve(spot, sums, terms)
            if (
                isinstance(underlying.forward, Curve)
                and spot.knots.size
                and not underlying.forward.extrapolate
            ):
                unquoted[terms] = (
                    sums.deliveries[terms] + schedule.widths[terms] / 2 > spot.knots[-1] + _SLACK
                )
        if any_of(due):
            past = places_of(due & sums.are_on(number))
            published = _published(underlying, sums, past)
            # An average that is all in its accrued part has one term, with no day and no weight.
            published[(times[past] < 0) & np.isnat(schedule.days[past]) & (schedule.weights[past] == 0)] = 1.0
            known[past] = ~np.isnan(published)
            settled = known[past] | (times[past] < 0)
            prices[past[settled]] = published[settled]
            unquoted[past[settled]] = False
        if any_of(np.isnan(prices[terms])):
            faults = _missing_prices(field, sums, np.isnan(prices) & sums.are_on(number), futures) | faults
        if any_of(unquoted[terms]):
            own = places_of(unquoted & sums.are_on(number))
            notes = notes | _unquoted_notes(f"{field}.forward", sums, own, by_contract=futures is not None)
    rates = None
    if sums.exchange_rate is not None:
        rates, rate_faults, rate_notes = exchange_rates(sums, quotes, sums.exchange_rate)
        faults, notes = rate_faults | faults, notes | rate_notes
    return Fixings(sums=sums, prices=prices, known=known, rates=rates, faults=faults, notes=notes)
