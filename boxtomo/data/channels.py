"""What metadata say about a channel during one epoch: its place, its direction and its response."""

import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import obspy

from boxtomo.data.records import Record
from boxtomo.support.keys import digest

ANY_LOCATION = "*"

_ONE_CHANNEL = (
    '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.1"><Source>boxtomo</Source>'
    '<Created>2000-01-01T00:00:00</Created><Network code="XX"><Station code="X">{0}<Site><Name>X</Name></Site>'
    '<Channel code="X" locationCode="">{0}<Depth>0</Depth>{1}</Channel></Station></Network></FDSNStationXML>'
)
_NOWHERE = "<Latitude>0</Latitude><Longitude>0</Longitude><Elevation>0</Elevation>"


class UnusableError(Exception):
    """Why a channel is left out."""


@dataclass(frozen=True)
class Channel:
    """What is None is unknown. Times are in s since 1970."""

    station: str
    location: str
    code: str
    start: float | None = None
    end: float | None = None
    position: tuple[float, float] | None = None  # latitude and longitude
    direction: tuple[float, float] | None = None  # azimuth, and dip below the horizontal
    response: str | None = None  # StationXML with gains of one, which like instruments share
    gain: float = 1.0

    def completed_by(self, other: "Channel") -> "Channel":
        instrument = self if self.response else other
        return replace(
            self,
            position=self.position or other.position,
            direction=self.direction or other.direction,
            response=instrument.response,
            gain=instrument.gain,
        )


def channels_digest(channels: Sequence[Channel]) -> str:
    return digest([vars(channel) | {"response": _response_digest(channel.response)} for channel in channels])


@lru_cache(maxsize=256)
def _response_digest(response: str | None) -> str:
    return digest(response)


def direction_of(azimuth: float | None, dip: float | None) -> tuple[float, float] | None:
    """A vertical needs no azimuth."""
    return None if dip is None or (azimuth is None and abs(dip) != 90) else (azimuth or 0.0, dip)


def merged(channels: Iterable[Channel]) -> list[Channel]:
    """In order of time. A later entry replaces one that starts at the same time, but keeps what only that knew."""
    epochs: dict[tuple, Channel] = {}
    for channel in channels:
        key = -np.inf if channel.start is None else round(channel.start), channel.location, channel.code
        epochs[key] = channel.completed_by(epochs.get(key, channel))
    return [epochs[key] for key in sorted(epochs)]


def channel_of(record: Record, channels: Sequence[Channel], time: float) -> Channel:
    """All that a station's `merged` metadata say at this time, or at the record's nearest to it."""
    stats, (start, end) = record.trace.stats, record.span
    # A minute in, since a file may begin a little before its epoch does.
    time, found = min(max(time, start + 60), end), Channel(record.station, stats.location, stats.channel)
    for channel in channels:
        if (
            channel.code == stats.channel
            and channel.location in (stats.location, ANY_LOCATION)
            and (channel.start is None or channel.start <= time)
            and (channel.end is None or time <= channel.end)
        ):
            found = channel.completed_by(found)
    return found


@lru_cache(maxsize=256)
def _parsed(response: str) -> Any:
    text = _ONE_CHANNEL.format(_NOWHERE, response)
    return obspy.read_inventory(io.BytesIO(text.encode()), "STATIONXML")[0][0][0].response


@lru_cache(maxsize=256)
def _evaluated(response: str, frequency: bytes) -> np.ndarray:
    try:
        parsed = _parsed(response)
        units = str(parsed.response_stages[0].input_units or parsed.instrument_sensitivity.input_units)
        if units.upper().split("/")[0] in ("M", "CM", "MM", "NM"):
            return parsed.get_evalresp_response_for_frequencies(
                np.frombuffer(frequency).copy(), output="ACC", hide_sensitivity_mismatch_warning=True
            )
    except Exception as error:  # ObsPy raises many kinds
        raise UnusableError(f"its response cannot be evaluated ({error})") from error
    raise UnusableError(f"measures {units}, not ground motion")


def counts_per_acceleration(channel: Channel, frequency: np.ndarray) -> np.ndarray:
    """Per m/s^2. Only the band is ever divided by it, so it needs no water level."""
    response = channel.gain * _evaluated(channel.response, frequency.tobytes())
    if not np.all(np.abs(response) > 0):
        raise UnusableError("its response is zero within the band")
    return response
