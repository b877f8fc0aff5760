"""Measures splitting record by record, and delays earthquake by earthquake."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from boxtomo.data.band import Sampling
from boxtomo.data.body_waves import Cut, Motion
from boxtomo.data.phases import Phase, first_arrivals
from boxtomo.ingest.finding import Notes
from boxtomo.ingest.teleseisms import Arrival, Teleseisms
from boxtomo.splitting.multichannel import FEWEST, Alignment, aligned, common_polarisation, polarised
from boxtomo.splitting.settings import CORE_PHASES, P_PHASES, DelayOptions, MeasureOptions
from boxtomo.splitting.silver_chan import Split, measure
from boxtomo.support.progress import task, tracked

_RIVALS: tuple[Phase, ...] = "S", "ScS", "SKS", "SKKS"  # the shear waves that may arrive in another's window
_NOISE = 30.0  # s before the window
_SAMPLES_PER_PERIOD = 20
_OFF_RADIAL = np.radians(20)
_ROUNDEST = 0.2  # the energy across a motion that is still linear, over that along it
_ROTATED = "is polarised over 20 degrees from its back-azimuth; is the sensor turned, or a channel reversed?"

Row = dict[str, Any]


def _place_of(arrival: Arrival) -> Row:
    """Return the columns with which the tables of splitting and of delays both begin."""
    origin = arrival.origin
    return {
        "event": origin.name if origin else "",
        "phase": arrival.phase or "",
        "station": arrival.station,
        "latitude": arrival.place.latitude if arrival.place else np.nan,
        "longitude": arrival.place.longitude if arrival.place else np.nan,
        "event_latitude": origin.latitude if origin else np.nan,
        "event_longitude": origin.longitude if origin else np.nan,
        "event_depth_km": origin.depth / 1e3 if origin else np.nan,
        "back_azimuth_deg": round(float(np.degrees(arrival.back_azimuth)), 2),
    }


def _clear(records: Teleseisms, window: Sequence[float], strict: bool = True) -> Iterator[Arrival]:
    """Yield the arrivals that have no other shear wave in their window (s), or shortly before it.

    S, which is the strongest, is kept and flagged. Unless `strict`, so is every phase.
    """
    for arrival in records.arrivals:
        lags = {}
        if (origin := arrival.origin) and arrival.phase not in (None, *P_PHASES):
            for phase in (phase for phase in _RIVALS if phase != arrival.phase):
                lags[phase] = origin.time + first_arrivals(phase, origin.depth, arrival.arc).times - arrival.time
        kept = arrival.phase == "S" or not strict
        if rivals := " and ".join(phase for phase, lag in lags.items() if window[0] - 5 < lag < window[1]):
            records.left_out.append((arrival.subject, "kept" if kept else "", f"has {rivals} in its window"))
        if kept or not rivals:
            yield arrival


def _cut(options: MeasureOptions | DelayOptions, margin: float, step: float, spare_before: float) -> Cut:
    """Return the cut of the window and a `margin` (s) about it, with a sample on the window's start.

    Shear waves need the horizontals, and P waves the vertical. The window may move back by `spare_before` (s).
    """
    before = step * np.ceil(max(_NOISE, margin) / step)
    sampling = Sampling.spanning(options.window_s[0] - before, options.window_s[1] + margin, step)
    components = (0,) if set(options.phases) & set(P_PHASES) else (1, 2)
    return Cut(options.periods_s, sampling, options.window_s, components, (spare_before, options.max_delay_s))


def _above_noise(
    records: Teleseisms, arrivals: list[Arrival], cut: Cut, min_snr: float
) -> Iterator[tuple[Arrival, Motion, float]]:
    """Yield the arrivals that stand out of the noise before them, each with its motion and signal-to-noise ratio.

    The ratio is NaN, and the arrival is kept, if under five seconds of noise were recorded.
    """
    times = cut.sampling.times
    for arrival, motion in records.motions(arrivals, cut):
        samples = motion.samples[list(cut.components)]
        signal = samples[:, (times >= cut.needed[0]) & (times <= cut.needed[1])].std()
        noise = samples[:, (times >= motion.recorded[0]) & (times <= cut.needed[0])]
        snr = float(signal / (noise.std() + 1e-9 * signal)) if noise.shape[1] * cut.sampling.step > 5 else np.nan
        if snr < min_snr:
            records.left_out.append((arrival.subject, "", f"is under {min_snr:g} times the noise"))
        else:
            yield arrival, motion, snr


def _is_rotated(arrival: Arrival, polarisation: float) -> bool:
    """Return whether a core phase is far from radial, which suggests a wrongly oriented sensor."""
    return arrival.phase in CORE_PHASES and abs(np.sin(polarisation - arrival.back_azimuth)) > np.sin(_OFF_RADIAL)


def _doubts(arrival: Arrival, split: Split, period: float, radial: bool, options: MeasureOptions) -> list[str]:
    """Return the reasons for which a measurement is flagged. `radial` says that its polarisation was taken as known."""
    along, across = np.sum(split.motion[1] ** 2, axis=-1)
    checks = {
        "its delay is the longest that was tried": split.delay == options.max_delay_s and split.quality >= 0,
        "its delay is over half a period, and may be a cycle off": not split.null and split.delay > period / 2,
        "no splitting that was tried makes it linear": across > _ROUNDEST * along,
        _ROTATED: _is_rotated(arrival, split.polarisation),
        "is no core phase, so the eigenvalue method is used": options.method == "transverse" and not radial,
    }
    return [doubt for doubt, holds in checks.items() if holds]


def splits(records: Teleseisms, options: MeasureOptions, start: float | None) -> Iterator[tuple[Row, Split]]:
    """Yield each record's row of the table and its splitting.

    `options.window_s` counts from `start`, in s since 1970, or else from the predicted time of each phase.
    """
    step = min(options.max_delay_s / 80, options.periods_s[0] / 3)
    cut = _cut(options, options.max_delay_s + step, step, spare_before=0.0)
    if start is None:
        records.cut_phases(cast(Sequence[Phase], options.phases or ["SKS"]), None, cut)
    else:
        records.cut_at(start, cut)
    arrivals = list(_clear(records, cut.needed))
    first, last = (round((time - cut.sampling.start) / step) for time in cut.needed)
    with task("Splitting") as progress:
        for number, (arrival, motion, snr) in enumerate(_above_noise(records, arrivals, cut, options.min_snr), 1):
            radial = options.method == "transverse" and arrival.phase in (None, *CORE_PHASES)
            if radial and np.isnan(arrival.back_azimuth):
                records.left_out.append((arrival.subject, "", "has no back-azimuth; add its event and its position"))
                continue
            known = arrival.back_azimuth if radial else None
            split = measure(motion.samples[1:], step, slice(first, last + 1), options.max_delay_s, known)
            wave = split.motion[1, 0]
            period_in_samples = 2 * np.pi * np.sqrt(np.mean(wave**2) / np.mean(np.diff(wave) ** 2))
            period = period_in_samples * np.ptp(cut.needed) / wave.size
            doubts = _doubts(arrival, split, period, radial, options)
            records.left_out += [(arrival.subject, "kept", why) for why in doubts]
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
            rounded = {name: float(f"{value:.4g}") for name, value in numbers.items()}
            yield _place_of(arrival) | rounded | {"null": split.null}, split
            progress(number / len(arrivals))


@dataclass(frozen=True, eq=False)
class Gather:
    """The delays of one phase of one earthquake across the array."""

    name: str
    rows: list[Row]
    alignment: Alignment
    kinds: np.ndarray  # [trace]: 1 across the axis, or else 0


def _traces(motions: dict[Arrival, Motion], cut: Cut, axis: float | None, left_out: Notes) -> tuple[np.ndarray, ...]:
    """Return the traces [station, polarisation, time] to correlate, and which of them hold enough of the wave.

    `axis` is in degrees east of north. Doubtful records are flagged in `left_out`.
    """
    uncalibrated = [arrival.subject for arrival, motion in motions.items() if not motion.calibrated]
    for subject in uncalibrated if len(uncalibrated) < len(motions) else ():
        left_out.append((subject, "kept", "has no response, unlike others; its delay may be off"))
    traces = np.array([motion.samples[list(cut.components)] for motion in motions.values()])
    if (phase := next(iter(motions)).phase) in P_PHASES:
        return traces, np.ones(traces.shape[:2], bool)
    azimuths = np.array([arrival.back_azimuth for arrival in motions])
    within = traces[..., (cut.sampling.times > cut.needed[0]) & (cut.sampling.times < cut.needed[1])]
    if phase not in CORE_PHASES:
        azimuths += common_polarisation(within, azimuths)
    for arrival, (across, along), axes in zip(motions, *np.linalg.eigh(within @ within.mT), strict=True):
        if across < _ROUNDEST * along and _is_rotated(arrival, np.arctan2(axes[1, 1], axes[0, 1])):
            left_out.append((arrival.subject, "kept", _ROTATED))
    return polarised(traces, azimuths, None if axis is None else np.radians(axis))


def _rows(
    arrivals: list[Arrival], usable: np.ndarray, alignment: Alignment, options: DelayOptions, left_out: Notes
) -> Iterator[Row]:
    """Yield a row for each station that has a delay, and note in `left_out` what is rejected or flagged.

    `usable` [station, polarisation] marks the traces that were aligned.
    """
    delays, errors, correlations = values = np.full((3, *usable.shape), np.nan)
    values[:, usable] = alignment.delays, alignment.errors, alignment.correlations
    columns = ["delay_s"] if options.axis_deg is None else ["parallel_s", "perpendicular_s"]
    for number, kind in np.argwhere(usable & np.isnan(delays)):
        why = "fits the others better upside down" if correlations[number, kind] < 0 else "is unlike the others"
        left_out.append((arrivals[number].subject, columns[kind], why))
    windows = np.zeros((*usable.shape, alignment.windows.shape[-1]))
    windows[usable] = alignment.windows[1]
    mutual = np.vecdot(windows[:, 0], windows[:, -1])
    for number in np.flatnonzero(np.isfinite(delays).all(axis=1) & (mutual < options.min_correlation)):
        delays[number, worse := correlations[number].argmin()] = np.nan
        left_out.append((arrivals[number].subject, columns[worse], "is unlike the station's other polarisation"))
    for number in np.flatnonzero(np.abs(delays[:, -1] - delays[:, 0]) > alignment.period / 4):
        left_out.append((arrivals[number].subject, "kept", "splits by over a quarter of a period; look at it"))
    measured = np.flatnonzero(np.isfinite(delays).any(axis=1))
    times = np.array([arrivals[n].time - arrivals[0].time + np.nanmean(delays[n]) for n in measured])
    for n, time in zip(measured, times - times.mean(), strict=True):
        row = _place_of(arrivals[n]) | dict(zip(columns, delays[n], strict=True))
        if options.axis_deg is not None:
            row |= {"axis_deg": options.axis_deg, "splitting_s": delays[n, 1] - delays[n, 0]}
        row |= {"elevation_km": arrivals[n].elevation / 1e3, "period_s": round(alignment.period, 2)}
        accepted = np.isfinite(delays[n])
        row["error_s"] = np.sqrt(np.mean(errors[n, accepted] ** 2))
        yield row | {"arrival_s": round(time, 4), "correlation": round(correlations[n, accepted].min(), 3)}


def gathers(records: Teleseisms, options: DelayOptions) -> Iterator[Gather]:
    """Yield the delays of each earthquake and phase, in order of time.

    A phase that overlaps another is left out, unless the options give the distances to use.
    """
    step = options.periods_s[0] / _SAMPLES_PER_PERIOD
    cut = _cut(options, 2 * options.max_delay_s + 5 * step, step, spare_before=options.max_delay_s)
    records.cut_phases(cast(Sequence[Phase], options.phases), options.distances_deg, cut)
    groups = defaultdict(list)
    for arrival in _clear(records, options.window_s, strict=not options.distances_deg):
        groups[arrival.origin, arrival.phase].append(arrival)
    for group in tracked("Correlating", sorted(groups.values(), key=lambda arrivals: arrivals[0].time)):
        name = group[0].subject.rsplit(" ", 1)[0]
        if motions := {arrival: motion for arrival, motion, _ in _above_noise(records, group, cut, options.min_snr)}:
            traces, usable = _traces(motions, cut, options.axis_deg, records.left_out)
            alignment = aligned(traces[usable], cut.sampling, options) if usable.sum() >= FEWEST else None
            if alignment and np.isfinite(alignment.period):
                rows = list(_rows(list(motions), usable, alignment, options, records.left_out))
                yield Gather(name, rows, alignment, np.nonzero(usable)[1])
            else:
                records.left_out.append((name, "", f"has fewer than {FEWEST} traces that are alike"))
