"""Maps, climatologies and the aggregates of dense scans, against DuckDB on the decoded values.

HSZ_GROUP_SEEDS is the number of generated queries, for a longer run.
"""

import os
import random
import re

import numpy as np
import pytest

from .grids import AXES, HSZ, assert_agrees, write

SEEDS = int(os.environ.get("HSZ_GROUP_SEEDS", "150"))

KEYS = {
    "time": [
        "date_part('epoch', time)",
        "date_part('month', time)",
        "date_part('epoch', date_trunc('month', time))",
        "date_part('year', time)",
        "date_part('doy', time)",
        "hsz_index(time) / 5",
        "hsz_index(time) % 3",
    ],
    "lat": ["lat", "lat", "abs(lat)", "hsz_index(lat) / 4", "CASE WHEN lat > 3 THEN 1 END"],
    "lon": [
        "lon",
        "lon",
        "lon",
        "hsz_index(lon) / 3",
        "floor(lon * 0.03125)",
        "hsz_index(lon) % 7",
    ],
}
FILTERS = [
    "t > 283",
    "t > 309",
    "u BETWEEN -1 AND 2",
    "u IS NULL",
    "hsz_derivative(t, lon) < 0",
    "date_part('month', time) IN (12, 1, 2)",
    "lat < 0 AND v > 0.25",
    "lon BETWEEN 20 AND 65",
    "hsz_index(lon) % 2 = 0",
    "hsz_index(time) = 3",
]
VALUES = ["t", "u", "u", "v", "w", "e", "hsz_derivative(t, lon)", "hsz_derivative(t, lat)"]
SINGLE = ["avg", "sum", "count", "min", "max", "stddev", "var_pop", "median"]
PAIRED = ["covar_pop", "covar_samp", "corr", "regr_slope", "regr_intercept", "regr_count"]
PAIRED += ["regr_avgx", "regr_avgy", "regr_sxx", "regr_syy", "regr_sxy"]
#: The scan has no sum of integers.
LACKED = "sum(CAST(round(u) AS BIGINT))"


def call(rng):
    x, kind = rng.choice(VALUES), rng.random()
    if kind < 0.4:
        text = f"{rng.choice(SINGLE)}({x})"
    elif kind < 0.6:
        other = rng.choice([*VALUES, "hsz_index(time)", "hsz_index(time)", "lat", "sqrt(lon)"])
        text = f"{rng.choice(PAIRED)}({x}, {other})"
    elif kind < 0.7:
        fraction, order = rng.choice([0.05, 0.5, 0.95]), rng.choice(["ASC", "DESC"])
        text = f"percentile_cont({fraction}) WITHIN GROUP (ORDER BY {x} {order})"
    elif kind < 0.77:
        # DuckDB sums plain powers, and so is right only near zero.
        text = f"{rng.choice(['skewness', 'kurtosis'])}({rng.choice(['u', 'v', 'w'])})"
    elif kind < 0.87:
        value = rng.choice(["lat", "lon + lat", "date_part('doy', time)", "u", "coalesce(u, 9)"])
        text = (
            f"{rng.choice(['first', 'last'])}_value({value} ORDER BY w {rng.choice(['', 'DESC'])})"
        )
    else:
        text = rng.choice(["count(*)", "count(*)", "avg(t - 273.15)", "max(round(u))", LACKED])
    return text + (f" FILTER (WHERE {rng.choice(FILTERS)})" if rng.random() < 0.3 else "")


def generate(seed, tables):
    """A query, and the number of its keys."""
    rng = random.Random(seed)
    table = rng.choice(tables)
    keys = [rng.choice(own) for own in KEYS.values() if rng.random() < 0.6]
    keys += ["part"] * (table.endswith("/") and rng.random() < 0.3)
    keys += ["lat + hsz_index(time)"] * (rng.random() < 0.05)
    rng.shuffle(keys)
    columns = [*keys, *(call(rng) for _ in range(rng.randint(1, 4)))]
    sql = ", ".join(f"CAST({column} AS DOUBLE) AS c{at}" for at, column in enumerate(columns))
    sql = f'SELECT {sql} FROM "{table}"'
    if table == "shifted/":
        # Its files overlap, and points that tie would leave the first one open.
        sql = re.sub(r"(_value\(.*? ORDER BY w)", r"\1 + part * 1e-3", sql)
    if rng.random() < 0.1:
        sql += " JOIN (VALUES (0.0), (3.0), (3.0), (-17.0)) r(row) ON lat = row"
    if rng.random() < 0.4:
        sql += f" WHERE {rng.choice(FILTERS)}"
    return sql + (f" GROUP BY {', '.join(keys)}" if keys else ""), len(keys)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_generated_query_agrees_with_duckdb(data, seed):
    flags = ["--threads", str([1, 2, 5][seed % 3])] + ["--memory-limit", "256M"] * (seed % 2)
    assert_agrees(data, *generate(seed, data.tables), *flags)


