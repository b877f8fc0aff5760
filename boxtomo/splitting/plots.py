"""The figures of the commands on splitting, delays and their tomography."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from boxtomo.earth import geometry
from boxtomo.plotting import grid_maps
from boxtomo.plotting.curves import draw_l_curve
from boxtomo.plotting.maps import draw_base, draw_veil, on_map
from boxtomo.plotting.style import AMOUNTS, BLUE, COLOURS, LINES, RED, colour_map, plain, spread, subplots
from boxtomo.splitting.assembly import Tomography
from boxtomo.splitting.equations import Structure
from boxtomo.splitting.measuring import Gather, Row
from boxtomo.splitting.nodes import array_box
from boxtomo.splitting.recovery import PatternTest, Squeeze
from boxtomo.splitting.settings import DelayOptions, MeasureOptions
from boxtomo.splitting.silver_chan import AXES, Split

_MOST_TRACES = 60
_LABELS, _COLOURS = ("δVs (%)", "anisotropy along {axis:g}° (%)"), (COLOURS["vs"], COLOURS["xi"])
_MARGIN_CELLS, _WELL_HIT, _GOOD_SEMBLANCE, _SHOWN_DEPTH = 3, 0.7, 0.8, 300e3


def _draw_all(axes: Axes, rows: list[Row]) -> None:
    """Draw every record's fast axis against its back-azimuth, or against its polarisation if that is unknown."""
    angle = "back_azimuth_deg" if all(np.isfinite(row["back_azimuth_deg"]) for row in rows) else "polarisation_deg"
    x, y, errors = ([row[name] for row in rows if not row["null"]] for name in (angle, "fast_deg", "fast_error_deg"))
    axes.errorbar(x, y, errors, fmt="o", ms=3, lw=0.6, color=BLUE, label="split")
    nulls = [row[angle] for row in rows if row["null"]]
    axes.plot(nulls, np.full(len(nulls), -95), "x", color=RED, label="null")
    axes.set(xlabel=angle.removesuffix("_deg").replace("_", "-") + " (degrees)", ylabel="fast axis (degrees)")
    axes.set(ylim=(-100, 100), yticks=range(-90, 91, 45))
    axes.set_title(f"all {len(rows)} records", size=10)
    axes.legend(fontsize=8)


def split_figure(row: Row, split: Split, options: MeasureOptions, rows: list[Row]) -> Figure:
    """Draw one record before and after its correction, and its misfit. Also all the `rows`, if there are several."""
    figure = Figure((11.5, 5), layout="constrained")
    panels = figure.subplot_mosaic("aabee;ccdff" if len(rows) > 1 else "aabee;ccdee")
    motions = split.motion / np.abs(split.motion).max()
    for motion, title, names in zip(motions, ("as recorded", "corrected"), ("ab", "cd"), strict=True):
        traces, path = (panels[name] for name in names)
        for samples, colour, label in zip(motion, (BLUE, RED), ("along the polarisation", "across it"), strict=True):
            traces.plot(np.linspace(*options.window_s, samples.size), samples, color=colour, label=label)
        traces.set(ylim=(-1.1, 1.1), yticks=[], ylabel=title, xlim=options.window_s)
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
    subject = " ".join(filter(None, (row["event"], row["phase"], row["station"])))
    figure.suptitle(f"{plain(subject)}: {result}", size=11)
    return figure


