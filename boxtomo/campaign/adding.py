"""Takes files into a study. Adding the same files again changes nothing."""

import io
import os
import re
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import obspy

from boxtomo.campaign.held_files import held_inventory, held_records
from boxtomo.campaign.holdings import Holdings
from boxtomo.data import asdf
from boxtomo.data.event_files import name_from_time
from boxtomo.data.events import Event
from boxtomo.data.formats import Contents, read_file
from boxtomo.data.records import GroundMotion, Record
from boxtomo.data.stations import Station, station_name
from boxtomo.earth import geometry
from boxtomo.support.errors import DamagedFileError, InputError, listed
from boxtomo.support.files import digest, replacing
from boxtomo.support.progress import task

# In s from the centroid time.
_MATCH_START, _MATCH_END = 0.0, 3600.0
_KEPT_START, _KEPT_END = -3600.0, 32000.0


@dataclass
class Added:
    """Counts are of what was new or changed."""

    events: int = 0
    stations: int = 0
    records: int = 0
    notes: list[str] = field(default_factory=list)
    """Each file or record that was not taken, and why; and what the study still lacks."""


@dataclass(frozen=True)
class _RecordFile:
    path: Path
    spans: list[tuple[float, float]]
    own_event: str | None  # an ASDF file's records belong to its one event


def add_files(holdings: Holdings, paths: Sequence[Path], units: GroundMotion | None) -> Added:
    """A file that was named must be readable, or nothing is added; one found in a folder is noted and passed over."""
    added, before = Added(), Holdings.load(holdings.folder)
    inventories: dict[str, list[obspy.Inventory]] = defaultdict(list)
    record_files, files = [], expanded(paths, holdings.folder.parent)
    with task("Reading files") as progress:
        for number, path in enumerate(files, 1):
            try:
                contents = read_file(path)
            except InputError as error:
                if path in paths:
                    raise
                added.notes.append(str(error))
                continue
            names = [_take_event(holdings, event) for event in contents.events]
            _take_stations(holdings, contents, inventories)
            if contents.records:
                own_event = names[0] if len(names) == 1 else None
                record_files.append(_RecordFile(path, [record.span for record in contents.records], own_event))
            progress(number / len(files))
    if len(added.notes) == len(files):
        raise InputError(added.notes[0])

    for name, parts in inventories.items():
        _store_inventory(holdings, name, parts)
    _store_records(holdings, _match_records(holdings, record_files, added), units, added)
    added.events = sum(event != before.events.get(name) for name, event in holdings.events.items())
    added.stations = sum(
        (station, holdings.inventory_digests.get(name))
        != (before.stations.get(name), before.inventory_digests.get(name))
        for name, station in holdings.stations.items()
    )
    holdings.save()
    return added


def expanded(paths: Sequence[Path], study: Path) -> list[Path]:
    """Hidden files are no data, and neither is what the study itself made."""
    own = [
        (study / name).resolve()
        for name in (
            "data/index.json",
            "data/Par_file",
            "data/mirrors",
            "data/records",
            "data/stations",
            "cache",
            "hpc",
            "iterations",
            "jobs",
            "report",
            "boxtomo.yaml",
        )
    ]
    files = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        found = [path] if path.is_file() else [
            Path(folder, name)
            for folder, _, names in sorted(os.walk(path, followlinks=True))
            for name in sorted(names)
            if not any(part.startswith(".") for part in Path(folder, name).relative_to(path).parts)
            and not any(Path(folder, name).resolve().is_relative_to(made) for made in own)
        ]  # fmt: skip
        if not found:
            raise InputError(f"{path}: holds no files. Give a folder with events, stations or records.")
        files += found
    return list(dict.fromkeys(files))


def _take_event(holdings: Holdings, event: Event) -> str:
    """A new solution for a known earthquake replaces the old one under the old name, which is returned."""

    def label(event: Event) -> str:
        """Global CMT names are the same with and without their first letter."""
        return "" if event.name == name_from_time(event.time) else re.sub(r"^[A-Z](?=\d{6})", "", event.name)

    for known in holdings.events.values():
        if abs(known.time - event.time) < 60:
            apart = geometry.EARTH_RADIUS * geometry.distance(known.point, event.point)
            if label(known) and label(event):
                same = label(known) == label(event) and apart < 200e3
            else:
                alike = np.linalg.norm(known.matrix - event.matrix) < 0.05 * np.linalg.norm(known.matrix)
                same = alike and abs(known.time - event.time) < 2 and np.hypot(apart, known.depth - event.depth) < 2e3
            if same:
                if not _equal_to_rounding(known, event):
                    holdings.events[known.name] = replace(event, name=known.name)
                return known.name
    if event.name.lower() in map(str.lower, holdings.events):
        event = replace(event, name=f"{event.name}-{digest(event)[:4]}")
    holdings.events[event.name] = event
    return event.name


def _equal_to_rounding(first: Event, second: Event) -> bool:
    def numbers(event: Event) -> list[float]:
        return [event.time - first.time, *1e3 * event.point, event.depth, event.half_duration, *event.moment_tensor]

    return np.allclose(numbers(first), numbers(second), rtol=1e-9, atol=1e-4)


def _take_stations(holdings: Holdings, contents: Contents, inventories: dict[str, list[obspy.Inventory]]) -> None:
    """A station file overrules what is known; a record's header only fills a gap."""
    holdings.stations |= {station.name: station for station in contents.stations}
    for record in contents.records:
        if record.position is not None:
            holdings.stations.setdefault(record.station, Station(record.station, *record.position))
    for network in contents.inventory:
        for site in network:
            part = obspy.Inventory([obspy.core.inventory.Network(network.code, [site])])
            inventories[station_name(network.code, site.code)].append(part)