def test_a_cluster_agrees_with_duckdb(data, scheduler):
    flags, binary = ["--scheduler", scheduler, "--partitions", "3"], HSZ.with_name("hsz-cluster")
    for seed in range(30):
        assert_agrees(data, *generate(seed, data.tables), *flags, binary=binary)


def test_most_generated_queries_need_no_aggregate_above_the_scan(data):
    plans = [data.plan(generate(seed, data.tables)[0], "--threads", "1") for seed in range(40)]
    assert sum("groups=final" in plan and "AggregateExec" not in plan for plan in plans) >= 20
    assert any("groups=dense" in plan for plan in plans)


@pytest.mark.parametrize("table", ["hszp-nd.hsz", "years/"])
@pytest.mark.parametrize(
    "call",
    [
        "stddev(u)",
        "regr_slope(t, hsz_index(time))",
        "count(*) FILTER (WHERE t > 290)",
        "avg(t) FILTER (WHERE date_part('month', time) = 7)",
        "median(hsz_derivative(t, lon))",
        "first_value(date_part('doy', time) ORDER BY w DESC)",
    ],
)
def test_a_map_is_final_and_fits_a_small_limit(data, table, call):
    sql = f'SELECT lat AS c0, lon AS c1, CAST({call} AS DOUBLE) AS c2 FROM "{table}" GROUP BY 1, 2'
    flags = ["--threads", "2", "--memory-limit", "12M"]
    plan = data.plan(sql, *flags)
    assert "groups=final" in plan and "AggregateExec" not in plan, plan
    assert_agrees(data, sql, 2, *flags)


def test_a_result_that_is_larger_than_the_limit_streams(data):
    calls = "avg(t) AS c3, max(v) AS c4, var_pop(w) AS c5, count(u) AS c6"
    keys = "date_part('epoch', time) AS c0, lat AS c1, lon AS c2"
    sql = f'SELECT {keys}, {calls} FROM "hszp-nd.hsz" GROUP BY 1, 2, 3'
    assert_agrees(data, sql, 3, "--threads", "1", "--memory-limit", "12M")


def test_groups_that_the_scan_cannot_finish_spill(data):
    keys = "lat * 1000 + lon AS c0, hsz_index(time) / 8 AS c1"
    sql = f'SELECT {keys}, avg(t) AS c2, stddev(v) AS c3 FROM "hszp-nd.hsz" GROUP BY 1, 2'
    flags = ["--threads", "1", "--memory-limit", "10M"]
    assert re.search(r"spill_count=[1-9]", data.run(f"EXPLAIN ANALYZE {sql}", *flags).stdout)
    assert_agrees(data, sql, 2, *flags)
    refused = data.run(sql, "--threads", "1", "--memory-limit", "4M")
    assert "needs more memory than --memory-limit allows" in refused.stderr


def test_rollups_determinations_and_approximate_percentiles_agree_with_duckdb(data):
    keys = "coalesce(lat, 99) AS c0, coalesce(lon, 99) AS c1"
    sql = f'SELECT {keys}, regr_r2(v, w) AS c2 FROM "years/" GROUP BY ROLLUP (lat, lon)'
    assert_agrees(data, sql, 2)
    sql = (
        'SELECT {}(0.3) WITHIN GROUP (ORDER BY w) AS p FROM "hszp.hsz" GROUP BY lat, lon ORDER BY p'
    )
    expected = data.duckdb.sql(sql.format("percentile_cont")).df()
    np.testing.assert_allclose(data.rows(sql.format("approx_percentile_cont")).p, expected.p)


def test_threads_share_the_files_of_one_slab(data):
    keys = "hsz_index(lat) % 2", "hsz_index(lon) % 3"
    calls = "stddev(u) AS c2, count(*) AS c3, median(t) AS c4, corr(t, u) AS c5"
    sql = f'SELECT {keys[0]} AS c0, {keys[1]} AS c1, {calls} FROM "steps/" GROUP BY 1, 2'
    plan = data.plan(sql, "--threads", "2")
    assert "mode=Final" in plan and "mode=Partial" not in plan, plan
    assert_agrees(data, sql, 2, "--threads", "2")


def test_a_group_that_is_too_large_names_the_limit(data):
    sql = "SELECT lat > 0, median(hsz_derivative(t, lon)) FROM 'hszp.hsz' GROUP BY 1"
    done = data.run(sql, "--threads", "1", "--memory-limit", "2500K")
    assert done.returncode == 1 and "--memory-limit" in done.stderr, done.stderr


def test_an_approximate_quantile_is_exact_in_a_map_and_small_elsewhere(data):
    sql = "SELECT lat, lon, approx_median(w) = median(w) AS same FROM 'hszp.hsz' GROUP BY 1, 2"
    assert data.rows(sql).same.all()
    flags = ["--threads", "1", "--memory-limit", "4M"]
    assert abs(data.rows("SELECT approx_median(w) AS m FROM 'hszp.hsz'", *flags).m[0]) < 0.02


