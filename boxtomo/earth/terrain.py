"""What the Earth in the box has beyond a sphere of layers: relief, sea, a 3-D crust and flattening.

All but the flattening fade into the reference model around the box. Radii here are those before flattening.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from boxtomo.earth.box import Box
from boxtomo.earth.crust import Crust, Elevation
from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.material import MODULI, Material

_ROTATION_RATE = 7.292115e-5
_THINNEST_CRUST = 2e3


@dataclass(frozen=True, eq=False)
class Terrain:
    reference: LayeredEarth
    box: Box
    blend: float
    crust: Crust | None = None
    topography: Elevation | None = None
    bathymetry: Elevation | None = None  # sets the water's depth, which is otherwise the reference model's
    ellipticity: bool = False

    @property
    def has_relief(self) -> bool:
        return self.crust is not None or self.topography is not None

    @property
    def is_plain(self) -> bool:
        """Whether it is just the reference model."""
        return not (self.has_relief or self.bathymetry or self.ellipticity)

    def everywhere(self) -> "Terrain":
        """Without the fading."""
        return replace(self, blend=np.inf)

    def weight(self, points: np.ndarray) -> np.ndarray:
        return self.box.blend_weight(points, self.blend / self.reference.radius)

    def surface(self, points: np.ndarray) -> np.ndarray:
        """Radius of the solid surface."""
        floor = self.reference.solid_radius
        if self.topography is None:
            return np.full(points.shape[:-1], floor)
        height, share = self.topography.grid.known(self.topography.heights, points)
        return floor + self.weight(points) * share * (self.reference.radius + height - floor)

    def water_depth(self, points: np.ndarray) -> np.ndarray:
        usual = self.reference.radius - self.reference.solid_radius
        if self.bathymetry is None:
            return np.full(points.shape[:-1], usual)
        height, share = self.bathymetry.grid.known(self.bathymetry.heights, points)
        return usual + self.weight(points) * share * (np.maximum(-height, 0) - usual)

    def source_radius(self, point: np.ndarray, depth: float) -> float:
        """Depth counts from the solid surface if there is topography, and otherwise from sea level."""
        if self.topography is None:
            return min(self.reference.radius - depth, self.reference.solid_radius)
        return float(self.surface(point[None])[0]) - depth

    def columns(self, points: np.ndarray) -> "Columns":
        """The Earth under points [point, 3]."""
        earth, surface = self.reference, self.surface(points)
        moho = surface - (earth.solid_radius - earth.moho_radius)
        if self.crust is None:
            return Columns(self, points, surface, moho, np.zeros(len(points)))
        thickness, share = self.crust.grid.known(self.crust.thickness, points)
        top = surface
        if self.topography is not None and self.crust.top is not None:
            top = earth.radius + self.crust.grid.known(self.crust.top + 0 * self.crust.thickness, points)[0]
        weight = self.weight(points) * share
        moho += weight * (np.minimum(top - thickness, surface - _THINNEST_CRUST) - moho)
        return Columns(self, points, surface, moho, weight)

    def flattened(self, points: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Where radii [point, n] lie on the ellipsoid: Dahlen and Tromp (1998), eq. 14.4."""
        if not self.ellipticity:
            return radii
        legendre = 1.5 * points[:, 2:] ** 2 - 0.5
        return radii * (1 - 2 / 3 * hydrostatic_ellipticity(self.reference, radii) * legendre)


@dataclass(frozen=True, eq=False)
class Columns:
    """The crust is stretched between surface and Moho; the top of the mantle fills what a thin crust leaves."""

    terrain: Terrain
    points: np.ndarray
    surface: np.ndarray  # radii
    moho: np.ndarray
    crust_weight: np.ndarray  # of the 3-D crust against the reference model's

    @cached_property
    def _layers(self) -> tuple[np.ndarray, Material] | None:
        return self.terrain.crust.layers(self.points) if self.terrain.crust else None

    def boundaries(self) -> np.ndarray:
        """[point, n]: every radius at which the material may jump."""
        earth = self.terrain.reference
        jumps = earth.boundaries[earth.boundaries < earth.solid_radius]
        in_crust = (earth.solid_radius - jumps[jumps > earth.moho_radius]) / (earth.solid_radius - earth.moho_radius)
        shares = np.tile(np.r_[in_crust, 1], (len(self.points), 1))
        if self._layers:
            shares = np.hstack([shares, self._layers[0][:, :-1]])
        radii = self.surface[:, None] - shares * (self.surface - self.moho)[:, None]
        return np.hstack([radii, np.tile(jumps[jumps < earth.moho_radius], (len(self.points), 1))])

    def material(self, radii: np.ndarray, period: float | None = None) -> Material:
        """Return the material at radii [point, n] (m) and a period (s). On a boundary it is the one beneath."""
        earth, in_crust = self.terrain.reference, radii > self.moho[:, None] + 1e-6
        share = np.maximum(self.surface[:, None] - radii, 0) / np.maximum(self.surface - self.moho, 1)[:, None]
        alike = earth.solid_radius - share * (earth.solid_radius - earth.moho_radius)
        material = earth.at(np.where(in_crust, alike, np.minimum(radii, earth.moho_radius)))
        if self._layers and in_crust.any():
            bottoms, rocks = self._layers
            layer = np.sum(share[..., None] >= bottoms[:, None, :-1], axis=-1)
            weight = in_crust * self.crust_weight[:, None]
            blended = {}
            for name in ("density", *MODULI):
                of_crust = np.take_along_axis(getattr(rocks, name), layer, 1)
                blended[name] = (1 - weight) * getattr(material, name) + weight * of_crust
            material = replace(material, **blended)
        return earth.at_period(material, period)


def hydrostatic_ellipticity(earth: LayeredEarth, radii: np.ndarray) -> np.ndarray:
    """Clairaut's equation in Radau's approximation: Dahlen and Tromp (1998), eqs 14.19 and 14.20."""
    r = np.linspace(0, earth.radius, 3001)
    middles = (r[1:] + r[:-1]) / 2
    density = earth.at(middles).density
    inertia = 2 / 3 * np.cumsum(density * np.diff(r**5) / 5) / np.cumsum(density * np.diff(r**3) / 3) / r[1:] ** 2
    radau = 6.25 * (1 - 1.5 * inertia) ** 2 - 1
    at_surface = 2.5 * _ROTATION_RATE**2 * earth.radius / earth.surface_gravity / (radau[-1] + 2)
    growth = cumulative_trapezoid(radau / r[1:], r[1:], initial=0)
    return np.interp(radii, r[1:], at_surface * np.exp(growth - growth[-1]))
