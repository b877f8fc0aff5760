"""The body waves of distant earthquakes, cut from any files or from a study."""

import tempfile
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice, product
from pathlib import Path
from typing import get_args

import numpy as np

from boxtomo.data.body_waves import Cut, Motion, motion_of
from boxtomo.data.channels import Channel, merged
from boxtomo.data.formats import Contents, read_source
from boxtomo.data.inputs import Input
from boxtomo.data.inventories import Site, latest_stations
from boxtomo.data.origins import Origin, distinct_origins, origin_of, origins_in_sac
from boxtomo.data.phases import Phase, first_arrivals
from boxtomo.data.record_files import parse_sac
from boxtomo.data.records import Entry, GroundMotion, Record
from boxtomo.data.stations import Station, station_name
from boxtomo.earth import geometry
from boxtomo.ingest.data_index import DataIndex
from boxtomo.ingest.finding import CONFIG_NAME, Walk, files_outside, noting_in
from boxtomo.ingest.spooling import Spool, cut
from boxtomo.ingest.stored_files import read_channels
from boxtomo.support.errors import InputError
from boxtomo.support.progress import task
from boxtomo.support.threads import parallel_map

DISTANCES_DEG: dict[Phase, tuple[float, float]] = {
    "P": (30, 90),
    "PKIKP": (120, 180),
    "S": (30, 85),
    "ScS": (40, 80),
    "SKS": (85, 130),
    "SKKS": (95, 170),
    "PKS": (130, 150),
}
"""Where each phase is usually clear."""

_LONGEST_TRAVEL = 2400.0
_AT_ONCE = 64


@dataclass(frozen=True)
class Arrival:
    """NaN marks what is unknown."""

    station: str
    time: float  # in s since 1970
    origin: Origin | None = None
    phase: Phase | None = None
    place: Station | None = None
    elevation: float = field(default=np.nan, compare=False)
    slowness: float = field(default=np.nan, compare=False)

    @property
    def subject(self) -> str:
        return " ".join(filter(None, (self.origin.name if self.origin else "", self.phase, self.station)))

    @property
    def arc(self) -> float:
        return float(geometry.distance(self.place.point, self.origin.point)) if self.place and self.origin else np.nan

    @property
    def back_azimuth(self) -> float:
        return float(geometry.azimuth(self.place.point, self.origin.point)) if self.place and self.origin else np.nan


