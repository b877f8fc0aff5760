"""Where the events, stations and paths lie (Figs 2 and 4 of Clouzet et al. 2018)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy import ndimage

from boxtomo.data.events import Event
from boxtomo.data.processing import COMPONENTS
from boxtomo.data.stations import Station, station_frames
from boxtomo.earth import geometry
from boxtomo.earth.box import Box
from boxtomo.plotting.coasts import shorelines
from boxtomo.plotting.maps import draw_base, on_map, panel_size
from boxtomo.plotting.style import AMOUNTS, BLUE, RED, colour_map

_SECTORS, _ROSES_ACROSS = 24, 9
_SAMPLES_PER_CELL = 4


@dataclass(frozen=True, eq=False)
class EventPaths:
    source: np.ndarray
    receivers: np.ndarray
    accepted: np.ndarray  # [receiver, ZLT]: whether it has an accepted wavepacket


def path_counts(box: Box, events: Sequence[EventPaths], cell: float) -> np.ndarray:
    """[ZLT, y, x, sector]: paths through cells about this wide (radians), by their source's direction on the map."""
    shape, reach = np.maximum(np.round(2 * box.half_size / cell), 1).astype(int), 2 * np.hypot(*box.half_size)
    counts = np.zeros((len(COMPONENTS), shape.prod() * _SECTORS))
    for event in events:
        lengths = geometry.distance(event.source, event.receivers)
        ends = np.where(box.contains(event.receivers), lengths, np.minimum(lengths, reach))
        angles = np.linspace(ends, np.maximum(ends - reach, 0), int(_SAMPLES_PER_CELL * reach / cell) + 2, axis=1)
        places = box.coordinates(geometry.along_path(event.source, event.receivers, angles))
        east, north = np.moveaxis(np.gradient(places, axis=1), -1, 0)
        sectors = (np.arctan2(east, north) * _SECTORS / (2 * np.pi) // 1).astype(int) % _SECTORS
        indices = ((places / box.half_size + 1) / 2 * shape // 1).astype(int)
        inside = np.all((indices >= 0) & (indices < shape), axis=-1)
        paths, cells = np.nonzero(inside)[0], indices[inside] @ [1, shape[0]]
        first = np.unique(paths * shape.prod() + cells, return_index=True)[1]
        for own, used in zip(counts, event.accepted.T, strict=True):
            own += np.bincount(cells[first] * _SECTORS + sectors[inside][first], used[paths[first]], own.size)
    return counts.reshape(len(COMPONENTS), *shape[::-1], _SECTORS)


def between_cells(box: Box, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`values` [y, x], interpolated."""
    indices = (box.coordinates(points) / box.half_size + 1)[:, ::-1] / 2 * values.shape - 0.5
    return ndimage.map_coordinates(values, indices.T, order=1, mode="nearest")


def density_figure(box: Box, events: Sequence[EventPaths], stations: Sequence[Station], cell: float) -> Figure:
    counts, (x, y) = path_counts(box, events, cell).sum(axis=-1), np.degrees(box.half_size)
    shown = [number for number, own in enumerate(counts) if own.any()] or [0]
    width, height = panel_size(box, 3.4 if len(shown) > 1 else 4.8)
    figure = Figure((width * len(shown) + 1.3, height + 0.6), layout="compressed")
    grid, scale = figure.subplots(1, len(shown), squeeze=False)[0], LogNorm(1, max(counts.max(), 10))
    for axes, number in zip(grid, shown, strict=True):
        image = axes.imshow(counts[number], colour_map(AMOUNTS), scale, origin="lower", extent=(-x, x, -y, y))
        draw_base(axes, box, stations)
        axes.set_title(COMPONENTS[number], size=10)
        axes.label_outer()
    figure.colorbar(image, ax=grid, label=f"paths per {np.degrees(cell):.1f}° cell", shrink=0.85, format="%g")
    return figure


def rose_figure(box: Box, events: Sequence[EventPaths]) -> Figure:
    """A sector's radius grows with the logarithm of its count."""
    counts = path_counts(box, events, 2 * box.half_size.max() / _ROSES_ACROSS).sum(axis=0)
    half, shape = np.degrees(box.half_size), np.array(counts.shape[1::-1])
    rows, columns, sectors = np.nonzero(counts)
    centres = ((np.column_stack([columns, rows]) + 0.5) / shape * 2 - 1) * half
    radii = 0.97 * (half / shape).min() * np.log1p(counts[counts > 0]) / np.log1p(max(counts.max(), 1))
    angles = 2 * np.pi / _SECTORS * (sectors[:, None] + np.array([0, 0, 0.5, 1]))
    petals = np.stack([np.sin(angles), np.cos(angles)], axis=-1) * np.outer(radii, [0, 1, 1, 1])[..., None]
    width, height = panel_size(box, 5.8)
    figure = Figure((width + 0.6, height + 0.7), layout="constrained")
    axes = figure.subplots()
    draw_base(axes, box)
    axes.add_collection(PolyCollection(centres[:, None] + petals, facecolors=BLUE, edgecolors="w", lw=0.2, zorder=3))
    axes.set_title(f"Towards the sources, on a logarithmic scale up to {counts.max():.0f} paths", size=10)
    return figure


def events_figure(box: Box, events: Sequence[Event], stations: Sequence[Station]) -> Figure:
    """The Earth by distance and azimuth from the box's centre, and the box."""
    centre, east, north = box.axes

    def around(points: np.ndarray) -> np.ndarray:
        azimuths = np.arctan2(points @ east, points @ north)
        return np.degrees(geometry.distance(centre, points)) * np.array([np.sin(azimuths), np.cos(azimuths)])

    sources, depths = np.reshape([event.point for event in events], (-1, 3)), np.array([e.depth / 1e3 for e in events])
    receivers = station_frames(stations)[:, 0]
    reach = min(1.12 * np.hypot(*around(np.vstack([sources, receivers, box.outline()]))).max(), 180)
    figure = Figure((11, 5), layout="compressed")
    world, near = figure.subplots(1, 2, width_ratios=[1, float(np.clip(box.width_deg / box.height_deg, 0.6, 1.6))])
    coast, turn = around(shorelines(2 * reach)), np.linspace(0, 2 * np.pi, 200)
    world.plot(*np.where(np.hypot(*coast) < min(reach, 175), coast, np.nan), color="0.45", lw=0.5)
    world.plot(reach * np.sin(turn), reach * np.cos(turn), "k", lw=0.8)
    for ring in np.arange(0, reach, 30 if reach > 70 else 10)[1:]:
        world.plot(ring * np.sin(turn), ring * np.cos(turn), color="0.7", lw=0.4)
        world.text(0, ring, f"{ring:g}°", size=8, color="0.3", ha="center", va="top")
    world.plot(*around(box.outline()), color=RED, lw=1.5)
    world.set(aspect="equal", xlim=(-1.01 * reach, 1.01 * reach), ylim=(-1.01 * reach, 1.01 * reach))
    world.set_axis_off()
    draw_base(near, box)
    near.plot(*on_map(box, receivers), "k^", ms=min(5, 40 / max(len(stations), 1) ** 0.5), mew=0)
    world.plot(*around(receivers[~box.contains(receivers)]), "k^", ms=4, mew=0)
    scale, size = LogNorm(10, 700, clip=True), min(150, 900 / max(len(events), 1) ** 0.5)
    for axes, (x, y) in ((world, around(sources)), (near, on_map(box, sources))):
        stars = axes.scatter(x, y, size, np.maximum(depths, 1), marker="*", edgecolors="k", lw=0.5, zorder=4)
        stars.set(cmap=colour_map(f"{AMOUNTS}_r"), norm=scale)
    world.set_title(f"{len(events)} events", size=10)
    near.set_title(f"{box.contains(receivers).sum()} stations in the box", size=10)
    figure.colorbar(stars, ax=near, label="depth (km)", shrink=0.7, ticks=[10, 30, 100, 300, 700], format="%g")
    return figure
