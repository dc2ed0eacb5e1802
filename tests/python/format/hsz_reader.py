"""A reader of HSZ files that follows docs/format.md, and shares no code with the library.

It is plain and slow. It shows that the page is complete, and it also checks the page's claims
about what a valid file holds.
"""

import itertools
import math
import struct
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Array = NDArray[Any]
Values = Array | list[str]
Attributes = dict[str, Values]

MAGIC = b"\x89HSZ\r\n\x1a\n"
NUMBER_TYPES = ["i1", "u1", "<i2", "<u2", "<i4", "<u4", "<i8", "<u8", "<f4", "<f8"]
FIELD_TYPES = {"f32": "<f4", "f64": "<f8"}
THRESHOLDS = [1, 3, 5, 8, 11, 15, 20, 28, 40, 56, 80, 112, 144, 192, 240]


class FormatError(Exception):
    """The bytes are not what the specification allows."""


def require(condition: object, what: str) -> None:
    if not condition:
        raise FormatError(what)


def crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = crc >> 1 ^ (0x82F63B78 if crc & 1 else 0)
    return crc


CRC_TABLE = [crc_of_byte(byte) for byte in range(256)]


def crc32c(data: bytes) -> int:
    crc = 0xFFFFFFFF
    for byte in data:
        crc = crc >> 8 ^ CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc ^ 0xFFFFFFFF


def unzigzag(number: int) -> int:
    return -(number + 1) // 2 if number % 2 else number // 2


