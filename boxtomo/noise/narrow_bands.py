"""A correlation through Gaussian filters, and the signal-to-noise ratio of what arrives in it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from boxtomo.earth.box import cosine_ramp

ALPHA = 20.0
"""The filters are exp(-ALPHA (f / f0 - 1)^2). Two wavelengths away, a narrower one lets in the other side's wave."""
FASTEST = 5000.0  # m/s, of a group

_SIGNAL_SHARE = 0.7  # of the lags
_LONGEST_NOISE = 1000.0  # s
_EDGE = 0.1  # of the frequencies


class UnmeasurableError(Exception):
    """A pair of stations gives no measurement, for the reason in the message."""


def first_reasons(failed: dict[str, np.ndarray]) -> list[str]:
    """Return for each band the name of the first test that it fails, or "" if it passes all."""
    reasons = [*failed, ""]
    return [reasons[n] for n in np.argmax([*failed.values(), np.ones_like(next(iter(failed.values())))], axis=0)]


def narrowest(phase: np.ndarray) -> np.ndarray:
    """Return the greatest alpha that keeps out the other side's wave, for a delay of `phase` radians."""
    return np.asarray(np.maximum(phase**2 / 8, ALPHA))


def gaussians(frequencies: np.ndarray, centres: np.ndarray, alpha: float | np.ndarray = ALPHA) -> np.ndarray:
    """Return the gains [band, frequency] of the filters exp(-alpha (f / centre - 1)^2)."""
    exponents = np.reshape(alpha, (-1, 1)) * (frequencies / centres[:, None] - 1) ** 2
    return np.asarray(np.exp(-np.minimum(exponents, 40), dtype=np.float32))


@dataclass(frozen=True)
class Lags:
    """The time axis of a pair's spectra, which are at `count` multiples of 1 / `duration`, from zero."""

    duration: float
    count: int
    longest: float  # that holds data
    distance: float
    slowest: float  # group velocity

    @property
    def frequencies(self) -> np.ndarray:
        """The frequencies of the spectra, in Hz."""
        return np.arange(self.count) / self.duration

    @property
    def size(self) -> int:
        """The number of samples in an analytic signal."""
        return int(fft.next_fast_len(2 * self.count))

    @property
    def step(self) -> float:
        """The time between the samples of an analytic signal, in s."""
        return self.duration / self.size

    @property
    def times(self) -> np.ndarray:
        """The positive lags that hold data, in s."""
        return self.step * np.arange(min(int(self.longest / self.step), self.size // 2))

    def analytic(self, filtered: np.ndarray) -> np.ndarray:
        """Return the analytic signals of spectra, with the negative lags last."""
        edge = cosine_ramp(np.arange(self.count)[::-1] / (_EDGE * self.count))
        return np.asarray(fft.ifft(np.multiply(filtered, edge, dtype=np.complex64), self.size))

    def windows(self, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return two masks [band, time] of `times`: where the wave may arrive, and the noise window after that."""
        times, start = self.times, self.distance / FASTEST
        if self.distance < 1:
            raise UnmeasurableError("its stations are at one place")
        if 2 * start > _SIGNAL_SHARE * self.longest:
            raise UnmeasurableError("its lags are too short for the distance; correlate to longer ones")
        end = np.minimum(self.distance / self.slowest + 2 * periods[:, None], _SIGNAL_SHARE * self.longest)
        return (times >= start) & (times <= end), (times > end) & (times <= end + _LONGEST_NOISE)


def noise_rms(envelopes: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Return the rms of the real signals within a mask, along the last axis of their envelopes."""
    return np.asarray(np.sqrt(np.sum(envelopes**2 * window, axis=-1) / (2 * window.sum(axis=-1))) + 1e-30)


def instant_frequencies(signals: np.ndarray, at: np.ndarray, step: float) -> np.ndarray:
    """Return the instantaneous frequency in Hz of each analytic signal [band, time], at its sample in `at`."""
    before, here, after = (signals[np.arange(len(at)), at + shift].astype(complex) for shift in (-1, 0, 1))
    return np.asarray(np.angle(after * here.conj() + here * before.conj()) % (2 * np.pi) / (2 * np.pi * step))
