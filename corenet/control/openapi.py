"""The OpenAPI document, from the route table and the models."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import JsonSchemaMode, models_json_schema

from corenet.control import schemas
from corenet.control.routing import Route
from corenet.version import __version__

Json = dict[str, Any]
References = dict[tuple[Any, JsonSchemaMode], Json]


@cache
def document(routes: tuple[Route, ...]) -> Json:
    described = [route for route in routes if not route.path.startswith("/web/")]
    wanted: list[tuple[type[BaseModel], JsonSchemaMode]] = [(schemas.Problem, "serialization")]
    wanted += [(_model(route.body), "validation") for route in described if route.body]
    wanted += [(_model(r.returns), "serialization") for r in described if r.returns and "/" not in r.returns]
    references, definitions = models_json_schema(wanted, ref_template="#/components/schemas/{model}")
    paths: Json = {}
    for route in described:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, references)
    token = {"type": "http", "scheme": "bearer", "description": "Needed off loopback, or if the core was given one"}
    return {
        "openapi": "3.1.0",
        "info": {"title": "corenet", "version": __version__, "description": "Bodies may be JSON or YAML."},
        "paths": paths,
        "components": {"schemas": definitions["$defs"], "securitySchemes": {"token": token}},
        "security": [{}, {"token": []}],
    }


def _model(given: type[BaseModel] | str) -> type[BaseModel]:
    model: type[BaseModel] = getattr(schemas, given) if isinstance(given, str) else given
    return model


def _operation(route: Route, references: References) -> Json:
    success: Json = {"description": "Done"}
    if route.returns and "/" in route.returns:
        success["content"] = {route.returns: {}}
    elif route.returns:
        success["content"] = {"application/json": {"schema": references[_model(route.returns), "serialization"]}}
    problem = {"application/problem+json": {"schema": references[schemas.Problem, "serialization"]}}
    operation: Json = {
        "operationId": route.handler.__name__.lstrip("_"),
        "summary": route.handler.__doc__,
        "parameters": list(_parameters(route)),
        "responses": {str(route.status): success, "4XX": {"description": "Refused", "content": problem}},
    }
    if route.body:
        content: Json = {"application/json": {"schema": references[_model(route.body), "validation"]}}
        if route.body == "SubscriberFile":
            content["text/csv"] = {"schema": {"type": "string"}}
        operation["requestBody"] = {"required": True, "content": content}
    return operation


def _parameters(route: Route) -> Iterator[Json]:
    in_path = re.findall(r"{(\w+)}", route.path)
    for name, schema in route.parameters.model_json_schema()["properties"].items() if route.parameters else ():
        # A parameter is left out; it is never null.
        given: Json = next((choice for choice in schema.pop("anyOf", ()) if choice.get("type") != "null"), {})
        parameter = {"name": name, "in": "path" if name in in_path else "query", "required": name in in_path}
        if "description" in schema:
            parameter["description"] = schema.pop("description")
        yield parameter | {"schema": {key: value for key, value in (schema | given).items() if value is not None}}
