"""Smoothed, damped least squares for velocity and anisotropy (Brunsvik et al. 2021, section 2.2)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from boxtomo.inversion.least_squares import DampedSolutions
from boxtomo.splitting.equations import MeasuredTimes, Structure, TimeEquations
from boxtomo.splitting.nodes import NodeGrid, Smoother

# The deviations that a damping of one allows: of v, of a, and of a station's delay and splitting (s).
_VELOCITY, _ANISOTROPY, _TERMS = 0.01, 0.005, np.array([[0.3], [0.1]])
_TOLERANCE = 5e-3
CURVE_TOLERANCE = 5e-2  # enough for the trial models that only their fit is asked of


@dataclass(frozen=True, eq=False)
class TimeProblem:
    """A damped least-squares problem. Its unknowns are whitened: the penalty is damping^2 times their squared norm."""

    nodes: NodeGrid
    equations: TimeEquations
    measured: MeasuredTimes
    anisotropic: np.ndarray  # [depth, y, x] down to the limit: where it may be
    smoothing: float  # m
    deepest: float = np.inf  # of any structure

    @cached_property
    def _fields(self) -> list[tuple[Smoother, np.ndarray]]:
        """The covariance square roots of velocity and anisotropy, each as a smoother and a standard deviation."""
        allowed, count = (self.nodes.depths <= self.deepest + 1)[:, None, None], len(self.anisotropic)
        upper = replace(self.nodes, depths=self.nodes.depths[:count])
        scales = _VELOCITY * allowed, _ANISOTROPY * allowed[:count] * self.anisotropic
        return [(Smoother.on(self.nodes, self.smoothing), scales[0]), (Smoother.on(upper, self.smoothing), scales[1])]

    def structure(self, white: np.ndarray) -> Structure:
        """Return the model that a whitened vector stands for."""
        *parts, terms = np.split(white, np.cumsum([smoother.amplitudes.size for smoother, _ in self._fields]))
        velocity, anisotropy = (scale * smooth(part) for (smooth, scale), part in zip(self._fields, parts, strict=True))
        return Structure(velocity, anisotropy, _TERMS * terms.reshape(2, -1))

    def _whitened_times(self, white: np.ndarray) -> np.ndarray:
        return self.measured.whitened(self.equations.times(self.structure(white)))

    def _transposed(self, whitened: np.ndarray) -> np.ndarray:
        gradient = self.equations.transposed(self.measured.weights * self.measured.projected(whitened))
        fields = zip(self._fields, (gradient.velocity, gradient.anisotropy), strict=True)
        parts = [smoother.transposed(scale * field) for (smoother, scale), field in fields]
        return np.concatenate([*parts, (_TERMS * gradient.terms).ravel()])

    def solutions(self, times: np.ndarray, least_damping: float, tolerance: float) -> DampedSolutions:
        """Return the whitened models that fit `times`, for any damping from `least_damping` up."""

        def normal_product(white: np.ndarray) -> np.ndarray:
            return self._transposed(self._whitened_times(white[:, 0]))[:, None]

        right_side = self._transposed(self.measured.whitened(times))[:, None]
        return DampedSolutions(normal_product, right_side, least_damping, tolerance)

    def solved(self, times: np.ndarray, damping: float, tolerance: float = _TOLERANCE) -> Structure:
        """Return the model that fits `times` [measurement] with this damping."""
        return self.structure(self.solutions(times, damping, tolerance).at(damping)[:, 0])

    def residuals(self, model: Structure) -> np.ndarray:
        """Return the measured times less those that the model predicts, in s."""
        return self.measured.times - self.equations.times(model)

    def fits(self, model: Structure) -> dict[str, float]:
        """Return the variance reduction (%) and the residuals' standard deviation (s), of delays and of splitting."""
        residuals = self.residuals(model)
        fits = {}
        for name, chosen in self.measured.by_type().items():
            fits[f"{name}_variance_reduction_percent"] = self.measured.variance_reduction(residuals, chosen)
            fits[f"{name}_residual_s"] = float(np.std((residuals - self.measured.event_terms(residuals))[chosen]))
        return fits

    def without(self, chosen: np.ndarray) -> Self:
        """Return the problem with no weight on the `chosen` measurements."""
        return replace(self, measured=replace(self.measured, weights=self.measured.weights * ~chosen))

    def calibrated(self, tilt: float, reweight: bool) -> tuple[Self, np.ndarray]:
        """Return the problem with the errors that a first, strongly damped model suggests, and that model's outliers.

        `tilt` (s/m) is the prior standard deviation of each wavefront's tilt. Stated errors are often too small, so it
        is divided by the factor by which the residuals exceed them. With `reweight`, noisy events and stations get
        less weight.
        """
        residuals = self.residuals(self.solved(self.measured.times, self.natural_damping(), CURVE_TOLERANCE))
        outliers = self.measured.outliers(residuals)
        measured = replace(self.measured, tilt=tilt / max(self.measured.scatter(residuals)[1], 1))
        if reweight:
            measured = measured.reweighted(residuals, outliers, self.equations.stations[measured.rows])
        return replace(self, measured=measured), outliers

    def natural_damping(self) -> float:
        """Return the damping at which the penalty allows times as large as the errors."""
        size = sum(smoother.amplitudes.size for smoother, _ in self._fields) + 2 * (self.equations.stations.max() + 1)
        draws = np.random.default_rng(0).normal(size=(8, size))
        squares = [np.sum(self._whitened_times(draw) ** 2) for draw in draws]
        return float(np.sqrt(np.mean(squares) / max(self.measured.informative.sum(), 1))) or 1.0
