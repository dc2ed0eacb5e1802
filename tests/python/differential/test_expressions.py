"""Expressions that the scan computes, against DuckDB, numpy, and the same values as rows.

HSZ_EXPRESSION_SEEDS is the number of generated queries, for a longer run.
"""

import os
import random
import re
from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr

from .grids import AXES, HSZ, assert_agrees, write

SEEDS = int(os.environ.get("HSZ_EXPRESSION_SEEDS", "120"))
KEYS = [[], [], ["lat"], ["hsz_index(time)"], ["lat", "lon"], ["hsz_index(lon) % 3"]]
#: Keys that depend on values.
BINS = [["floor(u / 0.5)"], ["u > v", "lat"], ["floor(t)", "ceil(v * 3)"], ["t"]]
BINS += [["floor(u * v) * 2 + 1"], ["CASE WHEN t < 275 THEN 1 WHEN u > 0 THEN 2 END"]]
BINS += [["trunc(w * 4)", "hsz_index(time) % 3"], ["floor(hsz_derivative(t, lat)) + lat"]]


@dataclass
class Writer:
    """Writes random expressions. Tame ones give no NaN, which DuckDB orders otherwise."""

    rng: random.Random
    leaves: list[str]
    is_tame: bool

    def fill(self, form, depth):
        if not self.is_tame:
            form = re.sub(r"\b[uv]\b", "b", form)
        parts = {"N": self.number, "P": self.predicate}
        return re.sub(r"\{([NP])\}", lambda found: parts[found[1]](depth - 1), form)

    def number(self, depth):
        if depth <= 0 or self.rng.random() < 0.1:
            return self.rng.choice(self.leaves)
        forms = ["({N} + {N})", "({N} - {N})", "({N} * {N})", "({N} * 0.5)", "({N} - 2)"]
        forms += ["(- {N})", "abs({N})", "floor({N})", "ceil({N})", "sqrt(abs({N}))"]
        forms += ["power({N}, 2)", "coalesce({N}, {N})", "greatest({N}, {N})", "least({N}, 1.5)"]
        forms += ["CASE WHEN {P} THEN {N} END", "CASE WHEN {P} THEN {N} ELSE {N} END"]
        forms += ["CASE WHEN {P} THEN 1.5 WHEN {P} THEN {N} ELSE 0.25 END"]
        forms += ["({N} / (abs({N}) + 1))"]
        # The scan has no kernel for these, and a condition guards the last two.
        forms += ["trunc({N})", "nullif({N}, 1)", "CAST(CAST(floor(u) AS BIGINT) % 3 AS DOUBLE)"]
        forms += ["CASE WHEN v >= 0 THEN sqrt(CAST(v AS DOUBLE)) ELSE {N} END"]
        forms += ["CASE WHEN lat > 0 THEN {N} * sqrt(lat) END"]
        if not self.is_tame:
            forms += ["({N} / {N})", "ln({N})", "exp({N})", "sin({N})", "tanh({N})"]
            forms += [
                "atan2({N}, {N})",
                "(1 / greatest(- {N}, {N} * 0))",
                "power({N}, 1.5)",
                "CAST({N} AS REAL)",
                "log10({N})",
            ]
        return self.fill(self.rng.choice(forms), depth)

    def predicate(self, depth):
        operator = self.rng.choice(["<", "<=", ">", ">=", "=", "<>"])
        forms = [f"{{N}} {operator} {{N}}"] * 3 + [f"{{N}} {operator} 0", "{N} > 2.5"]
        forms += ["{N} IS NULL", "{N} IS NOT NULL", "{N} BETWEEN -1 AND 3"]
        forms += ["{N} IS DISTINCT FROM {N}"]
        if depth > 0:
            forms += [
                "{P} AND {P}",
                "{P} OR {P}",
                "NOT {P}",
                "CASE WHEN {P} THEN 1 ELSE 0 END = 1",
                "floor({N}) IN (0, 1, 2, 3, 5)",
            ]
        return f"({self.fill(self.rng.choice(forms), depth)})"

    def call(self):
        forms = [f"{name}({{N}})" for name in ("avg", "sum", "count", "min", "max", "stddev")]
        forms += ["count(*)", "sum(CASE WHEN {P} THEN 1 ELSE 0 END)", "sum(CAST({P} AS INT))"]
        forms += ["covar_pop({N}, {N})", "avg(power({N}, 3))", "median({N})"] * self.is_tame
        form = self.rng.choice(forms) + " FILTER (WHERE {P})" * (self.rng.random() < 0.25)
        return self.fill(form, 3)

    def query(self, table, keys):
        columns = [*keys, *(self.call() for _ in range(self.rng.randint(1, 2)))]
        sql = ", ".join(f"CAST({own} AS DOUBLE) AS c{at}" for at, own in enumerate(columns))
        sql = f"SELECT {sql} FROM {table}"
        sql += f" WHERE {self.predicate(2)}" * (self.rng.random() < 0.4)
        return sql + f" GROUP BY {', '.join(keys)}" * bool(keys)


