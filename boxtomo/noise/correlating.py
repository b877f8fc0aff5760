"""Goes through continuous records day by day, to stack or to clean them."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import obspy

from boxtomo.data.channels import Channel
from boxtomo.data.records import Record
from boxtomo.data.stations import Station
from boxtomo.noise.continuous import Continuous, day_name
from boxtomo.noise.days import DaySettings, vertical
from boxtomo.noise.stack import DAY, Stack
from boxtomo.support.errors import InputError
from boxtomo.support.files import file_stem, replacing
from boxtomo.support.progress import task
from boxtomo.support.threads import parallel_map, thread_count

_SECONDS_BETWEEN_SAVES, _BYTES_SAVED_SO_OFTEN = 60.0, 250e6
_STATIONS_PER_THREAD = 4

AnyStack = TypeVar("AnyStack", bound=Stack)
OfDay = Callable[[Sequence[Record], Sequence[Channel], Station | None, int], tuple[np.ndarray | None, list[str]]]
"""What is made of a station's day, and what was wrong with it."""


def _station_days(held: Continuous, day: int, names: list[str], of_day: OfDay) -> Iterator[tuple[str, np.ndarray]]:
    def of_station(own: tuple[str, list[Record]]) -> tuple[np.ndarray | None, list[str]]:
        return of_day(own[1], held.channels.get(own[0], ()), held.stations.get(own[0]), day)

    stations = ((name, held.records(day, name)) for name in names)
    while some := list(islice(stations, _STATIONS_PER_THREAD * thread_count())):
        for (name, _), (motion, notes) in zip(some, parallel_map(of_station, some), strict=True):
            held.left_out += [(subject, day_name(day), why) for subject, why in (n.split(": ", 1) for n in notes)]
            if motion is not None:
                yield name, motion


def opened(kind: type[AnyStack], folder: Path, settings: dict[str, Any]) -> AnyStack:
    """The folder's stack, or a new one."""
    if not (folder / kind.file_name).exists():
        return kind(settings)
    stack = kind.load(folder)
    for key, value in stack.settings.items():
        if settings[key] != value:
            raise InputError(
                f"{folder}: was stacked with {key} {value}, not {settings[key]}. Keep that, or use another folder."
            )
    return stack


def stack_days(held: Continuous, stack: Stack, of_day: OfDay, spectra_of: Callable[[np.ndarray], np.ndarray]) -> int:
    """Adds what is not yet in the folder's stack, and says of how many days that was."""

    def spectra(*station_day: Any) -> tuple[np.ndarray | None, list[str]]:
        motion, notes = of_day(*station_day)
        return None if motion is None else spectra_of(motion), notes

    recorded = sorted({name for stations in held.days.values() for name in stations})
    unplaced = set(recorded) - held.stations.keys() - {station.name for station in stack.stations}
    held.left_out += [(name, "", "has no position; add its StationXML or a table") for name in sorted(unplaced)]
    stack.include([held.stations[name] for name in recorded if name in held.stations], held.folder)
    days = [day for day in sorted(held.days) if stack.pairs.size and not stack.has(day, held.files_of(day))]
    saved, pause = time.monotonic(), _SECONDS_BETWEEN_SAVES * max(1, stack.sums.nbytes / _BYTES_SAVED_SO_OFTEN)
    with task("Correlating") as progress:
        for number, day in enumerate(days, 1):
            names = sorted(held.days[day].keys() - unplaced)
            stack.add(day, held.files_of(day), dict(_station_days(held, day, names, spectra)))
            if stack.counts.any() and (number == len(days) or time.monotonic() > saved + pause):
                stack.save(held.folder)
                saved = time.monotonic()
            progress(number / len(days))
    return len(days)


def write_cleaned(held: Continuous, settings: DaySettings) -> tuple[list[Path], tuple[str, np.ndarray] | None]:
    """A SAC file for each unbroken stretch of each station's day. Also the first of those days, as an example."""
    written, step, example = [], settings.sampling.step, None
    with task("Cleaning") as progress:
        for number, day in enumerate(sorted(held.days), 1):
            for name, motion in _station_days(held, day, sorted(held.days[day]), partial(vertical, settings=settings)):
                example = example or (f"{name}, {day_name(day)}", motion)
                header: dict[str, object] = dict(zip(("network", "station"), name.split("."), strict=True))
                header |= {"channel": "LHZ", "delta": step, "starttime": obspy.UTCDateTime(day * DAY)}
                for trace in obspy.Trace(np.ma.masked_invalid(motion[1].astype(np.float32)), header).split():
                    if station := held.stations.get(name):
                        trace.stats.sac = {"stla": station.latitude, "stlo": station.longitude}
                    written.append(
                        held.folder / f"{file_stem(name)}.{trace.stats.starttime.strftime('%Y-%m-%dT%H%M%S')}.sac"
                    )
                    with replacing(written[-1]) as temporary:
                        trace.write(str(temporary), "SAC")
            progress(number / len(held.days))
    return written, example
