"""Waveform kernels with coupling across branches: the NACT of Li and Romanowicz (1995).

A wave of any branch, of either type, scatters forward into every branch of that type at each point of the great
circle; across the path the phase is stationary. At one frequency the double sum over branches is the product of two
single sums, the strains of the wave from the source and of that from the station. Each branch carries the current
model's path-average phase, which is the theory's nonlinear part.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.model import FIELDS
from boxtomo.inversion.paths import Crossing, KernelEarth, Nodes, PathKernel
from boxtomo.measure.fit import PacketFit
from boxtomo.measure.wavepackets import Packet
from boxtomo.modes.in_band import BandAcceleration
from boxtomo.modes.sensitivity import Strains
from boxtomo.modes.travelling import TravellingWaves

_STEP_WAVELENGTHS = 0.55  # along the path; no difference of two wavenumbers then aliases into the model's
_SLOWEST_GROUP = 500.0  # m/s
_LEAST_SHARE = 0.01  # of a mode's energy at the inverted depths
# The spectrum's period spans the arrivals between these speeds (m/s). What comes later is damped before it wraps.
_FASTEST, _SLOWEST, _WRAP_DAMPING = 13e3, 3.2e3, 1.5
_PERIOD_RATIO = 1.15
_FREQUENCIES_AT_ONCE = 8
_FAINTEST_GAIN = 0.01
_LARGEST_GAIN = 2.0


@dataclass(frozen=True, eq=False)
class _Table:
    """The waves of one type at a few frequencies."""

    frequencies: slice
    waves: TravellingWaves
    strains: np.ndarray  # [frequency, strain x depth, wave]
    shift_weights: np.ndarray  # [frequency x wave, feature]: of the phase


def _exp(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Several times as fast as the complex exponential, and clear of numbers so small that they are slow."""
    out, size = np.empty(real.shape, np.complex64), np.exp(np.maximum(real, np.float32(-20)))
    out.real, out.imag = size * np.cos(imaginary), size * np.sin(imaginary)
    return out


