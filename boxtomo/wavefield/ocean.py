"""The sea as a load on its floor (Komatitsch and Tromp 2002), with the water's compressibility.

A column of depth H weighs on the floor like a mass rho H tan(x) / x, with x = w H / c. Here part of the mass
is rigid and part rides on a spring, which matches the first two terms of that series and its first resonance.
"""

import numpy as np

from boxtomo.earth.layered import LayeredEarth

_DENSITY, _SOUND_SPEED = 1020.0, 1450.0
_SURFACE_WAVE_SPEED = 4000.0
_HIGHEST_RESONANCE = 4.0  # in highest frequencies of the band; a stiffer spring would only shorten the time step


def water_load(earth: LayeredEarth, depths: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rigid and the sprung mass per area, and the latter's natural angular frequency."""
    density, speed = _DENSITY, _SOUND_SPEED
    if earth.solid_radius < earth.radius:
        water = earth.at((earth.solid_radius + earth.radius) / 2)
        density, speed = float(water.density), float(water.fastest_speed)
    delay = np.maximum(depths, 1e-3) * np.sqrt(speed**-2 - _SURFACE_WAVE_SPEED**-2)
    frequency = np.minimum(np.pi / 2 / delay, _HIGHEST_RESONANCE * 2 * np.pi / period)
    sprung = (frequency * delay) ** 2 / 3
    return density * depths * (1 - sprung), density * depths * sprung, frequency
