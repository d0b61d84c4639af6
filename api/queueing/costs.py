"""What a portfolio will cost: its methods' own figures, times the valuations that a request takes."""

from collections.abc import Collection, Iterator
from math import comb

import numpy as np

from gpu_asian.base.arrays import Floats, places_of
from gpu_asian.base.budgets import Cost
from gpu_asian.dynamics.interface import quotes_in
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.methods.interface import Run
from gpu_asian.plan.currencies import discount_currency
from gpu_asian.pricing.greeks.exposures import contract_spans, vol_spans
from gpu_asian.pricing.greeks.revaluing import REPEAT_SHARE
from gpu_asian.pricing.portfolio import Portfolio
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.valuation import cost_of_move, costs_by_method, expects_gradient
from gpu_asian.tables.payoffs import Payoffs

_GRADIENT_MOVES = 4  # a gradient takes as long as so many valuations
_BUCKET = Cost(work=5000, memory=600)  # in the answer


def _mean_width(spans: Floats, sizes: Floats) -> float:
    """How many quotes a row depends on, with each row weighted by its size."""
    widths = np.nan_to_num(spans[1] - spans[0] + 1)
    return float(widths @ sizes / max(sizes.sum(), 1))


def _moves(resolved: Resolved, greeks: Collection[str]) -> float:
    """About how many more times each row is valued, for those Greeks that are not by contract or by smile."""
    moves = float(len({"vega", "theta"}.intersection(greeks)))
    if "delta" in greeks or "gamma" in greeks:
        moves += 2
    if "fx_delta" in greeks and resolved.section.sums.exchange_rate is not None:
        moves += 1
    if "correlation" in greeks:
        moves += comb(len(resolved.names), 2)
        moves += sum(
            dynamics_of(resolved.quotes, name).own_correlation() is not None for name in resolved.names
        )
    moves += 4 * ("vanna" in greeks) + 2 * ("volga" in greeks)
    if "rho_by_tenor" in greeks and resolved.kind and resolved.kind.reads_rates:
        currency = discount_currency(resolved.quotes.market, resolved.section.positions[0])
        moves += len(quotes_in(resolved.quotes.zero_rates(currency)))
    return moves


def _buckets(resolved: Resolved, greeks: Collection[str]) -> float:
    """About how many each row has, by contract and by smile. One of skew or curvature counts as two moves."""
    sizes = resolved.law.sizes.astype(np.float64)
    buckets = 0.0
    for name in resolved.section.sums.underlyings if "delta_by_contract" in greeks else ():
        futures = resolved.quotes.forward(name).futures
        listed = futures is not None and futures.months.size > 0
        buckets += _mean_width(contract_spans(resolved, name), sizes) if listed else 1
    shapes = len({"skew_by_expiry", "curvature_by_expiry"}.intersection(greeks))
    by_smile = shapes or {"vega_by_expiry", "vega_by_quote"}.intersection(greeks)
    for name in resolved.names if by_smile and resolved.law.modelled else ():
        quotes = dynamics_of(resolved.quotes, name).vol_quotes()
        flat = quotes[0].contract is None and quotes[0].expiry is None
        smiles = 1 if flat else _mean_width(vol_spans(resolved, name, quotes)[1], sizes)
        if "vega_by_expiry" in greeks:
            buckets += smiles
        if "vega_by_quote" in greeks:
            buckets += smiles * max(quote.size for quote in quotes)
        futures = resolved.quotes.forward(name).futures
        if shapes and flat and futures is not None and futures.months.size:  # each contract gets a smile
            smiles = _mean_width(contract_spans(resolved, name), sizes)
        buckets += shapes * (2 * smiles + 1)
    return buckets


def _section_costs(resolved: Resolved, payoffs: Payoffs, run: Run, greeks: Collection[str]) -> Iterator[Cost]:
    buckets = _buckets(resolved, greeks)
    bucket_moves = buckets
    if buckets > _GRADIENT_MOVES and expects_gradient(resolved, payoffs, run):
        bucket_moves = _GRADIENT_MOVES
    moves = _moves(resolved, greeks) + bucket_moves
    yield resolved.law.cost
    yield Cost(*(buckets * len(payoffs) * figure for figure in _BUCKET))
    if moves:
        move = cost_of_move(resolved)
        yield Cost(moves * move.work, move.memory)
    if resolved.kind:
        cost = resolved.kind.cost(resolved, payoffs, run)
        yield Cost(cost.work * (1 + moves), cost.memory)
        return
    for method, cost in costs_by_method(resolved, payoffs, run):
        share = 1.0 if method == "monte_carlo" else REPEAT_SHARE
        yield Cost(cost.work * (1 + share * moves), cost.memory)


def portfolio_cost(
    portfolio: Portfolio, strikes: Floats, run: Run, greeks: Collection[str], *, alone: bool = False
) -> Cost:
    """Of building it and of `Portfolio.value`, if no method has to fall back on another.

    Args:
        alone: Each option is to be valued by itself, and will share no row.
    """
    total = Cost()
    sound = np.ones(len(strikes), dtype=bool)
    sound[list(portfolio.faults)] = False
    sound &= ~np.isnan(strikes).any(axis=1)
    for resolved in portfolio.sections:
        section = resolved.section
        members = places_of(sound[section.options])
        if not members.size:
            continue
        valued = members
        if alone and not resolved.kind:
            valued = members[np.unique(section.rows[members], return_index=True)[1]]
        payoffs = section.payoffs(valued, strikes, np.ones(len(strikes), dtype=bool))
        with np.errstate(all="ignore"):  # as when it is valued
            for cost in _section_costs(resolved, payoffs, run, greeks):
                total = total.then(Cost(cost.work * len(members) / len(valued), cost.memory))
    return total
