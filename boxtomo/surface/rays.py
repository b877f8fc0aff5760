"""Great-circle paths over a grid of latitudes and longitudes."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from boxtomo.earth import geometry
from boxtomo.earth.grid import Grid
from boxtomo.earth.map_grids import cell_of, extent, grid_over
from boxtomo.support.threads import parallel_map

_SAMPLES_PER_CELL = 1.5
_PATHS_AT_ONCE = 2000


def node_areas(grid: Grid) -> np.ndarray:
    """Return the area [node] that each node stands for, in steradians."""
    widths = np.maximum(np.cos(np.radians(grid.latitudes)), cell_of(grid) / 8)
    return np.repeat(widths * cell_of(grid) * np.radians(np.diff(grid.longitudes)[0]), grid.longitudes.size)


def _harmonics(poles: np.ndarray, points: np.ndarray) -> Iterator[np.ndarray]:
    yield np.ones(len(points))
    heading = poles[:, 0] * points[:, 1] - poles[:, 1] * points[:, 0] + 1j * poles[:, 2]
    twice = np.exp(2j * np.angle(heading))
    for turn in (twice, twice**2):
        yield from (turn.real, turn.imag)


def path_means(grid: Grid, ends: np.ndarray, harmonics: int = 1) -> list[sparse.csr_array]:
    """Return a matrix [path, node] for each of the first harmonics of azimuth: 1, cos 2, sin 2, cos 4 and sin 4.

    Each averages the product of its harmonic and a field along the great circles between `ends` [path, end, 3].
    """

    def of_some(start: int) -> list[sparse.csr_array]:
        first, last = ends[start : start + _PATHS_AT_ONCE].swapaxes(0, 1)
        arcs, poles = geometry.distance(first, last), geometry.path_pole(first, last)
        counts = np.ceil(_SAMPLES_PER_CELL * arcs / cell_of(grid)).astype(int) + 2
        starts, path = np.r_[0, np.cumsum(counts)], np.repeat(np.arange(counts.size), counts)
        angles = ((np.arange(path.size) - starts[path] + 0.5) * (arcs / counts)[path])[:, None]
        points = np.cos(angles) * first[path] + np.sin(angles) * np.cross(poles, first)[path]
        weights, factors = grid.weights(points), _harmonics(poles[path], points)
        return [
            sparse.csr_array((next(factors) / counts[path], np.arange(path.size), starts)) @ weights
            for _ in range(harmonics)
        ]

    parts = parallel_map(of_some, range(0, len(ends), _PATHS_AT_ONCE))
    return [sparse.vstack(blocks, format="csr") for blocks in zip(*parts, strict=True)]


def covered_areas(ends: np.ndarray) -> tuple[float, float]:
    """Return two rough areas in steradians: all that paths cross, and what they would fill at their usual density."""
    limits, some = extent(ends), ends[:: len(ends) // 3000 + 1]
    cell = np.max(np.diff(limits)[:, 0] * [1, np.cos(np.radians(limits[0].mean()))]) / 30
    grid = grid_over(limits, cell, cell)
    lengths, areas = geometry.distance(some[:, 0], some[:, 1]) @ path_means(grid, some)[0], node_areas(grid)
    return float(areas @ (lengths > 0)), float(lengths.sum() ** 2 / np.sum(lengths**2 / areas))
