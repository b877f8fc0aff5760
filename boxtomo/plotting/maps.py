"""Maps of the box, in its own coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import contourpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from boxtomo.data.stations import Station, station_frames
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.plotting.coasts import box_shorelines
from boxtomo.plotting.style import VEIL, colour_map

_PIXELS = 121


@dataclass(frozen=True, eq=False)
class Graticule:
    lines: list[np.ndarray]
    ticks: list[list[tuple[float, str]]]  # where meridians meet the lower edge, and parallels the left one


def degree_label(angle_deg: float, letters: str) -> str:
    """Return a label such as 120°W. `letters` are those of positive and of negative angles: "EW" or "NS"."""
    angle_deg = (angle_deg + 180) % 360 - 180
    return f"{abs(angle_deg):g}°{letters[int(angle_deg < 0)] if 0 < abs(angle_deg) < 180 else ''}"


def _pixel_axes(box: Box) -> list[np.ndarray]:
    return [np.linspace(-half, half, _PIXELS) for half in np.degrees(box.half_size)]


@cache
def graticule(box: Box) -> Graticule:
    """Return the meridians and parallels of a map of the box, with their labels."""
    x, y = _pixel_axes(box)
    latitude, longitude = geometry.to_geographic(box.points(np.radians(x), np.radians(y)[:, None]))
    longitude = box.longitude + (longitude - box.longitude + 180) % 360 - 180
    away_from_cut = np.ma.masked_where(np.abs(longitude - box.longitude) > 170, longitude)
    grid = Graticule([], [])
    for values, along, edge, signs in ((away_from_cut, x, longitude[0], "EW"), (latitude, y, latitude[:, 0], "NS")):
        levels = np.asarray(MaxNLocator(5, steps=[1, 2, 3, 5, 10]).tick_values(values.min(), values.max()))
        contours, ticks = contourpy.contour_generator(x, y, values), []
        for level in levels.tolist():
            grid.lines.extend(np.asarray(line) for line in contours.lines(level))
            label = degree_label(level, signs)
            crossings = np.flatnonzero((np.diff(edge > level) != 0) & (np.abs(np.diff(edge)) < 90))
            ticks += [(float(along[i] + along[i + 1]) / 2, label) for i in crossings]
        grid.ticks.append(ticks)
    return grid


def pixels(box: Box) -> np.ndarray:
    """The points whose values `map_panels` takes."""
    return box.lattice(_PIXELS)


def on_map(box: Box, points: np.ndarray) -> np.ndarray:
    """[x | y, point]"""
    return np.degrees(box.coordinates(points)).T


def draw_base(axes: Axes, box: Box, stations: Sequence[Station] = ()) -> None:
    """Shorelines, parallels, meridians and stations."""
    (x, y), grid = _pixel_axes(box), graticule(box)
    axes.add_collection(LineCollection(grid.lines, colors="0.4", linewidths=0.25), autolim=False)
    axes.plot(*box_shorelines(box).T, color="0.1", lw=0.6)
    for axis, ticks in zip((axes.xaxis, axes.yaxis), grid.ticks, strict=True):
        axis.set_ticks([place for place, _ in ticks], [label for _, label in ticks], size=8)
    if stations:
        size = min(3.5, 22 / len(stations) ** 0.5)
        axes.plot(*on_map(box, station_frames(stations)[:, 0]), "k^", ms=size, mfc="none", mew=size / 6)
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]], aspect="equal")


def draw_veil(axes: Axes, x: np.ndarray, y: np.ndarray, resolved: np.ndarray) -> None:
    """Over where `resolved` [y, x] is under one."""
    if resolved.min() < 1:
        axes.contourf(x, y, np.minimum(resolved, 2), [-1, 1], colors=[VEIL])


def panel_size(box: Box, width: float) -> tuple[float, float]:
    return width, width * float(np.clip(box.height_deg / box.width_deg, 0.4, 1.6))


def map_panels(
    values: np.ndarray,
    titles: Sequence[str],
    box: Box,
    stations: Sequence[Station],
    label: str,
    colours: str,
    limits: tuple[float, ...],
    columns: int,
    within: SubFigure | None = None,
    resolved: np.ndarray | None = None,
) -> Figure:
    """Draw `values` [panel, pixel] as maps on one colour scale, veiled where `resolved` is under one."""
    (x, y), rows = _pixel_axes(box), -(-len(values) // columns)
    width, height = panel_size(box, 4.8 if columns == 1 else 3.4 if columns < 4 else 2.7)
    figure = Figure((width * columns + 1.3, (height + 0.3) * rows + 0.25), layout="compressed")
    grid = (within or figure).subplots(rows, columns, squeeze=False).ravel()
    for number, (axes, panel, title) in enumerate(zip(grid, values, titles, strict=False)):
        image = axes.imshow(
            panel.reshape(_PIXELS, _PIXELS), colour_map(colours), vmin=limits[0], vmax=limits[1],
            origin="lower", extent=(x[0], x[-1], y[0], y[-1]), interpolation="bilinear", interpolation_stage="data",
        )  # fmt: skip
        if resolved is not None:
            draw_veil(axes, x, y, resolved[number].reshape(_PIXELS, _PIXELS))
        draw_base(axes, box, stations)
        if number + columns < len(values):
            axes.set_xticks([])
        if number % columns:
            axes.set_yticks([])
        axes.set_title(title, size=10, y=1)
    for unused in grid[len(values) :]:
        unused.set_axis_off()
    (within or figure).colorbar(image, ax=grid, label=label, shrink=0.8 if rows < 3 else 0.5, aspect=25)
    return figure
