"""The mesh's layers: where their faces lie, how those follow the relief, and how many points each needs in depth."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from boxtomo.earth.layered import LayeredEarth
from boxtomo.earth.terrain import Columns
from boxtomo.modes.radial_mesh import edges_between, lagrange, lobatto_rule
from boxtomo.wavefield.averaging import averages_soundly

ORDER = 4
"""Of the polynomials across an element, and at most in depth."""

THINNEST_BY_CHOICE = 5e3

_WEAKEST_DISCONTINUITY = 0.004
_ROUGHEST = 0.015  # rms share of the shear compliance that an element's polynomial may miss
# The thickest element of each order, in shear wavelengths at the default accuracy. Each costs about 1e-4 of a
# surface wave's speed at the band's short end.
_THICKEST_WAVELENGTHS = {2: 0.1, 3: 0.35, 4: 0.8}


def unit_derivative(order: int) -> np.ndarray:
    """Return the slopes [point, polynomial] of the Lagrange polynomials, for an element of length one."""
    points = lobatto_rule(order)[0]
    return 2 * lagrange(points, points, 1)


@dataclass(frozen=True, eq=False)
class Layers:
    """From the bottom up, in the reference model."""

    faces: np.ndarray
    orders: np.ndarray
    thinnest: float  # that the crust's layer gets
    anchor: float  # faces above this radius follow the relief

    def __len__(self) -> int:
        return self.orders.size

    @cached_property
    def first_planes(self) -> np.ndarray:
        """The number of each face among the planes of nodes."""
        return np.r_[0, np.cumsum(self.orders)]

    def heights(self, layer: int) -> np.ndarray:
        """Of its planes, from 0 at its bottom to 1 at its top."""
        return (lobatto_rule(int(self.orders[layer]))[0] + 1) / 2

    def radii(self, layer: int) -> np.ndarray:
        return self.faces[layer] + (self.faces[layer + 1] - self.faces[layer]) * self.heights(layer)

    @cached_property
    def plane_radii(self) -> np.ndarray:
        return np.concatenate([*(self.radii(layer)[:-1] for layer in range(len(self))), self.faces[-1:]])


def discontinuities(earth: LayeredEarth) -> dict[float, float]:
    """Radius and strength (the largest relative jump in speed or density, or the jump in 1 / Q) of each
    discontinuity of the mantle and crust."""
    radii = edges_between(earth.boundaries, *earth.mantle)[1:-1]
    below, above = earth.at(radii), earth.at(radii + 1e-3)
    jumps = [np.log(getattr(above, name) / getattr(below, name)) for name in ("vs", "fastest_speed", "density")]
    strengths = np.abs([*jumps, above.shear_loss - below.shear_loss]).max(axis=0)
    return {r: s for r, s in zip(radii, strengths, strict=True) if s > _WEAKEST_DISCONTINUITY}


def _roughness(earth: LayeredEarth, bottom: float, top: float, order: int = ORDER) -> float:
    places = np.linspace(-0.99, 0.99, 100)
    compliance = 1 / earth.at(bottom + (places + 1) / 2 * (top - bottom)).L
    return float(np.std(np.polynomial.Legendre.fit(places, compliance, order - 1)(places) / compliance))


def _wavelengths(earth: LayeredEarth, bottom: float, top: float, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Radii, and the number of shear wavelengths from the bottom up to each."""
    radii = np.linspace(bottom, top, 201)
    return radii, np.r_[0, np.cumsum(np.diff(radii) / (earth.at(radii[1:]).slowest_speed * period))]