def ceil_div(a: int, b: int) -> int:
    return -(-a // b)


class Cursor:
    """The types of the section "Notation"."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def left(self) -> int:
        return len(self.data) - self.at

    def take(self, length: int) -> bytes:
        require(length <= self.left(), "the bytes end too soon")
        self.at += length
        return self.data[self.at - length : self.at]

    def fixed(self, length: int) -> int:
        return int.from_bytes(self.take(length), "little")

    def f64(self) -> float:
        return float(struct.unpack("<d", self.take(8))[0])

    def array(self, dtype: str, count: int) -> Array:
        return np.frombuffer(self.take(count * np.dtype(dtype).itemsize), dtype)

    def varint(self) -> int:
        number = 0
        for place in range(18):
            byte = self.fixed(1)
            number |= (byte & 0x7F) << 7 * place
            if byte < 0x80:
                return number
        raise FormatError("a varint is too long")

    def signed(self) -> int:
        return unzigzag(self.varint())

    def blob(self) -> bytes:
        return self.take(self.varint())

    def text(self) -> str:
        return self.blob().decode()

    def list_of(self, item: Callable[["Cursor"], T]) -> list[T]:
        return [item(self) for _ in range(self.varint())]

    def bit_string(self, count: int, width: int) -> list[int]:
        bits = self.fixed(ceil_div(count * width, 8))
        return [bits >> width * place & (1 << width) - 1 for place in range(count)]

    def finish(self) -> None:
        require(self.left() == 0, "bytes are left over")


@dataclass
class Axis:
    name: str
    length: int
    periodic: bool
    coordinates: Values | None
    attributes: Attributes
    tile_side: int


@dataclass
class Variable:
    name: str
    dimensions: list[tuple[str, int]]
    values: Values
    attributes: Attributes


@dataclass
class Field:
    name: str
    type: str
    codec: str
    encoding: str
    block: int
    bound: float
    step: float
    attributes: Attributes


@dataclass
class Entry:
    payload: bytes = b""
    missing: int = 0
    exact: int = 0
    coded: int = 0
    base: int = 0
    range: int = 0
    sum: int = 0
    squares: int = 0
    axes: int = 0
    means_length: int = 0
    exact_min: float = 0.0
    exact_max: float = 0.0


def read_values(cursor: Cursor) -> Values:
    kind = cursor.fixed(1)
    require(kind <= 10, f"unknown type of values {kind}")
    if kind == 10:
        return cursor.list_of(Cursor.text)
    return cursor.array(NUMBER_TYPES[kind], cursor.varint())


def read_attributes(cursor: Cursor) -> Attributes:
    return dict(cursor.list_of(lambda c: (c.text(), read_values(c))))


def read_axis(cursor: Cursor) -> Axis:
    name, length, periodic, kind = cursor.text(), cursor.varint(), cursor.fixed(1), cursor.fixed(1)
    require(kind <= 2, f"unknown kind of coordinates {kind}")
    coordinates: Values | None = None
    if kind == 1:
        coordinates = cursor.f64() + np.arange(length) * cursor.f64()
    elif kind == 2:
        coordinates = read_values(cursor)
    return Axis(name, length, periodic == 1, coordinates, read_attributes(cursor), cursor.varint())


def read_variable(cursor: Cursor) -> Variable:
    name, dimensions = cursor.text(), cursor.list_of(lambda c: (c.text(), c.varint()))
    return Variable(name, dimensions, read_values(cursor), read_attributes(cursor))


def read_field(cursor: Cursor) -> Field:
    name, kind, codec, encoding = (cursor.text() for _ in range(4))
    require(kind in FIELD_TYPES, f"unknown type {kind}")
    require(codec in ("hszp", "hszx", "hszp-nd", "hszx-nd"), f"unknown codec {codec}")
    require(encoding in ("fast", "compact"), f"unknown encoding {encoding}")
    block, bound, step = cursor.varint(), cursor.f64(), cursor.f64()
    return Field(name, kind, codec, encoding, block, bound, step, read_attributes(cursor))


def read_index(cursor: Cursor, field: Field, sizes: list[int], data: bytes) -> list[Entry]:
    entries, end = [], 12
    for n in sizes:
        entry = Entry()
        if length := cursor.varint():
            checksum, start = cursor.fixed(4), end + cursor.signed()
            end = start + length
            require(start >= 12 and end <= len(data), "a payload lies outside the file")
            entry.payload = data[start:end]
            require(crc32c(entry.payload) == checksum, "a payload's checksum is wrong")
        entry.missing, entry.exact = cursor.varint(), cursor.varint()
        entry.coded = n - entry.missing - entry.exact
        if entry.coded > 0:
            entry.base, entry.range = cursor.signed(), cursor.varint()
        if entry.range > 0:
            entry.sum, entry.squares = cursor.varint(), cursor.varint()
            if field.codec.startswith("hszp"):
                entry.axes = cursor.fixed(1)
            else:
                entry.means_length = cursor.varint()
        if entry.means_length > 0:
            means = entry.payload[: entry.means_length]
            require(crc32c(means) == cursor.fixed(4), "the block means' checksum is wrong")
        if entry.exact > 0:
            *_, entry.exact_min, entry.exact_max = (cursor.f64() for _ in range(6))
        entries.append(entry)
    cursor.finish()
    return entries


def read_mask(cursor: Cursor, n: int, marked: int) -> Array:
    form = cursor.fixed(1)
    require(form <= 1, f"unknown form of mask {form}")
    if form == 1:
        mask = np.unpackbits(cursor.array("u1", ceil_div(n, 8)), count=n, bitorder="little")
    else:
        runs: list[int] = []
        while sum(runs) < n:
            runs.append(cursor.varint())
        mask = np.repeat(np.arange(len(runs)) % 2, runs)
    require(len(mask) == n and mask.sum() == marked, "a mask does not match the index")
    return mask.astype(bool)


def read_group(cursor: Cursor, width: int) -> list[int]:
    if width == 0:
        return [0] * 32
    p = (width - 1) // 8
    low, top = cursor.take(32 * p), cursor.bit_string(32, width - 8 * p)
    numbers = [int.from_bytes(low[j::32], "little") | top[j] << 8 * p for j in range(32)]
    return [number - (number >> width - 1 << width) for number in numbers]


def read_packed(cursor: Cursor, m: int) -> list[int]:
    width_bits = cursor.fixed(1)
    require(width_bits in (4, 8), f"widths cannot take {width_bits} bits")
    widths = cursor.bit_string(ceil_div(m, 32), width_bits)
    numbers = [number for width in widths for number in read_group(cursor, width)]
    require(not any(numbers[m:]), "the filling is not zeros")
    return numbers[:m]


def read_entropy_coded(cursor: Cursor, n: int, x_length: int) -> list[int]:
    cursor.fixed(1)
    tables = [cursor.list_of(Cursor.varint) for _ in range(16)]
    require(all(not f or (sum(f) == 2048 and len(f) <= 256) for f in tables), "a bad table")
    starts = [list(itertools.accumulate(f, initial=0)) for f in tables]
    states = [cursor.fixed(4) for _ in range(64)]
    words, low_bits = Cursor(cursor.blob()), cursor.blob()

    d = 66 if x_length == n else ceil_div(66, x_length) * x_length
    lead = 2 * d + 1
    s = [0] * lead
    for i in range(lead, lead + 32 * ceil_div(n, 32)):
        a = sum(s[i - d - 2 : i - d + 3]) + s[i - d] + sum(s[i - 2 * d - 1 : i - 2 * d + 2])
        context, lane = bisect_right(THRESHOLDS, a), (i - lead) % 64
        require(tables[context], "a context has no table")
        quotient, slot = divmod(states[lane], 2048)
        symbol = bisect_right(starts[context], slot) - 1
        x = tables[context][symbol] * quotient + slot - starts[context][symbol]
        states[lane] = 65536 * x + words.fixed(2) if x < 65536 else x
        s.append(symbol)
    words.finish()
    require(set(states) == {65536}, "the states do not end at 65536")

    residuals, used = [], 0
    for number in s[lead:]:
        if number >= 16:
            b = number // 4 - 2
            low = int.from_bytes(low_bits[used // 8 : used // 8 + 9], "little") >> used % 8
            number, used = (4 + number % 4) * 2**b + low % 2**b, used + b
        residuals.append(unzigzag(number))
    require(ceil_div(used, 8) == len(low_bits), "the low bits do not match the symbols")
    require(not any(residuals[n:]), "the filling is not zeros")
    return residuals[:n]


def fold(shape: tuple[int, ...]) -> tuple[int, int, int, int]:
    *rest, z, y, x = [1, 1, 1] + [length for length in shape if length > 1]
    return math.prod(rest), z, y, x


def read_block_means(cursor: Cursor, entry: Entry, seen: tuple[int, ...], side: int) -> Array:
    """The mean of each point's block."""
    blocks = [np.arange(seen[0])] + [np.arange(length) // side for length in seen[1:]]
    counts = [int(along[-1]) + 1 for along in blocks]
    means = np.array(read_packed(cursor, math.prod(counts)), np.int64) + entry.range // 2
    require(cursor.at == entry.means_length, "the block means have another length")
    return means.reshape(counts)[np.ix_(*blocks)]


def read_tile(field: Field, entry: Entry, shape: tuple[int, ...]) -> Array:
    cursor, n, dtype = Cursor(entry.payload), math.prod(shape), FIELD_TYPES[field.type]
    seen = fold(shape) if field.codec.endswith("-nd") else (1, 1, 1, n)
    r: Array = np.zeros(seen, np.int64)
    if entry.range > 0 and field.codec.startswith("hszx"):
        r = read_block_means(cursor, entry, seen, field.block)

    missing, exact = np.full(n, entry.missing == n), np.full(n, False)
    if 0 < entry.missing < n:
        missing = read_mask(cursor, n, entry.missing)
    values = np.full(n, np.nan, dtype)
    if entry.exact > 0:
        exact = read_mask(cursor, n, entry.exact) if entry.coded > 0 else ~missing
        alike = entry.exact_min == entry.exact_max
        values[exact] = entry.exact_min if alike else cursor.array(dtype, entry.exact)
        extremes = (values[exact].min(), values[exact].max())
        require(extremes == (entry.exact_min, entry.exact_max), "the exact summary is wrong")
    require(not (missing & exact).any(), "a point is in both masks")

    if entry.range > 0:
        if field.encoding == "compact" and entry.payload[cursor.at] == 1:
            residuals = read_entropy_coded(cursor, n, fold(shape)[3])
        else:
            residuals = read_packed(cursor, n)
        require(max(map(abs, residuals)) <= 4 * entry.range, "a residual is too large")
        r = r + np.array(residuals, np.int64).reshape(seen)
        for bit, axis in ((1, 3), (2, 2), (4, 1)):
            r = r.cumsum(axis) if entry.axes & bit else r
        require(r.min() >= 0 and r.max() <= entry.range, "an integer is out of range")
    cursor.finish()

    coded = ~(missing | exact)
    own = r.ravel()[coded]
    if entry.coded > 0:
        integers = own.tolist()
        summary = (min(integers), max(integers), sum(integers), sum(i * i for i in integers))
        require(summary == (0, entry.range, entry.sum, entry.squares), "the summary is wrong")
    products = (entry.base + own) * field.step
    values[coded] = products
    require((values[coded] == products).all(), "a product is not exact in the field's type")
    return values.reshape(shape)


class File:
    """A whole file: its schema and index as attributes, and its values through `read`."""

    def __init__(self, data: bytes) -> None:
        require(len(data) >= 36 and data[:8] == MAGIC == data[-8:], "not a whole HSZ file")
        length, checksum, version = struct.unpack("<QII", data[-24:-8])
        require(version == 1 == Cursor(data[8:]).fixed(4), "not format version 1")
        start = len(data) - 24 - length
        require(start >= 12 and crc32c(data[start:-24]) == checksum, "the footer is damaged")
        footer, sections = Cursor(data[start:-24]), []
        while footer.left():
            sections.append((footer.varint(), Cursor(footer.blob())))

        schema = sections[0][1]
        self.axes = schema.list_of(read_axis)
        self.auxiliary = schema.list_of(read_variable)
        self.side = schema.list_of(read_variable)
        self.attributes = read_attributes(schema)
        self.fields = {field.name: field for field in schema.list_of(read_field)}
        schema.finish()

        self.shape = tuple(axis.length for axis in self.axes)
        spans = (
            [slice(at, min(a.length, at + a.tile_side)) for at in range(0, a.length, a.tile_side)]
            for a in self.axes
        )
        self.tiles = list(itertools.product(*spans))
        sizes = [math.prod(span.stop - span.start for span in tile) for tile in self.tiles]
        tags = [tag for tag, _ in sections if tag % 2 == 0]
        require(tags == [0] + [2] * len(self.fields), f"unexpected sections {tags}")
        indexes = (section for tag, section in sections if tag == 2)
        self.entries = {
            field.name: read_index(index, field, sizes, data[:start])
            for field, index in zip(self.fields.values(), indexes, strict=True)
        }

    def read(self, name: str) -> Array:
        """The values of a field, NaN for missing."""
        field = self.fields[name]
        values = np.empty(self.shape, FIELD_TYPES[field.type])
        for tile, entry in zip(self.tiles, self.entries[name], strict=True):
            values[tile] = read_tile(field, entry, values[tile].shape)
        return values
