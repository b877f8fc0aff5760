"""Where seismograms are recorded."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from boxtomo.earth import geometry


@dataclass(frozen=True)
class Station:
    name: str  # NETWORK.STATION
    latitude: float  # geographic
    longitude: float
    burial: float = 0.0  # m below the surface

    @property
    def point(self) -> np.ndarray:
        return geometry.from_geographic(self.latitude, self.longitude)


def clean_code(code: str) -> str:
    """A network, station or location code without the characters that delimit names in ASDF."""
    return re.sub(r"[^A-Za-z0-9]+", "_", code).strip("_")


def station_name(network: str, station: str) -> str:
    return f"{clean_code(network) or 'XX'}.{clean_code(station)}"


def station_frames(stations: Sequence[Station]) -> np.ndarray:
    """Z, N and E, [station, 3, 3]. Z is also the station's point on the unit sphere."""
    return geometry.local_frame([s.latitude for s in stations], [s.longitude for s in stations])


def burials(stations: Sequence[Station]) -> np.ndarray:
    return np.array([station.burial for station in stations])


def to_path_components(source: np.ndarray, stations: Sequence[Station]) -> np.ndarray:
    """[station, 3, 3]: matrices that turn Z, N, E into Z, L, T."""
    frames = station_frames(stations)
    return geometry.path_frame(source, frames[:, 0]) @ frames.mT
