"""Tomography of shear-wave delays and splitting on plain files, and the splitting that a model predicts."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from boxtomo.api.opening import AnyPath, as_paths, check_choice
from boxtomo.data.columns import write_columns
from boxtomo.data.grid_inputs import given_crust
from boxtomo.data.path_tables import read_line
from boxtomo.splitting import recovery
from boxtomo.splitting import tomography_files as files
from boxtomo.splitting.assembly import Settings, Tomography, assembled, usable_rows
from boxtomo.splitting.christoffel import predicted_splitting
from boxtomo.splitting.moho_tables import read_soundings
from boxtomo.splitting.nodes import TOP
from boxtomo.splitting.prediction_tables import compared, rays_of, read_waves
from boxtomo.splitting.rays import CORE_PHASES
from boxtomo.splitting.tomography_inputs import is_table, read_times
from boxtomo.splitting.tomography_models import anisotropic_model
from boxtomo.splitting.tomography_plots import model_figure, prediction_figure, recovery_figure, squeeze_figure
from boxtomo.standalone.outcomes import Outcome, check_ranges, checked_output, finished, nothing_left
from boxtomo.support.errors import InputError
from boxtomo.support.progress import task
from boxtomo.support.threads import using_threads

ResolutionTest = Literal["checkerboard", "spike", "squeeze"]

_JUDGED_DEPTH, _SPIKE_DEPTH = 300e3, 160e3
_SQUEEZED_DEPTHS_KM = 150, 300, 450, 660, 850
_WAVES_AT_ONCE = 1000


def _settings(
    crust: AnyPath | None,
    anisotropy_depth_km: float,
    region: AnyPath | None,
    damping: float | None,
    smoothing_km: float | None,
    cell_km: float | None,
    bottom_km: float | None,
) -> Settings:
    check_ranges(
        anisotropy_depth_km=(anisotropy_depth_km, 0, 2000),
        damping=(damping, 0.01, 1000),
        smoothing_km=(smoothing_km, 1, 2000),
        cell_km=(cell_km, 5, 300),
        bottom_km=(bottom_km, 100, 2000),
    )
    corners = None if region is None or region == "measured" else read_line(Path(region))
    if corners is not None and len(np.unique(corners, axis=0)) < 3:
        raise InputError(f"{region}: is no region. Give three or more corners.")
    return Settings(
        None if crust is None else read_soundings(Path(crust)) if is_table(Path(crust)) else given_crust(Path(crust)),
        1e3 * anisotropy_depth_km,
        "measured" if region == "measured" else corners,
        damping,
        *(length and 1e3 * length for length in (smoothing_km, cell_km, bottom_km)),
    )


def _assembled(tables: list[Path], axis_deg: float | None, settings: Settings) -> tuple[Tomography, dict[str, float]]:
    check_ranges(axis_deg=(axis_deg, -360, 360))
    table, left_out = read_times(tables, axis_deg)
    table, slownesses, unusable = usable_rows(table)
    left_out += unusable
    if not len(table):
        raise nothing_left(
            tables[0], "shear-wave delay to invert", left_out, "Give teleseisms at two stations or more."
        )
    found = assembled(str(tables[0]), table, slownesses, settings)
    found.left_out.extend(left_out)
    return found, {
        "measurements": int(found.problem.measured.informative.sum()),
        "stations": len(found.stations),
        "events": np.unique(table.events).size,
        "damping": found.damping,
        "smoothing_km": found.problem.smoothing / 1e3,
    }


def splitting_invert(
    tables: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    crust: AnyPath | None = None,
    axis_deg: float | None = None,
    anisotropy_depth_km: float = 300.0,
    anisotropy_region: AnyPath | None = None,
    damping: float | None = None,
    smoothing_km: float | None = None,
    cell_km: float | None = None,
    bottom_km: float | None = None,
    threads: int | None = None,
) -> Outcome:
    """Writes a 3-D model of shear velocity and anisotropy, as EMC netCDF, from teleseismic delays and splitting times.

    `tables` are those of `splitting_delays` or `splitting_measure`, whose splits are projected onto `axis_deg`. `crust`
    is a crustal model, or a table of Moho depths. `anisotropy_region` is a table of corners, or "measured". What is
    None is found from the data.
    """
    file = checked_output(Path(output), ".nc", as_paths(tables) + as_paths(crust or []))
    settings = _settings(crust, anisotropy_depth_km, anisotropy_region, damping, smoothing_km, cell_km, bottom_km)
    with using_threads(threads):
        found, summary = _assembled(as_paths(tables), axis_deg, settings)
        with task("Model and checkerboard"):
            model, semblance = recovery.model_and_semblance(found)
    title = "Shear velocity and anisotropy from teleseismic delays"
    files.write_model(file, found, model.fields, files.semblance_fields(found, semblance), title)
    files.write_l_curves(files.beside(file, "l_curves"), found)
    files.write_residuals(files.beside(file, "residuals"), found, model)
    measured, residuals = found.problem.measured, found.problem.residuals(model)
    for name, chosen in (("delay", ~measured.are_splitting), ("splitting", measured.are_splitting)):
        if (chosen := chosen & measured.informative).any():
            summary[f"{name}_variance_reduction_percent"] = measured.variance_reduction(residuals, chosen)
            summary[f"{name}_residual_s"] = float(np.std((residuals - measured.event_terms(residuals))[chosen]))
    return finished(file, model_figure(found, model, semblance), summary, found.left_out)


def _squeeze(file: Path, found: Tomography, depths: list[float], summary: dict[str, float]) -> Outcome:
    tests, fields = recovery.squeezed(found, [*depths, found.problem.nodes.depths[-1]]), files.Fields()
    for test in tests[:-1]:
        depth = f"{test.depth / 1e3:.0f}"
        for stage, model, fit in zip(("held", "freed"), test.models, test.variance_reductions, strict=True):
            fields |= files.named_fields(found, model, f"_{stage}_{depth}", f", {stage} at {depth} km")
            summary[f"variance_reduction_{stage}_at_{depth}_km"] = fit
    summary["variance_reduction_without_limit"] = tests[-1].variance_reductions[0]
    files.write_model(file, found, tests[-1].models[0], fields, "Squeezing test")
    return finished(file, squeeze_figure(found, tests), summary, found.left_out)


def splitting_resolution(
    tables: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    test: ResolutionTest = "checkerboard",
    size_km: float | None = None,
    depths_km: Sequence[float] = (),
    crust: AnyPath | None = None,
    axis_deg: float | None = None,
    anisotropy_depth_km: float = 300.0,
    anisotropy_region: AnyPath | None = None,
    damping: float | None = None,
    smoothing_km: float | None = None,
    cell_km: float | None = None,
    bottom_km: float | None = None,
    threads: int | None = None,
) -> Outcome:
    """Writes what `splitting_invert` recovers of checkers or spikes, or how deep its data need structure to be.

    `size_km` is of checkers and spikes. `depths_km` are of spikes, or those to squeeze above.
    """
    check_choice("test", test, ResolutionTest)
    check_ranges(size_km=(size_km, 5, 5000), depth_km=(list(depths_km), TOP / 1e3, 2000))
    if (depths_km and test == "checkerboard") or (size_km and test == "squeeze"):
        raise InputError(f"The {test} test takes no {'size' if test == 'squeeze' else 'depth'}-km. Leave it out.")
    file = checked_output(Path(output), ".nc", as_paths(tables) + as_paths(crust or []))
    settings = _settings(crust, anisotropy_depth_km, anisotropy_region, damping, smoothing_km, cell_km, bottom_km)
    with using_threads(threads):
        found, summary = _assembled(as_paths(tables), axis_deg, settings)
        nodes, depths = found.problem.nodes, sorted({1e3 * round(depth) for depth in depths_km})
        if depths and depths[-1] > nodes.depths[-1]:
            raise InputError(
                f"depth-km is {max(depths_km):g}, but the model ends at {nodes.depths[-1] / 1e3:g}. Use less."
            )
        with task(f"The {test} test"):
            if test == "squeeze":
                usual = [1e3 * depth for depth in _SQUEEZED_DEPTHS_KM if 1e3 * depth < nodes.depths[-1]]
                return _squeeze(file, found, depths or usual or [nodes.depths[-1] / 2], summary)
            size = 1e3 * (size_km or 0) or nodes.cell * (
                recovery.SPIKE_CELLS if test == "spike" else recovery.CHECKER_CELLS
            )
            if size < 2 * nodes.cell:
                raise InputError(f"size-km is {size_km:g}, under two cells of {nodes.cell / 1e3:g} km. Use more.")
            spiked = recovery.spikes(nodes, size, depths or [_SPIKE_DEPTH])
            tested = recovery.recovery(found, spiked if test == "spike" else recovery.checkers(nodes, size), size)
    fields = files.named_fields(found, tested.true, "_input", ", as put in")
    fields |= files.named_fields(found, tested.leaked, "_leaked", ", from the other field alone")
    files.write_model(
        file, found, tested.recovered, fields | files.semblance_fields(found, tested.semblance), f"A {test} test"
    )
    judged = nodes.depths <= max([_JUDGED_DEPTH, *(depth + size for depth in depths)])
    within = np.array(2 * [judged[:, None, None] & nodes.among(found.stations)])
    within[1, len(found.problem.anisotropic) :] = False
    within[1, : len(found.problem.anisotropic)] &= found.problem.anisotropic
    return finished(file, recovery_figure(found, tested), summary | tested.summary(within), found.left_out)


def splitting_predict(model: AnyPath, table: AnyPath, output: AnyPath, *, threads: int | None = None) -> Outcome:
    """Writes the splitting of each wave in a table, through a study's latest model or an EMC file with Gc and Gs.

    Where the table has measured splitting, the two are compared.
    """
    file = checked_output(Path(output), ".csv", [Path(table)])
    with using_threads(threads):
        waves, earth = read_waves(Path(table)), anisotropic_model(Path(model))
        rays, reasons = rays_of(waves)
        reasons = np.where(earth.covers(rays.stations), reasons, "is outside the model")
        unknown = np.isnan(waves["polarisation_deg"]) & ~np.isin(waves["phase"], CORE_PHASES) & (reasons == "")
        notes = np.where(unknown, "has no polarisation_deg, and is taken to be SV", reasons)
        rows = zip(waves["event"], waves["phase"], waves["station"], notes.tolist(), strict=True)
        left_out = [(f"{event} {phase}".strip(), str(station), note) for event, phase, station, note in rows if note]
        if not (used := reasons == "").any():
            raise nothing_left(
                Path(table), "wave to predict", left_out, f"Give shear waves at stations within {model}."
            )
        waves, rays, parts = {name: column[used] for name, column in waves.items()}, rays[used], []
        # A wave from the core is polarised radially, whatever was measured.
        given = np.isfinite(waves["polarisation_deg"]) & ~np.isin(waves["phase"], CORE_PHASES)
        polarisations = np.where(given, np.radians(waves["polarisation_deg"]), rays.back_azimuths)
        with task("Splitting") as progress:
            for first in range(0, len(rays), _WAVES_AT_ONCE):
                some = slice(first, first + _WAVES_AT_ONCE)
                parts.append(predicted_splitting(earth, rays[some], waves["period_s"][some], polarisations[some]))
                progress(min(some.stop / len(rays), 1))
    columns, summary = compared(waves, np.concatenate(parts))
    filled = {
        name: own
        for name, own in columns.items()
        if "predicted" in name or np.any((own == own) & (own.astype(str) != ""))
    }
    write_columns(file, filled)
    return finished(file, prediction_figure(columns), summary, left_out)
