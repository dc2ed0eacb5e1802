"""Compression and a curl of a cube that is never held whole."""

import math
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from against_peers import CURL
from driver import REL, Shell
from fields import Flow, curl, generate
from report import check, heading, row, verdict

MOST_MEMORY = 1 << 30


def largest_curl(flow: Flow) -> tuple[float, float]:
    """From the raw files, a level at a time; and how far compression can move it."""
    largest, low, high = 0.0, np.full(2, np.inf), np.full(2, -np.inf)
    with flow.path("u").open("rb") as u, flow.path("v").open("rb") as v:
        for _ in range(flow.shape[0]):
            level = np.stack([np.fromfile(f, "<f4", math.prod(flow.shape[1:])) for f in (u, v)])
            largest = max(largest, float(np.abs(curl(*level.reshape(2, *flow.shape[1:]))).max()))
            low, high = np.minimum(low, level.min(1)), np.maximum(high, level.max(1))
    return largest, REL * float((high - low).sum())


def run(shell: Shell, hurricane: Flow, packed: Path, side: int) -> None:
    scratch, needed = packed.parent, 10 * side**3
    if shutil.disk_usage(scratch).free < needed:
        sys.exit(f"a side of {side} needs {needed / 1e9:.0f} GB in {scratch}: see --scratch")
    small_costs = shell.compress(hurricane, packed), shell.with_table("sim", packed).cost(CURL)
    cube, large = generate(scratch / "cube", (side,) * 3), scratch / "cube.hsz"
    # Nothing may be timed while the cube is still on its way to the disk.
    os.sync()
    session = replace(shell, repeats=2).with_table("sim", large)
    costs = shell.compress(cube, large), session.cost(CURL)
    check("the cube's curl", session.answer(CURL), *largest_curl(cube))

    print(f"{cube.shape_text()}: raw {8 * side**3 / 1e9:.2f} GB, ", end="")
    print(f"HSZ {large.stat().st_size / 1e9:.2f} GB")
    heading("", "s", "peak MiB", "target", "ns a point", "on hurricane", "ratio", "target")
    for name, cost, small in zip(("compress", "curl"), costs, small_costs, strict=True):
        own, usual = cost.seconds / side**3, small.seconds / math.prod(hurricane.shape)
        row(
            name,
            f"{cost.seconds:.2f}",
            f"{cost.peak_bytes / 2**20:.0f}",
            f"< 1 GiB, {'met' if cost.peak_bytes < MOST_MEMORY else 'missed'}",
            f"{own * 1e9:.3f}",
            f"{usual * 1e9:.3f}",
            *verdict(own / usual, most=1.3),
        )
