"""The test patterns of resolution tests: checkerboards and lattices of spikes, with a peak of one.

Each takes one array of coordinates per axis. These broadcast against each other, so they may list scattered points or
be the open mesh of a grid (`np.ix_`). Coordinates and sizes share any one unit.
"""

import math
from collections.abc import Iterable

import numpy as np

_SPIKES_APART = 4.0


def checkerboard(coordinates: Iterable[np.ndarray], size: float, centred: bool = True) -> np.ndarray:
    """Return the product of cos(pi x / size) over the axes: smooth checkers that are `size` wide.

    If not `centred`, sines take the place of cosines, which puts the origin on a corner between checkers.
    """
    wave = np.cos if centred else np.sin
    return np.asarray(math.prod(wave(np.pi * x / size) for x in coordinates))


def spike_lattice(
    coordinates: Iterable[np.ndarray], size: float, radius: float, centred: bool = True, alternating: bool = False
) -> np.ndarray:
    """Return Gaussians exp(-(r / radius)^2) on a lattice whose spacing is four times `size`.

    If `centred`, a spike lies at the origin; otherwise the origin lies midway between spikes. With `alternating`,
    neighbours have opposite signs.
    """
    spacing = _SPIKES_APART * size
    shift = 0.0 if centred else 0.5

    def row(x: np.ndarray) -> np.ndarray:
        nearest = np.round(x / spacing - shift)
        return (-1 if alternating else 1) ** nearest * np.exp(-(((x - spacing * (nearest + shift)) / radius) ** 2))

    return np.asarray(math.prod(map(row, coordinates)))
