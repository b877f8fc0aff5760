"""Records from SAC and miniSEED files, a few at a time."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import obspy
from obspy.io.sac import SACTrace

from boxtomo.data.channels import direction_of
from boxtomo.data.inputs import AnySource, InMemory
from boxtomo.data.records import BAND_LABEL, Record, trace_header
from boxtomo.data.stations import Station, checked_station, clean_code, clean_location
from boxtomo.support.errors import BoxtomoError, InputError
from boxtomo.support.unpacking import Source

_SAC_VERSIONS = {version.to_bytes(4, order) for version in (6, 7) for order in ("little", "big")}
_SAC_HEADER = 632
# Sequence number, quality, codes, a year from 1792 to 2303 in either byte order, day, hour, minute and second.
_MINISEED = re.compile(
    rb"[\d \0]{6}[DRQM][ \0][ -~\0]{12}(?:[\7\10].[\0\1].|.[\7\10].[\0\1])[\0-\27][\0-\73][\0-\74]", re.S
)
_SHORTEST_MINISEED = 128
_MINISEED_AT_ONCE = 1 << 25


@contextmanager
def explaining(place: str, format_name: str) -> Iterator[None]:
    """Around a call of ObsPy, which raises many kinds of error."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "readMSEEDBuffer")  # how it reports a truncated file
            yield
    except (BoxtomoError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{place}: is damaged {format_name} ({cause}). Copy or download it again.") from error


def is_sac(head: bytes) -> bool:
    return head[304:308] in _SAC_VERSIONS


def is_miniseed(head: bytes, at: int = 0) -> bool:
    return _MINISEED.match(head, at) is not None


def first_miniseed(raw: bytes) -> int | None:
    """Where the data of a SEED volume begin."""
    return next((at for at in range(0, len(raw), _SHORTEST_MINISEED) if is_miniseed(raw, at)), None)


def tidied(place: str, record: Record) -> Record:
    stats = record.trace.stats
    if not clean_code(stats.station):
        raise InputError(f"{place}: names no station. Set the station code in its header.")
    stats.network, stats.station = record.station.split(".")
    stats.location, stats.channel = clean_location(stats.location), clean_code(stats.channel).upper()
    return record


def parse_sac(source: AnySource, header_only: bool = False) -> SACTrace:
    """Return the header and samples of a SAC file, or of a copy of an ObsPy trace that has `stats.sac`."""
    if isinstance(source, InMemory):
        trace = source.value
        if np.ma.is_masked(trace.data) and not header_only:
            raise InputError(f"{source}: has gaps. Fill them, or leave the trace out.")
        with explaining(source.place, "SAC"):
            return SACTrace.from_obspy_trace(trace.copy())
    raw = source.head() if header_only else source.read()
    length = _SAC_HEADER + 4 * int.from_bytes(raw[316:320], "little" if raw[304] else "big")
    with explaining(source.place, "SAC"):  # version 7 has a footer
        return SACTrace.read(io.BytesIO(raw[:length]), headonly=header_only, checksize=not header_only)


def required_sac(source: AnySource, remedy: str) -> SACTrace:
    """Return `parse_sac(source)`, or raise `InputError` with the `remedy` if it is no SAC file and no trace."""
    if not (isinstance(source.value, obspy.Trace) if isinstance(source, InMemory) else is_sac(source.head())):
        raise InputError(f"{source.place}: is no SAC file or trace. {remedy}")
    return parse_sac(source)


def sac_step(sac: SACTrace) -> float:
    """It is in single precision; its shortest decimal is what was meant."""
    return float(str(np.float32(sac.delta)))


def sac_position(sac: SACTrace) -> tuple[float, float] | None:
    """The station's latitude and longitude."""
    return None if None in (sac.stla, sac.stlo) else (round(sac.stla, 5), round(sac.stlo, 5))


def read_sac(source: Source) -> Iterator[Record]:
    sac = parse_sac(source)
    with explaining(source.place, "SAC"):
        if sac.nzyear is None or sac.leven is False or sac.iftype not in (None, "itime"):
            raise InputError(
                f"{source.place}: is no evenly sampled seismogram with a date. Set nzyear to nzmsec in its header."
            )
        codes = {"network": sac.knetwk, "station": sac.kstnm, "location": sac.khole, "channel": sac.kcmpnm}
        timing = {"starttime": sac.reftime + (sac.b or 0.0), "delta": sac_step(sac)}
        trace = obspy.Trace(sac.data, {key: code or "" for key, code in codes.items()} | timing)
    yield _described(source.place, trace, sac)


def _described(place: str, trace: obspy.Trace, sac: SACTrace) -> Record:
    """Return the record of a trace, with the direction and the position that a SAC header gives."""
    direction = direction_of(sac.cmpaz, None if sac.cmpinc is None else sac.cmpinc - 90)
    position = sac_position(sac)
    record = tidied(place, Record(trace, direction=direction, position=position))
    if position:
        checked_station(place, Station(record.station, *position))
    return record


def read_trace(source: InMemory) -> Iterator[Record]:
    """Yield a copy of each gap-free segment of an ObsPy trace."""
    trace = source.value
    sac = parse_sac(source, header_only=True) if "sac" in trace.stats else SACTrace()
    labels = (label.split() for label in trace.stats.get("asdf", {}).get("labels", ()))
    band = next((tuple(map(float, words[1:])) for words in labels if words[:1] == [BAND_LABEL]), None)
    for segment in obspy.Trace(trace.data.copy(), trace_header(trace)).split():
        segment.stats.pop("processing", None)
        yield replace(_described(source.place, segment, sac), band=band)


def _whole_records(source: Source) -> Iterator[bytes]:
    """Large files in parts, each cut where a record begins."""
    held = None
    for block in source.blocks(_MINISEED_AT_ONCE):
        cut = first_miniseed(block)
        if held and cut is not None:
            yield held + block[:cut]
        if cut is not None:
            held = block[cut:]
        elif held:
            held += block
    if held:
        yield held


def read_miniseed(source: Source) -> Iterator[Record]:
    for raw in _whole_records(source):
        with explaining(source.place, "miniSEED"):
            stream = obspy.read(io.BytesIO(raw), "MSEED")
        for trace in stream:
            del trace.stats["mseed"]
            yield tidied(source.place, Record(trace))
