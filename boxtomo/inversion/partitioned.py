"""A step from the modes' Gauss-Newton Hessian, refined event by event with the exact gradients.

This is partitioned BFGS (Griewank and Toint 1982) with a limited memory, in the unknowns of quasi_newton.py. An event's
|G s - t r|^2 is a quadratic form in the step s and in t. Its exact gradient tells that form's product with (0, 1), and
each change of that gradient the product with (s, 0). So one adjoint run teaches as many pairs as there are events.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from boxtomo.inversion.gauss_newton import Jacobian, LinearProblem
from boxtomo.inversion.least_squares import DampedSolutions
from boxtomo.inversion.prior import PriorSqrt
from boxtomo.inversion.quasi_newton import Point, curves_upwards
from boxtomo.support.threads import parallel_map

_MEMORY = 4  # of earlier updates; each holds two vectors per event
_USUAL_MISMATCH = 0.25  # of gradients for Vs, whose first step needs a share of 1
_UNTAUGHT = 0.5  # of the kernels' errors along a step: what is allowed for beside its pairs
_BESIDE_SPAN = 64.0  # the first step's further damping there, over the smooth half of the kernels' errors
_TOLERANCE = 0.01
_NOISE_DRAWS = 16


@dataclass(frozen=True, eq=False)
class _KernelErrors:
    """Their Hessian. The modes' own is blind to what lies beside the paths, where the exact gradient is not zero.

    One half is white under the prior, and the other is white from knot to knot. Each is scaled field by field, so that
    weak fields are damped no more than their own kernels call for.
    """

    prior_sqrt: PriorSqrt
    smooth: np.ndarray  # [knot, 1]
    rough: np.ndarray

    @classmethod
    def of(cls, problem: LinearProblem) -> Self:
        """Each half has the trace of the modes' Hessian, which is the variance of the gradients of noise."""
        prior_sqrt, basis = problem.prior_sqrt, problem.prior_sqrt.model.basis
        noise = problem.summed(lambda number, own: own.noise_projections(np.random.default_rng(number), _NOISE_DRAWS))
        diagonal = np.mean(prior_sqrt.transposed_times(noise).reshape(basis.shape[0], -1) ** 2, axis=1)
        spreads, smooth, rough = prior_sqrt.prior.lateral.power(2).sum(axis=0), *np.zeros((2, basis.shape[0], 1))
        for own in (basis.knot_fields == name for name in basis.names):
            smooth[own] = diagonal[own].mean()
            rough[own] = smooth[own] / (spreads[own].mean() or 1)
        return cls(prior_sqrt, smooth, rough)

    def scaled(self, share: float) -> Self:
        return replace(self, smooth=share * self.smooth, rough=share * self.rough)

    def times(self, white: np.ndarray) -> np.ndarray:
        lateral, by_knot = self.prior_sqrt.prior.lateral, white.reshape(len(self.smooth), -1)
        return (self.smooth * by_knot + lateral.T @ (self.rough * (lateral @ by_knot))).reshape(white.shape)


def _corrected(point: Point, problem: LinearProblem) -> list[tuple[str, Jacobian]]:
    """Returns the groups whose approximate Jacobians are corrected by their exact gradients."""
    return [(group, jacobian) for (_, group), jacobian in problem.jacobians.items() if group in point.descents]


def _mismatch(point: Point, problem: LinearProblem) -> float:
    """The squared error of the events' gradients from the modes, over their square."""
    squares = np.zeros(2)
    for name, jacobian in _corrected(point, problem):
        of_modes = problem.prior_sqrt.transposed_times(jacobian.back_projection()).ravel()
        squares += np.sum((point.descents[name] - of_modes) ** 2), of_modes @ of_modes
    return float(squares[0] / (squares[1] or 1))


def _error_share(points: Sequence[Point], problem: LinearProblem, errors: _KernelErrors, damping: float) -> float:
    """At first it follows the error of the modes' gradients. Then it follows the curvature that the steps met beyond
    the modes', and shrinks as the pairs come to describe that."""
    if len(points) == 1:
        return max(1.0, _mismatch(points[0], problem) / _USUAL_MISMATCH)
    steps, changes = (np.diff([getattr(point, part) for point in points], axis=0).T for part in ("white", "gradient"))
    beyond = np.sum(steps * (changes - problem.whitened_hessian_times(steps) - damping**2 * steps), axis=0)
    shares = beyond / (np.sum(steps * errors.times(steps), axis=0) + 1e-300)
    return max(1.0, _UNTAUGHT * shares.mean()) / len(points)


