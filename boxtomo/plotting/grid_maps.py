"""Maps on a grid of latitudes and longitudes, for the stand-alone commands."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from boxtomo.earth import geometry, map_grids
from boxtomo.earth.grid import Grid
from boxtomo.plotting.coasts import shorelines
from boxtomo.plotting.maps import degree_label, draw_veil
from boxtomo.plotting.style import colour_map


def grid_to_show(latitudes: np.ndarray, longitudes: np.ndarray) -> Grid:
    """Return a grid whose map shows these places with a margin around them."""
    points = geometry.from_geographic(latitudes, longitudes)
    span = max(float(np.degrees(geometry.distance(points, points[0]).max())), 0.05)
    return map_grids.grid_around(points, span / 40, span / 8)


def map_longitudes(longitudes: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the longitudes shifted by whole turns to within 180 degrees of the middle of the map."""
    return np.asarray((middle := grid.longitudes.mean()) + (longitudes - middle + 180) % 360 - 180)


def unbroken(points: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitudes and latitudes of lines [..., point, 3], with NaN where they wrap around the map."""
    latitude, longitude = geometry.to_geographic(points)
    longitude = map_longitudes(longitude, grid)
    return np.where(np.abs(np.diff(longitude, prepend=longitude[..., :1])) > 180, np.nan, longitude), latitude


def squeeze(grid: Grid) -> float:
    """Return the length on the map of a degree of longitude over that of a degree of latitude."""
    return float(max(np.cos(np.radians(grid.latitudes.mean())), 0.3))


def draw_base(axes: Axes, grid: Grid) -> None:
    """Draw shorelines, and set the limits and labels of a map of the grid."""
    x, y = unbroken(shorelines(max(np.ptp(grid.latitudes), np.ptp(grid.longitudes))), grid)
    near = np.abs(x - grid.longitudes.mean()) < np.ptp(grid.longitudes)
    near &= np.abs(y - grid.latitudes.mean()) < np.ptp(grid.latitudes)
    axes.plot(*np.where(near, [x, y], np.nan)[:, near | np.roll(near, 1)], color="0.1", lw=0.5)
    axes.set(xlim=grid.longitudes[[0, -1]], ylim=grid.latitudes[[0, -1]], aspect=1 / squeeze(grid))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 3, 5, 10]))
    axes.xaxis.set_major_formatter(lambda angle, _: degree_label(angle, "EW"))
    axes.yaxis.set_major_formatter(lambda angle, _: degree_label(angle, "NS"))
    axes.tick_params(labelsize=8)


def map_height(grid: Grid) -> float:
    """Return the height in inches of a row of three maps in a figure."""
    return float(2.7 * np.clip(np.ptp(grid.latitudes) / np.ptp(grid.longitudes) / squeeze(grid), 0.45, 1.5) + 0.55)


def draw_field(axes: Axes, grid: Grid, values: np.ndarray, known: np.ndarray, colours: str, title: str) -> None:
    """Draw a map of `values` [node] with its colour bar. It is veiled where `known` [node] is under one."""
    shown = values[(known >= 1) & np.isfinite(values)]
    limits = np.percentile(shown if shown.size else np.nan_to_num(values), [1, 99])
    x, y = grid.longitudes, grid.latitudes
    image = axes.pcolormesh(x, y, values.reshape(grid.shape), cmap=colour_map(colours), clim=limits, rasterized=True)
    draw_veil(axes, x, y, known.reshape(grid.shape))
    draw_base(axes, grid)
    axes.set_title(title, size=10)
    axes.figure.colorbar(image, ax=axes, shrink=0.85).ax.tick_params(labelsize=8)