def _store_inventory(holdings: Holdings, name: str, parts: list[obspy.Inventory]) -> None:
    """A channel's epoch replaces a known one that starts at the same time, but never loses its response."""
    sites = [site for part in (held_inventory(holdings, name), *parts) for network in part for site in network]
    channels: dict[tuple[str, ...], obspy.core.inventory.Channel] = {}
    for channel in (channel for site in sites for channel in site):
        key = channel.location_code, channel.code, str(channel.start_date)
        if channel.response or key not in channels or not channels[key].response:
            channels[key] = channel
    network, code = name.split(".")
    site = obspy.core.inventory.Station(code, sites[-1].latitude, sites[-1].longitude, sites[-1].elevation)
    site.channels = [channels[key] for key in sorted(channels)]
    merged = obspy.Inventory(
        [obspy.core.inventory.Network(network, [site])],
        "boxtomo",
        created=obspy.UTCDateTime(0),
        module=None,
        module_uri=None,
    )
    text = io.BytesIO()
    merged.write(text, "STATIONXML")
    with replacing(holdings.inventory_path(name)) as temporary:
        temporary.write_bytes(text.getvalue())
    holdings.inventory_digests[name] = digest(text.getvalue().decode())


def _matches(event: Event, source: _RecordFile, span: tuple[float, float]) -> bool:
    if source.own_event is not None:
        return source.own_event == event.name
    return span[0] < event.time + _MATCH_END and span[1] > event.time + _MATCH_START


def _match_records(holdings: Holdings, sources: list[_RecordFile], added: Added) -> dict[str, list[_RecordFile]]:
    """The files that hold records of each event."""
    files_of, events = defaultdict(list), sorted(holdings.events.values(), key=lambda event: event.time)
    times = [event.time for event in events]

    def candidates(source: _RecordFile, span: tuple[float, float]) -> list[Event]:
        if source.own_event is not None:
            return [holdings.events[source.own_event]]
        return events[bisect_left(times, span[0] - _MATCH_END) : bisect_right(times, span[1] - _MATCH_START)]

    for source in sources:
        matched = [[e.name for e in candidates(source, span) if _matches(e, source, span)] for span in source.spans]
        for name in dict.fromkeys(name for names in matched for name in names):
            files_of[name].append(source)
        if not all(matched):
            start = obspy.UTCDateTime(source.spans[matched.index([])][0]).strftime("%Y-%m-%d %H:%M:%S")
            added.notes.append(
                f"{source.path}: {matched.count([])} record(s), the first from {start}, overlap the first hour of no "
                "event. Add the event, then this file again."
            )
    return files_of


def _incoming(event: Event, files: list[_RecordFile], units: GroundMotion | None, added: Added) -> dict[str, Record]:
    origin = obspy.UTCDateTime(event.time)
    records: dict[str, Record] = {}
    for source in files:
        for record in read_file(source.path).records:
            trace = record.trace.slice(origin + _KEPT_START, origin + _KEPT_END)
            if len(trace) and _matches(event, source, record.span):
                taken = replace(
                    record, trace=trace, units=units if units and record.units == "counts" else record.units
                )
                if not np.array_equal(records.setdefault(taken.key, taken).trace.data, trace.data, equal_nan=True):
                    added.notes.append(
                        f"{source.path}: an earlier file has other samples for {trace.id} at the same times, and is "
                        "the one taken. Add this file alone to use it instead."
                    )
    return records


def _known_records(holdings: Holdings, event: str, added: Added) -> list[Record]:
    try:
        return held_records(holdings, event)
    except DamagedFileError:
        path = holdings.records_path(event)
        if path.exists():
            path.replace(path.with_suffix(".damaged"))
        added.notes.append(f"{path}: was damaged or missing, so {event} now has only the records of these files.")
        return []


def _store_records(
    holdings: Holdings, files_of: dict[str, list[_RecordFile]], units: GroundMotion | None, added: Added
) -> None:
    """Event by event, so that only one event's records are ever in memory."""
    unplaced, uncorrected = set(), set()
    with task("Storing records") as progress:
        for number, (name, files) in enumerate(files_of.items(), 1):
            event = holdings.events[name]
            records = {record.key: record for record in _known_records(holdings, name, added)}
            known = set(map(_fingerprint, records.values()))
            records |= _incoming(event, files, units, added)
            fingerprints = sorted(map(_fingerprint, records.values()))
            if set(fingerprints) != known:
                asdf.write_records(holdings.records_path(name), event, list(records.values()))
                added.records += len(set(fingerprints) - known)
            if records:
                holdings.record_digests[name] = digest(fingerprints)
            unplaced |= {record.station for record in records.values()} - holdings.stations.keys()
            uncorrected |= {record.station for record in records.values() if record.units == "counts"}
            progress(number / len(files_of))
    for names, problem in (
        (unplaced, "have no position. Add their StationXML or a STATIONS file"),
        (
            uncorrected - holdings.inventory_digests.keys(),
            "have no response. Add their StationXML, or add the records again with --units if they are ground motion",
        ),
    ):
        if names:
            added.notes.append(f"Records of {listed(sorted(names))} {problem}.")


def _fingerprint(record: Record) -> str:
    return digest(record.key, round(record.span[0], 3), record.notes, record.trace.data.astype(float))
