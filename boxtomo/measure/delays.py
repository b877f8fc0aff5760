"""Finds a delay that nearly all wavepackets share, as a causal filter, a wrong clock or a wrong origin time gives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

_FINER = 4  # lags per sample
_MAX_PACKETS = 2000  # a median needs no more
_MIN_DELAYS = 3
_MIN_AGREEMENT = 0.8
_MAX_MANTLE_DELAY = 0.08  # of the travel time: the most by which the mantle along a whole path slows or speeds a wave


@dataclass(frozen=True)
class ArrivalDelays:
    """The delays (s) of some arrivals, positive where the record is late, and their travel times (s)."""

    seconds: np.ndarray
    travel_times: np.ndarray

    @property
    def median(self) -> float:
        return float(np.median(self.seconds))

    @property
    def agreeing(self) -> int:
        """The number of delays that have the sign of the median."""
        return int(np.sum(self.seconds * self.median > 0))

    def is_shared(self, min_delay: float) -> bool:
        """Returns whether four fifths of the delays have one sign, and their median is `min_delay` (s) or more."""
        count = self.seconds.size
        return count >= _MIN_DELAYS and abs(self.median) >= min_delay and self.agreeing >= _MIN_AGREEMENT * count

    @property
    def exceeds_any_mantle(self) -> bool:
        return bool(abs(np.median(self.seconds / self.travel_times)) > _MAX_MANTLE_DELAY)

    @property
    def is_constant(self) -> bool:
        """Whether one delay for all fits them clearly better than one in proportion to the travel time.

        A wrong mean speed of the starting model gives the second kind, and the inversion is there to correct it.
        """
        proportional = np.median(self.seconds / self.travel_times) * self.travel_times
        return bool(2 * np.mean(np.abs(self.seconds - self.median)) < np.mean(np.abs(self.seconds - proportional)))

    def described(self, what: str) -> str:
        """Returns a clause such as "8 of 9 wavepackets arrive late, by a median of 70 s"."""
        sense = "late" if self.median > 0 else "early"
        return f"{self.agreeing} of {self.seconds.size} {what} arrive {sense}, by a median of {abs(self.median):.0f} s"


def lag(record: np.ndarray, synthetic: np.ndarray) -> float:
    """Returns by how many samples the record is later than the synthetic, at the peak of their cross-correlation."""
    length = fft.next_fast_len(2 * record.size, real=True)
    cross = fft.rfft(record.astype(float), length) * fft.rfft(synthetic.astype(float), length).conj()
    return float(fft.fftfreq(_FINER * length, 1 / length)[fft.irfft(cross, _FINER * length).argmax()])


def packet_delays(packets: Sequence[tuple[np.ndarray, np.ndarray, float]], step: float) -> ArrivalDelays:
    """Measures packets that are given as record, synthetic and travel time (s). `step` (s) is the sampling interval."""
    chosen = packets[:: len(packets) // _MAX_PACKETS + 1]
    lags = np.array([lag(record, synthetic) for record, synthetic, _ in chosen])
    return ArrivalDelays(step * lags, np.array([travel_time for *_, travel_time in chosen]))