def tame_query(seed, tables):
    """DuckDB has the fields as doubles."""
    rng = random.Random(seed)
    leaves = [f"CAST({own} AS DOUBLE)" for own in ("t - 280.0", "u", "u", "v", "w")]
    leaves += ["hsz_derivative(t, lon)", "lat", "CASE WHEN lon > 9 THEN lon / 8 END"]
    keys = rng.choice(KEYS + [[f"CAST({key} AS DOUBLE)" for key in own] for own in BINS])
    sql = Writer(rng, leaves, is_tame=True).query(f'"{rng.choice(tables)}"', keys)
    # For DuckDB, " / " would become a division of integers.
    return sql.replace(" / ", "/"), len(keys)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_generated_expression_agrees_with_duckdb(data, seed):
    assert_agrees(data, *tame_query(seed, data.tables), "--threads", str(1 + seed % 2))


def test_a_cluster_agrees_with_duckdb(data, scheduler):
    flags, binary = ["--scheduler", scheduler, "--partitions", "3"], HSZ.with_name("hsz-cluster")
    for seed in range(20):
        assert_agrees(data, *tame_query(seed, data.tables), *flags, binary=binary)


@pytest.fixture(scope="module")
def wild(data):
    """A file with gaps, zeros, infinities and constant tiles, and its rows as Parquet."""
    rng, shape = np.random.default_rng(3), (40, 3, 140)
    a, b, c = (np.round(rng.normal(size=shape) * 2) / 2 for _ in range(3))
    a[rng.random(shape) < 0.1] = a[:, 0, 130:] = np.nan
    a[33, 1, 5], a[2, 2, 7], c[33, 1, 5] = np.inf, -np.inf, np.inf
    b[:, 1:, 64:] = 4 + abs(b[:, 1:, 64:])
    b[20:, :, :9] = 0
    fields = {"a": a.astype("f4"), "b": (1.1 * b).astype("f4"), "c": c}
    source = xr.Dataset({name: (AXES, own) for name, own in fields.items()}, {"lat": [-1, 0, 2.0]})
    source.to_netcdf(data.folder / "wild.nc")
    data.command("compress", "wild.nc", "--abs", "0.001", "-o", "wild.hsz")
    data.rows("COPY (SELECT * FROM 'wild.hsz') TO 'wild.parquet'")