def _refined(
    earth: LayeredEarth, strengths: dict[float, float], bottom: float, top: float, period: float, thinnest: float
) -> list[float]:
    """The tops of the parts of an element. It is cut where that helps most while it is rough and has room, and
    however thin the parts get while its averaged material is unsound."""
    if top - bottom >= 2 * thinnest and _roughness(earth, bottom, top) > _ROUGHEST:
        cut = min(
            np.linspace(bottom + thinnest, top - thinnest, 40).tolist(),
            key=lambda r: (r - bottom) * _roughness(earth, bottom, r) ** 2 + (top - r) * _roughness(earth, r, top) ** 2,
        )
    elif top - bottom < 100 or averages_soundly(earth, bottom, top, ORDER, period):
        return [top]
    else:
        cut = max((r for r in strengths if bottom < r < top), key=strengths.__getitem__, default=(bottom + top) / 2)
    parts = ((bottom, cut), (cut, top))
    return [edge for lower, upper in parts for edge in _refined(earth, strengths, lower, upper, period, thinnest)]


def layer_faces(
    earth: LayeredEarth, period: float, size: float, thinnest: float, kept: float | None = None
) -> np.ndarray:
    """Radii from the bottom of the mantle to the solid surface. `size` scales the elements from their default, and
    `kept` is a radius that gets a face in any case."""
    strengths = discontinuities(earth)
    others = (radius for radius in strengths if kept is None or abs(radius - kept) > 1)
    faces = sorted([*earth.mantle, *others, *([] if kept is None else [kept])])
    while len(faces) > 2 and np.diff(faces).min() < thinnest - 1:
        # Thin layers join each other where they can, so that a crust of several keeps its Moho.
        thickness = np.diff(faces)
        layer = int(np.argmin(thickness))
        sides = [face for face in (layer, layer + 1) if 0 < face < thickness.size and faces[face] != kept]
        del faces[min(sides, key=lambda f: (max(thickness[f - 1 : f + 1]) >= thinnest, strengths[faces[f]]))]

    edges = [faces[0]]
    for bottom, top in pairwise(faces):
        radii, wavelengths = _wavelengths(earth, bottom, top, period)
        count = int(np.ceil(wavelengths[-1] / (size * _THICKEST_WAVELENGTHS[ORDER])))
        for lower, upper in pairwise(np.interp(np.linspace(0, wavelengths[-1], count + 1), wavelengths, radii)):
            edges += _refined(earth, strengths, lower, upper, period, max(thinnest, THINNEST_BY_CHOICE))
    return np.array(edges)


def layer_parts(
    earth: LayeredEarth, bottom: float, top: float, period: float, size: float, stretch: float
) -> tuple[int, int]:
    """Into how many elements a layer is cut once relief thickens it by `stretch`, and their order.

    The lowest order that resolves a layer is cheapest, and above all allows the longest time step.
    """
    thickness = stretch * _wavelengths(earth, bottom, top, period)[1][-1] / size
    count = int(np.ceil(thickness / _THICKEST_WAVELENGTHS[ORDER] - 0.25 * (stretch > 1) - 1e-3)) or 1
    for order in range(2, ORDER):
        resolved = thickness / count * (1 + 4 * _roughness(earth, bottom, top, order)) <= _THICKEST_WAVELENGTHS[order]
        if resolved and averages_soundly(earth, bottom, top, order, period):
            return count, order
    return count, ORDER


def crust_face(earth: LayeredEarth, thinnest: float) -> float:
    """Return the radius (m) of the face that follows the Moho.

    A crust thinner than `thinnest` (m) shares its element with the mantle.
    """
    return min(earth.moho_radius, earth.solid_radius - thinnest)


def face_radii(layers: Layers, columns: Columns) -> np.ndarray:
    """Return the radii [point, face] (m) of the faces under some points, before flattening.

    The faces between the anchor, the Moho and the surface keep their proportions.
    """
    earth = columns.terrain.reference
    if not columns.terrain.has_relief:
        return np.tile(layers.faces, (len(columns.points), 1))
    knots = [layers.anchor, crust_face(earth, layers.thinnest), earth.solid_radius]
    moho_lift = np.minimum(columns.moho, columns.surface - layers.thinnest) - knots[1]
    radii = layers.faces + np.outer(moho_lift, np.interp(layers.faces, knots, [0, 1, 0]))
    return radii + np.outer(columns.surface - knots[2], np.interp(layers.faces, knots, [0, 0, 1]))
