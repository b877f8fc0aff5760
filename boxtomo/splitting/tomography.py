"""Smoothed, damped least squares for velocity and anisotropy, and its L-curves (Brunsvik et al. 2021, section 2.2)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from boxtomo.inversion.l_curve import corner_index
from boxtomo.inversion.least_squares import DampedSolutions
from boxtomo.splitting.equations import MeasuredTimes, Structure, TimeEquations
from boxtomo.splitting.nodes import NodeGrid, Smoother
from boxtomo.splitting.settings import TomographyOptions
from boxtomo.support.threads import parallel_map

# The deviations that a damping of one allows: of v, of a, and of a station's delay and splitting (s).
_VELOCITY, _ANISOTROPY, _TERMS = 0.01, 0.005, np.array([[0.3], [0.1]])
_SMOOTHINGS = 1, 2, 4, 8  # in cells
_DAMPINGS = 2 ** np.linspace(-3, 3, 25)  # times the weighted size of the times that a damping of one allows
_HELD_OUT = 8  # one in so many events
_TOLERANCE, _CURVE_TOLERANCE = 5e-3, 5e-2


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

    def screened(self) -> Self:
        """Return the problem without the outliers of a first, strongly damped model, which would bend the L-curves."""
        model = self.solved(self.measured.times, self.natural_damping(), _CURVE_TOLERANCE)
        return self.without(self.measured.outliers(self.residuals(model)))

    def natural_damping(self) -> float:
        """Return the damping at which the penalty allows times as large as the errors."""
        size = sum(smoother.amplitudes.size for smoother, _ in self._fields) + 2 * (self.equations.stations.max() + 1)
        draws = np.random.default_rng(0).normal(size=(8, size))
        squares = [np.sum(self._whitened_times(draw) ** 2) for draw in draws]
        return float(np.sqrt(np.mean(squares) / max(self.measured.informative.sum(), 1))) or 1.0


@dataclass(frozen=True, eq=False)
class DampingCurve:
    """The L-curve of one smoothing length (m), by rising damping. Misfits are weighted rms residuals."""

    smoothing: float
    dampings: np.ndarray
    misfits: np.ndarray
    norms: np.ndarray  # the root of the penalty without its damping
    held_out: np.ndarray  # the misfit of what was not fitted; NaN if there is too little
    chosen: int  # the place of the chosen damping
    residuals: np.ndarray  # [measurement], at that damping


def _plausible(squares: np.ndarray, gathers: np.ndarray) -> np.ndarray:
    """Return which dampings predict the held-out data as well as the best does, within a standard error.

    `squares` are the squared held-out residuals [damping, measurement].

    The standard error is that of the difference from the best, in which the noise that all dampings share cancels. An
    event's residuals may err together, so it is also taken over events, and the larger holds.
    """
    if not squares.size:
        return np.ones(len(squares), bool)
    excess, numbers = squares - squares[squares.sum(axis=1).argmin()], np.unique(gathers, return_inverse=True)[1]
    of_events = np.array([np.bincount(numbers, row) for row in excess])
    errors = [terms.std(axis=1) * terms.shape[1] ** 0.5 for terms in (excess, of_events)]
    return excess.sum(axis=1) <= np.maximum(*errors)


def _l_curve(problem: TimeProblem, gathers: np.ndarray, held_out: np.ndarray, damping: float | None) -> DampingCurve:
    """Fit all but the `held_out` measurements with this damping or a range of them, and choose among those.

    The choice is the plausible damping nearest to the corner of the L-curve. The corner alone tends to damp too much.
    """
    fitted = problem.without(held_out)
    rest = problem.without(~held_out).measured
    dampings = np.array([damping] if damping else [float(f"{x:.4g}") for x in fitted.natural_damping() * _DAMPINGS])
    solutions = fitted.solutions(problem.measured.times, dampings[0], _CURVE_TOLERANCE)
    whites = [solutions.at(trial)[:, 0] for trial in dampings]
    residuals = [problem.residuals(problem.structure(white)) for white in whites]
    misfits, rest_misfits = (np.array([part.rms(row) for row in residuals]) for part in (fitted.measured, rest))
    norms = np.linalg.norm(whites, axis=1)
    squares = np.array([rest.whitened(row)[rest.informative] ** 2 for row in residuals])
    plausible = np.flatnonzero(_plausible(squares, gathers[rest.informative]))
    chosen = int(plausible[np.abs(plausible - corner_index(misfits, norms)).argmin()])
    return DampingCurve(problem.smoothing, dampings, misfits, norms, rest_misfits, chosen, residuals[chosen])


def l_curves(problem: TimeProblem, gathers: np.ndarray, options: TomographyOptions) -> list[DampingCurve]:
    """Return an L-curve per smoothing, led by the one that best predicts the held-out `gathers` [measurement]."""
    used = np.unique(gathers[problem.measured.informative])
    held_out = np.isin(gathers, used[_HELD_OUT - 1 :: _HELD_OUT])
    cells = _SMOOTHINGS if held_out.any() else _SMOOTHINGS[1:2]
    lengths = [1e3 * options.smoothing_km] if options.smoothing_km else [count * problem.nodes.cell for count in cells]
    problems = [replace(problem, smoothing=length) for length in lengths]
    curves = parallel_map(lambda smoothed: _l_curve(smoothed, gathers, held_out, options.damping), problems)
    return sorted(curves, key=lambda curve: curve.held_out.min())
