"""The right to enter a swap: an annuity times an option on the swap's fair strike at the expiry."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats, Ints, distinct, places_of
from gpu_asian.base.budgets import Cost
from gpu_asian.base.values import years_to
from gpu_asian.contracts.average import Average
from gpu_asian.contracts.kinds import Swaption
from gpu_asian.contracts.schedule import SAME_MOMENT
from gpu_asian.dynamics.registry import dynamics_of, law_of
from gpu_asian.dynamics.swap_rates import swap_rate
from gpu_asian.errors import InputError
from gpu_asian.market.quotes import DAY
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.interface import Run
from gpu_asian.plan.layouts import Layout, Periods
from gpu_asian.plan.payments import Settlement, default_payments
from gpu_asian.pricing.kinds.interface import Kind
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.valuation import cost_of_options, revalue_options, value_options
from gpu_asian.tables.notes import Note
from gpu_asian.tables.payoffs import Claim, Payoffs
from gpu_asian.tables.values import Batch, Setup, Values, gathered, select_batches

_ONE_MONTH = 35 * DAY
_MOVE_AS_ONE = (
    "one factor drives all of the swap's prices, so the model cannot move them apart, and the swaption's "
    "time value is likely to be too high."
)
_EARLY_SMILE = (
    "the swaption expires early in its contracts' lives. The model is fitted at their expiries, so its "
    "volatility before then is assumed, and its smile is too flat. Check it against a quote."
)


class _Terms(NamedTuple):
    """The periods' weights in proportion to their quantities, and any payment that the contract gives."""

    weights: tuple[float, ...]
    payment: date | float | None


class _Underlying(NamedTuple):
    """A swap's fair strike as the one row of a section.

    Attributes:
        annuity: The worth at the expiry of one unit of the total quantity, paid with the periods.
        offset: What the row's mean lacks of the exact one.
        doubt: The share of a time value that may be wrong.
    """

    resolved: Resolved
    annuity: float
    offset: float
    doubt: float

    def options(self, payoffs: Payoffs) -> Payoffs:
        return Payoffs(np.zeros(len(payoffs), dtype=np.int64), payoffs.strikes - self.offset, payoffs.calls)

    def swaptions(self, options: Payoffs, values: Values) -> Values:
        time_values = np.maximum(values.values - options.paid(values.forwards), 0.0)
        return replace(
            values,
            values=self.annuity * values.values,
            errors=self.annuity * (values.errors + self.doubt * time_values),
            forwards=values.forwards + self.offset,
            noise=None if values.noise is None else self.annuity * values.noise,
        )


def _discounted_weights(resolved: Resolved, claim: Claim) -> Floats:
    """(periods,) each one's share of the quantity, times its discount factor from the expiry."""
    section, terms = resolved.section, claim.terms
    payments = default_payments(section.sums, section.listings)[claim.watched]
    if terms.payment is not None:
        payments[:] = years_to(terms.payment, section.today)
    moments = np.append(payments, claim.payments) - resolved.quotes.elapsed
    factors = resolved.discount_factors(np.maximum(moments, 0.0))
    weights: Floats = np.array(terms.weights) / sum(terms.weights) * factors[:-1] / factors[-1]
    return weights


def _check_dates(resolved: Resolved, claim: Claim) -> None:
    sums, expiry = resolved.section.sums, claim.payments[0]
    early = np.isin(sums.rows, claim.watched) & (sums.times < expiry - SAME_MOMENT)
    for term in places_of(early)[:1].tolist():
        problem = f"the swap has a fixing before it, on {sums.when(term)}"
        raise InputError(
            "expiry", problem, "Move it to the first fixing or earlier, or start the swap later."
        )
    if claim.terms.payment is not None:
        resolved.section.payment(int(claim.watched[0]), Settlement(payment=claim.terms.payment))


def _underlying(resolved: Resolved, claim: Claim) -> _Underlying:
    _check_dates(resolved, claim)
    weights, sums = _discounted_weights(resolved, claim), resolved.fixings.sums
    annuity, expiry = float(weights.sum()), float(sums.times[sums.offsets[claim.rows[0]]])
    fixings, doubt = swap_rate(resolved.fixings, resolved.quotes, claim.watched, weights / annuity, expiry)
    law = law_of(fixings, resolved.quotes)
    if law.faults:
        raise law.faults[0]
    offset = 0.0
    if sums.exchange_rate is not None:
        offset = float(resolved.law.forwards[claim.watched] @ weights / annuity - law.forwards[0])
        doubt += 2 * abs(offset) / (law.scales[0] or np.inf)
    position = resolved.section.positions[0]._replace(valuer=None)
    section = replace(resolved.section, positions=[position], sums=fixings.sums, claims=())
    return _Underlying(Resolved(section, resolved.quotes, fixings, law), annuity, offset, doubt)


