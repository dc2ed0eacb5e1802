"""Times maps and climatologies beside numpy, xarray and CDO, checks our answers, and prints ratios.

Each ratio is the other side's time over ours. Times are the best of several warm runs. numpy and
xarray have the raw arrays in memory, and CDO reads an uncompressed file from the page cache. A wrong
answer ends the run.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

# The peers have one thread each. These must be set before their libraries load.
os.environ.update(OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1")

import numpy as np
import pyarrow.parquet as pq
import xarray as xr
from analyses import ANALYSES, DESCENDING, Analysis
from climate import archive
from driver import REL, Shell, best
from report import heading, milliseconds, row

MEMORY_LIMIT = "256M"
#: How many times longer the input is in the check of memory.
GROWTH = 10


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("hsz", type=Path, help="the hsz binary, from a release build")
    add("--days", type=int, default=730, help="default: 730")
    add("--threads", type=int, default=2, help="of hsz; default: 2")
    add("--repeats", type=int, default=15, help="of each hsz query; default: 15")
    add("--scratch", type=Path, metavar="DIR", help="for files, which are removed afterwards")
    return parser.parse_args()


def compress(shell: Shell, data: xr.Dataset, packed: Path) -> Shell:
    """Writes a file, and gives the shell that has it as the table `c`."""
    data.to_netcdf(source := packed.with_suffix(".nc"))
    shell.run("compress", str(source), "--rel", str(REL), "-o", str(packed))
    source.unlink()
    return shell.with_table("c", packed)


def check(shell: Shell, analysis: Analysis, decoded: xr.Dataset, scratch: Path) -> None:
    """Compares every group with numpy's result on the decoded values, in double precision."""
    result = scratch / "result.parquet"
    shell.run("sql", ";".join([*shell.setup, f"COPY ({analysis.sql()}) TO '{result}'"]))
    directions = ["descending" if key == DESCENDING else "ascending" for key in analysis.keys]
    found = pq.read_table(result).sort_by([(f"k{at}", own) for at, own in enumerate(directions)])
    result.unlink()
    values = decoded[analysis.field].to_numpy().astype("f8")
    expected = analysis.numpy(values, decoded.time.to_numpy()).ravel()
    # A percentile of f32 values is an f32.
    tolerance = 1e-7 if found["value"].type == "float" else 1e-10
    if not np.allclose(found["value"].to_numpy(), expected, tolerance, 1e-10, equal_nan=True):
        sys.exit(f"{analysis.name}: the answer differs from numpy's")


def peer_times(analysis: Analysis, data: xr.Dataset, scratch: Path) -> list[float | None]:
    """The seconds that numpy, xarray and CDO take, if that is installed."""
    field, source = data[analysis.field], scratch / "field.nc"
    values, times = field.to_numpy(), data.time.to_numpy()
    field.to_netcdf(source)
    operators = [str(source) if word == "{}" else word for word in analysis.cdo.split()]
    cdo = ["cdo", "-s", "-L", *operators, str(scratch / "cdo.nc")]
    return [
        best(lambda: analysis.numpy(values, times), 7),
        # The first run compiles the kernels of numbagg.
        best(lambda: analysis.xarray(field), 3),
        best(lambda: subprocess.run(cdo, check=True, capture_output=True), 2)
        if shutil.which("cdo")
        else None,
    ]


def against_peers(shell: Shell, data: xr.Dataset, packed: Path) -> None:
    shell.run("decompress", str(packed), "-o", str(unpacked := packed.with_name("decoded.nc")))
    decoded, all_ratios = xr.load_dataset(unpacked), []
    heading("analysis", "hsz, ms", "numpy", "numpy, hsz on one thread", "xarray", "CDO")
    for analysis in ANALYSES:
        check(shell, analysis, decoded, packed.parent)
        ours = shell.cost(analysis.sql()).seconds
        alone = replace(shell, threads=1).cost(analysis.sql()).seconds
        numpy, *others = peer_times(analysis, data, packed.parent)
        pairs = [(numpy, ours), (numpy, alone), *((other, ours) for other in others)]
        all_ratios.append([theirs / own for theirs, own in pairs if theirs])
        row(analysis.name, milliseconds(ours), *(f"{own:.1f}×" for own in all_ratios[-1]))
    means = map(statistics.geometric_mean, zip(*all_ratios, strict=True))
    row("Geometric mean", "", *(f"{mean:.1f}×" for mean in means))


def under_a_limit(short: Shell, long: Shell) -> None:
    heading(f"under --memory-limit {MEMORY_LIMIT}", "time a point, long over short", "peak, MB")
    for analysis in ANALYSES:
        first, second = (
            replace(shell, memory_limit=MEMORY_LIMIT, repeats=repeats).cost(analysis.sql())
            for shell, repeats in [(short, short.repeats), (long, 3)]
        )
        growth = second.seconds / first.seconds / GROWTH
        row(analysis.name, f"{growth:.2f}×", f"{second.peak_bytes / 1e6:.0f}")


def main() -> None:
    args = arguments()
    shell = Shell(args.hsz.resolve(), args.threads, args.repeats)
    print(f"{args.days} days, --rel {REL:g}, {args.threads} threads")
    with tempfile.TemporaryDirectory(dir=args.scratch) as scratch:
        data, packed = archive(args.days), Path(scratch, "short.hsz").resolve()
        short = compress(shell, data, packed)
        against_peers(short, data, packed)
        long = compress(shell, archive(GROWTH * args.days), packed.with_name("long.hsz"))
        under_a_limit(short, long)


if __name__ == "__main__":
    main()
