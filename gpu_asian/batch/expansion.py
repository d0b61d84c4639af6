"""Turns a job file into requests: by date, then by grid or book, then by scenario."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from hashlib import sha256
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from gpu_asian.base.validation import shown
from gpu_asian.base.values import parse
from gpu_asian.batch.job_file import JobFile, PriceSource, Source, Span, names_a_file
from gpu_asian.batch.jobs import risk_request
from gpu_asian.batch.layout import is_wide
from gpu_asian.batch.markets import Inputs, Markets, source_of
from gpu_asian.batch.risk_jobs import risk_job
from gpu_asian.batch.work import Item, Job
from gpu_asian.errors import InputError, at, suggest
from gpu_asian.files.book import judged_by_forwards
from gpu_asian.files.readers.curve_history import read_history
from gpu_asian.files.readers.days import as_day
from gpu_asian.files.readers.trades import Entry, raise_faults, read_entries, warnings_of
from gpu_asian.pricing.requests import GridRequest, PriceRequest
from gpu_asian.risk.pieces import CALCULATIONS
from gpu_asian.risk.shifts import Shift

# A grid of `months` starts next month. Only an index's future, or a cash price, looks at this month's days.
_THIS_MONTH = 31
_DAYS_NAMED = 3


class _Subject(NamedTuple):
    """A grid or the book: its place in the job file, its request but for the market, and its underlyings."""

    field: str
    fields: dict[str, Any]
    names: list[str]
    entries: Sequence[Entry] = ()

    def request(self, markets: Markets, day: date | None) -> tuple[dict[str, Any], list[str]]:
        market, warnings = markets.on(day, self.names, _THIS_MONTH if self.fields.get("months") else None)
        return self.fields | {"market": market}, warnings


def _named_in(terms: object) -> Iterator[str]:
    """Every underlying that a grid, a trade or a list of them names, at any depth."""
    if isinstance(terms, Mapping):
        if isinstance(name := terms.get("underlying"), str):
            yield name
        terms = [terms.get("legs"), terms.get("fx"), terms.get("trades")]
    for each in terms if isinstance(terms, list | tuple) else ():
        yield from _named_in(each)


def _subjects(spec: JobFile, markets: Markets, inputs: Inputs) -> Iterator[_Subject]:
    shared = {
        name: value for name in ("method", "greeks", "sticky") if (value := getattr(spec, name)) is not None
    }

    def subject(field: str, fields: dict[str, Any]) -> _Subject:
        behind = {name: markets.behind(name) for name in _named_in(fields.get("trades", fields))}
        for name in (name for name, found in behind.items() if not found):
            raise InputError(field, f"the market has no {shown(name)}", suggest(name, markets.names))
        names = [name for name in markets.names if any(name in found for found in behind.values())]
        return _Subject(field, shared | fields, names or markets.names)

    for i, grid in enumerate(spec.grids):
        named = grid.get("underlying") or grid.get("legs")
        for each in [{}] if named else [{"underlying": name} for name in markets.names]:
            yield subject(f"grids[{i}]", grid | each)
    if isinstance(spec.trades, Source):
        document, names = inputs.document(spec.trades), markets.products_by_name()
        book = read_entries(document, markets.products, names, **spec.trades.hints())
        raise_faults(book.value)
        markets.warnings += warnings_of(book)
        yield subject("trades", {"trades": [entry.fields for entry in book.value]})._replace(
            entries=book.value
        )
    elif spec.trades:
        yield subject("trades", {"trades": spec.trades})


def _days(spec: JobFile, markets: Markets, subject: _Subject) -> Sequence[date | None]:
    """A subject's valuation dates, in order."""
    histories, names = markets.histories(subject.names), " and ".join(subject.names)
    if isinstance(spec.dates, tuple):
        return sorted(spec.dates)
    if spec.market.get("valuation_date") is not None:
        try:
            return [as_day(spec.market["valuation_date"])]
        except InputError as error:
            raise at(error, "market.valuation_date") from None
    if not (spec.dates or histories):
        return [markets.own_date(subject.names)]
    span = spec.dates or Span(first=min(map(min, histories)), last=max(map(max, histories)))
    wanted = markets.pricing_days(subject.names, span.first, span.last)
    days = [day for day in wanted if all(day in each for each in histories)]
    if not days:
        problem = f"no pricing day from {span.first} to {span.last} has a curve of {names}"
        raise InputError("dates", problem, "Check them against the history's.")
    if absent := sorted(set(wanted) - set(days)):
        listed = ", ".join(map(str, absent[:_DAYS_NAMED])) + " and on" * (len(absent) > _DAYS_NAMED)
        markets.warnings.append(
            f"dates: left out {len(absent):,} of the pricing days of {names}, which have no curve: {listed}."
        )
    return days