def _one_factor_notes(resolved: Resolved) -> list[Note]:
    """Of the underlyings whose prices are months apart, and yet move as one."""
    sums, notes = resolved.fixings.sums, []
    for number, name in enumerate(sums.underlyings):
        dynamics, maturities = (
            dynamics_of(resolved.quotes, name),
            sums.maturities[sums.ahead & sums.are_on(number)],
        )
        if maturities.size and np.ptp(maturities) > _ONE_MONTH:
            driver = dynamics.gaussian_driver()
            if not (driver and driver.independent_contracts):
                message = f"{_MOVE_AS_ONE} {dynamics.second_factor_cure}"
                notes.append(Note("one_factor", f"{dynamics.field}.model", message))
    return notes


def _by_claim(payoffs: Payoffs) -> list[tuple[Claim, Ints]]:
    assert payoffs.claim_ids is not None
    claim_ids = payoffs.claim_ids
    return [(payoffs.claims[i], places_of(claim_ids == i)) for i in distinct(claim_ids).tolist()]


class SwaptionKind(Kind[Swaption]):
    """Its one entry is on the prices at the expiry, which size the Greeks' steps. It watches the periods."""

    joint = True
    reads_rates = True
    charges_itself = True

    def lay_out(self, market: Market, contract: Swaption, periods: Periods) -> Layout:
        averages = [*contract.given_averages()]
        averages += [
            (f"legs[{i}].average", x.average) for i, x in enumerate(contract.legs or ()) if x.average
        ]
        for field, average in averages:
            parts = [part for _, part in average.simple_parts()]
            if any(x.continuous or x.mean == "geometric" or x.accrued is not None for x in parts):
                problem = "a swaption's periods are arithmetic means of fixings that are all still to come"
                raise InputError(field, problem, "Give its days, with no accrued part and no other mean.")
        expiry = contract.expiry
        if years_to(expiry, market.valuation_date) < 0:
            problem = f"the swaption expired on {expiry}, before the valuation date"
            raise InputError("expiry", problem, "Remove it, or if it was exercised book the swap.", "expired")
        day = Average(dates=(expiry,)) if isinstance(expiry, date) else Average(times=(expiry,))
        first = periods.positions[0]
        return Layout(
            [first._replace(averages=(day,) * len(first.averages))],
            terms=_Terms(tuple(periods.weights), contract.payment),
            watched=periods.positions,
            settlement=Settlement(payment=expiry),
        )

    def forwards(self, resolved: Resolved) -> Floats:
        fair_strikes = []
        for claim in resolved.section.claims:
            weights = _discounted_weights(resolved, claim)
            fair_strikes.append(resolved.law.forwards[claim.watched] @ weights / weights.sum())
        return np.array(fair_strikes)[resolved.section.claim_ids]

    def value(self, resolved: Resolved, payoffs: Payoffs, run: Run, setup: Setup | None) -> Values:
        parts, done = [], 0.0
        for claim, cells in _by_claim(payoffs):
            share = len(cells) / len(payoffs)
            try:
                values = self._first_values(resolved, claim, payoffs.select(cells), run.part(done, share))
            except InputError as fault:
                values = Values.failed(
                    len(cells), dict.fromkeys(range(len(cells)), fault.with_traceback(None))
                )
            parts.append((cells, values))
            done += share
        return gathered(len(payoffs), parts)

    @staticmethod
    def _first_values(resolved: Resolved, claim: Claim, payoffs: Payoffs, run: Run) -> Values:
        underlying = _underlying(resolved, claim)
        options = underlying.options(payoffs)
        values = underlying.swaptions(options, value_options(underlying.resolved, options, run))
        notes = {
            note._replace(message=_EARLY_SMILE) if note.code == "early_smile" else note: cells
            for note, cells in values.notes.items()
        }
        notes |= dict.fromkeys(_one_factor_notes(underlying.resolved), np.arange(len(payoffs)))
        return replace(values, notes=notes)

    def revalue(self, resolved: Resolved, payoffs: Payoffs, run: Run, batches: Sequence[Batch]) -> Values:
        parts = []
        for claim, cells in _by_claim(payoffs):
            underlying = _underlying(resolved, claim)
            options = underlying.options(payoffs.select(cells))
            values = revalue_options(underlying.resolved, options, run, select_batches(batches, cells))
            parts.append((cells, underlying.swaptions(options, values)))
        return gathered(len(payoffs), parts)

    def cost(self, resolved: Resolved, payoffs: Payoffs, run: Run) -> Cost:
        """Each is taken to cost what an option on every one of its periods would."""
        rows = np.sort(np.concatenate([claim.watched for claim, _ in _by_claim(payoffs)]))
        return cost_of_options(resolved, Payoffs(rows, resolved.law.forwards[rows], rows >= 0), run)
