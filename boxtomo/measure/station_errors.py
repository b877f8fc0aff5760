"""Estimates each station's gain, orientation and clock error from all the events that it recorded.

A sensor's errors are the same for every event. A source's are the same at every station, and the mantle's change with
the direction of the waves and little from one station to the next. So gains and delays are taken relative to the
nearest stations, and then as the median over the directions of the events.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from boxtomo.earth import geometry
from boxtomo.measure.screening import SAMPLES_PER_PERIOD
from boxtomo.measure.station_correlations import FINE_LAGS, EventCorrelations, interpolated

MIN_EVENTS = 3
_MIN_DIRECTIONS = 2
_SAME_DIRECTION = np.radians(20)
_NEIGHBOURS = 6
_MIN_NEIGHBOURS = 3
_MIN_STACK = 0.5  # the mean correlation of a station's events, at one lag and rotation for all
_CHANCE_STACK = 1.2  # over the root of the number of events: what a dead channel's noise may reach
_USUAL_POLARITY_BONUS = 0.05  # a reversal looks much like half a period of delay, and must fit clearly better
_MIRROR_ADVANTAGE = 1.2
_MEDIAN_ERROR_PER_MAD = 1.4826 * 1.2533  # of one Gaussian value; the error of a median falls as the root of their count

# What structure may do to a long-period wave at one station, and by how many standard errors a problem exceeds that.
_MAX_VERTICAL_GAIN = 1.3
_MAX_HORIZONTAL_GAIN = 1.4
_MAX_ROTATION_DEG = 10.0
_MAX_LOCAL_DELAY = 3.0  # s
_MAX_DELAY_PER_METRE = 0.05 / 4000  # s: a contrast of 5% all the way to the neighbours, at 4 km/s
_STANDARD_ERRORS = 2

_DELAY, _VERTICAL, _HORIZONTAL, _ROTATION = range(4)


@dataclass(frozen=True)
class StationErrors:
    """A row of stations.csv. A value is None where the data do not allow it, and each `_error` is a standard error."""

    station: str
    events: int = 0
    """The number of events that tell of it. There is none if its records are noise, or agree on no lag and rotation."""
    directions: float = 0.0
    """Their number if those within 20 degrees of each other count as one."""
    vertical_gain: float | None = None
    """The record's amplitude over the true one, if the nearest stations are right. It is negative if reversed."""
    vertical_gain_error: float | None = None
    horizontal_gain: float | None = None
    horizontal_gain_error: float | None = None
    rotation_deg: float | None = None
    """How far clockwise the horizontals point from where their metadata say."""
    rotation_error_deg: float | None = None
    clock_s: float | None = None
    """How much later the waves appear in its records than in those of the nearest stations."""
    clock_error_s: float | None = None
    problems: str = ""
    """What no structure explains: some of gain, polarity, mirrored, rotation and clock, with spaces between them."""


@dataclass(frozen=True, eq=False)
class _Picks:
    """What each of a station's events says of it."""

    values: np.ndarray  # [event, 4]: the lag in samples, the two logarithmic gains, the rotation in radians; or NaN
    vertical_sign: int = 1
    is_mirrored: bool = False


def _peak_positions(curves: np.ndarray) -> np.ndarray:
    """Returns the fractional index of each row's maximum, from the parabola through the three samples around it."""
    peaks = np.clip(curves.argmax(axis=1), 1, curves.shape[1] - 2)
    before, at_peak, after = np.take_along_axis(curves, peaks[:, None] + [-1, 0, 1], axis=1).T
    return peaks + np.clip(0.5 * (after - before) / np.maximum(2 * at_peak - before - after, 1e-12), -1, 1)


