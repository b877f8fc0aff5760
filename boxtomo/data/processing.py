"""Records to band-passed acceleration on Z, L and T, with time zero at the centroid."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import obspy
from scipy import signal

from boxtomo.data.band import Band, Sampling, end_tapers
from boxtomo.data.events import Event
from boxtomo.data.records import NOMINAL_DIRECTIONS, Record
from boxtomo.data.stations import Station, to_path_components
from boxtomo.earth import geometry

COMPONENTS = "ZLT"

_TAPER_PERIODS = 2.0
_BRIDGED_GAP_PERIODS = 0.1
_LARGEST_TILT = 0.035  # a component is made only from channels that span it within 2 degrees
_LARGEST_MOVE = 1e3
_DERIVATIVES = {"displacement": 2, "velocity": 1, "acceleration": 0}


class _UnusableError(Exception):
    """Why a channel is left out."""


@dataclass(frozen=True)
class Processed:
    acceleration: np.ndarray  # [ZLT, time] in m/s^2; NaN where there is no record
    problems: list[str]


def process_station(
    records: Sequence[Record], inventory: obspy.Inventory, station: Station, event: Event, band: Band, target: Sampling
) -> Processed:
    """Of several instruments, the one that gives the most samples is used."""
    instruments: dict[str, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for record in sorted(records, key=lambda record: (record.trace.id, record.units, record.span)):
        instruments[record.trace.id[:-1]][record.trace.id].append(record)

    wanted = to_path_components(event.point, [station])[0]
    results = {}
    problems: list[str] = []
    for instrument, channels in instruments.items():
        directions, series = [], []
        for name, pieces in channels.items():
            try:
                metadata = _metadata(pieces[0], inventory, station)
                direction = _direction(pieces[0], metadata)
                series.append(
                    _acceleration(
                        _longest_stretch(pieces, event, band, target, problems), metadata, event, band, target
                    )
                )
                directions.append(direction)
            except _UnusableError as reason:
                problems.append(f"{name}: {reason}")
        results[instrument] = _rotated(np.reshape(directions, (-1, 3)), np.reshape(series, (-1, target.count)), wanted)
        if sum(abs(up) < 0.5 for up, *_ in directions) and np.isnan(results[instrument][1:]).all():
            problems.append(f"{instrument}?: L and T need two horizontal channels that point different ways")
    best = max(results, key=lambda instrument: np.isfinite(results[instrument]).sum())
    problems += [f"{other}?: {best}? is used instead" for other in results if other != best]
    return Processed(results[best], problems)


def _rotated(directions: np.ndarray, series: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    out = np.full((3, series.shape[1]), np.nan)
    for component, mixture in enumerate(wanted @ np.linalg.pinv(directions, rcond=0.2)):
        if np.linalg.norm(mixture @ directions - wanted[component]) < _LARGEST_TILT:
            used = np.abs(mixture) > 1e-6
            out[component] = mixture[used] @ series[used]
    return out


def _metadata(record: Record, inventory: obspy.Inventory, station: Station) -> obspy.core.inventory.Channel | None:
    """The channel's epoch in the middle of the record."""
    stats = record.trace.stats
    time = stats.starttime + (stats.endtime - stats.starttime) / 2
    epochs = [
        channel
        for network in inventory
        for site in network
        for channel in site
        if (channel.code, channel.location_code.strip("- ")) == (stats.channel, stats.location)
        and channel.is_active(time)
    ]
    channel = epochs[-1] if epochs else None
    position = (channel.latitude, channel.longitude) if channel else record.position
    if position is not None:
        moved = geometry.EARTH_RADIUS * geometry.distance(station.point, geometry.from_geographic(*position))
        if moved > _LARGEST_MOVE:
            raise _UnusableError(f"recorded {moved / 1e3:.0f} km from where the study has this station")
    return channel


def _direction(record: Record, channel: obspy.core.inventory.Channel | None) -> np.ndarray:
    """In Z, N, E. Only a vertical, or a record that is ground motion already, is trusted to point as named."""
    letter = record.trace.stats.channel[-1:]
    if channel is not None and channel.dip is not None and (channel.azimuth is not None or abs(channel.dip) == 90):
        angles = channel.azimuth or 0.0, channel.dip
    elif record.direction is not None:
        angles = record.direction
    elif letter == "Z" or (letter in NOMINAL_DIRECTIONS and record.units != "counts"):
        angles = NOMINAL_DIRECTIONS[letter]
    else:
        raise _UnusableError("its azimuth and dip are unknown; add its StationXML")
    azimuth, dip = np.radians(np.array(angles, float))
    if letter == "Z" and abs(dip) < np.pi / 4:
        raise _UnusableError("named vertical, but its metadata say horizontal; correct the dip (SAC: cmpinc 0 is up)")
    return np.array([-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)])


