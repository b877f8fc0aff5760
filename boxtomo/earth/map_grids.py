"""Regular grids of latitude and longitude, laid out to cover points or great-circle paths."""

import numpy as np

from boxtomo.earth import geometry
from boxtomo.earth.grid import Grid

_ROUND_CELLS = np.r_[np.outer(10.0 ** np.arange(-4, 1), [1, 2, 2.5, 5]).ravel(), 10]


def round_cell(at_most_deg: float) -> float:
    """Return the largest round spacing (1, 2, 2.5 or 5 times a power of ten) within this many degrees."""
    return float(_ROUND_CELLS[max(0, np.searchsorted(_ROUND_CELLS, 1.001 * at_most_deg) - 1)])


def along(ends: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the points [path, share, 3] at these fractions of the way along paths with `ends` [path, end, 3]."""
    first, last = ends.swapaxes(0, 1)
    return geometry.along_path(first, last, np.outer(geometry.distance(first, last), shares))


def extent(ends: np.ndarray) -> np.ndarray:
    """Return the limits [latitude | longitude, least | greatest], in degrees, of paths with `ends` [path, end, 3].

    Longitudes pass 180 where the paths cross the date line.
    """
    latitudes, longitudes = geometry.to_geographic(along(ends, np.linspace(0, 1, 9)))
    ordered = np.sort(longitudes.ravel())
    gaps = np.diff(ordered, append=ordered[0] + 360)
    west, widest_step = ordered[(gaps.argmax() + 1) % gaps.size], np.abs((np.diff(longitudes) + 180) % 360 - 180).max()
    around = (west, west + 360 - gaps.max()) if gaps.max() > 1.01 * widest_step else (-180, 180)
    return np.array([(latitudes.min(), latitudes.max()), around])


def grid_over(limits: np.ndarray, cell_deg: float, margin_deg: float) -> Grid:
    """Return a grid on multiples of `cell_deg` that covers the `limits` from `extent`, and a margin around them."""
    (south, north), (west, east) = limits
    sideways = margin_deg / max(np.cos(np.radians(np.abs(limits[0]).max())), 0.2)

    def axis(low: float, high: float) -> np.ndarray:
        return np.round(cell_deg * np.arange(np.floor(low / cell_deg), np.ceil(high / cell_deg) + 1), 8)

    longitudes = axis(west - sideways, east + sideways)
    if np.ptp(longitudes) >= 360 - cell_deg:
        longitudes = np.linspace(-180, 180, round(360 / cell_deg), endpoint=False)
    return Grid(np.unique(np.clip(axis(south - margin_deg, north + margin_deg), -90, 90)), longitudes)


def grid_around(points: np.ndarray, cell_deg: float, margin_deg: float) -> Grid:
    """Return a grid on multiples of `cell_deg` that covers the points [point, 3], and a margin around them."""
    return grid_over(extent(np.stack([points, points + 1e-9], axis=1)), cell_deg, margin_deg)


def cell_of(grid: Grid) -> float:
    """Return the grid's spacing in latitude, in radians."""
    return float(np.radians(np.diff(grid.latitudes).max()))
