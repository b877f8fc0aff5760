"""The nine components of each pair's correlation as one linear stack, and ZZ also in sub-stacks of five days: Miao et
al. (2021), sections 2.2 to 2.4."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from threading import Lock
from typing import ClassVar

import numpy as np

from boxtomo.data.stations import to_path_components
from boxtomo.noise.normalising import HOUR, HOURS
from boxtomo.noise.stack import Stack, add_new_windows
from boxtomo.support.errors import DamagedFileError
from boxtomo.support.files import replacing

SUBSTACK_DAYS = 5
_SUBSTACKS = "substacks"
_READ_AT_ONCE = 128  # pairs


def _read(path: Path, first: int, count: int, frequencies: int) -> np.ndarray:
    """Return `count` pairs of a sub-stack as [pair, frequency, real | imaginary]. Pairs that came later are zero."""
    spectra = np.zeros((count, frequencies, 2), np.float16)
    try:
        stored = np.load(path, "r")[first : first + count]
        spectra[: len(stored)] = stored
    except (FileNotFoundError, EOFError, ValueError) as error:
        raise DamagedFileError(f"{path}: is missing or damaged. Restore it, or stack into a new folder.") from error
    return spectra


def _as_complex(stored: np.ndarray) -> np.ndarray:
    return stored.astype(np.float32).view(np.complex64)[..., 0]


@dataclass
class TensorStack(Stack):
    """The summed correlation tensor of every pair of stations, with sub-stacks of ZZ in files of their own.

    `sums` are [frequency, pair, Z | N | E of the first station, the same of the second], over the hours in which both
    have all three. `counts` are [pair, those hours | the hours in the sub-stacks]. A station's bits in `days` come in
    the same order.

    Only one sub-stack is in memory. Its file's name follows from `days`, so a file that was written for a save that
    never came is not read.
    """

    file_name: ClassVar[str] = "tensor.npz"
    command: ClassVar[str] = "tensor"
    window: ClassVar[int] = HOUR
    window_in_words: ClassVar[str] = "an hour"
    components: ClassVar[int] = 3
    axes: ClassVar = {"sums": ("frequency", "pair", "component1", "component2"), "counts": ("pair", "stack")}

    counts: np.ndarray = field(default_factory=lambda: np.empty((0, 2), int))
    _open: dict[int, np.ndarray] = field(default_factory=dict)  # [frequency, pair], by the first day

    def _grow(self, more: int) -> None:
        """Append `more` empty pairs to the sums and the counts."""
        sums = self.sums.reshape(self.frequencies, len(self.pairs), 3, 3)  # those of a new stack have no shape yet
        self.sums = np.pad(sums, [(0, 0), (0, more), (0, 0), (0, 0)])
        self.counts = np.pad(self.counts, [(0, more), (0, 0)])

    def substack_files(self) -> dict[int, Path]:
        """Return the file of each sub-stack, by its first day."""
        times = Counter(int(day) - int(day) % SUBSTACK_DAYS for day, runs in self.days.items() for _ in runs)
        return {day: self.folder / _SUBSTACKS / f"{np.datetime64(day, 'D')}.{times[day]}.npy" for day in sorted(times)}

    def substack_reader(self) -> Callable[[int], np.ndarray]:
        """Return a function that reads a pair's ZZ as [sub-stack, frequency].

        It is quickest for pairs in order, and keeps no reference to `sums`.
        """
        files = list(self.substack_files().values())
        frequencies = self.frequencies
        lock = Lock()

        @lru_cache(maxsize=2)
        def block(first: int) -> np.ndarray:
            return np.array([_read(path, first, _READ_AT_ONCE, frequencies) for path in files])

        def of_pair(pair: int) -> np.ndarray:
            with lock:
                stored = block(pair - pair % _READ_AT_ONCE)
            return _as_complex(stored[:, pair % _READ_AT_ONCE])

        return of_pair

    def _write_open(self) -> None:
        """Write the sub-stack that is in memory, in half precision, whose rounding is far below five days' noise."""
        for day, sums in self._open.items():
            with replacing(self.substack_files()[day]) as temporary, temporary.open("wb") as stream:
                np.save(stream, np.ascontiguousarray(sums.T)[..., None].view(np.float32).astype(np.float16))

    def add(self, day: int, files: str, spectra: dict[str, np.ndarray]) -> None:
        """Add a day from each station's `shared_spectra`. No hour of a pair is ever counted twice."""
        if (first := day - day % SUBSTACK_DAYS) not in self._open:
            self._write_open()
            self._open = {first: np.zeros(self.sums.shape[:2], np.complex64)}
            if path := self.substack_files().get(first):
                self._open[first] += _as_complex(_read(path, 0, len(self.pairs), self.frequencies)).T
        values = self._gathered(spectra, 4, HOURS)
        earlier = self.days.setdefault(str(day), [])
        bits = 0
        parts = (self.sums, values[:, :, :3]), (self._open[first][..., None, None], values[:, :, 3:])
        for kind, (sums, components) in enumerate(parts):
            had = [[number >> kind * HOURS for number in numbers] for _, numbers in earlier]
            hours, counts = add_new_windows(sums, components, self.pairs, had)
            self.counts[:, kind] += counts
            bits = hours << kind * HOURS | bits
        earlier.append((files, np.asarray(bits).tolist()))

    def save(self) -> None:
        """Write the open sub-stack and the tensor, and then delete the sub-stacks that these supersede."""
        self._write_open()
        super().save()
        for path in set((self.folder / _SUBSTACKS).glob("????-??-??.*.npy")) - set(self.substack_files().values()):
            path.unlink()

    def rotated(self, pair: int) -> np.ndarray:
        """Return a pair's mean spectra [Z | R | T of the first station, the same of the second, frequency].

        At both stations R points from the first to the second. Waves that go that way come at positive lags.
        """
        first, second = (self.stations[number] for number in self.pairs[pair])
        at_first = to_path_components(second.point, [first])[0] * [[1], [-1], [-1]]
        rotated = at_first @ self.sums[:, pair].conj() @ to_path_components(first.point, [second])[0].T
        return np.asarray(np.moveaxis(rotated, 0, -1) / max(1, self.counts[pair, 0]))
