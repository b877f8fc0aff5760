"""Brings a stage to its end: what is missing is done, what fails is retried, and what keeps failing is set aside."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from boxtomo.execution import progress_files
from boxtomo.execution.failures import Failure, failure_of
from boxtomo.execution.tasks import Executor, Ledger, Task, TaskReport, Workload
from boxtomo.support.errors import BoxtomoError, DiskFullError, InputError, listed
from boxtomo.support.progress import log
from boxtomo.support.stopping import Stopped, stop_if_asked

Grouping = Callable[[list[str]], list[list[str]]]
"""Makes batches of the events that lack their result."""

_ENDINGS = {"wrong input": InputError, "disk full": DiskFullError, "stopped": Stopped}


def _failures(ledger: Ledger, task: Task) -> list[Failure]:
    """Returns a note for each event that has no result."""
    missing = {event: path for event, path in task.results.items() if not (ledger.root / path).exists()}
    return [failure_of(ledger, task.stage, event, path) for event, path in missing.items()]


def note_failure(ledger: Ledger, task: Task, reason: str) -> None:
    """An event is set aside only after an attempt on its own, since another of its batch may be at fault."""
    failures = _failures(ledger, task)
    for failure in failures:
        set_aside = len(task.results) == 1 and len(failure.reasons) >= ledger.retries
        replace(failure, reasons=[*failure.reasons, reason], set_aside=set_aside).save(ledger)
    if failures:
        log.info("%s: an attempt at %s failed. %s", task.label, listed([f.event for f in failures]), reason)


def _due(ledger: Ledger, task: Task) -> Iterator[Task]:
    """Yields what is left of a task. After a failure its events go one by one, unless there is a checkpoint."""
    left = [failure for failure in _failures(ledger, task) if not failure.set_aside]
    if not left:
        return
    rest, attempts = task.for_events([f.event for f in left]), max(len(f.reasons) for f in left)
    if not attempts or (attempts < ledger.retries and (ledger.root / rest.checkpoint).exists()):
        yield rest
    else:
        yield from (task.for_events([failure.event]) for failure in left)


def _take(ledger: Ledger, task: Task, report: TaskReport) -> None:
    for level, message in report.messages:
        log.log(level, "%s", message)
    if report.kind in _ENDINGS:
        raise _ENDINGS[report.kind](report.reason)
    note_failure(ledger, task, report.reason or "Its result is missing. Were the study's files changed meanwhile?")


def work_through(ledger: Ledger, executor: Executor, tasks: Sequence[Task]) -> None:
    """Runs and retries the tasks until every event is done or set aside."""
    while due := [part for task in tasks for part in _due(ledger, task)]:
        for task, report in executor.run(due):
            _take(ledger, task, report)
            stop_if_asked()


def complete(
    ledger: Ledger,
    executor: Executor,
    stage: Workload,
    grouped: Grouping | None = None,
) -> set[str]:
    """Returns the events that have their result. Without `grouped`, each event is a task."""
    results = {event: str(path.relative_to(ledger.root)) for event, path in stage.results.items()}
    whole = Task(stage.name, stage.label, results, stage.inputs, stage.details, stage.needs_ranks)
    if pending := [failure.event for failure in _failures(ledger, whole) if not failure.set_aside]:
        groups = grouped(pending) if grouped else [[event] for event in pending]
        tasks = [whole.for_events(group) for group in groups]
        if grouped and len(tasks) > 1:
            tasks = [replace(task, label=f"{task.label}, batch {n} of {len(tasks)}") for n, task in enumerate(tasks, 1)]
        progress_files.begin_stage(ledger, whole)
        work_through(ledger, executor, tasks)

    failures = _failures(ledger, whole)
    done = results.keys() - {failure.event for failure in failures}
    for event in done:
        Failure(stage.name, event, "").forget(ledger)
    if len(failures) > len(done):  # the cause is hardly the events', and the next command should try them afresh
        for failure in failures:
            failure.forget(ledger)
        share = f"{len(failures)} of {len(results)} events failed, {failures[0].event} thus: "
        raise BoxtomoError(f"{stage.label}: {share if len(results) > 1 else ''}{failures[0].reasons[-1]}")
    for failure in failures:
        log.warning(
            "%s: %s is set aside after %d attempts; boxtomo retry brings it back. %s",
            *(stage.label, failure.event, len(failure.reasons), failure.reasons[-1]),
        )
    progress_files.end_stage(ledger, whole)
    return done
