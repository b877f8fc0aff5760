"""Each teleseism's field on the mirror, from whichever solver stands for the outside Earth."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from boxtomo.data import asdf
from boxtomo.data.events import PointForce
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.execution.completing import Workload, complete, is_whole
from boxtomo.execution.tasks import Executor, Task
from boxtomo.support.errors import BoxtomoError, DamagedFileError, listed
from boxtomo.support.files import file_stem
from boxtomo.support.keys import digest
from boxtomo.support.progress import log
from boxtomo.wavefield.compression import TimeSplines
from boxtomo.wavefield.recorded import Collector, Listeners
from boxtomo.wavefield.seismograms import Run
from boxtomo.wavefield.sources import MirrorRecord
from boxtomo.workflow.incident import specfem as specfem_runs
from boxtomo.workflow.incident.specfem_settings import outside_key
from boxtomo.workflow.study import Study

_NOTABLE_INTERPOLATION_ERROR = 0.01


def mirror_label(study: Study, run: Run) -> str:
    """What a record is of. It is stored with it, and checked on reading."""
    return digest(run, study.mirror_key, study.band.shortest)


def mirror_path(study: Study, run: Run) -> Path:
    name, solver = file_stem(run.event.name), study.config.outside.solver
    if solver == "external":
        content = study.data_index.mirror_digests.get(run.event.name, "")
        return study.data_index.folder / "mirrors" / f"{name}-{mirror_label(study, run)}-{content}.h5"
    if solver == "modes":
        outside: tuple = study.outside_inputs, study.globe_path and study.globe_path.name
    else:
        outside = outside_key(study), study.config.outside.thin_receivers
    return study.cache_path("mirrors", name, mirror_label(study, run), outside)


def source_name(study: Study, run: Run) -> str:
    """For the hashes of what a mirror feeds."""
    return "" if run.regional else mirror_path(study, run).name


def force_runs(study: Study, stations: Iterable[Station]) -> list[Run]:
    """For those of the stations that lie outside the box."""
    wanted = set(stations)
    return [run for station in study.far_stations if station in wanted for run in study.force_runs(station)]


def green_names(study: Study, stations: Iterable[Station]) -> list[str]:
    """Likewise for hashes."""
    return [mirror_path(study, run).name for run in force_runs(study, stations)]


def station_motion_path(study: Study, run: Run) -> Path:
    """Of the outside solver's own records at stations."""
    if study.config.outside.solver == "external":
        return mirror_path(study, run).with_suffix(".stations.h5")
    return study.cache_path(
        "outside", file_stem(run.event.name), run.event, run.end, study.band.shortest, outside_key(study)
    )


def write_mirror(study: Study, run: Run, record: MirrorRecord, origin: dict[str, Any]) -> None:
    points, radii = study.mirror.positions
    positions = np.column_stack([*geometry.to_geographic(points), study.earth.radius - radii])
    about = {"splines": asdict(record.splines), "box": asdict(study.box), "label": mirror_label(study, run)}
    asdf.write_arrays(
        mirror_path(study, run),
        run.event,
        about | {"origin": origin},
        coefficients=record.coefficients,
        positions=positions,
    )


def read_mirror(study: Study, run: Run) -> MirrorRecord:
    path = mirror_path(study, run)
    coefficients, about = asdf.read_array(path, "coefficients")
    if about["label"] != mirror_label(study, run):
        raise DamagedFileError(f"{path}: is the mirror of another event, box or band. Delete it.")
    return MirrorRecord(TimeSplines(**about["splines"]), coefficients)


