"""The hsz binary under test, the real data, and ways to compare results."""

import io
import json
import os
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd

CODECS = ["hszp", "hszx", "hszp-nd", "hszx-nd"]
BINARY = Path(os.environ["HSZ_BIN"]).resolve()
DATA = Path(os.environ["HSZ_TEST_DATA"]).resolve()
FERRET = Path("/usr/share/ferret-vis/data")


def hsz(*args, code=0, **options):
    done = subprocess.run(
        [BINARY, *map(str, args)], capture_output=True, text=True, check=False, **options
    )
    assert done.returncode in np.atleast_1d(code), done.stderr
    assert "panicked" not in done.stderr
    return done


def info(path):
    return json.loads(hsz("info", path, "--json").stdout)


def sql(query):
    text = hsz("sql", "--format", "csv", query).stdout
    return pd.read_csv(io.StringIO(text), skip_blank_lines=False)


def fields(path):
    """The values of each field of an HSZ file, with its bound."""
    export = Path(path).with_suffix(".export.nc")
    hsz("decompress", path, "-o", export, "--force")
    with netCDF4.Dataset(export) as file:
        file.set_auto_maskandscale(False)
        return {f["name"]: (file[f["name"]][...], f["bound"]) for f in info(path)["fields"]}


def assert_within(decoded, original, bound):
    """The same points are missing, and the others are within the bound, with no tolerance."""
    original = np.ma.filled(np.ma.asarray(original).astype("f8"), np.nan)
    assert decoded.shape == original.shape
    np.testing.assert_array_equal(np.isnan(decoded), np.isnan(original))
    valid = ~np.isnan(original)
    assert np.all(np.abs(decoded[valid].astype("f8") - original[valid]) <= bound)


def assert_relative(field, original, share):
    """As assert_within, for a bound that is a share of the original's range."""
    decoded, bound = field
    values = np.ma.masked_invalid(np.ma.asarray(original).astype("f8")).compressed()
    assert bound == (share * np.ptp(values) if values.size else 0)
    assert_within(decoded, original, bound)
