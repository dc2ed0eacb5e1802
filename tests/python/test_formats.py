"""Files as their own libraries write them, with every feature that a reader can get wrong."""

from pathlib import Path

import h5py
import netCDF4
import numcodecs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
import zarr.codecs.numcodecs
from command import assert_within, fields, hsz, info

BOUND = 0.01
NUMBERS = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8"]
FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(Zarr format 3|Zarr V3|Zarr version 3|not used|in cast)"
)


def ramp(*shape, dtype="f4"):
    return (np.arange(np.prod(shape)).reshape(shape) * 0.37 % 100).astype(dtype)


def assert_reads(path, expected, *flags):
    said = hsz("compress", path, *flags, "--abs", BOUND, "-o", "out.hsz", "--force").stderr
    decoded = fields("out.hsz")
    assert set(decoded) == set(expected)
    for name, (values, _) in decoded.items():
        assert_within(values, expected[name], BOUND)
    hsz("verify", "out.hsz", "--against", path)
    return said


@pytest.mark.parametrize("file_format", FORMATS)
def test_netcdf_masks_and_packing_follow_netcdf4_python(file_format):
    stored = np.array([-32767, -999, -100, -1, 0, 1, 100, 32767])
    cases = {
        "packed": ("i2", -999, {"scale_factor": np.float32(0.1), "add_offset": np.float32(273)}),
        "wide": ("i2", None, {"scale_factor": 0.003, "add_offset": -5.0}),
        "offset": ("i4", -1, {"add_offset": 0.5}),
        "ranged": ("i2", None, {"valid_range": np.int16([-100, 100]), "scale_factor": 2.0}),
        "least": ("f4", None, {"valid_min": np.float32(-1)}),
        "several": ("f8", -999, {"missing_value": np.array([-100.0, 100.0])}),
        "unfit": ("i2", 1, {"missing_value": np.nan, "valid_max": 0.5}),
        "unsigned": ("i2", -1, {"_Unsigned": "true", "scale_factor": np.float32(0.5)}),
        "octets": ("i1", 0, {"_Unsigned": "true", "valid_max": np.int8(-2)}),
    }
    with netCDF4.Dataset("in.nc", "w", format=file_format) as file:
        file.createDimension("time", None)
        file.createDimension("x", stored.size)
        for name, (dtype, fill, attributes) in cases.items():
            variable = file.createVariable(name, dtype, ("time", "x"), fill_value=fill)
            variable.set_auto_maskandscale(False)
            variable.setncatts(attributes)
            variable[:3] = np.tile(stored.astype(dtype), (3, 1))
        file.createVariable("unfinished", "f4", ("time", "x"))[0] = stored
    with netCDF4.Dataset("in.nc") as file:
        assert_reads("in.nc", {name: variable[...] for name, variable in file.variables.items()})


