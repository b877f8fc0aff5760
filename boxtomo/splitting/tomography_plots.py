"""Figures of a body-wave tomography, of its tests and of predicted splitting."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.figure import Figure

from boxtomo.earth import geometry
from boxtomo.plotting.curves import draw_l_curve
from boxtomo.plotting.maps import draw_base, draw_veil, on_map
from boxtomo.plotting.style import BLUE, COLOURS, LINES, RED, colour_map
from boxtomo.splitting.assembly import Tomography
from boxtomo.splitting.equations import Structure
from boxtomo.splitting.nodes import array_box
from boxtomo.splitting.recovery import Recovery, Squeeze

_LABELS, _COLOURS = ("δVs (%)", "anisotropy along {axis:g}° (%)"), (COLOURS["vs"], COLOURS["xi"])
_MARGIN_CELLS, _WELL_HIT, _GOOD_SEMBLANCE, _SHOWN_DEPTH = 3, 0.7, 0.8, 300e3


def _rows(found: Tomography) -> tuple[Figure, np.ndarray]:
    """Four panels for velocity, and for anisotropy if there is any."""
    count = 1 + (found.axis is not None)
    figure = Figure((14, 3.3 * count + 0.2), layout="constrained")
    return figure, figure.subplots(count, 4, squeeze=False)


def _draw_field(axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, field: int, limit: float) -> QuadMesh:
    colours, limit = colour_map(_COLOURS[field]), 100 * (limit or 0.01)
    return axes.pcolormesh(
        x, y, 100 * values, cmap=colours, vmin=-limit, vmax=limit, shading="gouraud", rasterized=True
    )


def _draw_map(axes: Axes, found: Tomography, values: np.ndarray, field: int, limit: float, title: str) -> QuadMesh:
    nodes = found.problem.nodes
    image = _draw_field(axes, np.degrees(nodes.x), np.degrees(nodes.y), values, field, limit)
    axes.plot(*on_map(nodes.box, found.stations), "k^", ms=min(3, 25 / len(found.stations) ** 0.5), mew=0, zorder=3)
    draw_base(axes, nodes.outline(_MARGIN_CELLS * nodes.cell))
    axes.set_title(title, size=10)
    return image


def _draw_scale(image: QuadMesh, panels: np.ndarray, found: Tomography, field: int) -> None:
    label = _LABELS[field].format(axis=round(np.degrees(found.axis or 0), 1))
    panels[0].figure.colorbar(image, ax=panels, shrink=0.9, pad=0.015).set_label(label, size=9)


def _draw_l_curves(axes: Axes, found: Tomography) -> None:
    for curve, colour in zip(sorted(found.curves, key=lambda own: own.smoothing), LINES, strict=False):
        ringed = curve.chosen if curve is found.curves[0] else None
        label = f"{curve.smoothing / 1e3:.3g} km"
        draw_l_curve(axes, curve.misfits, curve.norms, ringed, color=colour, ms=3, lw=0.8, label=label)
    axes.set(xlabel="misfit, over the errors", ylabel="model norm")
    axes.set_title(f"L-curves; damping {found.damping:.3g}", size=10)
    axes.legend(title="smoothing", frameon=False, fontsize=8, title_fontsize=8)


def _draw_fit(axes: Axes, found: Tomography, model: Structure) -> None:
    measured, residuals = found.problem.measured, found.problem.residuals(model)
    terms = measured.event_terms(residuals)
    for chosen, name, colour in ((~measured.are_splitting, "delays", BLUE), (measured.are_splitting, "splitting", RED)):
        if (chosen := chosen & measured.informative).any():
            predicted, observed = (measured.times - residuals)[chosen], (measured.times - terms)[chosen]
            axes.plot(predicted, observed, ".", color=colour, ms=2, mew=0, alpha=chosen.sum() ** -0.1, rasterized=True)
            axes.plot([], [], "o", color=colour, ms=4, label=name)
    axes.axline((0, 0), slope=1, color="k", lw=0.6)
    axes.set(xlabel="predicted (s)", ylabel="measured, less event terms (s)")
    axes.legend(frameon=False, fontsize=8)


def model_figure(found: Tomography, model: Structure, semblance: np.ndarray) -> Figure:
    """Three depths, veiled where few rays cross and dashed at a semblance of 0.8; the L-curves, and the fit."""
    (figure, rows), nodes = _rows(found), found.problem.nodes
    x, y, under = np.degrees(nodes.x), np.degrees(nodes.y), nodes.among(found.stations)
    counts = nodes.above(_SHOWN_DEPTH).depths.size, len(model.anisotropy)
    for field, (row, values, count) in enumerate(zip(rows, model.fields, counts, strict=False)):
        shown = np.rint(np.linspace(min(1, count - 1), count - 1, 3)).astype(int)
        limit = np.percentile(np.abs(values[shown][:, under]), 99.5)
        for axes, level in zip(row, shown, strict=False):
            image = _draw_map(axes, found, values[level], field, limit, f"{nodes.depths[level] / 1e3:g} km")
            draw_veil(axes, x, y, found.hit_quality[level] / (_WELL_HIT * found.hit_quality.max() or 1))
            if (own := np.nan_to_num(semblance[field, level])).max() > _GOOD_SEMBLANCE > own.min():
                axes.contour(x, y, own, [_GOOD_SEMBLANCE], colors="0.25", linewidths=0.8, linestyles="dashed")
        _draw_scale(image, row[:3], found, field)
    for axes in rows[:, 3]:
        axes.yaxis.set(ticks_position="right", label_position="right")
    _draw_l_curves(rows[0, 3], found)
    if len(rows) > 1:
        _draw_fit(rows[1, 3], found, model)
    return figure


def recovery_figure(found: Tomography, test: Recovery) -> Figure:
    """Maps and a section through the pattern's strongest node."""
    (figure, rows), nodes = _rows(found), found.problem.nodes
    central = np.exp(-np.hypot(nodes.x, nodes.y[:, None])) * np.exp(-nodes.depths / 3e6)[:, None, None]
    for field, row in enumerate(rows):
        true, other = test.true[field], ("anisotropy", "velocity")[field]
        level, line, _ = np.unravel_index(np.argmax(np.abs(true) * central), true.shape)
        titles = f"put in, at {nodes.depths[level] / 1e3:g} km", "recovered", f"leaked from {other}"
        for axes, values, title in zip(row, (test.true, test.recovered, test.leaked), titles, strict=False):
            _draw_map(axes, found, values[field, level], field, np.abs(true).max(), title)
        row[1].axhline(np.degrees(nodes.y[line]), color="k", lw=0.6, ls="dashed")
        depths, _, x = (own / 1e3 for own in nodes.axes)
        image = _draw_field(row[3], x, depths, test.recovered[field, :, line], field, np.abs(true).max())
        if true[:, line].any():
            row[3].contour(x, depths, true[:, line] / np.abs(true).max(), [-0.4, 0.4], colors="k", linewidths=0.4)
        half = (geometry.EARTH_RADIUS * nodes.box.half_size[0] + _MARGIN_CELLS * nodes.cell) / 1e3
        row[3].set(xlim=(-half, half), ylim=(depths[-1], 0), xlabel="east (km)", ylabel="depth (km)")
        row[3].set_title("recovered, and outlines of the input", size=10)
        _draw_scale(image, row, found, field)
    return figure


