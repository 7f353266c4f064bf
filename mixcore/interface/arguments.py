"""The arguments that `mixcore.fit` and `Client.fit` share, and the request that they stand for."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypedDict, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from mixcore.data import Observations, Table, from_values
from mixcore.data.arrays import as_array, is_frame, is_sequence, own_names
from mixcore.data.checks import too_wide
from mixcore.data.columns import named_columns
from mixcore.data.frames import table_of_frame
from mixcore.data.intervals import Pairs, named_pairs, with_bounds
from mixcore.data.levels import Coding
from mixcore.data.spellings import listed, number_in
from mixcore.data.unmodelled import AMOUNTS, amount, are_names
from mixcore.spec.errors import InputError
from mixcore.spec.model import MAX_TABLE_COLUMNS, ModelSpec, Role
from mixcore.spec.request import DataSpec, FitSettings, Missing
from mixcore.spec.tables import ReadOptions
from mixcore.spec.validation import input_error

Model = TypeVar("Model", bound=BaseModel)

# What people try first, from scikit-learn, mclust and the command's flags.
_OTHER_NAMES = {
    **dict.fromkeys(("n_components", "n_clusters", "k", "G"), "components"),
    "covariance_type": "covariance",
    "random_state": "seed",
    "sample_weight": "counts",
    **{name: f'read={{"{name}": ...}}' for name in ReadOptions.model_fields},
}
_FROM_COLUMNS = {"data.count_column": "counts", "data.error_columns": "errors"}


class FitOptions(TypedDict, total=False):
    counts: Any
    columns: str | Sequence[str] | None
    exclude: str | Sequence[str] | None
    count_column: str | None
    missing: Missing | None
    intervals: bool | Mapping[str, Sequence[str]]
    errors: Any
    error_columns: str | Sequence[str] | None
    covariates: Any
    trials: Any
    exposure: Any
    read: Mapping[str, Any] | None

    family: str | None
    families: Mapping[str, str] | None
    components: int | Sequence[int] | str | None
    components_prior: Mapping[str, Any] | None
    prior: Mapping[str, Any] | None
    weights: Mapping[str, Any] | None
    covariance: str | None
    factors: int | None
    loadings: str | None
    transforms: Mapping[str, float] | None
    minimum: float | None
    period: float | None
    levels: Mapping[str, Sequence[str]] | None
    noise: bool | None
    noise_range: Mapping[str, Any] | None
    resolution: float | Sequence[float] | None
    limits: Mapping[str, Any] | None
    points: Sequence[Any] | None
    column_points: Mapping[str, Sequence[float]] | None
    repeats: str | None
    model: Mapping[str, Any] | ModelSpec | None

    method: str | Mapping[str, Any] | None
    estimators: Sequence[str] | None
    shards: int | None
    seed: int | None


def validated(model: type[Model], fields: Any, whole: str) -> Model:
    try:
        return model.model_validate(_plain(fields))
    except ValidationError as error:
        raise input_error(error, whole) from None


def _plain(value: Any) -> Any:
    """A value in JSON's types, so that numpy's numbers, tuples and ranges are accepted."""
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_none=True)
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple | range):
        return [_plain(entry) for entry in value]
    return value.tolist() if hasattr(value, "tolist") else value


def settings_of(options: FitOptions) -> FitSettings:
    for name in options.keys() - FitOptions.__annotations__.keys():
        known = ", ".join(FitOptions.__annotations__)
        cure = f"use {_OTHER_NAMES[name]}" if name in _OTHER_NAMES else f"it takes {known}"
        raise TypeError(f"a fit has no argument {name!r}; {cure}")
    given = _plain(
        {
            name: value
            for name, value in options.items()
            if name not in ("counts", "errors", "covariates", *AMOUNTS)
        }
    )
    fields = {name: given[name] for name in FitSettings.model_fields if name in given}
    for name in ModelSpec.model_fields.keys() & given.keys():
        model = fields.setdefault("model", {})
        if not isinstance(model, dict) or name in model:
            raise InputError(f"model.{name}", f"give {name} by itself or in model, not both")
        model[name] = given[name]
    if isinstance(fields.get("method"), str):
        fields["method"] = {"name": fields["method"]}
    return validated(FitSettings, fields, "settings")


def is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike | bytes)


def read_options(options: FitOptions) -> ReadOptions:
    return validated(ReadOptions, options.get("read") or {}, "read")


def table_of(file: Any, options: FitOptions) -> Table:
    # Imported here because it loads polars, which most callers never need.
    from mixcore.interface.files.tables import read_file

    return read_file(file, read_options(options))


def table_choices(options: FitOptions) -> dict[str, Any]:
    """The arguments of `Table.observations`, which are also those of a request's `data`."""
    if options.get("counts") is not None:
        raise InputError("data.counts", "counts goes with values; with a file, use count_column")
    if options.get("covariates") is not None and not _covariate_names(options):
        raise InputError("data.covariates", "with a file or a data set, name their columns")
    choices = _named_choices(options) | {
        "errors": _plain(_errors(options)),
        **{str(role): _plain_amount(role, options.get(role)) for role in AMOUNTS},
    }
    # An earlier service refuses fields that it does not know, so these go only when they are used.
    return {name: value for name, value in choices.items() if value is not None}


def _named_choices(options: FitOptions) -> dict[str, Any]:
    return {
        "columns": names_in(options, "columns"),
        "exclude": names_in(options, "exclude") or None,
        "count_column": options.get("count_column"),
        "intervals": _intervals(options) or None,
        "error_columns": names_in(options, "error_columns"),
        "covariates": _covariate_names(options),
    }


