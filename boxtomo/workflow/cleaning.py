"""Frees disk space. It touches only the cache, and there only what the study as it stands will not ask for."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from boxtomo.inversion.optimisers import STEP_LENGTHS, trial_model
from boxtomo.support.errors import InputError
from boxtomo.wavefield.seismograms import Placement
from boxtomo.wavefield.specfem.launching import SOLVER, program_log, survivor
from boxtomo.workflow.appraisal import appraised_update
from boxtomo.workflow.history import History
from boxtomo.workflow.incident.solvers import incident_field
from boxtomo.workflow.incident.specfem import mesh_note
from boxtomo.workflow.proposals import step_path
from boxtomo.workflow.store.models import model_folder, read_model
from boxtomo.workflow.study import OpenStudy
from boxtomo.workflow.terms.dispersion import crust_path, with_fitted_crust
from boxtomo.workflow.terms.observations import observation_paths


@dataclass(frozen=True)
class Cleaned:
    freed_bytes: dict[str, int]
    """By kind."""
    unused_mirror_bytes: int
    """The size of the mirrors for other settings or events, which were kept."""


def _needed_models(history: History) -> Iterator[Path]:
    """The start's synthetics serve every new run, the newest model's and its trials' serve the next update, and the
    kernels of the last update of Vs or xi serve `resolution`. A model's crust is kept with its mantle alone."""
    study = history.study
    yield model_folder(study, study.starting_model)
    appraised, _ = appraised_update(history) or (1, None)
    intact = filter(history.iterations.is_intact, {0, appraised - 1, max(history.count - 1, 0)})
    yield from (model_folder(study, history.model(iteration)) for iteration in intact)
    proposal = step_path(history, max(history.count, 1), "proposal")
    for length in STEP_LENGTHS if proposal.exists() else ():
        trial = trial_model(history.model(), read_model(study, proposal), length)
        yield model_folder(study, trial)
        if study.config.inversion.crust.homogenise and crust_path(study, trial).exists():
            yield model_folder(study, with_fitted_crust(study, trial))


def _needed_by_specfem(study: OpenStudy) -> Iterator[Path]:
    """Yields each run that is going on, or that has ended but is not taken in yet, and the mesh."""
    for folder in study.store.cached("specfem").glob("*/run"):
        if survivor(folder) or program_log(folder, SOLVER).finished:
            yield folder.parent
    if study.config.outside.solver == "specfem":
        try:
            yield mesh_note(study).parent
        except InputError:  # without the build there is no telling which mesh it is
            yield from study.store.cached("specfem").glob("mesh-*")


def _needed(history: History) -> set[Path | None]:
    study = history.study
    domain = study.domain
    needed = {domain.modes_path, domain.globe_path, *_needed_models(history), *_needed_by_specfem(study)}
    events = [event for event in study.data_index.events.values() if domain.placement(event) != Placement.TOO_CLOSE]
    for run in (*map(domain.run, events), *study.force_runs(study.far_stations)):
        needed.update(incident_field(study).paths(run))
        if run.event.name in study.data_index.record_digests:
            needed.update(observation_paths(study, run))
    return needed


def _size(path: Path) -> int:
    return sum(file.lstat().st_size for file in (path, *path.rglob("*")) if not file.is_dir())


def clean(history: History, mirrors: bool, dry_run: bool) -> Cleaned:
    """Keeps what this branch needs, and every branch that the user has made and named."""
    needed = _needed(history)
    for branch in history.selection.index.branches.values():
        with suppress(InputError):  # one that cannot be opened needs nothing
            needed |= _needed(History.latest(history.study.folder, branch.name)) if branch.parent else set()
    freed = {}
    kept = 0
    for kind in ("models", "records", "modes", "specfem", "mirrors", "outside"):
        unused = [path for path in history.study.store.cached(kind).glob("*") if path not in needed]
        if kind in ("mirrors", "outside") and not mirrors:
            kept += sum(map(_size, unused))
        elif unused:
            freed[kind] = sum(map(_size, unused))
            for path in () if dry_run else unused:
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
    return Cleaned(freed, kept)
