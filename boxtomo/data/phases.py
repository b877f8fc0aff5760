"""Times and slownesses of body waves in IASP91 (Kennett and Engdahl 1991), for many stations at once."""

import threading
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from boxtomo.earth.geometry import EARTH_RADIUS

Phase = Literal["P", "PKIKP", "S", "ScS", "SKS", "SKKS", "PKS"]

_one_at_a_time = threading.Lock()  # ObsPy's model keeps a cache


@dataclass(frozen=True, eq=False)
class Arrivals:
    """NaN where the phase does not arrive."""

    times: np.ndarray  # after the origin
    slownesses: np.ndarray  # horizontal, at the surface, in s/m


@cache
def _model() -> Any:
    from obspy.taup.tau_model import TauModel  # it loads Matplotlib's windows, which takes long

    return TauModel.from_file("iasp91")


@lru_cache(maxsize=16384)
def _curve(phase: Phase, depth: float) -> np.ndarray:
    """[arc | time | its slope, ray]"""
    from obspy.taup.seismic_phase import SeismicPhase

    with _one_at_a_time:
        found = SeismicPhase(phase, _model().depth_correct(max(depth, 0.0) / 1e3))
    return np.array([found.dist, found.time, found.ray_param])


def first_arrivals(phase: Phase, depth: float, arcs: ArrayLike) -> Arrivals:
    """From a source so many m deep, by the minor arc. Between two rays the slowness is taken as linear."""
    arcs, curve = np.asarray(arcs, float)[..., None], _curve(phase, float(depth))
    (arc, time, slope), (length, delay, change) = curve[:, :-1], np.diff(curve)
    share = (arcs - arc) / np.where(length == 0, np.nan, length)
    bend = change * length * share * (share - 1) / 2
    times = np.where((share >= 0) & (share <= 1), time + share * delay + bend, np.inf)
    if not times.shape[-1]:
        return Arrivals(np.nan * arcs[..., 0], np.nan * arcs[..., 0])
    first = times.argmin(axis=-1, keepdims=True)
    times, slopes = (np.take_along_axis(own, first, -1)[..., 0] for own in (times, slope + share * change))
    return Arrivals(*np.where(np.isfinite(times), [times, slopes / EARTH_RADIUS], np.nan))
