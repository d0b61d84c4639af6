"""Adds up the trades' changes, by currency, book and counterparty."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from gpu_asian.base.arrays import Floats
from gpu_asian.contracts.kinds import AnyTrade
from gpu_asian.risk.value_at_risk.results import GroupRisk, RiskTotal, WorstMove
from gpu_asian.risk.value_at_risk.tail import Tail

_WORST_LISTED = 10


class Outcomes(NamedTuple):
    """Every trade after every move.

    Attributes:
        values: (trades,) in the market as it is.
        changes: (moves, trades)
        errors: (trades,) the most in any of each one's changes.
        ids, dates: Of each move.
    """

    trades: Mapping[int, AnyTrade]
    values: Floats
    changes: Floats
    errors: Floats
    ids: Sequence[str | None]
    dates: Sequence[date | None]
    confidence: float

    def changes_of(self, trade_ids: Sequence[int]) -> Floats:
        """(moves,) of these trades together."""
        is_counted = np.zeros(len(self.values), dtype=bool)
        is_counted[trade_ids] = True
        changes: Floats = self.changes.sum(axis=1, where=is_counted)
        return changes

    def _groups(self, trade_ids: Sequence[int], attribute: str, tail: Tail) -> list[GroupRisk]:
        members = defaultdict[str | None, list[int]](list)
        for trade_id in trade_ids:
            members[getattr(self.trades[trade_id], attribute)].append(trade_id)
        if list(members) == [None]:
            return []
        groups = []
        for name in sorted(members, key=lambda name: (name is None, name)):
            changes = self.changes[:, members[name]].sum(axis=1)
            own_tail = Tail.of(changes, self.confidence)
            group = GroupRisk(
                name=name,
                trades=len(members[name]),
                value=float(self.values[members[name]].sum()),
                value_at_risk=float(tail.value_at_risk(changes)),
                expected_shortfall=float(tail.expected_shortfall(changes)),
                standalone_value_at_risk=float(own_tail.value_at_risk(changes)),
                standalone_expected_shortfall=float(own_tail.expected_shortfall(changes)),
            )
            groups.append(group)
        return groups

    def total(self, trade_ids: list[int], currency: str | None, left_out: list[str]) -> RiskTotal:
        """Of these trades."""
        changes = self.changes_of(trade_ids)
        tail = Tail.of(changes, self.confidence)
        error = float(self.errors[trade_ids].sum())
        worst = [
            WorstMove(
                move=move_id, id=self.ids[move_id], date=self.dates[move_id], change=float(changes[move_id])
            )
            for move_id in changes.argsort(kind="stable")[:_WORST_LISTED].tolist()
        ]
        return RiskTotal(
            currency=currency,
            trades=len(trade_ids),
            left_out=left_out,
            value=float(self.values[trade_ids].sum()),
            value_at_risk=float(tail.value_at_risk(changes)),
            expected_shortfall=float(tail.expected_shortfall(changes)),
            error_estimate=None if np.isnan(error) else error,
            changes=changes.tolist(),
            worst=worst,
            by_book=self._groups(trade_ids, "book", tail),
            by_counterparty=self._groups(trade_ids, "counterparty", tail),
        )
