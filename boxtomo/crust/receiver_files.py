"""Receiver functions and stacked P waves as SAC files, ours and those of other programs."""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from obspy.io.sac import SACTrace

from boxtomo.crust.p_coda import PWave
from boxtomo.data.band import Sampling
from boxtomo.data.inputs import AnySource, Input
from boxtomo.data.origins import sac_depth
from boxtomo.data.phases import first_arrivals
from boxtomo.data.record_files import required_sac, sac_position, sac_step
from boxtomo.data.stations import Station, checked_station, clean_code, station_name
from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.ingest.finding import Notes, read_each
from boxtomo.support.errors import InputError

Kind = Literal["radial", "transverse", "source", "stacked vertical", "stacked radial"]

STACKED = "STACKZ", "STACKR"
"""The names of those components."""

_SLOWNESSES = 0.015, 0.11  # s/km, of teleseismic P waves
_OTHER_LABELS = "wat", "wl", "gau", "gw", "fit", "snr"  # of user headers that could pass for one
_KM_PER_DEGREE = np.radians(EARTH_RADIUS / 1e3)


@dataclass(frozen=True, eq=False)
class ReceiverFunction:
    """A receiver function, or one component of a stacked P wave, as a file holds it."""

    station: str
    kind: Kind
    samples: np.ndarray
    sampling: Sampling  # from the direct P wave
    slowness: float  # s/m
    position: tuple[float, float] | None = None


def _kind(sac: SACTrace) -> Kind:
    """Return which component a file holds, by its name or else by its azimuth."""
    name = (sac.kcmpnm or "").strip().upper()
    if name in STACKED:
        return "stacked vertical" if name == STACKED[0] else "stacked radial"
    if name.startswith("TRAN") or (name.endswith("T") and not name.startswith("RAD")):
        return "transverse"
    if name.endswith(("Z", "L")) and not name.startswith("RAD"):
        return "source"
    across = not name and None not in (sac.cmpaz, sac.baz) and abs((sac.cmpaz - sac.baz) % 180 - 90) < 5
    return "transverse" if across else "radial"


def _slowness(place: str, sac: SACTrace) -> float:
    """Return the ray parameter in s/km. Programs differ in which header they keep it in, and in its unit."""
    labels = {number: (getattr(sac, f"kuser{number}") or "").strip().lower() for number in range(3)}
    values = {n: getattr(sac, f"user{n}") for n in (0, 2, 4) if not labels.get(n, "").startswith(_OTHER_LABELS)}
    labelled = [getattr(sac, f"user{n}") for n, label in labels.items() if label.startswith(("ray", "slow"))]
    choices = [value / unit for value in labelled if value for unit in (1, _KM_PER_DEGREE, EARTH_RADIUS / 1e3)]
    if labels[0] == "rf":  # the package of that name
        choices, values = [(sac.user1 or 0) / _KM_PER_DEGREE], {}

    def candidates() -> Iterator[float | None]:
        yield from (*choices, *values.values())
        if sac.gcarc and 0 <= (depth := sac_depth(sac)) <= 800e3:
            yield 1e3 * float(first_arrivals("P", depth, np.radians(sac.gcarc)).slownesses)

    for value in candidates():
        if value and _SLOWNESSES[0] <= value <= _SLOWNESSES[1]:
            return float(value)
    raise InputError(f"{place}: has no ray parameter of a teleseism. Put it in user0, in s/km.")


def _onset(place: str, sac: SACTrace) -> float:
    """Return the P wave's time on the file's axis. Some programs leave in `a` a time of the original record."""
    start = sac.b or 0.0
    for time in (sac.a, 0.0 if start < 0 else None):
        if time is not None and start <= time <= start + sac.delta * sac.npts / 2:
            return float(time)
    raise InputError(f"{place}: does not say where its P wave is. Set the header a to that time, or b below zero.")