@pytest.mark.parametrize("seed", range(SEEDS))
def test_nans_and_single_precision_are_those_of_rows(data, wild, seed):
    rng = random.Random(seed)
    keys = [[], ["lat"], ["time"], ["lat", "lon"], ["time", "lat", "lon"]]
    keys = rng.choice([*keys, ["a"], ["ceil(a / c)", "lat"], ["a > b", "round(b * c)"]])
    sql = Writer(rng, ["a", "a", "b", "b", "c", "ln(lat)"], is_tame=False).query("@", keys)
    order = f" ORDER BY {', '.join(f'c{at}' for at in range(len(keys)))}" * bool(keys)
    found, expected = (
        data.run(sql.replace("@", f"'wild.{kind}'") + order) for kind in ("hsz", "parquet")
    )
    assert (found.returncode, expected.returncode) == (0, 0), (sql, found.stderr, expected.stderr)
    found, expected = (
        [
            float(cell.strip('"') or "-12345.678")
            for line in own.stdout.splitlines()[1:]
            for cell in line.split(",")
        ]
        for own in (found, expected)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9, err_msg=sql)


@pytest.mark.parametrize(
    "query",
    [
        "avg(u * u + v * v + w * w) FROM @ GROUP BY lat",
        "avg(t - 273) FROM @",
        "count(*) FROM @ WHERE u > 5 AND v > w",
        "avg(power(hsz_derivative(u, lon), 3)) FROM @",
        "avg(u * g['x'] + v * hsz_magnitude(g)) FROM (SELECT *, hsz_gradient(t) AS g FROM @)",
        "sum(CASE WHEN t < 273.15 THEN u ELSE 0 END) FROM @ GROUP BY time",
        "sum(t * cos(radians(lat))) / sum(cos(radians(lat))) FROM @ GROUP BY time",
        "max(sqrt(u * u + v * v)), median(sqrt(u * u + v * v)) FROM @ GROUP BY lat, lon",
        "skewness(u * v), count(*) FILTER (WHERE t > 280 + lat OR u IS NULL) FROM @",
        "hsz_area_mean(u * v) FROM @ GROUP BY time",
        "avg(round(u) * asinh(v)), max(CAST(t AS INT)), count(CAST(u AS VARCHAR)) FROM @",
        "avg(sqrt(u)) FROM @ WHERE u > lat * lat AND CAST(t AS VARCHAR) LIKE '27%'",
        "count(*) FILTER (WHERE lat + lon > 9 OR sinh(u) > 1) FROM @ GROUP BY lat, lon",
        "count(*), avg(v) FROM @ GROUP BY floor(u / 2), CAST(t AS BIGINT)",
        "count(*) FROM @ GROUP BY floor(u), lat",
        "count(*) FROM @ GROUP BY CASE WHEN t < 273 THEN 'ice' ELSE 'k' || floor(u) END",
    ],
)
def test_the_scan_takes_everyday_arithmetic(data, query):
    plan = data.plan("SELECT " + query.replace("@", "'hszp-nd.hsz'"))
    assert "FilterExec" not in plan and re.search(r"kernels=\[(count|mean|min|shape)", plan), plan
    assert plan.count("DataSourceExec") == 1, plan


@pytest.mark.parametrize("keys", ["round(u, 2), round(v, 2)", "floor(t * 9), lat, lon", "u, v"])
def test_bins_that_few_points_share_take_rows(data, keys):
    assert "kernels=" not in data.plan(f"SELECT count(*) FROM 'hszp-nd.hsz' GROUP BY {keys}")


@pytest.mark.parametrize(
    "key",
    [
        "CASE WHEN t < 273 THEN 'ice' WHEN u IS NULL THEN NULL ELSE 'k' || floor(v) END",
        "CASE WHEN u > 0 THEN floor(sqrt(u)) ELSE -1 END",
        "CASE WHEN floor(u) <> 0 THEN 12 / CAST(floor(u) AS INT) END",
        "CAST(t AS BIGINT) / 4",
        "round(u, 1)",
        "ceil(v)",
        "u IS NULL OR v > 0",
        "u * v",
    ],
)
def test_a_key_of_any_type_gives_the_groups_of_rows(data, key):
    sql = f"SELECT {key} AS k, count(*) AS n, max(w) AS top FROM @ GROUP BY 1 HAVING count(*) > 1"
    # No aggregate moves past a limit.
    found, expected = (
        data.run(f"{sql} ORDER BY 1, 2, 3".replace("@", table)).stdout
        for table in ("'hszp.hsz'", "(SELECT * FROM 'hszp.hsz' LIMIT 999999)")
    )
    assert found == expected and found.count("\n") > 2


