import datafusion_hsz as hsz
import numpy as np
import pandas as pd
import pytest
import xarray as xr


@pytest.fixture(scope="session")
def weather():
    """Several tiles of data with times, a descending latitude, gaps and side variables."""
    lat = np.linspace(60, -60, 301, dtype="f4")
    lon = np.arange(0, 360, 1.2)
    wave = np.cos(np.radians(lat))[:, None] * np.sin(np.radians(3 * lon))
    t = (280 + 10 * wave + np.arange(3)[:, None, None]).astype("f4")
    t[:, 100:120, 50:90] = np.nan
    dims = ("time", "lat", "lon")
    return xr.Dataset(
        {
            "T": (dims, t, {"units": "K", "weights": np.array([1, 2], "i2")}),
            "q": (dims, np.broadcast_to(wave, t.shape) * 1e-3),
        },
        {
            "time": pd.date_range("2024-01-01", periods=3, freq="6h"),
            "lat": ("lat", lat, {"units": "degrees_north"}),
            "lon": ("lon", lon, {"units": "degrees_east"}),
            "height": ((), 2.0, {"units": "m"}),
            "zone": (("lat",), np.arange(301) // 100),
        },
        {"title": "made up"},
    )


@pytest.fixture(scope="session")
def weather_file(weather, tmp_path_factory):
    path = tmp_path_factory.mktemp("weather") / "weather.hsz"
    hsz.compress(weather, path, abs={"T": 0.01, "q": 1e-7})
    return path


@pytest.fixture(scope="session")
def flow_file(tmp_path_factory):
    """Smooth fields u and v on a plain grid, 0.5 apart along y and 2 along x."""
    y, x = np.mgrid[:300, :400]
    path = tmp_path_factory.mktemp("flow") / "flow.hsz"
    fields = {"u": np.sin(y / 20) * np.cos(x / 30), "v": np.cos(y / 25 + x / 15)}
    hsz.compress(fields, path, abs=1e-4, spacing=(0.5, 2))
    return path


@pytest.fixture(scope="session")
def flow(flow_file):
    """The decoded values, and NumPy's curl of them."""
    with xr.open_dataset(flow_file) as opened:
        flow = opened.load()
    curl = np.gradient(flow.v.values, 2, axis=1) - np.gradient(flow.u.values, 0.5, axis=0)
    return flow.assign(curl=(("y", "x"), curl))
