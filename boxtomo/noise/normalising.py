"""Running-absolute-mean normalisation and whitening that a station's three components share, so that their ratios
are kept: Miao et al. (2021), section 2.2."""

import numpy as np
from scipy import fft, ndimage

from boxtomo.data.band import Band
from boxtomo.noise.settings import LONGEST_PERIOD
from boxtomo.noise.stack import DAY, window_spectra

HOUR, HOURS = 3600, 24

_RUNNING = 128.0  # s
_LONGEST_WATCHED = 50.0  # s; beyond it the horizontals have mostly tilt
_SMOOTHED_BINS, _PARTS = 9, 6  # an hour's power is taken within a sixth of each frequency
_LEAST_LEVEL = 0.5  # of the day's median, or the tapers at gaps would be undone
_LOUDEST_NOISE = 3.0  # of the day's median; what is louder is muted
_MOST_UNSHARED = 0.01  # of an hour, that only the vertical has


def _smoothed(power: np.ndarray) -> np.ndarray:
    """Return the amplitude of a smoothed power spectrum. It is never zero."""
    return np.asarray(np.sqrt(ndimage.convolve1d(power, np.full(_SMOOTHED_BINS, 1 / _SMOOTHED_BINS))) + 1e-18)


def _running_level(motion: np.ndarray, count: int) -> np.ndarray:
    """Return the running mean of the length of the motion's vector, divided by its usual value.

    Each component is first whitened alone, with equal power in each octave. Otherwise the strongest would set the
    level, and be damped more than the others by its own peaks.
    """
    shortest, bins = HOUR / (count - 1), np.arange((count - 1) * HOURS + 1) / HOURS
    gain = Band((shortest, 1.2 * shortest, _LONGEST_WATCHED, 1.5 * _LONGEST_WATCHED)).gain(bins / HOUR)
    power, present = np.zeros(motion.shape[1]), np.zeros(motion.shape[1])
    for component, hours in zip(motion, window_spectra(motion.reshape(3, HOURS, -1), count), strict=True):
        if (whole := hours.any(axis=1)).any():
            known, usual = np.isfinite(component), _smoothed(np.median(np.abs(hours[whole]) ** 2, axis=0))
            weights = gain / (np.interp(bins, np.arange(count), usual) * np.sqrt(bins + 1))
            power += fft.irfft(fft.rfft(np.where(known, component, 0))[: bins.size] * weights, component.size) ** 2
            present += known
    if not present.any():
        return np.ones(power.size)
    width = 2 * round(_RUNNING / 2 * power.size / DAY) + 1
    level = np.sqrt(power / np.maximum(present, 1))
    for _ in range(2):  # one plain mean leaves ripples, which would shift the microseism's power to long periods
        level = ndimage.uniform_filter1d(level, width)
    level = np.maximum(level / np.median(level[present > 0]), _LEAST_LEVEL)
    # At the noise's own level an earthquake would still count for more than it, being the same at every station.
    return np.asarray(level * np.clip(level / _LOUDEST_NOISE, 1, 30) ** 2)


def _whitened(spectra: np.ndarray) -> np.ndarray:
    """Divide spectra [component, hour, frequency] by the day's smoothed amplitude of all components.

    An earthquake that fills a narrow band gets through the running mean. So each hour is first brought to the same
    power in each part of the spectrum, with the same say for every component.
    """
    hours, bins = max(1, np.count_nonzero(recorded := spectra.any(axis=(0, 2)))), np.arange(spectra.shape[-1])
    power = np.abs(spectra[:, recorded]) ** 2
    relative = np.mean(power / _smoothed(power.sum(axis=1, keepdims=True) / hours) ** 2, axis=0)
    sums = np.pad(np.cumsum(relative, axis=1, dtype=float), [(0, 0), (1, 0)])
    reach = np.maximum(bins // _PARTS, _SMOOTHED_BINS)
    first, stop = np.maximum(bins - reach, 0), np.minimum(bins + reach + 1, bins.size)
    whitened = spectra.copy()
    whitened[:, recorded] /= np.sqrt((sums[:, stop] - sums[:, first]) / (stop - first)) + 1e-9
    whitened /= _smoothed((np.abs(whitened) ** 2).sum(axis=(0, 1)) / hours)
    whitened[..., : round(HOUR / LONGEST_PERIOD)] = 0
    return whitened


def shared_spectra(motion: np.ndarray, count: int) -> np.ndarray:
    """Return the spectra [Z | N | E | Z whitened alone, hour, frequency] of a day's motion [Z | N | E, time].

    The motion is NaN in gaps. The first three spectra are zero in hours when the horizontals lack what the vertical
    has.
    """
    motion = (motion / np.nanmax(np.abs(motion))).astype(np.float32)
    hours = (motion / _running_level(motion, count).astype(np.float32)).reshape(3, HOURS, -1)
    spectra = window_spectra(hours, count)
    together = spectra.any(axis=2).all(axis=0) & (np.ptp(np.isnan(hours).mean(axis=2), axis=0) <= _MOST_UNSHARED)
    return np.concatenate([_whitened(spectra * together[:, None]), _whitened(spectra[:1])], dtype=np.complex64)
