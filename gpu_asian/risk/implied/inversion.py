"""From premiums to volatilities, with the reason for each that has none."""

from typing import NamedTuple

import numpy as np

from gpu_asian.backends.interface import Backend, Progress, no_progress
from gpu_asian.base.arrays import Flags, Floats, row_totals
from gpu_asian.dynamics.domain import MOST_VARIANCE
from gpu_asian.errors import InputError
from gpu_asian.models.volatility import HIGHEST_VOL
from gpu_asian.risk.implied.conventions import bachelier, lognormal, two_moments
from gpu_asian.risk.implied.options import Quoted
from gpu_asian.risk.implied.requests import Convention
from gpu_asian.risk.implied.solver import Roots, solve

OUT_OF_BOUNDS = "premium_out_of_bounds"

_CLEAR = 4.0  # times its error that a time value must be, to say anything of the volatility
_TERMS_AT_ONCE = 500_000


class Implied(NamedTuple):
    """Each array is (options,). A volatility is NaN where there is a fault."""

    vols: Floats
    errors: Floats
    lower_bounds: Floats
    upper_bounds: Floats
    faults: dict[int, InputError]


def _highest_vols(quoted: Quoted) -> Floats:
    return np.minimum(np.sqrt(0.99 * MOST_VARIANCE / quoted.last_times()), HIGHEST_VOL)


def _roots(quoted: Quoted, targets: Floats, convention: Convention, backend: Backend) -> Roots:
    # Start where each strike is at most two deviations away.
    normal = (2.5 * targets + quoted.totals(abs(quoted.moneyness())) / 2) / quoted.totals(
        quoted.of_rows("deviation")
    )
    slopes = np.full(quoted.count, 2.0)
    if convention == "bachelier":
        return solve(bachelier, quoted, targets, normal, slopes, np.full(quoted.count, np.inf))
    highest = _highest_vols(quoted)
    start = np.minimum(
        normal * quoted.totals(np.ones(len(quoted.places))) / quoted.totals(quoted.of_rows("bought")), 2.0
    )
    rough = solve(two_moments, quoted, targets, start, slopes, highest)
    if convention == "turnbull_wakeman" and quoted.of_rows("discrete").all():
        return rough
    usable = np.isfinite(rough.vols) & (quoted.totals(quoted.of_rows("sold")) == 0)
    start, slopes = np.where(usable, rough.vols, start), np.where(usable, rough.slopes, slopes)
    return solve(lognormal(backend, exact=convention == "black"), quoted, targets, start, slopes, highest)


def _outside(premium: float, lower: float, upper: float) -> InputError:
    bounds = f"between {lower:.8g} and {upper:.8g}" if upper < np.inf else f"above {lower:.8g}"
    side = "above its lower" if premium < (lower + upper) / 2 else "below its upper"
    problem = f"{premium:.8g} is not {side} no-arbitrage bound; it must be {bounds}"
    cure = "Give the present value of one unit, and check the forward, the fixings and the option's type."
    return InputError("premium", problem, cure, OUT_OF_BOUNDS)


def _decided(lower: float) -> InputError:
    problem = f"exercise is already decided, so both its bounds are {lower:.8g}, at any volatility"
    return InputError("premium", problem, "Use an option that can still end either way.", "no_variance")


def _lost(time_value: float, error: float) -> InputError:
    problem = f"its time value, {max(time_value, 0):.2g}, is too small beside an error of {error:.2g}"
    cure = "Use a strike nearer the forward, or for a simulation more paths."
    return InputError("premium", problem, cure, "no_time_value")


def _unreached(premium: float, lower: float, upper: float, highest: float) -> InputError:
    problem = (
        f"{premium:.8g} is inside its bounds, {lower:.8g} and {upper:.8g}, but needs a volatility "
        f"above {highest:.3g}"
    )
    return InputError("premium", problem, "Check it, or use the bachelier convention.", "outside_model")


_NOT_FOUND = InputError(
    "premium", "the search for its volatility failed", "Try another convention.", "not_converged"
)


def invert(
    quoted: Quoted,
    premiums: Floats,
    premium_errors: Floats,
    convention: Convention,
    backend: Backend,
    progress: Progress = no_progress,
) -> Implied:
    """`premium_errors` are 0 for a premium that is exact, and NaN for one whose error is not known."""
    count, lower = quoted.count, quoted.intrinsic_values()
    random = quoted.totals(quoted.of_rows("deviation")) > 0
    room = np.where(random, np.inf, 0.0) if convention == "bachelier" else quoted.most_time_values()
    upper, targets = lower + room, premiums - lower
    noise = np.nan_to_num(premium_errors) + 1e-15 * (lower > 0) * (lower + quoted.totals(abs(quoted.strikes)))
    vols, slopes, faults = np.full(count, np.nan), np.full(count, np.nan), dict[int, InputError]()

    def unexplained(flagged: Flags) -> list[int]:
        return [i for i in np.flatnonzero(flagged).tolist() if i not in faults]

    faults |= {i: _decided(lower[i]) for i in unexplained(room <= 0)}
    faint = (abs(targets) <= _CLEAR * noise) | (abs(targets) < 1e-280)
    outside = (faint & (premium_errors == 0)) | (~faint & (targets < 0)) | (targets >= room)
    faults |= {i: _outside(premiums[i], lower[i], upper[i]) for i in unexplained(outside)}
    faults |= {i: _lost(targets[i], noise[i]) for i in unexplained(faint)}

    sound, beyond = (room > 0) & ~outside & ~faint, np.zeros(count, dtype=bool)
    sizes = np.array([len(row.times) + 1.0 for row in quoted.rows])[quoted.places]
    batches = np.cumsum(row_totals(quoted.owners, sizes, count) * sound) // _TERMS_AT_ONCE
    for batch in np.unique(batches[sound]).tolist():
        some = sound & (batches == batch)
        found = _roots(quoted.select(some), targets[some], convention, backend)
        vols[some], slopes[some], beyond[some] = found.vols, found.slopes, found.beyond
        noise[some] += np.nan_to_num(found.errors)
        progress((batch + 1) / (batches[-1] + 1))

    highest = _highest_vols(quoted)
    faults |= {i: _unreached(premiums[i], lower[i], upper[i], highest[i]) for i in unexplained(beyond)}
    faults |= {i: _lost(targets[i], noise[i]) for i in unexplained(targets <= _CLEAR * noise)}
    faults |= dict.fromkeys(unexplained(np.isnan(vols)), _NOT_FOUND)
    vols[list(faults)] = np.nan
    errors = vols * (-np.log1p(-noise / targets) / slopes + 1e-9) + 0 * premium_errors
    return Implied(vols, errors, lower, upper, faults)
