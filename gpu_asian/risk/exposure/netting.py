"""Sorts trades into netting sets: one for each counterparty and currency."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gpu_asian.base.validation import shown
from gpu_asian.base.values import changed
from gpu_asian.contracts.currencies import DOLLARS
from gpu_asian.plan.currencies import payment_currency
from gpu_asian.pricing.results import Failure, LeftOut, TradeResult
from gpu_asian.pricing.trades import PreparedTrades
from gpu_asian.risk.exposure.results import ExposureResult, NettingSet, TradeExposure
from gpu_asian.risk.reports import listed

NO_TRADES = Failure(
    code="no_trades", field="trades", message="trades: all of this set's failed. See left_out."
)


@dataclass(slots=True)
class Members:
    """As in `NettingSet`."""

    counterparty: str | None
    currency: str | None
    trades: list[int] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)


def counterparties_of(request: object, prepared: PreparedTrades) -> list[str | None]:
    """Of every trade, with those that hold a bad value and so were not parsed."""
    given = request.get("trades", ()) if isinstance(request, Mapping) else ()
    names = []
    for number in range(len(prepared.trades) + len(prepared.failures)):
        trade = prepared.trades.get(number) or given[number]
        name = trade.get("counterparty") if isinstance(trade, Mapping) else trade.counterparty
        names.append(name.strip() or None if isinstance(name, str) else None)
    return names


def _currencies(prepared: PreparedTrades) -> dict[int, str | None]:
    """Of the trades that could be laid out. A structure's parts all pay in one."""
    options, market = prepared.options, prepared.request.market
    position_ids = dict(zip(options.trade_ids.tolist(), options.position_ids.tolist(), strict=True))
    codes = {x: payment_currency(market, options.positions[x]) for x in set(position_ids.values())}
    return {number: None if codes[x] == DOLLARS else codes[x] for number, x in position_ids.items()}


def netting_sets(
    prepared: PreparedTrades, counterparties: Sequence[str | None], results: Sequence[TradeResult]
) -> list[Members]:
    """A trade that failed before its currency was known is named in each of its counterparty's sets."""
    currencies = _currencies(prepared)
    sets: dict[tuple[str | int, str | None], Members] = {}
    homeless = []
    for number, (counterparty, result) in enumerate(zip(counterparties, results, strict=True)):
        failed = result.failure and LeftOut(trade=number, id=result.id, reason=result.failure.message)
        if failed and number not in currencies:
            homeless.append(failed)
            continue
        currency = currencies[number]
        members = sets.setdefault((counterparty or number, currency), Members(counterparty, currency))
        if failed:
            members.left_out.append(failed)
        else:
            members.trades.append(number)
    for failed in homeless:
        counterparty = counterparties[failed.trade]
        owner = counterparty or failed.trade
        homes = [members for key, members in sets.items() if key[0] == owner]
        for members in homes or [sets.setdefault((owner, None), Members(counterparty, None))]:
            members.left_out.append(failed)
    return list(sets.values())


def _set_warnings(netting_set: NettingSet, labels: Sequence[str]) -> list[str]:
    names = listed([labels[left_out.trade] for left_out in netting_set.left_out])
    return [f"trades: its figures leave out {names}, which failed."] if names else []


def _netting_warnings(sets: Sequence[NettingSet], labels: Sequence[str]) -> list[str]:
    warnings = []
    failed = sorted({left_out.trade for members in sets for left_out in members.left_out})
    if failed:
        names = listed([labels[number] for number in failed])
        warnings.append(f"trades: left out of every figure, since they failed: {names}.")
    alone = [labels[number] for members in sets if members.counterparty is None for number in members.trades]
    if len(alone) > 1:
        warnings.append(
            f"counterparty: none for {listed(alone)}, so each is a netting set of its own. "
            "Give the same one to trades that net."
        )
    currencies: dict[str, list[str]] = {}
    spellings: dict[str, dict[str, None]] = {}
    for members in sets:
        if members.counterparty:
            currencies.setdefault(members.counterparty, []).append(members.currency or DOLLARS)
            spellings.setdefault("".join(members.counterparty.casefold().split()), {})[
                members.counterparty
            ] = None
    for counterparty, codes in currencies.items():
        if len(codes) > 1:
            warnings.append(
                f"counterparty: {shown(counterparty)} has a netting set in each of {', '.join(codes)}. "
                "They are neither netted nor added."
            )
    for names_alike in spellings.values():
        if len(names_alike) > 1:
            warnings.append(
                f"counterparty: {' and '.join(map(shown, names_alike))} are taken as different. "
                "Spell them alike if they are one."
            )
    return warnings


def _labels(results: Sequence[TradeExposure]) -> list[str]:
    return [trade.id or f"trades[{number}]" for number, trade in enumerate(results)]


def with_netting_warnings(result: ExposureResult) -> ExposureResult:
    """Of whatever a reader might take to be netted, or counted, and is not."""
    labels = _labels(result.results)
    sets = [changed(own, warnings=_set_warnings(own, labels) + own.warnings) for own in result.netting_sets]
    return changed(result, netting_sets=sets, warnings=result.warnings + _netting_warnings(sets, labels))


def among_lines(
    result: ExposureResult, lines: list[TradeExposure], unread: Mapping[int, str | None]
) -> ExposureResult:
    """The result of a file's sound trades, with the lines that could not be read named as left out.

    Args:
        lines: A result for each line.
        unread: The counterparty of each such line, by its place. With none it may belong to any set.
    """
    labels = _labels(result.results)
    line_of_trade = [line for line in range(len(lines)) if line not in unread]
    sets = [
        changed(
            own,
            trades=[line_of_trade[trade] for trade in own.trades],
            warnings=own.warnings[len(_set_warnings(own, labels)) :],
        )
        for own in result.netting_sets
    ]
    left_out = [[line_of_trade[x.trade] for x in own.left_out] for own in sets]
    for counterparty in dict.fromkeys(unread.values()):
        if counterparty and all(own.counterparty != counterparty for own in sets):
            sets.append(NettingSet(counterparty=counterparty, trades=[], failure=NO_TRADES))
            left_out.append([])
    for number, own in enumerate(sets):
        left_out[number] += [line for line, owner in unread.items() if owner in (None, own.counterparty)]
        failures = {line: lines[line].failure for line in sorted(left_out[number])}
        named = [
            LeftOut(trade=line, id=lines[line].id, reason=x.message) for line, x in failures.items() if x
        ]
        sets[number] = changed(own, left_out=named)
    outdated = _netting_warnings(result.netting_sets, labels)
    warnings = [warning for warning in result.warnings if warning not in outdated]
    return with_netting_warnings(changed(result, netting_sets=sets, results=lines, warnings=warnings))
