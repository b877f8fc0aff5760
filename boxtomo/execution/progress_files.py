"""Notes on the work in hand, for `status` to read. Nothing that is computed depends on them."""

import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from boxtomo.execution.tasks import Task
from boxtomo.support.errors import BoxtomoError
from boxtomo.support.files import read_json_if_there, write_json
from boxtomo.support.progress import watching_progress
from boxtomo.support.stopping import Stopped

_SECONDS_BETWEEN_NOTES = 10.0


def _path(study: Path, name: str) -> Path:
    return study / "cache" / "work" / f"{name}.json"


def strike_all(study: Path) -> None:
    for note in study.glob("cache/work/task-*.json"):
        note.unlink(missing_ok=True)


def begin_stage(study: Path, whole: Task) -> None:
    strike_all(study)
    write_json(_path(study, "stage"), {"stage": whole.stage, "label": whole.label, "results": whole.results})


def end_stage(study: Path, whole: Task) -> None:
    if (read_json_if_there(_path(study, "stage")) or {}).get("results") == whole.results:
        _path(study, "stage").unlink(missing_ok=True)


def started_tasks(study: Path) -> list[dict[str, Any]]:
    """Those that are being done, or whose process was killed."""
    return [note for path in sorted(study.glob("cache/work/task-*.json")) if (note := read_json_if_there(path))]


def strike(study: Path, task: Task) -> None:
    _path(study, f"task-{task.key}").unlink(missing_ok=True)


@contextmanager
def working_on(study: Path, task: Task) -> Iterator[None]:
    noted = -_SECONDS_BETWEEN_NOTES

    def note(fraction: float) -> None:
        nonlocal noted
        if time.monotonic() - noted >= _SECONDS_BETWEEN_NOTES:
            noted, content = time.monotonic(), {"stage": task.stage, "results": task.results, "fraction": fraction}
            with suppress(BoxtomoError):
                write_json(_path(study, f"task-{task.key}"), content | {"host": socket.gethostname()})

    try:
        note(0.0)
        with watching_progress(note):
            yield
    finally:
        strike(study, task)


def unfinished_stage(study: Path, running: bool) -> dict[str, Any] | None:
    if not (stage := read_json_if_there(_path(study, "stage"))):
        return None
    results = stage.pop("results")
    folder = (study / next(iter(results.values()))).parent
    notes = [read_json_if_there(path.with_suffix(".json")) for path in folder.glob("*.checkpoint")]
    saved = {event for note in notes if note for event, path in note["results"].items() if results.get(event) == path}
    active = [
        {"events": list(note["results"]), "host": note["host"], "percent": round(100 * note["fraction"])}
        for note in started_tasks(study)
        if running
    ]
    done = sum((study / path).exists() for path in results.values())
    return stage | {"events": len(results), "done": done, "checkpointed": sorted(saved), "active": active}


def note_error(study: Path, message: str) -> None:
    with suppress(BoxtomoError, OSError):
        write_json(_path(study, "error"), {"message": message})


def last_error(study: Path) -> str | None:
    return (read_json_if_there(_path(study, "error")) or {}).get("message")


@contextmanager
def noting_errors(study: Path) -> Iterator[None]:
    """For a run that nobody may be watching. It takes the place of the last one on the board."""
    for name in ("error", "stage"):
        _path(study, name).unlink(missing_ok=True)
    try:
        yield
    except Stopped as stop:
        note_error(study, f"Stopped by {stop}.")
        raise
    except Exception as error:
        note_error(study, str(error) if isinstance(error, BoxtomoError) else repr(error))
        raise
