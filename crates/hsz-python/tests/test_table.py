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
