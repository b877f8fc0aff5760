"""Brings a stage to its end: what is missing is done, what fails is retried, and what keeps failing is set aside."""

import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from boxtomo.data import asdf
from boxtomo.execution import progress_files
from boxtomo.execution.failures import Failure, failure_of
from boxtomo.execution.tasks import Executor, Outcome, Task
from boxtomo.support.errors import BoxtomoError, DamagedFileError, DiskFullError, InputError, listed
from boxtomo.support.files import read_json
from boxtomo.support.progress import log
from boxtomo.support.stopping import Stopped, stop_if_asked
from boxtomo.workflow.store.folder import StudyFolder

_ENDINGS = {"wrong input": InputError, "disk full": DiskFullError, "stopped": Stopped}


@dataclass(frozen=True)
class Workload:
    """Its fields are those of `Task`, for all its events."""

    name: str
    label: str
    results: dict[str, Path]
    inputs: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    specfem: bool = False


def is_whole(path: Path) -> bool:
    """Of a result in the cache. A damaged one is deleted, to be made again."""
    if not path.exists():
        return False
    try:
        if path.suffix == ".h5":
            asdf.check_whole(path)
        elif path.suffix == ".npz":
            zipfile.ZipFile(path).close()
        else:
            read_json(path)
    except (DamagedFileError, zipfile.BadZipFile):
        log.warning("%s: is cut short or damaged, and is made again.", path)
        path.unlink(missing_ok=True)
        return False
    return True


def _failures(study: StudyFolder, task: Task) -> list[Failure]:
    """One for each event that has no result."""
    missing = {event: path for event, path in task.results.items() if not (study.folder / path).exists()}
    return [failure_of(study.folder, task.stage, event, path) for event, path in missing.items()]


def note_failure(study: StudyFolder, task: Task, reason: str) -> None:
    """An event is set aside only after an attempt on its own, since another of its batch may be at fault."""
    failures, retries = _failures(study, task), study.config.execution.retries
    for failure in failures:
        set_aside = len(task.results) == 1 and len(failure.reasons) >= retries
        replace(failure, reasons=[*failure.reasons, reason], set_aside=set_aside).save(study.folder)
    if failures:
        log.info("%s: an attempt at %s failed. %s", task.label, listed([f.event for f in failures]), reason)


def _due(study: StudyFolder, task: Task) -> Iterator[Task]:
    """What is left of a task. After a failure its events go one by one, unless a checkpoint is worth another try."""
    left = [failure for failure in _failures(study, task) if not failure.set_aside]
    if not left:
        return
    rest, attempts = task.for_events([f.event for f in left]), max(len(f.reasons) for f in left)
    if not attempts or (attempts < study.config.execution.retries and (study.folder / rest.checkpoint).exists()):
        yield rest
    else:
        yield from (task.for_events([failure.event]) for failure in left)


def _take(study: StudyFolder, task: Task, outcome: Outcome) -> None:
    for level, message in outcome.messages:
        log.log(level, "%s", message)
    if outcome.kind in _ENDINGS:
        raise _ENDINGS[outcome.kind](outcome.reason)
    note_failure(study, task, outcome.reason or "Its result is missing. Were the study's files changed meanwhile?")


def work_through(study: StudyFolder, executor: Executor, tasks: Sequence[Task]) -> None:
    """Until every event is done or set aside."""
    while due := [part for task in tasks for part in _due(study, task)]:
        for task, outcome in executor.run(due):
            _take(study, task, outcome)
            stop_if_asked()


def complete(
    study: StudyFolder,
    executor: Executor,
    stage: Workload,
    grouped: Callable[[list[str]], list[list[str]]] | None = None,
) -> set[str]:
    """Returns the events that have their result. `grouped` makes batches of those that lack it."""
    results = {event: str(path.relative_to(study.folder)) for event, path in stage.results.items()}
    whole = Task(stage.name, stage.label, results, stage.inputs, stage.details, stage.specfem)
    for path in stage.results.values():
        is_whole(path)
    if pending := [failure.event for failure in _failures(study, whole) if not failure.set_aside]:
        groups = grouped(pending) if grouped else [[event] for event in pending]
        tasks = [whole.for_events(group) for group in groups]
        if grouped:
            parts = [f", batch {n} of {len(tasks)}" * (len(tasks) > 1) for n in range(1, len(tasks) + 1)]
            tasks = [replace(task, label=task.label + part) for task, part in zip(tasks, parts, strict=True)]
        progress_files.begin_stage(study.folder, whole)
        work_through(study, executor, tasks)

    failures = _failures(study, whole)
    done = results.keys() - {failure.event for failure in failures}
    for event in done:
        Failure(stage.name, event, "").forget(study.folder)
    if len(failures) > len(done):  # the cause is hardly the events', and the next command should try them afresh
        for failure in failures:
            failure.forget(study.folder)
        share = f"{len(failures)} of {len(results)} events failed, {failures[0].event} thus: " * (len(results) > 1)
        raise BoxtomoError(f"{stage.label}: {share}{failures[0].reasons[-1]}")
    for failure in failures:
        log.warning(
            "%s: %s is set aside after %d attempts; boxtomo retry brings it back. %s",
            *(stage.label, failure.event, len(failure.reasons), failure.reasons[-1]),
        )
    progress_files.end_stage(study.folder, whole)
    return done