def _pairs(points: Sequence[Point], name: str) -> tuple[np.ndarray, np.ndarray]:
    """Directions [pair, s and t] and the exact form's products with them, but for the misfit in the very last place."""
    descent, directions, products = points[-1].descents[name], [], []
    for old, new in pairwise(point for point in points if name in point.descents):
        step, change = new.white - old.white, old.descents[name] - new.descents[name]
        if curves_upwards(step, change):
            directions.append(np.append(step, 0))
            products.append(np.append(change, -descent @ step))
    return np.array([*directions, np.append(0 * descent, 1)]), np.array([*products, np.append(-descent, 0)])


def _corrections(
    jacobian: Jacobian, prior_sqrt: PriorSqrt, errors: Callable[[np.ndarray], np.ndarray], pairs: Sequence[np.ndarray]
) -> np.ndarray:
    """[added | taken away, pair, unknown]: the vectors whose outer products BFGS applies to one event's Hessian."""
    (directions, exact), misfit = pairs, jacobian.squares[0]
    exact[-1, -1] = misfit
    steps, ends = np.ascontiguousarray(directions[:, :-1].T), directions[:, -1]
    descent = prior_sqrt.transposed_times(jacobian.back_projection()).ravel()
    curved = prior_sqrt.transposed_times(jacobian.hessian_times(prior_sqrt.times(steps).astype(np.float32))) + errors(
        steps
    )
    of_modes = np.column_stack([curved.T - np.outer(ends, descent), ends * misfit - descent @ steps])
    added, removed = found = np.zeros((2, *directions.shape))
    for n, direction in enumerate(directions):
        product = of_modes[n] + (added @ direction) @ added - (removed @ direction) @ removed
        if product @ direction > 0:
            added[n], removed[n] = exact[n] / np.sqrt(exact[n] @ direction), product / np.sqrt(product @ direction)
    return found[..., :-1].astype(np.float32)


def _span(points: Sequence[Point], unknowns: np.ndarray) -> np.ndarray:
    """Orthonormal rows, through the model and every event's exact gradients."""
    vectors = points[-1].white, *(own for point in points for own in point.descents.values())
    rows = np.array([own[unknowns] for own in vectors], float)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    squares, axes = np.linalg.eigh(rows @ rows.T)
    return np.asarray((axes[:, squares > 1e-6] / np.sqrt(squares[squares > 1e-6])).T @ rows)


def combined_step(points: Sequence[Point], problem: LinearProblem, damping: float) -> np.ndarray:
    """From the last of the points.

    The best model is a sum of the exact kernels, and so is every exact gradient. What the modes' Hessian adds beside
    them, the data may never correct, so steps are damped more out of the gradients' span.
    """
    points, prior_sqrt = points[-1 - _MEMORY :], problem.prior_sqrt
    errors, basis = _KernelErrors.of(problem), prior_sqrt.model.basis
    errors = errors.scaled(_error_share(points, problem, errors, damping))
    weights = problem.summed(lambda _, jacobian: jacobian.squares)[1]
    beside = np.repeat(_BESIDE_SPAN * errors.smooth / len(points), basis.shape[1], axis=0)
    # Q is far weaker than the elastic fields, and would be held back by sharing their gradients.
    of_q = np.repeat(basis.knot_fields == "q", basis.shape[1])
    spans = [(own, _span(points, own), beside[own].max()) for own in (~of_q, of_q) if own.any()]

    def corrections_of(group: tuple[str, Jacobian]) -> np.ndarray:
        own, pairs = group[1], _pairs(points, group[0])
        return _corrections(own, prior_sqrt, lambda steps: own.squares[1] / weights * errors.times(steps), pairs)

    corrections = parallel_map(corrections_of, _corrected(points[-1], problem))

    def times(white: np.ndarray) -> np.ndarray:
        found = problem.whitened_hessian_times(white) + errors.times(white)
        for own, span, further in spans:
            found[own] += further * (white[own] - span.T @ (span @ white[own]))
        single = white.astype(np.float32)
        for added, removed in corrections:
            found += added.T @ (added @ single) - removed.T @ (removed @ single)
        return found

    return DampedSolutions(times, -points[-1].gradient[:, None], damping, _TOLERANCE).at(damping)[:, 0]