@pytest.mark.parametrize("call", ["avg(t - 273)", "avg(power(t, 2))", "sum(0.5 * t * t + w * w)"])
def test_summaries_answer_for_a_change_of_units_and_for_squares(data, call):
    sql = f'SELECT {call} AS c0 FROM "hszp-nd.hsz"'
    assert "bytes_read=0" in data.run(f"EXPLAIN ANALYZE {sql}").stdout
    assert_agrees(data, sql, 0)


def test_single_precision_rounds_as_numpy_does(data):
    x = write(data, "single.hsz", np.linspace(1, 9, 600, dtype="f4").reshape(5, 4, 30), "1e-4")
    single = x.astype("f4") * x.astype("f4") - np.float32(3)
    sql = "SELECT sum(x * x - 3) AS a, CAST(max(x * x - 3) AS DOUBLE) AS b FROM 'single.hsz'"
    found = data.rows(sql)
    assert abs(single.sum(dtype="f8") - (x * x - 3).sum()) > 1e-7
    np.testing.assert_allclose(found.iloc[0], [single.sum(dtype="f8"), single.max()], rtol=1e-14)


def test_a_predicate_of_two_fields_prunes_tiles(data):
    sql = 'SELECT count(*) AS c0 FROM "hszp-nd.hsz" WHERE t - w > 318 OR u * v > 1000'
    plan = data.run(f"EXPLAIN ANALYZE {sql}").stdout
    assert re.search(r"tiles_pruned=[1-9]", plan), plan
    assert_agrees(data, sql, 0)


@pytest.mark.parametrize(
    ("call", "error"),
    [("avg(sqrt(u))", "square root of a negative"), ("avg(power(floor(u), -1))", "zero raised")],
)
def test_an_error_comes_only_from_a_row_that_is_left(data, call, error):
    assert error in data.run(f"SELECT {call} FROM 'hszp.hsz'").stderr
    assert_agrees(data, f'SELECT {call} AS c0 FROM "hszp.hsz" WHERE u > 1', 0)


@pytest.mark.parametrize(
    "query",
    [
        "sum(CASE WHEN lat > 0 AND u > 0 THEN u * sqrt(lat) END) AS c0 FROM @",
        "sum(u * sqrt(lat)) FILTER (WHERE lat > 0) AS c0 FROM @",
        "covar_pop(u, sqrt(lat)) FILTER (WHERE lat > 0) AS c0 FROM @",
        "covar_pop(u, sqrt(lat)) AS c0 FROM @ WHERE lon > 1000",
        "sum(CASE WHEN lat > 0 THEN u * sqrt(lat) END) AS c0 FROM @",
    ],
)
def test_an_expression_is_spared_the_indices_where_it_fails(data, query):
    sql = "SELECT " + query.replace("@", '"hszp.hsz"')
    # DuckDB takes the root before it applies a FILTER.
    expected = data.duckdb.sql(sql.replace("sqrt(lat)", "sqrt(abs(lat))")).df()
    np.testing.assert_allclose(data.rows(sql).c0, expected.c0.astype("f8"), rtol=1e-9)


@pytest.mark.parametrize("result", ["count(*)", "count(DISTINCT round(v))"])
@pytest.mark.parametrize("branches", [1, 70])
def test_a_filter_that_datafusion_rewrites_in_the_scan_still_holds(data, result, branches):
    # The form that DataFusion gives the longer one is too deep for the scan.
    cases = " ".join(f"WHEN w > {2 - at / 32} THEN {(at + 1) % 2}" for at in range(branches))
    flags = f'SELECT v, CASE {cases} ELSE 0 END AS flag FROM "hszp.hsz"'
    assert_agrees(data, f"SELECT {result} AS c0 FROM ({flags}) WHERE flag = 1", 0)


