"""Makes a call of the library into a route that is limited, queued, stopped in time and described."""

import asyncio
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel

from gpu_asian import BackendError, InputError
from gpu_asian.base.validation import shown
from gpu_asian.errors import suggest
from gpu_asian.pricing.results import Stamped

from ..openapi import operation
from ..problems import responses
from ..queueing.limits import Sizer, admit, parse_body
from ..queueing.runs import Job, Outcome
from ..queueing.sizes import size_of
from ..service import Service, service_of
from .exchange import SMALL_BODY, Exchange

JSON = "application/json"
T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Form:
    """A way to send a result, other than as JSON. `work` is what making it adds, as in `sizes`."""

    media_type: str
    render: Callable[[Any], bytes]
    work: float = 0.0


class PlainRoute(APIRoute):
    """For an endpoint that takes the request and gives the response. It spares a quote FastAPI's binding."""

    def get_route_handler(self) -> Callable[..., Any]:
        return self.endpoint


@dataclass(frozen=True, slots=True, kw_only=True)
class QueuedRoute:
    """A POST route. The library parses the body, so that its errors read the same here as everywhere.

    Attributes:
        call: Takes the request, as a plain dict, and the backend's name. It can be stopped whenever it
            prices, or calls `pauses.pause`.
        examples: Requests that work as pasted, as OpenAPI lists them.
        sizer: Judges a request for the limits and for its lane.
        least_work: For a call that costs far more than pricing its trades. Without it, the call would start
            in a lane for quicker work, and lose up to a second there.
        forms, plots: By the value of the query parameter, `format` or `plot`, that asks for each.
        group_of, together: For requests that can be answered by one call, as in `quotes`.
    """

    path: str
    description: str
    call: Callable[[Any, str], BaseModel]
    request: type[BaseModel]
    result: type[BaseModel]
    examples: dict[str, dict[str, Any]]
    sizer: Sizer = size_of
    least_work: float = 0.0
    forms: Mapping[str, Form] = field(default_factory=dict)
    plots: Mapping[str, Form] = field(default_factory=dict)
    group_of: Callable[[Any], Hashable | None] | None = None
    together: Callable[[list[Any], str], Iterable[BaseModel | None]] | None = None

    def add_to(self, router: APIRouter) -> None:
        """Serves it under the router's prefix."""
        name = self.path.strip("/").replace("/", "_").replace("-", "_")
        other_types = {form.media_type: {"schema": {"type": "string"}} for form in self._every_form()}
        choices = {parameter: ["json", *forms] for parameter, forms in self._choices().items() if forms}
        router.add_api_route(
            self.path,
            self._endpoint,
            methods=["POST"],
            route_class_override=PlainRoute,
            name=name,
            operation_id=name,
            description=self.description,
            response_model=self.result,
            responses={200: {"content": other_types}, **responses(401, 408, 413, 422, 503, 504)},
            openapi_extra=operation(self.request, self.examples, choices),
        )

    async def _endpoint(self, request: Request) -> Response:
        service = service_of(request)
        query = request.query_params if request.scope["query_string"] else {}
        form = self._form(query, request) if self.forms else None
        if reason := service.readiness.reason():
            raise BackendError(reason)
        with Exchange(request, service, query.get("deadline")) as exchange:
            body = await exchange.body()
            size = len(body)
            document = await _by_size(size, partial(parse_body, body, service.settings))
            del body
            if service.markets.are_named_in(document, query):
                document, added = await asyncio.to_thread(service.markets.filled_in, document, query)
                size += added
            work, allowance = await _by_size(
                size, partial(admit, document, size, service.settings, self.sizer)
            )
            small = size <= SMALL_BODY
            job = Job(
                document=document,
                answer=partial(self._outcomes, service, form),
                group=self.group_of(document) if self.group_of and small and not form else None,
                work=max(work, self.least_work) + (form.work if form else 0.0),
                outcome=asyncio.get_running_loop().create_future(),
                allowance=allowance,
            )
            return await exchange.answer(job)

    def _choices(self) -> dict[str, Mapping[str, Form]]:
        return {"plot": self.plots, "format": self.forms}

    def _every_form(self) -> list[Form]:
        return [*self.forms.values(), *self.plots.values()]

    def _form(self, query: Mapping[str, str], request: Request) -> Form | None:
        """The one that the query names, or else that the Accept header puts first."""
        for parameter, forms in self._choices().items():
            if forms and parameter in query:
                name = query[parameter]
                if name != "json" and name not in forms:
                    problem = f"{shown(name)} is not a form of this answer"
                    raise InputError(parameter, problem, suggest(name, ["json", *forms]))
                return forms.get(name)
        first = request.headers.get("accept", "").partition(",")[0].partition(";")[0].strip().lower()
        return next((form for form in self._every_form() if form.media_type == first), None)

    def _results(self, documents: list[Any], backend: str) -> Iterator[BaseModel | InputError]:
        shared = self.together(documents, backend) if self.together and len(documents) > 1 else None
        for document, result in zip(documents, shared or [None] * len(documents), strict=True):
            try:
                yield self.call(document, backend) if result is None else result
            except InputError as error:
                yield error

    def _outcomes(self, service: Service, form: Form | None, documents: list[Any]) -> list[Outcome]:
        """In a thread."""
        results = list(self._results(documents, service.settings.backend))
        if service.readiness.card and any(getattr(each, "backend", "cuda") == "cuda" for each in results):
            service.readiness.vouch()
        return [each if isinstance(each, InputError) else _response(each, form) for each in results]


async def _by_size(size: int, work: Callable[[], T]) -> T:
    """Work on a large request is done off the event loop."""
    return work() if size <= SMALL_BODY else await asyncio.to_thread(work)


def stamp_headers(result: BaseModel) -> dict[str, str]:
    """For an answer that has no other place for the result's stamp."""
    stamp = Stamped.model_fields if isinstance(result, Stamped) else ()
    return {f"X-GPU-Asian-{name.title()}": str(getattr(result, name)) for name in stamp}


def _response(result: BaseModel, form: Form | None) -> Response:
    if form is None:
        return Response(result.__pydantic_serializer__.to_json(result), media_type=JSON)
    return Response(form.render(result), headers=stamp_headers(result), media_type=form.media_type)
