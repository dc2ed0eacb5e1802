import dask.array as da
import datafusion_hsz as hsz
import netCDF4
import numpy as np
import pytest
import xarray as xr

RAMP = np.arange(600.0).reshape(20, 30) % 97


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.hsz"


@pytest.mark.parametrize(
    "array",
    [RAMP.astype(code) for code in ("f2", "f4", "f8", ">f4", ">i2", "u1", "i4", "i8", "u8", "?")]
    + [np.asfortranarray(RAMP), RAMP[::-2, ::3], RAMP[0], RAMP[:0], RAMP.tolist()],
)
def test_any_layout_and_type_keeps_the_bound(array, out):
    assert hsz.compress(array, out, abs=0.05) == [out]
    back = xr.open_dataset(out)["value"].values
    assert back.shape == np.shape(array)
    assert np.all(np.abs(back - np.asarray(array, "f8")) <= 0.05)


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_masked_and_declared_values_are_missing(dtype, out):
    hsz.compress(np.ma.masked_greater(RAMP.astype(dtype), 90), out, rel=1e-3, missing=[3, 4])
    expected = (RAMP > 90) | (RAMP == 3) | (RAMP == 4)
    np.testing.assert_array_equal(xr.open_dataset(out)["value"].isnull(), expected)


def test_a_dataset_comes_back_whole(weather, weather_file):
    back = xr.open_dataset(weather_file)
    xr.testing.assert_allclose(back, weather, rtol=0, atol=0.01)
    assert abs(back.q - weather.q).max() <= 1e-7
    assert (back["T"].dtype, back.q.dtype, back.lat.dtype) == ("f4", "f8", "f4")
    xr.testing.assert_identical(back.coords.to_dataset(), weather.coords.to_dataset())
    assert back.attrs == weather.attrs
    np.testing.assert_equal(back["T"].attrs, weather["T"].attrs)


def test_options_reach_the_file(out):
    fields = {"a": RAMP, "b": RAMP, "c": RAMP}
    options = {"abs": {"a": np.float32(0.5)}, "rel": 1e-2, "codec": {"B": "hszx"}, "threads": 1}
    hsz.compress(fields, out, var={"a": "a", "B": "b"}, axes=["j", "i"], periodic="i", **options)
    info = hsz.sql(f"SELECT field, codec, error_bound FROM hsz_info('{out}')").to_arrow()
    assert sorted(tuple(row.values()) for row in info.to_pylist()) == [
        ("B", "hszx", pytest.approx(0.96)),
        ("a", "hszp-nd", 0.5),
    ]
    # Periodicity survives a trip through xarray.
    again = out.with_name("again.hsz")
    hsz.compress(xr.open_dataset(out), again, abs=0.5)
    wrapped = hsz.sql(f"SELECT count(hsz_derivative(a, i)) FROM '{again}'").to_arrow()
    assert wrapped[0].to_pylist() == [600]


def test_a_part_of_a_periodic_axis_does_not_wrap(out):
    hsz.compress({"a": np.arange(8.0)}, out, abs=0.5, periodic="x")
    selected = hsz.sql(f"SELECT * FROM '{out}' WHERE x < 4").to_xarray()
    for part in (selected, xr.open_dataset(out).isel(x=slice(4))):
        again = out.with_name("again.hsz")
        with pytest.warns(UserWarning, match="wrapped when it had 8"):
            hsz.compress(part, again, abs=0.5, force=True)
        slopes = hsz.sql(f"SELECT hsz_derivative(a, x) FROM '{again}' ORDER BY x").to_arrow()
        assert slopes[0].to_pylist() == [None, 1, 1, None]


