"""What the jobs of `submitting` do when their turn comes."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path

from boxtomo.execution import progress_files
from boxtomo.execution.completing import note_failure, work_through
from boxtomo.execution.local import local_executor
from boxtomo.execution.performing import Assignment, InProcess, assigned_study
from boxtomo.execution.schedulers import Queue
from boxtomo.execution.tasks import Executor, Outcome, Task
from boxtomo.support.errors import BoxtomoError, InputError
from boxtomo.support.files import read_json, read_json_if_there, write_json
from boxtomo.support.locking import BusyError, locked
from boxtomo.support.memory import sharing_memory
from boxtomo.support.progress import log
from boxtomo.support.threads import thread_count, using_threads
from boxtomo.workflow.history import History
from boxtomo.workflow.loop import iterate
from boxtomo.workflow.provenance import keeping_log
from boxtomo.workflow.study import Study

_SECONDS_BETWEEN_TRIES = 2.0


class _Deferred(BaseException):
    """The tasks are written down, and the next jobs will do them."""


class BatchJobs:
    """The executor of a job that advances the study."""

    neighbours = 1

    def __init__(self, study: Study, scheduler: str, orders: Path) -> None:
        self.study, self.name, self.orders, self.workers = study, scheduler, orders, study.config.cluster.jobs

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        history = History.for_inputs(self.study)
        kept_log = str(history.path(history.count, "log.txt").relative_to(self.study.folder))
        assignment = asdict(Assignment.of(self.study))
        write_json(self.orders, {"assignment": assignment, "tasks": list(map(asdict, tasks)), "log": kept_log})
        log.info("%s: %d task(s) are left to the next jobs.", tasks[0].label.partition(",")[0], len(tasks))
        raise _Deferred


class _LastJob:
    """Works by itself, but has no ranks for SPECFEM."""

    def __init__(self, inner: Executor) -> None:
        self.inner, self.name, self.workers, self.neighbours = inner, inner.name, inner.workers, inner.neighbours

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, Outcome]]:
        if tasks[0].specfem:
            raise BoxtomoError(
                "SPECFEM's jobs ran out of time. Finished mirrors are kept. Raise cluster.specfem_hours or "
                "cluster.jobs, and submit again."
            )
        return self.inner.run(tasks)


@contextmanager
def _once_free(lock: Callable[[], AbstractContextManager[None]]) -> Iterator[None]:
    with ExitStack() as stack:
        while True:
            try:
                stack.enter_context(lock())
                break
            except BusyError:
                time.sleep(_SECONDS_BETWEEN_TRIES)
        yield


def _open_queue(folder: Path, name: str) -> Queue | None:
    queue = Queue.load(folder)
    return queue if queue and queue.name == name and not queue.closed else None


def _note_killed_jobs(study: Study, logs: Path) -> None:
    for note in progress_files.started_tasks(study.folder):
        reason = f"Its job on {note['host']} was killed, as when memory runs out or a node fails. See {logs}."
        note_failure(study, Task(note["stage"], note["stage"].capitalize(), note["results"]), reason)
    progress_files.strike_all(study.folder)


def _advance(study: Study, queue: Queue, orders: Path, last: bool) -> None:
    if ending := read_json_if_there(orders.with_name("error.json")):
        raise BoxtomoError(ending["message"])
    if orders.exists():
        with keeping_log(study.folder / read_json(orders)["log"]):
            _note_killed_jobs(study, orders.parent)
        orders.unlink()
    if not last:
        iterate(study, BatchJobs(study, queue.scheduler, orders), queue.updates)
        return
    with local_executor(study) as executor:
        iterate(study, _LastJob(executor), queue.updates)


@contextmanager
def _resources(study: Study) -> Iterator[None]:
    """Not every scheduler confines a job to the cores that it asked for."""
    with (
        using_threads(min(study.config.cluster.cpus, thread_count())),
        sharing_memory(1, study.config.execution.memory_gb),
    ):
        yield


def advance(folder: Path, name: str, step: int, last: bool) -> None:
    with _once_free(lambda: locked(folder, "a job")):
        if not (queue := _open_queue(folder, name)):
            return
        try:
            with progress_files.noting_errors(folder):
                study = Study(folder)
                study.remove_partial_files()
                with _resources(study):
                    _advance(study, queue, folder / "jobs" / name / "tasks.json", last)
        except _Deferred:
            return
        except Exception:
            queue.close(folder, step + 1)
            raise
        queue.close(folder, step + 1)


def work(folder: Path, name: str, has_ranks: bool, count: int, index: int) -> None:
    """Does every `count`-th task, with its retries. What would stop every event is left for the next job to report."""
    with _once_free(lambda: locked(folder, "a job", shared=True)):
        orders = read_json_if_there(folder / "jobs" / name / "tasks.json")
        if not orders or not _open_queue(folder, name):
            return
        tasks = [Task(**task) for task in orders["tasks"][index - 1 :: count] if has_ranks or not task["specfem"]]
        try:
            study = assigned_study(Assignment(**orders["assignment"]))
        except InputError:
            log.warning("The study has changed, so the next job plans anew.")
            return
        try:
            with _resources(study), keeping_log(folder / orders["log"]):
                work_through(study, InProcess(study), tasks)
        except BoxtomoError as error:
            write_json(folder / "jobs" / name / "error.json", {"message": str(error)})
            raise
