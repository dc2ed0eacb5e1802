"""A synthetic daily archive on a global grid of one degree, north to south.

`t` has a seasonal cycle and weather that lasts a few days, `u` has jets and eddies, and `sst` is
missing over land.
"""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

LAT, LON = np.arange(90.0, -91, -1), np.arange(360.0)
#: The days before the first, in which the weather forgets that it began at rest.
SPIN_UP = 20


def weather(
    rng: np.random.Generator, days: int, slope: float, memory: float
) -> NDArray[np.float32]:
    """Noise of unit variance with a power-law spectrum, correlated from day to day."""
    k = np.hypot(np.fft.fftfreq(LAT.size)[:, None], np.fft.rfftfreq(LON.size))
    amplitude = (k + 0.02) ** slope
    out = np.empty((days, LAT.size, LON.size), np.float32)
    state = np.zeros(k.shape, complex)
    for day in range(-SPIN_UP, days):
        kick = rng.normal(size=k.shape) + 1j * rng.normal(size=k.shape)
        state = memory * state + amplitude * kick
        out[max(day, 0)] = np.fft.irfft2(state, (LAT.size, LON.size))
    out /= out[:730].std(dtype="f8")
    return out


def archive(days: int) -> xr.Dataset:
    rng = np.random.default_rng(0)
    phi = np.radians(LAT, dtype="f4")[:, None]
    season = np.cos(2 * np.pi * np.arange(days, dtype="f4") / 365.25)[:, None, None]
    land = weather(rng, 1, -2.5, 0)[0] > 0.55
    t = 250 + 50 * np.cos(phi) - 15 * np.sin(phi) * season + 4 * weather(rng, days, -2.5, 0.7)
    u = 20 * np.sin(2 * phi) ** 2 + 8 * weather(rng, days, -2.3, 0.6)
    fields = {"t": t, "u": u, "sst": np.where(land, np.float32("nan"), np.maximum(t, 271.35))}
    return xr.Dataset(
        {name: (("time", "lat", "lon"), own.astype("f4")) for name, own in fields.items()},
        {
            "time": pd.date_range("2001-01-01", periods=days),
            "lat": ("lat", LAT, {"units": "degrees_north"}),
            "lon": ("lon", LON, {"units": "degrees_east"}),
        },
    )
