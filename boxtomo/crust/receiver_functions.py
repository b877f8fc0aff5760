"""Receiver functions by water-level deconvolution, and which of them to trust: Miao et al. (2021), section 2.1."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from boxtomo.crust.settings import Deconvolution
from boxtomo.data.band import Sampling, end_tapers

RECORD = -25.0, 75.0
"""What is deconvolved, in s from the predicted P wave."""
NEEDED = -15.0, 40.0

_LAGS = -10.0, 60.0
_TAPER = 5.0
_PADDING = 8  # the inverse of a spectrum with holes rings for long, and would wrap around
_DIRECT, _CODA, _NOISE_ENDS = (-3.0, 12.0), (-3.0, 30.0), -5.0
_LOUDEST = 4.0  # s of the direct wave, so that a brief one is not taken for a faint one
_FIRST_SWING = 4.0  # s, within which the conversion at the base of sediments arrives
_WIDEST_TURN = np.radians(15)
_LEAST_FIT = 0.6
_LOUDEST_PRECURSOR = 0.15  # its rms, which is then that of a strong Ps
_FEWEST_TO_COMPARE, _FARTHEST, _ALIKE = 5, 2.0, 0.5


@dataclass(frozen=True, eq=False)
class Deconvolved:
    """The receiver functions of one record, with what is needed to judge them."""

    samples: np.ndarray  # [SV or radial | transverse, time]; the source deconvolved from itself would peak at one
    sampling: Sampling
    incidence: float  # of the P wave's motion from the vertical, in radians
    upright: bool  # up goes with away from the source
    snr: float
    fit: float  # the share of the radial's energy that the causal part explains

    def rejection(self, min_snr: float) -> str | None:
        """Return the first reason not to trust this receiver function, or None if there is none."""
        before = self.samples[0, self.sampling.times < -2].std()
        failed = {
            f"its P wave is under {min_snr:g} times the noise": self.snr < min_snr,
            "its P wave moves up and towards the source; is a channel reversed?": not self.upright,
            f"its receiver function explains under {_LEAST_FIT:.0%} of the radial": not self.fit >= _LEAST_FIT,
            "its receiver function is loud before the P wave": before > _LOUDEST_PRECURSOR,
        }
        return next((reason for reason, holds in failed.items() if holds), None)


def low_pass(frequency: np.ndarray, gaussian: float) -> np.ndarray:
    """Return the gain exp(-w^2 / 4 a^2) for a = `gaussian` in 1/s. The frequency is in Hz, and may be complex."""
    return np.exp(-((np.pi * frequency / gaussian) ** 2))


def _between(sampling: Sampling, start: float, end: float) -> np.ndarray:
    return (sampling.times >= start) & (sampling.times <= end)


def _ratios(spectra: np.ndarray, water_level: float) -> np.ndarray:
    """Divide each spectrum by the first, whose power is held above the water level."""
    power = np.abs(spectra[0]) ** 2
    return np.asarray(spectra * spectra[0].conj() / np.maximum(power, water_level * power.max()))


def _first_motion(traces: np.ndarray, lags: np.ndarray) -> tuple[float, bool]:
    """Return the direct wave's incidence in radians, and whether up goes with away from the source.

    `traces` are [up | radial, lag], with the vertical deconvolved.

    On soft ground the direct wave is vertical, and the radial begins with a conversion, which has the same sign. That
    first swing may be a side lobe, and the mean over a few seconds may be noise, so the two are added.
    """
    swing = traces[1, (lags >= 0) & (lags < _FIRST_SWING)] / traces[0, 0]
    up, radial = traces @ np.minimum(1 + lags, 1 - lags / _FIRST_SWING).clip(0)
    first = swing[np.argmax(np.abs(swing) >= np.abs(swing).max() / 2)]
    return float(np.arctan(swing[0])), bool(first + radial / abs(up) > 0)


def deconvolved(motion: np.ndarray, sampling: Sampling, first_sound: float, settings: Deconvolution) -> Deconvolved:
    """Deconvolve a `motion` [up | radial | transverse, time], which is tapered before `first_sound`."""
    length = fft.next_fast_len(_PADDING * sampling.count, real=True)
    gain = low_pass(fft.rfftfreq(length, sampling.step), settings.gaussian)
    spectra = fft.rfft(motion * end_tapers(sampling.times, sampling.start, sampling.end, _TAPER), length)
    smooth = fft.irfft(spectra[:2] * gain, length)[:, : sampling.count]
    direct = smooth[:, _between(sampling, *_DIRECT)]
    noise = smooth[0, _between(sampling, min(max(first_sound, sampling.start + _TAPER), _NOISE_ENDS - 5), _NOISE_ENDS)]
    (vertical, mixed), (_, radial) = direct @ direct.T
    incidence = float(np.arctan2(2 * mixed, vertical - radial) / 2)
    lags = fft.fftfreq(length, 1 / (length * sampling.step))
    at_once, upright = _first_motion(fft.irfft(_ratios(spectra[:2], settings.water_level) * gain, length), lags)
    if abs(incidence - at_once) > _WIDEST_TURN:  # the principal axis is that of reverberations
        incidence = at_once
    loudest = np.sqrt(ndimage.uniform_filter1d(direct[0] ** 2, round(_LOUDEST / sampling.step)).max())
    if settings.rotation == "psv":
        cos, sin = np.cos(incidence), np.sin(incidence)
        spectra[:2] = np.array([[cos, sin], [-sin, cos]]) @ spectra[:2]

    traces = fft.irfft(_ratios(spectra, settings.water_level) * gain, length)
    predicted = fft.rfft(traces[1] * ((lags > -2) & (lags < _LAGS[1]))) * spectra[0]
    coda = np.flatnonzero(_between(sampling, *_CODA))
    fit = 1 - np.sum(fft.irfft(predicted - spectra[1] * gain, length)[coda] ** 2) / np.sum(smooth[1, coda] ** 2)
    kept = Sampling.spanning(*_LAGS, sampling.step)
    samples = np.roll(traces[1:], round(-kept.start / kept.step), axis=1)[:, : kept.count] / traces[0, 0]
    return Deconvolved(samples, kept, incidence, upright, float(loudest / (noise.std() + 1e-9 * loudest)), float(fit))


def strays(functions: list[Deconvolved]) -> np.ndarray:
    """Mark those of a station's functions that are twice as far from their median as is usual, and are unlike it."""
    if len(functions) < _FEWEST_TO_COMPARE:
        return np.zeros(len(functions), bool)
    early = np.array([function.samples[0, _between(function.sampling, _LAGS[0], 20)] for function in functions])
    distances = np.linalg.norm(early - (median := np.median(early, axis=0)), axis=1)
    unlike = early @ median < _ALIKE * np.linalg.norm(early, axis=1) * np.linalg.norm(median)
    return np.asarray(unlike & (distances > _FARTHEST * np.median(distances)))
