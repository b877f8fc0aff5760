"""Takes the outside Earth's errors out of a teleseism's records.

No outside model is right, so a distant wave reaches the box late or early, weak or strong, and off the great
circle. For each family of packets the records are taken to be the synthetics times

    exp(amplitude(f) + i phase(f) + i turn(f) 2 pi f offset / c)

with low-order polynomials in frequency; `offset` is a station's distance from the array's central path. The
records are divided by that filter, which leaves windows, synthetics and kernels where they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft, signal

from boxtomo.data.band import Band
from boxtomo.earth import geometry
from boxtomo.measure.wavepackets import Kind, Packet

NOMINAL_SPEED = 4000.0
_LARGEST_TURN = np.radians(12.0)
FEWEST_FOR_DIRECTION = 5
_REFINEMENTS = 8


@dataclass(frozen=True)
class _Freedom:
    """Degrees of the polynomials, and the largest delay as a share of the travel time."""

    amplitude: int
    phase: int
    turn: int
    delay: float


_SURFACE_WAVE, _EARLIER_ARRIVAL = _Freedom(2, 4, 1, 0.08), _Freedom(1, 1, 0, 0.02)


@dataclass(frozen=True)
class Calibration:
    records: list[np.ndarray]  # each packet's corrected samples
    nuisance: list[np.ndarray]  # [sample, term]: how each term changes a packet's synthetic
    amplitude: float  # this and the next two hold at the dominant period
    delay: float  # of the group, in s
    turn_deg: float  # of the direction of travel, clockwise
    frequencies: np.ndarray  # Hz
    log_responses: np.ndarray  # [packet, frequency]: the logarithm of the filter by which each record is divided


class InBand:
    """Spectra of whole traces at the band's frequencies, padded so that no delay wraps around."""

    def __init__(self, samples: int, step: float, band: Band) -> None:
        self._length = fft.next_fast_len(2 * samples, real=True)
        frequency = fft.rfftfreq(self._length, step)
        self._bins = np.flatnonzero(band.gain(frequency) > 0)
        self.frequency = frequency[self._bins]

    def spectra(self, series: np.ndarray) -> np.ndarray:
        return fft.rfft(series, self._length)[..., self._bins]

    def samples(self, spectra: np.ndarray, packets: Sequence[Packet]) -> list[np.ndarray]:
        """Each spectrum back in time, within its packet's window."""
        whole = np.zeros((*spectra.shape[:-1], self._bins[-1] + 1), complex)
        whole[..., self._bins] = spectra
        return [
            fft.irfft(row, self._length)[..., p.first : p.stop].copy() for row, p in zip(whole, packets, strict=True)
        ]


def _tapered(traces: np.ndarray, packets: Sequence[Packet]) -> np.ndarray:
    windows = np.zeros_like(traces)
    for window, packet in zip(windows, packets, strict=True):
        window[packet.first : packet.stop] = signal.windows.tukey(packet.stop - packet.first, 0.3)
    return traces * windows


