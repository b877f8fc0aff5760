"""The spectral-element mesh: box, blending zone, mirror and absorbing layer, from the inside out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boxtomo.earth.box import Box
from boxtomo.earth.layered import LayeredEarth
from boxtomo.support.errors import InputError
from boxtomo.wavefield.layering import GLL_POINTS, ORDER, layer_edges

_BLEND_WAVELENGTHS = 0.5
_THICKEST_WAVELENGTHS = 0.8
_ABSORBING_STRETCH = 1.6  # of the outermost element; much coarser ones reflect the shortest waves
_THINNEST_WAVELENGTHS, _THINNEST_AT_MOST = 0.13, 20e3


@dataclass(frozen=True)
class Resolution:
    """Per shortest wavelength, except where a length is named."""

    points_per_wavelength: float = 6.0
    absorbing_elements: int = 3
    thinnest_layer: float | None = None


def shortest_wavelength(earth: LayeredEarth, period: float) -> float:
    """Of the Rayleigh wave, whose speed is near 0.96 of the mean shear speed down to 2/3 wavelength."""
    wavelength = 4e3 * period
    for _ in range(8):
        depths = np.linspace(0, min(2 / 3 * wavelength, 1e6), 200)
        wavelength = 0.96 * period / np.mean(1 / earth.at(earth.radius - depths).slowest_speed)
    return float(wavelength)


def blend_width(earth: LayeredEarth, period: float) -> float:
    return _BLEND_WAVELENGTHS * shortest_wavelength(earth, period)


def _node_positions(edges: np.ndarray) -> np.ndarray:
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (GLL_POINTS[:-1] + 1) / 2
    return np.r_[inner.ravel(), edges[-1]]


@dataclass(frozen=True)
class MirrorShell:
    """The one-element shell in which the window w falls from one to zero."""

    elements: np.ndarray
    nodes: np.ndarray  # the mesh's numbers, increasing
    local_nodes: np.ndarray  # [element, 125]: places in `nodes`
    inside: np.ndarray  # w at each of `nodes`


@dataclass(frozen=True, eq=False)
class Mesh:
    """Element faces along the box's y and x (radians) and the radius (m). Elements and nodes are numbered in
    that order, the radius fastest; the points of one element run (radius, y, x), x fastest."""

    box: Box
    edges: tuple[np.ndarray, np.ndarray, np.ndarray]
    side_margin: int  # absorbing elements beyond the mirror
    bottom_margin: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(edges.size - 1 for edges in self.edges)

    @property
    def element_count(self) -> int:
        return int(np.prod(self.shape))

    @cached_property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The nodes' y, x and radius."""
        return tuple(_node_positions(edges) for edges in self.edges)

    @property
    def node_shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def node_count(self) -> int:
        return int(np.prod(self.node_shape))

    @property
    def element_width(self) -> float:
        """At the centre of the surface, in m."""
        return float(max(np.diff(edges)[edges.size // 2] for edges in self.edges[:2]) * self.edges[2][-1])

    def nodes_of(self, elements: np.ndarray) -> np.ndarray:
        """[element, 125]"""
        corner = [ORDER * index[:, None] for index in np.unravel_index(elements, self.shape)]
        k, j, i = np.indices((ORDER + 1,) * 3).reshape(3, -1)
        return np.ravel_multi_index((corner[0] + j, corner[1] + i, corner[2] + k), self.node_shape).astype(np.int32)

    def positions(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Points on the unit sphere, and radii."""
        y, x, radius = (
            axis[index] for axis, index in zip(self.axes, np.unravel_index(nodes, self.node_shape), strict=True)
        )
        return self.box.points(x, y), radius

    def _within(self, grown: int) -> tuple[slice, slice, slice]:
        """The elements inside the mirror, and `grown` more on every buried side."""
        side, bottom = self.side_margin + 1 - grown, self.bottom_margin + 1 - grown
        return (slice(side, self.shape[0] - side), slice(side, self.shape[1] - side), slice(bottom, self.shape[2]))

    @cached_property
    def mirror(self) -> MirrorShell:
        shell = np.zeros(self.shape, bool)
        shell[self._within(1)] = True
        shell[self._within(0)] = False
        inside = np.zeros(self.node_shape, bool)
        inside[self.inner_nodes] = True
        elements = np.flatnonzero(shell)
        nodes, local = np.unique(self.nodes_of(elements), return_inverse=True)
        return MirrorShell(elements, nodes, local.astype(np.int32), inside.ravel()[nodes])

    def within_mirror(self, point: np.ndarray, depth: float) -> bool:
        """Whether a point lies inside the mirror's outer face."""
        y, x, radial = (edges[span.start] for edges, span in zip(self.edges, self._within(1), strict=True))
        return bool(np.all(np.abs(self.box.coordinates(point)) <= [-x, -y]) and self.edges[2][-1] - depth >= radial)

    @cached_property
    def mirror_corners(self) -> np.ndarray:
        """Where the corners of the mirror's elements are, in m from the Earth's centre."""
        corners = self.mirror.nodes[
            np.all(np.mod(np.unravel_index(self.mirror.nodes, self.node_shape), ORDER) == 0, axis=0)
        ]
        points, radii = self.positions(corners)
        return points * radii[:, None]

    @property
    def inner_nodes(self) -> tuple[slice, ...]:
        """Along each axis, the nodes at which w is one."""
        return tuple(slice(ORDER * span.start, ORDER * span.stop + 1) for span in self._within(0))


def metric(y: np.ndarray, x: np.ndarray, radius: np.ndarray) -> dict[str, np.ndarray]:
    """The gradients of x and y along the east and north of `Box.frame`, and that frame's curvatures (1/m)."""
    tan_latitude = np.tan(y) * np.cos(x)
    secant = np.hypot(1, tan_latitude)
    return {
        "x_east": secant / radius,
        "y_east": np.sin(y) * np.cos(y) * np.tan(x) * secant / radius,
        "y_north": (np.cos(y) * secant) ** 2 / (np.cos(x) * radius),
        "inverse_radius": 1 / radius,
        "tan_over_radius": tan_latitude / radius,
    }


def build_mesh(box: Box, earth: LayeredEarth, period: float, resolution: Resolution) -> Mesh:
    """A mesh that resolves `period` and longer."""
    wavelength, blend = shortest_wavelength(earth, period), blend_width(earth, period)
    size = ORDER * wavelength / resolution.points_per_wavelength / earth.radius
    margin = resolution.absorbing_elements
    lateral = []
    for half in box.half_size[::-1] + blend / earth.radius:
        beyond = half + size * np.cumsum([1, *np.linspace(1, _ABSORBING_STRETCH, margin + 1)[1:]])
        lateral.append(np.r_[-beyond[::-1], np.linspace(-half, half, int(np.ceil(2 * half / size)) + 1), beyond])
    if max(edges[-1] for edges in lateral) > np.radians(70):
        raise InputError(
            "box: with its absorbing layer the box spans over 140 degrees. Make it smaller or the periods shorter."
        )

    thinnest = resolution.thinnest_layer
    if thinnest is None:
        thinnest = min(_THINNEST_WAVELENGTHS * wavelength, _THINNEST_AT_MOST)
    thickest = _THICKEST_WAVELENGTHS * Resolution.points_per_wavelength / resolution.points_per_wavelength
    radii = layer_edges(earth, period, thickest, thinnest)
    mirror_layer = int(np.searchsorted(radii, earth.radius - box.depth - blend, side="right")) - 2
    if mirror_layer < 1:
        deepest_km = (earth.radius - radii[2] - blend) / 1e3
        raise InputError(
            f"box.depth_km: mirror and absorbing layer must fit above the core. Use {deepest_km // 1:.0f} or less."
        )
    below = min(mirror_layer, max(1, margin - 1))
    return Mesh(box, (lateral[0], lateral[1], radii[mirror_layer - below :]), margin, below)
