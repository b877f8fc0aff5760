"""Waves in stacks of elastic layers.

A column is [layer, thickness | Vp | Vs | density] in SI, and ends in a half-space.
"""

from dataclasses import dataclass

import numpy as np

from boxtomo.crust import _layers
from boxtomo.earth.geometry import EARTH_RADIUS

_DENSITY_EXPONENT = -2.275  # of the flattening, for Rayleigh waves


@dataclass(frozen=True, eq=False)
class RayleighWaves:
    """The fundamental Rayleigh mode as [column, period], in m/s. It is NaN where it would leak into the half-space."""

    velocity: np.ndarray
    zh: np.ndarray  # vertical over horizontal amplitude at the surface


def flattened(columns: np.ndarray) -> np.ndarray:
    """Return flat layers whose Rayleigh waves are those of these spherical shells."""
    thickness = columns[..., 0] * (np.arange(columns.shape[-2]) < columns.shape[-2] - 1)
    stretch = EARTH_RADIUS / (EARTH_RADIUS - np.cumsum(thickness, axis=-1) + thickness / 2)
    return np.asarray(columns * np.stack([stretch, stretch, stretch, stretch**_DENSITY_EXPONENT], axis=-1))


def rayleigh_waves(columns: np.ndarray, periods: np.ndarray) -> RayleighWaves:
    """Return the phase velocity and the Z/H ratio of each column, at periods in s."""
    frequencies, order = np.unique(2 * np.pi / periods, return_inverse=True)
    waves = np.empty((len(columns), frequencies.size, 2))
    _layers.rayleigh(np.ascontiguousarray(columns, float), frequencies, waves)
    return RayleighWaves(waves[:, order, 0], waves[:, order, 1])


def plane_p_wave(columns: np.ndarray, slowness: float, duration: float, count: int, damping: float) -> np.ndarray:
    """Return the surface's motion [column, up | radial, frequency] under a unit P impulse from below (Haskell 1962).

    The `count` frequencies are multiples of 1 / `duration`, with NumPy's sign. The direct wave arrives at time zero,
    and the motion is multiplied by exp(-`damping` t), so that late echoes do not wrap around.
    """
    motion = np.empty((len(columns), 2, count), complex)
    _layers.plane_p_wave(np.ascontiguousarray(columns, float), slowness, 2 * np.pi / duration, damping, motion)
    return motion
