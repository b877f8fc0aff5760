"""Finite-frequency kernels from simulated phase delays: Russell and Gaherty (2021), eqs 4 and 5.

The waves are those of a membrane with the map's phase velocity. Its Helmholtz equation is flat in a stereographic
projection, and is solved there with Numerov's fourth-order stencil; one factorisation serves every station.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import ndimage, sparse, special
from scipy.sparse.linalg import splu

from boxtomo.earth import geometry
from boxtomo.earth.grid import Grid
from boxtomo.earth.map_grids import along
from boxtomo.support.errors import InputError
from boxtomo.support.memory import memory_budget
from boxtomo.support.threads import parallel_map
from boxtomo.surface.rays import path_means

_HALF_BANDWIDTH = 0.1  # of the frequency, where the Gaussian weight is a half
_NODES_PER_WAVELENGTH = 8
_SPONGE_WAVELENGTHS, _SPONGE_LOSS = 2.0, 0.7
_SOURCE_WIDTH = 0.8  # in nodes
_MOST_NODES, _BYTES_PER_NODE = 600_000, 3000
_SHORTEST_PATH = 1 / 3  # in wavelengths. A shorter path ends within the smoothed source, which adds to its delay


@dataclass(frozen=True, eq=False)
class _Plane:
    frame: np.ndarray  # up, north and east at its centre
    north: np.ndarray  # in Earth radii
    east: np.ndarray

    @classmethod
    def around(cls, stations: np.ndarray, step: float, margin: float) -> Self:
        frame = geometry.local_frame(*geometry.to_geographic(stations.mean(axis=0)))
        places = cls(frame, np.empty(0), np.empty(0)).projected(stations)
        return cls(frame, *(np.arange(axis.min() - margin, axis.max() + margin + step, step) for axis in places))

    def projected(self, points: np.ndarray) -> np.ndarray:
        up, *across = np.moveaxis(points @ self.frame.T, -1, 0)
        return 2 * np.array(across) / np.maximum(1 + up, 1e-3)

    def in_nodes(self, points: np.ndarray) -> np.ndarray:
        north, east = self.projected(points)
        return np.array([north - self.north[0], east - self.east[0]]) / (self.north[1] - self.north[0])

    @cached_property
    def scale(self) -> np.ndarray:
        """[north, east]: of lengths on the sphere."""
        return np.asarray(1 / (1 + (self.north[:, None] ** 2 + self.east**2) / 4))

    @cached_property
    def points(self) -> np.ndarray:
        local = [2 * self.scale - 1, self.scale * self.north[:, None], self.scale * self.east]
        return np.stack(local, axis=-1) @ self.frame


def _continued_weights(grid: Grid, points: np.ndarray) -> sparse.csr_array:
    """Beyond the grid, a field is as at its edge."""
    (latitude, longitude), middle = geometry.to_geographic(points), grid.longitudes.mean()
    longitude = np.clip(middle + (longitude - middle + 180) % 360 - 180, *grid.longitudes[[0, -1]])
    return grid.weights(geometry.from_geographic(np.clip(latitude, *grid.latitudes[[0, -1]]), longitude))


def _waves(plane: _Plane, wavenumbers: np.ndarray, sponge: float, stations: np.ndarray) -> np.ndarray:
    """Simulate a point source at each station, in a membrane with these `wavenumbers` [north, east] per radian.

    Return [station, field | group delay times the angular frequency, north, east].
    """
    step, (rows, columns) = plane.north[1] - plane.north[0], plane.scale.shape
    north, east = (np.maximum(1 - np.minimum(a - a[0], a[-1] - a) / sponge, 0) for a in (plane.north, plane.east))
    absorption = 1 + 1j * _SPONGE_LOSS * (north[:, None] ** 2 + east**2)
    squares = (step * wavenumbers * plane.scale * absorption).ravel() ** 2
    down, across = (sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)) for n in (rows, columns))
    laplacian = sparse.kronsum(across, down)
    mass = (sparse.eye_array(rows * columns) + laplacian / 12) @ sparse.diags_array(squares)
    matrix = (laplacian + sparse.kron(down, across) / 6 + mass).tocsc()
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    waves = np.empty((len(stations), 2, rows * columns), np.complex64)
    for wave, (row, column) in zip(waves, plane.in_nodes(stations).T, strict=True):
        offsets = (np.arange(rows)[:, None] - row) ** 2 + (np.arange(columns) - column) ** 2
        field = factors.solve(-np.exp(-np.minimum(offsets / (2 * _SOURCE_WIDTH**2), 50)).ravel().astype(complex))
        wave[:] = field, (factors.solve(-2 * (mass @ field)) / field).imag
    return waves.reshape(-1, 2, rows, columns)


def membrane_means(
    grid: Grid, slowness: np.ndarray, period: float, ends: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the kernels [path, node] in a map of `slowness` [node] in s/m, and each path's delay over its length.

    A kernel sums to one, so that a uniform change of slowness acts as it does on a ray. A path under a third of a
    wavelength is too short to simulate, and gets the kernel and the delay of its ray.
    """
    kernels = path_means(grid, ends)[0]
    means = kernels @ slowness
    lengths = geometry.EARTH_RADIUS * geometry.distance(*ends.swapaxes(0, 1))
    simulated = np.flatnonzero(lengths * means >= _SHORTEST_PATH * period)
    if not simulated.size:
        return kernels, means
    wide_kernels, means[simulated] = _simulated_means(grid, slowness, period, ends[simulated])
    rows = np.arange(len(ends))
    rows[simulated] = len(ends) + np.arange(simulated.size)
    return sparse.vstack([kernels, wide_kernels], format="csr")[rows], means


