"""What stays with each iteration to say how it was made: a log, and versions, settings and hashes."""

import logging
import platform
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from boxtomo.support.keys import file_digest
from boxtomo.support.progress import log
from boxtomo.support.threads import thread_count
from boxtomo.wavefield.cpu.solver import instruction_set
from boxtomo.workflow.store.named_files import input_files
from boxtomo.workflow.study import OpenStudy

_PACKAGES = ("boxtomo", "numpy", "scipy", "obspy", "h5py")


def provenance(study: OpenStudy, executor: str) -> dict[str, Any]:
    data_index = study.data_index
    return {
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES},
        "machine": {
            "host": socket.gethostname(),
            "platform": platform.platform(),
            "instruction_set": instruction_set(),
            "threads": thread_count(),
        },
        "executor": executor,
        "settings": study.config.model_dump(mode="json"),
        "sha256": {str(path): file_digest(path) for path in (*input_files(study.store, study.config), data_index.path)},
        "record_hashes": data_index.record_digests,
    }


class _LogFile(logging.Handler):
    """Also passes on what the logger would have passed on at its own level."""

    def __init__(self, path: Path, passed_on: float) -> None:
        super().__init__()
        self.path, self.passed_on = path, passed_on
        self.setFormatter(logging.Formatter(f"%(asctime)s {socket.gethostname()} %(levelname)s %(message)s"))

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a full disk is reported where it stops the work
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="utf-8", errors="replace") as stream:
                stream.write(self.format(record) + "\n")
        if record.levelno >= self.passed_on and (logging.root.handlers or log.handlers == [self]):
            logging.root.handle(record)


@contextmanager
def keeping_log(path: Path) -> Iterator[None]:
    """Appends every message to a file, whatever the caller has chosen to see."""
    level, propagate = log.level, log.propagate
    handler = _LogFile(path, log.getEffectiveLevel() if propagate else float("inf"))
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate
