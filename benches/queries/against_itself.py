"""Pairs of hsz runs: threads, streamed rows, and joins."""

import itertools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from against_peers import CURL, bound
from driver import Cost, Shell
from fields import Flow, curl
from report import check, heading, milliseconds, row, verdict

BOXES = 1000
TURNS = 7
STATISTICS = "SELECT hsz_mean(u), hsz_stddev(u) FROM sim"


def compare(
    name: str, first: float, second: float, least: float | None = None, most: float | None = None
) -> None:
    row(name, milliseconds(first), milliseconds(second), *verdict(first / second, least, most))


def threads(shell: Shell, flow: Flow, scratch: Path) -> None:
    """One thread and two take turns. Two separate processes show what the machine can give."""
    one, two = (replace(shell.after("SET hsz.summaries = false"), threads=n) for n in (1, 2))
    jobs: dict[str, Callable[[Shell, int], Cost]] = {
        "standard deviation, summaries off": lambda s, _: replace(s, repeats=100).cost(STATISTICS),
        "curl": lambda s, _: s.cost(CURL),
        "`hsz compress`, from and to files": lambda s, n: s.compress(flow, scratch / f"{n}.hsz"),
    }
    with ThreadPoolExecutor(2) as pool:
        for name, job in jobs.items():
            rounds = []
            for _ in range(TURNS):
                beside = max(cost.seconds for cost in pool.map(job, [one, one], [0, 1]))
                rounds.append((job(one, 0).seconds, job(two, 0).seconds, beside / 2))
            alone, threaded, shared = np.min(rounds, axis=0)
            compare(f"one thread, two: {name}", alone, threaded, least=1.7)
            compare("the same for one process, and each of two at once, halved", alone, shared)


def streaming(shell: Shell) -> None:
    rows = shell.cost("SELECT hsz_laplacian(u) FROM sim").seconds
    fused = shell.cost("SELECT avg(hsz_laplacian(u)) FROM sim").seconds
    compare("Laplacian: rows streamed, fused mean", rows, fused, most=2)


def runs_join(shell: Shell, flow: Flow, scratch: Path) -> None:
    """Four runs, which differ in which raw file is u and which is v."""
    expected, tolerance = [], []
    for run, sources in enumerate(map("".join, itertools.product("uv", repeat=2))):
        folder = scratch / "runs" / f"run={run}"
        folder.mkdir(parents=True)
        shell.compress(flow, folder / "out.hsz", sources)
        u, v = (flow.load(name).astype("f8") for name in sources)
        size, error = np.abs(curl(u, v)), bound(u) + bound(v)
        expected.append([run, np.square(size).mean()])
        tolerance.append([0, error * (2 * size.mean() + error)])
    meta = scratch / "meta.parquet"
    pq.write_table(pa.table({"run": range(4), "viscosity": np.arange(4.0)}), meta)
    shell = shell.with_table("runs", scratch / "runs").with_table("meta", meta)
    enstrophy = "avg(power(hsz_curl(u, v), 2))"
    queries = [
        f"SELECT m.viscosity, {enstrophy} FROM runs JOIN meta m USING (run) GROUP BY 1",
        f"SELECT run, {enstrophy} FROM runs GROUP BY 1",
    ]
    for query in queries:
        check(query, shell.answer(query), expected, tolerance)
    joined, alone = (shell.cost(query).seconds for query in queries)
    compare("enstrophy of four runs: joined to Parquet, alone", joined, alone, most=1.5)


def regions_join(shell: Shell, flow: Flow, scratch: Path) -> None:
    """Boxes whose corners are uniform over the grid, checked by summed-area tables."""
    random = np.random.default_rng(0)
    (y0, y1), (x0, x1) = (np.sort(random.integers(0, n - 1, (2, BOXES)), 0) for n in flow.shape)
    y1, x1, names = y1 + 1, x1 + 1, np.arange(BOXES)
    regions, packed = scratch / "regions.parquet", scratch / "ocean.hsz"
    pq.write_table(pa.table({"name": names, "y0": y0, "y1": y1, "x0": x0, "x1": x1}), regions)
    shell.compress(flow, packed)
    shell = shell.with_table("sim", packed).with_table("regions", regions)
    query = (
        "SELECT r.name, hsz_mean(u), hsz_stddev(u) FROM sim JOIN regions r "
        "ON y BETWEEN r.y0 AND r.y1 AND x BETWEEN r.x0 AND r.x1 GROUP BY r.name"
    )

    u, n = flow.load("u").astype("f8"), (y1 - y0 + 1) * (x1 - x0 + 1)
    sums, squares = (
        table[y1 + 1, x1 + 1] - table[y0, x1 + 1] - table[y1 + 1, x0] + table[y0, x0]
        for table in (np.pad(power.cumsum(0).cumsum(1), (1, 0)) for power in (u, u * u))
    )
    deviations = np.sqrt(np.maximum(squares - sums * sums / n, 0) / (n - 1))
    tolerance = bound(u) * np.column_stack([0 * n, n / n, np.sqrt(n / (n - 1))])
    check(query, shell.answer(query), np.column_stack([names, sums / n, deviations]), tolerance)
    one_pass = shell.after("SET hsz.stage = 'quantized'").cost(STATISTICS).seconds
    compare(f"{BOXES} boxes, one quantized pass", shell.cost(query).seconds, one_pass, most=10)


def run(shell: Shell, hurricane: Flow, packed: Path, ocean: Flow) -> None:
    heading("ms", "first", "second", "ratio", "target")
    threads(shell.with_table("sim", packed), hurricane, packed.parent)
    streaming(shell.with_table("sim", packed))
    runs_join(shell, ocean, packed.parent)
    regions_join(shell, ocean, packed.parent)
