"""Makes receiver functions station by station, and finds them again in any files."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import obspy

from boxtomo.crust import p_coda
from boxtomo.crust.receiver_files import (
    STACKED,
    Kind,
    ReceiverFunction,
    read_receiver_function,
    write_receiver_function,
)
from boxtomo.crust.receiver_functions import NEEDED, RECORD, Deconvolution, Deconvolved, deconvolved, strays
from boxtomo.data.band import Sampling
from boxtomo.data.body_waves import Cut
from boxtomo.ingest.finding import ACCOUNT_INSIDE, Walk, files_outside, noting_in
from boxtomo.ingest.teleseisms import Arrival, Teleseisms
from boxtomo.support.files import file_stem
from boxtomo.support.progress import task

_LONGEST_PERIOD = 25.0
_KINDS: tuple[Kind, ...] = "radial", "transverse"
_STACKS: tuple[Kind, ...] = "stacked vertical", "stacked radial"


@dataclass(frozen=True, eq=False)
class StationFunctions:
    name: str
    functions: list[tuple[Arrival, Deconvolved]]
    waves: list[p_coda.PWave]


def cut_for(settings: Deconvolution) -> Cut:
    return Cut((0.0, _LONGEST_PERIOD), Sampling.spanning(*RECORD, settings.step), NEEDED)


def station_functions(held: Teleseisms, settings: Deconvolution, least_snr: float | None) -> Iterator[StationFunctions]:
    """Without `least_snr` nothing is rejected."""
    cut, arrivals, done = cut_for(settings), held.arrivals, 0
    with task("Receiver functions") as progress:
        for name, own in groupby(held.motions(arrivals, cut), lambda pair: pair[0].station):
            functions, waves = [], list[p_coda.PWave]()
            for arrival, motion in own:
                cos, sin = np.cos(arrival.back_azimuth), np.sin(arrival.back_azimuth)
                turned = np.array([[1, 0, 0], [0, -cos, -sin], [0, sin, -cos]]) @ motion.samples
                found = deconvolved(turned, cut.sampling, motion.recorded[0], settings)
                if least_snr is not None and (fault := found.fault(least_snr)):
                    held.left_out.append((arrival.subject, "", fault))
                else:
                    functions.append((arrival, found))
                # Sediments that spoil a deconvolution do not spoil the stack.
                if found.snr >= p_coda.LEAST_SNR and found.upright:
                    waves += filter(None, [p_coda.aligned(turned, cut.sampling, arrival.slowness)])
                progress((done := done + 1) / len(arrivals))
            unlike = strays([found for _, found in functions]) & (least_snr is not None)
            reason = "its receiver function is unlike the station's others"
            held.left_out += [(functions[number][0].subject, "", reason) for number in np.flatnonzero(unlike)]
            held.left_out += [(name, "stack", "has no P wave that is simple and loud enough to stack")] * (not waves)
            yield StationFunctions(
                name, [own for own, stray in zip(functions, unlike, strict=True) if not stray], waves
            )


def write_station(folder: Path, held: Teleseisms, found: StationFunctions, settings: Deconvolution) -> None:
    """Takes the place of what the station had in the folder, unless there is nothing to take it."""
    place, own = held.stations[found.name], folder / file_stem(found.name)
    if not (found.functions or found.waves):
        held.left_out += [(found.name, "kept", "gives nothing now, and keeps its earlier files")] * own.exists()
        return
    position, stale = (place.latitude, place.longitude), {*own.glob("*.RF[QRT].sac"), *own.glob("STACK[ZR].sac")}

    def write(path: Path, component: str, kind: Kind, *content: Any, **headers: Any) -> None:
        samples, sampling, slowness = content
        write_receiver_function(
            path, ReceiverFunction(found.name, kind, samples, sampling, slowness, position), component, **headers
        )
        stale.discard(path)

    for arrival, function in found.functions:
        origin = arrival.origin
        assert origin
        headers = {
            "time": obspy.UTCDateTime(round(arrival.time, 3)),
            "o": origin.time - arrival.time,
            "kevnm": origin.name,
        }
        headers |= {"evla": origin.latitude, "evlo": origin.longitude, "evdp": origin.depth / 1e3}
        headers |= {"baz": np.degrees(arrival.back_azimuth), "gcarc": np.degrees(arrival.arc)}
        headers |= {
            "user1": settings.gaussian,
            "kuser1": "gwidth",
            "user3": function.snr,
            "user5": np.degrees(function.incidence),
        }
        for samples, kind, code in zip(
            function.samples, _KINDS, ("RFQ" if settings.rotation == "psv" else "RFR", "RFT"), strict=True
        ):
            write(
                own / f"{file_stem(origin.name)}.{code}.sac",
                code,
                kind,
                samples,
                function.sampling,
                arrival.slowness,
                **headers,
            )
    if found.waves:
        stack = p_coda.stack_of(found.waves)
        for samples, kind, code in zip(stack.motion, _STACKS, STACKED, strict=True):
            write(own / f"{code}.sac", code, kind, samples, stack.sampling, stack.slowness, user3=len(found.waves))
    for path in stale:
        path.unlink()


def _read(
    paths: Sequence[Path], output: Path | None, left_out: list[tuple[str, str, str]]
) -> Iterator[tuple[str, ReceiverFunction]]:
    walk = Walk(paths, noting_in(left_out))
    with tempfile.TemporaryDirectory() as scratch:
        for path in files_outside(paths, output):
            for source in walk.sources(path, Path(scratch)) if path.name not in ACCOUNT_INSIDE else ():
                with walk.passing_over(source.place):
                    yield source.place, read_receiver_function(source)


def read_radials(
    paths: Sequence[Path], output: Path | None, left_out: list[tuple[str, str, str]]
) -> dict[str, list[ReceiverFunction]]:
    """By station, in an order that does not depend on the files' names."""
    found: dict[str, dict[bytes, ReceiverFunction]] = defaultdict(dict)
    others = []
    for place, own in _read(paths, output, left_out):
        if own.kind != "radial":
            others.append((place, "", f"is a {own.kind} component"))
        elif found[own.station].setdefault(own.samples.tobytes(), own) is not own:
            left_out.append((place, "", "is a copy of another file"))
    left_out += others * (not found)
    return {name: [found[name][key] for key in sorted(found[name])] for name in sorted(found)}


def read_stacks(
    paths: Sequence[Path], left_out: list[tuple[str, str, str]]
) -> dict[str, tuple[p_coda.PWave, tuple[float, float] | None]]:
    """By station, with its position."""
    files = [
        own for path in paths for own in (sorted(path.glob("**/STACK[ZR].sac")) if path.is_dir() else []) or [path]
    ]
    parts: dict[str, dict[Kind, ReceiverFunction]] = defaultdict(dict)
    for _, own in _read(files, None, left_out):
        if own.kind in _STACKS:
            parts[own.station][own.kind] = own
    found = {}
    for name, pair in parts.items():
        if len(pair) < 2:
            left_out.append((name, "P wave", f"has only one of {' and '.join(STACKED)}"))
            continue
        vertical, radial = (pair[kind] for kind in _STACKS)
        motion = np.array([vertical.samples, np.interp(vertical.sampling.times, radial.sampling.times, radial.samples)])
        found[name] = p_coda.PWave(motion, vertical.sampling, vertical.slowness), vertical.position
    return found