def gather_figure(gather: Gather, options: DelayOptions) -> Figure:
    """Draw one earthquake's traces before and after their alignment, and its delays on a map."""
    split = "splitting_s" in gather.rows[0]
    figure = Figure((11.5, 5), layout="constrained")
    panels = figure.subplot_mosaic("abc;abd" if split else "abc")
    shown = spread(np.argsort(gather.alignment.delays).tolist(), _MOST_TRACES)
    for windows, name, title in zip(gather.alignment.windows, "ab", ("at the predicted time", "aligned"), strict=True):
        times = np.linspace(*options.window_s, windows.shape[1])
        for level, trace in enumerate(shown):
            colour = (BLUE, RED)[gather.kinds[trace]] if np.isfinite(gather.alignment.delays[trace]) else "0.7"
            panels[name].plot(times, level + 1.5 * windows[trace] / np.abs(windows).max(), color=colour, lw=0.7)
        panels[name].set(xlim=options.window_s, yticks=[], xlabel="time (s)")
        panels[name].set_title(title, size=10)
    panels["a"].set_ylabel("blue: along the axis; red: across it; grey: rejected" if split else "grey: rejected")

    columns = {name: np.array([row[name] for row in gather.rows]) for name in gather.rows[0]}
    delays = np.nanmean([columns["parallel_s"], columns["perpendicular_s"]], axis=0) if split else columns["delay_s"]
    grid = grid_maps.grid_to_show(columns["latitude"], columns["longitude"])
    maps = {"delay (s)": delays, "splitting time (s)": columns["splitting_s"]} if split else {"delay (s)": delays}
    places = grid_maps.map_longitudes(columns["longitude"], grid), columns["latitude"]
    colours = colour_map(COLOURS["vs"].removesuffix("_r"))
    for name, (label, values) in zip("cd", maps.items(), strict=False):
        limit = np.abs(np.nan_to_num(values)).max() + 1e-3
        dots = panels[name].scatter(*places, c=values, cmap=colours, vmin=-limit, vmax=limit, ec="k", lw=0.4, zorder=3)
        grid_maps.draw_base(panels[name], grid)
        figure.colorbar(dots, ax=panels[name], label=label, shrink=0.7)
    figure.suptitle(plain(gather.name), size=11)
    return figure


def _rows(tomography: Tomography) -> tuple[Figure, np.ndarray]:
    """Return a figure with a row of four panels for velocity, and another for anisotropy if there is any."""
    count = 1 + (tomography.axis is not None)
    return subplots((14, 3.3 * count + 0.2), count, 4, squeeze=False)


def _draw_field(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, field: int, limit: float) -> QuadMesh:
    """Draw a field in per cent, with colours that end at plus and minus `limit`, which is a fraction."""
    colours = colour_map(_COLOURS[field])
    end = 100 * (limit or 0.01)
    return axes.pcolormesh(x, y, 100 * values, cmap=colours, vmin=-end, vmax=end, shading="gouraud", rasterized=True)


def _draw_map(axes: Axes, tomography: Tomography, values: np.ndarray, field: int, limit: float, title: str) -> QuadMesh:
    nodes = tomography.problem.nodes
    image = _draw_field(axes, np.degrees(nodes.x), np.degrees(nodes.y), values, field, limit)
    size = min(3, 25 / len(tomography.stations) ** 0.5)
    axes.plot(*on_map(nodes.box, tomography.stations), "k^", ms=size, mew=0, zorder=3)
    draw_base(axes, nodes.outline(_MARGIN_CELLS * nodes.cell))
    axes.set_title(title, size=10)
    return image


def _draw_scale(image: QuadMesh, panels: np.ndarray, tomography: Tomography, field: int) -> None:
    label = _LABELS[field].format(axis=round(np.degrees(tomography.axis or 0), 1))
    panels[0].figure.colorbar(image, ax=panels, shrink=0.9, pad=0.015).set_label(label, size=9)


def _draw_l_curves(axes: Axes, tomography: Tomography) -> None:
    for curve, colour in zip(sorted(tomography.curves, key=lambda curve: curve.smoothing), LINES, strict=False):
        ringed = int(np.abs(curve.dampings - tomography.damping).argmin()) if curve is tomography.curves[0] else None
        label = f"{curve.smoothing / 1e3:.3g} km"
        draw_l_curve(axes, curve.misfits, curve.norms, ringed, color=colour, ms=3, lw=0.8, label=label)
    axes.set(xlabel="misfit, over the errors", ylabel="model norm")
    axes.set_title(f"L-curves; damping {tomography.damping:.3g}", size=10)
    axes.legend(title="smoothing", frameon=False, fontsize=8, title_fontsize=8)


def _draw_cross_validation(axes: Axes, tomography: Tomography) -> None:
    """Draw the misfit of the left-out source regions against the damping, with a ring about the choice."""
    for curve, colour in zip(sorted(tomography.curves, key=lambda curve: curve.smoothing), LINES, strict=False):
        label = f"{curve.smoothing / 1e3:.3g} km"
        axes.semilogx(curve.dampings, curve.held_out, "o-", color=colour, ms=3, lw=0.8, label=label)
    chosen = tomography.curves[0]
    axes.plot(tomography.damping, chosen.held_out[chosen.dampings == tomography.damping], "ko", ms=10, mfc="none")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.set(xlabel="damping", ylabel="left-out misfit, over the errors")
    axes.set_title(f"Cross-validation; damping {tomography.damping:.3g}", size=10)
    axes.legend(title="smoothing", frameon=False, fontsize=8, title_fontsize=8)


