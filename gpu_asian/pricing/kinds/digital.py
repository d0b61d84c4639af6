"""Digitals, as the slope of the option's price in its strike. On a smile that includes the skew."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, places_of
from gpu_asian.base.budgets import Cost
from gpu_asian.base.values import changed
from gpu_asian.contracts.kinds import Digital
from gpu_asian.dynamics.gradients import Gradient
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.interface import Run
from gpu_asian.methods.selection import may_simulate
from gpu_asian.methods.settings import Auto, MonteCarlo
from gpu_asian.methods.simulation.monte_carlo import DEFAULT_PATH_LIMIT
from gpu_asian.plan.layouts import Layout, Periods
from gpu_asian.pricing.kinds.interface import Kind
from gpu_asian.pricing.kinds.replication import Replication
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.valuation import cost_of_options
from gpu_asian.tables.notes import Note
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Batch, Setup, Values, gathered

# Central differences of the sixth order, and of the fourth to judge them by.
_NODES = np.array([-3.0, -2.0, -1.0, 1.0, 2.0, 3.0])
_SLOPE = np.array([-1.0, 9.0, -45.0, 45.0, -9.0, 1.0]) / 60
_ROUGHER_SLOPE = np.array([0.0, 1.0, -8.0, 8.0, -1.0, 0.0]) / 12
_BEND = np.array([0.0, 1.0, -1.0, -1.0, 1.0, 0.0]) / 3
_FOURTH_DIFFERENCE = np.array([3.0, -8.0, 5.0, 5.0, -8.0, 3.0]) / 10
# Steps, as shares of the law's width. A simulation's is longer, since its noise grows as the step shrinks.
_EXACT_STEP = 1 / 32
_SIMULATED_STEP = 1 / 6
_LIFT = 1e-3
_ROUNDING = 1e-15
_SAME_PRICE = 1e-13  # of the strike: a mean of known prices that is this near to it is not beyond it
_FIRST_PATHS = 2**14
_TOO_FEW_PATHS = Note(
    "tolerance_unmet", "method.tolerance", "the paths ran out before it was met. Raise paths."
)
_ARBITRAGE = Note(
    "smile_arbitrage",
    "strike",
    "the smile is so steep here that its slope gives no chance between 0 and 1, so the nearer one is used. "
    "Check the quotes, or price under markov_functional.",
)


@dataclass(frozen=True, slots=True, kw_only=True)
class _Stencil(Replication):
    """Each digital's options are out of the money, where they have the most digits.

    Attributes:
        steps: Between the nodes. Zero where the outcome is certain.
        lifts: From the strike to the middle of the nodes. It is zero but at an atom, which none may pass.
        outcomes: Whether one that is certain pays. A Greek's step must not carry it across the strike.
        sloping: Whether its chance is the options' slope, and so neither certain nor held between 0 and 1.
    """

    steps: Floats
    lifts: Floats
    outcomes: Flags
    sloping: Flags


def _stencil(resolved: Resolved, payoffs: Payoffs, run: Run) -> _Stencil:
    law, rows = resolved.law, payoffs.rows
    asked = run.settings.kind
    by_paths = [may_simulate(traits) if asked == "auto" else asked == "monte_carlo" for traits in law.traits]
    simulated = np.array(by_paths)[law.trait_ids[rows]]
    # Near its floor a law changes on the scale of the distance from it, and no node may pass below.
    headroom = np.maximum(payoffs.strikes - law.floors[rows], 0.0)
    shapes = law.shapes(skewed=False)
    widths = np.nan_to_num(shapes.widths[rows])
    absorbed = np.array([traits.process == "square_root" for traits in law.traits])[law.trait_ids[rows]]
    lifts = np.where(absorbed & (payoffs.strikes == law.floors[rows]), _LIFT * widths, 0.0)
    widths = np.minimum(widths, headroom + lifts)
    shares = np.where(simulated, _SIMULATED_STEP, _EXACT_STEP)
    steps = widths * shares
    spikes = law.spikes()
    if spikes is not None:  # away from one the law is smooth, and near it no node may pass it
        levels, spike_widths = spikes
        distances = abs(payoffs.strikes - levels[rows])
        widths = np.maximum(widths, np.minimum(distances, np.minimum(shapes.deviations[rows], headroom)))
        steps = np.fmin(widths * shares, np.maximum(distances / 4, spike_widths[rows] * shares))
    return _Stencil(
        strikes=(payoffs.strikes + lifts)[:, None] + steps[:, None] * _NODES,
        calls=np.tile((payoffs.strikes > law.forwards[rows])[:, None], len(_NODES)),
        steps=steps,
        lifts=lifts,
        outcomes=np.zeros(len(rows), dtype=bool),
        sloping=steps > 0,
    )


def _for_slopes(run: Run) -> Run:
    """With no tolerance, which would give the strikes of one digital different lattices or paths."""
    settings = run.settings
    if isinstance(settings, Auto | MonteCarlo):
        settings = changed(settings, tolerance=None)
    return run._replace(settings=settings, tolerance=None, differenced=True)


def _payouts(payoffs: Payoffs) -> Floats:
    payouts: Floats = np.array([claim.terms for claim in payoffs.claims])[payoffs.claim_ids]
    return payouts


def _chances(payoffs: Payoffs, stencil: _Stencil, options: Values) -> tuple[Floats, Floats, Floats | None]:
    """That each ends in the money, the error of that, and any simulation's noise."""
    prices = stencil.by_cell(options.values)
    forwards = stencil.by_cell(options.forwards)[:, 0]
    certain = stencil.steps == 0
    steps = np.where(certain, np.inf, stencil.steps)
    # A call's slope is minus the chance of ending above its strike, and a put's is that of ending below.
    slopes = prices @ _SLOPE / steps
    signs = np.where(payoffs.calls, -1.0, 1.0)
    chances = signs * slopes + (stencil.calls[:, 0] != payoffs.calls)

    simulated = options.paths.reshape(-1, len(_NODES)).all(axis=1)
    truncation = abs(prices @ (_SLOPE - _ROUGHER_SLOPE))
    # That passes through zero at some strikes, where the error need not: a smile has knots.
    truncation += np.where(simulated, 0.0, abs(prices @ _FOURTH_DIFFERENCE) / 100)
    rounding = _ROUNDING * (abs(forwards) + abs(payoffs.strikes))
    errors = (truncation + stencil.by_cell(options.errors) @ abs(_SLOPE) + rounding) / steps
    errors += 2 * abs(prices @ _BEND) / steps**2 * stencil.lifts
    noise = stencil.noise(options, _SLOPE)
    if noise is not None:
        noise = noise / steps[:, None]
        errors = np.where(simulated, np.hypot(np.sqrt((noise**2).sum(axis=1)), truncation / steps), errors)
    chances = np.where((stencil.lifts > 0) & ~payoffs.calls, 0.0, chances)  # nothing ends below the floor
    return np.where(certain, stencil.outcomes, chances), np.where(certain, 0.0, errors), noise


