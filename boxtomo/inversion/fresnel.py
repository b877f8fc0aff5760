"""Finite-frequency waveform kernels: those of NACT, spread to both sides of the great circle.

Structure with a wavenumber ky across the path scatters a wave of wavenumber k with the extra phase
D (sqrt(k^2 - ky^2) - k), where D = sin(a) sin(b) / sin(a + b) for arcs a to the source and b to the station. This is
single forward scattering in the one-way approximation. It gives the Fresnel zone, focusing and wavefront healing, and
it tends to NACT for smooth structure. The scattered wave arrives off the great circle by the angle ky D / (k sin b),
which turns some of L into T, and some of T into L. Scattering through an angle t, with sin t = ky / k, is weaker than
straight ahead: by cos 2t for Love waves, and by about cos^2 t for Rayleigh waves, which mix 1, cos t and cos 2t.

Forward scattering misses that a wave grows where the ground under the station is slow, since its flux of energy is
conserved. That change of amplitude is added, in proportion to the local change of phase speed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.model import BUFFER_FIELDS, SplineBasis
from boxtomo.inversion.nact import CouplingKernels, PathSpectra
from boxtomo.inversion.paths import Knots, PathKernel
from boxtomo.measure.fit import PacketFit
from boxtomo.measure.wavepackets import Kind, Packet
from boxtomo.modes.in_band import BandAcceleration

_SIDE_WAVELENGTHS = 2.2  # beyond the box's taper, up to where the path still feels the box
_FRESNEL_WIDTHS = 2.4  # of sqrt(wavelength x D), to each side of the path
_MOST_SAMPLES_ACROSS = 64
_EARLY_SPEED = 6200.0  # m/s: the phase speed that stands for overtones and body waves
_LOST_SHARE = 2e-3  # of the sum of squares, with the knots that are left out
_STATION_AMPLITUDE = 0.67  # -dlnA / dlnc, since A goes as (density x c)^(-1/2), and density as c^0.33
_TURNS = {1: -1.0, 2: 1.0}  # the sign with which L and T each gain from the other


@dataclass(frozen=True, eq=False)
class SpreadPath:
    """The kernels of one path, for some fields of a basis."""

    kernels: "FresnelKernels"
    spectra: PathSpectra
    source: np.ndarray
    station: np.ndarray
    basis: SplineBasis
    names: Sequence[str]

    def _wavenumbers(self, love: bool, early: bool, frequencies: np.ndarray) -> np.ndarray:
        """Returns k on the unit sphere, of the fundamental mode or of the early arrivals."""
        modes = self.kernels.coupling.earth.shifts.modes
        if early:
            return frequencies * geometry.EARTH_RADIUS / _EARLY_SPEED
        branch = np.flatnonzero((modes.overtone == 0) & (modes.toroidal == love))
        branch = branch[np.argsort(modes.angular_frequency[branch])]
        return np.interp(frequencies, modes.angular_frequency[branch], modes.degree[branch] + 0.5)

    @cached_property
    def _reduced_distance(self) -> np.ndarray:
        """D at each step, in radians."""
        path = self.spectra.path
        return np.sin(path.angles) * np.sin(path.length - path.angles) / max(np.sin(path.length), 0.05)

    @cached_property
    def _offsets(self) -> np.ndarray:
        """The angles to the left of the path at which the model is sampled."""
        wavelength = 2 * np.pi / self._wavenumbers(False, False, np.array([2 * np.pi / self.spectra.long_period]))[0]
        reach = _FRESNEL_WIDTHS * np.sqrt(wavelength * self._reduced_distance.max())
        half = int(np.clip(np.ceil(reach / self.spectra.path.step), 4, _MOST_SAMPLES_ACROSS // 2))
        return self.spectra.path.step * np.arange(-half, half)

    @cached_property
    def _spreads(self) -> dict[tuple[bool, bool, bool], np.ndarray]:
        return {}

    def _spread(self, love: bool, early: bool, turned: bool) -> np.ndarray:
        """Returns the weights [step, frequency, offset] with which a wave feels the structure across its path."""
        if (love, early, turned) not in self._spreads:
            path = self.spectra.path
            count = self._offsets.size
            across = (2 * np.pi * np.fft.fftfreq(count, path.step)).astype(np.float32)
            along = self._wavenumbers(love, early, self.spectra.frequencies).astype(np.float32)[:, None]
            lag = np.sqrt(np.maximum(along**2 - across**2, 0)) - along
            phase = self._reduced_distance.astype(np.float32)[:, None, None] * lag
            strength = np.maximum(1 - (2 if love else 1) * (across / along) ** 2, 0)
            factors = np.empty(phase.shape, np.complex64)  # the complex exponential is several times slower
            factors.real = strength * np.cos(phase)
            factors.imag = -strength * np.sin(phase)
            if turned:
                angles = np.clip(across / along, -1, 1) * (np.arange(count) != count // 2)
                factors *= angles * (self._reduced_distance / np.sin(path.length - path.angles))[:, None, None]
            transform = (np.exp(-1j * np.outer(across, self._offsets)) / count).astype(np.complex64)
            self._spreads[love, early, turned] = factors @ transform
        return self._spreads[love, early, turned]

    @cached_property
    def _splines(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each field: the knots that matter, and their splines [step, knot, offset] times the path's weights."""
        path = self.spectra.path
        model = self.kernels.coupling.earth.model
        pole = geometry.path_pole(self.source, self.station)
        points = (
            path.points[:, None] * np.cos(self._offsets)[:, None] + np.sin(self._offsets)[:, None] * pole
        ).reshape(-1, 3)
        inside = model.lateral_blend(points)
        reach = np.mean(np.abs(self._spread(False, False, False)) ** 2, axis=1).ravel()
        fields = []
        for name in self.names:
            taper = 1 - inside if name in BUFFER_FIELDS else inside
            weights = taper * np.repeat(
                replace(path, blend=np.ones(path.angles.size)).weights(name), self._offsets.size
            )
            used = np.flatnonzero(taper > 1e-3)
            values = self.basis.lateral[self.basis.names.index(name)].at(points[used])
            energy = (reach * taper**2)[used] @ values.power(2)
            rising = np.argsort(energy)
            matters = (np.cumsum(energy[rising]) >= _LOST_SHARE * energy.sum()) & (energy[rising] > 0)
            matters[-1] = True
            knots = np.sort(rising[matters])
            dense = np.zeros((len(points), knots.size), np.float32)
            dense[used] = values[:, knots].toarray() * weights[used, None]
            fields.append((knots, dense.reshape(path.angles.size, -1, knots.size).mT.copy()))
        return fields

    @property
    def knots(self) -> tuple[Knots, ...]:
        return tuple(Knots(knots) for knots, _ in self._splines)

    @cached_property
    def _felt(self) -> dict[tuple[bool, bool, bool], list[np.ndarray]]:
        return {}

    def _kernel(self, component: int, name: str) -> np.ndarray:
        """Returns a field's kernel on the great circle [frequency, radial spline, step]."""
        fields = self.kernels.coupling.earth.model.basis.names
        return self.spectra.kernels[component][:, fields.index(name.removeprefix("buffer_"))]

    def _scattered(self, component: int, love: bool, early: bool, turned: bool) -> np.ndarray:
        """Returns the spectrum [frequency, knot x radial spline] that each coefficient scatters into a component."""
        if (key := (love, early, turned)) not in self._felt:
            spread = np.ascontiguousarray(self._spread(*key).mT).view(np.float32)
            felt = ((splines @ spread).view(np.complex64) for _, splines in self._splines)
            self._felt[key] = [np.ascontiguousarray(part.T) for part in felt]  # [frequency, knot, step]
        parts = [
            felt @ self._kernel(component, name).mT for name, felt in zip(self.names, self._felt[key], strict=True)
        ]
        return np.hstack([part.reshape(len(part), -1) for part in parts])

    def _under_station(self, component: int, early: bool) -> np.ndarray | float:
        """Returns the change of amplitude, in the form of `_scattered`, if the path's last step is at the station.

        There the kernel per radian is i k dlnc times the wave, so i / k times it is -dlnc times the wave.
        """
        path = self.spectra.path
        if path.length - path.angles[-1] > path.step:
            return 0.0
        wavenumbers = self._wavenumbers(component == 2, early, self.spectra.frequencies)
        factors = (1j * _STATION_AMPLITUDE / (wavenumbers * path.step)).astype(np.complex64)
        parts = [
            splines[-1, :, self._offsets.size // 2, None] * self._kernel(component, name)[:, None, :, -1]
            for name, (_, splines) in zip(self.names, self._splines, strict=True)
        ]
        return factors[:, None] * np.hstack([part.reshape(factors.size, -1) for part in parts])

    @cached_property
    def _columns(self) -> dict[tuple[int, bool], np.ndarray]:
        return {}

    def columns(self, packet: Packet) -> np.ndarray:
        """Returns the change of a packet's spectrum [real and imaginary part x frequency, knot x radial spline]."""
        component = packet.component
        early = packet.kind == Kind.OVERTONE
        if (component, early) not in self._columns:
            spectrum = self._scattered(component, component == 2, early, False) + self._under_station(component, early)
            if component in _TURNS:
                spectrum += _TURNS[component] * self._scattered(3 - component, component == 1, early, True)
            self._columns[component, early] = np.vstack([spectrum.real, spectrum.imag])
        return self._columns[component, early]


@dataclass(frozen=True, eq=False)
class FresnelKernels:
    coupling: CouplingKernels

    def spread(
        self, waves: BandAcceleration, station: Station, packets: Sequence[Packet], buffer: SplineBasis | None = None
    ) -> SpreadPath:
        """Returns a path's kernels for the model in the box, or else for the fields of the `buffer` around it."""
        earth = self.coupling.earth
        radius = earth.model.reference.radius
        margin = (earth.model.blend + _SIDE_WAVELENGTHS * earth.wavelength) / radius
        if buffer:
            knots = buffer.lateral[buffer.names.index(BUFFER_FIELDS[0])]
            margin = (
                float(np.max(np.abs(earth.model.box.coordinates(knots.knots)) - earth.model.box.half_size))
                + knots.finest
            )
        components = {packet.component for packet in packets}
        spectra = self.coupling.spectra(waves, station, components | ({1, 2} if components - {0} else set()), margin)
        basis = buffer or earth.model.basis
        return SpreadPath(
            self, spectra, waves.event.point, station.point, basis, BUFFER_FIELDS if buffer else basis.names
        )

    def path(self, waves: BandAcceleration, station: Station, fits: Sequence[PacketFit], step: float) -> PathKernel:
        """Returns the kernels of one station's packets, whose samples are `step` s apart from time zero."""
        spread = self.spread(waves, station, [fit.packet for fit in fits])
        return PathKernel(
            spread.knots, [spread.spectra.rows(waves, fit, step, spread.columns(fit.packet)) for fit in fits]
        )
