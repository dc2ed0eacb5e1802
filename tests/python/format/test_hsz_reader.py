"""The reader written from docs/format.md against the golden files and the hsz command."""

import itertools
import os
import subprocess
from pathlib import Path

import hsz_reader
import numpy as np
import pytest
from hsz_reader import Cursor, File, FormatError

GOLDEN = Path(__file__).parents[3] / "crates/hsz-core/tests/golden"
FORMATS = list(itertools.product(["hszp", "hszx", "hszp-nd", "hszx-nd"], ["fast", "compact"]))
MATRIX = [f"{codec}-{encoding}-{kind}" for codec, encoding in FORMATS for kind in ("f32", "f64")]
SHAPES = dict.fromkeys(MATRIX, (5, 9, 71)) | {
    "rank-1": (2100,),
    "rank-2": (201, 11),
    "rank-6": (2, 3, 6, 1, 7, 9),
    "empty": (3, 0),
    "described": (2, 2, 2, 3),
}


def golden(name):
    return File((GOLDEN / f"{name}.hsz").read_bytes())


def scramble(at):
    h = (at + 1) * 2654435761 % 2**32
    h = (h ^ h >> 15) * 2246822519 % 2**32
    return h ^ h >> 13


def expected(pattern, shape):
    at = np.arange(np.prod(shape), dtype=np.uint64)
    row, x = np.divmod(at.astype(int), max(shape[-1], 1))
    h = scramble(at).astype(int)
    noise = sum(h % 2**bits == 0 for bits in range(1, 13))
    smooth = (x * x + x * row) // 64 + noise - 20.0
    lot, spike = h % 61, h // 2**20 - 2000.0
    huge = (spike + 0.5) * 2.0**90
    values = {
        "smooth": smooth * 0.75,
        "striped": scramble(row.astype(np.uint64)) % 100 / 4,
        "noisy": noise / 4,
        "coast": np.where((x + row) % 40 < 13, np.nan, smooth / 4),
        "speckled": np.where(lot < 20, np.nan, smooth / 4),
        "exact": np.choose(np.minimum(lot, 4), [np.nan, np.inf, -np.inf, huge, smooth / 4]),
        "infinite": np.where(lot == 1, np.inf, -1.75),
        "wide": np.where(lot == 0, spike * 2**10, smooth) / 4,
        "wider": np.where(lot == 0, spike * 2**40, smooth) / 4,
        "uncoded": np.where(lot < 3, huge, np.nan),
        "constant": np.full(at.shape, -1.75),
        "missing": np.full(at.shape, np.nan),
    }
    return values[pattern].reshape(shape)


def test_the_examples_of_the_page():
    assert hsz_reader.crc32c(b"123456789") == 0xE3069283
    group = hsz_reader.read_group(Cursor(b"\xb9\x0a" + bytes(10)), 3)
    assert group == [1, -1, 2, -3] + [0] * 28
    assert hsz_reader.fold((2, 3, 5, 1, 7)) == (2, 3, 5, 7)
    assert hsz_reader.fold((4, 1)) == (1, 1, 1, 4)


def test_every_golden_file_is_listed():
    assert {path.stem for path in GOLDEN.glob("*.hsz")} == set(SHAPES)


@pytest.mark.parametrize("name", SHAPES)
def test_golden_values(name):
    file = golden(name)
    for field in file.fields.values():
        if name in MATRIX:
            assert f"{field.codec}-{field.encoding}-{field.type}" == name
        wanted = expected(field.name.split()[0], SHAPES[name])
        found = file.read(field.name).astype("f8")
        np.testing.assert_array_equal(found, wanted, err_msg=field.name, strict=True)


def test_golden_files_hold_every_form(monkeypatch):
    seen = set()

    def watch(function, note):
        original = getattr(hsz_reader, function)

        def watched(cursor, *args):
            seen.add(note(cursor.data[cursor.at : cursor.at + 1], *args))
            return original(cursor, *args)

        monkeypatch.setattr(hsz_reader, function, watched)

    watch("read_mask", lambda first, *_: ("mask", first))
    watch("read_packed", lambda first, *_: ("packed", first))
    watch("read_group", lambda _, width: ("bytes", (width + 7) // 8))
    watch("read_entropy_coded", lambda _, n, x: ("row", "whole" if x == n else x < 66))
    for name in SHAPES:
        file = golden(name)
        for field, entries in file.entries.items():
            file.read(field)
            seen.update(("axes", entry.axes) for entry in entries)
    wanted = {("mask", b"\0"), ("mask", b"\1"), ("packed", b"\4"), ("packed", b"\x08")}
    wanted |= {("bytes", count) for count in (0, 1, 2, 3, 7)}
    wanted |= {("row", kind) for kind in ("whole", True, False)}
    assert wanted - seen == set()
    for bit in (1, 2, 4):
        assert any(kind == "axes" and axes & bit for kind, axes in seen)


def test_golden_coordinates_and_attributes():
    file = golden("described")
    time, member, y, x = file.axes
    assert [axis.name for axis in file.axes] == ["time", "member", "y", "x"]
    assert [axis.periodic for axis in file.axes] == [False, False, False, True]
    np.testing.assert_array_equal(time.coordinates, np.array([0, 31], "i4"), strict=True)
    assert time.attributes == {"units": ["days since 2000-01-01"]}
    assert (member.coordinates, y.coordinates) == (["α", ""], None)
    assert x.coordinates.tolist() == [10, 9.5, 9]
    [lat], [height] = file.auxiliary, file.side
    assert (lat.name, lat.dimensions) == ("lat", [("y", 2), ("x", 3)])
    np.testing.assert_array_equal(lat.values, np.float32([40.1, 40.2, 40.3, 41.1, 41.2, 41.3]))
    assert (height.name, height.dimensions, height.values.tolist()) == ("height", [], [2])
    assert file.fields["smooth"].attributes == {"units": ["°C"]}
    assert len(file.attributes) == 10
    for name, values in file.attributes.items():
        limits = np.finfo(name) if name.startswith("float") else np.iinfo(name)
        np.testing.assert_array_equal(values, np.array([limits.min, limits.max], name), strict=True)


@pytest.mark.parametrize("place", [20, -40])
def test_a_flipped_bit_is_noticed(place):
    data = bytearray((GOLDEN / "described.hsz").read_bytes())
    data[place] ^= 1
    with pytest.raises(FormatError):
        File(bytes(data))


@pytest.mark.parametrize(("codec", "encoding"), FORMATS)
@pytest.mark.parametrize(("shape", "dtype"), [((270, 261), "f4"), ((34, 35, 40), "f8")])
def test_new_files(codec, encoding, shape, dtype, tmp_path):
    random = np.random.default_rng(1)
    original = random.standard_normal(shape).cumsum(0).cumsum(-1).astype(dtype)
    original[:9, 5:20] = np.nan
    original.flat[random.integers(0, original.size // 2, 9)] = [np.inf, -np.inf, 1e33] * 3
    source, packed, export = (tmp_path / name for name in ("u.npy", "u.hsz", "export.npy"))
    np.save(source, original)
    options = ["--abs", "0.3", "--codec", codec, "--encoding", encoding]
    for args in (
        ["compress", source, "-o", packed, *options],
        ["decompress", packed, "-o", export],
    ):
        subprocess.run([os.environ["HSZ_BIN"], *args], check=True, capture_output=True)

    values = File(packed.read_bytes()).read("u")
    np.testing.assert_array_equal(values, np.load(export), strict=True)
    np.testing.assert_allclose(values.astype("f8"), original.astype("f8"), rtol=0, atol=0.3)
