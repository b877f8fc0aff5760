"""Figures of one record's splitting, and of delays across an array."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from boxtomo.plotting.grid_maps import draw_base, grid_to_show, map_longitudes
from boxtomo.plotting.style import AMOUNTS, BLUE, COLOURS, RED, colour_map, plain, spread
from boxtomo.splitting.measuring import Gather, Row
from boxtomo.splitting.silver_chan import AXES, Split

_MOST_TRACES = 60


def _draw_all(axes: Axes, rows: list[Row]) -> None:
    angle = "back_azimuth_deg" if all(np.isfinite(row["back_azimuth_deg"]) for row in rows) else "polarisation_deg"
    split = np.reshape(
        [(row[angle], row["fast_deg"], row["fast_error_deg"]) for row in rows if not row["null"]], (-1, 3)
    )
    axes.errorbar(split[:, 0], split[:, 1], split[:, 2], fmt="o", ms=3, lw=0.6, color=BLUE, label="split")
    nulls = [row[angle] for row in rows if row["null"]]
    axes.plot(nulls, [-95] * len(nulls), "x", color=RED, label="null")
    axes.set(
        xlabel=angle[:-4].replace("_", "-") + " (degrees)",
        ylabel="fast axis (degrees)",
        ylim=(-100, 100),
        yticks=range(-90, 91, 45),
    )
    axes.set_title(f"all {len(rows)} records", size=10)
    axes.legend(fontsize=8)


def split_figure(row: Row, split: Split, window: Sequence[float], rows: list[Row]) -> Figure:
    """One record before and after its correction, and its misfit. Also all the `rows`, if there are several."""
    figure = Figure((11.5, 5), layout="constrained")
    panels = figure.subplot_mosaic("aabee;ccdff" if len(rows) > 1 else "aabee;ccdee")
    motions = split.motion / np.abs(split.motion).max()
    for motion, title, names in zip(motions, ("as recorded", "corrected"), ("ab", "cd"), strict=True):
        traces, path = (panels[name] for name in names)
        for samples, colour, label in zip(motion, (BLUE, RED), ("along the polarisation", "across it"), strict=True):
            traces.plot(np.linspace(window[0], window[1], samples.size), samples, color=colour, label=label)
        traces.set(ylim=(-1.1, 1.1), yticks=[], ylabel=title, xlim=window)
        path.plot(*motion[::-1], "k", lw=0.8)
        path.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), xticks=[], yticks=[], aspect=1, xlabel="across", ylabel="along")
    panels["a"].legend(frameon=False, fontsize=8)
    panels["c"].set_xlabel("time (s)")
    surface, axes = np.log10(split.surface), panels["e"]
    image = axes.pcolormesh(split.delays, np.degrees(AXES), surface, cmap=colour_map(f"{AMOUNTS}_r"), rasterized=True)
    if surface.max() > 0:
        axes.contour(split.delays, np.degrees(AXES), surface, [0], colors="k", linewidths=1)
    axes.plot(split.delay, np.degrees(split.fast), "k+")
    axes.set(xlabel="delay (s)", ylabel="fast axis (degrees)", yticks=range(-90, 91, 45))
    figure.colorbar(image, ax=axes, label="log misfit; 0 bounds 95%")
    if len(rows) > 1:
        _draw_all(panels["f"], rows)
    result = "null" if split.null else f"{np.degrees(split.fast):.0f}°, {split.delay:.2f} s"
    figure.suptitle(
        plain(" ".join(filter(None, (row["event"], row["phase"], row["station"])))) + f": {result}", size=11
    )
    return figure


def gather_figure(gather: Gather, window: Sequence[float]) -> Figure:
    """One earthquake's traces before and after their alignment, and its delays on a map."""
    split, found = "splitting_s" in gather.rows[0], gather.alignment
    figure = Figure((11.5, 5), layout="constrained")
    panels = figure.subplot_mosaic("abc;abd" if split else "abc")
    shown = spread(np.argsort(found.delays).tolist(), _MOST_TRACES)
    for windows, name, title in zip(found.windows, "ab", ("at the predicted time", "aligned"), strict=True):
        times = np.linspace(window[0], window[1], windows.shape[1])
        for level, trace in enumerate(shown):
            colour = (BLUE, RED)[gather.kinds[trace]] if np.isfinite(found.delays[trace]) else "0.7"
            panels[name].plot(times, level + 1.5 * windows[trace] / np.abs(windows).max(), color=colour, lw=0.7)
        panels[name].set(xlim=window, yticks=[], xlabel="time (s)")
        panels[name].set_title(title, size=10)
    panels["a"].set_ylabel("blue: along the axis; red: across it; " * split + "grey: rejected")

    columns = {name: np.array([row[name] for row in gather.rows]) for name in gather.rows[0]}
    delays = np.nanmean([columns["parallel_s"], columns["perpendicular_s"]], axis=0) if split else columns["delay_s"]
    grid = grid_to_show(columns["latitude"], columns["longitude"])
    for name, values, label in [("c", delays, "delay (s)")] + [
        ("d", columns.get("splitting_s", delays), "splitting time (s)")
    ] * split:
        limit = np.abs(np.nan_to_num(values)).max() + 1e-3
        places = map_longitudes(columns["longitude"], grid), columns["latitude"]
        dots = panels[name].scatter(
            *places, c=values, cmap=colour_map(COLOURS["vs"][:-2]), vmin=-limit, vmax=limit, ec="k", lw=0.4, zorder=3
        )
        draw_base(panels[name], grid)
        figure.colorbar(dots, ax=panels[name], label=label, shrink=0.7)
    figure.suptitle(plain(gather.name), size=11)
    return figure
