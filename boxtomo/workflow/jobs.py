"""What the jobs of `submitting` do when their turn comes."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path

from boxtomo.execution import progress_files
from boxtomo.execution.completing import note_failure, work_through
from boxtomo.execution.performing import InProcess
from boxtomo.execution.schedulers import Queue
from boxtomo.execution.tasks import Executor, Ledger, Task, TaskReport
from boxtomo.support.errors import BoxtomoError, InputError
from boxtomo.support.files import read_json, read_json_if_there, write_json
from boxtomo.support.locking import BusyError, locked
from boxtomo.support.memory import sharing_memory
from boxtomo.support.progress import log
from boxtomo.support.threads import thread_count, using_threads
from boxtomo.workflow.branching import select
from boxtomo.workflow.config import Config
from boxtomo.workflow.history import History
from boxtomo.workflow.loop import iterate
from boxtomo.workflow.provenance import keeping_log
from boxtomo.workflow.store.layout import Store
from boxtomo.workflow.task_table import local_executor, task_table, worker_table

_SECONDS_BETWEEN_TRIES = 2.0


class _Deferred(BaseException):
    """The tasks are written down, and the next jobs will do them."""


class BatchJobs:
    """The executor of a job that advances the study."""

    neighbours = 1

    def __init__(self, history: History, queue: Queue) -> None:
        self.history = history
        self.name = queue.scheduler
        self.workers = history.study.config.cluster.jobs
        self.orders = history.study.store.jobs_path(queue.name, "tasks")

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, TaskReport]]:
        study = self.history.study
        kept_log = str(self.history.iterations.path(self.history.count, "log").relative_to(study.folder))
        write_json(
            self.orders, {"recipe": task_table(study).recipe, "tasks": list(map(asdict, tasks)), "log": kept_log}
        )
        log.info("%s: %d task(s) are left to the next jobs.", tasks[0].label.partition(",")[0], len(tasks))
        raise _Deferred


class _LastJob:
    """Works by itself, but has no ranks for SPECFEM."""

    def __init__(self, inner: Executor) -> None:
        self.inner, self.name, self.workers, self.neighbours = inner, inner.name, inner.workers, inner.neighbours

    def run(self, tasks: Sequence[Task]) -> Iterator[tuple[Task, TaskReport]]:
        if tasks[0].needs_ranks:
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


def _open_queue(store: Store, name: str) -> Queue | None:
    queue = Queue.load(store.queue_path)
    return queue if queue and queue.name == name and not queue.closed else None


def _note_killed_jobs(ledger: Ledger, logs: Path) -> None:
    for note in progress_files.started_tasks(ledger):
        reason = f"Its job on {note['host']} was killed, as when memory runs out or a node fails. See {logs}."
        note_failure(ledger, Task(note["stage"], note["stage"].capitalize(), note["results"]), reason)
    progress_files.remove_task_notes(ledger)


def _advance(history: History, queue: Queue, last: bool) -> None:
    study = history.study
    if ending := read_json_if_there(study.store.jobs_path(queue.name, "error")):
        raise BoxtomoError(ending["message"])
    if (orders := study.store.jobs_path(queue.name, "tasks")).exists():
        with keeping_log(study.store.resolve(read_json(orders)["log"])):
            _note_killed_jobs(study.ledger, orders.parent)
        orders.unlink()
    updates = None if queue.may_stop else queue.updates
    if not last:
        iterate(history, BatchJobs(history, queue), updates)
        return
    with local_executor(study) as executor:
        iterate(history, _LastJob(executor), updates)


@contextmanager
def _resources(config: Config) -> Iterator[None]:
    """Not every scheduler confines a job to the cores that it asked for."""
    with using_threads(min(config.cluster.cpus, thread_count())), sharing_memory(1, config.execution.memory_gb):
        yield


def advance(folder: Path, name: str, step: int, last: bool) -> None:
    """Takes the study on until it meets tasks, which are left to the next jobs. The `last` job does them itself."""
    store = Store(folder)
    with _once_free(lambda: store.locked("a job")):
        if not (queue := _open_queue(store, name)):
            return
        try:
            with progress_files.noting_errors(store.ledger()):
                history = History(select(store, queue.branch).for_running())
                with _resources(history.study.config):
                    _advance(history, queue, last)
        except _Deferred:
            return
        except Exception:
            queue.close(store.queue_path, step + 1)
            raise
        queue.close(store.queue_path, step + 1)


def work(folder: Path, name: str, has_ranks: bool, count: int, index: int) -> None:
    """Does every `count`-th task, with its retries. What would stop every event is left for the next job to report."""
    store = Store(folder)
    with _once_free(lambda: locked(folder, "a job", shared=True)):
        orders = read_json_if_there(store.jobs_path(name, "tasks"))
        if not orders or not _open_queue(store, name):
            return
        try:
            table = worker_table(*orders["recipe"][1:])
        except (InputError, KeyError):  # the orders of format 1 have no recipe
            log.warning("The study has changed, so the next job plans anew.")
            return
        tasks = [Task(**task) for task in orders["tasks"][index - 1 :: count] if has_ranks or not task["needs_ranks"]]
        try:
            with _resources(Config.model_validate_json(orders["recipe"][2])), keeping_log(store.resolve(orders["log"])):
                work_through(table.ledger, InProcess(table), tasks)
        except BoxtomoError as error:
            write_json(store.jobs_path(name, "error"), {"message": str(error)})
            raise
