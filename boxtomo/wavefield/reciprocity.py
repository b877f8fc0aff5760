"""Seismograms beyond the mirror, of events within it (Masson and Romanowicz 2017).

With u the box's field and w the mirror's window, (1 - w) u is what minus the virtual forces of u radiate in the outside
Earth. By reciprocity a station's motion is then those forces convolved with the field of a force at the station.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from boxtomo.data.band import Band, Sampling
from boxtomo.data.events import PointForce
from boxtomo.data.stations import Station
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.cpu.solver import Solver
from boxtomo.wavefield.medium import Medium
from boxtomo.wavefield.mirror import Mirror
from boxtomo.wavefield.seismograms import Run, fading, from_increments, recording
from boxtomo.wavefield.solver import Receivers
from boxtomo.wavefield.sources import MirrorRecord, stepped_frequency, virtual_sources

_FORCE = 1e15  # N
_SAMPLES_PER_PERIOD = 4.0


def station_forces(station: Station) -> list[PointForce]:
    """Along Z, N and E."""
    place = 1e9, station.latitude, station.longitude, station.burial
    return [
        PointForce(f"{station.name} {component} force", *place, (0.0,) * 6, force=tuple(force))
        for component, force in zip("ZNE", (_FORCE * np.eye(3)).tolist(), strict=True)
    ]


def sample_bytes(mirror: Mirror, band: Band, run: Run) -> int:
    """About what `MirrorSamples` keeps of one run."""
    return 4 * 3 * mirror.places.size * int(1.1 * _SAMPLES_PER_PERIOD * (run.end - run.start) / band.shortest)


class MirrorSamples:
    """A `Watcher` that keeps a batch's displacement [sample, run, place, 3] on the mirror."""

    def __init__(
        self, medium: Medium, mirror: Mirror, runs: Sequence[Run], allocate: Callable[[tuple[int, ...]], np.ndarray]
    ) -> None:
        samples, stride = recording(medium.band, runs, medium.time_step)
        self.stride = self.stride_in(medium)
        self.kept = allocate(((samples - 1) * stride // self.stride + 1, len(runs), mirror.places.size, 3))
        self._receivers = Receivers.at_places(mirror.places)

    @staticmethod
    def stride_in(medium: Medium) -> int:
        return max(1, int(medium.band.shortest / _SAMPLES_PER_PERIOD / medium.time_step))

    def __call__(self, step: int, solver: Solver) -> None:
        if step % self.stride == 0:
            solver.sample(self._receivers.places, self._receivers.weights, self.kept[step // self.stride])


@dataclass(frozen=True, eq=False)
class Green:
    """The field on the mirror of one of `station_forces`."""

    run: Run
    record: MirrorRecord

    @property
    def rows(self) -> np.ndarray:
        return self.record.coefficients.reshape(len(self.record.coefficients), -1)

    def spectra(self, band: Band, frequency: np.ndarray) -> np.ndarray:
        """[spline, frequency]: what each coefficient adds to the response to an impulse. Its increments fade out."""
        splines = self.record.splines
        centres = splines.start + splines.spacing * (np.arange(len(self.rows)) + (splines.degree + 1) / 2)
        waves = fading(band, self.run, centres)[:, None] * np.exp(-2j * np.pi * np.outer(centres, frequency))
        turn = 2j * np.pi * frequency * splines.spacing
        return np.diff(waves, axis=0, append=0) * splines.spectrum(frequency) * turn / (np.expm1(-turn) * _FORCE)


class Outgoing:
    """The linear map from one run's `MirrorSamples` to band-passed seismograms, and its transpose.

    `latest` is when the last Green's function ends.
    """

    def __init__(
        self, medium: Medium, mirror: Mirror, run: Run, stride: int, target: Sampling, latest: float, acceleration: bool
    ) -> None:
        band, dt = medium.band, medium.time_step
        self.medium, self.mirror, self.step = medium, mirror, stride * dt
        self.count = int((run.end - run.start) / self.step) + 1
        times = self.step * np.arange(self.count)
        self._fade = fading(band, run, run.start + times).astype(np.float32)[:, None, None]

        period = max(target.end, latest + run.end) - min(target.start, run.start - band.shortest) + band.ringing
        self._frequency = frequency = np.arange(int(period / band.longest) + 1, period / band.shortest) / period
        transfer = from_increments(self.step, dt, run, TimeSplines.for_band(band), acceleration)(frequency)
        self._of_forces = np.exp(-2j * np.pi * np.outer(times, stepped_frequency(frequency, dt)))
        self._of_forces *= -self.step * transfer * band.gain(frequency)
        self._synthesis = 2 / period * np.exp(2j * np.pi * np.outer(frequency, target.times))

    def _virtual(self, field: np.ndarray) -> np.ndarray:
        record = MirrorRecord(TimeSplines(0.0, self.step), np.ascontiguousarray(field))
        return virtual_sources(self.medium, self.mirror, "", record, stepped=True).coefficients

    def forces(self, samples: np.ndarray) -> np.ndarray:
        """The increments of the virtual forces, in the shape of `samples` [sample, place, 3]."""
        return self._virtual(np.diff(samples[: self.count], axis=0, prepend=np.float32(0)) * self._fade)

    def seismogram(self, forces: np.ndarray, green: Green) -> np.ndarray:
        by_spline = green.rows @ forces.reshape(self.count, -1).T @ self._of_forces
        return (np.sum(green.spectra(self.medium.band, self._frequency) * by_spline, axis=0) @ self._synthesis).real

    def seismogram_transposed(self, weights: np.ndarray, green: Green) -> np.ndarray:
        spectra = green.spectra(self.medium.band, self._frequency) * (self._synthesis @ weights)
        return ((self._of_forces @ spectra.T).real.astype(np.float32) @ green.rows).reshape(self.count, -1, 3)

    def forces_transposed(self, weights: np.ndarray) -> np.ndarray:
        """K(w u) - w K(u) is antisymmetric in space, and the transpose of its memory runs backwards."""
        return np.diff(self._virtual(weights[::-1])[::-1] * self._fade, axis=0, append=np.float32(0))
