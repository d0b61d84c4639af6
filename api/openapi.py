"""Describes in OpenAPI what the routes parse for themselves, and the keys."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from .gateway import KEY_HEADER, needs_key
from .problems import Problem

_REFERENCE = "#/components/schemas/{model}"
DEADLINE = {
    "name": "deadline",
    "in": "query",
    "description": "Stop after this many seconds, if that is sooner than the service's own deadline.",
    "schema": {"type": "number", "exclusiveMinimum": 0},
}
_NAMED_MARKET = "In place of the body's: the name of a market file that the service was started with."
_KEYS = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "header": {"type": "apiKey", "in": "header", "name": KEY_HEADER},
}
_described: dict[type[BaseModel], None] = {Problem: None}


def operation(
    request: type[BaseModel], examples: dict[str, dict[str, Any]], choices: dict[str, list[str]]
) -> dict[str, Any]:
    """A queued route's `openapi_extra`. `choices` has the values of each query parameter of its own."""
    _described[request] = None
    content = {"schema": {"$ref": _REFERENCE.format(model=request.__name__)}, "examples": examples}
    own = [
        {"name": name, "in": "query", "schema": {"type": "string", "enum": values}}
        for name, values in choices.items()
    ]
    own += [
        {"name": name, "in": "query", "description": _NAMED_MARKET, "schema": {"type": "string"}}
        for name in ("market", "previous_market")
        if name in request.model_fields
    ]
    return {
        "parameters": [*own, DEADLINE],
        "requestBody": {"required": True, "content": {"application/json": content}},
    }


def complete(app: FastAPI, *, keys: bool) -> None:
    """Adds the schemas that `operation` and the refusals refer to, and says which routes need a key."""
    document = app.openapi()
    _, found = models_json_schema([(model, "validation") for model in _described], ref_template=_REFERENCE)
    document["components"]["schemas"].update(found["$defs"])
    if keys:
        document["components"]["securitySchemes"] = _KEYS
        for path in filter(needs_key, document["paths"]):
            for described in document["paths"][path].values():
                described["security"] = [{name: []} for name in _KEYS]