def _longest_stretch(pieces: list[Record], event: Event, band: Band, target: Sampling, problems: list[str]) -> Record:
    """Pieces are joined across overlaps and across gaps far shorter than the band's periods."""
    origin, margin = obspy.UTCDateTime(event.time), 2 * band.longest
    stretches: list[obspy.Trace] = []
    for piece in (piece for piece in pieces if piece.units == pieces[0].units):
        trace = piece.trace.slice(origin + target.start - margin, origin + target.end + margin)
        trace.data = trace.data.astype(float)
        previous = stretches[-1].stats if stretches else None
        if (
            previous
            and (previous.delta, previous.calib) == (trace.stats.delta, trace.stats.calib)
            and trace.stats.starttime - previous.endtime <= previous.delta + _BRIDGED_GAP_PERIODS * band.shortest
        ):
            stretches[-1] = stretches[-1].__add__(trace, method=1, fill_value="interpolate", sanity_checks=False)
        elif len(trace):
            stretches.append(trace)

    def useful_length(trace: obspy.Trace) -> float:
        return min(trace.stats.endtime - origin, target.end) - max(trace.stats.starttime - origin, target.start)

    best = max(stretches, key=useful_length, default=None)
    if best is None or useful_length(best) < 3 * _TAPER_PERIODS * band.shortest:
        raise _UnusableError(f"too little of it lies within {target.end:.0f} s after the centroid time")
    if len(stretches) > 1:
        start, end = best.stats.starttime - origin, best.stats.endtime - origin
        problems.append(f"{best.id}: has gaps; only {start:.0f} to {end:.0f} s is used")
    return Record(best, **pieces[0].notes)


def _acceleration(
    record: Record, channel: obspy.core.inventory.Channel | None, event: Event, band: Band, target: Sampling
) -> np.ndarray:
    samples, step = record.trace.data, record.trace.stats.delta
    if not np.isfinite(samples).all():
        raise _UnusableError("holds values that are not numbers")
    if np.ptp(samples) == 0:
        raise _UnusableError("dead: every sample is the same")
    if step > band.shortest / 2:
        raise _UnusableError(f"sampled every {step:g} s, too coarsely for the band")
    if record.units == "counts" and not (channel and channel.response and channel.response.response_stages):
        raise _UnusableError("has no response; add its StationXML, or add it again with --units if it is ground motion")

    # Displacement is tapered as increments, so that a permanent offset does not turn into a wave.
    incremental = record.units == "displacement"
    if incremental:
        samples = np.diff(samples, prepend=samples[0])
    sampling, taper = (Sampling(record.span[0] - event.time, step, samples.size), _TAPER_PERIODS * band.shortest)
    samples = signal.detrend(samples) * end_tapers(sampling.times, sampling.start, sampling.end, taper)

    def transfer(frequency: np.ndarray) -> np.ndarray:
        if record.units == "counts":
            return 1 / _response(channel, frequency)
        factor = (2j * np.pi * frequency) ** _DERIVATIVES[record.units]
        if incremental:
            factor /= 1 - np.exp(-2j * np.pi * frequency * step)
        if record.band is not None:
            factor /= np.maximum(Band(record.band).gain(frequency), 0.5 * band.gain(frequency) + 1e-9)
        return factor

    acceleration = band.filter(samples, sampling, target, transfer)
    return np.where(
        (target.times >= sampling.start + taper) & (target.times <= sampling.end - taper), acceleration, np.nan
    )


def _response(channel: obspy.core.inventory.Channel, frequency: np.ndarray) -> np.ndarray:
    """Counts per m/s^2. Only the band is ever divided by it, so it needs no water level."""
    units = str(channel.response.response_stages[0].input_units or channel.response.instrument_sensitivity.input_units)
    if units.upper().split("/")[0] not in ("M", "CM", "MM", "NM"):
        raise _UnusableError(f"measures {units}, not ground motion")
    try:
        response = channel.response.get_evalresp_response_for_frequencies(
            frequency, output="ACC", hide_sensitivity_mismatch_warning=True
        )
    except Exception as error:  # ObsPy raises many kinds
        raise _UnusableError(f"its response cannot be evaluated ({error})") from error
    if not np.all(np.abs(response) > 0):
        raise _UnusableError("its response is zero within the band")
    return response
