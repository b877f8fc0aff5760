"""The nodes of a body-wave tomography (Brunsvik et al. 2021, section 2.2), and smooth fields on them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg, spatial
from scipy.interpolate import interpn

from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.splitting.settings import TOP_KM

_TOP = 1e3 * TOP_KM
_CELL, _BOTTOM = 40e3, 1080e3
_CELLS_ACROSS = 10, 100  # the default cell leaves 40 km to stay within these
_SHALLOWEST_BOTTOM, _SMALLEST_CELL = 400e3, 10e3
_WIDENING_DOWN, _WIDENING_OUT = 2.5, 1.3


def tents(nodes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return the weights [position, node] of linear interpolation. Beyond the outermost nodes, values stay constant."""
    return np.column_stack([np.interp(at, nodes, unit) for unit in np.eye(nodes.size)])


def along_axes(matrices: tuple[np.ndarray, ...], values: np.ndarray) -> np.ndarray:
    """Multiply `values` [depth, y, x] by one matrix along each axis."""
    down, north, east = matrices
    return np.tensordot(down, north @ values @ east.T, 1)


def array_box(stations: np.ndarray) -> Box:
    """Return the smallest box that holds these stations [station, 3]."""

    def about(centre: np.ndarray) -> Box:
        latitude, longitude = map(float, geometry.to_geographic(centre))
        box = Box(latitude, longitude, 0, 0, 0)
        width, height = 2 * np.degrees(np.abs(box.coordinates(stations)).max(axis=0))
        return replace(box, width_deg=float(width), height_deg=float(height))

    places = (first := about(stations.sum(axis=0))).coordinates(stations)
    return about(first.points(*(places.min(axis=0) + places.max(axis=0)) / 2))


@dataclass(frozen=True, eq=False)
class NodeGrid:
    """The nodes of a tomography. Fields on them are [depth, y, x], and linear between nodes.

    x and y are the box's angles in radians, evenly spaced within it. Depths are in m.
    """

    box: Box
    cell: float  # m, at the surface
    depths: np.ndarray
    y: np.ndarray
    x: np.ndarray

    @classmethod
    def under(cls, box: Box, cell: float | None = None, bottom: float | None = None) -> Self:
        """Return the nodes under a box, `cell` (m) apart and down to `bottom` (m). Both have defaults for its size.

        Cells grow with depth, and outwards through a buffer as wide as the model is deep.
        """
        width = 2 * EARTH_RADIUS * box.half_size.max()
        cell = cell or max(float(np.clip(_CELL, width / _CELLS_ACROSS[1], width / _CELLS_ACROSS[0])), _SMALLEST_CELL)
        height = min(cell, _CELL)
        bottom = bottom or max(_TOP + (_BOTTOM - _TOP) * height / _CELL, _SHALLOWEST_BOTTOM)
        steps = np.linspace(1, _WIDENING_DOWN, max(2, round(2 * (bottom - _TOP) / (1 + _WIDENING_DOWN) / height)))
        buffer = np.cumsum(cell * _WIDENING_OUT ** np.arange(1, 40))
        buffer = buffer[: np.searchsorted(buffer, bottom) + 1]

        def axis(half: float) -> np.ndarray:
            inner = cell * np.arange(1, np.ceil(half * EARTH_RADIUS / cell) + 2)
            side = np.r_[inner, inner[-1] + buffer] / EARTH_RADIUS
            return np.r_[-side[::-1], 0, side]

        x, y = map(axis, box.half_size)
        return cls(box, cell, np.round(_TOP + (bottom - _TOP) * np.r_[0, np.cumsum(steps)] / steps.sum(), -3), y, x)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.depths.size, self.y.size, self.x.size

    @property
    def axes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nodes' depths, y and x, all in m."""
        return self.depths, EARTH_RADIUS * self.y, EARTH_RADIUS * self.x

    @cached_property
    def points(self) -> np.ndarray:
        """The nodes' points [y, x, 3] on the unit sphere."""
        return self.box.points(self.x, self.y[:, None])

    def outline(self, margin: float) -> Box:
        """Return the stations' box, widened by `margin` (m) on each side."""
        width, height = 2 * np.degrees(self.box.half_size + margin / EARTH_RADIUS)
        return replace(self.box, width_deg=float(width), height_deg=float(height))

    def above(self, depth: float) -> Self:
        """Return the nodes down to this depth (m)."""
        return replace(self, depths=self.depths[self.depths <= depth + 1])

    def near(self, stations: np.ndarray, distance: float) -> np.ndarray:
        """Return which nodes [y, x] have a station within `distance` (m)."""
        return spatial.KDTree(stations).query(self.points)[0] <= distance / EARTH_RADIUS

    def among(self, stations: np.ndarray) -> np.ndarray:
        """Return which nodes [y, x] lie within the stations' convex hull, or within a cell of a station."""
        try:
            within = spatial.Delaunay(self.box.coordinates(stations)).find_simplex(self.box.coordinates(self.points))
        except spatial.QhullError:  # they lie on a line
            within = np.array(-1)
        return (within >= 0) | self.near(stations, self.cell)

    def interpolate(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return a field's profiles [..., depth] under points [..., 3], with NaN beyond the nodes."""
        places = self.box.coordinates(points)[..., ::-1]
        return interpn((self.y, self.x), np.moveaxis(values, 0, -1).astype(float), places, bounds_error=False)


@dataclass(frozen=True, eq=False)
class Smoother:
    """The square root S of a prior covariance, which turns a whitened vector z into a smooth field m = S z.

    |z|^2 is the integral of ((1 - length^2 Laplacian) m)^2 / (8 pi length^3). White z gives m a variance of one and the
    correlation exp(-distance / length).
    """

    modes: tuple[np.ndarray, ...]  # of the Laplacian along each axis
    amplitudes: np.ndarray

    @classmethod
    def on(cls, nodes: NodeGrid, length: float) -> Self:
        """Return the smoother on these nodes for a correlation length in m."""

        def modes_of(axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if axis.size < 2:
                return np.zeros(axis.size), np.eye(axis.size) / np.sqrt(nodes.cell)
            steps, differences = np.diff(axis), np.diff(np.eye(axis.size), axis=0)
            return linalg.eigh(differences.T / steps @ differences, np.diag(steps @ np.abs(differences) / 2))

        squares, modes = zip(*map(modes_of, nodes.axes), strict=True)
        return cls(modes, np.sqrt(8 * np.pi * length**3) / (1 + length**2 * sum(np.ix_(*squares))))

    def __call__(self, white: np.ndarray) -> np.ndarray:
        return along_axes(self.modes, self.amplitudes * white.reshape(self.amplitudes.shape))

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Apply the transpose of S to a field [depth, y, x]."""
        return (self.amplitudes * along_axes(tuple(matrix.T for matrix in self.modes), values)).ravel()
