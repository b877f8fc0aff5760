"""Notes on the work in hand, for `status` to read. Nothing that is computed depends on them."""

import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from boxtomo.execution.tasks import Ledger, Task
from boxtomo.support.errors import BoxtomoError
from boxtomo.support.files import read_json_if_there, write_json
from boxtomo.support.progress import watching_progress
from boxtomo.support.stopping import Stopped

_SECONDS_BETWEEN_NOTES = 10.0


def _path(ledger: Ledger, name: str) -> Path:
    return ledger.progress / f"{name}.json"


def remove_task_notes(ledger: Ledger) -> None:
    for note in ledger.progress.glob("task-*.json"):
        note.unlink(missing_ok=True)


def begin_stage(ledger: Ledger, whole: Task) -> None:
    remove_task_notes(ledger)
    write_json(_path(ledger, "stage"), {"stage": whole.stage, "label": whole.label, "results": whole.results})


def end_stage(ledger: Ledger, whole: Task) -> None:
    if (read_json_if_there(_path(ledger, "stage")) or {}).get("results") == whole.results:
        _path(ledger, "stage").unlink(missing_ok=True)


def started_tasks(ledger: Ledger) -> list[dict[str, Any]]:
    """Returns the notes of the tasks that are being done, or whose process was killed."""
    return [note for path in sorted(ledger.progress.glob("task-*.json")) if (note := read_json_if_there(path))]


def remove_task_note(ledger: Ledger, task: Task) -> None:
    _path(ledger, f"task-{task.key}").unlink(missing_ok=True)


@contextmanager
def working_on(ledger: Ledger, task: Task) -> Iterator[None]:
    noted = -_SECONDS_BETWEEN_NOTES

    def note(fraction: float) -> None:
        nonlocal noted
        if time.monotonic() - noted >= _SECONDS_BETWEEN_NOTES:
            noted, content = time.monotonic(), {"stage": task.stage, "results": task.results, "fraction": fraction}
            with suppress(BoxtomoError):
                write_json(_path(ledger, f"task-{task.key}"), content | {"host": socket.gethostname()})

    try:
        note(0.0)
        with watching_progress(note):
            yield
    finally:
        remove_task_note(ledger, task)


def unfinished_stage(ledger: Ledger, running: bool) -> dict[str, Any] | None:
    if not (stage := read_json_if_there(_path(ledger, "stage"))):
        return None
    results = stage.pop("results")
    folder = (ledger.root / next(iter(results.values()))).parent
    notes = [read_json_if_there(path.with_suffix(".json")) for path in folder.glob("*.checkpoint")]
    saved = {event for note in notes if note for event, path in note["results"].items() if results.get(event) == path}
    active = [
        {"events": list(note["results"]), "host": note["host"], "percent": round(100 * note["fraction"])}
        for note in started_tasks(ledger)
        if running
    ]
    done = sum((ledger.root / path).exists() for path in results.values())
    return stage | {"events": len(results), "done": done, "checkpointed": sorted(saved), "active": active}


def note_error(ledger: Ledger, message: str) -> None:
    with suppress(BoxtomoError, OSError):
        write_json(_path(ledger, "error"), {"message": message})


def last_error(ledger: Ledger) -> str | None:
    return (read_json_if_there(_path(ledger, "error")) or {}).get("message")


@contextmanager
def noting_errors(ledger: Ledger) -> Iterator[None]:
    """Keeps the message with which a run ends, since nobody may be watching. The last run's is removed."""
    for name in ("error", "stage"):
        _path(ledger, name).unlink(missing_ok=True)
    try:
        yield
    except Stopped as stop:
        note_error(ledger, f"Stopped by {stop}.")
        raise
    except Exception as error:
        note_error(ledger, str(error) if isinstance(error, BoxtomoError) else repr(error))
        raise