def calibrate(
    packets: Sequence[Packet], records: np.ndarray, synthetics: np.ndarray, offsets: np.ndarray, band: Band, step: float
) -> Calibration:
    """`records` and `synthetics` are [station, ZLT, time]; `offsets` as from `path_offsets`."""
    transform = InBand(records.shape[-1], step, band)
    frequency, stations, components = transform.frequency, [p.station for p in packets], [p.component for p in packets]
    observed, computed = (
        transform.spectra(np.nan_to_num(records[stations, components])),
        synthetics[stations, components],
    )

    freedom = _EARLIER_ARRIVAL if packets[0].kind == Kind.OVERTONE else _SURFACE_WAVE
    across = 2 * np.pi * np.outer(offsets[stations], frequency) / NOMINAL_SPEED
    across *= len(set(stations)) >= FEWEST_FOR_DIRECTION
    scaled = np.interp(frequency, band.corners[[0, 3]], [-1, 1])
    amplitude, phase, turn = (legvander(scaled, n).T for n in (freedom.amplitude, freedom.phase, freedom.turn))
    terms = np.array([np.concatenate([amplitude, 1j * phase, 1j * turn * row]) for row in across])  # [packet, term, f]
    values = np.zeros(terms.shape[1])
    of_amplitude, of_phase, of_turn = np.split(values, [len(amplitude), -len(turn)])  # views

    def corrected() -> list[np.ndarray]:
        # As a change, so that a trace which ends within its waves is not rounded off by the band's edges.
        changes = transform.samples(observed * np.expm1(-values @ terms), packets)
        return [records[packet.window] + change for packet, change in zip(packets, changes, strict=True)]

    cross = observed * transform.spectra(_tapered(computed, packets)).conj()
    cross /= np.abs(cross).sum(axis=1, keepdims=True)  # a noisy station then counts for little
    travel_time = step * float(np.mean([(packet.first + packet.stop) / 2 for packet in packets]))
    first_phase, of_turn[0] = _search(cross, frequency, across, freedom, freedom.delay * travel_time, band)
    of_phase[:] = np.linalg.lstsq(phase.T, first_phase)[0]
    targets = [synthetics[packet.window] for packet in packets]
    gains = [np.linalg.norm(d) / np.linalg.norm(s) for d, s in zip(corrected(), targets, strict=True)]
    of_amplitude[0] = np.log(np.median(gains))

    nuisance = [rows.T for rows in transform.samples(terms * transform.spectra(computed)[:, None], packets)]
    for _ in range(_REFINEMENTS):
        change = _refinement(corrected(), targets, nuisance)
        values += change / max(1.0, np.abs(change @ terms).max() / 2)

    peak = int(np.argmax(np.abs(cross).sum(axis=0)))
    return Calibration(
        records=corrected(),
        nuisance=nuisance,
        amplitude=float(np.exp(of_amplitude @ amplitude[:, peak])),
        delay=float(-np.gradient(of_phase @ phase, 2 * np.pi * frequency)[peak]),
        turn_deg=float(np.degrees(of_turn @ turn[:, peak])),
        frequencies=frequency,
        log_responses=(values @ terms).astype(np.complex64),
    )


def path_offsets(source: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """How far (m) each station lies to the left of the path from the source to the array's centre."""
    pole = geometry.path_pole(source, geometry.normalised(stations.sum(axis=0)))
    return geometry.EARTH_RADIUS * np.arcsin(stations @ pole)


def _search(
    cross: np.ndarray, frequency: np.ndarray, across: np.ndarray, freedom: _Freedom, largest_delay: float, band: Band
) -> tuple[np.ndarray, float]:
    """The phase and turn that stack the cross-spectra best, on a grid of turn, delay and dispersion.

    A real surface wave can be several cycles off, which no linearised fit would recover.
    """
    power = np.abs(cross).sum(axis=0)
    omega = 2 * np.pi * (frequency - np.average(frequency, weights=power))
    spread = np.sqrt(np.average(omega**2, weights=power))
    turn_step = min(_LARGEST_TURN, 0.3 / max(np.abs(across).max(), 1e-9))
    turns = turn_step * np.array(
        sorted(range(-int(_LARGEST_TURN / turn_step), int(_LARGEST_TURN / turn_step) + 1), key=abs)
    )
    delays = np.linspace(-1, 1, 2 * int(4 * largest_delay / band.shortest) + 3) * largest_delay
    bends = np.linspace(-1, 1, 2 * int(largest_delay * spread) + 1) * largest_delay / (4 * spread)
    if freedom.phase < 2 or bends.size == 1:
        bends = np.zeros(1)

    stacks = np.array([np.sum(cross * np.exp(-1j * turn * across), axis=0) for turn in turns])
    scores = (stacks[:, None] * np.exp(-1j * np.outer(bends, omega**2))) @ np.exp(1j * np.outer(omega, delays))
    best = np.unravel_index(np.argmax(np.abs(scores)), scores.shape)
    return np.angle(scores[best]) + bends[best[1]] * omega**2 - delays[best[2]] * omega, float(turns[best[0]])


def _refinement(records: list[np.ndarray], synthetics: list[np.ndarray], nuisance: list[np.ndarray]) -> np.ndarray:
    """One Gauss-Newton step, in which packets that fit badly count for less."""
    normal, gradient = np.zeros((nuisance[0].shape[1],) * 2), np.zeros(nuisance[0].shape[1])
    for record, synthetic, columns in zip(records, synthetics, nuisance, strict=True):
        residual = record - synthetic
        weight = 1 / (synthetic @ synthetic + 2 * residual @ residual)
        normal += weight * columns.T @ columns
        gradient += weight * columns.T @ residual
    return np.linalg.solve(normal + 1e-3 * np.eye(len(normal)), gradient)
