"""Correlates one event's records with its synthetics, station by station, for the estimate of the stations' errors.

The horizontals are taken as one complex trace, L + iT. The phase of its correlation is then the angle between the
recorded and the predicted motion, and its modulus does not depend on how the sensor is turned.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.interpolate import CubicSpline

from boxtomo.earth import geometry
from boxtomo.measure.calibration import Calibration
from boxtomo.measure.fit import PacketFit
from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.measure.wavepackets import Packet

_MAX_LAG = 4 * SAMPLES_PER_PERIOD
_LAGS = np.arange(-_MAX_LAG, _MAX_LAG + 1)
FINE_LAGS = np.linspace(-_MAX_LAG, _MAX_LAG, 32 * _MAX_LAG + 1)
"""The lags, in samples, at which `interpolated` gives a correlation. A late record has a positive lag."""

_INTERPOLATION = CubicSpline(_LAGS, np.eye(_LAGS.size))(FINE_LAGS).T.astype(np.float32)
_MIN_CORRELATION = 0.7  # of a packet, at its best lag and rotation
_MIN_STATIONS_TO_ALIGN = 4
_WRONG_AMPLITUDES = ("dead", "too large")  # screening sets these packets aside, though a wrong gain may be their cause


@dataclass(frozen=True, eq=False)
class EventCorrelations:
    """How one event's records compare with its synthetics, at each station that has a packet which resembles them."""

    stations: list[str]
    points: np.ndarray
    """The stations on the unit sphere, [station, 3]."""
    azimuths: np.ndarray
    """The direction in which the waves travel at each station, in radians clockwise from north."""
    correlations: np.ndarray
    """The normalised correlations [station, 3, lag] of the vertical, of the horizontals, and of the horizontals with
    east reversed. They are zero where nothing was measured."""
    log_gains: np.ndarray
    """The logarithm of the record's amplitude over the synthetic's, [station, vertical | horizontal], or NaN."""


def interpolated(correlations: np.ndarray) -> np.ndarray:
    """Returns complex correlations [..., lag] at the `FINE_LAGS`."""
    return correlations.real @ _INTERPOLATION + 1j * (correlations.imag @ _INTERPOLATION)


def _calibrated(traces: np.ndarray, calibration: Calibration, row: int, step: float) -> np.ndarray:
    """Returns whole traces [..., time] after the calibration of the packet with this number in its family."""
    length = fft.next_fast_len(2 * traces.shape[-1], real=True)
    log_response = np.interp(fft.rfftfreq(length, step), calibration.frequencies, calibration.log_responses[row], 0, 0)
    return traces + fft.irfft(fft.rfft(traces, length) * np.expm1(-log_response), length)[..., : traces.shape[-1]]


def _compared_records(
    packets: Sequence[Packet],
    fits: Sequence[PacketFit],
    calibrations: Mapping[int, Calibration],
    records: np.ndarray,
    points: np.ndarray,
    step: float,
) -> Iterator[tuple[Packet, np.ndarray]]:
    """Yields each packet that can tell of its station, with the whole record [Z, or L and T; time] that it lies in.

    A teleseism's record is calibrated. A packet that took no part in that gets the calibration of the same wave at the
    nearest station.
    """
    members = {
        packet: (calibration, row)
        for family, calibration in calibrations.items()
        for row, packet in enumerate(fit.packet for fit in fits if fit.packet.family == family)
    }

    def nearest_member(packet: Packet) -> Packet | None:
        alike = (m for m in members if (m.kind, m.component == 2) == (packet.kind, packet.component == 2))
        nearness = points @ points[packet.station]
        return min(alike, key=lambda m: (-nearness[m.station], abs(m.first - packet.first)), default=None)

    for packet in packets:
        traces = records[packet.station, 1:] if packet.component else records[packet.station, :1]
        is_usable = not packet.problem or packet.problem.startswith(_WRONG_AMPLITUDES)
        if not is_usable or not np.isfinite(traces[:, packet.first : packet.stop]).all():
            continue
        if not calibrations:
            yield packet, np.nan_to_num(traces)
        elif member := packet if packet in members else nearest_member(packet):
            yield packet, _calibrated(np.nan_to_num(traces), *members[member], step)


