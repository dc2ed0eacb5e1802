"""Times arithmetic on fields beside numpy, checks our answers, and prints the ratios.

Each ratio is numpy's time over ours. Times are the best of several warm runs. numpy has the raw
arrays in memory, and one thread. A wrong answer ends the run.
"""

import argparse
import os
import statistics
import tempfile
import timeit
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

# This must be set before numpy loads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import xarray as xr
from driver import Shell
from fields import HURRICANE, Floats, generate
from numpy.typing import ArrayLike
from report import check, heading, milliseconds, row


@dataclass(frozen=True)
class Analysis:
    name: str
    sql: str
    #: The rows of the result, from `u` and `v`.
    numpy: Callable[[Floats, Floats], ArrayLike]


def numbered(values: Floats) -> ArrayLike:
    return np.column_stack([np.arange(values.size), values])


def energy(u: Floats, v: Floats) -> ArrayLike:
    squares = np.einsum("zyx,zyx->z", u, u) + np.einsum("zyx,zyx->z", v, v)
    return numbered(squares / u[0].size)


def stress(u: Floats, v: Floats) -> ArrayLike:
    products = np.einsum("zyx,zyx->y", u, v) / u[:, 0].size
    return numbered(products - u.mean((0, 2)) * v.mean((0, 2)))


def third_moment(u: Floats, _: Floats) -> ArrayLike:
    slope = u[..., 2:] - u[..., :-2]
    return float((slope * slope * slope).mean()) / 8


def advection(u: Floats, v: Floats) -> ArrayLike:
    inner = np.s_[:, 1:-1, 1:-1]
    along_x = u[inner] * (u[:, 1:-1, 2:] - u[:, 1:-1, :-2])
    along_x += v[inner] * (u[:, 2:, 1:-1] - u[:, :-2, 1:-1])
    return float(along_x.mean()) / 2


def histogram(u: Floats, _: Floats) -> ArrayLike:
    bins = np.floor(u * 2).astype(np.intp).ravel()
    least = bins.min()
    counts = np.bincount(bins - least)
    return np.column_stack([np.flatnonzero(counts) + least, counts[counts > 0]])


ANALYSES = [
    Analysis("Kinetic energy by level", "SELECT z, avg(u * u + v * v) FROM h GROUP BY z", energy),
    Analysis("Reynolds stress", "SELECT y, covar_pop(u, v) FROM h GROUP BY y", stress),
    Analysis(
        "Count under two fields",
        "SELECT count(*) FROM h WHERE u > 5 AND v > u",
        lambda u, v: np.count_nonzero((u > 5) & (v > u)),
    ),
    Analysis(
        "Third moment of a derivative",
        "SELECT avg(power(hsz_derivative(u, x), 3)) FROM h",
        third_moment,
    ),
    Analysis(
        "Advection",
        "SELECT avg(u * hsz_gradient(u)['x'] + v * hsz_gradient(u)['y']) FROM h",
        advection,
    ),
    Analysis(
        "A sum under `CASE`",
        "SELECT z, sum(CASE WHEN u < 0 THEN v ELSE 0 END) FROM h GROUP BY z",
        lambda u, v: numbered((v * (u < 0)).sum((1, 2))),
    ),
    Analysis("Median", "SELECT median(u) FROM h", lambda u, _: float(np.median(u))),
    Analysis("Histogram", "SELECT floor(u * 2), count(*) FROM h GROUP BY 1", histogram),
]


def compare(shell: Shell, raw: list[Floats], decoded: list[Floats]) -> None:
    heading("analysis", "hsz, ms", "numpy", "numpy, hsz on one thread")
    all_ratios = []
    for analysis in ANALYSES:
        expected = np.atleast_2d(analysis.numpy(*decoded))
        # SQL rounds each step on single-precision fields, and the expected values are in doubles.
        tolerance = 1e-6 * np.abs(expected) + 1e-9
        check(analysis.name, shell.answer(analysis.sql), expected, tolerance)
        ours = [own.cost(analysis.sql).seconds for own in (shell, replace(shell, threads=1))]
        numpy = min(timeit.repeat(partial(analysis.numpy, *raw), number=1, repeat=5))
        all_ratios.append([numpy / own for own in ours])
        row(analysis.name, milliseconds(ours[0]), *(f"{own:.1f}×" for own in all_ratios[-1]))
    means = map(statistics.geometric_mean, zip(*all_ratios, strict=True))
    row("Geometric mean", "", *(f"{mean:.1f}×" for mean in means))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hsz", type=Path, help="the hsz binary, from a release build")
    parser.add_argument("--threads", type=int, default=2, help="of hsz; default: 2")
    parser.add_argument("--repeats", type=int, default=15, help="of each hsz query; default: 15")
    args = parser.parse_args()
    shell = Shell(args.hsz.resolve(), args.threads, args.repeats)
    with tempfile.TemporaryDirectory() as scratch:
        flow, packed = generate(Path(scratch, "raw"), HURRICANE), Path(scratch, "h.hsz")
        shell.compress(flow, packed)
        shell.run("decompress", str(packed), "-o", str(unpacked := packed.with_suffix(".nc")))
        decoded = xr.load_dataset(unpacked).astype("f8")
        raw = [flow.load(name) for name in "uv"]
        compare(shell.with_table("h", packed), raw, [decoded[name].to_numpy() for name in "uv"])


if __name__ == "__main__":
    main()
