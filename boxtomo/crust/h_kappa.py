"""The crust's thickness H and its Vp/Vs, kappa, from the Moho's conversion and its two multiples."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from boxtomo.crust.receiver_files import ReceiverFunction
from boxtomo.crust.settings import HKappaSearch

_THICKNESS_STEP, _RATIO_STEP = 100.0, 0.005
_FINE_STEP = 0.02  # s
_DRAWS = 200
_FAINTEST = 0.15  # the multiples over Ps
_SIGNS = np.array([1, 1, -1])


@dataclass(frozen=True, eq=False)
class HKappa:
    """One station's stack over thickness in m and Vp/Vs, with its peak and those of the bootstrap draws."""

    thicknesses: np.ndarray
    ratios: np.ndarray
    stack: np.ndarray  # [ratio, thickness]
    peaks: np.ndarray  # [all of them, then each bootstrap draw, thickness | ratio]

    @property
    def errors(self) -> np.ndarray:
        """The draws' standard deviations of thickness and Vp/Vs, with half a grid step added. NaN without draws."""
        if len(self.peaks) == 1:
            return np.full(2, np.nan)
        return np.hypot(self.peaks[1:].std(axis=0), [_THICKNESS_STEP / 2, _RATIO_STEP / 2])

    @property
    def on_edge(self) -> bool:
        """Whether the peak lies on the edge of the search."""
        return self.peaks[0, 0] in self.thicknesses[[0, -1]] or self.peaks[0, 1] in self.ratios[[0, -1]]


def delays_per_metre(slowness: float | np.ndarray, vp: float, ratio: float) -> np.ndarray:
    """Return the delays [Ps | PpPs | PpSs, ...] behind the direct wave, in s per m of crust. Inputs are in SI."""
    p, s = (np.sqrt((scale / vp) ** 2 - slowness**2) for scale in (1, ratio))
    return np.array([s - p, s + p, 2 * s])


def _coherence(depth_traces: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return how well the phases [draw, phase, thickness] agree on the Moho's depth, as they do at the right kappa."""
    traces = depth_traces[:, weights > 0] - depth_traces[:, weights > 0].mean(axis=-1, keepdims=True)
    if (count := traces.shape[1]) < 2:
        return np.ones(len(traces))
    total = (traces / (np.linalg.norm(traces, axis=-1, keepdims=True) + 1e-30)).sum(axis=1)
    return np.asarray(np.vecdot(total, total) / count**2)


def _refined(function: ReceiverFunction) -> tuple[np.ndarray, np.ndarray]:
    """Return a receiver function on finer times. Straight lines between coarse samples would draw the peak to them."""
    times = np.arange(0, function.sampling.end, _FINE_STEP)
    return times, CubicSpline(function.sampling.times, function.samples)(times)


def _axis(limits: np.ndarray, step: float) -> np.ndarray:
    """Return even values from one limit to the other, about `step` apart."""
    return np.linspace(limits[0], limits[1], max(2, round((limits[1] - limits[0]) / step) + 1))


def stacked(functions: Sequence[ReceiverFunction], search: HKappaSearch) -> HKappa:
    """Stack one station's receiver functions over thickness and Vp/Vs, and again for each bootstrap draw.

    Each kappa is weighted by the correlation between the phases: Miao et al. (2021), after Niu et al. (2007).
    """
    thicknesses = _axis(1e3 * np.array(search.thickness_km), _THICKNESS_STEP)
    ratios = _axis(np.array(search.vp_vs), _RATIO_STEP)
    count = len(functions)
    weights = np.array(search.weights) / sum(search.weights)
    draws = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _DRAWS if count > 2 else 0)
    draw_weights = np.vstack([np.ones(count), draws]).astype(np.float32) / count
    curves = [_refined(function) for function in functions]
    slownesses = np.array([function.slowness for function in functions])
    stack = []
    heights = []
    places = []
    for ratio in ratios:
        delays = delays_per_metre(slownesses, 1e3 * search.vp_km_s, ratio).T[..., None] * thicknesses
        traces = np.array([np.interp(d, *curve, 0, 0) for d, curve in zip(delays, curves, strict=True)], np.float32)
        means = (draw_weights @ traces.reshape(count, -1)).reshape(-1, 3, thicknesses.size) * _SIGNS[:, None]
        sums = weights @ means * (_coherence(means, weights)[:, None] if search.coherence else 1)
        stack.append(sums[0])
        heights.append(sums.max(axis=1))
        places.append(sums.argmax(axis=1))
    best = np.argmax(heights, axis=0)
    peaks = np.column_stack([thicknesses[np.array(places)[best, np.arange(best.size)]], ratios[best]])
    return HKappa(thicknesses, ratios, np.array(stack), peaks)


def doubts(functions: Sequence[ReceiverFunction], stack: HKappa, search: HKappaSearch) -> list[str]:
    """Return what a user should know before trusting the peak."""
    thickness, ratio = stack.peaks[0]
    times = [thickness * delays_per_metre(rf.slowness, 1e3 * search.vp_km_s, ratio) for rf in functions]
    picked = [np.interp(at, rf.sampling.times, rf.samples, 0, 0) for at, rf in zip(times, functions, strict=True)]
    sizes = _SIGNS * np.mean(picked, axis=0)
    too_short = any(rf.sampling.end < at[2] for at, rf in zip(times, functions, strict=True))
    checks = {
        "its peak lies on the edge of the search; widen that, or distrust it": stack.on_edge,
        "its draws scatter by over 3 km, so its stack has several peaks": stack.errors[0] > 3e3,
        "its Vp/Vs is over 1.95, as under sediments or a Moho beneath the search": ratio > 1.95 and thickness > 15e3,
        "its multiples are too faint to tell thickness from Vp/Vs": sizes[1:].mean() < _FAINTEST * sizes[0],
        "has too few receiver functions for an error": len(functions) < 3,
        "has receiver functions that end before the last multiple": too_short,
    }
    return [doubt for doubt, holds in checks.items() if holds]
