"""The commands that measure splitting and delays, invert them, and predict splitting through a model."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from boxtomo.data.columns import write_columns
from boxtomo.data.inventories import parse_time
from boxtomo.ingest.teleseisms import teleseisms
from boxtomo.splitting import io, measuring, plots, prediction_tables, recovery
from boxtomo.splitting.assembly import Tomography, assembled
from boxtomo.splitting.christoffel import AnisotropicModel, predicted_splitting
from boxtomo.splitting.delay_tables import Delays, read_times
from boxtomo.splitting.settings import DelayOptions, InvertOptions, MeasureOptions, PredictOptions, ResolutionOptions
from boxtomo.standalone.commands import command
from boxtomo.standalone.outcomes import (
    Drawing,
    Measured,
    Outcome,
    finished_grid,
    finished_table,
    measured,
    nothing_left,
)
from boxtomo.support.errors import InputError
from boxtomo.support.files import ensure_writable
from boxtomo.support.progress import task

_NO_ELEVATION = "has no elevation to correct for; add its StationXML, or a table with elevation_m"
_GIVE_RECORDS = "Give records with their earthquakes and stations."
_GIVE_HORIZONTALS = "Give both horizontals of a record that spans the window, which is in UTC."
_GIVE_WINDOW = "Give a start and an end in UTC, such as 2007-09-13T10:13:33, within 10 minutes."


def _utc_window(window: tuple[object, object]) -> tuple[float, float]:
    """Return the start of a window in s since 1970, and its length in s."""
    with suppress(ValueError):
        start, end = (parse_time(str(time)) for time in window)
        if start is not None and end is not None and 0 < end - start <= 600:
            return start, end - start
    raise InputError(f"window is {window[0]} to {window[1]}. {_GIVE_WINDOW}")


@command(MeasureOptions)
def splitting_measure(options: MeasureOptions) -> Measured:
    """Measure the fast axis and delay of each record, in one window of UTC or about the predicted time of a phase.

    The result is a DataFrame with a row for each record.
    """
    length = options.window_s[1] - options.window_s[0]
    if options.window:
        start, length = _utc_window(options.window)
        options = options.model_copy(update={"window_s": (0.0, length)})
    if not options.max_delay_s <= length <= 500 * options.max_delay_s:
        remedy = "Use about a quarter of the window."
        raise InputError(f"max-delay-s is {options.max_delay_s:g}, for a window of {length:g} s. {remedy}")
    rows = []
    best = None  # only one misfit surface is kept, since each takes a megabyte
    with teleseisms(options.paths, options.units, options.output) as records:
        for row, split in measuring.splits(records, options, start if options.window else None):
            rows.append(row)
            best = min(best or (row, split), (row, split), key=lambda pair: (pair[1].null, pair[1].delay_error))
    if not best:
        remedy = _GIVE_HORIZONTALS if options.window else _GIVE_RECORDS
        raise nothing_left(options.paths[0], "splitting", records.left_out, remedy)
    summary = {"records": len(rows), "nulls": sum(row["null"] for row in rows)}
    return measured(rows, options.output, lambda: plots.split_figure(*best, options, rows), summary, records.left_out)


@command(DelayOptions)
def splitting_delays(options: DelayOptions) -> Outcome:
    """Measure relative delays across an array by multichannel cross-correlation. The result is a DataFrame.

    With `axis_deg`, shear waves give the delays along and across that axis, and the splitting time.
    """
    rows = []
    largest = None
    with teleseisms(options.paths, options.units, options.output) as records:
        for gather in measuring.gathers(records, options):
            rows += gather.rows
            largest = max(largest or gather, gather, key=lambda candidate: len(candidate.rows))
    if not largest:
        raise nothing_left(options.paths[0], "delay", records.left_out, _GIVE_RECORDS)
    unknown_heights = sorted({row["station"] for row in rows if np.isnan(row["elevation_km"])})
    left_out = records.left_out + [(station, "kept", _NO_ELEVATION) for station in unknown_heights]
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    delays = Delays.of(columns)
    summary: dict[str, float] = {"gathers": int(delays.gathers.max()) + 1, "rows": len(rows)}
    summary["median_error_s"] = float(np.median(delays.errors))
    if options.axis_deg is not None:
        summary["splitting_times"] = int(np.isfinite(delays.splitting).sum())
    table = delays.columns() | {name: columns[name] for name in ("arrival_s", "correlation")}
    return finished_table(options.output, table, lambda: plots.gather_figure(largest, options), summary, left_out)


def _tomography(options: InvertOptions | ResolutionOptions) -> Tomography:
    """Read the inputs of a tomography, and make it ready to solve."""
    corners = io.read_corners(options.anisotropy_region)
    crust = io.read_crust_or_soundings(options.crust) if options.crust else None
    table, left_out = read_times(options.tables, options.axis_deg)
    return assembled(table, options, left_out, crust, corners)


def _finished(output: Path | None, tomography: Tomography, model: xr.Dataset, draw: Drawing, fits: dict) -> Outcome:
    """Write the model if there is an output, and return it with the tomography's summary and these `fits`."""
    return finished_grid(output, model, draw, tomography.summary() | fits, tomography.left_out)


