"""Comparing two OpenAPI documents: a later one must take all that was taken, and send all that
was sent."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

_FLOORS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_CEILINGS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


@dataclass
class Field:
    required: bool = False
    forms: dict = field(default_factory=lambda: defaultdict(list))
    """Its schemas, by JSON type."""


def _add(fields, document, path, schema, required=False, within=()):
    """Flatten a schema into `fields`, by path. One that holds itself is followed twice."""
    if "$ref" in schema:
        if within.count(schema["$ref"]) == 2:
            return
        within += (schema["$ref"],)
        schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    if branches := schema.get("anyOf") or schema.get("oneOf"):
        for branch in branches:
            _add(fields, document, path, branch, required, within)
        return
    fields[path].required = required
    fields[path].forms[schema.get("type", "any")].append(schema)
    if "items" in schema:
        _add(fields, document, f"{path}[]", schema["items"], False, within)
    if isinstance(schema.get("additionalProperties"), dict):
        _add(fields, document, f"{path}.*", schema["additionalProperties"], False, within)
    properties = schema.get("properties", {})
    # Each method has settings of its own, so its name is part of their paths.
    for owner in [f"{path}({name})" for name in _choices(properties.get("name", {}))] or [path]:
        fields[owner].forms.setdefault("object", [schema])
        for name, part in properties.items():
            needed = name in schema.get("required", [])
            _add(fields, document, f"{owner}.{name}", part, needed, within)


def _choices(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum", [])


def _fields(document):
    """The fields of all requests, and of all replies."""
    taken, sent = defaultdict(Field), defaultdict(Field)
    for address, operations in document["paths"].items():
        for verb, operation in operations.items():
            route = f"{verb.upper()} {address}"
            taken[route] = Field()
            for each in operation.get("parameters", []):
                path = f"{route}.{each['in']}:{each['name']}"
                _add(taken, document, path, each["schema"], each.get("required", False))
            body = operation.get("requestBody", {})
            for media, content in body.get("content", {}).items():
                path = f"{route}.{media}"
                _add(taken, document, path, content["schema"], body.get("required", False))
            for status, reply in operation["responses"].items():
                sent[f"{route} {status}"] = Field()
                for media, content in reply.get("content", {}).items():
                    _add(sent, document, f"{route} {status} {media}", content.get("schema", {}))
    return dict(taken), dict(sent)


def _takes_as_much(before, now):
    return (
        all(now.get(name, -math.inf) <= before.get(name, -math.inf) for name in _FLOORS)
        and all(now.get(name, math.inf) >= before.get(name, math.inf) for name in _CEILINGS)
        and (not _choices(now) or set() < set(_choices(before)) <= set(_choices(now)))
    )


def _request_breaks(released, current):
    for path, now in current.items():
        before = released.get(path, Field())
        if now.required and not before.required and path.rpartition(".")[0] in released:
            yield f"{path} is now required"
        for kind, schemas in before.forms.items():
            forms = now.forms.get(kind, []) + now.forms.get("any", [])
            if not all(any(_takes_as_much(old, new) for new in forms) for old in schemas):
                yield f"{path} no longer takes every {kind} that it took"


def _reply_breaks(released, current):
    for path in released.keys() & current.keys():
        before, now = released[path], current[path]
        if before.required and not now.required:
            yield f"{path} may now be absent"
        if "any" not in before.forms and now.forms.keys() != before.forms.keys():
            yield f"{path} was {' or '.join(before.forms)}, and is {' or '.join(now.forms)}"


def breaking_changes(released, current):
    (took, sent), (takes, sends) = _fields(released), _fields(current)
    gone = (took.keys() - takes.keys()) | (sent.keys() - sends.keys())
    breaks = [*_request_breaks(took, takes), *_reply_breaks(sent, sends)]
    return sorted([f"{path} has gone" for path in gone] + breaks)
