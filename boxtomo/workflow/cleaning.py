"""Frees disk space. It touches only the cache, and there only what the study as it stands will not ask for."""

import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from boxtomo.support.errors import InputError
from boxtomo.wavefield.seismograms import Placement, Run
from boxtomo.wavefield.specfem.launching import SOLVER, program_log, survivor
from boxtomo.workflow.appraisal import appraised_update
from boxtomo.workflow.history import History
from boxtomo.workflow.incident import specfem as specfem_runs
from boxtomo.workflow.incident.mirrors import force_runs, mirror_path, station_motion_path
from boxtomo.workflow.loop import STEP_LENGTHS, trial_model
from boxtomo.workflow.proposals import step_path
from boxtomo.workflow.store.models import model_folder, read_model
from boxtomo.workflow.study import Study
from boxtomo.workflow.terms.dispersion import with_fitted_crust
from boxtomo.workflow.terms.observations import observation_paths


@dataclass(frozen=True)
class Cleaned:
    freed_bytes: dict[str, int]
    """By kind."""
    unused_mirror_bytes: int
    """Of mirrors for other settings or events, which were kept."""


def _needed_models(study: Study) -> Iterator[Path]:
    """The start's synthetics serve every new run, the newest model's and its trials' serve the next update, and the
    kernels of the last update of Vs or xi serve `resolution`. A model's crust is kept with its mantle alone."""
    yield model_folder(study, study.starting_model)
    for history in (History.for_inputs(study), History.latest(study)):
        newest, proposal = history.model(), step_path(history, max(history.count, 1), "proposal")
        appraised, _ = appraised_update(history) or (1, None)
        yield from (model_folder(study, history.model(n)) for n in (0, appraised - 1, None))
        for length in STEP_LENGTHS if proposal.exists() else ():
            trial = trial_model(newest, read_model(study, proposal), length)
            yield (folder := model_folder(study, trial))
            if any(folder.glob("crust-*.npz")):
                yield model_folder(study, with_fitted_crust(study, trial))


def _needed_by_specfem(study: Study) -> Iterator[Path]:
    """A run that is going on, or that ended but is not taken in yet, and the mesh."""
    for folder in study.folder.glob("cache/specfem/*/run"):
        if survivor(folder) or program_log(folder, SOLVER).finished:
            yield folder.parent
    if study.config.outside.solver == "specfem":
        try:
            yield specfem_runs.mesh_note(study).parent
        except InputError:  # without the build there is no telling which mesh it is
            yield from study.folder.glob("cache/specfem/mesh-*")


def _needed(study: Study, runs: list[Run]) -> set[Path]:
    needed = {*filter(None, (study.modes_path, study.globe_path)), *_needed_models(study), *_needed_by_specfem(study)}
    for run in (*runs, *force_runs(study, study.far_stations)):
        needed.add(mirror_path(study, run))
        if run.event.name in study.data_index.record_digests:
            needed.update(observation_paths(study, run))
        if study.config.outside.solver == "specfem":
            needed.add(station_motion_path(study, run))
    return needed


def _size(path: Path) -> int:
    return sum(file.lstat().st_size for file in (path, *path.rglob("*")) if not file.is_dir())


def clean(study: Study, mirrors: bool, dry_run: bool) -> Cleaned:
    events = [event for event in study.data_index.events.values() if study.placement(event) != Placement.TOO_CLOSE]
    needed, freed, kept = _needed(study, study.runs(events) if events else []), {}, 0
    for kind in ("models", "records", "modes", "specfem", "mirrors", "outside"):
        unused = [path for path in study.folder.glob(f"cache/{kind}/*") if path not in needed]
        if kind in ("mirrors", "outside") and not mirrors:
            kept += sum(map(_size, unused))
        elif unused:
            freed[kind] = sum(map(_size, unused))
            for path in () if dry_run else unused:
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
    return Cleaned(freed, kept)
