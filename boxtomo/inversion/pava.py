"""Waveform kernels in the path-average approximation (Woodhouse and Dziewonski 1984).

Structure shifts each mode's frequency by the mean of its local shift along the path. A kernel therefore factors
into a part in time and depth, and a part in the lateral knots.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.earth.model import PARAMETERS, EarthModel
from boxtomo.modes.catalogue import Modes
from boxtomo.modes.in_band import BandAcceleration
from boxtomo.modes.radial_mesh import edges_between, gauss_rule
from boxtomo.modes.sensitivity import depth_sensitivity

_SAMPLES_PER_KNOT = 4
_NEGLIGIBLE_MODE = 1e-4


@dataclass(frozen=True)
class PathKernel:
    """A change of the coefficients changes the acceleration by `in_time` @ (`lateral` @ change).ravel()."""

    lateral: sparse.csr_array  # [parameter, knot]
    in_time: np.ndarray  # [ZLT, time, parameter x radial spline]


@dataclass(frozen=True, eq=False)
class PathAverageKernels:
    """About the current `model`, whose own frequency shifts keep the kernels in phase with the synthetics."""

    modes: Modes
    model: EarthModel

    @cached_property
    def _by_depth(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Depths, and each mode's shift per unit perturbation [mode, parameter x ...] at them and per spline."""
        earth, radial = self.model.reference, self.model.basis.radial
        bottom = self.model.box.depth + self.model.blend
        breaks = np.r_[
            radial.knot_depths, earth.radius - earth.boundaries, np.arange(radial.knot_depths[-1], bottom, 150e3)
        ]
        depths, weights = gauss_rule(edges_between(breaks, earth.radius - self.modes.solid_radius, bottom), 4)
        sensitivity = depth_sensitivity(self.modes, earth, depths) * weights
        per_spline = (sensitivity @ radial.at(depths)).reshape(len(self.modes), -1)
        return depths, sensitivity.reshape(len(self.modes), -1), per_spline.astype(np.float32)

    def path(self, waves: BandAcceleration, station: Station, times: np.ndarray) -> PathKernel:
        """Only the part of the path that crosses the box counts."""
        source, (depths, per_depth, per_spline) = waves.event.point, self._by_depth
        length = float(geometry.distance(source, station.point))
        count = 8 + int(_SAMPLES_PER_KNOT * length / self.model.basis.lateral[0].spacing)
        points = geometry.along_path(source, station.point, length * (np.arange(count) + 0.5) / count)
        blend = self.model.lateral_blend(points)
        perturbed = points if self.model.start_is_global else points[blend > 0]
        shifts = per_depth @ self.model.with_crust_at(perturbed, depths).sum(axis=1).ravel() / count
        points, blend = points[blend > 0], blend[blend > 0]
        averaging = sparse.block_diag([blend[None] / count] * len(PARAMETERS), format="csr")

        amplitudes = waves.amplitudes([station])[0]
        sizes = np.abs(amplitudes)
        heard = np.any(sizes > _NEGLIGIBLE_MODE * sizes.max(axis=1, keepdims=True), axis=0)
        t = times.astype(np.float32)
        rates = np.array([self.modes.angular_frequency + shifts, -self.modes.decay_rate], np.float32)[:, heard]
        per_shift = np.sin(np.outer(t, rates[0]))
        per_shift *= np.exp(np.outer(t, rates[1]))
        scale = sizes.max()  # keeps single precision clear of underflow
        in_time = per_shift @ ((amplitudes[:, heard, None] / scale).astype(np.float32) * per_spline[heard])
        return PathKernel(
            sparse.csr_array(averaging @ self.model.basis.lateral_at(points)), -scale * times[:, None] * in_time
        )
