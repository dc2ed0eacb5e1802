"""The commands as processes: signals, limits, and what they print."""

import os
import resource
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import xarray as xr
from command import BINARY, hsz, info


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape, dtype="f4")


def sparse_file(name, size):
    with open(name, "wb") as file:
        file.truncate(size)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_old_output(how):
    """The warning about `a` comes while `b`, a terabyte, is still to be read."""
    side = 1 << 19
    for name in ["a.f32", "b.f32"]:
        sparse_file(name, 4 * side * side)
    Path("out.hsz").write_text("old")
    flags = [
        "--shape",
        f"{side}x{side}",
        "--axes",
        "a,x",
        "--abs",
        "1",
        "--force",
        "--threads",
        "1",
    ]
    command = [BINARY, "compress", "a.f32", "b.f32", *flags, "-o", "out.hsz"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "a_value" in process.stderr.readline()
            process.send_signal(how)
            # Ctrl-C is caught, and ends the job with an error. The others end the process.
            assert process.wait(60) == (1 if how == signal.SIGINT else -how)
        finally:
            process.kill()
    assert sorted(os.listdir()) == ["a.f32", "b.f32", "out.hsz"]
    assert Path("out.hsz").read_text() == "old"


@pytest.mark.parametrize("is_killed", [False, True], ids=["full disk", "killed while writing"])
@pytest.mark.parametrize("output", ["b.hsz", "b.f32", "b.npy", "b.nc", "b.parquet"])
def test_a_write_that_cannot_finish_leaves_the_old_output(output, is_killed):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL if is_killed else signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    np.save("a.npy", noise(300, 300))
    hsz("compress", "a.npy", "--abs", 1e-4, "-o", "a.hsz")
    Path(output).write_text("old")
    job = ["compress", "a.npy", "--abs", 1e-4] if output == "b.hsz" else ["decompress", "a.hsz"]
    code = -signal.SIGXFSZ if is_killed else 1
    done = hsz(*job, "-o", output, "--force", code=code, preexec_fn=limit_file_size)
    assert is_killed or output in done.stderr
    assert sorted(os.listdir()) == ["a.hsz", "a.npy", output]
    assert Path(output).read_text() == "old"


def test_memory_does_not_grow_with_the_input():
    sparse_file("a.f32", 4 * 64 * 2048 * 2048)
    flags = ["--shape", "64x2048x2048", "--abs", "1", "--threads", "2"]
    limit = 256 << 20
    hsz(
        *["compress", "a.f32", *flags, "-o", "a.hsz"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (limit, limit)),
    )
    assert info("a.hsz")["fields"][0]["count"] == 64 * 2048 * 2048


@pytest.mark.parametrize("kind", [resource.RLIMIT_DATA, resource.RLIMIT_AS])
def test_sql_runs_under_a_limit_on_the_process(kind):
    limit = 4 << 30 if kind == resource.RLIMIT_AS else 256 << 20
    sql = ["sql", "--threads", 2, "--format", "csv", "SELECT sum(value) AS s FROM range(5)"]
    done = hsz(*sql, preexec_fn=lambda: resource.setrlimit(kind, (limit, limit)))
    assert done.stdout.split() == ["s", "10"]


def test_more_inputs_than_open_files():
    for day in range(60):
        time = ("time", [day], {"units": "days since 2000-01-01"})
        xr.Dataset({"t": (("time", "x"), noise(1, 4))}, {"time": time}).to_netcdf(f"{day}.nc")
    hsz(
        *["compress", *Path().glob("*.nc"), "--abs", 1, "--threads", 2, "-o", "a.hsz"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32)),
    )
    assert info("a.hsz")["axes"][0]["last"] == "2000-02-29T00:00:00"


