"""Receiver functions on plain files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from boxtomo.api.opening import AnyPath, as_paths, check_choice
from boxtomo.crust.h_kappa import StackSettings, doubts, stacked
from boxtomo.crust.receiver_functions import Deconvolution, Rotation
from boxtomo.crust.receiver_plots import functions_figure, stacks_figure
from boxtomo.crust.receiver_runs import cut_for, read_radials, station_functions, write_station
from boxtomo.data.records import GroundMotion
from boxtomo.ingest.teleseisms import teleseisms
from boxtomo.standalone.outcomes import (
    Measured,
    Outcome,
    check_ranges,
    check_spans,
    checked_folder,
    checked_output,
    finished,
    measured,
    nothing_left,
)
from boxtomo.support.errors import InputError
from boxtomo.support.locking import locked
from boxtomo.support.threads import parallel_map, using_threads


def receiver_compute(
    paths: AnyPath | Sequence[AnyPath],
    output: AnyPath,
    *,
    rotation: Rotation = "psv",
    gaussian: float = 2.5,
    water_level: float = 0.01,
    distances_deg: Sequence[float] = (30.0, 90.0),
    least_snr: float = 2.5,
    keep_all: bool = False,
    units: GroundMotion | None = None,
    threads: int | None = None,
) -> Outcome:
    """Writes each station's P receiver functions and its stacked P wave as SAC files in a folder."""
    check_choice("rotation", rotation, Rotation)
    check_ranges(gaussian=(gaussian, 0.2, 20), water_level=(water_level, 1e-6, 1), least_snr=(least_snr, 0, 1e3))
    check_spans(distances_deg=(distances_deg, 20, 100))
    inputs, settings = as_paths(paths), Deconvolution(rotation, gaussian, water_level)
    folder, counts, richest = checked_folder(Path(output), inputs), np.zeros(3, int), None
    with locked(folder, "receiver"), using_threads(threads), teleseisms(inputs, units, folder) as held:
        held.cut_phases(["P"], distances_deg, cut_for(settings))
        for found in station_functions(held, settings, None if keep_all else least_snr):
            write_station(folder, held, found, settings)
            if found.functions or found.waves:
                counts += 1, len(found.functions), len(found.waves)
                richest = max(richest or found, found, key=lambda own: len(own.functions))
        if not richest:
            remedy = "Give three-component records of P waves, with their earthquakes and stations."
            raise nothing_left(inputs[0], "receiver function", held.left_out, remedy)
        summary = dict(zip(("stations", "receiver_functions", "stacked_p_waves"), counts.tolist(), strict=True))
        return finished(folder, functions_figure(richest, settings), summary, held.left_out, grows=False)


def receiver_hk(
    paths: AnyPath | Sequence[AnyPath],
    output: AnyPath | None = None,
    *,
    vp_km_s: float = 6.3,
    weights: Sequence[float] = (0.5, 0.25, 0.25),
    thickness_km: Sequence[float] = (18.0, 65.0),
    vp_vs: Sequence[float] = (1.55, 2.1),
    coherence: bool = True,
    threads: int | None = None,
) -> Measured:
    """Finds each station's crustal thickness and Vp/Vs from its receiver functions, which are SAC files.

    `weights` are those of Ps, PpPs and PpSs. `thickness_km` and `vp_vs` are the ranges that are searched.
    """
    check_ranges(vp_km_s=(vp_km_s, 1.5, 8.5), weights=(weights, 0, 100))
    check_spans(thickness_km=(thickness_km, 0.1, 120), vp_vs=(vp_vs, 1.2, 5))
    if len(weights) != 3 or np.count_nonzero(weights) < 2:
        raise InputError(f"weights are {list(weights)}. Give three, of which two or more are above zero.")
    inputs, left_out = as_paths(paths), list[tuple[str, str, str]]()
    table = checked_output(Path(output), ".csv", inputs) if output else None
    if not (stations := read_radials(inputs, table, left_out)):
        raise nothing_left(inputs[0], "radial receiver function", left_out, "Give SAC files, or folders of them.")
    settings = StackSettings(
        1e3 * vp_km_s, tuple(weights), tuple(1e3 * own for own in thickness_km), tuple(vp_vs), coherence
    )
    with using_threads(threads):
        stacks = dict(zip(stations, parallel_map(lambda own: stacked(own, settings), stations.values()), strict=True))
    rows = []
    for name, functions in stations.items():
        (thickness, ratio), errors = stacks[name].peaks[0], stacks[name].errors
        latitude, longitude = next((own.position for own in functions if own.position), (np.nan, np.nan))
        numbers = {"latitude": latitude, "longitude": longitude, "thickness_km": thickness / 1e3, "vp_vs": ratio}
        numbers |= {
            "thickness_error_km": round(errors[0] / 1e3, 2),
            "vp_vs_error": round(errors[1], 3),
            "vp_km_s": vp_km_s,
        }
        flags = doubts(functions, stacks[name], settings)
        rows.append(
            {"station": name}
            | {k: round(float(v), 5) for k, v in numbers.items()}
            | {"receiver_functions": len(functions), "doubt": ". ".join(flags)}
        )
        left_out += [(name, "kept", flag) for flag in flags]
    summary: dict[str, float] = {"stations": len(rows), "receiver_functions": sum(map(len, stations.values()))}
    return measured(rows, table, lambda: stacks_figure(stations, stacks, settings), summary, left_out)
