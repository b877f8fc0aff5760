"""The sound stretches of a channel, from its pieces."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from boxtomo.data.band import Band, Sampling
from boxtomo.data.channels import UnusableError
from boxtomo.data.faults import Fault, FaultKind, bridged, find_faults
from boxtomo.data.records import Record

TAPER_PERIODS = 2.0
_BRIDGED_GAP_PERIODS = 0.1


@dataclass(frozen=True, eq=False)
class Stretch:
    samples: np.ndarray
    sampling: Sampling

    def part(self, first: int, stop: int) -> "Stretch":
        samples, whole = self.samples[first:stop], self.sampling
        return Stretch(samples, Sampling(whole.start + first * whole.step, whole.step, samples.size))

    def between(self, start: float, end: float) -> "Stretch":
        first, last = ((time - self.sampling.start) / self.sampling.step for time in (start, end))
        return self.part(max(0, round(first)), max(0, round(last) + 1))

    def overlap(self, target: Sampling) -> float:
        return min(self.sampling.end, target.end) - max(self.sampling.start, target.start)


def _as_one(pieces: list[Stretch]) -> Stretch:
    """On the first piece's times. Where pieces overlap, the earlier one holds."""
    if len(pieces) == 1:
        return pieces[0]
    first, times, values = pieces[0].sampling, [pieces[0].sampling.times], [pieces[0].samples]
    for piece in pieces[1:]:
        if (new := piece.sampling.times > times[-1][-1] + first.step / 10).any():
            times.append(piece.sampling.times[new])
            values.append(piece.samples[new])
    whole = Sampling(first.start, first.step, int((times[-1][-1] - first.start) / first.step + 1.01))
    return Stretch(np.interp(whole.times, np.concatenate(times), np.concatenate(values)), whole)


def _joined(pieces: Sequence[Stretch], longest_gap: float) -> Iterator[Stretch]:
    by_step = defaultdict(list)
    for piece in sorted(pieces, key=lambda piece: piece.sampling.start):
        by_step[f"{piece.sampling.step:.5g}"].append(piece)
    for first, *others in by_step.values():
        group, end = [first], first.sampling.end
        for piece in others:
            if piece.sampling.start - end > piece.sampling.step + longest_gap:
                yield _as_one(group)
                group = []
            group, end = [*group, piece], max(end, piece.sampling.end)
        yield _as_one(group)


def _sound_parts(stretch: Stretch, longest_gap: float) -> tuple[list[Stretch], list[str]]:
    """Also what was wrong. Brief faults are bridged, and the others cut it."""
    sampling, faults = stretch.sampling, find_faults(stretch.samples, stretch.sampling.step)
    if faults and faults[0].kind in (FaultKind.DEAD, FaultKind.NOT_FINITE):
        return [], [faults[0].kind + ": every sample is the same" * (faults[0].kind == FaultKind.DEAD)]

    def is_brief(fault: Fault) -> bool:
        short = (fault.stop - fault.first) * sampling.step <= longest_gap
        return fault.kind == FaultKind.SPIKE or (fault.kind == FaultKind.FILLED and short)

    mended, parts, first = Stretch(bridged(stretch.samples, list(filter(is_brief, faults))), sampling), [], 0
    for fault in (fault for fault in faults if not is_brief(fault)):
        parts.append(mended.part(first, fault.first))
        first = max(first, fault.stop)
    examples = {fault.kind: fault for fault in reversed(faults)}.values()
    notes = [f"{f.kind} at {sampling.times[f.first]:.0f} s{', which is bridged' * is_brief(f)}" for f in examples]
    return [*parts, mended.part(first, sampling.count)], notes


def sound_stretches(
    records: Sequence[Record], origin: float, band: Band, target: Sampling, longest_gap: float
) -> tuple[list[Stretch], list[str]]:
    """Of one channel's records in the same units, and what was left out of them. `origin` is time zero."""
    pieces, margin = [], 2 * band.longest
    for record in records:
        stats = record.trace.stats
        whole = Stretch(record.trace.data, Sampling(record.span[0] - origin, stats.delta, stats.npts))
        if (piece := whole.between(target.start - margin, target.end + margin)).samples.size > 1:
            pieces.append(Stretch(piece.samples.astype(float), piece.sampling))
    parts = list(_joined(pieces, longest_gap))
    notes = ["has gaps or changes its rate"] * (len(parts) > 1)
    if records[0].band is None:  # boxtomo's own seismograms have no instrument to fail
        checked = [_sound_parts(part, longest_gap) for part in parts]
        parts, notes = [p for found, _ in checked for p in found], notes + [n for _, found in checked for n in found]
    return parts, notes


def longest_stretch(records: Sequence[Record], origin: float, band: Band, target: Sampling) -> tuple[Stretch, str]:
    parts, notes = sound_stretches(records, origin, band, target, _BRIDGED_GAP_PERIODS * band.shortest)
    best = max(parts, key=lambda part: part.overlap(target), default=None)
    if best is None or best.overlap(target) < 3 * TAPER_PERIODS * band.shortest:
        short = [f"too little of it lies within {target.end:.0f} s after the centroid time"] * bool(best or not notes)
        raise UnusableError("; ".join(dict.fromkeys(notes + short)))
    used = [f"only {best.sampling.start:.0f} to {best.sampling.end:.0f} s is used"] * (len(parts) > 1)
    return best, "; ".join(dict.fromkeys(notes + used))
