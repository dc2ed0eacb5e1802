"""Stencils of expressions, shifts, rolling windows, orders and cells, against numpy."""

import numpy as np
import pytest
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from .grids import AXES, HSZ

RADIUS = 6371229.0
LAT, LON = np.arange(88.0, -89, -4), np.arange(0, 360, 2.5)
PHI = np.radians(LAT)[:, None]
LEVELS = np.array([1000.0, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100])


def store(data, name, source, *flags):
    """Compresses a dataset, and gives the decoded values as doubles."""
    source.to_netcdf(data.folder / "in.nc")
    data.command("compress", "in.nc", *flags, "-o", name, "--force")
    data.command("decompress", name, "-o", "out.nc", "--force")
    return xr.load_dataset(data.folder / "out.nc").astype("f8")


@pytest.fixture(scope="module")
def globe(data):
    """Two tiles along each axis. Longitudes wrap, and q has a gap."""
    rng, shape = np.random.default_rng(5), (40, LAT.size, LON.size)
    u, v, q = (10 * np.cos(PHI) + rng.normal(size=shape) for _ in range(3))
    q[:, 20:23, 126:130] = np.nan
    coordinates = {"lat": ("lat", LAT, {"units": "degrees_north"}), "lon": LON}
    source = xr.Dataset({"u": (AXES, u), "v": (AXES, v), "q": (AXES, q)}, coordinates)
    return store(data, "globe.hsz", source, "--abs", "1e-3")


def values(data, expression, setup="", table="'globe.hsz'", *flags, binary=HSZ):
    sql = f"{setup} SELECT {expression} AS c FROM {table} ORDER BY time, lat DESC, lon"
    return data.rows(sql, *flags, binary=binary).c.to_numpy("f8").reshape(40, LAT.size, LON.size)


def shift(f, axis, steps):
    moved = np.roll(f, -steps, axis)
    if axis != 2:
        past = (np.arange(f.shape[axis]) + steps) // f.shape[axis] != 0
        np.moveaxis(moved, axis, 0)[past] = np.nan
    return moved


def slope(f, axis, order=2):
    """Per radian along latitude and longitude, and per step along time."""
    weights = {2: [1 / 2], 4: [2 / 3, -1 / 12], 6: [3 / 4, -3 / 20, 1 / 60]}[order]
    total = sum(w * (shift(f, axis, k) - shift(f, axis, -k)) for k, w in enumerate(weights, 1))
    return total / [1, np.radians(-4), np.radians(2.5)][axis] + 0 * f


def east(f, order=2):
    return slope(f, 2, order) / (RADIUS * np.cos(PHI))


def north(f, order=2):
    return slope(f, 1, order) / RADIUS


def divergence(u, v, order=2):
    return east(u, order) + north(v, order) - v * np.tan(PHI) / RADIUS


def curl(u, v):
    return east(v) - north(u) + u * np.tan(PHI) / RADIUS


