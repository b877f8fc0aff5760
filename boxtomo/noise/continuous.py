"""Continuous records in any files or objects, handed out a day at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from boxtomo.data.formats import Contents
from boxtomo.data.inputs import AnySource, Input
from boxtomo.data.records import Entry, Record
from boxtomo.data.stations import Station
from boxtomo.ingest.finding import ACCOUNT_INSIDE, files_outside
from boxtomo.ingest.recordings import Recordings
from boxtomo.ingest.spooling import cut
from boxtomo.noise.stack import DAY
from boxtomo.support.errors import InputError
from boxtomo.support.files import read_json_if_there, write_json
from boxtomo.support.keys import digest

_INDEX = "files.json"


def _is_bookkeeping(path: Input) -> bool:
    """Tell whether a file is the index, the figure or the list in a folder that an earlier command wrote."""
    return isinstance(path, Path) and path.name in (_INDEX, *ACCOUNT_INSIDE) and path.with_name(_INDEX).exists()


@dataclass
class Continuous(Recordings):
    """Continuous records by UTC day. Days count from 1970.

    A file is read once to learn its days and stations, and once more for its samples. The first reading is noted in
    the output folder under a key made of the file's path, size and time, so that a later run can skip it.
    """

    days: dict[int, dict[str, set[str]]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(set)))
    """The keys of the files, by day and station."""
    _index: dict[str, list] = field(default_factory=dict)
    _unread: dict[str, Contents] = field(default_factory=dict)
    _spooled: dict[tuple[int, str], list[Entry]] = field(default_factory=lambda: defaultdict(list))

    def index(self, paths: Sequence[Input], folder: Path | None) -> None:
        """Learn which days each station has. `folder` is the command's output, of which nothing is read as data."""
        self._index = (read_json_if_there(folder / _INDEX) if folder else None) or {}
        self.read_metadata([path for path in files_outside(paths, folder) if not _is_bookkeeping(path)])
        if folder:
            write_json(folder / _INDEX, self._index)
        self._place_by_epochs()
        if not self.days:
            raise InputError(f"{paths[0]}: holds no record. Give miniSEED, SAC or ASDF files, or folders of them.")

    def _place_by_epochs(self) -> None:
        """Put a station that was moved where most of its days were recorded."""
        for name, channels in self.channels.items():
            noons = [(day + 0.5) * DAY for day, stations in self.days.items() if name in stations]
            epochs = [channel for channel in channels if channel.position and channel.code.endswith("Z")]
            days = Counter(e.position for e in epochs for noon in noons if (e.start or 0) <= noon <= (e.end or np.inf))
            if days and (position := days.most_common(1)[0][0]):
                self.stations[name] = Station(name, *position)

    def _by_day(self, contents: Contents) -> Iterator[tuple[int, Record]]:
        """Yield a file's records cut at each midnight, with their days."""
        for record in self.usable_records(contents):
            start, end = record.span
            for day in range(int(start // DAY), int(end // DAY) + 1):
                if part := cut(record, day * DAY, (0, DAY - record.trace.stats.delta)):
                    yield day, part

    def _take(self, path: Input, source: AnySource, contents: Contents) -> None:
        if not contents.records:
            return
        if isinstance(path, Path):
            status = path.stat()
            key = digest(str(path.resolve()), source.place.removeprefix(str(path)), status.st_size, status.st_mtime_ns)
        else:
            key = digest([(entry.key, entry.samples, entry.notes) for entry in map(Entry.of, contents.records())])
        if key not in self._index:
            self._index[key] = list({(day, part.station, part.position) for day, part in self._by_day(contents)})
        self._unread[key] = contents
        for day, name, position in self._index[key]:
            self.days[day][name].add(key)
            if position:
                self.stations.setdefault(name, Station(name, *position))

    def files_of(self, day: int) -> str:
        """Return a hash of a day's files and of the metadata that they need."""
        stations = sorted(self.days[day].items())
        inputs = [(sorted(keys), name in self.stations, len(self.channels.get(name, ()))) for name, keys in stations]
        return digest(inputs, self.units)

    def records(self, day: int, station: str) -> list[Record]:
        """Return a station's records of one day. Ask for days in order: what else their files hold waits on disk."""
        records = []
        for key in sorted(self.days[day][station] & self._unread.keys()):
            for part_day, part in self._by_day(self._unread.pop(key)):
                if (part_day, part.station) == (day, station):
                    records.append(part)
                elif part_day >= day:
                    self._spooled[part_day, part.station].append(self.spool.put(part))
        return records + [entry.load() for entry in self._spooled.pop((day, station), ())]
