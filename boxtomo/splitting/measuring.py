"""Measures splitting record by record, and delays earthquake by earthquake."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from boxtomo.data.band import Sampling
from boxtomo.data.body_waves import Cut
from boxtomo.data.phases import Phase, first_arrivals
from boxtomo.ingest.teleseisms import Arrival, Teleseisms
from boxtomo.splitting import silver_chan
from boxtomo.splitting.multichannel import FEWEST, Alignment, Correlating, aligned, common_polarisation, polarised
from boxtomo.support.progress import task

COMPRESSIONAL: tuple[Phase, ...] = "P", "PKIKP"

_RADIAL: tuple[Phase, ...] = "SKS", "SKKS", "PKS"  # leave the core as SV waves
_RIVALS: tuple[Phase, ...] = "S", "ScS", "SKS", "SKKS"
_NOISE = 30.0  # s before the window
_SAMPLES_PER_PERIOD = 20
_OFF_RADIAL = np.radians(20)
_ROUNDEST = 0.2  # the energy across a motion that is still linear, over that along it
_TURNED = "is polarised over 20 degrees from its back-azimuth; is the sensor turned, or a channel reversed?"

Row = dict[str, Any]


def place_of(arrival: Arrival) -> Row:
    """The columns with which tables of both kinds begin."""
    origin, place = arrival.origin, arrival.place
    return {
        "event": origin.name if origin else "",
        "phase": arrival.phase or "",
        "station": arrival.station,
        "latitude": place.latitude if place else np.nan,
        "longitude": place.longitude if place else np.nan,
        "event_latitude": origin.latitude if origin else np.nan,
        "event_longitude": origin.longitude if origin else np.nan,
        "event_depth_km": origin.depth / 1e3 if origin else np.nan,
        "back_azimuth_deg": round(float(np.degrees(arrival.back_azimuth)), 2),
    }


def _clear(held: Teleseisms, window: Sequence[float], strict: bool = True) -> list[Arrival]:
    """Those without another shear wave in their window, or shortly before it. S, the strongest, is only flagged."""

    def is_clear(arrival: Arrival) -> bool:
        if arrival.origin and arrival.phase and arrival.phase not in COMPRESSIONAL:
            origin, kept = arrival.origin, arrival.phase == "S" or not strict
            lags = {
                own: origin.time + first_arrivals(own, origin.depth, arrival.arc).times - arrival.time
                for own in _RIVALS
                if own != arrival.phase
            }
            if rivals := [own for own, lag in lags.items() if window[0] - 5 < lag < window[1]]:
                held.left_out.append((arrival.subject, "kept" * kept, f"has {' and '.join(rivals)} in its window"))
                return kept
        return True

    return list(filter(is_clear, held.arrivals))


def _snr(samples: np.ndarray, sampling: Sampling, window: Sequence[float], first_sound: float) -> float:
    """NaN without five seconds of noise."""
    times = sampling.times
    signal, noise = (samples[:, (times >= a) & (times <= b)] for a, b in (window, (first_sound, window[0])))
    return float(signal.std() / (noise.std() + 1e-9 * signal.std())) if noise.shape[1] * sampling.step > 5 else np.nan


def _cut(
    periods: Sequence[float], window: Sequence[float], margin: float, step: float, spare: tuple[float, float]
) -> Cut:
    """Of the horizontals. One of its samples falls on the window's start."""
    before = step * np.ceil(max(_NOISE, margin) / step)
    sampling = Sampling.spanning(window[0] - before, window[1] + margin, step)
    return Cut((periods[0], periods[1]), sampling, (window[0], window[1]), (1, 2), spare)


def _is_turned(arrival: Arrival, polarisation: float) -> bool:
    return arrival.phase in _RADIAL and abs(np.sin(polarisation - arrival.back_azimuth)) > np.sin(_OFF_RADIAL)


@dataclass(frozen=True)
class SplitSettings:
    periods: Sequence[float]
    window: Sequence[float]  # s from the arrival
    longest_delay: float
    transverse: bool
    least_snr: float

    @property
    def cut(self) -> Cut:
        step = min(self.longest_delay / 80, self.periods[0] / 3)
        return _cut(self.periods, self.window, self.longest_delay + step, step, (0.0, self.longest_delay))


