"""Errors as problem details (RFC 9457)."""

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from gpu_asian import BackendError, InputError

_MEDIA_TYPE = "application/problem+json"
_MOST_FAULTS = 100


class Fault(BaseModel):
    """One thing that is wrong with a request."""

    code: str
    field: str
    problem: str
    cure: str


class Problem(BaseModel):
    """Why a request was refused."""

    title: str
    status: int
    detail: str
    errors: list[Fault] = []


_CONTENT = {_MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
RESPONSES: dict[int | str, dict[str, Any]] = {
    422: {
        "description": "The request is malformed, or a grid has a row that cannot be priced.",
        "content": _CONTENT,
    },
    503: {"description": "The backend is unavailable.", "content": _CONTENT},
}


def _respond(request: Request, error: Exception) -> Response:
    status, detail, faults, headers = 503, str(error), [], None
    if isinstance(error, InputError):
        status, detail = 422, error.message
        faults = [
            Fault(code=each.code, field=each.field, problem=each.problem, cure=each.cure)
            for each in (error, *error.others[: _MOST_FAULTS - 1])
        ]
    elif isinstance(error, HTTPException):
        status, detail, headers = error.status_code, error.detail, error.headers
    problem = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=faults)
    return Response(problem.model_dump_json(), status, headers, _MEDIA_TYPE)


def install(app: FastAPI) -> None:
    """Gives every refusal the same shape."""
    for kind in (InputError, BackendError, HTTPException):
        app.add_exception_handler(kind, _respond)
