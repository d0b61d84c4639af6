"""Values cells again after a move, as their first valuation did."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.backends.interface import REPLICATES
from gpu_asian.base.arrays import Floats, Ints, any_of
from gpu_asian.base.budgets import Cost, charge, current_budget
from gpu_asian.errors import InputError
from gpu_asian.market.quotes import Quotes
from gpu_asian.methods.interface import Run
from gpu_asian.methods.laws import Law, OneFactor
from gpu_asian.methods.settings import Transform, settings_of
from gpu_asian.methods.shapes import Shapes
from gpu_asian.pricing.resolved import Resolved
from gpu_asian.pricing.valuation import cost_of_move, cost_of_options, revalue, value_payoffs
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Values, gathered, select_batches

REPEAT_SHARE = 0.5  # of a deterministic method's work: a repeat has no error to estimate


class Revalued(NamedTuple):
    """Some cells in one market, undiscounted.

    Attributes:
        values, forwards: (cells,) a value is NaN where there is none.
        noise: As in `Values`.
        law: After the move, if the market could make it.
    """

    values: Floats
    forwards: Floats
    noise: Floats | None
    law: Law | None

    def noise_or_zeros(self) -> Floats:
        """The noise, whether or not there is any."""
        return np.zeros((len(self.values), REPLICATES + 1)) if self.noise is None else self.noise


@dataclass(frozen=True, slots=True)
class Revaluer:
    """A section's cells, and how each was valued. Its methods take some of them, in increasing order."""

    resolved: Resolved
    payoffs: Payoffs
    run: Run
    base: Values
    shapes: Shapes

    @classmethod
    def after(cls, resolved: Resolved, payoffs: Payoffs, run: Run, first: Values) -> "Revaluer":
        """From a first valuation. One that is too rough for differences is done again, more smoothly."""
        if resolved.kind:
            return cls(resolved, payoffs, run, first, resolved.law.shapes(skewed=False))
        smooth, settings = run._replace(tolerance=None), run.settings
        if isinstance(settings, Transform) and any(traits.even_window for traits in resolved.law.traits):
            smooth = run._replace(settings=settings_of("recursion"))  # a move makes the window uneven
        elif isinstance(settings, Transform) and (settings.euler or settings.inversion == "euler"):
            smooth = run._replace(settings=Transform())  # an Euler sum has too much rounding
        coarsened = run.tolerance is not None and any_of(first.valued_by("recursion", "conditioning"))
        base = value_payoffs(resolved, payoffs, smooth) if coarsened or smooth.settings != settings else first
        return cls(resolved, payoffs, smooth, base, resolved.law.shapes(skewed=any_of(base.paths)))

    def with_quotes_apart(self) -> "Revaluer":
        """The same, on a law that keeps its kind when one of several equal volatilities moves."""
        if self.resolved.quotes.apart or not isinstance(self.resolved.law, OneFactor):
            return self
        resolved = Resolved.of(self.resolved.section, Quotes(self.resolved.quotes.market, apart=True))
        return self if isinstance(resolved.law, OneFactor) else self._on(resolved)

    def with_models(self, models: Mapping[str, Any], cells: Ints) -> "Revaluer":
        """Some cells, under models that have the same prices but more quotes. The others have no values.

        Raises:
            InputError: The models cannot describe the section.
        """
        quotes = Quotes(self.resolved.quotes.market, apart=True).with_underlyings("model", models)
        return self._on(Resolved.of(self.resolved.section, quotes), cells)

    def _on(self, resolved: Resolved, cells: Ints | None = None) -> "Revaluer":
        run = self.run
        simulated_kind = resolved.kind is not None and run.settings.kind == "monte_carlo"
        one_clock = isinstance(self.resolved.law, OneFactor)
        if one_clock and run.settings.kind != "auto" and not simulated_kind:
            run = run._replace(settings=settings_of("conditioning"))
        if cells is None or len(cells) == len(self.payoffs):
            base = value_payoffs(resolved, self.payoffs, run)
        else:
            base = gathered(
                len(self.payoffs), [(cells, value_payoffs(resolved, self.payoffs.select(cells), run))]
            )
        return replace(self, resolved=resolved, run=run, base=base)

    def charge_for(self, move_count: int, cells: Ints) -> None:
        """Tells any budget of so many moves, since it may have counted on a gradient in their place."""
        if current_budget():
            resolved = self.resolved
            cost_of_cells = resolved.kind.cost if resolved.kind else cost_of_options
            cost = cost_of_move(resolved).then(cost_of_cells(resolved, self.payoffs.select(cells), self.run))
            charge(Cost(move_count * REPEAT_SHARE * cost.work, cost.memory))

    def unmoved(self, cells: Ints) -> Revalued:
        """The first valuation."""
        noise = None if self.base.noise is None else self.base.noise[cells]
        return Revalued(self.base.or_nan()[cells], self.base.forwards[cells], noise, self.resolved.law)

    def value(self, move: Callable[[], Quotes], cells: Ints, *, alike: bool = True) -> Revalued:
        """After a move. Unless `alike`, each method chooses afresh how finely to work."""
        payoffs, batches = self.payoffs.select(cells), self.base.batches
        if len(cells) < len(self.payoffs):
            batches = select_batches(batches, cells)
        if not alike:
            batches = [batch._replace(setup=None) for batch in batches]
        kind = self.resolved.kind
        rows = payoffs.rows_read(linked=kind is not None and kind.path_dependent)
        try:
            moved = self.resolved.moved(move(), rows)
            values = revalue(moved, payoffs, self.run, batches)
        except InputError:  # the market cannot make the move
            return Revalued(np.full(len(cells), np.nan), np.full(len(cells), np.nan), None, None)
        return Revalued(values.or_nan(), values.forwards, values.noise, moved.law)
