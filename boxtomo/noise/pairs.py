"""The vertical correlations of pairs of stations, from stacks, SAC files or ObsPy traces."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from boxtomo.data.inputs import AnySource, Input
from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.ingest.finding import Notes, read_each
from boxtomo.noise.correlation_files import read_correlation
from boxtomo.noise.narrow_bands import Lags, UnmeasurableError
from boxtomo.noise.stack import Stack
from boxtomo.noise.tensor import TensorStack

_PADDED = 2.4  # times the longest lag of a file
_BEYOND_FILTERS = 1.7  # times the highest filter's frequency


@dataclass(frozen=True, eq=False)
class Pair:
    """Two stations and their ZZ correlation, which is read only when it is asked for."""

    first: Station
    second: Station
    duration: float
    """The spectra are sampled at multiples of its inverse, in s."""
    longest_lag: float
    spectra: Callable[[], np.ndarray]
    """Returns [sub-stack, frequency]: the first station's spectrum times the conjugate of the second's."""

    @property
    def name(self) -> str:
        """The two stations' names."""
        return f"{self.first.name} {self.second.name}"

    @property
    def places(self) -> tuple[float, float, float, float]:
        """The latitude and longitude of the first station, then of the second, in degrees."""
        return self.first.latitude, self.first.longitude, self.second.latitude, self.second.longitude

    @property
    def distance(self) -> float:
        """The distance between the stations, in m."""
        return float(geometry.EARTH_RADIUS * geometry.distance(self.first.point, self.second.point))

    def read(self, slowest: float) -> tuple[np.ndarray, Lags]:
        """Return the sub-stacks that are not empty, and their time axis. Raises `UnmeasurableError`.

        Waves from the first station come at positive lags. `slowest` is the signal's least group velocity, in m/s.
        """
        spectra = self.spectra()
        if not (filled := spectra.any(axis=1)).any():
            raise UnmeasurableError("the stations share no window")
        return spectra[filled].conj(), Lags(self.duration, spectra.shape[1], self.longest_lag, self.distance, slowest)


def stack_pairs(stack: Stack) -> list[Pair]:
    """Return the pairs of a stack, in its order."""
    spectra = stack.substack_reader() if isinstance(stack, TensorStack) else stack.sums[:, None].__getitem__
    return [
        Pair(stack.stations[first], stack.stations[second], stack.window, stack.window / 2, partial(spectra, pair))
        for pair, (first, second) in enumerate(stack.pairs.tolist())
    ]


def _file_spectra(files: Sequence[tuple[AnySource, bool]], duration: float, highest: float) -> np.ndarray:
    """Read the spectra of a pair's files up to `highest` Hz. Each file comes with whether its stations are swapped."""
    spectra = [read_correlation(source).spectrum(duration, int(highest * duration) + 1) for source, _ in files]
    return np.array([row if swapped else row.conj() for row, (_, swapped) in zip(spectra, files, strict=True)])


def read_pairs(
    paths: Sequence[Input], output: Path | None, highest: float, scratch: Path, left_out: Notes
) -> list[Pair]:
    """Return the pairs in folders of stacks, in SAC files and in ObsPy traces, for filters up to `highest` Hz.

    Several files between the same two places are sub-stacks. Archives are unpacked into `scratch`.
    """
    pairs = []
    others = []
    for path in {path.resolve() if isinstance(path, Path) else path: path for path in paths}.values():
        if kind := next((kind for kind in (TensorStack, Stack) if kind.is_in(path)), None):
            pairs += stack_pairs(kind.load(path))
        else:
            others.append(path)
    groups = defaultdict(list)
    for source, correlation in read_each(others, output, scratch, left_out, read_correlation):
        ends = [correlation.first, correlation.second]
        places = [(round(end.latitude, 4), round(end.longitude, 4)) for end in ends]
        if swapped := places[1] < places[0]:
            ends.reverse()
        groups[frozenset(places)].append(((source, swapped), *ends, correlation.longest_lag, correlation.lags.step))
    for group in groups.values():
        files, firsts, seconds, longest, steps = zip(*group, strict=True)
        duration = _PADDED * max(longest)
        spectra = partial(_file_spectra, files, duration, min(_BEYOND_FILTERS * highest, 0.5 / max(steps)))
        pairs.append(Pair(firsts[0], seconds[0], duration, min(longest), spectra))
        if len(files) > 1:
            left_out.append((pairs[-1].name, f"{len(files)} files", "has several files, which are stacked"))
    return pairs
