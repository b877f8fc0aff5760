"""Goes through continuous records day by day, to stack or to clean them."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import obspy
from obspy.io.sac import SACTrace

from boxtomo.data.records import Record
from boxtomo.noise.continuous import Continuous
from boxtomo.noise.days import DaySettings, StationDay, vertical
from boxtomo.noise.stack import DAY, Stack
from boxtomo.standalone.sac_folders import SacFolder
from boxtomo.support.files import file_stem
from boxtomo.support.progress import tracked
from boxtomo.support.threads import map_in_batches, thread_count

_SECONDS_BETWEEN_SAVES = 60.0
_BYTES_SAVED_SO_OFTEN = 250e6  # a larger stack is saved less often
_STATIONS_PER_THREAD = 4

OfDay = Callable[[StationDay], np.ndarray | None]
"""Turns a station's day into an array, or into None if the day cannot be used."""


def _day_name(day: int) -> str:
    return str(np.datetime64(day, "D"))


def _station_days(
    records: Continuous, day: int, names: list[str], settings: DaySettings, of_day: OfDay
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each station's name with what `of_day` makes of its day, and note what was wrong with the records."""

    def process(station: tuple[str, list[Record]]) -> tuple[str, np.ndarray | None, list[tuple[str, str]]]:
        name, pieces = station
        station_day = StationDay(pieces, records.channels.get(name, ()), records.stations.get(name), day, settings)
        return name, of_day(station_day), station_day.notes

    loaded = ((name, records.records(day, name)) for name in names)
    for name, values, notes in map_in_batches(process, loaded, _STATIONS_PER_THREAD * thread_count()):
        records.left_out += [(subject, _day_name(day), reason) for subject, reason in notes]
        if values is not None:
            yield name, values


def stack_days(records: Continuous, stack: Stack, settings: DaySettings, spectra_of: OfDay) -> int:
    """Add to a stack the days that it lacks, saving it now and then. Return the number of those days."""
    recorded = sorted({name for stations in records.days.values() for name in stations})
    unplaced = set(recorded) - records.stations.keys() - {station.name for station in stack.stations}
    records.left_out += [(name, "", "has no position; add its StationXML or a table") for name in sorted(unplaced)]
    stack.include([records.stations[name] for name in recorded if name in records.stations])
    days = [day for day in sorted(records.days) if stack.pairs.size and not stack.has(day, records.files_of(day))]
    pause = _SECONDS_BETWEEN_SAVES * max(1, stack.sums.nbytes / _BYTES_SAVED_SO_OFTEN)
    saved = time.monotonic()
    for day in tracked("Correlating", days):
        names = sorted(records.days[day].keys() - unplaced)
        stack.add(day, records.files_of(day), dict(_station_days(records, day, names, settings, spectra_of)))
        if stack.counts.any() and (day == days[-1] or time.monotonic() > saved + pause):
            stack.save()
            saved = time.monotonic()
    return len(days)


def clean_days(records: Continuous, settings: DaySettings, output: SacFolder) -> tuple[str, np.ndarray] | None:
    """Put each gap-free segment of each station's cleaned vertical into `output`.

    Return a title and the motion [as recorded | cleaned, time] of the first day, or None if no day can be used.
    """
    example = None
    for day in tracked("Cleaning", sorted(records.days)):
        for name, motion in _station_days(records, day, sorted(records.days[day]), settings, vertical):
            example = example or (f"{name}, {_day_name(day)}", motion)
            header: dict[str, Any] = dict(zip(("network", "station"), name.split("."), strict=True))
            header |= {"channel": "LHZ", "delta": settings.sampling.step, "starttime": obspy.UTCDateTime(day * DAY)}
            for trace in obspy.Trace(np.ma.masked_invalid(motion[1].astype(np.float32)), header).split():
                if station := records.stations.get(name):
                    trace.stats.sac = {"stla": station.latitude, "stlo": station.longitude}
                start = trace.stats.starttime.strftime("%Y-%m-%dT%H%M%S")
                output.add(f"{file_stem(name)}.{start}.sac", SACTrace.from_obspy_trace(trace))
    return example