def test_netcdf4_groups_filters_and_string_coordinates():
    values = ramp(3, 70, 90)
    with netCDF4.Dataset("in.nc", "w") as file:
        for name, length in zip(["station", "y", "x"], values.shape, strict=True):
            file.createDimension(name, length)
        file.createVariable("station", str, ("station",))[:] = np.array(["Oslo", "Tromsø", ""], "O")
        file.createVariable("x", "f4", ("x",))[:] = np.arange(90) / 10
        file.setncatts({"empty": "", "words": ["a", "b"]})
        group = file.createGroup("model").createGroup("run")
        group.member = np.int64(7)
        filters = {"plain": None, "zlib": "zlib", "zstd": "zstd", "blosc": "blosc_lz4"}
        for name, compression in filters.items():
            options = {"compression": compression, "chunksizes": (2, 33, 50), "endian": "big"}
            group.createVariable(name, ">f4", ("station", "y", "x"), **options)[:] = values
    assert assert_reads("in.nc", dict.fromkeys(filters, values)) == ""
    assert info("out.hsz")["attributes"] == {"empty": "", "words": ["a", "b"], "member": 7}
    for output in ["out.nc", "out.zarr"]:
        hsz("decompress", "out.hsz", "-o", output)
        with xr.open_dataset(output) as export:
            assert export.station.values.tolist() == ["Oslo", "Tromsø", ""]
            np.testing.assert_array_equal(export.x, (np.arange(90) / 10).astype("f4"))


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_hdf5_types_layouts_and_scales(libver):
    expected = {
        f"{order}_{code}": ramp(40, 50, dtype=mark + code)
        for code in NUMBERS
        for order, mark in [("le", "<"), ("be", ">")]
    }
    expected["mask"] = ramp(40, 50) > 50
    with h5py.File("in.h5", "w", libver=libver, userblock_size=512) as file:
        for name, values in expected.items():
            file[name] = values
        layouts = {
            "gzip": {"compression": "gzip", "shuffle": True, "fletcher32": True},
            "growing": {"maxshape": (None, 50)},
            "endless": {"maxshape": (None, None)},
        }
        for name, options in layouts.items():
            expected[name] = file.create_dataset(
                name, data=ramp(40, 50), chunks=(7, 11), **options
            )[...]
        sparse = file.create_dataset("sparse", (40, 50), "f4", chunks=(8, 8), fillvalue=3)
        sparse[10:20, 10:20] = 1
        expected["sparse"] = sparse[...]
        file["depth"] = np.arange(40.0) ** 2
        file["depth"].make_scale()
        for name in expected:
            file[name].dims[0].attach_scale(file["depth"])
            file[name].dims[1].label = "range"
        file["loop"] = h5py.SoftLink("/")
    assert assert_reads("in.h5", expected) == ""
    axes = [(axis["name"], axis["last"]) for axis in info("out.hsz")["axes"]]
    assert axes == [("depth", 39**2), ("range", 49)]


def test_hdf5_says_what_it_cannot_read():
    with h5py.File("in.h5", "w") as file:
        file["a/data"], file["b/data"] = ramp(4, 5), -ramp(4, 5)
        file["complex"] = ramp(4, 5, dtype="c8")
        file["nothing"] = h5py.Empty("f4")
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/data")
        file.create_dataset("squeezed", data=np.zeros(9999), compression="lzf")
    said = hsz("info", "in.h5").stderr
    assert all(word in said for word in ["complex", "nothing", "other.h5"])
    for name, cause in [("squeezed", "32000 (lzf)"), ("complex", "compound"), ("data", "b/data")]:
        refusal = hsz("compress", "in.h5", "--var", name, "--abs", 1, "-o", "a.hsz", code=1).stderr
        assert "in.h5" in refusal
        assert cause in refusal
    assert not Path("a.hsz").exists()

    with h5py.File("in.h5", "a") as file:
        layout = h5py.VirtualLayout((4, 5), "f4")
        layout[...] = h5py.VirtualSource(file["a/data"])
        file.create_virtual_dataset("mosaic", layout)
    refusal = hsz("info", "in.h5", code=1).stderr
    assert all(word in refusal for word in ["mosaic", "virtual dataset", "--var"])
    assert_reads("in.h5", {"u": ramp(4, 5), "v": -ramp(4, 5)}, "--var=u=/a/data", "--var=v=b/data")


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_from_xarray(version):
    values = ramp(3, 2, 50)
    values[0, 0, :7] = np.nan
    source = xr.Dataset(
        {name: (("time", "site", "x"), values) for name in ["plain", "filled", "packed"]},
        coords={
            "time": pd.date_range("2020-01-01", periods=3),
            "site": ["a", "böö"],
            "owner": ("site", np.array(["c", "dd"], "O")),
            "height": 2.0,
        },
        attrs={"nothing": float("nan"), "nested": {"a": 1}},
    )
    encoding = {
        "filled": {"_FillValue": -999.9, "chunks": (2, 1, 16)},
        "packed": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1},
    }
    source.to_zarr("in.zarr", zarr_format=version, encoding=encoding)
    source = xr.open_zarr("in.zarr")
    assert assert_reads("in.zarr", {name: source[name].values for name in source.data_vars}) == ""
    for output in ["out.nc", "out.zarr"]:
        hsz("decompress", "out.hsz", "-o", output)
        with xr.open_dataset(output) as export:
            xr.testing.assert_allclose(export, source, rtol=0, atol=BOUND)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_without_conventions_keeps_its_zeros(version):
    group = zarr.open_group("in.zarr", mode="w", zarr_format=version)
    expected = {code: ramp(20, 30, dtype=code) for code in NUMBERS} | {"mask": ramp(20, 30) > 50}
    for name, values in expected.items():
        group.create_array(f"inner/{name}", data=values, chunks=(7, 8))
    layout = {"order": "F", "dtype": ">f4"} if version == 2 else {"shards": (14, 16), "dtype": "f4"}
    group.create_array("laid", shape=(20, 30), chunks=(7, 8), **layout)[:9] = ramp(9, 30)
    expected["laid"] = group["laid"][...]
    assert_reads("in.zarr", expected)
    assert_reads("in.zarr/laid", {"laid": expected["laid"]})


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_byte_strings_and_rounded_bits(version):
    rounding = numcodecs.BitRound(9) if version == 2 else zarr.codecs.numcodecs.BitRound(keepbits=9)
    source = xr.Dataset({"t": (("site", "x"), ramp(2, 30))}, {"site": np.array([b"ab", b"c"])})
    source.to_zarr("in.zarr", zarr_format=version, encoding={"t": {"filters": [rounding]}})
    assert assert_reads("in.zarr", {"t": xr.open_zarr("in.zarr").t.values}) == ""
    site = info("out.hsz")["axes"][0]
    assert (site["first"], site["last"]) == ("ab", "c")


