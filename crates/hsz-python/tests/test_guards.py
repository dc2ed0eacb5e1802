"""Warnings, limits and coordinates, as Python sees them."""

import warnings

import datafusion_hsz as hsz
import numpy as np
import pytest
import xarray as xr


def test_a_statement_warns_once_however_often_it_is_read():
    with pytest.warns(UserWarning, match=r"power\(x, 2\)") as caught:
        result = hsz.Session().sql("SELECT 3^2 AS a, 5^2 AS b")
        assert result.to_arrow().to_pylist() == [{"a": 1, "b": 7}]
        result.to_arrow()
    assert [warning.filename for warning in caught] == [__file__]


def test_a_warning_can_be_made_an_error():
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning):
        hsz.sql("SELECT 3^2")


def test_a_result_aligns_with_its_single_precision_source(tmp_path):
    lat, lon = np.arange(400, 440, dtype="f4") / 10, np.arange(50, dtype="f4") / 10
    values = np.random.default_rng(0).random((40, 50), "f4")
    source = xr.Dataset({"t": (("lat", "lon"), values)}, {"lat": lat, "lon": lon})
    hsz.compress(source, tmp_path / "a.hsz", abs=0.01)
    session = hsz.Session()
    session.register_hsz("grid", tmp_path / "a.hsz")
    error = source.t - session.sql("SELECT * FROM grid").to_xarray().t
    assert error.shape == (40, 50) and abs(error).max() <= 0.01
    session.register_table("cells", source.to_dataframe().reset_index()[["lat", "lon"]])
    joined = session.sql("SELECT count(*) FROM grid JOIN cells USING (lat, lon)")
    assert joined.to_arrow()[0][0].as_py() == 2000


@pytest.mark.parametrize("link", [" OR ", " + "])
def test_a_chain_past_the_limit_is_refused(link):
    with pytest.raises(ValueError, match="at most"):
        hsz.sql(f"SELECT {link.join(['value'] * 10_000)} FROM range(3)")


def test_running_out_of_memory_names_the_argument(flow_file):
    sql = f"SELECT count(*) FROM '{flow_file}' a JOIN '{flow_file}' b ON a.u < b.u - 9"
    with pytest.raises(MemoryError, match="memory_limit"):
        hsz.Session(memory_limit=2**19).sql(sql).to_arrow()


def test_mixed_types_are_widened():
    union = hsz.sql("SELECT 1 AS a UNION ALL SELECT 2.5 ORDER BY a")
    assert union.to_arrow()["a"].to_pylist() == [1.0, 2.5]
    case = hsz.sql("SELECT CASE WHEN value > 0 THEN 0 ELSE 0.5 END AS a FROM range(2) ORDER BY a")
    assert case.to_arrow()["a"].to_pylist() == [0.0, 0.5]


def test_a_noleap_year_has_365_days(tmp_path):
    time = ("time", np.arange(365), {"units": "days since 2000-01-01", "calendar": "noleap"})
    hsz.compress(
        xr.Dataset({"t": ("time", np.zeros(365))}, {"time": time}), tmp_path / "a.hsz", abs=1
    )
    days = hsz.sql(f"SELECT date_part('doy', time) AS day FROM '{tmp_path}/a.hsz' ORDER BY time")
    assert days.to_arrow()["day"].to_pylist() == list(range(1, 366))
