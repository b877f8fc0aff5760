"""Fetches events' records into a folder, and adds them. Each reply is kept as it comes."""

import io
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import obspy

from boxtomo.data.channels import Channel
from boxtomo.data.event_files import from_catalogue, to_obspy
from boxtomo.data.events import Event
from boxtomo.data.fdsn import Request, Service, ServiceError
from boxtomo.data.formats import contents_of
from boxtomo.data.record_files import explaining
from boxtomo.data.station_files import parse_stations
from boxtomo.earth.box import Box
from boxtomo.ingest.catalogue import Catalogue
from boxtomo.ingest.data_index import DataIndex
from boxtomo.ingest.import_log import Added, Remark
from boxtomo.ingest.picking import USUAL_MAGNITUDES, Downloaded, Limits, candidates, described, spread_out
from boxtomo.ingest.stored_files import held_stations, read_channels
from boxtomo.support.errors import BoxtomoError, InputError, listed
from boxtomo.support.files import decode_text, file_stem, read_json_if_there, replacing, write_json
from boxtomo.support.keys import digest
from boxtomo.support.progress import log, showing_progress, task
from boxtomo.wavefield.seismograms import Placement

_STATIONS_AT_ONCE = 50
_FEWEST_STATIONS = 3
_MOST_FAILURES = 3  # of events in a row, before the service is taken to be down


@dataclass(frozen=True)
class Wishes:
    catalogue: str
    provider: str
    count: int
    limits: Limits
    networks: str
    channels: Sequence[str]  # patterns, the best first
    timeout: float


@dataclass(frozen=True)
class Destination:
    """What a download needs to know of the study that it is for."""

    box: Box
    placement: Callable[[Event], Placement]
    duration: Callable[[Event], float]
    """How long an event's records must last, in s."""
    longest_period: float
    data_index: DataIndex
    folder: Path
    add: Callable[[list[Path]], Added]


def _catalogue(wishes: Wishes) -> Catalogue:
    """Smaller events are wanted too, since they may overlap."""
    if (path := Path(wishes.catalogue)).is_file():
        events = [event for contents in contents_of(path) for event in contents.events]
    else:
        service, events, (start, end) = Service.at(wishes.catalogue, wishes.timeout), [], wishes.limits.times
        if not np.isfinite(start):
            raise InputError(f"{wishes.catalogue}: is a service, which needs a span of time. Give --start and --end.")
        least = (wishes.limits.magnitudes[0] or USUAL_MAGNITUDES[True][0]) - 0.5
        for reply in service.events(start, min(end, time.time()), least):
            with explaining(wishes.catalogue, "QuakeML"):
                events += from_catalogue(wishes.catalogue, obspy.read_events(io.BytesIO(reply), "QUAKEML"))
    if not events:
        raise InputError(f"{wishes.catalogue}: has no event with a moment tensor. Give an ndk file of Global CMT.")
    return Catalogue.of(events)


def _channels_in_box(
    destination: Destination, service: Service, wishes: Wishes, events: Sequence[Event]
) -> list[Channel]:
    box, times = destination.box, [event.time for event in events]
    region = {"latitude": box.latitude, "longitude": (box.longitude + 180) % 360 - 180}
    region["maxradius"] = float(np.degrees(np.hypot(*box.half_size))) + 0.5
    selection = {"network": wishes.networks, "channel": ",".join(wishes.channels)}
    replies = service.channels(min(times), max(times) + 1, **region, **selection)
    sites = [site for reply in replies for site in parse_stations(service.name, decode_text(reply)) or ()]
    return [c for site in sites if site.station and box.contains(site.station.point) for c in site.channels]


def _spans(channels: Sequence[Channel]) -> np.ndarray:
    return np.reshape([(-np.inf if c.start is None else c.start, c.end or np.inf) for c in channels], (-1, 2))


def _with_stations(events: Sequence[Event], channels: Sequence[Channel]) -> list[Event]:
    (starts, ends), stations = _spans(channels).T, np.unique([c.station for c in channels], return_inverse=True)[1]
    return [e for e in events if np.unique(stations[(starts <= e.time) & (e.time < ends)]).size >= _FEWEST_STATIONS]


def _active(channels: Sequence[Channel], event: Event) -> list[Channel]:
    return [
        channel for channel, (start, end) in zip(channels, _spans(channels), strict=True) if start <= event.time < end
    ]


def _best_instruments(channels: Sequence[Channel], patterns: Sequence[str]) -> Iterator[list[Channel]]:
    """One for each station: with three components if any has, then by the order of the patterns."""
    instruments: dict[str, dict[tuple, dict[str, Channel]]] = defaultdict(lambda: defaultdict(dict))
    for channel in channels:
        rank = next((n for n, pattern in enumerate(patterns) if fnmatchcase(channel.code, pattern)), len(patterns))
        instruments[channel.station][rank, channel.location, channel.code[:2]][channel.code] = channel
    for _, own in sorted(instruments.items()):
        yield list(own[min(own, key=lambda key: (-min(len(own[key]), 3), key))].values())


