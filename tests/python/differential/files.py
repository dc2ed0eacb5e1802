"""The files that `generator.sources` describes, and their rows for DuckDB."""

import subprocess
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import xarray as xr
from numpy.typing import NDArray

RUNS = (1, 2, 3)
NAMES = ["north", "east", "Arctic", "south"]
TIMES = np.array(["2020-01-30T00", "2020-01-31T00", "2020-02-01T12"], "datetime64[ms]")
LATITUDES = np.array([40.3, 40.2, 40.1, 0.7, -0.1], "f4")

#: The folder of Parquet files that hold the decoded rows of the HSZ files.
DECODED = "decoded"


def write_files(folder: Path, hsz: Path) -> None:
    """Fills the folder, with the same bytes every time."""
    rng = np.random.default_rng(0)
    (folder / DECODED).mkdir(parents=True, exist_ok=True)
    for name, grid in grids(rng).items():
        path, source = folder / name, folder / "source.nc"
        path.parent.mkdir(parents=True, exist_ok=True)
        grid.to_netcdf(source)
        # This bound makes the step 1/4, so that arithmetic on the decoded values is exact.
        compress = ["compress", str(source), "--abs", "0.125", "-o", str(path)]
        decompress = ["decompress", str(path), "-o", str(decoded(folder, name))]
        for arguments in (compress, decompress):
            subprocess.run([hsz, *arguments, "--force"], check=True, capture_output=True)
        source.unlink()

    pq.write_table(stations(rng), folder / "stations.parquet", row_group_size=5)
    rows = events(rng)
    pq.write_table(rows, folder / "events.parquet", row_group_size=90)
    pq.write_table(rows.drop_columns("name").slice(0, 0), folder / "empty.parquet")
    pyarrow.csv.write_csv(regions(), folder / "regions.csv")


def decoded(folder: Path, name: str) -> Path:
    return folder / DECODED / f"{name.replace('/', '-').replace('=', '-')}.parquet"


def run_file(run: int) -> str:
    return f"runs/run={run}/out.hsz"


def grids(rng: np.random.Generator) -> dict[str, xr.Dataset]:
    def field(shape: tuple[int, ...], dtype: str, missing: float) -> NDArray[np.floating]:
        values = rng.uniform(-4, 6, shape).astype(dtype)
        return np.where(rng.random(shape) < missing, np.nan, values)

    yx = ("y", "x")
    extreme = field((4, 6), "f4", 0.2)
    extreme[0], extreme[1], extreme[2, 0] = -np.inf, np.inf, -np.inf
    plane = {"u": field((4, 6), "f4", 0.25), "v": field((4, 6), "f8", 0), "e": extreme}

    # One of the four tiles has no values, and one has a range of its own.
    tiled = field((260, 258), "f4", 0.1)
    tiled[256:, 256:] = np.nan
    tiled[:256, 256:] += 12

    axes = {"time": TIMES.astype("datetime64[ns]"), "level": [2.5, 1.0], "lat": LATITUDES}
    return {
        "plane.hsz": xr.Dataset({name: (yx, values) for name, values in plane.items()}),
        "globe.hsz": xr.Dataset({"t": (tuple(axes), field((3, 2, 5), "f4", 0.3))}, axes),
        "tiled.hsz": xr.Dataset({"u": (yx, tiled)}),
        **{run_file(run): xr.Dataset({"u": (yx, field((3, 4), "f4", 0.2))}) for run in RUNS},
    }


def sample(rng: np.random.Generator, values: object, rows: int) -> pa.Array:
    """Draws from the values, with about one NULL in six."""
    return pa.array(rng.choice(np.asarray(values), rows), mask=rng.random(rows) < 1 / 6)


def stations(rng: np.random.Generator) -> pa.Table:
    rows = 14
    return pa.table(
        {
            "id": np.arange(rows),
            "y": sample(rng, np.arange(-1, 4), rows),
            "x": sample(rng, np.arange(7, dtype="i4"), rows),
            "name": sample(rng, NAMES, rows),
            "w": sample(rng, np.arange(-8, 12, dtype="f4") / 4, rows),
            "time": sample(rng, [*TIMES, np.datetime64("2021-06-01", "ms")], rows),
            "lat": sample(rng, np.append(LATITUDES, np.float32(12.6)), rows),
        }
    )


def events(rng: np.random.Generator) -> pa.Table:
    rows = 400
    return pa.table(
        {
            "id": np.arange(rows),
            "x": sample(rng, np.arange(-2, 30), rows),
            "name": sample(rng, NAMES, rows),
            "w": sample(rng, np.arange(-20, 20) / 4, rows),
        }
    )


def regions() -> pa.Table:
    return pa.table(
        {
            "id": [1, 2, 3, 4, 5, 6],
            "name": ["north", "east", "Arctic", "north", None, "west"],
            "lo": [0, 1, 2, None, 3, 9],
            "hi": [1, 4, 2, 3, 0, 12],
            "w": [1.5, None, 0.25, 2.0, -2.5, 1.5],
            "run": [1, 1, 2, 3, None, 7],
        }
    )
