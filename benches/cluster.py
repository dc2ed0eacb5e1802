#!/usr/bin/env python3
"""Measures a cluster on loopback against one process with as many threads.

Prints Markdown: the overhead and throughput of each query, the bytes that halos add as a scan is
cut finer, and the estimate of docs/cluster.md that follows from them. Use release builds.
"""

import argparse
import csv
import io
import math
import os
import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

EXECUTORS = 2
HALO_PARTITIONS = (1, 2, 4, 8, 16, 64)
CURL = "SELECT avg(hsz_magnitude(hsz_curl(u, v, w))) FROM sim"

# Name, settings, query, and the fields that it decodes.
QUERIES = [
    ("standard deviation, from summaries", "", "SELECT stddev(u) FROM sim", ""),
    ("standard deviation, decoded", "SET hsz.summaries = false;", "SELECT stddev(u) FROM sim", "u"),
    ("largest divergence", "", "SELECT max(abs(hsz_divergence(u, v, w))) FROM sim", "uvw"),
    ("mean size of the curl", "", CURL, "uvw"),
]


def run(*command: str) -> subprocess.CompletedProcess[str]:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stderr)
    return done


def wait_for(log: Path, pattern: str, times: int) -> str:
    deadline = time.monotonic() + 60
    while len(found := re.findall(pattern, log.read_text())) < times:
        if time.monotonic() > deadline:
            raise SystemExit(f"the cluster did not start:\n{log.read_text()}")
        time.sleep(0.05)
    return str(found[-1])


@contextmanager
def cluster(binary: str, threads: int) -> Iterator[str]:
    """Starts a scheduler and its executors, and yields the scheduler's address."""
    with ExitStack() as stack:
        log = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "log"
        output = stack.enter_context(log.open("a"))

        def start(*args: str) -> None:
            process = stack.enter_context(subprocess.Popen([binary, *args], stderr=output))
            stack.callback(process.terminate)

        start("scheduler", "--bind", "127.0.0.1:0")
        address = wait_for(log, r"scheduler listening on (\S+)\n", 1)
        for _ in range(EXECUTORS):
            start("executor", "--scheduler", address, "--threads", str(threads))
        wait_for(log, r"joined", EXECUTORS)
        yield address


def measure(client: list[str], setup: str, query: str, repeats: int) -> tuple[float, float]:
    """The median seconds of a query after one run that warms the caches, and its answer."""
    done = run(*client, "--timing", "--format", "csv", setup + f"{query};" * (repeats + 1))
    seconds = [float(text) for text in re.findall(r"time: (\S+) s", done.stderr)]
    return statistics.median(seconds[-repeats:]), float(done.stdout.split()[-1])


def bytes_read(client: list[str], setup: str) -> float:
    """DataFusion prints a counter to three digits or so, with a suffix."""
    plan = run(*client, f"{setup} EXPLAIN ANALYZE {CURL}").stdout
    found = re.search(r"bytes_read=([\d.]+) ?([KMGTB]?)(B?)", plan)
    if not found:
        raise SystemExit(f"no bytes_read in:\n{plan}")
    number, prefix, binary = found.groups()
    scale = 1024 if binary else 1000
    return float(number) * float(scale ** {"": 0, "K": 1, "M": 2, "G": 3, "B": 3, "T": 4}[prefix])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hsz", help="the hsz binary")
    parser.add_argument("hsz_cluster", help="the hsz-cluster binary")
    parser.add_argument("file", type=Path, help="a 3-D .hsz file with f32 fields u, v and w")
    parser.add_argument("--repeats", type=int, default=9)
    parser.add_argument("--gigabytes", type=float, default=192, help="raw size, for the estimate")
    parser.add_argument("--machines", type=int, default=16, help="for the estimate")
    parser.add_argument("--cores", type=int, default=16, help="of a machine, for the estimate")
    parser.add_argument("--storage", type=float, default=1, help="GB/s to a machine, likewise")
    args = parser.parse_args()

    each = max(1, (os.cpu_count() or 1) // EXECUTORS)
    threads = each * EXECUTORS
    table = f"CREATE EXTERNAL TABLE sim STORED AS HSZ LOCATION '{args.file.resolve()}';"
    local = [args.hsz, "sql", "--threads", str(threads)]
    info = run(*local, "--format", "csv", f"SELECT * FROM hsz_info('{args.file.resolve()}')")
    shape = next(csv.DictReader(io.StringIO(info.stdout)))["shape"]
    points = math.prod(map(int, shape.split("x")))
    raw = 3 * 4 * points
    print(f"{shape} points; {EXECUTORS} executors of {each} threads against {threads} threads.\n")

    with cluster(args.hsz_cluster, each) as address:
        remote = [args.hsz_cluster, "sql", "--scheduler", address, "--partitions"]
        print("| query | one process, ms | cluster, ms | overhead, ms | cluster, raw GB/s |")
        print("|---|--:|--:|--:|--:|")
        timings = []
        for name, settings, query, fields in QUERIES:
            setup = table + settings
            alone, expected = measure(local, setup, query, args.repeats)
            spread, answer = measure([*remote, str(threads)], setup, query, args.repeats)
            if not math.isclose(answer, expected, rel_tol=1e-9):
                raise SystemExit(f"{name}: the cluster gave {answer}, not {expected}")
            speed = f"{4 * len(fields) * points / spread / 1e9:.2f}" if fields else ""
            times = " | ".join(f"{1e3 * t:.1f}" for t in (alone, spread, spread - alone))
            print(f"| {name} | {times} | {speed} |")
            timings.append(spread)

        print("\n| partitions | raw MB each | MB read for the curl | against one partition |")
        print("|--:|--:|--:|--:|")
        read = {n: bytes_read([*remote, str(n)], table) for n in HALO_PARTITIONS}
        for n, size in read.items():
            print(f"| {n} | {raw / n / 1e6:.0f} | {size / 1e6:.2f} | {size / read[1]:.2f} |")

    fixed, curl = timings[0], timings[-1]
    total, cores = args.gigabytes * 1e9, args.machines * args.cores
    # The measured cut whose partitions are no larger than those of the estimate.
    cut = next((n for n in read if n >= 4 and raw / n <= total / cores), HALO_PARTITIONS[-1])
    halo, rate = read[cut] / read[1], raw / curl / threads
    computing = total * halo / rate / cores
    reading = total * (read[cut] / raw) / (args.machines * args.storage * 1e9)
    print(
        f"\nEstimate, not a measurement: the curl of {args.gigabytes:g} GB on {args.machines}"
        f" machines of {args.cores} cores with {args.storage:g} GB/s of storage each."
        f" t0 = {fixed:.3f} s, T = {rate / 1e9:.2f} GB/s, h = {halo:.2f} (at {cut} partitions),"
        f" r = {raw / read[1]:.1f}: computing {computing:.1f} s, reading {reading:.1f} s,"
        f" in all {fixed + max(computing, reading):.1f} s."
    )


if __name__ == "__main__":
    main()
