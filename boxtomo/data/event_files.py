"""Events from CMTSOLUTION, ndk and QuakeML files, and back to QuakeML."""

import io
import re
import warnings
from datetime import UTC, datetime

import numpy as np
import obspy
from obspy.core import event as quakeml

from boxtomo.data.events import Event
from boxtomo.support.errors import InputError
from boxtomo.support.files import parse_number

_TENSOR = ("rr", "tt", "pp", "rt", "rp", "tp")
_DYNE_CM = 1e-7
_CMT_KEYS = ("timeshift", "halfduration", "latitude", "longitude", "depth", *(f"m{part}" for part in _TENSOR))
_CMT_ALIASES = {"latorutm": "latitude", "longorutm": "longitude", "hdur": "halfduration"}
_CMT_TIME = re.compile(r"(\d{4})[\s/-]+(\d\d?)[\s/-]+(\d\d?)[\sT]+(\d\d?)[\s:]+(\d\d?)[\s:]+(\d\d?(?:\.\d*)?)(?![\d,])")


def name_from_time(time: float) -> str:
    """For an event that its file does not name."""
    return obspy.UTCDateTime(time).strftime("%Y%m%dT%H%M%S")


def _checked(place: str, event: Event) -> Event:
    numbers = [event.latitude, event.longitude, event.depth, event.half_duration, *event.moment_tensor]
    if not np.isfinite(numbers).all() or not np.any(event.moment_tensor):
        problem = "has no usable moment tensor or position. Complete it"
    elif abs(event.latitude) > 90 or abs(event.longitude) > 360:
        problem = f"lies at latitude {event.latitude:g}, longitude {event.longitude:g}. Are they swapped?"
    elif not 0 <= event.depth <= 800e3:
        problem = f"is {event.depth / 1e3:g} km deep. Give a depth of 0 to 800 km, in the format's unit"
    elif not 2.5 < event.magnitude < 10:
        problem = f"would have Mw {event.magnitude:.1f}. Give moments in dyne cm in CMTSOLUTION, in N m in QuakeML"
    elif event.half_duration < 0:
        problem = "has a negative half duration. Correct it"
    else:
        return event
    raise InputError(f"{place}: event {event.name} {problem}{'' if problem.endswith('?') else '.'}")


def is_cmtsolution(text: str) -> bool:
    return re.search(r"(?im)^\s*(mrr|half\s*duration)\s*:", text) is not None


