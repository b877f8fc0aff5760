"""A 3-D Earth: a 1-D reference, and perturbations of Voigt Vs and xi within the box."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
from scipy import sparse

from boxtomo.earth.box import Box, cosine_ramp
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.material import Material
from boxtomo.earth.splines import RadialSplines, SphericalSplines
from boxtomo.earth.terrain import Terrain

PARAMETERS = ("vs", "xi")


class Perturbation(Protocol):
    def at(self, points: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """dln(Vs) and dln(xi) under every point at every depth (m): [2, point, depth]."""


@dataclass(frozen=True, eq=False)
class SplineBasis:
    """Spherical splines, one set per parameter, times radial splines.

    Coefficients form one array [knot, radial spline], with the knots of Vs before those of xi.
    """

    lateral: tuple[SphericalSplines, ...]
    radial: RadialSplines

    @property
    def shape(self) -> tuple[int, int]:
        return sum(len(splines.knots) for splines in self.lateral), len(self.radial)

    def lateral_at(self, points: np.ndarray) -> sparse.csr_array:
        """[parameter x point, knot]"""
        return sparse.block_diag([splines.at(points) for splines in self.lateral], format="csr")

    def evaluate(self, coefficients: np.ndarray, points: np.ndarray, depths: np.ndarray) -> np.ndarray:
        profiles = (self.lateral_at(points) @ coefficients).reshape(len(PARAMETERS), len(points), -1)
        return profiles @ self.radial.at(depths).T


@dataclass(frozen=True, eq=False)
class EarthModel:
    """Perturbations hold in full within the box and fade to nothing over `blend` (m) around and below it.

    The starting model fades with them, unless the Earth outside the box has it too.
    """

    reference: LayeredEarth
    box: Box
    blend: float
    basis: SplineBasis
    coefficients: np.ndarray
    start: Perturbation | None = None
    terrain: Terrain | None = None
    start_is_global: bool = False

    def with_coefficients(self, coefficients: np.ndarray) -> Self:
        return replace(self, coefficients=coefficients)

    def lateral_blend(self, points: np.ndarray) -> np.ndarray:
        return self.box.blend_weight(points, self.blend / self.reference.radius)

    def at(self, points: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """dln(Vs) and dln(xi) from the reference, [2, point, depth]."""
        weight = self.lateral_blend(points)[:, None] * cosine_ramp(1 - (depths - self.box.depth) / self.blend)
        values = self.basis.evaluate(self.coefficients, points, depths) * weight
        if self.start is not None:
            values += self.start.at(points, depths) * (1 if self.start_is_global else weight)
        return values

    def material(self, points: np.ndarray, depths: np.ndarray) -> Material:
        """[point, depth], at depths below sea level. Perturbations leave a 3-D crust as it is."""
        radii = self.reference.radius - depths
        if self.terrain is None or self.terrain.crust is None:
            return self.reference.at(radii).perturbed(*self.at(points, depths))
        columns = self.terrain.columns(points)
        change = self.at(points, np.maximum(depths, self.reference.moho_depth)) * (radii <= columns.moho[:, None])
        return columns.material(np.tile(radii, (len(points), 1))).perturbed(*change)

    def with_crust_at(self, points: np.ndarray, depths: np.ndarray) -> np.ndarray:
        """As `at`, with a 3-D crust counted as the changes of Vs and xi that it makes."""
        if self.terrain is None or self.terrain.crust is None:
            return self.at(points, depths)
        found, usual = self.material(points, depths), self.reference.at(self.reference.radius - depths)
        return np.log([found.vs / usual.vs, found.xi / usual.xi])
