"""Turning pydantic's errors into one that names the field, and ignoring unknown fields."""

from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from mixcore.spec.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
Location = Sequence[int | str]

_MESSAGES = {
    "extra_forbidden": "there is no such field; check its spelling, or remove it",
    "missing": "this field is required",
    "string_pattern_mismatch": "it may not hold a NUL character",
}
_NOT_ROW_WEIGHTS = (
    'these are the weights of the components, given as {"fixed": [0.3, 0.7]} or '
    '{"concentration": 1}; to weigh the rows, use counts, or count_column with a table'
)
_PREFIX = "Input should be "


def _is_branch(error: ErrorDetails, index: int) -> bool:
    """Pydantic puts the name of each branch of a union among the names of fields."""
    location = error["loc"]
    part = location[index]
    if isinstance(part, int) or (error["type"] == "extra_forbidden" and index == len(location) - 1):
        return False
    if index == 1 and location[0] in ("method", "labels"):
        return location[0] == "method"
    return part in ("float", "int", "str") or not (part.isidentifier() and part.islower())


def _path(error: ErrorDetails) -> Location:
    return [part for index, part in enumerate(error["loc"]) if not _is_branch(error, index)]


def _reach(error: ErrorDetails) -> tuple[bool, list[int], int, bool]:
    """The branch that got furthest into the input is the one that was meant."""
    path = _path(error)
    wrong_kind = error["type"].endswith("_type") or error["type"] == "literal_error"
    positions = [part for part in path if isinstance(part, int)]
    return error["type"] == "too_long", positions, len(path), not wrong_kind


def _rivals(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """The first error, and the first of each other branch of the union that it is in."""
    first = errors[0]["loc"]
    branches = [index for index in range(len(first)) if _is_branch(errors[0], index)]
    if not branches:
        return errors[:1]
    fork = branches[-1]
    found: dict[int | str, ErrorDetails] = {}
    for error in errors:
        if len(error["loc"]) > fork and error["loc"][:fork] == first[:fork]:
            found.setdefault(error["loc"][fork], error)
    return list(found.values())


def input_error(error: ValidationError, whole: str = "body") -> InputError:
    """`whole` names the input itself, for an error that is in no field."""
    errors = error.errors(include_url=False, include_context=False, include_input=False)
    rivals = _rivals(errors)
    best = max(rivals, key=_reach)
    messages = list(dict.fromkeys(e["msg"] for e in rivals if _reach(e) == _reach(best)))
    if all(message.startswith(_PREFIX) for message in messages):
        message = "expected " + " or ".join(message.removeprefix(_PREFIX) for message in messages)
    else:
        message = _MESSAGES.get(best["type"], best["msg"].removeprefix("Value error, "))
    if _path(best) == ["model", "weights"] and best["type"] == "model_type":
        message = _NOT_ROW_WEIGHTS
    parts = (f"[{part}]" if isinstance(part, int) else f".{part[:80]}" for part in _path(best))
    return InputError("".join(parts).removeprefix(".") or whole, message[0].lower() + message[1:])


def parse_known(model: type[Model], content: Any) -> Model:
    """Read what a newer release may have written, leaving out the fields that this one lacks."""
    try:
        return model.model_validate(content)
    except ValidationError as error:
        for fault in error.errors():
            if fault["type"] == "extra_forbidden":
                *steps, name = fault["loc"]
                holder = content
                for step in steps:
                    # Some steps name a union's branch rather than a field.
                    holder = holder[step] if isinstance(step, int) else holder.get(step, holder)
                holder.pop(name, None)
    return model.model_validate(content)
