"""GET /v1/quote: one figure of one trade as plain text, for a spreadsheet's cell."""

import asyncio
from collections import Counter
from dataclasses import dataclass
from functools import partial
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse

import gpu_asian
from gpu_asian import BackendError, InputError, Market
from gpu_asian.base.validation import MISSING_FIELD, UNKNOWN_FIELD, as_name, shown
from gpu_asian.base.values import parse
from gpu_asian.errors import at, suggest
from gpu_asian.files.book import judged_by_forwards, products_by_name
from gpu_asian.files.readers.other_columns import owner_headings, role_of
from gpu_asian.files.readers.trades import Entry, read_entries
from gpu_asian.files.tabular.documents import Drafted
from gpu_asian.files.tabular.draft import RowNumber, drafts_of, tidy
from gpu_asian.files.tabular.finding import NoTableError, require_choice
from gpu_asian.files.tabular.spelling import options_as_fields
from gpu_asian.pricing.results import FIGURES, parts_within

from ..openapi import DEADLINE
from ..problems import RefusalError, responses
from ..queueing.limits import admit, require_within
from ..queueing.runs import Job, Outcome
from ..queueing.sizes import size_of
from ..service import Service, service_of
from .exchange import Exchange
from .queued import PlainRoute, stamp_headers

router = APIRouter(prefix="/v1", tags=["pricing"])

_FIELDS = "price", "value", "forward", "strike", "error_estimate", *FIGURES
_ON_WARNINGS = "refuse", "accept", "show"
_MOST_PARAMETERS = 64
_NOT_CACHED = {"Cache-Control": "no-store"}
# A file's columns of these kinds pass through to its results. Here they could only be ignored in silence.
_IDLE_ROLES = "labels", "marks", "market_figures", "remarks", "unknown"

# Each parameter's description and example.
_OF_THE_TRADE = {
    "underlying": ("This and the next four are columns of a list of trades. So may any other be.", "CL"),
    "option": ("call or put.", "call"),
    "strike": ("A price, or such as ATM.", "72"),
    "period": ("Such as Mar25 or Q2-25.", "Mar25"),
    "quantity": ("For `value`.", None),
}
_OF_A_FLAT_MARKET = {
    "date": (
        "The valuation date. With `market`, the quote is refused unless it is of this day.",
        "2025-01-06",
    ),
    "forward": ("Of every fixing.", "70"),
    "vol": ("Black's, as a decimal.", "0.3"),
    "rate": ("Continuously compounded, as a decimal. The default is 0.", None),
}
_OF_THE_ANSWER = {
    "market": ("In place of the last four: the name of one of the service's market files.", None),
    "field": (f"The figure: {', '.join(_FIELDS)}. The default is the first.", None),
    "warnings": (
        "`refuse`, the default, gives no figure that has a warning, and `accept` gives it. "
        "`show` gives words in its place: OK, the warnings, or why there is no figure.",
        None,
    ),
}
_SETTINGS = frozenset({*_OF_A_FLAT_MARKET, *_OF_THE_ANSWER, "deadline"})
_IN_A_FLAT_MARKET = {"valuation_date": "date", "forward": "forward", "vol": "vol", "rate": "rate"}


@dataclass(frozen=True, slots=True, kw_only=True)
class _Question:
    """`request` is the plain price request for it, and `warnings` are those of reading its trade."""

    request: dict[str, Any]
    size: int
    field: str
    on_warnings: str
    warnings: list[str]


def _parameters(request: Request, service: Service) -> dict[str, str]:
    require_within(service.settings, "max_body_bytes", len(request.scope["query_string"]), "query", "bytes")
    pairs = request.query_params.multi_items()
    if len(pairs) > _MOST_PARAMETERS:
        raise InputError("query", f"it has over {_MOST_PARAMETERS} parameters", "Give those of one trade.")
    for name, count in Counter(name for name, _ in pairs).items():
        if count > 1:
            raise InputError(as_name(name), "given twice", "Keep the one that is right.")
    for name, text in pairs:
        if name in _SETTINGS and not text.strip():
            raise InputError(name, "blank", "Fill it in, or leave it out.")
    return dict(pairs)