def _draw_fit(axes: Axes, tomography: Tomography, model: Structure) -> None:
    measured, residuals = tomography.problem.measured, tomography.problem.residuals(model)
    terms = measured.event_terms(residuals)
    for name, chosen in measured.by_type().items():
        colour, label = (BLUE, "delays") if name == "delay" else (RED, "splitting")
        predicted, observed = (measured.times - residuals)[chosen], (measured.times - terms)[chosen]
        axes.plot(predicted, observed, ".", color=colour, ms=2, mew=0, alpha=chosen.sum() ** -0.1, rasterized=True)
        axes.plot([], [], "o", color=colour, ms=4, label=label)
    axes.axline((0, 0), slope=1, color="k", lw=0.6)
    axes.set(xlabel="predicted (s)", ylabel="measured, less event terms (s)")
    axes.legend(frameon=False, fontsize=8)


def model_figure(tomography: Tomography, model: Structure, semblance: np.ndarray) -> Figure:
    """Draw three depths, veiled where few rays cross and dashed at a semblance of 0.8, the damping and the fit."""
    (figure, rows), nodes = _rows(tomography), tomography.problem.nodes
    x, y, under = np.degrees(nodes.x), np.degrees(nodes.y), nodes.among(tomography.stations)
    counts = nodes.above(_SHOWN_DEPTH).depths.size, len(model.anisotropy)
    for field, (row, values, count) in enumerate(zip(rows, model.fields, counts, strict=False)):
        shown = np.rint(np.linspace(min(1, count - 1), count - 1, 3)).astype(int)
        limit = np.percentile(np.abs(values[shown][:, under]), 99.5)
        for axes, level in zip(row, shown, strict=False):
            image = _draw_map(axes, tomography, values[level], field, limit, f"{nodes.depths[level] / 1e3:g} km")
            draw_veil(axes, x, y, tomography.hit_quality[level] / (_WELL_HIT * tomography.hit_quality.max() or 1))
            if (scores := np.nan_to_num(semblance[field, level])).max() > _GOOD_SEMBLANCE > scores.min():
                axes.contour(x, y, scores, [_GOOD_SEMBLANCE], colors="0.25", linewidths=0.8, linestyles="dashed")
        _draw_scale(image, row[:3], tomography, field)
    for axes in rows[:, 3]:
        axes.yaxis.set(ticks_position="right", label_position="right")
    if tomography.curves[0].fold_squares.size:
        _draw_cross_validation(rows[0, 3], tomography)
    else:
        _draw_l_curves(rows[0, 3], tomography)
    if len(rows) > 1:
        _draw_fit(rows[1, 3], tomography, model)
    return figure


def recovery_figure(tomography: Tomography, test: PatternTest) -> Figure:
    """Draw maps and a section through the pattern's strongest node."""
    (figure, rows), nodes = _rows(tomography), tomography.problem.nodes
    central = np.exp(-np.hypot(nodes.x, nodes.y[:, None])) * np.exp(-nodes.depths / 3e6)[:, None, None]
    for field, row in enumerate(rows):
        true, other = test.true[field], ("anisotropy", "velocity")[field]
        level, line, _ = np.unravel_index(np.argmax(np.abs(true) * central), true.shape)
        titles = f"put in, at {nodes.depths[level] / 1e3:g} km", "recovered", f"leaked from {other}"
        for axes, values, title in zip(row, (test.true, test.recovered, test.leaked), titles, strict=False):
            _draw_map(axes, tomography, values[field, level], field, np.abs(true).max(), title)
        row[1].axhline(np.degrees(nodes.y[line]), color="k", lw=0.6, ls="dashed")
        depths, _, x = (axis / 1e3 for axis in nodes.axes)
        image = _draw_field(row[3], x, depths, test.recovered[field, :, line], field, np.abs(true).max())
        if true[:, line].any():
            row[3].contour(x, depths, true[:, line] / np.abs(true).max(), [-0.4, 0.4], colors="k", linewidths=0.4)
        half = (geometry.EARTH_RADIUS * nodes.box.half_size[0] + _MARGIN_CELLS * nodes.cell) / 1e3
        row[3].set(xlim=(-half, half), ylim=(depths[-1], 0), xlabel="east (km)", ylabel="depth (km)")
        row[3].set_title("recovered, and outlines of the input", size=10)
        _draw_scale(image, row, tomography, field)
    return figure


