"""The L-curve, and the resolution tests as figures, a table and a grid (the paper's Figs A1-A8)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from boxtomo.data.stations import Station, station_frames
from boxtomo.earth import geometry
from boxtomo.earth.grid import Grid
from boxtomo.earth.model import PARAMETERS, EarthModel
from boxtomo.earth.netcdf import grid_dataset, write_netcdf
from boxtomo.plotting.curves import draw_l_curve
from boxtomo.plotting.maps import map_panels, pixels
from boxtomo.plotting.style import AMOUNTS, BLUE, COLOURS, RED, SYMBOLS, plain, save_figure
from boxtomo.report.export import geographic_grid
from boxtomo.report.sections import CrossSection, centre_lines
from boxtomo.support.files import write_csv
from boxtomo.workflow.appraisal import Appraisal, LCurve, Test

if TYPE_CHECKING:
    import xarray

_UNDER_ARRAY = 250e3  # from a station
_MAP_COLUMNS = 4
_SECTIONED_DEPTHS = 150e3, 240e3


@dataclass(frozen=True)
class Recovery:
    """Of one checkerboard, at its own depth and within 250 km of a station."""

    parameter: str
    depth_km: float
    correlation: float
    amplitude_percent: float
    leakage_percent: float
    """The rms that appears in the other parameter, over that of the checkerboard."""
    uncertainty_percent: float
    """The posterior standard deviation of dlnVs or dlnxi."""


def l_curve_figure(curve: LCurve) -> Figure:
    figure = Figure((9, 3.8), layout="constrained")
    trade_off, by_damping = figure.subplots(1, 2)
    corner = curve.data_errors.index(curve.corner)
    draw_l_curve(trade_off, curve.misfits, curve.model_norms, corner, color=BLUE, label="the ring is the corner")
    for damping, *place in list(zip(curve.data_errors, curve.misfits, curve.model_norms, strict=True))[::2]:
        trade_off.annotate(f" {damping:g}", tuple(place), size=8)
    trade_off.set(
        xlabel="predicted misfit", ylabel="distance from the start (prior deviations)", title=f"Update {curve.update}"
    )
    by_damping.semilogx(curve.data_errors, curve.misfits, ".-", color=BLUE, label="inverted")
    for term, misfits in curve.term_misfits.items() if len(curve.term_misfits) > 1 else ():
        by_damping.semilogx(curve.data_errors, misfits, ":", label=plain(f"of which {term}"))
    if curve.held_out_misfits:
        by_damping.semilogx(curve.data_errors, curve.held_out_misfits, ".--", color=RED, label="held out")
    by_damping.set(xlabel="data_error", ylabel="predicted misfit")
    for axes in (trade_off, by_damping):
        axes.legend(frameon=False)
    return figure


def export_l_curve(curve: LCurve, folder: Path) -> None:
    columns = curve.data_errors, curve.misfits, curve.model_norms, curve.held_out_misfits or [""] * len(curve.misfits)
    header = "data_error", "misfit", "model_norm", "held_out_misfit", *(f"misfit_{term}" for term in curve.term_misfits)
    write_csv(folder / "lcurve.csv", header, zip(*columns, *curve.term_misfits.values(), strict=True))
    save_figure(l_curve_figure(curve), folder / "lcurve.png")


def _profiles(model: EarthModel, coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
    """[parameter, point, spline, model], in per cent."""
    found = model.basis.lateral_at(points) @ coefficients.reshape(len(coefficients), -1)
    return 100 * found.reshape(len(PARAMETERS), len(points), *coefficients.shape[1:])


def _peak_depths(model: EarthModel) -> np.ndarray:
    radial = model.basis.radial
    depths = np.arange(radial.knot_depths[0], radial.knot_depths[-1], 1e3)
    return depths[radial.at(depths).argmax(axis=0)]


def _at_own_depths(model: EarthModel, test: Test, points: np.ndarray) -> np.ndarray:
    """[given | recovered, parameter, model, point]"""
    radial = model.basis.radial.at(_peak_depths(model)[test.splines]).T
    own = [np.sum(values * radial, axis=1, keepdims=True) for values in (test.given, test.recovered)]
    return np.array([_profiles(model, values, points)[:, :, 0].mT for values in own])


def _uncertainty(found: Appraisal, points: np.ndarray) -> np.ndarray:
    """[parameter, depth, point]"""
    left = found.remaining_deviation(points, _peak_depths(found.model))
    return 100 * found.deviations[..., None] * left.mT


def recoveries(found: Appraisal, stations: Sequence[Station]) -> list[Recovery]:
    """Under the array, or over the whole box if no station lies in it."""
    points = pixels(found.model.box)
    if stations:
        points = points[KDTree(station_frames(stations)[:, 0]).query(points)[0] < _UNDER_ARRAY / geometry.EARTH_RADIUS]
    rows, uncertainty = [], _uncertainty(found, points)
    for n, (name, test) in enumerate(zip(PARAMETERS, found.checkerboards, strict=True)):
        given, recovered = _at_own_depths(found.model, test, points)
        for depth, true, own, other, spread in zip(
            _peak_depths(found.model), given[n], recovered[n], recovered[1 - n], uncertainty[n], strict=True
        ):
            size = np.linalg.norm(true)
            correlation = true @ own / (size * np.linalg.norm(own) + 1e-30)
            figures = (
                depth / 1e3,
                correlation,
                100 * true @ own / size**2,
                100 * np.linalg.norm(other) / size,
                spread.mean(),
            )
            rows.append(Recovery(name, *(round(float(figure), 3) for figure in figures)))
    return rows


def _in_section(model: EarthModel, number: int, test: Test) -> tuple[CrossSection, np.ndarray, np.ndarray]:
    """From west to east through the centre: the depths, and [given | recovered, model, point, depth]."""
    section, radial = CrossSection("A", centre_lines(model.box)[0]), model.basis.radial
    depths = np.linspace(radial.knot_depths[0], radial.knot_depths[-1], 70)
    values = [radial.at(depths) @ _profiles(model, own, section.points)[number] for own in (test.given, test.recovered)]
    return section, depths, np.transpose(values, (0, 3, 1, 2))


def _spike_figure(number: int, found: Appraisal, stations: Sequence[Station]) -> Figure:
    """Maps at each lattice's depth, beside sections."""
    model, test, name = found.model, found.spikes[number], PARAMETERS[number]
    section, depths, sections = _in_section(model, number, test)
    spikes, maps = _at_own_depths(model, test, pixels(model.box))[:, number]
    figure = Figure((12, 2.6 * len(maps) + 0.4), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=[1, 2])[0]
    peaks = zip(_peak_depths(model)[test.splines], spikes.max(axis=1), strict=True)
    titles = [f"of {peak:.1f}% at {depth / 1e3:.0f} km" for depth, peak in peaks]
    limit = max(np.abs(maps).max(), 1e-3)
    map_panels(maps, titles, model.box, stations, f"dln{SYMBOLS[name]} (%)", COLOURS[name], (-limit, limit), 1, left)
    grid, x = right.subplots(len(maps), 1, squeeze=False)[:, 0], section.angles * geometry.EARTH_RADIUS / 1e3
    for axes, given, recovered in zip(grid, *sections, strict=True):
        section.draw(axes, depths, recovered, COLOURS[name], (-limit, limit))
        axes.contour(x, depths / 1e3, given.T, [given.max() / 2], colors="k", linewidths=0.7)
    grid[-1].set_xlabel("distance (km); lines are at half the height of the spikes that went in")
    return figure


