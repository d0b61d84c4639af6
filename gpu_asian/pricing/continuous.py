"""A continuous average as the limit of midpoint sums, by Romberg's extrapolation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_asian.arrays import Floats
from gpu_asian.backends.interface import part_of
from gpu_asian.errors import InputError
from gpu_asian.methods import pde, transform
from gpu_asian.methods.approximations import APPROXIMATIONS, MOST_TERMS
from gpu_asian.pricing.book import Book, Cells
from gpu_asian.pricing.discrete import Engine, value_discrete
from gpu_asian.pricing.fixings import COARSEST
from gpu_asian.pricing.outcome import Outcome

MOST_CELLS = 20_000  # beyond the first four sums

_AIM = 1e-9  # of the row's scale
_SIMULATED_CELLS = 256
_APPROXIMATE = 1e-4


def splits() -> Iterator[int]:
    """How finely each sum in turn cuts the coarsest cells."""
    return (2**level for level in range(12))


def limit_of(sums: list[Floats]) -> tuple[Floats, Floats]:
    """The limit of four or more sums whose errors are series in 1 / split^2, and its error."""
    once = [(4 * sums[i + 1] - sums[i]) / 3 for i in (-4, -3, -2)]
    before, now = ((16 * once[i + 1] - once[i]) / 15 for i in (0, 1))
    return now, abs(now - before) + abs(now - once[-1]) / 8


def simulate_continuous(book: Book, cells: Cells, engine: Engine) -> Outcome:
    """One fine sum, whose small bias is added to the standard error."""
    fine, some = book.refined(cells, _SIMULATED_CELLS, 1)
    found, rows = value_discrete(fine, some, engine), fine.sums.rows
    live = np.diff(rows.offsets) > 0
    within = np.zeros(len(live))
    within[live] = rows.variances[rows.offsets[1:][live] - 1] - rows.variances[rows.offsets[:-1][live]]
    bias = 0.2 * rows.scales * np.sqrt(within) * (1 + within) / _SIMULATED_CELLS**2
    return replace(found, errors=np.hypot(found.errors, bias[some.rows] * (found.paths > 0)))


def value_continuous(book: Book, cells: Cells, engine: Engine) -> Outcome:
    """Values cells of one kind. Each is refined until it has converged, whatever the others need."""
    kind, count = engine.settings.kind, len(cells.rows)
    scales, sizes = book.sums.rows.scales[cells.rows], np.diff(book.fixings.schedule.offsets)[cells.rows]
    most = MOST_TERMS / 2 if kind in APPROXIMATIONS else MOST_CELLS
    outcome, places, gaps = Outcome.blank(count), np.arange(count), np.zeros(count)
    sums: list[Floats] = []
    for level, split in enumerate(splits()):
        watch = part_of(engine.progress, 1 - 0.5**level, 0.5 ** (level + 1))
        found = value_discrete(
            *book.refined(cells.select(places), COARSEST, split), replace(engine, progress=watch)
        )
        sums.append(np.array([found.values, found.forwards]))
        rough = np.ones(len(places), dtype=bool)
        if len(sums) >= 4:
            (values, forwards), errors = limit_of(sums)
            gaps[places] = errors.max(axis=0)
            rough = gaps[places] > np.fmax(_AIM * scales[places], found.errors)
            rough &= 2 * split * sizes[places] <= most
            found = replace(found, values=values, forwards=forwards, errors=errors[0] + 2 * found.errors)
        outcome.put(places, found)
        rough[list(found.faults)] = False
        places, sums = places[rough], [each[:, rough] for each in sums]
        if not places.size:
            break

    promised = (
        transform.PROMISED_ERROR
        if kind == "transform"
        else _APPROXIMATE
        if kind in APPROXIMATIONS
        else pde.PROMISED_ERROR
    )
    problem = f"the continuous limit did not converge to {promised:g} of the forward"
    fault = InputError("method", problem, "List the fixings, or use monte_carlo.", "not_converged")
    outcome.fail(
        np.flatnonzero(
            ~(gaps <= promised * scales + 1e-14 * abs(outcome.values) + 1e-14 * abs(outcome.forwards))
        ),
        fault,
    )
    least = np.maximum(np.where(cells.calls, 1, -1) * (outcome.forwards - cells.strikes), 0.0)
    return replace(outcome, values=np.maximum(outcome.values, least))
