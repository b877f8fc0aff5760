"""First-Fresnel-zone kernels of delay and splitting, and how well their rays cross.

Across a ray the kernel is sin(pi r^2 / R^2) out to R^2 = wavelength d (D - d) / D, at d from the station on a ray of
length D, and its integral is ray theory's (Schmandt and Humphreys 2010). A layer cuts that tube in an ellipse.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse, spatial

from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.splitting.nodes import NodeGrid, tents
from boxtomo.splitting.rays import Rays, layer_edges, reference, squared_sines_from_axis
from boxtomo.support.threads import parallel_map

_LAYER, _RAYS_AT_ONCE, _ZONES_AT_ONCE = 10e3, 2000, 1000
_WIDEST = 4  # a zone's radius, in cells of the lattice on which it is stored
_SECTORS, _RAYS_PER_SECTOR = 6, 5


def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's rule for the weight sin(pi r^2) on the unit disc: points [along | across, point], and weights."""
    fine, shares = np.polynomial.legendre.leggauss(20)
    powers = np.vander(fine, 3) * np.sqrt(shares * np.cos(np.pi * fine / 2))[:, None]
    squares, vectors = linalg.eigh(powers.T * fine @ powers, powers.T @ powers)
    weights = ((powers @ vectors).T @ powers[:, -1]) ** 2
    counts = 8, 14, 16
    turns = np.concatenate([np.exp(2j * np.pi * (np.arange(count) + 0.5) / count) for count in counts])
    places = turns * np.repeat(np.sqrt((1 + squares) / 2), counts)
    return np.array([places.real, places.imag], "f4"), np.repeat(weights / weights.sum() / counts, counts).astype("f4")


_DISC, _WEIGHTS = _quadrature()


@dataclass(frozen=True, eq=False)
class Zones:
    """The ellipses in which each ray's Fresnel zone meets each depth of the nodes. Arrays begin with [ray, depth]."""

    times: np.ndarray  # spent within that depth's tent
    splitting: np.ndarray  # the same, times 2 sin^2 of the angle from the axis
    centres: np.ndarray  # [..., x | y]
    half_axes: np.ndarray  # [..., along | across, x | y]
    radii: np.ndarray  # across, as an angle


def _zones(nodes: NodeGrid, rays: Rays, periods: np.ndarray, lengths: np.ndarray, axis: float) -> Zones:
    down = rays.descent(layer_edges(nodes.depths[-1], _LAYER))
    shares = tents(nodes.depths, down.depths) * (down.depths > reference().moho_depth)[:, None]
    spent, behind = down.lengths / down.speeds, np.cumsum(down.lengths, axis=1) - down.lengths / 2
    times = spent @ shares

    def mean(values: np.ndarray) -> np.ndarray:
        return (spent * values) @ shares / np.maximum(times, 1e-9)

    squares = periods[:, None] * down.speeds * behind * np.maximum(1 - behind / lengths[:, None], 0)
    squares = squares / (EARTH_RADIUS - down.depths) ** 2
    arcs, across = mean(down.arcs), np.sqrt(mean(squares))
    # The ray's own travel through the layer lengthens the ellipse, whose variance is a quarter of its radius squared.
    along = np.sqrt(np.maximum(mean(squares / (1 - down.sines**2) + 4 * down.arcs**2) - 4 * arcs**2, 0))
    points = rays.points(arcs), rays.points(arcs + along), rays.points(arcs, across)
    centres, ahead, aside = map(nodes.box.coordinates, points)
    splitting = 2 * times * mean(squared_sines_from_axis(down.sines, rays.back_azimuths, axis))
    return Zones(times, splitting, centres, np.stack([ahead - centres, aside - centres], axis=-2), across)


def zones_of(nodes: NodeGrid, rays: Rays, periods: np.ndarray, lengths: np.ndarray, axis: float) -> Zones:
    """Return the Fresnel zones of waves with these `periods` (s).

    `lengths` (m) are those of the whole rays. `axis` is the axis of anisotropy, in radians east of north.
    """
    parts = [slice(first, first + _RAYS_AT_ONCE) for first in range(0, len(rays), _RAYS_AT_ONCE)]
    pieces = parallel_map(lambda part: _zones(nodes, rays[part], periods[part], lengths[part], axis), parts)
    return Zones(*map(np.concatenate, zip(*(vars(piece).values() for piece in pieces), strict=True)))


def _projection(nodes: np.ndarray, step: float) -> np.ndarray:
    """Return the matrix [lattice, node] that fits a field on the nodes by an even lattice about zero."""
    half = int(np.ceil(nodes[-1] / step)) + 1
    lattice, fine = step * np.arange(-half, half + 1), step * np.linspace(-half, half, 32 * half + 1)
    basis = tents(lattice, fine)
    return np.linalg.solve(basis.T @ basis, basis.T @ tents(nodes, fine))


