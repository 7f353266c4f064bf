"""Comparing two releases' JSON replies. A later one may add fields, and do nothing else."""

import hashlib
import math

import numpy as np

_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string", type(None): "null"}
# Its keys belong to the method, and are promised to nobody.
_OPAQUE = ".covers"
_LONG_ARRAY = 40
_QUANTILES = ("value", "lower", "upper")
# The standard error of the difference of two 2.5% quantiles of 2,000 normal draws, over the width
# of their 95% interval.
_QUANTILE_ERROR = math.sqrt(2 / 2000) * 2.67 / 3.92
ROUNDING = 1e-8
"""A tolerance for what is computed, since another type of CPU rounds differently."""


def _typed_paths(value, path):
    if isinstance(value, dict):
        yield path, "object"
        for name, part in {} if path.endswith(_OPAQUE) else value.items():
            # A key that starts with a digit is data, such as a number of clusters.
            yield from _typed_paths(part, f"{path}.{'*' if name[:1].isdigit() else name}")
    elif isinstance(value, list):
        yield path, "array"
        for part in value:
            yield from _typed_paths(part, f"{path}[]")
    else:
        yield path, _TYPES[type(value)]


def shapes_of(named_replies):
    """The types found at each path. Replies with one name are pooled."""
    found = {}
    for name, reply in named_replies:
        for path, kind in _typed_paths(reply, name):
            found.setdefault(path, set()).add(kind)
    return {path: sorted(kinds) for path, kinds in found.items()}


def changed_shapes(released, current):
    """The fields that have gone or changed type. One that was always null may gain a value."""
    for path, before in released.items():
        if path not in current:
            # Lists of warnings and notes are as often empty as not.
            if not (path.endswith("[]") and before == ["string"]):
                yield f"{path} has gone"
        elif before != ["null"]:
            allowed = {*before, "integer"} if "number" in before else set(before)
            if not set(current[path]) <= allowed or current[path] == ["null"]:
                yield f"{path} was {' or '.join(before)}, and is {' or '.join(current[path])}"


def abridged(value):
    """The reply with a digest in place of each long array of floats, to keep fixtures small."""
    if isinstance(value, dict):
        return {name: abridged(part) for name, part in value.items()}
    if not isinstance(value, list):
        return value
    if {kind for _, kind in _typed_paths(value, "")} == {"array", "number"}:
        array = np.array(value, dtype="<f8")
        if array.size > _LONG_ARRAY:
            return f"{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()[:16]}"
    return [abridged(part) for part in value]


def _sketch(array):
    finite = np.isfinite(array)
    # On this scale a huge entry hides no change in the others.
    tamed = np.arcsinh(np.where(finite, array, 0)).ravel()
    # Each place has weights of its own, so entries cannot trade places unseen.
    weights = 1 + np.outer(np.sqrt([2, 3]), np.arange(array.size)) % 1
    return {
        "shape": list(array.shape),
        "sum of places not finite": int((np.flatnonzero(~finite) + 1).sum()),
        "sums": (weights @ tamed).tolist(),
    }


def sketched(value):
    """The value as JSON, with weighted sums, which rounding hardly moves, for each long array."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: sketched(part) for name, part in value.items()}
    if isinstance(value, list):
        array = np.array(value, dtype=object)
        kinds = set(map(type, array.flat)) - {type(None)}
        if array.size >= _LONG_ARRAY and kinds == {float}:
            return _sketch(array.astype(float))
        return [sketched(part) for part in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _changed_imputations(released, current, path):
    """Their quantiles come from random draws, which a later release may make in another order.

    It may also list missing levels, which have a `probability`.
    """
    if chances := current.get("probability"):
        kept = [place for place, chance in enumerate(chances) if chance is None]
        current = {name: [part[place] for place in kept] for name, part in current.items()}
    rest = {name: part for name, part in released.items() if name not in _QUANTILES}
    yield from changed_values(rest, current, path)
    sketch = isinstance(released["value"], dict)
    before, after = (
        np.array([table[name]["sums"] if sketch else table[name] for name in _QUANTILES])
        for table in (released, current)
    )
    error = _QUANTILE_ERROR * (before[2] - before[1])
    error = error / math.sqrt(released["value"]["shape"][0] if sketch else 1)
    if before.shape != after.shape or (np.abs(after - before) > 5 * error + ROUNDING).any():
        yield f"{path} was {before.tolist()}, and is {after.tolist()}"


def _changed_histogram(released, current, path, tolerance):
    """One with imputed bars. Random draws place those, and can move its edges a little."""
    totals = []
    for own in (released, current):
        middles = np.convolve(own["edges"], [0.5, 0.5], "valid")
        totals.append([sum(own["shares"]), sum(own["imputed"]), middles @ own["shares"]])
    allowed = ROUNDING, ROUNDING, np.diff(released["edges"]).mean() / 10
    if (np.abs(np.subtract(*totals)) > allowed).any():
        yield f"{path} had totals and a mean of {totals[0]}, and has {totals[1]}"
    rest = {name: released[name] for name in released.keys() - {"edges", "shares", "imputed"}}
    yield from changed_values(rest, current, path, tolerance)


def changed_values(released, current, path="", tolerance=0):
    """Where a reply no longer holds what it held."""
    if "imputations" in path and isinstance(released, dict) and "value" in released:
        yield from _changed_imputations(released, current, path)
    elif isinstance(released, dict) and isinstance(released.get("imputed"), list):
        yield from _changed_histogram(released, current, path, tolerance)
    elif isinstance(released, dict) and isinstance(current, dict):
        for name, part in released.items():
            if name in current:
                yield from changed_values(part, current[name], f"{path}.{name}", tolerance)
            else:
                yield f"{path}.{name} has gone"
    elif isinstance(released, list) and isinstance(current, list) and len(released) == len(current):
        for index, pair in enumerate(zip(released, current, strict=True)):
            yield from changed_values(*pair, f"{path}[{index}]", tolerance)
    elif type(released) is type(current) is float:
        if not math.isclose(released, current, rel_tol=tolerance, abs_tol=tolerance):
            yield f"{path} was {released}, and is {current}"
    elif type(released) is not type(current) or released != current:
        yield f"{path} was {released!r}, and is {current!r}"