def names_in(
    options: FitOptions, option: Literal["columns", "exclude", "error_columns"]
) -> list[str] | None:
    if options.get("exclude") is not None and options.get("columns") is not None:
        raise InputError("exclude", "name the columns to fit or those to leave out, not both")
    names = options.get(option)
    return None if names is None else [names] if isinstance(names, str) else list(names)


def _covariate_names(options: FitOptions) -> list[str] | None:
    given: Any = options.get("covariates")
    given = given.tolist() if type(given).__name__ == "Index" else given
    return None if not are_names(given) else [given] if isinstance(given, str) else list(given)


def _plain_amount(role: Role, given: Any) -> Any:
    """Trials or an exposure in JSON's types."""
    if given is None or isinstance(given, str):
        return given
    several = is_sequence(given)
    numbers = as_array(given, f"data.{role}") if several else amount(role, given, 1).values
    if np.isinf(numbers).any() or not (several or np.isfinite(numbers[0])):
        raise InputError(f"data.{role}", "expected finite numbers")
    return (
        np.where(np.isnan(numbers), np.array(None), numbers).tolist() if several else numbers.item()
    )


def _intervals(options: FitOptions) -> bool | Pairs:
    given = options.get("intervals")
    if isinstance(given, bool | np.bool_ | None):
        return bool(given)
    try:
        return DataSpec(dataset="", intervals=_plain(given)).intervals
    except ValidationError:
        raise InputError(
            "data.intervals",
            'expected True or False, where the data are the bounds; or {"NAME": [LOWER, UPPER]} '
            "with the names of two columns",
        ) from None


def _errors(options: FitOptions) -> Any:
    if options.get("errors") is not None and options.get("error_columns") is not None:
        raise InputError("data.errors", "give errors or error_columns, not both")
    return options.get("errors")


class Source(NamedTuple):
    """The data of a fit in this process."""

    observe: Callable[[Missing], Observations]
    table: Table | None = None
    """For a file, or a frame whose columns have names."""


def source_of(data: Any, options: FitOptions, coding: Coding) -> Source:
    if is_file(data):
        choices, table = table_choices(options), table_of(data, options)
    elif options.get("read"):
        raise InputError("read", "read goes with a file, not with values")
    else:
        choices = {name: options.get(name) for name in ("counts", "covariates", *AMOUNTS)}
        choices |= {name: own for name, own in _named_choices(options).items() if own is not None}
        choices["errors"] = _errors(options)
        if choices["counts"] is not None and "count_column" in choices:
            raise InputError("data.counts", "give counts or count_column, not both")
        check_names(data, choices)
        if not (is_frame(data) and own_names(data) and data.shape[0]):
            return _unnamed_source(data, choices, coding)
        table = table_of_frame(data, list(data.columns))
    return Source(lambda how: table.observations(**choices, missing=how, coding=coding), table)


def _unnamed_source(values: Any, choices: dict[str, Any], coding: Coding) -> Source:
    """An array, or a frame whose columns are not all named by text, which counts as one."""
    given = {name: choices[name] for name in ("counts", "errors", "covariates", *AMOUNTS)}
    intervals, roles = choices.get("intervals", False), named_columns(choices)
    for field, names in roles.items():
        option = _FROM_COLUMNS.get(field, field.removeprefix("data."))
        given[option] = values[names if option in ("errors", "covariates") else names[0]]
    if "columns" in choices:
        values = values[with_bounds(choices["columns"], named_pairs(intervals))]
        coding = coding.keeping_columns()
    elif taken := {
        name for names in (choices.get("exclude", []), *roles.values()) for name in names
    }:
        values = values[[name for name in values.columns if name not in taken]]
    # A generator could be read only once.
    values = list(values) if isinstance(values, Iterator) else values
    return Source(
        lambda how: from_values(values, missing=how, intervals=intervals, coding=coding, **given)
    )


def check_names(frame: Any, choices: Mapping[str, Any]) -> None:
    """Refuse the names that a frame does not have exactly, and any at all for other values.

    A frame that is far too wide is refused too, unless `columns` chooses among its own.
    """
    pairs = named_pairs(choices.get("intervals", False))
    columns = choices.get("columns") and with_bounds(choices["columns"], pairs)
    named = {"exclude": choices.get("exclude"), "data.columns": columns} | named_columns(choices)
    if not is_frame(frame):
        for field in (field for field, names in named.items() if names is not None):
            raise InputError(field, "columns can be chosen only from a file or a frame")
        return
    known = list(frame.columns)
    width = len(known) - len(choices.get("exclude") or ())
    # Reading so many would take seconds, and leaving out ids and text would not halve them.
    if not columns and width > 2 * MAX_TABLE_COLUMNS:
        raise too_wide(width, "data.values")
    present = set(known)
    for field, names in named.items():
        if unknown := [name for name in names or [] if name not in present]:
            raise InputError(field, f"there is no column {listed(unknown)} among [{listed(known)}]")


def parse_amount(text: str | None) -> float | str | None:
    """Trials or an exposure as a person types them: a number, or else a column's name."""
    number = number_in(text.strip()) if text else None
    return text if number is None else float(number)


def parse_components(text: str) -> int | list[int] | str:
    """The number of components as a person types it: 3, 2-4, "2, 3, 6" or infinite."""
    text = text.strip().lower()
    if text == "infinite":
        return text
    if span := re.fullmatch(r"([0-9]{1,3}) *- *([0-9]{1,3})", text):
        return list(range(int(span[1]), int(span[2]) + 1))
    if not re.fullmatch(r"[0-9]{1,9}( *, *[0-9]{1,9})*", text):
        raise InputError(
            "model.components",
            "expected a number, a list like 2,3,4, a range like 2-4, or infinite",
        )
    return [int(part) for part in text.split(",")] if "," in text else int(text)
