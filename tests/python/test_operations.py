"""The operations of `hsz sql`, against NumPy on the decoded values."""

import re

import netCDF4
import numpy as np
import pyarrow.parquet as pq
import pytest
import xarray as xr
from command import CODECS, DATA, assert_relative, fields, hsz, sql
from scipy import fft

EARTH_RADIUS = 6371229


def turbulence(shape, seed):
    """Gaussian and periodic, with a k^(-5/3) energy spectrum and a dissipation range."""
    noise = np.random.default_rng(seed).standard_normal(shape, dtype="f4")
    frequencies = [fft.fftfreq(n) for n in shape[:-1]] + [fft.rfftfreq(shape[-1])]
    k = np.sqrt(sum(f * f for f in np.meshgrid(*frequencies, indexing="ij", sparse=True)))
    k.flat[0] = np.inf
    amplitude = k ** (-(5 / 3 + len(shape) - 1) / 2) * np.exp(-k / 0.08)
    field = fft.irfftn(fft.rfftn(noise) * amplitude, shape)
    return (10 * field / field.std()).astype("f4")


def real_components(name, shape):
    """A real scalar field and its mirror images serve as the components of a vector."""
    values = np.fromfile(DATA / "raw" / name, "<f4").reshape(shape)
    return [values] + [np.flip(values, axis) for axis in range(len(shape) - 1)]


VECTORS = {
    "wmag": lambda: real_components("sperr_wmag_91x91x91.f32", (91, 91, 91)),
    "height": lambda: real_components("gdas_height_1536x3072.f32", (1536, 3072)),
    "turbulence": lambda: [turbulence((70, 100, 260), seed) for seed in range(3)],
}


def pointwise(shape, axes, expressions, settings=""):
    """Each expression at every point of a.hsz, with NaN for NULL."""
    indices = [f"hsz_index({axis}) AS i{at}" for at, axis in enumerate(axes)]
    columns = [f"{expression} AS c{at}" for at, expression in enumerate(expressions)]
    query = f"SELECT {', '.join(indices + columns)} FROM 'a.hsz'"
    hsz(
        "sql",
        f"{settings} COPY ({query}) TO 'rows.parquet' OPTIONS (compression uncompressed, dictionary_enabled false)",
    )
    table = pq.read_table("rows.parquet")
    cells = np.ravel_multi_index([table[f"i{at}"].to_numpy() for at in range(len(axes))], shape)
    order = np.argsort(cells, kind="stable")
    np.testing.assert_array_equal(cells[order], np.arange(np.prod(shape)))
    return [table[f"c{at}"].to_numpy()[order].reshape(shape) for at in range(len(expressions))]


def assert_pointwise(axes, expected, settings=""):
    shape = next(iter(expected.values())).shape
    found = pointwise(shape, axes, list(expected), settings)
    for values, (expression, wanted) in zip(found, expected.items(), strict=True):
        tolerance = 1e-11 * np.nanmax(np.abs(wanted))
        np.testing.assert_allclose(values, wanted, rtol=0, atol=tolerance, err_msg=expression)


def without_edges(values, axis):
    np.moveaxis(values, axis, 0)[[0, -1]] = np.nan
    return values


def first(f, axis):
    return without_edges(np.gradient(f, axis=axis), axis)


def second(f, axis):
    return without_edges(np.roll(f, 1, axis) - 2 * f + np.roll(f, -1, axis), axis)


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("name", VECTORS)
def test_the_six_operations(name, codec):
    originals = dict(zip("uvw", VECTORS[name](), strict=False))
    for component, values in originals.items():
        values.tofile(f"{component}.f32")
    shape = "x".join(map(str, originals["u"].shape))
    inputs = [f"{component}.f32" for component in originals]
    hsz("compress", *inputs, "--shape", shape, "--rel", 1e-3, "--codec", codec, "-o", "a.hsz")
    decoded = fields("a.hsz")
    for component, values in originals.items():
        assert_relative(decoded[component], values, 1e-3)
    u, v, *rest = (values.astype("f8") for values, _ in decoded.values())

    for stage in ["auto", "quantized"]:
        query = f"SET hsz.stage = '{stage}'; SELECT hsz_mean(u), hsz_stddev(u) FROM 'a.hsz'"
        assert list(sql(query).iloc[0]) == pytest.approx(
            [u.mean(), u.std(ddof=1)], rel=1e-11, abs=1e-13
        )

    x, y, z = -1, -2, -3
    expected = {
        "hsz_derivative(u, x)": first(u, x),
        "hsz_gradient(u)['y']": first(u, y),
        "hsz_laplacian(u)": sum(second(u, axis) for axis in range(u.ndim)),
        "hsz_curl(u, v)": first(v, x) - first(u, y),
    }
    if rest:
        [w] = rest
        expected["hsz_divergence(u, v, w)"] = first(u, x) + first(v, y) + first(w, z)
        expected["hsz_curl(u, v, w)['x']"] = first(w, y) - first(v, z)
        expected["hsz_curl(u, v, w)['y']"] = first(u, z) - first(w, x)
    else:
        expected["hsz_divergence(u, v)"] = first(u, x) + first(v, y)
    assert_pointwise("zyx"[-u.ndim :], expected)


