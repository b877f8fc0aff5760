"""Carries out one task, in the process that planned it or in another."""

import logging
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from boxtomo.execution import progress_files
from boxtomo.execution.tasks import Outcome, Task
from boxtomo.support.errors import BoxtomoError, DiskFullError, InputError, listed
from boxtomo.support.memory import sharing_memory
from boxtomo.support.progress import Progress, ignore_progress, log, task
from boxtomo.support.stopping import Stopped, catch_stop_signals, stop_if_asked, stops
from boxtomo.support.threads import using_threads
from boxtomo.workflow import forward, source_updates
from boxtomo.workflow.config import Config
from boxtomo.workflow.incident import mirrors
from boxtomo.workflow.incident import specfem as specfem_runs
from boxtomo.workflow.store.folder import StudyFolder
from boxtomo.workflow.study import Study
from boxtomo.workflow.terms import gradients, kernels, measuring, observations

_WORK: dict[str, Callable[[Study, Task], None]] = {
    "records": observations.records_task,
    "mesh": specfem_runs.mesh_task,
    "mirrors": mirrors.mirror_task,
    "synthetics": measuring.synthetics_task,
    "kernels": kernels.kernels_task,
    "gradients": gradients.gradients_task,
    "sources": source_updates.sources_task,
    "seismograms": forward.seismograms_task,
    "outside": forward.outside_task,
}
_SHOWING_THEIR_OWN_PROGRESS = ("synthetics", "gradients", "seismograms")


def perform(study: Study, job: Task) -> Outcome:
    started = time.monotonic()
    try:
        with progress_files.working_on(study.folder, job), stops(at_once=True):
            stop_if_asked()
            _WORK[job.stage](study, job)
    except Stopped as stop:
        return Outcome("stopped", str(stop))
    except InputError as error:
        return Outcome("wrong input", str(error))
    except DiskFullError as error:
        return Outcome("disk full", str(error))
    except MemoryError:
        return Outcome("failed", "Memory ran out. Lower execution.workers or execution.memory_gb.")
    except Exception as error:
        if isinstance(error, BoxtomoError):
            return Outcome("failed", str(error))
        log.debug("%s", traceback.format_exc())
        return Outcome("failed", f"{type(error).__name__}: {error}")
    log.debug("%s: %s took %.1f s.", job.label, listed(list(job.results)), time.monotonic() - started)
    return Outcome("done")


def overall_progress(tasks: Sequence[Task]) -> AbstractContextManager[Progress]:
    return task(f"{tasks[0].label.partition(', batch')[0]}: {sum(len(job.results) for job in tasks)} event(s)")


@dataclass
class InProcess:
    """One task after another, each on all threads."""

    study: Study
    name: str = "one process"
    workers: int = 1
    neighbours: int = 1

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        own = tasks[0].specfem or tasks[0].stage in _SHOWING_THEIR_OWN_PROGRESS
        with nullcontext(ignore_progress) if own else overall_progress(tasks) as progress:
            for number, job in enumerate(tasks, 1):
                yield job, perform(self.study, job)
                progress(number / len(tasks))
        self.study.forget()


def _inputs_stamp(study: StudyFolder) -> str:
    return study.model_stamp + study.data_index.digest


@dataclass(frozen=True)
class Assignment:
    """What a process needs to work for another."""

    folder: str
    config: str  # JSON
    stamp: str
    threads: int | None = None
    neighbours: int = 1

    @classmethod
    def of(cls, study: StudyFolder, threads: int | None = None, neighbours: int = 1) -> Self:
        config = study.config.model_dump_json(exclude_defaults=True)
        return cls(str(study.folder.resolve()), config, _inputs_stamp(study), threads, neighbours)


@lru_cache(maxsize=1)
def assigned_study(assignment: Assignment) -> Study:
    study = Study(Path(assignment.folder), Config.model_validate_json(assignment.config))
    if _inputs_stamp(study) != assignment.stamp:
        raise InputError(f"{study.folder}: its data or a model's file changed while it ran. Start it again.")
    return study


class _Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.kept: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.kept.append((record.levelno, record.getMessage()))


def perform_for(assignment: dict[str, Any], job: dict[str, Any]) -> dict[str, Any]:
    """`perform` in a worker process. Its messages go back with the outcome."""
    catch_stop_signals(at_once=False)
    given, messages = Assignment(**assignment), _Messages()
    log.handlers, log.propagate = [messages], False
    log.setLevel(logging.DEBUG)
    try:
        study = assigned_study(Assignment(given.folder, given.config, given.stamp))
    except InputError as error:
        return asdict(Outcome("wrong input", str(error)))
    with using_threads(given.threads), sharing_memory(given.neighbours, study.config.execution.memory_gb):
        return asdict(replace(perform(study, Task(**job)), messages=messages.kept))
