"""Markdown tables of ratios, and checks of answers."""

import sys

import numpy as np
from fields import Floats
from numpy.typing import ArrayLike


def heading(*columns: str) -> None:
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def milliseconds(seconds: float | None) -> str:
    return "" if seconds is None else f"{1000 * seconds:.2f}"


def verdict(ratio: float, least: float | None = None, most: float | None = None) -> list[str]:
    """The cells of a ratio and its target."""
    target = ""
    if least is not None:
        target = f"≥ {least:g}×, {'met' if ratio >= least else 'missed'}"
    elif most is not None:
        target = f"≤ {most:g}×, {'met' if ratio <= most else 'missed'}"
    return [f"{ratio:.2f}×", target]


def check(what: str, found: Floats, expected: ArrayLike, tolerance: ArrayLike) -> None:
    """Ends the run unless the rows agree. They may come in any order of their leading keys."""
    found, expected = found[np.lexsort(found.T[::-1])], np.atleast_2d(expected)
    if found.shape != expected.shape or not np.all(np.abs(found - expected) <= tolerance):
        sys.exit(f"{what}: the answer\n{found}\nis not within {tolerance!r} of\n{expected}")
