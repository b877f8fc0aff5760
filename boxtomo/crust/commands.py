"""The commands on the crust: each reads its inputs, computes, and returns or writes its result."""

from functools import partial

import numpy as np

from boxtomo.crust import h_kappa, plots, receiver_plots, settings, station_runs
from boxtomo.crust.assembly import assembled, assembly_dataset, spacing_of
from boxtomo.crust.joint import StationProblem
from boxtomo.crust.profile import MOHO, THINNEST_CRUST, ProfilePrior
from boxtomo.crust.receiver_files import read_radials
from boxtomo.crust.receiver_runs import add_station, cut_for, station_functions
from boxtomo.crust.station_data import StationData, chosen_stations
from boxtomo.crust.station_tables import TABLE_NAME, doubts_in, read_stations
from boxtomo.data.columns import columns_frame
from boxtomo.earth import geometry, map_grids
from boxtomo.execution.mpi import join_ranks
from boxtomo.ingest.finding import Notes
from boxtomo.ingest.teleseisms import teleseisms
from boxtomo.standalone.commands import command
from boxtomo.standalone.outcomes import Measured, Outcome, finished, finished_grid, measured, nothing_left
from boxtomo.standalone.sac_folders import SacFolder
from boxtomo.support.errors import InputError
from boxtomo.support.files import ensure_writable
from boxtomo.support.locking import locked
from boxtomo.support.threads import parallel_map

_MOST_NODES = 250_000
_LONE_REACH = 50e3  # m, of a station without a neighbour
_FARTHEST_REACH = 200e3


@command(settings.ComputeOptions, lock="receiver")
def receiver_compute(options: settings.ComputeOptions) -> Outcome:
    """Make each station's P receiver functions and its stacked P wave.

    The result is a Stream of the traces that this run made, with SAC headers. `receiver_hk` and `crust_invert` take it.
    """
    traces = SacFolder(options.output)
    summary = {"stations": 0, "receiver_functions": 0, "stacked_p_waves": 0}
    richest = None
    with teleseisms(options.paths, options.units, options.output) as records:
        records.cut_phases(["P"], options.distances_deg, cut_for(options))
        for station in station_functions(records, options, None if options.keep_all else options.min_snr):
            add_station(traces, station, options, records.left_out)
            if station.functions or station.waves:
                summary["stations"] += 1
                summary["receiver_functions"] += len(station.functions)
                summary["stacked_p_waves"] += len(station.waves)
                richest = max(richest or station, station, key=lambda candidate: len(candidate.functions))
    if not richest:
        remedy = "Give three-component records of P waves, with their earthquakes and stations."
        raise nothing_left(options.paths[0], "receiver function", records.left_out, remedy)
    figure = partial(receiver_plots.functions_figure, richest, options)
    return finished(options.output, figure, summary, records.left_out, grows=False, result=traces.stream)


@command(settings.HKappaOptions)
def receiver_hk(options: settings.HKappaOptions) -> Measured:
    """Find each station's crustal thickness and Vp/Vs from its receiver functions.

    The result is a DataFrame that `crust_invert` takes as `moho`, and that `crust_assemble` grids.
    """
    left_out = Notes()
    if not (stations := read_radials(options.paths, options.output, left_out)):
        raise nothing_left(
            options.paths[0], "radial receiver function", left_out, "Give SAC files, or folders of them."
        )
    stacks = dict(zip(stations, parallel_map(partial(h_kappa.stacked, search=options), stations.values()), strict=True))
    rows = []
    for name, functions in stations.items():
        thickness, ratio = stacks[name].peaks[0]
        thickness_error, ratio_error = stacks[name].errors
        latitude, longitude = next((trace.position for trace in functions if trace.position), (np.nan, np.nan))
        numbers = {"latitude": latitude, "longitude": longitude, "thickness_km": thickness / 1e3, "vp_vs": ratio}
        numbers |= {"thickness_error_km": round(thickness_error / 1e3, 2), "vp_vs_error": round(ratio_error, 3)}
        numbers = {key: round(float(value), 5) for key, value in (numbers | {"vp_km_s": options.vp_km_s}).items()}
        doubts = h_kappa.doubts(functions, stacks[name], options)
        rows.append({"station": name, **numbers, "receiver_functions": len(functions), "doubt": ". ".join(doubts)})
        left_out += [(name, "kept", doubt) for doubt in doubts]
    summary = {"stations": len(rows), "receiver_functions": sum(map(len, stations.values()))}
    figure = partial(receiver_plots.stacks_figure, stations, stacks, options)
    return measured(rows, options.output, figure, summary, left_out)


