"""Recognises a file by its content and reads whatever it holds."""

import bz2
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import obspy

from boxtomo.data import asdf, event_files, station_files
from boxtomo.data.events import Event
from boxtomo.data.records import Record
from boxtomo.data.stations import Station, clean_code
from boxtomo.support.errors import InputError
from boxtomo.support.files import decode_text

_KNOWN = "CMTSOLUTION, ndk, QuakeML, StationXML, SPECFEM STATIONS, SAC, miniSEED or ASDF"
_SAC_VERSIONS = {version.to_bytes(4, order) for version in (6, 7) for order in ("little", "big")}


@dataclass
class Contents:
    events: list[Event] = field(default_factory=list)
    stations: list[Station] = field(default_factory=list)
    inventory: obspy.Inventory = field(default_factory=obspy.Inventory)
    records: list[Record] = field(default_factory=list)


def read_file(path: Path) -> Contents:
    """Files may be compressed with gzip or bzip2."""
    place = str(path)
    try:
        with path.open("rb") as stream:
            raw = stream.read(4)
            if raw == b"\x89HDF":
                return _read_asdf(path)
            raw += stream.read()
        if raw[:2] == b"\x1f\x8b" or raw[:3] == b"BZh":
            raw = (bz2 if raw[:3] == b"BZh" else gzip).decompress(raw)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{place}: cannot be read ({error}). Check the path, or copy the file again.") from error

    if raw[304:308] in _SAC_VERSIONS:
        return _from_stream(place, _parsed(place, obspy.read, raw, "SAC"))
    if re.match(rb"[\d \0]{6}[DRQM][ \0]", raw) and b"\0" in raw[8:64]:
        return _from_stream(place, _parsed(place, obspy.read, raw, "MSEED"))

    text = decode_text(raw)
    if not text.strip():
        raise InputError(f"{place}: is empty. Copy or download it again.")
    if text.lstrip().startswith("<"):
        xml = re.sub(r"^<\?xml[^>]*>", "", text.lstrip()).encode()
        if b"FDSNStationXML" in xml[:4000]:
            inventory = _parsed(place, obspy.read_inventory, xml, "STATIONXML")
            return Contents(stations=station_files.from_inventory(inventory), inventory=inventory)
        if b"quakeml" in xml[:4000].lower():
            return Contents(
                [event_files.from_obspy(place, e) for e in _parsed(place, obspy.read_events, xml, "QUAKEML")]
            )
    elif event_files.is_cmtsolution(text):
        return Contents(event_files.parse_cmtsolution(place, text))
    elif event_files.is_ndk(text):
        return Contents(event_files.parse_ndk(place, text))
    elif station_files.is_station_table(text):
        return Contents(stations=station_files.parse_station_table(place, text))
    raise InputError(f"{place}: is in no format that boxtomo reads. Give {_KNOWN}.")


def _parsed(place: str, reader: Callable[..., Any], raw: bytes, format_name: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sample spacing read from SAC")
            warnings.filterwarnings("error", "readMSEEDBuffer")  # how ObsPy reports a truncated file
            return reader(io.BytesIO(raw), format=format_name)
    except Exception as error:  # ObsPy raises many kinds
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{place}: is damaged {format_name} ({cause}). Copy or download it again.") from error


def _tidied(record: Record) -> Record:
    stats = record.trace.stats
    stats.network, stats.station = record.station.split(".")
    stats.location, stats.channel = clean_code(stats.location), clean_code(stats.channel).upper()
    return record


def _from_stream(place: str, stream: obspy.Stream) -> Contents:
    records = []
    for trace in stream:
        if not clean_code(trace.stats.station):
            raise InputError(f"{place}: names no station. Set the station code in its header.")
        record, header = _tidied(Record(trace)), trace.stats.get("sac", {})
        if "cmpinc" in header and ("cmpaz" in header or header["cmpinc"] in (0, 180)):
            record = replace(record, direction=(float(header.get("cmpaz", 0)), float(header["cmpinc"]) - 90))
        if "stla" in header and "stlo" in header:
            position = round(float(header["stla"]), 5), round(float(header["stlo"]), 5)
            station_files.checked_station(place, Station(record.station, *position))
            record = replace(record, position=position)
        records.append(record)
    return Contents(records=records)


def _read_asdf(path: Path) -> Contents:
    with asdf.reading(path) as (dataset, about):
        contents = Contents([event_files.from_obspy(str(path), event) for event in dataset.events])
        contents.records = [_tidied(record) for record in asdf.records_in(dataset, about)]
        for station in dataset.waveforms:
            if "StationXML" in station.list():
                contents.inventory.networks += station.StationXML.networks
    contents.stations = station_files.from_inventory(contents.inventory)
    return contents
