"""Errors as problem details (RFC 9457)."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from gpu_asian import BackendError, InputError

from .record import record_of
from .settings import variable

_MEDIA_TYPE = "application/problem+json"
_MOST_FAULTS = 100


class Fault(BaseModel):
    """One thing that is wrong with a request."""

    code: str
    field: str
    problem: str
    cure: str
    hints: dict[str, Any] = Field(default={}, description="What the cure says, as data for a program.")


class Limit(BaseModel):
    """A limit that a request is past."""

    name: str = Field(description="The environment variable that sets it.")
    value: float


class Problem(BaseModel):
    """Why a request was refused. `code`, `field`, `cure` and `hints` are those of the first of `errors`."""

    type: str = Field(description="`urn:gpu-asian:problem:` and the code.")
    title: str
    status: int
    detail: str
    instance: str = Field(description="`urn:gpu-asian:request:` and the request's id.")
    code: str
    field: str
    cure: str
    hints: dict[str, Any] = {}
    limit: Limit | None = None
    errors: list[Fault] = []


class RefusalError(Exception):
    """A request that the service turns down, as against one that the library does."""

    def __init__(
        self,
        status: int,
        code: str,
        field: str,
        problem: str,
        cure: str,
        *,
        limit: tuple[str, float] | None = None,
        headers: Mapping[str, str] | None = None,
        hints: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(f"{field}: {problem}. {cure}")
        self.status, self.headers = status, headers
        self.fault = Fault(code=code, field=field, problem=problem, cure=cure, hints=dict(hints or {}))
        self.limit = Limit(name=variable(limit[0]), value=limit[1]) if limit else None


def unavailable(reason: str) -> RefusalError:
    """The refusal to price on a backend that does not work."""
    cure = "Send the request to another copy of the service, or again once /health/ready answers 200."
    problem = reason.removeprefix("backend: ").removesuffix(".")
    return RefusalError(503, "backend_unavailable", "backend", problem, cure, headers={"Retry-After": "5"})


def _as_refusal(error: Exception) -> RefusalError:
    if isinstance(error, RefusalError):
        return error
    if isinstance(error, InputError):
        return RefusalError(422, error.code, error.field, error.problem, error.cure, hints=error.hints)
    if isinstance(error, BackendError):
        return unavailable(str(error))
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "_")
        cure = "See /docs for the routes and their methods."
        return RefusalError(error.status_code, code, "path", error.detail, cure, headers=error.headers)
    cure = "Report it, with the request and its id. The service's log has the details."
    return RefusalError(500, "internal_error", "request", "the service failed on this", cure)


async def respond(request: Request, error: Exception) -> Response:
    """Any error, in the one shape."""
    refusal, record = _as_refusal(error), record_of(request.scope)
    first, others = refusal.fault, error.others[: _MOST_FAULTS - 1] if isinstance(error, InputError) else ()
    record.code = first.code
    problem = Problem(
        type=f"urn:gpu-asian:problem:{first.code}",
        title=HTTPStatus(refusal.status).phrase,
        status=refusal.status,
        detail=error.detail if isinstance(error, HTTPException) else str(refusal),
        instance=f"urn:gpu-asian:request:{record.id}",
        code=first.code,
        field=first.field,
        cure=first.cure,
        hints=first.hints,
        limit=refusal.limit,
        errors=[first, *(Fault.model_validate(each, from_attributes=True) for each in others)],
    )
    return Response(problem.model_dump_json(), refusal.status, refusal.headers, _MEDIA_TYPE)


def install(app: FastAPI) -> None:
    """Gives every refusal the same shape. The gateway does so for any other error."""
    for kind in (RefusalError, InputError, BackendError, HTTPException):
        app.add_exception_handler(kind, respond)


_DESCRIPTIONS = {
    401: "The service has API keys, and the request has none of them.",
    404: "There is no such route.",
    408: "The body did not arrive in time.",
    413: "The body is too large.",
    422: "The request is malformed or past a limit, or a grid has a row that cannot be priced.",
    503: "The queue is full, or the backend or a market is unavailable. `Retry-After` says for how long.",
    504: "The deadline passed, and the work was stopped.",
}


def responses(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """These refusals, for a route's part of the OpenAPI document."""
    content = {_MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": _DESCRIPTIONS[status], "content": content} for status in statuses}
