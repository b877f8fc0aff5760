"""A type's modes in the Earths that a path may average to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boxtomo.data.band import Band
from boxtomo.data.events import Event
from boxtomo.earth.layered import LayeredEarth
from boxtomo.modes.catalogue import Modes
from boxtomo.modes.local import Profiles
from boxtomo.modes.radial_mesh import gauss_rule
from boxtomo.modes.sensitivity import depth_sensitivity
from boxtomo.modes.summation import ExcitedModes
from boxtomo.modes.travelling import radiation
from boxtomo.surface.layering import Layering

DIRECTIONS = 10
"""An Earth is so many numbers, each of unit variance beforehand."""

_DEPTHS = 1e3 * np.r_[0:60:12, 60:400:34, 400:1201:100]
_CRUST_DEVIATION, _LID_DEVIATION, _DEEP_DEVIATION, _XI_DEVIATION = 0.15, 0.03, 0.01, 0.02


@dataclass(frozen=True, eq=False)
class Branches:
    """The modes of one type within a band."""

    modes: Modes
    earth: LayeredEarth
    band: Band

    @cached_property
    def fundamental(self) -> np.ndarray:
        return np.asarray(self.modes.overtone == 0)

    @cached_property
    def _earths(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Depths, dlnVs and dlnxi [field, depth, direction] of independent Earths, and the `shifts`."""
        depths, weights = gauss_rule(self.earth.radius - self.earth.solid_radius + _DEPTHS, 2)
        crust, stretched = depths < max(self.earth.moho_depth, 20e3), np.log(depths + 150e3) / 0.3
        sizes = np.where(crust, _CRUST_DEVIATION, np.interp(depths, [150e3, 450e3], [_LID_DEVIATION, _DEEP_DEVIATION]))
        values, axes = np.linalg.eigh(np.exp(-0.5 * (stretched[:, None] - stretched) ** 2) * (crust[:, None] == crust))
        deviations = np.r_[sizes, _XI_DEVIATION * (depths < 300e3)]
        root = deviations[:, None] * np.kron(np.eye(2), axes * np.sqrt(values.clip(0)))
        shifts = (depth_sensitivity(self.modes, self.earth, depths) * weights).reshape(len(self.modes), -1) @ root
        even = self.band.gain(self.modes.angular_frequency / (2 * np.pi)) / np.sqrt(self.modes.degree + 1)
        turn = np.linalg.svd((shifts * even[:, None])[self.fundamental])[2][:DIRECTIONS].T
        return depths, (root @ turn).reshape(2, depths.size, -1), shifts @ turn

    @property
    def shifts(self) -> np.ndarray:
        """[mode, direction]: changes of angular frequency in those Earths, the ones that matter most first."""
        return self._earths[2]

    @cached_property
    def _column(self) -> tuple[Profiles, Modes]:
        """The reference column twice, and a few fundamental modes that span the band."""
        numbers = np.flatnonzero(self.fundamental)
        places = np.geomspace(numbers.size / 6, numbers.size * 7 / 6 - 1, 10) - numbers.size / 6
        few = np.unique(np.rint(places)).astype(int)
        return Layering.of_reference(self.earth, 2).profiles(self.band.longest), self.modes.select(numbers[few])

    def source_turn(self, event: Event, point: np.ndarray, earth: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """How far the phase that leaves the source towards a point advances, if the source lies in that Earth."""
        (column, modes), (depths, fields, _) = self._column, self._earths
        below, love = self.earth.radius - column.radii[0], bool(self.modes.toroidal[0])
        changes = [np.outer([0, 1], np.interp(below, depths, field @ earth, right=0)) for field in fields]
        both = replace(column, material=column.material.perturbed(*changes))
        periods = 2 * np.pi / modes.angular_frequency
        k, shapes, _ = both.solved(both.forms(love), periods, np.zeros((2, periods.size)))
        weights, outgoing = np.array([np.interp(event.depth, below, row) for row in np.eye(below.size)]), []
        for wavenumbers, motion in zip(k, np.moveaxis(both.motion(love, shapes) @ weights, 1, 0), strict=True):
            excited = ExcitedModes(replace(modes, degree=np.sqrt(wavenumbers**2 + 0.25) - 0.5), event, motion)
            outgoing.append(excited.azimuthal(point[None])[0] @ radiation(excited))
        # An eigenfunction's sign is arbitrary.
        return np.interp(frequencies, modes.angular_frequency, np.angle((outgoing[1] * outgoing[0].conj()) ** 2) / 2)

    def wavenumber(self, frequencies: np.ndarray, earth: np.ndarray) -> np.ndarray:
        """Return l + 1/2 of the fundamental mode at these angular frequencies, in a path-average Earth."""
        shifted = self.modes.angular_frequency[self.fundamental] + self.shifts[self.fundamental] @ earth
        return np.interp(frequencies, shifted, self.modes.degree[self.fundamental] + 0.5)

    def on_branch(self, values: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """Interpolate `values` [mode] along the fundamental branch, at these angular frequencies."""
        return np.interp(frequencies, self.modes.angular_frequency[self.fundamental], values[self.fundamental])

    def slopes(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the derivatives [frequency, direction] of the wavenumber with respect to the Earth's numbers."""
        by_mode = -self.shifts.T * self.earth.radius / self.modes.group_velocity
        return np.transpose([self.on_branch(derivatives, frequencies) for derivatives in by_mode])
