"""What the functions of the interface share: opening a study, and checks of their arguments."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from boxtomo.data.events import Event
from boxtomo.execution import progress_files
from boxtomo.execution.local import local_executor
from boxtomo.execution.mpi import MpiRanks, join_ranks
from boxtomo.execution.schedulers import refuse_if_queued
from boxtomo.execution.tasks import Executor
from boxtomo.support.errors import InputError, listed
from boxtomo.support.files import read_text, replacing
from boxtomo.support.memory import sharing_memory
from boxtomo.support.threads import using_threads
from boxtomo.workflow.config_file import CONFIG_NAME
from boxtomo.workflow.study import Study

AnyPath = str | PathLike[str]


@contextmanager
def working_on(folder: AnyPath, command: str, threads: int | None = None) -> Iterator[Study]:
    join_ranks()
    study = Study(Path(folder))
    with study.locked(command), using_threads(threads), sharing_memory(1, study.config.execution.memory_gb):
        yield study


@contextmanager
def executor_for(study: Study, threads: int | None, workers: int | None) -> Iterator[Executor]:
    if workers is not None and workers < 1:
        raise InputError(f"workers is {workers}. Use 1 or more.")
    refuse_if_queued(study.folder)
    with progress_files.noting_errors(study.folder):
        if pool := join_ranks():
            yield MpiRanks(study, pool, threads)
        else:
            with local_executor(study, workers) as executor:
                yield executor


def as_paths(paths: AnyPath | Sequence[AnyPath]) -> list[Path]:
    return [Path(path) for path in ([paths] if isinstance(paths, str | PathLike) else paths)]


def check_choice(name: str, value: object, choices: Any) -> None:
    if value not in get_args(choices):
        raise InputError(f"{name} is {value!r}. Use one of {', '.join(get_args(choices))}.")


def write_config(folder: AnyPath, text: str) -> Path:
    path = Path(folder) / CONFIG_NAME
    if path.exists() and read_text(path) != text:
        raise InputError(f"{path}: exists already, and is left as it is. Choose another folder.")
    with replacing(path) as temporary:
        temporary.write_text(text, "utf-8")
    return path


def named_events(study: Study, names: Sequence[str]) -> list[Event]:
    """All of them if no name is given."""
    if unknown := sorted(set(names) - {event.name for event in study.events}):
        raise InputError(
            f"{study.folder}: has no event {listed(unknown)}. It has {listed(sorted(study.data_index.events), 12)}."
        )
    return [event for event in study.events if not names or event.name in names]
