"""NumPy and xarray data as the arrays that the compressor reads, a box at a time."""

from __future__ import annotations

import datetime
import threading
import warnings
from collections.abc import Hashable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr

Values: TypeAlias = NDArray[Any] | list[str]

# xarray ignores these, and leaves them in packed units when it unpacks. Honouring them would turn
# values that the caller sees into missing ones.
_VALID = ("valid_range", "valid_min", "valid_max")

# With decode_coords="all", xarray moves these links from the attributes to the encoding.
_LINKS = ("bounds", "climatology", "grid_mapping", "cell_measures", "formula_terms")

# Packages whose arrays tell the type of their slices, and may be sliced by several threads at once.
_WELL_KNOWN = ("numpy", "xarray", "dask", "zarr")
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Array:
    """One variable. ``dtype`` is the code of what ``read`` gives, or None for text."""

    name: str
    data: Any
    dtype: str | None
    shape: tuple[int, ...]
    dims: Sequence[str]
    attrs: dict[str, Values]
    chunks: Sequence[int] | None

    def read(self, start: Sequence[int], shape: Sequence[int]) -> Values:
        box = tuple(slice(first, first + n) for first, n in zip(start, shape, strict=True))
        with nullcontext() if _is_well_known(self.data) else _ONE_AT_A_TIME:
            part = _load(self.data[box])
        if self.dtype and not np.can_cast(part.dtype, self.dtype, "safe"):
            raise TypeError(f"{self.name} gave {part.dtype} values, where {self.dtype} were due")
        if np.ma.is_masked(part):
            if self.dtype not in ("f4", "f8", None):
                raise TypeError(
                    f"{self.name} has masked values, though it did not start as a masked array: "
                    "convert it to floats first"
                )
            part = np.ma.filled(part.astype(self.dtype), np.nan)
        return _flat(np.asarray(part), self.dtype)


def _package(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def _is_well_known(data: Any) -> bool:
    return _package(data) in _WELL_KNOWN


def _load(part: Any) -> NDArray[Any]:
    """The values of a slice, with their mask. NumPy's own conversion of a dask array drops it."""
    loaded: NDArray[Any] = np.asanyarray(part.compute() if _package(part) == "dask" else part)
    return loaded


def _stored_type(dtype: np.dtype[Any]) -> str | None:
    """The nearest type that a file holds, in this machine's byte order; None if not a number."""
    if dtype.kind == "b":
        return "u1"
    if dtype.kind == "f":
        return "f4" if dtype.itemsize <= 4 else "f8"
    return f"{dtype.kind}{dtype.itemsize}" if dtype.kind in "iu" else None


def _flat(values: NDArray[Any], dtype: str | None) -> Values:
    if dtype is None:
        return [v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values.flat]
    # The view drops an explicit byte order, which buffers would otherwise spell out.
    return np.require(values, dtype, ["C", "A"]).reshape(-1).view(dtype)


def attributes(attrs: Mapping[Any, Any]) -> dict[str, Values]:
    """Numbers and lists of them keep their type. Anything else becomes its text."""

    def convert(value: Any) -> Values:
        try:
            array = np.asarray(value)
        except ValueError:
            return [str(value)]
        return _flat(array, _stored_type(array.dtype))

    return {str(name): convert(value) for name, value in attrs.items()}


def from_array(
    name: str,
    data: Any,
    dims: Sequence[str] = (),
    attrs: Mapping[Any, Any] | None = None,
    chunks: Sequence[Any] | None = None,
) -> Array:
    """Describes anything with a shape, a NumPy dtype and slices, and reads one value at most."""
    if not (hasattr(data, "shape") and isinstance(getattr(data, "dtype", None), np.dtype)):
        data = np.asarray(data)
    if _package(data) == "xarray" and data.chunks is not None:
        # xarray too drops the mask of a dask array that it holds.
        data = data.data
    # A netCDF4 variable tells its stored type, but its slices are unpacked and masked. Nor does
    # dask tell whether its integers have a mask, for which they must become floats.
    may_be_masked = _package(data) == "dask" and data.dtype.kind in "biu"
    is_plain = (_is_well_known(data) or not data.shape) and not may_be_masked
    sample = data if is_plain else _load(data[(slice(0, 1),) * len(data.shape)])
    given, dtype = sample.dtype, _stored_type(sample.dtype)
    if dtype is None and given.kind not in "OSUT":
        raise TypeError(f"{name} has the type {given}, but only real numbers are compressed")
    if dtype == "f8" and given.itemsize > 8:
        raise TypeError(f"{name} has the type {given}: convert it to float64 first")
    if np.ma.isMaskedArray(sample) and given.kind in "biu":
        dtype = "f4" if given.itemsize <= 2 else "f8"
    # dask lists the length of every chunk; h5py and zarr give one.
    chunks = chunks or getattr(data, "chunks", None)
    sides = [max(1, int(np.max(side))) for side in chunks] if chunks else None
    return Array(name, data, dtype, tuple(data.shape), dims, attributes(attrs or {}), sides)


def _is_time(variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O" and variable.size:
        first = variable[(0,) * variable.ndim].values.item()
        return hasattr(first, "calendar") or isinstance(first, datetime.datetime)
    return variable.dtype.kind in "Mm"


def from_dataset(dataset: xr.Dataset) -> tuple[list[Array], dict[str, Values]]:
    """The variables and attributes of a dataset, with times and coordinates as CF writes them."""
    from xarray import conventions

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        variables, attrs = conventions.encode_dataset_coordinates(dataset)
        for variable in variables.values():
            links = {key: variable.encoding[key] for key in _LINKS if key in variable.encoding}
            variable.attrs = {k: v for k, v in (links | variable.attrs).items() if k not in _VALID}
        times = {name: v.compute() for name, v in variables.items() if _is_time(v)}
        variables |= conventions.cf_encoder(times, {})[0]

    def describe(name: Hashable, variable: xr.Variable) -> Array:
        preferred = variable.encoding.get("preferred_chunks", {})
        on_disk = (
            [preferred.get(dim, n) for dim, n in variable.sizes.items()] if preferred else None
        )
        dims = [str(dim) for dim in variable.dims]
        return from_array(str(name), variable, dims, variable.attrs, variable.chunks or on_disk)

    return [describe(name, v) for name, v in variables.items()], attributes(attrs)
