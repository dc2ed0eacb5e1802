"""Maps and climatologies, each as SQL, in numpy, in xarray and for CDO."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

Array = NDArray[Any]

HOT = 303.15
BIN = 4


@dataclass(frozen=True)
class Analysis:
    name: str
    field: str
    call: str
    #: Sorted by these, the groups come as the elements of numpy's result do.
    keys: list[str]
    #: It takes the values, and the time of each step.
    numpy: Callable[[Array, Array], Array]
    xarray: Callable[[xr.DataArray], xr.DataArray]
    #: CDO's operators. `{}` stands for the input.
    cdo: str

    def sql(self) -> str:
        keys = ", ".join(f"{key} AS k{at}" for at, key in enumerate(self.keys))
        return f"SELECT {keys}, {self.call} AS value FROM c GROUP BY {', '.join(self.keys)}"


def class_means(values: Array, classes: Array) -> Array:
    """Sums each run of equal classes where it lies, so that no step is copied."""
    names, numbers, counts = np.unique(classes, return_inverse=True, return_counts=True)
    out = np.zeros((names.size, *values.shape[1:]), values.dtype)
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    for start, end in zip(starts, [*starts[1:], numbers.size], strict=True):
        out[numbers[start]] += values[start] if end == start + 1 else values[start:end].sum(0)
    out /= counts.astype(values.dtype)[:, None, None]
    return out


def months(times: Array) -> Array:
    return times.astype("datetime64[M]").astype(int)


def days_of_year(times: Array) -> Array:
    return np.asarray((times.astype("datetime64[D]") - times.astype("datetime64[Y]")).astype(int))


def trend(values: Array, _: Array) -> Array:
    """One product of a vector and a matrix, in BLAS."""
    steps = np.arange(len(values)) - (len(values) - 1) / 2
    return np.tensordot((steps / (steps @ steps)).astype(values.dtype), values, 1)


def coarsened(values: Array, _: Array) -> Array:
    """Strided sums, which are several times quicker than a mean over reshaped axes."""
    rows = values[:, ::BIN].copy()
    for offset in range(1, BIN):
        more = values[:, offset::BIN]
        rows[:, : more.shape[1]] += more
    sums = sum(rows[..., offset::BIN] for offset in range(BIN))
    sizes = BIN * np.bincount(np.arange(values.shape[1]) // BIN).astype(values.dtype)
    return np.asarray(sums / sizes[:, None])


# Latitudes descend, and all other keys ascend.
DESCENDING = "lat"
MAP = ["lat", "lon"]

ANALYSES = [
    Analysis(
        "Time-mean map", "t", "avg(t)", MAP,
        lambda t, _: t.mean(0),
        lambda t: t.mean("time"),
        "-timmean {}",
    ),
    Analysis(
        "Masked spread", "sst", "stddev(sst)", MAP,
        # The mask is the same on every day, so nanstd is not needed.
        lambda sst, _: sst.std(0, ddof=1),
        lambda sst: sst.std("time", ddof=1),
        "-timstd1 {}",
    ),
    Analysis(
        "Monthly climatology", "t", "avg(t)", ["date_part('month', time)", *MAP],
        lambda t, times: class_means(t, months(times) % 12),
        lambda t: t.groupby("time.month").mean(),
        "-ymonmean {}",
    ),
    Analysis(
        "Day-of-year climatology", "t", "avg(t)", ["date_part('doy', time)", *MAP],
        lambda t, times: class_means(t, days_of_year(times)),
        lambda t: t.groupby("time.dayofyear").mean(),
        "-ydaymean {}",
    ),
    Analysis(
        "Monthly means", "t", "avg(t)", ["date_trunc('month', time)", *MAP],
        lambda t, times: class_means(t, months(times)),
        lambda t: t.resample(time="MS").mean(),
        "-monmean {}",
    ),
    Analysis(
        "Zonal mean", "u", "avg(u)", ["time", "lat"],
        lambda u, _: u.mean(2),
        lambda u: u.mean("lon"),
        "-zonmean {}",
    ),
    Analysis(
        "Trend map", "t", "regr_slope(t, hsz_index(time))", MAP,
        trend,
        lambda t: t.polyfit("time", 1, skipna=False).polyfit_coefficients,
        "-regres {}",
    ),
    Analysis(
        "Hot days", "t", f"count(*) FILTER (WHERE t > {HOT})", MAP,
        lambda t, _: (t > HOT).sum(0, dtype="u2"),
        lambda t: (t > HOT).sum("time"),
        f"-timsum -gtc,{HOT} {{}}",
    ),
    Analysis(
        "Percentile map", "t", "percentile_cont(0.95) WITHIN GROUP (ORDER BY t)", MAP,
        lambda t, _: np.percentile(t, 95, axis=0),
        lambda t: t.quantile(0.95, "time"),
        "-timpctl,95 {} -timmin {} -timmax {}",
    ),
    Analysis(
        "Coarsening", "t", "avg(t)", ["time", f"hsz_index(lat) / {BIN}", f"hsz_index(lon) / {BIN}"],
        coarsened,
        lambda t: t.coarsen(lat=BIN, lon=BIN, boundary="pad").reduce(np.nanmean),
        f"-gridboxmean,{BIN},{BIN} {{}}",
    ),
]  # fmt: skip
