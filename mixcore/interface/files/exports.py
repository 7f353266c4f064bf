"""Draws, assignments and imputations as files."""

import io
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic_core import to_json

from mixcore.spec.base import Array
from mixcore.spec.result import Assignments, Imputations

if TYPE_CHECKING:
    from xarray import DataTree

TableFormat = Literal["json", "csv", "parquet"]
DrawsFormat = Literal["json", "csv", "parquet", "netcdf"]

SUFFIXES = {"json": ".json", "csv": ".csv", "parquet": ".parquet", "netcdf": ".nc"}
MEDIA_TYPES = {
    "json": "application/json",
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "netcdf": "application/x-netcdf",
}
# Encoding holds the interpreter's lock, so a long array is encoded in pieces of about this size.
_PIECE_NUMBERS = 20_000
_AXES = ("chain", "draw", "component", "column", "other_column")


Labels = Mapping[str, Sequence[str]]
"""For each parameter that does not run over all the columns, what its entries describe."""


def _axes(name: str, entries: Labels) -> tuple[str, ...]:
    """A variable's axes. Atoms have their own, and hyperparameters have none for components."""
    own = name.removeprefix("atom_")
    if name.startswith("prior_"):
        own = next(
            (each for each in ("covariance", "squared_scale", "variance") if each in entries), ""
        )
    last = (f"{own}_entry", f"other_{own}_entry") if own in entries else _AXES[3:]
    if name.startswith("prior_"):
        return (*_AXES[:2], *last)
    return (*_AXES[:2], "atom" if name.startswith("atom_") else "component", *last)


def draws_tree(
    variables: Mapping[str, Array], columns: Sequence[str], entries: Labels
) -> "DataTree":
    """The draws in ArviZ's layout."""
    import xarray

    posterior = xarray.Dataset(
        {name: (_axes(name, entries)[: own.ndim], own) for name, own in variables.items()},
        attrs={"inference_library": "mixcore"},
    )
    named = {"column": columns} | {f"{name}_entry": own for name, own in entries.items()}
    labels = {
        axis: list(named.get(str(axis).removeprefix("other_"), range(size)))
        for axis, size in posterior.sizes.items()
    }
    return xarray.DataTree.from_dict({"posterior": posterior.assign_coords(labels)})


def draws_file(
    variables: Mapping[str, Array], columns: Sequence[str], entries: Labels, form: DrawsFormat
) -> bytes:
    if form == "json":
        return b'{"variables":%b}' % json_object(variables)
    if form == "netcdf":
        return bytes(draws_tree(variables, columns, entries).to_netcdf(engine="h5netcdf"))
    chain, draw = np.indices(next(iter(variables.values())).shape[:2])
    table = {"chain": chain.ravel(), "draw": draw.ravel()}
    for name, values in variables.items():
        for place in np.ndindex(values.shape[2:]):
            suffix = "".join(f"[{index}]" for index in place)
            table[name + suffix] = values[:, :, *place].ravel()
    return _table_file(table, form)


def read_draws(netcdf: bytes) -> dict[str, Array]:
    import xarray

    with xarray.open_dataset(io.BytesIO(netcdf), group="posterior", engine="h5netcdf") as posterior:
        return {str(name): values.to_numpy() for name, values in posterior.items()}


def assignments_file(
    rows: Array,
    cluster: Array,
    membership: Array,
    group: Array | None = None,
    partition: Array | None = None,
    *,
    form: TableFormat,
) -> bytes:
    """`group` and `partition` come last, since programs may read the other columns by position."""
    later = {"group": group, "partition": partition}
    last = {name: part for name, part in later.items() if part is not None}
    if form == "json":
        return json_object({"rows": rows, "cluster": cluster, "membership": membership} | last)
    shares = {f"membership[{index}]": column for index, column in enumerate(membership.T)}
    return _table_file({"row": rows, "cluster": cluster} | shares | last, form)


def read_assignments(parquet: bytes) -> Assignments:
    from mixcore.interface.files.tables import parquet_arrays

    arrays = parquet_arrays(parquet)
    shares = [own for name, own in arrays.items() if name.startswith("membership")]
    return Assignments.model_construct(
        rows=arrays["row"].tolist(),
        cluster=arrays["cluster"].tolist(),
        membership=np.column_stack(shares).tolist(),
        group=arrays["group"].tolist() if "group" in arrays else None,
        partition=arrays["partition"].tolist() if "partition" in arrays else None,
    )


def imputation_arrays(imputations: Imputations) -> dict[str, Array]:
    """The fields that are not null. Levels stay objects, since numpy would cut or pad text."""
    return {
        name: np.array(part, dtype=object if name in ("level", "probability") else None)
        for name, part in imputations
        if part is not None
    }


def imputations_file(arrays: Mapping[str, Array], form: TableFormat) -> bytes:
    if form == "json":
        return json_object(arrays)
    columns = {name: own.tolist() if own.dtype == object else own for name, own in arrays.items()}
    return _table_file({name.removesuffix("s"): part for name, part in columns.items()}, form)


def read_imputations(parquet: bytes) -> Imputations:
    from mixcore.interface.files.tables import parquet_arrays

    fields: dict[str, Any] = {name: own.tolist() for name, own in parquet_arrays(parquet).items()}
    fields["rows"] = fields.pop("row")
    if "probability" in fields:
        fields["probability"] = [None if own != own else own for own in fields["probability"]]
    return Imputations.model_construct(**fields)


def json_object(arrays: Mapping[str, Array]) -> bytes:
    members = (b"%b:%b" % (to_json(name), _array_json(array)) for name, array in arrays.items())
    return b"{%b}" % b",".join(members)


def _array_json(array: Array) -> bytes:
    if array.size <= _PIECE_NUMBERS:
        return to_json(array.tolist(), inf_nan_mode="null")
    if rows := _PIECE_NUMBERS // (array.size // len(array)):
        pieces = (_array_json(array[at : at + rows])[1:-1] for at in range(0, len(array), rows))
    else:
        pieces = (_array_json(row) for row in array)
    return b"[%b]" % b",".join(pieces)


def _table_file(table: Mapping[str, Any], form: Literal["csv", "parquet"]) -> bytes:
    # Imported here because it loads polars, which most callers never need.
    from mixcore.interface.files.tables import table_file

    return table_file(table, form)
