import datafusion_hsz as hsz
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr


@pytest.fixture
def session(flow_file, weather_file):
    session = hsz.Session(threads=3)
    session.register_hsz("flow", flow_file)
    session.register_hsz("weather", weather_file)
    return session


def test_a_stencil_agrees_with_numpy(flow_file, flow):
    query = f"SELECT y, x, hsz_curl(u, v) AS curl FROM '{flow_file}'"
    grid = hsz.sql(query, boundary="one_sided").to_xarray()
    xr.testing.assert_allclose(grid.curl, flow.curl, atol=1e-12)
    assert hsz.sql(query).to_xarray().curl.count() == 298 * 398


def test_every_reader_takes_the_same_result(session, flow):
    result = session.sql("SELECT x, u FROM flow")
    sums = [
        result.to_pandas().u.sum(),
        result.to_polars()["u"].sum(),
        result.to_arrow()["u"].to_numpy().sum(),
        sum(batch["u"].to_numpy().sum() for batch in result.batches()),
        pa.table(result)["u"].to_numpy().sum(),
        pl.DataFrame(result)["u"].sum(),
        duckdb.sql("SELECT sum(u) FROM result").fetchall()[0][0],
    ]
    assert sums == pytest.approx([flow.u.values.sum()] * len(sums))
    assert repr(result) == "<datafusion_hsz.Result (x: double, u: double)>"


def test_results_stream(session):
    endless = session.sql("SELECT value FROM range(1000000000000000)")
    assert len(next(endless.batches())) > 0
    assert len(pa.RecordBatchReader.from_stream(endless).read_next_batch()) > 0


@pytest.mark.parametrize("make", [dict, pa.table, pd.DataFrame, pl.DataFrame])
def test_tables_in_memory_join_with_files(make, session, flow):
    session.register_table("Probes", {"x": [0.0]})
    session.register_table("Probes", make({"name": ["a", "b"], "x": [10.0, 600.0]}))
    query = "SELECT name, avg(u) AS u FROM flow JOIN Probes USING (x) GROUP BY 1 ORDER BY 1"
    means = session.sql(query).to_xarray("name").u
    assert list(means.coords["name"]) == ["a", "b"]
    np.testing.assert_allclose(means, flow.u.sel(x=[10, 600]).mean("y"))


def test_statements_other_than_queries_run_at_once(session, tmp_path):
    path = tmp_path / "edge.parquet"
    written = session.sql(
        f"SET hsz.boundary = 'one_sided'; COPY (SELECT hsz_curl(u, v) c FROM flow) TO '{path}'"
    )
    assert pq.read_table(path)["c"].null_count == 0
    session.register_parquet("edge", path)
    assert session.sql("SELECT count(c) FROM edge").to_pandas().iloc[0, 0] == 120_000
    path.unlink()
    assert written.to_pandas().iloc[0, 0] == 120_000
    assert not path.exists()


def test_columns_of_one_name_are_told_apart(session):
    result = session.sql("SELECT a.u, b.u FROM flow a JOIN flow b USING (x, y) LIMIT 1")
    assert list(result.to_pandas()) == ["a.u", "b.u"]


def test_to_xarray_rebuilds_the_grid(session, weather_file):
    grid = session.sql("SELECT * FROM weather").to_xarray()
    stored = xr.open_dataset(weather_file).sortby("lat")
    assert grid["T"].dims == ("time", "lat", "lon")
    assert (grid["T"].dtype, grid["T"].units, grid.lat.units) == ("f4", "K", "degrees_north")
    for name in ("T", "q", "time", "lon", "zone"):
        np.testing.assert_array_equal(grid[name], stored[name])
    assert "zone" in grid.coords


def test_to_xarray_of_groups_structs_and_gaps(session, flow):
    profile = session.sql("SELECT y, avg(u) AS u FROM flow GROUP BY y").to_xarray()
    xr.testing.assert_allclose(profile.u, flow.u.mean("x"))
    assert session.sql("SELECT max(u) AS u FROM flow").to_xarray().u == flow.u.max()

    slope = session.sql("SELECT y, x, hsz_gradient(u) AS g FROM flow").to_xarray()
    np.testing.assert_allclose(slope["g.x"][:, 1:-1], np.gradient(flow.u, 2, axis=1)[:, 1:-1])

    positive = session.sql("SELECT y, x, v FROM flow WHERE v > 0").to_xarray()
    xr.testing.assert_equal(positive.v, flow.v.where(flow.v > 0, drop=True))
    assert session.sql("SELECT y, x, v FROM flow WHERE v > 9").to_xarray().v.shape == (0, 0)

    with pytest.raises(ValueError, match="several rows fall on one point"):
        session.sql("SELECT x, u FROM flow").to_xarray()
    with pytest.raises(ValueError, match="must be distinct columns"):
        session.sql("SELECT x, u FROM flow").to_xarray("z")


def test_mistakes_raise_ordinary_exceptions(session, tmp_path):
    for query, message in [
        ("SELEC 1", "bad SQL"),
        ("", "no SQL statement"),
        ("SELECT nothing FROM flow", "nothing"),
        ("SELECT hsz_laplacian(u + random()) FROM flow", "not a function of the point alone"),
    ]:
        with pytest.raises(ValueError, match=message):
            session.sql(query)
    with pytest.raises(ValueError, match="one_sided"):
        hsz.Session(boundary="wrap")
    with pytest.raises(TypeError, match="boundary"):
        hsz.Session(border="null")
    with pytest.raises((OSError, ValueError), match="absent.hsz"):
        session.register_hsz("t", tmp_path / "absent.hsz")
    with pytest.raises((OSError, ValueError), match="absent.parquet"):
        session.register_parquet("t", tmp_path / "absent.parquet")
    with pytest.raises(MemoryError):
        hsz.Session(memory_limit=1000).sql("SELECT median(value) FROM range(1000000)").to_arrow()

    failing = session.sql("SELECT 1 / (value - 20000) FROM range(30000)")
    with pytest.raises(RuntimeError, match="Divide by zero"):
        failing.to_arrow()
    with pytest.raises(pa.ArrowException, match="Divide by zero"):
        pa.table(failing)


def test_null_is_a_word_in_the_last_statement_too():
    session = hsz.Session()
    session.sql("SET hsz.boundary = one_sided")
    session.sql("SET hsz.boundary = null")
    assert session.sql("SHOW hsz.boundary").to_arrow()["value"].to_pylist() == ["null"]
