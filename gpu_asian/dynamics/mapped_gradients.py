"""Takes a method's gradient back through a block whose prices are all maps of their drivers."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpu_asian.base.arrays import Flags, Floats, Ints, all_of, any_in_row, any_of, places_of
from gpu_asian.base.pauses import pause
from gpu_asian.dynamics.gradients import Entries, Gradient, ModelGradient
from gpu_asian.dynamics.interface import Dynamics
from gpu_asian.dynamics.joint import AtTheMoney
from gpu_asian.dynamics.joint_gradients import Differentiate
from gpu_asian.dynamics.markov_functional import MarkovDynamics
from gpu_asian.dynamics.markov_gradients import MapEntries
from gpu_asian.dynamics.price_gradients import by_prices, exercised
from gpu_asian.market.fixings import Fixings
from gpu_asian.methods.markov.gradient import Slots
from gpu_asian.tables.payoffs import Payoffs

_NUMBERS_AT_ONCE = 1_000_000
_MOST_NUMBERS = 10_000_000  # of a block's gradients, which are all kept. A larger one takes differences
_ROUNDING = 1e-12  # of the larger side of the sum


def _whole_rows(at_the_money: AtTheMoney, fixings: Fixings) -> Flags:
    """(rows,) whether every price that is still to fix moves, and those of one map have one forward."""
    block, rows = at_the_money.block, at_the_money.scaled.rows
    dropped = block.columns.amounts.sum(axis=1) - rows.scales * rows.amounts.sum(axis=1)
    whole: Flags = abs(dropped) < _ROUNDING * rows.scales
    cash = np.isnat(fixings.sums.contracts[block.columns.terms])
    for span in block.spans[: len(block.spans) - block.has_rate]:
        whole &= ~(any_in_row(cash[:, span]) & any_in_row(~cash[:, span]))
    return whole


def _by_weight(
    at_the_money: AtTheMoney,
    slots: Slots,
    options: tuple[Ints, Ints, Payoffs],
    differentiate: Differentiate,
) -> tuple[Flags, Floats, Floats]:
    """As `found`, `by_floor` and `by_map_weight` in `StackGradient`, but in price units."""
    cells, rows, payoffs = options
    piece = at_the_money.scaled.piece(cells, rows, payoffs)
    decided, undecided = places_of(~piece.undecided), places_of(piece.undecided)
    own = None if piece.rows is None else differentiate(piece.rows, cells[undecided], False)
    shape = len(rows), *slots.by_mean.shape[1:]
    if own and own.by_map_weight is not None and own.by_map_weight.shape == shape:
        found, by_floor, by_weight = own.found, own.by_floor, own.by_map_weight
    else:
        by_floor, found = exercised(payoffs.select(cells), piece.means)
        by_weight = np.zeros(shape)
        by_weight[decided] = by_floor[decided, None, None] * slots.by_mean[rows[decided]]
        found[undecided] = False
        if own and own.by_map_weight is not None:
            found[undecided] = own.found
            by_floor[undecided] = own.by_floor
            by_weight[undecided, : own.by_map_weight.shape[1]] = own.by_map_weight
    by_weight *= piece.scales[:, None, None]
    return found, by_floor, by_weight


def mapped_gradients(
    at_the_money: AtTheMoney,
    models: Sequence[Dynamics[Any]],
    fixings: Fixings,
    options: tuple[Ints, Ints, Payoffs],
    differentiate: Differentiate,
) -> Iterator[Gradient]:
    """In bounded pieces. Correlations, and a quanto's exchange rate, are left to differences.

    Args:
        models: Of the block's drivers.
        options: Some cells, their rows in the block, and the payoffs that they are among.
    """
    block, stacked = at_the_money.block, at_the_money.scaled.rows
    is_sum = not (block.products or block.gains.size or block.converted_daily)
    if not (is_sum and all_of(block.follows("mapped")) and at_the_money.readings is None):
        return
    assert stacked.maps is not None
    all_cells, all_rows, payoffs = options
    slots, whole = Slots.of(stacked), _whole_rows(at_the_money, fixings)
    cell_size = slots.by_mean[0].size
    if len(all_cells) * cell_size > _MOST_NUMBERS:
        return
    lines = np.arange(len(whole))[:, None]
    columns = stacked.groups[lines, slots.terms]  # which `mapped_rows` makes the block's own
    months, maturities = block.columns.months[lines, columns], block.columns.maturities[lines, columns]
    length = max(_NUMBERS_AT_ONCE // cell_size, 1)
    for start in range(0, len(all_cells), length):
        pause()
        cells, rows = all_cells[start : start + length], all_rows[start : start + length]
        found, by_floor, by_weight = _by_weight(at_the_money, slots, (cells, rows, payoffs), differentiate)
        found &= whole[rows]
        if not any_of(found):
            continue
        slot_ids = rows[:, None] * columns.shape[1] + np.arange(columns.shape[1])
        parts: dict[str, list[ModelGradient] | None] = {}
        for model, span in zip(models, block.spans, strict=True):
            parts[model.name] = None
            if isinstance(model, MarkovDynamics):
                owned = (slots.maps >= 0) & (span.start <= columns) & (columns < span.stop)
                lives = np.where(owned, maturities, 0.0).ravel()
                part = model.map_gradient(MapEntries(months.ravel(), lives, slot_ids, by_weight))
                if part is None:
                    return
                parts[model.name] = [part]
        by_log_price = np.einsum("csw,csw->cs", by_weight, stacked.maps.weights[slots.maps[rows]])
        terms = block.columns.terms[lines, columns][rows]
        by_price, _ = by_prices(fixings, payoffs.rows[cells], by_floor, Entries(terms, by_log_price))
        yield Gradient(cells=cells, found=found, by_price=by_price, models=parts)