def _by_parameter(error: InputError) -> InputError:
    return at(error, error.field.removeprefix("query, "))


def _read_trade(cells: dict[str, str], market: Market | None, field: str) -> tuple[Entry, list[str]]:
    """As the one line of a list of trades, with that list's warnings."""
    lines = [
        (RowNumber.of(1, None), list(map(tidy, cells))),
        (RowNumber.of(2, None), list(map(tidy, cells.values()))),
    ]
    try:
        with options_as_fields():
            book = read_entries(
                Drafted("query", list(drafts_of("query", partial(iter, lines)))[:1]),
                market.products if market else None,
                products_by_name(market) if market else None,
                use="price" if field == "value" else "quotes",
            )
    except NoTableError:
        cure = "Give underlying, option, strike and period, as in a list of trades."
        raise InputError("query", "it names no trade", cure, MISSING_FIELD) from None
    [entry] = book.value
    for name in entry.tags:
        if role_of(name) in _IDLE_ROLES and name not in owner_headings(entry.tags).values():
            cure = suggest(name, [*_OF_THE_TRADE, *_OF_A_FLAT_MARKET, *_OF_THE_ANSWER])
            raise InputError(as_name(name), "unknown parameter", cure, UNKNOWN_FIELD)
    if isinstance(entry.trade, InputError):
        raise _by_parameter(entry.trade)
    return entry, book.warnings


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(name, f"{shown(text)} is not a number", "Write it like 0.3, with a point.") from None


def _flat_market(settings: dict[str, str], trade: dict[str, Any]) -> tuple[dict[str, Any], Market]:
    """Plain and typed."""
    for name in ("date", "forward", "vol"):
        if name not in settings:
            raise InputError(name, "missing", "Give date, forward and vol, or else market.", MISSING_FIELD)
    if "underlying" not in trade or "fx" in trade:
        problem = "missing, and one forward and one volatility do not price a spread or a conversion"
        raise InputError("market", problem, "Name one of the service's markets.", MISSING_FIELD)
    model = {"kind": "black", "vol": _number("vol", settings["vol"])}
    underlying = {"forward": _number("forward", settings["forward"]), "model": model}
    plain = {
        "valuation_date": settings["date"],
        "rate": _number("rate", settings.get("rate", "0")),
        "underlyings": {trade["underlying"]: underlying},
    }
    try:
        return plain, parse(Market, plain)
    except InputError as error:
        raise at(error, _IN_A_FLAT_MARKET.get(error.field.rpartition(".")[2], error.field)) from None


def _require_own_terms(settings: dict[str, str], market: Market) -> None:
    for name in ("forward", "vol", "rate"):
        if name in settings:
            raise InputError(name, "given as well as market, which has its own", "Give one of the two.")
    if "date" in settings and settings["date"] != str(market.valuation_date):
        problem = f"{shown(settings['date'])} is not the market's, which is {market.valuation_date}"
        raise InputError("date", problem, "Renew its file, or give its date as YYYY-MM-DD.", "other_date")


def _question(parameters: dict[str, str], service: Service) -> _Question:
    settings = {name: text.strip() for name, text in parameters.items() if name in _SETTINGS}
    cells = {name: text for name, text in parameters.items() if name not in _SETTINGS}
    field, on_warnings = settings.get("field", "price"), settings.get("warnings", "refuse")
    require_choice("warnings", on_warnings, _ON_WARNINGS)
    if field not in _FIELDS:
        raise InputError("field", f"{shown(field)} is not a figure of a quote", suggest(field, _FIELDS))
    if "market" in settings:
        plain, market, size = service.markets.named("market", settings["market"])
        _require_own_terms(settings, market)
        entry, warnings = _read_trade(cells, market, field)
    else:
        entry, warnings = _read_trade(cells, None, field)
        plain, market = _flat_market(settings, entry.fields)
        size = 0
    [entry] = judged_by_forwards([entry], market)
    if isinstance(entry.trade, InputError):
        raise _by_parameter(entry.trade)
    request = {"market": plain, "trades": [entry.fields], "greeks": [field] if field in FIGURES else []}
    warnings = [*warnings, *entry.warnings]
    return _Question(request=request, size=size, field=field, on_warnings=on_warnings, warnings=warnings)