def test_text_from_a_file_never_steers_the_terminal():
    evil = "a\x1b[2J\x9b\u202eb"
    variables = {evil: (("y", "x"), noise(3, 4), {"units": evil}), evil + "2": ("z", noise(2))}
    xr.Dataset(variables).to_zarr("in.zarr", zarr_format=2)
    for command in [
        ["compress", "in.zarr", "--abs", 1, "-o", "a.hsz"],
        ["compress", "in.zarr", "--abs", 1, "-o", "b.hsz", "--var", "other"],
        ["info", "in.zarr"],
        ["info", "a.hsz"],
        ["info", "a.hsz", "--json"],
        ["verify", "a.hsz", "--against", "in.zarr"],
    ]:
        done = hsz(*command, code=int("other" in command))
        assert "[2J" in done.stdout + done.stderr
        assert not set("\x1b\x9b\u202e") & set(done.stdout + done.stderr)
    assert info("a.hsz")["fields"][0]["name"] == evil


def test_a_closed_pipe_ends_quietly():
    np.save("a.npy", noise(3, 4))
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [BINARY, "info", "a.npy"], stdout=writer, stderr=subprocess.PIPE, check=False
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_parquet_holds_the_table_and_salvage_fills_it_with_nulls():
    values = noise(300, 260)
    values[0, :5] = np.nan
    coordinates = {"time": pd.date_range("2020-01-01", periods=300), "x": np.arange(260) / 2}
    variables = {"T": (("time", "x"), values, {"units": "K"}), "u": (("time", "x"), -values)}
    xr.Dataset(variables, coordinates).to_netcdf("in.nc")
    hsz("compress", "in.nc", "--abs", 0.01, "-o", "a.hsz")
    hsz("decompress", "a.hsz", "-o", "a.parquet")
    table = pq.read_table("a.parquet")
    assert (table.column_names, table["T"].null_count) == (["time", "x", "T", "u"], 5)
    assert table.schema.field("T").metadata[b"units"] == b"K"
    grid = table.to_pandas().set_index(["time", "x"]).sort_index().to_xarray()
    xr.testing.assert_allclose(grid, xr.load_dataset("in.nc"), rtol=0, atol=0.01)

    damaged = bytearray(Path("a.hsz").read_bytes())
    damaged[100] ^= 1
    Path("a.hsz").write_bytes(damaged)
    assert '"T", tile 0' in hsz("verify", "a.hsz", code=1).stderr
    command = ["decompress", "a.hsz", "--var", "heat=T", "-o", "b.parquet"]
    assert "tile 0" in hsz(*command, code=1).stderr
    assert "tile 0" in hsz(*command, "--salvage").stderr
    assert pq.read_table("b.parquet")["heat"].null_count == np.prod(info("a.hsz")["tile_shape"])
    assert sorted(os.listdir()) == ["a.hsz", "a.parquet", "b.parquet", "in.nc"]


def test_verify_reports_the_errors_that_numpy_finds():
    original = noise(200, 300)
    original[5, :9] = -999
    original.astype(">f4").tofile("t.dat")
    flags = ["--shape", "200x300", "--byte-order", "big", "--missing", -999]
    hsz("compress", "t.dat", *flags, "--abs", 0.01, "-o", "a.hsz")
    hsz("decompress", "a.hsz", "-o", "a.npy")
    valid = original != -999
    errors = np.load("a.npy")[valid].astype("f8") - original[valid]
    rmse = np.sqrt(np.mean(errors**2))
    psnr = 20 * np.log10(np.ptp(original[valid]) / rmse)
    ratio = original.nbytes / info("a.hsz")["fields"][0]["bytes"]
    row = hsz("verify", "a.hsz", "--against", "t.dat").stdout.splitlines()[1].split()
    assert [float(cell) for cell in row[2:4]] == pytest.approx([abs(errors).max(), rmse], rel=1e-5)
    assert [float(cell) for cell in row[4:6]] == pytest.approx([psnr, ratio], abs=0.006)

    original[7, 8] += 0.03
    original.astype(">f4").tofile("t.dat")
    assert "(y 7, x 8)" in hsz("verify", "a.hsz", "--against", "t.dat", code=1).stderr