@command(InvertOptions)
def splitting_invert(options: InvertOptions) -> Outcome:
    """Invert teleseismic delays and splitting times for shear velocity and anisotropy in 3-D.

    The result is a Dataset in EMC's layout. With an output, the L-curves and the residuals are written beside it.
    """
    side_files = [Path(f"{options.output}.{name}.csv") for name in ("l_curves", "residuals") if options.output]
    for path in side_files:
        ensure_writable(path)
    tomography = _tomography(options)
    with task("Model and checkerboard"):
        model, semblance = recovery.model_and_semblance(tomography)
    if side_files:
        write_columns(side_files[0], io.l_curve_columns(tomography))
        write_columns(side_files[1], io.residual_columns(tomography, model))
    title = "Shear velocity and anisotropy from teleseismic delays"
    dataset = io.model_dataset(tomography, model.fields, io.semblance_fields(tomography, semblance), title)
    figure = partial(plots.model_figure, tomography, model, semblance)
    return _finished(options.output, tomography, dataset, figure, tomography.problem.fits(model))


@command(ResolutionOptions)
def splitting_resolution(options: ResolutionOptions) -> Outcome:
    """Find what `splitting_invert` recovers of checkers or spikes, or how deep its data need structure to be.

    The result is a Dataset in EMC's layout, with the test's fields added.
    """
    tomography = _tomography(options)
    bottom = tomography.problem.nodes.depths[-1]
    depths = sorted({1e3 * round(depth) for depth in options.depths_km})
    if depths and depths[-1] > bottom:
        raise InputError(f"depth-km is {max(options.depths_km):g}, but the model ends at {bottom / 1e3:g}. Use less.")
    if options.test == "squeeze":
        return _squeezing_test(options.output, tomography, depths)
    with task(f"The {options.test} test"):
        test, fits = recovery.pattern_test(tomography, options, depths)
    fields = io.named_fields(tomography, test.true, "_input", ", as put in")
    fields |= io.named_fields(tomography, test.leaked, "_leaked", ", from the other field alone")
    fields |= io.semblance_fields(tomography, test.semblance)
    dataset = io.model_dataset(tomography, test.recovered, fields, f"A {options.test} test")
    return _finished(options.output, tomography, dataset, lambda: plots.recovery_figure(tomography, test), fits)


def _squeezing_test(output: Path | None, tomography: Tomography, depths: list[float]) -> Outcome:
    """Run the squeezing test at these depths (m), and finish the command with its models and fits."""
    with task("The squeeze test"):
        tests = recovery.squeezed(tomography, depths)
    fields = io.NodeFields()
    fits = {}
    for test in tests[:-1]:
        depth = f"{test.depth / 1e3:.0f}"
        for stage, model, fit in zip(("held", "freed"), test.models, test.variance_reductions, strict=True):
            fields |= io.named_fields(tomography, model, f"_{stage}_{depth}", f", {stage} at {depth} km")
            fits[f"variance_reduction_{stage}_at_{depth}_km"] = fit
    fits["variance_reduction_without_limit"] = tests[-1].variance_reductions[0]
    dataset = io.model_dataset(tomography, tests[-1].models[0], fields, "Squeezing test")
    return _finished(output, tomography, dataset, lambda: plots.squeeze_figure(tomography, tests), fits)


def predict(options: PredictOptions, model: AnisotropicModel) -> Outcome:
    """Do the work of `api.splitting_predict`, which has read the model since that may be a study's."""
    waves = prediction_tables.read_waves(options.table)
    rays, reasons = prediction_tables.rays_of(waves)
    reasons = np.where(model.covers(rays.stations), reasons, "is outside the model")
    used = reasons == ""
    polarisations = prediction_tables.source_polarisations(waves)
    unknown = np.isnan(polarisations)
    reasons = np.where(unknown & used, "has no polarisation_deg, and is taken to be SV", reasons)
    left_out = prediction_tables.row_notes(waves["event"], waves["phase"], waves["station"], reasons)
    if not used.any():
        remedy = f"Give shear waves at stations within {options.model}."
        raise nothing_left(options.table, "wave to predict", left_out, remedy)
    polarisations = np.where(unknown, rays.back_azimuths, polarisations)
    waves = {name: column[used] for name, column in waves.items()}
    predicted = predicted_splitting(model, rays[used], waves["period_s"], polarisations[used])
    columns, summary = prediction_tables.compared(waves, predicted)
    table = prediction_tables.output_columns(columns)
    return finished_table(options.output, table, lambda: plots.prediction_figure(columns), summary, left_out)
