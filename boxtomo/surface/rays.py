"""Great-circle paths over a grid of latitudes and longitudes."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from boxtomo.earth import geometry
from boxtomo.earth.grid import Grid
from boxtomo.support.threads import parallel_map

HARMONICS = ("isotropic", "cos2", "sin2", "cos4", "sin4")
"""Of the azimuth, clockwise from north."""

_SAMPLES_PER_CELL = 1.5
_PATHS_AT_ONCE = 2000
_ROUND_CELLS = np.r_[np.outer(10.0 ** np.arange(-4, 1), [1, 2, 2.5, 5]).ravel(), 10]


def round_cell(at_most_deg: float) -> float:
    return float(_ROUND_CELLS[max(0, np.searchsorted(_ROUND_CELLS, 1.001 * at_most_deg) - 1)])


def along(ends: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """[path, share, 3]"""
    first, last = ends.swapaxes(0, 1)
    return geometry.along_path(first, last, np.outer(geometry.distance(first, last), shares))


def extent(ends: np.ndarray) -> np.ndarray:
    """[latitude | longitude, least | greatest] of the paths. Longitudes pass 180 where they cross the date line."""
    latitudes, longitudes = geometry.to_geographic(along(ends, np.linspace(0, 1, 9)))
    ordered = np.sort(longitudes.ravel())
    gaps = np.diff(ordered, append=ordered[0] + 360)
    west, widest_step = ordered[(gaps.argmax() + 1) % gaps.size], np.abs((np.diff(longitudes) + 180) % 360 - 180).max()
    around = (west, west + 360 - gaps.max()) if gaps.max() > 1.01 * widest_step else (-180, 180)
    return np.array([(latitudes.min(), latitudes.max()), around])


def grid_over(limits: np.ndarray, cell_deg: float, margin_deg: float) -> Grid:
    (south, north), (west, east) = limits
    sideways = margin_deg / max(np.cos(np.radians(np.abs(limits[0]).max())), 0.2)

    def axis(low: float, high: float) -> np.ndarray:
        return np.round(cell_deg * np.arange(np.floor(low / cell_deg), np.ceil(high / cell_deg) + 1), 8)

    longitudes = axis(west - sideways, east + sideways)
    if np.ptp(longitudes) >= 360 - cell_deg:
        longitudes = np.linspace(-180, 180, round(360 / cell_deg), endpoint=False)
    return Grid(np.unique(np.clip(axis(south - margin_deg, north + margin_deg), -90, 90)), longitudes)


def grid_around(points: np.ndarray, cell_deg: float, margin_deg: float) -> Grid:
    return grid_over(extent(np.stack([points, points + 1e-9], axis=1)), cell_deg, margin_deg)


def cell_of(grid: Grid) -> float:
    """In radians."""
    return float(np.radians(np.diff(grid.latitudes).max()))


def node_areas(grid: Grid) -> np.ndarray:
    """[node], in steradians."""
    widths = np.maximum(np.cos(np.radians(grid.latitudes)), cell_of(grid) / 8)
    return np.repeat(widths * cell_of(grid) * np.radians(np.diff(grid.longitudes)[0]), grid.longitudes.size)


def _harmonics(poles: np.ndarray, points: np.ndarray) -> Iterator[np.ndarray]:
    yield np.ones(len(points))
    heading = poles[:, 0] * points[:, 1] - poles[:, 1] * points[:, 0] + 1j * poles[:, 2]
    twice = np.exp(2j * np.angle(heading))
    for turn in (twice, twice**2):
        yield from (turn.real, turn.imag)


def path_means(grid: Grid, ends: np.ndarray, harmonics: int = 1) -> list[sparse.csr_array]:
    """[path, node] for each of the first `HARMONICS`: what averages its product with a field along the paths."""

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
    return [sparse.vstack(own, format="csr") for own in zip(*parts, strict=True)]


def covered_areas(ends: np.ndarray) -> tuple[float, float]:
    """Roughly, in steradians: all that paths cross, and what they would fill if they lay as densely as most do."""
    limits, some = extent(ends), ends[:: len(ends) // 3000 + 1]
    cell = np.max(np.diff(limits)[:, 0] * [1, np.cos(np.radians(limits[0].mean()))]) / 30
    grid = grid_over(limits, cell, cell)
    lengths, areas = geometry.distance(some[:, 0], some[:, 1]) @ path_means(grid, some)[0], node_areas(grid)
    return float(areas @ (lengths > 0)), float(lengths.sum() ** 2 / np.sum(lengths**2 / areas))
