"""The arguments that `mixcore.fit` and `Client.fit` share, and the request that they stand for."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from mixcore.data import Observations, Table, from_values
from mixcore.data.arrays import as_array, is_frame, is_sequence
from mixcore.data.columns import find_column, named_columns, usual_columns
from mixcore.data.intervals import Pairs, named_pairs, with_bounds
from mixcore.data.levels import Coding
from mixcore.data.spellings import number_in
from mixcore.data.unmodelled import AMOUNTS, amount, are_names
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec, Role
from mixcore.spec.request import DataSpec, FitSettings, Missing
from mixcore.spec.tables import Reading, ReadOptions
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


class FitOptions(TypedDict, total=False):
    counts: Any
    columns: str | Sequence[str] | None
    exclude: str | Sequence[str] | None
    count_column: str | None
    missing: Missing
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
    # An earlier service refuses fields that it does not know, so these go only when they are used.
    measured = {
        "intervals": _intervals(options) or None,
        "errors": _plain(_errors(options)),
        "error_columns": names_in(options, "error_columns"),
        "covariates": _covariate_names(options),
        **{str(role): _plain_amount(role, options.get(role)) for role in AMOUNTS},
    }
    return {name: value for name, value in measured.items() if value is not None} | {
        "columns": names_in(options, "columns"),
        "count_column": options.get("count_column"),
        "missing": options.get("missing", "error"),
    }


def less_excluded(
    choices: dict[str, Any], options: FitOptions, reading: Reading, coding: Coding
) -> dict[str, Any]:
    """Turn `exclude` into `columns`, since a request names only the columns to fit."""
    excluded = names_in(options, "exclude")
    if not excluded:
        return choices
    unwanted = {
        find_column(reading, name, field).name
        for field, names in ({"exclude": excluded} | named_columns(choices)).items()
        for name in names
    }
    return choices | {
        "columns": [name for name in usual_columns(reading, coding) if name not in unwanted]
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


def observations_of(values: Any, options: FitOptions, coding: Coding) -> Observations:
    """Check values in memory. From a frame, the options that name columns choose."""
    if options.get("read"):
        raise InputError("read", "read goes with a file, not with values")
    given: dict[str, Any] = {name: options.get(name) for name in ("counts", "covariates", *AMOUNTS)}
    given["errors"], intervals = _errors(options), _intervals(options)
    columns, excluded = names_in(options, "columns"), names_in(options, "exclude") or []
    roles = named_columns(given | {"covariates": _covariate_names(options)})
    # A frame's columns may be named by numbers.
    if (counts := options.get("count_column")) is not None:
        roles["data.count_column"] = [counts]
    if doubts := names_in(options, "error_columns"):
        roles["data.error_columns"] = doubts
    if columns is not None or excluded or roles:
        columns = columns and with_bounds(columns, named_pairs(intervals))
        _check_names(values, {"exclude": excluded, "data.columns": columns} | roles)
        if counts is not None:
            if given["counts"] is not None:
                raise InputError("data.counts", "give counts or count_column, not both")
            given["counts"] = values[counts]
        if doubts:
            given["errors"] = np.column_stack([values[name] for name in doubts])
        for option in ("covariates", *AMOUNTS):
            if names := roles.get(f"data.{option}"):
                given[option] = values[names if option == "covariates" else names[0]]
        taken = {*excluded, *(name for names in roles.values() for name in names)}
        others = [name for name in values.columns if name not in taken]
        values = values[others if columns is None else columns]
    missing = options.get("missing", "error")
    return from_values(values, missing=missing, intervals=intervals, coding=coding, **given)


def _check_names(frame: Any, named: Mapping[str, list[str] | None]) -> None:
    """`named` has the columns that each field names."""
    if not is_frame(frame):
        field = next((field for field, names in named.items() if names), "data.columns")
        raise InputError(field, "columns can be chosen only from a file or a frame")
    known = list(frame.columns)
    for field, names in named.items():
        for name in names or []:
            if name not in known:
                raise InputError(field, f"there is no column {name!r} among {known}")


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
