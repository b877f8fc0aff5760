"""What a linearised inversion makes of known models, and how uncertain it leaves the Earth.

A model m comes back as R m, with R = S (S^T H S + e^2)^-1 S^T H. Random draws of the prior and of the data's noise
go through the same solution, and become draws of the posterior.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from boxtomo.earth.box import Box
from boxtomo.earth.model import SplineBasis
from boxtomo.inversion.gauss_newton import LinearProblem
from boxtomo.inversion.patterns import checkerboard, spike_lattice

AMPLITUDE = 0.02
"""Of every test's coefficients."""

_TOLERANCE = 0.02


def _patterns(basis: SplineBasis, parameter: int, lateral: np.ndarray, splines: Sequence[int]) -> np.ndarray:
    """Return models [knot, spline, test] with a lateral pattern in one parameter, in each radial spline in turn."""
    first = sum(len(lateral_basis.knots) for lateral_basis in basis.lateral[:parameter])
    models = np.zeros((*basis.shape, len(splines)))
    models[first : first + lateral.size, splines, np.arange(len(splines))] = AMPLITUDE * lateral[:, None]
    return models


def checkerboards(basis: SplineBasis, box: Box, parameter: int, cell: float) -> np.ndarray:
    """Return a checkerboard [knot, spline, test] in each radial spline, with cells of this width in radians."""
    signs = checkerboard(box.coordinates(basis.lateral[parameter].knots).T, cell)
    return _patterns(basis, parameter, signs, range(len(basis.radial)))


def spikes(basis: SplineBasis, box: Box, parameter: int, cell: float, splines: Sequence[int]) -> np.ndarray:
    """Return a lattice of narrow peaks [knot, spline, test], one at the box's centre, in each of these splines."""
    lateral = basis.lateral[parameter]
    peaks = spike_lattice(box.coordinates(lateral.knots).T, cell, max(cell / 2, lateral.finest))
    return _patterns(basis, parameter, peaks, splines)


@dataclass(frozen=True, eq=False)
class Responses:
    """Coefficients [knot, spline, model]."""

    recovered: np.ndarray
    prior: np.ndarray  # draws, about the starting model
    posterior: np.ndarray  # the same draws after the inversion, about its result


def responses(problem: LinearProblem, damping: float, models: np.ndarray, draws: int) -> Responses:
    prior_sqrt, count = problem.prior_sqrt, models.shape[-1]
    white = np.random.default_rng(0).normal(size=(models[..., 0].size, draws))
    noise = problem.summed(lambda number, own: own.noise_projections(np.random.default_rng(1 + number), draws))
    # Solving for what the data take off each draw keeps the right sides within the data's reach.
    gradients = problem.hessian_times(np.concatenate([models, -prior_sqrt.times(white)], axis=-1))
    gradients[..., count:] += damping * noise
    found = problem.solutions(prior_sqrt.transposed_times(gradients), damping, _TOLERANCE).at(damping)
    return Responses(
        prior_sqrt.times(found[:, :count]), prior_sqrt.times(white), prior_sqrt.times(white + found[:, count:])
    )
