import pickle

import datafusion_hsz as hsz
import numpy as np
import pytest
import xarray as xr


@pytest.mark.parametrize(
    "key",
    [
        {"y": 7},
        {"y": -1, "x": 399},
        {"y": slice(250, 270), "x": slice(200, None)},
        {"y": slice(None, None, -7), "x": slice(3, None, 130)},
        {"y": [299, 0, 0, 257], "x": [5, -2]},
        {"y": [3, 3]},
        {"y": [0, 0, 2], "x": 1},
        {"y": slice(9, 9)},
        {"x": []},
        {"y": xr.DataArray([1, 280], dims="p"), "x": xr.DataArray([390, 2], dims="p")},
    ],
)
def test_a_selection_is_that_of_the_whole(key, flow_file, flow):
    xr.testing.assert_identical(xr.open_dataset(flow_file).u.isel(key), flow.u.isel(key))


def test_a_selection_reads_only_its_tiles(tmp_path):
    path, values = tmp_path / "a.hsz", np.random.default_rng(1).random((256, 768))
    hsz.compress(values, path, abs=1e-3)
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)

    field = xr.open_dataset(path)["value"]
    assert field.encoding["preferred_chunks"] == {"y": 256, "x": 256}
    for columns in (slice(256), slice(512, None), [0, 700], slice(0, None, 600)):
        np.testing.assert_allclose(field[:, columns], values[:, columns], rtol=0, atol=1e-3)
    with pytest.raises(OSError, match=r"a\.hsz.*value.*tile 1"):
        field.load()


def test_dask_takes_tiles_as_chunks(flow_file, flow):
    lazy = xr.open_dataset(flow_file, chunks={}, drop_variables="v")
    tiles = hsz.sql(f"SELECT * FROM hsz_tiles('{flow_file}') WHERE field = 'u'").to_pandas()
    assert lazy.u.data.npartitions == len(tiles) > 1
    assert list(lazy) == ["u"]
    xr.testing.assert_identical(lazy.u.compute(), flow.u)


def test_a_pickled_dataset_opens_the_same_file_or_none(tmp_path):
    path = tmp_path / "a.hsz"
    hsz.compress(np.ones(5), path, abs=0.1)
    with xr.open_dataset(path) as opened:
        pickled = pickle.dumps(opened)
    assert pickle.loads(pickled)["value"].sum() == 5
    hsz.compress(np.zeros(5), path, abs=0.1, force=True)
    with pytest.raises(OSError, match="has changed"):
        pickle.loads(pickled).load()


def test_times_can_stay_numbers_and_the_dataset_exports(weather_file, tmp_path):
    raw = xr.open_dataset(weather_file, decode_times=False)
    assert list(raw.time) == [0, 6, 12] and raw.time.units.startswith("hours since 2024")
    opened = xr.open_dataset(weather_file)
    assert opened["T"].encoding["hsz_error_bound"] == 0.01
    opened.to_netcdf(tmp_path / "out.nc")
    xr.testing.assert_identical(xr.open_dataset(tmp_path / "out.nc"), opened)


def test_other_files_are_refused_by_name(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent.hsz"):
        xr.open_dataset(tmp_path / "absent.hsz")
    (tmp_path / "text.hsz").write_text("not compressed at all" * 9)
    with pytest.raises(OSError, match="text.hsz"):
        xr.open_dataset(tmp_path / "text.hsz")
