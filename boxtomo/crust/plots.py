"""Figures of the crust under one station, under all of them, and between them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from boxtomo.crust.assembly import Assembly
from boxtomo.crust.joint import BEST, Likelihood, Posterior, Problem
from boxtomo.crust.profile import MOHO, SEDIMENT, depths_to, rock_at
from boxtomo.plotting.curves import period_axis
from boxtomo.plotting.grid_maps import draw_field, map_height, map_longitudes
from boxtomo.plotting.style import AMOUNTS, BLUE, RED, SPEEDS, colour_map, plain, spread

_FITS_SHOWN, _MOST_NAMES = 60, 60
_INTERFACES = (SEDIMENT, "sediment thickness (km)"), (MOHO, "Moho depth (km)")


def _draw_fits(panels: list[Axes], problem: Problem, models: np.ndarray) -> None:
    likelihood, (columns, shallow) = Likelihood(problem), problem.prior.columns(models)
    for axes, curve, errors, predicted, unit in zip(
        panels, likelihood.curves, likelihood.errors, likelihood.predicted(columns), (1e3, 1), strict=False
    ):
        if curve.periods.size:
            axes.plot(curve.periods, predicted.T / unit, color=BLUE, lw=0.4, alpha=0.3)
            axes.errorbar(
                curve.periods, curve.values / unit, errors * curve.values / unit, fmt="ko", ms=3, lw=0.8, zorder=3
            )
            period_axis(axes)
        else:
            axes.set_axis_off()
    panels[1].set_ylabel("Z/H")
    if coda := likelihood.coda:
        for traces, colour, label in zip(
            coda.convolved(shallow), ("k", BLUE), ("H * model's vertical", "V * model's radial"), strict=True
        ):
            panels[2].plot(coda.times, traces.T, color=colour, lw=0.4, alpha=0.3)
            panels[2].plot([], color=colour, label=label)
        panels[2].set(xlabel="time after P (s)", yticks=[], xlim=problem.window)
        panels[2].legend(frameon=False, fontsize=8)
    else:
        panels[2].set_axis_off()


def posterior_figure(name: str, problem: Problem, found: Posterior) -> Figure:
    figure, prior = Figure((11.5, 6.4), layout="constrained"), problem.prior
    panels = figure.subplot_mosaic([["all", "top", "phase"], ["all", "sediment", "zh"], ["all", "moho", "coda"]])
    depths = depths_to(prior.bottom)
    vs, best = (
        rock_at(own, depths, prior.bottom, prior.crust_vp_vs)[..., 1] / 1e3 for own in (found.samples, found.best)
    )
    for axes, deepest in (
        (panels["all"], prior.bottom),
        (panels["top"], max(2e3, 1.5 * np.percentile(found.samples[:, SEDIMENT], 95))),
    ):
        axes.fill_betweenx(
            depths / 1e3, *np.percentile(vs, [5, 95], axis=0), color=BLUE, alpha=0.25, lw=0, label="5 to 95%"
        )
        axes.plot(vs.mean(axis=0), depths / 1e3, color=BLUE, label="posterior mean")
        axes.plot(best.mean(axis=0), depths / 1e3, "--", color=RED, lw=1.2, label=f"mean of the best {BEST}")
        axes.set(xlim=(0, 5), ylim=(deepest / 1e3, 0), xlabel="Vs (km/s)", ylabel="depth (km)")
        axes.grid(lw=0.3)
    panels["all"].legend(frameon=False, loc="lower left")
    for axes, (index, label) in zip((panels["sediment"], panels["moho"]), _INTERFACES, strict=True):
        span = prior.moho if index == MOHO else (0, 1.2 * found.samples[:, index].max())
        edges = np.linspace(span[0] / 1e3, span[1] / 1e3, 41).tolist()
        axes.hist(found.samples[:, index] / 1e3, edges, density=True, color=BLUE, alpha=0.5)
        axes.hist(found.best[:, index] / 1e3, edges, density=True, color=RED, histtype="step")
        axes.set(xlabel=label, yticks=[], xlim=edges[::40])
    _draw_fits([panels[kind] for kind in ("phase", "zh", "coda")], problem, found.samples[:_FITS_SHOWN])
    figure.suptitle(
        f"{plain(name)}: R-hat {found.r_hat.max():.3f}, {found.effective_samples.min():.0f} effective samples", size=11
    )
    return figure


def stations_figure(rows: list[dict[str, Any]]) -> Figure:
    """The posterior's mean and its 5 to 95%, beside the mean of the best models."""
    figure = Figure((min(11.5, 5 + 0.25 * len(rows)), 5.5), layout="constrained")
    rows = sorted(rows, key=lambda row: row["sediment_thickness_km"])
    for axes, name, (_, label) in zip(
        figure.subplots(2, sharex=True), ("sediment_thickness", "moho_depth"), _INTERFACES, strict=True
    ):
        mean, low, high, best = (
            [row[key] for row in rows] for key in (f"{name}_km", f"{name}_5_km", f"{name}_95_km", f"best_{name}_km")
        )
        axes.vlines(range(len(rows)), low, high, color=BLUE, lw=1)
        axes.plot(mean, "o", color=BLUE, ms=4, label="posterior")
        axes.plot(best, "x", color=RED, ms=4, label=f"best {BEST}")
        axes.set(ylabel=label, xlim=(-0.7, len(rows) - 0.3), yinverted=True)
        axes.grid(lw=0.3)
    ticks = spread(range(len(rows)), _MOST_NAMES)
    axes.set_xticks(ticks, [plain(rows[tick]["station"]) for tick in ticks], rotation=90, size=8)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def assembly_figure(found: Assembly, table: dict[str, np.ndarray]) -> Figure:
    """Maps with the stations' own values as dots, and a section along the line of the grid that passes most of them."""
    grid, known = found.grid, np.isfinite(found.models[:, MOHO])
    maps = [
        (found.models[:, MOHO] / 1e3, "moho_depth_km", "Moho depth (km)"),
        (found.models[:, SEDIMENT] / 1e3, "sediment_thickness_km", "sediment thickness (km)"),
    ]
    maps += [(found.vp_vs, "vp_vs", "Vp/Vs")] * (not found.has_profiles)
    maps, heights = (
        [own for own in maps if np.isfinite(own[0]).any()],
        [1.3 * map_height(grid)] + [3] * found.has_profiles,
    )
    figure = Figure((5.5 * len(maps), sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (values, column, title) in zip(parts[0].subplots(1, len(maps), squeeze=False)[0], maps, strict=True):
        draw_field(axes, grid, values, np.ones(known.size), AMOUNTS, title)
        image = axes.collections[0]
        axes.scatter(
            map_longitudes(table["longitude"], grid),
            table["latitude"],
            18,
            table[column],
            cmap=image.cmap,
            norm=image.norm,
            ec="w",
            lw=0.5,
            zorder=3,
        )
    if found.has_profiles:
        nodes = np.arange(known.size).reshape(grid.points.shape[:2])
        line = max([*nodes, *nodes.T], key=lambda own: np.sum(known[own] / (found.distance[own] + 10e3)))
        places, axis = (
            np.array([grid.longitudes[line % len(nodes.T)], grid.latitudes[line // len(nodes.T)]]),
            int(line[1] - line[0] > 1),
        )
        parts[0].axes[0].plot(*places, "k--", lw=0.8)
        axes, depths = parts[1].subplots(), depths_to(np.nanmax(found.bottom))
        image = axes.pcolormesh(
            places[axis],
            depths / 1e3,
            found.rock(line, depths)[..., 1].T / 1e3,
            cmap=colour_map(SPEEDS),
            rasterized=True,
        )
        axes.plot(places[axis], found.models[line][:, [SEDIMENT, MOHO]] / 1e3, "k", lw=0.8)
        axes.set(ylim=(depths[-1] / 1e3, 0), ylabel="depth (km)", xlabel=("longitude", "latitude")[axis])
        parts[1].colorbar(image, ax=axes, label="Vs (km/s)")
    return figure
