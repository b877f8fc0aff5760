"""Synthetics for the user: seismograms, snapshots, and a check of the box against the outside Earth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from boxtomo.data import asdf
from boxtomo.data.band import Band, Sampling
from boxtomo.data.events import Event
from boxtomo.data.stations import Station, station_frames
from boxtomo.execution.completing import Workload, complete, is_whole
from boxtomo.execution.tasks import Executor, Task
from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.support.errors import BoxtomoError, InputError, listed
from boxtomo.support.files import ensure_writable, file_stem, read_json_if_there, write_json
from boxtomo.support.keys import digest, key_fields
from boxtomo.support.memory import memory_budget
from boxtomo.support.progress import log, task
from boxtomo.wavefield.recorded import station_seismograms
from boxtomo.wavefield.seismograms import Run
from boxtomo.wavefield.snapshots import BlockSnapshots, wavefield_snapshots
from boxtomo.workflow.batch import Request, forcing_of
from boxtomo.workflow.box_stages import complete_simulations, simulated
from boxtomo.workflow.history import History
from boxtomo.workflow.incident import specfem as specfem_runs
from boxtomo.workflow.incident.mirrors import (
    green_names,
    listeners_of,
    source_name,
    station_motion_path,
    store_collected,
    with_mirrors,
)
from boxtomo.workflow.simulation import batch_memory, medium_of, simulate_runs
from boxtomo.workflow.sizing import check_size
from boxtomo.workflow.store.models import model_folder
from boxtomo.workflow.study import Study

Solver = Literal["box", "outside"]


def output_sampling(band: Band, duration: float) -> Sampling:
    """From the filter's lead-in to `duration`, with a sample at time zero and some 40 per shortest period."""
    step = 2.0 ** np.floor(np.log2(band.shortest / 30))
    return Sampling.spanning(-step * np.ceil(band.longest / step), duration, step)


def _file_stamp(path: Path) -> list[int] | None:
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.exists() else None


def seismograms_task(study: Study, job: Task) -> None:
    """The result in the cache is a receipt for the user's file."""
    requests = []
    for name, details in job.details.items():
        run = replace(study.run_of(name), event=Event.of(details["source"]))
        requests.append(Request(run, study.stations_of(run), output_sampling(study.band, study.heard_until(run))))
    for motions, request in zip(simulated(study, job, requests, False), requests, strict=True):
        run, near = request.run, len(study.box_stations)
        ends = [run.duration] * near + [study.duration(run.event, station.point) for station in request.stations[near:]]
        cut = [motion[:, : output_sampling(study.band, end).count] for motion, end in zip(motions, ends, strict=True)]
        path = Path(job.details[run.event.name]["output"])
        asdf.write_seismograms(path, run.event, request.stations, cut, request.target, study.band)
        write_json(study.folder / job.results[run.event.name], {"stamp": _file_stamp(path)})


def _write_from_box(study: Study, executor: Executor, paths: dict[str, Path]) -> list[Path]:
    check_size(study, study.events, study.far_stations)
    history, wanted = History.latest(study), study.runs(study.events)
    model, sources, runs = history.model(), history.sources(), with_mirrors(study, executor, wanted, study.far_stations)
    folder, details, receipts = model_folder(study, model) / "seismograms", {}, {}
    stations, greens = digest(study.box_stations), digest(green_names(study, study.far_stations))
    for run in runs:
        name = run.event.name
        details[name] = {"output": str(paths[name].resolve()), "source": key_fields(sources.get(name, run.event))}
        key = digest(run, stations, source_name(study, run) or greens, details[name])
        receipts[name] = folder / f"{file_stem(name)}-{key}.json"
        if read_json_if_there(receipts[name]) != {"stamp": _file_stamp(paths[name])}:
            receipts[name].unlink(missing_ok=True)
    done = complete_simulations(
        study, executor, Workload("seismograms", "Simulating", receipts, {}, details), model, runs
    )
    if study.config.outside.solver != "external":
        _require(study, wanted, done)
    return sorted(paths[name] for name in done)


def _require(study: Study, runs: Sequence[Run], done: set[str]) -> None:
    if failed := [run.event.name for run in runs if run.event.name not in done]:
        raise BoxtomoError(
            f"{study.folder}: {listed(failed)} could not be simulated; the others are done. boxtomo status says why."
        )


def outside_task(study: Study, job: Task) -> None:
    """SPECFEM with stations alone."""
    stations = [study.data_index.stations[name] for name in job.inputs["stations"]]
    for name, duration in job.details.items():
        run = Run.plan(study.mirror, study.earth, study.band, study.data_index.events[name], duration)
        with specfem_runs.recording(study, run, listeners_of(study, stations, on_mirror=False)) as (collector, origin):
            store_collected(study, run, collector, origin)


def _recorded(study: Study, run: Run) -> dict[Station, np.ndarray]:
    """What another code has recorded at stations."""
    if not is_whole(path := station_motion_path(study, run)):
        return {}
    motion, about = asdf.read_array(path, "displacement")
    return {Station(**station): series for station, series in zip(about["stations"], motion, strict=True)}


def _record_with_specfem(study: Study, executor: Executor, runs: Sequence[Run], stations: Sequence[Station]) -> None:
    if not runs:
        return
    specfem_runs.complete_mesh(study, executor)
    paths = {run.event.name: station_motion_path(study, run) for run in runs}
    for path in paths.values():
        path.unlink(missing_ok=True)
    inputs, durations = {"stations": [s.name for s in stations]}, {run.event.name: run.duration for run in runs}
    _require(study, runs, complete(study, executor, Workload("outside", "SPECFEM", paths, inputs, durations, True)))