def _checkerboard_sections(number: int, found: Appraisal, _: Sequence[Station]) -> Figure:
    name, peaks = PARAMETERS[number], _peak_depths(found.model)
    section, depths, sections = _in_section(found.model, number, found.checkerboards[number])
    splines = np.unique([np.abs(peaks - depth).argmin() for depth in _SECTIONED_DEPTHS])
    figure = Figure((11.5, 2.3 * splines.size + 0.5), layout="constrained")
    grid = figure.subplots(splines.size, 2, sharex=True, sharey=True, squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        shares = 100 * sections[column, splines[row]] / np.abs(sections[0, splines[row]]).max()
        image = section.draw(axes, depths, shares, COLOURS[name], (-100, 100))
        axes.set_title(("input", "recovered")[column], size=10)
        axes.set_xlabel("distance (km)")
        axes.label_outer()
    figure.colorbar(image, ax=grid, label=f"{SYMBOLS[name]}, in % of the input's peak")
    return figure


def _depth_titles(model: EarthModel) -> list[str]:
    return [f"{depth / 1e3:.0f} km" for depth in _peak_depths(model)]


def _checkerboard_maps(number: int, shown: int, found: Appraisal, stations: Sequence[Station]) -> Figure:
    """What one parameter's checkerboards put into the same or the other. The first map is their pattern."""
    model, name, other = found.model, PARAMETERS[number], PARAMETERS[shown]
    given, recovered = _at_own_depths(model, found.checkerboards[number], pixels(model.box))
    shares = 100 * recovered / np.abs(given[number]).max(axis=1, keepdims=True)
    limit = max(np.abs(shares).max(), 1)
    values = np.vstack([limit * given[number, 0] / np.abs(given[number, 0]).max(), shares[shown]])
    label = f"{SYMBOLS[other]}, in % of a checkerboard in {SYMBOLS[name]} with {found.cells[number] / 1e3:.0f} km cells"
    titles = ["input, not to scale", *_depth_titles(model)]
    return map_panels(values, titles, model.box, stations, label, COLOURS[other], (-limit, limit), _MAP_COLUMNS)


def _uncertainty_maps(number: int, found: Appraisal, stations: Sequence[Station]) -> Figure:
    box, label = found.model.box, f"standard deviation of dln{SYMBOLS[PARAMETERS[number]]} (%)"
    values, limits = _uncertainty(found, pixels(box))[number], (0, 100 * found.deviations[number].max() or 1)
    return map_panels(values, _depth_titles(found.model), box, stations, label, AMOUNTS, limits, _MAP_COLUMNS)


FIGURES: dict[str, Callable[[Appraisal, Sequence[Station]], Figure]] = {
    key: figure
    for n, name in enumerate(PARAMETERS)
    for key, figure in {
        f"checkerboard_{name}": partial(_checkerboard_maps, n, n),
        f"checkerboard_sections_{name}": partial(_checkerboard_sections, n),
        f"leakage_{name}_to_{PARAMETERS[1 - n]}": partial(_checkerboard_maps, n, 1 - n),
        f"spikes_{name}": partial(_spike_figure, n),
        f"uncertainty_{name}": partial(_uncertainty_maps, n),
    }.items()
}


def resolution_dataset(appraisal: Appraisal) -> "xarray.Dataset":
    """Return each parameter's checkerboard, its recovery, its leakage and the uncertainty, in per cent."""
    model = appraisal.model
    grid = Grid(*geographic_grid(model))
    points = grid.points.reshape(-1, 3)
    uncertainty = _uncertainty(appraisal, points)
    axes = {"depth": _peak_depths(model) / 1e3, "latitude": grid.latitudes, "longitude": grid.longitudes}
    variables = {}
    for n, (name, test) in enumerate(zip(PARAMETERS, appraisal.checkerboards, strict=True)):
        given, recovered = _at_own_depths(model, test, points)
        fields = np.where(
            model.box.contains(points), [given[n], recovered[n], recovered[1 - n], uncertainty[n]], np.nan
        )
        for kind, values in zip(("checkerboard", "recovered", "leakage", "uncertainty"), fields, strict=True):
            variables[f"{name}_{kind}"] = tuple(axes), values, {"units": "percent"}
    return grid_dataset(axes, variables, {"update": appraisal.update}, axis_type="f4", fill_value=None)


def export_resolution(found: Appraisal, stations: Sequence[Station], folder: Path) -> list[Recovery]:
    for name, figure in FIGURES.items():
        save_figure(figure(found, stations), folder / f"{name}.png")
    write_netcdf(folder / "resolution.nc", resolution_dataset(found))
    rows = recoveries(found, stations)
    write_csv(folder / "checkerboards.csv", list(vars(rows[0])), [list(vars(row).values()) for row in rows])
    return rows
