"""What a method may ask of a law: the joint distribution of the terms of some sums.

A method never learns which model made a law. It reads the law's traits, and takes its rows in one of two
forms: `Options` on one multiplier, or a `Stack` of covariance matrices.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, distinct, places_of
from gpu_asian.base.budgets import Cost
from gpu_asian.errors import InputError
from gpu_asian.methods.options import Options, Process
from gpu_asian.methods.shapes import Shapes
from gpu_asian.methods.stacks import Stack
from gpu_asian.tables.notes import Notes
from gpu_asian.tables.payoffs import Payoffs
from gpu_asian.tables.values import Batch

MOST_CORRELATED = 2600  # terms whose covariance a deterministic method takes whole: ten years of days
_FURTHEST_STRIKE = 1e15  # times the scale. Beyond it there is no time value that float64 could show.
_BITS = 1 << np.arange(16)
_LOWEST_STRIKES = np.array([-_FURTHEST_STRIKE, 1 / _FURTHEST_STRIKE])  # for any sum, and for one above zero
_HIGHEST_STRIKES = -_LOWEST_STRIKES
Rows = TypeVar("Rows", Options, Stack)


class Traits(NamedTuple):
    """What decides a row's method. It describes the part that is still random.

    Attributes:
        process: `mixed` is a spread with a square-root or Heston leg, or with normal and lognormal ones.
            A `mapped` row has prices that are rising maps of their drivers, and perhaps those others too.
        model: For messages, the name of a one-factor row's model. It is None if there are several factors.
        floating: Some price is subtracted.
        single: There is at most one term.
        small: Its covariance matrix may be held whole.
        even_window: It is a continuous lognormal average from today, with a constant volatility and carry.
        converted: It is mapped, and its prices are multiplied by each day's exchange rate.
        quanto: It has a quanto leg with a stochastic variance, so that only paths give its mean.
    """

    process: Process
    model: str | None
    geometric: bool = False
    floating: bool = False
    single: bool = False
    small: bool = True
    even_window: bool = False
    converted: bool = False
    quanto: bool = False

    @property
    def one_factor(self) -> bool:
        """Whether the law gives the row as `Options`."""
        return self.model is not None

    @property
    def slow(self) -> bool:
        """Whether such a row takes milliseconds by any method, and at some parameters far longer."""
        return self.process == "independent_returns" or self.expanded

    @property
    def expanded(self) -> bool:
        """Whether its transform is a series that cannot be refined, so that some markets need paths."""
        is_average = self.one_factor and not (self.geometric or self.floating or self.single)
        return self.process == "stochastic_variance" and is_average

    def describe(self) -> str:
        """For a message."""
        if self.process == "mapped":
            sums = "a geometric average" if self.geometric else "a difference" if self.floating else "a sum"
            conversion = ", converted daily," if self.converted else ""
            return f"{sums} of prices{conversion} under a smile model"
        if not self.one_factor:
            prices = self.process if self.process != "mixed" else "square-root or mixed"
            return (
                f"a {'difference' if self.floating else 'sum'} of {prices} prices that several factors drive"
            )
        strike = "a floating strike on " if self.floating else ""
        mean = "a geometric" if self.geometric else "an arithmetic"
        size = "" if self.small else f" of over {MOST_CORRELATED:,} fixings"
        return f"{strike}{mean} average{size} under the {self.model} model"


class Piece(NamedTuple, Generic[Rows]):
    """A bounded part of some payoffs. The arrays are (cells,).

    Attributes:
        cells: Among the payoffs.
        means, scales: Of what each option is on, and the size of its random part.
        undecided: Whether it can end either way.
        rows: The undecided cells on their rows, divided by their scales. None if there are none.
        biases: What a value may be out by because the rows only approximate the sum, if they do.
    """

    cells: Ints
    means: Floats
    scales: Floats
    undecided: Flags
    rows: Rows | None
    faults: dict[int, InputError] | None = None
    notes: Notes | None = None
    biases: Floats | None = None


def undecided_range(rises: Flags, falls: Flags, normal: Flags | bool) -> tuple[Floats, Floats]:
    """(rows,) the scaled strikes between which an option is undecided, by the signs of the row's terms."""
    above_zero = rises & ~(falls | normal)
    below_zero = ~(rises | normal)
    return _LOWEST_STRIKES.take(above_zero), _HIGHEST_STRIKES.take(below_zero)


