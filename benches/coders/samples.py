"""Eight real fields, and what hsz makes of them."""

import argparse
import csv
import os
import subprocess
import tempfile
import timeit
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import netCDF4
import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float32]

BOUNDS = (1e-2, 1e-3, 1e-4)
RAW = {
    "gdas_height_1536x3072.f32": (1536, 3072),
    "gdas_prmsl_721x1440.f32": (721, 1440),
    "sperr_999x999.f32": (999, 999),
    "sperr_wmag_91x91x91.f32": (91, 91, 91),
    "sperr_vorticity_41x128x128.f32": (41, 128, 128),
}
NETCDF = {"era5_t2m_global.nc": "t2m", "era_3d_u.nc": "u", "cesm_TS_10days.nc": "TS"}


class Result(NamedTuple):
    """A compression ratio, and speeds on one thread in GB/s of the original f32 values."""

    ratio: float
    compress: float
    decompress: float


def mean(results: Iterable[Result]) -> Result:
    return Result(*map(geometric_mean, zip(*results, strict=True)))


def command_line(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("bench", type=Path, help="the hsz-bench binary, from a release build")
    data = os.environ.get("HSZ_TEST_DATA")
    about = "the folder with raw/ and netcdf/; default: $HSZ_TEST_DATA"
    parser.add_argument("--data", type=Path, default=data, required=not data, help=about)
    return parser


def load(data: Path) -> dict[str, Field]:
    fields = {name: np.fromfile(data / "raw" / name, "<f4").reshape(RAW[name]) for name in RAW}
    for name, variable in NETCDF.items():
        with netCDF4.Dataset(data / "netcdf" / name) as file:
            fields[name] = np.asarray(file[variable][...], "<f4")
    return {Path(name).stem: values for name, values in fields.items()}


def bound(field: Field, rel: float) -> float:
    return rel * (float(field.max()) - float(field.min()))


def speed(field: Field, work: Callable[[], object]) -> float:
    return field.nbytes / min(timeit.repeat(work, number=1, repeat=5)) / 1e9


def hsz(bench: Path, field: Field, rel: float, *options: str) -> dict[str, Result]:
    """By "CODEC ENCODING". The ratio counts the whole file."""
    with tempfile.TemporaryDirectory() as scratch:
        field.tofile(Path(scratch, "u.f32"))
        source = "x".join(map(str, field.shape)) + ":u.f32"
        command = [str(bench.resolve()), "--only", "compress,decompress", "--rel", str(rel)]
        lines = subprocess.check_output([*command, *options, source], cwd=scratch, text=True)
    found: dict[str, dict[str, float]] = {}
    for row in csv.DictReader(lines.splitlines(), delimiter="\t"):
        name = f"{row['codec']} {row['encoding']}"
        found.setdefault(name, {})[row["operation"]] = float(row["value"])
    return {name: Result(**values) for name, values in found.items()}


def print_table(columns: list[str], rows: Iterable[list[str]]) -> None:
    print()
    for cells in [columns, ["---"] * len(columns), *rows]:
        print("|", " | ".join(cells), "|")


def print_means(means: dict[float, dict[str, Result]]) -> None:
    """A row for each bound and coder."""
    rows = (
        [f"{rel:.0e}", name, *(f"{figure:.2f}" for figure in result)]
        for rel, results in means.items()
        for name, result in results.items()
    )
    print_table(["--rel", "", "ratio", "compress, GB/s", "decompress, GB/s"], rows)
