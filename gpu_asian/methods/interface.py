"""What every method offers, and the one way in which its answers become values."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gpu_asian.backends.interface import Backend, Progress, part_of
from gpu_asian.base.arrays import all_of, places_of
from gpu_asian.base.budgets import Cost
from gpu_asian.errors import InputError
from gpu_asian.methods.gradients import Moves, OptionsGradient, StackGradient
from gpu_asian.methods.laws import Law, OneFactor, Piece, Rows, Traits
from gpu_asian.methods.options import Estimates, Options
from gpu_asian.methods.settings import Auto, MethodName, Settings
from gpu_asian.methods.stacks import Stack
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Batch, Setup, Values, gathered

SetupT = TypeVar("SetupT", bound=Setup)


class Run(NamedTuple):
    """How to value.

    Attributes:
        settings: Those of the request, until a method has been chosen; then that method's.
        whole_rows: Under a tolerance, simulate a row until all its strikes meet it, as a grid wants.
            Otherwise each cell stops for itself, so that a trade's price ignores its neighbours.
        tolerance: The error that a deterministic method may leave, in price units. None is its best.
        differenced: Greeks are to follow, so a simulation keeps what their errors need.
        rough: With no tolerance, a method may still give up a digit of its best for speed.
    """

    settings: Auto | Settings
    backend: Backend
    progress: Progress
    whole_rows: bool
    tolerance: float | None = None
    differenced: bool = False
    rough: bool = False

    def part(self, start: float, share: float) -> "Run":
        """For a part of the work, which begins at `start` and is `share` of the whole."""
        return self if share == 1 else self._replace(progress=part_of(self.progress, start, share))


class Method(ABC, Generic[SetupT]):
    """A way to value options on the rows of a law.

    Attributes:
        fallback: What `auto` takes for a cell that this method fails on.
        limit_error: What the limit of a continuous average must converge to, as a share of the forward.
        dense: Whether it holds each row's covariance matrix whole.
        slow: Whether even one short row takes milliseconds, so that stating its cost adds little.
        has_gradient: Whether it has a `stack_gradient` or an `options_gradient`.
    """

    name: MethodName
    fallback: MethodName | None = None
    limit_error = 1e-6
    dense = False
    slow = False
    has_gradient = False

    @abstractmethod
    def applies(self, traits: Traits) -> bool:
        """Whether it can value such a row."""

    def differentiates(self, traits: Traits) -> bool:
        """Whether such a row is likely to get a gradient."""
        return self.has_gradient and not traits.geometric and traits.process not in ("normal", "mixed")

    def fallback_for(self, traits: Traits) -> MethodName | None:
        """Its `fallback`, unless such a row has another."""
        return self.fallback

    def refusal(self, traits: Traits, settings: Settings) -> InputError | None:
        """Why it cannot value a row that it applies to with these settings."""
        return None

    @abstractmethod
    def cost(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run) -> Cost:
        """What `value` will take with no setup, to a factor of about three. This itself must be quick."""

    @abstractmethod
    def value(self, law: Law, traits: Traits, payoffs: Payoffs, run: Run, setup: SetupT | None) -> Values:
        """Undiscounted values of cells whose rows all have these traits.

        Args:
            setup: What an earlier valuation of the same cells chose, to do the same again.
        """

    def stack_gradient(
        self, stack: Stack, run: Run, setup: SetupT | None, *, matrices: bool
    ) -> StackGradient | None:
        """Of options that it has valued. None leaves them to differences.

        Args:
            matrices: Whether the derivative by each covariance is wanted.
        """
        return None

    def options_gradient(
        self, options: Options, run: Run, setup: SetupT | None, moves: Moves
    ) -> OptionsGradient | None:
        """Likewise, for a law of one factor."""
        return None

    def value_pieces(
        self,
        pieces: Iterable[Piece[Rows]],
        payoffs: Payoffs,
        run: Run,
        setup: SetupT | None,
        estimate: Callable[[Rows, Run, SetupT | None], Estimates],
    ) -> Values:
        """Each option is its payoff at the mean, plus a time value from `estimate` if it is undecided."""
        parts, done = [], 0.0
        for piece in pieces:
            share = len(piece.cells) / len(payoffs)
            estimates = None
            if piece.rows is not None:
                whole = len(piece.cells) == len(payoffs) and all_of(piece.undecided)
                own_setup = setup if whole or not setup else setup.select(piece.cells[piece.undecided])
                estimates = estimate(piece.rows, run.part(done, share), own_setup)
            parts.append((piece.cells, self._values(piece, payoffs.select(piece.cells), estimates)))
            done += share
        return gathered(len(payoffs), parts)

    def value_options(
        self,
        law: Law,
        payoffs: Payoffs,
        run: Run,
        setup: SetupT | None,
        estimate: Callable[[Options, Run, SetupT | None], Estimates],
    ) -> Values:
        """`value_pieces`, for a law of one factor."""
        assert isinstance(law, OneFactor)  # as the method's `applies` has required
        return self.value_pieces([law.options(payoffs)], payoffs, run, setup, estimate)

    def _values(self, piece: Piece[Rows], payoffs: Payoffs, estimates: Estimates | None) -> Values:
        count, undecided = len(payoffs), places_of(piece.undecided)
        values, forwards = payoffs.paid(piece.means), piece.means
        errors, paths, noise = np.zeros(count), np.zeros(count, dtype=np.int64), None
        faults, notes, batches = dict(piece.faults or {}), dict(piece.notes or {}), []
        if not all_of(piece.undecided):
            batches.append(Batch(self.name, places_of(~piece.undecided)))
        if estimates is not None:
            cells = slice(None) if len(undecided) == count else undecided
            scales = piece.scales[cells]
            values[cells] = np.maximum(values[cells] + scales * estimates.time_values, 0.0)
            errors[cells] = np.nan if estimates.errors is None else scales * estimates.errors
            if piece.biases is not None:
                errors[cells] += piece.biases[cells]
            if estimates.paths is not None:
                paths[cells] = estimates.paths
            if estimates.drifts is not None:
                forwards[cells] += scales * estimates.drifts
            if estimates.noise is not None:
                noise = np.zeros((count, estimates.noise.shape[1]))
                noise[cells] = scales[:, None] * estimates.noise
            batches.append(Batch(self.name, undecided, estimates.setup))
            faults |= {int(undecided[cell]): fault for cell, fault in estimates.faults.items()}
            notes |= {note: undecided[about] for note, about in estimates.notes.items() if about.any()}
        return Values(
            values=values,
            errors=errors,
            forwards=forwards,
            paths=paths,
            noise=noise,
            batches=batches,
            faults=faults,
            notes=notes,
        )
