"""Running an inversion."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from boxtomo.api.opening import AnyPath, executor_for, working_on, write_config
from boxtomo.api.studies import status
from boxtomo.execution.mpi import join_ranks
from boxtomo.execution.schedulers import Queue, refuse_if_queued
from boxtomo.report.site import write_report
from boxtomo.support.errors import InputError
from boxtomo.workflow import demo as synthetic
from boxtomo.workflow import submitting
from boxtomo.workflow.config_file import preset_text
from boxtomo.workflow.exclusions import is_excluded
from boxtomo.workflow.history import History
from boxtomo.workflow.loop import iterate
from boxtomo.workflow.sizing import check_size
from boxtomo.workflow.store.folder import StudyFolder
from boxtomo.workflow.study import Study
from boxtomo.workflow.submitting import Submitted


@dataclass(frozen=True)
class Demo:
    status: dict[str, Any]
    correlation: float
    """Of the recovered with the true dlnVs, within the array and from 50 to 200 km deep."""
    report: Path


def _updates(study: Study, iterations: int | None) -> int:
    if iterations is not None and iterations < 0:
        raise InputError(f"iterations is {iterations}. Use 0 or more.")
    return study.config.inversion.updates if iterations is None else iterations


def run(
    study: AnyPath, *, iterations: int | None = None, threads: int | None = None, workers: int | None = None
) -> dict[str, Any]:
    """Brings the study to `iterations` model updates (default: inversion.iterations) and returns its `status`."""
    with working_on(study, "run", threads) as opened:
        updates, data_index = _updates(opened, iterations), opened.data_index
        check_size(opened, [data_index.events[n] for n in data_index.record_digests if not is_excluded(opened, n)])
        with executor_for(opened, threads, workers) as executor:
            iterate(opened, executor, updates)
    return status(study)


def submit(study: AnyPath, *, iterations: int | None = None, dry_run: bool = False) -> Submitted:
    """Queues the jobs that do what `run` does, and returns at once. A dry run only writes their scripts."""
    refuse_if_queued(Path(study))  # a running job holds the lock, whose message would help less
    with working_on(study, "submit", 1) as opened:
        refuse_if_queued(opened.folder)
        return submitting.submit(opened, _updates(opened, iterations), dry_run)


def cancel(study: AnyPath) -> list[str]:
    """Ends the study's queued and running jobs, and returns their numbers. Finished work is kept."""
    folder = StudyFolder(Path(study)).folder
    if not (queue := Queue.load(folder)):
        return []
    try:
        return queue.unfinished()
    finally:
        queue.close(folder)


def demo(study: AnyPath, *, threads: int | None = None, workers: int | None = None) -> Demo:
    """Makes a small synthetic study, inverts it and writes its report."""
    join_ranks()
    write_config(study, preset_text("demo"))
    with working_on(study, "demo", threads) as opened:
        synthetic.add_synthetic_records(opened)
        with executor_for(opened, threads, workers) as executor:
            iterate(opened, executor, opened.config.inversion.updates)
        history = History.for_inputs(opened)
        page = write_report(history, synthetic.TrueMantle(opened.box, opened.earth.moho_depth))
        correlation = synthetic.correlation_with_truth(opened, history.model())
    return Demo(status(study), correlation, page)
