"""Figures of phase velocities: along paths, as maps and with depth."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from boxtomo.data.dispersion_maps import LEAST_RESOLUTION, WAVES
from boxtomo.data.local_curves import LocalCurves
from boxtomo.data.path_tables import PathVelocities
from boxtomo.earth import map_grids
from boxtomo.earth.grid import Grid
from boxtomo.plotting.curves import draw_curves, period_axis
from boxtomo.plotting.grid_maps import draw_base, draw_field, map_height, squeeze, unbroken
from boxtomo.plotting.style import AMOUNTS, BLUE, RED, SPEEDS, spread
from boxtomo.surface.depth import Profile
from boxtomo.surface.map_files import Maps, fast_axis

_MOST_LINES, _STICKS_ACROSS, _MAPS_SHOWN = 1500, 16, 3
_LEAST_RESOLVED_ANISOTROPY = 0.3


def _draw_sticks(axes: Axes, grid: Grid, terms: np.ndarray, known: np.ndarray) -> None:
    cosine, sine = terms
    shape, sizes = (grid.latitudes.size, grid.longitudes.size), np.hypot(cosine, sine)
    picked, every = np.zeros(shape, bool), max(1, round(max(shape) / _STICKS_ACROSS))
    picked[every // 2 :: every, every // 2 :: every] = True
    if not (shown := picked.ravel() & known & (sizes > 0)).any():
        return
    longest, fast = sizes[shown].max(), np.radians(fast_axis(cosine, sine)[shown])
    half = (
        0.6
        * np.degrees(every * map_grids.cell_of(grid))
        * sizes[shown]
        / longest
        * [np.sin(fast) / squeeze(grid), np.cos(fast)]
    )
    places = np.reshape(np.meshgrid(grid.longitudes, grid.latitudes), (2, -1))[:, shown]
    for colour, width in (("w", 2.2), ("k", 1.1)):
        axes.add_collection(
            LineCollection(
                list(np.transpose([places - half, places + half], (2, 0, 1))), colors=colour, linewidths=width
            ),
            autolim=False,
        )
    axes.set_xlabel(f"longest stick: {100 * longest:.2g}%", size=8)


def paths_figure(paths: PathVelocities) -> Figure:
    figure = Figure((10, 4.2), layout="constrained")
    on_map, curves = figure.subplots(1, 2)
    ends = paths.distinct()[0]
    span = np.ptp(limits := map_grids.extent(ends), axis=1).max()
    grid = map_grids.grid_over(limits, span / 40, span / 20)
    x, y = unbroken(map_grids.along(ends[:: len(ends) // _MOST_LINES + 1], np.linspace(0, 1, 60)), grid)
    on_map.plot(x.T, y.T, color=BLUE, lw=0.4, alpha=max(0.15, len(x) ** -0.2))
    on_map.plot(x[:, 0], y[:, 0], "*", x[:, -1], y[:, -1], "^", color="k", ms=4)
    draw_base(on_map, grid)
    draw_curves(curves, paths)
    return figure


def maps_figure(grid: Grid, maps: Maps, line: np.ndarray | None) -> Figure:
    """Of a few periods: velocity with fast axes, its error and its resolving length."""
    waves = sorted({love for love, _ in maps})
    shown = [
        key for love in waves for key in spread([key for key in maps if key[0] == love], _MAPS_SHOWN + 1 - len(waves))
    ]
    figure = Figure((11.5, map_height(grid) * len(shown)), layout="compressed")
    for (love, period), row in zip(shown, figure.subplots(len(shown), 3, squeeze=False), strict=True):
        own = maps[love, period]
        known = own.resolution[0] / LEAST_RESOLUTION
        draw_field(row[0], grid, own.values[0] / 1e3, known, SPEEDS, f"{WAVES[love].capitalize()}, {period:g} s (km/s)")
        _draw_sticks(
            row[0],
            grid,
            own.values[1:3],
            (known >= 1) & (own.resolution[1:3].min(axis=0) > _LEAST_RESOLVED_ANISOTROPY),
        )
        draw_field(row[1], grid, 100 * own.errors[0] / own.values[0], known, AMOUNTS, "error (%)")
        draw_field(
            row[2],
            grid,
            np.minimum(own.resolving_length, 4 * np.percentile(own.resolving_length, 5)) / 1e3,
            known,
            AMOUNTS,
            "resolving length (km)",
        )
        if line is not None:
            row[0].plot(*unbroken(line, grid), "k--", lw=1)
    return figure


def depth_figure(
    grid: Grid,
    nodes: np.ndarray,
    depths: np.ndarray,
    curves: LocalCurves,
    found: Profile,
    start: np.ndarray,
    shown: Sequence[float],
) -> Figure:
    """Vsv with fast axes at some depths, and one column's profile and fit. `start` is that of Vsv [column, depth]."""
    figure = Figure((11.5, map_height(grid) + 3.6), layout="constrained")
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=[map_height(grid), 3.6])[:, 0]

    def mapped(values: np.ndarray) -> np.ndarray:
        whole = np.full(grid.latitudes.size * grid.longitudes.size, np.nan)
        whole[nodes] = values
        return whole

    column = int(np.nan_to_num(curves.resolution).sum(axis=1).argmax())
    known = np.nan_to_num(mapped(np.nanpercentile(curves.resolution, 75, axis=1))) / LEAST_RESOLUTION
    row, place = divmod(int(nodes[column]), grid.longitudes.size)
    for axes, depth in zip(above.subplots(1, len(shown)), shown, strict=True):
        level = np.abs(depths - depth).argmin()
        vsv = mapped(found.material.vsv[:, level] / 1e3)
        draw_field(axes, grid, vsv, known, SPEEDS, f"Vsv at {depths[level] / 1e3:g} km (km/s)")
        _draw_sticks(axes, grid, np.array([mapped(own[:, level]) for own in found.azimuthal[:2]]), known >= 1)
        axes.plot(grid.longitudes[place], grid.latitudes[row], "*", color="w", mec="k", ms=11)
    speeds, radial, fit = below.subplots(1, 3)
    rock, km = found.material[column], depths / 1e3
    for axes, values, error, label in zip(
        (speeds, radial),
        (rock.vsv / 1e3, rock.xi + 0 * rock.vsv),
        found.errors[:, column],
        ("Vsv (km/s)", "ξ"),
        strict=True,
    ):
        axes.fill_betweenx(
            km, values * (1 - error), values * (1 + error), color=BLUE, alpha=0.25, lw=0, label="± one error"
        )
        axes.plot(values, km, color=BLUE, label="at the star")
        axes.set(ylim=km[[-1, 0]], xlabel=label, ylabel="depth (km)")
        axes.grid(lw=0.3)
    speeds.plot(start[column] / 1e3, km, "k--", lw=0.8, label="start")
    speeds.legend(frameon=False)
    for love, periods in curves.waves():
        own, colour = curves.love == love, (BLUE, RED)[love]
        observed = curves.values[column, 0, own] / 1e3
        fit.errorbar(
            periods,
            observed,
            observed * curves.errors[column, 0, own],
            fmt="o",
            ms=3,
            color=colour,
            label=WAVES[love].capitalize(),
        )
        fit.plot(periods, found.predicted[column, own] / 1e3, color=colour)
    period_axis(fit)
    fit.legend(frameon=False)
    return figure
