"""The state of a batch in mid-run, kept so that it can go on with any number of threads."""

import time
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from boxtomo.support.files import replacing
from boxtomo.support.progress import log
from boxtomo.support.stopping import stop_asked

State = list[tuple[np.ndarray, np.ndarray]]
"""Arrays, each with the order in which its rows are stored."""

_BYTES_AT_ONCE = 32e6


def _pieces(state: State) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for number, (array, order) in enumerate(state):
        for piece, rows in enumerate(np.array_split(order, int(array.nbytes / _BYTES_AT_ONCE) + 1)):
            yield f"{number}-{piece}", array, rows


def _layout(state: State) -> bytes:
    return repr([array.shape for array, _ in state]).encode()


@dataclass
class Checkpoint:
    """A zip file, whose checksums tell damage. Its name must depend on everything that the batch does."""

    path: Path
    interval: float  # s
    _saved: float = field(default_factory=time.monotonic)

    @property
    def is_due(self) -> bool:
        return stop_asked() or time.monotonic() - self._saved > self.interval

    def save(self, steps: int, state: State) -> None:
        size = sum(array.nbytes for array, _ in state)
        with replacing(self.path, size) as temporary, zipfile.ZipFile(temporary, "w") as archive:
            archive.writestr("steps", str(steps))
            archive.writestr("layout", _layout(state))
            for name, array, rows in _pieces(state):
                archive.writestr(name, array[rows].tobytes())
        self._saved = time.monotonic()

    def restore(self, state_of: Callable[[], State]) -> int:
        """Fills a state of zeros, and returns the steps that are done."""
        self._saved = time.monotonic()
        if not self.path.exists():
            return 0
        state = state_of()
        try:
            with zipfile.ZipFile(self.path) as archive:
                if archive.read("layout") != _layout(state):
                    raise ValueError("it is of another shape")
                steps = int(archive.read("steps"))
                for name, array, rows in _pieces(state):
                    array[rows] = np.frombuffer(archive.read(name), array.dtype).reshape(rows.size, *array.shape[1:])
        except (zipfile.BadZipFile, KeyError, ValueError, EOFError) as error:
            log.warning("%s: cannot be used (%s), so its simulation starts again.", self.path, error)
            for array, _ in state:
                array[:] = 0
            return 0
        log.info("Going on from the checkpoint at step %d.", steps)
        return steps
