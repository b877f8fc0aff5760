"""Relative delays across an array by multichannel cross-correlation (VanDecar and Crosson 1990), and splitting times
from the two polarisations about an axis as further channels: Brunsvik et al. (2021), section 2.1."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from boxtomo.data.band import Sampling, end_tapers
from boxtomo.splitting.settings import DelayOptions

FEWEST = 3

_LEAST_SHARE = 0.26  # of the amplitude: the polarisation is 15 degrees or more from the other direction
_TAPERED = 0.15  # of the window, at each end
_ALIGNMENTS, _REFINEMENTS = 6, 4


@dataclass(frozen=True, eq=False)
class Alignment:
    """The delays (s) of a gather's traces, which have a mean of zero. A rejected trace has NaN, as has its error."""

    delays: np.ndarray
    errors: np.ndarray
    correlations: np.ndarray  # negative for a trace that fits better upside down
    period: float  # the stack's dominant one
    windows: np.ndarray  # [as predicted | aligned, trace, time], each of unit length


class _Gather:
    """Traces that can be windowed at any delay, by shifting their spectra."""

    def __init__(self, traces: np.ndarray, sampling: Sampling, window: tuple[float, ...]) -> None:
        self.traces, self.sampling, self.length = traces, sampling, fft.next_fast_len(sampling.count, real=True)
        self.spectra, self.frequencies = fft.rfft(traces, self.length), fft.rfftfreq(self.length, sampling.step)
        self.taper = end_tapers(sampling.times, window[0], window[1], _TAPERED * (window[1] - window[0]))
        self.inside = self.taper > 0

    def windows(self, delays: np.ndarray) -> np.ndarray:
        """Return each trace's tapered window at its delay (s), scaled to unit length."""
        turned = self.spectra * np.exp(2j * np.pi * np.outer(delays, self.frequencies))
        cut = (fft.irfft(turned, self.length)[:, : self.sampling.count] * self.taper)[:, self.inside]
        return np.asarray(cut / (np.linalg.norm(cut, axis=1, keepdims=True) + 1e-300))

    def likeness(self, templates: np.ndarray, reach: int) -> np.ndarray:
        """Return the correlation [trace, lag] of each trace with its template, as the window slides along it."""
        first, last = np.flatnonzero(self.inside)[[0, -1]]
        traces, taper = self.traces[:, first - reach : last + reach + 1], self.taper[self.inside]
        products = signal.fftconvolve(traces, (templates * taper)[:, ::-1], "valid", axes=1)
        energies = signal.fftconvolve(traces**2, taper[None, ::-1] ** 2, "valid", axes=1)
        energies = np.maximum(energies, 1e-9 * energies.max(axis=1, keepdims=True))
        return np.asarray(products / np.sqrt(energies * np.vecdot(templates, templates)[:, None] + 1e-300))


