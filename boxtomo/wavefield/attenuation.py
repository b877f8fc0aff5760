"""Constant Q in the time domain, from a few relaxation mechanisms that every point shares.

To first order in 1 / Q a modulus is M0 [1 + (2 / pi ln(w / w0) + i) / Q] (Kanamori and Anderson 1977). The part
in round brackets is fitted by `stiffening` - sum(weight / (1 + i w time)), loss and dispersion together.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize

from boxtomo.data.band import Band

_MOST_MECHANISMS = 4
_TOLERANCE = 0.015  # of a wave's error to its whole anelastic change, at the band's short end


@dataclass(frozen=True)
class Relaxation:
    period: float  # at which the moduli are M0
    stiffening: float = 0.0
    weights: tuple[float, ...] = ()
    times: tuple[float, ...] = ()

    def recursion(self, time_step: float) -> tuple[np.ndarray, np.ndarray]:
        """The trapezoidal rule: memory = decay x memory + drive x (old + new displacement)."""
        half = time_step / (2 * np.array(self.times))
        return (1 - half) / (1 + half), np.array(self.weights) * half / (1 + half)

    def memory_response(self, frequency: np.ndarray, time_step: float) -> np.ndarray:
        """The memory field per unit displacement, as `recursion` gives it."""
        decay, drive = self.recursion(time_step)
        delay = np.exp(-2j * np.pi * frequency * time_step)[:, None]
        return np.sum(drive * (1 + delay) / (1 - decay * delay), axis=-1)


@cache
def fit_relaxation(band: Band, attenuating: bool = True) -> Relaxation:
    """The fewest mechanisms that meet the tolerance.

    An error in the modulus changes a wave in proportion to its number of cycles, so the fit is weighted by
    frequency as well as by the band's gain.
    """
    period = band.periods[1]
    if not attenuating:
        return Relaxation(period)
    frequency = np.geomspace(1 / band.longest, 1 / band.shortest, 80)
    importance = band.gain(frequency) * frequency * period
    target = importance * (2 / np.pi * np.log(frequency * period) + 1j)

    def fit(log_times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        responses = -1 / (1 + 2j * np.pi * np.outer(frequency, np.exp(log_times)))
        design = importance[:, None] * np.column_stack([np.ones_like(frequency), responses])
        solution = optimize.nnls(np.r_[design.real, design.imag], np.r_[target.real, target.imag])[0]
        return solution, design @ solution - target

    for count in range(1, _MOST_MECHANISMS + 1):
        guess = np.log(np.geomspace(band.shortest / 3, band.longest, count) / (2 * np.pi))
        log_times = optimize.least_squares(lambda x: fit(x)[1].view(float), guess).x
        solution, error = fit(log_times)
        if np.abs(error).max() < _TOLERANCE:
            break
    return Relaxation(period, float(solution[0]), tuple(solution[1:].tolist()), tuple(np.exp(log_times).tolist()))
