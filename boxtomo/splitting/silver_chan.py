"""The splitting of one record, by the grid search of Silver and Chan (1991)."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, interpolate, stats

AXES = np.radians(np.arange(-90, 90, 0.25))
"""The fast axes that are tried, east of north. Near a null the misfit's valley is too narrow for whole degrees."""

_DELAYS = 160  # that are tried, besides none
_CONFIDENCE = 0.95
_CLEAR_FALL = 3.0  # of the misfit; with few degrees of freedom the F test passes almost anything
_LINEAR = 1e-5  # the ratio of eigenvalues below which motion is a line, within the rounding of a file


@dataclass(frozen=True, eq=False)
class Split:
    """The splitting of one record. Angles are radians east of north, from -pi/2 to pi/2, and delays are in s.

    Errors are one standard deviation.
    """

    fast: float
    delay: float
    fast_error: float
    delay_error: float
    null: bool
    quality: float  # 1 for a clear split, -1 for a clear null
    polarisation: float  # before the wave was split
    delays: np.ndarray
    surface: np.ndarray  # [axis, delay]: the misfit, which is 1 at the edge of the 95% region
    motion: np.ndarray  # [as recorded | corrected, along | across the polarisation, time within the window]


def _frames(angles: np.ndarray | float) -> np.ndarray:
    """Return the rotations [..., along | across, north | east] to these azimuths."""
    cos, sin = np.cos(angles), np.sin(angles)
    return np.stack([np.stack([cos, sin], -1), np.stack([-sin, cos], -1)], -2)


def _advanced(north_east: np.ndarray, step: float, window: slice, delays: np.ndarray) -> np.ndarray:
    """Return the window of a record, less its mean, taken later by each of the delays: [delay, north | east, time]."""
    times = step * np.arange(north_east.shape[1])
    (first, last), stride = times[window][[0, -1]], max(1, int(step / delays[1]))
    count = stride * int((last - first) / (stride * delays[1]) + 1e-6) + 1
    fine = first + delays[1] * np.arange(count + _DELAYS)
    values = interpolate.CubicSpline(times, north_east, axis=1)(fine.clip(0, times[-1]))
    windows = sliding_window_view(values, count, axis=1)[..., ::stride].swapaxes(0, 1)
    return np.asarray(windows - windows.mean(axis=-1, keepdims=True))


def _degrees_of_freedom(noise: np.ndarray) -> float:
    """Estimate the degrees of freedom of noise as in Silver and Chan's appendix, with Gaussian coefficients."""
    power = np.abs(fft.rfft(noise)) ** 2 + 1e-100
    weights = np.r_[0.5, np.ones(power.size - 2), 0.5]
    return float(2 * (2 * np.sum(weights * power) ** 2 / (4 / 3 * np.sum((weights * power) ** 2)) - 1))


def _quality(fast: float, delay: float, other_fast: float, other_delay: float) -> float:
    """Return 1 for a clear split and -1 for a clear null, from the least misfit and the best correlation.

    Near a null, the best correlation of the two waves lies 45 degrees from the least misfit, at no delay.
    """
    ratio = other_delay / delay if delay else 0.0
    apart = abs((fast - other_fast + np.pi / 4) % (np.pi / 2) - np.pi / 4) / (np.pi / 4) if delay else 1.0
    from_null, from_split = (min(1.0, np.sqrt(2) * np.hypot(ratio - n, apart - 1 + n)) for n in (0, 1))
    return float(from_null - 1 if from_null < from_split else 1 - from_split)


def _spans(region: np.ndarray) -> tuple[int, int]:
    """Return the extent of a region [axis, delay] along both, in steps of the grid. The axes go round in a circle."""
    axes, delays = np.flatnonzero(region.any(axis=1)), np.flatnonzero(region.any(axis=0))
    return AXES.size + 1 - int(np.diff(axes, append=axes[0] + AXES.size).max()), int(np.ptp(delays)) + 1


def measure(
    north_east: np.ndarray, step: float, window: slice, longest_delay: float = 4.0, polarisation: float | None = None
) -> Split:
    """Find the splitting that minimises the motion's smaller eigenvalue, or its energy across a known `polarisation`.

    The window holds the fast wave, as in SHEBA, so `north_east` [2, time] should go on for the longest delay.
    """
    delays = np.linspace(0, longest_delay, _DELAYS + 1)
    late = _advanced(north_east / np.abs(north_east[:, window]).max(), step, window, delays)
    early, (along, across) = late[0], _frames(AXES).swapaxes(0, 1)

    def product(first: np.ndarray, left: np.ndarray, second: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.asarray((left[:, :, None] * right[:, None]).reshape(-1, 4) @ (first @ second.mT).reshape(-1, 4).T)

    fast, slow = product(early, along, early, along), product(late, across, late, across)
    mixed = product(early, along, late, across)
    smaller = (fast + slow) / 2 - np.hypot((fast - slow) / 2, mixed)
    misfit = smaller
    if polarisation is not None:
        cos, sin = np.cos(polarisation - AXES)[:, None], np.sin(polarisation - AXES)[:, None]
        misfit = sin**2 * fast - 2 * sin * cos * mixed + cos**2 * slow
    energy = fast[0, 0] + slow[0, 0]
    linear, misfit = misfit[0, 0] < _LINEAR * energy, np.maximum(misfit, 1e-12 * energy)
    searched = misfit[:, :1] if linear else misfit
    axis, lag = np.unravel_index(np.argmin(searched), searched.shape)

    if polarisation is None:
        polarisation = AXES[axis] + np.arctan2(2 * mixed[axis, lag], fast[axis, 0] - slow[axis, lag]) / 2
    corrected = np.outer(along[axis], along[axis] @ early) + np.outer(across[axis], across[axis] @ late[lag])
    motion = _frames(polarisation) @ np.array([early, corrected])
    freedom = max(_degrees_of_freedom(motion[1, 1]), 3.0)
    surface = misfit / (misfit[axis, lag] * (1 + 2 / (freedom - 2) * stats.f.ppf(_CONFIDENCE, 2, freedom - 2)))
    axes, lags = _spans(surface <= 1)

    other_axis, other_lag = np.unravel_index(np.argmax(mixed**2 / (fast * slow + 1e-24 * energy**2)), misfit.shape)
    quality = _quality(AXES[axis], delays[lag], AXES[other_axis], delays[other_lag])
    null = bool(quality < 0 or surface[0, 0] <= min(1, _CLEAR_FALL * surface[axis, lag]))
    errors = float(axes * np.pi / AXES.size / 4), float(lags * delays[1] / 4)
    polarisation = float((polarisation + np.pi / 2) % np.pi - np.pi / 2)
    return Split(float(AXES[axis]), float(delays[lag]), *errors, null, quality, polarisation, delays, surface, motion)