def squeeze_figure(tomography: Tomography, tests: Sequence[Squeeze]) -> Figure:
    """Draw the fit against the depth limit, and the size of the freed models against depth."""
    nodes = tomography.problem.nodes
    under = nodes.among(tomography.stations)
    figure, (fit, profiles) = subplots((9, 4), 1, 2, sharey=True)
    for stage, (label, style) in enumerate((("held above that depth", "ko-"), ("then freed", "k^--"))):
        fits = [test.variance_reductions[stage] for test in tests]
        fit.plot(fits, [test.depth / 1e3 for test in tests], style, label=label)
    for number, test in enumerate(tests):
        sizes, colour = 100 * test.models[1, 0][:, under].std(axis=1), LINES[number % len(LINES)]
        profiles.plot(sizes, nodes.depths / 1e3, color=colour, label=f"first held above {test.depth / 1e3:g} km")
    fit.set(xlabel="variance reduction (%)", ylabel="depth (km)", ylim=(nodes.depths[-1] / 1e3, 0))
    profiles.set(xlabel="rms δVs under the array, once freed (%)", xlim=(0, None))
    for axes in (fit, profiles):
        axes.grid(lw=0.3)
        axes.legend(frameon=False, fontsize=9)
    return figure


def prediction_figure(table: dict[str, np.ndarray]) -> Figure:
    """Draw each wave as a stick at its station, and axes and delays against back azimuth. Nulls are left off."""
    figure = Figure((11.5, 5), layout="constrained")
    panels = figure.subplot_mosaic("mf;md", width_ratios=(1, 1.1))
    frames = geometry.local_frame(table["latitude"], table["longitude"])
    box = array_box(frames[:, 0])
    span = max(box.width_deg, box.height_deg, 2.0)
    box = replace(box, width_deg=min(box.width_deg + span / 4, 160), height_deg=min(box.height_deg + span / 4, 160))
    second = np.radians(span) / max(12, 1.5 * len(np.unique(table["station"])) ** 0.5)
    for prefix, colour, width in (("", "0.35", 2.0), ("predicted_", RED, 0.9)):
        fast, delays = table[f"{prefix}fast_deg"], table[f"{prefix}delay_s"]
        null = table["predicted_null"] if prefix else table["null"] == "true"
        if not (shown := np.isfinite(fast + delays) & ~null).any():
            continue
        (up, north, east), angles = frames[shown].swapaxes(0, 1), np.radians(fast[shown])[:, None]
        half = second * delays[shown, None] / 2 * (np.cos(angles) * north + np.sin(angles) * east)
        sticks = np.degrees(box.coordinates(np.stack([up - half, up + half], axis=1)))
        label = "predicted" if prefix else "measured"
        panels["m"].add_collection(LineCollection(list(sticks), colors=colour, linewidths=width, label=label, zorder=3))
        for key, values in (("f", (fast + 90) % 180 - 90), ("d", delays)):
            panels[key].plot(table["back_azimuth_deg"][shown], values[shown], "o", color=colour, ms=2 + width, mew=0)
    panels["m"].plot(*on_map(box, frames[:, 0]), "k^", ms=2.5, mew=0, zorder=4)
    draw_base(panels["m"], box)
    if panels["m"].get_legend_handles_labels()[0]:
        panels["m"].legend(title=f"1 s is {second * geometry.EARTH_RADIUS / 1e3:.0f} km", fontsize=8, title_fontsize=8)
    panels["f"].set(ylim=(-92, 92), yticks=range(-90, 91, 45), ylabel="fast axis (°)")
    panels["d"].set(ylim=(0, None), xlabel="back azimuth (°)", ylabel="delay (s)")
    for key in "fd":
        panels[key].set(xlim=(0, 360), xticks=range(0, 361, 90))
        panels[key].grid(lw=0.3)
    return figure
