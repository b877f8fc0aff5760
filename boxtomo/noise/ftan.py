"""Automatic frequency-time analysis (Dziewonski et al. 1969) with phase-matched filtering (Herrin and Goforth 1977), as
in Miao et al. (2021), section 2.4.

At positive lags a correlation of noise from all around has the spectrum of the Hankel function H0(k r) of the second
kind, whose phase is -(k r - pi/4 - 1/(8 k r)).
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import integrate, interpolate, ndimage

from boxtomo.noise.narrow_bands import (
    ALPHA,
    FASTEST,
    Lags,
    UnmeasurableError,
    first_reasons,
    gaussians,
    instant_frequencies,
    narrowest,
    noise_rms,
)
from boxtomo.noise.phase_weighting import phase_weighted

SIDES = "causal", "acausal", "symmetric"
LEAST_LINEAR_SNR = 4.0
"""Phase weighting gives even pure noise sharp peaks, so the wave must show in the linear stack too."""

_SPACING = 0.04  # of the filters, in ln(period)
_MARGIN = 1.35  # beyond the periods wanted
_LONGEST_ANCHOR = 100.0  # s
_FEWEST_CYCLES = 1.3  # of group delay
_FEWEST_BANDS = 8  # in a ridge
_MOST_JUMP = 0.15, 0.25  # from one filter to the next: of the delay, plus of the period
_MOST_OFF_TUNE = 0.2  # in ln(frequency)
_MOST_SLIP = 1.0  # radians
_PASSES = 4  # of phase matching
_MOST_MOVED = 1.0  # periods, by which it may change a group delay
_MATCHED_NOISE = 1.5  # radians times SNR; one filter alone gives 1, and the passes let in more (found with white noise)
_NARROWEST = 300.0  # alpha
_OVER_MATCHED = 4.0  # times the alpha that makes a chirp shortest


def filter_frequencies(periods: np.ndarray) -> np.ndarray:
    """Return the filters' rising centres in Hz. They go beyond the wanted periods, since long ones tell the branch."""
    longest = max(_MARGIN * periods.max(), min(_LONGEST_ANCHOR, 3 * periods.max()))
    return np.asarray(np.exp(np.arange(-np.log(longest), np.log(_MARGIN / periods.min()), _SPACING)))


@dataclass(frozen=True, eq=False)
class Ridge:
    """A wave that was followed through consecutive filters, of which `first` is the number of the lowest."""

    side: str
    first: int
    frequencies: np.ndarray
    cycles: np.ndarray  # k r / (2 pi), but for a whole number
    snr: np.ndarray
    linear_snr: np.ndarray

    def at(self, periods: np.ndarray, branch: int, distance: float) -> np.ndarray:
        """Return [phase velocity | its error | group velocity | SNR, period] in m/s, with NaN beyond the ridge."""
        curve = interpolate.CubicSpline(self.frequencies, self.cycles + branch, extrapolate=False)
        x, frequencies = 2 * np.pi * curve(1 / periods), 1 / periods
        velocities = 2 * np.pi * frequencies * distance / (x + 1 / (8 * x))
        snr, linear = (np.interp(frequencies, self.frequencies, values) for values in (self.snr, self.linear_snr))
        errors = _MATCHED_NOISE * velocities / (x * linear)
        return np.array([velocities, errors, distance / curve(frequencies, 1), snr])

    def rejections(
        self, periods: np.ndarray, branch: int, distance: float, snr: float, wavelengths: float
    ) -> list[str]:
        """Return why each period is not to be used, or "", given the least `snr` and number of `wavelengths`."""
        velocities, _, groups, measured_snr = self.at(periods, branch, distance)
        # Beyond the ridge's long end, the phase is taken to be as fast as there.
        slowest = self.frequencies[0] * distance / (self.cycles[0] + branch)
        lengths = periods * np.where(periods * self.frequencies[0] > 1, slowest, velocities)
        failed = {
            f"under {wavelengths:g} wavelengths apart": distance < wavelengths * lengths,
            "its wave cannot be followed to that period": ~(velocities > 0) | ~(groups > 0),
            f"its signal-to-noise ratio is under {snr:g}": measured_snr < snr,
        }
        return first_reasons(failed)


def sides(spectrum: np.ndarray, lags: Lags, filters: np.ndarray) -> np.ndarray:
    """Return the filtered analytic signals [side, band, time]. Nothing is cut at lag zero, where a step would ring."""
    signals, count = lags.analytic(filters * spectrum), lags.times.size
    causal, acausal = signals[:, :count], signals[:, -np.arange(count)].conj()
    return np.array([causal, acausal, (causal + acausal) / 2])


