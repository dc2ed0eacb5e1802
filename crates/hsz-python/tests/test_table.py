import gc

import datafusion
import datafusion_hsz as hsz
import numpy as np
import pyarrow as pa
import pytest


@pytest.fixture
def ctx(flow_file):
    ctx = datafusion.SessionContext(datafusion.SessionConfig().with_target_partitions(3))
    columns = {"curl": "hsz_curl(u, v)", "slope": "hsz_gradient(u)['x']", "i": "hsz_index(x)"}
    ctx.register_table("flow", hsz.Table(flow_file, columns, boundary="one_sided"))
    # The session must hold all that the table needs.
    gc.collect()
    return ctx


def test_derived_columns_agree_with_numpy(ctx, flow):
    rows = ctx.sql("SELECT curl, slope FROM flow ORDER BY y, x").to_pandas()
    np.testing.assert_allclose(rows.curl, flow.curl.values.ravel(), atol=1e-12)
    np.testing.assert_allclose(rows.slope, np.gradient(flow.u, 2, axis=1).ravel(), atol=1e-12)
    assert ctx.sql("SELECT count(*) AS n FROM flow").to_pydict() == {"n": [120_000]}


def test_filters_reach_the_scan_and_keep_the_neighbours(ctx, flow):
    query = ctx.sql("SELECT curl FROM flow WHERE i = 256 AND u > 0 ORDER BY y")
    column = flow.isel(x=256)
    np.testing.assert_allclose(query.to_pandas().curl, column.curl[column.u > 0], atol=1e-12)
    assert "FilterExec" not in query.execution_plan().display_indent()


def test_filters_may_call_functions_of_the_host(ctx):
    def is_small(values):
        return pa.array(values.to_numpy() < 10)

    ctx.register_udf(datafusion.udf(is_small, [pa.float64()], pa.bool_(), "immutable", "is_small"))
    for condition, rows in [("is_small(x)", 5 * 300), ("md5(CAST(i AS TEXT)) = md5('7')", 300)]:
        assert ctx.sql(f"SELECT u FROM flow WHERE {condition}").count() == rows


def test_a_table_reads_without_being_registered(flow_file):
    assert datafusion.SessionContext().read_table(hsz.Table(flow_file)).count() == 120_000


@pytest.mark.parametrize(
    "columns", [{"u": "hsz_curl(u, v)"}, {"c": "u + 1"}, {"c": "hsz_curl(u, w)"}]
)
def test_a_bad_column_is_refused_by_name(columns, flow_file):
    with pytest.raises(ValueError, match=f"column {next(iter(columns))}:"):
        hsz.Table(flow_file, columns)


def test_a_recursive_query_reads_the_table_on_every_pass(ctx):
    query = """
        WITH RECURSIVE walk(n) AS (
            SELECT 0 UNION ALL SELECT n + 1 FROM walk JOIN flow ON i = n WHERE y = 0 AND n < 5
        ) SELECT n FROM walk ORDER BY n"""
    assert ctx.sql(query).to_pydict() == {"n": [0, 1, 2, 3, 4, 5]}


@pytest.mark.parametrize(
    ("condition", "times"),
    [
        ("date_part('hour', time) = 6", 1),
        ("extract(hour FROM time) IN (0, 12)", 2),
        ("date_part('year', time) = 2024", 3),
        ("date_trunc('hour', time) > '2024-01-01 03:00:00'", 2),
        ("date_bin(INTERVAL '12 hours', time) = '2024-01-01'", 2),
        ("to_char(time, '%H') = '12'", 1),
    ],
)
def test_filters_may_take_times_apart(condition, times, weather_file):
    ctx = datafusion.SessionContext()
    ctx.register_table("weather", hsz.Table(weather_file))
    assert ctx.sql(f"SELECT q FROM weather WHERE {condition}").count() == times * 301 * 300


def test_a_call_that_crosses_the_ffi_reaches_the_scan(ctx):
    query = ctx.sql("SELECT u FROM flow WHERE greatest(x, 8.0) = 8")
    assert query.count() == 5 * 300
    assert "FilterExec" not in query.execution_plan().display_indent()


def test_a_declared_column_takes_any_expression(tmp_path):
    values = np.random.default_rng(0).integers(0, 9, (6, 7)).astype("f8")
    hsz.compress({"a": values}, tmp_path / "a.hsz", abs=0.5)
    columns = {
        "b": "hsz_shift(coalesce(a, 0) * x + round(a / 4), x, 1)",
        "c": "hsz_rolling_sum(hsz_shift(a * a, y, 1) + 1, x, 3)",
    }
    ctx = datafusion.SessionContext()
    ctx.register_table("g", hsz.Table(tmp_path / "a.hsz", columns))
    found = ctx.sql("SELECT * FROM g WHERE y = 2 AND x = 3").to_pandas().iloc[0]
    beside = values[2, 4] * 4 + np.floor(values[2, 4] / 4 + 0.5)
    assert found.to_dict() == {
        "y": 2,
        "x": 3,
        "a": values[2, 3],
        "b": beside,
        "c": (values[3, 2:5] ** 2 + 1).sum(),
    }
