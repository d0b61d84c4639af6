"""Revalues a book after each move, in pieces, and reports its worst losses."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_asian.backends.interface import Progress, no_progress
from gpu_asian.backends.selection import select_backend
from gpu_asian.base.arrays import Flags, Floats, Ints
from gpu_asian.base.frames import takes_frames
from gpu_asian.base.values import changed
from gpu_asian.contracts.currencies import DOLLARS
from gpu_asian.errors import InputError
from gpu_asian.market.history import History
from gpu_asian.market.moves import Moves
from gpu_asian.pricing.intake import failed, fields_of, parse_trades
from gpu_asian.pricing.results import Failure, stamp
from gpu_asian.risk.moves import tabled
from gpu_asian.risk.pieces import Calculation, Piece
from gpu_asian.risk.pnl.explaining import Figure, figure_of
from gpu_asian.risk.pnl.holdings import Holdings, Worth
from gpu_asian.risk.pnl.totals import by_currency, currencies_of, left_out, name_of
from gpu_asian.risk.reports import listed
from gpu_asian.risk.revaluation import Revaluation
from gpu_asian.risk.value_at_risk.history import historical_moves
from gpu_asian.risk.value_at_risk.requests import MOST_CHANGES, ValueAtRiskRequest
from gpu_asian.risk.value_at_risk.results import RiskTotal, TradeRisk, ValueAtRiskResult
from gpu_asian.risk.value_at_risk.tail import Tail, tail_size
from gpu_asian.risk.value_at_risk.totals import Outcomes

_MOVES_A_PIECE = 64
_WORTHS_A_PIECE = 1_000_000  # options times moves
_FEWEST_ROUGH = 24  # moves. Fewer are quick enough at full accuracy
_OF_THE_ONE_TOTAL = (
    "currency",
    "value",
    "value_at_risk",
    "expected_shortfall",
    "error_estimate",
    "changes",
    "worst",
)
_PAID = "average: all of it has paid, so nothing moves it."


@takes_frames()
def value_at_risk(
    request: ValueAtRiskRequest | Mapping[str, Any],
    backend: str | None = None,
    *,
    progress: Progress | None = None,
) -> ValueAtRiskResult:
    """A book's value at risk and expected shortfall, from its value after each move.

    A trade that cannot be priced, today or after any move, gets a `failure`, and is left out of every figure.

    Args:
        request: A `ValueAtRiskRequest`, or the same as a plain dict.
        backend, progress: As for `price`.

    Raises:
        InputError: The request is malformed, or its history gives no move.
        BackendError: The backend that was named cannot run here.
    """
    return ValueAtRisk(request, backend).run(progress or no_progress)


class _Today(NamedTuple):
    """The book in the market as it is.

    Attributes:
        live, sizes: (options,) whether each is to be revalued, and the units held.
        faults: By trade.
    """

    worth: Worth
    live: Flags
    sizes: Floats
    faults: dict[int, InputError]


def _histories(request: ValueAtRiskRequest, holdings: Holdings) -> Mapping[str, History]:
    if not isinstance(request.history, History):
        return request.history or {}
    averaged = {name for position in holdings.options.positions for name in position.underlyings}
    names = sorted(averaged or request.market.underlyings)
    if len(names) > 1:
        problem = f"it does not say which of {listed(names)} it is of"
        raise InputError("history", problem, f'Give each under its name: {{"{names[0]}": ...}}.')
    return {names[0]: request.history}


class ValueAtRisk(Calculation[ValueAtRiskResult]):
    """A piece is a run of moves."""

    def __init__(self, request: object, backend: str | None) -> None:
        with np.errstate(all="ignore"):  # what overflows is caught by its value
            self._request, trades, self._unread = parse_trades(ValueAtRiskRequest, fields_of(request))
            parsed = self._request
            market = parsed.market
            self._dates: list[date] | None = None
            self._moves: Moves
            if parsed.moves:
                market, self._moves, self._warnings = tabled(market, parsed.moves)
            count = len(trades) + len(self._unread)
            engine = select_backend(backend)
            self._holdings = Holdings.of(
                market, trades, parsed.method, engine, count=count, gridded=False, sticky=parsed.sticky
            )
            if not parsed.moves:
                histories = _histories(parsed, self._holdings)
                self._moves, self._dates, self._warnings = historical_moves(parsed, histories)
        self._move_count = len(self._moves.days)
        self._moving = self._moves.moving()
        if count * self._move_count > MOST_CHANGES:
            problem = f"trades times moves are {count * self._move_count:,}, and the most is {MOST_CHANGES:,}"
            raise InputError("trades", problem, "Use fewer moves, or split the book and add up its changes.")
        piece_length = int(np.clip(_WORTHS_A_PIECE // max(len(self._holdings.owners), 1), 1, _MOVES_A_PIECE))
        by_date = self._moves.days.argsort(kind="stable")
        self._pieces: list[Ints] = np.array_split(by_date, -(-self._move_count // piece_length))
        self.piece_count = len(self._pieces)

    @cached_property
    def _today(self) -> _Today:
        holdings = self._holdings
        everything = np.ones(len(holdings.owners), dtype=bool)
        worth = holdings.worth(holdings.market, everything, no_progress, payoffs=False)
        faults = holdings.faults(worth, everything) | holdings.options.faults
        live = ~worth.paid & ~np.isin(holdings.owners, list(faults))
        return _Today(worth, live, holdings.sizes(live), faults)

    @cached_property
    def _revaluation(self) -> Revaluation:
        rough = self._move_count >= _FEWEST_ROUGH
        return Revaluation(self._holdings, self._moves, self._today.live, rough=rough)

    def _changes(self, worth: Worth) -> Figure:
        """(trades,) from today's values to these."""
        today = self._today
        change = figure_of(worth).less(figure_of(today.worth)).where(today.live)
        totals = self._holdings.totals
        return Figure(totals(change.values * today.sizes), totals(change.errors * abs(today.sizes)))

    def _move_name(self, move_id: int) -> str:
        if self._dates:
            return f"the move of {self._dates[move_id]}"
        label = self._request.moves[move_id].id if self._request.moves else None
        return f"moves[{move_id}] ({label})" if label else f"moves[{move_id}]"

    def piece(self, piece_index: int, progress: Progress) -> Piece:
        move_ids = self._pieces[piece_index]
        changes = np.empty((len(move_ids), self._holdings.count))
        errors = np.zeros(self._holdings.count)
        failures: dict[int, str] = {}
        with np.errstate(all="ignore"):
            for line, worth in enumerate(self._revaluation.together(move_ids, progress)):
                changes[line], own_errors = self._changes(worth)
                np.maximum(errors, own_errors, out=errors)
                for trade_id, fault in self._holdings.faults(worth, self._today.live).items():
                    if trade_id not in failures:
                        problem = f"after {self._move_name(int(move_ids[line]))}, {fault.problem}"
                        failure = failed(
                            trade_id, None, InputError(fault.field, problem, fault.cure, fault.code)
                        ).failure
                        assert failure is not None
                        failures[trade_id] = failure.model_dump_json()
        changes[~self._moving[move_ids]] = 0.0
        return {
            "changes": changes,
            "errors": errors,
            "failed_trades": np.array(list(failures), dtype=np.int64),
            "failures": np.array(list(failures.values()), dtype=np.str_),
        }

    def _gathered(self, pieces: Iterable[Piece]) -> tuple[Outcomes, dict[int, Failure]]:
        """With the first failure of each trade that some move cannot price."""
        holdings = self._holdings
        changes = np.empty((self._move_count, holdings.count))
        errors = np.zeros(holdings.count)
        failures: dict[int, str] = {}
        for move_ids, piece in zip(self._pieces, pieces, strict=True):
            changes[move_ids] = piece["changes"]
            np.maximum(errors, piece["errors"], out=errors)
            failures = (
                dict(zip(piece["failed_trades"].tolist(), piece["failures"].tolist(), strict=True)) | failures
            )
        today = self._today
        nothing = [None] * self._move_count
        outcomes = Outcomes(
            trades=holdings.trades,
            values=holdings.totals(figure_of(today.worth).where(today.live).values * today.sizes),
            changes=changes,
            errors=errors,
            ids=[move.id for move in self._request.moves] if self._request.moves else nothing,
            dates=self._dates or nothing,
            confidence=self._request.confidence,
        )
        return outcomes, {trade_id: Failure.model_validate_json(text) for trade_id, text in failures.items()}

    def _trade_results(self, outcomes: Outcomes, move_failures: Mapping[int, Failure]) -> list[TradeRisk]:
        """Without their shares."""
        holdings = self._holdings
        today = self._today
        currencies = currencies_of(holdings.market, holdings)
        warnings = holdings.warnings(today.worth)
        live_counts = holdings.totals(today.live.astype(np.float64))
        results = []
        for trade_id in range(holdings.count):
            if trade_id in self._unread:
                results.append(
                    TradeRisk(id=self._unread[trade_id].id, failure=self._unread[trade_id].failure)
                )
                continue
            fields: dict[str, Any] = {"warnings": warnings.get(trade_id, [])}
            if trade_id in today.faults:
                fields["failure"] = failed(trade_id, None, today.faults[trade_id]).failure
            else:
                fields["value"] = float(outcomes.values[trade_id])
                fields["failure"] = move_failures.get(trade_id)
                if not live_counts[trade_id]:
                    fields["warnings"] = [*fields["warnings"], _PAID]
            results.append(
                TradeRisk(id=holdings.trades[trade_id].id, currency=currencies[trade_id], **fields)
            )
        return results

    def _add_interpolation_errors(self, outcomes: Outcomes, trade_ids: list[int], tail: Tail) -> None:
        """They are measured, in the worst move and in the one that sets the value at risk."""
        move_ids = np.unique(tail.move_ids[[0, -1]])
        exact = np.array(
            [self._changes(worth).values for worth in self._revaluation.alone(move_ids, no_progress)]
        )
        outcomes.errors[trade_ids] += abs(exact - outcomes.changes[move_ids]).max(axis=0)[trade_ids]

    def _book_warnings(self, results: Sequence[TradeRisk], totals: Sequence[RiskTotal]) -> list[str]:
        warnings = []
        held = {name for position in self._holdings.options.positions for name in position.names()}
        still = sorted(held - self._moves.by_underlying.keys())
        if still and self._dates:
            warnings.append(
                f"history: there is none of {listed(still)}, whose risk is therefore not counted."
            )
        elif still:
            warnings.append(f"moves: none moves {listed(still)}, whose risk is therefore not counted.")
        if tail_size(self._move_count, self._request.confidence) < 1:
            warnings.append(
                f"confidence: the moves ({self._move_count:,}) are too few for {self._request.confidence:g}, "
                "so both figures are just the largest loss."
            )
        names = [name_of(trade_id, trade.id) for trade_id, trade in enumerate(results) if trade.failure]
        if names:
            warnings.append(f"trades: every figure leaves out what failed: {listed(names)}.")
        if len(totals) > 1:
            currencies = listed([total.currency or DOLLARS for total in totals])
            warnings.append(
                f"trades: their currencies ({currencies}) are not added up. Each has its own total."
            )
        return warnings

    def report(self, pieces: Iterable[Piece]) -> ValueAtRiskResult:
        confidence = self._request.confidence
        totals = []
        with np.errstate(all="ignore"):
            outcomes, move_failures = self._gathered(pieces)
            results = self._trade_results(outcomes, move_failures)
            for currency, trade_ids in by_currency(results).items():
                tail = Tail.of(outcomes.changes_of(trade_ids), confidence)
                if self._revaluation.interpolates:
                    self._add_interpolation_errors(outcomes, trade_ids, tail)
                totals.append(outcomes.total(trade_ids, currency, left_out(results, currency)))
                at_risk = tail.value_at_risk(outcomes.changes).tolist()
                shortfalls = tail.expected_shortfall(outcomes.changes).tolist()
                for trade_id in trade_ids:
                    results[trade_id] = changed(
                        results[trade_id],
                        value_at_risk=at_risk[trade_id],
                        expected_shortfall=shortfalls[trade_id],
                    )
        headline = {name: getattr(totals[0], name) for name in _OF_THE_ONE_TOTAL} if len(totals) == 1 else {}
        sticky, ignored = self._holdings.stickiness(self._holdings.market)
        return ValueAtRiskResult(
            **stamp(self._holdings.backend.name, self._request.method),
            **headline,
            confidence=confidence,
            dates=self._dates,
            totals=totals,
            results=results,
            warnings=self._warnings + self._book_warnings(results, totals) + ignored,
            sticky=sticky,
        )
