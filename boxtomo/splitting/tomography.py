"""Smoothed, damped least squares for velocity and anisotropy, and its L-curves (Brunsvik et al. 2021, section 2.2)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from boxtomo.inversion.l_curve import corner_index
from boxtomo.inversion.least_squares import DampedSolutions
from boxtomo.splitting.equations import Equations, Measurements, Structure
from boxtomo.splitting.nodes import Nodes, Smoother
from boxtomo.support.threads import parallel_map

# The deviations that a damping of one allows: of v, of a, and of a station's delay and splitting (s).
_VELOCITY, _ANISOTROPY, _TERMS = 0.01, 0.005, np.array([[0.3], [0.1]])
_SMOOTHINGS = 1, 2, 4, 8  # in cells
_DAMPINGS = 2 ** np.linspace(-3, 3, 25)  # times the weighted size of the times that a damping of one allows
_HELD_OUT = 8  # one in so many events
_TOLERANCE, _CURVE_TOLERANCE = 5e-3, 5e-2


@dataclass(frozen=True, eq=False)
class Problem:
    """The unknowns are white: the penalty is damping^2 times their sum of squares."""

    nodes: Nodes
    equations: Equations
    measured: Measurements
    anisotropic: np.ndarray  # [depth, y, x] down to the limit: where it may be
    smoothing: float  # m
    deepest: float = np.inf  # of any structure

    @cached_property
    def _fields(self) -> list[tuple[Smoother, np.ndarray]]:
        """With what multiplies each."""
        allowed, count = (self.nodes.depths <= self.deepest + 1)[:, None, None], len(self.anisotropic)
        upper = replace(self.nodes, depths=self.nodes.depths[:count])
        return [
            (Smoother.on(self.nodes, self.smoothing), _VELOCITY * allowed),
            (Smoother.on(upper, self.smoothing), _ANISOTROPY * allowed[:count] * self.anisotropic),
        ]

    def structure(self, white: np.ndarray) -> Structure:
        *parts, terms = np.split(white, np.cumsum([smoother.amplitudes.size for smoother, _ in self._fields]))
        velocity, anisotropy = (scale * smooth(own) for (smooth, scale), own in zip(self._fields, parts, strict=True))
        return Structure(velocity, anisotropy, _TERMS * terms.reshape(2, -1))

    def _whitened_times(self, white: np.ndarray) -> np.ndarray:
        return self.measured.whitened(self.equations.times(self.structure(white)))

    def _transposed(self, whitened: np.ndarray) -> np.ndarray:
        found = self.equations.transposed(self.measured.weights * self.measured.projected(whitened))
        fields = zip(self._fields, (found.velocity, found.anisotropy), strict=True)
        parts = [smoother.transposed(scale * own) for (smoother, scale), own in fields]
        return np.concatenate([*parts, (_TERMS * found.terms).ravel()])

    def solutions(self, times: np.ndarray, least_damping: float, tolerance: float) -> DampedSolutions:
        right_side = self._transposed(self.measured.whitened(times))[:, None]
        return DampedSolutions(
            lambda white: self._transposed(self._whitened_times(white[:, 0]))[:, None],
            right_side,
            least_damping,
            tolerance,
        )

    def solved(self, times: np.ndarray, damping: float) -> Structure:
        return self.structure(self.solutions(times, damping, _TOLERANCE).at(damping)[:, 0])

    def residuals(self, model: Structure) -> np.ndarray:
        return self.measured.times - self.equations.times(model)

    def without(self, chosen: np.ndarray) -> Self:
        return replace(self, measured=replace(self.measured, weights=self.measured.weights * ~chosen))

    def screened(self) -> Self:
        """Without the outliers of a first, strongly damped model, which would bend the L-curves."""
        damping = self.natural_damping()
        white = self.solutions(self.measured.times, damping, _CURVE_TOLERANCE).at(damping)[:, 0]
        return self.without(self.measured.outliers(self.residuals(self.structure(white))))

    def natural_damping(self) -> float:
        """At which the penalty allows times as large as the errors."""
        size = sum(smoother.amplitudes.size for smoother, _ in self._fields) + 2 * (self.equations.stations.max() + 1)
        draws = np.random.default_rng(0).normal(size=(8, size))
        squares = [np.sum(self._whitened_times(draw) ** 2) for draw in draws]
        return float(np.sqrt(np.mean(squares) / max(self.measured.informative.sum(), 1))) or 1.0


@dataclass(frozen=True, eq=False)
class LCurve:
    """Of one smoothing, by rising damping. Misfits are weighted rms residuals."""

    smoothing: float
    dampings: np.ndarray
    misfits: np.ndarray
    norms: np.ndarray  # the root of the penalty without its damping
    held_out: np.ndarray  # the misfit of what was not fitted; NaN if there is too little
    plausible: np.ndarray  # whether that is within a standard error of the least
    residuals: np.ndarray  # [damping, measurement]

    @property
    def chosen(self) -> int:
        """The plausible point nearest to the corner, which alone tends to damp too much."""
        corner = corner_index(self.misfits, self.norms)
        return int(min(np.flatnonzero(self.plausible), key=lambda point: abs(point - corner)))


def _plausible(squares: np.ndarray, gathers: np.ndarray) -> np.ndarray:
    """[damping], from squared held-out residuals [damping, measurement].

    The standard error is that of the difference from the best, in which the noise that all dampings share cancels. An
    event's residuals may err together, so it is also taken over events, and the larger holds.
    """
    if not squares.size:
        return np.ones(len(squares), bool)
    excess, numbers = squares - squares[squares.sum(axis=1).argmin()], np.unique(gathers, return_inverse=True)[1]
    of_events = np.array([np.bincount(numbers, own) for own in excess])
    return np.asarray(
        excess.sum(axis=1) <= np.maximum(*(own.std(axis=1) * own.shape[1] ** 0.5 for own in (excess, of_events)))
    )


def _l_curve(problem: Problem, gathers: np.ndarray, held: np.ndarray, damping: float | None) -> LCurve:
    fitted, rest = problem.without(held), problem.without(~held).measured
    dampings = np.array([damping] if damping else [float(f"{x:.4g}") for x in fitted.natural_damping() * _DAMPINGS])
    solutions = fitted.solutions(problem.measured.times, dampings[0], _CURVE_TOLERANCE)
    whites = [solutions.at(own)[:, 0] for own in dampings]
    residuals = np.array([problem.residuals(problem.structure(white)) for white in whites])
    misfits, held_out = (
        np.array([np.linalg.norm(part.whitened(own)) for own in residuals]) / np.sqrt(part.informative.sum() or np.nan)
        for part in (fitted.measured, rest)
    )
    norms = np.linalg.norm(whites, axis=1)
    squares = np.array([rest.whitened(own)[rest.informative] ** 2 for own in residuals])
    plausible = _plausible(squares, gathers[rest.informative])
    return LCurve(problem.smoothing, dampings, misfits, norms, held_out, plausible, residuals)


def l_curves(problem: Problem, gathers: np.ndarray, damping: float | None, smoothing: float | None) -> list[LCurve]:
    """The chosen one first: that which best predicts the held-out `gathers` [measurement]."""
    used = np.unique(gathers[problem.measured.informative])
    held = np.isin(gathers, used[_HELD_OUT - 1 :: _HELD_OUT])
    cells = _SMOOTHINGS if held.any() else _SMOOTHINGS[1:2]
    lengths = [smoothing] if smoothing else [count * problem.nodes.cell for count in cells]
    curves = parallel_map(lambda length: _l_curve(replace(problem, smoothing=length), gathers, held, damping), lengths)
    return sorted(curves, key=lambda curve: curve.held_out.min())
