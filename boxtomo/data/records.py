"""Seismograms as they were given to us."""

from dataclasses import dataclass
from typing import Literal

import obspy

from boxtomo.data.stations import station_name

GroundMotion = Literal["displacement", "velocity", "acceleration"]
Units = GroundMotion | Literal["counts"]

NOMINAL_DIRECTIONS = {"Z": (0.0, -90.0), "N": (0.0, 0.0), "E": (90.0, 0.0)}
"""Azimuth, and dip below the horizontal, in degrees."""


@dataclass(frozen=True, eq=False)
class Record:
    """One unbroken trace, and what its own file says about it."""

    trace: obspy.Trace
    units: Units = "counts"
    direction: tuple[float, float] | None = None  # azimuth and dip
    position: tuple[float, float] | None = None  # latitude and longitude
    band: tuple[float, ...] | None = None  # the periods of a `Band` that it has been through

    @property
    def station(self) -> str:
        return station_name(self.trace.stats.network, self.trace.stats.station)

    @property
    def span(self) -> tuple[float, float]:
        """In s since 1970."""
        return self.trace.stats.starttime.timestamp, self.trace.stats.endtime.timestamp

    @property
    def key(self) -> str:
        """Channel, start and end to the second, which is what ASDF tells traces apart by."""
        start, end = (int(round(time, 4) // 1) for time in self.span)
        return f"{self.trace.id} {start} {end}"

    @property
    def notes(self) -> dict:
        return {name: value for name, value in vars(self).items() if name != "trace"}