class RayKernels:
    """The linear map from a field to its integral over each ray's zones, weighted by `amounts` [ray, depth].

    A wide zone is smooth, so it is stored on a lattice 2, 4, ... times coarser than the nodes, onto which fields are
    projected. That keeps each under 100 values at any period.
    """

    def __init__(self, nodes: NodeGrid, zones: Zones, amounts: np.ndarray) -> None:
        self._cell, count = nodes.cell / EARTH_RADIUS, nodes.depths.size
        self._centres = zones.centres[:, :count]
        self._half_axes = zones.half_axes[:, :count]
        self._amounts = amounts[:, :count]
        reach = np.linalg.norm(self._half_axes, axis=-2).max(axis=-1) / (_WIDEST * self._cell)
        self._levels = np.ceil(np.log2(np.maximum(reach, 1))).astype(int)
        steps = self._cell * 2 ** np.arange(self._levels.max() + 1)
        self._projections = [(_projection(nodes.y, step), _projection(nodes.x, step)) for step in steps]
        self._shapes = np.array([(len(north), len(east)) for north, east in self._projections])
        self._starts = np.r_[0, np.cumsum(count * self._shapes.prod(axis=1))]
        some = max(1, _ZONES_AT_ONCE // count)
        parts = [slice(first, first + some) for first in range(0, len(amounts), some)]
        self._matrix = sparse.vstack(parallel_map(self._rows, parts), format="csr")

    def _rows(self, rays: slice) -> sparse.csr_array:
        levels, span = self._levels[rays], np.arange(2 * _WIDEST + 2, dtype=np.float32)
        steps, sizes = (self._cell * 2.0**levels)[..., None], self._shapes[levels][..., ::-1]
        places = (self._half_axes[rays] / steps[..., None]).astype(np.float32).swapaxes(-1, -2) @ _DISC
        places += (self._centres[rays] / steps + sizes // 2).astype(np.float32)[..., None]
        places = np.clip(places, 0, (sizes - 1).astype(np.float32)[..., None])  # [ray, depth, x | y, point]
        first = np.floor(places.min(axis=-1, keepdims=True))
        shares = np.abs((places - first)[..., None, :] - span[:, None])
        np.maximum(np.subtract(1, shares, out=shares), 0, out=shares)
        values = (shares[:, :, 1] * _WEIGHTS) @ shares[:, :, 0].swapaxes(-1, -2)
        values *= self._amounts[rays, :, None, None].astype(np.float32)
        x, y = np.moveaxis((first + span).astype(np.int32), 2, 0)
        layers = self._starts[levels] + np.arange(levels.shape[1]) * sizes.prod(axis=-1)
        columns = (layers[..., None] + y * sizes[..., :1]).astype(np.int32)[..., None] + x[..., None, :]
        kept = values > 0
        ends = np.r_[0, np.cumsum(kept.sum(axis=(1, 2, 3)))].astype(np.int32)
        return sparse.csr_array((values[kept], columns[kept], ends), shape=(len(levels), self._starts[-1]))

    def __call__(self, field: np.ndarray) -> np.ndarray:
        """Return each ray's integral of a field [depth, y, x]."""
        lattices = [(north @ field @ east.T).ravel() for north, east in self._projections]
        return self._matrix @ np.concatenate(lattices, dtype=np.float32)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """Apply the transpose: spread one value per ray over the nodes [depth, y, x]."""
        lattices = np.split(self._matrix.T @ values.astype(np.float32), self._starts[1:-1])
        parts = zip(self._projections, lattices, self._shapes, strict=True)
        return np.sum([north.T @ flat.reshape(-1, *shape) @ east for (north, east), flat, shape in parts], axis=0)


def hit_quality(nodes: NodeGrid, zones: Zones, back_azimuths: np.ndarray) -> np.ndarray:
    """Return how well rays from all sides cross each node [depth, y, x], from 0 to 1.

    This is the mean over six sectors of back azimuth of a fifth for each of up to five rays whose zone holds the node.
    """
    places, quality = nodes.box.coordinates(nodes.points), np.zeros(nodes.shape)
    sectors = (back_azimuths * _SECTORS / (2 * np.pi)).astype(int) % _SECTORS
    for depth, sector in np.ndindex(nodes.depths.size, _SECTORS):
        if (rays := (sectors == sector) & (zones.times[:, depth] > 0)).any():
            distances, nearest = spatial.KDTree(zones.centres[rays, depth]).query(places, _RAYS_PER_SECTOR)
            reach = np.maximum(np.r_[zones.radii[rays, depth], 0], nodes.cell / EARTH_RADIUS)
            quality[depth] += np.mean(distances <= reach[nearest], axis=-1) / _SECTORS
    return quality
