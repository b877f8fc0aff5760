"""Goes through correlations pair by pair, for Z/H ratios or for FTAN."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from boxtomo.data.stations import Station
from boxtomo.earth import geometry
from boxtomo.ingest.finding import Notes, Walk, files_outside, noting_in
from boxtomo.noise.correlation_files import read_correlation
from boxtomo.noise.ellipticity import RatioCriteria, Ratios, reciprocal, zh_ratios
from boxtomo.noise.ftan import Ridge, analyse
from boxtomo.noise.narrow_bands import Lags, UnmeasurableError
from boxtomo.noise.stack import Stack
from boxtomo.noise.tensor import TensorStack
from boxtomo.support.progress import task
from boxtomo.support.threads import parallel_map
from boxtomo.support.unpacking import Source

_AT_ONCE = 64  # pairs
_PADDED, _BEYOND_FILTERS = 2.4, 1.7  # times the longest lag of a file; times the highest filter's frequency

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Pair:
    """Its ZZ correlation is read when it is asked for."""

    first: Station
    second: Station
    duration: float  # of which the spectra's frequencies are multiples of the inverse
    longest_lag: float
    spectra: Callable[[], np.ndarray]  # [sub-stack, frequency], of the first station times the conjugate of the second

    @property
    def name(self) -> str:
        return f"{self.first.name} {self.second.name}"

    @property
    def distance(self) -> float:
        return float(geometry.EARTH_RADIUS * geometry.distance(self.first.point, self.second.point))

    def read(self, slowest: float) -> tuple[np.ndarray, Lags]:
        """Those that hold something, with waves from the first station at positive lags. Raises `UnmeasurableError`."""
        spectra = self.spectra()
        if not (held := spectra.any(axis=1)).any():
            raise UnmeasurableError("the stations share no window")
        return spectra[held].conj(), Lags(self.duration, spectra.shape[1], self.longest_lag, self.distance, slowest)


def _each(label: str, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result | UnmeasurableError]:
    def tried(item: Item) -> Result | UnmeasurableError:
        try:
            return work(item)
        except UnmeasurableError as reason:
            return reason.with_traceback(None)

    with task(label) as progress:
        for start in range(0, len(items), _AT_ONCE):
            yield from parallel_map(tried, items[start : start + _AT_ONCE])
            progress(min(1, (start + _AT_ONCE) / len(items)))


def station_ratios(
    stack: TensorStack, periods: np.ndarray, criteria: RatioCriteria, slowest: float, left_out: Notes
) -> dict[tuple[int, int], list[tuple[float, float]]]:
    """The sound ratios of all pairs with their relative errors, by the numbers of station and period."""
    found, distances = defaultdict(list), stack.distances

    def of_pair(pair: int) -> list[Ratios]:
        if not stack.counts[pair, 0]:
            raise UnmeasurableError("the stations share no hour of three components")
        tensor = stack.rotated(pair)
        lags = Lags(stack.window, stack.frequencies, stack.window / 2, distances[pair], slowest)
        return [zh_ratios(own, lags, periods, criteria) for own in (reciprocal(tensor), tensor)]

    for ends, both in zip(stack.pairs.tolist(), _each("Z/H ratios", of_pair, range(distances.size)), strict=True):
        names = [stack.stations[number].name for number in ends]
        if isinstance(both, UnmeasurableError):
            left_out.append((" ".join(names), "", str(both)))
            continue
        for end, ratios in enumerate(both):
            for band, reason in enumerate(ratios.reasons):
                if reason:
                    left_out.append((names[end], f"{periods[band]:g} s from {names[1 - end]}", reason))
                else:
                    found[ends[end], band].append((ratios.values[band], ratios.errors[band]))
    return dict(found)


def _stack_pairs(stack: Stack) -> list[Pair]:
    spectra = stack.substack_reader() if isinstance(stack, TensorStack) else stack.sums[:, None].__getitem__
    return [
        Pair(stack.stations[first], stack.stations[second], stack.window, stack.window / 2, partial(spectra, pair))
        for pair, (first, second) in enumerate(stack.pairs.tolist())
    ]


def _file_spectra(files: list[tuple[Source, bool]], duration: float, highest: float) -> np.ndarray:
    """The second of each is whether its stations are the other way round."""
    found = [read_correlation(source).spectrum(duration, int(highest * duration) + 1) for source, _ in files]
    return np.array([own if turned else own.conj() for own, (_, turned) in zip(found, files, strict=True)])


def _file_pairs(paths: Sequence[Path], output: Path, highest: float, scratch: Path, left_out: Notes) -> list[Pair]:
    """Several files between the same two places are sub-stacks."""
    walk, groups = Walk(paths, noting_in(left_out)), defaultdict(list)
    for path in files_outside(paths, output):
        for source in walk.sources(path, scratch):
            with walk.passing_over(source.place):
                own = read_correlation(source)
                places = [(round(end.latitude, 4), round(end.longitude, 4)) for end in (own.first, own.second)]
                ends = (own.second, own.first) if (turned := places[1] < places[0]) else (own.first, own.second)
                groups[frozenset(places)].append(((source, turned), *ends, own.longest_lag, own.lags.step))
    pairs = []
    for group in groups.values():
        files, firsts, seconds, longest, steps = zip(*group, strict=True)
        duration = _PADDED * max(longest)
        spectra = partial(_file_spectra, list(files), duration, min(highest, 0.5 / max(steps)))
        pairs.append(Pair(firsts[0], seconds[0], duration, min(longest), spectra))
        left_out += [(pairs[-1].name, f"{len(files)} files", "has several files, which are stacked")] * (len(files) > 1)
    return pairs


@contextmanager
def correlated_pairs(paths: Sequence[Path], output: Path, centres: np.ndarray, left_out: Notes) -> Iterator[list[Pair]]:
    """In folders of stacks, and in SAC files. `centres` are the frequencies of the filters."""
    pairs, others = [], []
    for path in {path.resolve(): path for path in paths}.values():
        kinds = [
            kind for kind in (TensorStack, Stack) if path.name == kind.file_name or (path / kind.file_name).exists()
        ]
        if kinds:
            pairs += _stack_pairs(kinds[0].load(path))
        else:
            others.append(path)
    with tempfile.TemporaryDirectory() as scratch:
        yield pairs + _file_pairs(others, output, _BEYOND_FILTERS * centres[-1], Path(scratch), left_out)


def ridges_of(
    pairs: list[Pair], centres: np.ndarray, slowest: float, least_snr: float, left_out: Notes
) -> dict[Pair, Ridge]:
    found = {}
    measured = _each("FTAN", lambda pair: analyse(*pair.read(slowest), centres, least_snr), pairs)
    for pair, ridge in zip(pairs, measured, strict=True):
        if isinstance(ridge, UnmeasurableError):
            left_out.append((pair.name, "", str(ridge)))
        else:
            found[pair] = ridge
    return found