@pytest.mark.parametrize("boundary", ["null", "one_sided"])
def test_derivatives_match_numpy_gradient(boundary):
    """Uneven, descending and even axes, and times, which are differentiated per second."""
    random = np.random.default_rng(0)
    points = {
        "time": np.array([0.0, 6, 18, 21]),
        "z": np.cumsum(random.uniform(1, 5, 40)),
        "y": -np.cumsum(random.uniform(1, 2, 37)),
        "x": np.arange(140) * 0.25,
    }
    values = turbulence([len(axis) for axis in points.values()], 0)
    source = xr.Dataset({"f": (list(points), values)}, points)
    source.time.attrs["units"] = "hours since 2000-01-01"
    source.to_netcdf("in.nc")
    hsz("compress", "in.nc", "--rel", 1e-4, "-o", "a.hsz")
    f = fields("a.hsz")["f"][0].astype("f8")

    expected = {}
    for axis, (name, along) in enumerate((points | {"time": points["time"] * 3600}).items()):
        slope = np.gradient(f, along, axis=axis)
        slope = without_edges(slope, axis) if boundary == "null" else slope
        expected[f"hsz_derivative(f, {name})"] = slope
    assert_pointwise(list(points), expected, f"SET hsz.boundary = '{boundary}';")


def test_unsigned_bytes_that_fall_have_a_negative_derivative():
    np.save("f.npy", np.uint8([250, 200, 100, 0]))
    for codec in CODECS:
        hsz("compress", "f.npy", "--abs", 0.5, "--codec", codec, "-o", "a.hsz", "--force")
        assert_pointwise("x", {"hsz_derivative(f, x)": np.array([np.nan, -75, -100, np.nan])})


@pytest.mark.parametrize(
    ("units", "calendar", "last"),
    [
        ("days since 1500-01-01", "standard", "1500-01-31T00:00:00"),
        ("days since 2400-02-01", "proleptic_gregorian", "2400-03-02T00:00:00"),
        ("days since 2000-02-01", "noleap", "2000-03-03T00:00:00"),
        ("days since 2000-02-01", "360_day", 30),
    ],
)
def test_every_subset_of_the_columns_of_an_odd_grid(units, calendar, last):
    time = ("time", [0.0, 30.0], {"units": units, "calendar": calendar})
    values = (("time", "site", "member"), np.arange(12.0).reshape(2, 2, 3))
    xr.Dataset({"t": values}, {"time": time, "site": ["b", "a"]}).to_netcdf("in.nc")
    hsz("compress", "in.nc", "--abs", 0.5, "-o", "a.hsz")
    rows = sql("SELECT * FROM 'a.hsz' ORDER BY t")
    assert list(rows.iloc[-1]) == [last, "a", 2, 11]
    for bits in range(1, 16):
        names = [name for at, name in enumerate(rows) if bits >> at & 1]
        found = sql(f"SELECT {', '.join(names)} FROM 'a.hsz'")
        assert sorted(found.values.tolist()) == sorted(rows[names].values.tolist())


def test_area_mean_and_vorticity_by_level_on_the_sphere():
    inputs = [DATA / "netcdf" / f"era_3d_{name}.nc" for name in "uv"]
    hsz("compress", *inputs, "--rel", 1e-4, "-o", "era.hsz")
    (u, _), (v, _) = fields("era.hsz").values()
    with netCDF4.Dataset(inputs[0]) as source:
        levels = np.asarray(source["level"][:])
        lat, lon = (
            np.radians(np.asarray(source[name][:], "f8")) for name in ["latitude", "longitude"]
        )

    edges = np.concatenate([[np.pi / 2], (lat[1:] + lat[:-1]) / 2, [-np.pi / 2]])
    mean = np.average(u.mean(axis=2), axis=1, weights=-np.diff(np.sin(edges)))
    v_lon = (np.roll(v, -1, 2) - np.roll(v, 1, 2)) / (2 * (lon[1] - lon[0]))
    curl = v_lon / np.cos(lat)[:, None] - np.gradient(u, lat, axis=1) + u * np.tan(lat)[:, None]
    strongest = np.abs(curl[:, 1:-1]).max(axis=(1, 2)) / EARTH_RADIUS

    query = "SELECT level, hsz_area_mean(u), max(abs(hsz_curl(u, v))) FROM 'era.hsz' GROUP BY level"
    expected = np.column_stack([levels, mean, strongest])
    np.testing.assert_allclose(sql(f"{query} ORDER BY level").values, expected, rtol=1e-10)

    plan = hsz("sql", "--format", "csv", f"EXPLAIN ANALYZE {query}").stdout
    [scan] = [line for line in plan.splitlines() if "stage=" in line]
    assert "curl(u, v)" in scan
    assert int(re.search(r"output_rows=(\d+),", scan)[1]) < 1000
    # An area mean weighs each value as a float, and a curl never leaves the integers.
    assert "tiles_quantized=0" in scan
    alone = "EXPLAIN ANALYZE SELECT level, max(abs(hsz_curl(u, v))) FROM 'era.hsz' GROUP BY level"
    assert "tiles_float=0" in hsz("sql", "--format", "csv", alone).stdout
