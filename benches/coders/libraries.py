"""Library coders beside the compact encoding, on tiled Lorenzo residuals of eight real fields.

The libraries are timed on the residuals alone, tile by tile, and pay for no index. The figures of
hsz also count quantising, prediction, checksums and the footer, so they favour the libraries.
"""

import itertools
import sys
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import samples
import zstandard
from numpy.typing import NDArray
from pcodec import ChunkConfig, DeltaSpec, ModeSpec, standalone
from samples import Field, Result

Tile = NDArray[Any]

TILE_SHAPES = {2: (256, 256), 3: (32, 32, 128)}


class Coder(NamedTuple):
    """`prepare` lays out the residuals as the library takes them, and is not timed."""

    prepare: Callable[[Tile], Tile]
    encode: Callable[[Tile], bytes]
    decode: Callable[[bytes], Tile]


def byte_planes(residuals: Tile) -> Tile:
    """The low bytes of the zigzag forms, then the next bytes if any is needed, and so on."""
    numbers = residuals << 1 ^ residuals >> 31
    shifts = range(0, max(int(numbers.max()).bit_length(), 1), 8)
    return np.concatenate([(numbers >> shift).astype("u1") for shift in shifts])


def zstd(level: int) -> Coder:
    encoder, decoder = zstandard.ZstdCompressor(level), zstandard.ZstdDecompressor()
    return Coder(
        byte_planes,
        lambda planes: encoder.compress(planes.data),
        lambda packed: np.frombuffer(decoder.decompress(packed), "u1"),
    )


def pcodec() -> Coder:
    config = ChunkConfig(mode_spec=ModeSpec.classic(), delta_spec=DeltaSpec.no_op())
    return Coder(
        lambda residuals: residuals.astype("i2" if np.abs(residuals).max() < 2**15 else "i4"),
        lambda residuals: standalone.simple_compress(residuals, config),
        standalone.simple_decompress,
    )


def tile_residuals(field: Field, rel: float) -> Iterator[Tile]:
    """Each tile is predicted along the axes that leave it the fewest bits."""
    codes = np.floor(field.astype("f8") / (2 * samples.bound(field, rel)) + 0.5).astype("i4")
    sides, axes = TILE_SHAPES[field.ndim], range(field.ndim)
    choices = [chosen for count in axes for chosen in itertools.combinations(axes, count + 1)]
    starts = (range(0, length, side) for length, side in zip(field.shape, sides, strict=True))
    for corner in itertools.product(*starts):
        tile = codes[tuple(slice(at, at + side) for at, side in zip(corner, sides, strict=True))]
        candidates = (reduce(difference, chosen, tile - tile.min()) for chosen in choices)
        yield min(candidates, key=lambda r: float(np.log1p(np.abs(r), dtype="f4").sum())).ravel()


def difference(tile: Tile, axis: int) -> Tile:
    return np.diff(tile, axis=axis, prepend=np.int32(0))


def measure(coder: Coder, field: Field, residuals: list[Tile]) -> Result:
    tiles = list(map(coder.prepare, residuals))
    packed = list(map(coder.encode, tiles))
    if not all(map(np.array_equal, map(coder.decode, packed), tiles)):
        sys.exit("a library did not give its input back")
    return Result(
        field.nbytes / sum(map(len, packed)),
        samples.speed(field, lambda: [len(coder.encode(tile)) for tile in tiles]),
        samples.speed(field, lambda: [len(coder.decode(tile)) for tile in packed]),
    )


def main() -> None:
    args = samples.command_line(__doc__).parse_args()
    coders = {"zstd -1": zstd(1), "zstd -9": zstd(9), "pcodec": pcodec()}
    fields, means = samples.load(args.data), {}
    for rel in samples.BOUNDS:
        each = []
        for field in fields.values():
            residuals = list(tile_residuals(field, rel))
            ours = samples.hsz(args.bench, field, rel, "--codec", "hszp-nd")
            each.append(ours | {name: measure(c, field, residuals) for name, c in coders.items()})
        means[rel] = {name: samples.mean(found[name] for found in each) for name in each[0]}
    samples.print_means(means)


if __name__ == "__main__":
    main()