def test_lazy_data_is_read_in_pieces(out):
    sizes = []

    class Lazy:
        shape, dtype, ndim = (64, 512, 512), np.dtype("f4"), 3

        def __getitem__(self, box):
            part = np.broadcast_to(np.arange(512, dtype="f4"), self.shape)[box]
            sizes.append(part.size)
            return part

    hsz.compress(Lazy(), out, rel=1e-3, threads=2)
    assert max(sizes) <= 64 * 512 * 512 // 4
    assert hsz.sql(f"SELECT avg(value) FROM '{out}'").to_pandas().iloc[0, 0] == pytest.approx(
        255.5, abs=0.511
    )


def test_dask_and_netcdf_inputs_give_the_same_values(weather, weather_file, tmp_path):
    weather.to_netcdf(tmp_path / "in.nc")
    inputs = [
        weather.chunk(time=1, lat=70),
        xr.open_dataset(tmp_path / "in.nc"),
        tmp_path / "in.nc",
    ]
    for n, data in enumerate(inputs):
        hsz.compress(data, tmp_path / f"{n}.hsz", abs={"T": 0.01, "q": 1e-7})
        xr.testing.assert_equal(
            xr.open_dataset(tmp_path / f"{n}.hsz"), xr.open_dataset(weather_file)
        )


def test_values_that_xarray_unpacked_stay_valid(tmp_path, out):
    packed = {"scale_factor": 0.01, "add_offset": 5000.0, "valid_range": np.array([0, 99], "i2")}
    xr.Dataset({"p": (("y", "x"), RAMP.astype("i2"), packed)}).to_netcdf(tmp_path / "in.nc")
    for mask_and_scale in (True, False):
        source = xr.open_dataset(tmp_path / "in.nc", mask_and_scale=mask_and_scale)
        hsz.compress(source, out, abs=1e-3, force=True)
        np.testing.assert_allclose(xr.open_dataset(out).p, 5000 + RAMP / 100, rtol=0, atol=1.001e-3)


@pytest.mark.parametrize(
    "labels",
    [
        xr.date_range("1850-02-27", periods=4, calendar="noleap", use_cftime=True),
        xr.date_range("2000-02-28", periods=4, calendar="360_day", use_cftime=True),
        np.array([0, 6, 12, 48], "m8[h]").astype("m8[ns]"),
        ["north", "süd", "east", "west"],
    ],
)
def test_coordinates_of_any_kind_come_back(labels, out):
    array = xr.DataArray(RAMP[:4], {"step": labels}, ["step", "x"], name="a")
    hsz.compress(array, out, abs=0.1)
    np.testing.assert_array_equal(xr.open_dataset(out, decode_timedelta=True).step, array.step)


def test_a_second_grid_is_a_warning_or_a_second_file(tmp_path, out):
    two = xr.Dataset({"a": (("y", "x"), RAMP), "b": (("k", "j"), np.ones((300, 400)))})
    with pytest.warns(UserWarning, match="left out|var=NAME") as said:
        hsz.compress(two, out, abs=0.1)
    assert "left out, on another grid: a" in str(said[0].message)
    assert len(hsz.compress(two, f"{tmp_path}/all/", abs=0.1)) == 2


def test_a_packed_netcdf4_variable_is_read_as_its_slices_come(tmp_path, out):
    values = np.ma.masked_greater(np.tile(RAMP / 8, (100, 30)), 12)
    with netCDF4.Dataset(tmp_path / "in.nc", "w") as file:
        file.createDimension("y", values.shape[0])
        file.createDimension("x", values.shape[1])
        packed = file.createVariable("u", "i2", ("y", "x"), "zlib", chunksizes=(50, 50))
        packed.scale_factor = 0.125
        packed[...] = values
    with netCDF4.Dataset(tmp_path / "in.nc") as file:
        hsz.compress(file["u"], out, abs=1e-3, threads=4)
    np.testing.assert_allclose(xr.open_dataset(out).value, values.filled(np.nan), rtol=0, atol=1e-3)


def test_a_lazy_source_is_not_overwritten(tmp_path):
    path = tmp_path / "only.nc"
    xr.Dataset({"a": (("y", "x"), RAMP)}).to_netcdf(path)
    with xr.open_dataset(path) as lazy, pytest.raises(ValueError, match="only.hsz"):
        hsz.compress(lazy, path, abs=1, force=True)
    np.testing.assert_array_equal(xr.load_dataset(path).a, RAMP)


