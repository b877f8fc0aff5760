"""Figures of the crust under one station, under all of them, and between them."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from boxtomo.crust.assembly import Assembly
from boxtomo.crust.joint import BEST, Likelihood, Posterior, StationProblem
from boxtomo.crust.profile import COLUMNS, MOHO, PARAMETERS, SEDIMENT, depths_to, rock_at
from boxtomo.plotting.curves import period_axis
from boxtomo.plotting.grid_maps import draw_field, map_height, map_longitudes
from boxtomo.plotting.style import AMOUNTS, BLUE, RED, SPEEDS, colour_map, plain, spread

_FITS_SHOWN, _MOST_NAMES = 60, 60
_INTERFACES = (SEDIMENT, "sediment thickness (km)"), (MOHO, "Moho depth (km)")


def _draw_fits(panels: list[Axes], problem: StationProblem, models: np.ndarray) -> None:
    """Draw the phase velocities, the Z/H ratios and the P wave, each with what these models predict."""
    likelihood = Likelihood(problem)
    columns, shallow = problem.prior.columns(models)
    fits = zip(panels, likelihood.curves, likelihood.errors, likelihood.predicted(columns), (1e3, 1), strict=False)
    for axes, curve, errors, predicted, unit in fits:
        if curve.periods.size:
            values = curve.values / unit
            axes.plot(curve.periods, predicted.T / unit, color=BLUE, lw=0.4, alpha=0.3)
            axes.errorbar(curve.periods, values, errors * values, fmt="ko", ms=3, lw=0.8, zorder=3)
            period_axis(axes)
        else:
            axes.set_axis_off()
    panels[1].set_ylabel("Z/H")
    if coda := likelihood.coda:
        labels = "H * model's vertical", "V * model's radial"
        for traces, colour, label in zip(coda.convolved(shallow), ("k", BLUE), labels, strict=True):
            panels[2].plot(coda.times, traces.T, color=colour, lw=0.4, alpha=0.3)
            panels[2].plot([], color=colour, label=label)
        panels[2].set(xlabel="time after P (s)", yticks=[], xlim=problem.window)
        panels[2].legend(frameon=False, fontsize=8)
    else:
        panels[2].set_axis_off()


def posterior_figure(name: str, problem: StationProblem, posterior: Posterior) -> Figure:
    """Draw one station's Vs with depth, the histograms of its two interfaces, and the fit to its data."""
    figure = Figure((11.5, 6.4), layout="constrained")
    panels = figure.subplot_mosaic([["all", "top", "phase"], ["all", "sediment", "zh"], ["all", "moho", "coda"]])
    prior = problem.prior
    depths = depths_to(prior.bottom)
    vs = rock_at(posterior.samples, depths, prior.bottom, prior.crust_vp_vs)[..., 1] / 1e3
    best = rock_at(posterior.best, depths, prior.bottom, prior.crust_vp_vs)[..., 1] / 1e3
    low, high = np.percentile(vs, [5, 95], axis=0)
    below_sediments = max(2e3, 1.5 * np.percentile(posterior.samples[:, SEDIMENT], 95))
    for axes, deepest in ((panels["all"], prior.bottom), (panels["top"], below_sediments)):
        axes.fill_betweenx(depths / 1e3, low, high, color=BLUE, alpha=0.25, lw=0, label="5 to 95%")
        axes.plot(vs.mean(axis=0), depths / 1e3, color=BLUE, label="posterior mean")
        axes.plot(best.mean(axis=0), depths / 1e3, "--", color=RED, lw=1.2, label=f"mean of the best {BEST}")
        axes.set(xlim=(0, 5), ylim=(deepest / 1e3, 0), xlabel="Vs (km/s)", ylabel="depth (km)")
        axes.grid(lw=0.3)
    panels["all"].legend(frameon=False, loc="lower left")
    for axes, (index, label) in zip((panels["sediment"], panels["moho"]), _INTERFACES, strict=True):
        span = prior.moho if index == MOHO else (0, 1.2 * posterior.samples[:, index].max())
        edges = np.linspace(span[0] / 1e3, span[1] / 1e3, 41).tolist()
        axes.hist(posterior.samples[:, index] / 1e3, edges, density=True, color=BLUE, alpha=0.5)
        axes.hist(posterior.best[:, index] / 1e3, edges, density=True, color=RED, histtype="step")
        axes.set(xlabel=label, yticks=[], xlim=edges[::40])
    _draw_fits([panels[kind] for kind in ("phase", "zh", "coda")], problem, posterior.samples[:_FITS_SHOWN])
    convergence = f"R-hat {posterior.r_hat.max():.3f}, {posterior.effective_samples.min():.0f} effective samples"
    figure.suptitle(f"{plain(name)}: {convergence}", size=11)
    return figure


