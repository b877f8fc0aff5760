"""Cuts a seismogram into wavepackets (Li and Romanowicz 1996), from the envelopes of its 1-D synthetic."""

from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

_SURFACE_WAVE_LEVEL = 0.1  # of the fundamental mode's peak: where its packet begins and ends
_OVERTONE_LEVEL = 0.2  # of the largest envelope ahead of the surface wave
_FAINTEST = 0.04  # of the whole trace's peak
_PURE_SHARE = 0.8
_SHORTEST_PERIODS = 2.0


class Kind(StrEnum):
    FUNDAMENTAL = "fundamental"
    OVERTONE = "overtone"
    MIXED = "mixed"


@dataclass(frozen=True)
class Packet:
    station: int
    component: int  # Z, L, T
    kind: Kind
    first: int
    stop: int
    problem: str = ""  # why it can never be used
    family: int = -1  # the packets of a teleseism that share one calibration
    redundancy: int = 1
    weight: float = 1.0  # the user's factor
    precision: float = 1.0  # the factor that its noise gives its weight

    @property
    def window(self) -> tuple[int, int, slice]:
        """Indexes an array [station, component, time]."""
        return self.station, self.component, slice(self.first, self.stop)


def pick_windows(envelopes: np.ndarray, samples_per_period: int) -> list[tuple[Kind, int, int]]:
    """Kind, first sample and stop of each packet; possibly none.

    `envelopes` are those of the fundamental mode, the overtones and their sum, up to the end of the first-orbit
    surface waves. The period is the band's shortest.
    """
    fundamental, overtones, whole = envelopes
    if not whole.size or not whole.max() > 0:
        return []
    shortest, floor, pad = (_SHORTEST_PERIODS * samples_per_period, _FAINTEST * whole.max(), samples_per_period // 2)
    spans, ahead = [], whole.size
    if fundamental.max() > max(floor, _OVERTONE_LEVEL * whole.max()):
        loud = np.flatnonzero(fundamental > _SURFACE_WAVE_LEVEL * fundamental.max())
        ahead = max(0, int(loud[0]) - pad)
        # Begin at a quiet moment, so as not to cut through an overtone pulse that travels with it.
        earliest = max(0, ahead - int(shortest))
        ahead = earliest + int(np.argmin(whole[earliest : ahead + 1]))
        spans.append((ahead, min(whole.size, loud[-1] + 1 + pad)))

    early = whole[:ahead]
    if early.size:
        loud_runs = ndimage.binary_dilation(early > max(floor, _OVERTONE_LEVEL * early.max()), iterations=pad)
        for (run,) in ndimage.find_objects(ndimage.label(loud_runs)[0]):
            if early[run].argmax() + run.start == ahead - 1:
                continue  # only the rising flank of the surface wave
            spans += _split_at_troughs(early, run.start, run.stop, int(shortest))

    windows = []
    for first, stop in sorted(spans):
        if stop - first >= shortest:
            main, rest = (np.sum(part[first:stop] ** 2) for part in (fundamental, overtones))
            share = main / (main + rest)
            kind = Kind.FUNDAMENTAL if share > _PURE_SHARE else Kind.OVERTONE if share < 1 - _PURE_SHARE else Kind.MIXED
            windows.append((kind, int(first), int(stop)))
    return windows


def _split_at_troughs(envelope: np.ndarray, first: int, stop: int, shortest: int) -> list[tuple[int, int]]:
    """Separate arrivals get separate packets, where the envelope between them falls to under half."""
    troughs, _ = signal.find_peaks(-np.log(envelope[first:stop] + 1e-300), prominence=np.log(2), distance=shortest)
    cuts = [first + trough for trough in troughs if shortest <= trough <= stop - first - shortest]
    return list(pairwise([first, *cuts, stop]))