def _doubts(arrival: Arrival, split: silver_chan.Split, period: float, settings: SplitSettings) -> list[str]:
    along, across = np.sum(split.motion[1] ** 2, axis=-1)
    checks = {
        "its delay is the longest that was tried": split.delay == settings.longest_delay and split.quality >= 0,
        "its delay is over half a period, and may be a cycle off": not split.null and split.delay > period / 2,
        "no splitting that was tried makes it linear": across > _ROUNDEST * along,
        _TURNED: _is_turned(arrival, split.polarisation),
        "is no core phase, so the eigenvalue method is used": settings.transverse
        and arrival.phase not in (None, *_RADIAL),
    }
    return [doubt for doubt, holds in checks.items() if holds]


def splits(held: Teleseisms, settings: SplitSettings) -> Iterator[tuple[Row, silver_chan.Split]]:
    sampling, arrivals = settings.cut.sampling, _clear(held, settings.window)
    first, last = (round((time - sampling.start) / sampling.step) for time in settings.window)
    with task("Splitting") as progress:
        for number, (arrival, motion) in enumerate(held.motions(arrivals, settings.cut), 1):
            snr = _snr(motion.samples[1:], sampling, settings.window, motion.recorded[0])
            known = arrival.back_azimuth if settings.transverse and arrival.phase in (None, *_RADIAL) else None
            if snr < settings.least_snr:
                held.left_out.append((arrival.subject, "", f"is under {settings.least_snr:g} times the noise"))
            elif known is not None and np.isnan(known):
                held.left_out.append((arrival.subject, "", "has no back-azimuth; add its event and its position"))
            else:
                window = slice(first, last + 1)
                split = silver_chan.measure(motion.samples[1:], sampling.step, window, settings.longest_delay, known)
                wave = split.motion[1, 0]
                span = settings.window[1] - settings.window[0]
                period = 2 * np.pi * np.sqrt(np.mean(wave**2) / np.mean(np.diff(wave) ** 2)) * span / wave.size
                held.left_out += [(arrival.subject, "kept", own) for own in _doubts(arrival, split, period, settings)]
                numbers = {
                    "period_s": period,
                    "fast_deg": np.degrees(split.fast),
                    "fast_error_deg": np.degrees(split.fast_error),
                    "delay_s": split.delay,
                    "delay_error_s": split.delay_error,
                    "quality": split.quality,
                    "polarisation_deg": np.degrees(split.polarisation),
                    "snr": snr,
                }
                yield (
                    place_of(arrival) | {k: float(f"{v:.4g}") for k, v in numbers.items()} | {"null": split.null},
                    split,
                )
            progress(number / len(arrivals))


@dataclass(frozen=True)
class DelaySettings:
    phases: Sequence[Phase]
    periods: Sequence[float]
    correlating: Correlating
    axis: float | None
    least_snr: float

    @property
    def cut(self) -> Cut:
        step, largest = self.periods[0] / _SAMPLES_PER_PERIOD, self.correlating.largest_delay
        found = _cut(self.periods, self.correlating.window, 2 * largest + 5 * step, step, (largest, largest))
        return replace(found, components=(0,)) if self.phases[0] in COMPRESSIONAL else found


@dataclass(frozen=True, eq=False)
class Gather:
    name: str
    rows: list[Row]
    alignment: Alignment
    kinds: np.ndarray  # [trace]: 1 across the axis, or else 0


def _loud(held: Teleseisms, arrivals: list[Arrival], settings: DelaySettings) -> list[tuple[Arrival, np.ndarray]]:
    cut, found, plain = settings.cut, [], []
    for arrival, motion in held.motions(arrivals, cut):
        samples = motion.samples[list(cut.components)]
        if _snr(samples, cut.sampling, cut.needed, motion.recorded[0]) < settings.least_snr:
            held.left_out.append((arrival.subject, "", f"is under {settings.least_snr:g} times the noise"))
        else:
            found.append((arrival, samples))
            plain += [arrival.subject] * (not motion.calibrated)
    if len(plain) < len(found):
        held.left_out += [
            (subject, "kept", "has no response, unlike others; its delay may be off") for subject in plain
        ]
    return found


