"""Checks a document against a model, and words each fault with its place and its likely mend."""

import re
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from corenet.errors import Problem, ProfileError
from corenet.profile.document import Document, Path
from corenet.profile.error_limit import MAX_PROBLEMS, ErrorLimit
from corenet.profile.fields import Inconsistent
from corenet.runtime.text import printable, quoted, suggestion

Model = TypeVar("Model", bound=BaseModel)

_MESSAGES = {
    "missing": "is missing; add it",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "int_parsing": "must be a whole number, in decimal digits",
    "int_type": "must be a whole number",
    "int_from_float": "must be a whole number",
    "float_parsing": "must be a number",
    "model_attributes_type": "must be a map; write key: value, with a space after the colon",
    "string_type": "must be text",
    "tuple_type": "must be a list; write [first, second], or one item a line after a hyphen",
    "list_type": "must be a list; write [first, second], or one item a line after a hyphen",
    "dict_type": "must be a map; write key: value, with a space after the colon",
    "model_type": "must be a map; write key: value, with a space after the colon",
}


def validate(model: type[Model], document: Document) -> Model:
    limit = ErrorLimit()
    try:
        valid = model.model_validate(document.data, context=limit)
        # A validator may have forgiven faults, and then the items that were skipped are wanted after all.
        return valid if limit.faults < MAX_PROBLEMS else model.model_validate(document.data)
    except ValidationError as error:
        details = error.errors(include_url=False)
        # A list whose items were all refused also counts as too short, which says nothing new.
        parents = {detail["loc"][:size] for detail in details for size in range(len(detail["loc"]))}
        details = [detail for detail in details if detail["type"] != "too_short" or detail["loc"] not in parents]
        raise ProfileError(_problem(model, document, detail) for detail in details[:MAX_PROBLEMS]) from None


def _problem(model: type[BaseModel], document: Document, detail: ErrorDetails) -> Problem:
    path, section = _without_tags(model, detail["loc"])
    context, kind = detail.get("ctx", {}), detail["type"]
    if isinstance(cause := context.get("error"), ValueError):
        message = str(cause)
        path += cause.path if isinstance(cause, Inconsistent) else ()
    elif kind == "extra_forbidden":
        key = str(path[-1])
        mend = "put a space after the colon" if ":" in key else suggestion(key, section.model_fields)
        message = f"is not a known key; {mend}"
    elif kind in ("union_tag_invalid", "union_tag_not_found"):
        path += ("type",)
        tag, tags = context.get("tag", ""), re.findall("'(.*?)'", context.get("expected_tags", ""))
        message = f"cannot be {quoted(tag, 24)}; {suggestion(tag, tags)}" if tags else _MESSAGES["missing"]
    elif kind == "literal_error":
        given, choices = detail["input"], re.findall("'(.*?)'", context["expected"])
        word = given if isinstance(given, str) else ""
        message = f"cannot be {quoted(given, 24) if isinstance(given, str) else 'that'}; {suggestion(word, choices)}"
    elif path == ("version",) and kind == "less_than_equal":
        message = "is a newer format than this corenet reads; upgrade corenet"
    else:
        message = _MESSAGES.get(kind) or re.sub(r"^\w+ should", "must", detail["msg"]).replace(" after validation", "")
    return document.problem(path, printable(message))


def _without_tags(model: type[BaseModel], location: Path) -> tuple[Path, type[BaseModel]]:
    """The path as the user wrote it, and the model that holds its last key."""
    path: Path = ()
    choices = [model]
    for part in location:
        if len(choices) > 1:  # pydantic names the chosen member of a union by its `type`
            choices = [choice for choice in choices if part in get_args(choice.model_fields["type"].annotation)]
        elif part != "[key]":
            path, model = (*path, part), choices[0] if choices else model
            if part in model.model_fields:
                choices = _models_in(model.model_fields[str(part)].annotation)
    return path, model


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in get_args(annotation) for model in _models_in(argument)]
