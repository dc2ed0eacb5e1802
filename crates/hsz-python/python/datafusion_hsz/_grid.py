"""From rows back to a grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xarray as xr
from numpy.typing import NDArray

# The keys of column metadata that mark an axis, and an auxiliary coordinate with its axes.
_AXIS = b"hsz.axis"
_AUXILIARY = b"hsz.auxiliary"

# Marks decoded times. Their stored units describe neither them nor a cast of them.
_TIME = b"hsz.time"

# Marks a coordinate that SQL shows as the shortest decimal of its float32.
_SINGLE = b"hsz.f32"

# Attributes that name other variables of the file, which a result does not carry.
_LINKS = ("bounds", "climatology", "coordinates", "grid_mapping")

# Attributes of stored numbers, which arrive as text and would break a later export.
_STORAGE = ("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max")


def choose_dims(schema: pa.Schema, dims: str | Sequence[str] | None) -> list[str]:
    if dims is None:
        return [field.name for field in schema if _AXIS in (field.metadata or {})]
    chosen = [dims] if isinstance(dims, str) else list(dims)
    if not set(chosen) <= set(schema.names) or len(set(chosen)) < len(chosen):
        raise ValueError(f"dims={chosen} must be distinct columns among {schema.names}")
    return chosen


def _in_stored_type(field: pa.Field, values: NDArray[Any]) -> NDArray[Any]:
    """A float32 coordinate as it is in its source, so that xarray aligns the two."""
    if _SINGLE not in (field.metadata or {}) or values.dtype != np.float64:
        return values
    singles: NDArray[Any] = values.astype(np.float32)
    # A collection or a union may have brought in doubles, which must keep their digits.
    decimals = singles.astype(str).astype(np.float64)
    return singles if np.array_equal(decimals, values, equal_nan=True) else values


def _variable(field: pa.Field, dims: Sequence[str], values: NDArray[Any]) -> xr.Variable:
    attrs = {key.decode(): value.decode() for key, value in (field.metadata or {}).items()}
    attrs = {
        key: value
        for key, value in attrs.items()
        if key == "hsz.periodic" or not (key.startswith("hsz.") or key in _LINKS + _STORAGE)
    }
    if pa.types.is_temporal(field.type) or _TIME in (field.metadata or {}):
        attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar")}
    return xr.Variable(dims, _in_stored_type(field, values), attrs)


def _scatter(column: pa.ChunkedArray, places: NDArray[Any], shape: Sequence[int]) -> NDArray[Any]:
    """Puts each row at its place. Arrow turns the gaps into NaN, NaT or None."""
    rows = np.full(math.prod(shape), -1)
    rows[places] = np.arange(len(places))
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.float64())
    values: NDArray[Any] = column.take(pa.array(rows, mask=rows < 0)).to_numpy()
    grid: NDArray[Any] = values.reshape(shape)
    return grid if grid.flags.writeable else np.array(grid)


def to_dataset(table: pa.Table, dims: list[str]) -> xr.Dataset:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    # Arrow's kernels do not all take string views, which Parquet and SQL literals give.
    plain = [f.with_type(pa.string()) if f.type == pa.string_view() else f for f in table.schema]
    table = table.cast(pa.schema(plain))

    coords, indices, sizes = {}, {}, {}
    for dim in dims:
        if table[dim].null_count:
            raise ValueError(f"{dim} cannot be a dimension, as it has NULLs: filter them out")
        labels = pc.unique(table[dim]).sort()
        indices[dim], sizes[dim] = pc.index_in(table[dim], labels).to_numpy(), len(labels)
        coords[dim] = _variable(table.field(dim), [dim], labels.to_numpy(zero_copy_only=False))

    def places(along: list[str]) -> NDArray[Any]:
        if not along or not len(table):
            return np.zeros(len(table), np.intp)
        shape = [sizes[dim] for dim in along]
        return np.asarray(np.ravel_multi_index([indices[dim] for dim in along], shape))

    points = places(dims)
    taken = np.zeros(math.prod(sizes.values()), bool)
    taken[points] = True
    if np.count_nonzero(taken) < len(table):
        raise ValueError(
            f"several rows fall on one point of the grid ({', '.join(dims)}): select every axis, "
            "aggregate over those left out, or name the dimensions with dims=[...]"
        )

    variables: dict[str, xr.Variable] = {}
    for field in table.schema:
        if field.name in dims:
            continue
        escaped = (field.metadata or {}).get(_AUXILIARY, b"").decode().split(",")
        axes = [unquote(axis) for axis in escaped]
        # Any further dimension, such as a run, may tell apart files whose coordinates differ.
        others = (d for d in dims if _AXIS not in (table.field(d).metadata or {}))
        is_coordinate = set(axes) <= set(dims) and not any(others)
        along = [dim for dim in dims if dim in axes] if is_coordinate else dims
        at = places(along) if is_coordinate else points
        values = _scatter(table[field.name], at, [sizes[dim] for dim in along])
        (coords if is_coordinate else variables)[field.name] = _variable(field, along, values)
    return xr.Dataset(variables, coords)
