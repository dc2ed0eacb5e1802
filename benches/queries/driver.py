"""Drives the hsz command."""

import io
import re
import subprocess
import sys
import timeit
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from fields import Floats, Flow

REL = 1e-3

# A child's peak memory starts at its parent's, so a bare interpreter stands between.
MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:])
seconds = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(seconds, peak * (1 if sys.platform == "darwin" else 1024), file=sys.stderr)
sys.exit(code)
"""


def best(work: Callable[[], object], repeats: int) -> float:
    """The least time of some work in this process, in seconds."""
    return min(timeit.repeat(work, number=1, repeat=repeats))


@dataclass(frozen=True)
class Cost:
    """What a command took."""

    seconds: float
    peak_bytes: int


@dataclass(frozen=True)
class Shell:
    """The binary, and what each of its sessions starts with."""

    binary: Path
    threads: int
    repeats: int
    setup: tuple[str, ...] = ()
    memory_limit: str | None = None

    def after(self, statement: str) -> "Shell":
        return replace(self, setup=(*self.setup, statement))

    def with_table(self, name: str, path: Path) -> "Shell":
        location = str(path).replace("'", "''")
        kind = "PARQUET" if path.suffix == ".parquet" else "HSZ"
        slash = "/" if path.is_dir() else ""
        return self.after(
            f"CREATE EXTERNAL TABLE {name} STORED AS {kind} LOCATION '{location}{slash}'"
        )

    def compress(self, flow: Flow, out: Path, sources: str = "uv") -> Cost:
        """The cost of the whole command: reading twice, compressing, writing and syncing."""
        inputs = [f"{name}={flow.path(source)}" for name, source in zip("uv", sources, strict=True)]
        options = ["--shape", flow.shape_text(), "--rel", str(REL), "--force", "-o", str(out)]
        return self.run("compress", *inputs, *options)[2]

    def cost(self, query: str) -> Cost:
        """The least time of a query in one session, planning included, with its rows dropped."""
        script = ";".join([*self.setup, *[query] * self.repeats])
        _, messages, cost = self.run("sql", "--timing", "--format", "none", script)
        times = re.findall(r"^time: (\S+) s$", messages, re.MULTILINE)[len(self.setup) :]
        return replace(cost, seconds=min(map(float, times)))

    def answer(self, query: str) -> Floats:
        rows, _, _ = self.run("sql", "--format", "csv", ";".join([*self.setup, query]))
        return np.loadtxt(io.StringIO(rows), delimiter=",", skiprows=1, ndmin=2)

    def run(self, *args: str) -> tuple[str, str, Cost]:
        """What a command prints, its messages, and its cost."""
        command = [str(self.binary), *args, "--threads", str(self.threads)]
        command += ["--memory-limit", self.memory_limit] if self.memory_limit else []
        launcher = [sys.executable, "-S", "-c", MEASURE]
        done = subprocess.run([*launcher, *command], capture_output=True, text=True, check=False)
        if done.returncode != 0:
            sys.exit(f"{' '.join(command)}\n{done.stderr}")
        seconds, peak = done.stderr.split()[-2:]
        return done.stdout, done.stderr, Cost(float(seconds), int(peak))