def store_collected(study: Study, run: Run, collector: Collector, origin: dict[str, Any]) -> None:
    """The stations first, since the mirror's file marks the work as done."""
    listeners = collector.listeners
    heard = collector.seen[listeners.on_mirror :]
    if heard.any():
        stations = [asdict(station) for station, seen in zip(listeners.stations, heard, strict=True) if seen]
        path = station_motion_path(study, run)
        asdf.write_arrays(path, run.event, {"stations": stations}, displacement=collector.at_stations[heard])
    if listeners.grid is None:
        return
    record, error = collector.mirror_record()
    counts = f"{listeners.on_mirror} receivers stand for {study.mirror.places.size} points"
    if error > _NOTABLE_INTERPOLATION_ERROR:
        log.warning(
            "%s: %s, with an error of %.1f%%. Are the records noisy? If not, set outside.thin_receivers to false.",
            *(run.event.name, counts, 100 * error),
        )
    else:
        log.info("%s: %s, with an error of %.2f%%.", run.event.name, counts, 100 * error)
    origin = origin | {"receivers": listeners.on_mirror, "interpolation_error_percent": 100 * error}
    origin["receivers_made_up"] = int(np.sum(~collector.seen[: listeners.on_mirror]))
    write_mirror(study, run, record, origin)


def listeners_of(study: Study, stations: Sequence[Station], on_mirror: bool = True) -> Listeners:
    return Listeners(study.receiver_grid if on_mirror else None, stations, study.earth.solid_radius)


def record_mirror(study: Study, run: Run) -> None:
    if study.config.outside.solver == "specfem":
        stations = [] if isinstance(run.event, PointForce) else study.box_stations
        with specfem_runs.recording(study, run, listeners_of(study, stations)) as (collector, origin):
            store_collected(study, run, collector, origin)
    else:
        record = study.outside.record_mirror(run.event, study.mirror, run.start, run.mirror_end)
        write_mirror(study, run, record, {"solver": "modes", "path_average": study.has_path_averages})


def mirror_task(study: Study, task: Task) -> None:
    for name in task.results:
        record_mirror(study, study.run_of(name))


def origins(study: Study, runs: Sequence[Run]) -> dict[str, dict[str, Any]]:
    """How each teleseism's mirror was made."""
    paths = {run.event.name: mirror_path(study, run) for run in runs if not run.regional}
    return {name: asdf.read_about(path)["origin"] for name, path in paths.items() if path.exists()}


def _report_specfem(found: dict[str, dict[str, Any]]) -> None:
    builds = {(origin["solver"], origin["sha256"]): name for name, origin in found.items()}
    if len(builds) > 1:
        log.warning(
            "The mirrors come from %d builds of SPECFEM: %s. To make one again, delete it from cache/mirrors.",
            len(builds),
            "; ".join(f"{solver} ({sha[:8]}) made that of {name}" for (solver, sha), name in builds.items()),
        )
    if found:
        specfem_runs.report_mismatch(next(iter(found.values()))["mismatch"])


def _added_mirrors(paths: dict[str, Path]) -> set[str]:
    present = {name for name, path in paths.items() if path.exists()}
    for name in present:
        asdf.check_whole(paths[name], "Take that event's records in again with boxtomo mirror add.")
    if missing := sorted(paths.keys() - present):
        log.warning(
            "%d teleseism(s) have no mirror for this box, band and duration, and are left out: %s. "
            "Add each with boxtomo mirror add.",
            *(len(missing), listed(missing)),
        )
    return present


def with_mirrors(study: Study, executor: Executor, runs: Sequence[Run], stations: Iterable[Station] = ()) -> list[Run]:
    """Records the missing mirrors and Green's functions of `stations`. Returns the runs that are ready for the box."""
    forces = force_runs(study, stations)
    paths = {run.event.name: mirror_path(study, run) for run in (*runs, *forces) if not run.regional}
    solver = study.config.outside.solver
    if solver == "external":
        ready = _added_mirrors(paths)
    else:
        if not all(map(is_whole, paths.values())):
            specfem_runs.complete_mesh(study, executor) if solver == "specfem" else study.ensure_outside()
        ready = complete(study, executor, Workload("mirrors", "Mirrors", paths, specfem=solver == "specfem"))
    if failed := [run.event.name for run in forces if run.event.name not in ready]:
        raise BoxtomoError(
            f"{study.folder}: the Green's functions for {listed(failed)} could not be made; boxtomo status says why. "
            "Mend that and start boxtomo retry, or set outside.stations to false."
        )
    usable = [run for run in runs if run.regional or run.event.name in ready]
    if runs and not usable:
        raise BoxtomoError(f"{study.folder}: no event has a mirror. Add them with boxtomo mirror add.")
    if solver == "specfem":
        _report_specfem(origins(study, usable))
    return usable