def _picks(correlations: np.ndarray, log_gains: np.ndarray) -> _Picks:
    """Measures each event near the peak of the stack of all, which settles the cycle and the polarity.

    `correlations` are [event, 3, lag] and `log_gains` [event, 2], as in `EventCorrelations`.
    """
    has_sensor = np.isfinite(log_gains)
    peaks = np.abs(correlations.sum(axis=0)).max(axis=-1)
    is_mirrored = bool(peaks[2] > _MIRROR_ADVANTAGE * peaks[1])
    curves = interpolated(correlations[:, [0, 2 if is_mirrored else 1]])
    stack = curves.sum(axis=0)
    best = np.argmax(np.sum(np.abs(stack) + _USUAL_POLARITY_BONUS * stack.real, axis=0))
    counts = has_sensor.sum(axis=0)
    has_sensor &= np.abs(stack[:, best]) >= np.maximum(_MIN_STACK * counts, _CHANCE_STACK * np.sqrt(counts))
    phases = np.angle(stack[:, best])

    turned = curves * (has_sensor * np.exp(-1j * phases))[..., None]
    near = np.flatnonzero(np.abs(FINE_LAGS - FINE_LAGS[best]) <= SAMPLES_PER_PERIOD / 2)
    likeness = turned[..., near].real.sum(axis=1)
    rotations = -phases[1] - np.angle(turned[np.arange(len(turned)), 1, near[likeness.argmax(axis=1)]])
    lags = np.interp(_peak_positions(likeness), np.arange(near.size), FINE_LAGS[near])
    values = np.column_stack([lags, log_gains, rotations])
    is_measured = np.column_stack([has_sensor.any(axis=1), has_sensor, has_sensor[:, 1]])
    return _Picks(np.where(is_measured, values, np.nan), -1 if stack[0, best].real < 0 else 1, is_mirrored)