def squeeze_figure(found: Tomography, tests: Sequence[Squeeze]) -> Figure:
    figure, nodes = Figure((9, 4), layout="constrained"), found.problem.nodes
    (fit, profiles), under = figure.subplots(1, 2, sharey=True), nodes.among(found.stations)
    for stage, (label, style) in enumerate((("held above that depth", "ko-"), ("then freed", "k^--"))):
        fit.plot(
            [own.variance_reductions[stage] for own in tests], [own.depth / 1e3 for own in tests], style, label=label
        )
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
    """Each wave as a stick at its station, and axes and delays against back azimuth. Nulls are left off."""
    figure = Figure((11.5, 5), layout="constrained")
    panels = figure.subplot_mosaic("mf;md", width_ratios=(1, 1.1))
    frames = geometry.local_frame(table["latitude"], table["longitude"])
    box = array_box(frames[:, 0])
    span = max(box.width_deg, box.height_deg, 2.0)
    box = replace(box, width_deg=min(box.width_deg + span / 4, 160), height_deg=min(box.height_deg + span / 4, 160))
    second = np.radians(span) / max(12, 1.5 * len(np.unique(table["station"])) ** 0.5)
    for prefix, colour, width in (("", "0.35", 2.0), ("predicted_", RED, 0.9)):
        fast, delays, null = table[f"{prefix}fast_deg"], table[f"{prefix}delay_s"], table[f"{prefix}null"] == "true"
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