def read_receiver_function(source: AnySource) -> ReceiverFunction:
    """Read and check a SAC file, or a trace with a SAC header."""
    sac = required_sac(source, "Give receiver functions, such as receiver compute writes.")
    place = source.place
    is_even = sac.leven is not False and (sac.delta or 0) > 0
    if not (is_even and sac.npts >= 10 and np.isfinite(sac.data).all() and sac.data.any()):
        raise InputError(f"{place}: is empty, unevenly sampled or holds values that are not numbers. Make it again.")
    if (sac.kcmpnm or "").strip().upper()[1:] in ("HN", "HE", "H1", "H2"):
        raise InputError(f"{place}: is a record, and no receiver function. Give it to receiver compute first.")
    name = station_name(sac.knetwk or "", sac.kstnm or "") if clean_code(sac.kstnm or "") else "XX.unnamed"
    if position := sac_position(sac):
        station = checked_station(place, Station(name, *position))
        position = station.latitude, station.longitude
    sampling = Sampling((sac.b or 0.0) - _onset(place, sac), sac_step(sac), sac.npts)
    if not 2 < sampling.end < 3600:
        raise InputError(f"{place}: ends {sampling.end:.3g} s after its P wave. Check delta; about 60 s are usual.")
    return ReceiverFunction(name, _kind(sac), sac.data.astype(float), sampling, _slowness(place, sac) / 1e3, position)


def p_wave_sac(station: Station, samples: np.ndarray, sampling: Sampling, slowness: float, **headers: Any) -> SACTrace:
    """Return a trace whose time zero, and header `a`, is a P wave of this slowness in s/m. `reftime` may date it."""
    network, code = station.name.split(".")
    sac = SACTrace(data=samples.astype(np.float32), delta=sampling.step, lcalda=False)
    sac.reftime = headers.pop("reftime", sac.reftime)
    headers |= {"knetwk": network, "kstnm": code, "stla": station.latitude, "stlo": station.longitude}
    headers |= {"b": sampling.start, "a": 0.0, "ka": "P", "user0": 1e3 * slowness, "kuser0": "rayparam"}
    for key, value in headers.items():
        width = 16 if key == "kevnm" else 8
        setattr(sac, key, value.encode("ascii", "replace").decode()[:width] if isinstance(value, str) else value)
    return sac


def _read_all(paths: Sequence[Input], output: Path | None, left_out: Notes) -> list[tuple[AnySource, ReceiverFunction]]:
    with tempfile.TemporaryDirectory() as scratch:
        return list(read_each(paths, output, Path(scratch), left_out, read_receiver_function))


def read_radials(paths: Sequence[Input], output: Path | None, left_out: Notes) -> dict[str, list[ReceiverFunction]]:
    """Return each station's radial receiver functions, in an order that does not depend on the files' names."""
    radials: dict[str, dict[bytes, ReceiverFunction]] = defaultdict(dict)
    others = []
    for source, function in _read_all(paths, output, left_out):
        if function.kind != "radial":
            others.append((source.place, "", f"is a {function.kind} component"))
        elif radials[function.station].setdefault(function.samples.tobytes(), function) is not function:
            left_out.append((source.place, "", "is a copy of another file"))
    if not radials:
        left_out += others
    return {name: [radials[name][key] for key in sorted(radials[name])] for name in sorted(radials)}


def read_stacks(source: Input, left_out: Notes) -> dict[str, tuple[PWave, tuple[float, float] | None]]:
    """Return each station's stacked P wave and position, from the folder or the Stream of `receiver compute`."""
    files = sorted(source.glob("**/STACK[ZR].sac")) if isinstance(source, Path) else []
    components: dict[str, dict[Kind, ReceiverFunction]] = defaultdict(dict)
    for _, trace in _read_all(files or [source], None, left_out):
        if trace.kind.startswith("stacked"):
            components[trace.station][trace.kind] = trace
    stacks = {}
    for name, pair in components.items():
        if len(pair) < 2:
            left_out.append((name, "P wave", f"has only one of {' and '.join(STACKED)}"))
            continue
        vertical = pair["stacked vertical"]
        radial = pair["stacked radial"]
        motion = np.array([vertical.samples, np.interp(vertical.sampling.times, radial.sampling.times, radial.samples)])
        stacks[name] = PWave(motion, vertical.sampling, vertical.slowness), vertical.position
    if not stacks:
        raise InputError(f"{source}: holds no stacked P wave. Give the folder that receiver compute wrote.")
    return stacks
