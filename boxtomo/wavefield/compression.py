"""Least-squares B-splines in time (Unser et al. 1993): how mirrors are stored and how forces reach the solver."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from boxtomo.data.band import Band

_KNOTS_PER_SHORTEST_PERIOD = 3.0


@dataclass(frozen=True)
class TimeSplines:
    """Spline j is the uniform B-spline that rises from `start` + j `spacing`. Before `start` a signal is zero."""

    start: float
    spacing: float
    degree: int = 5

    @classmethod
    def for_band(cls, band: Band, start: float = 0.0) -> "TimeSplines":
        return cls(start, band.shortest / _KNOTS_PER_SHORTEST_PERIOD)

    def count_until(self, end: float) -> int:
        return int((end - self.start) / self.spacing) + 1

    def taps(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The numbers (negative ones too) and values of the splines alive at each time: [time, degree + 1]."""
        newest, fraction = np.divmod((times - self.start) / self.spacing, 1)
        age = np.arange(self.degree + 1)
        spline = BSpline.basis_element(np.arange(self.degree + 2))
        return newest.astype(int)[:, None] - age, spline(fraction[:, None] + age)

    def at(self, times: np.ndarray, count: int) -> np.ndarray:
        """[time, spline]"""
        numbers, values = self.taps(times)
        rows, columns = np.nonzero((numbers >= 0) & (numbers < count))
        matrix = np.zeros((times.size, count))
        matrix[rows, numbers[rows, columns]] = values[rows, columns]
        return matrix

    def fitting(self, times: np.ndarray, count: int) -> np.ndarray:
        """[spline, time]: turns samples into the first `count` coefficients of their least-squares fit.

        The samples must be free of energy near and above the knots' Nyquist frequency. They should be zero
        for the first three knots, where the splines are still rising, and go on for a few beyond the last spline.
        """
        design = self.at(times, max(count, self.count_until(times[-1])))
        normal = design.T @ design
        normal[np.diag_indices_from(normal)] += 1e-9 * normal.max()  # the last spline barely meets the samples
        return linalg.solve(normal, design.T, assume_a="pos")[:count]

    def spectrum(self, frequency: np.ndarray) -> np.ndarray:
        """Of one spline, about its centre and over its area."""
        return np.sinc(frequency * self.spacing) ** (self.degree + 1)