def stations_figure(table: Mapping[str, list]) -> Figure:
    """Draw each station's two interfaces: the posterior's mean and 5 to 95%, and the mean of the best models."""
    order = np.argsort(table["sediment_thickness_km"], kind="stable")
    columns = {name: np.take(values, order) for name, values in table.items()}
    figure = Figure((min(11.5, 5 + 0.25 * order.size), 5.5), layout="constrained")
    for axes, (index, label) in zip(figure.subplots(2, sharex=True), _INTERFACES, strict=True):
        name = PARAMETERS[index]
        axes.vlines(range(order.size), columns[f"{name}_5_km"], columns[f"{name}_95_km"], color=BLUE, lw=1)
        axes.plot(columns[f"{name}_km"], "o", color=BLUE, ms=4, label="posterior")
        axes.plot(columns[f"best_{name}_km"], "x", color=RED, ms=4, label=f"best {BEST}")
        axes.set(ylabel=label, xlim=(-0.7, order.size - 0.3), yinverted=True)
        axes.grid(lw=0.3)
    ticks = spread(range(order.size), _MOST_NAMES)
    axes.set_xticks(ticks, [plain(columns["station"][tick]) for tick in ticks], rotation=90, size=8)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    return figure


def _draw_section(part: SubFigure, on_map: Axes, crust: Assembly) -> None:
    """Draw Vs along the grid line that passes most stations, and mark that line on a map."""
    known = np.isfinite(crust.models[:, MOHO])
    nodes = np.arange(known.size).reshape(crust.grid.points.shape[:2])
    line = max([*nodes, *nodes.T], key=lambda line: np.sum(known[line] / (crust.distance[line] + 10e3)))
    rows, columns = np.unravel_index(line, nodes.shape)
    places = {"longitude": crust.grid.longitudes[columns], "latitude": crust.grid.latitudes[rows]}
    along = "longitude" if rows[0] == rows[1] else "latitude"
    on_map.plot(*places.values(), "k--", lw=0.8)
    axes = part.subplots()
    depths = depths_to(np.nanmax(crust.bottom))
    vs = crust.rock(line, depths)[..., 1].T / 1e3
    image = axes.pcolormesh(places[along], depths / 1e3, vs, cmap=colour_map(SPEEDS), rasterized=True)
    axes.plot(places[along], crust.models[line][:, [SEDIMENT, MOHO]] / 1e3, "k", lw=0.8)
    axes.set(ylim=(depths[-1] / 1e3, 0), ylabel="depth (km)", xlabel=along)
    part.colorbar(image, ax=axes, label="Vs (km/s)")


def assembly_figure(crust: Assembly, table: dict[str, np.ndarray]) -> Figure:
    """Draw maps with the stations' own values as dots, and a section if the stations have profiles."""
    maps = [(crust.models[:, index] / 1e3, COLUMNS[index], title) for index, title in _INTERFACES[::-1]]
    heights = [1.3 * map_height(crust.grid)]
    if crust.has_profiles:
        heights.append(3)
    else:
        maps.append((crust.vp_vs, "vp_vs", "Vp/Vs"))
    maps = [shown for shown in maps if np.isfinite(shown[0]).any()]
    figure = Figure((5.5 * len(maps), sum(heights)), layout="constrained")
    parts = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    stations = map_longitudes(table["longitude"], crust.grid), table["latitude"]
    for axes, (values, column, title) in zip(parts[0].subplots(1, len(maps), squeeze=False)[0], maps, strict=True):
        draw_field(axes, crust.grid, values, np.ones(values.size), AMOUNTS, title)
        image = axes.collections[0]
        axes.scatter(*stations, 18, table[column], cmap=image.cmap, norm=image.norm, ec="w", lw=0.5, zorder=3)
    if crust.has_profiles:
        _draw_section(parts[1], parts[0].axes[0], crust)
    return figure
