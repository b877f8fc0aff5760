"""A station's day of records as a vertical channel, or as three components, on common times."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from boxtomo.data.band import Band, Sampling
from boxtomo.data.channels import Channel, UnusableError, channel_of
from boxtomo.data.processing import acceleration_of, check_place, direction_of_record, rotated
from boxtomo.data.records import Record
from boxtomo.data.stations import Station
from boxtomo.data.stretches import sound_stretches
from boxtomo.noise.settings import LONGEST_PERIOD
from boxtomo.noise.stack import DAY, WINDOW, WINDOWS
from boxtomo.noise.tilt import TILT_BELOW, cleaned, transfer_functions

_TAPER, _BRIDGED_GAP = 100.0, 10.0  # s
_HORIZONTAL, _PRESSURE = "12NE", "D"  # a channel's last letter; its middle one
_DEAD = 0.1  # of the amplitude of the strongest channel


@dataclass(frozen=True)
class DaySettings:
    shortest_period_s: float
    tilt: bool
    compliance_below_mhz: float

    @property
    def band(self) -> Band:
        return Band((0.85 * self.shortest_period_s, self.shortest_period_s, LONGEST_PERIOD, 2 * LONGEST_PERIOD))

    @property
    def sampling(self) -> Sampling:
        step = 1 / np.ceil(2.4 / self.shortest_period_s) if self.shortest_period_s < 4.8 else 2.0
        return Sampling(0.0, step, (WINDOWS + 1) * round(WINDOW / 2 / step))


def _series(
    records: list[Record], channel: Channel, start: float, settings: DaySettings, notes: list[str]
) -> np.ndarray:
    """Acceleration, with NaN in gaps."""
    if records[0].units == "counts" and not channel.response:
        raise UnusableError("has no response for that time; add its StationXML, or give --units if it is ground motion")
    target, band = settings.sampling, settings.band
    stretches, problems = sound_stretches(records, start, band, target, _BRIDGED_GAP)
    notes += [f"{records[0].trace.id}: {problem}" for problem in problems]
    found = np.full(target.count, np.nan)
    for stretch in stretches:
        if stretch.overlap(target) > WINDOW / 10:
            # Its tapered ends are kept, or a window would begin with a jump.
            first = max(0, int(np.ceil(stretch.sampling.start / target.step)))
            stop = min(target.count, int(stretch.sampling.end / target.step) + 1)
            part = Sampling(first * target.step, target.step, stop - first)
            found[first:stop] = acceleration_of(stretch, records[0], channel, band, part, _TAPER)
    return found


def _by_name(records: Sequence[Record]) -> dict[str, list[Record]]:
    found = defaultdict(list)
    for record in sorted(records, key=lambda record: (record.trace.id, record.span)):
        found[record.trace.id].append(record)
    return found


def _verticals(by_name: dict[str, list[Record]]) -> list[str]:
    return [name for name in by_name if name[-1] == "Z" and name[-2] != _PRESSURE]


def _horizontals(by_name: dict[str, list[Record]], vertical_name: str) -> list[str]:
    return [name for name in by_name if name[:-1] == vertical_name[:-1] and name[-1] in _HORIZONTAL]


@dataclass(frozen=True, eq=False)
class _Day:
    """Of one station."""

    by_name: dict[str, list[Record]]
    channels: Sequence[Channel]
    station: Station | None
    start: float
    settings: DaySettings
    notes: list[str]

    def usable(self, names: Sequence[str]) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
        """Each with its direction in Z, N, E, and its acceleration. The others are noted."""
        for name in names:
            pieces = self.by_name[name]
            channel = channel_of(pieces[0], self.channels, self.start + DAY / 2)
            try:
                if self.station:
                    check_place(channel.position or pieces[0].position, self.station, "stack")
                direction = self._direction(pieces[0], channel)
                motion = _series(pieces, channel, self.start, self.settings, self.notes)
            except UnusableError as reason:
                self.notes.append(f"{name}: {reason}")
                continue
            if np.isfinite(motion).any():
                yield name, direction, motion

    def _direction(self, record: Record, channel: Channel) -> np.ndarray:
        """Some programs write zeros for SAC's unknown angles, which makes every channel a vertical."""
        direction, letter = direction_of_record(record, channel), record.trace.id[-1]
        if letter == "Z" or abs(direction[0]) <= 0.5:
            return direction
        if letter not in "NE" or record.units == "counts":
            raise UnusableError("named horizontal, but its metadata say vertical; correct the dip (SAC: cmpinc 90)")
        self.notes.append(f"{record.trace.id}: is taken to point as named, though its metadata say vertical")
        return np.asarray(np.eye(3)["ZNE".index(letter)])


