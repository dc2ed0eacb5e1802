"""Writing HSZ files."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from . import _arrays, _native

# The field of an array that has no name.
_DEFAULT_NAME = "value"


def compress(
    data: Any,
    output: str | os.PathLike[str],
    *,
    abs: float | Mapping[str, float] | None = None,
    rel: float | Mapping[str, float] | None = None,
    codec: str | Mapping[str, str] | None = None,
    encoding: str | Mapping[str, str] | None = None,
    var: str | Sequence[str] | Mapping[str, str] | None = None,
    axes: str | Sequence[str] | None = None,
    spacing: float | Sequence[float] | None = None,
    periodic: str | Sequence[str] | None = None,
    missing: float | Sequence[float] | Literal["none"] | None = None,
    block: int | None = None,
    shape: Sequence[int] | None = None,
    dtype: str | None = None,
    byte_order: Literal["little", "big"] | None = None,
    threads: int | None = None,
    force: bool = False,
) -> list[Path]:
    """Compresses arrays within an error bound, and returns the paths written.

    Args:
        data: An xarray ``Dataset`` or ``DataArray``; an array, which becomes the field ``value``;
            a dict of arrays by name; or the path of a file that ``hsz compress`` reads, or a list
            of paths. Lazy data is read in pieces, twice.
        output: The file, or a folder that gets a file for each grid.
        abs: The bound in the units of the data, for all fields or by name.
        rel: The bound as a share of each field's range. A field needs one of the two.
        codec: ``hszp``, ``hszx``, ``hszp-nd`` (the default) or ``hszx-nd``.
        encoding: ``fast`` (the default) or ``compact``.
        var: The variables to take; a dict maps new names to old ones.
        axes: The names of the axes, slowest first.
        spacing: The distance between points, along each axis or along all.
        periodic: The axes that wrap.
        missing: Values that mean missing, beside NaN and masked ones.
        block: The side of a block.
        shape: The shape of a raw file.
        dtype: The type of a raw file.
        byte_order: The byte order of a raw file.
        threads: The most threads to use; one for each core by default.
        force: Whether to replace an existing output.
    """
    options = {
        "abs": abs,
        "rel": rel,
        "codec": codec,
        "encoding": encoding,
        "var": var,
        "axes": axes,
        "spacing": spacing,
        "periodic": periodic,
        "missing": missing,
        "block": block,
        "shape": shape,
        "dtype": dtype,
        "byte_order": byte_order,
        "threads": threads,
        "force": bool(force),
    }
    flags = [(name, _text(value)) for name, value in options.items() if value is not None]
    flags = [(name, text) for name, text in flags if text or name == "var"]
    files = _paths(data)
    arrays, attrs = ([], {}) if files else _describe(data)
    written, notes = _native.compress(files, arrays, attrs, os.path.expanduser(output), flags)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return written


def _text(value: object) -> str:
    """An option as the command line has it."""
    if isinstance(value, Mapping):
        return ",".join(f"{name}={item}" for name, item in value.items())
    if (
        isinstance(value, Iterable)
        and not isinstance(value, str)
        and getattr(value, "shape", None) != ()
    ):
        return ",".join(map(_text, value))
    # A NumPy scalar or a reduced DataArray.
    return str(value.item() if hasattr(value, "item") else value)


def _paths(data: Any) -> list[str]:
    items = data if isinstance(data, list | tuple) else [data]
    if all(isinstance(item, str | os.PathLike) for item in items):
        return [os.path.expanduser(item) for item in items]
    return []


def _describe(data: Any) -> tuple[list[_arrays.Array], dict[str, _arrays.Values]]:
    # Whoever holds an xarray object has imported xarray.
    if xr := sys.modules.get("xarray"):
        if isinstance(data, xr.DataArray):
            data = data.to_dataset(name=_DEFAULT_NAME if data.name is None else data.name)
        elif isinstance(data, dict) and any(isinstance(v, xr.DataArray) for v in data.values()):
            xr.align(*(v for v in data.values() if isinstance(v, xr.DataArray)), join="exact")
            data = xr.Dataset(data)
        if isinstance(data, xr.Dataset):
            return _arrays.from_dataset(data)
    named = data if isinstance(data, Mapping) else {_DEFAULT_NAME: data}
    return [_arrays.from_array(str(name), array) for name, array in named.items()], {}
