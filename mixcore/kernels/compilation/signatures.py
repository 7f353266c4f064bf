"""A compiled function's types, read from its annotations, so that it can be compiled uncalled."""

from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin, get_type_hints

from numba import from_dtype, types

_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64, type(None): types.none}


def type_of(hint: Any) -> Any:
    """Return an annotation's numba type.

    Arrays are contiguous, and vectors unless annotated. What may be None is taken to be None.
    """
    if hint in _SCALARS:
        return _SCALARS[hint]
    if type(None) in get_args(hint):
        return types.none
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([type_of(part) for part in get_args(hint)])
    if hasattr(hint, "_fields"):
        fields = get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types([type_of(field) for field in fields], hint)
    array, axes = get_args(hint) if get_origin(hint) is Annotated else (hint, 1)
    dtype = get_args(array)[-1]
    return types.Array(from_dtype((get_args(dtype) or [dtype])[0]), axes, "C")


def signature_of(function: Callable[..., Any]) -> Any:
    hints = get_type_hints(function, include_extras=True)
    return type_of(hints.pop("return"))(*map(type_of, hints.values()))
