"""The time-frequency phase-weighted stack (tf-PWS), as in Miao et al. (2021), section 2.4."""

import numpy as np
from scipy import fft

from boxtomo.noise.narrow_bands import gaussians

_S_TRANSFORM = 2 * np.pi**2  # the alpha of its window
_PER_OCTAVE = 4


def phase_weighted(spectra: np.ndarray, lowest_bin: float) -> np.ndarray:
    """Return the mean of `spectra` [sub-stack, frequency], weighted at each lag and frequency by |mean(S / |S|)|^2.

    S are their S transforms, and the result holds from `lowest_bin` up. The transform is sampled four times an octave,
    and each voice only as finely as its width asks. Its inverse is that of least squares, so equal sub-stacks come back
    unchanged.
    """
    count = spectra.shape[1]
    weighted, total = np.zeros(count, complex), np.full(count, 1e-9)
    for centre in count * 2 ** -np.arange(0, np.log2(count / max(lowest_bin, 2)) + 0.5, 1 / _PER_OCTAVE):
        bins = np.arange(int(centre / 2), min(count, int(1.5 * centre) + 2))
        window = gaussians(bins, np.array([centre]), _S_TRANSFORM)[0]
        voices = fft.ifft(spectra[:, bins[0] : bins[-1] + 1] * window, fft.next_fast_len(2 * bins.size))
        coherence = np.abs(np.mean(voices * (1 / (np.abs(voices) + 1e-30)), axis=0)) ** 2
        weighted[bins] += window * fft.fft(coherence * voices.mean(axis=0))[: bins.size]
        total[bins] += window**2
    return weighted / total
