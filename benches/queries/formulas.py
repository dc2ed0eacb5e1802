"""Analyses of expressions and stencils, each as SQL, in numpy, and for numexpr and python-blosc2."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from climate import LAT
from numpy.typing import NDArray

Array = NDArray[Any]
Fields = Mapping[str, Array]

RADIUS = 6371229.0
FREEZING = 273.15


@dataclass(frozen=True)
class Pointwise:
    """An analysis as a sum of one expression, which is what numexpr and python-blosc2 can take."""

    expression: str
    #: The axes that are summed over.
    axes: tuple[int, ...] = (0, 1, 2)
    #: Shifted views of the fields, for a stencil. python-blosc2 would have to copy those.
    views: Callable[[Fields], Fields] | None = None


@dataclass(frozen=True)
class Formula:
    name: str
    #: `h` is the simulation, and `c` the climate archive.
    table: str
    sql: str
    #: The last column of the result, in the order of its keys.
    numpy: Callable[[Fields], Any]
    pointwise: Pointwise | None = None
    #: The statements that come before the query.
    setup: tuple[str, ...] = ()


def by_level(f: Fields, function: Callable[[Fields], Any], halo: int = 0) -> list[Any]:
    """Works on one slice at a time, so that temporary arrays stay in the cache."""
    levels = range(halo, len(next(iter(f.values()))) - halo)
    return [function({k: own[at - halo : at + halo + 1] for k, own in f.items()}) for at in levels]


def energy(f: Fields) -> Any:
    return sum(np.einsum("zyx,zyx->z", f[k], f[k]) for k in "uvw") / f["u"][0].size


def stress(f: Fields) -> Any:
    u, v = f["u"], f["v"]
    return np.einsum("zyx,zyx->y", u, v) / u[:, 0].size - u.mean((0, 2)) * v.mean((0, 2))


def third_moment(f: Fields) -> Any:
    slope = f["u"][..., 2:] - f["u"][..., :-2]
    return np.einsum("zyx,zyx,zyx->", slope, slope, slope) / slope.size / 8


def differences(field: Array) -> dict[str, Array]:
    """Twice the derivatives along each axis, at the inner points of a box."""
    return {
        "x": field[1:-1, 1:-1, 2:] - field[1:-1, 1:-1, :-2],
        "y": field[1:-1, 2:, 1:-1] - field[1:-1, :-2, 1:-1],
        "z": field[2:, 1:-1, 1:-1] - field[:-2, 1:-1, 1:-1],
    }


def helicity(f: Fields) -> Any:
    def of_level(box: Fields) -> Any:
        u, v, w = (differences(box[k]) for k in "uvw")
        curl = w["y"] - v["z"], u["z"] - w["x"], v["x"] - u["y"]
        return sum(
            (box[k][1:-1, 1:-1, 1:-1] * own).mean() for k, own in zip("uvw", curl, strict=True)
        )

    return np.mean(by_level(f, of_level, 1)) / 2


def q_criterion(f: Fields) -> Any:
    def of_level(box: Fields) -> Any:
        u, v, w = (differences(box[k]) for k in "uvw")
        squares = u["x"] * u["x"] + v["y"] * v["y"] + w["z"] * w["z"]
        products = u["y"] * v["x"] + u["z"] * w["x"] + v["z"] * w["y"]
        return np.count_nonzero(0.5 * squares + products < -0.004)

    return sum(by_level(f, of_level, 1))


def east(field: Array) -> Array:
    """The derivative per metre. Longitudes wrap, and the rows of the poles are left out."""
    inner = field[:, 1:-1]
    scale = 0.5 / np.radians(1) / RADIUS / np.cos(np.radians(LAT[1:-1]))
    return np.asarray(
        (np.roll(inner, -1, 2) - np.roll(inner, 1, 2)) * scale.astype(field.dtype)[:, None]
    )


def north(field: Array) -> Array:
    return np.asarray((field[:, :-2] - field[:, 2:]) * float(0.5 / np.radians(1) / RADIUS))


def advection(f: Fields) -> Any:
    def of_day(day: Fields) -> Any:
        return (day["u"][:, 1:-1] * east(day["t"]) + day["v"][:, 1:-1] * north(day["t"])).mean()

    return np.mean(by_level(f, of_day))


def moisture_flux(f: Fields) -> Any:
    metric = (np.tan(np.radians(LAT[1:-1])) / RADIUS).astype(f["v"].dtype)[:, None]

    def of_day(day: Fields) -> Any:
        flux = day["pr"] * day["v"]
        return abs(east(day["pr"] * day["u"]) + north(flux) - flux[:, 1:-1] * metric).mean()

    return np.mean(by_level(f, of_day))


def curvature(f: Fields) -> Any:
    def of_level(box: Fields) -> Any:
        slopes = differences(box["u"])
        length = np.sqrt(sum(own * own for own in slopes.values()))
        with np.errstate(invalid="ignore"):
            x, y, z = (slopes[k] / length for k in "xyz")
        along = x[1:-1, 1:-1, 2:] - x[1:-1, 1:-1, :-2] + y[1:-1, 2:, 1:-1] - y[1:-1, :-2, 1:-1]
        total = abs(along + z[2:, 1:-1, 1:-1] - z[:-2, 1:-1, 1:-1]) + 0 * x[1:-1, 1:-1, 1:-1]
        return np.nansum(total) / 2

    # Twelve levels at a time, so that few are computed twice.
    starts = range(0, len(f["u"]) - 4, 12)
    return sum(of_level({"u": f["u"][at : at + 16]}) for at in starts)


def bins_of(values: Array, width: float) -> Array:
    bins = np.floor(values * (1 / width)).astype(np.intp).ravel()
    bins -= bins.min()
    return bins


def histogram(f: Fields) -> Any:
    counts = np.bincount(bins_of(f["u"], 0.5))
    return counts[counts > 0]


def joint_histogram(f: Fields) -> Any:
    rows, columns = bins_of(f["u"], 2), bins_of(f["v"], 2)
    rows *= columns.max() + 1
    rows += columns
    counts = np.bincount(rows)
    return counts[counts > 0]


def conditional_mean(f: Fields) -> Any:
    bins = bins_of(f["u"], 1)
    counts = np.bincount(bins)
    return np.bincount(bins, f["v"].ravel())[counts > 0] / counts[counts > 0]


def structure(f: Fields) -> Any:
    def of_level(level: Fields) -> Any:
        step = (level["u"][..., 8:] - level["u"][..., :-8]).ravel()
        return step @ step / step.size

    return np.mean(by_level(f, of_level))


def running_mean(f: Fields) -> Any:
    """A running sum of whole days, which is several times quicker than `cumsum` along that axis."""
    t = f["t"]
    total = t[:31].sum(0, dtype="f8")
    greatest = total.max()
    for day in range(31, len(t)):
        total += t[day] - t[day - 31]
        greatest = max(greatest, total.max())
    return greatest / 31


def fourth_order(f: Fields) -> Any:
    def of_level(level: Fields) -> Any:
        u = level["u"]
        slope = (8 * (u[..., 3:-1] - u[..., 1:-3]) - (u[..., 4:] - u[..., :-4])).ravel()
        return slope @ slope / slope.size / 144

    return np.mean(by_level(f, of_level))


def shifted(**places: tuple[str, slice]) -> Callable[[Fields], Fields]:
    """Views of fields, each cut along the last axis."""
    return lambda f: {name: f[field][..., part] for name, (field, part) in places.items()}


DERIVATIVES = ", ".join(
    f"hsz_derivative({f}, {axis}) AS {f}{axis}" for f in "uvw" for axis in "xyz"
)
UNIT_GRADIENT = ", ".join(f"g['{axis}'] / hsz_magnitude(g)" for axis in "xyz")

FORMULAS = [
    Formula(
        "Kinetic energy", "h", "SELECT z, avg(u * u + v * v + w * w) FROM h GROUP BY z",
        energy, Pointwise("u * u + v * v + w * w", (1, 2)),
    ),
    Formula(
        "Reynolds stress", "h", "SELECT y, covar_pop(u, v) FROM h GROUP BY y",
        stress, Pointwise("u * v", (0, 2)),
    ),
    Formula(
        "Count under two fields", "h", "SELECT count(*) FROM h WHERE u > 5 AND v > w",
        lambda f: np.count_nonzero((f["u"] > 5) & (f["v"] > f["w"])),
        Pointwise("(u > 5) & (v > w)"),
    ),
    Formula(
        "Skewness of a derivative", "h", "SELECT avg(power(hsz_derivative(u, x), 3)) FROM h",
        third_moment,
        Pointwise("(b - a) ** 3", views=shifted(a=("u", np.s_[:-2]), b=("u", np.s_[2:]))),
    ),
    Formula(
        "Advection", "c", "SELECT avg(u * hsz_gradient(t)['x'] + v * hsz_gradient(t)['y']) FROM c",
        advection,
    ),
    Formula(
        "Helicity", "h",
        "SELECT avg(u * o['x'] + v * o['y'] + w * o['z']) FROM (SELECT *, hsz_curl(u, v, w) o FROM h)",
        helicity,
    ),
    Formula(
        "Q criterion", "h",
        "SELECT count(*) FROM d "
        "WHERE -0.5 * (ux * ux + vy * vy + wz * wz) - (uy * vx + uz * wx + vz * wy) > 0.001",
        q_criterion, setup=(f"CREATE VIEW d AS SELECT {DERIVATIVES} FROM h",),
    ),
    Formula("Histogram", "h", "SELECT floor(u / 0.5), count(*) FROM h GROUP BY 1", histogram),
    Formula(
        "Joint histogram", "h", "SELECT floor(u / 2), floor(v / 2), count(*) FROM h GROUP BY 1, 2",
        joint_histogram,
    ),
    Formula("Conditional mean", "h", "SELECT floor(u), avg(v) FROM h GROUP BY 1", conditional_mean),
    Formula("Median", "h", "SELECT median(u) FROM h", lambda f: np.median(f["u"])),
    Formula(
        "A sum under `CASE`", "c",
        f"SELECT hsz_index(time), sum(CASE WHEN t < {FREEZING} THEN pr ELSE 0 END) FROM c GROUP BY 1",
        lambda f: by_level(f, lambda day: (day["pr"] * (day["t"] < FREEZING)).sum()),
        Pointwise(f"where(t < {FREEZING}, pr, 0)", (1, 2)),
    ),
    Formula(
        "Moisture flux divergence", "c", "SELECT avg(abs(hsz_divergence(pr * u, pr * v))) FROM c",
        moisture_flux,
    ),
    Formula(
        "Curvature", "h",
        f"SELECT sum(abs(hsz_divergence({UNIT_GRADIENT}))) FROM (SELECT hsz_gradient(u) g FROM h)",
        curvature,
    ),
    Formula(
        "Structure function", "h", "SELECT avg(power(hsz_shift(u, x, 8) - u, 2)) FROM h",
        structure,
        Pointwise("(b - a) ** 2", views=shifted(a=("u", np.s_[:-8]), b=("u", np.s_[8:]))),
    ),
    Formula("Running mean", "c", "SELECT max(hsz_rolling_mean(t, time, 31)) FROM c", running_mean),
    Formula(
        "Fourth order", "h", "SELECT avg(power(hsz_derivative(u, x), 2)) FROM h",
        fourth_order, setup=("SET hsz.order = 4",),
    ),
]  # fmt: skip
