"""Mineos' answers, and how to compare with them."""

from pathlib import Path

import numpy as np

from boxtomo.data.band import Band
from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.earth.geometry import geographic_latitude_deg

CUTS = Path(__file__).parents[1] / "reference"
CARD = CUTS / "prem_onecrust.card"
BAND = Band((40, 53, 250, 400))
LONG_BAND = Band((100, 130, 250, 400))


def error_percent(found, expected):
    """Relative L2 norm over stations and time, per component."""
    return 100 * np.linalg.norm(found - expected, axis=(0, 2)) / np.linalg.norm(expected, axis=(0, 2))


class Case:
    def __init__(self, folder, name):
        self.file = stored = dict(np.load(folder / f"case_{name}.npz"))
        place = float(geographic_latitude_deg(stored["source_lat_geocentric"])), float(stored["source_lon"])
        self.event = Event(name, 1e9, *place, 1e3 * float(stored["source_depth_km"]), tuple(stored["moment_tensor_Nm"]))
        latitudes = geographic_latitude_deg(stored["lat_geocentric"]).tolist()
        self.stations = [
            Station(f"XX.{code}", latitude, longitude)
            for code, latitude, longitude in zip(stored["names"], latitudes, stored["lon"].tolist(), strict=True)
        ]

    def acceleration(self, key, band, times):
        """Filtered here, without the product's filter. A mode sum fixes only the even part of a band-passed
        trace, so this is a(t) + a(-t)."""
        time, motion = self.file["time"], self.file[key].astype(float)
        fade = np.sin(np.pi / 2 * np.clip((time[-1] - time) / 300, 0, 1)) ** 2
        motion = (motion - motion.mean(axis=-1, keepdims=True)) * fade
        motion[..., 0] /= 2
        frequency = np.arange(1, 1000) / 4e4
        gain = np.sin(np.pi / 2 * np.interp(frequency, 1 / np.array(band.periods[::-1]), [0, 1, 1, 0])) ** 2
        spectrum = 2 * time[1] * motion @ np.cos(2 * np.pi * np.outer(time, frequency))
        return (
            -2 / 4e4 * (spectrum * gain * (2 * np.pi * frequency) ** 2) @ np.cos(2 * np.pi * np.outer(frequency, times))
        )


def folded(acceleration, sampling):
    """Times from zero, and a(t) + a(-t)."""
    zero = round(-sampling.start / sampling.step)
    even = acceleration[..., zero:].copy()
    even[..., : zero + 1] += acceleration[..., zero::-1]
    return sampling.times[zero:], even


def mode_errors(modes, table_path, max_frequency_mhz):
    """Relative errors in frequency, Q and group velocity; fails unless both hold the same modes."""
    table = np.genfromtxt(table_path, delimiter=",", names=True, dtype=None, encoding="utf-8")
    table = table[table["frequency_mHz"] <= max_frequency_mhz]
    table = table[np.lexsort((table["n"], table["l"], table["type"] == "T"))]
    assert list(zip(modes.toroidal, modes.degree, modes.overtone, strict=True)) == list(
        zip(table["type"] == "T", table["l"], table["n"], strict=True)
    )
    return (
        np.abs(modes.angular_frequency / (2e-3 * np.pi * table["frequency_mHz"]) - 1),
        np.abs(1 / (modes.loss * table["Q"]) - 1),
        np.abs(modes.group_velocity / 1e3 - table["group_velocity_km_s"])
        / np.maximum(np.abs(table["group_velocity_km_s"]), 1),
    )