def _no_vertical(records: Sequence[Record]) -> str:
    return f"{records[0].station}: the day is left out, since no vertical has 18 usable minutes in one piece"


def vertical(
    records: Sequence[Record], channels: Sequence[Channel], station: Station | None, day: int, settings: DaySettings
) -> tuple[np.ndarray | None, list[str]]:
    """Upward acceleration [as recorded | cleaned, time], and what was wrong. Of several verticals, the first by name
    that can be used is."""
    own = _Day(_by_name(records), channels, station, float(day * DAY), settings, notes := list[str]())
    for name, direction, series in own.usable(names := _verticals(own.by_name)):
        notes += [f"{other}: another vertical is used instead" for other in names[names.index(name) + 1 :]]
        motion = np.sign(direction[0]) * series
        return np.array([motion, _without_coherent(name, motion, own.by_name, own.start, settings, notes)]), notes
    return None, [*notes, _no_vertical(records)]


def _north_and_east(day: _Day, name: str, up: np.ndarray, motion: np.ndarray) -> np.ndarray | None:
    """From the horizontals that go with a vertical. A sensor that has failed may still write its own faint noise."""
    found = [(name, up, motion), *day.usable(_horizontals(day.by_name, name))]
    names, directions, series = map(np.array, zip(*found, strict=True))
    sizes = np.array([np.median(np.abs(own[np.isfinite(own)])) for own in series])
    alive = (sizes > _DEAD * sizes.max()) | (names == name)
    day.notes.extend(
        f"{own}: dead, or its gain is wrong: another channel is ten times stronger" for own in names[~alive]
    )
    level = rotated(directions[alive], series[alive], np.eye(3))[1:]
    return level if np.isfinite(level).any(axis=1).all() else None


def three_components(
    records: Sequence[Record], channels: Sequence[Channel], station: Station | None, day: int, settings: DaySettings
) -> tuple[np.ndarray | None, list[str]]:
    """Acceleration [Z | N | E, time], and what was wrong. Of several instruments, the first by name that has all three
    is used, or else the first vertical, with NaN for the horizontals."""
    own = _Day(_by_name(records), channels, station, float(day * DAY), settings, notes := list[str]())
    used, found = "", None
    for name, up, motion in own.usable(names := _verticals(own.by_name)):
        if (level := _north_and_east(own, name, up, motion)) is not None:
            used, found = name, np.vstack([np.sign(up[0]) * motion, level])
            break
        if found is None:
            used, found = name, np.outer([np.sign(up[0]), np.nan, np.nan], motion)
    if found is None:
        return None, [*notes, _no_vertical(records)]
    notes += [f"{other}: another vertical is used instead" for other in names if other != used]
    if np.isnan(found[1]).all():
        notes.append(f"{used}: counts only for ZZ, since it lacks two sound horizontals that point different ways")
    return found, notes


def _without_coherent(
    name: str,
    motion: np.ndarray,
    by_name: dict[str, list[Record]],
    start: float,
    settings: DaySettings,
    notes: list[str],
) -> np.ndarray:
    """The other channels need neither response nor direction, since their transfer functions are measured."""
    tilting = _horizontals(by_name, name)
    pressing = [own for own in by_name if own[-2] == _PRESSURE][:1]
    series, below = [motion], []
    for kind, names, limit in (
        ("horizontal", tilting, TILT_BELOW * settings.tilt),
        ("pressure", pressing, settings.compliance_below_mhz / 1e3),
    ):
        for own in names * (limit > 0):
            pieces = [
                replace(piece, units="acceleration") if piece.units == "counts" else piece for piece in by_name[own]
            ]
            try:
                found = _series(pieces, Channel("", "", ""), start, settings, notes)
            except UnusableError as reason:
                notes.append(f"{own}: {reason}")
                continue
            if np.isfinite(found).any():
                series.append(found)
                below.append(limit)
        notes += [f"{name}: has no {kind} channel to be cleaned with"] * (limit > 0 and not names)
    if not below:
        return motion
    if (transfer := transfer_functions(np.array(series), np.array(below), settings.sampling.step)) is None:
        notes.append(f"{name}: is not cleaned, since its channels have under three quiet hours in common")
        return motion
    return cleaned(np.array(series), transfer, settings.sampling.step)