def _peaks(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the peaks along the last axis: their lags in samples from its middle, by a parabola, and their heights."""
    best = values[..., 1:-1].argmax(axis=-1, keepdims=True)
    before, top, after = np.moveaxis(np.take_along_axis(values, best + np.arange(3), -1), -1, 0)
    offset = np.clip((after - before) / (2 * np.maximum(2 * top - before - after, 1e-12)), -1, 1)
    return best[..., 0] + 1 + offset - values.shape[-1] // 2, top


def _to_stack(gather: _Gather, options: DelayOptions) -> tuple[np.ndarray, np.ndarray]:
    """Return each trace's delay against the stack of the others, and its correlation with that stack.

    These first delays make sure that no pair is a cycle off.
    """
    step = gather.sampling.step
    reach, delays = int(options.max_delay_s / step) + 1, np.zeros(len(gather.spectra))
    windows = gather.windows(delays)
    # The most typical trace begins, since a stack of large delays is blurred.
    templates = np.tile(windows[np.argmax((windows @ windows.T).sum(axis=1))], (len(windows), 1))
    for number in range(_ALIGNMENTS):
        lags, correlations = _peaks(likeness := gather.likeness(templates, reach * (1 + (number == 0))))
        good = correlations >= min(options.min_correlation, np.median(correlations))
        delays = lags * step - np.median(lags[good]) * step if number == 0 else (lags * step + delays) / 2
        weighted = gather.windows(delays) * (correlations.clip(0) ** 2 * good)[:, None]
        templates = weighted.sum(axis=0) - weighted
    reversed_fit = -likeness.min(axis=1) > correlations + 0.05
    return lags * step, np.where(reversed_fit, likeness.min(axis=1), correlations * (np.abs(lags) < reach - 1))


def _pair_lags(windows: np.ndarray, reach: int) -> np.ndarray:
    """Return by how many samples each trace is later than each other, [trace, other]."""
    padded, count = np.pad(windows, [(0, 0), (reach, reach)]).astype(np.float32), windows.shape[1]
    others = padded[:, reach:-reach].T
    lags = _peaks(np.stack([padded[:, at : at + count] @ others for at in range(2 * reach + 1)], axis=-1))[0]
    return np.asarray(lags - lags.T) / 2


def aligned(traces: np.ndarray, sampling: Sampling, options: DelayOptions) -> Alignment:
    """Align `traces` [trace, time], which have one polarity and reach twice the largest delay beyond the window."""
    gather = _Gather(traces, sampling, options.window_s)
    delays, correlations = _to_stack(gather, options)
    kept, errors = correlations >= options.min_correlation, np.full(len(traces), np.nan)
    if (count := int(kept.sum())) < FEWEST:
        return Alignment(errors, errors, correlations, np.nan, np.array([gather.windows(0 * delays)] * 2))

    stack = gather.windows(delays)[kept].sum(axis=0)
    power, frequencies = np.abs(fft.rfft(stack)) ** 2, fft.rfftfreq(stack.size, sampling.step)
    frequency = np.sqrt(np.sum(power * frequencies**2) / power.sum())
    # A window that stays put pulls a lag towards zero, so the windows follow the delays.
    for _ in range(_REFINEMENTS):
        lags = sampling.step * _pair_lags(gather.windows(delays)[kept], int(0.15 / frequency / sampling.step) + 2)
        delays[kept] += lags.mean(axis=1)  # the least-squares solution, when every pair is measured
    residuals = lags - lags.mean(axis=1, keepdims=True) - lags.mean(axis=0)
    # Pairs share each trace's noise, which therefore leaves no residual. It shows in the correlation.
    independent, likeness = 2 * power.sum() ** 2 / np.sum(power**2), correlations[kept].clip(max=0.9999)
    from_noise = (1 / likeness**2 - 1) / independent / (2 * np.pi * frequency) ** 2
    errors[kept] = np.sqrt(np.sum(residuals**2, axis=1) / (count - 2) + from_noise)
    windows = np.array([gather.windows(np.full(len(traces), delays[kept].mean())), gather.windows(delays)])
    delays = np.where(kept, delays - delays[kept].mean(), np.nan)
    return Alignment(delays, errors, correlations, float(1 / frequency), windows)


def common_polarisation(north_east: np.ndarray, back_azimuths: np.ndarray) -> float:
    """Return the long axis of the motion [station, north | east, time] of all stations.

    It is given in radians clockwise from the back-azimuth.
    """
    motion = (north_east[:, 0] + 1j * north_east[:, 1]) * np.exp(-1j * back_azimuths)[:, None]
    return float(np.angle(np.sum(np.sum(motion**2, axis=1) / np.sum(np.abs(motion) ** 2, axis=1))) / 2)


def polarised(north_east: np.ndarray, polarisations: np.ndarray, axis: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return traces [station, along | across the axis, time] of one polarity, and which hold enough of the wave.

    Without an axis there is one trace, along the wave's own polarisation. Angles are east of north.
    """
    directions = polarisations[:, None] if axis is None else axis + np.array([[0, np.pi / 2]] * len(polarisations))
    shares = np.cos(polarisations[:, None] - directions)
    traces = np.stack([np.cos(directions), np.sin(directions)], axis=-1) @ north_east
    return traces * np.sign(shares)[..., None], np.abs(shares) >= _LEAST_SHARE