def _followed(peaks: list[np.ndarray], start: int, sample: int, periods: np.ndarray) -> dict[int, int]:
    """Follow the nearest of each band's `peaks` both ways until it jumps. `periods` and the result are in samples."""
    ridge = {start: sample}
    for bands in (range(start, -1, -1), range(start, len(peaks))):
        for last, band in pairwise(bands):
            jumps = np.abs(peaks[band] - ridge[last])
            if not jumps.size or jumps.min() > _MOST_JUMP[0] * ridge[last] + _MOST_JUMP[1] * periods[band]:
                break
            ridge[band] = int(peaks[band][jumps.argmin()])
    return ridge


def _best_ridge(snr: np.ndarray, sound: np.ndarray, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the bands and samples of the ridge in `snr` [band, time] that has the greatest sum of logarithms."""
    tops = sound & (snr > np.roll(snr, 1, axis=1)) & (snr >= np.roll(snr, -1, axis=1))
    peaks = [np.flatnonzero(row) for row in tops]
    heights = snr * tops
    ridges = list[dict[int, int]]()
    for band in np.argsort(-heights.max(axis=1)).tolist():
        sample = int(heights[band].argmax())
        if peaks[band].size and all(ridge.get(band) != sample for ridge in ridges):
            ridges.append(_followed(peaks, band, sample, periods))
    best = max(ridges, key=lambda ridge: np.log1p(snr[list(ridge), list(ridge.values())]).sum(), default={})
    return np.array(sorted(best), int), np.array([best[band] for band in sorted(best)], int)


def _longest_run(joined: np.ndarray) -> slice:
    """Return the longest run of items, given whether each is joined to the next."""
    edges = np.r_[0, 1 + np.flatnonzero(~joined), joined.size + 1]
    return slice(*edges[np.argmax(np.diff(edges)) :][:2])


def _raw_curve(signals: np.ndarray, samples: np.ndarray, centres: np.ndarray, step: float) -> tuple[slice, np.ndarray]:
    """Return the bands over which the phase keeps in step with the group delay, and their raw dispersion curve.

    The curve is [instantaneous frequency in Hz | group delay in s | height of the envelope, band].
    """
    around = signals[np.arange(samples.size)[:, None], samples[:, None] + [-1, 0, 1]]
    before, here, after = np.log(np.abs(around).astype(float) + 1e-300).T
    frequencies = instant_frequencies(signals, samples, step)
    delays = step * (samples + (before - after) / (2 * np.minimum(before - 2 * here + after, -1e-12)))
    phases = 2 * np.pi * frequencies * samples * step - np.angle(around[:, 1])
    slips = np.angle(np.exp(1j * (np.diff(phases) - np.pi * np.diff(frequencies) * (delays[1:] + delays[:-1]))))
    tuned = np.abs(np.log(frequencies / centres + 1e-9)) < _MOST_OFF_TUNE
    run = _longest_run(tuned[1:] & tuned[:-1] & (np.diff(frequencies) > 0) & (np.abs(slips) < _MOST_SLIP))
    return run, np.array([frequencies, delays, np.exp(here)])[:, run]


def _matched(spectrum: np.ndarray, lags: Lags, centres: np.ndarray, alpha: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """Return the phase delay at the `centres` in cycles, by phase-matched filtering.

    With the curve's phase taken off, the wave is a pulse at lag zero. A filter's output there holds only what lies
    within a period or so of the pulse, and its phase is what the curve still lacks.
    """
    frequencies, (raw_frequencies, delays, heights) = lags.frequencies, raw
    cycles = integrate.cumulative_trapezoid(np.interp(frequencies, raw_frequencies, delays), frequencies, initial=0)
    level = np.exp(np.interp(frequencies, raw_frequencies, np.log(heights * np.sqrt(alpha) / centres)))
    filtered = gaussians(frequencies, centres, alpha) * (spectrum / level)
    within = np.clip(frequencies, centres[0], centres[-1])
    for _ in range(_PASSES):
        lacking = -np.unwrap(np.angle(filtered @ np.exp(2j * np.pi * cycles))) / (2 * np.pi)
        change = interpolate.CubicSpline(centres, lacking, bc_type="natural")
        cycles = cycles + change(within) + change(within, 1) * (frequencies - within)
    return np.asarray(interpolate.CubicSpline(frequencies, cycles)(centres))


def stacked(spectra: np.ndarray, lags: Lags, lowest: float) -> np.ndarray:
    """Return the stacks [phase-weighted | linear, frequency] of sub-stacks, scaled by their greatest value.

    A lone sub-stack gives one row, which serves as both. Weights hold from `lowest` Hz up.
    """
    spectra = np.asarray(spectra / np.abs(spectra).max(), np.complex64)
    if len(spectra) == 1:
        return spectra
    return np.array([phase_weighted(spectra, lowest * lags.duration / 2), spectra.mean(axis=0)])


def _narrowed(centres: np.ndarray, frequencies: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """Return each filter's alpha, raised where the group delay changes fast, as it does in a basin."""
    steepness = ndimage.maximum_filter1d(np.abs(np.gradient(delays, np.log(frequencies))) * np.pi * frequencies, 7)
    greatest = np.minimum(narrowest(2 * np.pi * frequencies * delays), _NARROWEST)
    alpha = np.clip(_OVER_MATCHED * steepness, ALPHA, greatest)
    return np.asarray(np.exp(ndimage.uniform_filter1d(np.interp(centres, frequencies, np.log(alpha)), 5)))


def _traced(
    stacks: np.ndarray, lags: Lags, centres: np.ndarray, alpha: np.ndarray, min_snr: float
) -> tuple[int, np.ndarray, np.ndarray, np.ndarray]:
    """Return the best side, the bands of its ridge, their `_raw_curve`, and their SNR in both `stacks`."""
    (arriving, later), filters = lags.windows(1 / centres), gaussians(lags.frequencies, centres, alpha)
    arriving &= lags.times * centres[:, None] >= _FEWEST_CYCLES
    if np.count_nonzero(arriving.any(axis=1)) < _FEWEST_BANDS:
        raise UnmeasurableError("the stations are too close, or the lags too short, for these periods")
    envelopes = np.abs(signals := sides(stacks[0], lags, filters))
    snr = envelopes / noise_rms(envelopes, later)[..., None]
    side = int(np.argmax(np.log1p((snr * arriving).max(axis=2)).sum(axis=1)))
    plain = np.abs(sides(stacks[1], lags, filters)[side]) if len(stacks) > 1 else envelopes[side]
    plain = plain / noise_rms(plain, later)[:, None]
    sound = arriving & (plain >= min(LEAST_LINEAR_SNR, min_snr))
    bands, samples = _best_ridge(snr[side], sound, 1 / (centres * lags.step))
    if bands.size < _FEWEST_BANDS:
        raise UnmeasurableError("no wave stands above the noise")
    run, raw = _raw_curve(signals[side, bands], samples, centres[bands], lags.step)
    if raw.shape[1] < _FEWEST_BANDS:
        raise UnmeasurableError("its phase does not keep in step with its group delay")
    return side, bands[run], raw, np.array([values[bands, samples][run] for values in (snr[side], plain)])


def analyse(spectra: np.ndarray, lags: Lags, centres: np.ndarray, min_snr: float) -> Ridge:
    """Follow the Rayleigh wave in a pair's sub-stacks [sub-stack, frequency] of ZZ. Raises `UnmeasurableError`."""
    centres = centres[centres < lags.frequencies[-1]]
    if centres.size < _FEWEST_BANDS:
        raise UnmeasurableError("it is sampled too coarsely for these periods")
    stacks, alpha = stacked(spectra, lags, centres[0]), np.full(centres.size, ALPHA)
    side, bands, raw, snr = _traced(stacks, lags, centres, alpha, min_snr)
    for _ in range(2):
        if np.any((wanted := _narrowed(centres, *raw[:2])) > 1.5 * alpha):
            alpha = np.maximum(alpha, wanted)
            side, bands, raw, snr = _traced(stacks, lags, centres, alpha, min_snr)
    cycles = _matched((stacks[0], stacks[0].conj(), stacks[0].real)[side], lags, centres[bands], alpha[bands], raw)
    delays = np.gradient(cycles, frequencies := centres[bands])
    moved = np.abs(delays - np.interp(frequencies, *raw[:2])) * frequencies
    sound = (delays > lags.distance / FASTEST) & (moved < _MOST_MOVED)
    if bands[run := _longest_run(sound[1:] & sound[:-1])].size < _FEWEST_BANDS:
        raise UnmeasurableError("its phase does not keep in step with its group delay")
    return Ridge(SIDES[side], int(bands[run][0]), frequencies[run], cycles[run] + 1 / 8, *snr[:, run])
