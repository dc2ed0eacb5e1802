"""Times expressions and stencils beside numpy, numexpr and python-blosc2, and checks our answers.

Each ratio is the other side's time over ours. Times are the best of several warm runs. numpy has one
thread and the raw arrays in memory. numexpr has those too, and python-blosc2 its own lossless arrays,
each with as many threads as we have. A wrong answer ends the run.
"""

import argparse
import os
import statistics
import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

# This must be set before numpy loads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import blosc2
import numexpr
import numpy as np
import xarray as xr
from climate import archive
from driver import REL, Shell, best
from fields import HURRICANE, Flow, generate
from formulas import FORMULAS, Fields, Formula, Pointwise
from report import heading, milliseconds, row

MEMORY_LIMIT = "256M"
DAYS = 730
#: How many times longer the inputs are in the check of memory.
GROWTH = 10


@dataclass(frozen=True)
class Table:
    """The fields of a table as they were, and as they come back from its file."""

    raw: Fields
    decoded: Fields


def compress_flow(shell: Shell, flow: Flow, packed: Path) -> Shell:
    inputs = [f"{name}={flow.path(name)}" for name in "uvw"]
    shell.run(
        "compress", *inputs, "--shape", flow.shape_text(), "--rel", str(REL), "-o", str(packed)
    )
    return shell.with_table("h", packed)


def compress_archive(shell: Shell, data: xr.Dataset, packed: Path) -> Shell:
    data.to_netcdf(source := packed.with_suffix(".nc"))
    shell.run("compress", str(source), "--rel", str(REL), "-o", str(packed))
    source.unlink()
    return shell.with_table("c", packed)


def table_of(shell: Shell, raw: Fields, packed: Path) -> Table:
    shell.run("decompress", str(packed), "-o", str(unpacked := packed.with_suffix(".nc")))
    decoded = xr.load_dataset(unpacked)
    unpacked.unlink()
    return Table(raw, {name: decoded[name].to_numpy().astype("f8") for name in raw})


def prepared(shell: Shell, formula: Formula) -> Shell:
    return replace(shell, setup=(*shell.setup, *formula.setup))


def check(shell: Shell, formula: Formula, decoded: Fields) -> None:
    found = shell.answer(formula.sql)
    found, expected = found[np.lexsort(found.T[::-1])][:, -1], np.ravel(formula.numpy(decoded))
    # SQL rounds each step on single-precision fields, and the expected values are in doubles.
    if found.shape != expected.shape or not np.allclose(found, expected, 1e-6, 0):
        sys.exit(f"{formula.name}: the answer\n{found}\ndiffers from numpy's\n{expected}")


def peer_times(
    own: Pointwise | None, raw: Fields, packed: Mapping[str, object]
) -> list[float | None]:
    """The seconds that numexpr and python-blosc2 take, where they can take an analysis."""
    if own is None:
        return [None, None]
    operands = own.views(raw) if own.views else raw
    in_numexpr = best(lambda: numexpr.evaluate(own.expression, operands).sum(own.axes), 3)
    if own.views:
        return [in_numexpr, None]
    return [
        in_numexpr,
        best(lambda: blosc2.lazyexpr(own.expression, dict(packed)).sum(own.axes), 3),
    ]


def against_peers(shell: Shell, tables: Mapping[str, Table], formulas: list[Formula]) -> None:
    packed = {
        name: {field: blosc2.asarray(values) for field, values in table.raw.items()}
        for name, table in tables.items()
    }
    heading("analysis", "hsz, ms", "numpy", "numpy, hsz on one thread", "numexpr", "python-blosc2")
    against_numpy = []
    for formula in formulas:
        own, table = prepared(shell, formula), tables[formula.table]
        check(own, formula, table.decoded)
        ours, alone = (each.cost(formula.sql).seconds for each in (own, replace(own, threads=1)))
        numpy = best(lambda: formula.numpy(table.raw), 3)  # noqa: B023
        against_numpy.append([numpy / ours, numpy / alone])
        others = peer_times(formula.pointwise, table.raw, packed[formula.table])
        ratios = [*against_numpy[-1], *(theirs and theirs / ours for theirs in others)]
        row(formula.name, milliseconds(ours), *(f"{own:.1f}×" if own else "" for own in ratios))
    means = map(statistics.geometric_mean, zip(*against_numpy, strict=True))
    row("Geometric mean", "", *(f"{mean:.1f}×" for mean in means), "", "")


def under_a_limit(short: Shell, long: Shell, formulas: list[Formula]) -> None:
    heading(f"under --memory-limit {MEMORY_LIMIT}", "time a point, long over short", "peak, MB")
    for formula in formulas:
        first, second = (
            replace(prepared(shell, formula), memory_limit=MEMORY_LIMIT, repeats=n).cost(
                formula.sql
            )
            for shell, n in [(short, short.repeats), (long, 2)]
        )
        growth = second.seconds / first.seconds / GROWTH
        row(formula.name, f"{growth:.2f}×", f"{second.peak_bytes / 1e6:.0f}")


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("hsz", type=Path, help="the hsz binary, from a release build")
    add("--threads", type=int, default=2, help="of hsz; default: 2")
    add("--repeats", type=int, default=9, help="of each hsz query; default: 9")
    add("--only", default="", metavar="TEXT", help="the analyses whose names hold this")
    add("--memory", action="store_true", help=f"also run on inputs that are {GROWTH} times longer")
    add("--scratch", type=Path, metavar="DIR", help="for files, which are removed afterwards")
    return parser.parse_args()


def main() -> None:
    args = arguments()
    bare = Shell(args.hsz.resolve(), args.threads, args.repeats)
    formulas = [formula for formula in FORMULAS if args.only in formula.name]
    numexpr.set_num_threads(args.threads)
    blosc2.set_nthreads(args.threads)
    with tempfile.TemporaryDirectory(dir=args.scratch) as folder:
        scratch, names = Path(folder).resolve(), ("t", "u", "v", "pr")
        flow, days = generate(scratch / "raw", HURRICANE, "uvw"), archive(DAYS, names)
        short = compress_archive(
            compress_flow(bare, flow, scratch / "h.hsz"), days, scratch / "c.hsz"
        )
        tables = {
            "h": table_of(bare, {name: flow.load(name) for name in "uvw"}, scratch / "h.hsz"),
            "c": table_of(bare, {name: days[name].to_numpy() for name in names}, scratch / "c.hsz"),
        }
        against_peers(short, tables, formulas)
        del tables
        if args.memory:
            flow = generate(scratch / "long", (GROWTH * HURRICANE[0], *HURRICANE[1:]), "uvw")
            long = compress_flow(bare, flow, scratch / "long_h.hsz")
            long = compress_archive(long, archive(GROWTH * DAYS, names), scratch / "long_c.hsz")
            under_a_limit(short, long, formulas)


if __name__ == "__main__":
    main()
