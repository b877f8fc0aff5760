"""Carries out one task, in the process that planned it or in another. What a task does is handed in as a table."""

import logging
import pkgutil
import time
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any

from boxtomo.execution import progress_files
from boxtomo.execution.tasks import Ledger, Task, TaskReport
from boxtomo.support.errors import BoxtomoError, DiskFullError, InputError, listed
from boxtomo.support.memory import sharing_memory
from boxtomo.support.progress import Progress, ignore_progress, log, task
from boxtomo.support.stopping import Stopped, catch_stop_signals, stop_if_asked, stops
from boxtomo.support.threads import using_threads


@dataclass(frozen=True)
class TaskTable:
    """The function of each stage, and what an executor must know to call them."""

    functions: Mapping[str, Callable[[Task], None]]
    showing_progress: Collection[str]
    """The stages whose functions show their own progress."""
    release_memory: Callable[[], None]
    """Drops whatever the tasks of a stage have shared."""
    ledger: Ledger
    memory_gb: float | None
    recipe: list[str]
    """A function, as "module:name", and the arguments with which it builds this table in another process."""


@lru_cache(maxsize=1)
def rebuilt_table(builder: str, *arguments: str) -> TaskTable:
    """Returns the table of a `TaskTable.recipe`. A worker keeps it from task to task."""
    return pkgutil.resolve_name(builder)(*arguments)


def perform(table: TaskTable, job: Task) -> TaskReport:
    started = time.monotonic()
    try:
        with progress_files.working_on(table.ledger, job), stops(at_once=True):
            stop_if_asked()
            table.functions[job.stage](job)
    except Stopped as stop:
        return TaskReport("stopped", str(stop))
    except InputError as error:
        return TaskReport("wrong input", str(error))
    except DiskFullError as error:
        return TaskReport("disk full", str(error))
    except MemoryError:
        return TaskReport("failed", "Memory ran out. Lower execution.workers or execution.memory_gb.")
    except Exception as error:
        if isinstance(error, BoxtomoError):
            return TaskReport("failed", str(error))
        log.debug("%s", traceback.format_exc())
        return TaskReport("failed", f"{type(error).__name__}: {error}")
    log.debug("%s: %s took %.1f s.", job.label, listed(list(job.results)), time.monotonic() - started)
    return TaskReport("done")


def overall_progress(tasks: Sequence[Task]) -> AbstractContextManager[Progress]:
    return task(f"{tasks[0].label.partition(', batch')[0]}: {sum(len(job.results) for job in tasks)} event(s)")


@dataclass
class InProcess:
    """Does one task after another, each on all threads."""

    table: TaskTable
    name: str = "one process"
    workers: int = 1
    neighbours: int = 1

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, TaskReport]]:
        shows_progress = tasks[0].needs_ranks or tasks[0].stage in self.table.showing_progress
        with nullcontext(ignore_progress) if shows_progress else overall_progress(tasks) as progress:
            for number, job in enumerate(tasks, 1):
                yield job, perform(self.table, job)
                progress(number / len(tasks))
        self.table.release_memory()


class _Messages(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.kept: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.kept.append((record.levelno, record.getMessage()))


def perform_for(recipe: list[str], job: dict[str, Any], threads: int, neighbours: int) -> dict[str, Any]:
    """Performs a task in a worker that shares its machine with `neighbours`. Its messages go back with the report."""
    catch_stop_signals(at_once=False)
    messages = _Messages()
    log.handlers = [messages]
    log.propagate = False
    log.setLevel(logging.DEBUG)
    try:
        table = rebuilt_table(*recipe)
    except InputError as error:
        return asdict(TaskReport("wrong input", str(error)))
    with using_threads(threads), sharing_memory(neighbours, table.memory_gb):
        return asdict(replace(perform(table, Task(**job)), messages=messages.kept))
