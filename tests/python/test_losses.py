"""What lies beside the fields is kept, or its loss is said."""

import netCDF4
import numcodecs
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import xarray as xr
import zarr
from command import fields, hsz, info, sql

RAMP = np.arange(24.0).reshape(4, 6)


def exported(path):
    hsz("decompress", path, "-o", "export.nc", "--force")
    return xr.load_dataset("export.nc", decode_times=False)


def test_verify_names_the_variables_that_a_file_lacks():
    variables = {
        "u": (("y", "x"), RAMP),
        "v": (("y", "x"), RAMP),
        "edge": (("y", "e"), RAMP[:, :5]),
    }
    xr.Dataset(variables, {"x": np.arange(6), "height": 2.0}).to_netcdf("in.nc")
    for flags, lacking in [([], "edge"), (["--var", "u"], "edge, v")]:
        hsz("compress", "in.nc", *flags, "--abs", 1, "-o", "a.hsz", "--force")
        assert hsz("verify", "a.hsz", "--against", "in.nc").stderr.endswith(f"hold {lacking}\n")


def test_integers_stay_exact_under_a_bound_below_one():
    dates = 19200101 + RAMP.astype("i4")
    xr.Dataset({"date": (("y", "x"), dates), "land": (("y", "x"), RAMP > 9)}).to_netcdf("in.nc")
    hsz("compress", "in.nc", "--rel", 3e-3, "-o", "a.hsz")
    np.testing.assert_array_equal(fields("a.hsz")["date"][0], dates)
    np.testing.assert_array_equal(fields("a.hsz")["land"][0], RAMP > 9)


def test_a_folder_keeps_coefficients_exact_beside_their_fields():
    weights = np.array([0.001989, 0.3, 0.71, 1])
    xr.Dataset({"t": (("lev", "x"), RAMP), "hyam": ("lev", weights)}).to_netcdf("in.nc")
    hsz("compress", "in.nc", "--rel", 1e-2, "-o", "all/")
    np.testing.assert_array_equal(exported("all/lev_x.hsz").hyam, weights)
    assert [field["name"] for field in info("all/lev.hsz")["fields"]] == ["hyam"]


def test_a_valid_range_does_not_cut_coordinates():
    lon = (("y", "x"), RAMP * 15, {"valid_range": [-180.0, 180.0]})
    xr.Dataset({"t": (("y", "x"), RAMP)}, {"lon": lon}).to_netcdf("in.nc")
    hsz("compress", "in.nc", "--abs", 1, "-o", "a.hsz")
    assert sql("SELECT sum(lon) AS s FROM 'a.hsz'").s[0] == 15 * RAMP.sum()


def day(name, number, width=1.0):
    attributes = {"units": "days since 2000-01-01", "bounds": "span"}
    time = {"time": ((), number, attributes), "span": ("end", [number, number + width])}
    source = xr.Dataset({name: (("y", "x"), RAMP)}, time)
    source.to_netcdf(f"{name}{number}.nc")
    return f"{name}{number}.nc"


def test_the_bounds_of_single_times_gain_the_new_axis():
    assert hsz("compress", day("u", 0.0), day("u", 1.0), "--abs", 1, "-o", "a.hsz").stderr == ""
    assert exported("a.hsz").span.values.tolist() == [[0, 1], [1, 2]]


def test_series_that_differ_in_their_bounds_say_so():
    inputs = [day("u", 0.0), day("u", 1.0), day("v", 0.0), day("v", 1.0)]
    assert hsz("compress", *inputs, "--abs", 1, "-o", "a.hsz").stderr == ""
    day("v", 1.0, width=0.5)
    assert "span is taken from u" in hsz("compress", *inputs, "--abs", 1, "-o", "b.hsz").stderr


def test_parquet_keeps_global_attributes_and_names_what_it_cannot():
    with netCDF4.Dataset(day("u", 0.0), "a") as file:
        file.title = "made up"
    hsz("compress", "u0.0.nc", "--abs", 1, "-o", "a.hsz")
    assert "span" in hsz("decompress", "a.hsz", "-o", "a.parquet").stderr
    assert pq.read_schema("a.parquet").metadata[b"title"] == b"made up"


def test_zarr_2_with_default_fills_keeps_its_zeros_and_its_dates():
    group = zarr.open_group("in.zarr", mode="w", zarr_format=2)
    times = pd.date_range("2020-01-01", periods=4).values.astype("M8[s]")
    group.create_array("time", data=times, attributes={"_ARRAY_DIMENSIONS": ["time"]})
    group.create_array("rain", data=RAMP % 2, attributes={"_ARRAY_DIMENSIONS": ["time", "x"]})
    [warning] = hsz("compress", "in.zarr", "--abs", 0.1, "-o", "a.hsz").stderr.splitlines()
    assert "zeros of rain" in warning
    found = sql("SELECT count(rain) AS n, max(time) AS last FROM 'a.hsz'")
    assert (found.n[0], pd.Timestamp(found["last"][0])) == (24, times[-1])


def test_zarr_with_a_scaling_codec_is_refused():
    scaling = numcodecs.FixedScaleOffset(offset=50, scale=10, dtype="f8", astype="i2")
    zarr.create_array("in.zarr", data=RAMP, filters=[scaling], zarr_format=2)
    refusal = hsz("compress", "in.zarr", "--abs", 1, "-o", "a.hsz", code=1).stderr
    assert "fixedscaleoffset" in refusal
