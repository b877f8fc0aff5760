"""A study's events: which are the same earthquake, and which disturb each other's records."""

import re
from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterable
from dataclasses import replace
from operator import attrgetter

import numpy as np

from boxtomo.data.event_files import name_from_time
from boxtomo.data.events import Event
from boxtomo.earth import geometry
from boxtomo.support.keys import digest

_TIME = attrgetter("time")
_FIRST_ORBIT = 7200.0  # s
_WEAKER = 0.7  # in Mw: a tenth of the amplitude
_RINGING_PER_MAGNITUDE = 2.0  # further first orbits


class Catalogue:
    """Keeps `events`, by name, in step."""

    def __init__(self, events: dict[str, Event]) -> None:
        self.events, self._in_time = events, sorted(events.values(), key=_TIME)
        self._names = set(map(str.lower, events))

    @classmethod
    def of(cls, events: Iterable[Event]) -> "Catalogue":
        catalogue = cls({})
        for event in events:
            catalogue.take(event)
        return catalogue

    def between(self, start: float, end: float) -> list[Event]:
        return self._in_time[bisect_left(self._in_time, start, key=_TIME) : bisect_right(self._in_time, end, key=_TIME)]

    def take(self, event: Event) -> str:
        """A new solution for a known earthquake replaces the old one under the old name, which is returned."""
        if known := next((e for e in self.between(event.time - 60, event.time + 60) if _are_one(e, event)), None):
            if _equal_to_rounding(known, event):
                return known.name
            self._in_time.remove(known)
            event = replace(event, name=known.name)
        elif event.name.lower() in self._names:
            event = replace(event, name=f"{event.name}-{digest(event)[:4]}")
            if event.name in self.events:
                return event.name
        self.events[event.name] = event
        self._names.add(event.name.lower())
        insort(self._in_time, event, key=_TIME)
        return event.name

    def overlapping(self, event: Event) -> list[Event]:
        """Others, not much weaker, whose waves may be in its records. Stronger ones ring for longer."""

        def overlaps(other: Event) -> bool:
            excess = other.magnitude - event.magnitude
            ringing = _FIRST_ORBIT * (1 + _RINGING_PER_MAGNITUDE * max(excess, 0))
            return other.name != event.name and excess > -_WEAKER and other.time > event.time - ringing

        return list(filter(overlaps, self.between(event.time - 12 * _FIRST_ORBIT, event.time + _FIRST_ORBIT / 2)))


def _label(event: Event) -> str:
    """Global CMT names are the same with and without their first letter."""
    return "" if event.name == name_from_time(event.time) else re.sub(r"^[A-Z](?=\d{6})", "", event.name)


def _are_one(known: Event, event: Event) -> bool:
    apart = geometry.EARTH_RADIUS * geometry.distance(known.point, event.point)
    if _label(known) and _label(event):
        return _label(known) == _label(event) and bool(apart < 200e3)
    alike = np.linalg.norm(known.matrix - event.matrix) < 0.05 * np.linalg.norm(known.matrix)
    return bool(alike and abs(known.time - event.time) < 2 and np.hypot(apart, known.depth - event.depth) < 2e3)


def _equal_to_rounding(first: Event, second: Event) -> bool:
    def numbers(event: Event) -> list[float]:
        return [event.time - first.time, *1e3 * event.point, event.depth, event.half_duration, *event.moment_tensor]

    return np.allclose(numbers(first), numbers(second), rtol=1e-9, atol=1e-4)
