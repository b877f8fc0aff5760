"""Maps on a grid of latitudes and longitudes, for the commands on plain files."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from boxtomo.earth import geometry, map_grids
from boxtomo.earth.grid import Grid
from boxtomo.plotting.coasts import shorelines
from boxtomo.plotting.maps import draw_veil
from boxtomo.plotting.style import colour_map


def grid_to_show(latitudes: np.ndarray, longitudes: np.ndarray) -> Grid:
    points = geometry.from_geographic(latitudes, longitudes)
    span = max(float(np.degrees(geometry.distance(points, points[0]).max())), 0.05)
    return map_grids.grid_around(points, span / 40, span / 8)


def map_longitudes(longitudes: np.ndarray, grid: Grid) -> np.ndarray:
    """Within the map's turn."""
    return np.asarray((middle := grid.longitudes.mean()) + (longitudes - middle + 180) % 360 - 180)


def unbroken(points: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes of lines, which are cut where they leave the map's turn of longitude."""
    latitude, longitude = geometry.to_geographic(points)
    longitude = map_longitudes(longitude, grid)
    return np.where(np.abs(np.diff(longitude, prepend=longitude[..., :1])) > 180, np.nan, longitude), latitude


def squeeze(grid: Grid) -> float:
    return float(max(np.cos(np.radians(grid.latitudes.mean())), 0.3))


def draw_base(axes: Axes, grid: Grid) -> None:
    x, y = unbroken(shorelines(max(np.ptp(grid.latitudes), np.ptp(grid.longitudes))), grid)
    near = (np.abs(x - grid.longitudes.mean()) < np.ptp(grid.longitudes)) & (
        np.abs(y - grid.latitudes.mean()) < np.ptp(grid.latitudes)
    )
    axes.plot(*np.where(near, [x, y], np.nan)[:, near | np.roll(near, 1)], color="0.1", lw=0.5)
    axes.set(xlim=grid.longitudes[[0, -1]], ylim=grid.latitudes[[0, -1]], aspect=1 / squeeze(grid))
    for axis, signs in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 3, 5, 10]))
        axis.set_major_formatter(
            FuncFormatter(
                lambda value, _, signs=signs: (
                    f"{abs((value + 180) % 360 - 180):g}°{signs[int((value + 180) % 360 < 180)]}"
                )
            )
        )
    axes.tick_params(labelsize=8)


def map_height(grid: Grid) -> float:
    return float(2.7 * np.clip(np.ptp(grid.latitudes) / np.ptp(grid.longitudes) / squeeze(grid), 0.45, 1.5) + 0.55)


def draw_field(axes: Axes, grid: Grid, values: np.ndarray, known: np.ndarray, colours: str, title: str) -> None:
    """`known` is one or more where the values are resolved."""
    shape = grid.latitudes.size, grid.longitudes.size
    shown = values[(known >= 1) & np.isfinite(values)]
    low, high = np.percentile(shown if shown.size else np.nan_to_num(values), [1, 99])
    image = axes.pcolormesh(
        grid.longitudes,
        grid.latitudes,
        values.reshape(shape),
        cmap=colour_map(colours),
        vmin=low,
        vmax=high,
        rasterized=True,
    )
    draw_veil(axes, grid.longitudes, grid.latitudes, known.reshape(shape))
    draw_base(axes, grid)
    axes.set_title(title, size=10)
    axes.figure.colorbar(image, ax=axes, shrink=0.85).ax.tick_params(labelsize=8)
