"""Continuous records in any files, handed out a day at a time."""

import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import obspy

from boxtomo.data.channels import Channel, merged
from boxtomo.data.formats import Contents, read_source
from boxtomo.data.inputs import InMemory
from boxtomo.data.inventories import Site, latest_stations
from boxtomo.data.records import Entry, GroundMotion, Record
from boxtomo.data.stations import Station
from boxtomo.ingest.finding import ACCOUNT_INSIDE, Walk, files_outside, noting_in
from boxtomo.ingest.spooling import Spool, cut
from boxtomo.noise.stack import DAY
from boxtomo.support.errors import InputError
from boxtomo.support.files import read_json_if_there, write_json
from boxtomo.support.keys import digest
from boxtomo.support.progress import task
from boxtomo.support.unpacking import Source

_INDEX = "files.json"
_NO_DATA = _INDEX, *ACCOUNT_INSIDE  # in a folder that an earlier step wrote


def day_name(day: int) -> str:
    """Days count from 1970, in UTC."""
    return str(obspy.UTCDateTime(day * DAY).date)


def _by_day(record: Record) -> Iterator[tuple[int, Record]]:
    stats, (start, end) = record.trace.stats, record.span
    if record.trace.data.dtype.kind in "iuf" and stats.sampling_rate > 0:
        for day in range(int(start // DAY), int(end // DAY) + 1):
            if part := cut(record, day * DAY, (0, DAY - stats.delta)):
                yield day, part


@dataclass
class Continuous:
    """A file is read once to learn what it holds, which is noted in the folder, and once more for its samples."""

    folder: Path
    units: GroundMotion | None
    spool: Spool
    stations: dict[str, Station] = field(default_factory=dict)
    channels: dict[str, list[Channel]] = field(default_factory=dict)
    left_out: list[tuple[str, str, str]] = field(default_factory=list)  # what, which part of it, and why
    days: dict[int, dict[str, set[str]]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(set)))
    """By day and station, the keys of the files."""
    _contents: dict[str, Contents] = field(default_factory=dict)
    _spooled: dict[tuple[int, str], list[Entry]] = field(default_factory=lambda: defaultdict(list))

    def index(self, paths: Sequence[Path], scratch: Path) -> None:
        known, sites = read_json_if_there(self.folder / _INDEX) or {}, list[Site]()
        files, walk = files_outside(paths, self.folder), Walk(paths, noting_in(self.left_out))
        files = [path for path in files if path.name not in _NO_DATA or not path.with_name(_INDEX).exists()]
        with task("Reading files") as progress:
            for number, path in enumerate(files, 1):
                for source in walk.sources(path, scratch):
                    with walk.passing_over(source.place):
                        sites += self._take(path, source, known)
                progress(number / len(files))
        write_json(self.folder / _INDEX, known)
        self.stations |= {station.name: station for station in latest_stations(sites)}
        for channel in (channel for site in sites for channel in site.channels):
            self.channels.setdefault(channel.station, []).append(channel)
        self.channels = {name: merged(own) for name, own in self.channels.items()}
        self._place_by_epochs()
        if not self.days:
            raise InputError(f"{paths[0]}: holds no record. Give miniSEED, SAC or ASDF files, or folders of them.")

    def _place_by_epochs(self) -> None:
        """A station that was moved is where most of its days were recorded."""
        for name, channels in self.channels.items():
            noons = [(day + 0.5) * DAY for day, stations in self.days.items() if name in stations]
            epochs = [own for own in channels if own.position and own.code.endswith("Z")]
            days = Counter(e.position for e in epochs for noon in noons if (e.start or 0) <= noon <= (e.end or np.inf))
            if days and (position := days.most_common(1)[0][0]):
                self.stations[name] = Station(name, *position)

    def _take(self, path: Path, source: Source | InMemory, known: dict) -> list[Site]:
        contents, stat = read_source(source), path.stat()
        if contents.records:
            key = digest(str(path.resolve()), source.place.removeprefix(str(path)), stat.st_size, stat.st_mtime_ns)
            if key not in known:
                known[key] = list(
                    {(day, own.station, own.position) for own in contents.records() for day, _ in _by_day(own)}
                )
            self._contents[key] = contents
            for day, name, position in known[key]:
                self.days[day][name].add(key)
                if position:
                    self.stations.setdefault(name, Station(name, *position))
        return contents.sites

    def files_of(self, day: int) -> str:
        """A hash of them, and of the metadata that they need."""
        names = sorted(self.days[day])
        return digest(
            [(sorted(self.days[day][n]), n in self.stations, len(self.channels.get(n, ()))) for n in names], self.units
        )

    def records(self, day: int, station: str) -> list[Record]:
        """Ask for days in order. What else their files hold waits on disk until it is asked for."""
        found = []
        for key in sorted(self.days[day][station]):
            if (contents := self._contents.pop(key, None)) and contents.records:
                for own_day, part in (piece for record in contents.records() for piece in _by_day(record)):
                    if (own_day, part.station) == (day, station):
                        found.append(part)
                    elif own_day >= day:
                        part.trace.data = np.ascontiguousarray(part.trace.data)
                        self._spooled[own_day, part.station].append(self.spool.put(part))
        found += [entry.load() for entry in self._spooled.pop((day, station), ())]
        return [replace(own, units=self.units) if self.units and own.units == "counts" else own for own in found]


@contextmanager
def continuous_records(paths: Sequence[Path], units: GroundMotion | None, folder: Path) -> Iterator[Continuous]:
    with (
        tempfile.TemporaryDirectory(".partial", ".records-", folder) as scratch,
        tempfile.TemporaryFile(dir=scratch) as spool,
    ):
        found = Continuous(folder, units, Spool(spool, folder))
        found.index(paths, Path(scratch))
        yield found