def _simulated_means(
    grid: Grid, slowness: np.ndarray, period: float, ends: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return what `membrane_means` does, from waves that are simulated at both ends of every path."""
    stations, pairs = np.unique(np.round(ends.reshape(-1, 3), 10), axis=0, return_inverse=True)
    per_slowness, arcs = 2 * np.pi / period * geometry.EARTH_RADIUS, geometry.distance(*ends.swapaxes(0, 1))
    usual = per_slowness * np.median(slowness)
    wavelength, step = 2 * np.pi / usual, 2 * np.pi / (per_slowness * slowness.max()) / _NODES_PER_WAVELENGTH
    sponge = _SPONGE_WAVELENGTHS * wavelength
    plane = _Plane.around(stations, step, sponge + wavelength + 0.7 * np.sqrt(wavelength * arcs.max()))
    nodes = plane.north.size * plane.east.size
    if nodes > _MOST_NODES or nodes * (_BYTES_PER_NODE + 32 * len(stations)) > memory_budget():
        raise InputError(
            f"At {period:g} s, finite-frequency kernels for these {len(stations)} stations need {nodes:,} nodes, which "
            "is too many. Use rays, longer periods or a part of the array."
        )
    weights = _continued_weights(grid, plane.points)
    waves = _waves(plane, per_slowness * (weights @ slowness).reshape(plane.scale.shape), sponge, stations)
    away = np.array(
        [np.maximum(geometry.distance(plane.points, station), step / 2) for station in stations], np.float32
    )
    phases, areas = np.angle(waves[:, 0]), plane.scale**2

    def of_path(number: int) -> tuple[sparse.csr_array, float]:
        (first, last), arc = pairs.reshape(-1, 2)[number], arcs[number]
        shares = np.linspace(0, 1, int(arc / step) + 3)[1:]
        places = plane.in_nodes(along(ends[number, None], shares)[0])
        lower = np.maximum(places.min(axis=1).astype(int) - 6, 0)
        near = tuple(map(slice, lower, places.max(axis=1).astype(int) + 8))
        field = ndimage.map_coordinates(waves[first, 0][near], places - lower[:, None])
        phase = usual * arc + np.unwrap(np.angle(field / (1j * special.hankel1(0, usual * arc * shares))))[-1]
        # Averaging the kernel over a Gaussian band leaves a Gaussian in the detour's delay.
        detour = np.maximum(waves[first, 1].real + waves[last, 1].real - phase, 0) * _HALF_BANDWIDTH
        kept = np.flatnonzero(detour < 4)
        turn, distances = (phases[first].flat[kept] + phases[last].flat[kept]), away[[first, last]].reshape(2, -1)
        kernel = np.sin(turn - np.angle(field[-1])) * np.exp(-(detour.flat[kept] ** 2) / (4 * np.log(2)))
        kernel = kernel * areas.flat[kept] / np.sqrt(distances[:, kept].prod(axis=0))
        row = sparse.csr_array((kernel / kernel.sum(), kept, [0, kept.size]), (1, nodes))
        return row @ weights, phase / (per_slowness * arc)

    rows, means = zip(*parallel_map(of_path, range(len(ends))), strict=True)
    return sparse.vstack(rows, format="csr"), np.array(means)
