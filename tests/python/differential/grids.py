"""Files for the tests of groups and expressions, with their decoded values in DuckDB."""

import io
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

HSZ = Path(os.environ["HSZ_BIN"]).resolve()
AXES = ("time", "lat", "lon")
BOUNDS = ["--abs", "t=0.02", "--abs", "u=0.01", "--abs", "v=1e-4", "--abs", "w=1e-6"]
BOUNDS += ["--abs", "e=1e-3"]

#: How our SQL is written for DuckDB, whose tables have these as columns.
COLUMNS = {
    "hsz_index(time)": "i",
    "hsz_index(lat)": "j",
    "hsz_index(lon)": "k",
    "hsz_derivative(t, lon)": "slope",
    "hsz_derivative(t, lat)": "rise",
    " / ": " // ",
}


def grid() -> xr.Dataset:
    """Three layers of tiles along time, and two along the other axes, none of them whole.

    t and u have 16-bit integers, and u has gaps. v and w have 32-bit ones, and those of w are too
    wide for exact squares. e has values that are stored exactly.
    """
    rng, shape = np.random.default_rng(0), (70, 35, 134)
    noise = [rng.normal(size=shape) for _ in range(5)]
    t = 280 + np.linspace(-20, 20, 35)[:, None] + 3 * noise[0]
    t[:, 3, 5] = 271.5
    u = np.where(rng.random(shape) < 0.2, np.nan, 4 * noise[1] + noise[0])
    u[:, 30:, 100:] = u[:32, :32, 128:] = np.nan
    e = np.where(rng.random(shape) < 0.001, 70000 + 100 * noise[4], noise[4])
    fields = {"t": t.astype("f4"), "u": u.astype("f4"), "v": noise[2].astype("f4")}
    fields |= {"w": noise[3], "e": e.astype("f4")}
    axes = {
        "time": pd.date_range("2001-01-01", periods=70, freq="11D"),
        "lat": 17.0 - np.arange(35),
        "lon": np.arange(134) / 2,
    }
    return xr.Dataset({name: (AXES, values) for name, values in fields.items()}, axes)


def files() -> dict[str, dict[str, tuple[xr.Dataset, list[str]]]]:
    """The files of each table, with their data and their options."""
    whole = grid()
    years = [whole.isel(time=slice(*ends)) for ends in [(0, 33), (33, 34), (34, 70)]]
    shifted = [whole.isel(time=slice(0, 9), lon=slice(at, at + 90)) for at in (0, 20, 44)]
    steps = [whole.isel(time=slice(at, at + 3), lat=slice(0, 32)) for at in range(0, 36, 3)]
    rel = ["--rel", "t=1e-3", "--rel", "u=1e-3", *BOUNDS[4:]]
    compact = [*BOUNDS, "--encoding", "compact"]
    return {
        **{
            f"{codec}.hsz": {f"{codec}.hsz": (whole, [*BOUNDS, "--codec", codec])}
            for codec in ("hszp", "hszx", "hszp-nd", "hszx-nd")
        },
        "turned.hsz": {"turned.hsz": (whole.transpose("lat", "lon", "time"), compact)},
        # Each file of these has steps of its own.
        "years/": {f"years/part={at}/a.hsz": (own, rel) for at, own in enumerate(years)},
        "steps/": {f"steps/part={at}/a.hsz": (own, rel) for at, own in enumerate(steps)},
        "shifted/": {f"shifted/part={at}/a.hsz": (own, rel) for at, own in enumerate(shifted)},
    }


@dataclass
class Data:
    folder: Path
    duckdb: duckdb.DuckDBPyConnection
    tables: list[str]

    def run(self, sql: str, *flags: str, binary: Path = HSZ) -> subprocess.CompletedProcess[str]:
        command = [str(binary), "sql", *flags, "--format", "csv", sql]
        return subprocess.run(command, cwd=self.folder, capture_output=True, text=True, check=False)

    def command(self, *arguments: str) -> None:
        subprocess.run([HSZ, *arguments], cwd=self.folder, check=True, capture_output=True)

    def rows(self, sql: str, *flags: str, binary: Path = HSZ) -> pd.DataFrame:
        done = self.run(sql, *flags, binary=binary)
        assert done.returncode == 0, f"{sql}\n{done.stderr}"
        text = io.StringIO(done.stdout or "nothing\n")
        return pd.read_csv(text, skip_blank_lines=False)

    def plan(self, sql: str, *flags: str) -> str:
        return self.run(f"EXPLAIN FORMAT INDENT {sql}", *flags).stdout.split("physical_plan")[1]


def make_data(folder: Path) -> Data:
    duck = duckdb.connect()
    for table, members in files().items():
        frames = []
        for part, (name, (source, options)) in enumerate(members.items()):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            source.to_netcdf(folder / "in.nc")
            for step in (
                ["compress", "in.nc", *options, "-o", name],
                ["decompress", name, "-o", "out.nc", "--force"],
            ):
                subprocess.run([HSZ, *step], cwd=folder, check=True, capture_output=True)
            decoded = xr.load_dataset(folder / "out.nc").astype("f8")
            decoded["slope"] = decoded.t.shift(lon=-1) - decoded.t.shift(lon=1)
            decoded["rise"] = (decoded.t.shift(lat=1) - decoded.t.shift(lat=-1)) / 2
            for index, axis in zip("ijk", AXES, strict=True):
                decoded[index] = (axis, np.arange(decoded.sizes[axis]))
            frames.append(decoded.to_dataframe().reset_index().assign(part=part))
        # DuckDB gives a wrong year for times in any other unit, if they all lie in one year.
        duck.from_df(pd.concat(frames).astype({"time": "datetime64[us]"})).create(f'"{table}"')
    return Data(folder, duck, list(files()))


def assert_agrees(data: Data, sql: str, keys: int, *flags: str, binary: Path = HSZ) -> None:
    theirs = sql.replace("first_value", "first").replace("last_value", "last")
    for ours, column in COLUMNS.items():
        theirs = theirs.replace(ours, column)
    expected, found = data.duckdb.sql(theirs).df(), data.rows(sql, *flags, binary=binary)
    assert len(found) == len(expected), sql
    if len(found):
        by = list(expected.columns[:keys])
        found, expected = (own.sort_values(by).to_numpy("f8") for own in (found, expected))
        # The quantile of an f32 field is an f32.
        np.testing.assert_allclose(found, expected, rtol=2e-7, atol=1e-6, err_msg=f"{flags} {sql}")


def write(
    data: Data, name: str, values: NDArray[np.floating], bound: str, **coordinates: object
) -> NDArray[np.float64]:
    xr.Dataset({"x": (AXES, values)}, coordinates).to_netcdf(data.folder / "in.nc")
    for step in (
        ["compress", "in.nc", "--abs", bound, "-o", name],
        ["decompress", name, "-o", "out.nc", "--force"],
    ):
        data.command(*step)
    return np.asarray(xr.load_dataset(data.folder / "out.nc").x, np.float64)
