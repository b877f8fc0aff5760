"""What a study holds, has done and is doing. The science is imported only if its model's files have been touched."""

from pathlib import Path
from typing import Any

from boxtomo.execution import progress_files
from boxtomo.execution.failures import all_failures
from boxtomo.execution.schedulers import Queue
from boxtomo.support.locking import holders
from boxtomo.workflow.store import format1 as history_folders
from boxtomo.workflow.store.folder import StudyFolder


def _history_folder(study: StudyFolder) -> Path | None:
    if not any(study.folder.glob("iterations/*/000/summary.json")):
        return None
    keys = history_folders.remembered_keys(study)
    if keys is None:
        from boxtomo.workflow.history import model_keys
        from boxtomo.workflow.study import Study

        keys = model_keys(Study(study.folder, study.config))
    return history_folders.latest_folder(study, keys)


def read_status(folder: Path) -> dict[str, Any]:
    study = StudyFolder(folder)
    history, running, queue = _history_folder(study), holders(folder), Queue.load(folder)
    summaries = history_folders.summaries(history) if history else []
    newest = history_folders.iteration_path(history, len(summaries) - 1, "") if history and summaries else None
    return {
        "events": len(study.data_index.events),
        "events_with_records": len(study.data_index.record_digests),
        "stations": len(study.data_index.stations),
        "folder": newest and str(newest),
        "iterations": summaries,
        "running": running,
        "queue": queue and queue.summary(),
        "stage": progress_files.unfinished_stage(folder, bool(running)),
        "failures": [failure.summary() for failure in all_failures(folder)],
        "last_error": progress_files.last_error(folder),
    }
