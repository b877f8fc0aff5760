"""Phase velocity from the zeros of a pair's coherence, which are those of J0(w r / c): Aki (1957) and Ekström et al.
(2009), with the choice of branch and the tests of Russell and Gaherty (2021), section 2.3."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import fft, interpolate, ndimage, special

from boxtomo.earth.box import cosine_ramp
from boxtomo.noise.narrow_bands import UnmeasurableError
from boxtomo.noise.settings import CrossingSettings
from boxtomo.noise.stack import WINDOW

_FINER = 4
_RIPPLE = 0.15  # of the area of the lobes around
_LENGTHS = 0.25, 0.5, 1.0  # that a curve may have, in ln(frequency)
_OFFSETS, _OFFSET_ZEROS = (0.0, 1.5, 3.0, 6.0), 3.0  # sizes over the noise, and the zeros over which an offset lasts
_LONGEST_GAP = 3  # zeros that may be passed over
_MOST_OFF = 1.3  # radians, from where the last zeros point
_LEAST_SIGNAL = 2.5  # the amplitude about a zero, over the rms noise
_ROUGHNESS = 0.7  # in radians
_RISE = 0.01  # of the velocity, beyond its errors
_FEWEST_ZEROS, _CLEAR_BRANCH = 4, 0.35  # the greatest misfit of the reference, in branches


@dataclass(frozen=True, eq=False)
class Curve:
    """A pair's phase velocities and their errors in m/s, at the frequencies in Hz of the zeros that were used."""

    frequencies: np.ndarray
    velocities: np.ndarray
    errors: np.ndarray

    def at(self, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the velocities and errors in m/s at these periods in s. Velocities are NaN beyond the zeros."""
        delays = interpolate.PchipInterpolator(self.frequencies, self.frequencies / self.velocities, extrapolate=False)
        return 1 / (periods * delays(1 / periods)), np.interp(1 / periods, self.frequencies, self.errors)


@cache
def bessel_zeros() -> np.ndarray:
    """Return the first 2000 zeros of the Bessel function J0."""
    return np.asarray(special.jn_zeros(0, 2000))


def correlation(coherence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lags in s, in the order of a Fourier transform, and the correlation that a coherence has there."""
    size = 2 * coherence.shape[-1]
    edge = cosine_ramp(np.arange(coherence.shape[-1])[::-1] / (0.03 * coherence.shape[-1]))
    return fft.fftfreq(size, 1 / WINDOW), fft.irfft(coherence * edge, size)


def smoothed(
    coherence: np.ndarray, distance: float, settings: CrossingSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Smooth the real part of a coherence by cutting the lags at which no wave arrives over `distance` m.

    Return the frequencies in Hz, the smoothed real part, and the rms of the noise that is left in it.
    """
    lags, samples = correlation(coherence.real)
    frequencies = np.arange(_FINER * (coherence.size - 1)) / (_FINER * WINDOW)
    half = samples[: samples.size // 2]
    slowest_long = max(settings.slowest_km_s, settings.slowest_long_km_s)
    limits = (settings.slowest_km_s, settings.long_period_s), (slowest_long, max(settings.reference_periods_s))
    versions = []
    for slowest_km_s, period in limits:
        end = min(distance / (1e3 * slowest_km_s) + period, 0.3 * WINDOW)
        window = cosine_ramp((1.3 * end - lags[: half.size]) / (0.3 * end))
        kept = 2 * fft.rfft(half * window, _FINER * samples.size).real[: frequencies.size] - half[0]
        versions.append([kept, np.full(kept.size, 4 * np.sum(window**2) / samples.size / 2)])
    long_weight = cosine_ramp((1.15 - frequencies * settings.long_period_s) / 0.3)
    real, noise_fractions = long_weight * np.array(versions[1]) + (1 - long_weight) * np.array(versions[0])
    # Noise is white from one frequency to the next, and the signal is not.
    scatter = np.convolve(np.diff(coherence.real, 2) ** 2 / 6, np.full(101, 1 / 101), "same")
    noise_power = noise_fractions * np.interp(frequencies * WINDOW, 1 + np.arange(scatter.size), scatter)
    return frequencies, real, np.sqrt(noise_power)


def _true_crossings(real: np.ndarray) -> np.ndarray:
    """Return the sample before each zero crossing. Lobes far smaller than those around are ripples, and go first."""
    at = np.flatnonzero((real[:-1] > 0) != (real[1:] > 0))
    while at.size > 2:
        areas = np.abs(np.add.reduceat(real, at + 1))[:-1]
        relative_areas = areas / ndimage.maximum_filter1d(ndimage.uniform_filter1d(areas, 5), 3)
        ripples = np.flatnonzero((relative_areas < _RIPPLE) & (areas == ndimage.minimum_filter1d(areas, 3)))
        if not ripples.size:
            break
        at = np.delete(at, np.r_[ripples, ripples + 1])
    return at


def _zeros(frequencies: np.ndarray, real: np.ndarray, noise: np.ndarray, periods: tuple[float, float]) -> np.ndarray:
    """Return the zeros that stand above the noise, as [zero, frequency | 1 if rising, else 0 | error of phase]."""
    at = _true_crossings(real)
    lobes = np.maximum.reduceat(np.abs(real), np.r_[0, at + 1])
    frequencies_hz = frequencies[at] + frequencies[1] * real[at] / (real[at] - real[at + 1])
    zeros = np.column_stack([frequencies_hz, real[at] <= 0, noise[at] / np.sqrt(lobes[:-1] * lobes[1:] + 1e-300)])
    searched = (frequencies_hz > 0.6 / periods[1]) & (frequencies_hz < 1.3 / periods[0])
    return zeros[searched & (zeros[:, 2] < 1 / _LEAST_SIGNAL)]


def _nearest(phase: float, rises: float) -> int:
    """Return the number of J0's zero that is nearest to `phase`, among those that cross in the same direction."""
    return int(np.clip(2 * round((phase / np.pi - 0.75 - rises) / 2) + rises, rises, bessel_zeros().size - 2 + rises))


def _followed(zeros: np.ndarray, first: int, number: int, way: int) -> Iterator[tuple[int, int]]:
    """Yield the zeros that follow one in the direction `way`, each with its number in J0, while they keep in step."""
    places, phases = [zeros[first, 0]], [bessel_zeros()[number]]
    for index in range(first + way, len(zeros) if way > 0 else -1, way):
        frequency, rises, _ = zeros[index]
        # The group delay is that of the last few zeros, and at first somewhat more than the phase delay.
        slope = np.polyfit(places[-5:], phases[-5:], 1)[0] if len(places) > 2 else 1.15 * phases[0] / places[0]
        # An offset moves zeros of one direction alike, so the last of those is the better guide.
        last = -2 if len(places) > 2 and number % 2 != rises else -1
        expected = phases[last] + slope * (frequency - places[last])
        candidate = _nearest(expected, rises)
        if way * (candidate - number) > _LONGEST_GAP + 1:
            return
        if way * (candidate - number) > 0 and abs(bessel_zeros()[candidate] - expected) < _MOST_OFF:
            number = candidate
            places.append(frequency)
            phases.append(bessel_zeros()[candidate])
            yield index, candidate


def _fitted(zeros: np.ndarray, numbers: np.ndarray, distance: float) -> tuple[Curve, np.ndarray]:
    """Return a smooth curve through the zeros, and their residuals of phase in radians.

    The curve is a Gaussian process in ln(velocity), as smooth as the zeros' scatter calls for. It allows for an offset
    of the spectrum, which moves rising and falling zeros opposite ways.
    """
    (places, _, errors), phases = zeros.T, bessel_zeros()[numbers]
    speeds, x = np.log(2 * np.pi * places * distance / phases), np.log(places) - np.log(places).mean()
    data = speeds - speeds.mean()
    trials = []
    apart = numbers[:, None] - numbers
    noise = np.outer(errors / phases, errors / phases)
    offset = noise * np.cos(np.pi * apart) * np.exp(-np.abs(apart) / _OFFSET_ZEROS)
    for length, factor in product(_LENGTHS, _OFFSETS):
        prior = (0.2 * np.exp(-0.25 * ((x[:, None] - x) / length) ** 2)) ** 2 + 0.1 * (1 + np.outer(x, x))
        total = prior + (noise + 1e-8) * (apart == 0) + factor**2 * offset
        trials.append((data @ np.linalg.solve(total, data) + np.linalg.slogdet(total)[1], prior, total))
    _, prior, total = min(trials, key=lambda trial: trial[0])
    gain = np.linalg.solve(total, prior).T
    velocities, variances = np.exp(speeds.mean() + gain @ data), np.maximum(np.diag(prior - gain @ prior), 1e-8)
    return Curve(places, velocities, velocities * np.sqrt(variances)), phases * (data - gain @ data)


def _sound(curve: Curve, residuals: np.ndarray, start: int) -> slice:
    """Return the zeros about `start` over which the curve is smooth and does not grow faster with frequency."""
    speeds = np.log(curve.velocities)
    slack = curve.errors / curve.velocities
    bad = np.abs(residuals) > _ROUGHNESS
    bad[start:] |= (speeds - slack)[start:] > np.minimum.accumulate((speeds + slack)[start:]) + _RISE
    bad[start::-1] |= (speeds + slack)[start::-1] < np.maximum.accumulate((speeds - slack)[start::-1]) - _RISE
    places = np.flatnonzero(bad)
    return slice(1 + places[places <= start].max(initial=-1), places[places >= start].min(initial=speeds.size))


def dispersion_curve(
    coherence: np.ndarray, distance: float, periods: tuple[float, float], settings: CrossingSettings
) -> Curve:
    """Return the phase velocities of a mean coherence over `distance` m. Raises `UnmeasurableError`.

    `periods` are the shortest and the longest that are searched, in s.
    """
    shortest, longest = sorted(settings.reference_periods_s)
    reference = 1e3 * settings.reference_km_s
    if distance < reference * shortest:
        raise UnmeasurableError("the stations are under a wavelength apart at the reference periods")
    searched = min(shortest, periods[0]), max(longest, periods[1])
    zeros = _zeros(*smoothed(coherence, distance, settings), searched)
    middle, spacing = (1 / shortest + 1 / longest) / 2, reference / (2 * distance)
    near = np.flatnonzero(np.abs(zeros[:, 0] - middle) < max(1 / shortest - middle, spacing))
    if not near.size:
        raise UnmeasurableError("no zero near the reference periods stands above the noise")
    first = int(near[np.argmin(zeros[near, 2] * (1 + np.abs(zeros[near, 0] - middle) / spacing))])
    expected = 2 * np.pi * zeros[first, 0] * distance / reference
    number = _nearest(expected, zeros[first, 1])
    if abs(bessel_zeros()[number] - expected) > 2 * np.pi * _CLEAR_BRANCH:
        raise UnmeasurableError("the reference velocity lies between two branches")
    before, after = (list(_followed(zeros, first, number, way)) for way in (-1, 1))
    indices, numbers = np.transpose([*before[::-1], (first, number), *after])
    if indices.size < _FEWEST_ZEROS:
        raise UnmeasurableError("too few of its zeros keep in step")
    whole, residuals = _fitted(zeros[indices], numbers, distance)
    curve = Curve(*(values[_sound(whole, residuals, len(before))] for values in vars(whole).values()))
    if curve.velocities.size < _FEWEST_ZEROS or curve.velocities[-1] > curve.velocities[0] + curve.errors[0]:
        raise UnmeasurableError("its curve is not smooth, or does not fall with frequency")
    return curve
