"""The Z/H ratio of Rayleigh waves from a correlation tensor: Miao et al. (2021), sections 2.3 and 3.2.

Let the first station be the source, h its H/Z, e that of the receiver, and x = k r. Retrograde waves from all around
give the real spectra ZZ = J0(x), ZR = e J1(x), RZ = -h J1(x), RR = h e J1'(x) and TT = h e J1(x) / x. Love waves add
J1(x) / x to RR and J1'(x) to TT, with their own x and size. At positive lags each J is a Hankel function of the second
kind, and far away H1 = i H0. So the stacks of the paper's eq. 2 are Z = ZZ + i RZ and R = RR - i ZR = e Z.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from boxtomo.noise.narrow_bands import ALPHA, Lags, first_reasons, gaussians, instant_frequencies, narrowest, noise_rms
from boxtomo.noise.settings import RatioCriteria

_NARROWEST = 50.0  # alpha
_PHASE_OVER_GROUP = 1.15  # velocity; it only picks the whole cycles
_LOVE_OVER_RAYLEIGH = 1.1  # phase velocity; it only scales a term of order 1 / x
_MOST_OFF_TUNE = 0.15  # of an arrival's frequency from its filter's
_COMPARED = 1.5  # standard deviations of a filter's envelope, on each side of the peak


@dataclass(frozen=True, eq=False)
class Ratios:
    """The Z/H ratios that one pair gives at one of its stations, by period."""

    values: np.ndarray
    errors: np.ndarray  # relative; from the noise of both waves
    reasons: list[str]  # why a value is not to be used, or nothing


def reciprocal(tensor: np.ndarray) -> np.ndarray:
    """Return a correlation tensor with the second station as the source."""
    signs = np.array([1, -1, -1])
    return np.asarray(tensor.swapaxes(0, 1).conj() * np.outer(signs, signs)[..., None])


def _stacks(tensor: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the spectra [Z | R, band, frequency] of both sides folded, without the near field and the Love waves."""
    (zz, zr, _), (rz, rr, _), (*_, tt) = tensor.real
    near = np.array([x, x / _LOVE_OVER_RAYLEIGH])[..., None]
    h0, h1 = special.hankel2(0, near), special.hankel2(1, near)
    slope = h0 - h1 / near
    rayleigh, love = h1 / (near * slope)  # what each wave puts on the other's component
    radial = (rr - love * tt) / (1 - love * rayleigh)
    return np.array([zz - rz * (h0 / h1)[0], zr * (h0 / h1)[0] + radial * (h0 / slope)[0]])


def _at_centres(peaked: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return Z/R at each filter's centre, from spectra [Z | R, band, frequency] whose arrivals are at lag zero.

    The ratio of the two peaks is a mean over the filter, which is off by 2% in a basin. So the ratio is taken for a
    parabola in the `offsets` from the centre, and fitted to the peaks and their first two derivatives.
    """
    vertical, radial = np.einsum("cbf,nbf->cbn", peaked, np.cumprod([np.ones_like(offsets), *[offsets] * 4], axis=0))
    moments = radial[:, np.add.outer(range(3), range(3))]
    return np.asarray(np.abs((np.linalg.pinv(moments) @ vertical[:, :3, None])[:, 0, 0]))


def zh_ratios(tensor: np.ndarray, lags: Lags, periods: np.ndarray, criteria: RatioCriteria) -> Ratios:
    """Measure Z/H at the second station of a tensor [Z | R | T, Z | R | T, frequency]. Raises `UnmeasurableError`.

    A first pass finds the arrival, and from it x and how narrow the filter can be.
    """
    (arriving, later) = lags.windows(periods)
    times = lags.times
    bands = np.arange(periods.size)
    tensor, x = tensor / (np.abs(tensor).max() + 1e-300), np.full(periods.size, np.inf)
    for first in (True, False):
        alpha = ALPHA if first else np.minimum(narrowest(x), _NARROWEST)
        filtered = _stacks(tensor, np.minimum(x, 1e4)) * gaussians(lags.frequencies, 1 / periods, alpha)
        envelopes = np.abs(signals := lags.analytic(filtered)[..., : times.size])
        peaks = np.argmax(envelopes.prod(axis=0) * arriving, axis=1)
        arrival_frequencies, delays = instant_frequencies(signals[0], peaks, lags.step), times[peaks]
        cycles = delays / periods + 1 / 8 - np.angle(signals[0, bands, peaks]) / (2 * np.pi)
        cycles += np.round(delays / periods / _PHASE_OVER_GROUP - cycles)
        x = 2 * np.pi * np.maximum(cycles, 1)
    near = np.abs(times - delays[:, None]) <= _COMPARED * (np.sqrt(2 * alpha) * periods / (2 * np.pi))[:, None]
    vertical, radial = signals.astype(complex) * near
    sizes = np.linalg.norm(vertical, axis=1) * np.linalg.norm(radial, axis=1) + 1e-300
    snr = envelopes[:, bands, peaks] / noise_rms(envelopes, later)
    inside = arriving[bands, peaks - 1] & arriving[bands, peaks + 1]
    failed = {
        f"its signal-to-noise ratio is under {criteria.min_snr:g}": snr.min(axis=0) <= criteria.min_snr,
        f"under {criteria.min_wavelengths:g} wavelengths apart": cycles < criteria.min_wavelengths,
        "has no arrival of that period": ~inside | (np.abs(arrival_frequencies * periods - 1) > _MOST_OFF_TUNE),
        f"Z and R correlate by less than {criteria.min_correlation:g}": (
            np.vecdot(vertical, radial).real < criteria.min_correlation * sizes
        ),
    }
    peaked = filtered * np.exp(2j * np.pi * delays[:, None] * lags.frequencies)
    values = _at_centres(peaked, periods[:, None] * lags.frequencies - 1)
    return Ratios(values, np.hypot(*1 / np.maximum(snr, 1)), first_reasons(failed))


def station_mean(ratios: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """Return the geometric mean of a station's ratios, which noise does not bias upwards, and its standard error.

    A few pairs may agree by chance, so their scatter counts as no less than their relative `errors`.
    """
    logarithms = np.log(ratios)
    variance = max(logarithms.var(ddof=1) if ratios.size > 1 else 0, np.mean(errors**2))
    mean = float(np.exp(logarithms.mean()))
    return mean, mean * float(np.sqrt(variance / ratios.size))
