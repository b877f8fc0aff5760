"""Maps of the model, and of the events and stations."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from boxtomo.data.events import Event
from boxtomo.data.stations import Station, station_frames
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.earth.model import PARAMETERS, Perturbation

_LABELS = {"vs": "dlnVs (%)", "xi": "dlnξ (%)"}
_COLOURS = {"vs": "RdBu", "xi": "PuOr"}
_PIXELS = 121


def _graticule(axes: Axes, box: Box, x: np.ndarray, y: np.ndarray) -> None:
    """Parallels and meridians on axes in the box's own degrees, labelled where they meet the frame."""
    latitude, longitude = geometry.to_geographic(box.points(np.radians(x), np.radians(y)[:, None]))
    longitude = box.longitude + (longitude - box.longitude + 180) % 360 - 180
    longitude = np.ma.masked_where(np.abs(longitude - box.longitude) > 175, longitude)
    for values, along, edge, axis, signs in (
        (latitude, y, latitude[:, 0], axes.yaxis, "NS"),
        (longitude, x, np.asarray(longitude[0]), axes.xaxis, "EW"),
    ):
        levels = np.asarray(MaxNLocator(4, steps=[1, 2, 3, 5, 10]).tick_values(values.min(), values.max()))
        axes.contour(x, y, values, levels, colors="0.35", linewidths=0.3, linestyles="solid")
        crossings = [
            (along[i], (level + 180) % 360 - 180)
            for level in levels
            for i in np.flatnonzero((np.diff(edge > level) != 0) & (np.abs(np.diff(edge)) < 90))
        ]
        axis.set_ticks(
            [place for place, _ in crossings], [f"{abs(v):g}°{signs[int(v < 0)]}" for _, v in crossings], size=8
        )


def model_maps(
    mantles: dict[str, Perturbation], box: Box, parameter: str, depths_km: Sequence[float], stations: Sequence[Station]
) -> Figure:
    """One row of maps for each named mantle, on one colour scale, as departures from the reference model."""
    x, y = (np.linspace(-half, half, _PIXELS) for half in np.degrees(box.half_size))
    points = box.points(np.radians(x), np.radians(y)[:, None]).reshape(-1, 3)
    depths = 1e3 * np.array(depths_km)
    values = 100 * np.array([mantle.at(points, depths)[PARAMETERS.index(parameter)] for mantle in mantles.values()])
    limit = max(np.abs(values).max(), 0.1)
    panel = 4.6 if len(depths) == 1 else 2.9
    height = panel * np.clip(box.height_deg / box.width_deg, 0.4, 1.6) + 0.1
    figure = Figure((panel * len(depths) + 1.1, height * len(mantles)), layout="compressed")
    grid = figure.subplots(len(mantles), len(depths), squeeze=False)
    for row, name in enumerate(mantles):
        for column, depth_km in enumerate(depths_km):
            axes = grid[row, column]
            image = axes.imshow(
                values[row, :, column].reshape(_PIXELS, _PIXELS), _COLOURS[parameter], vmin=-limit, vmax=limit,
                origin="lower", extent=(x[0], x[-1], y[0], y[-1]), interpolation="bilinear",
            )  # fmt: skip
            _graticule(axes, box, x, y)
            if stations:
                axes.plot(
                    *np.degrees(box.coordinates(station_frames(stations)[:, 0])).T, "k^", ms=3, mfc="none", mew=0.6
                )
            axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
            axes.set_title(f"{name}, {depth_km:g} km", size=10)
    figure.colorbar(image, ax=grid, label=_LABELS[parameter], shrink=0.8)
    return figure


def geometry_map(box: Box, events: Sequence[Event], stations: Sequence[Station]) -> Figure:
    """Distance and azimuth from the box's centre."""
    centre, east, north = box.axes

    def polar(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.arctan2(points @ east, points @ north), np.degrees(geometry.distance(centre, points))

    figure = Figure((6, 5.2), layout="constrained")
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    axes.plot(*polar(box.outline()), color="0.2", lw=1, label="box")
    axes.plot(*polar(station_frames(stations)[:, 0]), "^", color="#0072B2", ms=2.5, label="stations")
    axes.plot(*polar(np.array([event.point for event in events])), "*", color="#D55E00", ms=9, label="events")
    axes.yaxis.set_major_formatter("{x:g}°")
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    axes.tick_params(labelsize=8)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
