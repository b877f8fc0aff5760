"""Picks an event's wavepackets and sets aside those that no 3-D model could rescue.

None of this depends on the 3-D model, so every iteration's misfit is a sum over the same packets.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from boxtomo.measure.noise_levels import quiet_noise
from boxtomo.measure.wavepackets import Kind, Packet, pick_windows

SAMPLES_PER_PERIOD = 8
"""Measurements sample the band's shortest period this often."""

_VISIBLE = 0.02  # of a synthetic's peak
_LEAST_COVERAGE = 0.7
_AMPLITUDE_FACTOR = 5.0
_FEWEST_TO_CALIBRATE = 3


@dataclass(frozen=True)
class Paths:
    """Per station; times are sample numbers."""

    distance: np.ndarray  # in shortest wavelengths
    first_arrival: np.ndarray  # nothing arrives earlier
    last_arrival: np.ndarray  # of the first-orbit surface waves
    second_orbit: np.ndarray  # when waves from the other way round begin


def _rms(samples: np.ndarray) -> float:
    return float(np.sqrt(np.mean(samples**2)))


def screen(
    records: np.ndarray, envelopes: np.ndarray, paths: Paths, least_snr: float, calibrated: bool
) -> list[Packet]:
    """`records` are [station, ZLT, time], NaN where absent; `envelopes` as from `BandAcceleration`."""
    packets = []
    for station, component in np.argwhere(np.isfinite(records).any(axis=-1)).tolist():
        first_orbit = envelopes[station, component, :, : paths.last_arrival[station]]
        for kind, first, stop in pick_windows(first_orbit, SAMPLES_PER_PERIOD):
            packets.append(_checked(Packet(station, component, kind, first, stop), records, paths))

    def gain(packet: Packet) -> float:
        return np.sqrt(2) * _rms(records[packet.window]) / _rms(envelopes[:, :, 2][packet.window])

    gains = [np.nan if packet.problem else gain(packet) for packet in packets]
    noise = [packet.problem or _noise_problem(packet, records, envelopes, paths, least_snr) for packet in packets]
    clear = [gain for gain, problem in zip(gains, noise, strict=True) if not problem]
    typical = float(np.median(clear)) if clear else 1.0
    packets = [
        replace(packet, problem=packet.problem or _amplitude_problem(gain, typical, problem))
        for packet, gain, problem in zip(packets, gains, noise, strict=True)
    ]
    return _grouped(packets, paths) if calibrated else packets


def _checked(packet: Packet, records: np.ndarray, paths: Paths) -> Packet:
    """Trimmed to its record."""
    present = packet.first + np.flatnonzero(np.isfinite(records[packet.window]))
    if paths.distance[packet.station] < 1.5:
        return replace(packet, problem="too near: within 1.5 wavelengths of the source")
    if packet.stop > paths.second_orbit[packet.station]:
        return replace(packet, problem="too far: waves from the major arc overlap it")
    if present.size < _LEAST_COVERAGE * (packet.stop - packet.first):
        return replace(
            packet, problem=f"not recorded: the record covers {present.size / (packet.stop - packet.first):.0%} of it"
        )
    return replace(packet, first=int(present[0]), stop=int(present[-1]) + 1)


def _noise_problem(packet: Packet, records: np.ndarray, envelopes: np.ndarray, paths: Paths, least_snr: float) -> str:
    """Noise is what precedes the first visible arrival. Without two periods of that, it is the quietest part."""
    envelope = envelopes[packet.station, packet.component, 2]
    onset = max(paths.first_arrival[packet.station], np.argmax(envelope > _VISIBLE * envelope.max()))
    before = records[packet.station, packet.component, : max(0, onset - SAMPLES_PER_PERIOD)]
    before = before[np.isfinite(before)]
    noise = _rms(before) if before.size >= 2 * SAMPLES_PER_PERIOD else quiet_noise(records[packet.window[:2]], envelope)
    if _rms(records[packet.window]) >= least_snr * noise:
        return ""
    return f"noisy: signal-to-noise ratio {_rms(records[packet.window]) / noise:.1f}"


def _amplitude_problem(gain: float, typical: float, noise_problem: str) -> str:
    if not 1 / _AMPLITUDE_FACTOR < typical < _AMPLITUDE_FACTOR:
        return (
            noise_problem
            or f"wrong scale: the event's records are {typical:.2g} times the synthetics; check units and moment"
        )
    if gain < typical / _AMPLITUDE_FACTOR:
        return f"dead: {gain / typical:.2g} of the amplitude at the other stations"
    if gain > typical * _AMPLITUDE_FACTOR:
        return noise_problem or f"too large: {gain / typical:.2g} times the amplitude at the other stations"
    return noise_problem


def _grouped(packets: list[Packet], paths: Paths) -> list[Packet]:
    """Families are the Rayleigh wave, the Love wave, and each earlier P-SV or SH arrival across the array."""
    usable = [index for index, packet in enumerate(packets) if not packet.problem]

    def place(index: int) -> tuple[bool, bool, float]:
        packet = packets[index]
        early = packet.kind == Kind.OVERTONE
        at_mean_distance = (packet.first + packet.stop) / 2 * paths.distance.mean() / paths.distance[packet.station]
        return packet.component == 2, early, early * at_mean_distance

    packets, family, previous = list(packets), -1, (False, False, -np.inf)
    for index in sorted(usable, key=place):
        here = place(index)
        family += bool(here[:2] != previous[:2] or here[2] - previous[2] > 2 * SAMPLES_PER_PERIOD)
        packets[index], previous = replace(packets[index], family=family), here

    return with_enough_stations(packets)


def with_enough_stations(packets: list[Packet]) -> list[Packet]:
    """Sets aside the families that too few stations have for a calibration."""
    stations = Counter(family for family, _ in {(p.family, p.station) for p in packets if p.family >= 0})

    def checked(packet: Packet) -> Packet:
        if packet.family < 0 or (count := stations[packet.family]) >= _FEWEST_TO_CALIBRATE:
            return packet
        problem = f"too few stations: {count} recorded this arrival, and calibration needs {_FEWEST_TO_CALIBRATE}"
        return replace(packet, problem=problem, family=-1)

    return list(map(checked, packets))