@dataclass
class Teleseisms:
    walk: Walk
    spool: Spool
    units: GroundMotion | None
    left_out: list[tuple[str, str, str]]  # what, which part of it, and why
    origins: list[Origin] = field(default_factory=list)
    stations: dict[str, Station] = field(default_factory=dict)
    _elevations: dict[str, float] = field(default_factory=dict)
    _channels: dict[str, list[Channel]] = field(default_factory=lambda: defaultdict(list))
    _files: list[tuple[str, Contents]] = field(default_factory=list)
    _pieces: dict[Arrival, list[Entry]] = field(default_factory=lambda: defaultdict(list))

    def index(self, files: Sequence[Input], scratch: Path) -> None:
        """A catalogue or an inventory overrules the headers of records."""
        hypocentres, centroids, headed, sites = list[Origin](), list[Origin](), list[Origin](), list[Site]()
        with task("Reading events and stations") as progress:
            for number, path in enumerate(files, 1):
                for source in self.walk.sources(path, scratch):
                    with self.walk.passing_over(source.place):
                        contents = read_source(source, needs_tensors=False)
                        hypocentres += contents.origins
                        centroids += map(origin_of, contents.events)
                        sites += contents.sites
                        self._files += [(source.place, contents)] * bool(contents.records)
                        if contents.format == "SAC":
                            headed += origins_in_sac(sac := parse_sac(source, header_only=True))
                            if sac.stel is not None:
                                self._elevations[station_name(sac.knetwk or "", sac.kstnm or "")] = sac.stel
                progress(number / len(files))
        self.origins = distinct_origins(hypocentres, centroids, headed)
        self.stations |= {station.name: station for station in latest_stations(sites)}
        self._elevations |= {s.station.name: s.elevation for s in sites if s.station and s.elevation is not None}
        self.include_channels([channel for site in sites for channel in site.channels])

    def include_channels(self, channels: Sequence[Channel]) -> None:
        for channel in channels:
            self._channels[channel.station].append(channel)
        for name in {channel.station for channel in channels}:
            self._channels[name] = merged(self._channels[name])

    def _records(self) -> Iterator[tuple[str, Record]]:
        with task("Reading records") as progress:
            for number, (place, contents) in enumerate(self._files, 1):
                with self.walk.passing_over(place):
                    for record in contents.records() if contents.records else ():
                        if record.trace.data.dtype.kind in "iuf" and record.trace.stats.sampling_rate > 0:
                            if record.position:
                                self.stations.setdefault(record.station, Station(record.station, *record.position))
                            yield (
                                place,
                                replace(record, units=self.units)
                                if self.units and record.units == "counts"
                                else record,
                            )
                progress(number / len(self._files))

    def _keep(self, arrival: Arrival, record: Record, wanted: Cut) -> bool:
        """Whether the record has some of the window."""
        if part := cut(record, arrival.time, wanted.reach):
            part.trace.data = np.ascontiguousarray(part.trace.data)
            self._pieces[arrival].append(self.spool.put(part))
        return bool(part)

    def _origins_before(self, start: float, end: float) -> list[Origin]:
        first, stop = (bisect(self.origins, time, key=lambda own: own.time) for time in (start - _LONGEST_TRAVEL, end))
        return self.origins[first:stop]

    def cut_phases(self, phases: Sequence[Phase], distances_deg: Sequence[float] | None, wanted: Cut) -> None:
        problems = dict[tuple[str, str, str], None]()
        spans = {phase: distances_deg or DISTANCES_DEG[phase] for phase in phases}
        for place, record in self._records():
            name, origins = record.station, self._origins_before(*record.span)
            if not (station := self.stations.get(name)):
                problems[name, "", "has no position; add its StationXML or a table"] = None
            elif not origins:
                problems[place, "", "follows no earthquake that is given; add a catalogue"] = None
            for origin, phase in product(origins if station else (), phases):
                arrival = Arrival(name, np.nan, origin, phase, station, self._elevations.get(name, np.nan))
                least, most = spans[phase]
                if not least <= (degrees := np.degrees(arc := arrival.arc)) <= most:
                    if not any(low <= degrees <= high for low, high in spans.values()):
                        problems[arrival.subject, "", f"is not {least:g} to {most:g} degrees away"] = None
                elif np.isnan((found := first_arrivals(phase, origin.depth, arc)).times):
                    problems[arrival.subject, "", "does not arrive at that distance"] = None
                else:
                    arrival = replace(arrival, time=origin.time + float(found.times), slowness=float(found.slownesses))
                    if not self._keep(arrival, record, wanted):
                        problems[arrival.subject, "", "was not recorded"] = None
        kept = {arrival.subject for arrival in self._pieces}
        self.left_out += [problem for problem in problems if problem[0] not in kept]

    def cut_at(self, time: float, wanted: Cut) -> None:
        """Every station at one time, which is taken to belong to the latest earthquake before it."""
        origin, missed = next(reversed(self._origins_before(time, time)), None), set()
        for _, record in self._records():
            name = record.station
            arrival = Arrival(name, time, origin, None, self.stations.get(name), self._elevations.get(name, np.nan))
            if not self._keep(arrival, record, wanted):
                missed.add(name)
        missed -= {arrival.station for arrival in self._pieces}
        self.left_out += [(name, "", "was not recording in the window") for name in sorted(missed)]

    @property
    def arrivals(self) -> list[Arrival]:
        return sorted(self._pieces, key=lambda arrival: (arrival.station, arrival.time))

    def motions(self, arrivals: Sequence[Arrival], wanted: Cut) -> Iterator[tuple[Arrival, Motion]]:
        def processed(own: tuple[Arrival, list[Record]]) -> tuple[Motion | None, list[str]]:
            arrival, records = own
            return motion_of(records, self._channels.get(arrival.station, ()), arrival.place, arrival.time, wanted)

        loaded = ((arrival, [entry.load() for entry in self._pieces[arrival]]) for arrival in arrivals)
        while some := list(islice(loaded, _AT_ONCE)):
            for (arrival, _), (motion, notes) in zip(some, parallel_map(processed, some), strict=True):
                self.left_out += [(arrival.subject, part, why) for part, why in (n.split(": ", 1) for n in notes)]
                if motion:
                    yield arrival, motion


@contextmanager
def teleseisms(paths: Sequence[Input], units: GroundMotion | None, output: Path | None) -> Iterator[Teleseisms]:
    """Records wait on disk, beside the output if there is one. Nothing within it is read."""
    if not paths:
        raise InputError("No records are given. Name a file or a folder.")
    if units not in (None, *get_args(GroundMotion)):
        raise InputError(f"units is {units!r}. Use one of {', '.join(get_args(GroundMotion))}.")
    studies = {
        path: DataIndex.load(path / "data")
        for path in paths
        if isinstance(path, Path) and (path / CONFIG_NAME).exists()
    }
    studies = {path: held for path, held in studies.items() if held.record_digests}
    files: list[Input] = [held.records_path(name) for held in studies.values() for name in sorted(held.record_digests)]
    files += files_outside([path for path in paths if path not in studies], output)
    with (
        tempfile.TemporaryDirectory(".partial", ".records-", output and output.parent) as scratch,
        tempfile.TemporaryFile(dir=scratch) as spool,
    ):
        left_out: list[tuple[str, str, str]] = []
        found = Teleseisms(Walk(paths, noting_in(left_out)), Spool(spool, Path(scratch)), units, left_out)
        for held in studies.values():
            found.stations |= held.stations
            found.include_channels([channel for own in read_channels(held).values() for channel in own])
        found.index(files, Path(scratch))
        yield found
