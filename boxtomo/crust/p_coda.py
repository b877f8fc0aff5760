"""A station's stacked P wave, and how well a crust explains it without deconvolution: Miao et al. (2021), 2.5."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from boxtomo.crust.layers import plane_p_wave
from boxtomo.crust.receiver_functions import low_pass
from boxtomo.data.band import Sampling, end_tapers

LEAST_SNR = 5.0
STACKED_TIMES = -15.0, 30.0

_PEAK_WITHIN = -5.0, 12.0  # s from the predicted time
_MAIN_PULSE, _WHOLE_SOURCE, _LEAST_SIMPLICITY = (-3.0, 3.0), (-12.0, 12.0), 0.5
_FIRST, _TAPER = -12.0, 3.0  # of what is convolved
_WRAPPED = 1e-3  # what is left of an echo that comes round once
_FAINTEST = 2.6  # pi f / gaussian, where the low-pass has fallen to 1e-3


@dataclass(frozen=True, eq=False)
class PWave:
    """A recorded P wave with its coda, and its slowness in s/m."""

    motion: np.ndarray  # [up | radial, time], with the vertical's peak at time zero
    sampling: Sampling
    slowness: float


def aligned(motion: np.ndarray, sampling: Sampling, slowness: float) -> PWave | None:
    """Return a P wave with its peak at time zero and of size one, or None unless its source is simple.

    A source is simple if half of the vertical's energy lies within 3 s of the peak.
    """
    times = sampling.times
    peak = int(np.argmax(np.abs(motion[0]) * (times >= _PEAK_WITHIN[0]) * (times <= _PEAK_WITHIN[1])))
    kept = Sampling.spanning(*STACKED_TIMES, sampling.step)
    moved = np.array([np.interp(kept.times + times[peak], times, row, 0, 0) for row in motion[:2]]) / motion[0, peak]
    windows = [(kept.times >= start) & (kept.times <= end) for start, end in (_MAIN_PULSE, _WHOLE_SOURCE)]
    main, whole = (np.sum(moved[0, window] ** 2) for window in windows)
    return PWave(moved, kept, slowness) if main >= _LEAST_SIMPLICITY * whole else None


def stack_of(waves: Sequence[PWave]) -> PWave:
    """Return the mean of aligned P waves, with their mean slowness."""
    motion = np.mean([wave.motion for wave in waves], axis=0)
    return PWave(motion, waves[0].sampling, float(np.mean([wave.slowness for wave in waves])))


class CrossConvolution:
    """Compares a P wave with those of layered crusts, by the paper's eqs 3 and 4.

    A window of the two convolutions is linear in the crust's spectra, so it is one matrix product.
    """

    def __init__(self, wave: PWave, window: Sequence[float], gaussian: float) -> None:
        self.slowness, last = wave.slowness, window[1] + 1 + _TAPER
        self._duration = last - _FIRST
        self._damping = -np.log(_WRAPPED) / self._duration
        self._count = int(min(_FAINTEST * gaussian / np.pi, 0.5 / wave.sampling.step) * self._duration) + 1
        frequencies = np.arange(self._count) / self._duration - 0.5j * self._damping / np.pi
        kept = (wave.sampling.times > _FIRST) & (wave.sampling.times < last)
        times = wave.sampling.times[kept]
        tapered = wave.motion[:, kept] * end_tapers(times, _FIRST, last, _TAPER)
        spectra = tapered @ np.exp(-2j * np.pi * np.outer(times, frequencies)) * low_pass(frequencies, gaussian)
        spectra[:, 0] /= 2
        samples = int(2 * self._count * (window[1] - window[0]) / self._duration) + 2
        self.times = np.linspace(window[0], window[1], samples)
        # The model's vertical goes with the recorded radial, and its radial with the recorded vertical.
        self._matrices = spectra[::-1, :, None] * np.exp(2j * np.pi * np.outer(frequencies, self.times))

        power = np.abs(np.fft.rfft(self._matrices[1].sum(axis=0).real)) ** 2
        self.independent = float(2 * power.sum() ** 2 / np.sum(power**2))
        """Samples in the window: twice its length times the vertical's bandwidth."""

    def convolved(self, columns: np.ndarray) -> np.ndarray:
        """Return [H * v | V * h, column, time], each of unit length. H and V are recorded, and v and h modelled."""
        spectra = plane_p_wave(columns, self.slowness, self._duration, self._count, self._damping)
        traces = (spectra.swapaxes(0, 1) @ self._matrices).real
        return np.asarray(traces / np.linalg.norm(traces, axis=-1, keepdims=True))

    def misfit(self, columns: np.ndarray) -> np.ndarray:
        """Return each column's chi, one less the correlation of the two convolutions. It runs from 0 to 2."""
        return np.asarray(1 - np.vecdot(*self.convolved(columns)))