def _real_times(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (matrix @ values.view(np.float32)).view(np.complex64)


def aligning_factor(modal: np.ndarray, synthetic: np.ndarray) -> complex:
    """Returns the factor that best turns a packet's analytic mode sum into its synthetic, as far as the two are alike.

    It stands for what path averages miss, such as focusing, or an outside Earth that is another code's.
    """
    columns = np.column_stack([modal.real, -modal.imag])
    fitted = np.linalg.lstsq(columns, synthetic)[0]
    likeness, factor = np.sum((columns @ fitted) ** 2) / (synthetic @ synthetic), complex(*fitted)
    size = np.clip(abs(factor), 1 / _LARGEST_GAIN, _LARGEST_GAIN)
    return complex(np.exp(np.clip(2.5 * likeness - 1, 0, 1) * (np.log(size) + 1j * np.angle(factor))))


@dataclass(frozen=True, eq=False)
class PathSpectra:
    """One path's mode sum and its great-circle kernels at some angular frequencies, by component."""

    path: Crossing
    frequencies: np.ndarray
    damping: float
    gain: np.ndarray
    long_period: float
    """The longest that passes the band in full, in s."""
    mode_sums: dict[int, np.ndarray]
    kernels: dict[int, np.ndarray]
    """[frequency, field, radial spline, step], of the part of each spline that lies in the mantle."""

    def synthesis(self, waves: BandAcceleration, packet: Packet, step: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns a packet's analytic mode sum, and the matrix that takes a kernel's spectrum to its samples."""
        times = waves.times(packet.first, packet.stop, step)
        synthesis = self.gain * np.exp(np.outer(times, 1j * self.frequencies + self.damping))
        return synthesis @ self.mode_sums[packet.component], synthesis * (0.5j / self.frequencies)

    def rows(self, waves: BandAcceleration, fit: PacketFit, step: float, columns: np.ndarray) -> np.ndarray:
        """Returns a packet's kernel in time, from its spectrum [real and imaginary part x frequency, column]."""
        mode_sum, synthesis = self.synthesis(waves, fit.packet, step)
        synthesis *= aligning_factor(mode_sum, fit.synthetic)
        scale = np.abs(synthesis).max()
        return scale * ((np.hstack([synthesis.real, -synthesis.imag]) / scale).astype(np.float32) @ columns)


@dataclass(frozen=True, eq=False)
class CouplingKernels:
    earth: KernelEarth
    _tables: dict[tuple, list[_Table]] = field(default_factory=dict)

    @cached_property
    def _scatterers(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each type: its modes' numbers, strains [mode, strain x depth], and the matrix [field x spline,
        strain x depth] that makes a frequency shift times twice the frequency from products of like strains."""
        modes, reference, (depths, weights) = self.earth.shifts.modes, self.earth.model.reference, self.earth.depth_rule
        radii = reference.radius - depths
        material, strains = reference.at(radii), Strains.of_modes(modes, radii)
        period = 2 * np.pi / np.median(modes.angular_frequency)
        slopes = reference.parameter_slopes(material, period)
        u, v = (modes.angular_frequency * values for values in modes.eigenfunctions(radii))
        # Two mixtures of the normal strains in which the energies of both parameters are sums of squares.
        of_vs, of_xi = (np.moveaxis(np.array([[m.C, m.F], [m.F, m.A]]), -1, 0) for m in slopes)
        root = np.linalg.cholesky(of_vs)
        ratios, axes = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, of_xi).mT))
        mixed = np.einsum("rab,arm->brm", root @ axes, np.array([strains.radial, strains.areal]))
        L, N, inertia = (np.array([getattr(m, name) for m in slopes]) for name in ("L", "N", "density"))
        normal = [np.array([np.ones_like(ratio), ratio]) for ratio in ratios.T]
        twist = v * modes.wavenumber / (modes.angular_frequency * radii[:, None])

        volume = weights.sum(axis=1) * radii**2
        share = (volume * material.density) @ (u**2 + v**2) / modes.angular_frequency**2
        wanted, found = (share > _LEAST_SHARE) & (modes.group_velocity > _SLOWEST_GROUP), []
        for toroidal, fields, factors in (
            (False, [strains.shear, *mixed, u, v], np.array([L, *normal, -inertia, -inertia])),
            (True, [strains.shear, twist, v], np.array([L, N, -inertia])),
        ):
            sizes, of_g = np.abs(factors[:, 0]) * volume.max(), np.zeros_like(factors[:, 0])
            of_g[0] = (-1 if toroidal else 1) * reference.at_period(material, period).L
            further = [of_g, of_g, factors[:, 0] * material.shear_loss / 2]  # as in `depth_sensitivity`
            factors = np.hstack([factors, np.stack(further, axis=1)])[:, np.isin(FIELDS, self.earth.model.basis.names)]
            scaled = (np.array(fields) * np.sqrt(sizes)[..., None]).reshape(-1, len(modes)).T
            scaled[np.abs(scaled) < 1e-7 * np.abs(scaled).max()] = 0
            matrix = np.einsum("cpr,rs->pscr", factors * radii**2 / sizes[:, None], weights)
            matrix = matrix.reshape(-1, scaled.shape[1])
            numbers = np.flatnonzero(wanted & (modes.toroidal == toroidal))
            found.append((numbers, scaled.astype(np.float32, "C"), matrix.astype(np.float32, "C")))
        return found

    def _tables_at(self, toroidal: bool, frequencies: np.ndarray) -> list[_Table]:
        key, shifts = (toroidal, frequencies.tobytes()), self.earth.shifts
        if key not in self._tables:
            numbers, strains, _ = self._scatterers[toroidal]
            tables = []
            for first in range(0, frequencies.size, _FREQUENCIES_AT_ONCE):
                some = slice(first, first + _FREQUENCIES_AT_ONCE)
                waves = TravellingWaves.at(shifts.modes, numbers, frequencies[some])
                weights = shifts.weights[waves.modes.ravel()] * waves.slowness.reshape(-1, 1)
                tables.append(_Table(some, waves, strains[waves.modes].mT.copy(), weights))
            self._tables[key] = tables
        return self._tables[key]

    def _spectra(
        self,
        path: Crossing,
        frequencies: np.ndarray,
        damping: float,
        source: np.ndarray,
        receivers: dict[int, np.ndarray],
    ) -> dict[int, tuple[np.ndarray, ...]]:
        """Return each component's mode sum [frequency] and its kernel [frequency, field x spline, step]."""
        out, back = path.angles.astype(np.float32), (path.length - path.angles).astype(np.float32)
        nearness, passed = back / np.float32(2 * path.length), np.vstack([path.passed, path.whole]).astype(np.float32)
        parts: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {component: [] for component in receivers}
        for toroidal in (False, True):
            components, matrix = [c for c in receivers if (c == 2) == toroidal], self._scatterers[toroidal][2]
            for table in self._tables_at(toroidal, frequencies) if components else ():
                waves, phases = table.waves, (table.shift_weights @ passed.T).reshape(*table.waves.modes.shape, -1)
                k, decay = waves.wavenumber[..., None], (waves.decay + np.float32(damping) * waves.slowness)[..., None]
                # The width of the stationary zone goes with the wavenumber of the shorter leg.
                tilt = np.log(k) * nearness
                sent = _exp(-decay * out - tilt, phases[..., :-1] - k * out)
                heard = _exp(tilt - decay * back, phases[..., -1:] - phases[..., :-1] - k * back)
                strength = source[waves.modes] * waves.weight
                direct = strength * sent[..., 0] * heard[..., 0]
                strains = _real_times(table.strains, sent * strength[..., None])
                for component in components:
                    at_station = receivers[component][waves.modes]
                    products = _real_times(table.strains, heard * (at_station * waves.weight)[..., None])
                    products *= strains
                    parts[component].append((np.sum(direct * at_station, axis=1), _real_times(matrix, products)))
        return {component: tuple(map(np.concatenate, zip(*parts[component], strict=True))) for component in parts}

    def spectra(
        self, waves: BandAcceleration, station: Station, components: Iterable[int], margin: float = 0.0
    ) -> PathSpectra:
        """Returns the kernels along a path's steps in the box, and within `margin` (radians) of it."""
        model, band, radius = self.earth.model, waves.band, self.earth.model.reference.radius
        longest_step = min(_STEP_WAVELENGTHS * self.earth.wavelength / radius, model.basis.lateral[0].finest)
        path = self.earth.crossing(waves.event.point, station.point, longest_step, margin)
        span = path.length * radius * (1 / _SLOWEST - 1 / _FASTEST) + 1.5 * band.longest
        period = _PERIOD_RATIO ** np.ceil(np.log(span) / np.log(_PERIOD_RATIO))
        hertz = np.arange(1, period / band.shortest) / period
        hertz = hertz[band.gain(hertz) > _FAINTEST_GAIN]
        frequencies, damping = 2 * np.pi * hertz, _WRAP_DAMPING / period

        source, receiver = waves.outgoing(station), waves.modes.at_burial(station.burial) * [[1], [-1j], [1]]
        sizes = np.abs(source).max(), np.abs(receiver).max()  # keep single precision clear of underflow
        source, receiver = (_flushed(values / size) for values, size in zip((source, receiver), sizes, strict=True))
        spectra = self._spectra(path, frequencies, damping, source, {c: receiver[c] for c in components})
        kernels = {}
        for component, (_, kernel) in spectra.items():
            kernel = kernel.reshape(hertz.size, len(model.basis.names), -1, path.angles.size)
            if "q" in model.basis.names:  # a lower decay rate is a shift of frequency times -i
                kernel[:, -1] *= -1j
            kernels[component] = kernel * path.in_mantle.T.astype(np.float32)
        gain = waves.gain(hertz) * np.prod(sizes) * 2 * np.pi / period / np.sqrt(max(np.sin(path.length), 0.05))
        mode_sums = {component: mode_sum for component, (mode_sum, _) in spectra.items()}
        return PathSpectra(path, frequencies, damping, gain, band.periods[2], mode_sums, kernels)

    def path(self, waves: BandAcceleration, station: Station, fits: Sequence[PacketFit], step: float) -> PathKernel:
        """Returns the kernels of one station's packets, whose samples are `step` s apart from time zero."""
        spectra = self.spectra(waves, station, dict.fromkeys(fit.packet.component for fit in fits))
        basis = self.earth.model.basis
        fields = zip(basis.names, basis.lateral, strict=True)
        nodes, hats = zip(*(_nodes(spectra.path, name, splines.finest) for name, splines in fields), strict=True)
        columns = {}
        for component, kernel in spectra.kernels.items():
            kernel = np.concatenate([kernel.real, kernel.imag])
            columns[component] = np.hstack(
                [(hat @ kernel[:, n].mT).reshape(len(kernel), -1) for n, hat in enumerate(hats)]
            )
        return PathKernel(nodes, [spectra.rows(waves, fit, step, columns[fit.packet.component]) for fit in fits])


def _flushed(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) > 1e-6, values, 0).astype(np.complex64)


def _nodes(path: Crossing, name: str, spacing: float) -> tuple[Nodes, np.ndarray]:
    """Some of the steps, about `spacing` apart, and the weights [node, step] of an integral that is linear between."""
    count = min(path.angles.size, 2 + int(np.ptp(path.angles) / spacing))
    chosen = np.linspace(0, path.angles.size - 1, count)
    places = np.arange(path.angles.size)
    hats = np.maximum(1 - np.abs(places - chosen[:, None]) * max(count - 1, 1) / max(places[-1], 1), 0)
    points = np.column_stack([np.interp(chosen, places, axis) for axis in path.points.T])
    return Nodes.at(geometry.normalised(points)), (hats * path.weights(name)).astype(np.float32)
