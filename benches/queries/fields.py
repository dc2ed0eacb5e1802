"""The fields that are queried: raw f32 files such as u and v, given or generated."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Shape = tuple[int, ...]
Floats = NDArray[np.floating]

HURRICANE = (100, 500, 500)
OCEAN = (2400, 3600)
MODES = 192
DEVIATION = 10.0


def parse_shape(text: str) -> Shape:
    return tuple(int(side) for side in text.split("x"))


@dataclass(frozen=True)
class Flow:
    """A folder with a file for each field, such as u.f32."""

    folder: Path
    shape: Shape

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.f32"

    def load(self, name: str) -> Floats:
        return np.fromfile(self.path(name), "<f4").reshape(self.shape)

    def shape_text(self) -> str:
        return "x".join(map(str, self.shape))


def generate(folder: Path, shape: Shape, names: str = "uv") -> Flow:
    """Writes seeded fields of two or three axes a level at a time, so that none is held whole.

    Each is a sum of products of waves, whose amplitudes fall with the wavenumber as in turbulence.
    """
    folder.mkdir()
    flow = Flow(folder, shape)
    wavenumbers = np.geomspace(0.01, 1.5, MODES)[:, None]
    amplitudes = wavenumbers ** (-1 / 3) * np.exp(-2 * wavenumbers)
    amplitudes *= DEVIATION * np.sqrt(2 ** len(shape)) / np.linalg.norm(amplitudes)
    for seed, name in enumerate(names):
        random = np.random.default_rng(seed)
        *slow, along_y, along_x = (
            np.sin(wavenumbers * share * np.arange(side) + 2 * np.pi * phase).astype("f4")
            for side, (share, phase) in zip(shape, random.random((3, 2, MODES, 1)), strict=False)
        )
        levels = amplitudes * slow[0] if slow else amplitudes
        with flow.path(name).open("wb") as file:
            for weights in levels.T.astype("f4"):
                ((along_y.T * weights) @ along_x).astype("<f4").tofile(file)
    return flow


def curl(u: Floats, v: Floats) -> Floats:
    """∂v/∂x − ∂u/∂y at the points that have both neighbours along x and y."""
    result = v[..., 1:-1, 2:] - v[..., 1:-1, :-2]
    result -= u[..., 2:, 1:-1]
    result += u[..., :-2, 1:-1]
    result *= 0.5
    return result
