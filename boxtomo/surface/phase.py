"""A path's phase velocity from the cross-correlation of a record with its modes: Silveira and Stutzmann (2002).

A search among the curves that plausible Earths have settles the cycle. The synthetic, overtones included, is then moved
towards the record by a path-average Earth, and what phase is left is read from narrow bands at zero lag.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from boxtomo.data.band import Band, Sampling, end_tapers
from boxtomo.data.events import Event
from boxtomo.earth import geometry
from boxtomo.surface.branches import DIRECTIONS, Branches

_SEARCHED = 3  # of the directions
_PHASE_STEP, _SEARCH_DEVIATIONS = 0.5, 3.5
_SHARPNESS, _CLEAR_LEAD = 25.0, 1.5  # the log-likelihood of a perfect match, and its least lead over another cycle
_BANDWIDTH = 0.11  # the deviation of a narrow band, over its frequency
_FREQUENCIES_PER_OCTAVE, _PASSES = 8, 3
_LEAST_WAVELENGTHS, _FARTHEST = 2.0, np.radians(160)
_LEAST_RADIATION, _MOST_NOISE, _MOST_OVERTONES, _MOST_DEVIATION, _AMPLITUDE_FACTOR = 0.2, 0.3, 0.6, 0.7, 5.0
_OVERTONE_ERROR, _PLACE_ERROR = 0.3, 8e3  # the share of their interference that is left; of the centroid, in m
_LEAST_SPAN = 0.4  # of the band, in octaves
_SPEEDS = 2600.0, 5200.0  # that enclose the fundamental modes' packets

REASONS = (
    "",
    "the path is under two wavelengths long, or ends near the antipode",
    "the record does not cover the wave",
    "the station lies near a node of the radiation",
    "overtones are too strong",
    "noise is too strong",
    "the amplitude is wrong by more than a factor of 5",
    "the phase follows no plausible Earth",
    "the cycle is ambiguous",
    "too little of the band is sound to settle the cycle",
)


def band_for(periods: np.ndarray) -> Band:
    """Return the band that passes these periods (s) whole, with room for the narrow filters around them."""
    return Band((0.72 * periods.min(), 0.85 * periods.min(), 1.25 * periods.max(), 1.6 * periods.max()))


def end_of_waves(length: float, band: Band) -> float:
    """Return the time (s) after the centroid by which surface waves have travelled a path of this length (m)."""
    return length / _SPEEDS[0] + 1.5 * band.longest


@dataclass(frozen=True, eq=False)
class PathRecord:
    """By mode: the `amplitudes` of the band's acceleration, the `radiation` over its greatest value, and the
    `source_error` of its phase."""

    branches: Branches
    acceleration: np.ndarray  # NaN where there is no record
    sampling: Sampling
    event: Event
    point: np.ndarray
    amplitudes: np.ndarray
    radiation: np.ndarray
    source_error: np.ndarray

    @cached_property
    def arc(self) -> float:
        return float(geometry.distance(self.event.point, self.point))

    @cached_property
    def _window(self) -> np.ndarray:
        band, length, known = self.branches.band, self.arc * self.branches.earth.radius, np.isfinite(self.acceleration)
        inner = ndimage.minimum_filter1d(known.astype(float), 17, mode="nearest")
        taper = end_tapers(
            self.sampling.times, length / _SPEEDS[1] - band.longest, end_of_waves(length, band), band.longest / 2
        )
        return np.asarray(taper * ndimage.gaussian_filter1d(inner, 3, mode="nearest") * known)

    @cached_property
    def _frequencies(self) -> np.ndarray:
        return 2 * np.pi * fft.rfftfreq(2 * fft.next_fast_len(self.sampling.count, real=True), self.sampling.step)

    def _spectrum(self, samples: np.ndarray) -> np.ndarray:
        return np.asarray(fft.rfft(np.nan_to_num(samples) * self._window, 2 * self._frequencies.size - 2))

    def _synthetics(self, earth: np.ndarray) -> np.ndarray:
        """Return the windowed spectra of the fundamental mode and of the overtones in this path-average Earth."""
        modes, fundamental, sizes = self.branches.modes, self.branches.fundamental, np.abs(self.amplitudes)
        motions, windowed = np.zeros((2, self.sampling.count)), self._window > 0
        times = self.sampling.times[windowed].astype(np.float32)
        for motion, which in zip(motions, (fundamental, ~fundamental & (sizes > 1e-3 * sizes.max())), strict=True):
            frequencies = (modes.angular_frequency[which] + self.branches.shifts[which] @ earth).astype(np.float32)
            decays = np.exp(-np.outer(modes.decay_rate[which].astype(np.float32), times))
            amplitudes = (self.amplitudes[which] / sizes.max()).astype(np.float32)
            motion[windowed] = amplitudes @ (np.cos(np.outer(frequencies, times)) * decays)
        return self._spectrum(motions * sizes.max())

    def _bands(self, centres: np.ndarray) -> np.ndarray:
        return np.exp(-0.5 * ((self._frequencies / centres[:, None] - 1) / _BANDWIDTH) ** 2)

    def _searched(self, data: np.ndarray, synthetic: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, bool]:
        """Return the Earth whose phases match best, and whether one on another cycle does nearly as well."""
        within = (self._frequencies > 0.9 * centres.min()) & (self._frequencies < 1.1 * centres.max())
        frequencies, cross = self._frequencies[within], (data * synthetic.conj())[within]
        smooth = np.exp(-0.5 * (np.log(frequencies[:, None] / frequencies) / _BANDWIDTH) ** 2)
        cross = cross * smooth.sum(axis=1) / (smooth @ np.abs(cross) + 1e-300) / frequencies / np.sum(1 / frequencies)
        phases = self.arc * self.branches.slopes(frequencies)[:, :_SEARCHED]
        counts = np.ceil(_SEARCH_DEVIATIONS * np.abs(phases).max(axis=0) / _PHASE_STEP).astype(int) + 2
        axes = [np.linspace(-_SEARCH_DEVIATIONS, _SEARCH_DEVIATIONS, 2 * count + 1) for count in counts]
        first, second, third = (np.exp(1j * np.outer(axis, phase)) for axis, phase in zip(axes, phases.T, strict=True))
        earths = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, _SEARCHED)
        matches = ((first * cross) @ (second[:, None] * third).reshape(-1, cross.size).T).real.ravel()
        scores = _SHARPNESS * matches - np.vecdot(earths, earths) / 2
        best = earths[scores.argmax()]
        rivals = (earths[scores > scores.max() - _CLEAR_LEAD] - best) @ phases.T
        return np.pad(best, (0, DIRECTIONS - _SEARCHED)), bool(np.median(np.abs(rivals), axis=1).max() > np.pi)

    def _compared(self, data: np.ndarray, earth: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, ...]:
        """In each band: the record over the synthetic, and the noise and the overtones over the fundamental mode."""
        (fundamental, overtones), bands = self._synthetics(earth), self._bands(centres)
        power = np.abs(fundamental) ** 2
        level = np.interp(self._frequencies, centres, np.log(bands @ power + 1e-300))
        matched = bands * fundamental.conj() / np.exp(level)
        main, beside = matched @ fundamental, matched @ overtones
        ratio = matched @ data / (main + beside)
        # The noise is what the same filters leave at lags of 1.5 to 5 periods.
        lags = np.abs(fft.fftfreq(size := self._frequencies.size, self._frequencies[1] / (2 * np.pi)))
        left = np.abs(fft.ifft(matched * (data - ratio[:, None] * (fundamental + overtones)), size)) * size
        cycles = lags * centres[:, None] / (2 * np.pi)
        near = (cycles > 1.5) & (cycles < 5)
        noise = np.sqrt(np.sum(left**2 * near, axis=1) / np.maximum(near.sum(axis=1), 1))
        return ratio, noise / np.abs(ratio * (main + beside)), np.abs(beside / main)

    def _unfit(self, frequencies: np.ndarray) -> np.ndarray:
        """Return [reason, frequency]: which of the first three `REASONS` hold. These need no synthetic."""
        branches = self.branches
        arrivals = self.arc * branches.earth.radius / branches.on_branch(branches.modes.group_velocity, frequencies)
        # The record must hold each arrival, and a period to either side of it.
        needed = np.maximum(arrivals + np.outer([-1, 0, 1], 2 * np.pi / frequencies), 1.5 * branches.band.shortest)
        covered = np.interp(needed, self.sampling.times, np.isfinite(self.acceleration), right=0)
        cycles = self.arc * branches.wavenumber(frequencies, np.zeros(DIRECTIONS)) / (2 * np.pi)
        return np.array([
            (cycles < _LEAST_WAVELENGTHS) | (self.arc > _FARTHEST),
            np.min(covered, axis=0) < 1,
            branches.on_branch(self.radiation, frequencies) < _LEAST_RADIATION,
        ])  # fmt: skip

    def measured(self, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return phase velocities and their errors in m/s, and for each the number of its reason in `REASONS`."""
        wanted, radius = 2 * np.pi / periods, self.branches.earth.radius
        count = int(_FREQUENCIES_PER_OCTAVE * np.log2(wanted.max() / wanted.min())) + 2
        centres = np.unique(np.r_[np.geomspace(wanted.min(), wanted.max(), count), wanted])
        picks, unfit = np.searchsorted(centres, wanted), self._unfit(centres)
        if not (fit := ~unfit.any(axis=0)).any():
            return np.nan * periods, np.nan * periods, 1 + unfit.argmax(axis=0)[picks]
        data, slopes = self._spectrum(self.acceleration), self.arc * self.branches.slopes(centres)
        earth, ambiguous = self._searched(data, self._synthetics(np.zeros(DIRECTIONS))[0], centres[fit])
        for number in range(_PASSES + 1):
            ratio, noise, overtones = self._compared(data, earth, centres)
            lag = self.branches.source_turn(self.event, self.point, earth, centres) - np.angle(ratio)
            errors = np.hypot(noise / np.sqrt(2), _OVERTONE_ERROR * overtones)
            if number < _PASSES:
                weighted = slopes.T * fit / (errors**2 + (0.3 * lag) ** 2 + 0.05**2)
                earth = np.linalg.solve(weighted @ slopes + np.eye(DIRECTIONS), weighted @ (lag + slopes @ earth))
        wavenumber = self.branches.wavenumber(centres, earth) + lag / self.arc
        velocity, gain = centres * radius / wavenumber, np.abs(np.log(np.abs(ratio)))
        poor = (
            overtones > _MOST_OVERTONES,
            ~(noise < _MOST_NOISE),
            gain > np.log(_AMPLITUDE_FACTOR),
            np.abs(lag) > _MOST_DEVIATION,
        )
        sound = ~np.any([*unfit, *poor], axis=0)
        narrow = not sound.any() or np.ptp(np.log(centres[sound])) < _LEAST_SPAN * np.ptp(np.log(centres[fit]))
        reasons = np.vstack([unfit, *poor, *np.outer([ambiguous, narrow], np.ones(centres.size))])
        errors = np.hypot(errors, self.branches.on_branch(self.source_error, centres))
        errors = velocity * np.hypot(errors / wavenumber, _PLACE_ERROR / radius) / self.arc
        return velocity[picks], errors[picks], ((1 + reasons.argmax(axis=0)) * reasons.any(axis=0))[picks]
