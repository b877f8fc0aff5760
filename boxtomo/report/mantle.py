"""The model as maps, sections and average profiles (Figs 7-13 of Clouzet et al. 2018)."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from boxtomo.earth import geometry
from boxtomo.earth.model import PARAMETERS, Perturbation
from boxtomo.plotting.maps import draw_base, map_panels, pixels
from boxtomo.plotting.style import BLUE, COLOURS, GREEN, ORANGE, PINK, RED, SKY, SPEEDS, SYMBOLS, plain
from boxtomo.report.findings import Baseline, Findings
from boxtomo.report.sections import CrossSection
from boxtomo.support.progress import log

_BASELINES = {"reference": "the reference model", "mean": "the regional mean", "start": "the start"}
_ABSOLUTE = {"vs": "Vs (km/s)", "xi": "ξ"}


def _scale(parameter: str, baseline: Baseline, values: np.ndarray, resolved: np.ndarray) -> tuple[str, str, tuple]:
    """Label, colours and limits, which suit the part that is not masked."""
    known = np.isfinite(values)
    shown = values[known & (resolved >= 1)] if (known & (resolved >= 1)).any() else np.r_[values[known], 1]
    if (baseline, parameter) == ("absolute", "vs"):
        low, high = np.percentile(shown, [0.5, 99.5])
        return _ABSOLUTE[parameter], SPEEDS, (low, max(high, low + 0.01))
    centre, least = (1, 1e-3) if baseline == "absolute" else (0, 0.1)
    limit = max(np.percentile(np.abs(shown - centre), 99.8), least)
    label = _ABSOLUTE[parameter] if centre else f"dln{SYMBOLS[parameter]} (%) from {_BASELINES[baseline]}"
    return label, COLOURS[parameter], (centre - limit, centre + limit)


def model_maps(
    found: Findings, mantles: dict[str, Perturbation], parameter: str, depths_km: Sequence[float], baseline: Baseline,
    masked: bool,
) -> Figure:  # fmt: skip
    """A map for each named mantle and depth."""
    box, depths = found.study.domain.box, 1e3 * np.array(depths_km, float)
    values = np.concatenate([found.values(m, parameter, pixels(box), depths, baseline).T for m in mantles.values()])
    resolved = np.tile(np.maximum(found.resolved(parameter, pixels(box), depths), not masked).T, (len(mantles), 1))
    titles = [f"{name}{', ' * bool(name)}{depth:g} km" for name in mantles for depth in depths_km]
    scale, columns = _scale(parameter, baseline, values, resolved), 2 if depths.size == 4 else min(depths.size, 3)
    return map_panels(values, titles, box, found.stations, *scale, columns, resolved=resolved)


def _upper_mantle(found: Findings) -> np.ndarray:
    """The depths at which absolute speeds are shown. The transition zone's jumps would take up their scale."""
    return found.depths[found.depths < 400e3] if found.depths[1] < 400e3 else found.depths


def model_sections(
    found: Findings,
    mantle: Perturbation,
    parameter: str,
    sections: Sequence[CrossSection],
    baseline: Baseline,
    masked: bool,
) -> Figure:
    depths = _upper_mantle(found) if baseline == "absolute" else found.depths
    values = np.array([found.values(mantle, parameter, section.points, depths, baseline) for section in sections])
    resolved = np.maximum([found.resolved(parameter, section.points, depths) for section in sections], not masked)
    label, colours, limits = _scale(parameter, baseline, values, resolved)
    figure = Figure((11.5, max(2.1 * len(sections) + 0.5, 3.2)), layout="constrained")
    grid = figure.subplot_mosaic([["map", str(n)] for n in range(len(sections))], width_ratios=[1, 2.6])
    draw_base(locator := grid.pop("map"), found.study.domain.box, found.stations)
    for axes, section, own, seen in zip(grid.values(), sections, values, resolved, strict=True):
        image = section.draw(axes, depths, own, colours, limits, seen)
        section.mark(locator, found.study.domain.box)
    axes.set_xlabel("distance (km)")
    figure.colorbar(image, ax=list(grid.values()), label=label, shrink=min(0.9, 2 / len(sections)))
    return figure


def average_profiles(found: Findings, mantle: Perturbation) -> Figure:
    """Over the resolved part of the box, and of each region."""
    depths, figure = _upper_mantle(found), Figure((9, 5.2), layout="constrained")
    regions = {
        name: partial(geometry.in_polygon, corners=geometry.from_geographic(*np.transpose(corners)))
        for name, corners in found.study.config.report.regions.items()
    }
    for axes, parameter in zip(figure.subplots(1, 2, sharey=True), PARAMETERS, strict=True):
        reference, levels = found.reference(parameter, depths), depths / 1e3
        lines = axes.plot(reference, levels, "k", lw=1)
        lines += axes.plot(reference * np.exp(found.mean(found.start, parameter, depths)), levels, "--", color="0.5")
        lines += axes.plot(reference * np.exp(found.mean(mantle, parameter, depths)), levels, color=RED, lw=2.2)
        styles = cycle((colour, dash) for dash in ("-", ":", "-.") for colour in (BLUE, GREEN, ORANGE, PINK, SKY))
        for (name, within), (colour, dash) in zip(regions.items(), styles, strict=False):
            if np.isnan(mean := found.mean(mantle, parameter, depths, within)).all() and parameter == "vs":
                log.warning("The region %s has no profile, since no resolved part of the box lies in it.", name)
            lines += axes.plot(reference * np.exp(mean), levels, dash, color=colour, lw=1.3)
        axes.set(xlabel=_ABSOLUTE[parameter], ylim=levels[[-1, 0]])
        axes.grid(lw=0.3)
    figure.axes[0].set_ylabel("depth (km)")
    names = ["reference model", "start, regional mean", "regional mean", *map(plain, regions)]
    figure.legend(lines, names, loc="outside right upper", frameon=False)
    return figure
