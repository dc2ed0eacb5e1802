"""The backend behind ``xarray.open_dataset("run.hsz")``."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from . import _native


class _Handle:
    """An open file that can be closed, and sent to another process, and then opens again."""

    def __init__(self, location: str, checksum: int | None = None) -> None:
        self._location, self._checksum = location, checksum
        self._file: _native.File | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Handle, (self._location, self._checksum)

    def get(self) -> _native.File:
        file = self._file or _native.File(self._location)
        if self._checksum not in (None, file.checksum):
            raise OSError(f"{file.location} has changed since it was opened: open it again")
        self._file, self._checksum = file, file.checksum
        return file

    def close(self) -> None:
        self._file = None


def _pieces(key: Any, length: int, tile: int) -> tuple[int, list[tuple[slice, int, int, Any]]]:
    """Cuts the ascending key of one axis into runs that skip no tile.

    Returns the number of points, and for each run its place among them, its start and length in
    the file, and the points to pick from it; None stands for all.
    """
    if isinstance(key, slice) and (whole := range(length)[key]).step == 1:
        return len(whole), [(slice(None), whole.start, len(whole), None)]
    wanted = np.arange(*key.indices(length)) if isinstance(key, slice) else np.atleast_1d(key)
    wanted = np.where(wanted < 0, wanted + length, wanted)
    cuts = [0, *(np.flatnonzero(np.diff(wanted // tile)) + 1), len(wanted)]
    runs = [(slice(a, b), wanted[a:b]) for a, b in itertools.pairwise(cuts) if a < b]
    return len(wanted), [(at, int(r.min()), int(np.ptp(r)) + 1, r - r.min()) for at, r in runs]


class _Field(BackendArray):
    def __init__(self, handle: _Handle, name: str, shape: tuple[int, ...], dtype: str) -> None:
        self._handle, self._name = handle, name
        self.shape, self.dtype = shape, np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, keys: tuple[Any, ...]) -> NDArray[Any]:
        file = self._handle.get()
        shape, runs = zip(*map(_pieces, keys, self.shape, file.tile_shape), strict=True)
        out = np.empty(shape, self.dtype)
        for box in itertools.product(*runs) if out.size else ():
            place, start, extent, picks = zip(*box, strict=True)
            values = file.read(self._name, list(start), list(extent)).reshape(extent)
            for axis, pick in enumerate(picks):
                if pick is not None and extent[axis] * len(pick) > 1:
                    values = values.take(pick, axis)
            if values.shape == shape:
                out = values
            else:
                out[place] = values
        kept = [not isinstance(key, int | np.integer) for key in keys]
        return out.reshape(tuple(itertools.compress(shape, kept)))


def _kept(
    name: str, dimensions: list[tuple[str, int]], attrs: dict[str, Any], flat: Any
) -> tuple[str, xr.Variable]:
    values = np.reshape(flat, [length for _, length in dimensions])
    return name, xr.Variable([dim for dim, _ in dimensions], values, attrs)


class HszBackend(BackendEntrypoint):
    """Opens an HSZ file lazily: a selection decodes only the tiles that it touches."""

    description = "Open error-bounded compressed arrays (.hsz)"

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        name = os.fsdecode(filename_or_obj).lower()
        if name.startswith(("http://", "https://")):
            name = name.partition("?")[0]
        return name.endswith(".hsz")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: bool = True,
        decode_times: Any = True,
        decode_timedelta: Any = None,
        decode_coords: Any = True,
        concat_characters: bool = True,
        use_cftime: bool | None = None,
    ) -> xr.Dataset:
        location = os.path.expanduser(filename_or_obj)
        if "://" not in location:
            location = os.path.abspath(location)
        handle = _Handle(location)
        file = handle.get()

        coordinates = dict(itertools.starmap(_kept, file.coordinates()))
        variables = dict(itertools.starmap(_kept, file.side_variables()))
        for (name, dimensions, attrs, dtype), bound in file.fields():
            dims, shape = zip(*dimensions, strict=True)
            attrs.pop("hsz.inherited_bound", None)
            encoding = {
                "preferred_chunks": dict(zip(dims, file.tile_shape, strict=True)),
                "source": file.location,
                "hsz_error_bound": bound,
            }
            lazy = indexing.LazilyIndexedArray(_Field(handle, name, shape, dtype))
            variables[name] = xr.Variable(dims, lazy, attrs, encoding)

        attrs = {key: value for key, value in file.attrs.items() if not key.startswith("hsz.")}
        dataset = xr.decode_cf(
            xr.Dataset(variables, xr.Coordinates(coordinates, indexes={}), attrs),
            drop_variables=drop_variables,
            mask_and_scale=mask_and_scale,
            decode_times=decode_times,
            decode_timedelta=decode_timedelta,
            decode_coords=decode_coords,
            concat_characters=concat_characters,
            use_cftime=use_cftime,
        )
        dataset.set_close(handle.close)
        return dataset
