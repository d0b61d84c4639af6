"""The Greeks of a section's cells: by a gradient where there is one, and otherwise by differences."""

from collections.abc import Collection
from itertools import chain

import numpy as np

from gpu_asian.backends.interface import Progress
from gpu_asian.base.arrays import Floats, any_of, places_of
from gpu_asian.dynamics.registry import dynamics_of
from gpu_asian.methods.interface import Run
from gpu_asian.pricing.differentiation import option_gradients
from gpu_asian.pricing.greeks.by_gradient import GREEKS, GradientMeasurer
from gpu_asian.pricing.greeks.gradients import Slopes
from gpu_asian.pricing.greeks.measures import POINT, Measurer
from gpu_asian.pricing.greeks.revaluing import Revaluer
from gpu_asian.pricing.greeks.risks import Bucketed, Risks, gathered_risks
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.results import BUCKETED
from gpu_asian.tables.notes import Note, Notes
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Values

_NEGLIGIBLE = 1e-7  # of a cell's largest bucket: the rounding of a difference


def _without_zeros(buckets: list[Bucketed], count: int) -> list[Bucketed]:
    largest = {bucket.key.underlying: np.zeros(count) for bucket in buckets}
    for key, cells, figures, _ in buckets:
        largest[key.underlying][cells] = np.fmax(largest[key.underlying][cells], abs(figures[0]))
    kept = []
    for key, cells, figures, lot in buckets:
        real = abs(figures[0]) > _NEGLIGIBLE * largest[key.underlying][cells]
        if any_of(real):
            kept.append(Bucketed(key, cells[real], figures[:, real], lot))
    return kept


def _ticking(progress: Progress) -> Progress:
    """How many valuations there will be is not known in advance, so each takes a share of what is left."""
    done = last = 0.0

    def tick(share: float) -> None:
        nonlocal done, last
        gained = share - last if share >= last else share
        done += (1 - done) * gained / 4
        last = share
        progress(done)

    return tick


def _remarks(resolved: Resolved, greeks: Collection[str], count: int) -> Notes:
    """Where a list is empty although the risk is real."""
    if not (resolved.law.modelled and {"skew_by_expiry", "curvature_by_expiry"}.intersection(greeks)):
        return {}
    remarks = {}
    for name in resolved.section.sums.underlyings:
        dynamics = dynamics_of(resolved.quotes, name)
        if dynamics.with_smiles(1.0) is None:
            message = (
                f"{dynamics.kind} has no quoted smile to move, so no skew or curvature is listed for {name}. "
                "For those, use black or markov_functional."
            )
            remarks[Note("no_smile", f"{dynamics.field}.model", message)] = np.arange(count)
    return remarks


def measurers_of(revaluer: Revaluer, greeks: Collection[str]) -> list[Measurer]:
    """One for the cells that have a gradient, if it is of use, and one for any others."""
    resolved, payoffs, batches = revaluer.resolved, revaluer.payoffs, revaluer.base.batches
    # With no buckets, a few differences cost no more. But a payoff that jumps is steadier by its gradient.
    jumps = resolved.kind is not None and resolved.kind.path_dependent
    if not GREEKS.intersection(greeks, GREEKS if jumps else BUCKETED):
        return [Measurer(revaluer, np.arange(len(payoffs)))]
    gradients_of = resolved.kind.gradients if resolved.kind else option_gradients
    gradients = gradients_of(resolved, payoffs, revaluer.run, batches, correlations="correlation" in greeks)
    slopes = Slopes(resolved, gradients, len(payoffs))
    by_gradient = GradientMeasurer(revaluer, places_of(slopes.covered), slopes)
    return [x for x in (by_gradient, Measurer(revaluer, places_of(~slopes.covered))) if x.cells.size]


def _measure(
    resolved: Resolved, payoffs: Payoffs, first: Values, payments: Floats, run: Run, greeks: Collection[str]
) -> Risks:
    count, simulated = len(payoffs), first.valued_by("monte_carlo")
    factors = resolved.discount_factors(payments)
    revaluer = Revaluer.after(resolved, payoffs, run._replace(progress=_ticking(run.progress)), first)
    measurers = measurers_of(revaluer, greeks)
    figures: dict[str, Floats] = {}
    for measurer in measurers:
        cells = measurer.cells
        for name, own_figures in measurer.figures(greeks, payments[cells], factors[cells]).items():
            figures.setdefault(name, np.empty((2, count)))[:, cells] = own_figures
    whole = Measurer(revaluer, np.arange(count))
    missing = {name: np.isnan(own[0]) for name, own in figures.items()}
    errors = np.where(simulated, first.errors, 0.0)
    if "rho" in greeks:
        figures["rho"] = np.array([-first.values, errors]) * factors * (POINT * payments) + 0.0
        if resolved.kind and resolved.kind.reads_rates:
            figures["rho"] += whole.rate_slope() * factors
            missing["rho"] = np.isnan(figures["rho"][0])
    buckets = {}
    for name in (name for name in BUCKETED if name in greeks):
        if name == "rho_by_tenor":
            undiscounted = whole.rho_by_tenor(payments, np.array([first.values, errors]))
        else:
            undiscounted = chain.from_iterable(getattr(measurer, name)() for measurer in measurers)
        own = [x._replace(figures=x.figures * factors[x.cells]) for x in undiscounted]
        missing[name] = np.zeros(count, dtype=bool)
        for bucket in own:
            missing[name][bucket.cells] |= np.isnan(bucket.figures[0])
        buckets[name] = _without_zeros(own, count)
    return Risks(
        simulated, figures, buckets, missing, np.ones(count, dtype=bool), _remarks(resolved, greeks, count)
    )


def measure_greeks(
    resolved: Resolved, payoffs: Payoffs, first: Values, payments: Floats, run: Run, greeks: Collection[str]
) -> Risks:
    """Of the cells that have no fault in `first`, their undiscounted valuation. `payments` is (cells,)."""
    sound = first.sound_cells()
    if not sound.size:
        return gathered_risks(len(payoffs), greeks, [])
    risks = _measure(resolved, payoffs.select(sound), first.select(sound), payments[sound], run, greeks)
    run.progress(1.0)
    return gathered_risks(len(payoffs), greeks, [(sound, risks)]) if first.faults else risks
