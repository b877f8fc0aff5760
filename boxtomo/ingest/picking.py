"""Chooses events from a catalogue, so that they surround the box."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from boxtomo.data.events import Event
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.ingest.catalogue import Catalogue
from boxtomo.ingest.import_log import Added
from boxtomo.wavefield.seismograms import Placement, is_regional

USUAL_MAGNITUDES = {True: (4.8, 6.5), False: (6.0, 7.3)}
"""By whether an event is regional: large enough for long periods, and small enough to be a point."""

_DISTANCE_WEIGHT = 0.3  # of a radian of distance, beside 2 for opposite sides
_WORTH_OF_A_MAGNITUDE = 0.3


@dataclass(frozen=True)
class Limits:
    """None takes `USUAL_MAGNITUDES`. Distances are from the box's centre; times are in s since 1970."""

    magnitudes: tuple[float | None, float | None]
    distances_deg: tuple[float, float]
    times: tuple[float, float]


@dataclass(frozen=True)
class PickedEvent:
    name: str
    magnitude: float
    distance_deg: float
    azimuth_deg: float
    """From the box's centre."""
    regional: bool


@dataclass
class Downloaded:
    events: list[PickedEvent]
    added: Added = field(default_factory=Added)


def described(box: Box, event: Event) -> PickedEvent:
    centre, east, north = box.axes
    point = event.point
    distance, azimuth = np.degrees([geometry.distance(centre, point), np.arctan2(point @ east, point @ north)]).tolist()
    return PickedEvent(event.name, event.magnitude, distance, azimuth % 360, is_regional(box, event))


def candidates(box: Box, catalogue: Catalogue, limits: Limits) -> list[Event]:
    """Within the limits, and clear of other events' waves."""

    def suits(event: Event) -> bool:
        found = described(box, event)
        least, most = (
            usual if given is None else given
            for given, usual in zip(limits.magnitudes, USUAL_MAGNITUDES[found.regional], strict=True)
        )
        near, far = limits.distances_deg
        return least <= round(found.magnitude, 1) <= most and near <= found.distance_deg <= far

    return [event for event in filter(suits, catalogue.between(*limits.times)) if not catalogue.overlapping(event)]


def spread_out(box: Box, events: Sequence[Event], count: int, placement: Callable[[Event], Placement]) -> list[Event]:
    """Each next one is the farthest from those before, with some favour to the larger. A higher count keeps them."""
    found = [described(box, event) for event in events]
    distances, azimuths = np.radians([(event.distance_deg, event.azimuth_deg) for event in found]).T
    radii = np.minimum(distances / np.hypot(*box.half_size), 1)
    places = np.column_stack([radii * np.sin(azimuths), radii * np.cos(azimuths), _DISTANCE_WEIGHT * distances])
    worth = np.exp([_WORTH_OF_A_MAGNITUDE * (e.magnitude - USUAL_MAGNITUDES[e.regional][0]) for e in found])
    gaps, chosen = np.full(len(events), 10.0), list[Event]()
    while len(chosen) < count and gaps.max() >= 0:
        gaps[best := int(np.argmax(gaps * worth))] = -1
        if placement(events[best]) != Placement.TOO_CLOSE:
            chosen.append(events[best])
            gaps = np.minimum(gaps, np.linalg.norm(places - places[best], axis=1))
    return chosen