@pytest.mark.parametrize("code", [*NUMBERS, "?"])
def test_npy_of_any_type_and_order(code):
    values = ramp(3, 4, 5, dtype=code)
    np.save("v.npy", np.asfortranarray(values.astype(values.dtype.newbyteorder(">"))))
    assert_reads("v.npy", {"v": values})


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_successive_files_join_as_xarray_joins_them(calendar):
    times = xr.date_range("2000-02-20", periods=45, calendar=calendar, use_cftime=True)
    whole = xr.Dataset(
        {"t": (("time", "x"), ramp(45, 30)), "land": ("x", ramp(30))}, {"time": times}
    )
    units = {"units": "days since 2000-01-01"} if calendar == "360_day" else {}
    for name, part in [("c", slice(0, 5)), ("a", slice(5, 44)), ("b", slice(44, 45))]:
        whole.isel(time=part).to_netcdf(f"{name}.nc", encoding={"time": units})
    hsz("compress", "a.nc", "b.nc", "c.nc", "--abs", BOUND, "-o", "all.hsz")
    hsz("verify", "all.hsz", "--against", "b.nc", "c.nc", "a.nc")
    hsz("decompress", "all.hsz", "-o", "all.nc")
    with xr.open_dataset(
        "all.nc", decode_times=xr.coders.CFDatetimeCoder(use_cftime=True)
    ) as export:
        xr.testing.assert_allclose(export, whole, rtol=0, atol=BOUND)


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_an_axis_of_no_points_is_exported(output):
    xr.Dataset({"t": (("time", "x"), ramp(0, 3))}, {"x": [1, 2, 3]}).to_netcdf("in.nc")
    hsz("compress", "in.nc", "--rel", BOUND, "-o", "a.hsz")
    hsz("decompress", "a.hsz", "-o", output)
    with xr.open_dataset(output) as export, xr.open_dataset("in.nc") as source:
        xr.testing.assert_identical(export, source)


@pytest.mark.parametrize("file_format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_a_damaged_source_is_one_error_at_worst(file_format):
    source = xr.Dataset({"t": (("y", "x"), ramp(8, 9), {"units": "K"})}, {"x": np.arange(9.0)})
    source.to_netcdf("whole.nc", format=file_format)
    whole, random = Path("whole.nc").read_bytes(), np.random.default_rng(0)
    for at in random.integers(0, min(len(whole), 1500), 60):
        Path("in.nc").write_bytes(whole[:at] + bytes([whole[at] ^ 0x7F]) + whole[at + 1 :])
        done = hsz("compress", "in.nc", "--abs", 1, "-o", "a.hsz", "--force", code=(0, 1))
        assert done.returncode == 0 or "in.nc" in done.stderr.splitlines()[-1]