class DigitalKind(Kind[Digital]):
    """By whichever method values the option, and if that simulates, on the same paths for every strike."""

    charges_itself = True
    row_by_row = True
    has_gradient = True

    def lay_out(self, market: Market, contract: Digital, periods: Periods) -> Layout:
        return Layout(periods.positions, terms=contract.payout)

    def cost(self, resolved: Resolved, payoffs: Payoffs, run: Run) -> Cost:
        return cost_of_options(
            resolved, _stencil(resolved, payoffs, run).options(payoffs.rows), _for_slopes(run)
        )

    def value(self, resolved: Resolved, payoffs: Payoffs, run: Run, setup: Setup | None) -> Values:
        settings = run.settings
        tolerance = settings.tolerance if isinstance(settings, Auto | MonteCarlo) else None
        if setup or tolerance is None:
            return self._slopes(resolved, payoffs, run, setup)
        simulation = settings if isinstance(settings, MonteCarlo) else MonteCarlo()
        most_paths = simulation.paths or DEFAULT_PATH_LIMIT
        if isinstance(settings, MonteCarlo):
            run = run._replace(settings=changed(settings, paths=min(most_paths, _FIRST_PATHS)))
        values = self._slopes(resolved, payoffs, run, None)
        law = resolved.law
        expanded = np.array([traits.expanded for traits in law.traits])[law.trait_ids[payoffs.rows]]
        rough = places_of(((values.paths > 0) | expanded) & (values.errors > tolerance))
        others = np.setdiff1d(np.arange(len(payoffs)), rough)
        parts = [(others, values.select(others))]
        for cell in rough[:, None]:  # each stops for itself, so that its price ignores its neighbours
            own = values.select(cell)
            while own.errors[0] > tolerance and own.paths[0] < most_paths and not own.faults:
                paths = min(4 * int(own.paths[0]) or _FIRST_PATHS, most_paths)
                longer = run._replace(settings=changed(simulation, paths=paths))
                own = self._slopes(resolved, payoffs.select(cell), longer, None)
                if paths == most_paths or not own.paths[0]:
                    break
            parts.append((cell, own.with_notes({_TOO_FEW_PATHS: places_of(own.errors > tolerance)})))
        return gathered(len(payoffs), parts)

    def gradients(
        self, resolved: Resolved, payoffs: Payoffs, run: Run, batches: Sequence[Batch], *, correlations: bool
    ) -> Iterator[Gradient]:
        from gpu_asian.pricing.differentiation import option_gradients  # a plain price need not wait for it

        payouts = _payouts(payoffs)
        for method, cells, stencil in batches:
            if method == "monte_carlo" or not (isinstance(stencil, _Stencil) and stencil.batches):
                continue
            signs = np.where(payoffs.calls[cells], -1.0, 1.0)
            weights = np.outer(payouts[cells] * signs / stencil.steps, _SLOPE).ravel()
            options = stencil.options(payoffs.rows[cells])
            parts = list(option_gradients(resolved, options, run, stencil.batches, correlations=correlations))
            usable = np.zeros(len(options), dtype=bool)
            for part in parts:
                usable[part.cells] = part.found
            usable = usable.reshape(stencil.strikes.shape).all(axis=1) & stencil.sloping
            for part in parts:
                owners = part.cells // len(_NODES)
                yield replace(part, cells=cells[owners], found=usable[owners], weights=weights[part.cells])

    def _slopes(self, resolved: Resolved, payoffs: Payoffs, run: Run, setup: Setup | None) -> Values:
        stencil = setup if isinstance(setup, _Stencil) else _stencil(resolved, payoffs, run)
        options = stencil.value(resolved, payoffs.rows, _for_slopes(run))
        if setup is None:
            gains = stencil.by_cell(options.forwards)[:, 0] - payoffs.strikes
            margins = np.where(payoffs.calls, gains, -gains)
            stencil = replace(stencil, outcomes=margins > _SAME_PRICE * abs(payoffs.strikes))
        chances, errors, noise = _chances(payoffs, stencil, options)
        if setup is None:
            stencil = replace(stencil, sloping=stencil.sloping & (abs(chances - 0.5) <= 0.5))
        payouts = _payouts(payoffs)
        noise = None if noise is None else payouts[:, None] * noise
        values = stencil.cells(options, payouts * np.clip(chances, 0.0, 1.0), payouts * errors, noise)
        impossible = abs(chances - 0.5) > 0.5 + 4 * errors + 1e-6
        return values.with_notes({_ARBITRAGE: places_of(impossible & resolved.law.smiling)})
