"""Every real file compresses with only a bound, and agrees with its usual Python reader."""

import json
import re
import shutil
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from command import DATA, FERRET, assert_relative, assert_within, fields, hsz, info

REL = 1e-3


def each(*folders):
    listed = [sorted(folder.iterdir()) for folder in folders]
    assert all(listed), f"no files in one of {folders}"
    paths = [path for paths in listed for path in paths]
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def every_grid(path):
    """Compresses all grids. Gives the file that holds each, its group, and its fields."""
    hsz("compress", path, "--rel", REL, "-o", "grids/")
    for file in sorted(Path("grids").glob("*.hsz")):
        hsz("verify", file, "--against", path)
        yield file, info(file)["attributes"].get("hsz.source_group", ""), fields(file)


def netcdf_variables(group):
    yield from (f"{group.path}/{name}".lstrip("/") for name in group.variables)
    for inner in group.groups.values():
        yield from netcdf_variables(inner)


@each(DATA / "netcdf", FERRET)
def test_netcdf_agrees_with_netcdf4_python_and_nothing_is_lost(path):
    with netCDF4.Dataset(path) as source:
        unseen = set(netcdf_variables(source))
        for file, group, decoded in every_grid(path):
            home = source[group] if group else source
            with netCDF4.Dataset(file.with_suffix(".export.nc")) as export:
                for name, variable in export.variables.items():
                    original = home[name] if name in home.variables else source[name]
                    unseen.discard(f"{original.group().path}/{name}".lstrip("/"))
                    if name in decoded:
                        assert_relative(decoded[name], original[...], REL)
                    elif original.dtype == "S1":
                        strings = netCDF4.chartostring(original[...])
                        np.testing.assert_array_equal(variable[...], strings)
                    else:
                        np.testing.assert_array_equal(variable[...], original[...])
        assert not unseen


@each(DATA / "hdf5")
def test_hdf5_agrees_with_h5py(path):
    with h5py.File(path) as source:
        paths = []
        source.visit(paths.append)
        unseen = {name for name in paths if isinstance(source[name], h5py.Dataset)}
        for _, group, decoded in every_grid(path):
            for name, field in decoded.items():
                end = f"{group}/{name.removesuffix('_value')}"
                [original] = [candidate for candidate in unseen if candidate.endswith(end)]
                unseen.remove(original)
                assert_relative(field, source[original][...], REL)
        assert not unseen


def standard_copy(path):
    """zarr-python refuses a setting of Blosc that is not in the standard."""
    copy = Path(shutil.copytree(path, "standard.zarr", copy_function=shutil.copyfile))
    for file in copy.glob("*/zarr.json"):
        metadata = json.loads(file.read_text())
        for codec in metadata["codecs"]:
            if codec["name"] == "blosc":
                codec["configuration"].pop("level", None)
        file.write_text(json.dumps(metadata))
    return copy


@each(DATA / "zarr")
def test_zarr_agrees_with_zarr_python(path):
    arrays = dict(zarr.open_group(standard_copy(path), mode="r").arrays())
    [(_, _, decoded)] = every_grid(path)
    assert set(decoded) == {name for name, array in arrays.items() if array.ndim > 1}
    for name, field in decoded.items():
        values = arrays[name][...]
        assert_relative(field, np.where(values == arrays[name].fill_value, np.nan, values), REL)


@each(DATA / "npy", DATA / "raw")
def test_flat_files_agree_with_numpy(path):
    if path.suffix == ".npy":
        original, flags = np.load(path), []
    else:
        shape = re.search(r"_([\dx]+)\.", path.name)[1]
        original = np.fromfile(path, "<f8" if path.suffix == ".f64" else "<f4")
        original, flags = original.reshape([int(n) for n in shape.split("x")]), ["--shape", shape]
    assert hsz("compress", path, *flags, "--rel", REL, "-o", "a.hsz").stderr == ""
    hsz("verify", "a.hsz", "--against", path)
    hsz("decompress", "a.hsz", "-o", "a.npy")
    decoded, [field] = np.load("a.npy"), info("a.hsz")["fields"]
    assert (field["name"], decoded.itemsize) == (path.stem, original.itemsize)
    assert_relative((decoded, field["bound"]), original, REL)


def open_like_a_user(path):
    """The times of Ferret's climatologies start in year 0, which xarray cannot decode."""
    try:
        return xr.open_dataset(path)
    except ValueError:
        return xr.open_dataset(path, decode_times=False)


def assert_same_attributes(exported, original, dropped=()):
    assert set(exported) == set(original) - set(dropped)
    for name, value in exported.items():
        np.testing.assert_array_equal(value, original[name], err_msg=name)


@pytest.mark.filterwarnings("ignore:.*multiple fill values")
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@each(DATA / "netcdf", FERRET)
def test_xarray_opens_an_export_as_it_opens_the_source(path, suffix):
    said = hsz("compress", path, "--rel", REL, "-o", "a.hsz").stderr
    assert hsz("decompress", "a.hsz", "-o", f"a{suffix}").stderr == ""
    bounds = {field["name"]: field["bound"] for field in info("a.hsz")["fields"]}
    with open_like_a_user(path) as source, open_like_a_user(f"a{suffix}") as export:
        assert_same_attributes(export.attrs, source.attrs)
        for name in set(source.data_vars) - set(export.variables):
            assert name in re.findall(r"[\w.-]+", said)
        for name, variable in export.variables.items():
            original = source[name].variable
            assert variable.dims == original.dims
            assert (name in export.coords) == (name in source.coords)
            dropped = ["valid_range", "valid_min", "valid_max"] if name in bounds else []
            assert_same_attributes(variable.attrs, original.attrs, dropped)
            if name in bounds:
                assert variable.dtype == original.dtype
                assert_within(variable.values, original.values, bounds[name])
            elif original.dtype.kind in "SU":
                assert variable.values.tolist() == original.values.astype(str).tolist()
            else:
                np.testing.assert_array_equal(variable.values, original.values)