class Law(ABC):
    """The law of every row of a table of sums.

    Attributes:
        forwards: (rows,) the mean. A geometric row of one factor, or a mapped one, has its value at the
            forwards, which its method corrects.
        scales: (rows,) the size of the random part.
        sizes: (rows,) how many prices are still to fix.
        floors: (rows,) the value if every price that is still to fix ends at zero, or lower if it can.
        traits, trait_ids: The rows' distinct traits, and (rows,) which each has.
        faults: Why a row has no law. Its other figures then mean nothing.
        smiling: Whether the volatility of some row depends on the strike.
        modelled: Whether it reads the underlyings' models.
        cost: Of building it, where that grows faster than its fixings.
    """

    forwards: Floats
    scales: Floats
    sizes: Ints
    floors: Floats
    traits: Sequence[Traits]
    trait_ids: Ints
    faults: dict[int, InputError]
    smiling = False
    modelled = True
    cost = Cost()

    def classify(
        self, processes: Sequence[Process], process_ids: Ints | int, model: str | None, **flags: Flags
    ) -> None:
        """Sets `traits` and `trait_ids`, from each row's process and its flags of `Traits`."""
        codes = np.dot(_BITS[: len(flags)], list(flags.values())) + (process_ids << len(flags))
        present = distinct(codes)
        self.trait_ids = present.searchsorted(codes)
        self.traits = [
            Traits(
                processes[code >> len(flags)], model, **{x: bool(code >> i & 1) for i, x in enumerate(flags)}
            )
            for code in present.tolist()
        ]

    def by_traits(self, payoffs: Payoffs) -> Iterator[tuple[Traits, Ints]]:
        """Sorts the cells by the traits of their rows."""
        if len(self.traits) == 1:
            yield self.traits[0], np.arange(len(payoffs))
            return
        trait_ids = self.trait_ids[payoffs.rows]
        for trait_id in distinct(trait_ids).tolist():
            yield self.traits[trait_id], places_of(trait_ids == trait_id)

    def cell_faults(self, rows: Ints) -> dict[int, InputError]:
        """By its place among these rows, the fault of each that has one."""
        if not self.faults:
            return {}
        faulty = places_of(np.isin(rows, list(self.faults)))
        return {
            cell: self.faults[row] for cell, row in zip(faulty.tolist(), rows[faulty].tolist(), strict=True)
        }

    @abstractmethod
    def stacks(self, payoffs: Payoffs, *, vols: bool) -> Iterator[Piece[Stack]]:
        """Rows whose terms have Gaussian drivers, by their covariance.

        Args:
            vols: The method takes `Stack.vols`. Otherwise each strike of a smile has a row of its own.
        """

    @abstractmethod
    def shapes(self, *, skewed: bool) -> Shapes:
        """The skews may be left at zero unless they are asked for."""

    @abstractmethod
    def cumulants(self, row: int) -> Floats:
        """(2, 4) the first four, and their errors. Under a smile they are those at the money."""

    def cell_moments(self, payoffs: Payoffs) -> Floats:
        """(3, cells) the first three of `Shapes`, with any smile read at the cell's own strike."""
        return np.array(self.shapes(skewed=True)[:3])[:, payoffs.rows]

    def spikes(self) -> tuple[Floats, Floats] | None:
        """(rows,) the level and the width of the law's peak, if it can be far sharper than the rest."""
        return None

    def stretched_values(
        self, rows: Ints, batches: Sequence[Batch], moneyness: Floats, stretches: Floats
    ) -> Floats | None:
        """Calls on each row's own law, stretched about its centre, if no shifted lognormal law is near it.

        Args:
            rows: (cells,)
            batches: Of the cells' first valuation.
            moneyness: (any, moves, cells) the strike less the centre. The first move is none.
            stretches: (moves, cells)

        Returns:
            Like `moneyness`, with NaN where there is no value.
        """
        return None


class OneFactor(Law):
    """A law in which one multiplier drives every term of a row."""

    @abstractmethod
    def options(self, payoffs: Payoffs) -> Piece[Options]:
        """All the payoffs, as one piece."""
