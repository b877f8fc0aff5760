"""What a study holds, has done and is doing. The science is imported only if its model's files have been touched."""

from pathlib import Path
from typing import Any

from boxtomo.execution import progress_files
from boxtomo.execution.failures import all_failures
from boxtomo.execution.schedulers import Queue
from boxtomo.support.locking import holders
from boxtomo.workflow.branching import select
from boxtomo.workflow.config_changes import all_settings
from boxtomo.workflow.store.layout import Store


def read_status(folder: Path, branch: str | None = None) -> dict[str, Any]:
    store = Store.at(folder)
    selected = select(store, branch).for_reading()
    iterations = selected.iterations
    data_index = selected.data_index
    running = holders(folder)
    queue = Queue.load(store.queue_path)
    defaults_now = all_settings(selected.present.written)
    return {
        "events": len(data_index.events),
        "events_with_records": len(data_index.record_digests),
        "stations": len(data_index.stations),
        "branch": selected.branch.name,
        "branches": list(selected.index.branches),
        "folder": str(iterations.path(iterations.count - 1, "folder")) if iterations.count else None,
        "iterations": iterations.summaries(),
        "missing_iterations": sorted(set(range(iterations.count)).difference(iterations.numbers)),
        "kept_defaults": {
            key: {"kept": value, "default": defaults_now[key]} for key, value in selected.present.kept_defaults.items()
        },
        "running": running,
        "queue": queue and queue.summary(str(store.jobs_path(queue.name).relative_to(folder))),
        "stage": progress_files.unfinished_stage(store.ledger(), bool(running)),
        "failures": [failure.summary() for failure in all_failures(store.ledger())],
        "last_error": progress_files.last_error(store.ledger()),
    }
