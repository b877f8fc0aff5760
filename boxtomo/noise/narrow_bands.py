"""A correlation through Gaussian filters, and the signal-to-noise ratio of what arrives in it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from boxtomo.earth.box import cosine_ramp

ALPHA = 20.0
"""The filters are exp(-ALPHA (f / f0 - 1)^2). Two wavelengths away, a narrower one lets in the other side's wave."""
FASTEST = 5000.0  # m/s, of a group

_SIGNAL_SHARE, _LONGEST_NOISE = 0.7, 1000.0  # of the lags; s
_EDGE = 0.1  # of the frequencies


class UnmeasurableError(Exception):
    """Why a pair gives nothing."""


def first_reasons(failed: dict[str, np.ndarray]) -> list[str]:
    """For each band, the first of the tests that it fails, or nothing."""
    reasons = [*failed, ""]
    return [reasons[n] for n in np.argmax([*failed.values(), np.ones_like(next(iter(failed.values())))], axis=0)]


def narrowest(phase: np.ndarray) -> np.ndarray:
    """The greatest alpha that keeps out the other side's wave, for a delay of so many radians."""
    return np.asarray(np.maximum(phase**2 / 8, ALPHA))


def gaussians(frequencies: np.ndarray, centres: np.ndarray, alpha: float | np.ndarray = ALPHA) -> np.ndarray:
    """[band, frequency]"""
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
        return np.arange(self.count) / self.duration

    @property
    def size(self) -> int:
        return int(fft.next_fast_len(2 * self.count))

    @property
    def step(self) -> float:
        return self.duration / self.size

    @property
    def times(self) -> np.ndarray:
        """The positive lags."""
        return self.step * np.arange(min(int(self.longest / self.step), self.size // 2))

    def analytic(self, filtered: np.ndarray) -> np.ndarray:
        """The analytic signals of spectra, with the negative lags last."""
        edge = cosine_ramp(np.arange(self.count)[::-1] / (_EDGE * self.count))
        return np.asarray(fft.ifft(np.multiply(filtered, edge, dtype=np.complex64), self.size))

    def windows(self, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which `times` [band, time] may hold the arrival, and which are taken for noise: those that follow."""
        times, start = self.times, self.distance / FASTEST
        if self.distance < 1:
            raise UnmeasurableError("its stations are at one place")
        if 2 * start > _SIGNAL_SHARE * self.longest:
            raise UnmeasurableError("its lags are too short for the distance; correlate to longer ones")
        end = np.minimum(self.distance / self.slowest + 2 * periods[:, None], _SIGNAL_SHARE * self.longest)
        return (times >= start) & (times <= end), (times > end) & (times <= end + _LONGEST_NOISE)


def noise_rms(envelopes: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Of the real signals, along the last axis."""
    return np.asarray(np.sqrt(np.sum(envelopes**2 * window, axis=-1) / (2 * window.sum(axis=-1))) + 1e-30)


def instant_frequencies(signals: np.ndarray, at: np.ndarray, step: float) -> np.ndarray:
    """Of analytic signals [band, time], each at one sample."""
    before, here, after = (signals[np.arange(len(at)), at + shift].astype(complex) for shift in (-1, 0, 1))
    return np.asarray(np.angle(after * here.conj() + here * before.conj()) % (2 * np.pi) / (2 * np.pi * step))
