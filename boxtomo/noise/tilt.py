"""Takes off a vertical channel what is coherent with others: Crawford and Webb (2000).

With the horizontals that is tilt noise, and with pressure it is compliance. One least-squares fit of all of them equals
removing each in turn from the rest.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from boxtomo.earth.box import cosine_ramp

TILT_BELOW = 0.1
"""Hz. Above it, what the channels share is the microseism itself."""

_SEGMENT, _FEWEST_SEGMENTS, _SMOOTHED_BINS = 2000.0, 10, 5
_TRANSIENT = 4.0  # times the usual power


def _quiet_spectra(channels: np.ndarray, length: int, step: float) -> np.ndarray:
    """Return the spectra [channel, segment, frequency] of the segments without gaps, earthquakes or glitches."""
    segments = sliding_window_view(channels, length, axis=1)[:, :: length // 2]
    segments = segments[:, np.isfinite(segments).all(axis=(0, 2))]
    if not segments.size:
        return segments
    spectra = fft.rfft(segments * signal.windows.hann(length, sym=False))
    powers = np.abs(spectra[..., fft.rfftfreq(length, step) < TILT_BELOW]) ** 2
    excess = np.mean(powers / (np.median(powers, axis=1, keepdims=True) + 1e-300), axis=2)
    return np.asarray(spectra[:, np.all(excess <= _TRANSIENT * np.median(excess, axis=1, keepdims=True), axis=0)])


def transfer_functions(channels: np.ndarray, below: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Return frequencies in Hz, and the factors [other, frequency] that predict the first channel from the others.

    Channels are NaN in gaps. Each of the others fades out from its frequency in `below`. The result is None if there
    are too few quiet segments.
    """
    length = 2 * round(_SEGMENT / step / 2)
    spectra, frequencies = _quiet_spectra(channels, length, step), fft.rfftfreq(length, step)
    if spectra.shape[1] < _FEWEST_SEGMENTS:
        return None
    cross = np.einsum("isf,jsf->fij", spectra.conj(), spectra)
    cross = ndimage.convolve1d(cross / (cross[:, :1, :1].real + 1e-300), np.ones(_SMOOTHED_BINS), axis=0)
    sizes = np.sqrt(np.einsum("fii->fi", cross).real) + 1e-150
    coherence = cross / sizes[:, :, None] / sizes[:, None]
    used = np.sqrt(cosine_ramp((1.2 - frequencies[:, None] / below) / 0.2))
    faded_out = (1 + 1e-9 - used[..., None] ** 2) * np.eye(below.size)
    among = coherence[:, 1:, 1:] * used[:, :, None] * used[:, None] + faded_out
    factors = used * np.linalg.solve(among, used[..., None] * coherence[:, 1:, :1])[..., 0]
    return frequencies, (factors * sizes[:, :1] / sizes[:, 1:]).T


def cleaned(channels: np.ndarray, transfer: tuple[np.ndarray, np.ndarray], step: float) -> np.ndarray:
    """Return the first channel less what the others predict of it. It is left as it is within their gaps."""
    size = fft.next_fast_len(channels.shape[1] + round(_SEGMENT / step), real=True)
    factors = [np.interp(fft.rfftfreq(size, step), transfer[0], factor) for factor in transfer[1]]
    noise = fft.irfft(np.sum(factors * fft.rfft(np.nan_to_num(channels[1:]), size), axis=0), size)
    return np.asarray(channels[0] - noise[: channels.shape[1]])
