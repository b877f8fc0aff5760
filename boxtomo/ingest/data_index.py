"""The events, stations and records that a study has taken in, under its data/ folder."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from boxtomo.data.events import Event
from boxtomo.data.stations import Station
from boxtomo.support.files import file_stem, read_json, write_json
from boxtomo.support.keys import digest


@dataclass
class DataIndex:
    """The light index beside the bulky files; saving it is what commits an `add`."""

    folder: Path
    events: dict[str, Event] = field(default_factory=dict)
    stations: dict[str, Station] = field(default_factory=dict)
    record_digests: dict[str, str] = field(default_factory=dict)  # by event
    inventory_digests: dict[str, str] = field(default_factory=dict)  # by station
    mirror_digests: dict[str, str] = field(default_factory=dict)  # by event, of those that another code made

    @classmethod
    def load(cls, folder: Path) -> Self:
        if not (folder / "index.json").exists():
            return cls(folder)
        index = read_json(folder / "index.json")
        events = {e["name"]: Event.of(e) for e in index["events"]}
        stations = {s["name"]: Station(**s) for s in index["stations"]}
        return cls(
            folder,
            events,
            stations,
            index["record_digests"],
            index["inventory_digests"],
            index.get("mirror_digests", {}),
        )

    @property
    def digest(self) -> str:
        return digest(self.events, self.stations, self.record_digests, self.inventory_digests, self.mirror_digests)

    def save(self) -> None:
        index = {
            "events": [asdict(self.events[name]) for name in sorted(self.events)],
            "stations": [asdict(self.stations[name]) for name in sorted(self.stations)],
            "record_digests": dict(sorted(self.record_digests.items())),
            "inventory_digests": dict(sorted(self.inventory_digests.items())),
            "mirror_digests": dict(sorted(self.mirror_digests.items())),
        }
        write_json(self.path, index)

    @property
    def path(self) -> Path:
        return self.folder / "index.json"

    def records_path(self, event: str) -> Path:
        return self.folder / "records" / f"{file_stem(event)}.h5"

    @property
    def channels_path(self) -> Path:
        return self.folder / "channels.json"