def _write_from_outside(study: Study, executor: Executor, paths: dict[str, Path]) -> list[Path]:
    stations, model, specfem = study.stations, History.latest(study).model(), study.config.outside.solver == "specfem"
    reach = np.concatenate([study.box.outline(), station_frames(stations)[:, 0]])
    runs = [Run.plan(study.mirror, study.earth, study.band, e, study.duration(e, reach)) for e in study.events]
    lacks_start = not study.terrain.is_plain or (model.start is not None and not specfem)
    if model.coefficients.any() or (lacks_start and not study.has_path_averages):
        earth = "starting model's mantle" if specfem else "1-D reference model"
        earth = "starting model" if study.has_path_averages else earth
        log.warning("The outside solver runs in the %s, without the study's other 3-D structure.", earth)
    if specfem:
        lacking = [run for run in runs if not _recorded(study, run).keys() >= set(stations)]
        _record_with_specfem(study, executor, lacking, stations)
    with task("Outside seismograms") as progress:
        for number, run in enumerate(runs, 1):
            target = output_sampling(study.band, run.duration)
            motion = _outside_seismograms(study, run, stations, target, False, specfem)
            asdf.write_seismograms(paths[run.event.name], run.event, stations, motion, target, study.band)
            progress(number / len(runs))
    return sorted(paths.values())


def _outside_seismograms(
    study: Study, run: Run, stations: Sequence[Station], target: Sampling, acceleration: bool, recorded: bool
) -> np.ndarray:
    if not recorded:
        return study.outside.seismograms(run.event, stations, target, acceleration)
    motion = _recorded(study, run)
    return station_seismograms(np.array([motion[s] for s in stations]), study.band, run, target, acceleration)


def write_seismograms(study: Study, executor: Executor, folder: Path, solver: Solver) -> list[Path]:
    paths = {event.name: folder / f"{file_stem(event.name)}.h5" for event in study.events}
    ensure_writable(next(iter(paths.values())))
    return (_write_from_box if solver == "box" else _write_from_outside)(study, executor, paths)


def take_snapshots(
    study: Study, executor: Executor, event: Event, times: Sequence[float]
) -> tuple[list[float], list[BlockSnapshots]]:
    """Without `times`, eight that span the event's run."""
    check_size(study, [event])
    (run,) = study.runs([event])
    if not times:
        times = np.linspace(max(run.start, 0), run.duration, 10)[1:-1].round().tolist()
    times = sorted(set(times))
    if not all(0 <= time <= run.duration for time in times):
        raise InputError(
            f"{study.config_path}: {event.name} is simulated from 0 to {run.duration:g} s. "
            "Choose times within that, or raise duration_s."
        )
    with_mirrors(study, executor, [run])
    history = History.latest(study)
    medium, run = medium_of(study, history.model()), replace(run, event=history.sources().get(event.name, event))
    with task(f"Simulating {event.name}") as progress:
        forcing = forcing_of(study, medium, run, sum(batch_memory(study, [run])) > memory_budget())
        return times, wavefield_snapshots(medium, run, forcing, times, progress)


@dataclass(frozen=True, eq=False)
class Comparison:
    """One event's band-passed acceleration [station, ZNE, time] in the outside solver's Earth, by both solvers."""

    event: str
    regional: bool
    stations: list[str]
    times: np.ndarray
    box: np.ndarray
    outside: np.ndarray

    @property
    def error_percent(self) -> np.ndarray:
        """Relative L2 norm over all stations, for Z, N and E."""
        return 100 * np.linalg.norm(self.box - self.outside, axis=(0, 2)) / np.linalg.norm(self.outside, axis=(0, 2))

    @property
    def median_station(self) -> int:
        """By its relative error."""
        errors = np.linalg.norm(self.box - self.outside, axis=(1, 2)) / np.linalg.norm(self.outside, axis=(1, 2))
        return int(np.argsort(errors)[len(errors) // 2])


def compare_solvers(study: Study, executor: Executor, events: list[Event]) -> list[Comparison]:
    """Another code's mirrors are compared at the stations that it recorded with them."""
    check_size(study, events)
    if not study.box_stations:
        raise InputError(f"{study.config_path}: the solvers are compared at stations in the box. Add one there.")
    solver, stations, plain = study.config.outside.solver, study.box_stations, study.in_reference_model()
    runs = study.runs(events)
    if not study.has_path_averages:  # otherwise `simulate_runs` records mirrors of its own, in the 1-D Earth
        runs = with_mirrors(study, executor, runs)
    if solver == "specfem":
        _record_with_specfem(study, executor, [r for r in runs if not _recorded(study, r).keys() & stations], stations)
    elif solver == "external" and not (runs := [run for run in runs if _recorded(study, run).keys() & stations]):
        raise InputError(
            f"{study.folder}: no mirror came with records at stations. Have the other code record the stations that "
            "boxtomo mirror points lists, and add the mirror again."
        )
    model, comparisons = None if solver == "modes" else plain.starting_model, []

    def sampling_of(run: Run) -> Sampling:
        return Sampling.spanning(0.0, run.duration, study.band.shortest / SAMPLES_PER_PERIOD)

    for run, box in simulate_runs(plain, model, runs, stations, sampling_of, "Verifying", acceleration=True):
        known = set(stations) if solver == "modes" else _recorded(study, run).keys()
        rows = [row for row, station in enumerate(stations) if station in known]
        shared, target = [stations[row] for row in rows], sampling_of(run)
        outside = _outside_seismograms(plain, run, shared, target, True, solver != "modes")
        names = [station.name for station in shared]
        comparisons.append(Comparison(run.event.name, run.regional, names, target.times, box[rows], outside))
    return sorted(comparisons, key=lambda comparison: comparison.event)
