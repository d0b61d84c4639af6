"""Present values of options on sums: picks the method, and scales its answers back to prices."""

from dataclasses import dataclass

import numpy as np

from gpu_asian.arrays import Flags, Floats, Ints, offsets_of
from gpu_asian.backends.interface import Backend, Dynamics, Progress
from gpu_asian.curves.curve import function_of
from gpu_asian.errors import InputError
from gpu_asian.market.snapshot import Market
from gpu_asian.methods.monte_carlo import value_by_simulation
from gpu_asian.methods.options import Options
from gpu_asian.methods.settings import Auto, MonteCarlo, Transform
from gpu_asian.methods.transform import value_by_transform
from gpu_asian.pricing.sums import Sums

_FURTHEST_STRIKE = 1e15  # times the mean. Beyond it there is no time value that float64 could show.


@dataclass(frozen=True, slots=True, kw_only=True)
class Cells:
    """Options to value, in the order of their rows. Each array is (cells,)."""

    rows: Ints
    strikes: Floats
    calls: Flags
    discounts: Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class Valuation:
    """A price for each cell that has no fault. `warnings` says which cells each message is about."""

    prices: Floats
    errors: Floats
    paths: Ints
    faults: dict[int, InputError]
    warnings: dict[str, Ints]


def choose_method(method: Auto | Transform | MonteCarlo, dynamics: Dynamics) -> Transform | MonteCarlo:
    """The method that will run."""
    if isinstance(method, Auto):
        return Transform() if dynamics == "square_root" else MonteCarlo()
    if isinstance(method, Transform) and dynamics != "square_root":
        raise InputError(
            "method.kind",
            f"transform does not apply to the {dynamics} model",
            "Use auto or monte_carlo, or the square_root model.",
            "method_not_applicable",
        )
    return method


def discount_factors(market: Market, times: Floats) -> Floats:
    """The present value of 1 paid at each time."""
    return np.exp(-function_of(market.rate, market.valuation_date).at(times) * times)


def value_cells(
    sums: Sums,
    cells: Cells,
    method: Transform | MonteCarlo,
    backend: Backend,
    progress: Progress,
    *,
    whole_rows: bool,
) -> Valuation:
    """Values the cells. One whose exercise is already decided is worth its discounted payoff, exactly."""
    means, remaining = sums.means[cells.rows], cells.strikes - sums.known[cells.rows]
    payoffs = np.maximum(np.where(cells.calls, means - remaining, remaining - means), 0.0)
    errors, paths = np.zeros(len(payoffs)), np.zeros(len(payoffs), dtype=np.int64)
    faults: dict[int, InputError] = {}
    warnings: dict[str, Ints] = {}

    undecided = (remaining * _FURTHEST_STRIKE > means) & (remaining < _FURTHEST_STRIKE * means)
    if undecided.any():
        options = Options(
            dynamics=sums.dynamics,
            offsets=sums.offsets,
            shares=sums.shares,
            variances=sums.variances,
            means=sums.means,
            row_cells=offsets_of(np.bincount(cells.rows, minlength=len(sums.means))),
            strikes=remaining / means,
            calls=cells.calls,
        ).select(undecided)
        if isinstance(method, Transform):
            found = value_by_transform(options, method, backend, progress)
        else:
            found = value_by_simulation(options, method, backend, progress, whole_rows=whole_rows)
        place = np.flatnonzero(undecided)
        payoffs[place] += means[place] * found.time_values
        errors[place], paths[place] = means[place] * found.errors, found.paths
        faults = {int(place[cell]): fault for cell, fault in found.faults.items()}
        warnings = {text: place[about] for text, about in found.warnings.items() if about.any()}
        if isinstance(method, MonteCarlo):
            payoffs = np.maximum(payoffs, 0.0)  # rounding can take a mean of zeros below zero

    prices, errors = cells.discounts * payoffs, cells.discounts * errors
    for cell in np.flatnonzero(~(np.isfinite(prices + errors) & (cells.discounts > 0))).tolist():
        cure = "Check the scale of the rate, the volatility and the strike, or use the default method."
        faults.setdefault(cell, InputError("method", "the calculation overflowed", cure, "not_converged"))
    return Valuation(prices=prices, errors=errors, paths=paths, faults=faults, warnings=warnings)