def _figure(question: _Question, result: gpu_asian.PriceResult, warnings: list[str]) -> float:
    [trade], field = result.results, question.field
    if trade.failure:
        failure = trade.failure
        problem, _, cure = failure.message.removeprefix(f"{failure.field}: ").partition(". ")
        raise InputError(failure.field.removeprefix("trades[0]."), problem, cure, failure.code)
    figure = getattr(trade.greeks, field, None) if field in FIGURES else getattr(trade, field)
    if field == "strike" and figure is None:
        figure = question.request["trades"][0].get("strike")
    if not isinstance(figure, float):
        cure = " ".join(["Ask for another.", *warnings])
        raise InputError("field", f"this trade has no {field}", cure, "no_figure")
    return figure


def _answer(question: _Question, service: Service) -> Response:
    result = gpu_asian.price(question.request, service.settings.backend)
    if service.readiness.card and result.backend == "cuda":
        service.readiness.vouch()
    of_parts = [warning for _, part in parts_within(result.results[0]) for warning in part.warnings]
    warnings = list(dict.fromkeys([*question.warnings, *result.warnings, *of_parts]))
    text = repr(float(_figure(question, result, warnings)))
    if question.on_warnings == "show":
        text = " ".join(["Warning:", *warnings]) if warnings else "OK"
    elif warnings and question.on_warnings == "refuse":
        problem = f"the {question.field} has a warning: {' '.join(warnings).removesuffix('.')}"
        cure = "Remove its cause, or add warnings=accept."
        raise InputError("warnings", problem, cure, "has_warnings", hints={"warnings": warnings})
    headers = stamp_headers(result) | _NOT_CACHED | {"X-GPU-Asian-Warnings": str(len(warnings))}
    return Response(text, headers=headers, media_type="text/plain")


def _outcomes(question: _Question, service: Service, documents: list[Any]) -> list[Outcome]:
    """In a thread."""
    try:
        return [_answer(question, service)]
    except InputError as error:
        return [error]


async def _queued(request: Request, service: Service) -> Response:
    parameters = _parameters(request, service)
    if reason := service.readiness.reason():
        raise BackendError(reason)
    with Exchange(request, service, parameters.get("deadline")) as exchange:
        question = await asyncio.to_thread(_question, parameters, service)
        work, allowance = admit(question.request, question.size, service.settings, size_of)
        job = Job(
            document=question.request,
            answer=partial(_outcomes, question, service),
            group=None,
            work=work,
            outcome=asyncio.get_running_loop().create_future(),
            allowance=allowance,
        )
        return await exchange.answer(job)


async def quote(request: Request) -> Response:
    """One figure of one trade as plain text, for Excel's `WEBSERVICE`. A failure is never a number."""
    try:
        return await _queued(request, service_of(request))
    except (InputError, RefusalError) as error:
        is_passing = isinstance(error, RefusalError) and error.status >= 500
        if request.query_params.get("warnings") != "show" or is_passing:
            raise
        # A spreadsheet shows nothing of an answer whose status is a failure's.
        return Response(f"Failed: {error}", headers=_NOT_CACHED, media_type="text/plain")


def _described(name: str, description: str, example: str | None) -> dict[str, Any]:
    parameter = {"name": name, "in": "query", "description": description, "schema": {"type": "string"}}
    return parameter if example is None else parameter | {"example": example}


router.add_api_route(
    "/quote",
    quote,
    route_class_override=PlainRoute,
    operation_id="quote",
    response_class=PlainTextResponse,
    responses=responses(401, 408, 413, 422, 503, 504),
    openapi_extra={
        "parameters": [
            *(
                _described(name, *about)
                for name, about in (_OF_THE_TRADE | _OF_A_FLAT_MARKET | _OF_THE_ANSWER).items()
            ),
            DEADLINE,
        ]
    },
)