def test_a_result_can_be_written_as_netcdf(tmp_path, out):
    xr.Dataset({"a": ("x", RAMP[0])}, {"x": RAMP[0] / 2}).to_netcdf(tmp_path / "in.nc")
    hsz.compress(tmp_path / "in.nc", out, abs=0.5)
    hsz.sql(f"SELECT x, a FROM '{out}'").to_xarray().to_netcdf(tmp_path / "back.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "back.nc").a, RAMP[0])


def test_mistakes_raise_ordinary_exceptions(tmp_path, out):
    with pytest.raises(ValueError, match="no error bound: give abs="):
        hsz.compress(RAMP, out)
    with pytest.raises(ValueError, match="codec=zip.*hszx"):
        hsz.compress(RAMP, out, abs=1, codec="zip")
    with pytest.raises(TypeError, match="complex128"):
        hsz.compress(RAMP * 1j, out, abs=1)
    with pytest.raises(FileNotFoundError, match="absent.nc"):
        hsz.compress(tmp_path / "absent.nc", out, abs=1)
    assert not out.exists()
    out.write_text("precious")
    with pytest.raises(FileExistsError, match="force=True"):
        hsz.compress(RAMP, out, abs=1)
    assert out.read_text() == "precious"


def test_an_exception_of_the_source_is_raised_as_it_is(tmp_path, out):
    def fail(block):
        raise ZeroDivisionError("in the source")

    with pytest.raises(ZeroDivisionError, match="in the source"):
        hsz.compress(da.ones((9, 9)).map_blocks(fail, meta=RAMP), out, abs=1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("wrap", [np.asarray, lambda a: xr.DataArray(a, dims=("y", "x"))])
def test_a_slash_is_part_of_a_name(wrap, out):
    fields = {"du/dx": RAMP, "dv/dx": RAMP + 100, "dx": RAMP + 200}
    hsz.compress({name: wrap(a) for name, a in fields.items()}, out, abs=0.5)
    back = xr.open_dataset(out)
    assert list(back) == list(fields)
    for name, array in fields.items():
        np.testing.assert_allclose(back[name], array, rtol=0, atol=0.5)


@pytest.mark.parametrize("dtype", ["f4", "i2"])
@pytest.mark.parametrize("wrap", [lambda a: a, lambda a: xr.DataArray(a, name="value")])
def test_a_masked_dask_array_keeps_its_mask(dtype, wrap, out):
    masked = da.ma.masked_greater(da.from_array(RAMP.astype(dtype), chunks=7), 90)
    hsz.compress(wrap(masked), out, abs=0.01)
    expected = np.where(RAMP > 90, np.nan, RAMP)
    np.testing.assert_allclose(xr.open_dataset(out)["value"], expected, rtol=0, atol=0.01)


def test_too_many_attributes_are_refused(out):
    attrs = {f"a{n}": n for n in range(65_537)}
    with pytest.raises(ValueError, match="65537 attributes, over the limit"):
        hsz.compress(xr.DataArray(RAMP, attrs=attrs), out, abs=0.5)


def test_an_inherited_bound_is_in_the_encoding_and_ends_with_its_file(out, tmp_path):
    hsz.compress(RAMP, out, abs=0.25)
    copy = tmp_path / "copy.hsz"
    hsz.sql(f"COPY (SELECT y, x, 2 * value AS f FROM '{out}') TO '{copy}' OPTIONS ('hsz.abs' '1')")
    f = xr.open_dataset(copy).f
    assert (f.encoding["hsz_error_bound"], f.attrs) == (1.5, {})
    hsz.compress(f.assign_attrs({"hsz.inherited_bound": 0.5}), out, abs=0.25, force=True)
    assert xr.open_dataset(out).f.encoding["hsz_error_bound"] == 0.25
