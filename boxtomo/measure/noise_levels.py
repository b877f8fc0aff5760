"""Each record's own noise, and the weight that it gives a wavepacket."""

from dataclasses import replace

import numpy as np

from boxtomo.measure.wavepackets import Packet

_QUIET_SHARE = 0.25  # of a record's samples
_FEWEST_QUIET = 16  # samples, or two shortest periods
_LEAST_NOISE_SHARE = 0.1  # of the quiet samples' power, however much of it the synthetic explains
_THEORY_ERROR = 0.03  # of the three-component signal: what no model in the inversion's splines and physics can fit
_UNIT_ERROR = 0.087  # the relative error of a packet whose weight is the same as without noise weights


def quiet_noise(record: np.ndarray, envelope: np.ndarray) -> float:
    """Returns a record's rms noise, from the samples at which its synthetic's `envelope` is lowest.

    The power that the synthetic predicts there is taken off, since a short record may have no silent part.
    """
    present = np.flatnonzero(np.isfinite(record))
    quiet = present[
        np.argsort(envelope[present], kind="stable")[: max(_FEWEST_QUIET, int(_QUIET_SHARE * present.size))]
    ]
    power = np.mean(record[quiet].astype(float) ** 2)
    return float(np.sqrt(max(power - np.mean(envelope[quiet] ** 2) / 2, _LEAST_NOISE_SHARE * power)))


def with_precision(packets: list[Packet], records: np.ndarray, envelopes: np.ndarray) -> list[Packet]:
    """Returns one event's packets, each weighted by the inverse variance of its error over that of its record.

    The error is the trace's noise, and a share of the signal on all three components, which is scattered from one to
    another. A few samples give the noise only roughly, so no trace is taken to be much quieter than the median one.
    """
    usable = [packet for packet in packets if not packet.problem]
    if not usable:
        return packets
    traces = {packet.window[:2] for packet in usable}
    powers = {trace: quiet_noise(records[trace], envelopes[trace][2]) ** 2 for trace in traces}
    median = np.median(list(powers.values()))

    def precision(packet: Packet) -> float:
        motion = np.nan_to_num(records[packet.station, :, packet.first : packet.stop].astype(float))
        power = powers[packet.window[:2]]
        error = motion.shape[1] * max(power, (power + median) / 2) + _THEORY_ERROR**2 * np.sum(motion**2)
        return float(f"{_UNIT_ERROR**2 * np.sum(motion[packet.component] ** 2) / error:.4g}")

    return [packet if packet.problem else replace(packet, precision=precision(packet)) for packet in packets]
