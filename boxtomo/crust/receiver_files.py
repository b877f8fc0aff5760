"""Receiver functions and stacked P waves as SAC files, ours and those of other programs."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from obspy.io.sac import SACTrace

from boxtomo.data.band import Sampling
from boxtomo.data.inputs import InMemory
from boxtomo.data.origins import sac_depth
from boxtomo.data.phases import first_arrivals
from boxtomo.data.record_files import is_sac, parse_sac, sac_position, sac_step
from boxtomo.data.stations import Station, checked_station, clean_code, station_name
from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.support.errors import InputError
from boxtomo.support.files import replacing
from boxtomo.support.unpacking import Source

Kind = Literal["radial", "transverse", "source", "stacked vertical", "stacked radial"]

STACKED = "STACKZ", "STACKR"
"""The names of those components."""

_SLOWNESSES = 0.015, 0.11  # s/km, of teleseismic P waves
_OTHER_LABELS = "wat", "wl", "gau", "gw", "fit", "snr"  # of user headers that could pass for one
_KM_PER_DEGREE = np.radians(EARTH_RADIUS / 1e3)


@dataclass(frozen=True, eq=False)
class ReceiverFunction:
    station: str
    kind: Kind
    samples: np.ndarray
    sampling: Sampling  # from the direct P wave
    slowness: float  # s/m
    position: tuple[float, float] | None = None


def _kind(sac: SACTrace) -> Kind:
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
    """In s/km. Programs differ in where they keep it."""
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
    """Some programs leave in `a` a time of the record that they began with."""
    start = sac.b or 0.0
    for time in (sac.a, 0.0 if start < 0 else None):
        if time is not None and start <= time <= start + sac.delta * sac.npts / 2:
            return float(time)
    raise InputError(f"{place}: does not say where its P wave is. Set the header a to that time, or b below zero.")


def read_receiver_function(source: Source | InMemory) -> ReceiverFunction:
    if not is_sac(source.head()):
        raise InputError(f"{source.place}: is no SAC file. Give receiver functions, such as receiver compute writes.")
    sac, place = parse_sac(source), source.place
    if (
        sac.leven is False
        or not (sac.delta or 0) > 0
        or sac.npts < 10
        or not np.isfinite(sac.data).all()
        or not sac.data.any()
    ):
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


def write_receiver_function(path: Path, found: ReceiverFunction, component: str, **headers: Any) -> None:
    """Time zero, which is also `a`, is the P wave. `time`, an ObsPy time, dates it."""
    network, station = found.station.split(".")
    sac = SACTrace(data=found.samples.astype(np.float32), delta=found.sampling.step, lcalda=False)
    if time := headers.pop("time", None):
        sac.reftime = time
    known = {"knetwk": network, "kstnm": station, "kcmpnm": component, "b": found.sampling.start, "a": 0.0, "ka": "P"}
    known |= {"user0": 1e3 * found.slowness, "kuser0": "rayparam"} | dict(
        zip(("stla", "stlo"), found.position or (), strict=False)
    )
    for key, value in (known | headers).items():
        setattr(
            sac,
            key,
            value.encode("ascii", "replace").decode()[: 16 if key == "kevnm" else 8]
            if isinstance(value, str)
            else value,
        )
    with replacing(path) as temporary:
        sac.write(str(temporary))