def parse_cmtsolution(place: str, text: str) -> list[Event]:
    """One or many solutions, whatever the spacing of their first lines."""
    blocks: list[tuple[int, float, dict[str, tuple[int, str]]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        label, _, value = line.partition(":")
        key = re.sub(r"[\s_]", "", label).lower()
        key = _CMT_ALIASES.get(key, key)
        if key in (*_CMT_KEYS, "eventname") and blocks and key not in blocks[-1][2]:
            blocks[-1][2][key] = number, value.strip()
        else:
            blocks.append((number, _origin_time(f"{place}, line {number}", line), {}))

    events = []
    for first_line, origin_time, entries in blocks:
        values = []
        for key in _CMT_KEYS:
            if key not in entries:
                raise InputError(f"{place}, line {first_line}: this solution has no {key} line. Add it.")
            number, word = entries[key]
            try:
                values.append(parse_number(re.split("[#!]", word)[0]))
            except ValueError:
                raise InputError(f"{place}, line {number}: {word!r} is not a number. Write it like 1.5e+26.") from None
        shift, half_duration, latitude, longitude, depth_km, *tensor = values
        name = entries.get("eventname", (0, ""))[1] or name_from_time(origin_time + shift)
        moment = tuple(_DYNE_CM * part for part in tensor)
        event = Event(name, origin_time + shift, latitude, longitude, 1e3 * depth_km, moment, half_duration)
        events.append(_checked(f"{place}, line {first_line}", event))
    return events


def _origin_time(place: str, line: str) -> float:
    match = _CMT_TIME.search(line)
    try:
        if match is None or not 1900 <= int(match[1]) <= 2200:
            raise ValueError
        year, month, day, hour, minute = map(int, match.groups()[:5])
        return datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + float(match[6])
    except ValueError:
        raise InputError(
            f"{place}: expected a solution's first line, such as 'PDE 2015 9 16 22 54 32.90 ...', or one of its "
            f"entries, but found {line.strip()[:60]!r}. Correct that line."
        ) from None


def is_ndk(text: str) -> bool:
    return re.search(r"(?m)^\s*CENTROID:", text) is not None


def parse_ndk(place: str, text: str) -> list[Event]:
    """Record by record, because ObsPy skips a faulty one with only a warning."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip() and not line.startswith("#")]
    events = []
    for first in range(0, len(lines), 5):
        record, here = (
            "".join(f"{line.rstrip():80}\n" for _, line in lines[first : first + 5]),
            f"{place}, line {lines[first][0]}",
        )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                catalogue = obspy.read_events(io.StringIO(record), format="NDK")
        except Exception as error:  # ObsPy raises many kinds
            raise InputError(
                f"{here}: the ndk record that starts here is damaged. It needs five lines in fixed columns; "
                "copy it again from the catalogue."
            ) from error
        events.append(from_obspy(here, catalogue[0]))
    return events


def _centroid(event: quakeml.Event, tensor: quakeml.MomentTensor) -> quakeml.Origin:
    """EarthScope's copies of Global CMT derive the tensor from the hypocentre, and mark the centroid by name only."""

    def rank(origin: quakeml.Origin) -> tuple[bool, ...]:
        marked = origin.origin_type == "centroid" or str(origin.resource_id).endswith("cmtorigin")
        return marked, origin.resource_id == tensor.derived_origin_id, origin.resource_id == event.preferred_origin_id

    return max(event.origins, key=rank)


def from_obspy(place: str, event: quakeml.Event) -> Event:
    mechanisms = [event.preferred_focal_mechanism(), *event.focal_mechanisms]
    tensor = next((m.moment_tensor for m in mechanisms if m and m.moment_tensor and m.moment_tensor.tensor), None)
    if tensor is None or not event.origins:
        raise InputError(
            f"{place}: event {event.resource_id} has no moment tensor. Use a solution such as Global CMT's."
        )
    origin, function = _centroid(event, tensor), tensor.source_time_function
    if origin.time is None:
        raise InputError(f"{place}: event {event.resource_id} has no time. Add one to its origin.")
    half_duration = (function.duration or 0) / 2 if function else 0.0
    if function and function.type == "box car":
        half_duration *= 2**0.5  # the triangle of equal variance
    names = [description.text for description in event.event_descriptions if description.type == "earthquake name"]
    names += re.findall(r"gcmtid/(\w+)", str(origin.resource_id))
    parts = [origin.latitude, origin.longitude, origin.depth, *(getattr(tensor.tensor, f"m_{p}") for p in _TENSOR)]
    latitude, longitude, depth, *moment = np.array(parts, float).tolist()
    time = origin.time.timestamp
    name = names[0] if names else name_from_time(time)
    return _checked(place, Event(name, time, latitude, longitude, depth, tuple(moment), float(half_duration)))


def to_obspy(event: Event) -> quakeml.Event:
    def identifier(part: str) -> quakeml.ResourceIdentifier:
        return quakeml.ResourceIdentifier(f"smi:local/boxtomo/{re.sub(r'[^A-Za-z0-9_.-]', '_', event.name)}/{part}")

    origin = quakeml.Origin(
        resource_id=identifier("centroid"),
        time=obspy.UTCDateTime(event.time),
        latitude=event.latitude,
        longitude=(event.longitude + 180) % 360 - 180 if event.longitude > 180 else event.longitude,
        depth=event.depth,
        origin_type="centroid",
    )
    tensor = quakeml.MomentTensor(
        resource_id=identifier("moment_tensor"),
        derived_origin_id=origin.resource_id,
        tensor=quakeml.Tensor(**{f"m_{part}": value for part, value in zip(_TENSOR, event.moment_tensor, strict=True)}),
        source_time_function=quakeml.SourceTimeFunction(type="triangle", duration=2 * event.half_duration),
    )
    mechanism = quakeml.FocalMechanism(resource_id=identifier("mechanism"), moment_tensor=tensor)
    return quakeml.Event(
        resource_id=identifier("event"),
        event_descriptions=[quakeml.EventDescription(event.name, "earthquake name")],
        origins=[origin],
        magnitudes=[
            quakeml.Magnitude(resource_id=identifier("magnitude"), mag=round(event.magnitude, 2), magnitude_type="Mw")
        ],
        focal_mechanisms=[mechanism],
        preferred_origin_id=origin.resource_id,
        preferred_focal_mechanism_id=mechanism.resource_id,
    )
