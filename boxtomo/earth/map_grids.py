"""Regular grids of latitude and longitude, laid out to cover points or great-circle paths."""

import numpy as np

from boxtomo.earth import geometry
from boxtomo.earth.grid import Grid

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