def _require_sound(markets: Markets, subject: _Subject, days: Sequence[date | None]) -> None:
    """A fault on the first, the middle and the last date is the job's, and is refused before any work."""
    faults = []
    for day in dict.fromkeys([days[0], days[len(days) // 2], days[-1]]):
        try:
            _check_request(subject, subject.request(markets, day)[0])
        except InputError as error:
            faults.append(error)
        else:
            return
    raise faults[0]


def _check_request(subject: _Subject, request: dict[str, Any]) -> None:
    try:
        parse(PriceRequest if subject.field == "trades" else GridRequest, request)
    except InputError as error:
        if subject.field == "trades" or error.field.startswith(("market.", "method", "greeks", "sticky")):
            raise
        raise at(error, f"{subject.field}.{error.field}") from None
    raise_faults(judged_by_forwards(subject.entries, request["market"]))


def _scenarios(spec: JobFile, markets: Markets) -> dict[str, tuple[Shift, ...]]:
    found = {name: each if isinstance(each, tuple) else (each,) for name, each in spec.scenarios.items()}
    for scenario, shifts in found.items():
        for name in (name for each in shifts for name in each.underlyings or () if name not in markets.names):
            field, problem = f"scenarios.{scenario}.underlyings", f"the market has no {shown(name)}"
            raise InputError(field, problem, suggest(name, markets.names))
    return found


def _within(shifts: tuple[Shift, ...], names: list[str]) -> tuple[Shift, ...]:
    """What the shifts do to a market of only these underlyings."""
    moved = [(each, tuple(name for name in names if name in (each.underlyings or names))) for each in shifts]
    return tuple(
        each.model_copy(update={"underlyings": some}) for each, some in moved if some and each != Shift()
    )


def _with_histories_read(field: str, given: object, markets: Markets, inputs: Inputs) -> object:
    """A `history` by underlying, in which a file may stand for each."""
    if not isinstance(given, Mapping):
        return given
    histories = dict(given)
    for name, history in given.items():
        if names_a_file(history):
            span = {end: history[end] for end in ("start", "end") if end in history}
            source = source_of(PriceSource, f"{field}.{name}", {x: history[x] for x in history.keys() - span})
            product = source.product or markets.products_by_name().get(name)
            reading = read_history(
                inputs.document(source), product, products=markets.products, **source.hints()
            )
            markets.warnings += reading.warnings
            histories[name] = reading.value | span
    return histories


def _risk_job(spec: JobFile, markets: Markets, inputs: Inputs, backend: str | None) -> Job:
    [(name, fields)] = spec.risks().items()
    if name not in CALCULATIONS:
        raise InputError(name, "it cannot be run as a job", "Call it directly.", "not_supported")
    [book] = _subjects(spec, markets, inputs)
    days = _days(spec, markets, book)
    if len(days) > 1:
        problem = f"missing, and the curves are of {len(days):,} days"
        raise InputError("market.valuation_date", problem, "Give the day to value on.")
    request, warnings = book._replace(names=markets.names).request(markets, days[0])
    raise_faults(judged_by_forwards(book.entries, request["market"]))
    request |= fields
    if "history" in fields:
        request["history"] = _with_histories_read(f"{name}.history", fields["history"], markets, inputs)
    return risk_job(risk_request(name, request), backend, list(dict.fromkeys(markets.warnings + warnings)))


def job_of_file(document: object, folder: Path, backend: str | None = None) -> Job:
    """The job that a job file describes, whose paths start from this folder."""
    spec, inputs = parse(JobFile, document), Inputs(folder)
    markets = Markets(spec.market, inputs)
    if spec.risks():
        return _risk_job(spec, markets, inputs, backend)
    subjects, scenarios = list(_subjects(spec, markets, inputs)), _scenarios(spec, markets)
    by_day: dict[date | None, list[int]] = {}
    for place, subject in enumerate(subjects):
        _require_sound(markets, subject, days := _days(spec, markets, subject))
        for day in days:
            by_day.setdefault(day, []).append(place)
    plan = sorted(by_day.items(), key=lambda each: each[0] or date.min)
    moves = [[(name, _within(shifts, each.names)) for name, shifts in scenarios.items()] for each in subjects]

    def items(wanted: Callable[[int], bool]) -> Iterator[Item]:
        firsts = count(1, len(scenarios))
        for day, place in ((day, place) for day, places in plan for place in places):
            numbered = [each for each in enumerate(moves[place], next(firsts)) if wanted(each[0])]
            if not numbered:
                continue
            request: dict[str, Any] | InputError
            try:
                request, warnings = subjects[place].request(markets, day)
            except InputError as error:
                request, warnings = error.with_traceback(None), []
            underlying = subjects[place].fields.get("underlying")
            for number, (scenario, shifts) in numbered:
                yield Item(number, request, day, underlying, scenario, shifts, tuple(warnings))

    # The plan is part of the digest, since a later release's calendar could number the requests otherwise.
    identity = json.dumps([document, inputs.digests, plan], default=str)
    return Job(
        digest=sha256(identity.encode()).hexdigest(),
        length=len(scenarios) * sum(len(places) for _, places in plan),
        items=items,
        wide=is_wide(identity),
        warnings=tuple(dict.fromkeys(markets.warnings)),
    )
