"""Progress and messages on standard error: a bar on a terminal, plain lines in a log."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from boxtomo.support.progress import Progress, log, showing_progress

_SECONDS_BETWEEN_LINES = 30.0


def duration_text(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print("Warning: " * (record.levelno >= logging.WARNING) + record.getMessage(), file=sys.stderr, flush=True)


@contextmanager
def _bar(label: str) -> Iterator[Progress]:
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
    )
    with progress.Progress(
        *columns, progress.TimeRemainingColumn(elapsed_when_finished=True), console=console.Console(stderr=True)
    ) as bar:
        job = bar.add_task(label, total=1)
        yield lambda fraction: bar.update(job, completed=min(fraction, 0.999))
        bar.update(job, completed=1)


@contextmanager
def _lines(label: str) -> Iterator[Progress]:
    started = last_line = time.monotonic()

    def update(fraction: float) -> None:
        nonlocal last_line
        if 0 < fraction < 1 and time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            log.info(
                "%s: %.0f%%, %s left", label, 100 * fraction, duration_text((last_line - started) * (1 / fraction - 1))
            )

    yield update
    log.info("%s: done in %s", label, duration_text(time.monotonic() - started))


@contextmanager
def showing_work() -> Iterator[None]:
    handler, level = _Messages(logging.INFO), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with showing_progress(_bar if sys.stderr.isatty() else _lines):
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