@pytest.mark.parametrize(
    "call",
    [
        "avg(power(t * t, 8.0))",
        "max(power(t - v, 2.0))",
        "sum(CAST(CASE WHEN w > 0 THEN 1 ELSE 0.75 END AS INT))",
        "count(*) FILTER (WHERE u * v > 2)",
        "corr(u * v, t)",
    ],
)
def test_a_prepared_statement_has_the_types_of_a_plain_one(data, call):
    sql = f"SELECT {call} AS c0 FROM 'hszp.hsz'"
    prepared = data.rows(f"PREPARE q AS {sql}; EXECUTE q")
    np.testing.assert_allclose(prepared.c0, data.rows(sql).c0, rtol=1e-13)


@pytest.mark.parametrize(
    "call", ["count(*) FILTER (WHERE x IS NULL)", "sum(CASE WHEN x IS NULL THEN 1 END)"]
)
def test_an_outer_join_pads_an_expression_that_is_never_null(data, call):
    points = '(SELECT lat, coalesce(u, 0.0) AS x FROM "hszp.hsz") g'
    rows = f"(VALUES (3.0), (99.0)) r(row) LEFT JOIN {points} ON lat = row"
    assert_agrees(data, f"SELECT row AS c0, {call} AS c1 FROM {rows} GROUP BY 1", 1)


@pytest.mark.parametrize(
    "call",
    [
        "sum(coalesce(u, 5.0))",
        "sum(2.5)",
        "count(CASE WHEN u > w THEN NULL ELSE 1.5 END)",
        "count(*) FILTER (WHERE u * w IS NULL)",
        "covar_pop(coalesce(u, 1.0), coalesce(w, 2.0))",
        "sum(u * w)",
    ],
)
def test_a_row_that_an_outer_join_pads_counts(data, call):
    rows = '(VALUES (3.0), (99.0)) r(row) LEFT JOIN "hszp.hsz" ON lat = row'
    assert_agrees(data, f"SELECT row AS c0, {call} AS c1 FROM {rows} GROUP BY 1", 1)


@pytest.mark.parametrize("argument", ["u * w - 1", "coalesce(u, 0.0) + lat", "round(w)"])
def test_an_area_mean_takes_any_expression(data, argument):
    found = data.rows(
        f"SELECT hsz_area_mean({argument}) AS m FROM 'hszp.hsz' WHERE lon BETWEEN 1 AND 29"
    )
    # Evenly spaced cells have areas in proportion to the cosine of their latitude.
    mean = f"weighted_avg({argument}, cos(radians(lat)))"
    expected = data.duckdb.sql(f'SELECT {mean} FROM "hszp.hsz" WHERE lon BETWEEN 1 AND 29')
    np.testing.assert_allclose(found.m[0], expected.fetchall()[0][0], rtol=1e-9)


def test_a_single_is_compared_exactly_with_a_double_beside_it(data, wild):
    data.command("decompress", "wild.hsz", "-o", "decoded.nc")
    a = xr.load_dataset(data.folder / "decoded.nc").a.values.astype("f8")
    value = np.nanmax(a[a < 0.7])
    bounds = [np.nextafter(value, -9), value, np.nextafter(value, 9), 1e300, -1e300, 1e-300]
    tests = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
    cases = [(sign, float(bound)) for sign in tests for bound in bounds]
    sums = [f"sum(CASE WHEN a {sign} {bound!r} THEN 1.5 ELSE 0 END)" for sign, bound in cases]
    found = data.rows(f"SELECT {', '.join(sums)} FROM 'wild.hsz'").iloc[0]
    assert list(found) == [1.5 * tests[sign](a, bound).sum() for sign, bound in cases]
