"""Whole queries beside other engines on the uncompressed values."""

import math
import timeit
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

import engines
import numpy as np
from driver import REL, Shell
from fields import Floats, Flow, curl
from numpy.typing import ArrayLike
from report import check, heading, milliseconds, row, verdict

THRESHOLD = 30
CURL = "SELECT max(abs(hsz_curl(u, v))) FROM sim"
PEER_REPEATS = 3


@dataclass(frozen=True)
class Query:
    name: str
    sql: str
    # The same from arrays: timed on f32 as stored, and on f64 for the expected answer.
    numpy: Callable[[Floats, Floats], ArrayLike]
    tolerance: ArrayLike
    target: float | None


def bound(values: Floats) -> float:
    return REL * (float(values.max()) - float(values.min()))


def statistics(values: Floats) -> list[float]:
    return [float(values.mean()), float(values.std(ddof=1))]


def queries(u: Floats, v: Floats) -> list[Query]:
    """Errors of at most ε move a mean by ε, and a standard deviation by ε √(n / (n − 1))."""
    error = bound(u)
    spread = error * math.sqrt(u[0].size / (u[0].size - 1))
    shares = [(0.13, 0.77), (0.202, 0.798), (0.114, 0.886)]
    ends = [(round(a * n), round(b * n)) for (a, b), n in zip(shares, u.shape, strict=True)]
    box = tuple(slice(low, high + 1) for low, high in ends)
    inside = " AND ".join(f"{n} BETWEEN {a} AND {b}" for n, (a, b) in zip("zyx", ends, strict=True))
    doubtful = np.count_nonzero(np.abs(u - THRESHOLD) <= error)
    columns = np.indices(u.shape[1:]).reshape(2, -1)
    return [
        Query(
            "mean and standard deviation",
            "SELECT avg(u), stddev(u) FROM sim",
            lambda u, _: statistics(u),
            [error, spread],
            100,
        ),
        Query(
            "the same in an unaligned box",
            f"SELECT avg(u), stddev(u) FROM sim WHERE {inside}",
            lambda u, _: statistics(u[box]),
            [error, spread],
            20,
        ),
        Query(
            "the same, `GROUP BY z`",
            "SELECT z, avg(u), stddev(u) FROM sim GROUP BY z",
            lambda u, _: [[z, *statistics(level)] for z, level in enumerate(u)],
            [0, error, spread],
            25,
        ),
        Query(
            f"`count(*) WHERE u > {THRESHOLD}`",
            f"SELECT count(*) FROM sim WHERE u > {THRESHOLD}",
            lambda u, _: np.count_nonzero(u > THRESHOLD),
            doubtful,
            15,
        ),
        Query(
            "mean, `GROUP BY y, x`",
            "SELECT y, x, avg(u) FROM sim GROUP BY y, x",
            lambda u, _: np.column_stack([*columns, u.mean(0).ravel()]),
            [0, 0, error],
            None,
        ),
        Query(
            "`max(abs(hsz_curl(u, v)))`, against numpy",
            CURL,
            lambda u, v: np.abs(curl(u, v)).max(),
            error + bound(v),
            4,
        ),
    ]


def best_time(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=PEER_REPEATS))


def run(shell: Shell, flow: Flow, packed: Path) -> None:
    u, v, parquet = flow.load("u"), flow.load("v"), packed.with_suffix(".parquet")
    engines.write_parquet(parquet, u, v)
    peers = engines.connect(parquet, u, v, shell.threads)
    print(", ".join(f"{name} {version(name)}" for name in [*peers, "numpy"]))
    sizes = {"raw": 2 * u.nbytes, "Parquet": parquet.stat().st_size, "HSZ": packed.stat().st_size}
    print(", ".join(f"{name} {size / 1e6:.1f} MB" for name, size in sizes.items()))
    print("The ratio is against the faster engine on Parquet. numpy uses one thread.")

    heading("ms", "hsz", "hsz, summaries off", *peers, "numpy", "ratio", "target")
    wide = u.astype("f8"), v.astype("f8")
    for query in queries(u, v):
        expected, ours = query.numpy(*wide), []
        for session in (shell, shell.after("SET hsz.summaries = false")):
            check(f"hsz, {query.name}", session.answer(query.sql), expected, query.tolerance)
            ours.append(session.cost(query.sql).seconds)
        times = {"numpy": best_time(partial(query.numpy, u, v))}
        for name, engine in peers.items() if query.sql != CURL else ():
            found = np.column_stack([column.to_numpy() for column in engine(query.sql).columns])
            check(f"{name}, {query.name}", found, expected, query.tolerance)
            times[name] = best_time(partial(engine, query.sql))
        rival = min(times.get(name, times["numpy"]) for name in engines.ON_PARQUET)
        cells = map(milliseconds, [*ours, *map(times.get, [*peers, "numpy"])])
        row(query.name, *cells, *verdict(rival / ours[0], least=query.target))