def window_sum(f, axis, points):
    pad = [(points // 2,) * 2 if own == axis else (0, 0) for own in range(3)]
    padded = np.pad(f, pad, "wrap") if axis == 2 else np.pad(f, pad, constant_values=np.nan)
    return sliding_window_view(padded, points, axis).sum(-1)


def curvature(f):
    x, y = east(f), north(f)
    return divergence(x / np.hypot(x, y), y / np.hypot(x, y))


CASES = {
    "hsz_divergence(q * u, q * v)": lambda u, v, q: divergence(q * u, q * v),
    "hsz_gradient(hsz_curl(u, v))['y']": lambda u, v, q: north(curl(u, v)),
    "hsz_magnitude(hsz_gradient(u * u))": lambda u, v, q: np.hypot(east(u * u), north(u * u)),
    "hsz_curl(u * cos(radians(lat)), v)": lambda u, v, q: curl(u * np.cos(PHI), v),
    "hsz_derivative(round(q) + sinh(u / 9), time)": (
        lambda u, v, q: slope(np.trunc(q + np.copysign(0.5, q)) + np.sinh(u / 9), 0)
    ),
    "hsz_derivative(coalesce(q, 0) * hsz_index(time), time)": (
        lambda u, v, q: slope(np.nan_to_num(q) * np.arange(40)[:, None, None], 0)
    ),
    "hsz_shift(q, lon, -150) - q": lambda u, v, q: shift(q, 2, -150) - q,
    "hsz_shift(hsz_shift(u, 'time', 35), time, -2 * 17)": (
        lambda u, v, q: shift(shift(u, 0, 35), 0, -34)
    ),
    "hsz_rolling_mean(q, time, 31)": lambda u, v, q: window_sum(q, 0, 31) / 31,
    "hsz_rolling_sum(u > v, lat, 3, lon, 201)": (
        lambda u, v, q: window_sum(window_sum(1.0 * (u > v), 1, 3), 2, 201)
    ),
    "hsz_curl(hsz_rolling_mean(u, lon, 5), hsz_shift(v, lat, 1))": (
        lambda u, v, q: curl(window_sum(u, 2, 5) / 5, shift(v, 1, 1))
    ),
}


def assert_matches(found, expected):
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-11 * np.nanmax(np.abs(expected)))


@pytest.mark.parametrize("expression", CASES)
def test_a_stencil_takes_any_expression(data, globe, expression):
    expected = CASES[expression](globe.u.values, globe.v.values, globe.q.values)
    assert_matches(values(data, expression, "", "'globe.hsz'", "--threads", "3"), expected)
    sql = f"SELECT avg({expression}) AS c FROM 'globe.hsz' WHERE v > 5 GROUP BY lon ORDER BY lon"
    assert "mean(" in data.plan(sql)
    kept = np.ma.masked_invalid(np.where(globe.v > 5, expected, np.nan))
    assert_matches(data.rows(sql).c, kept.mean((0, 1)).filled(np.nan))


def test_a_cluster_gives_the_same_values(data, globe, scheduler):
    flags, binary = ["--scheduler", scheduler, "--partitions", "3"], HSZ.with_name("hsz-cluster")
    fields = globe.u.values, globe.v.values, globe.q.values
    for expression, rule in list(CASES.items())[::2]:
        found = values(data, expression, "", "'globe.hsz'", *flags, binary=binary)
        assert_matches(found, rule(*fields))
    setup = "SET hsz.order = 4;"
    found = values(data, "hsz_divergence(u, v)", setup, "'globe.hsz'", *flags, binary=binary)
    assert_matches(found, divergence(*fields[:2], 4))


def test_an_argument_may_come_through_views_and_parameters(data, globe):
    views = """
        CREATE VIEW g AS SELECT *, hsz_gradient(q * 2) AS g FROM 'globe.hsz';
        CREATE VIEW n AS SELECT *, g['x'] / hsz_magnitude(g) AS a, g['y'] / hsz_magnitude(g) AS b
        FROM g;"""
    found, expected = values(data, "hsz_divergence(a, b)", views, "n"), curvature(globe.q.values)
    assert_matches(found, expected)
    prepared = "PREPARE p(DOUBLE) AS SELECT sum(hsz_shift(u * $1, time, 1)) AS c FROM 'globe.hsz'"
    assert_matches(data.rows(f"{prepared}; EXECUTE p(3)").c, [3 * globe.u[1:].sum()])


def test_no_filter_or_join_changes_a_value(data, globe):
    call = "hsz_derivative(a.u * lat, lat)"
    rows = "'globe.hsz' a JOIN (VALUES (40.0), (-4.0)) r(row) ON lat = row WHERE u > 7 AND lon < 99"
    found = data.rows(f"SELECT sum({call}) AS c FROM {rows}").c
    is_kept = globe.lat.isin([40, -4]) & (globe.u > 7) & (globe.lon < 99)
    expected = np.radians(slope(globe.u.values * LAT[:, None], 1))
    assert_matches(found, [expected[is_kept.transpose(*AXES).values].sum()])


@pytest.mark.parametrize("order", [4, 6])
def test_wide_differences_on_the_sphere(data, globe, order):
    found = values(data, "hsz_divergence(u, q)", f"SET hsz.order = {order};")
    assert_matches(found, divergence(globe.u.values, globe.q.values, order))


@pytest.mark.parametrize("order", [2, 4, 6, 8])
@pytest.mark.parametrize("stretch", [0, 0.3])
def test_the_error_falls_with_the_order(data, order, stretch):
    errors = []
    for points in (24, 48):
        even = np.linspace(0, 6, points + 1)
        x = even + stretch * np.sin(even)
        store(data, "sine.hsz", xr.Dataset({"f": ("x", np.sin(x))}, {"x": x}), "--abs", "1e-15")
        first, second = "hsz_derivative(f, x) - cos(x)", "hsz_laplacian(f) + sin(x)"
        # The finer grid has values nearer to its ends, so errors are taken where both have them.
        inside = "FILTER (WHERE x BETWEEN 1.4 AND 4.6)"
        worst = f"max(abs({first})) {inside} AS a, max(abs({second})) {inside} AS b"
        sql = f"SELECT {worst}, count({first}) AS n"
        found = data.rows(f"SET hsz.order = {order}; {sql} FROM 'sine.hsz'")
        assert found.n[0] == points + 1 - order
        errors.append(found.loc[0, ["a", "b"]].to_numpy("f8"))
    np.testing.assert_allclose(np.log2(errors[0] / errors[1]), order, atol=0.5)


def test_uneven_levels_take_the_interpolating_polynomial_and_the_trapezoid_rule(data):
    source = xr.Dataset({"q": (("level", "x"), np.random.default_rng(0).random((12, 3)))})
    q = store(data, "levels.hsz", source.assign_coords(level=LEVELS), "--abs", "1e-6").q.values
    setup = "SET hsz.order = 4; SET hsz.boundary = 'one_sided';"
    sql = "SELECT hsz_derivative(q, level) AS d FROM 'levels.hsz' WHERE x = 1 ORDER BY level DESC"
    expected = np.gradient(q[:, 1], LEVELS)
    for at in range(2, 10):
        near = slice(at - 2, at + 3)
        expected[at] = np.polyfit(LEVELS[near] - LEVELS[at], q[near, 1], 4)[-2]
    np.testing.assert_allclose(data.rows(setup + sql).d, expected, rtol=1e-8)
    sql = "SELECT sum(q * hsz_cell_width(level)) AS c FROM 'levels.hsz' GROUP BY x ORDER BY x"
    np.testing.assert_allclose(data.rows(sql).c, -np.trapezoid(q, LEVELS, axis=0), rtol=1e-12)


def test_cells_cover_the_sphere_and_weigh_an_area_mean(data, globe):
    sums = "sum(hsz_cell_area()) AS area, sum(hsz_cell_width(lon)) AS width"
    means = "hsz_area_mean(hsz_shift(q, lon, 1) * u) AS a, sum(u * hsz_cell_area()) AS b"
    found = data.rows(f"SELECT {sums}, {means} FROM 'globe.hsz' WHERE time = 0").iloc[0]
    sphere, weights = 4 * np.pi * RADIUS**2, np.cos(np.radians(globe.lat))
    first = globe.isel(time=0)
    mean = (first.q.roll(lon=-1) * first.u).weighted(weights).mean()
    expected = [sphere, 360 * LAT.size, mean, sphere * first.u.weighted(weights).mean()]
    np.testing.assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize(
    ("form", "factor"),
    [
        ("1.8 * u + 32", 1.8),
        ("(u - 2 * v) / -4", 0.75),
        ("abs(u) * sin(radians(lat))", np.sin(np.radians(40))),
        ("CASE WHEN lat > 0 THEN 3 * u ELSE v END", 3),
        ("hsz_shift(u, lon, 8) - u", 2),
        ("hsz_rolling_sum(u + v, time, 5, lat, 3)", 30),
        ("hsz_derivative(2 * hsz_derivative(u, time), time)", 2),
        ("sqrt(u * u + v * v)", np.sqrt(2)),
        ("hsz_magnitude(struct(3 * u, 4 * v))", 5),
        (
            "hsz_magnitude(hsz_gradient(u))",
            np.hypot(1 / np.radians(4), 1 / np.radians(2.5) / np.cos(np.radians(40))) / RADIUS,
        ),
        ("lat + 1", 0),
    ],
)
def test_an_error_bound_covers_linear_forms_and_magnitudes(data, globe, form, factor):
    point = "time = 9 AND lat = 40 AND lon = 10"
    found = data.rows(f"SELECT hsz_error_bound({form}) AS c FROM 'globe.hsz' WHERE {point}")
    np.testing.assert_allclose(found.c, [factor * 1e-3], rtol=1e-12)


def test_a_long_chain_of_views_is_refused_at_once(data, globe):
    def chain(step, count):
        steps = [f"s{at + 1} AS (SELECT lon, {step} AS a FROM s{at})" for at in range(count)]
        first = "s0 AS (SELECT lon, u AS a FROM 'globe.hsz')"
        return f"WITH {', '.join([first, *steps])} SELECT max(hsz_shift(a, lon, 1)) FROM s{count}"

    assert data.run(chain("hsz_magnitude(hsz_gradient(a * a + a))", 7)).returncode == 0
    refused = data.run(chain("hsz_magnitude(hsz_gradient(a * a + a))", 40)).stderr
    assert "more than 8 stencils" in refused
    assert "more than 10000 parts" in data.run(chain("a * a + a", 40)).stderr