def _against_neighbours(values: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns one event's values less the median at the nearest other stations, and the median distance (m) to those.

    Both are NaN where the value is, or if too few stations have one.
    """
    differences = np.full(values.shape, np.nan)
    distances = np.full(values.shape, np.nan)
    known = np.flatnonzero(np.isfinite(values))
    if known.size > _MIN_NEIGHBOURS:
        chords, nearest = KDTree(points[known]).query(points[known], min(_NEIGHBOURS + 1, known.size))
        # A station need not come first among those that share its place.
        others = np.argsort(nearest == np.arange(known.size)[:, None], axis=1, kind="stable")[:, :-1]
        differences[known] = values[known] - np.median(values[known][np.take_along_axis(nearest, others, 1)], axis=1)
        distances[known] = geometry.EARTH_RADIUS * np.median(np.take_along_axis(chords, others, 1), axis=1)
    return differences, distances


def _direction_weights(azimuths: np.ndarray) -> np.ndarray:
    """Returns weights that events from one direction share, since those cross the same structure."""
    return 1 / np.sum(np.cos(azimuths[:, None] - azimuths) > np.cos(_SAME_DIRECTION), axis=1)


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return float(np.interp(weights.sum() / 2, np.cumsum(weights[order]) - weights[order] / 2, values[order]))


def _estimate(values: np.ndarray, azimuths: np.ndarray) -> tuple[float, float, float]:
    """Returns the median of the events' values, their median deviation from it, and the number of their directions.

    All are NaN with too few events or directions.
    """
    known = np.isfinite(values)
    weights = _direction_weights(azimuths[known])
    directions = weights.sum()
    if known.sum() < MIN_EVENTS or round(directions, 1) < _MIN_DIRECTIONS:
        return np.nan, np.nan, np.nan
    median = _weighted_median(values[known], weights)
    return median, _weighted_median(np.abs(values[known] - median), weights), float(directions)


def _standard_errors(deviations: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Returns the errors [station, quantity] of medians.

    A few events may agree by chance, so no station's scatter is taken to be less than the median station's.
    """
    typical = [np.nanmedian(column) if np.isfinite(column).any() else np.nan for column in deviations.T]
    return _MEDIAN_ERROR_PER_MAD * np.maximum(deviations, typical) / np.sqrt(directions - 1)


def _cell(value: float, decimals: int) -> float | None:
    return round(float(value), decimals) + 0.0 if np.isfinite(value) else None


def _gain_cells(log_gain: float, error: float, sign: int = 1) -> list[float | None]:
    """Returns a gain and its error to three digits, since wrong units make a gain tiny or huge."""
    gain = np.exp(log_gain)
    return [float(f"{value:.3g}") if np.isfinite(value) else None for value in (sign * gain, gain * error)]


def _station_row(
    name: str, picks: _Picks, values: np.ndarray, errors: np.ndarray, azimuths: np.ndarray, distances: np.ndarray
) -> StationErrors:
    """Judges a station's delay (s), logarithmic gains and rotation (degrees), which have these standard errors.

    For each of its events, `distances` (m) are those to the stations that its delay is relative to.
    """
    distance = np.nanmedian(distances) if np.isfinite(values[_DELAY]) else np.nan
    max_delay = _MAX_LOCAL_DELAY + _MAX_DELAY_PER_METRE * distance
    limits = [max_delay, np.log(_MAX_VERTICAL_GAIN), np.log(_MAX_HORIZONTAL_GAIN), _MAX_ROTATION_DEG]
    is_beyond = np.abs(values) - _STANDARD_ERRORS * errors > limits
    problems = {
        "gain": is_beyond[_VERTICAL] or is_beyond[_HORIZONTAL],
        "polarity": picks.vertical_sign < 0 and np.isfinite(values[_VERTICAL]),
        "mirrored": picks.is_mirrored and np.isfinite(values[_ROTATION]),
        "rotation": is_beyond[_ROTATION] and not picks.is_mirrored,
        "clock": is_beyond[_DELAY],
    }
    vertical = _gain_cells(values[_VERTICAL], errors[_VERTICAL], picks.vertical_sign)
    horizontal = _gain_cells(values[_HORIZONTAL], errors[_HORIZONTAL])
    used = azimuths[np.isfinite(picks.values).any(axis=1)]
    return StationErrors(
        station=name,
        events=used.size,
        directions=round(float(_direction_weights(used).sum()), 1),
        vertical_gain=vertical[0],
        vertical_gain_error=vertical[1],
        horizontal_gain=horizontal[0],
        horizontal_gain_error=horizontal[1],
        rotation_deg=_cell(values[_ROTATION], 1),
        rotation_error_deg=_cell(errors[_ROTATION], 1),
        clock_s=_cell(values[_DELAY], 2),
        clock_error_s=_cell(errors[_DELAY], 2),
        problems=" ".join(problem for problem, is_present in problems.items() if is_present),
    )


def station_errors(events: Sequence[EventCorrelations], step: float) -> dict[str, StationErrors]:
    """Returns the errors of every station that these events have, by name. `step` (s) is the sampling interval."""
    if not any(event.stations for event in events):
        return {}
    rows_of = defaultdict(list)  # a row is one event at one station
    for row, name in enumerate(name for event in events for name in event.stations):
        rows_of[name].append(row)
    correlations = np.concatenate([event.correlations for event in events])
    log_gains = np.concatenate([event.log_gains for event in events])
    azimuths = np.concatenate([event.azimuths for event in events])

    picks = {name: _picks(correlations[rows], log_gains[rows]) for name, rows in rows_of.items()}
    values = np.empty((azimuths.size, 4))
    for name, rows in rows_of.items():
        values[rows] = picks[name].values
    distances = np.empty(azimuths.size)
    first = 0
    for event in events:
        span = slice(first, first + len(event.stations))
        first = span.stop
        values[span, _DELAY], distances[span] = _against_neighbours(values[span, _DELAY], event.points)
        for column in (_VERTICAL, _HORIZONTAL):
            values[span, column] = _against_neighbours(values[span, column], event.points)[0]

    values *= [step, 1, 1, 180 / np.pi]
    estimates = [[_estimate(column, azimuths[rows]) for column in values[rows].T] for rows in rows_of.values()]
    medians, deviations, directions = np.moveaxis(np.array(estimates), -1, 0)
    medians[:, _ROTATION] = 180 - (180 - medians[:, _ROTATION]) % 360
    errors = _standard_errors(deviations, directions)
    return {
        name: _station_row(name, picks[name], medians[number], errors[number], azimuths[rows], distances[rows])
        for number, (name, rows) in enumerate(rows_of.items())
    }
