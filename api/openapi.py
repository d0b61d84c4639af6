"""Describes in OpenAPI the bodies that the routes parse for themselves."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from gpu_asian import DistributionRequest, GridRequest, PriceRequest

from .problems import Problem

_REFERENCE = "#/components/schemas/{model}"


def request_body(model: type[BaseModel], examples: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    content = {"schema": {"$ref": _REFERENCE.format(model=model.__name__)}, "examples": examples}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def add_request_schemas(app: FastAPI) -> None:
    """Adds the schemas that `request_body` and the error responses refer to."""
    _, found = models_json_schema(
        [(model, "validation") for model in (PriceRequest, GridRequest, DistributionRequest, Problem)],
        ref_template=_REFERENCE,
    )
    app.openapi()["components"]["schemas"].update(found["$defs"])
