"""Sums of coherence spectra over overlapping windows: Russell and Gaherty (2021), eq. 1."""

import json
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import xarray
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from boxtomo.data.inputs import Input, path_of
from boxtomo.data.stations import Station, station_frames
from boxtomo.earth import geometry
from boxtomo.support.errors import InputError
from boxtomo.support.files import read_arrays, write_arrays
from boxtomo.support.memory import memory_budget
from boxtomo.support.threads import parallel_map, thread_count

DAY, WINDOW, WINDOWS = 86400, 10800, 15

_LEAST_COVERED, _TAPERED = 0.9, 0.1  # shares of a window
_SAME_PLACE = 50.0  # m
_PRODUCT_BYTES = 1 << 24


def window_spectra(windows: np.ndarray, count: int) -> np.ndarray:
    """Return the spectra of tapered windows [..., time] that are NaN in gaps. One with too many gaps gives zeros."""
    taper = signal.windows.tukey(windows.shape[-1], _TAPERED).astype(windows.dtype)
    known = np.isfinite(windows)
    spectra = fft.rfft(np.where(known, windows, 0) * taper)[..., :count]
    return np.asarray(spectra * (known.mean(axis=-1, keepdims=True) >= _LEAST_COVERED))


def unit_spectra(day: np.ndarray, count: int) -> np.ndarray:
    """Return the spectra [window, frequency] of a day's overlapping windows, each divided by its amplitude."""
    length = day.size * WINDOW // DAY
    spectra = window_spectra(sliding_window_view(day, length)[:: length // 2], count)
    return np.asarray(spectra / (np.abs(spectra) + 1e-300), np.complex64)


def _add_products(sums: np.ndarray, values: np.ndarray, pairs: np.ndarray, rows: np.ndarray) -> None:
    """Add the cross-spectra of the pairs in `rows` to `sums`. All pairs of a frequency are one matrix product."""
    _, stations, components, windows = values.shape
    channels = components * pairs[rows, :, None] + np.arange(components)
    places = stations * components * channels[:, 0, :, None] + channels[:, 1, None]
    size = max(1, min(_PRODUCT_BYTES // (8 * (stations * components) ** 2), -(-len(values) // thread_count())))
    chosen = slice(None) if rows.size == len(pairs) else rows

    def of_some(start: int) -> None:
        spectra = values[start : start + size].reshape(-1, stations * components, windows)
        products = spectra @ spectra.conj().mT
        sums[start : start + size, chosen] += products.reshape(len(spectra), -1).take(places, axis=1)

    if rows.size:
        parallel_map(of_some, range(0, len(values), size))


def add_new_windows(
    sums: np.ndarray, values: np.ndarray, pairs: np.ndarray, earlier: Sequence[Sequence[int]]
) -> tuple[np.ndarray, np.ndarray]:
    """Add the cross-spectra of the windows that a pair did not have at one of the `earlier` times.

    `values` are [frequency, station, component, window], and `sums` [frequency, pair, component, component]. Return
    each station's windows as the bits of an integer, as `earlier` holds them, and the number of each pair's new ones.
    """
    bits = values.any(axis=(0, 2)) @ (1 << np.arange(values.shape[-1]))
    fresh = both = np.bitwise_and(*bits[pairs.T])
    for earlier_bits in earlier:
        fresh = fresh & ~np.bitwise_and(*np.pad(earlier_bits, (0, bits.size - len(earlier_bits)))[pairs.T])
    _add_products(sums, values, pairs, np.flatnonzero((fresh == both) & (fresh > 0)))
    for window in range(values.shape[-1]):
        some = np.flatnonzero((fresh != both) & (fresh >> window & 1 > 0))
        _add_products(sums, values[..., window, None], pairs, some)
    return bits, np.bitwise_count(fresh)


@dataclass
class Stack:
    """The summed coherence of every pair of stations, and the folder in which it is saved.

    A pair's spectrum is that of its first station times the conjugate of its second's.
    """

    file_name: ClassVar[str] = "stack.npz"
    command: ClassVar[str] = "correlate"
    window: ClassVar[int] = WINDOW
    window_in_words: ClassVar[str] = "three hours"
    components: ClassVar[int] = 1
    axes: ClassVar[dict[str, tuple[str, ...]]] = {"sums": ("pair", "frequency"), "counts": ("pair",)}

    folder: Path
    settings: dict[str, Any]
    stations: list[Station] = field(default_factory=list)
    pairs: np.ndarray = field(default_factory=lambda: np.empty((0, 2), int))
    sums: np.ndarray = field(default_factory=lambda: np.empty((0, 0), np.complex64))  # [pair, frequency]
    counts: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # of windows
    # By day, for each time that it was stacked: a hash of its files, and each station's windows as bits.
    days: dict[str, list[tuple[str, list[int]]]] = field(default_factory=dict)

    @classmethod
    def is_in(cls, source: Input) -> bool:
        """Tell whether an input is the file of such a stack, or the folder that holds it."""
        return isinstance(source, Path) and (source.name == cls.file_name or (source / cls.file_name).exists())

    @classmethod
    def load(cls, source: Input) -> Self:
        """Read a stack from its folder or its file."""
        path = path_of(source)
        folder = path.parent if path.name == cls.file_name else path
        if not (folder / cls.file_name).exists():
            raise InputError(f"{folder}: holds no {cls.file_name}. Give the folder that noise {cls.command} wrote.")
        stored = read_arrays(folder / cls.file_name)
        notes = json.loads(stored.pop("notes").tobytes())
        stations = [Station(*fields) for fields in notes["stations"]]
        return cls(
            folder, notes["settings"], stations, stored["pairs"], stored["sums"], stored["counts"], notes["days"]
        )

    @classmethod
    def opened(cls, folder: Path, settings: dict[str, Any]) -> Self:
        """Return the folder's stack, which must have been made with these settings, or else a new one."""
        stack = cls.load(folder) if cls.is_in(folder) else cls(folder, settings)
        for key, value in stack.settings.items():
            if settings[key] != value:
                remedy = "Keep that, or use another folder."
                raise InputError(f"{folder}: was stacked with {key} {value}, not {settings[key]}. {remedy}")
        return stack

    def dataset(self) -> xarray.Dataset:
        """Return the sums and counts as they are stored, with frequencies in Hz and each pair's stations."""
        names = np.array([station.name for station in self.stations])[self.pairs]
        by_pair = {"station1": names[:, 0], "station2": names[:, 1], "distance_km": self.distances / 1e3}
        coordinates: dict[str, Any] = {name: ("pair", values) for name, values in by_pair.items()}
        coordinates["frequency"] = np.arange(self.frequencies) / self.window
        variables = {name: (axes, getattr(self, name)) for name, axes in self.axes.items()}
        return xarray.Dataset(variables, coordinates, self.settings)

    def save(self) -> None:
        """Write the stack. The sums and the list of what is in them change together, or not at all."""
        notes = {"settings": self.settings, "stations": list(map(astuple, self.stations)), "days": self.days}
        text = np.frombuffer(json.dumps(notes).encode(), np.uint8)
        write_arrays(self.folder / self.file_name, notes=text, pairs=self.pairs, sums=self.sums, counts=self.counts)

    @property
    def frequencies(self) -> int:
        """The number of frequencies, which are multiples of one over the window's length, from zero."""
        return int(self.window / self.settings["shortest_period_s"]) + 1

    @property
    def vertical_counts(self) -> np.ndarray:
        """The number of windows in each pair's ZZ correlation."""
        return self.counts if self.counts.ndim == 1 else self.counts[:, 1]

    @property
    def distances(self) -> np.ndarray:
        """The distance between each pair's stations, in m."""
        ends = station_frames(self.stations)[:, 0][self.pairs]
        return geometry.EARTH_RADIUS * geometry.distance(ends[:, 0], ends[:, 1])

    def include(self, stations: Sequence[Station]) -> None:
        """Make room for the pairs of the stations that are new. Refuse a known station at another place."""
        known = {station.name: station for station in self.stations}
        for station in stations:
            moved = geometry.EARTH_RADIUS * geometry.distance(station.point, known.get(station.name, station).point)
            if moved > _SAME_PLACE:
                problem = f"has {station.name} {moved / 1e3:.2g} km from where these files put it"
                raise InputError(f"{self.folder}: {problem}. Use another folder.")
        self.stations += [station for station in stations if station.name not in known]
        points = station_frames(self.stations)[:, 0]
        max_arc = 1e3 * self.settings["max_distance_km"] / geometry.EARTH_RADIUS
        near = geometry.distance(points[:, None], points) <= max_arc
        pairs = np.argwhere(np.tril(near, -1))[:, ::-1]  # by the later station, so that new pairs come last
        if (needed := 16 * len(pairs) * self.frequencies * self.components**2) > memory_budget():
            remedy = "Lower the greatest distance, or raise the shortest period."
            raise InputError(f"{self.folder}: {len(pairs):,} pairs need {needed / 1e9:.0f} GB of memory. {remedy}")
        if more := len(pairs) - len(self.pairs):
            self._grow(more)
            self.pairs = pairs

    def _grow(self, more: int) -> None:
        """Append `more` empty pairs to the sums and the counts."""
        self.sums = np.pad(self.sums, [(0, more), (0, self.frequencies - self.sums.shape[1])])
        self.counts = np.pad(self.counts, (0, more))

    def has(self, day: int, files: str) -> bool:
        """Tell whether a day has been stacked from the files with this hash."""
        return any(files == known for known, _ in self.days.get(str(day), ()))

    def _gathered(self, spectra: dict[str, np.ndarray], components: int, windows: int) -> np.ndarray:
        """Return the stations' spectra as one array [frequency, station, component, window], zero where missing."""
        values = np.zeros((self.frequencies, len(self.stations), components, windows), np.complex64)
        for number, station in enumerate(self.stations):
            if station.name in spectra:
                values[:, number] = spectra[station.name].reshape(components, windows, -1).transpose(2, 0, 1)
        return values

    def add(self, day: int, files: str, spectra: dict[str, np.ndarray]) -> None:
        """Add a day from each station's `unit_spectra`. No window of a pair is ever counted twice."""
        earlier = self.days.setdefault(str(day), [])
        values = self._gathered(spectra, 1, WINDOWS)
        bits, counts = add_new_windows(self.sums.T[..., None, None], values, self.pairs, [had for _, had in earlier])
        self.counts = self.counts + counts
        earlier.append((files, bits.tolist()))