def _gather(held: Teleseisms, arrivals: list[Arrival], settings: DelaySettings) -> Gather | None:
    sampling, (start, end), phase = settings.cut.sampling, settings.correlating.window, arrivals[0].phase
    name, too_few = arrivals[0].subject.rsplit(" ", 1)[0], f"has fewer than {FEWEST} traces that are alike"
    if not (loud := _loud(held, arrivals, settings)):
        return None
    arrivals, traces = [arrival for arrival, _ in loud], np.array([samples for _, samples in loud])
    usable = np.ones(traces.shape[:2], bool)
    if phase not in COMPRESSIONAL:
        azimuths = np.array([arrival.back_azimuth for arrival in arrivals])
        within = traces[..., (sampling.times > start) & (sampling.times < end)]
        if phase not in _RADIAL:
            azimuths += common_polarisation(within, azimuths)
        for arrival, (across, along), axes in zip(arrivals, *np.linalg.eigh(within @ within.mT), strict=True):
            if across < _ROUNDEST * along and _is_turned(arrival, np.arctan2(axes[1, 1], axes[0, 1])):
                held.left_out.append((arrival.subject, "kept", _TURNED))
        traces, usable = polarised(traces, azimuths, settings.axis)
    if usable.sum() < FEWEST or np.isnan((found := aligned(traces[usable], sampling, settings.correlating)).period):
        held.left_out.append((name, "", too_few))
        return None

    delays, errors, correlations = values = np.full((3, *usable.shape), np.nan)
    values[:, usable] = found.delays, found.errors, found.correlations
    columns: list[str] = ["delay_s"] if len(usable.T) == 1 else ["parallel_s", "perpendicular_s"]
    for number, kind in np.argwhere(usable & np.isnan(delays)):
        why = "fits the others better upside down" if correlations[number, kind] < 0 else "is unlike the others"
        held.left_out.append((arrivals[number].subject, columns[kind], why))
    windows = np.zeros((*usable.shape, found.windows.shape[-1]))
    windows[usable] = found.windows[1]
    mutual = np.vecdot(windows[:, 0], windows[:, -1])
    for number in np.flatnonzero(np.isfinite(delays).all(axis=1) & (mutual < settings.correlating.least_correlation)):
        delays[number, worse := correlations[number].argmin()] = np.nan
        held.left_out.append((arrivals[number].subject, columns[worse], "is unlike the station's other polarisation"))
    for number in np.flatnonzero(np.abs(delays[:, -1] - delays[:, 0]) > found.period / 4):
        held.left_out.append((arrivals[number].subject, "kept", "splits by over a quarter of a period; look at it"))
    measured = np.flatnonzero(np.isfinite(delays).any(axis=1))
    times = np.array([arrivals[n].time - arrivals[0].time + np.nanmean(delays[n]) for n in measured])
    rows = []
    for n, time in zip(measured, times - times.mean(), strict=True):
        row = place_of(arrivals[n]) | dict(zip(columns, delays[n], strict=True))
        if len(columns) == 2:
            row |= {"axis_deg": np.degrees(settings.axis or 0), "splitting_s": delays[n, 1] - delays[n, 0]}
        row |= {
            "elevation_km": arrivals[n].elevation / 1e3,
            "period_s": round(found.period, 2),
            "arrival_s": round(time, 4),
        }
        own = np.isfinite(delays[n])
        rows.append(
            row
            | {"error_s": np.sqrt(np.mean(errors[n, own] ** 2)), "correlation": round(correlations[n, own].min(), 3)}
        )
    return Gather(name, rows, found, np.nonzero(usable)[1])


def gathers(held: Teleseisms, settings: DelaySettings, strict: bool) -> Iterator[Gather]:
    """One for each earthquake and phase. Unless `strict`, a phase that overlaps another is kept."""
    groups = defaultdict(list)
    for arrival in _clear(held, settings.correlating.window, strict):
        groups[arrival.origin, arrival.phase].append(arrival)
    with task("Correlating") as progress:
        for number, arrivals in enumerate(sorted(groups.values(), key=lambda own: own[0].time), 1):
            if found := _gather(held, arrivals, settings):
                yield found
            progress(number / len(groups))
