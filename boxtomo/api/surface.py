"""Surface-wave tomography on plain files."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from boxtomo.api.opening import AnyPath, as_paths, check_choice
from boxtomo.data.local_curves import LEAST_SHARE, LocalCurves, read_curves
from boxtomo.data.path_tables import PathVelocities, read_line, read_paths, write_paths
from boxtomo.data.records import GroundMotion
from boxtomo.earth.card import load_reference
from boxtomo.earth.crust import Crust
from boxtomo.earth.crust_files import read_crust
from boxtomo.earth.netcdf import write_netcdf
from boxtomo.standalone.outcomes import Outcome, check_ranges, checked_output, finished, nothing_left
from boxtomo.support.errors import InputError
from boxtomo.support.progress import log, task
from boxtomo.support.threads import using_threads
from boxtomo.surface.crustal import crustal_slowness
from boxtomo.surface.depth import DepthSettings
from boxtomo.surface.depth_files import depth_levels, thinned, write_model
from boxtomo.surface.depth_priors import DepthPrior
from boxtomo.surface.ensemble import ACCEPTED_CHI_SQUARED, inverted_columns
from boxtomo.surface.layering import Layering
from boxtomo.surface.map_files import grid_of, maps_dataset, read_start
from boxtomo.surface.maps import Kernels, Mapping, MapPrior, MapSettings, Terms
from boxtomo.surface.plots import depth_figure, maps_figure, paths_figure
from boxtomo.surface.quake_paths import Measurements, holdings_of, measure_paths

_PERIODS = 55.0, 60.0, 70.0, 80.0, 90.0, 100.0, 115.0, 130.0, 150.0, 175.0, 200.0, 225.0, 250.0
_FEWEST_PERIODS, _SAME_PERIOD = 3, 1.005
_MOST_COLUMNS, _MOST_ENSEMBLES, _DRAWS = 2500, 400, 100
_CRUSTAL_PERIOD = 40.0  # only shorter ones tell the crust from the mantle


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else factor * value


def _crust(path: AnyPath) -> Crust:
    if not Path(path).exists():
        raise InputError(f"{path}: no such file or folder. Give a crustal model's folder, or a netCDF grid.")
    return read_crust(Path(path))


def surface_measure(
    paths: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    periods_s: Sequence[float] = (),
    units: GroundMotion | None = None,
    reference: AnyPath = "prem",
    crust: AnyPath | None = None,
    threads: int | None = None,
) -> Outcome:
    """Writes a table of the phase velocities of Rayleigh and Love waves between earthquakes and stations.

    `paths` are whatever `add` takes, or one study. With a `crust`, velocities are corrected to the reference model's.
    """
    check_ranges(period=(list(periods_s), 35, 400))
    if units:
        check_choice("units", units, GroundMotion)
    inputs, periods, found = as_paths(paths), np.unique(np.array(list(periods_s) or _PERIODS, float)), Measurements()
    table, earth = checked_output(Path(output), ".csv", inputs), load_reference(str(reference)).without_ocean()
    given_crust = None if crust is None else _crust(crust)
    with using_threads(threads):
        with holdings_of(inputs, units, table.parent, found) as data_index:
            measure_paths(data_index, earth, periods, found)
        if not found.rows:
            raise nothing_left(inputs[0], "phase velocity", found.left_out, "Check the units, times and periods.")
        measured, (events, stations) = PathVelocities.of(found.rows), zip(*found.names, strict=True)
        further: dict[str, Sequence[object]] = {"event": events, "station": stations}
        if given_crust:
            corrected = 1 / (1 / measured.velocities - crustal_slowness(measured, given_crust, earth))
            further["crustal_correction_km_s"] = np.round((corrected - measured.velocities) / 1e3, 5).tolist()
            measured = replace(measured, velocities=corrected)
    write_paths(table, measured, further)
    summary = {"velocities": len(measured), "paths": len(set(found.names)), "events": len(set(events))}
    return finished(table, paths_figure(measured), dict(summary), found.left_out)


def surface_map(
    tables: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    correlation_km: float | None = None,
    prior: MapPrior = "gaussian",
    terms: Terms = "auto",
    anisotropy_km: float | None = None,
    uniform_anisotropy: bool = False,
    break_line: AnyPath | None = None,
    kernels: Kernels = "rays",
    start: AnyPath | None = None,
    cell_deg: float | None = None,
    deviation_percent: float | None = None,
    anisotropy_percent: float | None = None,
    error_percent: float | None = None,
    threads: int | None = None,
) -> Outcome:
    """Writes maps of phase velocity and azimuthal anisotropy, with errors and resolution, from velocities along paths.

    What is None is found from the data.
    """
    for name, value, choices in (("prior", prior, MapPrior), ("terms", terms, Terms), ("kernels", kernels, Kernels)):
        check_choice(name, value, choices)
    check_ranges(
        correlation_km=(correlation_km, 1, 10000),
        anisotropy_km=(anisotropy_km, 1, 10000),
        cell_deg=(cell_deg, 1e-3, 10),
        deviation_percent=(deviation_percent, 0.01, 50),
        anisotropy_percent=(anisotropy_percent, 0.01, 20),
        error_percent=(error_percent, 0.01, 20),
    )
    if start is not None and kernels == "rays":
        raise InputError(
            f"{start}: only finite-frequency kernels are simulated in a start. Ask for them, or give none."
        )
    inputs = as_paths(tables)
    file = checked_output(Path(output), ".nc", inputs + as_paths(start or []))
    settings = MapSettings(
        prior,
        terms,
        kernels,
        _scaled(correlation_km, 1e3),
        np.inf if uniform_anisotropy else _scaled(anisotropy_km, 1e3),
        None if break_line is None else read_line(Path(break_line)),
        cell_deg,
        *(_scaled(percent, 0.01) for percent in (deviation_percent, anisotropy_percent, error_percent)),
    )
    with using_threads(threads), task("Maps") as progress:
        mapping, maps = Mapping(read_paths(inputs), settings), {}
        sets = list(mapping.sets())
        if close := [b[1] for a, b in pairwise(sets) if a[0] == b[0] and b[1] < _SAME_PERIOD * a[1]]:
            log.warning(
                "%d period(s), such as %g s, nearly equal others but get maps of their own. Round them.",
                len(close),
                close[0],
            )
        starts = {} if start is None else read_start(Path(start), mapping.grid, sets)
        for number, key in enumerate(sets, 1):
            maps[key] = mapping.inverted(*key, starts.get(key))
            progress(number / len(sets))
    summary = {"maps": len(maps), "correlation_km": round(mapping.length * 6371, 1)}
    about = {"prior": prior, "kernels": kernels, "correlation_km": summary["correlation_km"]}
    write_netcdf(file, maps_dataset(mapping.grid, maps, about))
    for name in ("paths", "outliers", "rms_before_percent", "rms_after_percent"):
        values = [own.fit[name] for own in maps.values()]
        summary[name.replace("paths", "velocities")] = float(np.mean(values)) if "rms" in name else sum(values)
    return finished(file, maps_figure(mapping.grid, maps, settings.break_line), summary)


def surface_depth(
    maps: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    prior: DepthPrior = "gaussian",
    reference: AnyPath = "prem",
    crust: AnyPath | None = None,
    layers: AnyPath | Sequence[AnyPath] = (),
    correlation_km: float | None = None,
    bottom_km: float | None = None,
    vs_percent: float = 4.0,
    crust_percent: float | None = None,
    xi_percent: float = 4.0,
    anisotropy_percent: float = 2.0,
    least_error_percent: float = 0.3,
    scaled: bool = False,
    draws: int | None = None,
    cell_deg: float | None = None,
    threads: int | None = None,
) -> Outcome:
    """Writes a 3-D model of Vsv, xi, Gc and Gs with their errors, as EMC netCDF, from maps of phase velocity.

    Percentages are the prior's standard deviations. What is None follows from the periods and the prior.
    """
    check_choice("prior", prior, DepthPrior)
    check_ranges(
        correlation_km=(correlation_km, 1, 500),
        bottom_km=(bottom_km, 30, 1500),
        vs_percent=(vs_percent, 0.1, 30),
        crust_percent=(crust_percent, 0, 30),
        xi_percent=(xi_percent, 0, 30),
        anisotropy_percent=(anisotropy_percent, 0, 20),
        least_error_percent=(least_error_percent, 0.01, 10),
        draws=(draws or None, 5, 10000),
        cell_deg=(cell_deg, 1e-3, 30),
    )
    inputs, tables = as_paths(maps), as_paths(layers)
    file, earth = checked_output(Path(output), ".nc", inputs), load_reference(str(reference)).without_ocean()
    draws = _DRAWS * (prior == "layered") if draws is None else draws
    grid = thinned(grid_of(inputs), cell_deg, _MOST_ENSEMBLES if draws else _MOST_COLUMNS)
    points = grid.points.reshape(-1, 3)
    curves = LocalCurves.joined([read_curves(path, points) for path in inputs])
    if not (nodes := np.flatnonzero(np.sum(curves.resolution > LEAST_SHARE, axis=1) >= _FEWEST_PERIODS)).size:
        raise InputError(f"{inputs[0]}: resolves no point at {_FEWEST_PERIODS} periods. Map more periods or paths.")
    curves, points, shortest, longest = curves[nodes], points[nodes], curves.periods.min(), curves.periods.max()
    starts = [Layering.of_table(earth, table, points) for table in tables]
    starts += [] if crust is None else [Layering.of_crust(earth, _crust(crust), points)]
    if not starts and shortest < _CRUSTAL_PERIOD:
        log.warning(
            "Periods under %g s need the local crust, but the reference model's is used. Give a crust or layers.",
            _CRUSTAL_PERIOD,
        )
    starts = starts or [Layering.of_reference(earth, nodes.size)]
    in_crust = (10.0 * (shortest < _CRUSTAL_PERIOD) if crust_percent is None else crust_percent) / 100
    settings = DepthSettings(
        prior,
        1e3 * (correlation_km or np.clip(0.6 * shortest, 15, 50)),
        1e3 * (bottom_km or np.clip(3.2 * longest, 60, 900)),
        (2 * in_crust, in_crust, vs_percent / 100),
        xi_percent / 100,
        anisotropy_percent / 100,
        least_error_percent / 100,
        scaled,
    )
    depths = depth_levels(settings.bottom, shortest, earth)
    with using_threads(threads), task("Depth inversion") as progress:
        found = inverted_columns(starts, draws, curves, settings, depths, progress)
    write_model(file, grid, nodes, depths, found, {"title": "Shear velocity from surface waves", "prior": prior})
    summary = {
        "points": nodes.size,
        "median_chi_squared": float(np.median(found.chi_squared)),
        "points_that_fit_poorly": int(np.sum(found.chi_squared > ACCEPTED_CHI_SQUARED)),
    }
    first = starts[0].material(levels := np.tile(depths, (nodes.size, 1))).vsv * np.exp(starts[0].change_at(levels))
    shown = np.geomspace(1.2e3 * shortest, 1.2e3 * longest, 3).tolist()
    return finished(
        file,
        depth_figure(
            grid, nodes, depths, curves, found, np.where(levels < starts[0].water[:, None], np.nan, first), shown
        ),
        summary,
    )
