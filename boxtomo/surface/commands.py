"""The three steps of surface-wave tomography: from records to paths, from paths to maps, and from maps to depth."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from boxtomo.data.grid_inputs import given_crust, grid_source
from boxtomo.data.local_curves import LEAST_SHARE, LocalCurves, read_curves
from boxtomo.data.path_tables import PathVelocities, path_columns, read_line, read_paths
from boxtomo.earth.card import load_reference
from boxtomo.earth.geometry import EARTH_RADIUS
from boxtomo.ingest.finding import Notes
from boxtomo.standalone.commands import command
from boxtomo.standalone.outcomes import Outcome, finished_grid, finished_table, nothing_left
from boxtomo.support.errors import InputError
from boxtomo.support.progress import log, task, tracked
from boxtomo.surface import io, plots
from boxtomo.surface.crustal import crustal_slowness
from boxtomo.surface.depth_priors import CRUSTAL_PERIOD, DepthPrior
from boxtomo.surface.ensemble import ACCEPTED_CHI_SQUARED, inverted_columns
from boxtomo.surface.layering import Layering
from boxtomo.surface.maps import MapInversion
from boxtomo.surface.quake_paths import measure_paths
from boxtomo.surface.settings import DepthOptions, MapOptions, PathOptions

_PERIODS = 55.0, 60.0, 70.0, 80.0, 90.0, 100.0, 115.0, 130.0, 150.0, 175.0, 200.0, 225.0, 250.0
_FEWEST_PERIODS, _SAME_PERIOD = 3, 1.005
_MOST_COLUMNS, _MOST_ENSEMBLES, _DRAWS = 2500, 400, {"gaussian": 0, "layered": 100}


@command(PathOptions)
def surface_measure(options: PathOptions) -> Outcome:
    """Measure the phase velocities of Rayleigh and Love waves between earthquakes and stations.

    The result is a DataFrame with a row for each path, wave and period.
    """
    earth = load_reference(options.reference).without_ocean()
    crust = given_crust(options.crust) if options.crust else None
    left_out = Notes()
    with io.indexed_records(options, left_out) as data_index:
        rows = measure_paths(data_index, earth, np.unique(options.periods_s or _PERIODS), left_out)
    if not rows:
        raise nothing_left(options.paths[0], "phase velocity", left_out, "Check the units, times and periods.")
    events, stations, numbers = zip(*rows, strict=True)
    paths = PathVelocities.of(numbers)
    further = {"event": events, "station": stations}
    if crust:
        corrected = 1 / (1 / paths.velocities - crustal_slowness(paths, crust, earth))
        further["crustal_correction_km_s"] = np.round((corrected - paths.velocities) / 1e3, 5).tolist()
        paths = replace(paths, velocities=corrected)
    summary = {"velocities": len(rows), "paths": len({row[:2] for row in rows}), "events": len(set(events))}
    columns = path_columns(paths, further)
    return finished_table(options.output, columns, lambda: plots.paths_figure(paths), summary, left_out)


@command(MapOptions)
def surface_map(options: MapOptions) -> Outcome:
    """Map phase velocity and its azimuthal anisotropy, with errors and resolution, from velocities along paths.

    The result is an xarray Dataset on period, latitude and longitude.
    """
    break_line = read_line(options.break_line) if options.break_line else None
    inversion = MapInversion(read_paths(options.tables), options, break_line)
    keys = inversion.waves_and_periods()
    if close := [b[1] for a, b in pairwise(keys) if a[0] == b[0] and b[1] < _SAME_PERIOD * a[1]]:
        message = "%d period(s), such as %g s, nearly equal others but get maps of their own. Round them."
        log.warning(message, len(close), close[0])
    starts = io.read_start(options.start, inversion.grid, keys) if options.start else {}
    maps = {key: inversion.inverted(*key, starts.get(key)) for key in tracked("Maps", keys)}
    length = {"correlation_km": round(inversion.length * (EARTH_RADIUS / 1e3), 1)}
    dataset = io.maps_dataset(inversion.grid, maps, {"prior": options.prior, "kernels": options.kernels, **length})
    fits = {name: [phase_map.fit[name] for phase_map in maps.values()] for name in maps[keys[0]].fit}
    summary = {"maps": len(maps), **length, "velocities": sum(fits["paths"]), "outliers": sum(fits["outliers"])}
    summary |= {name: float(np.mean(fits[name])) for name in ("rms_before_percent", "rms_after_percent")}
    figure = partial(plots.maps_figure, inversion.grid, maps, break_line)
    return finished_grid(options.output, dataset, figure, summary)


@command(DepthOptions)
def surface_depth(options: DepthOptions) -> Outcome:
    """Invert maps of phase velocity for a 3-D model of Vsv, xi, Gc and Gs, with their errors.

    The result is an xarray Dataset in EMC's layout, on depth, latitude and longitude.
    """
    earth = load_reference(options.reference).without_ocean()
    draws = _DRAWS[options.prior] if options.draws is None else options.draws
    maps = [grid_source(source) for source in options.maps]
    grid = io.common_grid(maps, options.cell_deg, _MOST_ENSEMBLES if draws else _MOST_COLUMNS)
    points = grid.points.reshape(-1, 3)
    curves = LocalCurves.joined([read_curves(source, points) for source in maps])
    nodes = np.flatnonzero(np.sum(curves.resolution > LEAST_SHARE, axis=1) >= _FEWEST_PERIODS)
    if not nodes.size:
        raise InputError(
            f"{options.maps[0]}: resolves no point at {_FEWEST_PERIODS} periods. Map more periods or paths."
        )
    curves = curves[nodes]
    starts = [Layering.of_table(earth, io.read_layers(table), points[nodes]) for table in options.layers]
    if options.crust:
        starts.append(Layering.of_crust(earth, given_crust(options.crust), points[nodes]))
    if not starts and curves.periods.min() < CRUSTAL_PERIOD:
        message = "Periods under %g s need the local crust, but the reference model's is used. Give a crust or layers."
        log.warning(message, CRUSTAL_PERIOD)
    starts = starts or [Layering.of_reference(earth, nodes.size)]
    prior = DepthPrior(options, curves.periods)
    depths = io.depth_levels(prior.bottom, curves.periods.min(), earth)
    with task("Depth inversion") as progress:
        profile = inverted_columns(starts, draws, curves, prior, depths, progress)
    dataset = io.depth_dataset(grid, nodes, depths, profile, options.prior)
    summary = {
        "points": nodes.size,
        "median_chi_squared": float(np.median(profile.chi_squared)),
        "points_that_fit_poorly": int(np.sum(profile.chi_squared > ACCEPTED_CHI_SQUARED)),
    }
    figure = partial(plots.depth_figure, grid, nodes, depths, curves, profile, starts[0])
    return finished_grid(options.output, dataset, figure, summary)