def _save(path: Path, content: bytes) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def _fetch(service: Service, kind: str, folder: Path, groups: list[list[Request]]) -> None:
    """Only what has not been answered before."""
    ledger = folder / f".{kind}.json"
    answered: dict[str, str] = (read_json_if_there(ledger) or {}).get("answered", {})  # with each one's file, if any
    answered = {key: name for key, name in answered.items() if not name or (folder / name).exists()}

    def key(group: list[Request]) -> str:
        return digest(service.name, str(group))

    due = [group for group in groups if key(group) not in answered]
    for first in range(0, len(due), _STATIONS_AT_ONCE):
        for some, reply in service.in_bulk(kind, due[first : first + _STATIONS_AT_ONCE]):
            name = f"{kind}-{digest(list(map(key, some)))}.{'mseed' if kind == 'records' else 'xml'}" * bool(reply)
            if reply:
                _save(folder / name, reply)
            answered |= dict.fromkeys(map(key, some), name)
            write_json(ledger, {"answered": answered})


def _fetch_event(
    destination: Destination, service: Service, event: Event, instruments: list[list[Channel]], folder: Path
) -> None:
    margin = min(2 * destination.longest_period, 1800)
    span = [
        obspy.UTCDateTime(100 * round((event.time + at) / 100))
        for at in (-margin, destination.duration(event) + margin)
    ]
    held = read_channels(destination.data_index)

    def requests(channels: list[Channel]) -> list[Request]:
        network, code = channels[0].station.split(".")
        return [(network, code, c.location or "--", c.code, span[0], span[1]) for c in channels]

    def has_responses(channels: list[Channel]) -> bool:
        known = {(c.location, c.code) for c in _active(held.get(channels[0].station, []), event) if c.response}
        return known >= {(channel.location, channel.code) for channel in channels}

    quakeml = io.BytesIO()
    obspy.Catalog([to_obspy(event)], resource_id="smi:local/boxtomo").write(quakeml, "QUAKEML")
    _save(folder / "event.xml", quakeml.getvalue())
    _fetch(service, "records", folder, list(map(requests, instruments)))
    _fetch(service, "responses", folder, [requests(own) for own in instruments if not has_responses(own)])


def _without_records(destination: Destination, event: Event, instruments: list[list[Channel]]) -> list[Remark]:
    name = Catalogue(destination.data_index.events).take(event)
    recorded = held_stations(destination.data_index, name) if name in destination.data_index.record_digests else []
    silent = sorted({own[0].station for own in instruments}.difference(recorded))
    reason = f"has stations without records. The service had none of {listed(silent)}."
    return [Remark("not taken", name, reason)] if silent else []


def download(destination: Destination, wishes: Wishes, dry_run: bool) -> Downloaded:
    service, catalogue = Service.at(wishes.provider, wishes.timeout), _catalogue(wishes)
    if not (events := candidates(destination.box, catalogue, wishes.limits)):
        raise InputError(
            f"{wishes.catalogue}: none of its {len(catalogue.events)} events is within the limits and clear of the "
            "others. Widen the magnitudes, distances or times."
        )
    channels = _channels_in_box(destination, service, wishes, events)
    if not (events := _with_stations(events, channels)) or not (
        events := spread_out(destination.box, events, wishes.count, destination.placement)
    ):
        raise InputError(
            f"{wishes.provider}: has under {_FEWEST_STATIONS} open stations in the box at the time of each usable "
            "event. Check the box, --networks and --channels, or try another provider."
        )
    found, failed, in_a_row = Downloaded([described(destination.box, event) for event in events]), [], 0
    with task("Downloading") as progress:
        for number, event in enumerate([] if dry_run else events, 1):
            folder = destination.folder / file_stem(event.name)
            instruments = list(_best_instruments(_active(channels, event), wishes.channels))
            try:
                _fetch_event(destination, service, event, instruments, folder)
            except ServiceError as error:
                log.warning("%s is not complete. %s", event.name, error)
                failed.append(event.name)
                if (in_a_row := in_a_row + 1) == _MOST_FAILURES:
                    break
                continue
            with showing_progress(None):
                found.added.include(destination.add([folder]))
            found.added.remarks += _without_records(destination, event, instruments)
            in_a_row = 0
            progress(number / len(events))
    if failed:
        raise BoxtomoError(
            f"{wishes.provider}: failed for {listed(failed)}. What has come is kept; start the command again to go on."
        )
    return found
