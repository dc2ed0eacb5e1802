"""HDF5 datasets that are rare, and must be read rightly or refused."""

import h5py
import numpy as np
import pytest
from command import assert_within, fields, hsz, sql
from h5py import h5d, h5p, h5s, h5t, h5z

VALUES = np.arange(600).reshape(20, 30) % 97


def create(file, datatype, *, layout=None, most=VALUES.shape):
    settings = h5p.create(h5p.DATASET_CREATE)
    if layout:
        layout(settings)
    h5d.create(file.id, b"v", datatype, h5s.create_simple(VALUES.shape, most), dcpl=settings)
    file["v"][...] = VALUES


def narrowed(datatype, precision, offset=0):
    datatype = datatype.copy()
    datatype.set_precision(precision)
    datatype.set_offset(offset)
    return datatype


def bfloat16():
    datatype = h5t.IEEE_F32LE.copy()
    datatype.set_fields(15, 7, 8, 0, 7)
    datatype.set_precision(16)
    datatype.set_size(2)
    return datatype


def chunked(settings):
    settings.set_chunk((7, 7))


def n_bit(settings):
    chunked(settings)
    settings.set_filter(h5z.FILTER_NBIT, 0, ())


def allocated_early(settings):
    chunked(settings)
    settings.set_alloc_time(h5d.ALLOC_TIME_EARLY)


def szip(settings):
    settings.set_chunk((10, 30))
    settings.set_szip(h5z.SZIP_NN_OPTION_MASK, 8)


def scale_offset(settings):
    chunked(settings)
    settings.set_scaleoffset(h5z.SO_INT, h5z.SO_INT_MINBITS_DEFAULT)


@pytest.mark.parametrize(
    ("libver", "datatype", "options"),
    [
        ("latest", narrowed(h5t.STD_U16LE, 12), {"layout": n_bit}),
        ("latest", h5t.STD_I32LE, {"layout": szip}),
        ("latest", h5t.STD_I32BE, {"layout": scale_offset}),
        ("latest", h5t.IEEE_F32BE, {"layout": lambda s: s.set_layout(h5d.COMPACT)}),
        ("latest", h5t.IEEE_F32LE, {"layout": chunked, "most": (90, 35)}),
        ("earliest", h5t.IEEE_F32LE, {"layout": chunked, "most": (20, 60)}),
    ],
)
def test_these_are_read(libver, datatype, options):
    with h5py.File("in.h5", "w", libver=libver) as file:
        create(file, datatype, **options)
    hsz("compress", "in.h5", "--abs", 0.01, "-o", "a.hsz")
    assert_within(fields("a.hsz")["v"][0], VALUES, 0.01)


@pytest.mark.parametrize(
    ("datatype", "options", "cause"),
    [
        (narrowed(h5t.STD_I16LE, 12), {"layout": n_bit}, "bit layout"),
        (narrowed(h5t.STD_U32LE, 17, offset=4), {}, "bit layout"),
        (bfloat16(), {}, "bit layout"),
        (h5t.IEEE_F32LE, {"layout": chunked, "most": (20, 60)}, "maxshape"),
        (h5t.IEEE_F32LE, {"layout": allocated_early, "most": (20, 60)}, "maxshape"),
    ],
)
def test_these_are_refused(datatype, options, cause):
    with h5py.File("in.h5", "w", libver="latest") as file:
        create(file, datatype, **options)
    assert cause in hsz("compress", "in.h5", "--abs", 0.01, "-o", "a.hsz", code=1).stderr


@pytest.mark.parametrize("path", ["latest/v", "run/v", "run/again/v"])
def test_a_variable_is_found_by_any_of_its_links(path):
    with h5py.File("in.h5", "w") as file:
        file["run/v"] = VALUES
        file["latest"] = h5py.SoftLink("/run")
        file["run/again"] = file["run"]
    hsz("compress", "in.h5", "--var", path, "--abs", 0.01, "-o", "a.hsz")
    assert_within(fields("a.hsz")["v"][0], VALUES, 0.01)


def test_labels_of_one_character_are_not_one_word():
    with h5py.File("in.h5", "w") as file:
        file["part"], file["v"] = np.array([b"x", b"y", b"z"]), np.arange(3.0)
        file["part"].make_scale()
        file["v"].dims[0].attach_scale(file["part"])
    hsz("compress", "in.h5", "--abs", 0.5, "-o", "a.hsz")
    assert list(sql("SELECT part FROM 'a.hsz' ORDER BY v").part) == ["x", "y", "z"]
