"""Makes validation stop once it has found more faults than a refusal shows.

Left to itself pydantic collects every fault, which takes 700 times the size of `[{},{},...]`, in one call that no other
thread can interrupt. So each item of a list or a map, and each section, passes through a function of ours.
"""

from collections.abc import Container
from dataclasses import dataclass
from itertools import count
from typing import Any

from pydantic import ValidationError, ValidationInfo, ValidatorFunctionWrapHandler
from pydantic_core import PydanticOmit, core_schema

MAX_PROBLEMS = 20


@dataclass(slots=True)
class ErrorLimit:
    """The context of a validation, which counts the faults found so far."""

    faults: int = 0


def count_faults_in(schema: Any) -> None:
    """Makes the core schema of one field count its faults. The sections in it have done the same for theirs."""
    kind = schema["type"]
    if kind in ("model", "definition-ref") or "ref" in schema:
        return
    for key in ("schema", "items_schema", "keys_schema", "values_schema"):
        if inner := schema.get(key):
            members = inner if isinstance(inner, list) else [inner]
            for member in members:
                count_faults_in(member)
            if key != "schema":
                counted = [_counting(member) for member in members]
                schema[key] = counted if isinstance(inner, list) else counted[0]


def _counting(schema: Any) -> Any:
    if schema.get("function", {}).get("function") is _counted:
        return schema
    return core_schema.with_info_wrap_validator_function(_counted, schema)


def _counted(value: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    limit = info.context
    if not isinstance(limit, ErrorLimit):
        return validate(value)
    if (before := limit.faults) >= MAX_PROBLEMS:
        raise PydanticOmit
    try:
        return validate(value)
    except ValidationError as error:
        limit.faults = before + error.error_count()
        raise


def with_few_unknown_keys(data: dict[Any, Any], known: Container[str]) -> dict[Any, Any]:
    """The map with only the first of its unknown keys. Each is a fault, and those are enough."""
    unknown = count()
    return {key: value for key, value in data.items() if key in known or next(unknown) < MAX_PROBLEMS}