@pytest.mark.parametrize("where", ["lat IN (SELECT k FROM one)", "t < 262"])
def test_an_expression_is_not_evaluated_where_no_row_is_left(data, where):
    one = "WITH one AS (SELECT * FROM (VALUES (1.0), (2.0)) v(k))"
    call = "regr_avgx(t, (hsz_index(lat) - 17) / (hsz_index(lat) - 17))"
    assert_agrees(data, f'{one} SELECT {call} AS c0 FROM "hszp.hsz" WHERE {where}', 0)


def test_an_aggregate_that_the_scan_lacks_leaves_the_others_in_it(data):
    calls = f"avg(t) AS c1, {LACKED} AS c2, corr(u, v) AS c3"
    sql = f'SELECT CASE WHEN lat > 3 THEN lat END AS c0, {calls} FROM "hszp.hsz" GROUP BY 1'
    assert "kernels=[mean(t), covariance(u, v)]" in data.plan(sql)
    assert_agrees(data, sql, 1)


def test_the_shapes_of_rows_agree_with_duckdb(data):
    calls = "skewness(trunc(u)) AS c1, kurtosis(trunc(u)) FILTER (WHERE u > v) AS c2"
    # No aggregate moves past a limit.
    for table in ('"hszp.hsz"', '(SELECT * FROM "hszp.hsz" LIMIT 999999)'):
        assert_agrees(data, f"SELECT lat AS c0, {calls} FROM {table} GROUP BY 1", 1)
        assert_agrees(data, f"SELECT {calls} FROM {table}", 0)


def test_a_large_mean_costs_a_spread_no_digits(data):
    values = 1e9 + np.random.default_rng(1).uniform(-1, 1, (100, 4, 130))
    values[:, 0] = 1e9 + 0.3
    small = write(data, "large.hsz", values, "1e-6") - 1e9
    calls = "stddev(x) AS s, regr_slope(x, time) AS b, skewness(x) AS g"
    found = data.rows(f"SELECT {calls} FROM 'large.hsz' GROUP BY lat, lon ORDER BY lat, lon")
    slopes = np.polyfit(np.arange(100), small.reshape(100, -1), 1)[0]
    np.testing.assert_allclose(found.s[130:], small.std(0, ddof=1).ravel()[130:], rtol=1e-12)
    np.testing.assert_allclose(found.b, slopes, rtol=1e-9, atol=1e-15)
    assert (found.s[:130] == 0).all() and found.g[:130].isna().all()


def test_infinities_act_as_in_a_plain_table(data):
    values = np.ones((40, 2, 130), "f4")
    values[35, 0, 0] = values[0, 0, 2] = np.inf
    values[1, 0, 1] = values[36, 0, 2] = -np.inf
    values[:, 0, 3] = np.nan
    write(data, "infinite.hsz", values, "0.5")
    calls = "sum(x), min(x), max(x), var_pop(x), median(x), first_value(time ORDER BY x DESC)"
    sql = f"SELECT {calls} FROM 'infinite.hsz' GROUP BY lat, lon ORDER BY lat, lon LIMIT 5"
    assert "groups=final" in data.plan(sql)
    assert data.run(sql).stdout.split("\n")[1:6] == [
        "inf,1.0,inf,NaN,1.0,35",
        "-inf,-inf,1.0,NaN,1.0,0",
        "NaN,-inf,inf,NaN,1.0,0",
        ",,,,,0",
        "40.0,1.0,1.0,0.0,1.0,0",
    ]


def test_a_map_by_the_coordinates_of_a_curvilinear_grid(data):
    rng = np.random.default_rng(2)
    north = rng.integers(0, 50, (9, 130)) / 2
    decoded = write(
        data, "bent.hsz", rng.normal(size=(20, 9, 130)), "0.01", north=(AXES[1:], north)
    )
    sql = "SELECT north, avg(x) AS mean FROM 'bent.hsz' GROUP BY 1 ORDER BY 1"
    assert "kernels=[mean(x)]" in data.plan(sql)
    means = [decoded[:, north == value].mean() for value in np.unique(north)]
    np.testing.assert_allclose(data.rows(sql)["mean"], means, atol=1e-12)


def test_a_long_series_of_few_codes_has_exact_percentiles(data):
    rng = np.random.default_rng(4)
    values = rng.uniform(0, 1, (300, 3, 70))
    values[rng.random(values.shape) < 0.1] = np.nan
    decoded = write(data, "long.hsz", values, "0.02")
    call = "percentile_cont(0.9) WITHIN GROUP (ORDER BY x)"
    found = data.rows(f"SELECT {call} AS p FROM 'long.hsz' GROUP BY lat, lon ORDER BY lat, lon")
    np.testing.assert_allclose(found.p, np.nanpercentile(decoded, 90, axis=0).ravel(), rtol=1e-12)
