"""A synthetic daily archive on a global grid of one degree, north to south.

`t` has a seasonal cycle and weather that lasts a few days, `u` and `v` have jets and eddies, `pr` is
zero on most days and spans five decades on the rest, and `sst` is missing over land.
"""

from collections.abc import Callable, Collection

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


def rain(wetness: NDArray[np.float32]) -> NDArray[np.floating]:
    return np.where(wetness > 0.3, 1e-7 * np.exp(2.5 * wetness), np.float32(0))


def archive(days: int, names: Collection[str] = ("t", "u", "sst")) -> xr.Dataset:
    rng = np.random.default_rng(0)
    phi = np.radians(LAT, dtype="f4")[:, None]
    season = np.cos(2 * np.pi * np.arange(days, dtype="f4") / 365.25)[:, None, None]
    land = weather(rng, 1, -2.5, 0)[0] > 0.55
    t = 250 + 50 * np.cos(phi) - 15 * np.sin(phi) * season + 4 * weather(rng, days, -2.5, 0.7)
    makers: dict[str, Callable[[], NDArray[np.floating]]] = {
        "t": lambda: t,
        "u": lambda: 20 * np.sin(2 * phi) ** 2 + 8 * weather(rng, days, -2.3, 0.6),
        "v": lambda: 8 * weather(rng, days, -2.3, 0.6),
        "pr": lambda: rain(weather(rng, days, -1.8, 0.4)),
        "sst": lambda: np.where(land, np.float32("nan"), np.maximum(t, 271.35)),
    }
    fields = {name: makers[name]() for name in names}
    return xr.Dataset(
        {
            name: (("time", "lat", "lon"), own.astype("f4", copy=False))
            for name, own in fields.items()
        },
        {
            "time": pd.date_range("2001-01-01", periods=days),
            "lat": ("lat", LAT, {"units": "degrees_north"}),
            "lon": ("lon", LON, {"units": "degrees_east"}),
        },
    )
