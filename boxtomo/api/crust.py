"""The crust under each station, and between them, on plain files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from boxtomo.api.opening import AnyPath, as_paths
from boxtomo.crust import station_runs as crust_runs
from boxtomo.crust.assembly import assembled, assembly_dataset, spacing_of
from boxtomo.crust.joint import Problem, doubts
from boxtomo.crust.plots import assembly_figure, posterior_figure, stations_figure
from boxtomo.crust.profile import MOHO, THINNEST_CRUST, Prior
from boxtomo.crust.station_data import CrustFiles, StationData, full_name, gathered
from boxtomo.crust.station_tables import doubts_in, read_stations, row_of
from boxtomo.earth import geometry, map_grids
from boxtomo.earth.netcdf import write_netcdf
from boxtomo.execution.mpi import join_ranks
from boxtomo.ingest.finding import Notes
from boxtomo.plotting.style import save_figure
from boxtomo.standalone.outcomes import (
    Outcome,
    check_ranges,
    check_spans,
    checked_folder,
    checked_output,
    finished,
    nothing_left,
)
from boxtomo.support.errors import InputError, listed
from boxtomo.support.keys import loose_digest
from boxtomo.support.locking import locked
from boxtomo.support.threads import using_threads

_MOST_NODES = 250_000
_LONE_REACH, _FARTHEST_REACH = 50e3, 200e3


def _chosen(files: CrustFiles, names: Sequence[str], left_out: Notes) -> dict[str, StationData]:
    """Those that have data."""
    every, found = gathered(files, notes := Notes()), {}
    wanted = [full_name(name, every, "station") for name in names] or list(every)
    if unknown := [name for name in wanted if name not in every]:
        raise InputError(f"station {listed(unknown)} is in none of the files. They have {listed(list(every))}.")
    left_out += [note for note in notes if note[0] in wanted or note[0] not in every]
    for name in wanted:
        own = every[name]
        has = own.phase.periods.size, own.zh.periods.size, own.p_wave, np.isfinite(own.moho)
        if any(has[:3]):
            found[name] = own
            kinds = zip(
                ("phase velocity", "Z/H ratio", "P wave", "Moho in the table"), vars(files).values(), has, strict=True
            )
            left_out += [(name, "kept", f"has no {kind}") for kind, given, held in kinds if given and not held]
        else:
            left_out.append((name, "", "has no data"))
    return found


def crust_invert(
    output: AnyPath,
    *,
    phase: AnyPath | None = None,
    zh: AnyPath | None = None,
    p_waves: AnyPath | None = None,
    moho: AnyPath | None = None,
    stations: str | Sequence[str] = (),
    moho_within_km: float = 5.0,
    moho_km: Sequence[float] = (20.0, 60.0),
    thickest_sediment_km: float = 15.0,
    vp_vs: float = 1.75,
    window_s: Sequence[float] = (-3.0, 7.0),
    gaussian: float = 2.5,
    models: int = 400_000,
    seed: int = 0,
    threads: int | None = None,
) -> Outcome:
    """Samples each station's profile from its phase velocities, Z/H ratios and stacked P wave, into a folder.

    The Moho is sought within `moho_within_km` of the table `moho`, or else within `moho_km`.
    """
    join_ranks()
    check_ranges(
        moho_within_km=(moho_within_km, 0.1, 40),
        thickest_sediment_km=(thickest_sediment_km, 0.01, 25),
        vp_vs=(vp_vs, 1.5, 2.2),
    )
    check_ranges(gaussian=(gaussian, 0.5, 10), models=(models, 4000, 2e7), seed=(seed, 0, 2**63))
    check_spans(moho_km=(moho_km, 5, 90), window_s=(window_s, -8, 25))
    if window_s[0] >= 0 or window_s[1] < 2:
        raise InputError(f"window-s is {window_s[0]:g} {window_s[1]:g}. Begin before 0, and end at 2 or later.")
    if not (phase or zh or p_waves):
        raise InputError(f"{output}: there is nothing to make it from. Give phase velocities, Z/H ratios or P waves.")
    files, left_out = CrustFiles(*(Path(path) if path else None for path in (phase, zh, p_waves, moho))), Notes()
    if not (data := _chosen(files, [stations] if isinstance(stations, str) else stations, left_out)):
        raise nothing_left(files.given[0], "station with data", left_out, "Check the periods and the positions.")

    def problem_of(own: StationData) -> Problem:
        low, high = (
            own.moho + 1e3 * moho_within_km * np.array([-1, 1]) if np.isfinite(own.moho) else 1e3 * np.array(moho_km)
        )
        prior = Prior((max(float(low), THINNEST_CRUST + 1e3), float(high)), 1e3 * thickest_sediment_km, float(vp_vs))
        return Problem(own.phase, own.zh, own.p_wave, prior, tuple(map(float, window_s)), float(gaussian))

    folder, problems = checked_folder(Path(output), files.given), {name: problem_of(own) for name, own in data.items()}
    keys = {name: loose_digest(problems[name], data[name].position, int(models), int(seed)) for name in problems}
    with locked(folder, "crust"), using_threads(threads):
        due = {
            name: own
            for name, own in problems.items()
            if crust_runs.stored_summary(folder, name).get("key") != keys[name]
        }
        try:
            for name, found in crust_runs.posteriors(due, int(models), int(seed), threads):
                crust_runs.forget(folder, name)
                place = dict(zip(("latitude", "longitude"), data[name].position or (None, None), strict=True))
                row = {"station": name} | place | row_of(due[name], found)
                save_figure(
                    posterior_figure(name, due[name], found), crust_runs.station_folder(folder, name) / "figure.png"
                )
                crust_runs.write_station(
                    folder, due[name], found, {"key": keys[name], "row": row, "doubts": doubts(due[name], found)}
                )
        finally:
            held = crust_runs.write_table(folder)
        rows = [own["row"] for own in held]
        left_out += [(own["row"]["station"], "kept", doubt) for own in held for doubt in own["doubts"]]
        summary = {"stations": len(rows), "sampled_now": len(due), "greatest_r_hat": max(row["r_hat"] for row in rows)}
        summary |= {"fewest_effective_samples": int(min(row["effective_samples"] for row in rows))}
        return finished(folder, stations_figure(rows), summary, left_out, grows=False)


def crust_assemble(
    tables: AnyPath | Sequence[AnyPath], output: AnyPath, *, cell_deg: float = 0.25, reach_km: float | None = None
) -> Outcome:
    """Grids the stations of `crust_invert` or `receiver_hk` into a netCDF file for a study's `model.crust`."""
    check_ranges(cell_deg=(cell_deg, 0.005, 5), reach_km=(reach_km, 0.1, 3000))
    file = checked_output(Path(output), ".nc", inputs := as_paths(tables))
    table = read_stations(inputs)
    names, whole = table["station"], np.isfinite(table["bottom_km"])
    replaced = ~whole & np.isin(names, names[whole])
    left_out = [(str(name), "", "its row with a profile is used instead") for name in names[replaced]] + doubts_in(
        inputs
    )
    table = {name: values[~replaced] for name, values in table.items()}
    points = geometry.from_geographic(table["latitude"], table["longitude"])
    spacing = spacing_of(points, np.radians(cell_deg))
    reach = (
        1e3 * reach_km
        if reach_km
        else float(np.nan_to_num(np.minimum(1.5 * spacing, _FARTHEST_REACH), nan=_LONE_REACH))
    )
    grid = map_grids.grid_around(points, cell_deg, np.degrees(reach / geometry.EARTH_RADIUS) + cell_deg)
    if (nodes := grid.latitudes.size * grid.longitudes.size) > _MOST_NODES:
        raise InputError(f"{inputs[0]}: its stations span {nodes} cells. Raise cell-deg, or check their positions.")
    found = assembled(table, grid, spacing, reach)
    write_netcdf(file, assembly_dataset(found))
    misfits = grid.known(found.models[:, MOHO] / 1e3, points)[0] - table["moho_depth_km"]
    left_out += [
        (str(name), "kept", "the grid's Moho is over 3 km from its own")
        for name in table["station"][np.abs(misfits) > 3]
    ]
    summary = {
        "stations": len(points),
        "profiles": int(whole.sum()),
        "reach_km": reach / 1e3,
        "moho_rms_misfit_km": float(np.sqrt(np.mean(misfits**2))),
    }
    return finished(file, assembly_figure(found, table), summary, left_out)