def _packet_correlations(
    packet: Packet, record: np.ndarray, synthetics: np.ndarray, azimuth: float
) -> tuple[np.ndarray, float] | None:
    """Returns a packet's correlations [3, lag] and its logarithmic gain, or None if it is unlike its synthetic.

    The record slides under the packet's window, so that a long delay loses none of the wave.
    """
    window = synthetics[:, packet.first : packet.stop]
    synthetic = window[1] + 1j * window[2] if packet.component else window[0]
    padded = np.pad(record[0] + 1j * record[1] if packet.component else record[0], _MAX_LAG)
    shifted = sliding_window_view(padded[packet.first : packet.stop + 2 * _MAX_LAG], synthetic.size)
    record_norms = np.linalg.norm(shifted, axis=1)
    synthetic_norm = np.linalg.norm(synthetic)
    if not (synthetic_norm and record_norms.any()):
        return None
    correlations = np.zeros((3, _LAGS.size), complex)
    if packet.component:
        correlations[1] = shifted @ synthetic.conj()
        correlations[2] = np.conj(shifted @ synthetic) * np.exp(-2j * azimuth)
    else:
        correlations[0] = shifted @ synthetic
    correlations /= synthetic_norm * np.maximum(record_norms, 1e-3 * record_norms.max())
    moduli = np.abs(interpolated(correlations.astype(np.complex64))).max(axis=0)
    if moduli.max() < _MIN_CORRELATION:
        return None
    # The least-squares gain, which noise in the record does not raise.
    record_norm = np.interp(FINE_LAGS[moduli.argmax()], _LAGS, record_norms)
    return correlations, float(np.log(moduli.max() * record_norm / synthetic_norm))


def _aligned(correlations: np.ndarray) -> np.ndarray:
    """Returns the correlations without the whole samples of lag that the stations share, as from a wrong origin."""
    if len(correlations) < _MIN_STATIONS_TO_ALIGN:
        return correlations
    shared = np.median(correlations[:, :2].real.sum(axis=1), axis=0).argmax()
    return np.pad(correlations, [(0, 0), (0, 0), (_MAX_LAG, _MAX_LAG)])[..., shared : shared + _LAGS.size]


def correlate_event(
    packets: Sequence[Packet],
    fits: Sequence[PacketFit],
    calibrations: Mapping[int, Calibration],
    traces: np.ndarray,
    source: np.ndarray,
    stations: Mapping[str, np.ndarray],
    step: float,
) -> EventCorrelations:
    """Compares an event's records with its synthetics in all its packets, whether they are accepted or not.

    `fits` and `calibrations` are those of `fit_packets`. `traces` are [record | synthetic, station, ZLT, time], with a
    sample every `step` s. `source` and the `stations`, which are in the traces' order, are points on the unit sphere.
    """
    points = np.array(list(stations.values()))
    azimuths = np.array([geometry.azimuth(point, source) + np.pi for point in points])
    correlations = np.zeros((len(points), 3, _LAGS.size), complex)
    log_gains = np.zeros((len(points), 2))
    lengths = np.zeros((len(points), 2))
    for packet, record in _compared_records(packets, fits, calibrations, traces[0], points, step):
        if measured := _packet_correlations(packet, record, traces[1, packet.station], azimuths[packet.station]):
            length = packet.stop - packet.first
            correlations[packet.station] += length * measured[0]
            log_gains[packet.station, min(packet.component, 1)] += length * measured[1]
            lengths[packet.station, min(packet.component, 1)] += length
    kept = np.flatnonzero(lengths.any(axis=1))
    names = list(stations)
    return EventCorrelations(
        [names[number] for number in kept],
        points[kept],
        azimuths[kept],
        _aligned((correlations / np.maximum(lengths[:, [0, 1, 1], None], 1))[kept]).astype(np.complex64),
        (log_gains / np.where(lengths > 0, lengths, np.nan))[kept],
    )