def _problem(data: StationData, options: settings.JointOptions) -> StationProblem:
    """Return one station's data with its prior. The Moho is sought about its depth in the table, if it has one."""
    low, high = 1e3 * np.array(options.moho_km)
    if np.isfinite(data.moho):
        low, high = data.moho + 1e3 * options.moho_within_km * np.array([-1, 1])
    moho_range = max(float(low), THINNEST_CRUST + 1e3), float(high)
    prior = ProfilePrior(moho_range, 1e3 * options.thickest_sediment_km, options.vp_vs)
    return StationProblem(data.phase, data.zh, data.p_wave, prior, options.window_s, options.gaussian)


@command(settings.JointOptions)
def crust_invert(options: settings.JointOptions) -> Outcome:
    """Sample each station's velocity profile from its phase velocities, Z/H ratios and stacked P wave, into a folder.

    Tables may be DataFrames, maps a Dataset, and P waves a Stream. The result is the DataFrame of all the folder's
    stations, which `crust_assemble` takes.
    """
    join_ranks()
    ensure_writable(options.output / TABLE_NAME)
    left_out = Notes()
    if not (data := chosen_stations(options, options.stations, left_out)):
        first = options.phase or options.zh or options.p_waves
        raise nothing_left(first, "station with data", left_out, "Check the periods and the positions.")
    problems = {name: (_problem(station, options), station.position) for name, station in data.items()}
    with locked(options.output, "crust"):
        try:
            sampled = station_runs.sample_stations(problems, options)
        finally:
            table, doubts = station_runs.write_table(options.output)
        summary = {"stations": len(table["station"]), "sampled_now": sampled, "greatest_r_hat": max(table["r_hat"])}
        summary["fewest_effective_samples"] = int(min(table["effective_samples"]))
        figure = plots.stations_figure(table)
        return finished(options.output, figure, summary, left_out + doubts, grows=False, result=columns_frame(table))


@command(settings.AssembleOptions)
def crust_assemble(options: settings.AssembleOptions) -> Outcome:
    """Grid the stations of `crust_invert` or `receiver_hk` into a 3-D crust.

    The result is a Dataset. Its netCDF file serves a study as `model.crust`.
    """
    table = read_stations(options.tables)
    names = table["station"]
    has_profile = np.isfinite(table["bottom_km"])
    replaced = ~has_profile & np.isin(names, names[has_profile])
    left_out = [(str(name), "", "its row with a profile is used instead") for name in names[replaced]]
    left_out += doubts_in(options.tables)
    table = {name: values[~replaced] for name, values in table.items()}
    points = geometry.from_geographic(table["latitude"], table["longitude"])
    spacing = spacing_of(points, np.radians(options.cell_deg))
    usual_reach = _LONE_REACH if np.isnan(spacing) else min(1.5 * spacing, _FARTHEST_REACH)
    reach = 1e3 * options.reach_km if options.reach_km else usual_reach
    grid = map_grids.grid_around(points, options.cell_deg, np.degrees(reach / geometry.EARTH_RADIUS) + options.cell_deg)
    if grid.size > _MOST_NODES:
        remedy = "Raise cell-deg, or check their places."
        raise InputError(f"{options.tables[0]}: its stations span {grid.size} cells. {remedy}")
    crust = assembled(table, grid, spacing, reach)
    misfits = grid.known(crust.models[:, MOHO] / 1e3, points)[0] - table["moho_depth_km"]
    reason = "the grid's Moho is over 3 km from its own"
    left_out += [(str(name), "kept", reason) for name in table["station"][np.abs(misfits) > 3]]
    summary = {"stations": len(points), "profiles": int(has_profile.sum()), "reach_km": reach / 1e3}
    summary["moho_rms_misfit_km"] = float(np.sqrt(np.mean(misfits**2)))
    figure = partial(plots.assembly_figure, crust, table)
    return finished_grid(options.output, assembly_dataset(crust), figure, summary, left_out)
